"""From the foci of all lines to what they share: one clock, one antenna, the targets and one velocity model."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr
from scipy.integrate import cumulative_trapezoid

from xgpr import tables
from xgpr.errors import NoDiffractionsError
from xgpr.interpretation.targets import Links, link
from xgpr.interpretation.tracks import Array, Layout, Track
from xgpr.regrid import linear
from xgpr.section import axis, describe
from xgpr.velocity.events import table
from xgpr.velocity.events.antenna import Antenna
from xgpr.velocity.field.plan import PlanField, averaged, fit_plan, plan_clock
from xgpr.workflow import known
from xgpr.workflow.assumption import Assumption
from xgpr.workflow.job import Job
from xgpr.workflow.methods.foci import SURFACE_STD, with_better_clock
from xgpr.workflow.prepare import rereference
from xgpr.workflow.quality import assumed, graded
from xgpr.workflow.survey.detecting import Detection, Run

_ANYWHERE = np.array([-np.inf, np.inf])
_COLUMNS = 32  # of a line, at which a velocity from elsewhere is sampled
_APART = 1e4  # m: data are graded as the foci of one line, too far apart to share a column


@dataclass(frozen=True, eq=False)
class Site:
    """What the lines of a survey have in common."""

    foci: xr.Dataset
    """Of all lines, each with its ``focus_line``, on the refined clock."""
    links: Links
    shifts: dict[int, float]
    """By how many ns each line's time zero has moved since its foci were found."""
    field: PlanField | None
    """None if the velocity comes from elsewhere."""
    trust: Array
    """Of each of the links' data."""
    facts: dict[str, Any]
    """The attributes of the result that hold for all lines."""


def fit_site(found: Mapping[int, Detection], layout: Layout, reference: tuple[int, Job], run: Run) -> Site:
    """Fit the site to what its lines hold. The `reference` line's direct wave speaks for all. `run` makes calls."""
    number, job = reference
    before = found[number].prepared()
    # Each line keeps the timing of its own direct wave, which follows the instrument's drift. Their error is shared.
    usual = np.median([one.state["time_zero"] for one in found.values() if one.state["time_zero_known"]] or [0.0])
    own = {k: 0.0 if one.state["time_zero_known"] else usual - one.state["time_zero"] for k, one in found.items()}
    foci = _delayed(_gathered(found, number), own, before.time_zero_std)
    links, after = link(foci, layout), before
    others = {k: one.table for k, one in found.items() if "own_velocity" in one.table}
    is_measured = job.known is None and bool(foci.sizes["focus"] if job.method == "foci" else others)
    if job.known is None and not is_measured:
        if job.fallback is None:
            raise _refusal(found, before.section, number)
        after = rereference(job, before, job.fallback.at_surface)
    elif is_measured and foci.sizes["focus"]:
        data = links.data.assign(focus_position=0 * links.data.focus_time + before.section.position.mean().item())
        after = with_better_clock(job, before, data, plan_clock)[0]
    shift = after.time_zero - before.time_zero
    if shift or after.time_zero_std != before.time_zero_std:
        foci = _delayed(foci, dict.fromkeys(found, shift), after.time_zero_std)
        links = link(foci, layout, like=links)

    field, trust = None, np.ones(links.data.sizes.get("focus", 0))
    tracks = np.concatenate([layout.tracks[k].place for k in found])
    if is_measured and others:
        field = _of_other_method(others, layout, tracks)
    elif is_measured:
        end = max(one.state["end"] - own[k] for k, one in found.items()) - shift
        surface = None if job.surface_velocity is None else (job.surface_velocity, SURFACE_STD)
        field, trust = fit_plan(links.data, tracks, end, surface, run)
    facts = Antenna.of(foci).attributes() | {
        "time_zero_std": after.time_zero_std,
        "time_zero_known": int(after.time_zero_known),
        "surface_velocity": after.surface_velocity,
        "dominant_frequency": 1000 / after.period,
    }
    return Site(foci, links, {k: float(own[k] + shift) for k in found}, field, trust, facts)


def line_fields(site: Site, given: Assumption | None, track: Track, time: Array) -> xr.Dataset:
    """Return the velocities under one track on a coarse grid, with the relative error of depth as ``depth_error``."""
    if site.field is not None:
        count = int(2 * np.ptp(track.position) / site.field.step) + 2
        traces = np.unique(np.linspace(0, track.position.size - 1, count).round().astype(int))
        return site.field.along(track.position[traces], track.place[traces])
    assert given is not None
    coords = {"time": axis("time", time), "position": axis("position", track.sampled(_COLUMNS))}
    fields = known.in_time(given.fields, xr.DataArray(np.nan, coords, list(coords))).compute()
    error = fields.interval_velocity_std.cumsum("time") / fields.interval_velocity.cumsum("time")
    return fields.assign(depth_error=np.hypot(error, site.facts["time_zero_std"] / np.maximum(fields.time, time[1])))


def depths_in(fields: xr.Dataset, position: Array, time: Array) -> tuple[Array, Array]:
    """Return the depth in m of vertical times on one line, and its standard deviation."""
    speed, error = (
        linear(fields[name].values, fields.position.values, position, axis=1).astype(float)
        for name in ("interval_velocity", "depth_error")
    )
    depth = cumulative_trapezoid(speed / 2, fields.time.values, axis=0, initial=0)
    depth, error = (
        np.array([np.interp(at, fields.time.values, column) for at, column in zip(time, values.T, strict=True)])
        for values in (depth, error)
    )
    return depth, depth * error


