"""Semblance and Kirchhoff migration in plain NumPy: every apex, every trace, and no tables."""

import numpy as np
from scipy import ndimage, signal

from xgpr.kernels.traveltime import antenna_phase, diffraction_time

FINE = 16


def _grid(section):
    time, position = section.time.values, section.position.values
    return time, position, time[1] - time[0], position[1] - position[0], section.attrs.get("antenna_offset", 0.0)


def _along(field, rows):
    """Read (fine row, trace) at one fractional row for each (apex time, trace)."""
    columns = np.broadcast_to(np.arange(field.shape[1]), rows.shape)
    return ndimage.map_coordinates(field, [rows, columns], order=1, mode="nearest")


def semblance_panel(section, velocity, trace, period, weights=None, aperture=60.0, phase=False):
    """Semblance against time, at one velocity and trace."""
    time, position, dt, dx, offset = _grid(section)
    padded = np.pad(section.values.astype(float), ((0, time.size), (0, 0)))
    analytic = signal.hilbert(signal.resample(padded, FINE * len(padded), axis=0), axis=0)[: FINE * time.size]
    power = abs(analytic) ** 2
    distance, vertical = abs(position - position[trace]), time[:, None]
    rows = (diffraction_time(vertical, distance, velocity, offset) - time[0]) / dt

    def distance_at(arrival):
        trial = np.linspace(0, 0.6 * velocity * time[-1], 2000)
        times = diffraction_time(vertical, trial, velocity, offset)
        return np.array([np.interp(t, curve, trial) for t, curve in zip(arrival, times, strict=True)])

    apex = diffraction_time(time, 0, velocity, offset)
    reach = np.minimum(velocity * time / 2 * np.tan(np.radians(aperture)), distance_at(0 * time + time[-1]))
    share = np.clip((np.maximum(reach, dx / 2)[:, None] - distance) / dx + 0.5, 0, 1) * (apex <= time[-1])[:, None]
    weight = 1.0 if weights is None else _along(weights.values.astype(float), rows)
    turn = np.exp(1j * antenna_phase(vertical, distance, velocity, offset)) if phase else 1.0
    stacked = abs((share * weight * turn * _along(analytic, FINE * rows)).sum(axis=1)) ** 2
    energy = (share * (_along(power, FINE * rows) + 1e-6 * power.max(axis=0))).sum(axis=1)
    possible = energy * (share * weight**2).sum(axis=1)

    window = np.clip(period / dt / 2 + 0.5 - abs(np.arange(-time.size // 4, time.size // 4 + 1)), 0, 1)
    window = np.trim_zeros(window)
    ratio = np.convolve(stacked, window, "same") / (np.convolve(possible, window, "same") + 1e-300)
    fold, needed = share.sum(axis=1), np.maximum(2 * distance_at(apex + period) / dx, 9)
    return np.clip((fold * ratio - 1) / (np.maximum(fold, needed) - 1), 0, 1)


def printed_panel(section, velocity, trace, weights=None, aperture=60.0, phase=False, window=1):
    """Equations 1 and 2 of Liu et al. against time, at one velocity and trace. `window` is in samples."""
    time, position, dt, dx, offset = _grid(section)
    padded = np.pad(section.values.astype(float), ((0, time.size), (0, 0)))
    fine = signal.resample(padded, FINE * len(padded), axis=0)
    distance, depth = abs(position - position[trace]), velocity * time[:, None] / 2
    arrival = (np.hypot(depth, distance - offset / 2) + np.hypot(depth, distance + offset / 2)) / velocity
    rows = (arrival - time[0]) / dt
    a = _along(fine, FINE * rows)
    if phase:
        turn = np.exp(1j * antenna_phase(time[:, None], distance, velocity, offset))
        a = (turn * _along(signal.hilbert(fine, axis=0), FINE * rows)).real
    w = np.ones_like(a) if weights is None else _along(weights.values.astype(float), rows)
    share = np.clip((depth * np.tan(np.radians(aperture)) - distance) / dx + 0.5, 0, 1) * (arrival <= time[-1])

    def migrated(field):
        return (share * field).sum(axis=1)

    above, below = (
        np.convolve(s, np.ones(window), "same") for s in (migrated(a * w) ** 2, migrated(a**2) * migrated(w**2))
    )
    return above / (below + 1e-300)


def migrated_trace(section, velocity, trace, aperture=60.0):
    """One trace of the image, for a velocity at each of its times, with no anti-aliasing."""
    time, position, dt, dx, offset = _grid(section)
    spectrum = np.fft.rfft(section.values.astype(float), 2 * time.size, axis=0)
    spectrum *= np.sqrt(-2j * np.pi * np.fft.rfftfreq(2 * time.size, dt))[:, None]
    filtered = FINE * np.fft.irfft(spectrum, 2 * FINE * time.size, axis=0)
    distance, speed = abs(position - position[trace]), velocity[:, None]
    depth = speed * time[:, None] / 2 + 1e-9
    down, up = np.hypot(depth, distance - offset / 2), np.hypot(depth, distance + offset / 2)
    arrival = diffraction_time(time[:, None], distance, speed, offset)
    weight = dx * depth * (down**-2 + up**-2) * np.sqrt(down * up / (down + up) / (2 * np.pi * speed))
    edge = np.clip((1 - distance / (depth * np.tan(np.radians(aperture)))) / 0.2, 0, 1)
    weight *= edge**2 * (3 - 2 * edge) * (arrival <= time[-1]) * (time[:, None] > 0)
    return (weight * _along(filtered, FINE * (arrival - time[0]) / dt)).sum(axis=1)
