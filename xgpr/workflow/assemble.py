"""What every method ends with: the depth model, the image and the Dataset that holds them."""

from typing import Any

import numpy as np
import xarray as xr
from scipy.integrate import cumulative_trapezoid

import xgpr
from xgpr.imaging.depth import held_down
from xgpr.provenance import record
from xgpr.pulse import with_period
from xgpr.regrid import across, down
from xgpr.section import axis, describe, recorded_traces, time_step
from xgpr.velocity.events.table import FOCUS_COLUMNS
from xgpr.workflow.job import Job
from xgpr.workflow.prepare import Prepared
from xgpr.workflow.quality import graded
from xgpr.workflow.stages import Stages
from xgpr.workflow.witnesses import objections

_SAMPLES_PER_PERIOD = 6  # that the depth axis keeps where the ground is slowest
AMPLITUDES = {"section": "Processed section", "diffractions": "Diffractions", "image": "Migrated image"}


def assemble(job: Job, prepared: Prepared, witnesses: xr.Dataset | None = None, /, **fields: Any) -> xr.Dataset:
    """Make a method's result from the `fields` that `build_result` takes, and record the values that it used.

    A paper's method gives its `witnesses`, which may object to the result, and grade one that has no foci of its own.
    """
    result = build_result(prepared.section, prepared.diffractions, aperture=job.aperture, stages=job.stages, **fields)
    used: dict[str, Any] = {
        "method": job.method,
        "time_zero": prepared.time_zero,
        "time_zero_std": prepared.time_zero_std,
        "time_zero_source": "auto" if job.time_zero == "auto" else "user",
        "dominant_frequency": 1000 / prepared.period,
        "surface_velocity": prepared.surface_velocity,
        "aperture": job.aperture,
        "antenna_phase": int(job.antenna_phase is not False),
        "time_zero_known": int(prepared.time_zero_known),
    }
    if prepared.velocity is not None:
        used |= {"velocity_min": float(prepared.velocity.min()), "velocity_max": float(prepared.velocity.max())}
    if np.ndim(job.target_radius) == 0:
        used["target_radius"] = job.target_radius
    steps = used | {"antenna_phase": job.antenna_phase, "target_radius": job.target_radius} | dict(job.options)
    result = record(result.assign_attrs(used), prepared.diffractions, "velocity_analysis", **steps)
    if witnesses is None:
        return graded(result)
    foci = None if "foci" in fields else witnesses[list(FOCUS_COLUMNS)]
    return graded(result, foci, objections(result, witnesses))


def reassemble(result: xr.Dataset, **fields: Any) -> xr.Dataset:
    """Rebuild a `result` from new `fields`, as `build_result` takes them. It stays lazy if it is on Dask.

    The sections and attributes are kept, and so are tables on dimensions of their own, unless `foci` replaces them.
    The caller adds its step to the history.
    """
    new = build_result(result["section"], result["diffractions"], aperture=result.attrs.get("aperture", 60), **fields)
    rebuilt = {*new.dims, *new.variables}
    tables = {name: v for name, v in result.data_vars.items() if not rebuilt & {name, *v.dims}}
    return blank_unrecorded(graded(new.assign(tables).assign_attrs(result.attrs | new.attrs)))


def blank_unrecorded(result: xr.Dataset) -> xr.Dataset:
    """Make every field NaN on the traces that were not recorded."""
    recorded = recorded_traces(result)
    if recorded is None or recorded.all():
        return result
    fields = {name: field.variable for name, field in result.items() if "position" in field.dims}
    return result.assign({name: field.copy(data=field.where(recorded).data) for name, field in fields.items()})


