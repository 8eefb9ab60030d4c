"""A gather's offsets and time zero, from what its header claims and what its direct waves show.

The air wave travels at the speed of light, which checks the step and gives time zero. It meets the ground wave at zero
offset, which gives the first offset.
"""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray
from scipy import ndimage

from xgpr.checks import check_number, check_units
from xgpr.errors import InputError, warn
from xgpr.provenance import record
from xgpr.pulse import with_period
from xgpr.section import LIGHT_SPEED, as_traces, axis, extra_dims
from xgpr.velocity.gather.direct import Wave, direct_waves, named, onsets
from xgpr.velocity.gather.traces import FEWEST_TRACES, Array, Traces

USER, MEETING = "user", "where the air and ground waves meet"
STEP_TOLERANCE = 0.06
"""How far from the speed of light an air wave may be, relative, and still bear the step out."""

_FOOT = 0.3048  # m
_STEP_STD = 0.01  # of a step that was measured with a tape
_SHAPE_STD = 0.04  # periods: between the air wave's centre and a reflection's
_UNTIMED_STD = 0.3  # periods, of a time axis that no direct wave bears out
_UNCHECKED_STD = 0.05  # wavelengths in air, of a first offset that no ground wave bears out
_VAGUE = 0.3  # wavelengths in air: a meeting of the waves that is known no better says nothing
_AGREES = 2.0  # standard deviations


@dataclass(frozen=True, eq=False)
class Side:
    """The traces to one side of the transmitter, from the nearest outward."""

    index: NDArray[np.intp]
    away: Array
    """From the nearest, in the unit of the positions."""
    waves: list[Wave]


@dataclass
class _Account:
    """What was assumed, and which of it deserves a warning."""

    notes: list[str] = field(default_factory=list)
    doubts: list[str] = field(default_factory=list)


def as_spread(data: xr.DataArray) -> tuple[xr.DataArray, float]:
    """Load a gather as a section, whose positions are what it claims of its offsets. Also returns the period in ns."""
    if isinstance(data, xr.DataArray) and "offset" in data.dims:
        if "offset" in data.coords:
            check_units(data.offset, "m", "The 'offset' coordinate")
        data = data.drop_vars("position", errors="ignore").rename(offset="position")
    section = as_traces(data, lateral=False)
    for dim in extra_dims(section):
        if section.sizes[dim] > 1:
            raise InputError(f"A gather has no '{dim}' dimension. Select one: .isel({dim}=0), or channel= on opening.")
        section = section.isel({dim: 0}, drop=True)
    if section.sizes["position"] < FEWEST_TRACES:
        raise InputError(f"A gather needs {FEWEST_TRACES} traces or more, not {section.sizes['position']}.")
    position = section.position.values
    if position.dtype.kind not in "iuf" or not np.isfinite(position).all():
        raise InputError("The offsets of a gather must be finite numbers in m. Replace them with assign_coords.")
    section, period = with_period(section.compute())
    if (np.fmax.reduce(section.values) > np.fmin.reduce(section.values)).sum() < FEWEST_TRACES:
        raise InputError("Nearly every trace of the gather is constant or NaN. Check the file and the channel.")
    return section, float(period.value)


