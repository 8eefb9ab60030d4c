"""Measure a fitted event, and the evidence that it is a diffraction. Names and units are those of `diffraction`."""

import math

import numpy as np

from xgpr.kernels.diffraction import (
    COSINE,
    ENERGY,
    FIRST,
    FIRST_LAG,
    LAG_SAMPLES,
    LAG_STEP,
    LAGS,
    MARGIN,
    REAL,
    SAMPLES_PER_PERIOD,
    SINE,
    TAPERS,
    TIMES,
    WAVELET,
    WEIGHTS,
    Array,
    Floats,
    Law,
    Setup,
    Traces,
    height_at,
    pulse_at,
)
from xgpr.kernels.jit import lean_kernel, part
from xgpr.kernels.lanes import LANES, Lanes, filled, load, load_spaced, times_i, total

FIGURES = 11
"""The number that `measure` gives."""

_FLAT = 0.25  # of the event's own periods: until it has bent so far, a flat event would fit it too
_LEFT_OVER = 0.35  # of what was subtracted along a curve, that may have stayed behind
_PAIRS = (np.arange(LANES) < 2 * LAGS.size - 2).astype(np.float32)  # lanes whose next lag is the wavelet's too

# The moves that make an event's surroundings, in Fresnel radii and periods. Fewer go below, where a target rings.
_STEPS, _LAGS = np.r_[-16:0, 1:17], np.r_[-1.6 - 0.4 * np.arange(16), 2.0 + 0.8 * np.arange(8)]
ASIDE = np.r_[np.sign(_STEPS) * (0.5 + 0.25 * np.abs(_STEPS)), 0 * _LAGS]
BELOW = np.r_[(np.abs(_STEPS) % 3 - 1) / 2, _LAGS]


@lean_kernel
def measure(
    traces: Traces,
    original: Traces,
    events: Array,
    setup: Setup,
    law: Law,
    all_rows: Floats,
    flats: Floats,
    figures: Array,
) -> None:
    """Complete the `figures` of events as `event_fit.fit` left them, in the order of `wavefield.Figures`.

    `original` holds the traces before anything was subtracted.
    """
    for number in range(len(events)):
        event, rows, out = events[number], all_rows[number], figures[number]
        first, count = int(out[0]), int(out[1])
        if not count:
            continue
        apex, time, velocity, half_width = event[0] - first, event[1], event[2], out[2]
        wavelet, following = load(rows, (WAVELET, 0)), load(rows, (WAVELET, 2)) * load(_PAIRS, 0)
        turn = math.atan2(total(following * times_i(wavelet)), total(following * wavelet))
        out[4] = cycles = out[3] * min(turn / (2 * np.pi * LAG_STEP), 1.5)

        # Its left limb, its apex and its right limb.
        top = half_width * min(max(math.sqrt(_FLAT / max(cycles, 1e-3)), 1 / 3), 1.0)
        edges = apex - half_width, apex - top, apex + top, apex + half_width
        height = height_at(event, law)
        fresnel = math.sqrt((2 * time + 1) * (velocity * setup[0]) ** 2 + 1.2 * height * setup[0]) / setup[1] / 2
        pattern = load(TAPERS, 0) * wavelet
        stack = energy = norm = 1e-300
        for side in range(3):
            start, stop = max(math.floor(edges[side]) + 1, 0), min(math.floor(edges[side + 1]) + 1, count)
            own, taken = 0.0, filled(0.0)
            for i in range(start, stop):
                before, weight = pulse_at(original, first + i, rows[TIMES, i]), rows[WEIGHTS, i]
                taken += rows[COSINE, i] * before + rows[SINE, i] * times_i(before) - load(flats, (number, i, 0))
                own, stack = own + rows[REAL, i], stack + weight * rows[REAL, i]
                norm, energy = norm + weight * weight, energy + rows[ENERGY, i]
            if own > 0:
                usual = _surroundings(traces, first, start, stop, max(fresnel, 4.0), pattern, rows)
                own /= math.hypot(usual, _LEFT_OVER * _size(taken, pattern)) + 1e-300
            out[8 + side] = max(own, 0.0)
        out[6] = min(stack * stack / (norm * energy + 1e-300), 1.0)


@part
def _size(stack: Lanes, pattern: Lanes) -> float:
    real, imag = total(stack * pattern), total(stack * times_i(pattern))
    return math.sqrt(real * real + imag * imag)


@part
def _surroundings(
    traces: Traces, first: int, start: int, stop: int, fresnel: float, pattern: Lanes, rows: Floats
) -> float:
    """Return how much of the wavelet a part of a curve gathers when it is moved about.

    This yardstick has the part's own dip and length, so correlated clutter scores no higher than white noise.
    """
    earliest, latest, known = np.inf, -np.inf, 0
    for i in range(start, stop):
        time = np.float64(rows[TIMES, i])
        earliest, latest = min(earliest, time), max(latest, time)
    for move in range(ASIDE.size):
        aside, lower = first + int(ASIDE[move] * fresnel), BELOW[move] * SAMPLES_PER_PERIOD + 0.5
        inside = earliest * SAMPLES_PER_PERIOD + lower > -1 and aside + start >= 0 and aside + stop <= len(traces)
        if inside and latest * SAMPLES_PER_PERIOD + lower < traces.shape[1] - 2 * MARGIN:
            real = imag = filled(0.0)
            for i in range(start, stop):
                row = int(rows[TIMES, i] * SAMPLES_PER_PERIOD + lower) + FIRST_LAG
                value = load_spaced(traces, (aside + i, row), LAG_SAMPLES)
                real += rows[COSINE, i] * value
                imag += rows[SINE, i] * value
            size, place = _size(real + times_i(imag), pattern), known  # kept in order
            while place and rows[FIRST, place - 1] > size:
                rows[FIRST, place] = rows[FIRST, place - 1]
                place -= 1
            rows[FIRST, place] = size
            known += 1
    # The mean of the smaller three quarters is steadier than the median, and other events stay out of it.
    kept, usual = (3 * known + 2) // 4, 0.0 if known > 3 else np.inf
    for place in range(kept):
        usual += rows[FIRST, place] / (0.675 * kept)
    return usual
