"""Checks of the arguments of `velocity_analysis`, made before any work starts."""

import difflib
import inspect
from collections.abc import Collection, Iterable, Mapping
from dataclasses import replace
from importlib import import_module
from types import ModuleType
from typing import Any, Literal, get_args

import numpy as np
import xarray as xr
from numpy.typing import NDArray

import xgpr
from xgpr.checks import SLOWEST_SPEED, check_choice, check_number, check_trial_velocities, check_velocity
from xgpr.errors import InputError
from xgpr.processing.surface import Height, checked_heights
from xgpr.provenance import history
from xgpr.section import CORE_DIMS, Dipoles, by_labels
from xgpr.workflow.assumption import Assumption, Given
from xgpr.workflow.job import Job

METHODS = ("foci", "ridge", "envelope", "wavefront")
_PHASES = {"foci": None, "ridge": False, "envelope": False, "wavefront": True}  # ridge and envelope as published


def method_module(method: str) -> ModuleType:
    """Import the module that carries out a method."""
    check_choice(method, "method", METHODS)
    return import_module(f"xgpr.workflow.methods.{method}")


def checked(
    job: Job, *, velocity: Any, target_radius: Any, surface_velocity: Any, aperture: Any, antenna_phase: Any
) -> Job:
    """Check the method and options of `job`, and add these arguments to it in their standard form."""
    if other := {*job.section.dims} & {*CORE_DIMS} - {"time", "position"}:
        raise InputError(f"The data has a '{other.pop()}' dimension. Give the raw section, on time and position.")
    if any(step.get("step") == "migrate" for step in history(job.section)):
        raise InputError("The section has been migrated, which collapses its diffractions. Give the unmigrated one.")
    own = getattr(method_module(job.method), "OPTIONS", ())
    _refuse_unknown(job.options, own, f"method {job.method!r}", _keywords(xgpr.velocity_analysis))
    if not isinstance(job.preprocess, Mapping):
        raise InputError(f"preprocess must be a dict of options for xgpr.preprocess, not {job.preprocess!r}.")
    allowed = [
        name for name in _keywords(xgpr.preprocess) if name not in ("time_zero", "surface_velocity", "antenna_height")
    ]
    _refuse_unknown(job.preprocess, allowed, "preprocess")
    check_choice(job.separation, "separation", ("plane_wave", "coherent", "destruction", "none", None))
    if job.separation == "destruction" and job.method not in ("ridge", "envelope"):
        raise InputError(
            f"Method {job.method!r} follows each diffraction through its apex, which separation='destruction' cancels. "
            "Choose method='ridge' or 'envelope', or separation='plane_wave'."
        )
    check_choice(antenna_phase, "antenna_phase", (True, False, None))
    check_choice(job.dipoles, "dipoles", (*get_args(Dipoles), None))
    raised = job.antenna_height is not None and np.any(np.asarray(job.antenna_height) != 0)
    if job.method != "foci" and (raised or job.dipoles == "along"):
        raise InputError(
            f"Method {job.method!r} knows only antennas that lie on the ground, across the line. To use antenna_height "
            "or dipoles, choose method='foci'."
        )
    if surface_velocity is not None:
        check_velocity(surface_velocity, "surface_velocity")
        surface_velocity = check_number(surface_velocity, "surface_velocity", "m/ns")
    return replace(
        job,
        # An envelope does not feel a shift of a fraction of a period.
        preprocess={"statics": False, **job.preprocess} if job.method == "envelope" else job.preprocess,
        velocity=None if velocity is None else _velocities(velocity),
        target_radius=_radii(target_radius, job.method),
        surface_velocity=surface_velocity,
        aperture=check_number(aperture, "aperture", "degrees", most=90),
        antenna_phase=_PHASES[job.method] if antenna_phase is None else bool(antenna_phase),
    )


