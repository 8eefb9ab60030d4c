"""Depth below an uneven surface as elevation, and what the relief does to a velocity."""

from typing import Any

import numpy as np
import xarray as xr
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import ArrayLike, NDArray

from xgpr import blocks
from xgpr.checks import check_axis, check_units
from xgpr.errors import InputError, warn
from xgpr.kernels.stretch import stretched
from xgpr.kernels.summation import Floats
from xgpr.provenance import record
from xgpr.regrid import on_line
from xgpr.section import TYPICAL_SPEED, Labelled, as_section, axis, extra_dims, is_map, trace_spacing

_SURFACE = "surface_elevation"
_MOST_GROWTH = 100  # rows of the default elevation axis, for each row in depth
_TOLERATED_BIAS = 0.02  # about the error bar of a good focus; a smaller bias is hidden in it
_FEWEST_FIXES = 6  # to tell their noise from the relief
_SIGNIFICANT = 5.0  # standard deviations, since the largest of many windows is judged, by a rough estimate of the noise


def to_elevation(
    data: Labelled, surface_elevation: ArrayLike | None = None, *, elevation: ArrayLike | None = None
) -> Labelled:
    """Hang a depth image, a model or a whole result from the ground's surface.

    Each trace is moved vertically, so that ``elevation = surface_elevation - depth``.

    Parameters
    ----------
    data : DataArray or Dataset
        Over ``depth`` and ``position``. A Dataset's other variables are kept as they are.
    surface_elevation : float, array or DataArray, optional
        In m: one number, one for each trace, or a DataArray over any ``position``, which is interpolated. By default
        the coordinate of that name, which a GPS sidecar or `add_positions` provides.
    elevation : array_like, optional
        The ascending elevations wanted, in m. By default they cover all the data, at the step of ``depth``.

    Returns
    -------
    DataArray or Dataset
        Over ``elevation`` in place of ``depth``, and NaN in the air, below the record and where the surface is
        unknown. A table of foci gains ``focus_elevation``. Lazy if `data` is on Dask: only the surface is read.

    Examples
    --------
    >>> import xgpr
    >>> model = xr.DataArray([[0.12, 0.12], [0.08, 0.08]], {"depth": [0.0, 1.0], "position": [0.0, 5.0]})
    >>> xgpr.to_elevation(model, [100.0, 101.0]).sel(elevation=100.0).values.astype(float).round(2)
    array([0.12, 0.08])
    """
    if not isinstance(data, xr.DataArray | xr.Dataset) or not {"depth", "position"} <= set(data.dims):
        raise InputError(
            "to_elevation needs data over 'depth' and 'position', such as the result of velocity_analysis or its "
            "image. Convert a section in time with to_depth first."
        )
    surface = _surface(data, surface_elevation)
    if isinstance(data, xr.DataArray):
        fields = {data.name: data}
    else:
        fields = {name: field for name, field in data.data_vars.items() if "depth" in field.dims and not is_map(field)}
    if not fields:
        raise InputError("No variable of the Dataset lies along 'depth'. Give the result of velocity_analysis.")
    fields = {
        name: as_section(f.broadcast_like(surface), vertical="depth", lateral=False) for name, f in fields.items()
    }
    depth = np.sort(data.depth.values.astype(float))
    levels = (
        _default_levels(surface, depth) if elevation is None else check_axis(elevation, "elevation", ascending=True)
    )
    # Lengths below the top stay exact in float32, which heights above the sea would not.
    drop = (levels[-1] - surface).drop_attrs()
    moved = {
        name: blocks.apply(_hang, field, drop, axes={"elevation": levels}, depth=depth, below=levels[-1] - levels[::-1])
        for name, field in fields.items()
    }

    result: Any
    if isinstance(data, xr.DataArray):
        result = moved[data.name]
    else:
        result = data.drop_dims("depth").drop_attrs(deep=False).assign_coords(elevation=axis("elevation", levels))
        result = result.assign({name: field.assign_attrs(fields[name].attrs).variable for name, field in moved.items()})
        if "focus_depth" in data and "focus_position" in data:
            result["focus_elevation"] = _focus_elevation(data, surface)
    result = result.assign_coords({_SURFACE: surface.variable})
    return record(result, data, "to_elevation", elevation={"first": levels[0], "last": levels[-1], "size": levels.size})


