"""Gazdag's phase-shift migration for a velocity that varies only downward, at zero or a fixed offset."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike, NDArray
from scipy import fft
from scipy.integrate import cumulative_trapezoid

from xgpr import blocks
from xgpr.checks import check_aperture, check_size, check_velocity
from xgpr.errors import warn
from xgpr.imaging.depth import to_depth
from xgpr.imaging.reverse_time import check_depth_model, depth_as_time
from xgpr.kernels.near_field import near_phase, phase_table
from xgpr.kernels.phase_shift import fill_operator
from xgpr.provenance import record
from xgpr.pulse import with_period
from xgpr.regrid import as_field, at_times, on_traces
from xgpr.section import TYPICAL_SPEED, antenna_offset, as_traces, time_step, trace_spacing
from xgpr.separation.grid import Grid, resample
from xgpr.velocity.conversion import dix

Array = NDArray[np.float64]
Complex = NDArray[np.complex64]

_FASTEST = 0.3  # m/ns; sizes the halo of a velocity that is not computed yet
_RAYS = 512
_FAN = 200  # rays at most from one image point
_LEAKAGE = 40  # steps of wavenumber, beyond which the cut to a finite width spreads next to nothing
_WIDEST_OPERATOR = 2**16  # traces to either side
_TAPER = 0.2  # of the aperture, and of the operator's half-width
_OVERRUN = 0.2  # of the record: rays that arrive this much after its end have faded out
_UNCUT = 4  # times max_distance: rays fade out there, too far off to change what the cut leaves
_FEWEST_WAVENUMBERS = 64  # a narrow operator has long tails, which fewer would fold back onto it
_PANEL = 24  # image rows that share a spectrum
_MARGIN = 5.0  # periods before a panel's first arrival and after its last, for the operator's tails
_UNEVEN = 0.05  # the relative variation along the line that is worth a warning


def phase_shift(
    section: xr.DataArray,
    velocity: ArrayLike,
    *,
    aperture: float = 60.0,
    max_distance: float | None = None,
    antenna_phase: bool = False,
    depth: ArrayLike | None = None,
) -> xr.DataArray:
    """Migrate by shifting the phase of each plane wave, which bends rays exactly in flat layers.

    At zero offset the shift is that of Gazdag, "Wave equation migration with the phase-shift method" (1978). With an
    ``antenna_offset`` it is the double square root for the two legs, at the pair of rays that span that offset.

    `migrate` describes the arguments. The aperture is seen from the image point, and its outer fifth is tapered. The
    image is zero before time zero and below the record's end, and holds frequencies up to four times the dominant one.
    """
    given, section = section, as_traces(section)
    aperture, max_distance = check_aperture(aperture, max_distance)
    if isinstance(velocity, xr.DataArray) and "depth" in velocity.dims and "time" not in velocity.dims:
        model = check_depth_model(velocity)
        field, depth = _in_time(model, section), model.depth.values if depth is None else depth
    else:
        field = _profile(as_field(velocity, given), section)
    section, period = with_period(section)
    time, dx = section.time.values.astype(float), trace_spacing(section)
    fastest = float(field.max()) if field.chunks is None else _FASTEST
    farthest = min(max(time[-1], 0) * fastest / 2 * (1 + _OVERRUN), max_distance or np.inf)

    image = blocks.apply(
        _migrate,
        section,
        field,
        period.value,
        halo=int(farthest / dx) + 1,
        located=True,
        known=field.time.values,
        time=time[0] + time_step(section) * np.arange(time.size),
        dx=dx,
        offset=antenna_offset(section),
        aperture=np.radians(aperture),
        max_distance=max_distance or np.inf,
        phases=phase_table(along=section.attrs.get("dipoles") == "along") if antenna_phase else None,
    )
    if depth is not None:
        image = to_depth(image, field, depth=depth).fillna(0).drop_attrs(deep=False)
    used: dict[str, Any] = {"velocity": velocity if np.ndim(velocity) == 0 else field, "aperture": aperture}
    used |= {"max_distance": max_distance, "antenna_phase": antenna_phase}
    return record(image, section, "migrate", method="phase_shift", **used)


def _profile(velocity: xr.DataArray, section: xr.DataArray) -> xr.DataArray:
    field = on_traces(velocity, section)
    if "position" in field.dims:
        mean = field.astype(float).mean("position")
        if field.chunks is None and (uneven := float(abs(field / mean - 1).max())) > _UNEVEN:
            warn(
                f"The velocity strays up to {uneven:.0%} from its mean along the line, and phase-shift migration uses "
                "only that mean. Use method='kirchhoff' or 'reverse_time' to follow it."
            )
        field = mean
    return dix(field) if velocity.name == "rms_velocity" and field.sizes["time"] > 2 else field


def _in_time(model: xr.DataArray, section: xr.DataArray) -> xr.DataArray:
    """Return the interval velocity at the section's times, from a model over depth."""
    profile = _profile(depth_as_time(model, section, "velocity"), section)
    time = np.linspace(0, max(float(section.time[-1]), time_step(section)), 2 * section.sizes["time"])
    column = profile.expand_dims("position", -1)
    return blocks.apply(_timed, column, axes={"time": time}, depth=profile.time.values, time=time).isel(position=0)


