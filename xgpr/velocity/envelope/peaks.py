"""The hyperbolas in a velocity spectrum: one pick for each, and the slice through its apex."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from itertools import product
from typing import Any, Literal, overload

import dask
import numpy as np
import xarray as xr
from dask.delayed import Delayed, delayed
from numpy.typing import NDArray
from scipy import ndimage

from xgpr import blocks
from xgpr.checks import check_number
from xgpr.errors import InputError
from xgpr.kernels.traveltime import diffraction_time
from xgpr.provenance import history, record
from xgpr.pulse import with_period
from xgpr.section import antenna_offset, as_section, extra_dims, time_step, trace_spacing
from xgpr.velocity.envelope.spectrum import lateral_window
from xgpr.velocity.events.table import focus_table

Floats = NDArray[np.float64]

_LOWEST, _LOWEST_RATIO = 0.05, 0.02  # noise alone gives the envelope's ratio π/4, and leaves it a fifth of the range
_LEAST_BEND = 0.5  # periods, on average; a curve that bends less fits any level event
_EARLIEST = 0.75  # periods; what is earlier cannot be told from the remains of the direct wave
_SAME_EVENT = 0.6  # periods between two curves that lie on one echo
_MOST_SHARED = 0.35  # of a curve, that may lie on the echoes of stronger peaks
_TIMING = 0.25  # periods by which the envelope's peak strays along a limb, with noise and crossing events
_NEIGHBOURS = np.array(list(product((-1, 0, 1), repeat=3)))
_TERMS = [(i, j) for i in range(3) for j in range(i, 3)]
_QUADRATIC = np.linalg.pinv(
    np.column_stack([np.ones(27), _NEIGHBOURS, *(_NEIGHBOURS[:, i] * _NEIGHBOURS[:, j] for i, j in _TERMS)])
)


@overload
def peaks(spectrum: xr.DataArray, *, min_height: float | None = ..., compute: Literal[True] = ...) -> xr.Dataset: ...
@overload
def peaks(spectrum: xr.DataArray, *, min_height: float | None = ..., compute: Literal[False]) -> Delayed: ...
@overload
def peaks(spectrum: xr.DataArray, *, min_height: float | None = ..., compute: bool) -> xr.Dataset | Delayed: ...
def peaks(spectrum: xr.DataArray, *, min_height: float | None = None, compute: bool = True) -> xr.Dataset | Delayed:
    """List the hyperbolas in a velocity spectrum.

    Each local maximum is refined below the grid's steps. From the highest down, a maximum is kept unless much of its
    curve lies on the echoes of those already kept, as the flanks of a cluster and the crossings of limbs do. Maxima at
    the ends of the velocity range or of the line, those within the direct wave, and curves too short to bend are left
    out.

    A Dataset cannot be of unknown length, so this computes unless told not to.

    Parameters
    ----------
    spectrum : DataArray
        Of one line, from `velocity_spectrum`. On Dask it is computed block by block, and never held whole.
    min_height : float, optional
        The lowest peak to report, counted from the spectrum's threshold. The default is 0.05, or 0.02 for an envelope
        that is not equalized, which has little room above its noise.
    compute : bool
        If false, compute nothing, and return a Dask Delayed of the Dataset.

    Returns
    -------
    Dataset
        On ``focus``, in order of position, and empty if there is no hyperbola: ``focus_position``, the vertical
        two-way ``focus_time``, ``focus_velocity``, ``focus_depth`` (velocity times time over 2; Zhou et al., eq. 9),
        ``focus_semblance`` (the peak's height), ``focus_aperture`` and ``focus_velocity_std``. The last is the fit's
        own precision, without errors of time zero or of the target's size.

    Examples
    --------
    >>> import numpy as np, xgpr
    >>> section = xgpr.synthetic.line(0.1, [(5.0, 2.0)], direct_wave=False, noise=0.02)
    >>> found = section.gpr.velocity_spectrum(np.linspace(0.08, 0.12, 21)).gpr.peaks()
    >>> found.focus_position.values.round(1), found.focus_depth.values.round(1)
    (array([5.]), array([2.]))
    """
    spectrum = _as_spectrum(spectrum)
    min_height = usual_height(_options(spectrum)) if min_height is None else min_height
    min_height = check_number(min_height, "min_height", "", zero=True, most=1)
    if spectrum.sizes["velocity"] < 3:
        raise InputError("A peak needs three trial velocities or more. Try velocity=np.linspace(0.06, 0.14, 81).")
    if "dominant_frequency" not in spectrum.coords:
        raise InputError("The spectrum has no 'dominant_frequency' coordinate. Give it one in MHz with assign_coords.")
    frequency = spectrum.dominant_frequency.reset_coords(drop=True)
    if compute:
        frequency = frequency.compute()
    spectrum, period = with_period(spectrum.assign_coords(dominant_frequency=frequency))
    if not compute and spectrum.chunks is None:
        spectrum = spectrum.chunk()
    grid = xr.Dataset(coords={dim: spectrum[dim].variable for dim in spectrum.dims}, attrs=spectrum.attrs)
    halo = 4 * int(_steps(grid, period.longest)[2])
    parts = blocks.collect(_maxima, spectrum, period.value, halo=halo, grid=grid, min_height=min_height)
    listed = partial(_listed, grid=grid, min_height=min_height)
    if compute:
        return listed(dask.compute(*parts), period.value.data)
    return delayed(listed, name="peaks")(parts, period.value.data)


def usual_height(options: Mapping[str, Any]) -> float:
    """Return the lowest peak worth listing in a spectrum made with these options."""
    is_ratio = options.get("signal", "envelope") == "envelope" and not options.get("equalize", True)
    return _LOWEST_RATIO if is_ratio else _LOWEST


def _options(spectrum: xr.DataArray | xr.Dataset) -> dict[str, Any]:
    return next((step for step in history(spectrum)[::-1] if "aperture" in step), {})


def _steps(grid: xr.Dataset, period: float) -> NDArray[np.int64]:
    """Return steps of about a third of a cluster's half-width, however finely the spectrum is sampled."""
    velocity = grid.velocity.values
    wavelength = float(np.median(velocity)) * period
    growth = np.median(np.diff(np.log(velocity)))
    sizes = (0.015 / growth, period / 8 / time_step(grid), wavelength / 12 / trace_spacing(grid))
    return np.maximum(np.rint(sizes).astype(int), 1)


def _listed(parts: Any, period: Any, *, grid: xr.Dataset, min_height: float) -> xr.Dataset:
    """Choose among the maxima of all blocks, and label them. The `grid` has the spectrum's axes and attributes."""
    made = _options(grid)
    velocity, time, position = (grid[dim].values for dim in ("velocity", "time", "position"))
    period, dx = float(period), trace_spacing(grid)
    wavelength = float(np.median(velocity)) * period
    *places, height = np.concatenate(parts).T
    v, t, x = (np.interp(i, np.arange(a.size), a) for i, a in zip(places, (velocity, time, position), strict=True))

    reach = lateral_window(t, v, period, made.get("aperture", 60.0), made.get("max_distance"))
    reach = np.minimum(reach, v / 2 * np.sqrt(np.maximum(time[-1] ** 2 - t**2, 0)))
    span = np.maximum(x - reach, position[0]), np.minimum(x + reach, position[-1])
    curves = _Curves(x, t, v, *span, antenna_offset(grid))
    kept = _distinct(curves, height, period)
    kept = kept[np.argsort(x[kept], kind="stable")]

    std = [_velocity_std(curves, i, period, max(dx, wavelength)) for i in kept]
    table = focus_table(x[kept], t[kept], v[kept], velocity_std=std, semblance=height[kept], aperture=reach[kept])
    line = {"line_start": position[0], "line_end": position[-1], "trace_spacing": dx, "record_end": time[-1]}
    table = table.assign_attrs({key: float(value) for key, value in line.items()}, dominant_frequency=1000 / period)
    return record(table, grid, "peaks", min_height=min_height)


def apex_slices(spectrum: xr.DataArray, foci: xr.Dataset | None = None) -> xr.DataArray:
    """Cut a velocity spectrum through the apex of each hyperbola.

    Parameters
    ----------
    spectrum : DataArray
        Of one line, from `velocity_spectrum`.
    foci : Dataset, optional
        With ``focus_position``; by default the spectrum's own `peaks`.

    Returns
    -------
    DataArray
        Over (focus, velocity, time), with the table's columns as coordinates. Lazy if the spectrum is on Dask.

    Examples
    --------
    >>> import xgpr
    >>> section = xgpr.synthetic.line(0.1, [(5.0, 2.0)], direct_wave=False, noise=0.02)
    >>> xgpr.velocity_spectrum(section, [0.09, 0.095, 0.1, 0.105, 0.11]).gpr.apex_slices().dims
    ('focus', 'velocity', 'time')
    """
    spectrum = _as_spectrum(spectrum)
    foci = peaks(spectrum) if foci is None else foci
    if not isinstance(foci, xr.Dataset) or "focus_position" not in foci:
        raise InputError("foci must be a Dataset with 'focus_position', such as spectrum.gpr.peaks() returns.")
    foci = foci if "focus" in foci.dims else foci.expand_dims("focus")
    nearest = spectrum.indexes["position"].get_indexer(foci.focus_position.values, method="nearest")
    slices = spectrum.isel(position=xr.Variable("focus", nearest)).transpose("focus", ...)
    return slices.assign_coords({name: column.variable for name, column in foci.items() if column.dims == ("focus",)})


def _as_spectrum(spectrum: xr.DataArray) -> xr.DataArray:
    spectrum = as_section(spectrum)
    if "velocity" not in spectrum.dims or "velocity" not in spectrum.coords:
        raise InputError("The data has no 'velocity' axis. Make a spectrum first, with velocity_spectrum.")
    if others := extra_dims(spectrum):
        raise InputError(f"Hyperbolas are listed for one line at a time. Select it, as in .isel({others[0]}=0).")
    return spectrum if spectrum.indexes["velocity"].is_monotonic_increasing else spectrum.sortby("velocity")


def _maxima(
    cube: NDArray[np.float32], period: float, *, block: blocks.Block, grid: xr.Dataset, min_height: float
) -> Floats:
    """Return a row for each local maximum in the core: its fractional indices in the line's cube, and its height."""
    steps = _steps(grid, period)
    best = np.nan_to_num(cube.max(axis=0))
    top = (best == ndimage.maximum_filter(best, 6 * steps[1:] + 1)) & (best > min_height)
    row, column = np.nonzero(top[:, block.core])
    column += block.core.start
    index = np.column_stack([cube[:, row, column].argmax(axis=0), row, column])
    last = np.array(cube.shape) - 1
    index = index[((index > 0) & (index < last)).all(axis=1)]

    height = cube[tuple(index.T)]
    # A cluster is a narrow, tilted ridge, so its highest sample may lie some steps along it from the top.
    for _ in range(3):
        place = _summit(cube, index, np.minimum(steps, np.minimum(index, last - index)))
        index = np.rint(place).astype(int).clip(1, last - 1)
    return np.column_stack([place + np.array([0, 0, block.start]), height])


def _summit(cube: NDArray[np.float32], index: NDArray[np.int64], step: NDArray[np.int64]) -> Floats:
    """Move each index toward the top of a quadratic through its neighbours, by one `step` at most."""
    around = cube[tuple((index[:, None] + _NEIGHBOURS * step[:, None]).T)].T
    fit = around @ _QUADRATIC.T
    hessian = np.zeros((len(index), 3, 3))
    for term, (i, j) in enumerate(_TERMS):
        hessian[:, i, j] += fit[:, 4 + term]
        hessian[:, j, i] += fit[:, 4 + term]
    domed = np.linalg.eigvalsh(hessian)[:, -1] < 0
    shift = np.zeros(index.shape)
    shift[domed] = -np.linalg.solve(hessian[domed], fit[domed, 1:4, None])[..., 0]
    shift /= np.maximum(np.abs(shift).max(axis=1, keepdims=True), 1)
    return index + shift * step


@dataclass(frozen=True)
class _Curves:
    position: Floats
    time: Floats
    velocity: Floats
    first: Floats
    last: Floats
    offset: float

    def along(self, which: int) -> Floats:
        return np.linspace(self.first[which], self.last[which], 65)

    def times(self, which: Any, position: Floats) -> Floats:
        return diffraction_time(self.time[which], position - self.position[which], self.velocity[which], self.offset)


def _distinct(curves: _Curves, height: Floats, period: float) -> NDArray[np.intp]:
    """Choose the curves that have an echo of their own."""
    kept = np.zeros(height.size, bool)
    by_position = np.argsort(curves.position)
    widest = 2 * (curves.last - curves.first).max(initial=0)
    bounds = np.searchsorted(curves.position[by_position], curves.position[:, None] + [-widest, widest])
    for candidate in np.lexsort((curves.position, -height)):
        position = curves.along(candidate)
        times = curves.times(candidate, position)
        if times.mean() - times.min() < _LEAST_BEND * period or curves.time[candidate] < _EARLIEST * period:
            continue
        near = by_position[slice(*bounds[candidate])]
        others = curves.times(near[kept[near], None], position)
        kept[candidate] = (np.abs(others - times) < _SAME_EVENT * period).any(axis=0).mean() <= _MOST_SHARED
    return np.flatnonzero(kept)


def _velocity_std(curves: _Curves, which: int, period: float, correlation: float) -> float:
    """Carry errors of timing, which are alike within `correlation` in m, through a fit of apex and velocity."""
    position = curves.along(which)
    distance, velocity = position - curves.position[which], curves.velocity[which]
    times = curves.times(which, position)
    slope = 4 * distance / (velocity**2 * times)
    jacobian = np.column_stack([slope * distance / velocity, curves.time[which] / times, slope])
    share = max(np.ptp(position) / correlation, 3) / position.size
    return float(_TIMING * period * np.sqrt(np.linalg.pinv(share * jacobian.T @ jacobian)[0, 0]))
