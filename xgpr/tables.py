"""Tables in a Dataset: the variables ``<prefix>_<column>`` along one dimension, such as foci and pins."""

from collections.abc import Mapping, Sequence

import dask
import numpy as np
import xarray as xr
from numpy.typing import ArrayLike, NDArray

from xgpr.section import describe

_DIMS = {"focus": "focus", "air": "air_event", "pin": "pin", "rejected": "rejected"}
_OWN = ("dominant_frequency", "time_zero_std", "antenna_phase_strength", "antenna_phase_std", "antenna_offset")


def columns(prefix: str, values: Mapping[str, ArrayLike]) -> xr.Dataset:
    """Make the labelled variables ``<prefix>_<name>`` on that prefix's dimension."""
    named = {f"{prefix}_{name}": np.array(column, dtype=float) for name, column in values.items()}
    return xr.Dataset({name: (_DIMS[prefix], column, describe(name)) for name, column in named.items()})


def rows_of(table: xr.Dataset, prefix: str) -> xr.Dataset:
    """Return a Dataset's foci, air events or pins alone, in memory."""
    names = [name for name, variable in table.data_vars.items() if _DIMS[prefix] in variable.dims]
    return table[names].reset_coords(drop=True).compute()


def unpadded(table: xr.Dataset) -> xr.Dataset:
    """Load a line's tables with its own attributes, less the rows of NaN that padded them among several lines."""
    own = {str(name): value.item() for name, value in table.coords.items() if value.ndim == 0 and name in _OWN}
    table = table.assign_attrs(own | table.attrs)
    for prefix, dim in _DIMS.items():
        if f"{prefix}_position" in table and table[f"{prefix}_position"].dims == (dim,):
            table = table.assign(rows_of(table, prefix)) if dask.is_dask_collection(table) else table
            if np.isnan(table[f"{prefix}_position"].values).any():
                table = table.dropna(dim, subset=[f"{prefix}_position"])
    return table


def stacked(tables: Sequence[xr.Dataset], dim: str, labels: xr.Variable | None) -> xr.Dataset:
    """Join the tables of several lines, padded with NaN. Attributes that differ between them become coordinates."""
    first = tables[0].attrs
    varying = {name for one in tables for name in first if not np.array_equal(one.attrs.get(name, ()), first[name])}
    varying = (varying | {str(name) for one in tables for name in one.coords if name not in one.dims}) - {"history"}
    rows = [name for name in _DIMS.values() if any(name in one.dims for one in tables)]
    numbered = [
        one.assign_coords({name: np.arange(one.sizes.get(name, 0)) for name in rows}).assign_coords(
            {name: one.attrs.get(name, np.nan) for name in varying if name not in one.coords}
        )
        for one in tables
    ]
    joined = xr.concat(numbered, dim, "all", sorted(varying), "override", join="outer").drop_vars(rows)
    joined.attrs = {name: value for name, value in first.items() if name not in varying}
    return joined if labels is None else joined.assign_coords({dim: labels})


def appended(table: xr.Dataset, prefix: str, new: xr.Dataset) -> xr.Dataset:
    """Add rows to a Dataset's foci or pins. Columns that either lacks are filled with NaN."""
    old, dim = rows_of(table, prefix), _DIMS[prefix]
    rows = xr.concat([old, new], dim, combine_attrs="override") if old.data_vars else new
    return table.drop_dims(dim, errors="ignore").assign(rows)


def column_or(table: xr.Dataset, name: str, default: ArrayLike) -> NDArray[np.float64]:
    """Return a column, with the default where it is NaN or absent."""
    rows = table[f"{name.partition('_')[0]}_time"]
    values = np.asarray(table[name], dtype=float) if name in table else np.full(rows.shape, np.nan)
    return np.where(np.isnan(values), default, values)
