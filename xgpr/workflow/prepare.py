"""What every method starts from: the processed section, its diffractions and the velocities worth trying."""

from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np
import xarray as xr

import xgpr
from xgpr import blocks
from xgpr.errors import NoDiffractionsError
from xgpr.processing.gain import GainCurve
from xgpr.processing.surface import is_raised, is_referred
from xgpr.processing.time_zero import Clock, read_clock
from xgpr.provenance import history
from xgpr.pulse import with_period
from xgpr.section import LIGHT_SPEED, TYPICAL_SPEED, axis
from xgpr.workflow.job import Job

_VELOCITY_STEP = 0.01  # relative, between a given slowest and fastest: a tenth of a semblance peak's width
_NEGLIGIBLE_SHIFT = 0.005  # periods
_FEWEST_TRACES = 8
_SURFACE_STD = 0.04  # periods: how well the surface's reflection is timed against the echoes
_GIVEN_HEIGHT_STD = 0.01  # of a height that the user gives
_USUAL_TIME = 8  # periods
# The steps that the user may have run already, and the switch of `preprocess` that keeps each from running twice.
_SWITCHES = {
    "dewow": "dewow",
    "bandpass": "bandpass",
    "correct_statics": "statics",
    "suppress_ringing": "ringing",
    "remove_direct_wave": "direct_wave",
    "gain": "gain",
    "agc": "gain",
}
_ONLY_GAIN: dict[str, Any] = dict.fromkeys(("repair", "dewow", "bandpass", "statics", "ringing", "direct_wave"), False)


@dataclass(frozen=True, eq=False)
class Prepared:
    """One line, ready for a method. The sections' time starts at 0, when the pulse left."""

    section: xr.DataArray
    diffractions: xr.DataArray
    velocity: xr.DataArray | None
    """Trial velocities in m/ns. None only if the user gave none and the scan was skipped."""
    time_zero: float
    """The value of the raw section's ``time`` at which the pulse left."""
    time_zero_std: float
    """In ns; zero if the user gave the time zero."""
    period: float
    """The dominant period in ns."""
    surface_velocity: float
    """What the time zero assumes, in m/ns: the user's value, or else the best guess so far."""
    time_zero_known: bool = True
    """False if there was no direct wave to time."""
    time_zero_fixed: bool = True
    """Whether it is as the user, an earlier step or the surface's reflection set it, whatever the ground."""
    clock: Clock | None = None
    """The first reading of time zero."""


def prepare(job: Job, *, separation: str | None = "plane_wave", scan: bool = True) -> Prepared:
    """Process the job's line, separate its diffractions and find the trial velocities.

    With ``scan=False`` the coarse scan is left to the caller, and an automatic time zero is provisional until
    `rereference` is told the surface velocity. With ``separation=None`` that is left to the caller too.
    """
    if job.separation == "destruction" and separation is not None:
        return with_residual(job, prepare(subtracting(job), scan=scan))
    _refuse_blank(job.section, _FEWEST_TRACES if job.known is None else 0)
    raw, lazy = with_period(job.section)
    raw, period = raw.assign_attrs({"dipoles": job.dipoles} if job.dipoles else {}), float(lazy.value)
    guess = job.surface_velocity or (None if job.velocity is None else float(np.median(job.velocity)))
    raised = is_raised(raw, job.antenna_height)
    clock = read_clock(raw, LIGHT_SPEED if raised else guess) if job.time_zero == "auto" else Clock(job.time_zero)
    done = steps_done(raw)
    skipped = {switch: False for step, switch in _SWITCHES.items() if step in done}
    options = {"time_zero": clock.time_zero, "surface_velocity": guess, "antenna_height": job.antenna_height}
    section = job.stages.array("processing", lambda: _processed(raw, options | skipped | {**job.preprocess}))
    if is_referred(section) and not is_referred(raw):
        # A measured height takes over the error of time zero, and the surface's reflection then times the ground.
        measured = clock.std * LIGHT_SPEED / 2 * isinstance(job.antenna_height, str)
        std = np.hypot(measured, _GIVEN_HEIGHT_STD * float(section.antenna_height.median()))
        section = section.assign_attrs(antenna_height_std=float(std))
        clock = Clock(clock.time_zero, _SURFACE_STD * period) if section.attrs["surface_timed"] else clock

    fixed = job.time_zero != "auto" or raised or (clock.known and clock.time_zero == 0)
    state = clock.time_zero, clock.std, period, guess or TYPICAL_SPEED, clock.known, fixed, clock
    prepared = Prepared(section, section, _given_velocities(job), *state)
    if separation is not None:
        prepared = separated(job, prepared, separation, rough_velocity(job))
    if prepared.velocity is not None or not scan:
        return prepared

    def coarse_scan() -> xr.Dataset:
        trial = xgpr.trial_velocities(prepared.diffractions, aperture=job.aperture)
        return xr.Dataset(coords={"velocity": axis("velocity", trial.values)}, attrs=trial.attrs)

    found = job.stages.table("velocity_scan", coarse_scan)
    prepared = replace(prepared, velocity=found.velocity.assign_attrs(found.attrs))
    return rereference(job, prepared, float(found.attrs["best_velocity"]))


