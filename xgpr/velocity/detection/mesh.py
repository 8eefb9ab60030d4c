"""A row of like targets so close that their limbs overlap, as in reinforced concrete.

No single hyperbola stands out there, since each is the others' clutter. So the row is found by its regularity and
fitted as a whole: one velocity, one wavelet and one beam, and for each target a place and a strength.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import fft, ndimage

from xgpr.kernels.diffraction import SAMPLES_PER_PERIOD
from xgpr.kernels.peaks import prominent_peaks
from xgpr.kernels.shapes import circle_time
from xgpr.section import TYPICAL_SPEED
from xgpr.velocity.events.wavefield import Array, Complex, Wavefield

_REGULAR = 0.5  # correlation of a row with itself, one spacing on
_FEWEST, _MOST = 5, 20  # targets that are fitted together
_CROWDED, _WIDEST = 1.8, 4.0  # wavelengths between targets: nearer, they bend each other's fits; further, each shows
_FREQUENCIES = np.linspace(0.4, 1.9, 13)  # cycles in a period
_LAGS = np.linspace(-1.5, 1.5, 301)  # periods
_AT_LAGS = np.exp(2j * np.pi * np.outer(_LAGS, _FREQUENCIES))
_LENGTH = 2.5  # periods below the apexes that are fitted
_BEAM = 2.0  # at first: the power of the cosine by which each leg's amplitude falls
_MOST_MISFIT, _ONE_SIDED = 0.35, 1.5  # of the energy; and how much worse the row must fit upside down
_SETTLED = 0.01  # of the greatest step
_PRESENT = 0.4  # of the median strength


@dataclass(frozen=True, eq=False)
class Mesh:
    """A row of targets, in traces and periods."""

    trace: Array
    apex: Array
    """The recorded time of each."""
    strength: Array
    velocity: float
    beam: float = _BEAM
    misfit: float = 1.0
    """The share of the energy that it leaves."""
    std: float = np.inf
    """Of log velocity."""


@dataclass(frozen=True, eq=False)
class Row:
    """The targets of a mesh that are there, with the velocity that it has without the antennas' phase."""

    mesh: Mesh
    time: Array
    unturned_time: Array
    unturned_velocity: float
    evidence: float
    crowded: bool


def rows_of(field: Wavefield, speeds: tuple[float, float], known: Array) -> list[Row]:
    """Fit the most regular row, unless its targets are well apart and all among the events `known` by their times."""
    data = field.traces * np.exp(-field.log_gain[:-1]).astype(np.float32)
    data -= data.mean(axis=0)
    wavelength = TYPICAL_SPEED * field.period / field.geometry.dx
    if field.heights.any() or (regular := _regularity(data, wavelength)) is None:
        return []
    middle, spacing = regular
    complete = np.count_nonzero(np.abs(known - middle) < _LENGTH) > len(data) / spacing - 0.7
    if complete and spacing > _CROWDED * wavelength:
        return []
    windows = np.array_split(np.arange(len(data)), int(np.ceil(len(data) / spacing / _MOST)))
    rows = (_row(field, data[span], span[0], middle, spacing, speeds) for span in windows)
    return [row for row in rows if row]


