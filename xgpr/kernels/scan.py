"""The coarse scan for foci: both sides of the semblance in one pass over the curves of `curves.Curves`."""

import numpy as np
from numpy.typing import NDArray

from xgpr.kernels.curves import Curves
from xgpr.kernels.jit import lean_kernel
from xgpr.kernels.lanes import LANES, filled, load, lower_halves, padded, store

Floats = NDArray[np.float32]

_TILE = 256  # traces: the rows that neighbouring apexes share stay in the cache


def coherent_fold(signal: Floats, power: Floats, curves: Curves) -> Floats:
    """Return semblance times fold over (apex time, trace), in windows of three apexes.

    The analytic `signal` is `halved`. Both it and its `power` are padded as the curves' layout pads them.
    """
    traces = len(curves.layout.core)
    turned = curves.weight.astype(np.complex64) if curves.turned is None else curves.turned
    sums = np.zeros((2, curves.count.size + 2, _TILE), np.float32)
    out = np.empty((curves.count.size, padded(traces)), np.float32)
    _sum(signal.ravel(), power.ravel(), curves.centre, curves.weight, turned, curves.count, sums, out)
    return out[:, :traces]


@lean_kernel
def _sum(
    signal: Floats,
    power: Floats,
    centre: NDArray[np.int64],
    weight: Floats,
    turned: NDArray[np.complex64],
    count: NDArray[np.int64],
    sums: Floats,
    out: Floats,
) -> None:
    for first in range(0, out.shape[1], _TILE):
        width = min(_TILE, out.shape[1] - first)
        for t in range(count.size):
            for x in range(0, width, LANES):
                stack_real = stack_imag = energy = filled(0.0)
                for h in range(count[t]):
                    middle, turn = centre[t, h] + first + x, turned[t, h]
                    left, right = load(signal, middle - h), load(signal, middle + h)
                    real, imag = lower_halves(left) + lower_halves(right), left + right
                    stack_real += turn.real * real - turn.imag * imag
                    stack_imag += turn.real * imag + turn.imag * real
                    energy += weight[t, h] * (load(power, middle - h) + load(power, middle + h))
                store(sums, (0, t + 1, x), stack_real * stack_real + stack_imag * stack_imag)
                store(sums, (1, t + 1, x), energy)
        for t in range(count.size):
            for x in range(0, width, LANES):
                above, below = filled(0.0), filled(1e-30)
                for row in range(t, t + 3):
                    above, below = above + load(sums, (0, row, x)), below + load(sums, (1, row, x))
                store(out, (t, first + x), above / below)
