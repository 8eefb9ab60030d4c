"""The whole job for a survey: from raw lines to one velocity model, targets and a volume."""

import hashlib
import json
import os
from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any, Literal

import dask
import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from xgpr import blocks
from xgpr.checks import check_choice, check_memory, check_number
from xgpr.errors import InputError, NoDiffractionsError, warn
from xgpr.imaging.topography import warn_of_relief
from xgpr.imaging.volume import Acquisition
from xgpr.interpretation.tracks import Layout
from xgpr.io import store_format
from xgpr.io.lines import open_lines
from xgpr.io.map_coordinates import placed
from xgpr.io.store import open_store
from xgpr.io.store_draft import Draft, current
from xgpr.processing.regularize import regularize
from xgpr.processing.surface import Height
from xgpr.processing.track import PAIRS
from xgpr.provenance import record
from xgpr.section import Dipoles, as_section, extra_dims, time_step, trace_spacing
from xgpr.velocity.events.antenna import Antenna
from xgpr.workflow import arguments, resume
from xgpr.workflow.analysis import is_finished
from xgpr.workflow.assumption import Given
from xgpr.workflow.job import Job
from xgpr.workflow.lines import recorded_part
from xgpr.workflow.pool import Pool
from xgpr.workflow.progress import Progress, is_watched
from xgpr.workflow.survey import volume
from xgpr.workflow.survey.detecting import Detection, Line, detect_all, harmonised, lines_of
from xgpr.workflow.survey.imaging import gathered, image_all
from xgpr.workflow.survey.model import fit_site, verdict
from xgpr.workflow.survey.shelf import Shelf

_WORTH_SHARING = 10**6  # samples, from which further processes repay their start
_ONE_ANTENNA = 1.25  # between the ratings of the lines' antennas


@blocks.serial_algebra
def survey_analysis(
    survey: xr.DataArray,
    velocity: ArrayLike | None = None,
    time_zero: float | xr.DataArray | Literal["auto"] = "auto",
    method: Literal["foci", "ridge", "envelope", "wavefront"] = "foci",
    target_radius: float = 0.0,
    store: str | os.PathLike[str] | None = None,
    *,
    migration: Literal["auto", "3d", "2d"] = "auto",
    cell_size: float | None = None,
    known_velocity: Given | None = None,
    fallback_velocity: Given | None = None,
    velocity_std: float | None = None,
    surface_velocity: float | None = None,
    aperture: float = 60.0,
    antenna_phase: bool | None = None,
    antenna_height: Height | None = None,
    dipoles: Dipoles | None = None,
    preprocess: Mapping[str, Any] | None = None,
    separation: Literal["plane_wave", "coherent", "destruction", "none"] | None = None,
    overwrite: bool = False,
    progress: bool | None = None,
    **options: Any,
) -> xr.Dataset:
    """Analyse many lines as one site: find its pipes and points, one velocity model, and an image in three dimensions.

    Foci are linked across the lines, and corrected for the strike of a pipe or the distance of a point. One model is
    fitted to them all, so a line without foci borrows from its neighbours. This computes, a task for each line, on the
    active Dask client if there is one, and otherwise in a process for each core.

    Parameters
    ----------
    survey : DataArray
        Raw lines of one antenna over (line, time, position), with ``easting`` and ``northing`` or ``longitude`` and
        ``latitude``, as `open_lines` gives them.
    velocity, time_zero, target_radius, surface_velocity, aperture, antenna_phase, antenna_height, dipoles : optional
        As in `velocity_analysis`. There is one radius for all targets.
    known_velocity, fallback_velocity, velocity_std, preprocess, separation, overwrite, progress : optional
        Likewise. Targets are found with a known velocity too. The fallback is used only if no line has a focus.
    method : {"foci", "ridge", "envelope", "wavefront"}
        Targets always come from foci. With another method the model is the average of the lines' own fields, and is
        not corrected for strike.
    store : str or path, optional
        A ``.zarr`` or ``.nc`` name. Lines and tiles of the volume then pass through the disk, so that memory does not
        grow with their number. The same call resumes after a kill, and simply opens the result once it is there.
    migration : {"auto", "3d", "2d"}
        ``"auto"`` migrates in 3D if the lines are at most half a wavelength apart and the antennas are on the ground.
        ``"2d"`` interpolates between the lines' own images.
    cell_size : float, optional
        Of the volume's map, in m. The default is about a quarter of a wavelength, and more for sparse lines.
    **options
        Options of the chosen method.

    Returns
    -------
    Dataset
        The variables of `velocity_analysis` with a ``line`` dimension. Along ``target``: ``target_kind`` (``"pipe"`` or
        ``"point"``), ``target_easting`` and ``target_northing`` (a pipe's middle), ``target_depth`` (its top),
        ``target_depth_std``, ``target_azimuth`` and ``target_length``. ``volume`` is over (depth, y, x), and NaN where
        no line came near; the attribute ``migration`` says whether it is ``"3d"`` or ``"2d"``.

    Raises
    ------
    InputError
        If the lines cannot be placed.
    NoDiffractionsError
        If no line holds evidence of velocity. A blank line among others is NaN, with a warning.
    StoreError
        If `store` holds something else, or cannot be written.
    """
    survey = _checked(survey)
    check_choice(migration, "migration", ("auto", "3d", "2d"))
    cell_size = None if cell_size is None else check_number(cell_size, "cell_size", "m")
    if np.ndim(target_radius):
        raise InputError("A survey takes one target_radius in m for all targets, not a list.")
    request = Job(survey, method=method, options=options, preprocess=preprocess or {}, separation=separation)
    request = arguments.checked(
        replace(request, antenna_height=antenna_height, dipoles=dipoles),
        velocity=velocity,
        target_radius=target_radius,
        surface_velocity=surface_velocity,
        aperture=aperture,
        antenna_phase=antenna_phase,
    )
    request = arguments.with_assumption(request, known_velocity, fallback_velocity, velocity_std)
    layout = Layout.of(survey)
    draft = None if store is None else Draft(store, overwrite=overwrite, resumable=True)
    warn_of_relief(survey)

    pool = Pool(survey.sizes["line"] if survey.size >= _WORTH_SHARING else 1, "xgpr.workflow.survey.imaging")
    bar = Progress(is_watched() if progress is None else progress)
    with bar.stage("reading"):
        lines, samples = lines_of(survey, request, time_zero)
        lines, digests = harmonised(lines, samples, bar.run, pool, digest=draft is not None)
    imaging = {"migration": migration, "cell_size": cell_size}
    if draft is None:
        result = _analyze(survey, lines, samples, layout, Shelf(), bar, pool, **imaging)
        check_memory(result.volume.shape, "Give store=, or a larger cell_size.")
        with bar.stage("volume"):
            return result.compute()
    fingerprint = hashlib.sha256(json.dumps(["survey", digests, imaging, survey.attrs.get("crs")]).encode()).hexdigest()
    if overwrite or not is_finished(current(draft.path), fingerprint):
        with draft:
            resume.take_up(draft, {"fingerprint": fingerprint})
            result = _analyze(survey, lines, samples, layout, Shelf(draft.folder), bar, pool, **imaging)
            with bar.stage("volume"):
                draft.publish(store_format.pack(result).assign_attrs({store_format.FINGERPRINT: fingerprint}), bar.run)
    return open_store(draft.path)


