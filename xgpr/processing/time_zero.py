"""Time zero: when the peak of the pulse's envelope left the transmitter."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from xgpr import blocks
from xgpr.checks import check_velocity
from xgpr.errors import InputError, warn
from xgpr.processing.departure import RESOLVED, departure, ground_lag
from xgpr.processing.first_arrival import Arrival, first_arrival, shifted
from xgpr.provenance import history, record
from xgpr.pulse import with_period
from xgpr.section import TYPICAL_SPEED, antenna_offset, as_traces, by_labels, time_step

TimeZero = float | xr.DataArray | Literal["auto"]

_CUT_STD, _UNKNOWN_STD = 0.15, 2.0  # periods
_NO_DIRECT_WAVE = (
    "No direct wave was found at the top of the section, so its time axis is kept as it is. "
    "If time 0 is not when the pulse left, give time_zero in ns."
)


@dataclass(frozen=True)
class Clock:
    """When the pulse left, and how well that is known, in ns."""

    time_zero: float
    std: float = 0.0
    known: bool = True
    """False without a sure direct wave to time: time zero may then be right, or several periods wrong."""
    arrival: Arrival | None = None
    """The direct wave that was timed."""


def estimate_time_zero(section: xr.DataArray, *, surface_velocity: float | None = None) -> xr.DataArray:
    """Find the time at which the pulse left the transmitter, from the direct wave.

    Time zero refers to the peak of the pulse's envelope, as the times of diffractions do; a first break is most of a
    period earlier. The air and ground waves overlap, so their joint centre of energy is timed. Their travel time is
    taken off by timing, in the same way, the exact direct wave of a line source on a half-space. Where the wave of
    bare dipoles fits much better, and closely, that gives the time.

    Parameters
    ----------
    section : DataArray
        With its direct wave, and best without gain. At most 2048 traces, spread along the line, are read.
    surface_velocity : float, optional
        Of the ground between the antennas, in m/ns; 0.1 if not given. It matters only with an ``antenna_offset``.

    Returns
    -------
    DataArray
        The value of ``time`` in ns, one for each line; lazy if the section is on Dask.

    Warns
    -----
    GPRWarning
        If no strong, flat event opens the record. The result is then 0, which keeps the time axis as it is.
    """
    section, period = with_period(as_traces(section, lateral=False))
    time_zero = blocks.estimate(
        _time_zero,
        blocks.sample_traces(section),
        period.value,
        start=float(section.time[0]),
        dt=time_step(section),
        offset=antenna_offset(section),
        velocity=surface_speed(surface_velocity),
    )
    return time_zero.rename("time_zero").assign_attrs(long_name="Time zero", units="ns")


def correct_time_zero(
    section: xr.DataArray, time_zero: TimeZero = "auto", *, surface_velocity: float | None = None
) -> xr.DataArray:
    """Resample a section so that its time starts at 0, when the pulse left the transmitter.

    Parameters
    ----------
    section : DataArray
        Best dewowed first.
    time_zero : float, DataArray or "auto"
        The value of ``time`` in ns at which the pulse left: a number, or one for each line or trace. ``"auto"`` calls
        `estimate_time_zero`, but means 0 if the section has been corrected before or has the attribute
        ``time_zero_source="user"``.
    surface_velocity : float, optional
        In m/ns, for ``"auto"``.

    Returns
    -------
    DataArray
        On the times 0, dt, 2 dt... For a number they end where the record does. Otherwise the number of samples is
        kept, so that it is known without computing, and times that were not recorded hold zero.
    """
    section, _ = with_period(as_traces(section, lateral=False))
    dt, start, end = time_step(section), float(section.time[0]), float(section.time[-1])
    origin = resolve_time_zero(section, time_zero, surface_velocity)
    samples = section.sizes["time"]
    if isinstance(origin, float):
        samples = int((end - origin) / dt + 1e-3) + 1
    shift = (xr.DataArray(origin) - start) / dt
    result = blocks.apply(shifted, section, shift, axes={"time": dt * np.arange(samples)}, samples=samples)
    return record(result, section, "correct_time_zero", time_zero=origin)


def time_zero_std(period: float, offset: float, surface_velocity: float | None = None, bare: float = 0.0) -> float:
    """Return the standard deviation in ns of an automatic time zero, for real antennas.

    It is an error budget. The pulse changes shape between the antennas and the target (0.08 periods). Shielding and
    loss can leave either the air or the ground wave the stronger (0.3 of the time between them), though less so as far
    as the wave is known to be that of `bare` dipoles (0.1). An `offset` of zero is taken as unknown, since real
    antennas have one (0.15 periods more).
    """
    lag = min(ground_lag(offset, surface_speed(surface_velocity)), RESOLVED * period)
    guessed = 0.2 * lag if surface_velocity is None else 0.0
    return float(np.linalg.norm([0.08 * period, (0.3 - 0.2 * bare) * lag, guessed, 0.0 if offset else 0.15 * period]))


def read_clock(section: xr.DataArray, surface_velocity: float | None = None, earlier: Clock | None = None) -> Clock:
    """Compute the automatic time zero of one line, with its error. An `earlier` one spares reading it again."""
    section, lazy = with_period(section)
    period, offset = float(lazy.value), antenna_offset(section)
    if _is_corrected(section):
        return Clock(0.0, time_zero_std(period, offset, surface_velocity))
    start, dt, arrival = float(section.time[0]), time_step(section), earlier and earlier.arrival
    arrival = arrival or first_arrival(np.asarray(blocks.sample_traces(section), np.float32), period, dt, start)
    if arrival is None:
        warn(_NO_DIRECT_WAVE)
        return Clock(0.0, _UNKNOWN_STD * period, known=False)
    left, bare = departure(arrival, period, dt, offset, surface_speed(surface_velocity))
    time_zero, std = start + left, time_zero_std(period, offset, surface_velocity, bare)
    # Instruments start their records within the pulse. Anyone else may have cut more.
    if arrival.cut and arrival.faint and "file_format" not in section.attrs:
        warn("The record starts within a flat event, which may be only the direct wave's tail. Give time_zero in ns.")
        return Clock(time_zero, _UNKNOWN_STD * period, known=False)
    return Clock(time_zero, float(np.hypot(std, _CUT_STD * period * arrival.cut)), arrival=arrival)


def resolve_time_zero(
    section: xr.DataArray, time_zero: TimeZero, surface_velocity: float | None
) -> float | xr.DataArray:
    """Turn the `time_zero` argument of a step into a checked number, or an array that may be lazy."""
    if isinstance(time_zero, str) and time_zero == "auto":
        return 0.0 if _is_corrected(section) else estimate_time_zero(section, surface_velocity=surface_velocity)

    start, end = float(section.time[0]), float(section.time[-1])
    try:
        origin = time_zero if isinstance(time_zero, xr.DataArray) else xr.DataArray(float(time_zero))
    except (TypeError, ValueError):
        raise InputError(f"time_zero must be 'auto' or a time in ns, not {time_zero!r}.") from None
    origin = by_labels(origin, section, "time_zero")
    if any(dim == "time" or section.sizes.get(dim) != size for dim, size in origin.sizes.items()):
        raise InputError(f"time_zero has the sizes {dict(origin.sizes)}. Give one value for each line or trace.")
    if (
        origin.chunks is None
        and not ((origin > min(start, 0) - (end - start)) & (origin < end - time_step(section))).all()
    ):
        raise InputError(
            f"time_zero lies outside the record, which runs from {start:.4g} to {end:.4g} ns. Give it in ns, or 'auto'."
        )
    return origin if isinstance(time_zero, xr.DataArray) else float(origin)


def surface_speed(surface_velocity: float | None) -> float:
    """Return the checked surface velocity, or a typical one."""
    if surface_velocity is None:
        return TYPICAL_SPEED
    velocity = check_velocity(surface_velocity, "surface_velocity")
    if velocity.size > 1:
        raise InputError(f"surface_velocity must be one number in m/ns, not {velocity.size}.")
    return velocity.item()


def _is_corrected(section: xr.DataArray) -> bool:
    corrected = any(step.get("step") == "correct_time_zero" for step in history(section))
    return corrected or section.attrs.get("time_zero_source") == "user"


def _time_zero(
    traces: NDArray[np.float32], period: float, *, start: float, dt: float, offset: float, velocity: float
) -> float:
    arrival = first_arrival(traces, period, dt, start)
    if arrival is None:
        warn(_NO_DIRECT_WAVE)
        return 0.0
    return start + departure(arrival, period, dt, offset, velocity)[0]
