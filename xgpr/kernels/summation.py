"""The loops that add rows of a (time, position) array.

At one velocity, apex time and lateral distance, a diffraction curve meets the same row whatever the apex's position.
So whole rows are added, with no gather and no square root, and the inner loops vectorise. Indices are unsigned,
which spares numba's test for negative ones, and several distances share one pass over the running total.
"""

import numpy as np
from numpy.typing import NDArray

from xgpr.kernels.jit import lean_kernel

Floats = NDArray[np.float32]

DISTANCES_PER_PASS = 4
"""Tables hold a whole multiple of this many distances."""

_TILE = 2048  # traces: the total stays in the first cache, and rows are long enough to be prefetched


@lean_kernel
def sum_curves(
    data: Floats, centre: NDArray[np.int64], skip: int, weight: Floats, count: NDArray[np.int64], out: Floats
) -> None:
    """Set ``out[t, x]`` to the sum over ``h < count[t]`` of ``weight[t, h] * data[centre[t, h] + x ± h * skip]``.

    `data` is flat, and so padded that every index lies in it.
    """
    for start in range(0, out.shape[1], _TILE):
        for t in range(out.shape[0]):
            total = out[t]
            first, last = np.uint64(start), np.uint64(min(start + _TILE, out.shape[1]))
            for x in range(first, last):
                total[x] = 0
            for h in range(0, count[t], DISTANCES_PER_PASS):
                left0, right0 = _limbs(centre[t, h], h * skip)
                left1, right1 = _limbs(centre[t, h + 1], (h + 1) * skip)
                left2, right2 = _limbs(centre[t, h + 2], (h + 2) * skip)
                left3, right3 = _limbs(centre[t, h + 3], (h + 3) * skip)
                w0, w1, w2, w3 = weight[t, h], weight[t, h + 1], weight[t, h + 2], weight[t, h + 3]
                for x in range(first, last):
                    total[x] += (
                        w0 * (data[left0 + x] + data[right0 + x])
                        + w1 * (data[left1 + x] + data[right1 + x])
                        + w2 * (data[left2 + x] + data[right2 + x])
                        + w3 * (data[left3 + x] + data[right3 + x])
                    )


@lean_kernel
def sum_turned_curves(
    real: Floats,
    imag: Floats,
    centre: NDArray[np.int64],
    skip: int,
    weight: NDArray[np.complex64],
    count: NDArray[np.int64],
    out_real: Floats,
    out_imag: Floats,
) -> None:
    """Do what `sum_curves` does, for complex data and weights."""
    for start in range(0, out_real.shape[1], _TILE):
        for t in range(out_real.shape[0]):
            total_real, total_imag = out_real[t], out_imag[t]
            first, last = np.uint64(start), np.uint64(min(start + _TILE, out_real.shape[1]))
            for x in range(first, last):
                total_real[x] = total_imag[x] = 0
            for h in range(0, count[t], 2):
                left0, right0 = _limbs(centre[t, h], h * skip)
                left1, right1 = _limbs(centre[t, h + 1], (h + 1) * skip)
                w0, w1 = weight[t, h], weight[t, h + 1]
                for x in range(first, last):
                    real0, imag0 = real[left0 + x] + real[right0 + x], imag[left0 + x] + imag[right0 + x]
                    real1, imag1 = real[left1 + x] + real[right1 + x], imag[left1 + x] + imag[right1 + x]
                    total_real[x] += w0.real * real0 - w0.imag * imag0 + w1.real * real1 - w1.imag * imag1
                    total_imag[x] += w0.real * imag0 + w0.imag * real0 + w1.real * imag1 + w1.imag * real1


@lean_kernel
def mix_rows(data: Floats, row: NDArray[np.int64], weight: Floats, out: Floats) -> None:
    """Set ``out[t]`` to the sum over ``k`` of ``weight[t, k] * data[row[t, k]]``: a window or an interpolation."""
    for t in range(out.shape[0]):
        total, source, share = out[t], data[row[t, 0]], weight[t, 0]
        for x in range(total.size):
            total[x] = share * source[x]
        for k in range(1, row.shape[1]):
            source, share = data[row[t, k]], weight[t, k]
            for x in range(total.size):
                total[x] += share * source[x]


@lean_kernel
def count_traces(limb: Floats, left: Floats, right: Floats, out: Floats) -> None:
    """Set ``out[t, x]`` to the traces on two limbs of this length, given how many the line has to either side."""
    for t in range(out.shape[0]):
        count, length = out[t], limb[t]
        for x in range(count.size):
            count[x] = (left[x] if left[x] < length else length) + (right[x] if right[x] < length else length)


@lean_kernel
def score(stacked: Floats, possible: Floats, fold: Floats, needed: Floats, out: Floats) -> None:
    """Turn the two sides of the semblance into a score from 0 to 1 that few traces cannot reach by chance.

    Noise, which gives ``1 / fold``, scores 0; a curve with less than the fold `needed` at its time is marked down.
    """
    zero, one, tiny, most = np.float32(0), np.float32(1), np.float32(1e-36), np.float32(1 - 2e-7)
    for t in range(out.shape[0]):
        above, below, count, least, result = stacked[t], possible[t], fold[t], needed[t], out[t]
        for x in range(result.size):
            excess = count[x] * min(above[x] / (below[x] + tiny), one) - one
            result[x] = min(max(excess / (max(count[x], least) - one), zero), most)


@lean_kernel
def _limbs(centre: int, distance: int) -> tuple[np.uint64, np.uint64]:
    return np.uint64(centre - distance), np.uint64(centre + distance)
