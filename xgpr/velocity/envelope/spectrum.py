"""The velocity spectrum of Zhou et al.: the envelope, stacked along the curve of each apex and trial velocity."""

from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike
from scipy import ndimage

from xgpr import blocks
from xgpr.checks import check_aperture, check_choice, check_number, check_trial_velocities, check_window
from xgpr.kernels.analytic import analytic_signal
from xgpr.kernels.curves import Layout, aperture_reach, farthest_reach, interpolate_rows, window_mean
from xgpr.kernels.summation import Floats
from xgpr.provenance import record
from xgpr.pulse import with_period
from xgpr.section import antenna_offset, as_traces, time_step, trace_spacing

_APEXES_PER_PERIOD = 12  # enough to show the lobes of the amplitude's spectrum; the rest are interpolated
_TRACES_PER_WAVELENGTH = 8  # closer traces add nothing that is independent, and are skipped
_WINDOW = {True: 0.25, False: 1.0}  # periods, by `equalize`: the ratio is as high on an echo's flanks as on its peak
_SHALLOW = 2.0  # periods; the lateral window is never narrower than at this time
_ECHO = 1.5  # periods to either side, which take in a whole echo
_SURROUNDINGS = 8  # periods to either side
_FAINT = 0.05  # of the strongest echo in the surroundings; equalizing does not raise what is weaker
_SILENT = 0.01  # of the strongest echo at any time, likewise
# The ratio is blind to strength. These shares of a trace's peak score nothing in it: what filters and the envelope
# spread around an echo, or, when a threshold asks for the paper's own equations, rounding error alone.
_UNHEARD, _ROUNDING = 0.02, 1e-5

# On N traces, band-limited Gaussian noise all but never scores more than a + b / √N + c / N. The first term is its
# mean, and the others four or five standard deviations in a window of `_BRIEF` periods.
_BRIEF = 0.25
_NOISE_CEILING = {
    ("envelope", True): (0.19, 1.1, 0.0),
    ("envelope", False): (np.pi / 4, 0.85, 0.0),
    ("amplitude", True): (0.0, 0.0, 6.5),
    ("amplitude", False): (0.0, 0.0, 14.0),
}


def velocity_spectrum(
    section: xr.DataArray,
    velocity: ArrayLike,
    *,
    signal: Literal["envelope", "amplitude"] = "envelope",
    aperture: float = 60.0,
    max_distance: float | None = None,
    window: float | None = None,
    threshold: float | None = None,
    equalize: bool = True,
) -> xr.DataArray:
    """Stack the envelope along diffraction curves, for every time, position and trial velocity.

    An echo's envelope has one peak where its amplitude has several, so each hyperbola makes one cluster. On ``N``
    traces the spectrum is ``(Σ E)² / (N Σ E²)``, averaged over `window`, less `threshold` (Zhou et al., "A method for
    estimating electromagnetic wave velocities in subsurface media based on common-offset GPR signal envelope and 3D
    velocity spectrum analysis", eqs. 5 to 8). The curves allow for the antenna offset.

    Parameters
    ----------
    section : DataArray
        With time zero corrected and the direct wave removed. NaN counts as zero.
    velocity : array_like
        Trial RMS velocities in m/ns. They are sorted, and repeats are dropped.
    signal : {"envelope", "amplitude"}
        What is stacked.
    aperture : float
        The lateral window, in degrees from the vertical, so that it grows with time. Within a wavelength of the
        surface it stops narrowing.
    max_distance : float, optional
        A cap on the lateral window's half-width, in m. With ``aperture=90`` it is the half-width at all times.
    window : float, optional
        Length of the time window in ns. The default is a quarter of the dominant period, and without `equalize` a whole
        one, since the paper's window lasts as long as the echo.
    threshold : float, optional
        From 0 to 1. It is taken off the spectrum, and what falls below zero is zero. The default is the most that noise
        scores on as many traces, which for an envelope that is not equalized lies above π/4; the ratio then also
        passes over what is fainter than 2 % of its trace's peak.
    equalize : bool
        Normalise each trace before the sum, so that every echo peaks at 1, and return ``(Σ E / N)²``. With False the
        spectrum is the paper's ratio, which marks a hyperbola down for its fading limbs, and scores an echo's faint
        flanks as high as its peak. Narrow the `aperture` to where the limbs are strong.

    Returns
    -------
    DataArray
        From 0 to 1 over (velocity, time, position), where time is the apex's vertical two-way time. Lazy if the section
        is on Dask. `peaks` lists its hyperbolas.

    Examples
    --------
    >>> import numpy as np, xgpr
    >>> section = xgpr.synthetic.line(0.1, [(5.0, 2.0)], direct_wave=False, noise=0.02)
    >>> spectrum = xgpr.velocity_spectrum(section, np.linspace(0.08, 0.12, 9))
    >>> round(float(spectrum.max(["time", "position"]).idxmax()), 3)
    0.1
    """
    section = as_traces(section)
    trials = check_trial_velocities(velocity)
    check_choice(signal, "signal", ("envelope", "amplitude"))
    aperture, max_distance = check_aperture(aperture, max_distance)
    window = check_window(window)
    threshold = None if threshold is None else check_number(threshold, "threshold", "", zero=True, most=1)
    section, period = with_period(section)
    time, dx = section.time.values, trace_spacing(section)
    reach = farthest_reach(time[-1], trials[-1], aperture, max_distance)
    options = _Options(signal, aperture, max_distance, window, threshold, bool(equalize))

    spectrum = blocks.apply(
        _spectrum,
        section,
        period.value,
        halo=2 * (int(np.ceil(reach / dx)) + 1),  # the curves' traces, and the surroundings that equalize those
        axes={"velocity": trials, "time": time},
        located=True,
        trials=trials,
        grid={"start": time[0], "dt": time_step(section), "dx": dx, "offset": antenna_offset(section), "reach": reach},
        options=options,
    )
    spectrum = spectrum.rename("velocity_spectrum").assign_attrs(long_name=f"Velocity spectrum of {signal}", units="1")
    used = vars(options) | {"window": window or period.times(_WINDOW[options.equalize])}
    used["threshold"] = "above noise" if threshold is None else threshold
    return record(spectrum, section, "velocity_spectrum", velocity=trials, **used)


