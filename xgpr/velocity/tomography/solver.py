"""Damped, weighted Gauss-Newton for the picks of one stretch of a line, on knots that go from coarse to fine.

The unknowns are the model's anomaly and profile; a few errors that all picks share, of time zero and of the antennas'
phase; and each scatterer's position, depth and delay. The delay stands for what moves a whole diffraction in time, such
as a target's size or a wavelet of its own.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from numpy.typing import NDArray
from scipy import linalg, ndimage, sparse
from scipy.sparse.linalg import splu

from xgpr.checks import SLOWEST_SPEED
from xgpr.errors import InputError, InversionError
from xgpr.section import LIGHT_SPEED
from xgpr.velocity.tomography import curvature
from xgpr.velocity.tomography.boundaries import Rival, rivals
from xgpr.velocity.tomography.rays import Arrivals, locate, shoot
from xgpr.velocity.tomography.smoothing import Evidence, Smoothing, likeliest
from xgpr.velocity.tomography.splines import Array, Knots
from xgpr.velocity.tomography.table import Picks

_ROWS, _MOST_COLUMNS = 12, 44  # cells of the finest grid, unless the user gives a spacing
_COARSENINGS = (4, 2, 1)
_OUTLIER = 3.0  # standard deviations at which a weight has halved
_LOST = 6.0  # standard deviations that a pick without a ray costs
_PHASE_DOUBT = 0.3  # real antennas are no line sources: the share of their phase that may be wrong
_SINES = np.array([0.25, 0.5, 0.7, 0.85, 1.0])  # around which it may also be wrong in shape,
_SHAPE_DOUBT = 0.01  # by this many periods, one way
_COMMON = 2 + _SINES.size
_DELAY = 0.02  # periods, one way: the least standard deviation of a scatterer's delay
_SURFACE_STD = 0.02  # relative, of a surface velocity that the user gives
_LONGEST_STEP = 0.25  # in log velocity
_CONVERGED = 0.01  # share of the objective


@dataclass(frozen=True)
class Settings:
    """What the inversion is told besides the picks."""

    start: Callable[[Array, Array], Array] | None
    """Log velocity on depths and positions; by default the constant that the picks' curvature suggests."""
    period: float
    """In ns; zero if unknown."""
    time_zero_std: float
    surface_velocity: float | None
    knot_spacing: tuple[float, float] | None
    smoothing: float
    iterations: int
    published: bool = False
    """Whether the penalty is that of `curvature`, in place of the one that the picks choose."""


@dataclass(frozen=True, eq=False)
class State:
    """The unknowns."""

    knots: Knots
    level: float
    shared: Array
    """The anomaly's coefficients, the profile's, and the common errors in standard deviations."""
    points: Array
    """Rows of position, depth and delay."""

    @property
    def model(self) -> Array:
        """The coefficients of log velocity."""
        rows, columns = self.knots.shape
        model = self.shared[: rows * columns].reshape(rows, columns) + self.shared[rows * columns : -_COMMON, None]
        return model + self.level

    def moved(self, step: Array) -> "State":
        """Add a step over the shared unknowns and then the points, which stay below the surface."""
        points = self.points + step[self.shared.size :].reshape(-1, 3)
        points[:, 1] = np.maximum(points[:, 1], self.points[:, 1] / 2)
        return replace(self, shared=self.shared + step[: self.shared.size], points=points)

    def on(self, knots: Knots) -> "State":
        """Carry the model over to other knots."""
        model = knots.fit(partial(self.knots.evaluate, self.model)) - self.level
        return replace(self, knots=knots, shared=_split(model, self.shared[-_COMMON:]))


@dataclass(frozen=True, eq=False)
class Solution:
    """A fitted stretch."""

    state: State
    covariance: Array
    """Of the model's coefficients."""
    rivals: list[Rival]
    layered: bool
    point_std: Array
    """Rows of position and depth."""
    time_shift: tuple[float, float]
    """By how much the two-way times are late, and the standard deviation of that, in ns."""
    coverage: Array
    """The time in ns that weighted rays spend on each coefficient."""
    weight: Array
    residual: Array
    """Of each pick's time; NaN if it has no ray."""
    misfit: Array
    """Before the first iteration and after each."""


