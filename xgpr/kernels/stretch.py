"""Resampling of traces from time to depth."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from xgpr.kernels.jit import lean_kernel
from xgpr.kernels.lanes import LANES, filled, load, padded, store, take, total
from xgpr.kernels.summation import Floats


def stretched(data: Floats, depths: NDArray[Any], rows: NDArray[Any], axis: NDArray[Any]) -> Floats:
    """Resample (time, position) `data` to the depths of an `axis`, with NaN where the record does not reach.

    ``depths[k, x]`` ascends, and is the depth of the fractional row ``rows[k]``; one column of it may serve all traces.
    Interpolation is cubic, but linear beside a gap and in traces of one sign, which must not overshoot.
    """
    traces = data.shape[1]
    values, bends, places = (np.zeros((len(part), padded(traces)), np.float32) for part in (data, data, depths))
    values[:, :traces], places[:, :traces], places[:, traces:] = data, depths, depths[:, :1]
    if (signed := (data > 0).any(axis=0) & (data < 0).any(axis=0)).any():
        with np.errstate(invalid="ignore", over="ignore"):
            bend = (data[:-2] - 2 * data[1:-1] + data[2:]) * (signed / np.float32(6))
        bends[1:-1, :traces] = np.where(np.isfinite(bend), bend, 0)
    out = np.empty((axis.size, padded(traces)), np.float32)
    _stretch(values, bends, places, rows.astype(np.float32), axis.astype(np.float32), out)
    return out[:, :traces]


@lean_kernel
def _stretch(values: Floats, bends: Floats, depths: Floats, rows: Floats, axis: Floats, out: Floats) -> None:
    last = len(values) - 1
    for x in range(0, out.shape[1], LANES):
        k, upper, lower = filled(0.0), load(depths, (0, x)), load(depths, (1, x))
        for z in range(axis.size):
            passed = (lower < axis[z]) * (k < rows.size - 2)
            while total(passed):
                k, upper = k + passed, upper + passed * (lower - upper)
                lower = take(depths, (1, x), k)
                passed = (lower < axis[z]) * (k < rows.size - 2)
            top = take(rows, 0, k)
            row = top + (take(rows, 1, k) - top) * (axis[z] - upper) / (lower - upper)
            reached = (rows[0] - 1e-3 < row) * (row < last + 1e-3)
            i = np.floor(np.minimum(np.maximum(row, 0.0), last - 1))
            share, above = np.minimum(np.maximum(row - i, 0.0), 1.0), take(values, (0, x), i)
            bend = (2.0 - share) * take(bends, (0, x), i) + (1.0 + share) * take(bends, (1, x), i)
            value = above + share * (take(values, (1, x), i) - above - (1.0 - share) * bend)
            store(out, (z, x), value + np.sqrt(reached - 1.0))  # the root is NaN, or zero