def lateral_window(time: Any, velocity: Any, period: float, aperture: float, max_distance: float | None) -> Any:
    """Return the half-width in m of the curves, which near the surface is kept wide enough for them to bend."""
    return aperture_reach(np.maximum(time, _SHALLOW * period), velocity, aperture, max_distance)


@dataclass(frozen=True)
class _Options:
    signal: str
    aperture: float
    max_distance: float | None
    window: float | None
    threshold: float | None
    equalize: bool


def _spectrum(
    data: Floats, period: float, *, block: blocks.Block, trials: Floats, grid: dict[str, float], options: _Options
) -> Floats:
    layout = Layout.of(data.shape, period=period, core=block.core, **grid)
    field = _field(data, layout, period, options)
    power = field**2
    power += (_UNHEARD if options.threshold is None else _ROUNDING) ** 2 * power.max(axis=0)
    stride = max(int(period / layout.dt / _APEXES_PER_PERIOD), 1)
    time = layout.start + layout.dt * np.arange(0, len(data) + stride - 1, stride)
    window = options.window or _WINDOW[options.equalize] * period
    rows = window / (stride * layout.dt)
    noise = _NOISE_CEILING[options.signal, options.equalize]
    # A longer window averages the ratio's noise down, though slowly, as its extremes come from long bursts.
    steadied = 1.0 if options.equalize else min(_BRIEF * period / window, 1) ** 0.25
    spacing = min(float(np.median(trials)) * period / _TRACES_PER_WAVELENGTH, (options.max_distance or np.inf) / 8)
    skip = max(int(spacing / layout.dx), 1)  # one for all velocities, so that the threshold has no steps

    cube = np.empty((trials.size, len(data), len(layout.core)), np.float32)
    for velocity, panel in zip(trials, cube, strict=True):
        extent = lateral_window(time, velocity, period, options.aperture, options.max_distance)
        curves = layout.curves(time, velocity, extent, skip=skip)
        fold = np.maximum(curves.fold(), 1)
        possible = fold if options.equalize else curves.sum(power) + np.float32(1e-30)
        score = window_mean(curves.sum(field) ** 2 / (fold * possible), rows)
        if options.threshold is None:
            score -= noise[0] + steadied * (noise[1] / np.sqrt(fold) + noise[2] / fold)
        else:
            score -= options.threshold
        interpolate_rows(score.clip(0, 1 - 2e-7, out=score), np.arange(len(data)) / stride, panel)
    return cube


def _field(data: Floats, layout: Layout, period: float, options: _Options) -> Floats:
    """Return what is summed, oversampled and padded."""
    real, imag = analytic_signal(blocks.normalised(data)[0], layout.oversampling)
    envelope = np.hypot(real, imag, out=imag)
    if not options.equalize:
        return layout.pad(envelope if options.signal == "envelope" else real)

    rows = period * layout.oversampling / layout.dt
    span = 2 * round(_ECHO * rows) + 1
    peak = ndimage.maximum_filter1d(envelope, span, axis=0)
    nearby = ndimage.maximum_filter(envelope, (2 * round(_SURROUNDINGS * rows) + 1, 2 * layout.reach + 1))
    np.maximum(peak, np.maximum(_FAINT * nearby, _SILENT * nearby.max(axis=0) + np.float32(1e-30)), out=peak)
    if options.signal == "amplitude":
        return layout.pad(real / np.maximum(envelope, peak / 2))  # the lobes count alike, as in the paper's ratio
    # Only what rises above the troughs beside it counts, or steady ringing would fit every curve.
    return layout.pad((envelope - ndimage.minimum_filter1d(envelope, span, axis=0)) / peak)
