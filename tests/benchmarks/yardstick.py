"""The unit B, in which times on different machines can be compared.

It is the least that a direct weighted semblance needs: three plain, vectorised sums along hyperbolas, for 61 velocities
from 0.07 to 0.13 m/ns and an aperture of 60°, on 432 samples 0.4 ns apart by 301 traces 0.1 m apart.
"""

import time

import numba
import numpy as np

SAMPLES, TRACES, FINER = 432, 301, 4


@numba.njit(fastmath=True)
def add_limbs(field, rows, lengths, cube):
    margin = rows.shape[-1]
    for speed in range(len(cube)):
        for apex in range(SAMPLES):
            sums = cube[speed, apex]
            sums[:] = 0
            for aside in range(lengths[speed, apex]):
                row = field[rows[speed, apex, aside]]
                before, after = row[margin - aside :], row[margin + aside :]
                for trace in range(sums.size):
                    sums[trace] += before[trace] + after[trace]


def unit():
    """The best CPU time in s of five runs."""
    speeds, times = np.linspace(0.07, 0.13, 61)[:, None, None], 0.4 * np.arange(SAMPLES)[:, None]
    delays = 2 * np.arange(0, 0.13 * times.max() / 2, 0.1) / speeds
    rows = np.rint(np.hypot(times, delays) * FINER / 0.4).astype(np.int32)
    lengths = np.count_nonzero((rows < FINER * SAMPLES) & (delays <= np.tan(np.pi / 3) * times), axis=-1)
    field = np.random.default_rng(0).random((FINER * SAMPLES, TRACES + 2 * rows.shape[-1]), np.float32)
    cube, taken = np.empty((speeds.size, SAMPLES, TRACES), np.float32), []
    for _ in range(6):  # the first compiles
        start = time.process_time()
        for _ in range(3):
            add_limbs(field, rows, lengths, cube)
        taken.append(time.process_time() - start)
    return min(taken)
