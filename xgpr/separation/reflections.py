"""A model of the reflections in a block of traces: the events that stay nearly straight over many Fresnel zones."""

import numpy as np
from numpy.typing import NDArray

from xgpr.checks import MOST_SLOPES, check_size
from xgpr.kernels.analytic import analytic_signal
from xgpr.kernels.coherence import best_slope
from xgpr.kernels.plane_wave import destroy, estimate_shift, shift_halo, smooth
from xgpr.kernels.prediction import stack_along
from xgpr.separation.grid import THINNING_HALO, Grid

Array = NDArray[np.float32]

_OVERSAMPLING = 4
_ITERATIONS = 3
_SLOPE_SHARE = 0.5  # the reach of the window for slopes, against that of the stack
_MATCH_SHARE = 0.3  # the same for the windows that judge the model and match it to the data
_BEND = 0.15  # a reflection's greatest curvature, against that of a diffraction's apex at the same time
_SHALLOWEST = 4.0  # periods: earlier times take the Fresnel zone of this one
_FEWEST_TRACES = 6  # on either side
_SCAN_TRACES = 16  # on either side, at most
_DOUBTFUL, _CERTAIN = 0.2, 0.7  # the model's power over the scatter at which none of it counts, and all of it
_STIFFNESS = 2.0  # how strongly a misfit holds back the matching


def reach(grid: Grid, zones: float) -> NDArray[np.float64]:
    """Return half the width of so many Fresnel zones at each time, in traces."""
    radius = grid.velocity * np.sqrt(_age(grid) * grid.period) / 2
    return np.maximum(np.rint(zones * radius / grid.dx), _FEWEST_TRACES)


def halo(grid: Grid, zones: float, method: str) -> int:
    """Return how many traces to either side a method looks."""
    # The grid's last time depends on the period by less than a sample, which the margin covers.
    widest = 1.05 * reach(grid, zones).max() + 1
    slopes = int(widest) if method == "coherent" else shift_halo(grid.lag, _SLOPE_SHARE * widest, _ITERATIONS)
    if method == "destruction":
        return slopes + grid.lag
    return slopes + int((1 + 2 * _MATCH_SHARE) * widest) + (grid.stride > 1) * THINNING_HALO * grid.stride


def destruction_residual(data: Array, grid: Grid, zones: float, max_dip: float) -> Array:
    """Apply the plane-wave destruction filter along the slopes of the reflections."""
    return destroy(data, _destruction_slope(data, grid, reach(grid, zones), max_dip) * grid.lag, grid.lag)


def reflections(data: Array, grid: Grid, zones: float, max_dip: float, method: str) -> Array:
    """Predict the reflections in normalised data on the grid."""
    span = reach(grid, zones)
    # First, so that the slopes' arrays and the signal's are never held together.
    slopes = None if method == "coherent" else _destruction_slope(data, grid, span, max_dip)
    real, imag = analytic_signal(data, _OVERSAMPLING)
    steepest, straight = _steepest(grid, max_dip), np.zeros_like(span)

    def predict(slope: Array, bend: NDArray[np.float64]) -> tuple[NDArray[np.complex64], Array]:
        """Return the stack, and its power over the scatter along its paths."""
        model, scatter = stack_along(real, imag, slope, span, bend, steepest)
        window = grid.rows(0.75), _MATCH_SHARE * span
        return model, smooth(_power(model), *window) / (smooth(scatter + 1e-6 * _power(model), *window) + 1e-30)

    if slopes is None:
        model, clarity = predict(_coherent_slope(real, imag, grid, span, steepest), straight)
    else:
        apex_curvature = 4 / (grid.velocity**2 * _age(grid)) * grid.dx**2 / grid.dt
        model, clarity = predict(slopes, _BEND * apex_curvature)
        # Bright diffractions pull the slopes away from the ringing and level beds beneath them, so try level too.
        level, level_clarity = predict(np.zeros_like(data), straight)
        level_power, power = np.square(level_clarity**2), np.square(clarity**2)
        share = level_power / (level_power + power + 1e-30)
        model, clarity = model + share * (level - model), np.maximum(clarity, level_clarity)
    model *= np.clip((clarity - _DOUBTFUL) / (_CERTAIN - _DOUBTFUL), 0, 1)
    return _matched(model, real[::_OVERSAMPLING] + 1j * imag[::_OVERSAMPLING], grid, span).real


def _age(grid: Grid) -> NDArray[np.float64]:
    return np.maximum(grid.time, _SHALLOWEST * grid.period)


def _steepest(grid: Grid, max_dip: float) -> float:
    """Turn a dip in degrees into a slope in samples per trace."""
    return float(2 * np.sin(np.radians(max_dip)) / grid.velocity * grid.dx / grid.dt)


def _destruction_slope(data: Array, grid: Grid, span: NDArray[np.float64], max_dip: float) -> Array:
    shift = estimate_shift(data, grid.lag, grid.rows(1.0), _SLOPE_SHARE * span, _ITERATIONS)
    return np.clip(shift / grid.lag, -_steepest(grid, max_dip), _steepest(grid, max_dip))


def _coherent_slope(real: Array, imag: Array, grid: Grid, span: NDArray[np.float64], steepest: float) -> Array:
    """Scan for the most coherent slope, in signals of even strength so that no bright crossing event decides it."""
    size = np.hypot(real, imag)
    size += 1e-4 * size.max(axis=0) + 1e-15
    channels, window = [np.divide(part, size) for part in (real, imag)], grid.rows(0.75)
    # The aperture grows with time, so each band of times gets traces and trials to suit its own.
    bands = np.floor(2 * np.log2(span.max() / span))
    slope = np.empty((span.size, real.shape[1]), np.float32)
    for band in np.unique(bands):
        rows = np.flatnonzero(bands == band)
        apexes = np.arange(max(rows[0] - window, 0), min(rows[-1] + window + 1, span.size))
        widest = span[rows].max()
        distances = np.unique(np.rint(np.linspace(-widest, widest, 2 * _SCAN_TRACES + 1))).astype(int)
        # From one trial to the next, the outermost trace moves by a quarter of a period.
        trials = int(np.ceil(4 * steepest * widest * grid.dt / grid.period))
        check_size(2 * trials + 1, MOST_SLOPES, "trial slopes", "Check the trace spacing and the sample interval.")
        slopes = np.linspace(-steepest, steepest, 2 * trials + 1) * _OVERSAMPLING
        slope[rows] = best_slope(channels, apexes * _OVERSAMPLING, distances, slopes, window)[1][rows - apexes[0]]
    return slope / np.float32(_OVERSAMPLING)


def _matched(
    model: NDArray[np.complex64], signal: NDArray[np.complex64], grid: Grid, span: NDArray[np.float64]
) -> NDArray[np.complex64]:
    """Fit the model to the signal by a smooth complex factor, whose phase stands for a small shift in time.

    The factor is damped towards one by the misfit, so it follows a reflection but not a diffraction on top of it.
    """
    rows, near = grid.rows(1.0), _MATCH_SHARE * span
    misfit = signal - model
    product = misfit * model.conj()
    norm = smooth(_power(model) + _STIFFNESS * _power(misfit), rows, near) + 1e-30
    gain, turn = (smooth(part, rows, near) / norm for part in (product.real, product.imag))
    return np.asarray(model * (1 + gain + 1j * turn), np.complex64)


def _power(signal: NDArray[np.complex64]) -> Array:
    return signal.real**2 + signal.imag**2
