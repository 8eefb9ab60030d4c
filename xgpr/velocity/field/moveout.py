"""The velocity that a hyperbola fit would report for a diffractor in a given model, and its derivatives.

A fit to a wide aperture does not return the RMS velocity: rays bend, cross ground of other speeds to the sides, and
meet the surface at their own angle. Modelling the measurement, rather than correcting it, allows for all three.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from xgpr.section import LIGHT_SPEED
from xgpr.velocity.events.curves import Curves, Survey

Array = NDArray[np.float64]

_FELT = 2.0  # periods of vertical time, or one wavelength of depth


@dataclass(frozen=True)
class Grid:
    """Where a model of log interval velocity is held: layers of vertical time, and nodes along the line."""

    edges: Array
    """Top and bottom of the layers, in ns."""
    spacing: float
    """Between nodes, in m."""
    nodes: NDArray[np.int64]
    """Ascending positions of the nodes, in units of `spacing`. Those that no ray comes near are left out."""

    @classmethod
    def around(cls, edges: Array, spacing: float, position: Array, reach: Array) -> "Grid":
        """Make the grid that covers `reach` metres on both sides of each position."""
        first, last = np.floor((position - reach) / spacing) - 1, np.floor((position + reach) / spacing) + 3
        return cls(edges, spacing, np.unique(np.concatenate([*map(np.arange, first, last)])).astype(np.int64))

    def thickness(self, time: Array) -> Array:
        """Return how many ns of each layer lie above each time."""
        return np.clip(time[:, None] - self.edges[:-1], 0, np.diff(self.edges))

    def surface(self, period: float) -> Array:
        """Return the layers' shares in what antennas feel of the ground. A wave does not resolve its very top."""
        thickness = self.thickness(np.array([max(_FELT * period, self.edges[1])]))[0]
        return np.asarray(thickness / thickness.sum())

    def stencil(self, position: Array) -> tuple[NDArray[np.int64], Array]:
        """Return four indices and weights for cubic interpolation: a hyperbola feels the model's lateral curvature."""
        cell = np.floor(position / self.spacing)
        u, index = position / self.spacing - cell, np.searchsorted(self.nodes, cell.astype(np.int64))
        weights = [u * (u - 1) * (2 - u) / 3, (u * u - 1) * (u - 2), u * (u + 1) * (2 - u), u * (u * u - 1) / 3]
        return np.add.outer(np.arange(-1, 3), index), np.array(weights) / 2

    def columns(self, model: Array, position: Array) -> Array:
        """Return the model under each position, as (position, layer)."""
        index, weight = self.stencil(position)
        return (model.T[index] * weight[..., None]).sum(axis=0)

    def spread(self, values: Array, stencil: tuple[NDArray[np.int64], Array]) -> Array:
        """Share (datum, ..., layer) values among the nodes by their `stencil`, giving (datum, layer, node)."""
        index, weight = stencil
        shape = (len(values), values.shape[-1], len(self.nodes))
        datum = np.arange(shape[0]).reshape(-1, *[1] * (values.ndim - 1))
        flat = (datum * shape[1] + np.arange(shape[1])) * shape[2] + index
        sums = np.bincount(flat.ravel(), (values * weight).ravel(), int(np.prod(shape)))
        return np.asarray(sums, float).reshape(shape)


def misfit(curves: Curves, model: Array, grid: Grid, survey: Survey) -> tuple[Array, Array]:
    """Return log(measured / modelled velocity) of each curve, and the derivative of the modelled one by the model.

    Rays are traced through the layers under the diffractor, and their times then integrated through the whole model.
    """
    antenna, distance = survey.antenna, curves.distances(survey)
    legs = np.concatenate([distance - antenna.offset / 2, distance + antenna.offset / 2], axis=1)
    column = grid.columns(model, curves.position)[:, None]
    vertical = grid.thickness(curves.time)[:, None] / 2
    # The air is one more layer, on top.
    raised = antenna.is_raised(survey.period)
    gap = raised * curves.height[:, None, None]
    height = np.concatenate([gap, np.exp(column) * vertical], axis=-1)
    sine = _ray_sines(np.abs(legs), np.concatenate([LIGHT_SPEED + 0 * gap, np.exp(column)], axis=-1), height)
    cosine = np.sqrt(1 - sine**2)
    in_air = gap[..., 0] * (1 / cosine[..., 0] - 1) / LIGHT_SPEED

    across = height * sine / cosine
    crossed = (across.cumsum(-1) - across / 2)[..., 1:]
    sine, cosine = sine[..., 1:], cosine[..., 1:]
    place = curves.position[:, None, None] + legs[..., None] - np.sign(legs)[..., None] * crossed
    index, weight = grid.stencil(place)
    along = (model.take(index + model.shape[1] * np.arange(len(model))) * weight).sum(axis=0)
    spent = vertical / cosine * np.exp(column - along)

    times = np.add(*np.split(spent.sum(axis=-1) + in_air, 2, axis=1))
    excess = times - curves.times(distance, survey)
    if antenna.strength and survey.period and not raised:
        # The antennas see the ray's own angle in the ground under them, where the fit took a straight one.
        top = column @ grid.surface(survey.period)
        angle = np.arcsin(np.minimum(sine[..., 0] * np.exp(top - column[..., 0]), 1))
        wavelengths = curves.time[:, None] / 2 / survey.period
        phase = antenna.leg_phase(survey.period, np.exp(top), wavelengths, angle)
        delays = np.add(*np.split(phase, 2, axis=1)) * survey.period / (2 * np.pi)
        excess += antenna.strength * (delays - curves.phase_delays(distance, survey))
    response = curves.response(distance, survey)[1]

    per_leg = np.tile(response, 2)[..., None]
    deeper = (per_leg * vertical * cosine).sum(axis=1)  # faster ground puts the same vertical time deeper
    derivative = grid.spread(-per_leg * spent, (index, weight)) + grid.spread(
        deeper, grid.stencil(curves.position[:, None])
    )
    return -(response * excess).sum(axis=1), derivative


def _ray_sines(distance: Array, velocity: Array, height: Array) -> Array:
    """Find the sine in each layer of the ray that spans each distance."""
    ratio = np.where(height > 0, velocity, 0)
    ratio = ratio / ratio.max(axis=-1, keepdims=True)
    tangent = np.zeros((*distance.shape, 1))  # in the fastest layer; distance is concave in it, so Newton cannot fail
    widths, bends = height * ratio, 1 - ratio**2
    for _ in range(8):
        squares = 1 + tangent**2 * bends
        spans = widths / np.sqrt(squares)
        change = (distance - spans.sum(axis=-1) * tangent[..., 0]) / (spans / squares).sum(axis=-1)
        tangent += change[..., None]
        if np.abs(change).max() < 1e-4:  # the next would be its square
            break
    return ratio * tangent / np.hypot(1, tangent)
