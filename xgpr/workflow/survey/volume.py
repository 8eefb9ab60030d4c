"""The site's image over (depth, y, x), made a tile at a time from the lines that come near."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from itertools import pairwise
from typing import Any, NamedTuple, Self

import dask.array as da
import numpy as np
import xarray as xr
from dask.delayed import delayed
from numpy.typing import NDArray

from xgpr.checks import check_size
from xgpr.errors import warn
from xgpr.imaging.depth import to_depth
from xgpr.imaging.volume import DENSITY_MARGIN, Acquisition, between_lines, gridded_columns, migrated_columns
from xgpr.interpretation.tracks import Array, Layout, Places, Track
from xgpr.kernels.summation import Floats
from xgpr.section import axis
from xgpr.workflow.survey.imaging import Images
from xgpr.workflow.survey.shelf import Kept

_WIDEST_3D = 0.5  # wavelengths between lines, which leave the dominant frequency unaliased to 30° across them
_CELL, _BIN = 0.25, 0.2  # wavelengths: the side of a cell, and the length over which traces are averaged
_NEAR, _FARTHEST = 0.75, 2.5  # line spacings and wavelengths, within which a line speaks for a cell
_CELLS_PER_TRACE, _FEWEST_CELLS, _MOST_CELLS = 16, 2**16, 2**28
_TILE = 64  # cells
_ROWS_PER_PERIOD = 8


class _Source(NamedTuple):
    kept: Kept
    track: Track
    columns: NDArray[np.int64]
    """Of the track's traces in the line's arrays."""
    scale: float


@dataclass(frozen=True, eq=False)
class Plan:
    """How the volume is made."""

    x: Array
    y: Array
    is_3d: bool
    wavelength: float
    reach: float
    """How far a cell may lie from a trace, in m."""
    how: Acquisition
    aperture: float

    @classmethod
    def of(
        cls, layout: Layout, how: Acquisition, speed: float, aperture: float, migration: str, cell_size: float | None
    ) -> Self:
        """Choose the grid and the migration, for ground of this `speed`."""
        wavelength, places = speed * how.period, np.concatenate([track.place for track in layout.tracks])
        reach = min(_NEAR * layout.spacing, _FARTHEST * wavelength)
        area = (np.ptp(places.real) + wavelength) * (np.ptp(places.imag) + wavelength)
        # A few long lines across a large area must not fill the disk with blank cells.
        coarsest = np.sqrt(area / max(_CELLS_PER_TRACE * places.size, _FEWEST_CELLS))
        cell = cell_size or _round(max(_CELL * wavelength, how.trace_spacing, reach / 3, coarsest))
        check_size(area / cell**2, _MOST_CELLS, "cells on the map", "Give a larger cell_size in m.")
        is_close = max(layout.spacing, how.trace_spacing) <= _WIDEST_3D * wavelength
        if migration == "3d" and not is_close:
            warn(
                f"The lines are {layout.spacing:.2g} m apart, more than half of the wavelength of {wavelength:.2g} m. "
                "3D migration blurs what dips across them."
            )
        x, y = (
            cell
            * np.arange(
                np.floor(side.min() / cell + 1e-6),
                max(np.ceil(side.max() / cell - 1e-6), np.floor(side.min() / cell + 1e-6) + 1) + 1,
            )
            for side in (places.real, places.imag)
        )
        is_3d = migration == "3d" or (migration == "auto" and is_close)
        return cls(x, y, is_3d, wavelength, max(reach, 0.75 * cell, how.trace_spacing), how, aperture)


def volume(plan: Plan, layout: Layout, images: Images, position: Array, scales: Mapping[int, float]) -> xr.DataArray:
    """Return the lazy volume. Each line's amplitudes are multiplied by its scale."""
    sources = [
        _Source(kept, layout.tracks[k], np.searchsorted(position, layout.tracks[k].position), scales[k])
        for k, kept in images.kept.items()
    ]
    boxes = np.array(
        [[f(side) for side in (s.track.place.real, s.track.place.imag) for f in (min, max)] for s in sources]
    )
    margin = max(plan.how.line_spacing, 1.01 * plan.reach)
    if plan.is_3d:
        margin += images.velocity[1] * images.time[-1] / 2 * np.sin(np.radians(plan.aperture))
        margin += DENSITY_MARGIN * plan.how.line_spacing

    def tile(y: Array, x: Array) -> Any:
        shape = images.depth.size, y.size, x.size
        box = np.array([x[0] - margin, x[-1] + margin, y[0] - margin, y[-1] + margin])
        near = np.flatnonzero((boxes[:, ::2] <= box[1::2]).all(axis=1) & (boxes[:, 1::2] >= box[::2]).all(axis=1))
        task = partial(_tile, plan, [sources[k] for k in near], box, x + 1j * y[:, None], images.time, images.depth)
        return da.from_delayed(delayed(task)(), shape, np.float32)

    cells = min(_TILE, -(-max(plan.x.size, plan.y.size) // 2))  # even a small map gives work to two cores
    ys, xs = (np.split(side, range(cells, side.size, cells)) for side in (plan.y, plan.x))
    coords = {"depth": axis("depth", images.depth), "y": axis("y", plan.y), "x": axis("x", plan.x)}
    attrs = {"long_name": "Migrated volume", "migration": "3d" if plan.is_3d else "2d", "wavelength": plan.wavelength}
    return xr.DataArray(da.block([[[tile(y, x) for x in xs] for y in ys]]), coords, list(coords), attrs=attrs)


def _tile(plan: Plan, sources: list[_Source], box: Array, cells: Places, time: Array, depth: Array) -> Floats:
    out = np.full((depth.size, cells.size), np.nan, np.float32)
    parts = []
    for source in sources:
        place = source.track.place
        inside = (place.real >= box[0]) & (place.real <= box[1]) & (place.imag >= box[2]) & (place.imag <= box[3])
        parts += [(source, np.flatnonzero(inside))] * bool(inside.any())
    if parts:
        tracks = [source.track.place[traces] for source, traces in parts]
        covered, weights = between_lines(tracks, cells.ravel(), plan.how.line_spacing, plan.reach)
        if covered.any():
            used = np.unique(weights.indices)
            weights, starts = weights[:, used], np.cumsum([0, *(track.size for track in tracks)])
            own = [used[(used >= start) & (used < stop)] - start for start, stop in pairwise(starts)]
            nearest = [(source, traces[rows]) for (source, traces), rows in zip(parts, own, strict=True) if rows.size]
            if plan.is_3d:
                speeds = [(weights @ _read(nearest, name).T).T for name in ("rms_velocity", "interval_velocity")]
                out[:, covered] = _migrated(plan, parts, cells.ravel()[covered], speeds, time, depth)
            else:
                out[:, covered] = gridded_columns(_read(nearest, "image", scaled=True), weights)
    return out.reshape(depth.size, *cells.shape)


def _migrated(plan: Plan, parts: list[Any], columns: Places, speeds: list[Floats], time: Array, depth: Array) -> Floats:
    size = max(int(_BIN * plan.wavelength / plan.how.trace_spacing), 1)
    traces, places, headings = [], [], []
    for source, own in parts:
        # Bins count from the line's start, so that tiles agree.
        own = np.flatnonzero(np.isin(source.columns // size, source.columns[own] // size))
        _, starts, counts = np.unique(source.columns[own] // size, return_index=True, return_counts=True)
        traces.append(
            np.add.reduceat(_read([(source, own)], "section", scaled=True), starts, axis=1) / counts.astype(np.float32)
        )
        places.append(np.add.reduceat(source.track.place[own], starts) / counts)
        headings.append(source.track.heading(source.track.position[own[starts]], 2 * plan.wavelength))
    how = Acquisition(**vars(plan.how) | {"trace_spacing": size * plan.how.trace_spacing})
    rows = slice(None, None, max(int(how.period / how.dt / _ROWS_PER_PERIOD), 1))
    gathered: tuple[Any, Any, Any] = np.hstack(traces), np.concatenate(places), np.concatenate(headings)
    image = migrated_columns(*gathered, columns, speeds[0][rows], time[rows], how, plan.aperture)
    coords = {"time": time[rows], "position": np.arange(columns.size, dtype=float)}
    in_time, interval = (xr.DataArray(values, coords, list(coords)) for values in (image, speeds[1][rows]))
    return np.nan_to_num(to_depth(in_time, interval, depth=depth).values)


def _read(parts: list[Any], name: str, *, scaled: bool = False) -> Floats:
    return np.hstack([s.kept.field(name)[:, s.columns[own]] * np.float32(s.scale if scaled else 1) for s, own in parts])


def _round(size: float) -> float:
    """Return the nearest of 1, 2, 2.5 and 5 times a power of ten."""
    steps = np.array([1, 2, 2.5, 5, 10]) * 10 ** np.floor(np.log10(size))
    return float(steps[np.abs(np.log(steps / size)).argmin()])
