"""The operator of phase-shift migration for one depth, over frequency and wavenumber."""

import numpy as np
from numpy.typing import NDArray

from xgpr.kernels.jit import kernel

Array = NDArray[np.float64]
Floats = NDArray[np.float32]

_CELLS = 2048  # of slope
# Taylor's series of sin(π x) / x and cos(π x) in x², from the highest power: within 4e-6 and 5e-7 for |x| ≤ 1/2.
_SINE = tuple(map(np.float32, [0.0821458866, -0.5992645293, 2.5501640399, -5.1677127800, np.pi]))
_COSINE = tuple(map(np.float32, [-0.0258068914, 0.2353306304, -1.3352627689, 4.0587121264, -4.9348022005, 1.0]))


@kernel
def fill_operator(
    slope: Array, delay: Array, turn: Array, weight: Array, frequency: Array, spacing: float, out: Floats
) -> None:
    """Write ``weight exp(i (2π frequency delay + turn))`` into `out`, over (real or imaginary, frequency, wavenumber).

    `delay`, `turn` and `weight` are given at each `slope`, which rises from 0; steeper waves get zero. The wavenumbers
    are ``(k + 1/2) spacing``, in cycles per unit of length.
    """
    cell = slope[-1] / _CELLS
    table = _tabulate(slope, delay, turn, weight, cell)
    for f in range(frequency.size):
        cycles, size = out[0, f], out[1, f]
        rate, stride = np.float32(frequency[f]), spacing / frequency[f] / cell
        live = min(int(_CELLS / stride + 0.5), cycles.size)
        place = stride / 2
        for k in range(live):
            row = np.uint64(np.int64(place))
            cycles[k] = rate * (table[row, 0] + np.float32(place) * table[row, 1]) + table[row, 2]
            size[k] = table[row, 3]
            place += stride
        # Polynomials of the half angle vectorise, which calls of the sine and cosine do not.
        for k in range(live):
            part = cycles[k] - np.rint(cycles[k])
            square, sine, cosine = part * part, np.float32(0), np.float32(0)
            for term in _SINE:
                sine = sine * square + term
            for term in _COSINE:
                cosine = cosine * square + term
            sine *= part
            cycles[k], size[k] = size[k] * (cosine * cosine - sine * sine), size[k] * (sine + sine) * cosine
        cycles[live:] = 0
        size[live:] = 0


@kernel
def _tabulate(slope: Array, delay: Array, turn: Array, weight: Array, cell: float) -> Floats:
    """Give each cell of slope the intercept and the rise of the delay's tangent, the turn in cycles and the weight."""
    table = np.zeros((_CELLS + 1, 4), np.float32)
    ray = 0
    for row in range(_CELLS):
        middle = (row + 0.5) * cell
        while ray < slope.size - 2 and slope[ray + 1] <= middle:
            ray += 1
        scale = 1 / (slope[ray + 1] - slope[ray])
        rise, share = (delay[ray + 1] - delay[ray]) * scale, (middle - slope[ray]) * scale
        table[row, 0], table[row, 1] = delay[ray] - slope[ray] * rise, rise * cell
        table[row, 2] = (turn[ray] + share * (turn[ray + 1] - turn[ray])) / (2 * np.pi)
        table[row, 3] = weight[ray] + share * (weight[ray + 1] - weight[ray])
    return table
