"""Wavefront tomography: a smooth velocity model in depth, and the scatterers' places in it, from picks."""

from functools import partial
from typing import Any, Literal

import numpy as np
import xarray as xr
from scipy.integrate import cumulative_trapezoid
from scipy.interpolate import RegularGridInterpolator

from xgpr import blocks
from xgpr.checks import check_choice, check_number, check_units, check_velocity
from xgpr.errors import InputError, InversionError, NoDiffractionsError, warn
from xgpr.provenance import record
from xgpr.regrid import linear
from xgpr.section import LIGHT_SPEED, axis, describe
from xgpr.velocity.events.table import focus_table
from xgpr.velocity.tomography import table
from xgpr.velocity.tomography.solver import Settings
from xgpr.velocity.tomography.splines import Array
from xgpr.velocity.tomography.windows import POOR, Outcome, apexes, invert

_FEWEST_PICKS, _FEWEST_SCATTERERS = 8, 3
_MANY_LOST = 0.1  # of the picks
_DEPTHS, _COLUMNS_PER_DEPTH, _COLUMNS_PER_SCATTERER = 48, 16, 32
_LABELS = {
    "ray_coverage": {"long_name": "Length of rays per area", "units": "1/m"},
    "misfit": {"long_name": "Misfit in standard deviations", "units": "1"},
}


@blocks.serial_algebra
def tomography(
    picks: xr.Dataset,
    *,
    section: xr.DataArray | None = None,
    start: float | xr.DataArray | None = None,
    surface_velocity: float | None = None,
    time_zero_std: float = 0.0,
    focusing: bool = True,
    penalty: Literal["adaptive", "second_derivatives"] = "adaptive",
    smoothing: float = 1.0,
    knot_spacing: float | tuple[float, float] | None = None,
    iterations: int = 8,
) -> xr.Dataset:
    """Find a smooth velocity model, and the scatterers in it, from the wavefronts of diffractions.

    This is the method of Bauer, Schwarz and Gajewski, "Coherence-based GPR diffraction imaging and inversion".
    Kinematic rays down from the picks give the first locations. Dynamic rays up from those give modelled times, angles
    and radii, and damped Gauss-Newton steps move the locations and the model's B-splines until they match the picks.
    The knots go from coarse to fine, outliers lose their weight, and the smoothing is that under which the picks are
    likeliest. A long line is solved in overlapping windows, as tasks on Dask. This computes.

    Parameters
    ----------
    picks : Dataset
        From `wavefront_picks`, or any table along ``pick`` with ``pick_position`` (m), ``pick_one_way_time`` (ns),
        ``pick_angle`` (degrees), ``pick_radius`` (m) and the attribute ``surface_velocity`` that these two assume.
        ``pick_tag`` and the standard deviations are used if present. ``pick_time`` is another name for the one-way
        time, and is the one that counts if they differ.
    section : DataArray, optional
        The model then spans its positions and times, rather than just the picks'. Its samples are not read.
    start : float or DataArray, optional
        The starting velocity in m/ns, or a model on ``depth`` and perhaps ``position``. By default it is the constant
        that the picks suggest.
    surface_velocity : float, optional
        In m/ns, if it is known. It is then held to about 2 %.
    time_zero_std : float
        In ns. Above zero, a shift of time zero is one of the unknowns, with this uncertainty beforehand.
    focusing : bool
        Make the picks that share a tag meet in one point. Otherwise each has its own, and only radii tell velocity.
    penalty : {"adaptive", "second_derivatives"}
        What keeps the model smooth. ``"adaptive"`` lets the picks choose the weights and the order of the derivatives.
        ``"second_derivatives"`` is the published penalty on ``d²v/dx²`` and ``d²v/dz²``, with a fixed weight.
    smoothing : float
        A factor on the penalty's weight. The error bar is honest only at 1.
    knot_spacing : float or (float, float), optional
        Of the finest knots in m, along the line and in depth. By default an eighth and a twelfth of the model's depth.
    iterations : int
        The most steps on each of the three grids.

    Returns
    -------
    Dataset
        On (depth, position): ``velocity_model``, ``velocity_model_std`` and ``ray_coverage``. On vertical two-way
        (time, position): ``interval_velocity``, ``rms_velocity`` and ``rms_velocity_std``. Along ``focus``, the
        scatterers: ``focus_position``, ``focus_depth``, ``focus_velocity``, a ``_std`` for each, ``focus_time``,
        ``focus_semblance`` and ``focus_weight``. Along ``iteration``: ``misfit``, which is near 1 for a good fit. The
        picks come with them, now with ``pick_weight``, ``pick_residual`` and the ends of their own rays. The attribute
        ``time_shift`` is how late the picks' two-way times were found to be, in ns.

    Raises
    ------
    NoDiffractionsError
        If there are no picks.
    InversionError
        If there are too few, if most of their rays leave the model, or if the misfit does not fall.

    Examples
    --------
    >>> import xgpr
    >>> line = xgpr.synthetic.line(0.1, [(3.0, 1.5), (5.0, 2.5), (7.0, 2.0)], direct_wave=False, noise=0.02)
    >>> model = xgpr.tomography(xgpr.wavefront_picks(line))
    >>> model.focus_depth.values.round(1)
    array([1.5, 2.5, 2. ])
    """
    data = table.read_picks(picks, bool(focusing))
    frequency = picks.attrs.get("dominant_frequency")
    if not isinstance(iterations, int | np.integer) or iterations < 1:
        raise InputError(f"iterations must be a whole number, 1 or more, not {iterations!r}.")
    check_choice(penalty, "penalty", ("adaptive", "second_derivatives"))
    settings = Settings(
        start=None if start is None else partial(_sampled, _as_start(start)),
        period=0.0 if frequency is None else 1000 / check_number(frequency, "dominant_frequency", "MHz"),
        time_zero_std=check_number(time_zero_std, "time_zero_std", "ns", zero=True),
        surface_velocity=None if surface_velocity is None else table.one_velocity(surface_velocity),
        knot_spacing=_as_spacing(knot_spacing),
        smoothing=check_number(smoothing, "smoothing", ""),
        iterations=int(iterations),
        published=penalty == "second_derivatives",
    )
    if not data.point.size:
        raise NoDiffractionsError("There are no picks to invert. Check that the line shows diffractions.")
    if data.point.size < _FEWEST_PICKS or not np.ptp(data.position):
        raise InversionError(
            f"{data.point.size} picks at {np.unique(data.position).size} positions are too few for a velocity model, "
            f"which takes at least {_FEWEST_PICKS} along the line. Fit a single diffraction with fit_hyperbola()."
        )

    depth, position, end = _grid(data, section)
    outcome = invert(data, settings, depth, position)
    _warn_of_doubts(data, outcome)
    result = _fields(outcome, depth, position, end)
    result = result.assign(_scatterers(data, picks, outcome, result))
    result["misfit"] = ("iteration", outcome.misfit, _LABELS["misfit"])
    found = dict(zip(("weight", "residual", "scatterer_position", "scatterer_depth"), outcome.picks.T, strict=True))
    rows = picks[[name for name in picks.data_vars if picks[name].dims == ("pick",)]].reset_coords(drop=True)
    result = result.assign(rows).assign(table.columns(found | {"one_way_time": data.values[:, 0]}))
    result.attrs = {"time_shift": float(outcome.time_shift[0]), "time_shift_std": float(outcome.time_shift[1])}
    options: dict[str, Any] = {"surface_velocity": surface_velocity, "time_zero_std": time_zero_std}
    options |= {"focusing": bool(focusing), "penalty": penalty}
    options |= {"smoothing": smoothing, "knot_spacing": knot_spacing, "iterations": iterations, "start": start}
    return record(result, picks, "tomography", **options)


