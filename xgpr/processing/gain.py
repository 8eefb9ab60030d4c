"""Gain that makes up for spreading and loss."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike, NDArray
from scipy import ndimage

from xgpr import blocks
from xgpr.checks import check_number, check_window
from xgpr.errors import InputError
from xgpr.provenance import history, record
from xgpr.pulse import with_period
from xgpr.section import as_traces, time_step

_DECIBELS = 20 / np.log(10)  # in a neper
_STEEPEST = 3.0  # dB in a period; more would reshape the wavelet
_SILENCE = 1e-3  # of the strongest echoes: what lies below is not worth raising
_MOST_GAIN = 200.0  # dB
_AGC_PERIODS = 5.0


@dataclass(frozen=True)
class GainCurve:
    """The curve that `gain` multiplies by."""

    power: float = 0.0
    rate: float = 0.0
    until: float = 1e9
    points: tuple[tuple[float, float], ...] = ()
    """Pairs of ns and dB."""

    @classmethod
    def of(cls, section: xr.DataArray) -> Self:
        """Read the curve from a section's history. Values that were fitted lazily are not there, and are left out."""
        step: dict[str, Any] = next((step for step in reversed(history(section)) if step.get("step") == "gain"), {})
        numbers = {name: step[name] for name in ("power", "rate", "until") if isinstance(step.get(name), float)}
        return cls(**numbers, points=control_points(step.get("points", ())))

    def log(self, time: NDArray[np.float64], period: float) -> NDArray[np.float64]:
        """Return the logarithm of the gain at times in ns."""
        if self.points:
            return np.asarray(np.interp(time, *np.transpose(self.points)) / _DECIBELS)
        past = np.logaddexp(0, (np.maximum(time, 0) - self.until) / period) - np.logaddexp(0, -self.until / period)
        held = np.maximum(time, 0) - period * past
        return self.power * np.log1p(held / period) + np.minimum(self.rate * held, _MOST_GAIN) / _DECIBELS


def control_points(points: Any) -> tuple[tuple[float, float], ...]:
    """Check the points of a gain curve, and return them as pairs of ns and dB in order of time."""
    try:
        pairs = sorted(
            (float(time), float(size)) for time, size in (points.items() if isinstance(points, Mapping) else points)
        )
    except (TypeError, ValueError):
        pairs = [(np.nan, np.nan)]
    if not all(np.isfinite(time) and abs(size) <= _MOST_GAIN for time, size in pairs) or len(dict(pairs)) < len(pairs):
        raise InputError(
            f"A gain's points must be pairs of a time in ns and at most {_MOST_GAIN:g} dB, each time once, as in "
            f"[(0, 0), (40, 20)], not {points!r:.80}."
        )
    return tuple(pairs)


def gain(
    section: xr.DataArray,
    *,
    power: float = 1.0,
    rate: float | None = None,
    until: float | None = None,
    points: ArrayLike | Mapping[float, float] | None = None,
) -> xr.DataArray:
    """Multiply every trace by one curve: linear times exponential in time, or through control points.

    The curve is ``(1 + t / period)**power * 10**(rate * t / 20)``. It is 1 up to time 0, and levels off at `until`.

    Parameters
    ----------
    section : DataArray
        With time zero corrected and the direct wave removed. The fit reads at most 2048 traces.
    power : float
        Of the term for spreading.
    rate : float, optional
        Of the term for loss, in dB/ns. By default it is fitted to the decay of the strongest echoes, and kept between
        0 and 3 dB in a period.
    until : float, optional
        The time in ns at which the gain stops growing. The default is where the echoes sink into noise, or fall 60 dB;
        if `rate` is given, it is the end of the record.
    points : sequence of (float, float) or dict, optional
        In place of the other three: times in ns, each with its gain in dB, as in ``[(0, 0), (40, 20)]``. The gain in dB
        is linear between them, and constant beyond.

    Returns
    -------
    DataArray
        The gained section.
    """
    section, period = with_period(as_traces(section, lateral=False))
    power = check_number(power, "power", "", zero=True, most=4)
    time = section.time.values.astype(float)
    if points is not None and (pairs := control_points(points)):
        if (power, rate, until) != (1, None, None):
            raise InputError("points give the whole curve. Leave out power, rate and until.")
        result = blocks.apply(_gain, section, period.value, time=time, power=0.0, rate=0.0, until=0.0, points=pairs)
        return record(result, section, "gain", points=pairs)
    limit = xr.DataArray(2 * abs(time[-1]) if until is None else check_number(until, "until", "ns"))
    if rate is None:
        fit = blocks.apply(
            _fit_decay, blocks.sample_traces(section), period.value, axes={"fitted": [0, 1]}, time=time, power=power
        )
        fit = fit.isel(position=0, drop=True).reset_coords(drop=True).astype(float)
        growth = fit.isel(fitted=0, drop=True)
        limit = fit.isel(fitted=1, drop=True) if until is None else limit
    else:
        growth = xr.DataArray(check_number(rate, "rate", "dB/ns", zero=True))
        if (total := rate * min(float(limit), time[-1])) > _MOST_GAIN:
            raise InputError(f"A rate of {rate:g} dB/ns amounts to {total:.0f} dB. Lower it, or give until= in ns.")
    result = blocks.apply(_gain, section, period.value, growth, limit, time=time, power=power)
    return record(result, section, "gain", power=power, rate=growth.rename("rate"), until=limit.rename("until"))


