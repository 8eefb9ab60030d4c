"""When the pulse of a direct wave left the transmitter, from models of that wave.

A line source's wave suits two-dimensional simulations and, as well as anything simple does, shielded antennas. Between
bare dipoles the static field and the gap under them favour the air wave, and the whole comes a sixth to a third of a
period sooner. The wave's own shape tells which it is.
"""

import numpy as np
from numpy.typing import NDArray
from scipy import fft, special

from xgpr.processing.filters import WOW_PERIODS, without_wow, wow_response
from xgpr.processing.first_arrival import Arrival, envelope, span
from xgpr.section import LIGHT_SPEED

Array = NDArray[np.float64]
Complex = NDArray[np.complex128]

RESOLVED = 1.5
"""Periods between the air and ground waves, beyond which the air wave is timed alone."""

_LENGTH = 1.4  # periods of a pulse from its onset
_DAMPING = 1.0  # in a period; it smooths the sum over wavenumbers, and is undone in time
_FREQUENCIES = np.arange(0.06, 3.2, 0.125) - 0.5j * _DAMPING / np.pi  # cycles in a period
_GAPS = (0.008, 0.02, 0.04)  # under dipoles, in wavelengths of air
_STRETCHES = np.geomspace(0.85, 1.55, 11)  # of the pulse that leaves, against the echoes' period
_SHIFTS = np.arange(-0.3, 0.5, 0.02)  # periods from a line source's time
_COPIES = np.arange(1.2, 1.85, 0.1)  # periods after which the antennas may ring
_BETTER = (1.0, 1.25)  # times a line source's misfit over the dipoles', between which they take over
_CLOSE = (0.1, 0.14)  # their own misfit, between which they are given up


def departure(arrival: Arrival, period: float, dt: float, offset: float, velocity: float) -> tuple[float, float]:
    """Return when the pulse left, in ns from the first sample, and from 0 to 1 how surely bare dipoles sent it."""
    time, lag = dt * (arrival.first + np.arange(arrival.trace.size)), ground_lag(offset, velocity)
    length = min(_LENGTH * period + (lag if lag < RESOLVED * period else 0.0), arrival.end - arrival.onset)
    origin = _of_line_source(arrival, time, length, period, offset, velocity)
    if not 0 < lag < RESOLVED * period or arrival.cut:
        return origin, 0.0

    at = np.arange(arrival.onset - 1.25 * period, arrival.onset + length + period / 4, max(dt, period / 12))
    window = _window(at, arrival.onset, length, period)
    wave, *copies = (window * np.interp(at - late * period, time, arrival.trace, left=0) for late in (0, *_COPIES))
    scaled = offset / (LIGHT_SPEED * period), max(LIGHT_SPEED / velocity, 1.01)
    fields = np.vstack([_line_field(_FREQUENCIES, *scaled) * _FREQUENCIES, _dipole_fields(*scaled)])
    misfits, shifts = _fitted(fields, (at - origin) / period, window, wave, np.array(copies))
    best = misfits[1:].min()
    weights = (best / misfits[1:]) ** 6
    share = float(np.interp(misfits[0] / best, _BETTER, (0, 1)) * np.interp(best, _CLOSE, (1, 0)))
    return origin + share * period * float(weights @ shifts[1:] / weights.sum()), share


def ground_lag(offset: float, velocity: float) -> float:
    """Return by how many ns the ground wave follows the air wave."""
    return max(offset / velocity - offset / LIGHT_SPEED, 0.0)


def _of_line_source(
    arrival: Arrival, time: NDArray[np.floating], length: float, period: float, offset: float, velocity: float
) -> float:
    """Time the wave by its centre of energy, and a line source's in the same way. No close fit is needed for that."""
    size, dt = 2 * fft.next_fast_len(time.size), time[1] - time[0]
    frequency = period * fft.rfftfreq(size, dt)[1:]
    spectrum = frequency**3 * np.exp(-1.5 * frequency**2) + 0j
    if offset:
        spectrum *= _line_field(frequency, offset / (LIGHT_SPEED * period), max(LIGHT_SPEED / velocity, 1.01))
    centre, window = _centre(arrival.trace, time, period, length)
    origin = centre - offset / LIGHT_SPEED
    for _ in range(12):  # one pass is enough unless the record starts within the pulse
        moved = spectrum * np.exp(-2j * np.pi * frequency * (origin - time[0]) / period)
        wave = fft.ifft(np.r_[0, moved], size)[: time.size]
        pair = (np.column_stack([wave.real, wave.imag]) / np.abs(wave).max()).astype(np.float32)
        pair = without_wow(pair, WOW_PERIODS * period, dt=dt)
        phase = np.linalg.lstsq(pair * window[:, None], arrival.trace * window)[0]
        miss = centre - _centre(pair @ phase, time, period, length)[0]
        origin += float(np.clip(miss, -period, period))
        if abs(miss) < 1e-3 * period:
            break
    return origin