def _as_start(start: Any) -> xr.DataArray:
    if np.ndim(start) == 0:
        start = xr.DataArray([float(check_velocity(start, "start"))], {"depth": [0.0]})
    dims = set(getattr(start, "dims", ()))
    if dims not in ({"depth"}, {"depth", "position"}) or not dims <= set(start.coords):
        raise InputError("start must be a velocity in m/ns, or a DataArray with depth and perhaps position in m.")
    check_units(start, "m/ns", "start")
    check_velocity(start, "start")
    start = start if "position" in dims else start.drop_vars("position", errors="ignore").expand_dims(position=[0.0])
    return start.transpose("depth", "position").sortby(["depth", "position"]).compute()


def _sampled(model: xr.DataArray, depth: Array, position: Array) -> Array:
    rows = linear(model.values.astype(float), model.position.values, position, axis=1)
    return np.log(linear(rows, model.depth.values, depth))


def _as_spacing(spacing: Any) -> tuple[float, float] | None:
    if spacing is None:
        return None
    if np.shape(spacing) not in ((), (2,)):
        raise InputError(f"knot_spacing is one length in m, or two: along the line and in depth. Not {spacing!r}.")
    across, down = (check_number(value, "knot_spacing", "m") for value in np.broadcast_to(spacing, 2))
    return across, down


