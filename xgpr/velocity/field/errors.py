"""How a focus may err, and the Gaussian data that stand in for foci which err in that way.

A target's size, a pipe crossed at an angle, a stone beside the line and an echo through the air all flatten a
hyperbola, and nothing steepens it. So a focus's log velocity is the ground's, plus Gaussian noise, plus an exponential
excess whose mean the line has to tell. A few foci are far too fast, and a few are no diffractions at all.
"""

from dataclasses import dataclass, fields, replace
from typing import Self

import numpy as np
from numpy.typing import NDArray
from scipy import special

from xgpr.velocity.events.curves import Foci
from xgpr.velocity.field.algebra import inverse_roots

Array = NDArray[np.float64]

# Each law is (odds, Gaussian scatter, mean excess at `_USUAL_TIME`, the power of time by which the excess falls, the
# radius in wavelengths that all targets have). That radius makes a focus as much too fast, over its time in periods.
_MEANS = (0.005, 0.011, 0.02, 0.035, 0.06)
_LAWS = np.array(
    [(odds, scatter, 0.0, 0.0, 0.0) for odds, scatter in ((0.55, 0.0), (0.02, 0.012), (0.03, 0.04), (0.03, 0.1))]
    + [(0.0125, 0.0, mean, power, size) for mean in _MEANS for power in (0.1, 0.6) for size in (0.02, 0.1)]
    + [(0.015, scatter, mean, 0.3, 0.05) for scatter in (0.012, 0.03, 0.07) for mean in (0.025, 0.06, 0.14)]
)
_PIPES = 6  # foci; many more are stones, which seldom lack an excess
_USUAL_TIME = 10.0  # periods
_FAR_SHARE, _FAR_EXCESS = (0.03, 0.12), 0.3  # of foci that are far too fast, without and with an excess in the rest
_UNSEEN = 0.35  # of a focus's allowance for size and shape, that is left where the law has its own say on those
_LEAST, LEAST_STD = 0.45, 0.35  # of the mean excess, that every focus has: what is tiny scatters too little to be seen
_FALSE_SPREAD = 0.4  # of the log velocity of what is no diffraction
_SWEEPS, _DAMPING, _SETTLED = 14, 0.6, 0.03


