"""A smooth velocity field with error bars, fitted to foci."""

from functools import partial
from itertools import pairwise
from typing import Any

import dask
import numpy as np
import xarray as xr
from dask.delayed import delayed
from numpy.typing import NDArray
from scipy.interpolate import RegularGridInterpolator

from xgpr import blocks, tables
from xgpr.errors import NoDiffractionsError
from xgpr.provenance import record
from xgpr.regrid import linear
from xgpr.section import TYPICAL_SPEED, as_section, axis, describe, trace_spacing
from xgpr.velocity.events import table
from xgpr.velocity.events.curves import Foci, Survey
from xgpr.velocity.field.pins import Pins, read_pins
from xgpr.velocity.field.window import fit_clock, fit_window

Array = NDArray[np.float64]

_LAYERS, _DEEPER_LAYERS = 32, 6  # down to the deepest evidence, and below it
_GROUP = 30  # data; a window takes in two groups
_COLUMNS_PER_DEPTH, _COLUMNS_PER_DATUM = 10, 16  # at most
_PINNED = 0.25  # of the record: the least scale in time of a model from pins alone, which may all lie at the surface
_SAMPLE = 40  # foci from which time zero and the surface velocity are judged


@blocks.serial_algebra
def velocity_field(foci: xr.Dataset, section: xr.DataArray) -> xr.Dataset:
    """Fit a smooth velocity field, with its standard deviation, to foci.

    The unknown is interval velocity, so the fit is a regularised Dix inversion as well. Each focus is compared with
    the velocity that a hyperbola would show over its aperture in the model, traced along bent rays, which corrects for
    non-hyperbolic moveout. The smoothness comes from the foci themselves, and those that disagree with the rest lose
    their weight. The standard deviation grows away from the evidence, and includes the errors of time zero (the
    attribute ``time_zero_std``) and of the antennas' phase. The cost is linear in the line's length.

    Parameters
    ----------
    foci : Dataset
        From `foci`, or any table with ``focus_position`` (m), ``focus_time`` (ns), ``focus_velocity`` and
        ``focus_velocity_std`` (m/ns). Its ``pin_*`` variables, if any, are honoured.
    section : DataArray
        Gives the range of time and position. Its samples are not read.

    Returns
    -------
    Dataset
        ``rms_velocity``, ``interval_velocity`` and their ``_std`` in m/ns, on a coarse (time, position) grid that
        spans the section. The foci come with them, now with ``focus_depth`` and ``focus_depth_std`` through the model,
        and ``focus_weight``, which falls from 1 towards 0 for an outlier.

    Raises
    ------
    NoDiffractionsError
        If there is neither a focus nor a pin.
    """
    section, foci = as_section(section), tables.unpadded(foci)
    evidence, pins = table.read_foci(foci), read_pins(foci)
    curves = evidence.curves
    times = np.concatenate([curves.time, pins.times()])
    if not len(times):
        raise NoDiffractionsError("There are no foci to fit. Add one with add_focus(), or use pin_velocity().")
    survey = table.read_survey(foci, section.position.values)
    end = float(section.time[-1])
    deepest = max(times.max(), 0 if len(curves.time) else _PINNED * end)
    edges = layer_edges(deepest, end)
    depth = np.median(np.concatenate([curves.velocity, pins.speeds()])) * deepest / 2
    fewest = np.ptp(survey.extent) / (_COLUMNS_PER_DATUM * (len(times) + _COLUMNS_PER_DATUM))
    step = max(depth / _COLUMNS_PER_DEPTH, trace_spacing(section), fewest)
    position = np.linspace(*survey.extent, int(np.ptp(survey.extent) / step) + 2)

    layers, trust = _fit(evidence, pins, survey, edges, position)
    time, fields, depths = in_time(layers, edges)
    where = np.column_stack([curves.time, np.clip(curves.position, *survey.extent)])
    focus_depth, focus_variance = RegularGridInterpolator((time, position), depths)(where).T

    result = xr.Dataset(
        {name: (("time", "position"), values.astype(np.float32), describe(name)) for name, values in fields.items()},
        {"time": axis("time", time), "position": axis("position", position)},
    )
    placed = {"depth": focus_depth, "depth_std": focus_depth * np.sqrt(focus_variance), "weight": trust}
    rows = table.with_errors(tables.rows_of(foci, "focus"), survey).assign(tables.columns("focus", placed))
    result = result.assign(rows).assign(tables.rows_of(foci, "air")).assign(tables.rows_of(foci, "pin"))
    return record(result, foci, "velocity_field", foci=len(trust), pins=len(pins.std))


