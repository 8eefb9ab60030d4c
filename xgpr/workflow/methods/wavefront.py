"""The flow of Bauer, Schwarz and Gajewski: coherent subtraction, picks, tomography, reverse-time migration."""

import json
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

import xgpr
from xgpr.checks import check_choice
from xgpr.errors import NoDiffractionsError
from xgpr.provenance import history
from xgpr.regrid import across, down
from xgpr.velocity.events import table
from xgpr.velocity.field.fit import top_velocity
from xgpr.velocity.tomography.table import columns
from xgpr.workflow.assemble import assemble
from xgpr.workflow.job import Job
from xgpr.workflow.prepare import Prepared, prepare, rereference
from xgpr.workflow.witnesses import witnesses

_INVERSION_OPTIONS = ("start", "focusing", "penalty", "smoothing", "knot_spacing", "iterations")
OPTIONS = ("picks", *_INVERSION_OPTIONS)

_FIELDS = ("rms_velocity", "rms_velocity_std", "interval_velocity", "velocity_model", "velocity_model_std")
_SAMPLES_PER_WAVELENGTH = 24  # of the image, in depth


def analyze(job: Job) -> xr.Dataset:
    """Run the method on one line."""
    source = job.options.get("picks", "traces")
    check_choice(source, "picks", ("traces", "attributes"))
    prepared, picks = _from_traces(job) if source == "traces" else _from_attributes(job)
    if not picks.sizes["pick"]:
        raise NoDiffractionsError(
            "No diffraction could be followed along both limbs, so tomography has nothing to invert. Check the trace "
            "spacing and time zero. If you can see a hyperbola, fit it with fit_hyperbola(position=, time=)."
        )
    options = {name: job.options[name] for name in _INVERSION_OPTIONS if name in job.options}
    options |= {"surface_velocity": job.surface_velocity, "time_zero_std": prepared.time_zero_std}
    found = job.stages.table("tomography", lambda: xgpr.tomography(picks, section=prepared.section, **options))
    prepared = _retimed(job, prepared, found)

    section, model = prepared.section, found.velocity_model
    bottom = float(found.interval_velocity.sel(time=slice(section.time[-1])).mean("time").max() * section.time[-1]) / 2
    depth = np.arange(0, bottom, float(model.quantile(0.01)) * prepared.period / _SAMPLES_PER_WAVELENGTH)
    image = xgpr.migrate(section, model, method="reverse_time", depth=depth, position=section.position)
    tables = found.drop_dims(["time", "depth", "position"])
    tables = tables.assign(columns({"one_way_time": tables.pick_time - found.attrs["time_shift"] / 2}))
    result = assemble(
        job, prepared, witnesses(job, prepared), foci=tables, image=image, **{name: found[name] for name in _FIELDS}
    )
    coverage = down(job.stages.chunked(across(found.ray_coverage, section)), "depth", result.depth.values, below=0)
    return result.assign(ray_coverage=coverage.variable.astype(np.float32))


def _from_traces(job: Job) -> tuple[Prepared, xr.Dataset]:
    first = prepare(job, separation="coherent", scan=False)
    options: dict[str, Any] = {"section": first.section, "aperture": job.aperture, "antenna_phase": job.antenna_phase}
    foci = job.stages.table("foci", lambda: xgpr.foci(first.diffractions, job.velocity, **options))
    prepared = rereference(job, first, top_velocity(foci, first.section))
    if foci.sizes["focus"]:
        survey = table.read_survey(foci, first.section.position.values)
        foci = table.delayed(foci, first.time_zero - prepared.time_zero, survey)
    options = {"foci": foci, "surface_velocity": prepared.surface_velocity, "aperture": job.aperture}
    return prepared, job.stages.table("picks", lambda: xgpr.wavefront_picks(prepared.diffractions, **options))


def _from_attributes(job: Job) -> tuple[Prepared, xr.Dataset]:
    prepared = prepare(job, separation="coherent")

    def pick() -> xr.Dataset:
        attributes = xgpr.wavefront_attributes(
            prepared.diffractions, surface_velocity=prepared.surface_velocity, antenna_phase=bool(job.antenna_phase)
        )
        return xgpr.wavefront_picks(attributes, aperture=job.aperture)

    return prepared, job.stages.table("picks", pick)


def _retimed(job: Job, prepared: Prepared, found: xr.Dataset) -> Prepared:
    """Move the sections to the time zero that the inversion found, so that they focus in its model."""
    section, diffractions, shift = prepared.section, prepared.diffractions, found.attrs["time_shift"]
    if shift:
        section, diffractions = (xgpr.correct_time_zero(a, shift) for a in (section, diffractions))
    steps = [*history(found), *history(diffractions)[len(history(prepared.diffractions)) :]]
    return replace(
        prepared,
        section=section,
        diffractions=diffractions.assign_attrs(history=json.dumps(steps)),
        time_zero=prepared.time_zero + shift,
        time_zero_std=found.attrs["time_shift_std"],
        surface_velocity=job.surface_velocity or float(found.velocity_model[0].median()),
    )