def warn_of_relief(section: xr.DataArray) -> None:
    """Warn if the surface departs from a level line by enough to bias the velocity. Silent without elevations.

    Seen from a surface of curvature k, a diffractor at depth d lies at the range ``sqrt(d² + (1 - k d) s²)``, so its
    velocity is ``k d / 2`` too high under a crest and as much too low under a hollow. An even slope does no harm if s
    is measured along the ground, and scales the velocity by its cosine if s is horizontal. Both are taken over the
    stretch that lights a diffractor, for diffractors down to the middle of the record. Neither counts where the
    scatter of the heights from fix to fix could have made it.
    """
    if _SURFACE not in section.coords or "position" not in section[_SURFACE].dims:
        return
    from scipy.signal import oaconvolve

    spacing, position = trace_spacing(section), section.position.values
    middle = TYPICAL_SPEED * float(np.ptp(section.time.values)) / 4
    bend = tilt = (0.0, 0.0, 0.0)  # the size of each, then where it is, and for what depth
    hidden = (0.0, 0.0)  # the bias if all of the heights were true, and their noise
    for heights in section[_SURFACE].transpose(..., "position").values.reshape(-1, position.size):
        known = np.isfinite(heights)
        noise, gap = _scatter(np.flatnonzero(known), heights[known])
        for depth in (middle / 4, middle / 2, middle):
            half = min(round(depth / spacing), (int(known.sum()) - 1) // 2)
            if half < 2:
                continue
            filled = np.interp(position, position[known], heights[known])
            slope, curvature = (oaconvolve(filled - filled.mean(), w[::-1], "valid") for w in _parabola(half, spacing))
            hidden = max(hidden, (np.abs(curvature).max() * depth / 2, noise))
            for values, weights in zip((slope, curvature), _parabola(half, spacing), strict=True):
                doubt = noise * min(np.sqrt(gap * weights @ weights), np.abs(weights).sum())
                values[np.abs(values) < _SIGNIFICANT * doubt] = 0
            inside = np.flatnonzero(known)[[0, -1]]
            centres = slice(inside[0], inside[1] - 2 * half + 1)
            where = position[half:][centres]
            bias, steep = np.abs(curvature[centres]) * depth / 2, np.abs(slope[centres])
            bend = max(bend, (bias.max(), where[bias.argmax()], depth))
            tilt = max(tilt, (steep.max(), where[steep.argmax()], depth))

    angle = np.arcsin(min(tilt[0], 1))
    findings = []
    if bend[0] > _TOLERATED_BIAS:
        findings.append(
            f"The surface curves enough near {bend[1]:.4g} m to bias the velocity of a diffractor {bend[2]:.2g} m deep "
            f"by about {100 * bend[0]:.0f} %: too fast under a crest, too slow under a hollow."
        )
    if 1 - np.cos(angle) > _TOLERATED_BIAS:
        findings.append(
            f"The surface slopes by {np.degrees(angle):.0f}° near {tilt[1]:.4g} m. Depths there are square to the "
            f"ground, and the velocity is {100 * (1 - np.cos(angle)):.0f} % too slow if positions are horizontal "
            "distances, not a wheel's."
        )
    if findings:
        advice = "The error bars leave this out, so trust the evener parts of the line, or check that the elevations"
        warn(" ".join([*findings, f"{advice} are not GPS noise."]))
    elif hidden[0] > _TOLERATED_BIAS and hidden[1]:
        warn(
            f"The elevations scatter by about {hidden[1]:.2g} m from fix to fix, as a GPS's heights do, so their ups "
            "and downs are not taken for relief. If they were levelled, the ground is rough enough to bias the "
            "velocity in places."
        )


def _parabola(half: int, spacing: float) -> tuple[NDArray[Any], NDArray[Any]]:
    """Return the weights that give the slope and the curvature of the parabola through ``2 * half + 1`` heights."""
    _, first, second = np.linalg.pinv(np.vander(spacing * np.arange(-half, half + 1), 3, increasing=True))
    return first, 2 * second


def _scatter(traces: NDArray[Any], heights: NDArray[Any]) -> tuple[float, float]:
    """Return the noise in m of the fixes that heights were interpolated from, and the traces from one to the next."""
    bends = np.abs(np.diff(np.diff(heights) / np.diff(traces)))
    bent = bends > 0.02 * bends.max(initial=0) + 1e-9
    if 2 * bent.sum() < bent.size:  # a fix between two traces bends the line at both
        fixes = np.r_[0, 1 + np.flatnonzero(bent & ~np.r_[bent[1:], False]), traces.size - 1]
        traces, heights = traces[fixes], heights[fixes]
        return _noise(traces, heights)
    # Fixes that lie a trace or a few apart show no corners.
    return max(
        (_noise(traces[::step], heights[::step]) for step in (1, 2, 3, 4)), key=lambda pair: pair[0] ** 2 * pair[1]
    )


def _noise(traces: NDArray[Any], heights: NDArray[Any]) -> tuple[float, float]:
    if traces.size < _FEWEST_FIXES:
        return 0.0, 1.0
    # Third divided differences, which no parabola has, scaled to have the noise's own variance.
    at, values = (sliding_window_view(part.astype(float), 4) for part in (traces, heights))
    weights = 1 / np.prod(at[:, :, None] - at[:, None, :] + np.eye(4), axis=2)
    noise = 1.4826 * np.median(np.abs((weights * values).sum(axis=1)) / np.linalg.norm(weights, axis=1))
    return float(noise), float(np.median(np.diff(traces)))


def _surface(data: xr.DataArray | xr.Dataset, given: Any) -> xr.DataArray:
    """Return the surface's elevation on the traces of `data`, in memory."""
    if given is None:
        if _SURFACE not in data.coords:
            raise InputError(
                "The elevation of the surface is unknown. Give surface_elevation= in m, or add a table of elevations "
                "with add_positions."
            )
        given = data[_SURFACE]
    traces = data.sizes["position"]
    if not isinstance(given, xr.DataArray):
        values = np.asarray(given)
        if values.dtype.kind not in "iuf" or values.shape not in ((), (traces,)):
            raise InputError(
                f"surface_elevation must be one number or {traces}, one for each trace, in m. For sparse points give "
                "a DataArray over 'position', and for a file use add_positions."
            )
        given = xr.DataArray(np.broadcast_to(values, traces), dims="position")
    check_units(given, "m", _SURFACE)
    surface = given.reset_coords(drop=True).compute(scheduler="synchronous").astype(float)
    if foreign := set(surface.dims) - (set(data.dims) - {"depth", "time"}):
        raise InputError(f"surface_elevation lies along {sorted(map(str, foreign))}. Select one value of each.")
    if "position" not in surface.dims:
        surface = surface.expand_dims(position=traces)
    elif "position" in surface.coords and "position" in data.coords and not surface.position.equals(data.position):
        surface = surface.sortby("position").interp(position=data.position.values)
    if surface.sizes["position"] != traces:
        raise InputError(
            f"surface_elevation has {surface.sizes['position']} values for {traces} traces. Give one each."
        )
    if not np.isfinite(surface.values).any():
        raise InputError("surface_elevation is known at none of the traces. Check that its positions are the line's.")
    surface = surface.where(np.isfinite(surface)).drop_vars(list(surface.coords)).transpose(..., "position")
    return surface.assign_attrs(long_name="Surface elevation", units="m")


def _default_levels(surface: xr.DataArray, depth: NDArray[Any]) -> NDArray[np.float64]:
    low, high = float(surface.min()), float(surface.max())
    step = (depth[-1] - depth[0]) / (depth.size - 1)
    rows = int(np.ceil((high - low) / step - 1e-6)) + depth.size
    if rows > _MOST_GROWTH * depth.size:
        raise InputError(
            f"The surface runs from {low:.6g} to {high:.6g} m, so the result would be almost all air. Check the "
            "elevations for a bad fix, select a shorter stretch, or give the levels wanted as elevation=."
        )
    return high - depth[0] - step * np.arange(rows)[::-1]


def _hang(data: Floats, drop: Floats, *, depth: NDArray[Any], below: NDArray[Any]) -> Floats:
    return stretched(data, drop + depth[[0, -1], None], np.array([0, depth.size - 1]), below)[::-1]


def _focus_elevation(result: xr.Dataset, surface: xr.DataArray) -> xr.DataArray:
    where, surface = xr.broadcast(result.focus_position, surface, exclude=["position", "focus"])
    lines = extra_dims(surface)
    where, surface = where.transpose(*lines, ...), surface.transpose(*lines, ...)
    above = np.empty(where.shape)
    for line in np.ndindex(*surface.shape[:-1]):
        above[line] = on_line(surface.values[line], result.position.values, where.values[line])
    return (
        (where.copy(data=above) - result.focus_depth)
        .drop_attrs()
        .assign_attrs(long_name="Elevation of focus", units="m")
    )
