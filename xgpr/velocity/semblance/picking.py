"""Automatic picking of RMS velocity from a semblance cube."""

import numpy as np
import xarray as xr
from numpy.typing import NDArray
from scipy import ndimage

from xgpr import blocks
from xgpr.checks import check_number, check_units, check_velocity
from xgpr.errors import InputError
from xgpr.kernels.curves import interpolate_rows
from xgpr.kernels.path import best_paths
from xgpr.kernels.smoothing import bell_reach, pooled, smooth
from xgpr.processing.time_zero import surface_speed
from xgpr.provenance import record
from xgpr.section import aligned, as_section, describe, time_step, trace_spacing

_CELLS = 200  # down a panel: finer sampling is pooled, since a path cannot use it
_STEEPEST = 0.04  # relative change of velocity from one cell to the next
_COST = 2.0  # of changing velocity by a factor e, in cells of the panel's highest semblance
_TIME_SMOOTHING, _FEWEST_SAMPLES = 0.06, 16  # of the record; and at least
_LATERAL_SMOOTHING, _FEWEST_TRACES = 0.3, 32  # of the depth that the record reaches; and at least
_TENSION = 0.4  # levels the field off above and below the evidence
_SHARPNESS = 8  # the power by which a pick loses weight to a stronger neighbour
_OUTLIER = 0.06  # relative distance from the field at which a pick keeps a quarter of its weight
_RAMP = 0.05  # what a pick keeps of its height if it is no peak at all
_PASSES = 2


def pick(
    cube: xr.DataArray,
    *,
    surface_velocity: float | None = None,
    envelope: xr.DataArray | None = None,
    time_smoothing: float | None = None,
    lateral_smoothing: float | None = None,
) -> xr.DataArray:
    """Pick a smooth RMS velocity field from a semblance cube.

    Dynamic programming finds the path down each panel that gathers the most semblance for the least change of
    velocity. The paths are then smoothed in time and position, weighted by how far their semblance stands above
    that of slower and faster velocities, so that the field passes through the foci and bridges the gaps between them.
    A field comes out even of a cube with no focus in it; `foci` and `velocity_field` say how far the data supports one.

    Parameters
    ----------
    cube : DataArray
        From `semblance`, over ``velocity``, ``time`` and ``position``. On Dask it is read once, chunk by chunk.
    surface_velocity : float, optional
        In m/ns. Every path starts from it, and so does the field. By default both start freely.
    envelope : DataArray, optional
        Of the diffractions, on the cube's grid. Semblance is blind to amplitude, so faint ringing can outweigh a
        target. With this, it is multiplied by the envelope's square root, which helps most on field data.
    time_smoothing : float, optional
        Radius in ns. The default is 6 % of the record, and at least 16 samples.
    lateral_smoothing : float, optional
        Standard deviation of a bell, in m. The default is 0.3 of the depth that the record reaches at the middle trial
        velocity, and at least 32 traces. With both radii zero the result is the paths themselves.

    Returns
    -------
    DataArray
        RMS velocity in m/ns over ``time`` and ``position``. It lies within the trial velocities, whose ends it keeps as
        the attributes ``slowest_velocity`` and ``fastest_velocity``.

    Examples
    --------
    >>> import xgpr
    >>> section = xgpr.synthetic.line(0.1, [(5.0, 2.0)], direct_wave=False)
    >>> cube = xgpr.semblance(section, np.linspace(0.08, 0.12, 21), antenna_phase=True)
    >>> round(float(xgpr.pick(cube).sel(position=5.0, time=40.0, method="nearest")), 3)
    0.1
    """
    cube = as_section(cube, lateral=False)
    if "velocity" not in cube.indexes or cube.sizes["velocity"] < 2:
        raise InputError("pick needs a cube with several trial velocities. Make one with section.gpr.semblance(...).")
    check_units(cube.velocity, "m/ns", "The 'velocity' coordinate")
    if not cube.indexes["velocity"].is_monotonic_increasing:
        cube = cube.sortby("velocity")
    velocity = check_velocity(cube.velocity.values)
    slowest, fastest = float(velocity[0]), float(velocity[-1])
    if surface_velocity is not None and not slowest - 1e-6 <= surface_speed(surface_velocity) <= fastest + 1e-6:
        raise InputError(
            f"surface_velocity {surface_velocity:g} lies outside the trial velocities, {slowest:.4g} to {fastest:.4g} "
            "m/ns. Widen them, or leave it out."
        )
    samples, dt = cube.sizes["time"], time_step(cube)
    traces = cube.sizes["position"]
    dx = trace_spacing(cube) if traces > 1 and lateral_smoothing != 0 else 1.0
    if time_smoothing is None:
        time_smoothing = max(_TIME_SMOOTHING * samples, _FEWEST_SAMPLES) * dt
    if lateral_smoothing is None:
        depth = np.sqrt(slowest * fastest) * samples * dt / 2
        lateral_smoothing = max(_LATERAL_SMOOTHING * depth, _FEWEST_TRACES * dx)
    time_smoothing = check_number(time_smoothing, "time_smoothing", "ns", zero=True)
    lateral_smoothing = check_number(lateral_smoothing, "lateral_smoothing", "m", zero=True)
    reach = bell_reach(lateral_smoothing, dx, traces)
    amplitude = xr.DataArray(1.0) if envelope is None else aligned(envelope, cube, "envelope")

    cell = max(round(samples / _CELLS), 1)
    time = cube.time.values
    surface = None if surface_velocity is None else float(np.log(surface_velocity))
    axes = {"time": time[::cell]}
    paths = blocks.apply_many(
        _paths, ("level", "strength"), cube, amplitude, axes=axes, levels=np.log(velocity), cell=cell, surface=surface
    )
    result = blocks.apply(
        _field,
        paths.level,
        paths.strength,
        halo=(_PASSES + 1) * int(reach) + int(reach / 8),
        axes={"time": time},
        rows=(np.arange(samples) - (cell - 1) / 2) / cell,
        radius=min(time_smoothing / dt, 3 * samples) / cell,
        reach=reach,
        surface=surface,
        bounds=(slowest, fastest),
    )
    result = result.rename("rms_velocity").assign_attrs(describe("rms_velocity"))
    used = {
        "surface_velocity": surface_velocity,
        "time_smoothing": time_smoothing,
        "lateral_smoothing": lateral_smoothing,
    }
    return record(result.assign_attrs(slowest_velocity=slowest, fastest_velocity=fastest), cube, "pick", **used)


