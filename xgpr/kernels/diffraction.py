"""The curve of one diffraction: work it out, read the traces along it, and add a wavelet to it.

`traces` is an analytic signal as (trace, sample), finely sampled from time zero, with a `MARGIN` of zeros at both ends.
Times are counted in dominant periods and lengths in trace spacings. An `event` is (position, vertical time, velocity in
m/ns). `setup` is (period in ns, trace spacing in m, offset in m, target radius in m), and `law` is a `Law`. `rows`
comes from `new_rows`, and has a column for each trace of an event.
"""

import math

import numpy as np
from numpy.typing import NDArray

from xgpr.kernels import LIGHT_SPEED
from xgpr.kernels.jit import lean_kernel, part
from xgpr.kernels.lanes import LANES, Lanes, counting, filled, load, load_spaced, padded, store, take, times_i, total
from xgpr.kernels.near_field import ANGLES, DEPTHS, INDICES
from xgpr.kernels.shapes import circle_time
from xgpr.kernels.traveltime import diffraction_time, raised_time

Array = NDArray[np.float64]
Floats = NDArray[np.float32]
Traces = NDArray[np.complex64]
Setup = tuple[float, float, float, float]
Law = tuple[Floats, Floats, Floats]
"""From `new_law`."""

SAMPLES_PER_PERIOD = 16
MARGIN = 32
LAGS = np.arange(-3, 4) / 4
"""Where a wavelet is read, in periods from its centre."""
LAG_STEP = float(LAGS[1] - LAGS[0])
TAPER = np.cos(np.pi * LAGS / 2) ** 2
TAPERS = np.r_[TAPER, 0].repeat(2).astype(np.float32)
"""For the lanes of a wavelet."""
LAG_SAMPLES, FIRST_LAG = round(LAG_STEP * SAMPLES_PER_PERIOD), MARGIN + round(LAGS[0] * SAMPLES_PER_PERIOD)
LEAST_BEND = 1.5  # periods

# The rows: arrival times and the factor that undoes the antennas' phase; each trace's weight in the fit, its energy,
# how much of the wavelet it holds and how log velocity answers to the imaginary part of that; the wavelet; and spares.
TIMES, COSINE, SINE, WEIGHTS, ENERGY, REAL, IMAG, RESPONSE, WAVELET, FIRST, SECOND, THIRD = range(12)

_ANGLE_STEP, _LAST_ANGLE = float(ANGLES[1]), ANGLES.size - 1.001
_INDEX_AXIS, _DEPTH_AXIS = ((float(a[0]), math.log(a[1] / a[0]), a.size - 1.001) for a in (INDICES, DEPTHS))


def new_law(phases: Array, heights: Array, growths: Array) -> Law:
    """Lay out the table of `near_field`, each trace's height in m if rays refract, and the gain's growth a period."""
    table = np.zeros((*phases.shape[:2], padded(ANGLES.size)), np.float32)
    table[..., : ANGLES.size] = phases
    spare = np.full(LANES, heights.max(initial=0))  # for the last lanes, whose times must be finite too
    return table, np.concatenate([heights, spare], dtype=np.float32), growths.astype(np.float32)


