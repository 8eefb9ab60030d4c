"""Both sides of the weighted semblance for many velocities at once: the fast path of the cube.

The sums wait for memory, not for arithmetic. So the four fields are interleaved, which makes one long row of their
short ones; the velocities take turns at each apex time, since neighbours read nearly the same rows; and each curve is
tabulated, summed and squared while it is in the first cache. The curves are those of `Layout.curves` without the
antenna's phase, and a test holds the two together.
"""

from collections.abc import Iterator, Sequence

import numpy as np
from numpy.typing import NDArray

from xgpr.kernels.curves import Layout, diffraction_distance
from xgpr.kernels.jit import lean_kernel
from xgpr.kernels.summation import DISTANCES_PER_PASS, Floats, count_traces, sum_curves
from xgpr.kernels.traveltime import diffraction_time

_FIELDS = 4
_TILE = 512  # traces
_BATCH = 21  # velocities, at most
_BATCH_BYTES = 32 * 2**20


def semblance_sides(
    layout: Layout,
    fields: Sequence[Floats],
    time: NDArray[np.float64],
    velocity: NDArray[np.float64],
    reach: NDArray[np.float64],
    skips: NDArray[np.int64],
) -> Iterator[tuple[Floats, Floats, Floats]]:
    """Yield each velocity's numerator, denominator and fold over (apex time, trace of the core), until the next.

    The padded `fields` are both parts of the weighted signal, its unweighted power, and the squared weights. `reach` is
    the half-width in m over (velocity, time), and `skips` says which traces each velocity uses.
    """
    end, speed, step = layout.start + layout.dt * (layout.samples - 1), velocity[:, None], skips[:, None] * layout.dx
    apex = diffraction_time(time, 0, speed, layout.offset)
    heard = (time >= max(layout.start, 0)) & (apex <= end + 1e-6 * layout.dt)
    extent = np.minimum(reach, diffraction_distance(time, end, speed, layout.offset)) / step + 0.5
    extent = np.where(heard, np.clip(extent, 1, layout.reach // skips[:, None] + 1), 0).astype(np.float32)

    # The weightless distances that fill a pass lie beyond the reach, and must still lie within the array.
    spare = 2 * (layout.reach + int(skips.max()) * (DISTANCES_PER_PASS + 1)) // layout.width
    data = np.empty((max(len(fields[0]), 3 + spare), layout.width, _FIELDS), np.float32)
    np.stack(fields, axis=-1, out=data[: len(fields[0])])
    data[len(fields[0]) :] = 0

    traces, distances = len(layout.core), int(extent.max()) + DISTANCES_PER_PASS + 1
    most = int(np.clip(_BATCH_BYTES // (8 * time.size * traces), 1, _BATCH))
    sides, fold = np.empty((most, 2, time.size, traces), np.float32), np.empty((time.size, traces), np.float32)
    tables = np.empty((1, distances), np.int64), np.empty((1, distances), np.float32), np.empty(1, np.int64)
    grid = np.array([layout.start, layout.oversampling / layout.dt, (layout.samples - 1) * layout.oversampling], "f4")
    before = np.array(layout.core)
    for first in range(0, velocity.size, most):
        batch = slice(first, first + most)
        curves = time.astype(np.float32), velocity[batch], extent[batch], skips[batch]
        for tile in np.array_split(np.arange(traces), -(-traces // _TILE)):
            total = np.empty((1, _FIELDS * 8 * -(-tile.size // 8)), np.float32)
            place = layout.width, layout.reach + int(tile[0]), int(tile[0]), int(tile[-1]) + 1
            _sides(data.ravel(), *curves, float(layout.dx), float(layout.offset), grid, *place, *tables, total, sides)
        for limb, skip, (stacked, possible) in zip(extent[batch], skips[batch], sides, strict=False):
            left, right = ((side // skip + 0.5).astype(np.float32) for side in (before, layout.traces - 1 - before))
            count_traces(np.maximum(limb - 0.5, 0), left, right, fold)
            yield stacked, possible, fold


@lean_kernel
def _sides(
    data: Floats,
    time: Floats,
    velocity: NDArray[np.float64],
    extent: Floats,
    skips: NDArray[np.int64],
    dx: float,
    offset: float,
    grid: Floats,
    width: int,
    column: int,
    first: int,
    last: int,
    centre: NDArray[np.int64],
    weight: Floats,
    count: NDArray[np.int64],
    total: Floats,
    out: Floats,
) -> None:
    """Fill the traces `first` to `last` of `out`. The first of them is this `column` of the data.

    `grid` holds the data's first time, its rows in a ns, and its last row. `centre` to `total` are room to work in.
    """
    start, rate, last_row = grid[0], grid[1], grid[2]
    for t in range(time.size):
        for v in range(velocity.size):
            length, skip = extent[v, t], skips[v]
            used = count[0] = np.int64(np.ceil(length))
            for h in range(used):
                row = (diffraction_time(time[t], h * skip * dx, velocity[v], offset) - start) * rate + 0.5
                row = 0.0 if row < 0 else last_row if row > last_row else row
                centre[0, h] = _FIELDS * (np.int32(row) * width + column)
                weight[0, h] = 1.0 if h < used - 1 else length - h
            for h in range(used, used + DISTANCES_PER_PASS):
                centre[0, h] = _FIELDS * h * skip
                weight[0, h] = 0
            weight[0, 0] /= 2  # both limbs hold the apex
            sum_curves(data, centre, _FIELDS * skip, weight, count, total)
            for x in range(last - first):
                real, imag, trace = total[0, 4 * x], total[0, 4 * x + 1], np.uint64(first + x)
                out[v, 0, t, trace] = real * real + imag * imag
                out[v, 1, t, trace] = total[0, 4 * x + 2] * total[0, 4 * x + 3]
