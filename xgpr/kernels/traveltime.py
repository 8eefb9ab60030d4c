"""The law of a diffraction: when it arrives, and what antennas on the ground do to it.

These functions broadcast over NumPy arrays, and kernels can call them on scalars. `distance` runs from the
diffractor to the antennas' midpoint, and `offset` from transmitter to receiver.
"""

from typing import Any

import numpy as np
from numba.extending import register_jitable

from xgpr.kernels import LIGHT_SPEED


@register_jitable
def diffraction_time(vertical_time: Any, distance: Any, velocity: Any, offset: Any) -> Any:
    """Return the time down from the transmitter and up to the receiver, given the vertical two-way time."""
    half = 0.25 * vertical_time * vertical_time
    down, up = (distance - 0.5 * offset) / velocity, (distance + 0.5 * offset) / velocity
    return np.sqrt(half + down * down) + np.sqrt(half + up * up)


@register_jitable
def refracted_leg(distance: Any, depth: Any, ratio: Any, height: Any) -> Any:
    """Return the time from a `height` in the air to a `depth` in the ground, as the distance that the ground takes.

    `ratio` is the ground's velocity over light's. The ray's tangent in the air is found by Newton's method, which
    cannot overshoot, and by Fermat's principle the time is then exact to second order.
    """
    ratio, distance = np.minimum(ratio, 0.999), np.abs(distance)
    tangent = distance / (height + depth * ratio)
    for _ in range(3):
        root = np.sqrt(1 + tangent * tangent * (1 - ratio * ratio))
        cube = root * root * root
        tangent = tangent + (distance - tangent * (height + depth * ratio / root)) / (height + depth * ratio / cube)
    secant = np.sqrt(1 + tangent * tangent)
    sine = ratio * tangent / secant
    return sine * distance + ratio * height / secant + depth * np.sqrt(1 - sine * sine)


@register_jitable
def raised_time(vertical_time: Any, distance: Any, velocity: Any, offset: Any, radius: Any, height: Any) -> Any:
    """Return the time of a circle's echo for antennas at a `height`, less its vertical time in the air."""
    depth, ratio = 0.5 * velocity * vertical_time + radius, velocity / LIGHT_SPEED
    down = refracted_leg(distance - 0.5 * offset, depth, ratio, height)
    up = refracted_leg(distance + 0.5 * offset, depth, ratio, height)
    return (down + up - 2 * radius - 2 * height * np.minimum(ratio, 0.999)) / velocity


@register_jitable
def transmission(sine: Any, velocity: Any, along: bool = False) -> Any:
    """Return the complex factor on one leg that leaves the surface at this sine from the vertical.

    It is the air-ground transmission coefficient, which is the pattern of a line source lying on the ground, with its
    current across the line or `along` it.
    """
    index = LIGHT_SPEED / velocity
    ground = index * np.sqrt(np.maximum(1 - sine * sine, 0.0))
    air = np.sqrt(1 - (index * sine) ** 2 + 0j)
    return 2 * ground * air / (index**2 * air + ground) if along else 2 * ground / (ground + air)


@register_jitable
def antenna_phase(vertical_time: Any, distance: Any, velocity: Any, offset: Any) -> Any:
    """Return arg(T_tx T_rx) in radians: the analytic signal times ``exp(+i phase)`` has one phase along the curve."""
    depth = 0.5 * velocity * vertical_time + 1e-12
    down, up = distance - 0.5 * offset, distance + 0.5 * offset
    both = transmission(down / np.hypot(down, depth), velocity) * transmission(up / np.hypot(up, depth), velocity)
    return np.arctan2(both.imag, both.real)
