"""Velocity from one hyperbola in a section, by the three estimates of Cross and Knoll (1991)."""

from typing import Any, Literal

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from xgpr import blocks
from xgpr.checks import check_aperture, check_velocity
from xgpr.errors import InputError, NoDiffractionsError
from xgpr.processing.chain import preprocess
from xgpr.processing.surface import Height, checked_heights, is_raised, is_referred
from xgpr.processing.time_zero import resolve_time_zero, time_zero_std
from xgpr.provenance import history, record
from xgpr.pulse import with_period
from xgpr.section import (
    LIGHT_SPEED,
    TYPICAL_SPEED,
    Dipoles,
    antenna_offset,
    as_section,
    describe,
    extra_dims,
    trace_spacing,
)
from xgpr.velocity.detection.nearest import nearest
from xgpr.velocity.events.antenna import Antenna, with_offset
from xgpr.velocity.events.geometry import Geometry
from xgpr.velocity.events.limb_phase import pooled_strength, strength_of
from xgpr.velocity.events.wavefield import Wavefield
from xgpr.velocity.hyperbola.estimates import estimates_of
from xgpr.velocity.hyperbola.limbs import LEAST_MOVEOUT, Limbs

_DONE_BY = {
    "repair": {"repair_traces", "separate"},
    "dewow": {"dewow", "separate"},
    "bandpass": {"bandpass", "separate"},
    "statics": {"correct_statics", "separate", "gain", "agc"},
    "ringing": {"suppress_ringing", "separate", "gain", "agc"},
    "direct_wave": {"remove_direct_wave", "remove_background", "separate"},
    "background": {"remove_background", "separate"},
    "gain": {"gain", "agc"},
}
_TRIALS = (0.03, 0.3)  # m/ns