@blocks.serial_algebra
def clock_and_top(foci: xr.Dataset, section: xr.DataArray, stds: tuple[float, ...]) -> tuple[float, ...]:
    """Let some of the foci refine a time zero whose standard deviation in ns is one of `stds`.

    A shift δ costs a focus δ / 2τ of its velocity, which smooth ground does not mimic. Returns by how much time zero is
    too early, the standard deviation of that, and the velocity at the surface.
    """
    if "focus_velocity_std" not in foci:
        foci = foci.assign(focus_velocity_std=0.02 * foci.focus_velocity)
    evidence = table.read_foci(foci)
    sample = surest(evidence)
    survey = table.read_survey(foci, section.position.values)
    return fit_clock(sample, Pins.none(), survey, layer_edges(sample.curves.time.max(), 0.0), stds)


def top_velocity(foci: xr.Dataset, section: xr.DataArray) -> float:
    """Estimate the velocity at the surface from some of the foci."""
    return clock_and_top(foci, section, (0.0,))[2] if table.read_curves(foci).time.size else TYPICAL_SPEED


def surest(foci: Foci) -> Foci:
    """Take a sample of the foci: the surest of each depth, so that it does not depend on the line's direction."""
    depths = np.array_split(np.argsort(foci.curves.time), min(foci.std.size, _SAMPLE))
    return foci[np.array([group[foci.std[group].argmin()] for group in depths])]


def in_time(layers: Array, edges: Array) -> tuple[Array, dict[str, Array], Array]:
    """Turn what `fit_window` gives into times, the fields at them, and depth stacked with the variance of its log."""
    model, variance, rms_variance, depth_variance = layers
    # Layers' tops and bottoms alternate with their middles.
    time = np.interp(np.arange(2 * len(edges) - 1) / 2, np.arange(len(edges)), edges)
    interval = np.exp(linear(model, time[1::2], time))
    squares = _integral(np.exp(2 * model), time)
    rms = np.concatenate([interval[:1], np.sqrt(squares[1:] / time[1:, None].astype(squares.dtype))])
    fields = {
        "rms_velocity": rms,
        "rms_velocity_std": rms * np.sqrt(linear(rms_variance, edges[1:], time)),
        "interval_velocity": interval,
        "interval_velocity_std": interval * np.sqrt(linear(variance, time[1::2], time)),
    }
    depths = np.stack([_integral(np.exp(model), time) / 2, linear(depth_variance, edges[1:], time)], axis=-1)
    return time, fields, depths


def layer_edges(deepest: float, end: float) -> Array:
    """Return the layers' tops and bottoms in ns, for evidence down to the `deepest` time and a record to its `end`."""
    edges = np.linspace(0, 1.03 * deepest, _LAYERS + 1)
    if end <= edges[-1]:
        return edges
    return np.concatenate([edges, np.geomspace(edges[-1], end, _DEEPER_LAYERS + 1)[1:]])


def _fit(foci: Foci, pins: Pins, survey: Survey, edges: Array, position: Array) -> tuple[Any, Array]:
    """Fit overlapping windows of a bounded number of data, and fade from each into the next."""
    places, count = np.concatenate([foci.curves.position, pins.position]), len(foci.std)
    order = np.argsort(places, kind="stable")
    if len(order) < 3 * _GROUP:
        return fit_window(foci, pins, survey, edges, position)

    # The window's number, as a smooth function of position.
    windows = [np.sort(np.concatenate(pair)) for pair in pairwise(np.array_split(order, len(order) // _GROUP))]
    middles = [np.median(places[members]) for members in windows]
    number, own = (np.interp(at, middles, np.arange(len(windows))) for at in (position, foci.curves.position))
    tasks, spans = [], []
    for index, members in enumerate(windows):
        span = slice(max(np.searchsorted(number, index - 1, "right") - 1, 0), np.searchsorted(number, index + 1) + 1)
        data = foci[members[members < count]], pins[members[members >= count] - count]
        tasks.append(delayed(partial(_single, *data, survey, edges, position[span]))())
        spans.append(span)

    fields, trust = np.zeros((4, len(edges) - 1, len(position)), np.float32), np.ones(count)
    for index, (span, members, (part, kept)) in enumerate(zip(spans, windows, dask.compute(*tasks), strict=True)):
        fields[..., span] += part * np.maximum(1 - np.abs(number[span] - index), 0)
        mine = np.rint(own[members[members < count]]) == index
        trust[members[members < count][mine]] = kept[mine]
    return fields, trust


def _single(*arguments: Any) -> tuple[Any, Array]:
    """Fit a window of a long line, whose fields are all held at once."""
    fields, trust = fit_window(*arguments)
    return fields.astype(np.float32), trust


def _integral(layers: Array, time: Array) -> Array:
    halves = np.repeat(layers, 2, axis=0) * np.diff(time).astype(layers.dtype)[:, None]
    return np.concatenate([np.zeros_like(halves[:1]), halves.cumsum(axis=0)])
