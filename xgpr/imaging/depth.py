"""Conversion from vertical two-way time to depth."""

from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike, NDArray

from xgpr import blocks
from xgpr.checks import check_axis, check_number
from xgpr.errors import InputError, warn
from xgpr.kernels.stretch import stretched
from xgpr.kernels.summation import Floats
from xgpr.provenance import record
from xgpr.regrid import as_field, at_times, on_traces, warn_of_kind
from xgpr.section import as_section, time_step

_NAME = "interval_velocity"
_BOUNDS = {"slowest_velocity": 0.03, "fastest_velocity": 0.3}  # m/ns, for a field that does not state its own
_MOST_ROWS = 6  # of the default depth axis, for each row in time


def to_depth(data: xr.DataArray, interval_velocity: ArrayLike, *, depth: ArrayLike | None = None) -> xr.DataArray:
    """Convert an image or a field from vertical two-way time to depth, by ``depth = ∫ v dt / 2`` in each trace.

    Parameters
    ----------
    data : DataArray
        Over ``time`` and optionally ``position``: a migrated section, a velocity field or any attribute.
    interval_velocity : float or DataArray
        In m/ns: one number, or a field over ``time``, ``position`` or both, as `dix` returns it. A field on another
        grid is interpolated linearly, and held constant beyond its ends.
    depth : array_like, optional
        The ascending depths wanted, in m. By default they run evenly from 0 to the end of the record: see the notes.

    Returns
    -------
    DataArray
        Over ``depth`` in place of ``time``, and NaN where the record does not reach. Lazy if either input is on Dask.

    Notes
    -----
    The default axis must be known before a lazy velocity is computed. It is therefore made from the bounds that `dix`
    leaves in the attributes ``slowest_velocity`` and ``fastest_velocity``, whether the field is lazy or not, and may
    end in empty rows, which plots leave out and ``dropna("depth", how="all")`` removes. A field without those
    attributes gets the step of 0.05 m/ns, down to the record's end if it is in memory, and as far as light would
    reach if it is lazy.

    Traces that change sign are interpolated cubically. Others, such as velocities, are interpolated linearly and so
    never overshoot.

    Examples
    --------
    >>> import xgpr
    >>> time = np.arange(100.0)
    >>> layers = xr.DataArray(np.where(time < 50, 0.12, 0.06), {"time": time})
    >>> xgpr.to_depth(layers, layers, depth=[2.9, 3.1]).values.astype(float).round(2)
    array([0.12, 0.06])
    """
    if isinstance(data, xr.DataArray) and "time" in data.dims and "position" not in data.dims:
        trace = data.expand_dims("position")
        return to_depth(trace, interval_velocity, depth=depth).isel(position=0)
    given, data = data, as_section(data, lateral=False)
    time, dt = data.time.values.astype(float), time_step(data)
    if "velocity" in data.dims:
        raise InputError("to_depth converts one (time, position) array. Select one 'velocity' of the cube first.")
    if time[-1] <= 0:
        raise InputError("The data ends before time 0. Its 'time' must be the two-way time from the surface.")
    warn_of_kind(interval_velocity, "interval_velocity", "to_depth")
    field = as_field(interval_velocity, given, _NAME)
    stated = interval_velocity.attrs if isinstance(interval_velocity, xr.DataArray) else {}
    axis = _default_axis(field, stated, time, dt) if depth is None else check_axis(depth, "depth", ascending=True)
    field = on_traces(field, data, _NAME)

    result = blocks.apply(
        _convert, data, field, axes={"depth": axis}, known=field.time.values, time=time, axis=axis, whole=depth is None
    )
    return record(
        result,
        data,
        "to_depth",
        interval_velocity=interval_velocity if np.ndim(interval_velocity) == 0 else field,
        depth={"first": axis[0], "last": axis[-1], "size": axis.size},
    )


def held_down(field: xr.DataArray) -> xr.DataArray:
    """Carry each trace's last value on below the end of the record, where `to_depth` leaves NaN."""
    if "position" not in field.dims:
        return held_down(field.expand_dims("position", -1)).isel(position=0)
    return blocks.apply(_held_down, field)


def _held_down(field: Floats) -> Floats:
    field, gaps = field.copy(), np.isnan(field)
    for row in np.flatnonzero(gaps[1:].any(axis=1)) + 1:
        np.copyto(field[row], field[row - 1], where=gaps[row])
    return field


def _default_axis(field: xr.DataArray, stated: dict[Any, Any], time: NDArray[Any], dt: float) -> NDArray[np.float64]:
    slowest, fastest = (check_number(stated.get(key, usual), key, "m/ns") for key, usual in _BOUNDS.items())
    speed, deepest = max(slowest, fastest / _MOST_ROWS), fastest * time[-1] / 2
    if field.chunks is None:
        speeds = np.moveaxis(field.values, field.dims.index("time"), 0).astype(np.float32)
        reached = _depths(speeds.reshape(len(speeds), -1), field.time.values, time)[1][-1].max()
        deepest = max(deepest, reached) if "fastest_velocity" in stated else reached
        speed = float(field.values.item()) if field.size == 1 else speed
    step = speed * dt / 2
    return step * np.arange(np.ceil(deepest / step - 1e-3) + 1)


def _depths(field: Floats, known: NDArray[Any], time: NDArray[Any]) -> tuple[NDArray[Any], NDArray[np.float64]]:
    """Return times from the surface to the record's end, and their depths over (time, position)."""
    times = np.unique(np.concatenate([[0], known[(known > 0) & (known < time[0])], time[time > 1e-9 * time[-1]]]))
    speeds = at_times(field, known, times, _NAME)
    steps, depths = (
        (speeds[1:] + speeds[:-1]) * (np.diff(times) / 4).astype(np.float32)[:, None],
        np.zeros(speeds.shape),
    )
    for row, step in enumerate(steps):
        np.add(depths[row], step, out=depths[row + 1])
    return times, depths


def _convert(
    data: Floats, field: Floats, *, known: NDArray[Any], time: NDArray[Any], axis: NDArray[Any], whole: bool
) -> Floats:
    times, depths = _depths(field, known, time)
    if whole and depths[-1].max() > 1.001 * axis[-1]:
        warn("The velocity exceeds its fastest_velocity attribute, so the deepest part is cut off. Give depth=.")
    rows = (times - time[0]) * (time.size - 1) / (time[-1] - time[0])
    first = max(int(np.searchsorted(rows, -1e-6)), 0)  # a record that starts late has nothing above
    first = min(first, rows.size - 2)
    return stretched(data, depths[first:], rows[first:], axis)