def _checked(survey: xr.DataArray) -> xr.DataArray:
    """Return a survey over (line, time, position) whose every recorded trace has a place."""
    survey = as_section(survey, lateral=False)
    if survey.sizes.get("line", 1) < 2:
        raise InputError(
            "A survey has two or more lines. Open them with open_lines, or use velocity_analysis() on one."
        )
    for dim in (dim for dim in extra_dims(survey) if dim != "line"):
        if survey.sizes[dim] > 1:
            raise InputError(
                f"The survey has {survey.sizes[dim]} of '{dim}'. Select one: .isel({dim}=0), or channel=0."
            )
        survey = survey.isel({dim: 0})
    rated = survey.coords.get("antenna_frequency")
    if rated is not None and rated.max() > _ONE_ANTENNA * rated.min():
        raise InputError(
            f"The lines were recorded at {float(rated.min()):g} to {float(rated.max()):g} MHz. Analyse each antenna's "
            "lines apart, or give open_lines antenna_frequency= if a header is wrong."
        )
    if "position" not in survey.coords and any(set(pair) <= set(survey.coords) for pair in PAIRS):
        survey = _evenly_spaced(survey)
    return placed(as_section(survey))


def _evenly_spaced(survey: xr.DataArray) -> xr.DataArray:
    """Resample lines that were recorded against time, by their coordinates, to one spacing."""
    lines = {name: recorded_part(survey.isel(line=k)) for k, name in enumerate(survey.line.values.tolist())}
    steps = []
    for name, line in lines.items():
        try:
            steps.append(trace_spacing(regularize(line)))
        except InputError as error:
            raise InputError(f"Line {name}: {error}") from None
    return open_lines({name: regularize(line, float(np.median(steps))) for name, line in lines.items()})


