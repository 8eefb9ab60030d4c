"""From RMS velocity to interval velocity, and back."""

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from xgpr import blocks
from xgpr.checks import SLOWEST_SPEED, check_number, check_units, check_velocity
from xgpr.errors import InputError
from xgpr.kernels.smoothing import bell_reach, pooled, smooth
from xgpr.provenance import record
from xgpr.section import LIGHT_SPEED, TYPICAL_SPEED, as_section, describe, time_step, trace_spacing

_SLOWEST_GROUND = 0.03  # m/ns, just under water's
_BOUNDS = ("slowest_velocity", "fastest_velocity")
_SMOOTHING = 0.01  # of the record
_PASSES = 8


def dix(
    rms: xr.DataArray,
    *,
    weights: xr.DataArray | None = None,
    smoothing: float | None = None,
    lateral_smoothing: float = 0.0,
    bounds: tuple[float, float] | None = None,
) -> xr.DataArray:
    """Invert RMS velocity for interval velocity.

    Dix's relation ``t * rms(t)**2 = integral of interval**2 dt`` is fitted by weighted least squares in each trace,
    with a penalty on changes of interval velocity. Where a bound is reached the fit is repeated with it held, so that
    the neighbouring times make up the difference.

    Parameters
    ----------
    rms : DataArray
        In m/ns, over vertical two-way ``time`` and optionally ``position``. NaN is a gap, and is bridged.
    weights : DataArray, optional
        Confidence in each value, such as an inverse variance, on the same grid. Only ratios matter: those within a
        trace, and with `lateral_smoothing` those between traces too.
    smoothing : float, optional
        The time in ns over which a step in velocity is spread to either side. The default is 1 % of the record, which
        suits a smooth field; raw picks need more. Zero gives Dix's formula.
    lateral_smoothing : float
        In m. Each trace's interval velocity is then fitted to its neighbours' values as well, under a bell of this
        standard deviation. That removes the stripes that raw picks leave, and bridges empty traces.
    bounds : (float, float), optional
        The slowest and fastest interval velocity in m/ns. The default runs from 0.03 to the speed of light, narrowed
        to half the slowest and twice the fastest trial velocity if `rms` comes from `pick`.

    Returns
    -------
    DataArray
        Interval velocity in m/ns, finite and within the bounds, which it keeps as the attributes ``slowest_velocity``
        and ``fastest_velocity``. A trace with no value within reach gets 0.1 m/ns.

    Examples
    --------
    >>> import xgpr
    >>> time = np.arange(100.0)
    >>> layers = xr.DataArray(np.where(time < 50, 0.12, 0.06), {"time": time})
    >>> xgpr.dix(xgpr.rms_velocity(layers)).sel(time=[25, 75]).values.astype(float).round(4)
    array([0.12, 0.06])
    """
    field = _as_field(rms, "rms")
    time = field.time.values.astype(float)
    smoothing = _SMOOTHING * time[-1] if smoothing is None else check_number(smoothing, "smoothing", "ns", zero=True)
    lateral_smoothing = check_number(lateral_smoothing, "lateral_smoothing", "m", zero=True)
    traces, reach = field.sizes["position"], 0.0
    if lateral_smoothing and traces > 1:
        reach = bell_reach(lateral_smoothing, trace_spacing(as_section(field)), traces)
    slowest, fastest = _bounds(rms, bounds)
    result = blocks.apply(
        _invert,
        field,
        xr.DataArray(1.0) if weights is None else _on_grid(weights, field),
        halo=int(reach),
        time=time,
        reach=reach,
        radius=min(smoothing, time[-1]) / time_step(field),
        slowest=slowest,
        fastest=fastest,
    )
    result = _like(result, rms, "interval_velocity").assign_attrs(slowest_velocity=slowest, fastest_velocity=fastest)
    used = {"smoothing": smoothing, "lateral_smoothing": lateral_smoothing, "bounds": [slowest, fastest]}
    return record(result, rms, "dix", weights=weights, **used)


def rms_velocity(interval: xr.DataArray) -> xr.DataArray:
    """Average an interval velocity from the surface down: ``sqrt(integral of interval**2 dt / t)``.

    Parameters
    ----------
    interval : DataArray
        In m/ns, over vertical two-way ``time`` and optionally ``position``. Its first value holds up to time 0.

    Returns
    -------
    DataArray
        RMS velocity in m/ns on the same grid; NaN from a gap downward.
    """
    field = _as_field(interval, "interval")
    result = blocks.apply(_average, field, time=field.time.values.astype(float))
    return record(_like(result, interval, "rms_velocity"), interval, "rms_velocity")


def _as_field(velocity: xr.DataArray, name: str) -> xr.DataArray:
    if isinstance(velocity, xr.DataArray) and "position" not in velocity.dims:
        velocity = velocity.drop_vars("position", errors="ignore").expand_dims("position")
    field = as_section(velocity, lateral=False)
    check_units(field, "m/ns", name)
    if np.count_nonzero(field.time.values > 0) < 1:
        raise InputError(f"{name} has no value after time 0. Its 'time' must be the two-way time from the surface.")
    if field.chunks is None and field.isnull().all():
        raise InputError(f"{name} is NaN everywhere. Give at least one velocity in m/ns.")
    return field


def _like(result: xr.DataArray, given: xr.DataArray, name: str) -> xr.DataArray:
    if "position" not in given.dims:
        result = result.isel(position=0).assign_coords({k: c for k, c in given.coords.items() if k == "position"})
    return result.rename(name).assign_attrs(describe(name))


