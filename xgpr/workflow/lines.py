"""Sections with further dimensions, such as ``line`` or ``channel``: taking them apart, and joining their results."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from xgpr import blocks
from xgpr.provenance import history, record
from xgpr.regrid import down
from xgpr.section import extra_dims, present_span, recorded_traces
from xgpr.workflow.assemble import AMPLITUDES, blank_unrecorded


def line_indices(section: xr.DataArray) -> list[dict[str, int]]:
    """Return the index of each line for ``isel``; one empty index if there are no further dimensions."""
    dims = extra_dims(section)
    return [dict(zip(dims, index, strict=True)) for index in np.ndindex(*(section.sizes[dim] for dim in dims))]


def line_name(section: xr.DataArray, index: dict[str, int]) -> str:
    """Name a line as the user would select it."""
    return ", ".join(f"{dim}={section[dim].values[number]}" for dim, number in index.items())


def recorded_part(line: xr.DataArray) -> xr.DataArray:
    """Cut a line of a survey down to the traces and times that it had before it was padded."""
    recorded = recorded_traces(line)
    if recorded is None:
        return line
    line = line.isel(position=present_span(recorded.values))
    if not (recorded := recorded[present_span(recorded.values)]).all():
        line = line.where(recorded)
    return line.isel(time=present_span(blocks.sample_traces(line).variable.notnull().any("position").values))


def on_all_traces(result: xr.Dataset, line: xr.DataArray) -> xr.Dataset:
    """Put the result for the `recorded_part` of a line back on all its traces, as NaN where none was recorded."""
    recorded = recorded_traces(line)
    if recorded is None or recorded.all():
        return result
    along = {name: c.variable.compute() for name, c in line.coords.items() if c.dims == ("position",)}
    span = present_span(recorded.values)
    widths = {"position": (span.start, recorded.size - span.stop)}
    fields = {name: f.variable.pad(widths, keep_attrs=True) for name, f in result.items() if "position" in f.dims}
    return blank_unrecorded(result.drop_dims("position").assign_coords(along).assign(fields)[list(result)])


def combine(results: Sequence[xr.Dataset | None], section: xr.DataArray) -> xr.Dataset:
    """Join the results of the lines of `section`, in the order of `line_indices`. A missing one becomes NaN.

    Time and depth reach as far as any line's, at the finest step. Tables are padded with NaN. Attributes that differ
    between lines become coordinates.
    """
    dims = extra_dims(section)
    shape = [section.sizes[dim] for dim in dims]
    found = [result for result in results if result is not None]
    axes = {dim: _common_axis([result[dim].values for result in found]) for dim in ("time", "depth")}
    lengths = {
        dim: max(result.sizes.get(dim, 0) for result in found)
        for dim in {dim for result in found for dim in result.dims if dim not in result.coords}
    }
    padded = [None if result is None else _on_axes(result, axes, lengths) for result in results]
    blank = next(result for result in padded if result is not None).where(False)
    joined = [blank if result is None else result for result in padded]
    for dim, size in zip(reversed(dims), reversed(shape), strict=True):
        joined = [
            xr.concat(joined[start : start + size], dim, "all", "minimal", "override", join="outer")
            for start in range(0, len(joined), size)
        ]

    attrs, varying = {}, {}
    for name in found[0].attrs.keys() - {"history"}:
        values = [None if result is None else result.attrs.get(name) for result in results]
        if all(result.attrs.get(name) == found[0].attrs[name] for result in found):
            attrs[name] = found[0].attrs[name]
        else:
            gap = "" if isinstance(found[0].attrs[name], str) else np.nan
            varying[name] = (dims, np.reshape([gap if value is None else value for value in values], shape))
    coords = {name: c.variable.compute() for name, c in section.coords.items() if "time" not in c.dims}
    combined = joined[0].drop_attrs(deep=False).assign_attrs(attrs).assign_coords(coords | varying)
    combined = blank_unrecorded(combined)
    steps = [[] if result is None else history(result)[len(history(section)) :] for result in results]
    return record(combined, section, "velocity_analysis", method=attrs["method"], lines=steps)


def _common_axis(axes: Sequence[Any]) -> Any:
    step, end = min(axis[1] - axis[0] for axis in axes), max(axis[-1] for axis in axes)
    return step * np.arange(np.ceil(end / step - 1e-6) + 1)


def _on_axes(result: xr.Dataset, axes: dict[str, Any], lengths: dict[Any, int]) -> xr.Dataset:
    result = result.reset_coords(drop=True)
    fields = {
        name: down(field, dim, axes[dim], below=0 if name in AMPLITUDES else None)
        for name, field in result.data_vars.items()
        for dim in axes
        if set(field.dims) == {dim, "position"}
    }
    rest = result.drop_vars(fields).drop_dims(list(axes))
    padding = {dim: (0, size - rest.sizes[dim]) for dim, size in lengths.items() if size > rest.sizes.get(dim, size)}
    return xr.Dataset(fields).assign(rest.pad(padding, keep_attrs=True).data_vars)
