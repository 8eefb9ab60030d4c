"""The data model: names, units, and what makes an array a section."""

from typing import Literal, TypeVar

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike, NDArray

from xgpr.checks import check_number, check_units
from xgpr.errors import GatherError, ImpossibleAxesError, InputError, warn
from xgpr.kernels import LIGHT_SPEED as LIGHT_SPEED

Labelled = TypeVar("Labelled", xr.DataArray, xr.Dataset)

Dipoles = Literal["across", "along"]
"""How the antennas lie to the line."""

TYPICAL_SPEED = 0.1  # m/ns; turns periods into lengths while the ground's velocity is still unknown

CORE_DIMS = ("velocity", "time", "depth", "elevation", "position")
"""The dimensions that steps work along, in their standard order. All others come first, and broadcast."""

MAP_DIMS = ("y", "x")
"""The dimensions of a survey's volume and slices: northing and easting."""

_QUANTITIES = {
    "time": ("Two-way time", "ns"),
    "position": ("Position", "m"),
    "velocity": ("Velocity", "m/ns"),
    "depth": ("Depth", "m"),
    "elevation": ("Elevation", "m"),
    "x": ("Easting", "m"),
    "y": ("Northing", "m"),
    "dominant_frequency": ("Dominant frequency", "MHz"),
    "rms_velocity": ("RMS velocity", "m/ns"),
    "rms_velocity_std": ("Standard deviation of RMS velocity", "m/ns"),
    "interval_velocity": ("Interval velocity", "m/ns"),
    "interval_velocity_std": ("Standard deviation of interval velocity", "m/ns"),
    "velocity_model": ("Velocity", "m/ns"),
    "velocity_model_std": ("Standard deviation of velocity", "m/ns"),
    "focus_position": ("Position of focus", "m"),
    "focus_position_std": ("Standard deviation of position of focus", "m"),
    "focus_time": ("Vertical two-way time of focus", "ns"),
    "focus_depth": ("Depth of focus", "m"),
    "focus_depth_std": ("Standard deviation of depth of focus", "m"),
    "focus_velocity": ("RMS velocity at focus", "m/ns"),
    "focus_velocity_std": ("Standard deviation of RMS velocity at focus", "m/ns"),
    "focus_semblance": ("Semblance of focus", "1"),
    "focus_aperture": ("Half-width of the diffraction used", "m"),
    "focus_radius": ("Radius of target", "m"),
    "focus_fit_std": ("Standard deviation of RMS velocity at focus, without the errors that foci share", "m/ns"),
    "focus_weight": ("Weight of focus in the velocity field", "1"),
    "focus_noise_std": ("Standard deviation of RMS velocity at focus, from noise and clutter alone", "m/ns"),
    "focus_least_radius": ("Least radius that the diffraction's shape shows, beyond any that was fitted", "m"),
    "focus_slope": ("Steepest slope of the diffraction used", "ns/m"),
    "focus_evidence": ("Evidence that the focus is a diffraction", "1"),
    "focus_false_alarm": ("Events of as much evidence that chance would give on the line", "1"),
    "focus_antenna_height": ("Height of the antennas above the focus", "m"),
    "focus_easting": ("Easting of the focus's apex", "m"),
    "focus_northing": ("Northing of the focus's apex", "m"),
    "focus_target": ("Number of the focus's target", "1"),
    "focus_strike": ("Angle of the pipe from square to the line", "degrees"),
    "focus_distance": ("Distance of the point to the side of the line", "m"),
    "focus_corrected_time": ("Vertical two-way time of the focus's target", "ns"),
    "focus_corrected_velocity": ("RMS velocity at focus, corrected for strike", "m/ns"),
    "target_easting": ("Easting of target", "m"),
    "target_northing": ("Northing of target", "m"),
    "target_depth": ("Depth of the top of target", "m"),
    "target_depth_std": ("Standard deviation of depth of target", "m"),
    "target_azimuth": ("Direction of pipe, clockwise from north", "degrees"),
    "target_length": ("Length of pipe between its outermost foci", "m"),
    "target_foci": ("Number of foci of target", "1"),
    "path_easting": ("Easting along target", "m"),
    "path_northing": ("Northing along target", "m"),
    "path_depth": ("Depth along target", "m"),
    "antenna_height": ("Height of the antennas above the ground", "m"),
    "rejected_position": ("Position of rejected event", "m"),
    "rejected_time": ("Vertical two-way time of rejected event", "ns"),
    "rejected_velocity": ("Velocity of rejected event", "m/ns"),
    "rejected_aperture": ("Half-width of rejected event", "m"),
    "rejected_evidence": ("Evidence that the rejected event is a diffraction", "1"),
    "air_position": ("Position of event at the speed of air", "m"),
    "air_time": ("Vertical two-way time of event at the speed of air", "ns"),
    "air_velocity": ("Velocity of event at the speed of air", "m/ns"),
    "offset": ("Offset", "m"),
    "air_wave_velocity": ("Velocity of the air wave", "m/ns"),
    "air_wave_velocity_std": ("Standard deviation of velocity of the air wave", "m/ns"),
    "ground_wave_velocity": ("Velocity of the ground wave", "m/ns"),
    "ground_wave_velocity_std": ("Standard deviation of velocity of the ground wave", "m/ns"),
    "reflector_time": ("Two-way time of reflector", "ns"),
    "reflector_time_std": ("Standard deviation of two-way time of reflector", "ns"),
    "reflector_depth": ("Depth of reflector", "m"),
    "reflector_depth_std": ("Standard deviation of depth of reflector", "m"),
    "reflector_elevation": ("Elevation of reflector", "m"),
    "reflector_dip": ("Dip of reflector, downward along the line", "degrees"),
    "reflector_match": ("Correlation with the reflector's wavelet", "1"),
    "reflector_velocity": ("RMS velocity down to reflector", "m/ns"),
    "reflector_velocity_std": ("Standard deviation of RMS velocity down to reflector", "m/ns"),
    "reflector_fit_std": ("Standard deviation of RMS velocity, without the errors that reflectors share", "m/ns"),
    "reflector_interval_velocity": ("Velocity of the layer above reflector", "m/ns"),
    "reflector_interval_velocity_std": ("Standard deviation of velocity of the layer above reflector", "m/ns"),
    "reflector_curve": ("Fitted time of reflection", "ns"),
    "reflector_aperture": ("Greatest offset used", "m"),
    "pin_position": ("Position of pinned value", "m"),
    "pin_time": ("Pinned vertical two-way time", "ns"),
    "pin_depth": ("Pinned depth", "m"),
    "pin_velocity": ("Pinned velocity", "m/ns"),
    "pin_relative_std": ("Relative standard deviation of pinned value", "1"),
}
_EVENNESS = 0.05  # of a step: the farthest that a sample may lie from an even grid
_CLOSEST = 1e-4  # of the way that light goes in a sample interval: the least trace spacing
_LATEST_START = 2**16  # samples, which steps fill in from time 0
_COARSE = 16  # samples: fewer are a velocity field's, at any step
_WIDEST, _SHORTEST_LINE = 4.0, 0.02  # wavelengths in air: the greatest trace spacing, and the least length of a line
_MISRATED = 8  # times its antenna's rating, or a part of it, that a pulse's frequency may be
_CHECK_AXES = (
    "Check the axes with 'xgpr info', and give trace_spacing= in m or sample_interval= in ns to open_section "
    "(--trace-spacing, --sample-interval)."
)


