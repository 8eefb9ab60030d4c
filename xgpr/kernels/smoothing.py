"""Penalised least squares down every trace at once, and weighted means along the line."""

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from xgpr.kernels.jit import lean_kernel

Field = NDArray[np.float64]

_BELL_REACH = 11**0.5  # in its standard deviations


def bell_reach(deviation: float, spacing: float, traces: int) -> float:
    """Return the `reach` for `pooled` that gives its bell a standard deviation in m, on a line of so many traces."""
    return min(_BELL_REACH * deviation / spacing, 10 * traces)


def pooled(values: Field, weights: Field, reach: float) -> tuple[Field, Field]:
    """Return the weighted means along the line under a bell that ends `reach` traces away, and their summed weights.

    To fit these is to fit one trace's model to the values of all its neighbours. A value with no weight near it stays.
    """
    bell = (1 - (np.arange(-int(reach), int(reach) + 1) / reach) ** 2) ** 4
    total, weights = ndimage.correlate1d([np.where(weights > 0, values * weights, 0), weights], bell, mode="constant")
    return np.divide(total, weights, out=values.copy(), where=weights > 0), weights


def smooth(
    values: Field,
    weights: Field,
    *,
    tension: Field | float = 0.0,
    slope: Field | float = 0.0,
    stiffness: Field | float = 0.0,
) -> Field:
    """Return the (time, position) field ``m`` that minimises, in each trace, the sum of three terms.

    They are ``weights * (m - values)**2``, ``tension * (diff(m) - slope)**2`` and ``stiffness * diff(m, 2)**2``.
    """
    samples, traces = values.shape
    bands = np.zeros((3, samples + 2, traces))
    diagonal, first, second = bands[:, :samples]
    right = np.zeros((samples + 2, traces))
    diagonal += weights
    right[:samples] = weights * values

    diagonal[:-1] += tension
    diagonal[1:] += tension
    first[:-1] -= tension
    right[: samples - 1] -= tension * slope
    right[1:samples] += tension * slope

    diagonal[:-2] += stiffness
    diagonal[1:-1] += 4 * stiffness
    diagonal[2:] += stiffness
    first[:-2] -= 2 * stiffness
    first[1:-1] -= 2 * stiffness
    second[:-2] += stiffness

    _solve(bands[0], bands[1], bands[2], right)
    return right[:samples]


@lean_kernel
def _solve(diagonal: Field, first: Field, second: Field, right: Field) -> None:
    """Solve symmetric five-band systems in place. Each array ends in two rows of zeros."""
    samples, traces = right.shape[0] - 2, right.shape[1]
    for t in range(samples):
        for x in range(traces):
            near, far = first[t, x] / diagonal[t, x], second[t, x] / diagonal[t, x]
            diagonal[t + 1, x] -= near * first[t, x]
            first[t + 1, x] -= near * second[t, x]
            diagonal[t + 2, x] -= far * second[t, x]
            right[t + 1, x] -= near * right[t, x]
            right[t + 2, x] -= far * right[t, x]
    for t in range(samples - 1, -1, -1):
        for x in range(traces):
            known = first[t, x] * right[t + 1, x] + second[t, x] * right[t + 2, x]
            right[t, x] = (right[t, x] - known) / diagonal[t, x]