def solve(picks: Picks, settings: Settings) -> Solution:
    """Invert picks."""
    fit = _Fit(picks, settings, _first_state(picks, settings))
    misfit = [fit.misfit()]
    for coarsening in _COARSENINGS:
        surface = fit.state.knots.evaluate(fit.state.model, np.zeros(1), picks.position)[0]
        fit.picks = picks if len(misfit) == 1 else picks.retimed(np.exp(surface), settings.period)
        fit.accept(fit.state.on(_knots(picks, fit.state.points[fit.trusted()], settings, coarsening)))
        for iteration in range(settings.iterations):
            gain = fit.iterate(choose=iteration in (0, 2), reorder=iteration == 0)
            misfit.append(fit.misfit())
            if gain < _CONVERGED and iteration >= 2:
                break
    return fit.solution(np.array(misfit))


def _first_state(picks: Picks, settings: Settings) -> State:
    """Put each scatterer amid the ends of its picks' kinematic rays in the starting model."""
    time, slowness = picks.values.T[:2]
    velocity = picks.velocity()
    sine = np.clip(slowness * velocity, -0.95, 0.95)
    straight = np.column_stack([picks.position - velocity * time * sine, velocity * time * np.sqrt(1 - sine**2)])
    knots = _knots(picks, straight, settings, _COARSENINGS[0])
    model = np.full(knots.shape, np.log(velocity)) if settings.start is None else knots.fit(settings.start)
    ends = locate(knots, model, picks.position, time, slowness)[:, :2]
    ends = np.where(np.isfinite(ends), ends, straight)
    index = np.arange(picks.point.max() + 1)
    points = np.column_stack([*(ndimage.median(column, picks.point, index) for column in ends.T), 0.0 * index])
    return State(knots, float(model.mean()), _split(model - model.mean(), np.zeros(_COMMON)), points)


def _split(model: Array, common: Array) -> Array:
    profile = model.mean(axis=1)
    return np.concatenate([(model - profile[:, None]).ravel(), profile, common])


def _knots(picks: Picks, points: Array, settings: Settings, coarsening: int) -> Knots:
    bottom = 1.08 * points[:, 1].max()
    reached = np.concatenate([picks.position, points[:, 0]])
    left, right = reached.min() - 0.05 * bottom, reached.max() + 0.05 * bottom
    across, down = settings.knot_spacing or (max(1.5 * bottom / _ROWS, (right - left) / _MOST_COLUMNS), bottom / _ROWS)
    cells = np.array([(right - left) / across, bottom / down]) / coarsening
    columns, rows = (max(int(np.ceil(count - 1e-6)), 2) for count in cells)
    if (rows + 4) * (columns + 4) > 4000:
        raise InputError(f"A grid of {rows} by {columns} knots is too fine to solve. Widen knot_spacing.")
    return Knots(left, right, bottom, rows, columns)


def _robust(square: Array) -> Array:
    """Cauchy's loss, which is the square itself for small residuals."""
    return _OUTLIER**2 * np.log1p(square / _OUTLIER**2)


