"""The direct wave as most traces hold it, and by how much each trace departs from it in time."""

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray
from scipy import fft, linalg

from xgpr import blocks
from xgpr.kernels.curves import Mixer
from xgpr.kernels.peaks import prominent_peaks
from xgpr.processing.filters import WOW_PERIODS, without_wow
from xgpr.processing.repair import is_live, without_markers

Array = NDArray[np.float64]
Traces = NDArray[np.float32]

_ONSET, _QUIET = 0.25, 0.1  # of the envelope's peak
_EARLY_PERIODS, _EARLY_SHARE = 5.0, 0.15  # of the record: where operators put the pulse
_DOMINANT = 2.0  # times the strongest echoes, for a flat event anywhere else to be the direct wave
_UNMISTAKABLE = 6.0  # the same, for one that the record's start has cut
_FAINTEST = 0.002  # of the direct wave: less is no echo
_MOST_DRIFT = 3.0  # periods
_ALIKE = 0.7  # correlation with the common direct wave, below which a trace cannot be timed by it
_ROWS = 32  # that are shifted at once, and so stay in the cache
_SPIKE = 6.0  # standard deviations of a sample predicted from those after it


@dataclass(frozen=True, eq=False)
class Arrival:
    """The first strong event that the traces of a line share. Times are in ns from the first sample."""

    trace: Traces
    """Their median, dewowed, from the sample `first` on."""
    first: int
    """The number of samples before it that are only padding."""
    onset: float
    end: float
    """Where the next event takes over."""
    cut: bool
    """Whether the record starts within the event."""
    faint: bool
    """Whether it is so little stronger than the echoes that it may be the ringing of a direct wave."""


def first_arrival(traces: Traces, period: float, dt: float, start: float = 0.0) -> Arrival | None:
    """Find the direct wave in raw (time, position) traces whose first sample is at time `start`.

    It is alike on most traces, strong, and the first thing that they hold. So is a flat bed once the direct wave has
    been removed, and so is the tail of a cropped one: where operators do not put the pulse, it must also dwarf the
    echoes that follow.
    """
    traces = without_markers(blocks.spread_traces(traces))
    if not (live := is_live(traces)).any():
        return None
    traces = blocks.normalised(traces.compress(live, axis=1))[0]
    raw = blocks.quantile(traces)
    first = _padding(raw)
    traces = (traces + (_without_spike(raw, period / dt) - raw)[:, None].astype(np.float32))[first:]
    if len(traces) < 4:
        return None
    traces = without_wow(traces, WOW_PERIODS * period, dt=dt)
    time = dt * (first + np.arange(len(traces)))
    drifts = (aligned := _aligned(traces, time, period)) is not traces
    traces = aligned
    common = blocks.quantile(traces)
    if not common.any():
        return None

    size = envelope(common)
    onset, end = span(size, time, period)
    if onset <= time[0] and np.isfinite(end) and np.interp(end, time, size) < _QUIET * size.max():
        gone = int(np.searchsorted(time, end))  # a transient at the record's start, well before the pulse
        first, traces, common, size, time = first + gone, traces[gone:], common[gone:], size[gone:], time[gone:]
        onset, end = span(size, time, period)
    inside = (time > onset - period) & (time < min(onset + 1.4 * period, end))
    peak = np.abs(common[inside]).max()
    before, after = time < onset - period, time > onset + 3 * period
    ahead = np.abs(traces[before]).max(axis=0, initial=0)
    is_common = (common[inside] ** 2).sum() > 0.3 * np.median((traces[inside] ** 2).sum(axis=0))
    is_first = peak > 2 * np.quantile(ahead, 0.75)
    if not (is_common and is_first and peak > 0.2 * np.median(_peaks(traces, time < onset + _EARLY_PERIODS * period))):
        return None
    cut = bool(onset <= time[0])
    own = traces - common[:, None]
    echoes, noise = np.quantile(_peaks(own, after), 0.9), np.median(_peaks(own, time < onset - 1.5 * period))
    late = onset + min(start, 0) > max(_EARLY_PERIODS * period, _EARLY_SHARE * time[-1]) - period / 2
    if (late or drifts) and not max(1.3 * noise, _FAINTEST * peak) < echoes < peak / _DOMINANT:
        return None
    if cut and (start > period or (size[time < time[0] + period / 4].max() == size[inside].max() and peak < echoes)):
        return None
    return Arrival(common, first, onset, end, cut, bool(peak < _UNMISTAKABLE * echoes))


