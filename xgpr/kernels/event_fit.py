"""Fit diffractions to the phase of the traces along their curves. Names and units are those of `diffraction`."""

import math

import numpy as np

from xgpr.kernels.diffraction import (
    COSINE,
    ENERGY,
    FIRST,
    IMAG,
    LAG_STEP,
    LAGS,
    REAL,
    RESPONSE,
    SAMPLES_PER_PERIOD,
    SECOND,
    SINE,
    TAPER,
    TAPERS,
    THIRD,
    TIMES,
    WAVELET,
    WEIGHTS,
    Array,
    Floats,
    Law,
    Setup,
    Traces,
    arrivals,
    curve,
    height_at,
    pulse_at,
    reach,
    turned_by,
)
from xgpr.kernels.jit import lean_kernel, part
from xgpr.kernels.lanes import LANES, counting, filled, load, store, take, times_i, total

_SETTLED = 0.015  # radians by which a step moves the curve
_RUNS = 14  # of neighbouring traces, which err together
_LIT = 0.3  # of the greatest weight, in a trace that still shows the event
_SMALL = 2e-3  # for differences in single precision
_NEIGHBOURS = np.sqrt(TAPER[1:] * TAPER[:-1])


@lean_kernel
def fit(
    traces: Traces,
    events: Array,
    setup: Setup,
    law: Law,
    limits: tuple[float, float, float, float],
    steps: int,
    all_rows: Floats,
    flats: Floats,
    figures: Array,
) -> None:
    """Fit each of the `events` in place, in some `steps` and within the `limits` of `reach`.

    Each has its own rows, which are left describing it, and its own room in `flats` for the lanes of each trace. Its
    `figures` get those of `wavefield.Figures` that describe the curve, unless the fit ran away.
    """
    for number in range(len(events)):
        event, rows, left = events[number], all_rows[number], steps
        first = count = 0 * steps  # for a literal zero, numba would compile the parts twice
        while True:
            if left:
                half = reach(event, setup, law, limits)
                if not (half >= 2 and 0 <= event[0] < len(traces) and 0.01 < event[2] < 0.6):
                    break
                first = max(math.ceil(event[0] - half), 0)
                count = min(int(event[0] + half) + 1, len(traces)) - first
                for i in range(0, count, LANES):
                    taper = turned_by((counting() + (first + i - event[0])) * (1.4 / half))[0]
                    store(rows, (WEIGHTS, i), taper * (counting() < count - i))
            curve(first, count, event, setup, law, rows)
            _match(traces, first, count, event[0] - first, 2 if left else 0, rows, flats[number])
            if not left:
                _describe(first, count, event, setup, law, rows, figures[number])
                break
            left = 0 if _step(first, count, event, setup, law, rows) < _SETTLED else left - 1


@part
def _match(traces: Traces, first: int, count: int, apex: float, weighings: int, rows: Floats, flat: Floats) -> None:
    """Flatten the curve, stack it to a `WAVELET` of unit tapered energy, and find how much of that each trace holds.

    Each of the `weighings` renews the weights from that, and stacks again.
    """
    taper = load(TAPERS, 0)
    for i in range(count):
        value = pulse_at(traces, first + i, rows[TIMES, i])
        value = rows[COSINE, i] * value + rows[SINE, i] * times_i(value)
        store(flat, (i, 0), value)
        rows[ENERGY, i] = total(taper * value * value)
    for weighing in range(weighings + 1):
        wavelet = filled(0.0)
        for i in range(count):
            wavelet += rows[WEIGHTS, i] * load(flat, (i, 0))
        wavelet *= 1 / math.sqrt(total(taper * wavelet * wavelet) + 1e-36)
        store(rows, (WAVELET, 0), wavelet)
        real, imag = taper * wavelet, times_i(taper * wavelet)
        for i in range(count):
            value = load(flat, (i, 0))
            rows[REAL, i], rows[IMAG, i] = total(value * real), total(value * imag)
        if weighing < weighings:
            _weigh(count, apex, rows)