def _timed(speed: NDArray[np.float32], *, depth: Array, time: Array) -> Array:
    fine = np.unique(np.r_[np.linspace(0, depth[-1], time.size), depth[depth > 0]])
    speeds = np.interp(fine, depth, check_velocity(speed[:, 0]))
    return np.interp(time, cumulative_trapezoid(2 / speeds, fine, initial=0), speeds)[:, None]


@dataclass(frozen=True)
class _Fan:
    """The rays from one image point to midpoints on one side of it."""

    row: int
    reach: float
    latest: float
    """The farthest distance and the last arrival of the rays that have weight."""
    slope: Array
    intercept: Array
    """Of the diffraction's tangent: the phase shift of the plane wave of that slope, over its frequency."""
    weight: Array
    turn: Array


def _fans(
    time: Array, interval: Array, offset: float, aperture: float, farthest: float, period: float, phases: Array | None
) -> Iterator[_Fan]:
    """Continue one-way rays down through the layers, and pair those whose ends lie an offset apart.

    Given a table of `phases`, the fans carry the phase of antennas on the ground.
    """
    parameter = np.sin(np.pi / 2 * np.arange(_RAYS) / _RAYS) / interval.min()
    # Each velocity has its own grazing rays, which are the ones that reach far.
    parameter = np.unique(np.r_[parameter, parameter * interval.min() / interval.max()])
    reach, delay = np.zeros((2, parameter.size))
    steps = np.diff(np.maximum(time, 0), prepend=0) / 2
    depth = 0.0
    for row in np.flatnonzero(time > 0):
        speed, step = interval[row], steps[row]
        alive = np.count_nonzero(parameter * speed < 1 - 1e-9)
        parameter = parameter[:alive]
        cosine = np.sqrt(1 - (parameter * speed) ** 2)
        reach, delay = reach[:alive] + step * speed**2 * parameter / cosine, delay[:alive] + step * cosine
        depth += step * speed

        distance = reach[reach <= min(reach[-1] - offset / 2, depth * np.tan(aperture), farthest)]
        if distance.size < 2:
            continue
        distance = distance[:: distance.size // _FAN + 1]
        legs = np.stack([distance - offset / 2, distance + offset / 2])
        rays = np.sign(legs) * np.interp(np.abs(legs), reach, parameter)
        arrival = np.interp(np.abs(legs), reach, delay + parameter * reach).sum(axis=0)
        slope = rays.sum(axis=0)
        weight = _fade((1 - np.maximum(np.arctan2(distance, depth) / aperture, distance / farthest)) / _TAPER)
        weight *= _fade(1 - (arrival / time[-1] - 1) / _OVERRUN)
        turn = np.zeros(distance.size)
        if phases is not None:
            angles = np.arcsin(np.minimum(np.abs(rays) * interval[0], 1))
            turn = near_phase(interval[0], time[row] / 2 / period, angles, phases).sum(axis=0)
        last = max(np.count_nonzero(weight) - 1, 0)
        yield _Fan(int(row), distance[last], arrival[last], slope, arrival - slope * distance, weight, turn)


def _fade(share: Any) -> Array:
    return np.sin(np.pi / 2 * np.minimum(np.maximum(share, 0), 1)) ** 2


def _migrate(
    data: NDArray[np.float32],
    field: NDArray[np.float32],
    period: float,
    *,
    block: blocks.Block,
    known: NDArray[Any],
    time: Array,
    dx: float,
    offset: float,
    aperture: float,
    max_distance: float,
    phases: Array | None,
) -> NDArray[np.float32]:
    data, scale = blocks.normalised(data)
    grid = Grid.of(time, dx, period, TYPICAL_SPEED)
    middles = np.maximum(grid.time - grid.dt / 2, grid.time / 2)
    interval = at_times(field, known, middles, "velocity")[:, 0].astype(float)
    wavelength = period * interval.max()
    fans = list(_fans(grid.time, interval, offset, aperture, _UNCUT * max(max_distance, wavelength), period, phases))

    # The operator is cut to a finite width, so that a block sees all that it needs and nothing wraps round.
    lit = max((fan.reach for fan in fans), default=0.0)
    whole = min((lit + wavelength) / (1 - _TAPER), time[-1] * interval.max() / 2 * (1 + _OVERRUN))
    width = max(min(whole, max_distance), dx / 2)
    # Its taps are as far apart as the steepest wave of the highest frequency allows, however close the traces are.
    steepest = max((fan.slope[-1] for fan in fans), default=np.inf)
    skip = max(int(1 / (dx * (steepest / grid.dt + _LEAKAGE / width))), 1)
    taps = np.arange(min(int(width / dx), block.traces - 1) // skip + 1)
    own = fft.next_fast_len(max(int(1.1 * whole / dx / skip) + 1, _FEWEST_WAVENUMBERS), real=True)
    check_size(own, _WIDEST_OPERATOR, "traces in the operator", "Check the trace spacing, or give max_distance.")
    window = (_fade((1 - skip * dx * taps / width) / _TAPER) / (2 * own)).astype(np.float32)
    first, stop = max(block.core.start - skip * taps[-1], 0), block.core.stop + skip * taps[-1]
    data = resample(data[:, first:stop], grid.time.size)
    core = slice(block.core.start - first, block.core.stop - first)

    # The operator is even in wavenumber, so cosine transforms take it to distance and back. The quick ones need
    # wavenumbers midway between those of a Fourier transform.
    size = (max(core.stop, data.shape[1] - core.start) // skip + taps.size) // 2 + 2
    size = fft.next_fast_len(max(size, taps.size), real=True)
    midway = np.exp(-0.5j * np.pi * np.arange(data.shape[1]) / (size * skip)).astype(np.complex64)
    waves = fft.fft(data * midway, 2 * size * skip)[:, :size]
    image = np.zeros((grid.time.size, size), np.complex64)
    for start in range(0, len(fans), _PANEL):
        panel = fans[start : start + _PANEL]
        image[[fan.row for fan in panel]] = _image_rows(waves, grid, panel, window, own, 1 / (2 * own * skip * dx))
    rows = (fft.ifft(image, 2 * size * skip)[:, core] * midway[core].conj()).real
    return resample(rows, time.size) * (time > 0)[:, None] * np.float32(scale)


def _image_rows(
    data: Complex, grid: Grid, fans: list[_Fan], window: NDArray[np.float32], own: int, spacing: float
) -> Complex:
    """Image neighbouring rows of data over (time, wavenumber), from only those times at which their rays arrive.

    The operator is made at `own` wavenumbers a `spacing` apart, and multiplied by the `window` over distance.
    """
    first = fans[0].row - grid.rows(_MARGIN)
    last = int((max(fan.latest for fan in fans) - grid.time[0]) / grid.dt) + grid.rows(_MARGIN)
    count = fft.next_fast_len((last - first) // 2 + 1)
    first = max(first, 0)
    # Frequencies lie midway too, so that neither zero nor Nyquist's needs a rule of its own.
    frequency = (np.arange(count) + 0.5) / (2 * count * grid.dt)
    spectrum = fft.fft(data[first:last], 4 * count, axis=0)[1::2] / np.float32(count)
    ahead, behind = spectrum[:count], spectrum[: count - 1 : -1]
    factors = np.concatenate([ahead + behind, 1j * (ahead - behind)])  # of the operator's two parts
    parts = np.stack([factors.real, factors.imag])

    rows = np.empty((len(fans), data.shape[1]), np.complex64)
    operator, wide = np.empty((2, count, own), np.float32), np.empty(factors.shape, np.float32)
    for fan, row in zip(fans, rows, strict=True):
        fill_operator(fan.slope, fan.intercept - grid.time[first], fan.turn, fan.weight, frequency, spacing, operator)
        taps = fft.dct(operator.reshape(-1, own), 2, overwrite_x=True)
        np.multiply(taps[:, : window.size], window, out=wide[:, : window.size])
        wide[:, window.size :] = 0
        row.real, row.imag = np.einsum("fk,pfk->pk", fft.dct(wide, 3, overwrite_x=True), parts)
    return rows
