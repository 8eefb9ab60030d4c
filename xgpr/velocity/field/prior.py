"""What the ground may be like: hypotheses of smoothness for log interval velocity.

The ground is a level, plus a function of time (a trend, layers, or one sharp boundary that may dip), plus bodies that
change along the line. Each hypothesis gives sizes to these parts. Places on a map are complex: east + i north.
"""

from collections.abc import Iterator
from copy import copy
from dataclasses import dataclass
from functools import cache
from itertools import product
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

Array = NDArray[np.float64]
_Choices = list[tuple[dict[int, float], float]]  # the sizes of some parts, and the odds of that choice

# Sizes are standard deviations of log velocity. Lengths are in units of the deepest evidence's time and depth.
_LEVEL = 0.5
_UNIFORM = 0.005
_TRENDS = (0.03, 0.12, 0.35)
_LAYERINGS = (0.05, 0.15, 0.35)
_BOUNDARY, _BOUNDARY_TIMES = 0.3, 16
_DIPS = (-0.35, -0.2, -0.09, 0.09, 0.2, 0.35)  # from one end of the evidence to the other
_DRIFT, _DRIFT_LENGTH = 0.1, 20.0
_BODIES, _BODY_WIDTHS, _BODY_HEIGHTS = (0.015, 0.04, 0.1), (0.35, 0.6, 1.2, 3.0), (0.3, 1.0)
_TREND, _LAYERING, _CONSTANT, _DRIFTING, _FIRST_BODY = range(5)  # the places of the smooth parts
_SMOOTH = _FIRST_BODY + len(_BODY_WIDTHS) * len(_BODY_HEIGHTS)
_SPARSE = 0.12  # the share of its nodes up to which a datum's few are picked out


@dataclass(frozen=True)
class Boundaries:
    """Sharp boundaries, each a step of unknown size. The fields are over (boundary, layer or 1, 1)."""

    below: Array
    """How far each layer lies under the boundary at `middle`, in units of the boundary's thickness."""
    middle: NDArray[Any]
    length: NDArray[Any]
    """In the direction of the dip."""
    fall: Array
    """Over the `length`, in the same units."""

    def shapes(self, which: NDArray[np.int64], position: Array) -> Array:
        """Return the steps of size one of some boundaries, as (boundary, layer, position)."""
        along = np.clip(((position - self.middle[which]) / self.length[which]).real, -0.8, 0.8)
        steps = self.below[which] - self.fall[which] * along
        return np.clip(steps, -0.5, 0.5, out=steps)


class Prior:
    """The hypotheses, for layers at given times.

    Each has a row of `variances`, whose columns weigh the parts: the smooth ones, an error that the data share, and the
    boundaries. A smooth part's covariance is one between layers times a Gaussian of some width along the line. A
    hypothesis has at most one boundary, its `step`, or else -1. Those with the same `base` differ in nothing else.
    """

    SHARED = _SMOOTH
    """The column of the shared error. The boundaries follow it."""

    def __init__(self, time: Array, time_scale: float, depth_scale: float, places: Array) -> None:
        u = time / time_scale
        lag, level = np.abs(u[:, None] - u), np.ones((u.size, u.size))
        self.smooth = [(_matern(lag / 1.5), np.inf), (np.exp(-lag), np.inf), (level, np.inf)]
        self.smooth += [(level, _DRIFT_LENGTH * depth_scale)]
        self.smooth += [(_matern(lag / h), w * depth_scale) for w, h in product(_BODY_WIDTHS, _BODY_HEIGHTS)]
        spans, times = _spans(places, 2 * depth_scale), np.arange(_BOUNDARY_TIMES) + 0.75
        steps = [*product(times, spans[:1], [0.0]), *product(times, spans, _DIPS)]
        at, middle, length, dip = np.array([(at, *span, dip) for at, span, dip in steps]).T[..., None, None]
        self.boundaries = Boundaries(_BOUNDARY_TIMES * u[:, None] - at.real, middle, length, _BOUNDARY_TIMES * dip.real)
        self.shared, self._between_nodes = np.zeros((len(places), 1)), dict[float, Array]()
        self.variances, self.log_odds, self.base, self.step = _hypotheses(len(steps))

    def lateral(self, nodes: Array, position: Array, width: float) -> Array:
        """Return a smooth part's correlation between the nodes, which never change, and some places."""
        if np.isinf(width):
            return np.ones((len(nodes), 1))
        if position is nodes and width in self._between_nodes:
            return self._between_nodes[width]
        squares = sum(np.subtract.outer(side(nodes), side(position)) ** 2 for side in (np.real, np.imag))
        values = np.exp(np.maximum(squares * (-0.5 / width**2), -40))  # less is slow to compute with
        return self._between_nodes.setdefault(width, values) if position is nodes else values

    def share(self, effects: Array, sizes: tuple[float, ...]) -> None:
        """Add errors of these `effects`, over (datum, error), whose common standard deviation is one of `sizes`."""
        count, self.shared = len(self.variances), effects
        self.variances = np.tile(self.variances, (len(sizes), 1))
        self.variances[:, self.SHARED] = np.repeat(np.square(sizes), count)
        self.log_odds, self.step = np.tile(self.log_odds, len(sizes)), np.tile(self.step, len(sizes))
        self.base = np.add.outer(count * np.arange(len(sizes)), self.base).ravel()

    def narrowed(self, keep: NDArray[np.bool_], share: Array) -> Self:
        """Return the prior with only the marked hypotheses, each a `share` of its like."""
        new = copy(self)
        new.variances, new.log_odds = self.variances[keep], self.log_odds[keep] - np.log(share)
        new.base, new.step = self.base[keep], self.step[keep]
        return new


