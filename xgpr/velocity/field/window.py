"""The velocity field of one stretch of a line, from the foci and pins in and around it."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from xgpr.checks import SLOWEST_SPEED
from xgpr.regrid import linear
from xgpr.section import LIGHT_SPEED
from xgpr.velocity.events.curves import Foci, Survey
from xgpr.velocity.field.errors import Laws
from xgpr.velocity.field.moveout import Grid, misfit
from xgpr.velocity.field.pins import Pins
from xgpr.velocity.field.posterior import Posterior
from xgpr.velocity.field.prior import Prior

Array = NDArray[np.float64]
Chart = Callable[[Array], NDArray[Any]]
"""Says where positions lie: on the line itself, or as complex places on a map."""

_ITERATIONS = 3
_LINEAR = 5e-4  # the change of log velocity, squared and as a datum feels it, that needs no further iteration
_UNFORESEEN = 0.01  # of all foci's velocities, as from a worn wheel or anisotropy
_COARSE = 1.5  # of the nodes' spacing
_COLUMNS = 64  # whose variance is worked out at once


def fit_window(
    foci: Foci, pins: Pins, survey: Survey, edges: Array, position: NDArray[Any], chart: Chart = np.asarray
) -> tuple[Array, Array]:
    """Fit the field to foci and pins, and describe it at each `position`, which is as the `chart` gives them.

    Returns
    -------
    fields : ndarray
        (4, layer, position): log interval velocity and its variance in each layer, then the variances of log RMS
        velocity and of log depth at the layer's bottom.
    trust : ndarray
        For each focus, the chance that it is no outlier.
    """
    common = np.concatenate([foci.curves.common_errors(survey), pins.common_errors(survey)])
    shared, count = None, len(foci.std)
    if count and pins.times().any():
        # Only a value from elsewhere can tell how much all foci are off, so then that is estimated, not just carried.
        # Wider errors than the stated ones would pass for a gradient in the ground.
        effects = np.column_stack([common[:count], np.full(count, _UNFORESEEN)])
        shared, common[:count] = (np.pad(effects, [(0, len(pins.std)), (0, 0)]), (1.0,)), 0
    posterior, level, grid = _solved(foci, pins, survey, edges, chart, shared)
    # The variance changes slowly, and costs the most.
    few = position
    if not np.iscomplexobj(position) and (size := int(np.ptp(position) / (_COARSE * grid.spacing)) + 2) < few.size:
        few = np.linspace(position[0], position[-1], size)
    batches = np.array_split(few, -(-len(few) // _COLUMNS))
    variances = np.concatenate([_variances(posterior, level, grid, batch, common, survey) for batch in batches], -1)
    fields = [
        _bounded(level + posterior.mean(position))[None],
        variances if few is position else linear(variances, few, position, -1),
    ]
    return np.concatenate(fields), posterior.trust[:count]


def fit_clock(
    foci: Foci, pins: Pins, survey: Survey, edges: Array, stds: tuple[float, ...], chart: Chart = np.asarray
) -> tuple[float, ...]:
    """Fit the field together with an error of time zero whose standard deviation in ns is one of `stds`.

    Returns by how much time zero is too early, the standard deviation of that, and the velocity at the surface.
    """
    unit = replace(survey, time_zero_std=1.0)
    effect = np.concatenate([foci.curves.common_errors(unit), pins.common_errors(unit)])[:, :1]
    posterior, level, grid = _solved(foci, pins, survey, edges, chart, (effect, stds))
    top = _bounded(level + grid.surface(survey.period) @ posterior.mean(chart(foci.curves.position)))
    return *posterior.shared(), float(np.exp(np.median(top)))


def _solved(
    foci: Foci,
    pins: Pins,
    survey: Survey,
    edges: Array,
    chart: Chart,
    shared: tuple[Array, tuple[float, ...]] | None = None,
) -> tuple[Posterior, float, Grid]:
    curves, count = foci.curves, len(foci.std)
    places, times = np.concatenate([curves.position, pins.position]), np.concatenate([curves.time, pins.times()])
    speeds = np.concatenate([curves.velocity, pins.speeds()])
    level = float(np.log(np.median(speeds)))
    time_scale = max(times.max(), edges[1 if count else len(edges) * 3 // 4])
    depth_scale = np.exp(level) * time_scale / 2
    reach = np.concatenate([curves.aperture + survey.antenna.offset, np.zeros(len(pins.std))])
    grid = Grid.around(edges, depth_scale / 6, places, reach)
    nodes, places = chart(grid.nodes * np.float64(grid.spacing)), chart(places)
    prior = Prior((edges[1:] + edges[:-1]) / 2, time_scale, depth_scale, places)
    if shared:
        prior.share(*shared)

    measured = np.arange(len(places)) < count
    doubt = measured * _first_doubt(places / depth_scale, times / time_scale, np.log(speeds))
    laws, usual = Laws.of(foci, pins.std, survey.period or time_scale / 20, doubt), None
    model = np.full((len(edges) - 1, len(nodes)), level)
    for iteration in range(_ITERATIONS):
        parts = [misfit(curves, model, grid, survey)] if count else []
        parts += [pins.misfit(model, grid)] if len(pins.std) else []
        miss, derivative = (np.concatenate(part) for part in zip(*parts, strict=True))
        data = miss + np.tensordot(derivative, model - level, 2)
        posterior = Posterior(prior, nodes, derivative, data, laws if iteration else laws.started(data), usual)
        before, model = model, _bounded(level + posterior.mean(nodes))
        if iteration and np.tensordot(np.abs(derivative), (model - before) ** 2, 2).max() < _LINEAR:
            break
        prior, laws, usual = posterior.narrowed()
    return posterior, level, grid


def _first_doubt(position: Array, time: Array, log_velocity: Array) -> Array:
    """Start by distrusting values far from their neighbours', which would otherwise bend the first fit to them."""
    distance = np.hypot(np.abs(position[:, None] - position) / 4, time[:, None] - time)
    nearest = np.argsort(distance, axis=1)[:, :5]
    miss = np.abs(log_velocity - np.median(log_velocity[nearest], axis=1))
    return np.where(miss > 0.15, miss**2, 0.0)


def _bounded(model: Array) -> Array:
    return np.clip(model, np.log(2 * SLOWEST_SPEED), np.log(LIGHT_SPEED))


def _variances(posterior: Posterior, level: float, grid: Grid, position: Array, common: Array, survey: Survey) -> Array:
    model = _bounded(level + posterior.mean(position))
    layers = len(model)
    above = grid.thickness(grid.edges[1:])
    sums = [np.broadcast_to(np.eye(layers), (len(position), layers, layers))]
    for power in (2, 1):
        shares = above * np.exp(power * model.T[:, None])
        sums.append(shares / shares.sum(axis=-1, keepdims=True))
    direct = np.zeros((len(position), 3 * layers, common.shape[1]))
    direct[:, 2 * layers :, 0] = survey.time_zero_std / grid.edges[1:]  # a late arrival is slower, yet deeper
    variance = posterior.variance(position, np.concatenate(sums, axis=1), common, direct)
    return variance.T.reshape(3, layers, -1)
