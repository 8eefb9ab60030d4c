"""Whether an event is too large for a point, from how it departs from its fitted curve.

A circle's top curves like a point in faster ground, but its limbs fall as steeply as the ground's true velocity has it.
Bent rays have the opposite effect, so they hide a size and never feign one.
"""

import numpy as np

from xgpr.kernels.diffraction import LAG_STEP, LAGS
from xgpr.kernels.shapes import circle_time
from xgpr.velocity.events.limb_phase import regressed
from xgpr.velocity.events.wavefield import Event, Wavefield, matched

_TRIAL = 0.2  # of the depth: the radius that gives the departure's shape
_LAW_STD = 0.07  # of the depth: what the antennas' phase, or a stone beside the line, can feign


def least_size(field: Wavefield, event: Event) -> float:
    """Return the least radius, over its depth, by which an event in the field exceeds what it was fitted as."""
    (trace, time, velocity), (period, dx, offset, radius) = event.place, field.setup
    wavelet, gains = matched(field.flattened(event.first, event.times, event.turns, LAGS), event.weights)
    omega = max(np.angle(np.vdot(wavelet[:-1], wavelet[1:])) / LAG_STEP, 2.0)
    amplitude = event.weights * (event.weights @ gains.real) / (event.weights @ event.weights + 1e-300)
    distance = (event.first + np.arange(amplitude.size) - trace) * dx

    # The fitted curve; then moved aside, in faster ground, and of a circle with the same top.
    aside, faster, larger = np.array([[0, dx / 10, 0, 0], [1, 1, 1.001, (1 + _TRIAL) ** -0.5], [0, 0, 0, _TRIAL]])
    circles = (velocity * faster)[:, None], offset, (radius + larger * velocity * time * period / 2)[:, None]
    times = circle_time(time * period, distance + aside[:, None], *circles)
    moved = amplitude * (times[1:] - times[0]) / period
    fitted, shape = np.column_stack([amplitude, *moved[:2]]), moved[2] / _TRIAL
    size, std = regressed(-gains.imag / omega, shape, fitted)
    return max(size - 2 * float(np.hypot(std, _LAW_STD)), 0.0)