def sides(section: xr.DataArray, position: Array, period: float) -> list[Side]:
    """Find the trace that the pulse reaches first, and the direct waves to each side of it. A profile has no side."""
    order = np.argsort(position, kind="stable")
    traces = Traces.of(section, position, period)
    onset = onsets(traces)
    heard = np.flatnonzero(np.isfinite(onset))
    if heard.size < 3:
        return [Side(order, position[order] - position[order[0]], direct_waves(traces.binned()))]
    steady = ndimage.median_filter(onset[heard], 3, mode="nearest")
    if np.ptp(np.quantile(steady, [0.05, 0.95])) < period / 3 and heard.size > onset.size / 2:
        return []
    earliest = heard[steady == steady.min()]
    apex = traces.distance[earliest[earliest.size // 2]]
    before, after = (steady[ends] > steady.min() + period / 2 for ends in (heard < earliest[0], heard > earliest[-1]))
    if before.sum() > 1 and after.sum() > 1:
        parts = [order[position[order] < apex][::-1], order[position[order] >= apex]]
    else:
        parts = [order[::-1] if apex > np.median(traces.distance) else order]
    found = []
    for index in (part for part in parts if part.size >= FEWEST_TRACES):
        away = np.abs(position[index] - position[index[0]])
        found.append(Side(index, away, direct_waves(Traces.of(section.isel(position=index), away, period).binned())))
    return found


def settled(
    data: xr.DataArray, first_offset: float | None, offset_step: float | None, time_zero: float | None
) -> xr.DataArray:
    """Return a gather over (time, offset), with time 0 when the pulse left. Arguments that are given are not tested."""
    if first_offset is not None:
        first_offset = check_number(first_offset, "first_offset", "m", zero=True, most=1e4)
    if offset_step is not None:
        offset_step = check_number(offset_step, "offset_step", "m", most=1e4)
    section, period = as_spread(data)
    attrs, account = dict(section.attrs), _Account()
    if time_zero is not None:
        time_zero = _checked_time(time_zero, section)
    elif attrs.get("time_zero_source") == USER:
        time_zero = 0.0
    position = section.position.values.astype(float)
    spaced = "position" in section.coords and np.ptp(position) > 0
    position = position if spaced else np.arange(position.size, dtype=float)
    step = float(np.median(np.diff(np.unique(position))))

    if "offset" in data.dims and spaced:  # stated by the user, or settled before
        found = _stated_sides(section, position, period)
        if offset_step is None and attrs.get("offset_step_source", USER) == USER:
            offset_step = step
        if first_offset is None and attrs.get("first_offset_source", USER) == USER:
            first_offset = float(np.abs(position).min()) * (offset_step or step) / step
    elif not (found := sides(section, position, period)):
        raise InputError(
            "The first arrival is at the same time in every trace, so this is a common-offset profile and no gather. "
            "Analyse it with open_section and velocity_analysis (xgpr analyze)."
        )
    if dropped := position.size - sum(side.index.size for side in found):
        account.doubts.append(f"The {dropped} traces beyond the transmitter are too few to place, and were left out.")

    waves = max((side.waves for side in found), key=len)
    if offset_step is None:
        scale, attrs["offset_step_source"] = _scale(waves, step, spaced, account)
    else:
        scale, attrs["offset_step_source"] = offset_step / step, USER
    pairs = [named([_scaled(wave, scale) for wave in side.waves]) for side in found]
    gap = scale * abs(position[found[0].index[0]] - position[found[-1].index[0]])
    if first_offset is not None:
        firsts, first_std, attrs["first_offset_source"] = [first_offset] * 2, 0.0, USER
    elif len(found) == 2:
        firsts, first_std, attrs["first_offset_source"] = _between(pairs, gap, period, account)
    else:
        nearest = abs(position[found[0].index[0]])
        nearest *= scale * (spaced and nearest == np.abs(position).min())
        first, first_std, attrs["first_offset_source"] = _first(*pairs[0], nearest, attrs, period, account)
        firsts = [first]

    if time_zero is None:
        time_zero, time_std, attrs["time_zero_source"] = _time_zero(pairs, firsts, period, account)
    else:
        time_std, attrs["time_zero_source"] = 0.0, USER
    signs = [-1, 1][-len(found) :]
    offset = np.concatenate([k * (x + scale * side.away) for k, x, side in zip(signs, firsts, found, strict=False)])
    if "offset" in data.dims:
        offset = np.where(position[found[0].index] < 0, -offset, offset) if len(found) == 1 else offset
    order = np.argsort(offset, kind="stable")
    gather = section.isel(position=np.concatenate([side.index for side in found])[order])
    gather = gather.drop_vars("position", errors="ignore").rename(position="offset")
    time = axis("time", section.time.values - time_zero)
    gather = gather.assign_coords(offset=axis("offset", offset[order]), time=time)

    for name in ("antenna_offset", "antenna_offset_source", "trace_spacing_source", "file_traces"):
        attrs.pop(name, None)
    used = {"first_offset": float(min(firsts)), "offset_step": scale * step, "time_zero": time_zero}
    attrs |= used | {"time_zero": time_zero + attrs.get("time_zero", 0.0) * ("offset" in data.dims)}
    attrs |= {"first_offset_std": first_std, "time_zero_std": time_std}
    attrs |= {"geometry_notes": "\n".join(account.notes), "geometry_doubts": "\n".join(account.doubts)}
    for doubt in account.doubts:
        warn(doubt)
    gather.attrs = attrs
    return record(gather, gather, "gather_geometry", **used)


def _stated_sides(section: xr.DataArray, offset: Array, period: float) -> list[Side]:
    """Take signed offsets at their word: both sides are then one."""
    index = np.argsort(np.abs(offset), kind="stable")
    away = np.abs(offset) - np.abs(offset).min()
    return [Side(index, away[index], direct_waves(Traces.of(section, away, period).binned()))]


def _checked_time(time_zero: Any, section: xr.DataArray) -> float:
    start, end = section.time.values[[0, -1]]
    if not isinstance(time_zero, int | float | np.number) or not min(start, 0) - (end - start) < time_zero < end:
        raise InputError(
            f"time_zero must be a time in ns near the record's {start:.4g} to {end:.4g}, not {time_zero!r}."
        )
    return float(time_zero)


def _scaled(wave: Wave, scale: float) -> Wave:
    return replace(wave, slowness=wave.slowness / scale, middle=wave.middle * scale, reach=wave.reach * scale)


def _scale(waves: list[Wave], step: float, spaced: bool, account: _Account) -> tuple[float, str]:
    """Return the offset in m for each unit of position, and where that comes from."""
    ask = "Give the growth of the offset from trace to trace as offset_step= in m (--offset-step)"
    if not spaced:
        if len(waves) < 2:
            raise InputError(f"The file has no positions, and no pair of direct waves to measure them by. {ask}.")
        scale = LIGHT_SPEED * waves[0].slowness
        account.doubts.append(
            f"The file has no positions. The step of {scale:.3g} m makes the air wave as fast as light. {ask}."
        )
        return scale, "the air wave"
    if waves and waves[0].is_near(LIGHT_SPEED, STEP_TOLERANCE):
        account.notes.append(f"The positions' step of {step:.4g} m is the offset's: the air wave bears it out.")
        return 1.0, "the positions, borne out by the air wave"
    speed = 1 / waves[0].slowness if waves else np.nan
    if len(waves) == 2 and waves[0].is_near(LIGHT_SPEED / 2, STEP_TOLERANCE):
        account.notes.append(
            f"The positions are half the offset, as when both antennas move: the air wave shows a step of "
            f"{2 * step:.4g} m."
        )
        return 2.0, "twice the positions, as the air wave shows"
    if len(waves) == 2 or (waves and (named(waves)[0] or waves[0].is_near(LIGHT_SPEED / 2, STEP_TOLERANCE))):
        feet = " The positions may be in feet." * waves[0].is_near(LIGHT_SPEED / _FOOT, STEP_TOLERANCE)
        raise InputError(
            f"With the file's step of {step:.4g} m the first arrival travels at {speed:.3f} m/ns, and light at "
            f"{LIGHT_SPEED:.3f}.{feet} {ask}: {step * LIGHT_SPEED / speed:.3g} if it is the air wave, or {step:.4g} "
            "if the file is right."
        )
    account.doubts.append(
        f"No air wave shows, so the positions' step of {step:.4g} m is taken for the offset's, unchecked. If both "
        f"antennas moved that far, every velocity is half of what it should be. {ask}."
    )
    return 1.0, "the positions, unchecked"


def _meeting(air: Wave | None, ground: Wave | None) -> tuple[float, float] | None:
    """Return how far before the nearest trace the direct waves meet, and its standard deviation, in m."""
    if air is None or ground is None:
        return None
    closing = ground.slowness - air.slowness
    first = (ground.intercept - air.intercept) / closing
    tilts = (wave.std * wave.slowness * (first + wave.middle) for wave in (air, ground))
    return first, float(np.linalg.norm([air.time_std, ground.time_std, *tilts]) / closing)


def _first(
    air: Wave | None, ground: Wave | None, nearest: float, attrs: dict[str, Any], period: float, account: _Account
) -> tuple[float, float, str]:
    """Choose the first offset. What the file says is exact if it is meant, so the waves only choose among that."""
    separation = float(attrs.get("antenna_offset", 0.0))
    claims = {"the nearest trace's position": nearest, "the antenna separation in the header": separation}
    claims = {source: value for source, value in claims.items() if value > 0}
    if len(claims) == 2:
        claims["the nearest position plus the antenna separation"] = nearest + separation
    ask = "Give first_offset= in m (--first-offset)."
    if (measured := _meeting(air, ground)) and measured[1] < _VAGUE * LIGHT_SPEED * period:
        first, std = measured
        met = f"The air and ground waves put the first offset at {first:.2f} ± {std:.2f} m"
        for source, value in sorted(claims.items(), key=lambda claim: max(abs(claim[1] - first), std)):
            if abs(value - first) < _AGREES * std:
                account.notes.append(f"{met}, so {source}, {value:.4g} m, is taken for it.")
                return value, abs(value - first), source
        said = ", ".join(f"{source} ({value:.4g} m)" for source, value in claims.items())
        account.notes.append(f"{met}, which is used" + (f" in place of {said}." if claims else "."))
        return max(first, 0.0), std, MEETING
    if not claims:
        raise InputError(f"Neither the file nor a pair of direct waves says how far apart the antennas started. {ask}")
    source, value = next(iter(claims.items()))
    unchecked = f"Without two clear direct waves, {source}, {value:.4g} m, is taken for the first offset, unchecked."
    if nearest > max(4 * separation, 3 * LIGHT_SPEED * period):
        raise InputError(f"The positions start at {nearest:.4g} m, which no ground wave shows to be an offset. {ask}")
    differ = len(claims) > 1 and abs(nearest - separation) > 1e-3
    (account.doubts if differ else account.notes).append(f"{unchecked} {ask}" if differ else unchecked)
    return value, _UNCHECKED_STD * LIGHT_SPEED * period, f"{source}, unchecked"


def _between(
    pairs: list[tuple[Wave | None, Wave | None]], gap: float, period: float, account: _Account
) -> tuple[list[float], float, str]:
    """Place the transmitter between two sides whose nearest traces are `gap` apart, by the positions."""
    kind = next((kind for kind in (1, 0) if pairs[0][kind] and pairs[1][kind]), None)
    both = [wave for pair in pairs if kind is not None and (wave := pair[kind])]
    if not both:
        raise InputError("The gather has two sides, and no direct wave to place them by. Give first_offset= in m.")
    # The same wave has the same shape on both sides, so the difference of the first offsets is precise.
    slowness = (both[0].slowness + both[1].slowness) / 2
    left, right = (wave.at(wave.middle) / slowness - wave.middle for wave in both)
    source, std = "the positions, from where the two sides meet", 0.02 * period / slowness
    if meetings := [meeting for pair in pairs if (meeting := _meeting(*pair))]:
        first, doubt = np.mean(meetings, axis=0)
        std = np.hypot(std, first - gap / 2)
        if abs(first - gap / 2) > _AGREES * doubt / np.sqrt(
            len(meetings)
        ):  # the positions do not count the traces that were skipped
            gap, std, source = 2 * max(first, 0), doubt, MEETING
    firsts = [float(np.clip((gap + sign * (left - right)) / 2, 0, gap)) for sign in (1, -1)]
    account.notes.append(f"The gather has two sides, which start {firsts[0]:.2f} and {firsts[1]:.2f} m out: {source}.")
    return firsts, float(std), source


def _time_zero(
    pairs: list[tuple[Wave | None, Wave | None]], firsts: list[float], period: float, account: _Account
) -> tuple[float, float, str]:
    for kind, name in enumerate(("the air wave", "the ground wave")):
        waves = [(wave, first) for pair, first in zip(pairs, firsts, strict=False) if (wave := pair[kind])]
        # The air wave is faint, so its own slope is a poor guide back to zero offset.
        waves = [(wave.toward(LIGHT_SPEED, _STEP_STD) if kind == 0 else wave, first) for wave, first in waves]
        if waves:
            time = float(np.mean([wave.at(-first) for wave, first in waves]))
            wave, first = waves[0]
            tilt = wave.slowness * wave.std * (first + wave.middle)
            account.notes.append(f"Time zero is when {name} left: {time:.2f} ns on the file's axis.")
            return time, float(np.linalg.norm([wave.time_std, tilt, _SHAPE_STD * period])), name
    account.doubts.append(
        "No direct wave shows, so the time axis is kept as it is. If time 0 is not when the pulse's centre left, give "
        "time_zero= in ns (--time-zero)."
    )
    return 0.0, _UNTIMED_STD * period, "the file, unchecked"
