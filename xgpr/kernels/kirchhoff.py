"""Kirchhoff summation with a velocity for each image point.

Such curves differ from one apex to the next, so whole rows cannot be added as in `summation`. But velocity changes
slowly along a line: neighbouring apexes meet one or two rows between them, and each of those is read for all at once.

The time is that of `traveltime.diffraction_time`, written out because the weight and the slope need each leg.
"""

import numpy as np

from xgpr.kernels.jit import lean_kernel
from xgpr.kernels.lanes import LANES, filled, least, load, store
from xgpr.kernels.summation import Floats

TAPER = 0.2
"""The outer share of the aperture's half-width, over which the weight falls to zero."""

_DONE = 2.0**30  # added to the rows that have been read


@lean_kernel
def sum_diffractions(
    bank: Floats,
    slopes: Floats,
    velocity: Floats,
    reach: Floats,
    time: Floats,
    sampling: Floats,
    last_row: int,
    curves: Floats,
    out: Floats,
) -> None:
    """Set `out` to the weighted sum along each image point's diffraction curve. It is over (time, whole `LANES`).

    `bank` is (row, position), with a margin of traces on both sides. It holds levels one under the other, each to
    one row beyond the `last_row`. Level ``k + 1`` is read where a curve is steeper than ``slopes[k]`` in ns/m.
    `velocity` and `reach` (m) are shaped as `out`. `sampling` holds the time of the first row, the rows per ns, the
    trace spacing and half the antenna offset. `curves` is room for (distance up to the margin, 3, lane).
    """
    start, rate, dx, half_offset = sampling[0], sampling[1], sampling[2], sampling[3]
    margin = len(curves) - 1
    half_end, bottom, level = 0.5 * (start + (last_row + 1) / rate), filled(last_row), filled(last_row + 2)
    for first in range(0, out.shape[1], LANES):
        for t in range(out.shape[0]):
            speed, extent, half_time = load(velocity, (t, first)), load(reach, (t, first)), 0.5 * time[t]
            slowness, depth, fade = 1.0 / speed, speed * half_time, 1.0 / (TAPER * extent + 1e-12)
            # Late curves leave the record long before they leave the aperture.
            within = speed * np.sqrt(np.maximum(filled(half_end * half_end - half_time * half_time), 0.0))
            farthest = -least(0.0 - np.minimum(extent, within))
            square, size = depth * depth + 1e-12, depth * np.sqrt(slowness * (1 / (2 * np.pi))) * dx
            count = min(int(farthest / dx), margin) + 1
            for h in range(count):
                distance = filled(h * dx)
                near, far = distance - half_offset, distance + half_offset
                down, up = np.sqrt(square + near * near), np.sqrt(square + far * far)
                row, inverse = ((down + up) * slowness - start) * rate, 1.0 / (down * up * (down + up))
                per_legs = inverse * (down + up)
                slope = (near * up + far * down) * per_legs * slowness
                # Obliquity and spreading, such that a level reflector keeps its amplitude.
                weight = size * ((down * down + up * up) * per_legs) * np.sqrt(inverse)
                edge = np.minimum(np.maximum((extent - distance) * fade, 0.0), 1.0)
                weight *= edge * edge * (3.0 - edge - edge) * (1.0 - (bottom < row))
                row = np.minimum(np.maximum(row, 0.0), bottom)
                rows = np.floor(row)
                store(curves, (h, 0, 0), weight - weight * (row - rows))
                store(curves, (h, 1, 0), weight * (row - rows))
                for k in range(slopes.size):
                    rows += (slopes[k] < slope) * level
                store(curves, (h, 2, 0), rows)
            sums = filled(0.0)
            for h in range(count):
                upper, lower, rows = load(curves, (h, 0, 0)), load(curves, (h, 1, 0)), load(curves, (h, 2, 0))
                top, left, right = least(rows), first + margin - h, first + margin + h
                while top < _DONE:
                    i, here = int(top), rows < top + 0.5
                    above = load(bank, (i, left)) + load(bank, (i, right))
                    sums += here * (upper * above + lower * (load(bank, (i + 1, left)) + load(bank, (i + 1, right))))
                    rows += here * _DONE
                    top = least(rows)
                if not h:
                    sums *= 0.5  # both limbs hold the apex
            store(out, (t, first), sums)
