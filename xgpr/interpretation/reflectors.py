"""The depth of a reflector along a line: the thickness of ice, snow, peat or pavement."""

from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike, NDArray
from scipy import ndimage
from scipy.integrate import cumulative_trapezoid

from xgpr import blocks
from xgpr.checks import check_number
from xgpr.errors import InputError, warn
from xgpr.interpretation.following import Array, Course, Sampler, follow
from xgpr.processing.surface import is_referred
from xgpr.provenance import record
from xgpr.pulse import with_period
from xgpr.section import LIGHT_SPEED, antenna_offset, as_section, describe, extra_dims, trace_spacing

_FIELDS = ("section", "rms_velocity", "interval_velocity")
_GAP = 4.0  # wavelengths
_SHAPE_STD = 0.05  # periods: between a reflection's centre and the pulse's
_UNSTATED_STD = 0.05  # of a velocity that has no error bar
_STEEPEST = 0.9  # the sine of the dip


@blocks.serial_algebra
def track_reflector(
    result: xr.Dataset, position: ArrayLike, time: ArrayLike, *, max_gap: float | None = None
) -> xr.Dataset:
    """Follow a reflector along a line from one point or several, and find its depth.

    The track keeps to one phase of the reflection, and is timed at the centre of its envelope, as time zero is. It
    bridges short gaps, and ends where the reflector is lost: give a further point beyond that. A line on Dask is
    read a stretch at a time.

    Parameters
    ----------
    result : Dataset
        One line's result from `velocity_analysis`.
    position, time : float or array_like
        Points on the reflection as ``result.section`` shows it, in m and ns. Half a period off is near enough.
    max_gap : float, optional
        The longest gap to bridge, in m. The default is four wavelengths in the ground.

    Returns
    -------
    Dataset
        Along ``position``, in memory, and NaN where the reflector is lost. ``reflector_time`` is on the section.
        ``reflector_depth`` is below that position, allowing for the antenna offset and for dip; each has a ``_std``.
        ``reflector_dip`` is in degrees, and ``reflector_match`` is 0 on a bridge. A line with ``surface_elevation``
        also gets ``reflector_elevation``. ``result.assign(bed)`` puts the reflector into the result and its report.

    Raises
    ------
    InputError
        If a point is off the section, or on no reflection.

    Examples
    --------
    >>> import xgpr
    >>> line = xgpr.synthetic.line(0.1, [(3.0, 1.0)], reflectors=[2.0])
    >>> result = line.gpr.velocity_analysis(known_velocity=0.1, time_zero=0.0)
    >>> round(float(result.gpr.track_reflector(position=5.0, time=41.0).reflector_depth.mean()), 1)
    2.0
    """
    result = _one_line(result)
    section, lazy = with_period(result.section)
    period = float(lazy.value)
    points = _points(section, position, time)
    velocity = float(result.rms_velocity.sel(position=points[0, 0], time=points[0, 1], method="nearest"))
    if np.isnan(velocity):
        raise InputError(f"The line has no recorded trace at {points[0, 0]:g} m. Give a point on the reflection.")
    gap = _GAP * velocity * period if max_gap is None else check_number(max_gap, "max_gap", "m", zero=True)
    course = _from_points(Sampler(section, period, velocity), points, gap / trace_spacing(section), period)

    values = {"time": course.time, "time_std": course.std, "match": course.match} | _depths(result, course, period)
    coords = {name: c.variable.compute() for name, c in section.coords.items() if set(c.dims) <= {"position"}}
    if "surface_elevation" in coords:
        values["elevation"] = coords["surface_elevation"].values - values["depth"]
    order = ("time", "time_std", "depth", "depth_std", "elevation", "dip", "match")
    named = {f"reflector_{name}": values[name] for name in order if name in values}
    bed = xr.Dataset({name: ("position", column, describe(name)) for name, column in named.items()}, coords)
    return record(bed, result, "track_reflector", position=points[:, 0], time=points[:, 1], max_gap=gap)


