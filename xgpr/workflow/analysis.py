"""The whole job: from a raw line to a velocity model and a depth image."""

import math
import os
import warnings
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any, Literal

import dask
import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from xgpr import blocks
from xgpr.errors import ImpossibleAxesError, NoDiffractionsError, StoreError, warn
from xgpr.imaging.topography import warn_of_relief
from xgpr.io import store_format
from xgpr.io.store import open_store
from xgpr.io.store_draft import Draft, current
from xgpr.processing.surface import Height
from xgpr.pulse import with_period
from xgpr.section import TYPICAL_SPEED, Dipoles, as_section, check_geometry, extra_dims, trace_spacing
from xgpr.velocity.events.antenna import with_offset
from xgpr.velocity.gather.recognition import refuse_gather
from xgpr.workflow import arguments, known, lines, resume
from xgpr.workflow.assumption import Given
from xgpr.workflow.job import Job
from xgpr.workflow.prepare import prepare
from xgpr.workflow.progress import Progress, active_client, is_watched
from xgpr.workflow.quality import NO_EVIDENCE
from xgpr.workflow.stages import Stages

_TYPICAL_TRIALS = 64  # velocities in a cube, before the scan has said how many
_WITHOUT_CUBE = 48  # arrays of a chunk's size that a step holds at once


