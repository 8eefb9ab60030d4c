"""The velocities of a diffraction that has been followed, and their errors."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr
from scipy import linalg, optimize

from xgpr.errors import warn
from xgpr.kernels.shapes import circle_time
from xgpr.section import axis
from xgpr.separation.slope import slope
from xgpr.velocity.events.table import focus_table
from xgpr.velocity.events.wavefield import Array
from xgpr.velocity.formula import straight_line, total
from xgpr.velocity.hyperbola.limbs import LAGS, Limbs
from xgpr.velocity.hyperbola.tangent import least_squares_velocity, tangent_velocity, two_point_velocity

ESTIMATES = {"two_point": "Two-point", "least_squares": "Least-squares", "tangent": "Tangent"}
_PREFERRED, _NEAREST = 2.0, 0.5  # offsets from the apex to a tangent
_FEWEST_TANGENTS = 4
_DRIFT, TIMING = 0.04, 0.05  # periods: how the wavelet's change along a limb moves the picks, and all of them
_POOR = 0.1  # periods of scatter about the curve
_DRAWS = 256


def _slopes(limbs: Limbs) -> Array:
    """Measure the slope attribute on the flattened event, where it neither aliases nor is smoothed across a bend."""
    (_, time, velocity), (period, dx, *_) = limbs.apex, limbs.field.setup
    flat = limbs.flat.T * limbs.trusted / (np.abs(limbs.flat).mean(axis=1) + 1e-30) / limbs.std * limbs.std.min()
    coords = {"time": axis("time", period * LAGS), "position": axis("position", dx * np.arange(limbs.distance.size))}
    panel = xr.DataArray(flat.real, coords, ("time", "position")).assign_coords(dominant_frequency=1000 / period)
    residual = slope(panel, window=1.5 * period, width=2 * velocity * period).sel(time=0).values
    ahead, behind = (circle_time(time, limbs.distance + h * dx, velocity, limbs.offset, 0.0) for h in (1e-3, -1e-3))
    return (ahead - behind) / (2e-3 * dx) + residual * dx / np.gradient(limbs.distance)


def _tangent_traces(distance: Array, usable: Any, offset: float) -> Any:
    """Keep to the paper's rule on distance against offset, and away from the apex, where slopes are too small."""
    away = np.abs(distance)
    usable = usable & (away > 0.25 * away[usable].max(initial=0))
    if (preferred := usable & (away >= _PREFERRED * offset)).sum() >= _FEWEST_TANGENTS or not offset:
        return preferred
    allowed = usable & (away >= _NEAREST * offset)
    warn(
        f"The hyperbola could be followed only {away.max():.3g} m from its apex, which leaves too few tangents beyond "
        f"twice the antenna offset of {offset:g} m. Nearer ones are used, so the velocities rely on that offset and on "
        "uniform ground. A deeper target or a wider aperture would do better."
    )
    return allowed


def _pick_errors(limbs: Limbs, residual: Array, origin_std: float) -> Array:
    """Draw errors like those of the picks, as (draw, trace): their own scatter, a slow drift and a common shift."""
    distance, period = limbs.distance, limbs.field.period
    scaled = np.where(limbs.trusted, residual / limbs.std, 0)
    scatter = np.sqrt(scaled @ scaled / max(limbs.trusted.sum() - 3, 1))
    likeness = np.clip(scaled[1:] @ scaled[:-1] / (scaled @ scaled + 1e-30), 0, 0.98)
    std = scatter * np.minimum(limbs.std, period)
    covariance = np.outer(std, std) * linalg.toeplitz(likeness ** np.arange(distance.size))
    away = np.abs(distance) / np.abs(distance).max()
    covariance += (_DRIFT * period) ** 2 * np.exp(-8 * (away - away[:, None]) ** 2)
    covariance += np.outer(limbs.antenna_delay, limbs.antenna_delay)
    covariance += origin_std**2 + (TIMING * period) ** 2 + (1e-4 * period) ** 2 * np.eye(distance.size)
    return np.random.default_rng(0).standard_normal((_DRAWS, distance.size)) @ linalg.cholesky(covariance)


