"""A Gaussian process for log interval velocity, averaged over hypotheses of how smooth the ground is and how foci err.

Each hypothesis counts by how well it predicts the data. What the data cannot decide thereby ends up in the error bar.
"""

from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import blas

from xgpr.velocity.field.algebra import divided, inverse_roots
from xgpr.velocity.field.errors import LEAST_STD, Laws
from xgpr.velocity.field.prior import Prior, Sensed

Array = NDArray[np.float64]

_DRAWS = 16  # hypotheses that stand for all in the variance
_HOPELESS = 1e-5  # odds against the best hypothesis
_GROUNDS = 4e5  # over the square of the number of data: the draws of grounds that go on after the first fit
_UNLIKELY_LAW = 7.0  # log odds against the best law, in the average ground
_DECISIVENESS = 6  # the power of the odds for an excess, in the mean


class Posterior:
    """The model given linear data: ``data = derivative · model + error``.

    Parameters
    ----------
    prior : Prior
    nodes : ndarray
        Positions in m along the last axis of `derivative`.
    derivative : ndarray
        (datum, layer, node).
    data : ndarray
    laws : Laws
        Of the errors.
    usual : ndarray, optional
        (law, part): the variance of each part of the prior in the ground that goes with each law, as the last fit had
        it. The laws' Gaussian stand-ins are fitted in that ground, and then serve for all others.
    """

    def __init__(
        self, prior: Prior, nodes: Array, derivative: Array, data: Array, laws: Laws, usual: Array | None = None
    ) -> None:
        self._prior, self._sensed = prior, Sensed(prior, derivative, nodes)
        self._first = usual is None
        if usual is None:
            usual = np.tile(np.average(prior.variances, 0, np.exp(prior.log_odds)), (len(laws.log_odds), 1))
        laws, evidence, constant, trust = laws.settled(data, self._sensed.covariance(usual))
        evidence += laws.log_odds
        # The best law of each kind always stays, and at first speaks for the others.
        spokesman = np.where(
            laws.one_sided, *(np.where(kind, evidence, -np.inf).argmax() for kind in (laws.one_sided, ~laws.one_sided))
        )
        speaks = spokesman == np.arange(evidence.size)
        keep = speaks | (evidence > evidence.max() - _UNLIKELY_LAW)
        tried = speaks if self._first else keep
        self._laws, laws = laws.narrowed(keep), laws.narrowed(tried)

        values, noise = laws.pull / laws.precision, 1 / laws.precision
        log_odds, solved = _densities(prior, self._sensed, values, noise)
        log_odds += prior.log_odds + (laws.log_odds + constant[tried])[:, None]
        self._odds = odds = np.exp(log_odds - log_odds.max())
        self._grounds = np.exp(log_odds - log_odds.max(axis=1, keepdims=True))
        self._grounds /= self._grounds.sum(axis=1, keepdims=True)
        rows = np.searchsorted(np.flatnonzero(tried), spokesman[keep]) if self._first else slice(None)
        self._usual = (self._grounds @ prior.variances)[rows]

        law, ground = np.nonzero(odds > 1e-3)
        weight = odds[law, ground] / odds[law, ground].sum()
        # The mean takes sides, so that foci which agree are not slowed by the mere chance of an excess.
        sided = laws.one_sided[law]
        leaning = weight * np.where(sided, weight[sided].sum(), weight[~sided].sum()) ** (_DECISIVENESS - 1)
        leaning /= leaning.sum()
        leanings = np.zeros_like(odds)
        leanings[law, ground] = leaning
        self._loads = prior.variances.T @ np.einsum("lg,lgd->gd", leanings, solved)
        self.trust = leanings.sum(axis=1) @ trust[tried]
        """The chance that each datum is no outlier."""

        drawn, repeats = np.unique(
            np.searchsorted(weight.cumsum(), (np.arange(_DRAWS) + 0.5) / _DRAWS), False, False, True
        )
        self._shares, self._sizes = repeats / _DRAWS, prior.variances[ground[drawn]]
        self._noises, self._values = noise[law[drawn]], values[law[drawn]]
        self._least = LEAST_STD * laws.excess[law[drawn]]

    def narrowed(self) -> tuple[Prior, Laws, Array]:
        """Return the arguments of the next fit, without the hopeless hypotheses.

        Of the unlikely grounds a sample stays, and stands for the rest, so that many data cost no more than a few.
        """
        if self._first:
            share = np.minimum(_GROUNDS / self.trust.size**2 * self._grounds.mean(axis=0), 1)
            laws, keep = np.ones(len(self._usual), bool), np.diff(np.floor(np.r_[0, share.cumsum()] + 0.5)) > 0
        else:
            alive = self._odds > _HOPELESS
            laws, keep, share = alive.any(axis=1), alive.any(axis=0), np.ones(alive.shape[1])
        return self._prior.narrowed(keep, share[keep]), self._laws.narrowed(laws), self._usual[laws]

    def mean(self, position: Array) -> Array:
        """Return the expected model as (layer, position)."""
        return self._sensed.expected(self._loads, position)

    def shared(self) -> tuple[float, float]:
        """Return the mean and the standard deviation of the first error that the data share."""
        effect, sizes = self._prior.shared[:, 0], self._sizes[:, Prior.SHARED]
        mean = float(self._loads[Prior.SHARED] @ effect)
        gains = sizes[:, None] * (self._roots @ (effect @ self._roots)[..., None])[..., 0]
        variances = sizes * (1 - gains @ effect) + ((gains * self._values).sum(axis=1) - mean) ** 2
        return mean, float(np.sqrt(self._shares @ variances))

    def variance(self, position: Array, weights: Array, common: Array, direct: Array) -> Array:
        """Return the variance of weighted sums of the model under each position, as (position, sum).

        `weights` is (position, sum, layer). Errors that all data share are not estimated, only carried along: `common`
        is (datum, error), the effect of one standard deviation of each, and `direct` is (position, sum, error), their
        effect on the sums themselves.
        """
        mean = np.einsum("xsl,lx->xs", weights, self.mean(position))
        parts = np.flatnonzero(self._sizes.any(axis=0))
        crosses, priors = self._sensed.sums(parts, position, weights)
        crosses, priors = crosses.reshape(parts.size, -1), priors.reshape(parts.size, -1)
        # What each sum must give where the data do not move it: for the common errors, the least excess and the mean.
        given = np.concatenate([direct, np.zeros_like(mean)[..., None], -mean[..., None]], axis=-1).reshape(
            mean.size, -1
        )

        total, count = np.zeros(mean.size), len(common)
        draws = zip(self._sizes[:, parts], self._shares, self._roots, self._values, self._least, strict=True)
        for size, share, root, values, least in draws:
            cross = np.zeros(crosses.shape[1])
            for row in np.flatnonzero(size):
                blas.daxpy(crosses[row], cross, a=size[row])
            white = blas.dtrmm(1.0, root, cross.reshape(-1, count).T, trans_a=True, overwrite_b=True).T
            errors = white @ (root.T @ np.column_stack([common, least, values])) + given
            within = size @ priors - np.einsum("sd,sd->s", white, white)
            total += share * (np.maximum(within, 0) + np.einsum("se,se->s", errors, errors))
        return total.reshape(mean.shape)

    @cached_property
    def _roots(self) -> Array:
        """For each draw, the triangle whose product with its transpose is the inverse of the data's covariance."""
        return inverse_roots(self._sensed.covariance(self._sizes), self._noises)


def _densities(prior: Prior, sensed: Sensed, values: Array, noises: Array) -> tuple[Array, Array]:
    """Return the Gaussian log density, less a constant, of each row of `values` with its `noises` in each ground.

    With it come the values divided by their covariance, as (row, ground, datum). A boundary adds a matrix of rank one,
    so grounds that differ only in theirs share one factorisation.
    """
    _, first, base = np.unique(prior.base, return_index=True, return_inverse=True)
    covariances = np.tensordot(prior.variances[first, : Prior.SHARED + 1], sensed.covariances, 1)
    steps = sensed.steps[prior.step] * np.sqrt(prior.variances[:, Prior.SHARED + 1 :].sum(axis=1))[:, None]
    log_size, plain, bent = divided(covariances, noises, values, steps, base)
    growth = 1 + np.einsum("rgd,gd->rg", bent, steps)
    solved = plain[:, base] - bent * (bent @ values[..., None] / growth[..., None])
    return -log_size[:, base] - 0.5 * (np.log(growth) + (solved @ values[..., None])[..., 0]), solved
