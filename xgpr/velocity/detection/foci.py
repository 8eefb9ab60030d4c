"""Single diffractors, found in a section."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, Literal, TypedDict, Unpack, overload

import dask
import numpy as np
import xarray as xr
from dask.delayed import Delayed, delayed
from numpy.typing import ArrayLike, NDArray

from xgpr import blocks
from xgpr.checks import check_number, check_trial_velocities
from xgpr.errors import InputError
from xgpr.processing.surface import Flight, Height, is_referred, with_height
from xgpr.provenance import record
from xgpr.pulse import with_period
from xgpr.section import Dipoles, aligned, as_section, by_labels, extra_dims, present_span, recorded_traces
from xgpr.tables import columns, stacked
from xgpr.velocity.detection.chance import Chance
from xgpr.velocity.detection.rows import Events, as_table, turned
from xgpr.velocity.detection.selection import AIR, REASONS, Verdict, verdicts
from xgpr.velocity.detection.stretch import GROUND, Findings, findings
from xgpr.velocity.events import table
from xgpr.velocity.events.antenna import Antenna
from xgpr.velocity.events.geometry import Geometry
from xgpr.velocity.events.limb_phase import pooled_strength

_UNBROKEN = 0.3  # semblance: a bed and the limb of something else can light a long, flat curve in parts
_MOST_REJECTED = 8  # that are listed


class _Options(TypedDict, total=False):
    section: xr.DataArray | None
    aperture: float
    max_distance: float | None
    antenna_phase: bool | None
    antenna_height: Height | None
    dipoles: Dipoles | None
    target_radius: float
    time_zero_std: float


@overload
def foci(
    diffractions: xr.DataArray, velocity: ArrayLike | None = ..., *, compute: Literal[True] = ..., **_: Unpack[_Options]
) -> xr.Dataset: ...
@overload
def foci(
    diffractions: xr.DataArray, velocity: ArrayLike | None = ..., *, compute: bool, **_: Unpack[_Options]
) -> xr.Dataset | Delayed: ...
@blocks.serial_algebra
def foci(
    diffractions: xr.DataArray,
    velocity: ArrayLike | None = None,
    *,
    section: xr.DataArray | None = None,
    aperture: float = 60.0,
    max_distance: float | None = None,
    antenna_phase: bool | None = None,
    antenna_height: Height | None = None,
    dipoles: Dipoles | None = None,
    target_radius: float = 0.0,
    time_zero_std: float = 0.0,
    compute: bool = True,
) -> xr.Dataset | Delayed:
    """Detect the diffractors in a section, and measure the velocity above each.

    A coarse semblance scan proposes places, and each is refined by fitting the phase along its curve. Its evidence is
    how far both limbs and the apex stand out from what the same curve gathers nearby. The best event is subtracted
    before the next is tried, which does away with its smiles, its ringing and crossings of its limbs. An event is a
    focus if the line turned upside down shows that chance would hardly give as much evidence, and if it is neither the
    copy of an event above it nor an echo through the air.

    A Dataset cannot be of unknown length, so this computes unless told not to. A long line is read a stretch at a time,
    and no cube is held.

    Parameters
    ----------
    diffractions : DataArray
        With time zero corrected, and best after `separate`. Along further dimensions each line is searched alone.
    velocity : array_like, optional
        Velocities in m/ns whose range the ground's lie in. The default is 0.027 to 0.25.
    section : DataArray, optional
        The line before separation, which takes most events in the air for reflections. It is searched for those, and
        shows which faint events are only the roughness of a strong reflector.
    aperture : float
        The widest angle from the vertical, in degrees. It is exceeded for targets within a wavelength of the surface.
    max_distance : float, optional
        A cap on the aperture's half-width, in m.
    antenna_phase : bool, optional
        Undo the phase that bare antennas on the ground give to the limbs. By default the events tell how much of it
        there is, since shielded antennas have little.
    antenna_height : float, array_like or "auto", optional
        In m, for antennas above the ground, as in `refer_to_surface`; ``"auto"`` needs `section`. The foci's times then
        count from the surface. It is not needed for a section that has been referred already.
    dipoles : {"across", "along"}, optional
        How the antennas lie to the line; across it, unless the section's attribute ``dipoles`` says otherwise.
    target_radius : float
        In m. Above zero, a circle's own traveltime is fitted, and times and depths are those of its top.
    time_zero_std : float
        The uncertainty of time zero in ns, to be included in the standard deviations.
    compute : bool
        If false, compute nothing, and return a Dask Delayed of the Dataset.

    Returns
    -------
    Dataset
        Along ``focus``, in order of position, and perhaps empty: ``focus_position``, ``focus_depth`` (along a straight
        ray) and ``focus_aperture`` in m; ``focus_time``, the vertical two-way time in ns; ``focus_velocity``,
        ``focus_velocity_std`` and ``focus_fit_std`` (without the errors that all foci share) in m/ns; and
        ``focus_semblance``, ``focus_evidence``, ``focus_false_alarm`` (how many such events chance would give on the
        line) and ``focus_slope`` in ns/m. Along ``air_event``: ``air_position``, ``air_time`` and ``air_velocity`` of
        echoes through the air, as from trees, walls and cables. Along ``rejected``, if there is no focus: the best
        events that were turned down, each with its ``rejected_reason``. With further dimensions the tables are padded
        with NaN, and attributes that differ between the lines become coordinates.

    Examples
    --------
    >>> import xgpr
    >>> line = xgpr.synthetic.line(0.1, [(5.0, 2.0)], direct_wave=False, noise=0.05)
    >>> found = xgpr.foci(line)
    >>> [round(found[name].item(), 2) for name in ("focus_position", "focus_velocity")]
    [5.0, 0.1]
    """
    diffractions = _checked(diffractions)
    if extra := extra_dims(diffractions):
        dim, section = extra[0], None if section is None else aligned(section, diffractions, "section")
        given: dict[str, Any] = {"section": section, "antenna_height": antenna_height, "time_zero_std": time_zero_std}
        given |= {"aperture": aperture, "max_distance": max_distance, "antenna_phase": antenna_phase}
        given |= {"dipoles": dipoles, "target_radius": target_radius}
        each = (_one_line(diffractions, given, dim, number) for number in range(diffractions.sizes[dim]))
        lines: list[Any] = [foci(line, velocity, compute=compute, **own) for line, own in each]
        join = partial(stacked, labels=diffractions[dim].variable if dim in diffractions.coords else None, dim=dim)
        return join(lines) if compute else delayed(join, name="foci")(lines)
    diffractions, period = with_period(diffractions)
    section = None if section is None else aligned(section, diffractions, "section")
    diffractions, section = _from_surface(diffractions, section, antenna_height)
    trials = np.array(GROUND) if velocity is None else check_trial_velocities(velocity)
    radius = check_number(target_radius, "target_radius", "m", zero=True)
    antenna = Antenna.of(diffractions, antenna_phase is None or antenna_phase, dipoles)
    geometry = Geometry.of(diffractions, aperture, max_distance, antenna, radius)
    ground = (float(trials[0] / 1.03), float(min(trials[-1] * 1.03, AIR[0] if velocity is None else 0.3)))
    facts = {name: value for name, value in diffractions.attrs.items() if name not in ("long_name", "units")}
    facts["time_zero_std"] = check_number(time_zero_std, "time_zero_std", "ns", zero=True)
    value = period.value.compute() if compute else period.value
    arrays = [diffractions, value] + ([] if section is None else [section])

    halo = int(geometry.farthest(float(value) if compute else period.longest) / geometry.dx) + 1
    # Under a gap the phase is the air's doing, whatever the antennas.
    learn = antenna_phase is None and not antenna.height
    options: dict[str, Any] = {"geometry": geometry, "ground": ground, "learn_phase": learn}
    parts = blocks.collect_tiles(findings, *arrays, halo=halo, lazy=not compute, **options)
    options |= {"traces": diffractions.sizes["position"], "facts": facts, "searched": trials[[0, -1]]}
    gather: Callable[..., xr.Dataset] = partial(_gathered, air=velocity is None, **options)
    return gather(dask.compute(*parts), value.data) if compute else delayed(gather, name="foci")(parts, value.data)


def _one_line(
    diffractions: xr.DataArray, options: dict[str, Any], dim: str, number: int
) -> tuple[xr.DataArray, dict[str, Any]]:
    """Select a line, less the padding that `open_lines` gave it, and its share of the options."""
    line = diffractions.isel({dim: number})
    if (recorded := recorded_traces(line)) is not None and recorded.ndim == 1:
        line = line.isel(position=present_span(recorded.values))
    own = {
        name: by_labels(value, diffractions, name).isel({dim: number}, missing_dims="ignore")
        for name, value in options.items()
        if isinstance(value, xr.DataArray)
    }
    return line, options | own


def _from_surface(
    diffractions: xr.DataArray, section: xr.DataArray | None, height: Height | None
) -> tuple[xr.DataArray, xr.DataArray | None]:
    if section is None or is_referred(diffractions):
        return with_height(diffractions, height), section
    if height is None or not (flight := Flight.of(section, height)).heights.any():
        return diffractions, section
    return flight.referred(diffractions), flight.referred(section)


def _checked(diffractions: xr.DataArray) -> xr.DataArray:
    diffractions = as_section(diffractions)
    if "velocity" in diffractions.dims:
        raise InputError("foci() follows each event in the traces, which a cube lacks. Call it on the diffractions.")
    if diffractions.time[-1] <= 0:
        raise InputError("The section ends before time zero. Correct its time axis with correct_time_zero().")
    return diffractions


def _gathered(
    parts: list[Findings],
    period: Any,
    *,
    geometry: Geometry,
    ground: tuple[float, float],
    learn_phase: bool,
    air: bool,
    traces: int,
    facts: dict[str, Any],
    searched: NDArray[np.float64],
) -> xr.Dataset:
    """Judge the events of all tiles by chance and by each other, and label those that remain."""
    period, antenna = float(period), geometry.antenna
    chance = Chance.of(
        np.concatenate([part.decoy for part in parts]), sum(part.decoy_traces for part in parts) / traces
    )
    events, fast = (_rated(np.concatenate([getattr(p, name) for p in parts]), chance) for name in ("events", "fast"))
    kinds = verdicts(fast, period, ground, in_air=None)
    in_air = fast[(kinds == Verdict.AIR) & (fast["semblance"] > _UNBROKEN)]
    verdict = verdicts(events, period, ground, in_air=in_air.size if air and not antenna.is_raised(period) else None)
    if learn_phase:
        believed = events[verdict == Verdict.FOCUS]
        strength, std = pooled_strength(believed["strength"], believed["strength_std"], 1000 / period)
        events[verdict == Verdict.FOCUS] = turned(believed, strength)
        antenna = replace(antenna, strength=strength, strength_std=std)

    both = np.concatenate([events[verdict == Verdict.FOCUS], fast[kinds == Verdict.FOCUS]])
    usual = np.quantile(both["velocity"], 0.5, weights=both["evidence"] ** 2, method="inverted_cdf") if both.size else 0
    result = as_table(events[verdict == Verdict.FOCUS], geometry)
    in_air = _joined(in_air, events[verdict == Verdict.AIR], period)
    result = result.assign(columns("air", {name: in_air[name] for name in ("position", "time", "velocity")}))
    if not result.sizes["focus"]:
        best = np.argsort(-events["evidence"], kind="stable")[:_MOST_REJECTED]
        shown = {name: events[name][best] for name in ("position", "time", "velocity", "aperture", "evidence")}
        result = result.assign(columns("rejected", shown))
        result["rejected_reason"] = "rejected", np.array([REASONS[Verdict(one)] for one in verdict[best]], object)
    result = record(
        result,
        xr.Dataset(
            attrs=facts | antenna.attributes() | {"dominant_frequency": 1000 / period, "usual_velocity": float(usual)}
        ),
        "foci",
        velocity=searched,
        aperture=geometry.aperture,
        max_distance=geometry.farthest(period),
        antenna_phase=antenna.strength,
        dipoles=antenna.dipoles,
        target_radius=geometry.radius,
        time_zero_std=facts["time_zero_std"],
    )
    ends = geometry.origin + geometry.dx * np.array([0, traces - 1])
    return table.with_errors(result, table.read_survey(result, ends))


def _rated(events: Events, chance: Chance) -> Events:
    events["false_alarm"] = chance.false_alarms(events["evidence"])
    return events[np.argsort(events["position"], kind="stable")]


def _joined(events: Events, others: Events, period: float) -> Events:
    """Add those of the `others` that are not among the `events`."""
    apart = np.abs(others["position"][:, None] - events["position"]) / events["aperture"] * 4
    seen = (np.maximum(apart, np.abs(others["time"][:, None] - events["time"]) / (3 * period)) < 1).any(axis=1)
    return np.sort(np.concatenate([events, others[~seen]]), order="position")
