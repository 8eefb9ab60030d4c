"""The pulse's dominant frequency, from which every step takes its default windows.

The first step that needs it measures it, lazily on Dask, and leaves it on its result as the scalar coordinate
``dominant_frequency``. Later steps, and users who know better, use that coordinate.
"""

from dataclasses import dataclass

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from xgpr import blocks
from xgpr.checks import check_number
from xgpr.errors import InputError
from xgpr.section import as_section, describe, time_step

_FEWEST_PERIODS = 4  # in a record; anything longer is wow
_FEWEST_SAMPLES = 3  # in a period
_LONGEST_PULSE = 100  # records, which allows for any crop in time


@dataclass(frozen=True)
class Period:
    """The dominant period of each line, which may not be computed yet."""

    value: xr.DataArray
    """In ns. Hand it to `blocks.apply` as an array, and the block function receives a float."""
    longest: float
    """An upper bound in ns that costs no computation, for sizing halos; the period itself where that is known."""

    def times(self, factor: float) -> xr.DataArray | str:
        """Express a multiple of the period for the history, without computing anything."""
        return factor * self.value if self.value.chunks is None else f"{factor:g} × dominant period"


def with_period(section: xr.DataArray) -> tuple[xr.DataArray, Period]:
    """Return a standard section with its ``dominant_frequency`` coordinate, and the period that goes with it."""
    if "dominant_frequency" not in section.coords:
        section = section.assign_coords(dominant_frequency=dominant_frequency(section))
    frequency = section.coords["dominant_frequency"].reset_coords(drop=True)
    if frequency.chunks is None:
        longest = 1000 / check_number(frequency.values.min(), "dominant_frequency", "MHz")
        dt, shortest = time_step(section), 1000 / float(frequency.values.max())
        if shortest < dt / 2 or longest > _LONGEST_PULSE * dt * section.sizes["time"]:
            raise InputError(
                f"A dominant_frequency of {frequency.values} MHz cannot be that of {section.sizes['time']} samples "
                f"{dt:.4g} ns apart. Give it in MHz, or drop that coordinate to have it measured."
            )
    else:
        longest = _longest_period(section.sizes["time"], time_step(section))
    return section, Period((1000 / frequency).rename("period").drop_attrs(), longest)


def dominant_frequency(section: xr.DataArray) -> xr.DataArray:
    """Measure the dominant frequency of the echoes in a section.

    An antenna's rating can be far from what comes back from the ground, so the header is not consulted. The
    estimate is the centre of the spectral peak once the mean trace and the level of white noise are taken away,
    which leaves out the direct wave. If nothing else is there, the mean trace's own peak is used.

    Parameters
    ----------
    section : DataArray
        Raw or processed. At most 2048 traces, spread along the line, are read.

    Returns
    -------
    DataArray
        The frequency in MHz, one value for each line; lazy if the section is on Dask. To make the steps use another
        value, call ``section.assign_coords(dominant_frequency=...)``.
    """
    section = as_section(section, lateral=False)
    frequency = blocks.estimate(_peak_frequency, blocks.sample_traces(section), dt=time_step(section))
    return frequency.rename("dominant_frequency").assign_attrs(describe("dominant_frequency"))


def _longest_period(samples: int, dt: float) -> float:
    return dt * max(samples / _FEWEST_PERIODS, _FEWEST_SAMPLES)


def _peak_frequency(traces: NDArray[np.float32], *, dt: float) -> float:
    samples = traces.shape[0]
    lowest, highest = 1 / _longest_period(samples, dt), 1 / (_FEWEST_SAMPLES * dt)
    data = blocks.normalised(blocks.spread_traces(traces))[0]
    data = data.astype(float) - blocks.quantile(data.T)
    # Against dead traces, the direct wave would pass for an echo.
    data = data.compress(data.any(axis=0) | ~data.any(), axis=1)
    ramp = np.minimum(np.arange(samples), np.arange(samples)[::-1]) / (0.03 * samples)
    spectra = np.fft.rfft(data * np.sin(np.pi / 2 * np.minimum(ramp, 1))[:, None] ** 2, 2 * samples, axis=0)
    frequency = np.fft.rfftfreq(2 * samples, dt)
    band = (frequency >= lowest) & (frequency <= highest)

    common = spectra.mean(axis=1)
    power = np.abs(common) ** 2
    echoes = np.abs(spectra - common[:, None]) ** 2
    mean, scatter = echoes.mean(axis=1), echoes.std(axis=1) / np.sqrt(data.shape[1])
    for half in (0, samples // 30):  # faint echoes show only once neighbouring frequencies are averaged
        level = np.convolve(np.pad(mean, half, "reflect"), np.full(2 * half + 1, 1 / (2 * half + 1)), "valid")
        doubt = scatter / np.sqrt(max(half, 1))
        excess = level - np.quantile(level, 0.25) - 3 * doubt  # above the white noise, beyond doubt
        if np.count_nonzero(excess[band] > 2 * doubt[band] + 1e-12 * power.max()) > 0.02 * band.sum():
            power = np.maximum(excess, 0)
            break

    # Power per octave, squared: wow falls away, and so do the tails that noise leaves.
    weight = (band * power * frequency) ** 2
    if not weight.any():
        return 1000 * float(np.sqrt(lowest * highest))
    return 1000 * float(np.exp(np.average(np.log(frequency[band]), weights=weight[band])))
