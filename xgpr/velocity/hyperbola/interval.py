"""The ground between two fitted hyperbolas, from their points of equal slope (Cross and Knoll, eqs. 14 to 18)."""

import warnings
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import xarray as xr
from numpy.polynomial import Polynomial

from xgpr.errors import GPRWarning, InputError, warn
from xgpr.provenance import record
from xgpr.section import LIGHT_SPEED, antenna_offset
from xgpr.velocity.formula import Array
from xgpr.velocity.hyperbola.estimates import TIMING, with_std
from xgpr.velocity.hyperbola.layers import interval_from_tangents, layered_ray

# Shares of the steepest slope that both limbs reach. Flatter tangents touch too vaguely, and steeper ones on a limb's
# last picks, which are its worst.
_SLOPES = np.linspace(0.4, 0.85, 10)
_PASSES = 4  # each moves and smooths the lower picks by the layers that the last gave
_NUDGE = 0.01  # standard deviations
_VAGUE = 0.2


@dataclass(frozen=True)
class _Picks:
    """One hyperbola's picks, at their distance from its apex."""

    distance: Array
    time: Array
    std: Array
    offset: float
    depth: float
    velocity: float

    @classmethod
    def of(cls, fit: xr.Dataset, delay: float = 0.0) -> Self:
        known = fit.pick_time.notnull().values
        distance = np.abs(fit.position.values - fit.focus_position.item())
        time, std = fit.pick_time.values[known] + delay, fit.pick_time_std.values[known]
        return cls(distance[known], time, std, antenna_offset(fit), fit.focus_depth.item(), fit.focus_velocity.item())

    def curve(self, thickness: list[float], velocity: list[float]) -> tuple[Array, Array, Array]:
        """Return distance, time and slope along a smooth curve, as antennas without an offset would record it.

        It is the curve of these layers, plus a polynomial through what they leave of the picks.
        """
        left = self.time - layered_ray(thickness, velocity, self.distance, offset=self.offset).time
        smooth = Polynomial.fit(self.distance**2, left, 2, w=1 / self.std)
        distance = np.linspace(0, self.distance.max(), 256)
        ray = layered_ray(thickness, velocity, distance)
        time, slope = ray.time + smooth(distance**2), ray.slope + 2 * distance * smooth.deriv()(distance**2)
        rising = slice(slope.argmax() + 1)
        return distance[rising], np.asarray(time)[rising], slope[rising]


