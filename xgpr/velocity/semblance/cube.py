"""Diffraction semblance: how well the data agree along the curve of each apex and trial velocity."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike, NDArray

from xgpr import blocks
from xgpr.checks import check_aperture, check_choice, check_trial_velocities, check_window
from xgpr.errors import InputError
from xgpr.kernels.analytic import analytic_signal
from xgpr.kernels.curves import Curves, Layout, Mixer, aperture_reach, diffraction_distance, farthest_reach
from xgpr.kernels.semblance import semblance_sides
from xgpr.kernels.summation import Floats, score
from xgpr.kernels.traveltime import diffraction_time
from xgpr.provenance import record
from xgpr.pulse import with_period
from xgpr.section import aligned, antenna_offset, as_traces, time_step, trace_spacing

# The semblance of an analytic signal does not oscillate, so the rest are interpolated. At about this rate, the apexes
# in a window of one period have that window's own spread in time: three a period make it too narrow, four too wide.
_APEXES_PER_PERIOD = 3.3
_TRACES_PER_WAVELENGTH = 8  # twice what a horizontal ray needs; closer traces are skipped
_FEWEST_TRACES = 9  # on a curve that can score 1
_BATCH = 4  # velocities summed over one field before the next, which keeps that field in the cache
_FINER = 3  # times the usual rows, for the real signal: near a zero crossing it feels every error of time
_SILENCE = 1e-6  # of a trace's peak power; what is weaker is leakage from the transform, and scores nothing


def semblance(
    section: xr.DataArray,
    velocity: ArrayLike,
    *,
    weights: xr.DataArray | None = None,
    aperture: float = 60.0,
    max_distance: float | None = None,
    antenna_phase: bool = False,
    window: float | None = None,
    signal: Literal["analytic", "real"] = "analytic",
) -> xr.DataArray:
    """Measure how well diffractions focus at every time, position and trial velocity.

    With sums taken along the two-leg traveltime curve, the semblance of a signal ``a`` under weights ``w``
    is ``|Σ w a|² / (Σ |a|² Σ w²)`` (Liu, Irving and Holliger, "Weighted diffraction-based migration velocity analysis
    of common-offset GPR reflection data", eqs. 1 and 2). Numerator and denominator are each averaged over `window`.

    Parameters
    ----------
    section : DataArray
        Diffractions, with time zero corrected. NaN counts as zero.
    velocity : array_like
        Trial RMS velocities in m/ns. They are sorted, and repeats are dropped.
    weights : DataArray, optional
        On the section's grid, as `weights` returns them. By default all samples count alike.
    aperture : float
        The widest angle from the vertical, in degrees, between a diffractor and the antennas' midpoint.
    max_distance : float, optional
        A cap on the aperture's half-width, in m.
    antenna_phase : bool
        Undo the phase shift that antennas lying on the ground give to a diffraction's limbs, without which
        velocities come out fast: by 2 to 3 % for deep targets, and far more for shallow ones. Leave it off for
        antennas in the air.
    window : float, optional
        Length of the time window in ns. The default is one dominant period, or none for the real signal.
    signal : {"analytic", "real"}
        ``"real"`` gives the equations as printed: the traces themselves, every one of them, at every sample, with no
        mark-down for fold. That cube oscillates with the wavelet, and scores high wherever few traces are summed.

    Returns
    -------
    DataArray
        Semblance from 0 to 1 over (velocity, time, position), where time is the apex's vertical two-way time. Lazy if
        the section or the weights are on Dask.

    Notes
    -----
    Few traces agree by chance. So for the analytic signal the ``1 / N`` that noise scores on ``N`` traces is taken
    off, and a curve is marked down in proportion if it has fewer than nine traces or is too short to bend by one
    period, as happens at the top and bottom of the record and at the ends of the line.

    Examples
    --------
    >>> import xgpr
    >>> section = xgpr.synthetic.line(0.1, [(5.0, 2.0)], direct_wave=False)
    >>> cube = xgpr.semblance(section, [0.08, 0.09, 0.1, 0.11, 0.12], antenna_phase=True)
    >>> float(cube.sel(position=5.0, time=40.0, method="nearest").idxmax("velocity"))
    0.1
    """
    section = as_traces(section)
    trials = check_trial_velocities(velocity)
    aperture, max_distance = check_aperture(aperture, max_distance)
    window = check_window(window)
    check_choice(signal, "signal", ("analytic", "real"))
    if weights is not None and not isinstance(weights, xr.DataArray):
        raise InputError(f"weights must be a DataArray, not a {type(weights).__name__}. Make it with xgpr.weights.")
    section, period = with_period(section)
    time, dx = section.time.values, trace_spacing(section)

    cube = blocks.apply(
        _semblance,
        section,
        period.value,
        *([] if weights is None else [aligned(weights, section, "weights")]),
        halo=int(np.ceil(farthest_reach(time[-1], trials[-1], aperture, max_distance) / dx)) + 1,
        axes={"velocity": trials, "time": time},
        located=True,
        grid={"start": float(time[0]), "dt": time_step(section), "dx": dx, "offset": antenna_offset(section)},
        scan=_Scan(trials, aperture, max_distance, bool(antenna_phase), window),
        printed=signal == "real",
    )
    return record(
        cube.rename("semblance").assign_attrs(long_name="Semblance", units="1"),
        section,
        "semblance",
        velocity=trials,
        weights=None if weights is None else weights.name or "array",
        aperture=aperture,
        max_distance=max_distance,
        antenna_phase=bool(antenna_phase),
        window=window or (None if signal == "real" else period.times(1)),
        signal=signal,
    )


@dataclass(frozen=True)
class _Scan:
    """The curves that are asked for, and the window over them."""

    trials: NDArray[np.float64]
    aperture: float
    max_distance: float | None
    phase: bool
    window: float | None

    def curves(self, layout: Layout, time: NDArray[Any], velocity: float, skip: int = 1) -> Curves:
        """Tabulate those of one velocity."""
        reach = aperture_reach(time, velocity, self.aperture, self.max_distance)
        return layout.curves(time, velocity, reach, phase=self.phase, skip=skip)


def _semblance(
    data: Floats,
    period: float,
    weights: Floats | None = None,
    *,
    block: blocks.Block,
    grid: dict[str, Any],
    scan: _Scan,
    printed: bool,
) -> Floats:
    end = grid["start"] + grid["dt"] * (len(data) - 1)
    reach = farthest_reach(end, scan.trials[-1], scan.aperture, scan.max_distance)
    layout = Layout.of(data.shape, period=period / (_FINER if printed else 1), reach=reach, core=block.core, **grid)
    real, imag = map(layout.pad, analytic_signal(blocks.normalised(data)[0], layout.oversampling))
    weights = None if weights is None else layout.pad(blocks.normalised(weights)[0])
    cube = np.empty((scan.trials.size, len(data), len(layout.core)), np.float32)
    if printed:
        _as_printed(layout, scan, real, imag, weights, cube)
    else:
        _of_analytic(layout, scan, period, real, imag, weights, cube)
    return cube


def _of_analytic(
    layout: Layout, scan: _Scan, period: float, real: Floats, imag: Floats, weights: Floats | None, cube: Floats
) -> None:
    samples, dt, dx, speed = layout.samples, layout.dt, layout.dx, scan.trials[:, None]
    stride = max(period / dt / _APEXES_PER_PERIOD, 1)
    time = layout.start + dt * stride * np.arange(np.ceil((samples - 1) / stride) + 1)
    cap = scan.max_distance or np.inf
    skips = np.maximum(np.minimum(scan.trials * period / _TRACES_PER_WAVELENGTH, cap / _FEWEST_TRACES) / dx, 1)
    skips = skips.astype(np.int64)
    smooth = Mixer.window(time.size, (scan.window or period) / (stride * dt))
    refine = Mixer.linear(time.size, np.arange(samples) / stride)
    # Within this distance a curve bends by less than a period, and any level event fits it.
    bent = diffraction_time(time, 0, speed, layout.offset) + period
    flat = np.minimum(diffraction_distance(time, bent, speed, layout.offset), cap)
    needed = np.maximum(2 * flat / (skips[:, None] * dx), _FEWEST_TRACES).astype(np.float32)

    power = _audible(real**2 + imag**2)
    if weights is None:
        weights = layout.pad(np.ones((samples * layout.oversampling, layout.traces), np.float32))
    real *= weights
    imag *= weights
    fields = real, imag, power, np.square(weights, out=weights)
    if scan.phase:
        sides = _turned_sides(layout, fields, time, scan, skips)
    else:
        reach = aperture_reach(time, speed, scan.aperture, scan.max_distance)
        sides = semblance_sides(layout, fields, time, scan.trials, reach, skips)
    for (stacked, possible, fold), least, panel in zip(sides, needed, cube, strict=True):
        score(smooth(stacked), smooth(possible), fold, least, stacked)
        refine(stacked, panel)


def _turned_sides(
    layout: Layout, fields: Sequence[Floats], time: NDArray[np.float64], scan: _Scan, skips: NDArray[np.int64]
) -> Iterator[tuple[Floats, Floats, Floats]]:
    """Do what `semblance_sides` does, on curves that may undo the antenna's phase."""
    for first in range(0, skips.size, _BATCH):
        pairs = zip(scan.trials[first : first + _BATCH], skips[first:], strict=False)
        batch = [scan.curves(layout, time, velocity, int(skip)) for velocity, skip in pairs]
        stacks = [curves.stack(*fields[:2]) for curves in batch]
        powers, norms = ([curves.sum(field) for curves in batch] for field in fields[2:])
        for curves, (real, imag), power, norm in zip(batch, stacks, powers, norms, strict=True):
            yield real**2 + imag**2, power * norm, curves.fold()


def _as_printed(layout: Layout, scan: _Scan, real: Floats, imag: Floats, weights: Floats | None, cube: Floats) -> None:
    time = layout.start + layout.dt * np.arange(layout.samples)
    smooth = Mixer.window(time.size, scan.window / layout.dt if scan.window else 1)
    weighted = [part if weights is None else part * weights for part in (real, imag)]
    # The real part of a turned signal z has the power (|z|² + Re z²) / 2, and z² turns twice as far.
    power = _audible((real**2 + imag**2) / 2 if scan.phase else real**2)
    half_square = ((real**2 - imag**2) / 2, real * imag) if scan.phase else ()
    squared_weights = None if weights is None else weights**2
    for velocity, panel in zip(scan.trials, cube, strict=True):
        curves = scan.curves(layout, time, velocity)
        possible = curves.sum(power)
        if curves.turned is None:
            stacked = curves.sum(weighted[0]) ** 2
        else:
            stacked = curves.stack(*weighted)[0] ** 2
            twice = (curves.turned**2 / np.maximum(curves.weight, 1e-9)).astype(np.complex64)
            possible += replace(curves, turned=twice).stack(*half_square)[0]
        possible *= curves.fold() if squared_weights is None else curves.sum(squared_weights)
        above, below = smooth(stacked), smooth(possible)
        panel[:] = np.divide(np.minimum(above, below), below, out=np.zeros_like(below), where=below > 1e-36)


def _audible(power: Floats) -> Floats:
    """Add to a field of power what the faintest event must exceed."""
    power += _SILENCE * power.max(axis=0)
    return power
