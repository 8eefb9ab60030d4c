"""How far a result can be trusted, and why not further."""

from collections.abc import Iterable, Iterator

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from xgpr import tables
from xgpr.provenance import history
from xgpr.velocity.detection.selection import is_too_steep_for_air
from xgpr.velocity.events import table
from xgpr.velocity.events.curves import POINT_SIZE, SHARED_ERRORS

_FEW = 2  # foci
_SCATTER, _OUTLIERS = 0.1, 0.4  # the foci's median miss of the field, and the share that is set aside
_MATTERS = 0.03  # of the velocity, for one shared error
_VAGUE = 0.1
_GROUND = (0.03, 0.25)  # m/ns: from water to dry snow
_SLOWEST_ICE, _FASTEST_SOIL = 0.15, 0.19
_GAP_SLOPE = 1.4  # times what echoes through the air can seem to have
_WIDE = np.sin(np.radians(45))  # limbs in ice are flat too, but reach wider angles than a gap lets through
_COLUMNS = 256  # of a long line that are looked at

NO_EVIDENCE = "No diffraction stands out, so nothing bears the velocity out."
_PINNED = "The velocity rests on what was pinned alone, and no diffraction bears it out."
_NO_TIME_ZERO = "There is no whole direct wave to take time zero from. Give time_zero in ns, or analyse the raw line."


def graded(result: xr.Dataset, foci: xr.Dataset | None = None, further: Iterable[str] = ()) -> xr.Dataset:
    """Give one line's result its ``quality`` and ``quality_reasons``, from its own foci or from others."""
    reasons = [*_doubts(result, result if foci is None else foci), *further]
    if _PINNED in reasons and result.pin_velocity.notnull().all():  # a pinned depth is timed on the line itself
        return assumed(result, _PINNED)
    return result.assign_attrs(quality="weak" if reasons else "good", quality_reasons="\n".join(reasons))


def assumed(result: xr.Dataset, reason: str) -> xr.Dataset:
    """Mark a result whose velocity comes from elsewhere."""
    reasons = [reason] + [_NO_TIME_ZERO] * (not result.attrs.get("time_zero_known", 1))
    return result.assign_attrs(quality="assumed", quality_reasons="\n".join(reasons))


def above_foci(result: xr.Dataset, foci: xr.Dataset) -> xr.Dataset:
    """Load a sample of the RMS velocity and its error, down to the deepest focus if there is one."""
    fields = result[[name for name in ("rms_velocity", "rms_velocity_std") if name in result]].reset_coords(drop=True)
    fields = fields.isel(position=slice(None, None, -(-result.sizes["position"] // _COLUMNS)))
    if "focus_time" in foci and foci.focus_time.count():
        fields = fields.isel(time=fields.time.values <= max(float(foci.focus_time.max()), np.sort(fields.time)[1]))
    return fields.compute()


def is_used(foci: xr.Dataset) -> NDArray[np.bool_]:
    """Tell the foci that the model follows from those that its fit set aside."""
    return tables.column_or(foci, "focus_weight", 1.0) > 0.5


def _doubts(result: xr.Dataset, foci: xr.Dataset) -> Iterator[str]:
    if result.attrs.get("antenna_height_source") == "guessed":
        yield (
            f"The line looks air-launched, and was analysed for antennas {float(result.antenna_height.median()):.2f} m "
            "above the ground. Confirm that with antenna_height='auto', or give antenna_height=0."
        )
    if not result.attrs.get("time_zero_known", 1):
        yield _NO_TIME_ZERO
    if any(step.get("step") == "separate" and step.get("method") == "destruction" for step in history(result)):
        yield "The velocity rests on the residual of plane-wave destruction, which has no apexes. Try 'plane_wave'."
    foci = tables.rows_of(foci, "focus").dropna("focus", subset=["focus_position", "focus_time", "focus_velocity"])
    count = foci.sizes["focus"]
    lit = above_foci(result, foci)
    speed = float(lit.rms_velocity.median())
    if not _GROUND[0] < speed < _GROUND[1]:
        yield f"No ground has a velocity of {speed:.3f} m/ns. Check the trace spacing and the sample interval."
    elif speed > _FASTEST_SOIL:
        yield f"Only snow is as fast as {speed:.3f} m/ns. On other ground, check the trace spacing and antenna_height."
    is_dug = "pin_velocity" in result and bool(result.pin_velocity.isnull().any())
    if is_dug and count and "focus_depth_std" in foci:
        # A known depth holds the other depths, though the velocity stays as doubtful as time zero.
        if (spread := float((foci.focus_depth_std / foci.focus_depth).median())) > _VAGUE:
            yield f"Depths are uncertain by {100 * spread:.0f} %. Pin further ones to narrow that."
    elif "rms_velocity_std" in lit and (spread := float(lit.rms_velocity_std.median()) / speed) > _VAGUE:
        yield f"The velocity is uncertain by {100 * spread:.0f} %. Pin a known depth to narrow it."
    if not count:
        yield _PINNED if result.sizes.get("pin") else NO_EVIDENCE
        return

    kept = is_used(foci)
    if kept.sum() <= _FEW:
        few = ("No focus is", "Only one focus is", "Only two foci are")[kept.sum()]
        yield f"{few} used, so a large target or a pipe crossed at an angle would pass for fast ground."
    field = lit.rms_velocity.sel(position=foci.focus_position, time=foci.focus_time, method="nearest").values
    miss = float(np.nanmedian(np.abs(np.log(foci.focus_velocity.values / field))))
    if count > 1 and (miss > _SCATTER or 1 - kept.mean() > _OUTLIERS):
        low, high = np.quantile(foci.focus_velocity, [0.1, 0.9])
        yield f"The foci disagree: most lie between {low:.3f} and {high:.3f} m/ns, around a field of {speed:.3f}."

    survey = table.read_survey(result, result.position.values)
    if (radius := table.common_radius(foci)) > POINT_SIZE * speed * survey.period:
        yield (
            f"The targets are no points: their shape shows a radius of at least {radius:.2g} m, which makes "
            "the velocity too fast. Give target_radius."
        )

    shared = np.median(np.abs(table.read_curves(foci).common_errors(survey)), axis=0)
    effect = dict(zip(SHARED_ERRORS, shared, strict=True))
    if effect["time_zero"] > 2 * _MATTERS and result.attrs.get("time_zero_known", 1) and not is_dug:
        yield (
            f"The foci are so shallow that the doubt in time zero costs {100 * effect['time_zero']:.0f} % of velocity. "
            "Give time_zero, or pin a known depth."
        )
    if effect["antenna_offset"] > _MATTERS:
        yield (
            f"The antenna offset is unknown, which costs {100 * effect['antenna_offset']:.0f} % of velocity. "
            "Give antenna_offset in m."
        )
    # Across a gap only the rays within the critical angle get through, and a fit takes their limbs for fast ground's.
    slope = np.median(tables.column_or(foci, "focus_slope", np.inf))
    slope /= 1 if speed > _SLOWEST_ICE and slope * speed / 2 > _WIDE else _GAP_SLOPE
    if survey.antenna.height == 0 and speed < _FASTEST_SOIL and not is_too_steep_for_air(slope):
        yield (
            "The limbs are hardly steeper than echoes through the air. If there was a gap under the antennas, the "
            "velocity is too fast: give antenna_height."
        )
