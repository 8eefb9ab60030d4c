"""Lines over three-dimensional ground, by physics that shares no code with the package.

The antennas are horizontal dipoles at any height above layered, lossy ground. Their field is summed from its TE and TM
plane waves, and each target scatters it once; one of radius R answers 2R/v early. Multiples and shadows are left out.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import xarray as xr
from scipy import ndimage, special

LIGHT = 0.299792458
_LOSS = 112.94  # a conductivity of 1 S/m over the vacuum's permittivity, per ns
_SAMPLES = 16  # in a period


@dataclass(frozen=True)
class Site:
    """Lengths are in m, times in ns and frequencies in GHz. The line runs along x."""

    velocity: Callable
    """Of depth."""
    frequency: float
    length: float
    window: float
    offset: float
    spacing: float
    conductivity: float = 0.003
    height: float = 0.01
    along: bool = False
    """Whether the dipoles lie along the line."""
    stones: Sequence = ()
    """Rows of x, y, depth of the top, radius and strength."""
    pipes: Sequence = ()
    """Rows of x, degrees from square, depth of the top, radius and strength."""
    beds: Sequence = ()
    """Pairs of depth as a function of x, and strength."""
    trees: Sequence = ()
    """Rows of x, y and strength, which echo through the air."""
    ringing: float = 0.0
    """The share of each echo that the antenna repeats."""
    wobble: float = 0.0
    """Of the traces' timing, in periods."""
    aside: float = 0.0
    """The line's y."""
    wander: float = 0.0
    """Of the track, to either side."""
    lead: float = 2.0
    """Periods recorded before the pulse leaves."""
    noise: float = 0.01
    """Of the strongest echo."""


def simulate(site, rng):
    """The raw section, whose clock starts at its first sample, and its truth, whose time starts with the pulse."""
    period = 1 / site.frequency
    dt = period / _SAMPLES
    samples = round(site.window / dt)
    omega = 2 * np.pi * np.fft.rfftfreq(2 * samples, dt)[1:]
    omega = omega[omega * period < 2 * np.pi * 2.6] + 2j / site.window  # damped, so that nothing wraps round
    band = omega * period / (2 * np.pi)
    wavelength = float(site.velocity(np.zeros(1))[0]) * period
    depth = wavelength / 10 * np.arange(1, 2000)
    speed = site.velocity(depth - depth[0] / 2)
    vertical = np.cumsum(2 * depth[0] / speed)
    depth, speed, vertical = (values[vertical < site.window] for values in (depth, speed, vertical))
    x = np.arange(0, site.length + site.spacing / 2, site.spacing)

    def in_time(spectra):
        pulse = band**2 * np.exp(1 - band**2 + 1j * omega * site.lead * period)
        whole = np.pad(spectra * pulse, [(0, 0)] * (spectra.ndim - 1) + [(1, samples - omega.size)])
        return np.fft.irfft(whole.conj(), 2 * samples)[..., :samples] * np.exp(omega[0].imag * dt * np.arange(samples))

    def smooth(scale):
        values = ndimage.gaussian_filter1d(rng.standard_normal(x.size), scale / site.spacing)
        return values / values.std()

    def delayed(time):
        return np.exp(1j * np.multiply.outer(time, omega)) / np.abs(in_time(np.ones_like(omega))).max()

    y = site.aside + site.wander * smooth(8 * wavelength)
    spectra, targets = _echoes(site, omega, depth, speed, vertical, x, y)
    spectra /= band**2  # a dipole's field grows with frequency, and the pulse is to be what travels
    spectra /= np.percentile(np.abs(in_time(spectra)).max(axis=1), 98) or 1.0
    if site.height > wavelength:
        direct = delayed(site.offset / LIGHT) - 0.5 * delayed(np.hypot(site.offset, 2 * site.height) / LIGHT)
    else:
        direct = _direct_wave(site, omega, wavelength / period) / band
    spectra += 12 * direct / np.abs(in_time(direct)).max() * (1 + site.wobble * smooth(wavelength))[:, None]
    for bed, strength in site.beds:
        time = np.interp(bed(x), depth, vertical)
        time = np.hypot(time / np.hypot(1, np.gradient(bed(x), x)), site.offset * time / (2 * bed(x)))
        spectra += strength * delayed(time + 2 * site.height / LIGHT)
    for tree_x, tree_y, strength in site.trees:
        away = np.hypot(x - tree_x, y - tree_y)
        size = strength * (away.min() / away) ** 1.5 * (2 * away / LIGHT < site.window)
        spectra += size[:, None] * delayed(2 * away / LIGHT)
    spectra /= 1 + site.ringing * np.exp(1.4j * omega * period)
    spectra *= np.exp(1j * np.outer(site.wobble * period * smooth(wavelength), omega))
    noise = ndimage.gaussian_filter1d(rng.standard_normal((x.size, samples)), 1.5)

    facts = {"antenna_offset": site.offset, "antenna_frequency": 1000 * site.frequency}
    time = dt * np.arange(samples)
    data = (in_time(spectra) + site.noise * noise / noise.std()).T.astype(np.float32)
    section = xr.DataArray(data, {"time": time, "position": x}, attrs=facts)
    time = time - site.lead * period
    rms = np.interp(time, vertical, np.sqrt(np.cumsum(2 * depth[0] * speed) / vertical))
    truth = {
        "true_rms_velocity": (("time", "position"), np.outer(rms, np.ones(x.size))),
        "true_velocity": (("depth", "position"), np.outer(speed, np.ones(x.size))),
    }
    columns = zip(("position", "depth", "time"), np.reshape(targets, (-1, 3)).T, strict=True)
    truth |= {f"target_{name}": ("target", values) for name, values in columns}
    return section, xr.Dataset(truth, {"time": time, "position": x, "depth": depth - depth[0] / 2})