class Sensed:
    """The parts of a prior as data sense them: each datum is a sum over (layer, node), weighed by `derivative`.

    `covariances` holds that of the data for each smooth part and the shared error, and `steps` what each boundary of
    size one adds to them. Parts that no hypothesis has are zero.
    """

    def __init__(self, prior: Prior, derivative: Array, nodes: Array) -> None:
        self._prior, self._derivative, self._nodes, count = prior, derivative, nodes, len(derivative)
        self._rows: Any = derivative.reshape(-1, len(nodes))
        datum, node = np.nonzero(derivative.any(axis=1))
        is_sparse = datum.size < _SPARSE * count * len(nodes) and np.unique(datum).size == count
        if is_sparse:
            self._rows = sparse.csr_array(self._rows)
        used = np.asarray(prior.variances.any(axis=0))
        self.covariances = np.zeros((_SMOOTH + 1, count, count))
        parts = np.flatnonzero(used[:_SMOOTH])
        if is_sparse:
            pairs, starts = derivative[datum, :, node], np.searchsorted(datum, np.arange(count))
            lateral = cache(lambda width: prior.lateral(nodes, nodes, width).take(node, axis=0).take(node, axis=1))
            for index in parts[parts >= _DRIFTING]:
                vertical, width = prior.smooth[index]
                each = pairs @ vertical @ pairs.T * lateral(width)
                self.covariances[index] = np.add.reduceat(np.add.reduceat(each, starts, axis=1), starts)
        for index, cross in self._smooth_crosses(parts[parts < _DRIFTING] if is_sparse else parts, nodes):
            felt = derivative.sum(axis=-1) if cross.shape[-1] == 1 else derivative.reshape(count, -1)
            self.covariances[index] = felt @ cross.reshape(count, -1).T
        self.covariances[_SMOOTH] = prior.shared @ prior.shared.T
        self.steps, which = np.zeros((used.size - _SMOOTH - 1, count)), np.flatnonzero(used[_SMOOTH + 1 :])
        self.steps[which] = np.tensordot(prior.boundaries.shapes(which, nodes), derivative, ([1, 2], [1, 2]))

    def covariance(self, variances: Array) -> Array:
        """Return the data's covariance for each row of `variances`."""
        steps = (self.steps.T * variances[:, None, _SMOOTH + 1 :]) @ self.steps
        return np.asarray(np.tensordot(variances[:, : _SMOOTH + 1], self.covariances, 1) + steps)

    def expected(self, loads: Array, position: Array) -> Array:
        """Return as (layer, position) the sum of each part's covariance with the data, weighed by (part, datum)."""
        sizes = (self.steps * loads[_SMOOTH + 1 :]).sum(axis=1)
        which = np.flatnonzero(np.abs(sizes) > 1e-6)
        model = np.tensordot(sizes[which], self._prior.boundaries.shapes(which, position), 1)
        felt: dict[float, Array] = {}
        for (vertical, width), pull in zip(
            self._prior.smooth, np.tensordot(loads[:_SMOOTH], self._derivative, 1), strict=True
        ):
            if pull.any():
                felt[width] = felt.get(width, 0) + vertical @ pull
        for width, pull in felt.items():
            model += pull @ self._prior.lateral(self._nodes, position, width)
        return model

    def sums(self, parts: NDArray[np.int64], position: Array, weights: Array) -> tuple[Array, Array]:
        """Describe sums of the model under each position, whose `weights` are (position, sum, layer), for some parts.

        Returns their covariance with the data as (part, position, sum, datum), and their variance.
        """
        crosses = np.zeros((parts.size, *weights.shape[:2], len(self._derivative)))
        variances, flat = np.zeros(crosses.shape[:3]), weights.reshape(-1, weights.shape[-1])
        for row, (index, cross) in enumerate(self._smooth_crosses(parts[parts < _SMOOTH], position)):
            np.matmul(weights, np.ascontiguousarray(cross.T), out=crosses[row])
            variances[row].flat = np.einsum("sl,sl->s", flat @ self._prior.smooth[index][0], flat)
        which = parts[parts > _SMOOTH] - _SMOOTH - 1
        sizes = (weights @ self._prior.boundaries.shapes(which, position).T).transpose(2, 0, 1)
        crosses[parts > _SMOOTH], variances[parts > _SMOOTH] = (
            sizes[..., None] * self.steps[which, None, None],
            sizes**2,
        )
        return crosses, variances

    def _smooth_crosses(self, parts: NDArray[np.int64], position: Array) -> Iterator[tuple[int, Array]]:
        """Yield each part's covariance with the data as (datum, layer, position). A level one has one position."""
        felt = cache(lambda width: self._rows @ self._prior.lateral(self._nodes, position, width))
        for index in parts:
            vertical, width = self._prior.smooth[index]
            yield index, vertical @ felt(width).reshape(*self._derivative.shape[:2], -1)