def envelope(trace: NDArray[np.floating]) -> Array:
    """Return the envelope of one trace."""
    size = 2 * fft.next_fast_len(trace.size)
    return np.hypot(trace, fft.irfft(-1j * fft.rfft(trace.astype(float), size), size)[: trace.size])


def span(size: Array, time: NDArray[np.floating], period: float) -> tuple[float, float]:
    """Return when the first strong event of an envelope starts, and when a stronger one takes over from it."""
    peaks = prominent_peaks(np.r_[0, size], _ONSET * size.max(), _ONSET / 2 * size.max()) - 1
    top = int(peaks[0]) if peaks.size else int(size.argmax())
    # An air wave and a stronger ground wave are one event.
    near = slice(top, int(np.searchsorted(time, time[top] + 0.8 * period)) + 1)
    top += int(size[near].argmax())
    level = _ONSET * size[top]
    first = int(np.argmax(size >= level))
    onset = np.interp(level, size[[max(first - 1, 0), first]], time[[max(first - 1, 0), first]])
    later = peaks[(peaks > top) & (size[peaks] > size[top])]
    return float(onset), float(time[top + size[top : later[0]].argmin()]) if later.size else np.inf


def leading_edge(trace: NDArray[np.floating], time: NDArray[np.floating], onset: float, period: float) -> Traces:
    """Keep the first period of the direct wave, which neither the ground nor its echoes have had time to change."""
    taper = np.clip(np.minimum(time - onset + period, onset + period - time) / (0.5 * period) + 0.5, 0, 1)
    return (trace * taper).astype(np.float32)


def delays(traces: Traces, trace: Traces, edge: Traces, period: float) -> Array:
    """Return by how many samples each of the traces is later than `trace`, whose leading `edge` is given.

    The `period` is in samples. Traces that do not hold that edge get NaN.
    """
    most = int(_MOST_DRIFT * period) + 1
    rows = min(int(np.flatnonzero(edge).max(initial=0)) + most + 2, len(traces), len(trace))
    top = np.column_stack([trace[:rows], traces[:rows]])
    size, lags = fft.next_fast_len(2 * rows + 2 * most, real=True), np.arange(-most, most + 1)

    def correlated(data: Traces, kernel: Traces) -> Traces:
        return fft.irfft(fft.rfft(data, size, axis=0) * fft.rfft(kernel[:rows], size).conj()[:, None], size, axis=0)[
            lags
        ]

    taper = np.divide(edge[:rows], trace[:rows], out=np.zeros(rows, np.float32), where=trace[:rows] != 0)
    energy = correlated(top**2, taper)
    # The floor keeps the faint flank before a pulse from matching as well as the pulse does.
    floor = 0.02 * energy.max(axis=0) + 1e-15
    match = correlated(top, edge) / np.sqrt((np.maximum(energy, 0) + floor) * (edge[:rows] @ trace[:rows] + 1e-15))
    likely = match * (1 - 0.1 * np.abs(lags[:, None]) / period)
    best, columns = likely[1:-1].argmax(axis=0) + 1, np.arange(top.shape[1])
    above, here, below = (match[best + step, columns] for step in (-1, 0, 1))
    delay = lags[best] + np.clip((below - above) / np.maximum(2 * (2 * here - above - below), 1e-9), -1, 1)
    return np.where(here > _ALIKE, delay - delay[0], np.nan)[1:]