def build_result(
    section: xr.DataArray,
    diffractions: xr.DataArray,
    *,
    rms_velocity: xr.DataArray,
    interval_velocity: xr.DataArray,
    rms_velocity_std: xr.DataArray | None = None,
    interval_velocity_std: xr.DataArray | None = None,
    foci: xr.Dataset | None = None,
    velocity_model: xr.DataArray | None = None,
    velocity_model_std: xr.DataArray | None = None,
    image: xr.DataArray | None = None,
    aperture: float = 60.0,
    stages: Stages | None = None,
    depth: Any = None,
) -> xr.Dataset:
    """Gather one line's fields, migrating and converting to depth whatever is not given.

    Fields on a grid of their own are interpolated to the section's, and held constant beyond their ends. Each is
    read more than once, so expensive ones should have been through `stages`. A standard deviation that the method
    did not estimate is left out, and a method without `foci` gets an empty table.
    """
    stages = stages or Stages()

    def on_line(field: xr.DataArray) -> xr.DataArray:
        return stages.chunked(across(field.reset_coords(drop=True), section))

    def in_time(field: xr.DataArray) -> xr.DataArray:
        return down(on_line(field), "time", section.time.values)

    rms, interval = in_time(rms_velocity), in_time(interval_velocity)
    if depth is None:
        depth = stages.table("depth_axis", lambda: depth_axis(section, interval)).depth.values

    def in_depth(given: xr.DataArray | None, otherwise: xr.DataArray) -> xr.DataArray:
        if given is not None:
            return down(held_down(on_line(given)), "depth", depth)
        return held_down(xgpr.to_depth(in_time(otherwise), interval, depth=depth))

    def migrated() -> xr.DataArray:
        if image is not None:
            return down(on_line(image).fillna(0), "depth", depth, below=0)
        return xgpr.to_depth(xgpr.migrate(section, rms, aperture=aperture), interval, depth=depth).fillna(0)

    fields = {
        "section": section,
        "diffractions": diffractions,
        "rms_velocity": rms,
        "interval_velocity": interval,
        "velocity_model": in_depth(velocity_model, interval),
        "image": stages.array("migration", migrated),
    }
    if rms_velocity_std is not None:
        fields["rms_velocity_std"] = in_time(rms_velocity_std)
    if velocity_model_std is not None or interval_velocity_std is not None:
        fields["velocity_model_std"] = in_depth(velocity_model_std, interval_velocity_std)  # type: ignore[arg-type]

    variables = {name: _labelled(name, field, section) for name, field in fields.items()}
    coords = {name: coordinate.variable for name, coordinate in section.coords.items()}
    result = xr.Dataset(variables, coords | {"depth": axis("depth", depth)})
    table = _table(foci, result)
    return result.assign(table.data_vars)


def _labelled(name: str, field: xr.DataArray, section: xr.DataArray) -> xr.Variable:
    if name in AMPLITUDES:
        attrs = {key: section.attrs[key] for key in ("units",) if key in section.attrs}
        attrs["long_name"] = AMPLITUDES[name]
    else:
        attrs = describe(name)
    # A variable taken out of the result still serves the steps, which need these.
    kept = ("antenna_offset", "antenna_frequency", "dipoles")
    attrs |= {key: section.attrs[key] for key in kept if key in section.attrs}
    if "history" in field.attrs:
        attrs["history"] = field.attrs["history"]
    return xr.Variable(field.dims, field.data.astype(np.float32, copy=False), attrs)


def _table(foci: xr.Dataset | None, result: xr.Dataset) -> xr.Dataset:
    """Complete a table of foci with their depths. Columns that the method cannot fill are NaN."""
    table = xr.Dataset() if foci is None else foci.reset_coords(drop=True)
    if "focus_depth" not in table and table.sizes.get("focus"):
        reach = result.interval_velocity.sel(position=table.focus_position, method="nearest").transpose("focus", ...)
        time = result.time.values
        below = cumulative_trapezoid(reach.values / 2, time, initial=0)
        depths = [np.interp(t, time, z) for t, z in zip(table.focus_time.values, below, strict=True)]
        table["focus_depth"] = ("focus", depths, describe("focus_depth"))
    for name in FOCUS_COLUMNS:
        if name not in table:
            table[name] = ("focus", np.full(table.sizes.get("focus", 0), np.nan), describe(name))
    return table[[*FOCUS_COLUMNS, *(name for name in table.data_vars if name not in FOCUS_COLUMNS)]]


def depth_axis(section: xr.DataArray, interval: xr.DataArray) -> xr.Dataset:
    """Reach the end of the record where the ground is fastest, at a round step that holds the pulse everywhere."""
    dt, period = time_step(section), float(with_period(section)[1].value)
    mean = interval.mean("time")
    speeds = xr.Dataset({"slowest": interval.min(), "typical": mean.mean(), "fastest": mean.max()}).compute()
    finest = float(speeds.slowest) * max(period / _SAMPLES_PER_PERIOD, dt) / 2
    step = float(f"{min(float(speeds.typical) * dt / 2, finest):.1e}")
    deepest = float(speeds.fastest) * float(section.time[-1]) / 2
    return xr.Dataset(coords={"depth": axis("depth", step * np.arange(np.ceil(deepest / step) + 1))})