def interval_from_hyperbolas(first: xr.Dataset, second: xr.Dataset) -> xr.Dataset:
    """Find the velocity and the thickness of the ground between two scatterers, from their fitted hyperbolas.

    Where two diffractions have one slope, their rays ran alike down to the upper scatterer, so the differences of
    distance and time belong to the interval alone (Cross and Knoll, "Diffraction-based velocity estimates from optimum
    offset seismic data", eqs. 16 and 18). The picks are moved to zero offset and smoothed, and the result is the mean
    over several slopes that both reach. The scatterers must be small and under the line, and the layers level.

    Parameters
    ----------
    first, second : Dataset
        Results of `fit_hyperbola` on one section, in either order, for antennas on the ground.

    Returns
    -------
    Dataset
        ``interval_velocity`` in m/ns and ``interval_thickness`` in m, each with a ``_std``. Along ``slope``, in ns/m,
        are the points of contact at zero offset: ``upper_distance`` and ``lower_distance`` from each apex,
        ``upper_time`` and ``lower_time``, and the ``pair_velocity`` and ``pair_thickness`` that each pair gives.

    Raises
    ------
    InputError
        If no layer between the two could give them.

    Warns
    -----
    GPRWarning
        If the velocity is uncertain by more than a fifth, as it is for scatterers at nearly one depth.

    Examples
    --------
    >>> import xgpr
    >>> line = xgpr.synthetic.line(0.1, [(4.0, 1.0), (9.0, 2.5)], antenna_offset=0.5, direct_wave=False, noise=0.02)
    >>> upper, lower = (line.gpr.fit_hyperbola(x, t, time_zero=0) for x, t in [(4, 21), (9, 50)])
    >>> between = xgpr.interval_from_hyperbolas(upper, lower)
    >>> round(float(between.interval_velocity), 2), round(float(between.interval_thickness), 1)
    (0.1, 1.5)
    """
    fits = sorted(map(_checked, (first, second)), key=lambda fit: fit.focus_time.item())
    period = 1000 / fits[0].attrs["dominant_frequency"]
    # Each fit finds time zero by its own velocity, and the upper's is nearer to that of the direct wave.
    delay = fits[1].attrs["time_zero"] - fits[0].attrs["time_zero"]
    picks = [_Picks.of(fits[0]), _Picks.of(fits[1], delay if abs(delay) < period / 2 else 0.0)]
    pairs, layer = _pairs(*picks)

    variance = np.zeros(2)
    for index, (one, fit) in enumerate(zip(picks, fits, strict=True)):
        wider = 1 + _NUDGE * fit.focus_velocity_std.item() / one.velocity
        for moved in (
            replace(one, distance=wider * one.distance),
            replace(one, time=one.time + _NUDGE * TIMING * period),
        ):
            nudged = _pairs(picks[0], moved) if index else _pairs(moved, picks[1])
            variance += ((nudged[1] - layer) / _NUDGE) ** 2
    std = np.sqrt(variance)
    if std[0] > _VAGUE * layer[0]:
        warn(
            f"The interval velocity is uncertain by {std[0] / layer[0]:.0%}. Take scatterers farther apart in depth, "
            "or with longer limbs."
        )
    result = pairs.assign(with_std("interval_velocity", "Interval velocity", "m/ns", layer[0], std[0]))
    result = result.assign(with_std("interval_thickness", "Thickness of the interval", "m", layer[1], std[1]))
    apexes = {name: [fit[f"focus_{name}"].item() for fit in fits] for name in ("position", "time")}
    return record(result, fits[0], "interval_from_hyperbolas", **apexes)


def _checked(fit: xr.Dataset) -> xr.Dataset:
    if not (isinstance(fit, xr.Dataset) and {"pick_time_std", "focus_time"} <= set(fit) and fit.pick_time.ndim == 1):
        raise InputError("Give two results of fit_hyperbola. For tangents of your own, use interval_from_tangents.")
    if "antenna_height" in fit.coords and fit.antenna_height.any():
        raise InputError("These picks were made from the air. Use the interval_velocity of velocity_analysis instead.")
    return fit


def _pairs(upper: _Picks, lower: _Picks) -> tuple[xr.Dataset, Array]:
    """Return the points of equal slope, and the mean of their velocities and thicknesses."""
    above, layers = upper.curve([upper.depth], [upper.velocity]), ([lower.depth], [lower.velocity])
    for _ in range(_PASSES):
        below = lower.curve(*layers)
        slope = _SLOPES * min(above[2][-1], below[2][-1])
        top, foot = ((np.interp(slope, p, x), np.interp(slope, p, t)) for x, t, p in (above, below))
        with warnings.catch_warnings(action="ignore", category=GPRWarning):
            each = np.array(interval_from_tangents(top, foot, slope))
        possible = each[0] < LIGHT_SPEED
        if possible.mean() < 0.5:
            raise InputError(
                "No layer between these two scatterers gives their hyperbolas. They may lie at one depth, or one may "
                "be large, beside the line or a multiple of the other. Take another pair."
            )
        velocity, thickness = layer = np.average(each[:, possible], axis=1, weights=slope[possible] ** 2)
        layers = [upper.depth, thickness], [upper.velocity, velocity]
    columns = {"pair_velocity": (each[0], "Interval velocity", "m/ns"), "pair_thickness": (each[1], "Thickness", "m")}
    for name, (distance, time) in (("upper", top), ("lower", foot)):
        columns[f"{name}_distance"] = distance, f"Distance from the {name} apex", "m"
        columns[f"{name}_time"] = time, f"Two-way time on the {name} hyperbola", "ns"
    table = {name: ("slope", v, {"long_name": text, "units": units}) for name, (v, text, units) in columns.items()}
    return xr.Dataset(table, {"slope": ("slope", slope, {"long_name": "Slope", "units": "ns/m"})}), layer
