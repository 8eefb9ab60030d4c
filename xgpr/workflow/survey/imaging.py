"""Imaging each line in the site's model, and gathering the lines into one result."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import dask.array as da
import numpy as np
import xarray as xr
from dask.delayed import delayed
from numpy.typing import NDArray

from xgpr import blocks, tables
from xgpr.interpretation.targets import target_table
from xgpr.interpretation.tracks import Array, Layout
from xgpr.regrid import linear
from xgpr.section import axis, describe, time_step
from xgpr.workflow import known
from xgpr.workflow.assemble import build_result, depth_axis
from xgpr.workflow.assumption import Assumption
from xgpr.workflow.prepare import retimed
from xgpr.workflow.survey.detecting import Detection, Line, Run
from xgpr.workflow.survey.model import Site, depths_in, line_fields
from xgpr.workflow.survey.shelf import Kept, Shelf

_PROBES = 64, 8  # times and positions of each line, from which the depth axis is chosen


@dataclass(frozen=True, eq=False)
class Images:
    """The lines in the site's model, on common axes."""

    kept: dict[int, Kept]
    time: Array
    depth: Array
    velocity: tuple[float, float]
    """The usual RMS velocity and the fastest interval velocity, in m/ns."""
    focus_depth: Array
    focus_depth_std: Array


def image_all(
    lines: list[Line], found: Mapping[int, Detection], site: Site, layout: Layout, shelf: Shelf, run: Run
) -> Images:
    """Migrate each line that the shelf lacks, and find the depth of every focus's target. `run` makes calls."""
    example = next(iter(found.values())).prepared().section
    dt, end = time_step(example), max(one.state["end"] - site.shifts[k] for k, one in found.items())
    time = (dt * np.arange(int(end / dt + 1e-3) + 1)).astype(np.float64)
    even, probes = np.linspace(0, time[-1], _PROBES[0]), []
    velocities: dict[int, xr.Dataset | Assumption] = {}
    depth, depth_std = np.empty((2, site.foci.sizes["focus"]))
    for k in found:
        given, own = lines[k].request.known or lines[k].request.fallback, site.foci.focus_line.values == k
        fields = line_fields(site, given, layout.tracks[k], time)
        velocities[k] = given if site.field is None and given else fields.drop_vars("depth_error")
        if own.any():
            depth[own], depth_std[own] = depths_in(fields, site.foci.focus_position.values[own], site.links.time[own])
        columns = np.linspace(0, fields.sizes["position"] - 1, _PROBES[1]).astype(int)
        probes.append(linear(fields.interval_velocity.values[:, columns], fields.time.values, even))
    interval = xr.DataArray(np.hstack(probes), dims=("time", "position"))
    depths = depth_axis(example.reindex(time=time), interval).depth.values

    kept: dict[int, Any] = {k: shelf.get(f"image-{k}") for k in found}
    missing = [k for k in found if kept[k] is None]
    tasks = [partial(_image, lines[k], found[k], site.shifts[k], velocities[k], time, depths, shelf) for k in missing]
    kept |= dict(zip(missing, run(tasks), strict=True))
    return Images(kept, time, depths, (float(interval.median()), float(interval.max())), depth, depth_std)