def separated(
    job: Job, prepared: Prepared, method: str, velocity: float, source: xr.DataArray | None = None
) -> Prepared:
    """Separate the diffractions of the section, or of another `source`, for ground of about this `velocity`."""
    if not separates(job):
        return prepared
    if is_referred(prepared.section):  # the air widens the Fresnel zone as fast ground does
        spread = 2 * float(prepared.section.antenna_height.median()) * LIGHT_SPEED / (_USUAL_TIME * prepared.period)
        velocity = min(np.sqrt(velocity**2 + spread), LIGHT_SPEED)
    how: dict[str, Any] = {"method": job.separation or method, "velocity": velocity}
    source = prepared.section if source is None else source
    return replace(prepared, diffractions=job.stages.array("separation", lambda: xgpr.separate(source, **how)))


def subtracting(job: Job) -> Job:
    """Return the job with a separation that keeps diffractions whole, as the coarse scan and the detector need them."""
    return replace(job, separation="plane_wave") if job.separation == "destruction" else job


def with_residual(job: Job, prepared: Prepared) -> Prepared:
    """Put the residual of plane-wave destruction in the diffractions' place, if the job asks for it."""
    return separated(job, prepared, "destruction", rough_velocity(job)) if job.separation == "destruction" else prepared


def separates(job: Job) -> bool:
    """Tell whether the job's reflections are still to be removed."""
    return job.separation != "none" and (job.separation is not None or "separate" not in steps_done(job.section))


def without_background(section: xr.DataArray) -> xr.DataArray:
    """Remove a section's background, unless that has been done."""
    done = {step.get("step") for step in history(section)} & {"remove_background", "separate"}
    return section if done else xgpr.remove_background(section)


def rereference(job: Job, prepared: Prepared, surface_velocity: float) -> Prepared:
    """Move the prepared sections to the time zero that a better surface velocity implies.

    The direct wave's own travel time depends on that velocity, so an automatic time zero does too. What the user gave,
    time zero or surface velocity, is never changed.
    """
    if job.surface_velocity is not None:
        return prepared
    prepared = replace(prepared, surface_velocity=surface_velocity)
    if prepared.time_zero_fixed or not prepared.time_zero_known:
        return prepared
    clock = read_clock(job.section, surface_velocity, prepared.clock)
    return retimed(prepared, clock.time_zero, clock.std)


def retimed(prepared: Prepared, time_zero: float, std: float) -> Prepared:
    """Shift the prepared sections to another time zero, lazily on a long line.

    Times measured before the call grow by ``prepared.time_zero - result.time_zero``.
    """
    shift = time_zero - prepared.time_zero
    if abs(shift) < _NEGLIGIBLE_SHIFT * prepared.period:
        return replace(prepared, time_zero_std=std)
    section, diffractions = (xgpr.correct_time_zero(a, shift) for a in (prepared.section, prepared.diffractions))
    return replace(prepared, section=section, diffractions=diffractions, time_zero=time_zero, time_zero_std=std)


def steps_done(section: xr.DataArray) -> list[str]:
    """Name the steps in a section's history that the analysis will not repeat."""
    steps = {step.get("step") for step in history(section)}
    return [name for name in ("correct_time_zero", *_SWITCHES, "separate") if name in steps]


def rough_velocity(job: Job) -> float:
    """Return a velocity in m/ns to size windows with: a typical one, unless the user says that the ground is not."""
    if job.velocity is None:
        return job.surface_velocity or TYPICAL_SPEED
    slowest, fastest = job.velocity[[0, -1]]
    return TYPICAL_SPEED if slowest <= TYPICAL_SPEED <= fastest else float(np.sqrt(slowest * fastest))


def _refuse_blank(section: xr.DataArray, fewest: int) -> None:
    if (traces := section.sizes["position"]) < fewest:
        raise NoDiffractionsError(f"The line has only {traces} traces, too few to show a diffraction. Select more.")
    if not any(
        (part != part[0]).where(part.notnull(), False).any() for part in (blocks.sample_traces(section), section)
    ):
        raise NoDiffractionsError("Every trace of the line is constant or NaN. Check the file and the channel.")


def _processed(raw: xr.DataArray, options: dict[str, Any]) -> xr.DataArray:
    section, gain = xgpr.preprocess(raw, **options | {"gain": False}), options.get("gain", True)
    if gain is True:
        # As numbers, by which the fits undo it, and on the echoes alone, so that flat ringing does not set it.
        gain = asdict(GainCurve.of(xgpr.gain(blocks.sample_traces(without_background(section)).compute())))
        gain["until"] = max(gain["until"], 1e-9)
    return xgpr.preprocess(section, time_zero=None, gain=gain, **_ONLY_GAIN)


def _given_velocities(job: Job) -> xr.DataArray | None:
    values = job.velocity
    if values is None:
        return None
    if values.size == 2:
        steps = max(int(np.ceil(np.log(values[1] / values[0]) / _VELOCITY_STEP)), 10)
        values = np.geomspace(values[0], values[1], steps + 1)
    return xr.Dataset(coords={"velocity": axis("velocity", values)}).velocity
