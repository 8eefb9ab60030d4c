"""Velocity from a gather: the whole job."""

from typing import Any

import numpy as np
import xarray as xr

from xgpr import blocks
from xgpr.errors import NoDiffractionsError
from xgpr.provenance import record
from xgpr.regrid import linear
from xgpr.section import LIGHT_SPEED, axis, describe
from xgpr.velocity.gather.direct import Wave, direct_waves, named
from xgpr.velocity.gather.event import Event
from xgpr.velocity.gather.geometry import MEETING, STEP_TOLERANCE, USER, as_spread, settled
from xgpr.velocity.gather.layers import Layers
from xgpr.velocity.gather.reflections import TIME, VELOCITY, Spectrum, reflections
from xgpr.velocity.gather.traces import Array, Traces

_SHAPE_STD = 0.02  # periods: how far a reflection's changing shape moves it over the spread
_SHORT = 0.05  # the error of a ground wave that fades too soon to be measured by its slope alone
_VAGUE = 0.1


@blocks.serial_algebra
def gather_analysis(
    gather: xr.DataArray,
    *,
    first_offset: float | None = None,
    offset_step: float | None = None,
    time_zero: float | None = None,
) -> xr.Dataset:
    """Find the ground's velocity from a CMP or WARR gather, without picking.

    The air wave, the ground wave and the reflections are found and fitted, and flat layers are fitted to those. The
    result serves as ``known_velocity=`` in `velocity_analysis`, and as the velocity of `pin_velocity`.

    Parameters
    ----------
    gather : DataArray
        Raw traces, from `open_gather` or over ``time`` and your own ``offset`` in m, which may be signed and uneven. A
        section over ``position`` is treated as `open_gather` treats a file.
    first_offset, offset_step : float, optional
        In m: the antennas' least separation, and its growth from trace to trace, in place of the gather's.
    time_zero : float, optional
        The value of ``time``, in ns, at which the pulse's centre left. By default the direct waves give it.

    Returns
    -------
    Dataset
        ``air_wave_velocity`` and ``ground_wave_velocity``, NaN if unseen. Along ``reflector``: ``reflector_time`` at
        zero offset, ``reflector_velocity`` (RMS), ``reflector_interval_velocity`` above it and ``reflector_depth``.
        Over ``time``: ``rms_velocity`` and ``interval_velocity``. Velocities and depths each have a ``_std``. The
        ``gather``, its ``spectrum`` and each ``reflector_curve`` come with them.
        The attribute ``geometry_notes`` says what was assumed, and
        ``quality`` is ``"good"`` or ``"weak"``, for the ``quality_reasons``.

    Raises
    ------
    InputError
        If this is a common-offset profile, or its offsets are ambiguous.
    NoDiffractionsError
        If it shows neither a ground wave nor a reflection.

    Examples
    --------
    >>> import xgpr
    >>> sounding = xgpr.synthetic.gather([0.12, 0.08], [2.5, 3.0]).gpr.gather_analysis()
    >>> sounding.reflector_interval_velocity.values.round(2), sounding.reflector_depth.values.round(1)
    (array([0.12, 0.08]), array([2.5, 5.5]))
    """
    given = first_offset, offset_step, time_zero
    is_settled = isinstance(gather, xr.DataArray) and "offset" in gather.dims and "first_offset_std" in gather.attrs
    if not is_settled or any(value is not None for value in given):
        gather = settled(gather, *given)
    section, period = as_spread(gather)
    traces = Traces.of(section, np.abs(section.position.values), period).binned()
    recorded = traces.part(slice(None))
    air, ground = named(direct_waves(traces))
    attrs = dict(section.attrs)
    if air and ground and ground.std > _SHORT and attrs.get("first_offset_source") != MEETING:
        doubts = attrs["time_zero_std"], attrs["first_offset_std"] * ground.slowness
        ground = ground.through_origin(float(np.hypot(*doubts)))
    spectrum = Spectrum(traces, recorded)
    events = reflections(traces, recorded, spectrum, air, ground)
    if not (events or ground):
        raise NoDiffractionsError(
            "The gather shows neither a ground wave nor a reflection, so it holds no velocity. Plot it, and check "
            "its offsets and time zero; in lossy ground, record it again at smaller offsets or with more stacks."
        )

    step_std = _step_std(air, attrs)
    times, speeds = (np.array([event.values[name] for event in events]) for name in (TIME, VELOCITY))
    errors = np.reshape([_errors(event, traces, attrs, step_std) for event in events], (-1, 4))
    own, shared = errors[:, 0], errors[:, 1:]
    surface = (1 / ground.slowness, float(np.hypot(ground.std, step_std))) if ground else None
    time = section.time.values[section.time.values >= 0].astype(float)
    layers = Layers.of(times, speeds, np.diag(own**2) + shared @ shared.T, surface, time[-1])
    own = np.hypot(own, layers.scatter)

    mean, mean_std = layers.average(times, 1)
    time_std = np.sqrt([event.covariance[TIME, TIME] + attrs["time_zero_std"] ** 2 for event in events])
    table = {
        **_with_std("reflector_time", times, time_std),
        **_with_std("reflector_velocity", speeds, speeds * np.hypot(own, np.linalg.norm(shared, axis=1))),
        **_with_std("reflector_interval_velocity", *layers.interval(times)),
        **_with_std("reflector_depth", mean * times / 2, np.hypot(mean_std * times, mean * time_std) / 2),
        "reflector_fit_std": speeds * own,
        "reflector_aperture": [traces.distance[event.used].max() for event in events],
        "reflector_match": [event.match[event.used].mean() for event in events],
    }
    waves = _with_std("air_wave_velocity", *_speed(air, 0.0))
    waves |= _with_std("ground_wave_velocity", *_speed(ground, step_std))
    profile = _with_std("rms_velocity", *layers.average(time, 2))
    profile |= _with_std("interval_velocity", *layers.interval(time))
    parts: dict[tuple[str, ...], dict[str, Any]] = {(): waves, ("reflector",): table, ("time",): profile}
    result = xr.Dataset(
        {name: (dims, np.array(v, float), describe(name)) for dims, part in parts.items() for name, v in part.items()},
        {"time": axis("time", time), "velocity": axis("velocity", spectrum.velocity)},
    )
    for name, wave in (("air_wave_velocity", air), ("ground_wave_velocity", ground)):
        result[name].attrs |= {"intercept": wave.intercept, "reach": wave.reach} if wave else {}
    result["gather"] = section.isel(time=slice(-time.size, None)).rename(position="offset").drop_attrs(deep=False)
    result = result.assign_coords(time=axis("time", time), offset=axis("offset", section.position.values))
    offset = np.abs(result.offset.values)
    curves = np.reshape([event.times(offset) for event in events], (-1, offset.size))
    curves[offset > result.reflector_aperture.values[:, None]] = np.nan
    result["reflector_curve"] = ("reflector", "offset"), curves, describe("reflector_curve")
    semblance = np.float32(linear(spectrum.semblance, spectrum.time, time, 1) * (time >= spectrum.time[0]))
    result["spectrum"] = ("velocity", "time"), semblance, {"long_name": "Semblance", "units": "1"}

    reasons = [*attrs.get("geometry_doubts", "").splitlines(), *_doubts(result, air, layers)]
    result.attrs = {"method": "gather", "quality": "weak" if reasons else "good", "quality_reasons": "\n".join(reasons)}
    return record(result, section, "gather_analysis", reflectors=len(events))


