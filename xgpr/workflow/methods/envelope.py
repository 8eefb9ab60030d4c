"""The flow of Zhou et al.: envelope spectrum, one pick for each hyperbola, a smooth model, reverse-time migration."""

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike
from scipy.integrate import cumulative_trapezoid

import xgpr
from xgpr import blocks
from xgpr.checks import check_choice
from xgpr.errors import NoDiffractionsError
from xgpr.kernels.curves import farthest_reach
from xgpr.regrid import across
from xgpr.section import axis, trace_spacing
from xgpr.velocity.envelope.peaks import usual_height
from xgpr.velocity.envelope.smooth_model import Floats, Widths, checked_widths, default_widths, gaussian_sums
from xgpr.workflow.assemble import assemble
from xgpr.workflow.job import Job
from xgpr.workflow.prepare import Prepared, prepare
from xgpr.workflow.witnesses import witnesses

_SPECTRUM_OPTIONS = ("signal", "max_distance", "window", "threshold", "equalize")
OPTIONS = (*_SPECTRUM_OPTIONS, "min_height", "model", "smoothing")

_WIDENING = 2.5  # of the Gaussian: a line in time needs more picks than a mean, and Dix's relation roughens it
_LEVELLING = 0.05  # squared widths; the trend flattens where the picks' times spread less than this
_OUTLIER = 0.1  # relative distance from the neighbours' velocity at which a pick's weight has halved
_CONVINCING = 2.0  # times the lowest height that is listed; clutter makes lower peaks now and then
_SLOWEST = 0.025  # m/ns, well under water's
_RINGING = -1 / 3  # power of time: a delayed copy's velocity falls as -1/2, and that of the ground far less


def analyze(job: Job) -> xr.Dataset:
    """Run the method on one line."""
    kind, smoothing = job.options.get("model", "dix"), job.options.get("smoothing")
    check_choice(kind, "model", ("dix", "picks"))
    widths = None if smoothing is None else checked_widths(smoothing)
    prepared = prepare(job)
    foci = job.stages.table("velocity_spectrum", lambda: _primaries(_foci(job, prepared), prepared.period))
    least = job.options.get("min_height")
    if not (foci.focus_semblance > (_CONVINCING * usual_height(job.options) if least is None else least)).any():
        raise NoDiffractionsError(
            "No hyperbola stands above the noise in the envelope's spectrum. If you see short ones, narrow the "
            "aperture; otherwise try method='foci', which finds fainter ones, or give a known velocity to migrate."
        )
    if np.any(job.target_radius):
        foci = _tops(foci, job.target_radius)
    section = prepared.section
    coarse = (_interval_velocity if kind == "dix" else _as_picked)(foci, section, widths)
    interval = job.stages.chunked(across(coarse.reset_coords(drop=True), section))
    speeds = float(coarse.min()), float(coarse.mean("time").max())
    depth = np.arange(0, speeds[1] * float(section.time[-1]) / 2, speeds[0] * prepared.period / 24)
    model = xgpr.to_depth(coarse, coarse, depth=depth[::4])
    model = model.fillna(coarse.isel(time=-1, drop=True))  # below the end of the record
    image = xgpr.migrate(section, model, method="reverse_time", depth=depth, position=section.position)
    errors = job.stages.table("errors", lambda: _errors(foci, coarse, prepared))
    fields = {name: errors[name] for name in ("rms_velocity_std", "interval_velocity_std")}
    fields |= {"rms_velocity": xgpr.rms_velocity(interval), "interval_velocity": interval, "image": image}
    foci = foci.assign(errors.drop_dims(["time", "position"]))
    return assemble(job, prepared, witnesses(job, prepared), foci=foci, **fields)


def _foci(job: Job, prepared: Prepared) -> xr.Dataset:
    data, trials = prepared.diffractions, np.asarray(prepared.velocity)
    reach = farthest_reach(float(data.time[-1]), trials[-1], job.aperture)
    width = blocks.chunk_width(4 * trials.size * data.sizes["time"], int(2 * reach / trace_spacing(data)) + 2)
    if data.sizes["position"] > 2 * width:
        data = data.chunk(position=width)
    options = {name: job.options[name] for name in _SPECTRUM_OPTIONS if name in job.options}
    spectrum = xgpr.velocity_spectrum(data, trials, aperture=job.aperture, **options)
    return xgpr.peaks(spectrum, min_height=job.options.get("min_height"))


def _primaries(foci: xr.Dataset, period: float) -> xr.Dataset:
    """Drop the ringing and the multiples under a higher peak."""
    x, t, v, height = (foci[f"focus_{name}"].values for name in ("position", "time", "velocity", "semblance"))
    keep = np.ones(x.size, bool)
    for upper in range(x.size):
        near = slice(*np.searchsorted(x, x[upper] + v[upper] * period * np.array([-0.25, 0.25])))
        slower = v[near] < v[upper] * (t[near] / t[upper]) ** _RINGING
        keep[near] &= ~(slower & (t[near] > t[upper]) & (height[near] < height[upper]))
    return foci.isel(focus=keep)


