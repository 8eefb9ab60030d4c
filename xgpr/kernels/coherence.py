"""Windowed coherence along trial moveouts: one search for slopes, reflections and wavefront attributes."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from xgpr.kernels.jit import lean_kernel

_TILE = 512  # traces searched at once, so that the sums of one trial stay in the cache
_LEAST_FOLD = 0.75  # of the traces asked for
_SILENCE = np.float32(1e-30)  # energy below this is underflow, not signal


class Best(NamedTuple):
    """The most coherent trial at each (apex, position)."""

    trial: NDArray[np.int32]
    """Its index in the table; 0 where there is no signal."""
    fraction: NDArray[np.float32]
    """From -0.5 to 0.5: how far towards the next trial a parabola through the coherences peaks."""
    coherence: NDArray[np.float32]
    """Its semblance, from 0 to 1."""
    stack: NDArray[np.float32]
    """The mean of the first channel along it."""


def best_moveout(
    channels: Sequence[NDArray[np.float32]], rows: ArrayLike, distances: ArrayLike, half_window: int
) -> Best:
    """Find the moveout along which the data are most coherent, at every apex time and trace.

    Parameters
    ----------
    channels : sequence of (row, position) arrays
        ``[signal]``, or the real and imaginary parts of an analytic signal, with a peak near one. The nearest row is
        read, so oversample them to 30 rows a period or more.
    rows : (trial, apex, distance) array
        The row, whole or not, at which each trial from each apex time crosses the trace at each distance. NaN and
        rows outside the record are left out of the sums, which lets the aperture vary with time and trial.
    distances : (distance,) array of int
        Signed, in traces from the output trace.
    half_window : int
        The sums of semblance run over this many apex times on either side.

    Notes
    -----
    Semblance is divided by the number of traces that lie in the record, but by no less than three quarters of those
    asked for: a few samples in a corner cannot pass for a coherent event. The halo is the largest distance.
    """
    lags = np.asarray(distances, np.int64)
    reach = int(np.abs(lags).max())
    samples, traces = channels[0].shape
    wanted = np.asarray(rows, np.float32)
    table = np.where((wanted > -0.5) & (wanted < samples - 0.5), np.rint(wanted), -1).astype(np.int32, order="C")
    least = np.maximum(_LEAST_FOLD * np.isfinite(wanted).sum(axis=2), 1).astype(np.float32, order="C")

    data = np.zeros((len(channels), samples, traces + 2 * reach), np.float32)
    for padded, channel in zip(data, channels, strict=True):
        padded[:, reach : reach + traces] = channel

    tiles = []
    for places in np.array_split(np.arange(traces), -(-traces // _TILE)):
        found = np.zeros((5, table.shape[1], places.size), np.float32)
        work = np.zeros((5, table.shape[1], places.size), np.float32)
        above, below = np.empty((2, places.size), np.float32)
        for trial in range(len(table)):  # here, since a kernel that calls another compiles it twice
            _sum_trial(data, table[trial], least[trial], lags + places[0], reach, traces, work)
            _keep_best(trial, half_window, work, above, below, found)
        tiles.append(found)
    trial, coherence, before, after, stack = np.concatenate(tiles, axis=2)

    bend = 2 * coherence - before - after
    inner = (trial > 0) & (trial < len(table) - 1) & (bend > 0)
    fraction = np.divide(after - before, 2 * bend, out=np.zeros_like(bend), where=inner)
    return Best(trial.astype(np.int32), fraction, np.minimum(coherence, 1), stack)


def best_slope(
    channels: Sequence[NDArray[np.float32]],
    apexes: NDArray[np.integer],
    distances: NDArray[np.integer],
    slopes: NDArray[np.floating],
    half_window: int,
) -> tuple[NDArray[np.float32], NDArray[np.float32]]:
    """Search straight moveouts through the `apexes` rows, and return the coherence and the slope of the best.

    The trial `slopes` are evenly spaced, in rows per trace.
    """
    rows = np.add(apexes[:, None], slopes[:, None, None] * distances, dtype=np.float32)
    best = best_moveout(channels, rows, distances, half_window)
    slope = slopes[best.trial] + best.fraction * (slopes[1] - slopes[0])
    return best.coherence, np.where(best.coherence > 0, slope, 0).astype(np.float32)


@lean_kernel
def _sum_trial(
    data: NDArray[np.float32],
    table: NDArray[np.int32],
    least: NDArray[np.float32],
    starts: NDArray[np.int64],
    padding: int,
    traces: int,
    work: NDArray[np.float32],
) -> None:
    """Sum one trial into `work` for one tile, whose first trace reads the traces `starts` of the unpadded line."""
    apexes, width = work.shape[1], work.shape[2]
    zero = np.float32(0)
    for t in range(apexes):
        power, energy, total, fold = work[0, t], work[1, t], work[2, t], work[4, 0]
        for x in range(width):
            power[x] = energy[x] = fold[x] = zero
        for channel in range(data.shape[0] - 1, -1, -1):
            for x in range(width):
                total[x] = zero
            for j in range(starts.size):
                if table[t, j] >= 0:
                    row = data[channel, table[t, j], padding + starts[j] :]
                    for x in range(width):
                        total[x] += row[x]
                        energy[x] += row[x] * row[x]
            for x in range(width):
                power[x] += total[x] * total[x]
        inside = zero
        for j in range(starts.size):
            if table[t, j] >= 0:
                inside += np.float32(1)
                for x in range(min(-starts[j], width)):
                    fold[x] -= np.float32(1)
                for x in range(max(traces - starts[j], 0), width):
                    fold[x] -= np.float32(1)
        fewest = least[t]
        for x in range(width):
            count = max(fold[x] + inside, fewest)
            energy[x] *= count
            total[x] /= count


@lean_kernel
def _keep_best(
    trial: int,
    half_window: int,
    work: NDArray[np.float32],
    above: NDArray[np.float32],
    below: NDArray[np.float32],
    found: NDArray[np.float32],
) -> None:
    """Sum one trial over the time window, and note where it leads, with the coherence of the trials beside it."""
    apexes, width = found.shape[1], found.shape[2]
    this, last = np.float32(trial), np.float32(trial - 1)
    for t in range(apexes):
        for x in range(width):
            above[x] = 0
            below[x] = _SILENCE
        for k in range(max(t - half_window, 0), min(t + half_window + 1, apexes)):
            power, energy = work[0, k], work[1, k]
            for x in range(width):
                above[x] += power[x]
                below[x] += energy[x]
        index, best, before, after, stack = found[0, t], found[1, t], found[2, t], found[3, t], found[4, t]
        mean, previous = work[2, t], work[3, t]
        for x in range(width):
            above[x] /= below[x]
            after[x] = above[x] if index[x] == last else after[x]
        for x in range(width):
            if above[x] > best[x]:
                index[x], best[x], before[x], stack[x] = this, above[x], previous[x], mean[x]
        for x in range(width):
            previous[x] = above[x]
