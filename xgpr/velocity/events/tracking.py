"""Follow each diffraction along its whole limbs, whatever their shape, while all the others are subtracted.

A curve is its focus's hyperbola plus a smooth departure, which is fitted to the phase of the traces. As in the
`Wavefield`, times are in dominant periods and lengths in traces.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from xgpr.kernels.diffraction import LAG_STEP, LAGS, SAMPLES_PER_PERIOD, TAPER
from xgpr.velocity.events.wavefield import Array, Complex, Removal, Wavefield, matched, smoother

_SWEEPS = (0.5, 0.75, 1.0, 1.0, 1.0)  # the share of each limb that is fitted; growing, so that no cycle is skipped
_DEPARTURE, _DEPARTURE_WIDTH = 0.3, 0.3  # its size in periods, and the width of its Gaussians in depths


def follow(field: Wavefield, foci: Array, surface_velocity: float) -> Iterator["Track"]:
    """Fit the diffractions whose rows of trace, vertical time and velocity are given, and yield those of some width.

    While a track is in hand, its event is the only one of them in the field.
    """
    tracks = [Track(field, place, surface_velocity) for place in foci]
    tracks = [track for track in tracks if track.trace.size > 4]
    order = sorted(tracks, key=lambda track: -track.strength())
    removals = {track: track.remove() for track in order}
    for share in _SWEEPS:
        for track in order:
            field.restore(removals[track])
            for _ in range(2):
                track.improve(share)
            removals[track] = track.remove()
    for track in tracks:
        field.restore(removals[track])
        yield track
        track.remove()


@dataclass(frozen=True, eq=False)
class Reading:
    """What each trace holds along a curve."""

    amplitude: Array
    """The event's, smoothed."""
    gains: Complex
    """How much of the wavelet the trace holds, and in which phase."""
    match: Array
    """The trace's correlation with the wavelet."""
    variance: Array
    """Of `late`."""
    coherence: Array
    omega: float
    centre: float
    """The lag of the wavelet's envelope."""

    @property
    def late(self) -> Array:
        """By how much the event is later than the curve, times its amplitude."""
        return -self.gains.imag / self.omega


