"""The work on each line alone, before anything is known of the site: processing it and finding its foci."""

import json
from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields, replace
from functools import partial
from typing import Any

import numpy as np
import xarray as xr
from dask.delayed import delayed
from numpy.typing import NDArray

from xgpr import blocks, tables
from xgpr.errors import ImpossibleAxesError, InputError, NoDiffractionsError
from xgpr.processing.gain import GainCurve
from xgpr.pulse import with_period
from xgpr.section import check_geometry
from xgpr.velocity.events.antenna import with_offset
from xgpr.workflow import arguments, resume
from xgpr.workflow.job import Job
from xgpr.workflow.lines import recorded_part
from xgpr.workflow.methods import foci
from xgpr.workflow.pool import Pool
from xgpr.workflow.prepare import Prepared, prepare, steps_done, subtracting
from xgpr.workflow.stages import Stages
from xgpr.workflow.survey.shelf import Kept, Shelf

Run = Callable[[Sequence[Any]], list[Any]]

_PILOTS = 5  # lines from which the gain is taken
_OWN_GRID = 32  # times and positions, at which another method's field is kept
_ARRAYS = ("section", "diffractions", "velocity", "clock")  # of `Prepared`; the rest are numbers
_NEEDED = ("time", "position", "dominant_frequency", "antenna_height")


@dataclass(frozen=True, eq=False)
class Line:
    """One line of a survey without its samples, which a task is given apart."""

    number: int
    request: Job
    """With an empty section."""
    labels: xr.Dataset
    """The line's coordinates and attributes."""

    def job(self, samples: NDArray[Any]) -> Job:
        """Make the job for the traces that were recorded."""
        whole = xr.DataArray(samples[0], self.labels.coords, ("time", "position"), "amplitude", self.labels.attrs)
        section, job = with_period(recorded_part(whole))[0], self.request
        height = arguments.height(job.antenna_height, whole, {"line": self.number}, section)
        speed = job.surface_velocity or (None if job.known is None else job.known.at_surface)
        return replace(job, section=section, antenna_height=height, surface_velocity=speed, stages=Stages())


@dataclass(frozen=True, eq=False)
class Detection:
    """What one line holds. The sections stay on the shelf."""

    kept: Kept
    table: xr.Dataset
    """Its foci and events in the air, with the attributes that `foci` gives."""
    state: dict[str, Any]
    """The numbers of `Prepared`, when the record ends, and the strengths of the direct wave and of the echoes."""

    @classmethod
    def of(cls, kept: Kept) -> "Detection":
        """Read what `detect_all` put on the shelf."""
        data = kept.load()
        attrs = {key: value for key, value in data.attrs.items() if key not in ("state", "history")}
        table = xr.Dataset({name: v.variable for name, v in data.items() if "time" not in v.dims}, attrs=attrs)
        return cls(kept, table, json.loads(data.attrs["state"]))

    def prepared(self) -> Prepared:
        """Load the sections."""
        data = self.kept.load()
        numbers = {one.name: self.state[one.name] for one in fields(Prepared) if one.name in self.state}
        return Prepared(data["section"], data["diffractions"], None, **numbers)


def lines_of(survey: xr.DataArray, request: Job, time_zero: Any) -> tuple[list[Line], list[Any]]:
    """Take a survey apart into its lines, and their samples as Delayed."""
    labels = survey.coords.to_dataset().compute().assign_attrs(survey.attrs)
    lines = []
    for number in range(survey.sizes["line"]):
        index = {"line": number}
        own = arguments.assumptions(request, index)
        own["time_zero"] = arguments.time_zero(time_zero, survey, index)
        lines.append(Line(number, replace(request, section=xr.DataArray(), **own), labels.isel(index)))
    samples: Any = survey.variable.chunk({"line": 1, "time": -1, "position": -1}).data
    return lines, list(samples.to_delayed().ravel())


def harmonised(
    lines: list[Line], samples: list[Any], run: Run, pool: Pool, *, digest: bool
) -> tuple[list[Line], list[str]]:
    """Give all lines one dominant frequency, antenna offset and gain, so that their echoes can be compared.

    Also returns a fingerprint of each line, if a `digest` is wanted.
    """
    pilots = set(np.linspace(0, len(lines) - 1, _PILOTS).round().astype(int))
    tasks = [
        _task(pool.wrapped(_glance), line, digest, line.number in pilots)(own)
        for line, own in zip(lines, samples, strict=True)
    ]
    frequencies, gains, digests = zip(*run(tasks), strict=True)
    if np.isnan(frequencies).all():
        raise NoDiffractionsError("Every trace of every line is constant or NaN. Check the files and the channel.")
    frequency = xr.Variable((), float(np.nanmedian(frequencies)), {"long_name": "Dominant frequency", "units": "MHz"})
    labels = lines[0].labels.assign_coords(dominant_frequency=frequency)
    blank = np.broadcast_to(np.float32(0), (labels.sizes["time"], labels.sizes["position"]))
    example = xr.DataArray(blank, labels.coords, ("time", "position"), attrs=labels.attrs)
    check_geometry(example, float(frequency))
    attrs, preprocess = with_offset(example).attrs, dict(lines[0].request.preprocess)
    if gains := tuple(gain for gain in gains if gain is not None):
        preprocess["gain"] = dict(zip(("power", "rate", "until"), np.median(gains, axis=0).tolist(), strict=True))
    return [
        Line(
            line.number,
            replace(line.request, preprocess=preprocess),
            line.labels.assign_coords(dominant_frequency=frequency).assign_attrs(attrs),
        )
        for line in lines
    ], list(digests)