def _regularity(data: NDArray[np.complex64], wavelength: float) -> tuple[float, float] | None:
    """Return the time and the spacing of the strongest band that repeats along the line, if one does."""
    count, step = len(data), SAMPLES_PER_PERIOD // 4
    power = np.abs(fft.fft(data[:, ::step], fft.next_fast_len(count + count // _FEWEST + 2), axis=0)) ** 2
    alike = ndimage.uniform_filter1d(fft.ifft(power, axis=0).real[: count // _FEWEST + 2], 6, axis=1)
    row = int(alike[0].argmax())
    alike = alike[:, row] / (alike[0, row] + 1e-30) / (1 - np.arange(len(alike)) / count)
    peaks = prominent_peaks(alike, _REGULAR, _REGULAR)
    return (row / 4, float(peaks[0])) if peaks.size and 4 <= peaks[0] < _WIDEST * wavelength else None


def _row(
    field: Wavefield,
    data: NDArray[np.complex64],
    first: int,
    middle: float,
    spacing: float,
    speeds: tuple[float, float],
) -> Row | None:
    from scipy.signal import find_peaks  # slow to import, and most lines have no row

    time = np.arange(data.shape[1]) / SAMPLES_PER_PERIOD
    data = (data - data.mean(axis=0)) * np.clip(_LENGTH + 0.5 - np.abs(time - middle), 0, 1)
    spectra = np.exp(-2j * np.pi * np.outer(_FREQUENCIES, time)) @ data.T

    # The pattern is even about each apex, but also about each gap.
    pattern = np.linalg.svd(np.vstack([spectra.real, spectra.imag]), full_matrices=False)[2][0]
    pattern = ndimage.gaussian_filter1d(pattern, spacing / 6) - ndimage.gaussian_filter1d(pattern, spacing)
    starts = []
    for sign in (1, -1):
        peaks = find_peaks(sign * pattern, distance=max(0.6 * spacing, 1))[0]
        if peaks.size < _FEWEST - 2:
            return None
        places = np.r_[peaks[0] - spacing, peaks, peaks[-1] + spacing]
        for speed in np.geomspace(max(speeds[0], min(0.06, speeds[1])), min(speeds[1], max(0.18, speeds[0])), 6):
            starts.append(Mesh(places, np.full(places.size, middle - 0.3), np.ones(places.size), speed))
    fit = _Fit(field, spectra, middle, field.geometry.antenna.strength)
    decoy = replace(fit, spectra=spectra.conj() * np.exp(-4j * np.pi * _FREQUENCIES * middle)[:, None])
    mesh, chance = (one.improved(min(map(one.timed, starts), key=lambda start: start.misfit)) for one in (fit, decoy))
    if mesh.misfit > min(_MOST_MISFIT, chance.misfit / _ONE_SIDED) or not speeds[0] < mesh.velocity < speeds[1]:
        return None
    unturned = replace(fit, turn=0.0).improved(mesh)
    there = (mesh.strength > _PRESENT * np.median(mesh.strength)) & (mesh.trace >= 0) & (mesh.trace <= len(data) - 1)
    evidence = np.sqrt((1 / mesh.misfit - 1) * chance.misfit / mesh.misfit)
    times = fit.vertical(mesh)[there], fit.vertical(unturned)[there]
    present = replace(mesh, trace=first + mesh.trace[there], apex=mesh.apex[there], strength=mesh.strength[there])
    return Row(
        present,
        *times,
        unturned.velocity,
        float(evidence),
        bool(spacing * field.geometry.dx < _CROWDED * mesh.velocity * field.period),
    )


@dataclass(frozen=True, eq=False)
class _Fit:
    """Spectra over (frequency, trace), without their mean along the line, which removing the background has taken."""

    field: Wavefield
    spectra: Complex
    middle: float
    turn: float

    def vertical(self, mesh: Mesh) -> Array:
        """Return the vertical time of each target's top."""
        period, _, offset, radius = self.field.setup
        legs, size = mesh.apex + 2 * radius / (mesh.velocity * period), 2 * radius / (mesh.velocity * period)
        return np.maximum(np.sqrt(np.maximum(legs**2 - (offset / mesh.velocity / period) ** 2, 0)) - size, 0.1)

    def timed(self, mesh: Mesh) -> Mesh:
        """Move the row to the peak of its wavelet's envelope, since the wavelet's phase is free."""
        for _ in range(2):
            wavelet, left = self._matched(self._terms(mesh) @ mesh.strength)
            size = np.abs(_AT_LAGS @ wavelet)
            misfit = float(np.sum(np.abs(left) ** 2) / (np.sum(np.abs(self.spectra) ** 2) + 1e-300))
            mesh = replace(mesh, apex=mesh.apex + _LAGS[size.argmax()], misfit=misfit)
        return mesh

    def improved(self, mesh: Mesh) -> Mesh:
        """Fit all unknowns by damped Gauss-Newton steps, in which the wavelet follows by itself."""
        count, small = mesh.trace.size, 1e-4
        for _ in range(8):
            terms = self._terms(mesh)
            model = terms @ mesh.strength
            wavelet, left = self._matched(model)
            changes: list[dict[str, Any]] = [{"trace": mesh.trace + small}, {"apex": mesh.apex + small}]
            changes += [{"velocity": mesh.velocity * (1 + small)}, {"beam": mesh.beam + small}]
            moved = [(self._terms(replace(mesh, **change)) - terms) * mesh.strength / small for change in changes]
            columns = np.concatenate([terms, *moved[:2], *(part.sum(-1, keepdims=True) for part in moved[2:])], axis=-1)
            unit = model / (np.linalg.norm(model, axis=1, keepdims=True) + 1e-300)
            columns -= unit[..., None] * (unit.conj()[:, None] @ columns)
            columns = (wavelet[:, None, None] * columns).reshape(-1, columns.shape[-1])
            # Neighbouring traces and frequencies err together: each target has but a few independent values.
            noise = np.sum(np.abs(left) ** 2) / (4 * count) + 1e-300
            spreads = np.r_[np.repeat([0.5, np.diff(mesh.trace).mean() / 8, 0.2], count), 0.15, 1.0]
            parts = np.vstack([columns.real, columns.imag])
            covariance = np.linalg.inv(parts.T @ parts / noise + np.diag(spreads**-2.0))
            step = np.clip(
                covariance @ (np.r_[left.real.ravel(), left.imag.ravel()] @ parts) / noise, -spreads, spreads
            )
            stronger, aside, later = step[:-2].reshape(3, -1)
            velocity, beam = mesh.velocity * np.exp(step[-2]), float(np.clip(mesh.beam + step[-1], 0, 8))
            mesh = Mesh(mesh.trace + aside, mesh.apex + later, mesh.strength + stronger, velocity, beam)
            mesh = replace(self.timed(mesh), std=float(np.sqrt(covariance[-2, -2])))
            if np.abs(step / spreads).max() < _SETTLED:
                break
        return mesh

    def _terms(self, mesh: Mesh) -> Complex:
        """Return the spectra of each target for a wavelet of one, as (frequency, trace, target)."""
        period, dx, offset, radius = self.field.setup
        distance, time = dx * (np.arange(self.spectra.shape[1])[:, None] - mesh.trace), self.vertical(mesh)
        # Only the traces near each target, where its limbs are still within the window.
        latest = (self.middle + _LENGTH + 0.5) * period * mesh.velocity / 2 + radius + offset
        trace, target = np.nonzero(np.abs(distance) < latest)
        distance, time = distance[trace, target], time[target]
        arrival = circle_time(time * period, distance, mesh.velocity, offset, radius) / period
        legs = np.abs([distance - offset / 2, distance + offset / 2])
        angles = np.arctan2(legs, mesh.velocity * time * period / 2 + radius)
        phase = self.turn * self.field.geometry.antenna.leg_phase(period, mesh.velocity, time / 2, angles).sum(axis=0)
        size = np.cos(angles).prod(axis=0) ** mesh.beam * np.clip(self.middle + _LENGTH + 0.5 - arrival, 0, 1)
        waves = np.empty((_FREQUENCIES.size, size.size), complex)
        waves[0] = size * np.exp(-1j * (phase + 2 * np.pi * _FREQUENCIES[0] * arrival))
        waves[1:] = np.exp(-2j * np.pi * (_FREQUENCIES[1] - _FREQUENCIES[0]) * arrival)
        terms = np.zeros((_FREQUENCIES.size, self.spectra.shape[1], mesh.trace.size), complex)
        terms[:, trace, target] = waves.cumprod(axis=0)
        terms -= terms.mean(axis=1, keepdims=True)
        return terms

    def _matched(self, model: Complex) -> tuple[Complex, Complex]:
        """Return the wavelet that fits a model to the spectra, and what is left of them."""
        power = (np.abs(model) ** 2).sum(axis=1)
        wavelet = (model.conj() * self.spectra).sum(axis=1) / (power + 1e-3 * power.mean() + 1e-300)
        return wavelet, self.spectra - wavelet[:, None] * model
