"""Sums along diffraction curves, for one block and one trial velocity at a time.

Lay a block out once, then tabulate the curves of each velocity and sum any field along them::

    layout = Layout.of(block.shape, start=0.0, dt=dt, dx=dx, period=period, reach=farthest)
    real, imag = map(layout.pad, analytic_signal(block, layout.oversampling))
    power = real**2 + imag**2
    for velocity in velocities:
        curves = layout.curves(time, velocity, aperture_reach(time, velocity, 60.0), phase=True)
        (stack_real, stack_imag), energy, fold = curves.stack(real, imag), curves.sum(power), curves.fold()

`time` holds the vertical two-way times of the apexes wanted, which need not be the block's own samples.
"""

from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from xgpr.kernels.summation import DISTANCES_PER_PASS, Floats, count_traces, mix_rows, sum_curves, sum_turned_curves
from xgpr.kernels.traveltime import diffraction_time, raised_time, transmission

_ROWS_PER_PERIOD = 24  # at least; taking the nearest row then costs under 1 % of a stack's power
_SINES = 2048  # at which the antenna's phase is tabulated
_CACHE_LINE = 16  # samples
_LANES = 8  # sums are taken over a whole multiple of this many traces, which leaves no scalar remainder


def aperture_reach(time: Any, velocity: Any, aperture: float, max_distance: float | None = None) -> Any:
    """Return the half-width in m of a cone of `aperture` degrees from the vertical, with its tip at this time."""
    return np.minimum(0.5 * velocity * np.maximum(time, 0) * np.tan(np.radians(aperture)), max_distance or np.inf)


def farthest_reach(end: float, velocity: float, aperture: float, max_distance: float | None = None) -> float:
    """Return the greatest distance in m at which a curve is both within its cone and before the record's `end`."""
    return float(min(0.5 * velocity * max(end, 0) * np.sin(np.radians(aperture)), max_distance or np.inf))


def diffraction_distance(time: Any, arrival: Any, velocity: Any, offset: float) -> Any:
    """Return the distance in m at which the curve of this vertical `time` has this `arrival` time, or else 0."""
    # The points that are heard at one time lie on an ellipse, with the antennas at its foci.
    major, depth = 0.5 * velocity * np.maximum(arrival, 0), 0.5 * velocity * time
    return major * np.sqrt(np.maximum(1 - depth**2 / np.maximum(major**2 - 0.25 * offset**2, 1e-30), 0))