def is_sounding(data: object) -> bool:
    """Tell whether something is a result of `gather_analysis`."""
    return isinstance(data, xr.Dataset) and "ground_wave_velocity" in data and "reflector_velocity" in data


def _with_std(name: str, values: Any, std: Any) -> dict[str, Any]:
    return {name: values, f"{name}_std": std}


def _speed(wave: Wave | None, step_std: float) -> tuple[float, float]:
    return (1 / wave.slowness, float(np.hypot(wave.std, step_std)) / wave.slowness) if wave else (np.nan, np.nan)


def _step_std(air: Wave | None, attrs: dict[str, Any]) -> float:
    """Return the step's relative error: as much as the air wave misses the speed of light beyond its own error."""
    if air is None or attrs.get("offset_step_source") == "the air wave":
        return air.std if air else 0.0 if attrs.get("offset_step_source") == USER else 0.01
    return float(np.sqrt(max(np.log(air.slowness * LIGHT_SPEED) ** 2 - air.std**2, 0)))


def _errors(event: Event, traces: Traces, attrs: dict[str, Any], step_std: float) -> Array:
    """Return a velocity's own relative error, and then those from time zero, the first offset and the step."""
    speed, times = event.values[VELOCITY], event.times(traces.distance)
    response = event.response[VELOCITY] / speed
    shape = _SHAPE_STD * traces.period * (response @ (times - times[0])) / np.ptp(times[event.used])
    own = np.hypot(np.sqrt(event.covariance[VELOCITY, VELOCITY]) / speed, shape)
    # A longer first offset moves each trace outward, and with it the time zero that the air wave gives.
    slope = (event.times(traces.distance + 1e-4) - times) / 1e-4
    moved = slope - (attrs.get("time_zero_source") == "the air wave") / LIGHT_SPEED
    return np.r_[own, attrs["time_zero_std"] * response.sum(), attrs["first_offset_std"] * response @ moved, step_std]


def _doubts(result: xr.Dataset, air: Wave | None, layers: Layers) -> list[str]:
    reasons = []
    if air and not air.is_near(LIGHT_SPEED, STEP_TOLERANCE):
        reasons.append(
            f"The air wave travels at {1 / air.slowness:.3f} m/ns, and light at {LIGHT_SPEED:.3f}, so the offsets or "
            "the sample interval are wrong, and every velocity with them. Check offset_step."
        )
    if not result.sizes["reflector"]:
        reasons.append("No reflection stands out, and the ground wave samples only the top few decimetres.")
    if layers.scatter > 0.015:
        reasons.append(
            f"The reflections disagree with flat layers by {100 * layers.scatter:.0f} %, as over beds that dip. The "
            "errors allow for that; a CMP suffers less from dip than a WARR."
        )
    best = np.fmin.reduce(np.r_[result.reflector_velocity_std / result.reflector_velocity, np.nan])
    if (spread := np.fmin(best, float(result.ground_wave_velocity_std / result.ground_wave_velocity))) > _VAGUE:
        reasons.append(f"The velocity is uncertain by {100 * spread:.0f} %: no event reaches far enough out.")
    return reasons
