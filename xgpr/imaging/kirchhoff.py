"""Kirchhoff time migration of a common-offset section."""

from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike, NDArray
from scipy import fft

from xgpr import blocks
from xgpr.checks import check_aperture
from xgpr.kernels.analytic import padded_length
from xgpr.kernels.curves import aperture_reach, farthest_reach
from xgpr.kernels.kirchhoff import sum_diffractions
from xgpr.kernels.lanes import LANES, padded
from xgpr.kernels.summation import Floats
from xgpr.provenance import record
from xgpr.pulse import with_period
from xgpr.regrid import as_field, at_times, on_traces, warn_of_kind
from xgpr.section import antenna_offset, as_traces, time_step, trace_spacing

_FASTEST = 0.3  # m/ns; sizes the halo of a velocity that is not computed yet
_ROWS_PER_PERIOD = 20  # linear interpolation between them then costs under 1 % of the amplitude
_IMAGE_ROWS_PER_PERIOD = 9  # at least; the rows between them are interpolated
_LEVEL_RATIO = 2 ** (1 / 3)  # between the cut-offs of successive anti-alias filters
_TILE_SAMPLES = 2**18  # of each filtered copy of the traces, not counting the margins


def kirchhoff(
    section: xr.DataArray,
    velocity: ArrayLike,
    *,
    aperture: float = 60.0,
    max_distance: float | None = None,
    antialias: bool = True,
) -> xr.DataArray:
    """Migrate by summing along each image point's two-leg diffraction curve.

    The traces pass through the half-derivative filter ``sqrt(-iω)``, and are weighted for obliquity and spreading in
    two dimensions, so that a reflector keeps its wavelet and its amplitude.

    `migrate` describes the arguments. The outer fifth of the aperture's half-width is tapered. The image lies on the
    section's grid, and is zero before time zero.
    """
    given, section = section, as_traces(section)
    aperture, max_distance = check_aperture(aperture, max_distance)
    warn_of_kind(velocity, "rms_velocity", "Kirchhoff migration")
    field = on_traces(as_field(velocity, given), section)
    section, period = with_period(section)
    time, dx = section.time.values.astype(float), trace_spacing(section)
    fastest = float(field.max()) if field.chunks is None else _FASTEST

    image = blocks.apply(
        _migrate,
        section,
        field,
        period.value,
        halo=int(farthest_reach(time[-1], fastest, aperture, max_distance) / dx) + 2,
        located=True,
        known=field.time.values,
        start=time[0],
        dt=time_step(section),
        dx=dx,
        offset=antenna_offset(section),
        aperture=aperture,
        max_distance=max_distance,
        antialias=bool(antialias),
    )
    used = {"velocity": velocity if np.ndim(velocity) == 0 else field, "aperture": aperture}
    return record(image, section, "migrate", method="kirchhoff", **used, max_distance=max_distance, antialias=antialias)


def _migrate(
    data: Floats,
    field: Floats,
    period: float,
    *,
    block: blocks.Block,
    known: NDArray[Any],
    start: float,
    dt: float,
    dx: float,
    offset: float,
    aperture: float,
    max_distance: float | None,
    antialias: bool,
) -> Floats:
    samples, traces = data.shape
    data, scale = blocks.normalised(data)
    length = padded_length(samples)
    coarse, fine = (
        2 * fft.next_fast_len(int(length / 2 * rows * dt / period) + 1, real=True)
        for rows in (_IMAGE_ROWS_PER_PERIOD, _ROWS_PER_PERIOD)
    )
    coarse = coarse if coarse < 0.8 * length else length  # or interpolating would cost more than it saves
    fine, time = max(fine, coarse), start + dt * length / coarse * np.arange((samples - 1) * coarse // length + 1)
    last_row = (samples - 1) * fine // length
    sampling = np.array([start, fine / (length * dt), dx, offset / 2], np.float32)
    frequency = fft.rfftfreq(length, dt)[: coarse // 2]

    core = range(traces)[block.core]
    image = np.empty((samples, len(core)), np.float32)
    tile = LANES * max(_TILE_SAMPLES // (LANES * fine), 16)
    for first in core[::tile]:
        last = min(first + tile, core.stop)
        columns = np.arange(first, first + padded(last - first)).clip(max=last - 1)
        velocity = at_times(field.reshape(len(field), -1).take(columns, 1, mode="clip"), known, time, "velocity")
        farthest = farthest_reach(start + dt * (samples - 1), float(velocity.max()), aperture, max_distance)
        reach = np.minimum(aperture_reach(time[:, None], velocity, aperture, max_distance), 1e9).astype(np.float32)
        margin = min(int(farthest / dx) + 1, traces - 1)

        # A curve of slope p aliases the frequencies above 1 / (2 p dx).
        cutoffs = _cutoffs(frequency[-1], float(velocity.min()) / (4 * dx)) if antialias else np.empty(0)
        near = slice(max(first - margin, 0), min(last + margin, traces))
        spectrum = fft.rfft(data[:, near], length, axis=0)[: frequency.size]
        bank = np.zeros((cutoffs.size + 1, last_row + 2, columns.size + 2 * margin), np.float32)
        place = slice(near.start - first + margin, near.stop - first + margin)
        for level, cutoff in zip(bank, [np.inf, *cutoffs], strict=True):
            response = (_response(frequency, cutoff) * fine / length).astype(np.complex64)
            level[:, place] = fft.irfft(spectrum * response[:, None], fine, axis=0)[: last_row + 2]

        slopes = (1 / (2 * dx * cutoffs * np.sqrt(_LEVEL_RATIO))).astype(np.float32)
        out, rows = np.empty_like(velocity), bank.reshape(-1, bank.shape[-1])
        curves = np.empty((margin + 1, 3, LANES), np.float32)
        sum_diffractions(rows, slopes, velocity, reach, time.astype(np.float32), sampling, last_row, curves, out)
        if coarse < length:
            out = fft.irfft(fft.rfft(out, coarse, axis=0, norm="forward")[:-1], length, axis=0, norm="forward")
        image[:, first - core.start : last - core.start] = out[:samples, : last - first] * scale
    image[start + dt * np.arange(samples) <= 0] = 0
    return image


def _cutoffs(highest: float, lowest: float) -> NDArray[np.float64]:
    """Return a ladder of frequencies whose rungs do not depend on how far down it goes, so that blocks agree."""
    return highest / _LEVEL_RATIO ** np.arange(max(np.round(np.log(highest / lowest) / np.log(_LEVEL_RATIO)) + 1, 0))


def _response(frequency: NDArray[Any], cutoff: float) -> NDArray[np.complex128]:
    """Return the half derivative, times a low-pass that falls from 0.75 to 1.25 times the `cutoff`."""
    fall = np.clip(2 * frequency / cutoff - 1.5, 0, 1)
    return np.sqrt(-2j * np.pi * frequency) * np.cos(np.pi / 2 * fall) ** 2