def new_rows(traces: int, *events: int) -> Floats:
    """Make room for one event on so many traces, or for a number of `events`."""
    return np.zeros((*events, THIRD + 1, padded(3 * traces // 2) + 4 * LANES), np.float32)


@part
def arrivals(distance: Lanes, time: float, velocity: float, setup: Setup, height: Lanes) -> Lanes:
    """Return the times of a diffraction at these distances from its apex. All heights are zero, or none."""
    period, spacing, offset, radius = setup
    vertical, across = time * period, distance * spacing
    if total(height) > 0:
        return raised_time(vertical, across, velocity, offset, radius, height) * (1 / period)
    if radius == 0:
        return diffraction_time(vertical, across, velocity, offset) * (1 / period)
    return circle_time(vertical, across, velocity, offset, radius) * (1 / period)


@lean_kernel
def curve(first: int, count: int, event: Array, setup: Setup, law: Law, rows: Floats) -> None:
    """Fill in `TIMES`, `COSINE` and `SINE` for `count` traces from `first` on."""
    (period, spacing, offset, radius), (phases, heights, _) = setup, law
    trace, time, velocity = event[0], event[1], event[2]
    (i, across), (j, down) = _place(LIGHT_SPEED / velocity, _INDEX_AXIS), _place(time / 2, _DEPTH_AXIS)
    for k in range(0, phases.shape[2], LANES):
        shallow = (1 - across) * load(phases, (i, j, k)) + across * load(phases, (i + 1, j, k))
        deep = (1 - across) * load(phases, (i, j + 1, k)) + across * load(phases, (i + 1, j + 1, k))
        store(rows, (FIRST, k), shallow + down * (deep - shallow))
    depth, pattern = 0.5 * time * period * velocity + radius, rows[FIRST]
    for k in range(0, count, LANES):
        distance, phase = counting() + (first + k - trace), filled(0.0)
        store(rows, (TIMES, k), arrivals(distance, time, velocity, setup, load(heights, first + k)))
        for side in (-0.5, 0.5):
            leg = np.abs(distance * spacing + side * offset)
            u = (leg - depth) / (leg + depth)  # the tangent of the angle less 45°, whose series is short
            square = u * u
            series = 0.999866 + square * (square * (0.180141 + square * (0.0208351 * square - 0.085133)) - 0.3302995)
            place = np.minimum(np.maximum((np.pi / 4 + u * series) * (1 / _ANGLE_STEP), 0.0), _LAST_ANGLE)
            before = take(pattern, 0, place)
            phase += before + (place - np.floor(place)) * (take(pattern, 1, place) - before)
        cosine, sine = turned_by(phase)
        store(rows, (COSINE, k), cosine)
        store(rows, (SINE, k), sine)


@part
def turned_by(phase: Lanes) -> tuple[Lanes, Lanes]:
    """Return the cosine and the sine of up to two turns, by doubling a small angle."""
    small = phase * (1 / 16)
    square = small * small
    cosine = 1.0 - square * (1 / 2 - square * (1 / 24 - square * (1 / 720)))
    sine = small * (1.0 - square * (1 / 6 - square * (1 / 120 - square * (1 / 5040))))
    for _ in range(4):
        cosine, sine = cosine * cosine - sine * sine, 2.0 * cosine * sine
    return cosine, sine


@part
def _place(value: float, axis: tuple[float, float, float]) -> tuple[int, float]:
    place = math.log(value / axis[0]) / axis[1] if value > axis[0] else 0.0
    place = min(place, axis[2])
    return int(place), place - int(place)


@lean_kernel
def reach(event: Array, setup: Setup, law: Law, limits: tuple[float, float, float, float]) -> float:
    """Return how far from its apex an event stays within `limits`: a tangent, a distance, a moveout and a time.

    Near the surface the angle gives way until the curve has bent by `LEAST_BEND`, as nothing less tells a velocity.
    """
    (period, spacing, offset, radius), (tangent, farthest, moveout, end) = setup, limits
    time, velocity, height = event[1], event[2], height_at(event, law)
    wide = tangent * (0.5 * time * period * velocity + radius + height) + 0.5 * offset
    bent = 0.5 * velocity * period * math.sqrt(LEAST_BEND * (2 * time + LEAST_BEND)) + 0.25 * offset
    latest = min(total(arrivals(filled(0.0), time, velocity, setup, filled(height))) / LANES + moveout, end)
    near, step = 0.0, min(max(wide, bent) / spacing, farthest)
    for _ in range(3):
        step /= LANES
        early = arrivals(near + step * (counting() + 1.0), time, velocity, setup, filled(height)) < latest
        near += step * min(total(early), LANES - 1.0)
    return near + step


@part
def height_at(event: Array, law: Law) -> float:
    """Return the antennas' height above an event's apex."""
    return np.float64(law[1][min(max(int(event[0] + 0.5), 0), law[1].size - LANES - 1)])


@part
def pulse_at(traces: Traces, trace: int, time: float) -> Lanes:
    """Read one trace at the `LAGS` around a time."""
    place = time * SAMPLES_PER_PERIOD + FIRST_LAG
    place = min(place, traces.shape[1] - MARGIN + 0.0) if place > 0 else 0.0
    row = int(place)
    value = load_spaced(traces, (trace, row), LAG_SAMPLES)
    return value + (place - row) * (load_spaced(traces, (trace, row + 1), LAG_SAMPLES) - value)


@lean_kernel
def gather(traces: Traces, first: int, times: Array, turns: NDArray[np.complex128], out: Traces) -> None:
    """Flatten a curve into `out`, as (trace, sample from `times` on). Its width is a multiple of eight."""
    for i in range(times.size):
        place, turn = times[i] * SAMPLES_PER_PERIOD + MARGIN, turns[i]
        top = math.floor(place)
        for k in range(0, out.shape[1], LANES // 2):
            row = min(max(top + k, 0), traces.shape[1] - LANES)
            value = load(traces, (first + i, row))
            value += (place - top) * (load(traces, (first + i, row + 1)) - value)
            store(out, (i, k), turn.real * value + turn.imag * times_i(value))


@lean_kernel
def add_event(traces: Traces, first: int, times: Array, gains: NDArray[np.complex128], wavelet: Traces) -> None:
    """Add a wavelet that starts at `times`: the adjoint of `gather`. One zero leads it, and eight or more follow."""
    for i in range(times.size):
        place, gain = times[i] * SAMPLES_PER_PERIOD + MARGIN, gains[i]
        top = math.floor(place)
        for k in range(0, wavelet.size - LANES // 2, LANES // 2):
            index = first + i, min(max(top + k, 0), traces.shape[1] - LANES)
            value = load(wavelet, k + 1)
            value += (place - top) * (load(wavelet, k) - value)
            store(traces, index, load(traces, index) + gain.real * value + gain.imag * times_i(value))
        for k in range(0, MARGIN, LANES // 2):
            store(traces, (first + i, k), 0.0)
            store(traces, (first + i, traces.shape[1] - MARGIN + k), 0.0)