def describe(name: str) -> dict[str, str]:
    """Return the ``long_name`` and ``units`` attributes of a quantity of the data model."""
    long_name, units = _QUANTITIES[name]
    return {"long_name": long_name, "units": units}


def axis(name: str, values: ArrayLike) -> xr.Variable:
    """Make a coordinate of the data model, with its units."""
    return xr.Variable(name, np.asarray(values, dtype=float), describe(name))


def extra_dims(obj: xr.DataArray) -> list[str]:
    """Return the dimensions that broadcast, such as ``line`` and ``channel``."""
    return [str(dim) for dim in obj.dims if dim not in CORE_DIMS]


def recorded_traces(data: xr.DataArray | xr.Dataset) -> xr.Variable | None:
    """Return the flags with which `open_lines` tells traces from padding, if there are any."""
    flags = data.coords.get("recorded")
    if flags is None or flags.dtype != bool or "position" not in flags.dims:
        return None
    return flags.variable.compute()


def present_span(present: NDArray[np.bool_]) -> slice:
    """Reach from the first True to the last. Where there is none, take all, which the analysis then refuses."""
    return slice(int(present.argmax()), present.size - int(present[::-1].argmax()))


def is_map(data: xr.DataArray | xr.Variable) -> bool:
    """Tell whether an array lies over a map, as a survey's volume does."""
    return set(MAP_DIMS) <= set(data.dims)


