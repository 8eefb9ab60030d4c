"""Plane-wave destruction, and the slopes that make it work best.

The method is that of Fomel, "Applications of plane-wave destruction filters" (2002). Slopes here are shifts in samples
between traces `lag` apart, and the filter holds for shifts of up to four samples.
"""

import numpy as np
from numpy.polynomial import polynomial
from numpy.typing import NDArray

from xgpr.kernels.jit import lean_kernel
from xgpr.kernels.lanes import LANES, filled, load, store

Array = NDArray[np.float32]

LARGEST_SHIFT = 4.0
"""In samples. The filter is exact at this shift, and unstable beyond it."""

# The five taps of the maximally flat all-pass filter, as polynomials in the shift.
_TAPS = np.array(
    [
        polynomial.polyfromroots([1, 2, 3, 4]) / 1680,
        polynomial.polyfromroots([-4, 2, 3, 4]) / -420,
        polynomial.polyfromroots([-4, -3, 3, 4]) / 280,
        polynomial.polyfromroots([-4, -3, -2, 4]) / -420,
        polynomial.polyfromroots([-4, -3, -2, -1]) / 1680,
    ],
    np.float32,
)
_TOLERATED_SHIFT = 0.3  # samples: an event that misfits by less gains no further weight
_DAMPING = 1e-2  # against the weight of an event at the level of silence
_SILENCE = 1e-7  # of the greatest energy in a trace: slopes fall to zero where there is less


def destroy(data: Array, shift: Array, lag: int = 1) -> Array:
    """Return what is left of each trace after prediction from its neighbours: the mean of both one-sided residuals."""
    (ahead, behind), _ = _residuals(_expand(data, lag), shift)
    return np.where(ahead == 0, behind, np.where(behind == 0, ahead, (ahead + behind) / 2))


def estimate_shift(data: Array, lag: int, rows: int, reach: NDArray[np.floating], iterations: int) -> Array:
    """Find the smooth field of shifts that destroys most of the data, by Gauss-Newton steps from zero.

    Each step solves the linearised problem in a triangular window that reaches `rows` samples in time and, on each
    row, `reach` traces. Samples count by their amplitude, not their energy, and less the worse they fit, so that an
    event of another slope can cross without pulling the estimate. The halo is `shift_halo`.
    """
    terms = _expand(data, lag)
    near = np.full(len(data), lag)
    shift = np.zeros_like(data)
    energy = smooth((terms[1] * terms[1]).sum(axis=0), rows // 2, near)
    floor = _SILENCE * energy.max(axis=0) + 1e-30
    balance = 1 / np.sqrt(energy + floor)
    for _ in range(iterations):
        residual, derivative = _residuals(terms, shift)
        stiffness = (derivative * derivative).sum(axis=0)
        misfit = smooth((residual * residual).sum(axis=0), rows // 2, near)
        weight = balance * (energy / (misfit + _TOLERATED_SHIFT**2 * energy + floor)) ** 2
        target = stiffness * shift - (derivative * residual).sum(axis=0)
        shift = smooth(weight * target, rows, reach) / (
            smooth(weight * stiffness, rows, reach) + _DAMPING * np.sqrt(floor)
        )
        np.clip(shift, -LARGEST_SHIFT, LARGEST_SHIFT, out=shift)
    return shift


def shift_halo(lag: int, reach: float, iterations: int) -> int:
    """Return how many traces to either side `estimate_shift` looks."""
    return iterations * (int(reach) + lag) + lag


def smooth(field: Array, rows: int, reach: NDArray[np.floating] | NDArray[np.integer]) -> Array:
    """Average in a triangle that reaches `rows` samples in time and `reach` traces on each row; zero lies outside.

    The sums are direct, not running ones, so a weak event keeps its precision beside a strong one.
    """
    traces, widest = field.shape[1], int(reach.max())
    wide = np.pad(field, ((0, 0), (0, LANES - traces))) if traces < LANES else field
    result, line = np.empty(wide.shape, np.float32), np.zeros(wide.shape[1] + 2 * min(widest, traces), np.float32)
    _smooth(np.ascontiguousarray(wide, np.float32), rows, reach.astype(np.int64), line, result)
    return result[:, :traces]


@lean_kernel
def _smooth(field: Array, rows: int, reach: NDArray[np.int64], line: Array, result: Array) -> None:
    """Sum down the rows into the middle of a `line` of zeros, and then along it. The last lanes overlap the others."""
    samples, traces = field.shape
    margin = (line.size - traces) // 2
    for t in range(samples):
        side = reach[t]
        for start in range(0, traces, LANES):
            x, sums = min(start, traces - LANES), filled(0.0)
            for k in range(max(t - rows, 0), min(t + rows + 1, samples)):
                sums += (rows + 1 - abs(k - t)) * load(field, (k, x))
            store(line, margin + x, sums * (1 / ((rows + 1.0) * (side + 1.0)) ** 2))
        for start in range(0, traces, LANES):
            x = min(start, traces - LANES)
            weight = filled(side + 1)
            sums = weight * load(line, margin + x)
            for j in range(1, min(side, margin) + 1):
                weight -= 1.0
                sums += weight * (load(line, margin + x - j) + load(line, margin + x + j))
            store(result, (t, x), sums)


def _expand(data: Array, lag: int) -> Array:
    """Write the residuals against the traces ahead and behind as polynomials in the shift: (power, side, time, x)."""
    samples, traces = data.shape
    terms = np.zeros((5, 2, samples, traces), np.float32)
    if samples > 4 and traces > lag:
        taps = np.stack([data[k : samples - 4 + k, lag:] - data[4 - k : samples - k, :-lag] for k in range(5)])
        terms[:, 0, 2:-2, :-lag] = terms[:, 1, 2:-2, lag:] = np.einsum("kp,ktx->ptx", _TAPS, taps)
    return terms


def _residuals(terms: Array, shift: Array) -> tuple[Array, Array]:
    """Evaluate the polynomials and their derivatives by Horner's rule."""
    value, derivative = terms[4] * shift + terms[3], terms[4].copy()
    for term in terms[2::-1]:
        derivative *= shift
        derivative += value
        value *= shift
        value += term
    return value, derivative