@part
def _weigh(count: int, apex: float, rows: Floats) -> None:
    """Weigh each trace by the event's smoothed amplitude at its distance, and less where other events cross it."""
    middle = int(apex + 0.5)
    farthest = max(middle, count - 1 - middle)
    width = max(farthest // 5, 2) + 1
    for ring in range(0, farthest + 2 * width + 1, LANES):
        store(rows, (FIRST, ring), 0.0)
        store(rows, (SECOND, ring), 0.0)
    # A triangular mean over distance, as the double sum of its second differences.
    for i in range(count):
        for corner in range(3):
            ring, share = abs(i - middle) + corner * width, -2.0 if corner == 1 else 1.0
            rows[FIRST, ring] += share * rows[REAL, i]
            rows[SECOND, ring] += share
    rise = height = norm_rise = norm = 0.0
    for ring in range(farthest + width):
        rise, norm_rise = rise + rows[FIRST, ring], norm_rise + rows[SECOND, ring]
        height, norm = height + rise, norm + norm_rise
        rows[THIRD, ring] = height / norm
    others = filled(0.0)
    for i in range(0, count, LANES):
        own = np.maximum(load(rows, (REAL, i)), 0.0)
        other = (load(rows, (ENERGY, i)) - 0.9 * own * own) * (counting() < count - i)
        store(rows, (FIRST, i), other)
        others += other
    typical = total(others) / count + 1e-36
    for i in range(0, count, LANES):
        amplitude = take(rows[THIRD], width - 1, np.minimum(np.abs(counting() + (i - middle)), farthest))
        clear = typical / np.maximum(load(rows, (FIRST, i)), typical)
        store(rows, (WEIGHTS, i), np.maximum(amplitude, 0.0) * clear * (counting() < count - i))


@part
def _step(first: int, count: int, event: Array, setup: Setup, law: Law, rows: Floats) -> float:
    """Move the event by one Gauss-Newton step, and return how far the curve moved, in radians of phase.

    The carrier's phase along the curve gives position and velocity; the wavelet's own phase is free, so the time comes
    from its envelope, as it was before the gain.
    """
    (_, heights, growths), trace, time, velocity = law, event[0], event[1], event[2]
    shares = growths_met = amplitudes = by_positions = by_velocities = by_times = filled(0.0)
    for i in range(0, count, LANES):
        distance, height, times = counting() + (first + i - trace), load(heights, first + i), load(rows, (TIMES, i))
        by_position = (arrivals(distance - 10 * _SMALL, time, velocity, setup, height) - times) * (0.1 / _SMALL)
        by_velocity = (arrivals(distance, time, velocity * (1 + _SMALL), setup, height) - times) * (1 / _SMALL)
        by_time = (arrivals(distance, time * (1 + _SMALL), velocity, setup, height) - times) * (1 / _SMALL / time)
        store(rows, (FIRST, i), by_position)
        store(rows, (SECOND, i), by_velocity)
        store(rows, (THIRD, i), by_time)
        weight = load(rows, (WEIGHTS, i))
        share, sample = weight * weight, np.minimum(np.maximum(times * SAMPLES_PER_PERIOD, 0.0), growths.size - 1)
        shares += share
        growths_met += share * take(growths, 0, sample)
        amplitudes += weight * load(rows, (REAL, i))
        by_positions += share * by_position
        by_velocities += share * by_velocity
        by_times += share * by_time
    norm = total(shares) + 1e-300
    mean_position, mean_velocity = total(by_positions) / norm, total(by_velocities) / norm
    mean_time = total(by_times) / norm
    omega, later = _carrier(rows, total(growths_met) / norm)
    scale = omega * max(total(amplitudes) / norm, 1e-30)

    # The envelope holds the curve's mean time, so the vertical time makes up for what the other two do to that. Under
    # the antennas' offset this is most of what the velocity does.
    rate = 1 / max(mean_time, 0.2)
    pps = pvs = vvs = ps = vs = filled(0.0)
    for i in range(0, count, LANES):
        weight, shape = load(rows, (WEIGHTS, i)), (load(rows, (THIRD, i)) - mean_time) * rate
        by_position = weight * (load(rows, (FIRST, i)) - mean_position * (1.0 + shape))
        by_velocity = weight * (load(rows, (SECOND, i)) - mean_velocity * (1.0 + shape))
        store(rows, (FIRST, i), by_position)
        store(rows, (SECOND, i), by_velocity)
        lead = load(rows, (IMAG, i)) * (1 / scale) + weight * shape * later
        pps += by_position * by_position
        pvs += by_position * by_velocity
        vvs += by_velocity * by_velocity
        ps -= lead * by_position
        vs -= lead * by_velocity
    pp, pv, vv, p, v = total(pps) + 1e-300, total(pvs), total(vvs) + 1e-300, total(ps), total(vs)
    determinant = max(pp * vv - pv * pv, 1e-9 * pp * vv) + 1e-300
    for i in range(0, count, LANES):
        response = load(rows, (FIRST, i)) * (pv / determinant) - load(rows, (SECOND, i)) * (pp / determinant)
        store(rows, (RESPONSE, i), response * (1 / scale))
    along, faster = (vv * p - pv * v) / determinant, (pp * v - pv * p) / determinant
    moved = omega * math.sqrt(max(along * p + faster * v, 0.0) / norm)
    damping = 1 / max(max(moved / 0.7, abs(faster) / 0.15), 1.0)
    event[0] += damping * along
    event[1] += max(rate * (later - damping * (mean_position * along + mean_velocity * faster)), -0.3 * time)
    event[2] *= math.exp(damping * faster)
    return moved + abs(later)


@part
def _carrier(rows: Floats, growth: float) -> tuple[float, float]:
    """Return the wavelet's radians in a period, and how much later its envelope is without a gain of this `growth`."""
    along = across = centre = 0.0
    energy = 1e-300
    for k in range(LAGS.size):
        real, imag = rows[WAVELET, 2 * k], rows[WAVELET, 2 * k + 1]
        power = TAPER[k] * (real * real + imag * imag) * math.exp(-2 * LAGS[k] * growth)
        centre, energy = centre + power * LAGS[k], energy + power
        if k:
            real_before, imag_before = rows[WAVELET, 2 * k - 2], rows[WAVELET, 2 * k - 1]
            along += _NEIGHBOURS[k - 1] * (real * real_before + imag * imag_before)
            across += _NEIGHBOURS[k - 1] * (imag * real_before - real * imag_before)
    return max(math.atan2(across, along) / LAG_STEP, 2.0), min(max(2.0 * centre / energy, -0.2), 0.2)


@part
def _describe(first: int, count: int, event: Array, setup: Setup, law: Law, rows: Floats, out: Array) -> None:
    """Fill in the span, the half-width, the bend, the slope and the scatter.

    The half-width is that of an even aperture that would weigh distances as the fit did.
    """
    apex = event[0] - first
    moment = greatest = lit = scatter = together = run = 0.0
    norm = 1e-300
    for i in range(count):
        weight, error = np.float64(rows[WEIGHTS, i]), np.float64(rows[RESPONSE, i] * rows[IMAG, i])
        moment, norm, greatest = moment + (weight * (i - apex)) ** 2, norm + weight * weight, max(greatest, weight)
        scatter, run = scatter + error * error, run + error
        if int((i + 0.5) * _RUNS / count) != int((i + 1.5) * _RUNS / count) or i == count - 1:
            together, run = together + run * run, 0.0
    for i in range(count):
        lit = max(lit, abs(i - apex)) if rows[WEIGHTS, i] > _LIT * greatest else lit
    half_width = min(1.05 * math.sqrt(3 * moment / norm), max(apex, count - 1 - apex)) + 0.5
    rows[FIRST, 0], rows[FIRST, 1], rows[FIRST, 2], rows[FIRST, 3] = half_width, 0, lit, lit - 1
    store(rows, (FIRST, 0), arrivals(load(rows, (FIRST, 0)), event[1], event[2], setup, filled(height_at(event, law))))
    out[0], out[1], out[2], out[3] = first, count, half_width, rows[FIRST, 0] - rows[FIRST, 1]
    out[5], out[7] = rows[FIRST, 2] - rows[FIRST, 3], math.sqrt(max(scatter, 1.3 * together) + 1e-300)
