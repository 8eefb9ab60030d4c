"""A stretch of the diffracted wavefield, in which single events are fitted, measured and taken away.

As in the kernels, times are in dominant periods and lengths in traces.
"""

from collections.abc import Callable
from copy import copy
from dataclasses import dataclass, replace
from functools import cache
from math import hypot
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from xgpr import blocks
from xgpr.kernels import diffraction
from xgpr.kernels.diffraction import COSINE, MARGIN, SAMPLES_PER_PERIOD, SINE, TIMES, WEIGHTS, Setup
from xgpr.kernels.event_fit import fit
from xgpr.kernels.event_shape import FIGURES, measure
from xgpr.kernels.lanes import LANES
from xgpr.velocity.events.curves import POINT_SIZE
from xgpr.velocity.events.geometry import Geometry, averaged, first_averaged
from xgpr.velocity.events.whitening import spectra, whitened

Array = NDArray[np.float64]
Complex = NDArray[np.complex128]
Traces = NDArray[np.float32]

_WIDENING = 2.0
_AMPLE = 8.0  # evidence beyond which more makes an event no surer
_MOST_WAVES = 2**20  # values of cosines that are held at once
_BATCH = 32  # events that the kernels take at once
_TIMING = 0.015  # periods by which the law of a curve may be off at its ends
_WAVELET = np.arange(-24, 25) / SAMPLES_PER_PERIOD  # the lags that are subtracted
_WITH_CODA = np.arange(-24, 105) / SAMPLES_PER_PERIOD
_PULSE = np.clip(2 * (1.55 - np.abs(_WAVELET)), 0, 1).astype(np.float32)
_CODA = (_WITH_CODA > 0) * (1 - np.r_[_PULSE, np.zeros(_WITH_CODA.size - _PULSE.size)])
_EARLIER = np.arange(-32, 1) / 8  # where the first of a train of copies is sought
_COPY = 0.4  # the semblance of ringing along its event's curve, and the least amplitude of an event against its copy


@dataclass(eq=False)
class Figures:
    """What the data hold along a fitted curve: numbers for one event, or arrays for many."""

    first: Any
    count: Any
    """Of the traces that the fit spans; none if it ran away."""
    half_width: Any
    bend: Any
    """How far the curve falls from its apex to its half-width."""
    cycles: Any
    """The same in the event's own periods."""
    slope: Any
    """The steepest at which it still shows."""
    semblance: Any
    scatter: Any
    """The error of log velocity that the traces' phases show."""
    left: Any
    apex: Any
    right: Any
    """What its left limb, its apex and its right limb gather, over what chance would."""

    @property
    def contrast(self) -> Any:
        """Their harmonic mean, which the weakest rules: a reflector lights one part, and crossing limbs no apex."""
        return 3 / (1 / (self.left + 1e-6) + 1 / (self.apex + 1e-6) + 1 / (self.right + 1e-6))

    @property
    def evidence(self) -> Any:
        """That it is a diffraction: its contrast, times the root of its semblance."""
        return self.contrast * self.semblance**0.5


@dataclass(eq=False)
class Event(Figures):
    """One fitted curve."""

    place: Array
    """Trace, vertical time and velocity in m/ns."""
    weights: Array
    """Of each trace from `first` on, in the fit."""
    times: Array
    turns: Complex

    @property
    def std(self) -> float:
        """The error of log velocity that it shares with no other event."""
        return hypot(self.scatter, _TIMING / max(self.bend, 0.01), POINT_SIZE / self.place[1])


@dataclass(frozen=True, eq=False)
class Removal:
    """What was subtracted for an event, as `diffraction.add_event` takes it."""

    first: int
    times: Array
    gains: Complex
    wavelet: NDArray[np.complex64]