def _echoes(site, omega, depth, speed, vertical, x, y):
    """Sum the transmitter's field times the receiver's over the targets, as (trace, frequency)."""
    step = depth[0] / 3
    distances = np.arange(0, max(1.2 * depth[-1], 4 * site.height), step)
    items = [(False, *stone) for stone in site.stones] + [(True, *pipe) for pipe in site.pipes]
    rows = [int(np.abs(depth - top - radius).argmin()) for *_, top, radius, _ in items]
    levels = sorted(set(rows))
    tables = _dipole_tables(site, omega, depth[0], speed, levels, distances)
    spectra, targets = np.zeros((x.size, omega.size), complex), []
    for (is_pipe, place, second, _, radius, strength), row in zip(items, rows, strict=True):
        if depth[row] - radius < depth[0]:
            continue
        early = 2 * radius / speed[row]
        targets.append((place, depth[row] - radius, vertical[row] - early))
        response, points = strength * np.exp(-1j * omega * early), [(place, second)]
        if is_pipe:
            along, angle = np.arange(-distances[-1], distances[-1], 2 * depth[0]), np.radians(second)
            points = zip(place + along * np.sin(angle), along * np.cos(angle), strict=True)
            response = response * np.sqrt(-1j * omega / (2 * np.pi * site.frequency)) / 5
        for point_x, point_y in points:
            far = np.hypot(np.abs(point_x - x) + site.offset / 2, point_y - y) / distances[-1]
            near = far < 1
            down, up = (
                _field(tables[levels.index(row)], step, point_x - x[near] + side, point_y - y[near], site.along)
                for side in (-site.offset / 2, site.offset / 2)
            )
            taper = np.sin(np.pi / 2 * np.minimum(4 * (1 - far[near]), 1)) ** 2
            spectra[near] += taper[:, None] * response * sum(a * b for a, b in zip(down, up, strict=True))
    return spectra, targets


def _field(table, step, dx, dy, along):
    """The three components of a dipole's field at points this far from it, each as (point, frequency)."""
    away = np.hypot(dx, dy) + 1e-9
    cosine, sine = (np.float32(part / away)[:, None] for part in ((dx, dy) if along else (dy, dx)))
    index = np.minimum((away / step).astype(int), table.shape[1] - 2)
    share = np.float32(away / step - index)[:, None]
    level, upright, twofold = table[:, index] * (1 - share) + table[:, index + 1] * share
    return level - twofold * (cosine**2 - sine**2), -2 * twofold * cosine * sine, cosine * upright


def _dipole_tables(site, omega, thickness, speed, levels, distances):
    """The three Bessel integrals of the field under some layers, as (level, order, distance, frequency)."""
    step = min(0.25 * omega[0].imag / LIGHT, 0.5 / distances[-1])
    kappa = np.arange(step / 2, 1.1 * omega[-1].real / speed.min() + 0.5 / thickness, step)
    bessel = _bessel(np.outer(kappa, distances)) * (kappa * step)[:, None]
    bessel, speed = bessel.astype(np.float32), speed[: max(levels, default=0) + 1]
    tables = np.empty((len(levels), 3, distances.size, omega.size), np.complex64)
    for column, w in enumerate(omega):
        squares = np.r_[(w / LIGHT) ** 2, (w / speed) ** 2 + 1j * w * _LOSS * site.conductivity / LIGHT**2][:, None]
        down = _decaying_root((squares - kappa**2).astype(np.complex64))
        travel = np.exp(1j * (down[0] * site.height + thickness * np.cumsum(down[1:], axis=0)[levels]))
        te, tm = (
            travel * np.cumprod(2 * y[:-1] / (y[:-1] + y[1:]), axis=0)[levels] / (2 * y[0])
            for y in (down / w, squares / down / w)
        )
        for order, part in enumerate((tm + te, -2j * kappa * tm / down[1:][levels], tm - te)):
            part = np.where(np.abs(part) > 1e-20, part, 0)
            real, imag = (np.float32(half) @ bessel[order] for half in (part.real, part.imag))
            tables[:, order, :, column] = real + 1j * imag
    return tables


def _direct_wave(site, omega, speed):
    """The field on the surface at the receiver: the air wave and the ground wave."""
    height = max(site.height, LIGHT / site.frequency / 150)
    knee, last = 1.3 * omega[-1].real / speed, 14 / height + 2 * omega[-1].real / speed
    edges = np.r_[np.arange(0, knee, 0.25 * omega[0].imag / LIGHT), np.arange(knee, last, 0.25 / site.offset)]
    kappa, w = (edges[1:] + edges[:-1]) / 2, omega[:, None]
    squares = (w / LIGHT) ** 2, (w / speed) ** 2 + 1j * w * _LOSS * site.conductivity / LIGHT**2
    air, ground = (_decaying_root(square - kappa**2) for square in squares)
    te, tm = w / (air + ground), w / (squares[0] / air + squares[1] / ground)
    level, _, twofold = _bessel(kappa * site.offset)
    waves = (tm + te) * level + (tm - te) * twofold * (-1 if site.along else 1)
    return (waves * np.exp(1j * air * height)) @ (kappa * np.diff(edges))


def _bessel(values):
    first, second = special.j0(values), special.j1(values)
    return np.array([first, second, np.where(values > 1e-6, 2 * second / np.maximum(values, 1e-6) - first, 0)])


def _decaying_root(values):
    root = np.sqrt(values)
    return np.where(root.imag < 0, -root, root)
