"""The filter under which a diffraction is sought and fitted: one that makes the line's clutter white.

Real clutter is mostly flat and low in frequency, and a real antenna's beam is narrow. Unfiltered, an apex and whatever
lies beside it drown the steep limbs, which tell a diffraction from a bump and hold its velocity. The filter has no
phase, so it moves no event.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import fft, ndimage

from xgpr.kernels.cosine import cosine_terms
from xgpr.section import TYPICAL_SPEED

Traces = NDArray[np.float32]

# Of the spectrum, in cycles per period and per wavelength. Finer ripples are ringing, which the filter would turn into
# echoes ahead of each event.
_SMOOTHING = (0.25, 0.15)
_QUIETEST = 0.1  # of the loudest time; quieter ones count for less, as they may hold only what processing left
_MOST_GAIN = 4.0
_SHORT = 700  # traces, which transform quickly whatever their number
_HIGHEST = 3.5  # cycles in a period
_NODES = 4  # in a standard deviation of the smoothing


def spectra(data: Traces, dt: float, period: float) -> Traces:
    """Return the cosine transform of (time, position) traces, up to the highest frequency that a pulse has."""
    rows = max(int(np.ceil(_HIGHEST * 2 * len(data) * dt / period)), 2)
    return cosine_terms(data, rows)


def whitened(data: Traces, others: list[Traces], dt: float, dx: float, period: float, *, dips: bool) -> list[Traces]:
    """Give normalised (time, position) `data` a Ricker pulse's spectrum at every dip, and filter `others` alike.

    The results are `spectra`. Without `dips` the filter is the same for all. That suits raised antennas, whose limbs
    end at the slope of light: raising the little that lies beyond it would bend them.
    """
    samples, traces = data.shape
    level = np.sqrt(ndimage.gaussian_filter1d((data**2).mean(axis=1), 2 * period / dt))[:, None]
    level += _QUIETEST * level.max() + 1e-15
    margin = _margin(traces)
    steps = period / (2 * samples * dt), TYPICAL_SPEED * period / (2 * (traces + 2 * margin) * dx)

    def by_dip(part: Traces) -> Traces:
        mirrored = np.pad(spectra(part, dt, period), ((0, 0), (margin, margin)), "symmetric")
        return np.asarray(fft.dct(mirrored, axis=1, overwrite_x=True))

    power: NDArray[Any] = by_dip(data / level) ** 2
    power = power if dips else power.mean(axis=1, keepdims=True)
    (down, up), (across, back) = map(_smoother, np.divide(_SMOOTHING, steps), power.shape)
    power = up @ (down @ power @ across.T) @ back.T
    power /= power[min(round(1 / steps[0]), len(power) - 1)].max() + 1e-30
    frequency: NDArray[Any] = (steps[0] * np.arange(len(power))).astype(np.float32)[:, None]
    response = np.minimum(frequency**2 * np.exp(1 - frequency**2) / np.sqrt(power + 1e-12), _MOST_GAIN)
    return [fft.idct(by_dip(part) * response, axis=1)[:, margin : margin + traces] for part in (data, *others)]


def _margin(traces: int) -> int:
    """Return how many traces to mirror on both sides, for a length that transforms quickly."""
    length = fft.next_fast_len(traces) if traces > _SHORT else traces
    while (length - traces) % 2:
        length = fft.next_fast_len(length + 1)
    return int(length - traces) // 2


def _smoother(deviation: float, size: int) -> tuple[Traces, Traces]:
    """Return a Gaussian mean with mirrored ends as two matrices: to a few nodes, and from them back to all points."""
    deviation, points = min(deviation, size), np.arange(size, dtype=np.float32)
    nodes = np.linspace(0, size - 1, min(int(_NODES * size / deviation) + 2, size), dtype=np.float32)
    lags = (
        np.abs(nodes[:, None] - image) / np.float32(deviation) for image in (points, -1 - points, 2 * size - 1 - points)
    )
    weights = sum(np.exp(-0.5 * np.minimum(lag, 5) ** 2) * (lag < 4) for lag in lags)
    back = np.maximum(1 - np.abs(points[:, None] - nodes) * np.float32((nodes.size - 1) / max(size - 1, 1)), 0)
    return weights / np.sum(weights, axis=1, keepdims=True), back