class Wavefield:
    """The analytic signal of a (time, position) block, less the events removed so far."""

    def __init__(
        self,
        data: Traces,
        geometry: Geometry,
        period: float,
        section: Traces | None = None,
        *,
        whiten: bool = False,
    ) -> None:
        """Take traces that lie as the `geometry` says. `section` is what they were before separation."""
        self.geometry, self.period, antenna = geometry, period, geometry.antenna
        data, scale = blocks.normalised(data)
        before = [] if section is None else [blocks.without_gaps(section) / np.float32(scale)]
        if whiten:
            parts = whitened(data, before, geometry.dt, geometry.dx, period, dips=not antenna.is_raised(period))
        else:
            parts = [spectra(part, geometry.dt, period) for part in (data, *before)]
        self._signal, *original = self._analytic(parts, len(data))
        self._original = original[0] if original else self._signal  # until something is subtracted
        self.setup: Setup = (period, geometry.dx, geometry.offset, geometry.radius)
        self.farthest = geometry.farthest(period) / geometry.dx
        self._tangent = float(np.tan(np.radians(geometry.aperture)))
        widest = int(min(2 * self.farthest + 2, len(self.traces)))
        self._room = diffraction.new_rows(widest, _BATCH), np.zeros((_BATCH, widest, LANES), np.float32)

        self.heights = np.zeros(len(self.traces))
        if geometry.heights is not None and antenna.is_raised(period):
            self.heights += np.maximum(geometry.heights, 1e-3)
        self.log_gain = geometry.gain.log(np.arange(self.traces.shape[1] + 1) / SAMPLES_PER_PERIOD * period, period)
        self._law = self._new_law()

    @property
    def traces(self) -> NDArray[np.complex64]:
        """The signal as (trace, sample)."""
        return self._signal[:, MARGIN:-MARGIN]

    def _analytic(self, parts: list[Traces], samples: int) -> list[NDArray[np.complex64]]:
        """Sum the cosine spectra of so many samples to analytic signals, at the kernels' own times."""
        start, dt = self.geometry.start, self.geometry.dt
        times = np.arange(0, start + dt * (samples - 1), self.period / SAMPLES_PER_PERIOD)
        signals = [np.zeros((part.shape[1], times.size + 2 * MARGIN), np.complex64) for part in parts]
        order, batch = np.arange(len(parts[0]))[:, None], max(_MOST_WAVES // len(parts[0]), 1)
        for first in range(np.count_nonzero(times < start), times.size, batch):
            turns = order * (((times[first : first + batch] - start) / dt + 0.5) / (2 * samples))
            phase = (2 * np.pi * (turns - np.floor(turns))).astype(np.float32)
            waves = np.stack([np.cos(phase), np.sin(phase)], axis=-1).reshape(order.size, -1) / np.float32(samples)
            waves[0] /= 2
            columns = slice(2 * (MARGIN + first), 2 * (MARGIN + first) + waves.shape[1])
            for part, signal in zip(parts, signals, strict=True):
                np.matmul(part.T, waves, out=signal.view(np.float32)[:, columns])
        return signals

    def _new_law(self) -> diffraction.Law:
        antenna, growths = self.geometry.antenna, np.diff(self.log_gain) * SAMPLES_PER_PERIOD
        return diffraction.new_law(antenna.table(self.period) * antenna.strength, self.heights, growths)

    def follow(self, place: Array, bend: float, steps: int = 10) -> Event | None:
        """Fit the event near a place, out to `bend` below its apex. Return None if the fit runs away."""
        places = np.array([place], float)
        first, count, *figures = self._followed(places, bend, steps)[0].tolist()
        if not count:
            return None
        rows = self._room[0][0]
        weights, curve = rows[WEIGHTS, : int(count)].astype(float), _curve_in(rows, int(count))
        return Event(int(first), int(count), *figures, places[0], weights, *curve)  # type: ignore[call-arg]

    def follow_all(self, places: Array, bend: float, steps: int) -> tuple[Array, Figures]:
        """Fit an event near each row of `places`. Return the places and the figures of those that do not run away."""
        places = np.array(places, float, order="C")
        figures = self._followed(places, bend, steps)
        return places[figures[:, 1] > 0], Figures(*figures[figures[:, 1] > 0].T)

    def _followed(self, places: Array, bend: float, steps: int) -> Array:
        figures = np.zeros((len(places), FIGURES))
        limits = self._tangent, self.farthest, float(bend), self.traces.shape[1] / SAMPLES_PER_PERIOD - 0.5
        for first in range(0, len(places), _BATCH):
            events, out = places[first : first + _BATCH], figures[first : first + _BATCH]
            fit(self._signal, events, self.setup, self._law, limits, steps, *self._room, out)
            measure(self._signal, self._original, events, self.setup, self._law, *self._room, out)
        return figures

    def widened(self, event: Event, limit: float) -> tuple[Event, float]:
        """Follow an event further down for as long as its limbs go on, and return it with the bend that it may have."""
        while event.bend > 0.3 * limit:
            wider = self.follow(event.place, _WIDENING * limit)
            least = 0.7 * min(event.evidence, _AMPLE)
            if wider is None or wider.semblance < 0.6 * event.semblance or wider.evidence < least:
                break
            event, limit = wider, _WIDENING * limit
        return event, limit

    def first_of_train(self, event: Event, limit: float) -> Event:
        """Return the event that this one is the ringing of, if an earlier one has its shape; or else itself."""
        while True:
            size = np.abs(event.weights @ self.flattened(event.first, event.times, event.turns, _EARLIER))
            (trace, time, velocity), lags = event.place, _EARLIER[1:-1]
            peaks = size[1:-1] > np.maximum(np.maximum(size[:-2], size[2:]), _COPY * size[-1])
            for lag in lags[peaks & (lags < -0.6) & (lags > 0.3 - time)]:
                earlier = self.follow(np.array([trace, time + lag, velocity * np.sqrt(time / (time + lag))]), limit)
                if (
                    earlier is not None
                    and earlier.place[1] < time - 0.5
                    and abs(earlier.place[0] - trace) < event.half_width / 4
                    and earlier.evidence > 0.7 * min(event.evidence, _AMPLE / 2)
                ):
                    event = earlier
                    break
            else:
                return event

    def coarser(self, stride: int) -> tuple[Self, float]:
        """Return a copy with each `stride` traces averaged, and the place of its first trace in this field."""
        if stride == 1:
            return self, 0.0
        other = copy(self)
        other._signal, other.heights = averaged(self._signal, stride), averaged(self.heights, stride)
        other._original = other._signal if self._original is self._signal else averaged(self._original, stride)
        period, dx, offset, radius = self.setup
        other.setup, other.farthest = (period, dx * stride, offset, radius), self.farthest / stride
        other._law = other._new_law()
        return other, first_averaged(len(self._signal), stride)

    def turn_upside_down(self) -> None:
        """Reverse time in the field as it is now, so that every hyperbola in it is one by chance."""
        for signal in [self._signal] if self._original is self._signal else [self._signal, self._original]:
            signal[:] = signal[:, ::-1].conj()

    def with_strength(self, strength: float, std: float = 0.0) -> Self:
        """Return a view of the field for antennas that turn the limbs' phase so strongly."""
        other, antenna = copy(self), replace(self.geometry.antenna, strength=strength, strength_std=std)
        other.geometry = replace(self.geometry, antenna=antenna)
        other._law = other._new_law()
        return other

    def reach(self, place: Array, latest: float, tangent: float | None = None) -> float:
        """Return how far from its apex a curve stays within the aperture, or another `tangent`, and before a time."""
        limits = tangent or self._tangent, self.farthest, np.inf, latest
        return diffraction.reach(np.array(place, float), self.setup, self._law, limits)

    def curve(self, place: Array, first: int, stop: int) -> tuple[Array, Complex]:
        """Return the arrival times in a span of traces, and the factors that undo the antennas' phase."""
        rows = diffraction.new_rows(stop - first)
        diffraction.curve(first, stop - first, np.array(place, float), self.setup, self._law, rows)
        return _curve_in(rows, stop - first)

    def leg_phase(self, velocity: float, wavelengths: Array, angle: Array) -> Array:
        """Return the antennas' phase for rays of any course, counted from that of a vertical one."""
        antenna = self.geometry.antenna
        return antenna.strength * antenna.leg_phase(self.period, velocity, wavelengths, angle)

    def flattened(self, first: int, times: Array, turns: Complex, lags: Array) -> Complex:
        """Read the signal along a curve, as (trace, lag). The lags are evenly spaced by whole samples."""
        return self._gathered(first, times, turns, lags).astype(complex)

    def _gathered(self, first: int, times: Array, turns: Complex, lags: Array) -> NDArray[np.complex64]:
        step = round((lags[1] - lags[0]) * SAMPLES_PER_PERIOD)
        samples = step * (lags.size - 1) + 1
        flat = np.empty((times.size, 8 * -(-samples // 8)), np.complex64)
        diffraction.gather(self._signal, first, times + lags[0], turns, flat)
        return flat[:, :samples:step]

    def remove(self, event: Event) -> Removal:
        """Subtract an event along all of its curve."""
        trace, time, velocity = event.place
        half = self.reach(event.place, self.traces.shape[1] / SAMPLES_PER_PERIOD, 4.0)
        first, stop = max(int(np.ceil(trace - half)), 0), min(int(trace + half) + 1, len(self.traces))
        fresnel = np.sqrt(2 * time + 1) * velocity * self.period / self.geometry.dx / 2
        gains = np.exp(-(((np.arange(first, stop) - trace) / event.half_width) ** 2))
        smoothing = max(min(half / 10, fresnel / 2), 1.5)
        return self.subtract(first, *self.curve(event.place, first, stop), gains, smoothing, coda=True)

    def subtract(
        self, first: int, times: Array, turns: Complex, gains: Array, smoothing: float, *, coda: bool = False
    ) -> Removal:
        """Take out of a curve one wavelet whose strength, at first `gains`, and phase change over `smoothing` traces.

        With `coda`, the ringing that follows it with the same shape goes too.
        """
        if self._original is self._signal:
            self._original = self._signal.copy()
        lags = _WITH_CODA if coda else _WAVELET
        flat, gains = self._gathered(first, times, turns, lags), gains.astype(np.complex64)
        pulse, wavelet = flat[:, : _PULSE.size], np.zeros(8 * (lags.size // 8 + 2), np.complex64)
        smooth = smoother(len(flat), smoothing, np.complex64)
        for _ in range(2):
            shape = (gains.conj() @ pulse) * _PULSE
            shape *= (float(np.vdot(shape, shape).real) + 1e-60) ** -0.5
            gains = smooth(pulse @ shape.conj())
        wavelet[1 : 1 + shape.size] = shape
        if coda:
            size = np.abs(gains)
            lit, norm = size > 0.2 * size.max(), size @ size + 1e-30
            stack, lit_stack = np.array([gains, gains * lit]).conj() @ flat
            energy = (lit.astype(np.float32) @ flat.view(np.float32) ** 2).reshape(-1, 2) @ (1, 1)
            semblance = np.divide(*(np.array([np.abs(lit_stack) ** 2 / norm, energy + 1e-30]) @ _coda_smoothing()))
            wavelet[1 : 1 + lags.size] += stack / norm * _CODA * np.minimum(np.maximum(2 / _COPY * semblance - 1, 0), 1)
        removal = Removal(first, times + lags[0], gains * turns.conj(), wavelet)
        diffraction.add_event(self._signal, first, removal.times, -removal.gains, wavelet)
        return removal

    def restore(self, removal: Removal) -> None:
        """Put an event back."""
        diffraction.add_event(self._signal, removal.first, removal.times, removal.gains, removal.wavelet)


def _curve_in(rows: Traces, count: int) -> tuple[Array, Complex]:
    turns = np.empty(count, complex)
    turns.real, turns.imag = rows[COSINE, :count], rows[SINE, :count]
    return rows[TIMES, :count].astype(float), turns


def smoother(count: int, deviation: float, dtype: Any = float) -> Callable[[NDArray[Any]], NDArray[Any]]:
    """Return what ``gaussian_filter1d`` does to so many values along a curve, for a fraction of SciPy's time."""
    radius = int(4 * deviation + 0.5)
    weights = np.exp(np.arange(-radius, radius + 1) ** 2 * (-0.5 / deviation**2))
    weights = (weights / weights.sum()).astype(dtype)
    index = np.arange(-radius, count + radius) % (2 * count)
    index = np.minimum(index, 2 * count - 1 - index)
    return lambda values: np.correlate(values[index], weights)


@cache
def _coda_smoothing() -> Array:
    return ndimage.gaussian_filter1d(np.eye(_WITH_CODA.size), SAMPLES_PER_PERIOD / 2)


def matched(flat: Complex, weights: Array) -> tuple[Complex, Complex]:
    """Return the weighted stack of an event at the `LAGS`, at unit tapered energy, and how much each trace holds."""
    wavelet = weights @ flat
    wavelet /= np.sqrt(diffraction.TAPER @ np.abs(wavelet) ** 2 + 1e-300)
    return wavelet, flat @ (diffraction.TAPER * wavelet.conj())
