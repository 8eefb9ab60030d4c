"""Separation of diffractions from reflections."""

from dataclasses import replace
from functools import partial
from typing import Any, Literal

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from xgpr import blocks
from xgpr.checks import check_choice, check_number, check_velocity
from xgpr.errors import InputError
from xgpr.kernels.analytic import silence_tail
from xgpr.provenance import record
from xgpr.pulse import with_period
from xgpr.section import TYPICAL_SPEED, as_traces, trace_spacing
from xgpr.separation import reflections
from xgpr.separation.grid import Grid, on_fewer_traces, resample

_TILE_SAMPLES = 2**18  # worked on at once; the prediction holds some thirty arrays of this size


def separate(
    section: xr.DataArray,
    *,
    method: Literal["plane_wave", "coherent", "destruction"] = "plane_wave",
    fresnel_zones: float = 4.0,
    max_dip: float = 30.0,
    velocity: float = TYPICAL_SPEED,
) -> xr.DataArray:
    """Remove the reflections from a section, and keep its diffractions.

    A reflection is an event that stays nearly straight over many Fresnel zones. It is predicted by a robust stack
    along its slope, matched to the data in amplitude and time, and subtracted. Whatever only crosses that path,
    such as a diffraction, keeps its apex, wavelet and traveltime.

    Parameters
    ----------
    section : DataArray
        Processed, with time counted from the pulse's departure. Gaps (NaN) count as zero, and stay gaps.
    method : {"plane_wave", "coherent", "destruction"}
        ``"plane_wave"`` follows the slopes of plane-wave destruction (Fomel, "Applications of plane-wave destruction
        filters"), and so gently curved beds. ``"coherent"`` stacks along the most coherent straight line (Schwarz,
        "Coherent wavefield subtraction for diffraction separation"). ``"destruction"`` returns the bare residual of
        the destruction filter, a lateral derivative that cancels each apex and gives the limbs opposite signs.
    fresnel_zones : float
        Width of the stack. Fewer zones remove shorter and rougher reflections, and take more from the apexes.
    max_dip : float
        In degrees. Steeper events count as limbs of diffractions.
    velocity : float
        A rough velocity in m/ns, which turns zones and dips into metres and ns/m.

    Returns
    -------
    DataArray
        The diffractions and the noise, in the section's unit. The reflections are ``section - result``.

    Examples
    --------
    >>> import xgpr
    >>> diffraction = xgpr.synthetic.line(0.1, [(5.0, 2.0)], direct_wave=False)
    >>> ringing = diffraction.sel(position=5.0, method="nearest", drop=True)
    >>> error = xgpr.separate(diffraction + ringing) - diffraction
    >>> bool((error**2).sum() < 0.1 * (diffraction**2).sum())
    True
    """
    section = as_traces(section)
    check_choice(method, "method", ("plane_wave", "coherent", "destruction"))
    zones = check_number(fresnel_zones, "fresnel_zones", "", most=100)
    max_dip = check_number(max_dip, "max_dip", "degrees", most=90)
    if np.ndim(velocity):
        raise InputError("velocity must be one number in m/ns. A rough one will do, such as the mean of your model.")
    velocity = float(check_velocity(velocity))
    dx, time = trace_spacing(section), section.time.values.astype(float)
    section, period = with_period(section)

    halo = reflections.halo(Grid.of(time, dx, period.longest, velocity), zones, method)
    options: dict[str, Any] = {"method": method, "fresnel_zones": zones, "max_dip": max_dip, "velocity": velocity}
    result = blocks.apply(_separate, section, period.value, halo=halo, located=True, time=time, dx=dx, **options)
    return record(result, section, "separate", **options)


def _separate(
    data: NDArray[np.float32],
    period: float,
    *,
    block: blocks.Block,
    time: NDArray[np.float64],
    dx: float,
    method: str,
    fresnel_zones: float,
    max_dip: float,
    velocity: float,
) -> NDArray[np.float32]:
    grid = Grid.of(time, dx, period, velocity)
    halo = reflections.halo(grid, fresnel_zones, method)
    core = range(data.shape[1])[block.core]
    width = max(_TILE_SAMPLES // grid.time.size, 5 * halo)
    result = np.empty((time.size, len(core)), np.float32)
    for tile in np.array_split(core, max(round(len(core) / width), 1)):
        first = max(tile[0] - halo, 0)
        kept = _diffractions(
            data[:, first : tile[-1] + halo + 1], block.start + first, grid, method, fresnel_zones, max_dip
        )
        result[:, tile - core.start] = kept[:, tile - first]
    return result


def _diffractions(
    data: NDArray[np.float32], first: int, grid: Grid, method: str, zones: float, max_dip: float
) -> NDArray[np.float32]:
    unit, scale = blocks.normalised(data)
    coarse = resample(unit, grid.time.size)
    if method == "destruction":
        kept = resample(reflections.destruction_residual(coarse, grid, zones, max_dip), len(data))
    else:
        thinned = replace(grid, dx=grid.dx * grid.stride)
        predict = partial(reflections.reflections, grid=thinned, zones=zones, max_dip=max_dip, method=method)
        kept = unit - resample(on_fewer_traces(predict, coarse, grid.stride, first), len(data))
    silence_tail(unit, kept)
    return np.where(np.isfinite(data), kept * scale, np.float32(np.nan))
