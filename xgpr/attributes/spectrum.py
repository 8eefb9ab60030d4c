"""The frequency spectrum of a line."""

import numpy as np
import xarray as xr
from scipy import fft

from xgpr import blocks
from xgpr.provenance import record
from xgpr.section import as_traces, time_step

_TAPER = 0.06  # of the record, over which its two ends fade


def frequency_spectrum(section: xr.DataArray) -> xr.DataArray:
    """Compute the mean amplitude spectrum of a section's traces, as for choosing a band-pass.

    Parameters
    ----------
    section : DataArray
        Raw or processed. Of a long line, 512 traces spread along it are read. Each trace loses its mean, and NaN
        counts as zero.

    Returns
    -------
    DataArray
        The RMS of the traces' spectra over ``frequency`` in MHz, with a peak of 1; lazy if the section is on Dask.
        ``.gpr.plot()`` draws it.

    Examples
    --------
    >>> import xgpr
    >>> time = np.arange(400) / 4
    >>> tone = xr.DataArray(np.sin(2 * np.pi * 0.25 * time)[:, None], {"time": time, "position": [0.0]})
    >>> float(xgpr.frequency_spectrum(tone).idxmax())
    250.0
    """
    section = as_traces(section, lateral=False)
    samples, sample = section.sizes["time"], blocks.sample_traces(section)
    frequency = 1000 * fft.rfftfreq(2 * samples, time_step(section))
    sizes = blocks.apply(_amplitudes, sample, axes={"frequency": frequency}).astype(float)
    mean = (sizes**2).mean("position") ** 0.5
    spectrum = (mean / mean.max("frequency").clip(min=1e-300)).rename("spectrum")
    spectrum["frequency"].attrs = {"long_name": "Frequency", "units": "MHz"}
    return record(spectrum.assign_attrs(long_name="Relative amplitude", units="1"), section, "frequency_spectrum")


def _amplitudes(data: np.ndarray) -> np.ndarray:
    from scipy.signal.windows import tukey  # slow to import

    known = np.isfinite(data)
    mean = np.where(known, data, 0).sum(axis=0, dtype=float) / np.maximum(known.sum(axis=0), 1)
    tapered = np.where(known, data - mean, 0) * tukey(len(data), _TAPER)[:, None]
    return np.asarray(np.abs(fft.rfft(tapered, 2 * len(data), axis=0)) / len(data))