def gathered(
    survey: xr.DataArray, found: Mapping[int, Detection], site: Site, layout: Layout, images: Images
) -> xr.Dataset:
    """Make the result's fields, which are lazy, and its tables. A line that was left out is NaN."""
    count, example = survey.sizes["line"], next(iter(images.kept.values())).load()
    variables = {}
    for name, variable in example.data_vars.items():
        blank = da.full(variable.shape, np.nan, dtype=np.float32, chunks=-1)
        parts = [
            da.from_delayed(delayed(partial(_read, images.kept[k], str(name)))(), variable.shape, np.float32)
            if k in images.kept
            else blank
            for k in range(count)
        ]
        variables[name] = xr.Variable(
            ("line", *variable.dims),
            da.stack(parts) if variable.ndim > 1 else da.stack(parts).compute(scheduler="synchronous"),
            variable.attrs,
        )
    coords = {name: c.variable.compute() for name, c in survey.coords.items() if "time" not in c.dims}
    coords.pop("dominant_frequency", None)
    coords |= {"time": axis("time", images.time), "depth": axis("depth", images.depth)}
    if "heights" in variables:
        coords["antenna_height"] = variables.pop("heights")

    links, line = site.links, site.foci.focus_line.values
    target = np.full(line.size, np.nan)
    for number, one in enumerate(links.targets):
        target[one.members] = number
    place = np.empty(line.size, complex)
    for k in found:
        place[line == k] = layout.tracks[k].at(site.foci.focus_position.values[line == k])
    columns = {"depth": images.focus_depth, "depth_std": images.focus_depth_std, "weight": site.trust[links.datum]}
    columns |= {"easting": place.real, "northing": place.imag, "target": target, "strike": links.strike}
    columns |= {"distance": links.distance, "corrected_time": links.time, "corrected_velocity": links.velocity}
    foci = site.foci.drop_vars("focus_line").assign(tables.columns("focus", columns))
    variables |= {name: _by_line(column.variable, line, count) for name, column in foci.items()}
    air_line = np.repeat(list(found), [one.table.sizes["air_event"] for one in found.values()])
    for name in ("air_position", "air_time", "air_velocity"):
        values = np.concatenate(
            [one.table[name].values - (name == "air_time") * site.shifts[k] for k, one in found.items()]
        )
        variables[name] = _by_line(xr.Variable("air_event", values, describe(name)), air_line, count)
    return xr.Dataset(variables, coords).assign(target_table(links.targets, images.focus_depth, images.focus_depth_std))


@blocks.serial_algebra
def _image(
    line: Line,
    found: Detection,
    shift: float,
    velocity: xr.Dataset | Assumption,
    time: Array,
    depth: Array,
    shelf: Shelf,
) -> Kept:
    prepared = found.prepared()
    prepared = retimed(prepared, prepared.time_zero + shift, prepared.time_zero_std)
    section, diffractions = (_on_times(array, time) for array in (prepared.section, prepared.diffractions))
    given: dict[Any, Any] = {}
    if isinstance(velocity, Assumption):
        given = {name: field for name, field in velocity.fields.items() if "depth" in field.dims}
        velocity = known.in_time(velocity.fields, section)
    given |= dict(velocity.data_vars)
    result = build_result(section, diffractions, aperture=line.request.aperture, depth=depth, **given)
    fields = {name: field.variable for name, field in result.items() if "position" in field.dims}
    if "antenna_height" in result.coords:
        fields["heights"] = result.antenna_height.variable.astype(np.float32)
    position = line.labels.position.values
    first = int(np.abs(position - float(section.position[0])).argmin())
    widths = {"position": (first, position.size - first - section.sizes["position"])}
    recorded = line.labels.easting.notnull().variable
    padded = {name: field.compute().pad(widths).where(recorded) for name, field in fields.items()}
    return shelf.put(
        f"image-{line.number}",
        xr.Dataset(
            {
                name: (field.dims, padded[name].values.astype(np.float32, copy=False), field.attrs)
                for name, field in fields.items()
            }
        ),
    )


def _on_times(section: xr.DataArray, time: Array) -> xr.DataArray:
    section = section.isel(time=slice(time.size))
    if section.sizes["time"] < time.size:
        section = section.pad(time=(0, time.size - section.sizes["time"]), constant_values=0, keep_attrs=True)
    return section.assign_coords(time=axis("time", time))


def _read(kept: Kept, name: str) -> NDArray[np.float32]:
    return np.array(kept.load()[name].values if name == "heights" else kept.field(name))


def _by_line(column: xr.Variable, line: NDArray[np.int64], count: int) -> xr.Variable:
    """Spread a column whose rows are in order of line over (line, row), padded with NaN."""
    row = np.arange(line.size) - np.searchsorted(line, line)
    values = np.full((count, row.max(initial=-1) + 1), np.nan)
    values[line, row] = column.values
    return xr.Variable(("line", *column.dims), values, column.attrs)
