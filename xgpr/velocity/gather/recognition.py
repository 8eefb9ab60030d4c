"""Telling a gather from a common-offset profile."""

import numpy as np
import xarray as xr

from xgpr.errors import GatherError, InputError
from xgpr.section import LIGHT_SPEED
from xgpr.velocity.gather.geometry import STEP_TOLERANCE, Side, sides
from xgpr.velocity.gather.reflections import Spectrum, reflections
from xgpr.velocity.gather.traces import FEWEST_TRACES, Traces

CURE = "Open it with xgpr.open_gather and call gather_analysis(), or run 'xgpr gather'."

_GLANCE, _LOOK = 16, 256  # traces
_LONGEST = 4.0  # times the way that light goes in the record
_LOUD = 20.0  # times a trace's median amplitude, for its onset to be no noise
_FADING = 2.0  # from the near traces to the far ones, at least
_FARTHEST_START = 0.5  # of the spread: where the direct waves meet, before the nearest trace


def refuse_gather(section: xr.DataArray, period: float) -> None:
    """Raise `GatherError` if one line is a gather. Of an ordinary profile this reads 16 traces at most."""
    if (_is_labelled(section) or _first_arrival_moves(section, period)) and _has_waves_of_gather(section, period):
        raise GatherError(
            "This is a CMP or WARR gather, not a common-offset profile: its first arrival is the air wave, which comes "
            f"later as the antennas part. {CURE}"
        )


def _first_arrival_moves(section: xr.DataArray, period: float) -> bool:
    """Tell whether the traces start at different times, and fade as they start later, unlike a profile's."""
    time, position = section.time.values, section.position.values
    if position.size < FEWEST_TRACES or np.ptp(position) > _LONGEST * LIGHT_SPEED * np.ptp(time):
        return False
    values = np.nan_to_num(_spread(section, _GLANCE).values.astype(float))
    size = np.abs(values - np.median(values, axis=0))
    peak = size.max(axis=0)
    onset = time[(size > 0.3 * peak).argmax(axis=0)]
    loud = peak > _LOUD * np.median(size, axis=0)
    heard = onset[loud] if loud.sum() > 2 else onset
    if np.mean(np.abs(heard - np.median(heard)) < period / 4) > 0.7:
        return False
    return bool(peak[onset <= np.median(heard)].max() > _FADING * np.median(peak))


def _has_waves_of_gather(section: xr.DataArray, period: float) -> bool:
    section = _spread(section, _LOOK)
    try:
        found = sides(section, section.position.values.astype(float), period)
    except InputError:
        return False
    return any(_is_side_of_gather(section, side, period) for side in found if side.waves)


def _is_side_of_gather(section: xr.DataArray, side: Side, period: float) -> bool:
    """Ask for an air wave, and beside it for the header's word, a ground wave, or a reflection about zero offset."""
    air = side.waves[0]
    scale = next((scale for scale in (1, 2) if air.is_near(LIGHT_SPEED / scale, STEP_TOLERANCE)), None)
    if _is_labelled(section) or scale is None:
        return _is_labelled(section)
    for ground in side.waves[1:]:
        return (ground.intercept - air.intercept) / (ground.slowness - air.slowness) < _FARTHEST_START * side.away[-1]
    if scale == 2:  # as the echo of a wall that the line runs toward
        return False
    first = float(section.attrs.get("antenna_offset", 0.0))
    timed = section.isel(position=side.index).assign_coords(time=section.time - air.at(-first))
    traces = Traces.of(timed, first + side.away, period).binned()
    recorded = traces.part(slice(None))
    return len(reflections(traces, recorded, Spectrum(traces, recorded), None, None)) > 1


def _is_labelled(section: xr.DataArray) -> bool:
    return any(word in str(section.attrs.get("survey_mode")).upper() for word in ("CMP", "WARR"))


def _spread(section: xr.DataArray, most: int) -> xr.DataArray:
    traces = section.sizes["position"]
    return section.isel(position=np.linspace(0, traces - 1, min(most, traces)).round().astype(int)).compute()
