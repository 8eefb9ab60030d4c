"""Residual statics: shifts of whole traces, from a rough surface or a drifting clock."""

import numpy as np
import xarray as xr
from numpy.typing import NDArray
from scipy import ndimage

from xgpr import blocks
from xgpr.kernels.analytic import analytic_signal
from xgpr.kernels.curves import window_mean
from xgpr.processing.first_arrival import delays, first_arrival, leading_edge, shifted
from xgpr.provenance import record
from xgpr.pulse import with_period
from xgpr.section import as_traces, time_step

Array = NDArray[np.float64]
Traces = NDArray[np.float32]

_DRIFT = 40  # traces: the standard deviation of the Gaussian that tells drift from wobble
_LAG = 3  # traces over which the wobbles of the direct wave and of the echoes are compared
_JITTER = 7  # traces over which any event is a parabola
_PARABOLA = np.linalg.pinv(np.vander(np.arange(_JITTER) - _JITTER // 2, 3))[-1]  # gives the middle of its fit
_ROWS_PER_PERIOD = 6  # that are enough to time the echoes
_NEGLIGIBLE = 0.01  # periods


def correct_statics(section: xr.DataArray) -> xr.DataArray:
    """Shift each trace in time to undo a drifting clock, a rough surface or jitter.

    The line itself decides how much is corrected, and one that needs nothing is left as it is. Slow drift of the
    direct wave is always taken out. Its quick wobble is taken out as far as the echoes share it, since a change of the
    ground between the antennas moves the direct wave alone. Jitter from trace to trace that shows only in the echoes
    is taken out if the upper and lower halves of the record agree on it.

    Parameters
    ----------
    section : DataArray
        Dewowed, and best with its direct wave.

    Returns
    -------
    DataArray
        On the same axes. The median trace keeps its time, so time zero stays what it was.

    Examples
    --------
    >>> import numpy as np, xgpr
    >>> steady = xgpr.synthetic.line(0.1, [(5.0, 2.0)], delay=10)
    >>> drift = 10 - 0.3 * (steady.position - steady.position.median())
    >>> drifting = steady.gpr.correct_time_zero(drift - 10)
    >>> bool(abs(drifting.gpr.correct_statics() - steady).median() < 0.01)
    True
    """
    section, period = with_period(as_traces(section, lateral=False))
    dt, time = time_step(section), section.time.values
    rows = {"time": np.arange(2 * time.size + 2)}
    plan = blocks.apply(_plan, blocks.sample_traces(section), period.value, axes=rows, dt=dt, start=float(time[0]))
    plan = plan.isel(position=0, drop=True).reset_coords(drop=True)
    result = blocks.apply(_correct, section, period.value / dt, plan, halo=4 * _DRIFT + 2 * _JITTER)
    return record(result, section, "correct_statics")


def _plan(traces: Traces, period: float, *, dt: float, start: float) -> Traces:
    """Return the direct wave, its leading edge, and the shares of wobble and jitter to undo, end to end."""
    samples = len(traces)
    plan = np.zeros(2 * samples + 2, np.float32)
    traces = blocks.normalised(traces)[0]
    arrival = first_arrival(traces, period, dt, start)
    late, top = np.zeros(traces.shape[1]), 0
    if arrival is not None:
        trace = np.pad(arrival.trace, (arrival.first, 0))
        edge = leading_edge(trace, dt * np.arange(samples), arrival.onset, period)
        late, top = _filled(delays(traces, trace, edge, period / dt)), int((arrival.onset + 3 * period) / dt)
        if np.std(late) * dt > _NEGLIGIBLE * period:
            plan[:-2] = np.r_[trace, edge]
    if samples - top > 4 * period / dt and traces.shape[1] > 4 * _JITTER:
        if plan.any():
            plan[-2] = _shared(_steps(traces[top:], period / dt, _LAG), late[_LAG:] - late[:-_LAG])
            traces = shifted(traces, _followed(late, plan[-2]), samples=samples)
        upper, lower = (_jitter(half, period / dt) for half in np.array_split(traces[top:], 2))
        if np.median(np.abs(upper + lower)) * dt > _NEGLIGIBLE * period:
            plan[-1] = min(_shared(upper, lower), _shared(lower, upper))
    return np.repeat(plan[:, None], traces.shape[1], axis=1)


def _correct(data: Traces, period: float, plan: Traces) -> Traces:
    (trace, edge), (wobble, jitter) = plan[:-2].reshape(2, -1), plan[-2:]
    late = np.zeros(data.shape[1])
    if trace.any():
        late = _followed(_filled(delays(blocks.normalised(data)[0], trace, edge, period)), wobble)
    if jitter:
        below = int(np.flatnonzero(edge).max(initial=0) + 2 * period)
        late += jitter * _jitter(shifted(blocks.normalised(data)[0], late, samples=len(data))[below:], period)
    return shifted(data, late, samples=len(data)) if late.any() else data


def _filled(late: Array) -> Array:
    """Give traces that could not be timed the mean of those around them."""
    known = np.isfinite(late)
    total, weight = (ndimage.gaussian_filter1d(values, _LAG) for values in (np.nan_to_num(late), known.astype(float)))
    return np.where(known, late, total / (weight + 1e-6))


def _followed(late: Array, wobble: float) -> Array:
    drift = ndimage.gaussian_filter1d(late, _DRIFT)
    return drift + wobble * (late - drift)


def _steps(echoes: Traces, period: float, lag: int) -> Array:
    """Return by how many samples the echoes in each trace follow those `lag` traces back, the faint counting too."""
    skip = max(int(period / _ROWS_PER_PERIOD), 1)
    real, imag = analytic_signal(echoes[::skip])
    turn = real + 1j * imag
    turn *= 1 / (np.sqrt(window_mean(real**2 + imag**2, max(2 * period / skip, 1))) + 1e-12)
    return -np.angle((turn[:, lag:] * turn[:, :-lag].conj()).sum(axis=0)) * period / (2 * np.pi)


def _jitter(echoes: Traces, period: float) -> Array:
    late = np.r_[0, np.cumsum(_steps(echoes, period, 1))]
    return late - ndimage.correlate1d(late, _PARABOLA, mode="nearest")


def _shared(seen: Array, expected: Array) -> float:
    """Return 1 if what is `seen` follows what is `expected`, 0 if it does not, and between where that is unclear."""
    seen, expected = (np.clip(values, *np.quantile(values, [0.03, 0.97])) for values in (seen, expected))
    seen, expected = seen - seen.mean(), expected - expected.mean()
    slope = seen @ expected / (expected @ expected + 1e-30)
    return float(np.clip((slope - 0.3) / 0.4, 0, 1))