def shifted(data: Traces, shift: float | NDArray[np.floating], *, samples: int, taps: int = 6) -> Traces:
    """Read each trace from sample `shift` on, by Lanczos interpolation. What was not recorded is zero."""
    data = blocks.without_gaps(data)
    shifts = np.atleast_1d(np.asarray(shift, float))
    whole = np.floor(shifts + 1e-4).astype(int)
    places = np.arange(1 - taps, taps + 1)[:, None] - (shifts - whole)
    weights = np.sinc(places) * np.sinc(places / taps)
    weights = (weights / weights.sum(axis=0)).astype(np.float32)
    row = np.arange(1 - taps, samples + taps)
    if shifts.size == 1:
        rows = sliding_window_view(np.clip(row + whole, 0, len(data) - 1), 2 * taps).copy()
        result = Mixer(len(data), rows, np.tile(weights.T, (samples, 1)))(data)
    else:
        moved = data.take(np.clip(row[:, None] + whole, 0, len(data) - 1) * shifts.size + np.arange(shifts.size))
        result = np.zeros((samples, shifts.size), np.float32)
        for first in range(0, samples, _ROWS):
            part = result[first : first + _ROWS]
            for tap, weight in enumerate(weights):
                part += weight * moved[first + tap : first + tap + len(part)]
    row = np.arange(samples)
    outer = (row + shifts.min() <= -0.5) | (row + shifts.max() >= len(data) - 0.5)
    source = row[outer, None] + shifts
    result[outer] *= (source > -0.5) & (source < len(data) - 0.5)
    return result


def _peaks(traces: Traces, rows: NDArray[np.bool_]) -> Traces:
    return np.abs(traces[rows]).max(axis=0, initial=0)


def _aligned(traces: Traces, time: NDArray[np.floating], period: float) -> Traces:
    """Undo a drift that would smear the median trace, keeping the median time."""
    dt, power = time[1] - time[0], blocks.quantile(traces**2)
    typical = traces[:, int(np.argmin(((traces**2 - power[:, None]) ** 2).sum(axis=0)))]
    edge = leading_edge(typical, time, span(envelope(typical), time, period)[0], period)
    late = delays(traces, typical, edge, period / dt)
    if np.isnan(late).mean() > 0.2 or np.nanstd(late) * dt < 0.15 * period:
        return traces
    return shifted(traces, np.nan_to_num(late - np.nanmedian(late)), samples=len(traces))


def _padding(trace: Traces) -> int:
    """Count the first samples that hold one value far from the trace's level, bar the last: they are no record."""
    away = np.abs(trace - np.median(trace[len(trace) // 2 :]))
    if away[0] < _ONSET * away.max():
        return 0
    run = int(np.argmax(np.abs(trace - trace[0]) > 0.005 * away.max()))
    return run - 1 if run > 3 else 0


def _without_spike(trace: Traces, period: float) -> Array:
    """Replace first samples that no pulse of this `period` in samples could have, by continuing the rest backward."""
    level, head = float(np.median(trace)), max(int(period), 6)
    values = trace.astype(float) - level
    bend = min((3.2 * np.pi / period) ** 2, 4)  # of a wave at 1.6 times the dominant frequency
    if values.size <= 2 * head or np.abs(np.diff(values[: head + 2], 2)).max() < bend * np.abs(values).max():
        return values + level
    noise = np.median(np.abs(np.diff(values, 4))) / 5.6
    square = (np.pi * np.arange(head + 1) / period) ** 2
    covariance = np.exp(-square / 2) * (1 - 2 * square + square**2 / 3)  # of a Ricker pulse
    spoilt = False
    for row in range(head - 1, -1, -1):
        later = values[row + 1 : row + 1 + head]
        size = np.abs(later).max() + 1e-30
        floor = max((noise / size) ** 2, 1e-7)
        weights = linalg.solve(linalg.toeplitz(covariance[:-1]) + floor * np.eye(head), covariance[1:])
        deviation = size * np.sqrt(1 + floor - weights @ covariance[1:])
        spoilt = spoilt or abs(values[row] - weights @ later) > _SPIKE * deviation
        values[row] = weights @ later if spoilt else values[row]
    return values + level
