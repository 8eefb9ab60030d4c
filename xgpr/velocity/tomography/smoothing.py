"""The regularisation, and the choice of its weights from the data.

Log velocity is a profile in depth plus an anomaly. The profile's second derivative is penalised. The anomaly is damped,
and so are its derivatives up to some order, which makes it a Matérn field. The weights are those under which the picks
are likeliest, the model being integrated out.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache
from math import comb

import numpy as np
from numpy.typing import NDArray
from scipy import linalg, optimize, sparse

from xgpr.velocity.tomography.splines import Array, Knots

Indices = NDArray[np.int64]

_ORDERS = (2, 5)  # second derivatives, for rough ground; and higher ones, for smooth bodies
_LEVEL, _GRADIENT = 0.5, 0.4  # standard deviations of log velocity, and of its change over the model's depth
# Logarithms of the anomaly's size, its width and height over the model's depth, and the profile's roughness.
_TYPICAL = np.log([0.04, 0.8, 0.4, 0.15])
_SPREAD = np.array([1.0, 0.8, 0.8, 1.2])
_BOUNDS = np.log([(0.003, 0.4), (0.15, 4.0), (0.1, 2.0), (0.01, 5.0)])
_LAYERED = 1.5
_TRIALS = 40


@dataclass(frozen=True)
class Smoothing:
    """One choice of weights."""

    order: int = _ORDERS[0]
    logs: tuple[float, ...] = tuple(_TYPICAL)

    @property
    def layered(self) -> bool:
        """Whether the profile is so rough that it must hold a sharp boundary."""
        return bool(self.logs[3] > np.log(_LAYERED))

    def precision(self, knots: Knots) -> sparse.csr_array:
        """Return the penalty's matrix over the anomaly's coefficients and then the profile's."""
        anomaly, profile = self.parts(knots)
        lower = sparse.csr_array((anomaly, _band_places(knots.shape)[1:]))
        return sparse.csr_array(sparse.block_diag([lower + sparse.triu(lower.T, 1), profile]))

    def parts(self, knots: Knots) -> tuple[Array, Array]:
        """Return the anomaly's penalty at the `_band_places`, and the profile's as a matrix."""
        size, width, height, roughness = np.exp(self.logs)
        cells = np.array([width / knots.frame[1], height / knots.frame[2]]) * knots.bottom
        across, down = cells**2 / (2 * self.order - 2)
        powers, entries = _terms(knots.shape, self.order)
        weights = across ** powers[:, 0] * down ** powers[:, 1]
        anomaly = weights @ entries / (4 * np.pi * (self.order - 1) * np.sqrt(across * down) * size**2)
        rows = knots.shape[0]
        profile = _penalty(rows, 0) / (rows * _LEVEL**2) + _penalty(rows, 1) * knots.rows / _GRADIENT**2 / 8
        return anomaly, profile + _penalty(rows, 2) * knots.rows**3 / roughness**2


class Evidence:
    """Linear data, given by their normal matrix and right-hand side over the anomaly and the profile."""

    def __init__(self, knots: Knots, normal: Array, load: Array) -> None:
        self.knots, self.normal, self.load = knots, normal, load

    def factor(self, smoothing: Smoothing) -> tuple[Array, Array, float]:
        """Return the lower factor of the penalised matrix, the load whitened by it, and minus the log likelihood."""
        count = int(np.prod(self.knots.shape))
        band, row, column = _band_places(self.knots.shape)
        anomaly, profile = smoothing.parts(self.knots)
        both, bands = self.normal.copy(), np.zeros((band[0].max() + 1, count))
        both[row, column] += anomaly
        both[count:, count:] += profile
        bands[band] = anomaly
        factor = linalg.cholesky(both.T, overwrite_a=True, check_finite=False).T
        prior = np.log(linalg.cholesky_banded(bands, lower=True, check_finite=False)[0]).sum()
        whitened = linalg.solve_triangular(factor, self.load, lower=True, check_finite=False)
        spread = np.log(np.diagonal(factor)).sum() - prior - np.linalg.slogdet(profile)[1] / 2
        oddity = np.sum(((np.array(smoothing.logs) - _TYPICAL) / _SPREAD) ** 2)
        return factor, whitened, float(spread + (oddity - whitened @ whitened) / 2)

    def cost(self, smoothing: Smoothing) -> float:
        """Return minus the log likelihood of some weights."""
        return self.factor(smoothing)[2]


def likeliest(cost: Callable[[Smoothing], float], start: Smoothing, *, reorder: bool) -> tuple[Smoothing, float]:
    """Search for the weights of least cost, at the order of `start` or at each."""

    def guarded(logs: Array, order: int) -> float:
        try:
            return cost(Smoothing(order, tuple(logs)))
        except linalg.LinAlgError:
            return 1e30

    found = []
    for order in _ORDERS if reorder else (start.order,):
        logs = np.array(start.logs)
        inward = np.where(logs > _BOUNDS.mean(axis=1), -0.7, 0.7)
        simplex = np.vstack([logs, logs + np.diag(inward)])
        options = {"initial_simplex": simplex, "maxfev": _TRIALS, "xatol": 0.7, "fatol": 0.5}
        best = optimize.minimize(guarded, logs, (order,), "Nelder-Mead", bounds=_BOUNDS, options=options)
        found.append((best.fun, order, tuple(best.x)))
    least, order, chosen = min(found)
    return Smoothing(order, chosen), least


def _penalty(size: int, order: int) -> Array:
    difference = np.diff(np.eye(size), order, axis=0)
    return difference.T @ difference


@lru_cache(maxsize=8)
def _band_places(shape: tuple[int, int]) -> tuple[tuple[Indices, Indices], Indices, Indices]:
    """Return where the anomaly's penalty can be other than zero: in its bands, and as row and column of the matrix.

    The bands are those of the lower triangle with the coefficients taken column by column, which keeps them few.
    """
    count, reach = shape[0] * shape[1], max(_ORDERS)
    index = np.arange(count).reshape(shape).T.ravel()
    band, place = np.nonzero(np.add.outer(np.arange(reach * shape[0] + 1), np.arange(count)) < count)
    (z1, x1), (z2, x2) = (np.divmod(index[k], shape[1]) for k in (place + band, place))
    near = np.abs(z1 - z2) + np.abs(x1 - x2) <= reach
    pair = index[(place + band)[near]], index[place[near]]
    return (band[near], place[near]), np.maximum(*pair), np.minimum(*pair)


@lru_cache(maxsize=8)
def _terms(shape: tuple[int, int], order: int) -> tuple[Indices, Array]:
    """Expand (1 + across + down) ** order. Return each term's two powers, and its entries at the `_band_places`."""
    _, row, column = _band_places(shape)
    (z1, x1), (z2, x2) = np.divmod(row, shape[1]), np.divmod(column, shape[1])
    powers = [(i, j) for i in range(order + 1) for j in range(order + 1 - i)]
    entries = [
        comb(order, i) * comb(order - i, j) * _penalty(shape[1], i)[x1, x2] * _penalty(shape[0], j)[z1, z2]
        for i, j in powers
    ]
    return np.array(powers), np.array(entries)
