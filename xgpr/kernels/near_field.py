"""The phase of an antenna on the ground at a finite distance.

`traveltime.transmission` is the far-field limit. Within a few wavelengths of the antenna the wave that ran along the
surface has not yet parted from the direct one, and the phase bends only about half as much.
"""

from functools import cache

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import ndimage

from xgpr.kernels import LIGHT_SPEED
from xgpr.kernels.traveltime import refracted_leg

Array = NDArray[np.float64]

INDICES = np.geomspace(1.0, 12.0, 16)  # refractive
DEPTHS = np.geomspace(0.1, 25.6, 25)  # in wavelengths
ANGLES = np.radians(np.arange(0, 77.5, 2.5))
RAISED = 0.15
"""The gap under an antenna, in wavelengths of air, from which the ground gets only the rays that refract into it."""

_INDEX_AXIS, _DEPTH_AXIS = ((np.log(axis), np.arange(float(axis.size))) for axis in (INDICES, DEPTHS))
_FAR_GAP = 1.5  # beyond it rays are exact
_BANDWIDTH = 0.3  # standard deviation of log frequency in a radar pulse's power


@cache
def phase_table(gap: float = 0.0, along: bool = False) -> Array:
    """Tabulate one leg's phase in radians over (refractive index, depth, angle), for a pulse from a line source.

    The source lies `gap` wavelengths of air above the ground, with its current across the line or `along` it. The field
    is summed from its plane waves, along a path of complex angles on which they decay quickly, and divided by the field
    in uniform ground. Frequency enters through depth in wavelengths, so a pulse is an average over depth. Within the
    critical angle and far away the result is the argument of `traveltime.transmission`. From a gap of `RAISED` on, the
    phase is counted from that of the refracted ray. What a vertical ray has is taken off.
    """
    ratio = np.ones((INDICES.size, DEPTHS.size, ANGLES.size), complex)
    if gap > _FAR_GAP:
        return np.angle(ratio)
    u = np.linspace(-1, 1, 1501)
    real = 1.15 * u + 12 * u**15
    sine = real - 0.004j * np.tanh(real / 0.05)  # passes the branch points on their proper sides
    index = INDICES[:, None]
    cosine, air = np.sqrt(1 - sine**2), np.sqrt(index**-2 - sine**2)
    passed = np.exp(2j * np.pi * gap * (index * air - 1)) * 2
    passed *= air / (air + cosine / index**2) if along else cosine / (cosine + air)
    components = (cosine, sine) if along else (1 / cosine,)
    path = np.tan(ANGLES)[:, None] * sine + cosine
    for row, depth in enumerate(DEPTHS):
        waves = np.exp((2j * np.pi * depth * path).astype(np.complex64)) * np.gradient(sine)
        here, uniform = (sum(((part * factor) @ waves.T) ** 2 for part in components) for factor in (passed, 1))
        ratio[:, row] = here / uniform
        if gap >= RAISED:  # in wavelengths of the ground and in periods, in which light's speed is the index
            refracted = refracted_leg(depth * np.tan(ANGLES), depth, 1 / index, gap * index) - gap
            ratio[:, row] *= np.exp(4j * np.pi * (depth / np.cos(ANGLES) - refracted))
    spectrum = np.exp(-0.5 * (np.log(DEPTHS[:, None] / DEPTHS) / _BANDWIDTH) ** 2)
    table = np.unwrap(np.angle(spectrum @ ratio)) / 2
    return np.ascontiguousarray(table - table[..., :1])


@cache
def group_table(gap: float = 0.0, along: bool = False) -> Array:
    """Return by how much the phases of `phase_table` delay the envelope, in radians of the carrier."""
    return np.ascontiguousarray(np.gradient(phase_table(gap, along), np.log(DEPTHS), axis=1))


def near_phase(velocity: ArrayLike, wavelengths: ArrayLike, angle: ArrayLike, table: Array | None = None) -> Array:
    """Return how much more one leg's phase is turned at an angle in radians than straight down, over arrays."""
    table = phase_table() if table is None else table
    index = np.interp(np.log(LIGHT_SPEED / np.asarray(velocity)), *_INDEX_AXIS)
    depth = np.interp(np.log(wavelengths), *_DEPTH_AXIS)
    if np.ndim(index) or np.ndim(depth):
        places = np.broadcast_arrays(index, depth, np.asarray(angle) / ANGLES[1])
        return ndimage.map_coordinates(table, places, order=1, mode="nearest")
    for place in (float(index), float(depth)):  # one pattern serves all angles
        above = min(int(place), len(table) - 2)
        table = table[above] + (place - above) * (table[above + 1] - table[above])
    return np.interp(np.asarray(angle), ANGLES, table)