def with_assumption(job: Job, known: Given | None, fallback: Given | None, std: float | None) -> Job:
    """Add to a checked `job` the velocity from elsewhere, if there is one."""
    if known is not None and fallback is not None:
        raise InputError("known_velocity skips the search, so fallback_velocity would never be used. Give only one.")
    if known is not None and job.velocity is not None:
        raise InputError(
            "known_velocity skips the search, so it needs no range of velocity. To search first, give it as "
            "fallback_velocity."
        )
    if known is not None:
        return replace(job, known=Assumption.of(known, std, "known_velocity"))
    if fallback is not None:
        return replace(job, fallback=Assumption.of(fallback, std, "fallback_velocity"))
    if std is not None:
        raise InputError("velocity_std is the error of known_velocity or fallback_velocity. Give one of those too.")
    return job


def assumptions(job: Job, index: Mapping[str, int]) -> dict[str, Any]:
    """Return the job's `known` or `fallback` velocity for the line at `index`."""
    given = {"known": job.known, "fallback": job.fallback}
    return {name: one.for_line(job.section, index, f"{name}_velocity") for name, one in given.items() if one}


def time_zero(value: Any, section: xr.DataArray, index: Mapping[str, int]) -> float | Literal["auto"]:
    """Return the time zero of the line at `index`. On a section whose time zero the user has set, it is 0."""
    if isinstance(value, str) and value == "auto":
        return 0.0 if section.attrs.get("time_zero_source") == "user" else "auto"
    if isinstance(value, xr.DataArray):
        value = by_labels(value, section, "time_zero").isel(index, missing_dims="ignore")
    try:
        number = float(value) if np.ndim(value) == 0 else np.nan
    except (TypeError, ValueError):
        number = np.nan
    if not np.isfinite(number):
        raise InputError(f"time_zero must be 'auto' or the time in ns at which the pulse left, not {value!r}.")
    return number


def height(value: Height | None, section: xr.DataArray, index: Mapping[str, int], line: xr.DataArray) -> Height | None:
    """Return the heights of the `line` that was cut from the section at `index`."""
    if value is None:
        return None
    if isinstance(value, xr.DataArray):
        value = value.isel(index, missing_dims="ignore")
    if np.shape(value) == section.position.shape and "position" not in getattr(value, "coords", ()):
        value = xr.DataArray(np.asarray(value), {"position": section.position.values})
    heights = checked_heights(line, value)
    return "auto" if heights is None else heights


def _velocities(velocity: Any) -> NDArray[np.float64]:
    values = np.unique(check_velocity(velocity))
    if values.size < 2:
        low, high = np.clip(values * [0.7, 1.3], SLOWEST_SPEED, 0.3)
        raise InputError(
            f"The analysis searches for the velocity, so it needs more than the one value {values[0]:.3g} m/ns. If "
            f"that is a guess, give a range such as ({low:.2g}, {high:.2g}); if it holds at the surface, give it as "
            "surface_velocity. To image with a velocity that you know, give it as known_velocity."
        )
    if np.ndim(velocity) != 1:
        raise InputError(
            "velocity must be a list of trial velocities in m/ns, or a range such as (0.07, 0.13), not a field. "
            "To image with a field that you have, give it as known_velocity."
        )
    return check_trial_velocities(values)


def _radii(radius: Any, method: str) -> float | tuple[float, ...]:
    radii = tuple(check_number(value, "target_radius", "m", zero=True) for value in np.ravel(radius).tolist())
    if not radii:
        raise InputError("target_radius is empty. Give one radius in m or several, or 0 for point targets.")
    if any(radii) and method not in ("foci", "envelope"):
        raise InputError(
            f"Method {method!r} treats every target as a point. To use target_radius, choose 'foci' or 'envelope'."
        )
    return radii if np.ndim(radius) else radii[0]


def _keywords(function: Any) -> list[str]:
    return [name for name, p in inspect.signature(function).parameters.items() if p.default is not p.empty]


def _refuse_unknown(given: Iterable[str], known: Collection[str], owner: str, related: Iterable[str] = ()) -> None:
    for name in given:
        if name not in known:
            close = difflib.get_close_matches(name, [*known, *related], n=1)
            hint = f" Did you mean {close[0]!r}?" if close else ""
            choices = f"Its own options are {', '.join(known)}." if known else "It has no options of its own."
            raise InputError(f"Unknown option {name!r} for {owner}.{hint} {choices}")