@blocks.serial_algebra
def velocity_analysis(
    section: xr.DataArray,
    velocity: ArrayLike | None = None,
    time_zero: float | xr.DataArray | Literal["auto"] = "auto",
    method: Literal["foci", "ridge", "envelope", "wavefront"] = "foci",
    target_radius: float | Sequence[float] = 0.0,
    store: str | os.PathLike[str] | None = None,
    *,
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
    """Find the ground's velocity from the diffractions in a profile, and image the line in depth.

    Unlike the single steps, this computes. A long line is worked through in chunks, on the active Dask client if
    there is one, and its semblance cube is never held whole.

    Parameters
    ----------
    section : DataArray
        A raw common-offset profile. Along further dimensions, such as ``line``, each line is analysed alone.
        Traces whose coordinate ``recorded`` is False, such as the padding of `open_lines`, are left out and stay NaN.
    velocity : array, optional
        Trial velocities in m/ns, or just ``(slowest, fastest)``. By default a coarse scan finds the range.
    time_zero : float or "auto"
        The value of ``time``, in ns, at which the pulse's centre left the transmitter; a DataArray gives one for
        each line. ``"auto"`` finds it from the direct wave, but keeps the time axis of a section that has been
        through `correct_time_zero`, or has the attribute ``time_zero_source="user"``.
    method : {"foci", "ridge", "envelope", "wavefront"}
        ``"foci"`` fits a field, with error bars, to the diffractors that it detects. ``"ridge"`` follows the ridge
        of the weighted semblance (Liu et al.), ``"envelope"`` the peaks of the envelope spectrum (Zhou et al.), and
        ``"wavefront"`` is tomography on the diffractions' wavefronts.
    target_radius : float or sequence of float
        Radius in m of the pipes or culverts that diffract, or one for each focus. ``"foci"`` fits the circle to the
        data, and ``"envelope"`` passes its picks through `correct_foci`. The other methods cannot use it.
    store : str or path, optional
        A ``.zarr`` or ``.nc`` name. Each stage is then streamed to disk, and the result is saved there and returned
        lazily. The same call resumes after a kill, and simply opens the result once it is there.
    known_velocity : float, str, dict, DataArray or Dataset, optional
        A velocity to use without a search: a number in m/ns; a name from `material_velocities`; layers, as
        ``{0: 0.12, 1.5: "wet sand"}`` with the depth of each one's top in m; the ground's own velocity over ``depth``
        or ``time`` and perhaps ``position``, which is interpolated linearly (an RMS velocity must be named
        ``rms_velocity``); or an earlier result or a sounding from `gather_analysis`, or its store's path.
    fallback_velocity : optional
        The like, used only on a line that holds no evidence of its own.
    velocity_std : float, optional
        The standard deviation of either, in m/ns. By default a material or a result brings its own, and anything else
        gets 5 %.
    surface_velocity : float, optional
        In m/ns, if it is known. It refers the automatic time zero, and anchors the ridge.
    aperture : float
        The widest angle from the vertical that is summed, in degrees.
    antenna_phase : bool, optional
        Allow for the phase that bare antennas on the ground give to a diffraction's limbs. By default ``"foci"``
        measures how much of it there is; it is off for ``"ridge"`` and ``"envelope"``, as published, and on for
        ``"wavefront"``.
    antenna_height : float, array_like or "auto", optional
        For antennas above the ground, in m: one number, one for each trace, or ``"auto"`` to measure it from the
        surface's reflection. ``time`` and ``depth`` then start at the surface. Without it, a line that looks
        air-launched is analysed as with ``"auto"``, and called weak; 0 forbids that.
    dipoles : {"across", "along"}, optional
        How the antennas lie to the line. The default is across it; along it is usual on glaciers.
    preprocess : dict, optional
        Options for `xgpr.preprocess`.
    separation : {"plane_wave", "coherent", "destruction", "none"}, optional
        How `xgpr.separate` removes the reflections, in place of the method's own choice. ``"destruction"`` is for
        ``"ridge"`` and ``"envelope"``, which then take their velocity from that residual. They image the section.
    overwrite : bool
        Replace a finished result at `store`.
    progress : bool, optional
        Show a progress bar. By default, only in a terminal or a notebook.
    **options
        Options of the chosen method.

    Returns
    -------
    Dataset
        On (time, position): ``section`` (processed), ``diffractions``, ``rms_velocity`` and ``interval_velocity``.
        On (depth, position): ``velocity_model`` and ``image``. On ``focus``: the table of diffractors, which may be
        empty. ``rms_velocity_std`` and ``velocity_model_std`` are there if the method estimates them. The attributes
        hold the values that were used, such as ``time_zero`` and ``dominant_frequency``. ``quality`` is ``"good"``,
        ``"weak"`` or, for a velocity from elsewhere, ``"assumed"``; ``quality_reasons`` has a line for each reason.

    Raises
    ------
    NoDiffractionsError
        If the profile holds no evidence of velocity, and there is no `fallback_velocity`. Its ``section`` is the
        processed line. Among several lines, such a line is NaN, with a warning.
    InputError
        If the section is a CMP or WARR gather, which `gather_analysis` is for.
    StoreError
        If `store` holds something else, or cannot be written.

    Examples
    --------
    >>> import xgpr
    >>> section = xgpr.synthetic.line(0.1, [(3.0, 1.0), (6.0, 2.0)])
    >>> result = section.gpr.velocity_analysis(time_zero=0.0)
    >>> round(float(result.rms_velocity.sel(position=6.0, time=40.0, method="nearest")), 2)
    0.1
    """
    section = as_section(section)
    request = arguments.checked(
        Job(
            section,
            method=method,
            options=options,
            preprocess=preprocess or {},
            separation=separation,
            antenna_height=antenna_height,
            dipoles=dipoles,
        ),
        velocity=velocity,
        target_radius=target_radius,
        surface_velocity=surface_velocity,
        aperture=aperture,
        antenna_phase=antenna_phase,
    )
    request = arguments.with_assumption(request, known_velocity, fallback_velocity, velocity_std)
    indices = lines.line_indices(section)
    time_zeros = [arguments.time_zero(time_zero, section, index) for index in indices]
    draft = None if store is None else Draft(store, overwrite=overwrite, resumable=True)
    warn_of_relief(section)

    width = _chunk_width(request)
    bar = Progress(is_watched() if progress is None else progress)
    with bar.stage("reading"):
        if width is None:
            section = section.compute()
        parts = [with_period(lines.recorded_part(section.isel(index)))[0] for index in indices]
        frequencies = dask.compute(*(part.dominant_frequency.variable for part in parts))
        jobs = []
        for number, (part, frequency) in enumerate(zip(parts, frequencies, strict=True)):
            check_geometry(part, float(frequency))
            refuse_gather(part, 1000 / float(frequency))
            stages = Stages(width, bar, None if draft is None else draft.folder / f"line-{number}")
            line = stages.chunked(with_offset(part.assign_coords(dominant_frequency=frequency)))
            height = arguments.height(antenna_height, section, indices[number], line)
            job = replace(request, section=line, time_zero=time_zeros[number], antenna_height=height, stages=stages)
            jobs.append(replace(job, **arguments.assumptions(request, indices[number])))
        plain = "" if draft is None else resume.fingerprint(jobs)
        whole = "" if draft is None else resume.with_fallback(plain, jobs)

    if draft is None:
        result = _analyze(jobs, section)
        with bar.stage("gathering"):
            return result.compute()
    if overwrite or not is_finished(current(draft.path), plain, whole):
        with draft:
            resume.take_up(draft, {"fingerprint": whole, "chunk": width})
            result = _analyze(jobs, section)
            qualities = result.coords.get("quality", result.attrs.get("quality", ""))  # a coordinate where lines differ
            marks = {store_format.FINGERPRINT: whole if np.isin("assumed", qualities) else plain}
            with bar.stage("saving"):
                draft.publish(store_format.pack(result).assign_attrs(marks), run=bar.run)
    return open_store(draft.path)


def _analyze_line(job: Job) -> xr.Dataset:
    if job.known is not None:
        return known.analyze(job)
    try:
        result = arguments.method_module(job.method).analyze(job)
        if job.fallback is None or NO_EVIDENCE not in result.attrs["quality_reasons"]:
            return result
    except ImpossibleAxesError:
        raise
    except NoDiffractionsError as error:
        if job.fallback is None:
            if error.section is None or error.section.chunks:  # lazy stages go with the folder of a store's draft
                with warnings.catch_warnings(action="ignore"), suppress(NoDiffractionsError):
                    error.section = prepare(replace(job, stages=Stages()), separation=None, scan=False).section
            raise
    return known.analyze(replace(job, known=job.fallback), searched=True)


def _analyze(jobs: Sequence[Job], section: xr.DataArray) -> xr.Dataset:
    if not extra_dims(section):
        return lines.on_all_traces(_analyze_line(jobs[0]), section)
    results: list[xr.Dataset | None] = []
    failures = {}
    for job, index in zip(jobs, lines.line_indices(section), strict=True):
        try:
            results.append(lines.on_all_traces(_analyze_line(job), section.isel(index)))
        except NoDiffractionsError as error:
            results.append(None)
            failures[lines.line_name(section, index)] = error
    if len(failures) == len(jobs):
        raise next(iter(failures.values()))
    for name, failure in failures.items():
        warn(f"The result for {name} is NaN. {failure}")
    return lines.combine(results, section)


def is_finished(path: Path, *fingerprints: str) -> bool:
    """Tell whether this analysis is at `path` already, and refuse to go on if another is."""
    found = store_format.marks(path).get(store_format.FINGERPRINT)
    if found not in (None, *fingerprints):
        raise StoreError(
            f"{path} already exists, and holds an analysis of other input, with other parameters or by another "
            "version of xgpr. Choose another name, or replace it with overwrite=True (--overwrite on the command line)."
        )
    return found is not None


def _chunk_width(job: Job) -> int | None:
    """Choose even chunks whose cube fits the memory budget, halo included; None for a line that needs none.

    Chunks that the section already has are kept if they are narrower.
    """
    section = job.section
    traces = section.sizes["position"]
    velocity = np.array([TYPICAL_SPEED]) if job.velocity is None else job.velocity
    # The longest limb that stays within both the aperture and the record.
    reach = velocity.max() * np.ptp(section.time.values) / 2 * math.sin(math.radians(job.aperture))
    copies = _WITHOUT_CUBE if job.method == "foci" or job.known else max(_TYPICAL_TRIALS, velocity.size)
    per_trace = 4 * copies * section.sizes["time"]
    width = blocks.chunk_width(per_trace, math.ceil(reach / trace_spacing(section)))
    given = max(section.chunksizes["position"]) if section.chunks else traces
    if given < min(width, traces):
        return given
    if traces <= 2 * width and active_client() is None:
        return None
    return math.ceil(traces / math.ceil(traces / width))