def _paths(
    cube: NDArray[np.float32],
    envelope: NDArray[np.float32] | float,
    *,
    levels: NDArray[np.float64],
    cell: int,
    surface: float | None,
) -> NDArray[np.float32]:
    """Return the logarithm of velocity along each panel's best path, and how far its semblance stands out."""
    score = np.fmax(cube[:, ::cell], 0)
    for row in range(1, cell):
        later = cube[:, row::cell]
        np.fmax(score[:, : later.shape[1]], later, out=score[:, : later.shape[1]])
    # What is as coherent at every velocity, such as the low fold near the surface, says nothing.
    score -= score.mean(axis=0)
    if not isinstance(envelope, float):
        score *= np.sqrt(np.fmax.reduceat(np.fmax(envelope, 0), np.arange(0, len(envelope), cell)))
    peak = np.maximum(score.max(axis=(0, 1)), np.float32(1e-30))
    score /= peak

    count = levels.size
    reach = int(np.clip(_STEEPEST * (count - 1) / (levels[-1] - levels[0]), 1, count))
    change = np.abs(
        levels[:, None] - levels[np.clip(np.arange(count)[:, None] + np.arange(-reach, reach + 1), 0, count - 1)]
    )
    start = np.zeros(count) if surface is None else -1e3 * np.abs(levels - surface)
    gain = np.abs(score)
    gain *= score
    path = best_paths(gain, start.astype(np.float32), (_COST * change * (1 + change / _STEEPEST)).astype(np.float32))

    below, on, above = (np.take_along_axis(score, np.clip(path + k, 0, count - 1)[None], axis=0)[0] for k in (-1, 0, 1))
    bend = below - 2 * on + above
    shift = np.clip(np.divide(below - above, 2 * bend, out=np.zeros_like(on), where=bend < -1e-6), -0.5, 0.5)
    inside = (path > 0) & (path < count - 1)  # at the ends, the peak lies somewhere beyond
    level = np.interp(path + shift * inside, np.arange(count), levels)
    return np.stack([level, _prominence(score, path, on) * peak], dtype=np.float32)


def _prominence(score: NDArray[np.float32], path: NDArray[np.int32], on: NDArray[np.float32]) -> NDArray[np.float32]:
    """Return how far the score falls to both sides of the path. A ramp to the end of the trials is no evidence."""
    slower, faster = on.copy(), on.copy()
    for index, level in enumerate(score):
        np.minimum(slower, level, out=slower, where=index < path)
        np.minimum(faster, level, out=faster, where=index > path)
    return np.maximum(on - np.maximum(slower, faster), _RAMP * np.maximum(on, 0))


def _field(
    level: NDArray[np.float32],
    strength: NDArray[np.float32],
    *,
    rows: NDArray[np.float64],
    radius: float,
    reach: float,
    surface: float | None,
    bounds: tuple[float, float],
) -> NDArray[np.float32]:
    picks = level.astype(float)
    # Around a focus the paths follow its smiles and frowns, at wrong velocities: only the summit should count.
    height = strength.astype(float) + 1e-38
    summit = ndimage.maximum_filter(height, (2 * int(radius) + 3, 2 * int(reach / 8) + 1))
    weight = height**2 * (height / summit) ** _SHARPNESS + 1e-200
    field = _smoothed(picks, weight, radius, reach, surface)
    for _ in range(_PASSES):
        field = _smoothed(picks, weight / (1 + ((picks - field) / _OUTLIER) ** 2) ** 2, radius, reach, surface)
    return interpolate_rows(np.exp(field), rows).clip(*bounds)


def _smoothed(
    picks: NDArray[np.float64], weight: NDArray[np.float64], radius: float, reach: float, surface: float | None
) -> NDArray[np.float64]:
    """Average along the line by weight, then fit a spline down each trace."""
    if reach > 1:
        picks, weight = pooled(picks, weight, reach)
    if not radius:
        return picks
    weight = weight / weight.mean(axis=0)
    if surface is not None:
        picks, weight = picks.copy(), weight.copy()
        picks[0], weight[0] = surface, 1e3 * len(weight)
    return smooth(picks, weight, tension=_TENSION * radius**2, stiffness=radius**4)
