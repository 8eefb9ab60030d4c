"""Follow one phase of a reflection along a section, a window of traces at a time.

The line is cut into steps of about half a wavelength. Dynamic programming over time and slope finds the path that
matches the reflection's own wavelet and bends least, so that it runs straight through whatever crosses it. Times are
counted in ticks of a sixteenth of a period.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
import xarray as xr
from numpy.typing import NDArray
from scipy import ndimage

from xgpr import blocks
from xgpr.kernels.analytic import analytic_signal
from xgpr.section import time_step, trace_spacing

Array = NDArray[np.float64]
Complex = NDArray[np.complex128]

_TICKS = 16  # in a period
_LAGS = np.arange(-_TICKS, _TICKS + 1)
_TAPER = np.cos(np.pi / 2 * np.minimum(np.abs(_LAGS) / (0.8 * _TICKS), 1)) ** 2
_STEEPEST = 0.8  # the sine of the greatest dip
_AHEAD, _KEPT = 24, 12  # steps that are looked at together, and those of them that are then settled
_BAND = 5 * _TICKS  # to either side of the course that the path is on
_BEND = 0.08  # the cost of a change of slope by one tick in a step, against 1 for a step that matches
_ENOUGH = 0.7  # a better match earns no more, so that no cleaner neighbour tempts the path away
_PRESENT, _FAINT = 0.45, 0.25  # the least match of a step, and its least amplitude against the last ones
_BRIGHT = 2.0  # times that amplitude: such a step holds another event too
_LUCK = 2.2  # standard errors: more than the steps of the best path through mere noise average
_DOUBT, _GRACE = 4.0, 3  # the most standard errors that a track has to make up, and the steps that it gets for that
_MEMORY = 0.15  # of the amplitude, that each step renews
_SAME_PHASE = 0.35 * _TICKS
_REACH = 0.7 * _TICKS  # from the point given to the envelope's peak
_COHERENT, _CHANCE = 0.3, 7.0  # the least semblance at that point, and that times the number of traces
_READ = 2048  # traces at a time


class Sampler:
    """A section's analytic signal at any ticks. It holds one stretch of traces in memory."""

    def __init__(self, section: xr.DataArray, period: float, velocity: float) -> None:
        self.section, self.traces, self.tick = section, section.sizes["position"], period / _TICKS
        dx = trace_spacing(section)
        self.step = int(np.clip(round(velocity * period / 2 / dx), 2, _READ // _AHEAD // 4))
        """In traces."""
        reach = int(np.clip(2 * _STEEPEST * self.step * dx / velocity / self.tick, 3, _TICKS * self.step / 2))
        self.slopes = np.arange(-reach, reach + 1)
        """In ticks for a step."""
        self.last = float(section.time[-1]) / self.tick
        self._start, self._dt = float(section.time[0]), time_step(section)
        self._first, self._values = 0, np.empty((0, 0), np.float32)

    def read(self, traces: NDArray[np.intp], ticks: NDArray[np.intp]) -> Complex:
        """Return the signal as (trace, tick), at `ticks` of that shape; zero outside the record."""
        low, high = traces.min(), traces.max() + 1
        if low < self._first or high > self._first + self._values.shape[1]:
            self._first = max(high - _READ, 0) if low < self._first else max(min(low, self.traces - _READ), 0)
            values = self.section.isel(position=slice(self._first, self._first + _READ)).values
            self._values = np.where(np.isfinite(values), values, 0).astype(np.float32)
        finer = int(np.ceil(self._dt / self.tick))
        values, scale = blocks.normalised(self._values[:, traces - self._first])
        real, imag = analytic_signal(values, finer)
        place = (ticks * self.tick - self._start) / self._dt * finer
        rows, columns = np.floor(place).astype(np.intp).clip(0, len(real) - 2), np.arange(traces.size)[:, None]
        before, after = (real[row, columns] + 1j * imag[row, columns] for row in (rows, rows + 1))
        return np.asarray(scale * (before + (place - rows) * (after - before)) * (abs(place - rows - 0.5) <= 0.5))


@dataclass(eq=False)
class Course:
    """A reflection in each trace of the line; NaN where it was not followed."""

    time: Array
    """Of the envelope's centre, in ns."""
    std: Array
    match: Array
    """The correlation with its wavelet; 0 in a gap that was bridged."""

    @classmethod
    def blank(cls, traces: int) -> Self:
        """Make one that is nowhere."""
        return cls(*np.full((3, traces), np.nan))


def follow(sampler: Sampler, trace: int, time: float, longest_gap: float) -> Course | None:
    """Follow the reflection nearest a point both ways, across gaps of so many traces. None if there is none."""
    seed = _seed(sampler, trace, round(time / sampler.tick))
    if seed is None:
        return None
    tick, slope, wavelet = seed
    course, total = Course.blank(sampler.traces), np.zeros(_LAGS.size, complex)
    for direction in (1, -1):
        walk = _Walk(sampler, trace, direction, tick, direction * slope, wavelet)
        walk.run(longest_gap / sampler.step)
        walk.write(course)
        total += walk.stack
    if np.isnan(course.time).all():
        return None
    # Time zero is the centre of the pulse's envelope, so the reflection's time must be too.
    course.time = (course.time + _centre(total)) * sampler.tick
    course.std *= sampler.tick
    return course


def _centre(wavelet: Complex) -> float:
    """Return the centre of the top of an envelope, which is steadier than its peak."""
    size = np.abs(wavelet)
    top = np.maximum(size - 0.7 * size[np.abs(_LAGS) <= _TICKS / 4].max(), 0) * (np.abs(_LAGS) <= 0.6 * _TICKS)
    return float(top @ _LAGS / (top.sum() + 1e-300))


def _seed(sampler: Sampler, trace: int, tick: int) -> tuple[int, int, Complex] | None:
    """Slant-stack about a point. Returns the tick and the slope of the nearest strong event, and its wavelet."""
    half = max(2 * sampler.step, 8)
    first = max(min(trace - half, sampler.traces - 2 * half - 1), 0)
    traces = np.arange(first, min(first + 2 * half + 1, sampler.traces))
    shifts = np.rint(sampler.slopes[:, None] * (traces - trace) / sampler.step).astype(np.intp)
    lags, margin = np.arange(-2 * _TICKS, 2 * _TICKS + 1), 2 * _TICKS + np.abs(shifts).max()
    signal = sampler.read(traces, tick + np.arange(-margin, margin + 1)[None] + 0 * traces[:, None])
    flat = signal[np.arange(traces.size)[:, None], margin + shifts[..., None] + lags]
    stacks = flat.mean(axis=1)
    size = np.abs(stacks)
    peaks = (size == ndimage.maximum_filter1d(size, 5)) & (np.abs(lags) <= _REACH) & (size > size.max(axis=0) / 1.2)
    scores = size * np.exp(-0.5 * (lags / _REACH) ** 2) * np.where(peaks, 1, 0.5 * (np.abs(lags) <= _TICKS / 4))
    row, lag = np.unravel_index(scores.argmax(), scores.shape)
    wavelet = stacks[row, lag + _LAGS]
    semblance = _TAPER @ np.abs(wavelet) ** 2 / ((np.abs(flat[row][:, lag + _LAGS]) ** 2 @ _TAPER).mean() + 1e-300)
    if semblance < max(_COHERENT, min(_CHANCE / traces.size, 0.6)):
        return None
    return tick + int(lags[lag]), int(sampler.slopes[row]), wavelet


class _Walk:
    """From the seed toward one end of the line. Node `n` lies `n` steps from the seed."""

    def __init__(self, sampler: Sampler, trace: int, direction: int, tick: int, slope: int, wavelet: Complex) -> None:
        self.sampler, self.trace, self.direction = sampler, trace, direction
        self.length = sampler.traces - trace if direction > 0 else trace + 1
        self.nodes, self.slope = [tick], slope
        self.amplitude = float(np.sqrt(_TAPER @ np.abs(wavelet) ** 2))
        self.stack = wavelet / self.amplitude * sampler.step
        self.present: list[bool] = []
        self.calm: list[bool] = []
        """Of each step: present, and not swamped by something brighter."""
        self.picks: list[Array] = []
        self.gains: list[Array] = []
        self.evidence, self.confirmed = 0.0, 0
        """Against noise since the last step that was beyond doubt, and the number of steps up to that one."""

    def run(self, longest_gap: float) -> None:
        """Go on until the line ends, or the reflection is lost."""
        step, seen = self.sampler.step, 0  # the number of steps up to the last in which it was present
        while (done := len(self.present)) * step < self.length:
            away = np.arange(done * step, min((done + _AHEAD) * step, self.length))
            ticks = self.nodes[-1] + np.rint(self.slope * (away / step - done)).astype(np.intp)
            band = np.arange(-_BAND - _TICKS, _BAND + _TICKS + 1)
            signal = self.sampler.read(self.trace + self.direction * away, ticks[:, None] + band)
            path = self._best_path(signal)
            # What lies near the band's edge is left for the next window, which is centred on it.
            kept = max(min(_KEPT, int(np.argmax(np.r_[np.abs(path), _BAND] > _BAND / 2)), path.size - 1), 1)
            nodes = self.nodes[-1] + self.slope * np.arange(path.size) + path
            for number in range(kept):
                part = slice(number * step, (number + 1) * step)
                times = np.interp(away[part] / step - done, np.arange(path.size), nodes)
                rows = np.rint(times - ticks[part]).astype(np.intp)
                flat = np.take_along_axis(signal[part], (rows[:, None] + _LAGS - band[0]).clip(0, band.size - 1), 1)
                self.nodes.append(int(nodes[number + 1]))
                if self._take(flat, ticks[part] + rows):
                    if self._is_bridged(seen, nodes[number:], longest_gap):
                        seen = len(self.present)
                    elif self.calm[-1]:
                        return
                    else:
                        self.present[-1] = False  # the reflection may still come out behind what swamps it
                self._weigh()
                if len(self.present) - min(seen, self.confirmed + _GRACE) > longest_gap:
                    return
            self.slope = self.nodes[-1] - self.nodes[-2]

    def write(self, course: Course) -> None:
        """Enter the ticks of the wavelet's middle, and straight bridges where it was absent."""
        if not self.confirmed:
            return
        picks = np.concatenate(self.picks, axis=1)
        present = np.repeat(self.present[: self.confirmed], self.sampler.step)[: picks.shape[1]]
        away = np.arange(np.flatnonzero(present)[-1] + 1)
        known = away[present[: away.size]]
        traces = self.trace + self.direction * away
        course.time[traces], course.std[traces] = (np.interp(away, known, values[known]) for values in picks[:2])
        course.match[traces] = picks[2, away] * present[away]
        bridged = ndimage.distance_transform_edt(~present[away]) / self.sampler.step
        course.std[traces] = np.hypot(course.std[traces], np.minimum(bridged, _SAME_PHASE))

    def _wavelet(self) -> Complex:
        return np.asarray(self.stack / np.sqrt(_TAPER @ np.abs(self.stack) ** 2))

    def _best_path(self, signal: Complex) -> NDArray[np.intp]:
        """Return the nodes' ticks, counted from the straight course along which the signal was read."""
        step, wavelet = self.sampler.step, self._wavelet()
        gains = ndimage.correlate1d(signal, _TAPER * wavelet)[:, _TICKS:-_TICKS].real  # it conjugates the weights
        energy = ndimage.correlate1d(np.abs(signal) ** 2, _TAPER)[:, _TICKS:-_TICKS]
        match = gains / np.sqrt(np.maximum(energy, (2 * _FAINT * self.amplitude) ** 2))
        turns, ticks = self.sampler.slopes - self.slope, np.arange(match.shape[1])
        along = ticks + np.rint(turns[:, None] * np.arange(step)[:, None, None] / step).astype(np.intp)
        source = ticks - turns[:, None]
        inside = (source >= 0) & (source < ticks.size)
        source, along = source.clip(0, ticks.size - 1), along.clip(0, ticks.size - 1)
        cost = (_BEND * (turns[:, None, None] - turns[:, None]) ** 2).astype(np.float32)
        total = np.where((turns == 0)[:, None] & (ticks == _BAND), 0, -np.inf).astype(np.float32)
        totals = []
        for first in range(0, len(match), step):
            rows = match[first : first + step]
            score = rows[np.arange(len(rows))[:, None, None], along[: len(rows)]].sum(axis=0) / step
            totals.append(total)
            # A little for any better match keeps the path on the crest.
            leaving = (total - cost).max(axis=1) + np.minimum(score / _ENOUGH, 1) + 0.2 * score
            total = np.where(inside, np.take_along_axis(leaving, source, 1), -np.inf).astype(np.float32)
        turn, tick = (int(index) for index in np.unravel_index(total.argmax(), total.shape))
        path = [tick]
        for before in reversed(totals):
            tick = source[turn, tick]
            turn = int((before[:, tick] - cost[turn, :, 0]).argmax())
            path.append(tick)
        return np.array(path[::-1]) - _BAND

    def _take(self, flat: Complex, ticks: NDArray[np.intp]) -> bool:
        """Time one step's traces by their phase against the wavelet, and tell whether the reflection is in them."""
        wavelet = self._wavelet()
        gains, size = flat @ (_TAPER * wavelet.conj()), np.sqrt(np.abs(flat) ** 2 @ _TAPER) + 1e-300
        match, amplitude = np.abs(gains) / size, float(gains.real.mean())
        present = bool((gains.real / size).mean() > _PRESENT and amplitude > _FAINT * self.amplitude)
        tapered = np.sqrt(_TAPER) * wavelet
        omega = max(float(np.angle(np.vdot(tapered[:-1], tapered[1:]))), 2 / _TICKS)
        # The noisier a trace, the more it leans on the others of its step.
        noise = np.sqrt(np.maximum(1 - match**2, 1e-4) / 2) / np.maximum(match, 0.3)
        late = -np.angle(gains + (4 * noise) ** 2 * gains.mean()) / omega
        self.picks.append(np.array([ticks + late, noise / omega, match]))
        self.gains = [*self.gains[-_KEPT:], gains.real]
        self.present.append(present and 0 <= ticks.min() <= ticks.max() <= self.sampler.last)
        self.calm.append(self.present[-1] and size.mean() < _BRIGHT * self.amplitude)
        if self.present[-1]:
            self.amplitude += _MEMORY * (min(amplitude, _BRIGHT * self.amplitude) - self.amplitude)
            for trace, shift, weight in zip(flat, late, match**2 / size, strict=True):
                self.stack += weight * np.interp(_LAGS + shift, _LAGS, trace)
        return self.present[-1]

    def _weigh(self) -> None:
        """Set the last step against the noise from trace to trace, since some path through noise always matches."""
        jumps = np.diff(np.concatenate(self.gains))
        noise = np.median(np.abs(jumps)) / 0.954 if jumps.size else 0.0
        errors = (
            self.present[-1] * self.gains[-1].sum() / np.sqrt(self.gains[-1].size) / (noise + 1e-6 * self.amplitude)
        )
        self.evidence = max(self.evidence + errors - _LUCK, -_DOUBT)
        if self.evidence > 0:
            self.evidence, self.confirmed = 0.0, len(self.present)

    def _is_bridged(self, seen: int, ahead: NDArray[np.intp], longest_gap: float) -> bool:
        """Join the last step to the track, if need be from before a brighter apex or a gap that led the path astray."""
        if self._is_same_phase(seen, ahead):
            return True
        last = len(self.present) - 1
        for end in range(seen - 1, max(int(np.ceil(last - longest_gap)), 1) - 1, -1):
            if self.calm[end - 1] and not self.calm[end] and self._is_same_phase(end, ahead):
                self.present[end:last] = self.calm[end:last] = [False] * (last - end)
                self.confirmed = min(self.confirmed, end)
                return True
        return False

    def _is_same_phase(self, seen: int, ahead: NDArray[np.intp]) -> bool:
        """Tell whether the reflection comes out of a gap where its slopes on both sides say that it should."""
        gap = len(self.present) - 1 - seen
        if not gap:
            return True
        behind = self.nodes[max(seen - 4, 0) : seen + 1]
        slopes = [np.median(np.diff(nodes)) for nodes in (behind, ahead[:5]) if len(nodes) > 1]
        # From a step earlier to a step later, since the path may have begun to turn while it still matched.
        start, end = max(seen - 1, 0), len(self.nodes) - 1
        return bool(abs(self.nodes[end] - self.nodes[start] - (end - start) * np.mean(slopes)) < _SAME_PHASE + gap / 4)