def _centre(
    trace: NDArray[np.float32], time: NDArray[np.floating], period: float, length: float
) -> tuple[float, Array]:
    """Return the centre of energy of the first strong event, and the window that it was taken in."""
    size = envelope(trace)
    window = _window(time, span(size, time, period)[0], length, period)
    return float(np.average(time, weights=window * size**2 + 1e-300)), window


def _window(time: NDArray[np.floating], onset: float, length: float, period: float) -> Array:
    return np.asarray(np.clip(np.minimum(time - onset + period, onset + length - time) / (0.5 * period) + 0.5, 0, 1))


def _line_field(frequency: NDArray[np.inexact], offset: float, index: float) -> Complex:
    """Return the field of a line source on a half-space, at an `offset` in wavelengths of air."""
    air = 2 * np.pi * frequency * offset
    return np.asarray((index * special.hankel2(1, index * air) - special.hankel2(1, air)) / air)


def _dipole_fields(offset: float, index: float) -> Complex:
    """Sum the field between dipoles from its plane waves, for each of `_GAPS`, across the line and then along it."""
    knee, fine = 2.6 * np.pi * index * _FREQUENCIES[-1].real, 0.5 * _DAMPING
    edges = np.r_[np.arange(0, knee, fine), np.arange(knee, knee + 8 / _GAPS[0], min(0.6 / offset, 0.3 / _GAPS[-1]))]
    across, light = (edges[1:] + edges[:-1]) / 2, (2 * np.pi * _FREQUENCIES[:, None]) ** 2
    air, ground = (np.sqrt((across**2 - square * light).astype(np.complex64)) for square in (1, index**2))
    electric, magnetic = light / (air + ground), -air * ground / (ground + index**2 * air)
    level, onefold = (bessel(across * offset) * across * np.diff(edges) for bessel in (special.j0, special.j1))
    twofold = 2 * onefold / (across * offset) - level
    decays = [np.exp(-air * np.float32(gap)) for gap in _GAPS]
    even = np.array([((magnetic + electric) * decay) @ level for decay in decays])
    odd = np.array([((magnetic - electric) * decay) @ twofold for decay in decays])
    return np.vstack([even + odd, even - odd]) / _FREQUENCIES**2


def _fitted(fields: Complex, time: Array, window: Array, wave: Array, copies: Array) -> tuple[Array, Array]:
    """Return the least relative misfit of a Ricker pulse in each field to a `wave`, and the shift that gives it.

    The pulse's length and phase are free, and one of the `copies` of the wave may be added in any strength.
    """
    stretched = (_STRETCHES[:, None] * _FREQUENCIES) ** 2
    spectra = fields[:, None] * stretched * np.exp(-stretched) * wow_response(_FREQUENCIES, WOW_PERIODS)
    ahead, back = (np.exp(2j * np.pi * np.outer(lags, _FREQUENCIES)) for lags in (time, -_SHIFTS))
    models = (spectra[:, :, None] * back).reshape(-1, _FREQUENCIES.size).astype(np.complex64)
    models = models @ (ahead.T * window).astype(np.complex64)
    # Two unit shapes at right angles span each model's phases.
    models *= np.exp(-0.5j * np.angle(np.einsum("mt,mt->m", models, models)))[:, None]
    known = (np.vstack([wave, copies]) / np.linalg.norm(wave)).astype(np.float32)
    shares = [part @ known.T / np.linalg.norm(part, axis=1, keepdims=True) for part in (models.real, models.imag)]
    left = 1 - sum(share[:, :1] ** 2 for share in shares)
    common = known[1:] @ known[0] - sum(share[:, :1] * share[:, 1:] for share in shares)
    own = (known[1:] ** 2).sum(axis=1) - sum(share[:, 1:] ** 2 for share in shares)
    strength = np.clip(common / (own + 1e-9), -0.6, 0.6)
    misfits = (left - strength * (2 * common - strength * own)).min(axis=1).reshape(len(fields), -1)
    return np.sqrt(np.maximum(misfits.min(axis=1), 1e-6), dtype=float), _SHIFTS[misfits.argmin(axis=1) % _SHIFTS.size]