@cache
def _hypotheses(boundaries: int) -> tuple[Array, Array, NDArray[np.int64], NDArray[np.int64]]:
    """Return what `Prior` holds of them, for so many boundaries, of which the level ones come first."""
    # However regular the evidence looks, a little drift and layering remain possible between and below it.
    always = {_CONSTANT: _LEVEL, _DRIFTING: _DRIFT, _LAYERING: 0.02}
    steps = [{_SMOOTH + 1 + index: _BOUNDARY, _TREND: 0.03} for index in range(boundaries)]
    bodies = [{part: size} for part in range(_FIRST_BODY, _SMOOTH) for size in _BODIES]
    lateral = _share(0.2, [{}]) + _share(0.8, bodies)
    vertical = _share(0.35, [{_TREND: size} for size in _TRENDS])
    vertical += _share(0.2, [{_TREND: size, _LAYERING: _UNIFORM} for size in (_UNIFORM, 0.1)])
    vertical += _share(0.2, [{_LAYERING: size} for size in _LAYERINGS]) + _share(0.2, steps[:_BOUNDARY_TIMES])
    dipping = product(_share(0.25, steps[_BOUNDARY_TIMES:]), _share(1.0, [{}, bodies[0]]))
    grounds = [(always | a | b, p * q) for (a, p), (b, q) in [*product(vertical, lateral), *dipping]]

    variances = np.zeros((len(grounds), _SMOOTH + 1 + boundaries))
    for row, (sizes, _) in zip(variances, grounds, strict=True):
        row[list(sizes)] = [size**2 for size in sizes.values()]
    base = np.unique(variances[:, :_SMOOTH], axis=0, return_inverse=True)[1].ravel()
    step = np.where(variances[:, _SMOOTH + 1 :].any(axis=1), variances[:, _SMOOTH + 1 :].argmax(axis=1), -1)
    return variances, np.log([odds for _, odds in grounds]), base, step


def _spans(places: NDArray[Any], least: float) -> list[tuple[complex, complex]]:
    """Return the middle and the length of the evidence along a line, or along each of its two axes on a map."""
    axes: list[complex] = [1.0]
    if np.iscomplexobj(places):
        longest = np.exp(0.5j * np.angle(np.sum((places - places.mean()) ** 2)))
        axes = [longest, 1j * longest]
    along = [(places / axis).real for axis in axes]
    return [(axis * (x.min() + x.max()) / 2, axis * max(np.ptp(x), least)) for axis, x in zip(axes, along, strict=True)]


def _share(odds: float, choices: list[dict[int, float]]) -> _Choices:
    return [(choice, odds / len(choices)) for choice in choices]


def _matern(lag: Array) -> Array:
    scaled = np.sqrt(5) * lag
    return (1 + scaled + scaled**2 / 3) * np.exp(-scaled)