def as_section(data: xr.DataArray, *, vertical: str = "time", lateral: bool = True) -> xr.DataArray:
    """Check a section, and put it in the standard order of dimensions with ascending coordinates.

    Nothing is computed. `vertical` is the dimension that runs downward. A step that treats each trace alone passes
    ``lateral=False``, and so accepts a single trace and unknown or uneven spacing.
    """
    if not isinstance(data, xr.DataArray):
        raise InputError(
            f"Expected a DataArray with '{vertical}' and 'position' dimensions, not a {type(data).__name__}. "
            "Open a file with xgpr.open_section, or select one variable of a Dataset."
        )
    for dim in (vertical, "position"):
        if dim in data.coords and dim not in data.dims and data[dim].ndim == 0:
            data = data.expand_dims(dim)
        if dim == "position" and dim not in data.dims and "offset" in data.dims:
            raise GatherError(
                "The data is over 'offset', so it is a gather, not a profile. Call gather_analysis() on it. For a step "
                "on its traces, first rename({'offset': 'position'})."
            )
        if dim not in data.dims:
            raise InputError(
                f"The data has no '{dim}' dimension, only {tuple(data.dims)}. "
                f"Rename the right one, as in data.rename({{'old_name': '{dim}'}})."
            )
    if data.dtype.kind not in "iuf":
        raise InputError(f"A section holds real numbers, not {data.dtype}. Convert it with .real or .astype(float).")
    if data.size == 0:
        raise InputError(f"The section is empty: its sizes are {dict(data.sizes)}. Check the selection that made it.")
    order = (*extra_dims(data), *(dim for dim in CORE_DIMS if dim in data.dims))
    if data.dims != order or any(coordinate.ndim > 1 for coordinate in data.coords.variables.values()):
        data = data.transpose(*order)
    for dim in (vertical, "position") if lateral else (vertical,):
        if _step(data, dim) < 0:
            data = data.isel({dim: slice(None, None, -1)})
    if lateral and vertical == "time" and data.sizes["time"] > _COARSE:
        dx, dt = trace_spacing(data), time_step(data)
        if dx < _CLOSEST * LIGHT_SPEED * dt:
            raise ImpossibleAxesError(f"No radar has traces {dx:.4g} m and samples {dt:.4g} ns apart. {_CHECK_AXES}")
    return data


def as_traces(data: xr.DataArray, *, lateral: bool = True) -> xr.DataArray:
    """Like `as_section`, for a step that has no meaning on a cube of trial velocities."""
    section = as_section(data, lateral=lateral)
    if "velocity" in section.dims:
        raise InputError(
            "The data already has a 'velocity' dimension, but this step takes a section, not a cube. Give it the "
            "section that the cube was made from, or select one velocity."
        )
    return section


def check_geometry(section: xr.DataArray, frequency: float) -> None:
    """Refuse axes on which a pulse of this `frequency` in MHz cannot draw a diffraction, whatever the ground."""
    dx, dt = trace_spacing(section), time_step(section)
    wavelength = 1000 * LIGHT_SPEED / frequency
    axes = f"traces {dx:.4g} m apart and samples {dt:.4g} ns apart, which put the pulse at {frequency:.4g} MHz"
    if dx > _WIDEST * wavelength:
        raise ImpossibleAxesError(f"The line has {axes}. No diffraction spans such distant traces. {_CHECK_AXES}")
    if (length := dx * section.sizes["position"]) < _SHORTEST_LINE * wavelength:
        raise ImpossibleAxesError(
            f"The line has {axes}. Its {length:.3g} m are a small part of one wavelength. {_CHECK_AXES}"
        )
    check_offset(section)
    rated = section.attrs.get("antenna_frequency")
    if isinstance(rated, float | int) and rated > 0 and not 1 / _MISRATED < frequency / rated < _MISRATED:
        warn(f"The line has {axes}, but its antenna is rated {rated:.4g} MHz. {_CHECK_AXES}")


def check_offset(section: xr.DataArray) -> None:
    """Refuse antennas so far apart that nothing from one reaches the other within the record."""
    time = section.time.values
    if (offset := antenna_offset(section)) > LIGHT_SPEED * max(np.ptp(time), time.max()):
        raise ImpossibleAxesError(
            f"The antennas are {offset:.4g} m apart, farther than light goes within the record. Give antenna_offset= "
            "in m to open_section (--antenna-offset)."
        )