@dataclass(frozen=True)
class Layout:
    """How a block is oversampled in time and padded with empty traces for summation. Make it with `of`."""

    start: float
    dt: float
    dx: float
    offset: float
    samples: int
    traces: int
    core: range
    """The traces that have apexes."""
    oversampling: int
    reach: int
    """The most traces from an apex that a curve may use."""
    height: float = 0.0
    """Of antennas in the air, in m. Times then count from the ground's surface."""

    @classmethod
    def of(
        cls,
        shape: tuple[int, ...],
        *,
        start: float,
        dt: float,
        dx: float,
        period: float,
        reach: float,
        offset: float = 0.0,
        core: slice = slice(None),
    ) -> "Layout":
        """Lay out a (time, position) block whose first sample is at time `start`, for curves out to `reach` in m.

        Traces beyond the block count as beyond the line, so its `core` needs a halo of ``ceil(reach / dx)``.
        """
        samples, traces = shape
        oversampling = int(np.ceil(_ROWS_PER_PERIOD * dt / period))
        steps = min(int(np.ceil(reach / dx)), traces - 1)
        return cls(start, dt, dx, offset, samples, traces, range(traces)[core], oversampling, steps)

    @property
    def width(self) -> int:
        """The length of a padded row: an odd number of cache lines, so that rows do not evict each other."""
        return _CACHE_LINE * (-(-(len(self.core) + 2 * self.reach) // _CACHE_LINE) | 1)

    def pad(self, field: NDArray[Any]) -> Floats:
        """Pad an oversampled field for `Curves`. One that has only the block's rows is interpolated linearly."""
        rows = self.samples * self.oversampling
        if len(field) != rows:
            field = interpolate_rows(field, np.arange(rows) / self.oversampling)
        first, last = max(self.core.start - self.reach, 0), min(self.core.stop + self.reach, self.traces)
        shift = self.reach - self.core.start
        padded = np.zeros((rows + 1, self.width), np.float32)  # the last lanes may run into a further row
        padded[:rows, first + shift : last + shift] = field[:, first:last]
        return padded

    def curves(
        self, time: NDArray[Any], velocity: float, reach: Any, *, phase: bool = False, skip: int = 1
    ) -> "Curves":
        """Tabulate the curves whose apexes have these vertical two-way times.

        `reach` is the half-width in m, one for all or one for each time; the record's end may cut it short. The
        outermost trace counts in part, so that sums vary smoothly with time and velocity. With `phase`, `Curves.stack`
        undoes the phase that antennas on the ground give to the limbs. Only every `skip`-th trace is used.
        """
        time = np.asarray(time, float)
        step, end = skip * self.dx, self.start + self.dt * (self.samples - 1)
        heard = (time >= max(self.start, 0)) & (
            diffraction_time(time, 0, velocity, self.offset) <= end + 1e-6 * self.dt
        )
        within = np.inf if self.height else diffraction_distance(time, end, velocity, self.offset)
        extent = np.minimum(reach, within) / step + 0.5
        extent = np.where(heard, np.clip(extent, 1, self.reach // skip + 1), 0).astype(np.float32)
        count = np.ceil(extent).astype(np.int64)

        index = np.arange(DISTANCES_PER_PASS * (count.max() // DISTANCES_PER_PASS + 1), dtype=np.float32)
        weight = np.clip(extent[:, None] - index, 0, 1)
        weight[:, 0] /= 2  # both limbs hold the apex
        vertical, distance = time.astype(np.float32)[:, None], index * np.float32(step)
        if self.height:
            arrival = raised_time(vertical, distance, float(velocity), float(self.offset), 0.0, self.height)
            weight *= arrival <= end
        else:
            arrival = diffraction_time(vertical, distance, float(velocity), float(self.offset))
        row = (arrival - np.float32(self.start)) * np.float32(self.oversampling / self.dt) + np.float32(0.5)
        centre = row.clip(0, (self.samples - 1) * self.oversampling, out=row).astype(np.int64)
        centre *= self.width
        centre += self.reach
        spare = slice(self.reach // skip + 1, None)
        centre[:, spare] = skip * np.arange(index.size)[spare]  # weightless, but their left limbs must not be negative
        turned = weight * _phasors(vertical, distance, float(velocity), float(self.offset)) if phase else None
        return Curves(self, skip, centre, weight, turned, count)


@dataclass(frozen=True)
class Curves:
    """The curves of one velocity. Each sum is a float32 array over (apex time, trace of the core)."""

    layout: Layout
    skip: int
    centre: NDArray[np.int64]
    weight: Floats
    turned: NDArray[np.complex64] | None
    count: NDArray[np.int64]

    def sum(self, field: Floats) -> Floats:
        """Sum a real, padded field along the curves."""
        out = self._empty()
        sum_curves(self._flat(field), self.centre, self.skip, self.weight, self.count, out)
        return out[:, : len(self.layout.core)]

    def stack(self, real: Floats, imag: Floats) -> tuple[Floats, Floats]:
        """Sum a padded analytic signal along the curves, with the antenna's phase term if they have it."""
        if self.turned is None:
            return self.sum(real), self.sum(imag)
        out = self._empty(), self._empty()
        sum_turned_curves(self._flat(real), self._flat(imag), self.centre, self.skip, self.turned, self.count, *out)
        return out[0][:, : len(self.layout.core)], out[1][:, : len(self.layout.core)]

    def fold(self) -> Floats:
        """Count the traces on each curve, which the ends of the line and of the record make fewer."""
        before = np.arange(self.layout.core.start, self.layout.core.stop)
        left, right = (
            (side // self.skip + 0.5).astype(np.float32) for side in (before, self.layout.traces - 1 - before)
        )
        fold = np.empty((self.count.size, before.size), np.float32)
        count_traces(self.weight.sum(axis=1), left, right, fold)
        return fold

    def _empty(self) -> Floats:
        return np.empty((self.count.size, _LANES * -(-len(self.layout.core) // _LANES)), np.float32)

    def _flat(self, field: Floats) -> Floats:
        """Check what the kernels cannot: that every index lies in the field."""
        layout = self.layout
        if field.shape != (layout.samples * layout.oversampling + 1, layout.width):
            raise ValueError("The field does not have this layout. Pass it through Layout.pad.")
        if 2 * self.skip * self.weight.shape[1] + layout.width > field.size:
            field = np.pad(field.ravel(), (0, 2 * self.skip * self.weight.shape[1]))
        return np.ascontiguousarray(field, np.float32).ravel()


@dataclass(frozen=True)
class Mixer:
    """A linear operation down the time axis of (time, position) fields, tabulated once for many of them."""

    size: int
    rows: NDArray[np.int64]
    weight: Floats

    @classmethod
    def linear(cls, size: int, rows: NDArray[Any]) -> "Mixer":
        """Interpolate a field of `size` rows linearly at fractional `rows`, holding it constant beyond its ends."""
        rows = np.clip(rows, 0, size - 1)
        above = rows.astype(np.int64)
        weight = np.column_stack([1 + above - rows, rows - above]).astype(np.float32)
        return cls(size, np.column_stack([above, np.minimum(above + 1, size - 1)]), weight)

    @classmethod
    def window(cls, size: int, length: float) -> "Mixer":
        """Average a field of `size` rows over a centred window of `length` rows, whose ends may count in part."""
        half = min(int(np.ceil(length / 2 - 0.5)), size - 1)
        lags = np.arange(-half, half + 1)
        rows = np.arange(size)[:, None] + lags
        weight = np.clip(length / 2 + 0.5 - np.abs(lags), 0, 1) * ((rows >= 0) & (rows < size))
        return cls(size, rows.clip(0, size - 1), (weight / weight.sum(axis=1, keepdims=True)).astype(np.float32))

    def __call__(self, field: NDArray[Any], out: Floats | None = None) -> Floats:
        """Apply the operation, into `out` if that is given."""
        shape = len(self.rows), field.shape[1]
        out = np.empty(shape, np.float32) if out is None else out
        if len(field) != self.size or out.shape != shape:
            raise ValueError("The field or the output does not have the size that was tabulated.")
        mix_rows(np.require(field, np.float32, ["C", "W"]), self.rows, self.weight, out)
        return out


def interpolate_rows(field: NDArray[Any], rows: NDArray[Any], out: Floats | None = None) -> Floats:
    """Interpolate a (time, position) field once, as `Mixer.linear` does."""
    return Mixer.linear(len(field), rows)(field, out)


def window_mean(field: NDArray[Any], length: float) -> Floats:
    """Average a (time, position) field once, as `Mixer.window` does."""
    return Mixer.window(len(field), length)(field)


def _phasors(vertical: Floats, distance: Floats, velocity: float, offset: float) -> NDArray[np.complex64]:
    """Return ``exp(i antenna_phase)``, looking each leg up by its sine, which is far quicker than complex roots."""
    table = _phasor_table(velocity)
    squared_depth = (0.5 * velocity * vertical) ** 2 + 1e-20
    legs = np.abs(distance - 0.5 * offset), distance + 0.5 * offset
    down, up = (table.take((_SINES * leg / np.sqrt(leg**2 + squared_depth) + 0.5).astype(np.intp)) for leg in legs)
    return down * up


@lru_cache(256)
def _phasor_table(velocity: float) -> NDArray[np.complex64]:
    factor = transmission(np.linspace(0, 1 - 1e-9, _SINES + 1), velocity)
    return (factor / np.abs(factor)).astype(np.complex64)