def _grid(picks: table.Picks, section: xr.DataArray | None) -> tuple[Array, Array, float | None]:
    """Return the model's depths and positions, and the end of the record if that is known."""
    places, depths = apexes(picks)
    bottom, reached, end = 1.15 * depths.max(), np.concatenate([picks.position, places]), None
    step = max(bottom / _COLUMNS_PER_DEPTH, np.ptp(reached) / _COLUMNS_PER_SCATTERER / max(places.size, 8))
    depth = np.linspace(0, bottom, _DEPTHS + 1)
    if section is not None:
        if not {"time", "position"} <= set(getattr(section, "coords", ())) or not np.ptp(section.position.values):
            raise InputError("section must be the line that was picked, with its time and position coordinates.")
        reached, end = section.position.values, float(section.time.max())
        deepest = min(max(0.6 * picks.velocity() * end, bottom), 6 * bottom)
        depth = depth[1] * np.arange(int(deepest / depth[1]) + 2)
    return depth, np.linspace(reached.min(), reached.max(), int(np.ptp(reached) / step) + 2), end


def _warn_of_doubts(picks: table.Picks, outcome: Outcome) -> None:
    if (scatterers := picks.point.max() + 1) < _FEWEST_SCATTERERS:
        warn(
            f"The picks come from only {scatterers} diffraction(s), too few to tell how velocity changes. Read the "
            "model as an average above them, and see velocity_model_std."
        )
    weight, residual = outcome.picks.T[:2]
    if (lost := np.sum(np.isnan(residual) & ~np.isnan(weight))) > _MANY_LOST * weight.size:
        warn(
            f"The rays of {lost} of {weight.size} picks leave the model or turn back before the surface, so those "
            "picks were not used. Narrow the aperture, or raise smoothing."
        )
    if (outcome.fields[0][outcome.fields[3] > 0] > np.log(0.99 * LIGHT_SPEED)).any():
        warn(
            "The model reaches the speed of light, so some tags probably join two diffractions, or follow echoes "
            "through the air. Plot the picks over the section, and drop those tags."
        )
    if outcome.misfit[-1] > POOR:
        warn(
            f"The misfit stopped falling at {outcome.misfit[-1]:.1f} standard deviations, so the error bar was widened "
            "to match. The ground may be too rough for a smooth model, or some picks are no diffractions."
        )


def _fields(outcome: Outcome, depth: Array, position: Array, end: float | None) -> xr.Dataset:
    model, variance, rms_variance, coverage = outcome.fields
    velocity = np.exp(model)
    times = 2 * cumulative_trapezoid(1 / velocity, depth, axis=0, initial=0)
    time = np.linspace(0, max(times[-1].min(), end or 0), 2 * depth.size)

    def in_time(field: Array) -> Array:
        return np.column_stack([np.interp(time, *pair) for pair in zip(times.T, field.T, strict=True)])

    interval = in_time(velocity)
    squares = cumulative_trapezoid(interval**2, time, axis=0) / time[1:, None]
    rms = np.concatenate([interval[:1], np.sqrt(squares)])
    fields = {
        "velocity_model": ("depth", velocity),
        "velocity_model_std": ("depth", velocity * np.sqrt(variance)),
        "ray_coverage": ("depth", np.maximum(coverage, 0)),
        "interval_velocity": ("time", interval),
        "rms_velocity": ("time", rms),
        "rms_velocity_std": ("time", rms * np.sqrt(in_time(rms_variance))),
    }
    return xr.Dataset(
        {name: ((dim, "position"), v.astype(np.float32), _label(name)) for name, (dim, v) in fields.items()},
        {name: axis(name, values) for name, values in (("depth", depth), ("time", time), ("position", position))},
    )


def _scatterers(data: table.Picks, picks: xr.Dataset, outcome: Outcome, fields: xr.Dataset) -> xr.Dataset:
    count = np.bincount(data.point)
    weight = np.bincount(data.point, np.nan_to_num(outcome.picks[:, 0])) / count
    coherence = picks.pick_coherence.values if "pick_coherence" in picks else np.full(data.point.size, np.nan)
    order = np.argsort(outcome.points[:, 0])
    order = order[weight[order] > 0]
    position, depth, position_std, depth_std = outcome.points[order].T

    def under(field: Array, axis: Array, values: Array) -> Array:
        grid = axis, fields.position.values
        where = [np.clip(wanted, *known[[0, -1]]) for wanted, known in zip((values, position), grid, strict=True)]
        return RegularGridInterpolator(grid, field.astype(float))(np.column_stack(where))

    depths, times = fields.depth.values, fields.time.values
    time = under(2 * cumulative_trapezoid(1 / fields.velocity_model.values, depths, axis=0, initial=0), depths, depth)
    return focus_table(
        position,
        time,
        under(fields.rms_velocity.values, times, time),
        velocity_std=under(fields.rms_velocity_std.values, times, time),
        depth=depth,
        semblance=(np.bincount(data.point, coherence) / count)[order],
        position_std=position_std,
        depth_std=depth_std,
        weight=weight[order],
    )


def _label(name: str) -> dict[str, str]:
    return _LABELS.get(name) or describe(name)