def time_step(section: xr.DataArray | xr.Dataset) -> float:
    """Return the sample interval in ns, or say why there is none."""
    return abs(_step(section, "time"))


def depth_step(section: xr.DataArray | xr.Dataset) -> float:
    """Return the depth interval in m, or say why there is none."""
    return abs(_step(section, "depth"))


def trace_spacing(section: xr.DataArray | xr.Dataset) -> float:
    """Return the distance between traces in m, or say why there is none."""
    return abs(_step(section, "position"))


def _step(section: xr.DataArray | xr.Dataset, dim: str) -> float:
    unit = describe(dim)["units"]
    if dim not in section.coords:
        if dim == "position":
            raise InputError(
                "The distance between traces is unknown: the line has no 'position' coordinate. Give trace_spacing= "
                "in m to open_section (--trace-spacing on the command line), or call regularize() on a line with GPS."
            )
        raise InputError(f"The '{dim}' dimension has no coordinate. Give it one in {unit} with assign_coords.")
    coordinate = section.coords.variables[dim]
    if coordinate.dtype.kind not in "iuf":
        raise InputError(f"The '{dim}' coordinate is {coordinate.dtype}. Replace it with plain numbers in {unit}.")
    check_units(coordinate, unit, f"The '{dim}' coordinate")
    values = np.asarray(coordinate.values, dtype=float)
    if values.size < 2:
        what = "trace" if dim == "position" else "sample"
        raise InputError(f"The section has only one {what}. This step needs a whole profile: select more '{dim}'.")
    step = (values[-1] - values[0]) / (values.size - 1)
    miss = np.abs(values - values[0] - step * np.arange(values.size)).max()
    if not miss < _EVENNESS * abs(step):
        cure = "section.gpr.regularize()" if dim == "position" else f"section.interp({dim}=...)"
        steps = np.diff(values)
        raise InputError(
            f"The '{dim}' coordinate is unevenly sampled: its steps run from {steps.min():.4g} to {steps.max():.4g} "
            f"{unit}. Resample it to even steps with {cure}."
        )
    if dim == "time" and abs(step) < 1e-5:
        raise InputError(f"The time step is {abs(step):.3g}, which looks like seconds. Multiply 'time' by 1e9 for ns.")
    if dim == "time" and (nearest := np.abs(values).min()) > _LATEST_START * abs(step):
        raise ImpossibleAxesError(
            f"The record lies {nearest:.4g} ns from time 0, past the limit of {_LATEST_START} samples. Count 'time' in "
            "ns from about when the pulse left."
        )
    return float(step)


def antenna_offset(section: xr.DataArray | xr.Dataset) -> float:
    """Return the distance between transmitter and receiver in m; zero where it is unknown."""
    return check_number(section.attrs.get("antenna_offset", 0.0), "The antenna_offset attribute", "m", zero=True)


def by_labels(other: xr.DataArray, section: xr.DataArray, name: str) -> xr.DataArray:
    """Select from `other` the lines, times and traces of `section`, which may have been cropped or reversed since."""
    for dim in [dim for dim in other.dims if dim in other.indexes and dim in section.indexes]:
        known, wanted = other.indexes[dim], section.indexes[dim]
        if known.equals(wanted):
            continue
        found = np.full(len(wanted), -1)
        if known.is_unique and dim in CORE_DIMS and len(known) > 1:
            order = np.argsort(known.values)
            slack = _EVENNESS * np.diff(known.values[order]).min()
            found = np.r_[order, -1][known[order].get_indexer(wanted, "nearest", tolerance=slack)]
        elif known.is_unique:
            found = known.get_indexer(wanted)
        if found.min() < 0:
            raise InputError(
                f"{name} and the section differ in '{dim}': it has nothing at {wanted[found.argmin()]}. Derive both "
                "from one section, or use interp_like."
            )
        other = other.isel({dim: found}).assign_coords({dim: section[dim].variable})
    return other


def aligned(other: xr.DataArray, section: xr.DataArray, name: str) -> xr.DataArray:
    """Return `other`, such as weights, after checking that it lies on the grid of the standard `section`."""
    other = by_labels(as_section(other), section, name)
    for dim in ("time", "position"):
        tolerance = _EVENNESS * abs(_step(section, dim))
        if other.sizes[dim] != section.sizes[dim] or np.abs(other[dim].values - section[dim].values).max() > tolerance:
            raise InputError(
                f"{name} and the section differ in '{dim}'. Derive both from one section, or use interp_like."
            )
    return other.assign_coords(time=section.time, position=section.position)