def in_words(bed: xr.Dataset) -> str:
    """Sum up a tracked reflector in a sentence."""
    depth = bed.reflector_depth
    if not depth.count():
        return "The reflector is not tracked on this stretch."
    return (
        f"The reflector is tracked on {100 * float(depth.notnull().mean()):.0f} % of the line, at a depth of "
        f"{float(depth.min()):.3g} to {float(depth.max()):.3g} m: {float(depth.mean()):.3g} ± "
        f"{float(bed.reflector_depth_std.mean()):.2g} m on average."
    )


def with_reflector(result: xr.Dataset, bed: xr.Dataset) -> xr.Dataset:
    """Put a reflector into the result that it was tracked on, and its points into the history."""
    return result.assign(bed.data_vars).assign_attrs(history=bed.attrs["history"])


def _one_line(result: xr.Dataset) -> xr.Dataset:
    if not isinstance(result, xr.Dataset) or not set(_FIELDS) <= set(result.data_vars):
        raise InputError(
            "track_reflector needs the result of velocity_analysis. For a line without diffractions, make one with "
            "known_velocity=."
        )
    result = result[[name for name in (*_FIELDS, "rms_velocity_std") if name in result]]
    for dim in extra_dims(result.section):
        if result.sizes[dim] > 1:
            raise InputError(f"A reflector is tracked on one line, not {result.sizes[dim]}. Select it: .isel({dim}=0).")
        result = result.isel({dim: 0})
    return result.map(as_section, keep_attrs=True)


def _points(section: xr.DataArray, position: ArrayLike, time: ArrayLike) -> Array:
    try:
        points = np.column_stack([np.asarray(values, float).ravel() for values in (position, time)])
    except (TypeError, ValueError):
        points = np.empty((0, 2))
    if not points.size:
        raise InputError("Give position in m and time in ns as two numbers, or as two lists of the same length.")
    for values, (dim, unit) in zip(points.T, (("position", "m"), ("time", "ns")), strict=True):
        low, high = section[dim].values[[0, -1]]
        if (off := ~((values >= low) & (values <= high))).any():
            raise InputError(f"{dim} {values[off][0]:g} is off the section. Give one from {low:g} to {high:g} {unit}.")
    return points


def _from_points(sampler: Sampler, points: Array, longest_gap: float, period: float) -> Course:
    """Follow from each point that no track has reached yet. Where two tracks differ, the nearer point decides."""
    at = sampler.section.position.values
    traces = np.abs(at[:, None] - points[:, 0]).argmin(axis=0)
    whole, nearest, owner = Course.blank(at.size), np.full(at.size, np.inf), np.full(at.size, -1)
    for number, (trace, (position, time)) in enumerate(zip(traces, points, strict=True)):
        if abs(whole.time[trace] - time) < period / 2:
            continue
        course = follow(sampler, int(trace), time, longest_gap)
        if course is None:
            raise InputError(
                f"No reflection stands out at {position:g} m and {time:g} ns. Give a point where it is clear, as "
                "result.section shows it: its time starts at time zero."
            )
        passed = np.abs(course.time[traces] - points[:, 1]) < period / 2
        distance = np.abs(at[:, None] - at[np.r_[trace, traces[passed]]]).min(axis=1)
        better = np.isfinite(course.time) & (distance <= nearest)
        for name in ("time", "std", "match"):
            getattr(whole, name)[better] = getattr(course, name)[better]
        nearest[better], owner[better] = distance[better], number
    if (jumps := np.flatnonzero((np.diff(owner) != 0) & (np.abs(np.diff(whole.time)) > period / 2))).size:
        warn(
            f"The tracks from two of the points do not meet at {at[jumps[0]]:g} m. Check that all lie on one "
            "reflector, and give a further point there."
        )
        whole.time[jumps] = whole.std[jumps] = whole.match[jumps] = np.nan
    return whole