@blocks.serial_algebra
def fit_hyperbola(
    section: xr.DataArray,
    position: float,
    time: float,
    *,
    velocity: ArrayLike | None = None,
    time_zero: float | Literal["auto"] = "auto",
    aperture: float = 60.0,
    max_distance: float | None = None,
    antenna_phase: bool | None = None,
    antenna_height: Height | None = None,
    dipoles: Dipoles | None = None,
) -> xr.Dataset:
    """Follow the diffraction near a rough apex, and estimate velocity from it in three ways.

    They are the two-point, least-squares and tangent estimates of Cross and Knoll, "Diffraction-based velocity
    estimates from optimum offset seismic data" (1991), each allowing exactly for the ``antenna_offset``. They agree
    for a point in uniform ground. The event is found and fitted as in `foci`, and picked while the diffractions that
    cross it are subtracted. This computes, from the traces near the apex only.

    Parameters
    ----------
    section : DataArray
        One line, raw or processed. The steps of `preprocess`, with background removal, are applied unless its
        history shows them.
    position, time : float
        The apex in m and ns as a plot of `section` shows it, within about half its flat top and one period.
    velocity : float or (slowest, fastest), optional
        Where to start looking, in m/ns; one number means within 20 % of it. The default is 0.03 to 0.3.
    time_zero : float or "auto"
        The value of ``time`` in ns at which the pulse left, as in `correct_time_zero`. A number counts as exact.
    aperture : float
        The widest angle from the vertical to follow the limbs to, in degrees.
    max_distance : float, optional
        A cap on their distance from the apex, in m.
    antenna_phase, antenna_height, dipoles : optional
        As in `foci`. With a height, the estimates are made on the picks as they were where their rays met the ground.

    Returns
    -------
    Dataset
        ``two_point_velocity``, ``least_squares_velocity`` and ``tangent_velocity`` in m/ns, each with a ``_std`` that
        includes the error of time zero. ``apex_velocity`` is the tangent velocity extrapolated to the apex, where under
        layers it is the vertical RMS velocity; it is much less precise. ``circle_radius`` and ``circle_velocity``, with
        theirs, are the fit of a circle of free radius. Along ``position`` are the two-way ``pick_time``,
        ``pick_time_std``, ``pick_slope`` and ``pick_velocity`` (that of each tangent used), and the processed
        ``section``, whose time starts at the attribute ``time_zero``. The ``focus_*`` variables make it a table of one
        focus. Draw it with ``.gpr.plot()``.

    Raises
    ------
    NoDiffractionsError
        If there is no hyperbola with its apex there.

    Warns
    -----
    GPRWarning
        If the limbs are too short for tangents at least two antenna offsets from the apex, or if the event is a poor
        hyperbola.

    Examples
    --------
    >>> import xgpr
    >>> section = xgpr.synthetic.line(0.12, [(5.0, 2.0)], direct_wave=False)
    >>> round(float(xgpr.fit_hyperbola(section, position=5.1, time=32, time_zero=0).tangent_velocity), 2)
    0.12
    """
    section = with_offset(_one_line(as_section(section)), always_warn=False)
    aperture, max_distance = check_aperture(aperture, max_distance)
    position, time = _inside(section, "position", position), _inside(section, "time", time)
    trials, offset = _trial_velocities(velocity), antenna_offset(section)

    latest = time - min(float(section.time[0]), 0 if isinstance(time_zero, str) else _number(time_zero))
    widest = min(np.tan(np.radians(aperture)) * latest, float(section.time[-1]) - time + latest) * trials[-1] / 2
    reach = max(min(widest, 3 * (max_distance or np.inf)) + offset, 32 * trace_spacing(section))
    height = None if is_referred(section) else antenna_height
    if height is not None and (heights := checked_heights(section, height)) is not None:
        height = xr.DataArray(heights, {"position": section.position.values})
    near, period = with_period(section.sel(position=slice(position - reach, position + reach)).compute())
    raised = is_raised(near, height)
    origin = float(resolve_time_zero(near, time_zero, LIGHT_SPEED if raised else None))
    if time <= origin:
        raise InputError(f"time is {time:.4g} ns, but the pulse left at {origin:.4g} ns. Give the apex's own time.")

    def track(origin: float) -> tuple[xr.DataArray, Limbs]:
        # Four depths or ten wavelengths: a median over that width takes out ringing, and leaves the apex.
        width = (LIGHT_SPEED if raised else TYPICAL_SPEED) * max(2 * (time - origin), 10 * period.longest)
        clean, apex = _processed(near, origin, width, height), time - origin
        if is_referred(clean) and height is not None:
            apex -= 2 * float(clean.antenna_height.sel(position=position, method="nearest")) / LIGHT_SPEED
        antenna = Antenna.of(clean, antenna_phase is None or antenna_phase, dipoles)
        geometry = Geometry.of(clean, aperture, max_distance, antenna, 0.0)
        field = Wavefield(clean.values, geometry, period.longest, whiten=True)
        event = nearest(field, position, apex, trials, vertical=False, cycles=LEAST_MOVEOUT) if apex > 0 else None
        if event is not None and antenna_phase is None and not antenna.height:
            seen = np.array([strength_of(field, event)]).T
            field = field.with_strength(*pooled_strength(seen[0], seen[1], 1000 / period.longest))
            event = field.follow(event.place, float(np.ptp(event.times))) or event
        if event is None or not (limbs := Limbs.of(field, event)).is_hyperbola():
            raise NoDiffractionsError(
                f"No hyperbola has its apex near {position:g} m and {time:g} ns. Read the apex from a plot of this "
                "same section. If other events hide it, give velocity= or max_distance=, or separate() it first."
            )
        return clean, limbs

    clean, limbs = track(origin)
    automatic = isinstance(time_zero, str) and section.attrs.get("time_zero_source") != "user"
    speed = LIGHT_SPEED if raised else min(limbs.apex[2], LIGHT_SPEED)
    if automatic and origin and offset and not raised:  # the direct wave's own travel time depends on that velocity
        origin = float(resolve_time_zero(near, time_zero, speed))
        clean, limbs = track(origin)
    origin_std = time_zero_std(period.longest, offset, speed) if automatic else 0.0

    result, antenna = estimates_of(limbs, clean, origin_std), limbs.field.geometry.antenna
    result.attrs = {"time_zero": origin, "time_zero_std": origin_std, **antenna.attributes()}
    result.attrs["dominant_frequency"] = 1000 / period.longest
    used = {"position": position, "time": time, "velocity": np.array(trials), "time_zero": origin, "aperture": aperture}
    return record(result, clean, "fit_hyperbola", **used, max_distance=max_distance, antenna_phase=antenna.strength)


def _one_line(section: xr.DataArray) -> xr.DataArray:
    for dim in extra_dims(section):
        if section.sizes[dim] > 1:
            raise InputError(f"An apex belongs to one line, not {section.sizes[dim]} of '{dim}'. Use .isel({dim}=0).")
    return section.squeeze(extra_dims(section))


def _number(value: Any) -> float:
    try:
        return float(value)
    except (TypeError, ValueError):
        return np.nan


def _inside(section: xr.DataArray, dim: str, value: Any) -> float:
    first, last = section[dim].values[[0, -1]]
    if not first <= _number(value) <= last:
        unit = describe(dim)["units"]
        raise InputError(
            f"{dim} is {value!r}, but the section runs from {first:.4g} to {last:.4g} {unit}. Give an apex in it."
        )
    return float(value)


def _trial_velocities(velocity: ArrayLike | None) -> tuple[float, float]:
    given = check_velocity(_TRIALS if velocity is None else velocity)
    return (given.min(), given.max()) if given.size > 1 else (given.item() / 1.2, given.item() * 1.2)


def _processed(section: xr.DataArray, origin: float, width: float, height: Height | None) -> xr.DataArray:
    done = {step.get("step") for step in history(section)}
    switches: dict[str, Any] = {name: not done & steps for name, steps in _DONE_BY.items()}
    switches["background"] = switches["background"] and {"width": width}
    return preprocess(section, time_zero=origin, antenna_height=height, **switches)
