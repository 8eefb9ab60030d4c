"""Removal of the air and ground waves that travel straight from transmitter to receiver."""

from functools import partial
from typing import Literal

import numpy as np
import xarray as xr
from numpy.typing import NDArray
from scipy import ndimage

from xgpr import blocks
from xgpr.checks import check_choice, check_number
from xgpr.processing.background import AVERAGES, less_running_average, window_traces
from xgpr.processing.time_zero import TimeZero, resolve_time_zero, surface_speed
from xgpr.provenance import record
from xgpr.pulse import with_period
from xgpr.section import antenna_offset, as_traces, time_step

# In periods after the ground wave's centre: the end of the pulse, and of the tail that filters and antennas give it.
_PULSE, _TAIL = 0.6, 2.5


def remove_direct_wave(
    section: xr.DataArray,
    *,
    method: Literal["median", "mean", "mute"] = "median",
    until: float | None = None,
    width: float | None = None,
    time_zero: TimeZero = "auto",
    surface_velocity: float | None = None,
) -> xr.DataArray:
    """Remove the direct air and ground waves from the top of a section.

    The running average trace is subtracted in full to the end of the ground wave. For two periods more it is
    subtracted only as far as it stands above the differences between traces, so that a row of shallow targets, whose
    average is no direct wave, survives.

    Parameters
    ----------
    section : DataArray
        Dewowed. NaN counts as zero.
    method : {"median", "mean", "mute"}
        Subtract the median or the mean trace, or set the top to zero, shallow targets and all.
    until : float, optional
        The value of ``time`` in ns down to which removal is complete; it fades out over half a period below. The
        default is 0.6 periods after the ground wave's centre, followed by the tail described above.
    width : float, optional
        Of the running average, in m, as in `remove_background`.
    time_zero, surface_velocity
        As in `correct_time_zero`. They place the ground wave if `until` is not given.

    Returns
    -------
    DataArray
        The section, unchanged below the direct wave.
    """
    section, period = with_period(as_traces(section, lateral=False))
    check_choice(method, "method", [*AVERAGES, "mute"])
    if until is None:
        origin = xr.DataArray(resolve_time_zero(section, time_zero, surface_velocity))
        origin = origin.mean("position") if "position" in origin.dims else origin
        end = origin + antenna_offset(section) / surface_speed(surface_velocity) + _PULSE * period.value
    else:
        end = xr.DataArray(check_number(until, "until", "ns", zero=True))
    traces = 0 if method == "mute" else window_traces(section, width)
    result = blocks.apply(
        _remove,
        section,
        period.value,
        end - float(section.time[0]),
        halo=traces,
        located=True,
        dt=time_step(section),
        method=method,
        tail=_TAIL - _PULSE if until is None else 0.0,
        traces=traces,
    )
    return record(result, section, "remove_direct_wave", method=method, until=end.rename("until"), traces=traces)


def _remove(
    data: NDArray[np.float32],
    period: float,
    end: float,
    *,
    dt: float,
    method: str,
    tail: float,
    traces: int,
    block: blocks.Block,
) -> NDArray[np.float32]:
    data = blocks.without_gaps(data)
    after = (dt * np.arange(len(data)) - end) / period
    pulse = _fade(after / 0.5)
    if method == "mute":
        return data * (1 - pulse[:, None])
    reach = _fade(after - tail) if tail else pulse
    rows = max(np.count_nonzero(reach), 2)
    average = partial(_direct_wave, method=method, pulse=pulse[:rows], reach=reach[:rows], smoothing=0.25 * period / dt)
    top = less_running_average(data[:rows], average, traces, block)
    # Coupling changes the direct wave's strength from trace to trace. It is read before any echo can have come.
    wave, early = data[:rows, block.core] - top, _fade(2 * (after[:rows] + _PULSE) + 1)[:, None]
    excess = (early * wave * top).sum(axis=0, dtype=float) / ((early * wave**2).sum(axis=0, dtype=float) + 1e-300)
    top -= np.clip(excess, -0.5, 0.5).astype(np.float32) * wave
    return np.vstack([top, data[rows:, block.core]])


def _fade(place: NDArray[np.floating]) -> NDArray[np.float32]:
    """Fall smoothly from one at 0 to zero at 1."""
    return (0.5 + 0.5 * np.cos(np.pi * np.clip(place, 0, 1))).astype(np.float32)


def _direct_wave(
    top: NDArray[np.float32], *, method: str, pulse: NDArray[np.float32], reach: NDArray[np.float32], smoothing: float
) -> NDArray[np.float32]:
    common = AVERAGES[method](top)
    spread = 1.48 * blocks.quantile(np.abs(top - common[:, None]))
    shared, own = ndimage.gaussian_filter1d(np.array([common, spread], float) ** 2, smoothing)
    return common * (pulse + (reach - pulse) * shared / (shared + own + 1e-300)).astype(np.float32)
