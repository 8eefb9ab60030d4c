"""A velocity model from a table of picks, by Gaussian smoothing."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike, NDArray

from xgpr import blocks
from xgpr.checks import check_axis, check_number, check_velocity
from xgpr.errors import InputError, NoDiffractionsError
from xgpr.provenance import record
from xgpr.section import axis, describe

Floats = NDArray[np.float64]
Widths = tuple[float, float]

_ELONGATION = 8.0  # the ground changes this many times more slowly along the line than with depth
_NODES = 256  # along an axis that nothing else fixes
_DEPTHS_PER_WAVELENGTH = 12
_COLUMNS_PER_PASS = 256


def model_from_picks(
    picks: xr.Dataset | Mapping[str, ArrayLike],
    *,
    depth: ArrayLike | None = None,
    position: ArrayLike | None = None,
    smoothing: tuple[float, float] | None = None,
    chunks: int | None = None,
) -> xr.DataArray:
    """Spread the velocities of a few hyperbolas over the whole section.

    Each point takes the mean of the picks, weighted by a Gaussian of its distance from them (Zhou et al., "A method
    for estimating electromagnetic wave velocities in subsurface media based on common-offset GPR signal envelope and
    3D velocity spectrum analysis", fig. 10). The model stays within the range of the picks. A pick is the RMS
    velocity above its target, so the model understates changes with depth; ``velocity_analysis(method="envelope")``
    undoes that with Dix's relation, unless given ``model="picks"``.

    Parameters
    ----------
    picks : Dataset, dict or DataFrame
        From `peaks` or `foci`, or typed: columns ``position`` (m), ``velocity`` (m/ns), and ``depth`` (m) or the
        vertical two-way ``time`` (ns). The names may start with ``focus_``.
    depth, position : array_like, optional
        The model's axes in m. By default they cover the line that `peaks` searched, finely enough for
        `migrate`, or else the picks and a margin.
    smoothing : (float, float), optional
        The Gaussian's standard deviations along depth and along position, in m. By default they are half the
        spacing that the picks would have on an even grid eight times as wide as it is high.
    chunks : int, optional
        Traces in a chunk, to have the model of a long line lazily on Dask.

    Returns
    -------
    DataArray
        Velocity in m/ns on (depth, position).

    Examples
    --------
    >>> import xgpr
    >>> table = {"position": [2.0, 9.0], "time": [20.0, 40.0], "velocity": [0.09, 0.07]}
    >>> model = xgpr.model_from_picks(table)
    >>> round(float(model.sel(position=2.0, depth=0.9, method="nearest")), 2)
    0.09
    """
    x, z, v = _columns(picks)
    source = picks if isinstance(picks, xr.Dataset) else xr.Dataset()
    widths = default_widths(x, z) if smoothing is None else checked_widths(smoothing)
    usual_depth, usual_position = _default_axes(source.attrs, x, z, v)
    depth = usual_depth if depth is None else check_axis(depth, "depth")
    position = usual_position if position is None else check_axis(position, "position")

    traces = xr.DataArray(np.zeros(position.size, np.float32), {"position": axis("position", position)}, "position")
    if chunks is not None:
        traces = traces.chunk(position=int(np.ceil(check_number(chunks, "chunks", "traces"))))
    scaled: dict[str, Any] = {"x": x / widths[1], "z": z / widths[0]}
    scaled |= {"position": position / widths[1], "depth": depth / widths[0]}
    model = blocks.apply(_smooth, traces, axes={"depth": depth}, located=True, velocity=v, **scaled)
    model = model.rename("velocity_model").assign_attrs(describe("velocity_model"))
    return record(model, source, "model_from_picks", picks=v.size, smoothing=list(widths))


def checked_widths(smoothing: Any) -> Widths:
    """Refuse a `smoothing` that is not two lengths."""
    if np.shape(smoothing) != (2,):
        raise InputError(f"smoothing must be a pair of lengths in m, along depth and position; not {smoothing!r}.")
    return check_number(smoothing[0], "smoothing", "m"), check_number(smoothing[1], "smoothing", "m")


def default_widths(position: Floats, depth: Floats) -> Widths:
    """Return the Gaussian's standard deviations along depth and along position that suit these picks, in m."""
    area = max(np.ptp(position), depth.max()) * depth.max() / depth.size
    height = float(np.sqrt(area / _ELONGATION)) / 2
    return height, _ELONGATION * height


def gaussian_sums(values: Floats, x: Floats, z: Floats, position: Floats, depth: Floats) -> Floats:
    """Sum each row of `values`, given at picks (`x`, `z`), with Gaussian weights at every (`depth`, `position`).

    All places are in standard deviations. Only ratios of the sums mean anything, as the weights at each point are
    scaled so that they cannot underflow far from the picks.
    """
    down = 0.5 * (depth[:, None] - z) ** 2
    down = np.minimum(down - down.min(axis=1, keepdims=True), 600)
    sums = np.empty((len(values), depth.size, position.size))
    for start in range(0, position.size, _COLUMNS_PER_PASS):
        part = position[start : start + _COLUMNS_PER_PASS]
        gap = np.maximum(np.maximum(part.min() - x, x - part.max()), 0)
        near = 0.5 * gap**2 < 0.5 * (gap.min() + np.ptp(part)) ** 2 + down.max() + 20
        along = 0.5 * (x[near, None] - part) ** 2
        sums[..., start : start + part.size] = (values[:, None, near] * np.exp(-down[:, near])) @ np.exp(
            along.min(axis=0) - along
        )
    return sums


def _smooth(
    traces: NDArray[np.float32], *, block: blocks.Block, velocity: Floats, position: Floats, **places: Floats
) -> Floats:
    part = position[block.start : block.start + traces.size]
    total, weight = gaussian_sums(np.array([velocity, np.ones_like(velocity)]), position=part, **places)
    return total / weight


def _columns(picks: Any) -> tuple[Floats, Floats, Floats]:
    """Return the position, depth and velocity of each pick."""

    def column(name: str) -> Any:
        return next((picks[key] for key in (f"focus_{name}", name) if hasattr(picks, "keys") and key in picks), None)

    position, velocity, depth, time = map(column, ("position", "velocity", "depth", "time"))
    if position is None or velocity is None or (depth is None and time is None):
        raise InputError(
            "picks needs the columns 'position', 'velocity', and 'depth' or 'time', as in "
            "{'position': [2.0, 9.0], 'time': [20.0, 40.0], 'velocity': [0.09, 0.07]}."
        )
    try:
        x, below, v = np.array([np.ravel(c) for c in (position, time if depth is None else depth, velocity)], float)
    except (TypeError, ValueError):
        raise InputError("The columns of picks must hold numbers, and be equally long.") from None
    if not v.size:
        raise NoDiffractionsError("There are no picks to make a model from. Lower the threshold, or type a table.")
    check_velocity(v, "The picks' velocity")
    if not (np.isfinite([x, below]).all() and below.min() > 0):
        raise InputError("Every pick needs a finite position, and a positive depth or time. Drop those without.")
    return x, v * below / 2 if depth is None else below, v


def _default_axes(attrs: Mapping[Any, Any], x: Floats, z: Floats, v: Floats) -> tuple[Floats, Floats]:
    if {"line_start", "line_end", "trace_spacing", "record_end", "dominant_frequency"} <= set(attrs):
        traces = round((attrs["line_end"] - attrs["line_start"]) / attrs["trace_spacing"]) + 1
        step = float(f"{v.min() * 1000 / attrs['dominant_frequency'] / _DEPTHS_PER_WAVELENGTH:.1e}")
        depth = np.arange(0, v.max() * attrs["record_end"] / 2 + step, step)
        return depth, np.linspace(attrs["line_start"], attrs["line_end"], traces)
    margin = max(0.1 * np.ptp(x), z.max())
    first = x.min() - margin if x.min() < 0 else max(x.min() - margin, 0)
    return np.linspace(0, 1.5 * z.max(), _NODES), np.linspace(first, x.max() + margin, _NODES)