def _on_grid(weights: xr.DataArray, field: xr.DataArray) -> xr.DataArray:
    if not isinstance(weights, xr.DataArray) or any(field.sizes.get(d) != n for d, n in weights.sizes.items()):
        raise InputError(
            "weights must be a DataArray on the grid of rms. Derive both from one cube, or use interp_like."
        )
    missing = {dim: field.sizes[dim] for dim in ("time", "position") if dim not in weights.dims}
    weights = weights.reset_coords(drop=True).expand_dims(missing)
    return weights.sortby("time") if "time" in weights.coords and weights.time[0] > weights.time[-1] else weights


def _bounds(rms: xr.DataArray, bounds: tuple[float, float] | None) -> tuple[float, float]:
    if bounds is not None:
        values = check_velocity(bounds, "bounds")
        if values.shape != (2,) or not values[0] < min(values[1], LIGHT_SPEED):
            raise InputError(f"bounds must be (slowest, fastest) in m/ns, not {bounds!r}.")
        return float(values[0]), min(float(values[1]), LIGHT_SPEED)
    slowest, fastest = (
        float(rms.attrs.get(k, v)) for k, v in zip(_BOUNDS, (_SLOWEST_GROUND, LIGHT_SPEED), strict=True)
    )
    return max(slowest / 2, min(slowest, _SLOWEST_GROUND), SLOWEST_SPEED), min(2 * fastest, LIGHT_SPEED)


def _checked(velocity: NDArray[np.float32], name: str) -> NDArray[np.bool_]:
    known = np.isfinite(velocity)
    if known.any():
        check_velocity([velocity[known].min(), velocity[known].max()], name)
    return known


def _invert(
    rms: NDArray[np.float32],
    weights: NDArray[np.float32] | float,
    *,
    time: NDArray[np.float64],
    reach: float,
    radius: float,
    slowest: float,
    fastest: float,
) -> NDArray[np.float32]:
    known = _checked(rms, "rms")
    if np.any(weights < 0):
        raise InputError("weights must not be negative. Give zero where a velocity is not to be trusted.")
    # Work on even steps from the last one that is not after time 0, where the integral is pinned.
    dt = (time[-1] - time[0]) / (time.size - 1)
    first = int(np.searchsorted(time, 1e-3 * dt))
    above = int(np.ceil(time[first] / dt - 1e-3))
    grid = np.r_[time[first] - dt * np.arange(above, 0, -1), time[first:]][:, None]

    weight = np.where(known & np.isfinite(weights), weights, 0).astype(float)[first:]
    squared = np.where(known[first:], rms[first:].astype(float) ** 2, 0)
    if reach > 1:
        squared, weight = pooled(squared, weight, reach)
        known[first:] |= weight > 0
    weight = np.where(weight.any(axis=0), weight, known[first:])
    weight /= weight.mean(axis=0) + 1e-300
    typical = np.where(weight.any(axis=0), (weight * squared).mean(axis=0), TYPICAL_SPEED**2)
    # The unknown is the integral, in samples, less that of a uniform ground: small numbers keep their precision.
    top = ((above, 0), (0, 0))
    target = np.pad((squared - typical) * known[first:], top) * grid / dt
    # A velocity's error enters the integral in proportion to time.
    scale = 1 / np.maximum(grid / grid[-1], dt / grid[-1]) ** 2
    weight = np.pad(weight, top) * scale
    weight[-1] += 1e-12 * (1 + radius**2)
    stiffness = max(radius**4, 1e-6) * scale[1:-1]
    weight[0] = 1e6 * (1 + radius**2) * scale[0]
    target[0] = np.where(known[first] & (above == 1), target[1] * grid[0] / grid[1], 0)

    low, high = slowest**2 - typical, fastest**2 - typical
    tension, held = np.zeros((2, len(grid) - 1, rms.shape[1]))
    change = np.diff(smooth(target, weight, stiffness=stiffness), axis=0)
    for _ in range(_PASSES):
        excess = change - np.clip(change, low, high)
        beyond = (np.abs(excess) > 1e-3 * typical) & (tension == 0)
        # The worst first: holding those often brings their neighbours back.
        excess = np.abs(excess) * beyond
        beyond &= excess >= 0.3 * excess.max(axis=0)
        again = beyond.any(axis=0)
        if not again.any():
            break
        tension = np.where(beyond, 1e3 * (1 + radius**2) * scale[1:], tension)
        held = np.where(beyond, np.clip(change, low, high), held)
        fitted = smooth(
            target[:, again], weight[:, again], tension=tension[:, again], slope=held[:, again], stiffness=stiffness
        )
        change[:, again] = np.diff(fitted, axis=0)

    change = np.pad(np.clip(change, low, high), ((1, 1), (0, 0)), mode="edge")
    interval = np.sqrt(typical + (change[1:] + change[:-1]) / 2).astype(np.float32)
    interval = interval[np.maximum(np.arange(time.size) - first + above, 0)]
    # Rounding to float32 must not cross a bound.
    return np.clip(interval, np.nextafter(np.float32(slowest), 1), np.nextafter(np.float32(fastest), 0))


def _average(interval: NDArray[np.float32], *, time: NDArray[np.float64]) -> NDArray[np.float32]:
    _checked(interval, "interval")
    squared = interval.astype(float) ** 2
    elapsed = np.maximum(time, 0)[:, None]
    steps = np.diff(elapsed, axis=0, prepend=0)
    middle = (squared + np.vstack([squared[:1], squared[:-1]])) / 2
    integral = np.cumsum(np.where(steps > 0, middle * steps, 0), axis=0)
    return np.sqrt(np.divide(integral, elapsed, out=squared, where=elapsed > 0)).astype(np.float32)
