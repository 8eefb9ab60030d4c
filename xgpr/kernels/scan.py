"""The coarse scan for foci: both sides of the semblance in one pass over the curves of `curves.Curves`."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from xgpr.kernels.curves import Curves
from xgpr.kernels.jit import lean_kernel
from xgpr.kernels.lanes import LANES, counting, filled, load, lower_halves, padded, store, total
from xgpr.kernels.summation import Floats

_TILE = 128  # traces: the rows that neighbouring apexes share stay in the cache


class Best:
    """The best score so far over (apex time, trace), and the key of the curves that gave it.

    A score is semblance times fold, in windows of three apexes, over what is usual at its time. That is its mean along
    the line, averaged over `window` apexes to either side, and kept between a half and a `ceiling` for each time.
    """

    def __init__(self, signal: Floats, power: Floats, apexes: int, traces: int, window: int) -> None:
        """Take the `halved` analytic signal and its power, both padded as the curves' layout pads them."""
        self._fields, self._traces, self._window = (signal.ravel(), power.ravel()), traces, window
        self._room = np.zeros((2, apexes + 2, _TILE), np.float32), np.zeros(apexes)
        self._planes = np.zeros((3, apexes, padded(traces)), np.float32)
        _, self.score, self.key = self._planes[..., :traces]

    def offer(self, curves: Curves, key: int, ceiling: Floats) -> None:
        """Score the curves of one velocity. Keys ascend."""
        turned = curves.weight.astype(np.complex64) if curves.turned is None else curves.turned
        arguments: Any = *self._fields, curves.centre, curves.weight, turned, curves.count
        arguments += self._traces, *self._room, self._planes[0]
        _sum(*arguments)
        _keep_best(self._room[1], self._window, ceiling, key, self._planes)


@lean_kernel
def _sum(
    signal: Floats,
    power: Floats,
    centre: NDArray[np.int64],
    weight: Floats,
    turned: NDArray[np.complex64],
    count: NDArray[np.int64],
    traces: int,
    sums: Floats,
    means: NDArray[np.float64],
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
                mean = total(above / below * (counting() < traces - first - x)) / traces
                means[t] = means[t] + mean if first + x else mean


@lean_kernel
def _keep_best(means: NDArray[np.float64], window: int, ceiling: Floats, key: int, planes: Floats) -> None:
    for t in range(means.size):
        usual = norm = 0.0
        for row in range(max(t - window, 0), min(t + window + 1, means.size)):
            share = 0.5 if abs(row - t) == window else 1.0
            usual, norm = usual + share * means[row], norm + share
        factor = 1.0 / np.minimum(np.maximum(filled(usual / norm), 0.5), ceiling[t])
        for x in range(0, planes.shape[2], LANES):
            score, best = load(planes, (0, t, x)) * factor, load(planes, (1, t, x))
            store(planes, (1, t, x), np.maximum(score, best))
            store(planes, (2, t, x), np.maximum((best < score) * key, load(planes, (2, t, x))))
