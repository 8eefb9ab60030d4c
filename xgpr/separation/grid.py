"""The grid on which separation works, whatever the instrument's sampling."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import fft, sparse

from xgpr.kernels.cosine import cosine_sum, cosine_terms

SAMPLES_PER_PERIOD = 8
THINNING_HALO = 32  # strides: for the interpolation, and for windows that are rounded up to whole ones
_PLENTY = 7  # traces in a wavelength, from which a cubic restores a reflection
_TRACES_PER_WAVELENGTH = 5  # closer traces differ too little to show a slope through the noise


@dataclass(frozen=True)
class Grid:
    """A record resampled to about eight samples a period."""

    time: NDArray[np.float64]
    dt: float
    dx: float
    period: float
    velocity: float

    @classmethod
    def of(cls, time: NDArray[np.float64], dx: float, period: float, velocity: float) -> "Grid":
        """Choose the grid for a record with these sample times. Coarser records keep their sampling."""
        step = float(time[-1] - time[0]) / (time.size - 1)
        wanted = int(np.ceil(SAMPLES_PER_PERIOD * time.size * step / period))
        samples = min(fft.next_fast_len(max(wanted, SAMPLES_PER_PERIOD), real=True), time.size)
        dt = step * time.size / samples
        return cls(time[0] - step / 2 + dt * (np.arange(samples) + 0.5), dt, dx, period, velocity)

    @property
    def lag(self) -> int:
        """The distance in traces over which slopes are measured."""
        return max(int(self.velocity * self.period / self.dx / _TRACES_PER_WAVELENGTH), 1)

    @property
    def stride(self) -> int:
        """How many traces make one on which reflections are predicted."""
        return max(int(self.velocity * self.period / self.dx / _PLENTY), 1)

    def rows(self, periods: float) -> int:
        """Count the samples in so many periods."""
        return max(round(periods * self.period / self.dt), 1)


def resample(data: NDArray[np.float32], samples: int) -> NDArray[np.float32]:
    """Change the number of samples that span a record, by a cosine transform, which does not ring at the ends."""
    if samples == len(data):
        return data
    return cosine_sum(cosine_terms(data, min(samples, len(data))) * np.float32(samples / len(data)), samples)


def on_fewer_traces(
    step: Callable[[NDArray[np.float32]], NDArray[np.float32]], data: NDArray[np.float32], stride: int, first: int
) -> NDArray[np.float32]:
    """Apply a `step` to every `stride`-th trace of the line, smoothed against aliasing, and interpolate its result.

    The block starts at the line's trace `first`. It needs `THINNING_HALO` strides beyond the step's own halo.
    """
    traces = data.shape[1]
    nodes = np.arange(-first % stride, traces, stride)
    if stride == 1 or nodes.size < 2:
        return step(data)
    # A cubic through the nodes gives the traces; its transpose is the low-pass filter that gives the nodes.
    place = (np.arange(traces) - nodes[0]) / stride
    near = np.floor(place).astype(int)[:, None] + np.arange(-1, 3)
    lag = np.abs(place[:, None] - near)
    weights = np.where(lag < 1, (lag**2 - 1) * (lag - 2) / 2, (1 - lag) * (lag - 2) * (lag - 3) / 6).astype(np.float32)
    cubic = sparse.csr_array((weights.ravel(), near.clip(0, nodes.size - 1).ravel(), 4 * np.arange(traces + 1)))
    fewer = np.ascontiguousarray((cubic.T @ data.T).T / cubic.sum(axis=0))
    return np.ascontiguousarray((cubic @ step(fewer).T).T)