def detect_all(
    lines: list[Line], samples: list[Any], shelf: Shelf, run: Run, pool: Pool, key: str = "foci"
) -> list[Detection | str]:
    """Find the foci of each line that the shelf lacks. A line that cannot be processed gives the reason instead."""
    kept: list[Any] = [shelf.get(f"{key}-{line.number}") for line in lines]
    missing = [line for line in lines if kept[line.number] is None]
    tasks = [
        _task(pool.wrapped(_detect), line, shelf, f"{key}-{line.number}")(samples[line.number]) for line in missing
    ]
    for line, outcome in zip(missing, run(tasks), strict=True):
        kept[line.number] = outcome
    return [one if isinstance(one, str) else Detection.of(one) for one in kept]


def _task(function: Callable[..., Any], *arguments: Any) -> Any:
    """Wrap a call so that Dask does not look into its arguments."""
    return delayed(partial(function, *arguments))


def _glance(line: Line, digest: bool, is_pilot: bool, samples: NDArray[Any]) -> tuple[float, Any, str]:
    if not np.ptp(samples[np.isfinite(samples)] if np.isfinite(samples).any() else 0):
        return np.nan, None, "blank"
    job, gain = line.job(samples), None
    if is_pilot and job.preprocess.get("gain", True) is True and not {"gain", "agc"} & {*steps_done(job.section)}:
        try:
            curve = GainCurve.of(prepare(job, separation=None, scan=False).section)
            gain = curve.power, curve.rate, curve.until
        except (NoDiffractionsError, InputError):
            pass  # it comes again when the line's turn does
    mark = resume.with_fallback(resume.fingerprint([job]), [job]) if digest else ""
    return float(job.section.dominant_frequency), gain, mark


@blocks.serial_algebra
def _detect(line: Line, shelf: Shelf, key: str, samples: NDArray[Any]) -> Kept | str:
    job = line.job(samples)
    options = {name: value for name, value in job.options.items() if name in foci.OPTIONS}
    try:
        prepared, found = foci.detected(replace(subtracting(job), options=options, known=None))
    except ImpossibleAxesError:
        raise
    except NoDiffractionsError as error:
        return str(error)
    state = {one.name: getattr(prepared, one.name) for one in fields(Prepared) if one.name not in _ARRAYS}
    direct = np.median(np.nan_to_num(blocks.sample_traces(job.section).values), axis=1)
    state |= {"end": float(prepared.section.time[-1]), "level": float(np.abs(direct - np.median(direct)).max())}
    state["echoes"] = float(np.nanmedian(np.abs(blocks.sample_traces(prepared.section).values)))
    state["looks_raised"] = job.antenna_height is None and foci.looks_air_launched(job, prepared, found)
    sections = xr.Dataset({"section": prepared.section, "diffractions": prepared.diffractions})
    data = sections.drop_vars(set(sections.coords) - set(_NEEDED))
    data = data.assign(tables.rows_of(found, "focus")).assign(tables.rows_of(found, "air"))
    if job.method != "foci" and job.known is None:
        data = data.assign(_own_field(job))
    attrs = found.attrs | {"state": json.dumps(state, default=lambda value: value.item())}
    return shelf.put(key, data.compute().assign_attrs(attrs))


def _own_field(job: Job) -> dict[str, xr.Variable]:
    """Run a method other than the default on one line, and keep a coarse copy of its interval velocity."""
    try:
        field = arguments.method_module(job.method).analyze(job).interval_velocity
    except NoDiffractionsError:
        return {}
    at = {dim: np.linspace(0, field.sizes[dim] - 1, _OWN_GRID).astype(int) for dim in ("time", "position")}
    field = field.isel(at)
    variables = {f"own_{dim}": xr.Variable(f"own_{dim}_index", field[dim].values) for dim in at}
    return variables | {"own_velocity": xr.Variable(("own_time_index", "own_position_index"), field.values)}