@dataclass(frozen=True)
class Laws:
    """Rival laws for the errors of some data. Arrays are over (law, datum), or over law alone."""

    log_odds: Array
    variance: Array
    excess: Array
    least: Array
    """What every datum has, before its own excess."""
    far: Array
    false: Array
    precision: Array
    """With `pull`, which is precision times value, the Gaussian datum that has the same effect on the model."""
    pull: Array

    @classmethod
    def of(cls, foci: Foci, pin_std: Array, period: float, doubt: Array) -> Self:
        """Set out the laws for foci and then pins, which have only their stated error. `doubt` is added at first."""
        odds, scatter, mean, power, size = _LAWS.T[..., None]
        allowance = np.sqrt(np.maximum(foci.std**2 - foci.noise**2, 0))
        excess = mean * (np.maximum(foci.curves.time / period, 1.0) / _USUAL_TIME) ** -power
        excess = (mean > 0) * np.hypot(foci.exposure * excess, allowance)
        variance = foci.noise**2 + (_UNSEEN * allowance) ** 2 + scatter**2
        far = np.where(mean > 0, _FAR_SHARE[1], _FAR_SHARE[0]) * (1 - foci.false)
        pins = np.zeros((len(odds), pin_std.size))
        variance = np.hstack([variance, pins + pin_std**2])
        least = _LEAST * excess + size * foci.exposure / np.maximum(foci.curves.time / period, 1.0)
        excess, least, far, false = (np.hstack([part, pins]) for part in (excess, least, far, foci.false + 0 * far))
        log_odds = np.log(odds[:, 0]) + (mean[:, 0] > 0) * 2 * np.log(max(foci.std.size / _PIPES, 1))
        return cls(log_odds, variance, excess, least, far, false, 1 / (variance + excess**2 + doubt), -excess)

    @property
    def one_sided(self) -> NDArray[np.bool_]:
        """Which laws have an excess."""
        return np.asarray(self.excess.any(axis=1))

    def started(self, data: Array) -> Self:
        """Give the stand-ins their first values."""
        return replace(self, pull=self.precision * (data - self.least - self.excess))

    def narrowed(self, keep: NDArray[np.bool_]) -> Self:
        """Forget the laws that are not marked."""
        return type(self)(*(getattr(self, column.name)[keep] for column in fields(self)))

    def settled(self, data: Array, covariance: Array) -> tuple[Self, Array, Array, Array]:
        """Fit the stand-ins by expectation propagation, given each law's prior `covariance` of the true values.

        Returns the laws with their new stand-ins; each law's log evidence; what must be added to the log density of
        its stand-ins to give that evidence; and the chance that each datum is no outlier.
        """
        precision, pull = self.precision, self.pull
        with np.errstate(divide="ignore"):
            shares = np.log([1 - self.far - self.false, self.far, self.false])
        for sweep in range(_SWEEPS + 1):
            values = pull / precision
            loads, spread, log_size = _solved(covariance, 1 / precision, values)
            # What the other data say of each.
            expected, doubt = values - loads * spread, np.maximum(spread - 1 / precision, 1e-12)
            density, slope, bend, usual = self._likelihood(data - expected, doubt, shares)
            # A stand-in far beyond its datum would flatter every rougher ground than this one.
            least = np.abs(slope) / (2 * np.abs(data - expected) + 2 * np.sqrt(doubt + self.variance)) + 0.1
            new = np.maximum(bend / np.maximum(1 - bend * doubt, 1e-9), least)
            new_pull = new * (expected + slope * doubt) + slope
            # How far each true value would move, in its own standard deviations.
            moved = (new_pull - pull - (new - precision) * (expected + slope * doubt)) / np.sqrt(precision + 1 / doubt)
            if (
                sweep == _SWEEPS
                or max(np.abs(moved).max(), np.abs((new - precision) / (new + 1 / doubt)).max()) < _SETTLED
            ):
                break
            precision, pull = precision + _DAMPING * (new - precision), pull + _DAMPING * (new_pull - pull)
        constant = (density + 0.5 * (np.log(spread) + loads**2 * spread)).sum(axis=1)
        evidence = constant - log_size - 0.5 * (values * loads).sum(axis=1)
        return replace(self, precision=precision, pull=pull), evidence, constant, usual

    def _likelihood(self, miss: Array, doubt: Array, log_shares: Array) -> tuple[Array, Array, Array, Array]:
        """Return the log density of a miss, minus its first two derivatives, and the chance that it is a usual one."""
        variance, miss = self.variance + doubt, miss - self.least
        kinds = np.empty((3, 3, *miss.shape))
        kinds[:, 0], kinds[:, 2] = _gaussian(miss, variance), _gaussian(miss, variance + _FALSE_SPREAD**2)
        kinds[:, 1], sided = _with_excess(miss, variance, _FAR_EXCESS), self.excess > 1e-3 * np.sqrt(variance)
        kinds[:, 0, sided] = _with_excess(miss[sided], variance[sided], self.excess[sided])
        densities, slopes, bends = kinds[0] + log_shares, kinds[1], kinds[2]
        greatest = densities.max(axis=0)
        shares = np.exp(densities - greatest)
        total = shares.sum(axis=0)
        shares /= total
        slope = (shares * slopes).sum(axis=0)
        return greatest + np.log(total), slope, (shares * (bends - (slopes - slope) ** 2)).sum(axis=0), shares[0]


def _solved(covariances: Array, noises: Array, values: Array) -> tuple[Array, Array, Array]:
    """Invert each covariance plus noise. Return that times the values, its diagonal's reciprocal, and log √det."""
    roots = inverse_roots(covariances, noises)
    loads = (roots @ (values[:, None] @ roots).mT)[..., 0]
    return loads, 1 / np.einsum("eij,eij->ei", roots, roots), -np.log(np.einsum("eii->ei", roots)).sum(axis=1)


def _gaussian(miss: Array, variance: Array) -> tuple[Array, Array, Array]:
    """Return the log density of a Gaussian, and minus its first two derivatives."""
    slope = miss / variance
    return -0.5 * (miss * slope + np.log(2 * np.pi * variance)), slope, 1 / variance


def _with_excess(miss: Array, variance: Array, mean: Array | float) -> tuple[Array, Array, Array]:
    """Return the like for a Gaussian plus an exponential."""
    std = np.sqrt(variance)
    place = miss / std - std / mean
    log_share = special.log_ndtr(place)
    hazard = np.exp(-0.5 * place**2 - log_share) / np.sqrt(2 * np.pi)
    density = (0.5 * variance / mean - miss) / mean + log_share - np.log(mean)
    return density, 1 / mean - hazard / std, np.clip(hazard * (hazard + place), 0, 1) / variance
