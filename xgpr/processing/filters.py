"""Zero-phase filters along time."""

from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray
from scipy import fft

from xgpr import blocks
from xgpr.checks import check_number, check_window
from xgpr.errors import InputError
from xgpr.provenance import record
from xgpr.pulse import with_period
from xgpr.section import as_traces, time_step

WOW_PERIODS = 2.0
_LOW_CUT, _HIGH_CUT = 0.2, 2.5  # of the dominant frequency


def dewow(section: xr.DataArray, *, window: float | None = None) -> xr.DataArray:
    """Remove each trace's offset and slow drift by subtracting a Gaussian running mean.

    Parameters
    ----------
    section : DataArray
        NaN counts as the trace's mean.
    window : float, optional
        Full width at half height of the running mean, in ns. The default is two dominant periods, which halves the
        amplitude at 0.22 of the dominant frequency and leaves that frequency untouched.

    Returns
    -------
    DataArray
        The filtered section.
    """
    section, period = with_period(as_traces(section, lateral=False))
    window = check_window(window)
    width = WOW_PERIODS * period.value if window is None else xr.DataArray(window)
    result = blocks.apply(without_wow, section, width, dt=time_step(section))
    return record(result, section, "dewow", window=window or period.times(WOW_PERIODS))


def bandpass(section: xr.DataArray, *, low: float | None = None, high: float | None = None) -> xr.DataArray:
    """Keep a band of frequencies, without shifting or wrapping round any event.

    The response is that of Butterworth filters run forward and backward, of order two below and four above.

    Parameters
    ----------
    section : DataArray
        NaN counts as the trace's mean.
    low, high : float, optional
        The frequencies in MHz at which the amplitude is halved. The defaults are 0.2 and 2.5 times the dominant
        frequency. ``low=0`` makes a low-pass filter.

    Returns
    -------
    DataArray
        The filtered section.
    """
    section, period = with_period(as_traces(section, lateral=False))
    dt = time_step(section)
    frequency = 1000 / period.value
    lower = _LOW_CUT * frequency if low is None else xr.DataArray(check_number(low, "low", "MHz", zero=True))
    upper = _HIGH_CUT * frequency if high is None else xr.DataArray(check_number(high, "high", "MHz"))
    lowest, highest = 250 / (dt * section.sizes["time"]), 500 / dt
    if (low or 0) >= min(high or np.inf, highest) or (high is not None and not lowest < high < 1000 * highest):
        raise InputError(
            f"The band low={low}, high={high} does not suit a section that holds {lowest:.3g} to {highest:.4g} MHz. "
            "Give both in MHz, with low below high."
        )
    result = blocks.apply(_bandpass, section, lower, upper, dt=dt)
    return record(result, section, "bandpass", low=lower.rename("low"), high=upper.rename("high"))


def without_wow(data: NDArray[np.float32], window: float, *, dt: float) -> NDArray[np.float32]:
    """Dewow plain (time, position) traces."""
    return _filtered(data, wow_response(_frequencies(len(data), dt), window))


def wow_response(frequency: NDArray[Any], window: float) -> NDArray[Any]:
    """Return what dewowing leaves of each frequency."""
    return 1 - np.exp(-((np.pi * window * frequency) ** 2) / (4 * np.log(2)))


def _bandpass(data: NDArray[np.float32], low: float, high: float, *, dt: float) -> NDArray[np.float32]:
    if low >= high:
        raise InputError(f"The band from {low:.4g} to {high:.4g} MHz is empty. Give both low and high, in MHz.")
    frequency = 1000 * _frequencies(len(data), dt)
    response = 1 / (1 + (frequency / high) ** 8)
    if low:
        response *= frequency**4 / (frequency**4 + low**4)
    return _filtered(data, response)


def _frequencies(samples: int, dt: float) -> NDArray[np.float64]:
    return np.arange(samples) / (2 * samples * dt)


def _filtered(data: NDArray[np.float32], response: NDArray[np.float64]) -> NDArray[np.float32]:
    """Filter by the cosine transform, which mirrors a trace at its ends and so never joins them."""
    finite = np.isfinite(data)
    if not finite.all():
        mean = np.where(finite, data, 0).sum(axis=0) / np.maximum(finite.sum(axis=0), 1)
        data = np.where(finite, data, mean.astype(np.float32))
    # A large offset would cost precision, and leave rounding noise in blank traces.
    spectrum = fft.dct(data - data[-1], axis=0, overwrite_x=True)
    spectrum *= response.astype(np.float32)[:, None]
    return fft.idct(spectrum, axis=0, overwrite_x=True) + np.float32(response[0]) * data[-1]