def _circle(limbs: Limbs, errors: Array) -> tuple[Array, Array]:
    """Fit (velocity, radius) together, and return them with their standard deviations."""
    (_, vertical, speed), weights = limbs.apex, limbs.trusted / limbs.std
    scale = np.array([speed, speed * vertical / 2, vertical])

    def misfit(values: Array) -> Array:
        velocity, radius, time = scale * values
        return weights * (circle_time(time, limbs.distance, velocity, limbs.offset, radius) - limbs.time)

    fit = optimize.least_squares(misfit, [1, 0.01, 1], bounds=([0.2, 0, 0.2], [2, 20, 2]))
    spread = np.sqrt(np.mean((linalg.pinv(fit.jac) @ (weights * errors).T) ** 2, axis=1))
    return (scale * fit.x)[:2], (scale * spread)[:2]


def estimates_of(limbs: Limbs, clean: xr.DataArray, origin_std: float) -> xr.Dataset:
    """Make the variables that `fit_hyperbola` returns, from an event in the processed section `clean`."""
    recorded, limbs = limbs, limbs.on_ground()
    (position, vertical, fitted), (period, dx, *_), offset = limbs.apex, limbs.field.setup, limbs.offset
    distance, arrival = limbs.distance, limbs.arrival
    residual, weights = limbs.time - arrival, limbs.trusted / limbs.std**2
    if (scatter := np.sqrt(np.average(residual**2, weights=weights)) / period) > _POOR:
        warn(
            f"The event strays {scatter:.2f} periods from the best hyperbola, so it may be several events or no point. "
            "Look at the plot, and narrow the fit with max_distance= or velocity=."
        )
    errors = _pick_errors(limbs, residual, origin_std)
    # The first row is the data. The others are nudged by a small share of each drawn error.
    small = 1e-3
    nudges = small * np.vstack([np.zeros(distance.size), errors])
    times, slopes = limbs.time + nudges, _slopes(limbs)
    top = np.argsort(np.where(limbs.trusted, np.abs(distance), np.inf))[: max(3, limbs.trusted.sum() // 10)]
    apex = np.hypot(vertical, offset / fitted)
    apex = apex + np.average((residual + nudges)[:, top], axis=1, weights=weights[top])[:, None]
    used = _tangent_traces(distance, limbs.trusted & (distance * slopes > 0) & (limbs.time > 1.001 * apex[0]), offset)

    tilted = slopes + np.gradient(nudges, axis=1) / np.gradient(distance)
    used &= (tilted * distance > 0).all(axis=0)
    tangents = np.asarray(tangent_velocity(distance[used], times[:, used], tilted[:, used], offset=offset))
    pairs = np.asarray(two_point_velocity(distance[used], times[:, used], apex, offset=offset))
    # A tangent's weight falls to zero at a limb's ends, so that no single pick tilts the mean slope.
    inward = np.minimum(np.arange(distance.size), np.arange(distance.size)[::-1]) + 1
    emphasis = (weights * np.abs(distance) * inward)[used] * _agreement(tangents[0])
    estimates = {
        "two_point": _mean(pairs, (weights * ((arrival**2 - arrival.min() ** 2) / arrival) ** 2)[used]),
        "least_squares": np.asarray(
            least_squares_velocity(distance, times, weights=weights / arrival**2, offset=offset)
        ),
        "tangent": _mean(tangents, emphasis),
    }
    scalars: dict[str, Any] = {}
    # The slope attribute has an error of its own, which the picks do not show.
    windows = max(used.sum() * dx / (fitted * period), 1)
    own = {"tangent": _mean((tangents[:1] - estimates["tangent"][0]) ** 2, emphasis)[0] / windows}
    estimates["apex"], own["apex"] = _at_apex(distance[used], tangents, emphasis, windows)
    for name, values in estimates.items():
        std = np.sqrt(np.mean((values[1:] - values[0]) ** 2) / small**2 + own.get(name, 0))
        label = f"{ESTIMATES[name]} velocity" if name in ESTIMATES else "Tangent velocity extrapolated to the apex"
        scalars |= with_std(f"{name}_velocity", label, "m/ns", values[0], std)
    (speed, radius), (speed_std, radius_std) = _circle(limbs, errors)
    scalars |= with_std("circle_velocity", "Velocity above a circle of free radius", "m/ns", speed, speed_std)
    scalars |= with_std("circle_radius", "Radius of the best circle", "m", radius, radius_std)

    each = np.full(distance.size, np.nan)
    each[used] = tangents[0]
    picks = {
        "pick_time": (recorded.time, "Picked two-way time", "ns"),
        "pick_time_std": (errors.std(axis=0), "Standard deviation of picked time", "ns"),
        "pick_slope": (slopes, "Slope at the pick", "ns/m"),
        "pick_velocity": (each, "Tangent velocity at the pick", "m/ns"),
    }
    margin = distance.size // 4 + 2
    shown = slice(max(limbs.traces.start - margin, 0), limbs.traces.stop + margin)
    result = xr.Dataset(scalars).assign(section=clean.drop_vars("dominant_frequency").drop_attrs(deep=False))
    for name, (values, long_name, units) in picks.items():
        column = np.full(clean.sizes["position"], np.nan)
        column[limbs.traces] = np.where(limbs.trusted, values, np.nan)
        result[name] = "position", column, {"long_name": long_name, "units": units}

    velocity, std = (float(result[f"least_squares_velocity{end}"]) for end in ("", "_std"))
    aperture = np.abs(recorded.distance[limbs.trusted]).max()
    focus = focus_table(
        position, vertical, velocity, velocity_std=std, semblance=min(limbs.event.semblance, 1), aperture=aperture
    )
    return result.isel(position=shown).assign(focus)


def _at_apex(distance: Array, tangents: Array, weights: Array, windows: float) -> tuple[Array, float]:
    """Extrapolate each row of velocities along a parabola, and return the variance that the first's scatter adds."""
    weights = weights * np.isfinite(tangents).all(axis=0)
    if np.count_nonzero(weights) < _FEWEST_TANGENTS:
        return np.full(len(tangents), np.nan), np.nan
    intercept, rise = straight_line(distance**2, tangents[0], weights)
    apex, miss = total(intercept, tangents), tangents[:1] - total(rise, tangents[0]) * distance**2
    leverage = (intercept @ intercept) * weights.sum() ** 2 / (weights @ weights)
    return apex, _mean((miss - apex[0]) ** 2, weights)[0] * leverage / windows


def _agreement(values: Array) -> Array:
    """Weigh down the values that lie far from the rest, as a slope does where another event crosses."""
    if not np.isfinite(values).any():
        return np.zeros(values.size)
    miss = np.abs(values / np.nanmedian(values) - 1)
    return np.nan_to_num(1 / (1 + (miss / (4 * np.nanmedian(miss) + 0.01)) ** 2))


def _mean(values: Array, weights: Array) -> Array:
    weights = weights * np.isfinite(values).all(axis=0)
    return np.nan_to_num(values) @ weights / weights.sum() if weights.any() else np.full(len(values), np.nan)


def with_std(name: str, long_name: str, units: str, value: float, std: float) -> Mapping[str, Any]:
    """Label a value and its standard deviation as variables of a Dataset."""
    spread = f"Standard deviation of {long_name[0].lower()}{long_name[1:]}"
    return {
        name: ((), value, {"long_name": long_name, "units": units}),
        f"{name}_std": ((), std, {"long_name": spread, "units": units}),
    }