def _depths(result: xr.Dataset, course: Course, period: float) -> dict[str, Array]:
    """Move each pick up its normal ray to where it lies, and convert the vertical time there to depth."""
    at, dx = result.position.values, trace_spacing(result)
    speed = _read(_at_time, course.time, result.rms_velocity)
    in_air = 2 * result.antenna_height.values / LIGHT_SPEED if is_referred(result) else 0.0
    spread = speed**2 * course.time + LIGHT_SPEED**2 * in_air  # of the wavefront: velocity squared times time
    crossing = antenna_offset(result) ** 2 * (course.time + in_air) / np.maximum(spread, 1e-30)

    def normal_time(part: slice | NDArray[np.intp], sine: Any) -> Array:
        squared = ((course.time + in_air) ** 2)[part] - crossing[part] * (1 - sine**2)
        return np.asarray(np.sqrt(np.maximum(squared, 0)) - np.broadcast_to(in_air, at.shape)[part]).clip(0)

    vertical, dip = np.full((2, at.size), np.nan)
    for (run,) in ndimage.find_objects(ndimage.label(np.isfinite(course.time * speed))[0]):
        fresnel = np.sqrt(np.median(spread[run]) * period) / 2  # a reflector's dip is not known any finer
        slope = _slope(normal_time(run, 0.0), dx, max(fresnel / 2, dx))
        sine = np.clip(speed[run] * slope / 2, -_STEEPEST, _STEEPEST)
        normal, cosine = normal_time(run, sine), np.sqrt(1 - sine**2)
        place = at[run] - spread[run] * sine / speed[run] / 2
        # Where rays cross, as under a sharp trough, each place keeps its own pick.
        order = np.argsort(place, kind="stable")
        inside = (at[run] >= place.min()) & (at[run] <= place.max())
        vertical[run] = np.where(inside, np.interp(at[run], place[order], (normal * cosine)[order]), normal / cosine)
        dip[run] = np.degrees(np.arcsin(np.interp(at[run], place[order], sine[order])))

    depth, local = (_read(function, vertical, result.interval_velocity) for function in (_to_depth, _at_time))
    if "rms_velocity_std" in result:
        relative = _read(_at_time, vertical, result.rms_velocity_std) / speed
    else:
        warn(f"This result's velocity has no error bar, so the depth's takes it as {100 * _UNSTATED_STD:.0f} %.")
        relative = np.full(at.size, _UNSTATED_STD)
    clock = float(result.coords.get("time_zero_std", result.attrs.get("time_zero_std", 0.0)))
    timing = np.sqrt(course.std**2 + clock**2 + (_SHAPE_STD * period) ** 2)
    # The nearer the depth is to the offset, the more it changes with time and with velocity.
    lever = np.maximum(course.time / np.maximum(normal_time(slice(None), 0.0), period / 4), 1)
    std = lever * np.hypot(lever * relative * depth, local * timing / 2)
    return {"depth": depth, "depth_std": std, "dip": dip}


def _slope(values: Array, step: float, width: float) -> Array:
    """Fit a line under a Gaussian of this `width` about each value, which holds at the ends too."""
    x = step * np.arange(values.size)
    one, mx, my, mxx, mxy = (
        ndimage.gaussian_filter1d(part, width / step, mode="constant")
        for part in (x * 0 + 1, x, values, x * x, x * values)
    )
    return np.asarray((one * mxy - mx * my) / np.maximum(one * mxx - mx**2, 1e-3 * (one * step) ** 2))


def _read(function: Any, times: Array, field: xr.DataArray) -> Array:
    wanted = xr.DataArray(times, dims="position")
    return np.asarray(blocks.apply(function, field, wanted, axes={}, time=field.time.values.astype(float)), float)


def _at_time(field: NDArray[Any], wanted: NDArray[Any], *, time: Array) -> Array:
    place = np.interp(np.nan_to_num(wanted), time, np.arange(time.size))
    row, column = np.minimum(place.astype(int), time.size - 2), np.arange(wanted.size)
    values = field[row, column] + (place - row) * (field[row + 1, column] - field[row, column])
    return np.where(np.isnan(wanted), np.nan, values)


def _to_depth(interval: NDArray[Any], wanted: NDArray[Any], *, time: Array) -> Array:
    depth = (cumulative_trapezoid(interval, time.astype(np.float32), axis=0, initial=0) + interval[0] * time[0]) / 2
    return _at_time(depth, wanted, time=time) + interval[-1] * np.maximum(wanted - time[-1], 0) / 2
