"""Suppression of ringing: the copies of each echo that a mismatched antenna or cable adds after it."""

import numpy as np
import xarray as xr
from numpy.typing import NDArray
from scipy import fft, ndimage

from xgpr import blocks
from xgpr.kernels.analytic import analytic_signal
from xgpr.processing.first_arrival import shifted
from xgpr.provenance import record
from xgpr.pulse import with_period
from xgpr.section import as_traces, time_step

Traces = NDArray[np.float32]

_EARLIEST, _LATEST = 1.2, 6.0  # periods; an earlier copy is part of the pulse
_LEAST_SHARE, _MOST_SHARE = 0.08, 0.8  # of an echo, that its copy has
_SHARED = 0.2  # of the echoes' copy, that the direct wave must have too; like targets repeat without it
_ONE_SIDED = 0.1  # of the repetition, that does not show backward in time


def suppress_ringing(section: xr.DataArray) -> xr.DataArray:
    """Remove the train of copies that follows every echo, the direct wave included.

    This is predictive deconvolution with one lag. The lag and the strength of the copy are those that
    leave the echoes sparsest. Layers and narrow bands repeat as much before an echo as after it, and ringing only
    after, so a line on which the filter works as well backward is left as it is. So is one whose direct wave does not
    ring. The first period of each echo, and so its time, never changes. For flat bands that do not follow the echoes,
    see `remove_background`.

    Parameters
    ----------
    section : DataArray
        Dewowed, and without gain.

    Returns
    -------
    DataArray
        On the same axes.
    """
    section, period = with_period(as_traces(section, lateral=False))
    samples = period.value / time_step(section)
    copy = blocks.apply(_measure, blocks.sample_traces(section), samples, axes={"time": np.arange(2)})
    copy = copy.isel(position=0, drop=True).reset_coords(drop=True)
    lag, share = copy.isel(time=0, drop=True) * time_step(section), copy.isel(time=1, drop=True)
    result = blocks.apply(_suppress, section, copy)
    return record(result, section, "suppress_ringing", lag=lag.rename("lag"), share=share.rename("share"))


def _suppress(data: Traces, copy: Traces) -> Traces:
    lag, share = copy
    return data - share * shifted(data, -lag, samples=len(data)) if share else data


def _measure(traces: Traces, period: float) -> Traces:
    """Return the copy's lag in samples and its strength, repeated for every trace."""
    echoes = blocks.normalised(blocks.spread_traces(traces))[0]
    common = blocks.quantile(echoes)[:, None]
    echoes -= common
    real, imag = analytic_signal(echoes)
    level = np.sqrt(ndimage.gaussian_filter1d((real**2 + imag**2).mean(axis=1), 3 * period))[:, None] + 1e-12
    real, imag = real / level, imag / level
    found = np.zeros(2, np.float32)
    lags = np.arange(_EARLIEST * period, min(_LATEST * period, len(echoes) / 3), period / 32)
    if lags.size and echoes.any():
        # The slope of the sum of absolute values, for each lag: this counts a strong echo's pull on a weak one.
        size = np.sqrt(real**2 + imag**2)
        spectra = [fft.rfft(part, 2 * len(echoes), axis=0) for part in (real / (size + 0.1), real)]
        cross = (spectra[0] * spectra[1].conj()).sum(axis=1)
        turn = 2 * np.pi * np.outer(lags, fft.rfftfreq(2 * len(echoes)))
        even, odd = np.cos(turn) @ cross.real, -np.sin(turn) @ cross.imag
        best = int(np.argmax(odd * (even + odd)))
        share = (best > 0) * np.clip(odd[best] / (even[best] + odd[best]) / _ONE_SIDED - 1, 0, 1)
        if share:
            earlier = [shifted(part, -lags[best], samples=len(echoes)) for part in (real, imag)]
            factor = _least_absolute(real + 1j * imag, earlier[0] + 1j * earlier[1])
            share *= factor * np.clip(abs(factor) / _LEAST_SHARE - 1, 0, 1)
        if share and np.abs(common).max() > np.abs(echoes).max():
            share *= np.clip(_copied(common, lags[best], period) / share / _SHARED - 1, 0, 1)
        found[:] = lags[best] * (share != 0), np.clip(share, -_MOST_SHARE, _MOST_SHARE)
    return np.repeat(found[:, None], traces.shape[1], axis=1)


def _copied(trace: Traces, lag: float, period: float) -> float:
    """Return the strength of the copy at this lag of a trace's strongest event."""
    real, imag = analytic_signal(trace)
    event = np.abs(np.arange(len(trace)) - np.hypot(real, imag).argmax())[:, None] < period / 2
    later = [shifted(part, lag, samples=len(trace)) for part in (real, imag)]
    return float((real * later[0] + imag * later[1])[event].sum() / (real**2 + imag**2)[event].sum())


def _least_absolute(wanted: NDArray[np.complexfloating], known: NDArray[np.complexfloating]) -> float:
    """Return the real factor on `known` that leaves the least sum of absolute values of `wanted`."""
    product, power, factor = (wanted * known.conj()).real, known.real**2 + known.imag**2, 0.0
    for _ in range(6):
        weight = 1 / (np.abs(wanted - factor * known) + 0.1)
        factor = float((weight * product).sum() / ((weight * power).sum() + 1e-30))
    return factor