class _Fit:
    """The current state, its rays, and the weights that go with them."""

    def __init__(self, picks: Picks, settings: Settings, state: State) -> None:
        self.picks, self.settings, self.smoothing = picks, settings, Smoothing()
        self.count = np.bincount(picks.point)
        sine = np.abs(picks.values[:, 1:2]) * np.exp(state.level)
        shapes = _SHAPE_DOUBT * settings.period * np.exp(-(((sine - _SINES) / 0.2) ** 2))
        shift = np.full(picks.point.size, settings.time_zero_std / 2)
        self.common = np.column_stack([shift, _PHASE_DOUBT * picks.antenna_delay, shapes])
        self.least_delay = max(_DELAY * settings.period, 1e-5 * picks.values[:, 0].max())
        self.delay_std = self.least_delay
        self.scale = np.ones(3)
        ends = locate(state.knots, state.model, picks.position, *picks.values.T[:2])
        self.start = np.nan_to_num(ends[:, 2])
        self.accept(state)

    def accept(self, state: State) -> None:
        self.state, (self.arrivals, self.residual) = state, self._trace(state, derive=True)
        self.start = self.arrivals.start
        if self.arrivals.arrived.mean() < 0.5:
            raise InversionError(
                f"The rays of {np.sum(~self.arrivals.arrived)} of {self.start.size} picks leave the model or turn "
                "back before the surface. Check the trace spacing, the time zero and the starting velocity."
            )

    def misfit(self) -> float:
        """Return the robust root mean square of the residuals, in the picks' own standard deviations."""
        squares = (self.residual / self.picks.std)[self.arrivals.arrived] ** 2
        return float(np.sqrt(np.minimum(squares, 20 * np.median(squares, axis=0) + _OUTLIER**2).mean(axis=0).max()))

    def weights(self) -> Array:
        """Return the share of its nominal weight that each datum keeps."""
        return np.nan_to_num(1 / (1 + (self.residual / (self.scale * self.picks.std * _OUTLIER)) ** 2))

    def trusted(self) -> NDArray[np.bool_]:
        """Return whether most of each scatterer's picks have a ray."""
        share = np.bincount(self.picks.point, self.arrivals.arrived) / self.count
        return share >= min(0.5, share.max())

    def iterate(self, *, choose: bool, reorder: bool) -> float:
        """Reweigh, take one step, and return the share by which the objective fell."""
        self._rescale()
        normal, load = self._normal_equations()
        if choose and not self.settings.published:
            evidence = self._evidence(*self._reduced(normal, load)[:2])
            self.smoothing = likeliest(evidence.cost, self.smoothing, reorder=reorder)[0]
        prior = self._prior()
        size = self.state.shared.size
        bends, rows = self._bends(self.state)
        load[:size] -= prior @ self.state.shared + rows.T @ bends
        matrix = normal + sparse.block_diag([prior + rows.T @ rows, sparse.csr_array((load.size - size,) * 2)])
        symmetric = {"diag_pivot_thresh": 0.0, "options": {"SymmetricMode": True}}
        step = splu(sparse.csc_array(matrix), "MMD_AT_PLUS_A", **symmetric).solve(load)

        before = self._objective(self.state, self.residual, prior)
        length = min(1.0, _LONGEST_STEP / (np.abs(self.state.moved(step).model - self.state.model).max() + 1e-30))
        for _ in range(6):
            trial = self._relocated(self.state.moved(length * step))
            after = self._objective(trial, self._trace(trial, derive=False)[1], prior)
            if after < before:
                self.accept(trial)
                return (before - after) / before
            length /= 2.5
        return 0.0

    def solution(self, misfit: Array) -> Solution:
        """Add the errors of the linearised problem to the state."""
        self._rescale()
        state, size = self.state, self.state.shared.size
        reduced, load, response, own = self._reduced(*self._normal_equations())
        rows, evidence = self._bends(state)[1], self._evidence(reduced, load)
        covariance = linalg.cho_solve(
            linalg.cho_factor(reduced + (self._prior() + rows.T @ rows).toarray()), np.eye(size)
        )
        if self.settings.published:  # the error bar still asks the picks whether there may be a sharp boundary
            self.smoothing = likeliest(evidence.cost, self.smoothing, reorder=False)[0]
        variance = (own + ((response @ covariance) * response).sum(axis=1)).reshape(-1, 3)
        expand = _expansion(state.knots)
        weight = self.weights()[:, 0] / (1 + (state.points[:, 2] / self.delay_std / _OUTLIER) ** 2)[self.picks.point]
        sigma = self.settings.time_zero_std
        return Solution(
            state,
            covariance=expand @ (expand @ covariance[:-_COMMON, :-_COMMON]).T,
            rivals=rivals(evidence, self.smoothing, state.model - state.level),
            layered=self.smoothing.layered,
            point_std=np.sqrt(variance[:, :2]),
            time_shift=(sigma * state.shared[-_COMMON], sigma * np.sqrt(covariance[-_COMMON, -_COMMON])),
            coverage=-(weight @ self.arrivals.by_model[::3]).reshape(state.knots.shape),
            weight=weight,
            residual=self.residual[:, 0],
            misfit=misfit,
        )

    def _trace(self, state: State, *, derive: bool) -> tuple[Arrivals, Array]:
        points = state.points[self.picks.point]
        arrivals = shoot(state.knots, state.model, points[:, :2], self.picks.position, self.start, derive=derive)
        residual = self.picks.values - arrivals.values
        residual[:, 0] -= points[:, 2] + self.common @ state.shared[-_COMMON:]
        return arrivals, residual

    def _relocated(self, state: State) -> State:
        """Fit the scatterers' places alone. They follow the model along curves, which a straight step would leave."""
        by_point = self.arrivals.by_point
        weighted = by_point.transpose(0, 2, 1) * (self.weights() / (self.scale * self.picks.std) ** 2)[:, None]
        normal = np.tile(np.eye(2) / state.knots.bottom**2, (len(state.points), 1, 1))
        np.add.at(normal, self.picks.point, weighted @ by_point)
        for _ in range(1 if self.count.min() > 2 else 3):
            load = np.zeros((len(state.points), 2, 1))
            np.add.at(load, self.picks.point, weighted @ np.nan_to_num(self._trace(state, derive=False)[1])[..., None])
            step = np.pad(np.linalg.solve(normal, load)[..., 0], ((0, 0), (0, 1)))
            state = state.moved(np.concatenate([np.zeros(state.shared.size), step.ravel()]))
        return state

    def _rescale(self) -> None:
        """Let the errors grow to the size of the residuals, which also softens the first iterations."""
        misses = np.abs(self.residual / self.picks.std)[self.arrivals.arrived]
        self.scale = np.maximum(1.1 * np.quantile(misses, 0.68, axis=0), 1.0 if self.picks.stated else 0.02)
        several = self.count > 2
        if several.any():
            self.delay_std = max(self.least_delay, 1.5 * np.quantile(np.abs(self.state.points[several, 2]), 0.68))

    def _surface(self, state: State) -> tuple[sparse.csr_array, Array]:
        """Return the weighted rows and residuals that tie the surface to a given velocity."""
        knots = state.knots
        if self.settings.surface_velocity is None:
            return sparse.csr_array((0, state.model.size)), np.zeros(0)
        position = np.linspace(knots.left, knots.right, knots.columns + 1)
        rows = sparse.csr_array(np.kron(knots.down(np.zeros(1)), knots.along(position)))
        weight = np.sqrt(min(knots.frame[1] / knots.bottom, 1)) / _SURFACE_STD  # as one datum for each depth's length
        return weight * rows, weight * (np.log(self.settings.surface_velocity) - rows @ state.model.ravel())

    def _normal_equations(self) -> tuple[sparse.csr_array, Array]:
        """Linearise everything but the penalty on the shared unknowns."""
        state, count = self.state, self.picks.point.size
        in_time = sparse.kron(sparse.eye_array(count), [[1.0], [0.0], [0.0]], format="csr")
        blocks = np.concatenate([self.arrivals.by_point, np.broadcast_to([[1.0], [0], [0]], (count, 3, 1))], axis=2)
        by_point = sparse.bsr_array((blocks, self.picks.point, np.arange(count + 1)), (3 * count, state.points.size))
        expand = _expansion(state.knots)
        rows = sparse.hstack([self.arrivals.by_model @ expand, sparse.csr_array(in_time @ self.common), by_point])
        weight = (np.sqrt(self.weights()) / (self.scale * self.picks.std)).ravel()
        surface, miss = self._surface(state)
        surface = sparse.csr_array(surface @ expand)
        surface.resize((miss.size, rows.shape[1]))
        rows = sparse.vstack([sparse.diags_array(weight) @ rows, surface], format="csr")
        load = rows.T @ np.concatenate([weight * np.nan_to_num(self.residual).ravel(), miss])

        # Places are damped just enough to hold those that have lost their rays.
        delay = state.points[:, 2]
        damping = np.full(state.points.shape, state.knots.bottom**-2)
        damping[:, 2] = 1 / (self.delay_std**2 + (delay / _OUTLIER) ** 2)
        load[state.shared.size + 2 :: 3] -= damping[:, 2] * delay
        diagonal = np.concatenate([np.zeros(state.shared.size), damping.ravel()])
        return sparse.csr_array(rows.T @ rows + sparse.diags_array(diagonal)), load

    def _reduced(self, normal: sparse.csr_array, load: Array) -> tuple[Array, Array, Array, Array]:
        """Eliminate the points. Also return how they follow the shared unknowns, and their variance if those hold."""
        size, count = self.state.shared.size, len(self.state.points)
        local = sparse.bsr_array(normal[size:, size:], blocksize=(3, 3))
        inverse, coupling = np.linalg.inv(local.data), normal[size:, :size].toarray()
        response = (inverse @ coupling.reshape(count, 3, size)).reshape(-1, size)
        reduced = normal[:size, :size].toarray() - coupling.T @ response
        return reduced, load[:size] - response.T @ load[size:], response, np.einsum("pii->pi", inverse).ravel()

    def _evidence(self, reduced: Array, load: Array) -> Evidence:
        """Eliminate the common errors as well, which leaves what the picks say of the model alone."""
        load = load + reduced @ self.state.shared
        model, common = slice(-_COMMON), slice(-_COMMON, None)
        response = np.linalg.solve(reduced[common, common] + np.eye(_COMMON), reduced[common, model])
        normal = reduced[model, model] - reduced[model, common] @ response
        return Evidence(self.state.knots, normal, load[model] - response.T @ load[common])

    def _prior(self) -> sparse.csr_array:
        knots, settings = self.state.knots, self.settings
        model = (
            curvature.damping(knots) if settings.published else self.smoothing.precision(knots) * settings.smoothing**2
        )
        return sparse.csr_array(sparse.block_diag([model, sparse.eye_array(_COMMON)]))

    def _bends(self, state: State) -> tuple[Array, sparse.csr_array]:
        """Return the terms of the published penalty, if that is in use, and their rows over the shared unknowns."""
        if not self.settings.published:
            return np.zeros(0), sparse.csr_array((0, state.shared.size))
        bends, rows = curvature.bends(state.knots, state.model - state.level)
        rows = sparse.csr_array(rows @ _expansion(state.knots))
        rows.resize((bends.size, state.shared.size))
        return self.settings.smoothing * bends, self.settings.smoothing * rows

    def _objective(self, state: State, residual: Array, prior: sparse.csr_array) -> float:
        depth = np.linspace(0, state.knots.bottom, state.knots.rows + 1)
        velocity = state.knots.evaluate(state.model, depth, self.picks.position)
        if velocity.max() > np.log(1.2 * LIGHT_SPEED) or velocity.min() < np.log(SLOWEST_SPEED):
            return np.inf if state is not self.state else 1e300
        data = _robust(np.nan_to_num(residual / (self.scale * self.picks.std), nan=_LOST) ** 2).sum()
        delays = _robust((state.points[:, 2] / self.delay_std) ** 2).sum()
        ties = np.sum(self._surface(state)[1] ** 2) + np.sum(self._bends(state)[0] ** 2)
        return float(data + delays + ties + state.shared @ prior @ state.shared)


def _expansion(knots: Knots) -> sparse.csr_array:
    """Return the matrix that adds the profile to the anomaly."""
    rows, columns = knots.shape
    profile = sparse.kron(sparse.eye_array(rows), np.ones((columns, 1)))
    return sparse.csr_array(sparse.hstack([sparse.eye_array(rows * columns), profile]))