class Track:
    """One diffraction, out to the aperture or to `half` traces from its apex."""

    def __init__(self, field: Wavefield, place: Array, surface_velocity: float, half: float | None = None) -> None:
        self.field, self.place, self.surface_velocity = field, place, surface_velocity
        period, dx = field.setup[:2]
        end = field.traces.shape[1] / SAMPLES_PER_PERIOD - 0.75
        self.half = half or field.reach(place, end)
        self.first = max(int(np.ceil(place[0] - self.half)), 0)
        self.trace = np.arange(self.first, min(int(place[0] + self.half) + 1, len(field.traces)))
        self.distance = self.trace - place[0]
        self.wavelength = place[2] * period / dx
        self.smoothing = max(np.sqrt(2 * place[1] + 1) * self.wavelength / 4, 2.0)  # half a Fresnel zone

        width = max(_DEPARTURE_WIDTH * place[1] / 2, 1.0) * self.wavelength
        count = int(self.half / width) + 2
        self._centres, self._width = width * np.arange(-count, count + 1), width
        self.departure, self.delay = np.zeros(self._centres.size), 0.0
        self.covariance = np.eye(self._centres.size)
        self.amplitude = np.exp(-((2 * self.distance / max(self.half, 1)) ** 2))
        self._bases = self.basis(self.distance)
        self._times = field.curve(place, self.first, self.first + self.trace.size)[0]

    def strength(self) -> float:
        """Return the peak of the stack along the curve."""
        return float(np.abs(self.amplitude @ self.flattened(LAGS)).max() / self.amplitude.sum())

    def improve(self, share: float) -> None:
        """Take one Gauss-Newton step on the phase of the traces within a share of the aperture."""
        reading = self.read()
        self.amplitude = reading.amplitude
        weight = (np.abs(self.distance) <= share * self.half) * reading.amplitude / reading.variance
        # The wavelet's own phase is free, so only the curve's shape is fitted here. Its envelope gives the time.
        squares = weight * reading.amplitude
        mean = squares @ self._bases[0] / (squares.sum() + 1e-300)
        shapes = self._bases[0] - mean
        self.covariance = np.linalg.inv(shapes.T * squares @ shapes + np.eye(mean.size))
        step = self.covariance @ (shapes.T @ (weight * reading.late) - self.departure)
        self.departure = self.departure + step
        self.delay += float(np.clip(1.5 * reading.centre, -0.1, 0.1) - mean @ step)

    def remove(self) -> Removal:
        """Subtract the event from the field."""
        return self.field.subtract(self.first, *self.curve()[:2], self.amplitude, self.smoothing)

    def basis(self, distance: Array) -> Array:
        """Return the departure's shapes and their first two derivatives, as (derivative, distance, shape)."""
        u = (distance[:, None] - self._centres) / self._width
        shapes = _DEPARTURE * np.exp(-(u**2) / 2) / np.pi**0.25
        return np.stack([shapes, -u * shapes / self._width, (u**2 - 1) * shapes / self._width**2])

    def hyperbola(self, distance: Array) -> Array:
        """Return the focus's two-way time at zero offset, and its first two derivatives."""
        bend = 4 / self.wavelength**2
        time = np.sqrt(self.place[1] ** 2 + bend * distance**2)
        return np.stack([time, bend * distance / time, bend * self.place[1] ** 2 / time**3])

    def curve(self) -> tuple[Array, Complex, Array]:
        """Return the arrival times, the factors that undo the antennas' phase, and that phase."""
        period, dx, offset, _ = self.field.setup
        legs = self.hyperbola(self.distance + np.array([[-0.5], [0.5]]) * offset / dx)
        departure = self._bases @ self.departure
        # An antenna sees the wavefront that reaches it, and so a source at that wavefront's centre.
        velocity = self.surface_velocity
        sine = np.minimum(np.abs(legs[1] + departure[1]) * velocity * period / dx / 2, 0.97)
        depth = legs[0] / 2 * (self.place[2] / velocity) ** 2 * np.sqrt(1 - sine**2)
        phase = self.field.leg_phase(velocity, depth, np.arcsin(sine)).sum(axis=0)
        return self._times + departure[0] + self.delay, np.exp(1j * phase), phase

    def flattened(self, lags: Array) -> Complex:
        """Read the signal along the curve, as (trace, lag)."""
        return self.field.flattened(self.first, *self.curve()[:2], lags)

    def _smooth(self, values: NDArray[np.inexact], factor: float = 1.0) -> NDArray[np.inexact]:
        return smoother(values.size, factor * self.smoothing)(values)

    def read(self) -> Reading:
        """Time each trace by its carrier's phase against the event's own stacked wavelet."""
        flat = self.flattened(LAGS)
        wavelet, gains = matched(flat, self.amplitude + 1e-30)
        power, tapered = TAPER * np.abs(wavelet) ** 2, np.sqrt(TAPER) * wavelet
        omega = max(float(np.angle(np.vdot(tapered[:-1], tapered[1:]))) / LAG_STEP, 2.0)
        smooth = self._smooth(gains)
        # The noise in the gains sets the level, and whatever else is on the curve says where it is higher.
        energy = np.abs(flat) ** 2 @ TAPER
        other = self._smooth(np.abs(flat - smooth[:, None] * wavelet) ** 2 @ TAPER, 0.7) + 1e-30
        # Clutter is alike in neighbouring traces, so the noise is also measured in sums over runs of them.
        noise, run = (gains - smooth) / np.sqrt(other), max(round(self.smoothing), 1)
        level = max(np.mean(np.abs(noise) ** 2), 1.5 * run * np.mean(np.abs(ndimage.uniform_filter1d(noise, run)) ** 2))
        variance = 0.55 * level * other + 1e-30
        amplitude = np.maximum(smooth.real, 0)
        variance += (0.02 * amplitude) ** 2
        coherence = amplitude**2 / (self._smooth(energy) + 1e-30)
        centre = float(power @ LAGS / (power.sum() + 1e-300))
        match = gains.real / np.sqrt(energy + 1e-30)
        return Reading(amplitude, gains, match, variance / omega**2, coherence, omega, centre)
