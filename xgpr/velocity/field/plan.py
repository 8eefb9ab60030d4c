"""One velocity model for a site, fitted to foci anywhere on its map. Places are complex: east + i north, in m."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Self

import numpy as np
import xarray as xr
from numpy.typing import NDArray
from scipy.spatial import KDTree

from xgpr.section import axis, describe
from xgpr.velocity.events import table
from xgpr.velocity.events.curves import Foci, Survey
from xgpr.velocity.field.fit import in_time, layer_edges, surest
from xgpr.velocity.field.pins import Pins
from xgpr.velocity.field.window import fit_clock, fit_window

Array = NDArray[np.float64]
Places = NDArray[np.complex128]

_PITCH = 1e4  # m between data on the axis along which their rays are traced: more than any aperture
_GROUP = 30  # data; a window takes in as many again from around a group
_NODES_PER_DEPTH, _NODES_PER_DATUM = 4, 32  # at most
_FAINT = 0.02  # the weight below which a window has no say at a node
_CORNERS = np.array([0, 1, 1j, 1 + 1j])
_NEIGHBOURS, _LEAST_SCATTER = 32, 0.03  # columns of lines' own fields that a node takes in, and their least error


@dataclass(frozen=True)
class PlanField:
    """A model on those nodes of a square lattice that lie around the tracks."""

    step: float
    nodes: Places
    """Sorted, in units of `step`."""
    edges: Array
    layers: Array
    """(4, layer, node), as `fit_window` gives them."""

    @classmethod
    def around(cls, tracks: Places, depth: float, data: int, edges: Array) -> Self:
        """Lay out nodes as fine as evidence of this `depth` and number can resolve, without values yet."""
        step = depth / _NODES_PER_DEPTH
        while True:
            nodes = np.unique(np.unique(_floor(tracks / step))[:, None] + _CORNERS)
            if nodes.size <= _NODES_PER_DATUM * (data + _NODES_PER_DATUM):
                return cls(step, nodes, edges, np.zeros((4, edges.size - 1, nodes.size)))
            step *= 1.3

    def along(self, position: Array, track: Places) -> xr.Dataset:
        """Return the fields under some places of one track, with the relative error of depth as ``depth_error``."""
        cell = _floor(track / self.step)
        part = track / self.step - cell
        east, north = part.real, part.imag
        weights = np.column_stack([(1 - east) * (1 - north), east * (1 - north), (1 - east) * north, east * north])
        corners = self.layers[..., np.searchsorted(self.nodes, cell[:, None] + _CORNERS)]
        time, fields, depths = in_time((corners * weights).sum(axis=-1), self.edges)
        dims = ("time", "position")
        variables = {name: (dims, values.astype(np.float32), describe(name)) for name, values in fields.items()}
        variables["depth_error"] = dims, np.sqrt(depths[..., 1]).astype(np.float32), {}
        return xr.Dataset(variables, {"time": axis("time", time), "position": axis("position", position)})


@dataclass(frozen=True)
class _Chart:
    """Lays data end to end on one axis, each in the direction of its own hyperbola, and finds the way back."""

    place: Places
    heading: Places

    def __call__(self, position: Array) -> Places:
        datum = np.rint(position / _PITCH).astype(int)
        return self.place[datum] + self.heading[datum] * (position - _PITCH * datum)


def fit_plan(
    data: xr.Dataset, tracks: Places, end: float, surface: tuple[float, float] | None, run: Any
) -> tuple[PlanField, Array]:
    """Fit the model to a table of foci with ``focus_place`` and ``focus_heading``, down to the time `end`.

    `surface` is a known velocity at the top and its relative error. `run` makes a list of calls. Returns the
    model around the `tracks`, and the chance that each focus is no outlier.
    """
    foci, survey, chart = _read(data)
    deepest = float(foci.curves.time.max())
    depth = float(np.median(foci.curves.velocity)) * deepest / 2
    field = PlanField.around(tracks, depth, foci.std.size, layer_edges(deepest, end))
    places = field.step * field.nodes

    groups = _groups(chart.place, np.arange(foci.std.size)) if foci.std.size >= 3 * _GROUP else [slice(None)]
    middles = np.array([chart.place[group].mean() for group in groups])
    fade = max(np.median([np.std(chart.place[group]) for group in groups]), depth / 2)
    nearest = KDTree(_pairs(middles)).query(_pairs(places))[0]
    windows, tasks = [], []
    for group, middle in zip(groups, middles, strict=True):
        own = np.arange(foci.std.size)[group]
        distance = KDTree(_pairs(chart.place[own])).query(_pairs(chart.place))[0]
        members = np.sort(np.argsort(distance, kind="stable")[: 2 * own.size])
        weight = np.exp((nearest**2 - np.abs(places - middle) ** 2) / (2 * fade**2)) - _FAINT
        if (nodes := np.flatnonzero(weight > 0)).size:
            pins = _surface_pins(foci.curves.position[members], surface)
            tasks.append(partial(fit_window, foci[members], pins, survey, field.edges, places[nodes], chart))
            windows.append((own, np.searchsorted(members, own), nodes, weight[nodes]))

    total, trust = np.zeros(places.size), np.ones(foci.std.size)
    for (own, rows, nodes, weight), (layers, kept) in zip(windows, run(tasks), strict=True):
        field.layers[..., nodes] += layers * weight
        total[nodes] += weight
        trust[own] = kept[rows]
    return replace(field, layers=field.layers / total), trust


def plan_clock(data: xr.Dataset, section: xr.DataArray, stds: tuple[float, ...]) -> tuple[float, ...]:
    """Do for a site's foci what `clock_and_top` does for a line's."""
    foci, survey, chart = _read(data)
    sample = surest(foci)
    return fit_clock(sample, Pins.none(), survey, layer_edges(sample.curves.time.max(), 0.0), stds, chart)


def averaged(places: Places, time: Array, velocity: Array, tracks: Places) -> PlanField:
    """Make one model of the (time, place) interval `velocity` that lines found alone. Their scatter is its error."""
    edges = layer_edges(time[-1] / 1.03, 0.0)
    model = np.log([np.interp((edges[1:] + edges[:-1]) / 2, time, column) for column in velocity.T])
    depth = float(np.median(velocity)) * time[-1] / 2
    field = PlanField.around(tracks, depth, places.size // _NEIGHBOURS, edges)
    ranks = np.arange(min(_NEIGHBOURS, places.size)) + 1
    distance, near = KDTree(_pairs(places)).query(_pairs(field.step * field.nodes), ranks)
    weight = (distance**2 + (depth / 2) ** 2) ** -2
    weight /= weight.sum(axis=1, keepdims=True)
    mean = np.einsum("nk,nkl->ln", weight, model[near])
    variance = np.einsum("nk,nkl->ln", weight, (model[near] - mean.T[:, None]) ** 2) + _LEAST_SCATTER**2
    above = (np.sqrt(variance).cumsum(axis=0) / np.arange(1, edges.size)[:, None]) ** 2  # as if layers erred alike
    return replace(field, layers=np.array([mean, variance, above, above]))


def _read(data: xr.Dataset) -> tuple[Foci, Survey, _Chart]:
    foci = table.read_foci(data)
    foci = replace(foci, curves=replace(foci.curves, position=_PITCH * np.arange(foci.std.size, dtype=float)))
    survey = table.read_survey(data, np.array([-np.inf, np.inf]))
    return foci, survey, _Chart(data.focus_place.values, data.focus_heading.values)


def _surface_pins(position: Array, surface: tuple[float, float] | None) -> Pins:
    if surface is None:
        return Pins.none()
    position = position[position.size // 2 % _GROUP :: _GROUP]
    return Pins(position, *(np.full(position.size, value) for value in (np.nan, 0.0, *surface)))


def _groups(place: Places, members: NDArray[np.int64]) -> list[Any]:
    """Halve the data across their longer side until the parts are small enough."""
    if members.size <= 1.4 * _GROUP:
        return [members]
    sides = place[members].real, place[members].imag
    order = members[np.argsort(max(sides, key=np.ptp), kind="stable")]
    return [group for half in np.array_split(order, 2) for group in _groups(place, np.sort(half))]


def _floor(places: Places) -> Places:
    return np.floor(places.real) + 1j * np.floor(places.imag)


def _pairs(places: Places) -> Array:
    return np.column_stack([places.real, places.imag])
