"""How strongly the antennas turn the phase of the limbs, from the events themselves.

A velocity delays a limb's carrier and its envelope alike, but the antennas turn the carrier alone. So the carrier's
lead over the envelope measures their term, whatever the velocity.
"""

import numpy as np
from numpy.typing import NDArray
from scipy import special

from xgpr.kernels.diffraction import SAMPLES_PER_PERIOD
from xgpr.kernels.near_field import near_phase
from xgpr.velocity.events.wavefield import Event, Wavefield

Array = NDArray[np.float64]

_LAGS = np.arange(-8, 9) / 8  # periods
_ROWS = np.rint(_LAGS * SAMPLES_PER_PERIOD).astype(int)
_TAPER = np.cos(np.pi * _LAGS / 2.25) ** 2
_DERIVATIVE = np.gradient(np.eye(_LAGS.size), _LAGS, axis=0)
_BARE, _SHIELDED = (1.0, 0.08), (0.35, 0.12)  # the mean and standard deviation of each kind's strength
_LAW_STD = 0.2  # no real antenna's phase has just the shape of a line source's
_RUNS = 10  # of neighbouring traces, which err together


def strength_of(field: Wavefield, event: Event) -> tuple[float, float]:
    """Measure the strength of the antennas' term on an event that is in the field. Returns it, and its error."""
    (trace, time, velocity), geometry, weights = event.place, field.geometry, event.weights
    flat = field.flattened(event.first, event.times, event.turns, _LAGS)
    gain = field.log_gain.take((event.times * SAMPLES_PER_PERIOD + 0.5).astype(int)[:, None] + _ROWS, mode="clip")
    flat *= np.exp(gain[:, _LAGS.size // 2, None] - gain)

    wavelet = weights @ flat
    wavelet /= np.sqrt(_TAPER @ np.abs(wavelet) ** 2) + 1e-300
    omega = np.angle(np.vdot(wavelet[:-1] * _TAPER[:-1], wavelet[1:])) / (_LAGS[1] - _LAGS[0])
    carrier = np.exp(1j * omega * _LAGS)
    moved = _DERIVATIVE @ (wavelet / carrier) * carrier  # how a shift of the envelope alone changes it
    moved -= wavelet * np.vdot(wavelet * _TAPER, moved)
    gains, shifts = (flat @ (_TAPER * mode.conj()) for mode in (wavelet, moved))
    amplitude = weights * (weights @ gains.real) / (weights @ weights + 1e-300)
    lead = omega * shifts.real / (_TAPER @ np.abs(moved) ** 2 + 1e-300) - gains.imag

    distance = (event.first + np.arange(weights.size) - trace) * geometry.dx
    legs = np.abs(distance + np.array([[-0.5], [0.5]]) * geometry.offset)
    ray = velocity, time / 2, np.arctan2(legs, velocity * time * field.period / 2 + geometry.radius)
    tables = (geometry.antenna.table(field.period, group=group) for group in (False, True))
    phase, group = (near_phase(*ray, table).sum(axis=0) for table in tables)
    lead += amplitude * geometry.antenna.strength * phase
    return regressed(lead, amplitude * (phase - group), amplitude[:, None])


def regressed(values: Array, shape: Array, others: Array) -> tuple[float, float]:
    """Return how much of a `shape` some values along a curve hold beside the columns of `others`, and its error."""
    both = np.column_stack([values, shape])
    values, shape = (both - others @ np.linalg.lstsq(others, both)[0]).T
    norm = shape @ shape + 1e-300
    amount = shape @ values / norm
    runs = np.bincount(
        ((np.arange(shape.size) + 0.5) * _RUNS / shape.size).astype(int), shape * (values - amount * shape)
    )
    return float(amount), float(np.sqrt(1.5 * runs @ runs) / norm)


def pooled_strength(strengths: Array, stds: Array, frequency: float) -> tuple[float, float]:
    """Return the strength that all events of a line share, and its standard deviation. `frequency` is in MHz.

    Antennas are bare dipoles, which have the whole term, or shielded, and have little of it. The events choose between
    the two, as far as they can.
    """
    trials = np.linspace(0, 1.3, 53)
    share = np.interp(np.log(frequency), np.log([200, 1000]), [0.8, 0.3])
    log_odds = special.logsumexp(
        [
            np.log(odds / std) - 0.5 * ((trials - mean) / std) ** 2
            for odds, (mean, std) in ((share, _BARE), (1 - share, _SHIELDED))
        ],
        axis=0,
    )
    known = np.isfinite(stds)
    if known.any():
        strengths, variance = strengths[known], stds[known] ** 2 + _LAW_STD**2
        mean = np.median(strengths)
        for _ in range(5):
            weights = 1 / (variance + (strengths - mean) ** 2 / 4)
            mean = weights @ strengths / weights.sum()
        log_odds -= 0.5 * (trials - np.clip(mean, 0, trials[-1])) ** 2 / (1 / weights.sum() + _LAW_STD**2)
    odds = np.exp(log_odds - log_odds.max())
    mean = odds @ trials / odds.sum()
    return float(mean), float(np.hypot(np.sqrt(odds @ (trials - mean) ** 2 / odds.sum()), _LAW_STD))
