"""The best path down each semblance panel, by dynamic programming."""

import numpy as np
from numpy.typing import NDArray

from xgpr.kernels.jit import lean_kernel

_TILE = 64  # traces whose tables stay in the cache


def best_paths(score: NDArray[np.float32], start: NDArray[np.float32], cost: NDArray[np.float32]) -> NDArray[np.int32]:
    """Return the (time, position) velocity indices that maximise the summed score, less the cost of moving.

    `score` is (velocity, time, position), and `start` is added to its first row. ``cost[v, k]`` is that of coming to
    index ``v`` from ``v + k - reach``, where ``cost`` has ``2 * reach + 1`` columns.
    """
    velocities, samples, traces = score.shape
    path = np.empty((samples, traces), np.int32)
    total = np.empty((samples, velocities, _TILE), np.float32)
    score, start, cost = (np.require(array, np.float32, ["C", "W"]) for array in (score, start, cost))
    _best_paths(score, start, cost, total, path)
    return path


@lean_kernel
def _best_paths(
    score: NDArray[np.float32],
    start: NDArray[np.float32],
    cost: NDArray[np.float32],
    total: NDArray[np.float32],
    path: NDArray[np.int32],
) -> None:
    velocities, samples, traces = score.shape
    reach = cost.shape[1] // 2
    for first in range(0, traces, _TILE):
        width = min(_TILE, traces - first)
        for t in range(samples):
            for v in range(velocities):
                best, gained = total[t, v], score[v, t, first:]
                for x in range(width):
                    best[x] = start[v] if t == 0 else -np.inf
                if t > 0:
                    for u in range(max(v - reach, 0), min(v + reach + 1, velocities)):
                        before, move = total[t - 1, u], cost[v, u - v + reach]
                        for x in range(width):
                            best[x] = max(best[x], before[x] - move)
                for x in range(width):
                    best[x] += gained[x]

        for x in range(width):
            v = 0
            for u in range(velocities):
                if total[samples - 1, u, x] > total[samples - 1, v, x]:
                    v = u
            for t in range(samples - 1, 0, -1):
                path[t, first + x] = v
                chosen, highest = v, -np.inf
                for u in range(max(v - reach, 0), min(v + reach + 1, velocities)):
                    value = total[t - 1, u, x] - cost[v, u - v + reach]
                    if value > highest:
                        chosen, highest = u, value
                v = chosen
            path[0, first + x] = v