def verdict(site: Site, job: Job, layout: Layout, attrs: Mapping[str, Any], height: float) -> dict[str, Any]:
    """Return the site's ``quality`` and ``quality_reasons``. Its corrected data are judged as a line's foci are."""
    if site.field is None:
        given = job.known or job.fallback
        assert given is not None
        opening = "The velocity is not" if job.known else "No diffraction stands out, so the velocity is not"
        return assumed(xr.Dataset(attrs=attrs), f"{opening} measured on this site. It is {given.source}.").attrs
    count, datum, line = site.trust.size, site.links.datum, site.foci.focus_line.values.astype(int)
    first = np.unique(datum, return_index=True)[1]
    tracks = [layout.tracks[k] for k in line[first]] or [layout.tracks[next(iter(site.shifts))]]
    positions = site.foci.focus_position.values[first] if count else tracks[0].position[:1]
    places = [one.place[np.abs(one.position - at).argmin()] for one, at in zip(tracks, positions, strict=True)]
    fields = site.field.along(_APART * np.arange(len(places), dtype=float), np.array(places))
    data = tables.rows_of(site.foci, "focus")
    if count:
        # A limb is steepest square to a pipe.
        slope = site.links.data.focus_slope.values / np.cos(np.radians(np.nan_to_num(site.links.strike[first])))
        columns = {"position": fields.position.values, "weight": site.trust, "slope": slope}
        data = site.links.data.assign(tables.columns("focus", columns))
    result = graded(fields.assign_coords(antenna_height=("position", [height] * len(places))).assign_attrs(attrs), data)
    if job.method == "foci":
        return result.attrs
    reason = f"Method {job.method!r} averages the lines' own fields, which pipes crossed at an angle make too fast."
    return result.attrs | {"quality": "weak", "quality_reasons": f"{reason}\n{result.quality_reasons}".strip()}


def _gathered(found: Mapping[int, Detection], reference: int) -> xr.Dataset:
    """Join the lines' foci, as they would have been fitted with one strength of the antennas' phase."""
    counts = np.array([one.table.sizes["focus"] for one in found.values()])
    names = [name for name in found[reference].table if str(name).startswith("focus_")]
    columns = {
        name: np.concatenate([tables.column_or(one.table, str(name), np.nan) for one in found.values()])
        for name in names
    }
    foci = xr.Dataset({name: ("focus", values, describe(str(name))) for name, values in columns.items()})
    foci = foci.assign(focus_line=("focus", np.repeat(list(found), counts))).assign_attrs(found[reference].table.attrs)
    if not counts.any():
        return foci
    strengths, stds = np.array(
        [[one.table.attrs[f"antenna_phase_{name}"] for name in ("strength", "std")] for one in found.values()]
    ).T
    strength = float(np.average(strengths, weights=counts))
    # The doubt in the phase's law is the same on every line, so the surest line sets the error.
    foci = foci.assign_attrs(antenna_phase_strength=strength, antenna_phase_std=float(stds[counts > 0].min()))
    survey, curves = table.read_survey(foci, _ANYWHERE), table.read_curves(foci)
    surplus = np.repeat(strengths - strength, counts)[:, None]
    if surplus.any():
        curves = curves.delayed(surplus * curves.phase_delays(curves.distances(survey), survey), survey)
    return foci.assign(tables.columns("focus", {"time": curves.time, "velocity": np.clip(curves.velocity, 0.01, 0.3)}))


def _delayed(foci: xr.Dataset, shifts: Mapping[int, float], std: float) -> xr.Dataset:
    """Move the time zero of each line's foci. Any that would then lie at the surface are dropped."""
    foci = foci.assign_attrs(time_zero_std=std)
    shift = np.array([shifts[line] for line in foci.focus_line.values])
    if shift.any():
        below = shift < 0.8 * foci.focus_time.values
        foci, survey = foci.isel(focus=below), table.read_survey(foci, _ANYWHERE)
        curves = table.read_curves(foci).delayed(-shift[below, None], survey)
        foci = foci.assign(
            tables.columns("focus", {"time": curves.time, "velocity": np.clip(curves.velocity, 0.01, 0.3)})
        )
    return table.with_errors(foci, table.read_survey(foci, _ANYWHERE))


def _of_other_method(own: Mapping[int, xr.Dataset], layout: Layout, tracks: Any) -> PlanField:
    time = max((one.own_time.values for one in own.values()), key=np.max)
    places = np.concatenate([layout.tracks[k].at(one.own_position.values) for k, one in own.items()])
    speeds = np.hstack([linear(one.own_velocity.values, one.own_time.values, time) for one in own.values()])
    return averaged(places, time, speeds, tracks)


def _refusal(found: Mapping[int, Detection], section: xr.DataArray, reference: int) -> NoDiffractionsError:
    error = NoDiffractionsError(
        f"No diffraction stands out on any of the {len(found)} lines, so they hold no evidence of the ground's "
        "velocity. Check the trace spacing and time zero. To image the site all the same, give fallback_velocity= in "
        "m/ns or as a material (--fallback-velocity)."
    )
    error.section, error.events = section.copy(deep=True), found[reference].table
    return error