def agc(section: xr.DataArray, *, window: float | None = None) -> xr.DataArray:
    """Divide each sample by the RMS amplitude around it in its trace (automatic gain control).

    This is for display: it raises noise to the level of the echoes, and changes amplitudes along a hyperbola.

    Parameters
    ----------
    section : DataArray
        Dewowed. NaN counts as zero.
    window : float, optional
        Full width at half height of the triangular window, in ns. The default is five dominant periods.

    Returns
    -------
    DataArray
        Of RMS amplitude near one, except where a trace lies 80 dB below its own peak.
    """
    section, period = with_period(as_traces(section, lateral=False))
    window = check_window(window)
    width = _AGC_PERIODS * period.value if window is None else xr.DataArray(window)
    result = blocks.apply(_agc, section, width / time_step(section)).assign_attrs(long_name="Amplitude", units="1")
    return record(result, section, "agc", window=window or period.times(_AGC_PERIODS))


def _gain(
    data: NDArray[np.float32], period: float, rate: float, until: float, *, time: NDArray[np.float64], **shape: Any
) -> NDArray[np.float32]:
    return data * np.exp(GainCurve(rate=rate, until=until, **shape).log(time, period)).astype(np.float32)[:, None]


def _fit_decay(
    traces: NDArray[np.float32], period: float, *, time: NDArray[np.float64], power: float
) -> NDArray[np.float32]:
    """Return the rate and the time at which to stop, repeated for every trace."""
    strength = blocks.quantile(blocks.normalised(traces)[0][time >= 0] ** 2, 0.98).astype(float)
    strength = np.trim_zeros(strength, "b")
    dt, time = time[1] - time[0], time[time >= 0][: strength.size]
    rate, until = 0.0, 0.0
    if strength.size > 2:
        strength = np.sqrt(ndimage.gaussian_filter1d(strength, 0.5 * period / dt))
        # The strongest echo still to come: gaps between events are not decay.
        ceiling = np.maximum.accumulate(strength[::-1])[::-1]
        floor = max(1.3 * ceiling[int(0.95 * (ceiling.size - 1))], _SILENCE * ceiling[0])
        above = max(int(np.count_nonzero(ceiling > floor)), 1)
        until = time[above - 1]
        if above > 2:
            decay = np.log(ceiling[:above]) + power * np.log1p(time[:above] / period)
            rate = np.clip(-_DECIBELS * np.polyfit(time[:above], decay, 1)[0], 0, _STEEPEST / period)
    return np.repeat(np.array([[rate], [until]], np.float32), traces.shape[1], axis=1)


def _agc(data: NDArray[np.float32], samples: float) -> NDArray[np.float32]:
    data = blocks.normalised(data)[0]
    energy = np.square(data, dtype=float)
    floor = 1e-8 * energy.max(axis=0) + 1e-300
    for _ in range(2):
        energy = ndimage.uniform_filter1d(energy, 2 * int(min(samples / 2, len(data))) + 1, axis=0)
    return (data / np.sqrt(np.maximum(energy, floor))).astype(np.float32)
