"""Prediction of reflections: a robust stack along paths that follow a field of slopes."""

import numpy as np
from numpy.typing import NDArray

from xgpr.kernels.jit import lean_kernel
from xgpr.kernels.lanes import LANES, counting, filled, load, padded, store, take

Array = NDArray[np.float32]

_STEPS = 16  # traces read on either side, at most
_TILE = 256  # traces stacked at once, so that their paths stay in the cache
_REWEIGHTINGS = 5
_SILENCE = 1e-30


def stack_along(
    real: Array, imag: Array, slope: Array, reach: NDArray[np.floating], bend: NDArray[np.floating], steepest: float
) -> tuple[NDArray[np.complex64], Array]:
    """Find the value that an analytic signal keeps along the path through each sample.

    Parameters
    ----------
    real, imag : (row, position) arrays
        The analytic signal, oversampled by a whole factor against `slope`, with a peak near one.
    slope : (time, position) array
        In samples per trace.
    reach : (time,) array
        How many traces the paths run to either side, which is also the halo.
    bend : (time,) array
        The most that a level path's slope may change from one trace to the next. Zero keeps the paths straight.
    steepest : float
        The slope at which paths can no longer bend, as a hyperbola's limb straightens.

    Returns
    -------
    value, scatter : (time, position) arrays
        The value, which ignores events that cross the path, and the typical squared distance of the signal from it.
    """
    (samples, traces), margin = slope.shape, int(reach.max())
    width = padded(traces)
    signal, slopes = (np.zeros((*rows, width + 2 * margin), np.float32) for rows in ((2, len(real)), (samples + 1,)))
    line = np.s_[..., margin : margin + traces]
    signal[0][line], signal[1][line], slopes[:-1][line] = real, imag, slope
    limits = np.column_stack([reach, bend, np.full(len(reach), steepest**-2)]).astype(np.float32)
    gathered, result = np.zeros((2 * _STEPS + 1, 3, LANES), np.float32), np.empty((3, samples, width), np.float32)
    _stack(signal, slopes, traces, not slope.any(), limits, gathered, result)
    value = np.empty(slope.shape, np.complex64)
    value.real, value.imag, scatter = result[..., :traces]
    return value, scatter


@lean_kernel
def _stack(signal: Array, slope: Array, traces: int, level: bool, limits: Array, gathered: Array, out: Array) -> None:
    """Walk both ways from each sample, note the signal and a weight at each stop, and find the centre."""
    samples, width = out.shape[1], out.shape[2]
    oversampling, margin, last = signal.shape[1] // samples, (slope.shape[1] - width) // 2, filled(samples - 1)
    for tile in range(0, width, _TILE):
        for t in range(samples):
            reach, bend, straightening = int(limits[t, 0]), limits[t, 1], limits[t, 2]
            steps = min(reach, _STEPS)
            for first in range(tile, min(tile + _TILE, width), LANES):
                time, heading, done = filled(t), load(slope, (t, margin + first)), 0
                for stop in range(2 * steps + 1):
                    if stop == steps + 1:
                        time, heading, done = filled(t), load(slope, (t, margin + first)), 0
                    step = stop if stop <= steps else stop - steps
                    distance = int(step * reach / steps + 0.5) * (1 if stop <= steps else -1)
                    column, stride, done = margin + first + distance, filled(distance - done), distance
                    valid = (-first - distance - 1 < counting()) * (counting() < traces - first - distance)
                    if level:
                        real = load(signal, (0, t * oversampling, column))
                        imag = load(signal, (1, t * oversampling, column))
                    else:
                        # The path turns towards the slope that it finds ahead, as far as it may.
                        ahead = np.minimum(np.maximum(time + stride * heading, 0.0), last)
                        above, below = take(slope, (0, column), ahead), take(slope, (1, column), ahead)
                        found = above + (ahead - np.floor(ahead)) * (below - above)
                        limit = bend * np.abs(stride) * np.maximum(1.0 - straightening * heading * heading, 0.0)
                        change = np.minimum(np.maximum(found - heading, 0.0 - limit), limit)
                        time += stride * (heading + 0.5 * change)
                        heading += change
                        valid *= 1.0 - (time < 0.0) - (last < time)
                        row = np.minimum(np.maximum(time, 0.0), last) * oversampling + 0.5
                        real, imag = take(signal, (0, 0, column), row), take(signal, (1, 0, column), row)
                    store(gathered, (stop, 0, 0), real)
                    store(gathered, (stop, 1, 0), imag)
                    store(gathered, (stop, 2, 0), valid)

                # The centre and the squared scale of a Cauchy distribution, at first so wide as to give the mean.
                real, imag, scatter = filled(0.0), filled(0.0), filled(1e6)
                for _ in range(_REWEIGHTINGS + 1):
                    sum_real = sum_imag = sum_square = weights = filled(0.0)
                    for stop in range(2 * steps + 1):
                        da, db = load(gathered, (stop, 0, 0)) - real, load(gathered, (stop, 1, 0)) - imag
                        square = da * da + db * db
                        weight = load(gathered, (stop, 2, 0)) * scatter / (scatter + square)
                        sum_real, sum_imag = sum_real + weight * da, sum_imag + weight * db
                        sum_square, weights = sum_square + weight * square, weights + weight
                    da, db = sum_real / weights, sum_imag / weights
                    real, imag = real + da, imag + db
                    scatter = np.maximum(sum_square / weights - da * da - db * db, _SILENCE)
                store(out, (0, t, first), real)
                store(out, (1, t, first), imag)
                store(out, (2, t, first), scatter)