def _tops(foci: xr.Dataset, radius: ArrayLike) -> xr.Dataset:
    """Correct the picks for the size of their targets. One that no such target explains is left out."""
    tops = xgpr.correct_foci(foci, radius=np.asarray(radius))
    tops = tops.isel(focus=tops.focus_velocity.values > _SLOWEST)
    if not tops.sizes["focus"]:
        raise NoDiffractionsError("No target of this size explains any hyperbola. Give a smaller target_radius.")
    return tops


def _errors(foci: xr.Dataset, interval: xr.DataArray, prepared: Prepared) -> xr.Dataset:
    """Return the standard deviations of the smoothed field and of the picks.

    A Gaussian mean has none of its own. Given the picks, the true field is spread about the one that `velocity_field`
    fits, so the expected squared error of any other is that variance plus the square of their difference.
    """
    fitted = xgpr.velocity_field(foci.assign_attrs(time_zero_std=prepared.time_zero_std), prepared.section)
    errors = fitted[["focus_fit_std", "focus_velocity_std"]]
    errors["focus_depth_std"] = fitted.focus_depth_std.copy(
        data=np.hypot(fitted.focus_depth_std.values, fitted.focus_depth.values - foci.focus_depth.values)
    )
    grid = {dim: fitted[dim].values.clip(*interval[dim].values[[0, -1]]) for dim in ("time", "position")}
    for name, own in (("rms_velocity", xgpr.rms_velocity(interval)), ("interval_velocity", interval)):
        std = fitted[f"{name}_std"]
        errors[std.name] = std.copy(data=np.hypot(std.values, own.interp(grid).values - fitted[name].values))
    return errors


def _few_traces(section: xr.DataArray, width: float) -> Floats:
    """Return positions close enough for a field that is smoothed over `width`, and no closer than the traces."""
    first, last = section.position.values[[0, -1]]
    return np.linspace(first, last, min(int(8 * (last - first) / width) + 2, section.sizes["position"]))


def _as_picked(foci: xr.Dataset, section: xr.DataArray, widths: Widths | None) -> xr.DataArray:
    """Return the paper's model, in which each pick is the velocity at its target, over time on a few traces."""
    widths = widths or default_widths(foci.focus_position.values, foci.focus_depth.values)
    time, position = section.time.values, _few_traces(section, widths[1])
    depth = np.linspace(0, float(foci.focus_velocity.max()) * time[-1] / 2, time.size)
    model = xgpr.model_from_picks(foci, depth=depth, position=position, smoothing=widths).values
    delays = cumulative_trapezoid(2 / model, depth, axis=0, initial=0)
    speeds = np.column_stack([np.interp(time, *column) for column in zip(delays.T, model.T, strict=True)])
    coords = {"time": axis("time", time), "position": axis("position", position)}
    return xr.DataArray(speeds.astype(np.float32), coords, name="interval_velocity", attrs={"units": "m/ns"})


def _interval_velocity(foci: xr.Dataset, section: xr.DataArray, widths: Widths | None) -> xr.DataArray:
    """Smooth the picks into an RMS field on a few traces, and invert that."""
    x, t, v = (foci[f"focus_{name}"].values for name in ("position", "time", "velocity"))
    height, width = widths or _WIDENING * np.array(default_widths(x, foci.focus_depth.values))
    duration = 2 * height / np.median(v)
    time, position = section.time.values, _few_traces(section, width)

    trust = foci.focus_semblance.values / np.hypot(foci.focus_velocity_std.values / v, 0.02) ** 2
    weight, column = trust, np.rint((x - position[0]) / (position[1] - position[0])).astype(int)
    field = np.full((time.size, position.size), np.log(np.median(v)))
    for _ in range(3):
        weight = trust / (1 + ((np.log(v) - field[np.searchsorted(time[:-1], t), column]) / _OUTLIER) ** 4)
        field = _local_lines(np.log(v), weight, x / width, t / duration, position / width, time / duration)

    rms = xr.DataArray(np.exp(field), {"time": axis("time", time), "position": axis("position", position)})
    rms = rms.where(rms.time <= max(t.max() + duration / 2, time[2]))  # Dix's inversion carries on from there
    return xgpr.dix(rms, bounds=(max(0.5 * v.min(), 0.01), min(1.5 * v.max(), 0.2997)))


def _local_lines(values: Floats, weight: Floats, x: Floats, t: Floats, position: Floats, time: Floats) -> Floats:
    """Fit a line in time at each point, with Gaussian weights. A plain mean would flatten a gradient at its ends."""
    sums = gaussian_sums(weight * np.array([t**0, t, t**2, values, t * values]), x, t, position, time)
    centre, square, mean, product = sums[1:] / sums[0]
    slope = (product - centre * mean) / (square - centre**2 + _LEVELLING)
    return mean + slope * np.clip(time[:, None] - centre, -2, 2)