def _analyze(
    survey: xr.DataArray,
    lines: list[Line],
    samples: list[Any],
    layout: Layout,
    shelf: Shelf,
    bar: Progress,
    pool: Pool,
    *,
    migration: Any,
    cell_size: Any,
) -> xr.Dataset:
    with bar.stage("foci"):
        lines, found, attrs = _detected(survey, lines, samples, shelf, bar, pool)
    with bar.stage("model"):
        # The line that is likeliest to have a sound direct wave.
        number = max(found, key=lambda k: (found[k].state["time_zero_known"], found[k].table.sizes["focus"]))
        job = lines[number].job(dask.compute(samples[number])[0])
        site = fit_site(found, layout, (number, job), partial(pool.run, bar.run))
    with bar.stage("migration"):
        images = image_all(lines, found, site, layout, shelf, partial(pool.run, bar.run))
    result = gathered(survey, found, site, layout, images)

    period, antenna = 1000 / site.facts["dominant_frequency"], Antenna.of(found[number].prepared().section)
    if antenna.is_raised(period):
        if migration == "3d":
            warn("3D migration knows only antennas on the ground, so the volume is made of the lines' own images.")
        migration = "2d"
    how = Acquisition(time_step(result), period, trace_spacing(survey), layout.spacing, antenna.offset)
    plan = volume.Plan.of(layout, how, images.velocity[0], job.aperture, migration, cell_size)
    cube = volume.volume(plan, layout, images, survey.position.values, _scales(found))

    used = site.facts | {
        "method": job.method,
        "time_zero_source": "auto" if job.time_zero == "auto" else "user",
        "aperture": job.aperture,
        "target_radius": job.target_radius,
        "migration": cube.migration,
        "line_spacing": layout.spacing,
    }
    attrs = verdict(site, job, layout, lines[0].labels.attrs | attrs | used, antenna.height)
    zeros = [found[k].state["time_zero"] + site.shifts[k] if k in found else np.nan for k in range(len(lines))]
    result = result.assign(volume=cube.assign_attrs({key: attrs[key] for key in ("crs",) if key in attrs}))
    result = result.assign_coords(time_zero=("line", zeros, {"long_name": "Time zero", "units": "ns"}))
    result = result.drop_vars([name for name in result.coords if name in attrs and name != "time_zero"])
    result.attrs = {key: value for key, value in attrs.items() if key not in ("long_name", "units", "time_zero")}
    steps = used | dict(job.options) | {"cell_size": float(plan.x[1] - plan.x[0]), "preprocess": dict(job.preprocess)}
    return record(result, xr.Dataset(attrs={"history": survey.attrs.get("history", "")}), "survey_analysis", **steps)


def _detected(
    survey: xr.DataArray, lines: list[Line], samples: list[Any], shelf: Shelf, bar: Progress, pool: Pool
) -> tuple[list[Line], dict[int, Detection], dict[str, Any]]:
    """Find the foci of all lines, again for raised antennas if most look so, and name the lines that are left out."""
    outcomes, attrs = detect_all(lines, samples, shelf, bar.run, pool), {}
    if sum(isinstance(one, Detection) and one.state["looks_raised"] for one in outcomes) > len(lines) / 2:
        flown = [replace(line, request=replace(line.request, antenna_height="auto")) for line in lines]
        again = detect_all(flown, samples, shelf, bar.run, pool, "raised")
        if any(isinstance(one, Detection) and one.table.sizes["focus"] for one in again):
            warn(
                "The lines look air-launched, and are analysed for antennas above the ground. Confirm that with "
                "antenna_height='auto', or give antenna_height=0 (--antenna-height on the command line)."
            )
            lines, outcomes, attrs = flown, again, {"antenna_height_source": "guessed"}
    found = {k: one for k, one in enumerate(outcomes) if isinstance(one, Detection)}
    if not found:
        raise NoDiffractionsError(str(outcomes[0]))
    failed = {str(name): one for name, one in zip(survey.line.values, outcomes, strict=True) if isinstance(one, str)}
    for name, reason in failed.items():
        warn(f"The result for line {name} is NaN. {reason}")
    skipped = [*survey.attrs.get("skipped_lines", "").splitlines(), *failed]
    return lines, found, attrs | ({"skipped_lines": "\n".join(skipped)} if skipped else {})


def _scales(found: Mapping[int, Detection]) -> dict[int, float]:
    """Balance the lines as far as direct wave and echoes agree, as they do on a change of the instrument's gain."""
    levels = np.array([[one.state["level"], one.state["echoes"]] for one in found.values()])
    ratios = np.divide(np.median(levels, axis=0), levels, out=np.ones_like(levels), where=levels > 0)
    return {k: float(np.median([1, *pair])) for k, pair in zip(found, ratios, strict=True)}
