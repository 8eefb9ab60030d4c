"""Many lines as one object."""

import glob
import math
import os
import re
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from xgpr import blocks
from xgpr.errors import FormatError, InputError, warn
from xgpr.io import formats, trace_numbers
from xgpr.io.placing import Placing, Slot
from xgpr.kernels.stretch import stretched
from xgpr.processing.regularize import resample, with_coordinates_loaded
from xgpr.provenance import history, record
from xgpr.pulse import with_period
from xgpr.section import as_section, axis, extra_dims, time_step, trace_spacing

Source = str | os.PathLike[str] | xr.DataArray
Sources = Source | Iterable[Source] | Mapping[Any, Source]

_SAME_PLACE = 0.01  # of a step
_MOST_LISTED = 8  # names in a warning
_MOST_GROWTH = 100  # samples on a common axis, for each sample of the longest line


def open_lines(
    lines: Sources,
    *,
    line_spacing: float | tuple[float, float] | None = None,
    zigzag: bool = False,
    zigzag_shift: float | None = None,
    cross_lines: Sources | None = None,
    origin: tuple[float, float] | None = None,
    azimuth: float | None = None,
    ends: Any = None,
    crs: Any = None,
    skip_bad: bool = True,
    **options: Any,
) -> xr.DataArray:
    """Open several lines as one section with a ``line`` dimension, over which every step broadcasts.

    Shorter lines and records are padded with NaN. Lines that are sampled differently are interpolated to the finest
    step, with a warning. For `survey_analysis` they need a place: on a grid, between surveyed ends, or by their own
    coordinates.

    Parameters
    ----------
    lines : pattern, list or dict
        A pattern such as ``"survey/*.DZT"``, whose matches are taken with their numbers in order; a list of paths
        or of sections that are open already; or a dict of either, whose keys name the lines. A GPZ gives all its lines.
    line_spacing : float or pair of float, optional
        Places the lines on a grid, this many m apart. They run east from the origin, each to the left of the one
        before, or to the right if it is negative. A second value is for the `cross_lines`.
    zigzag : bool
        Every second line was walked backward. On a grid those are turned round. The shift between the two directions
        is estimated and removed, which reads the lines.
    zigzag_shift : float, optional
        In m, in place of that estimate: how much farther along the forward direction the backward lines belong.
    cross_lines : pattern, list or dict, optional
        Further lines of the grid, at right angles to the others, from the same corner.
    origin : (float, float), optional
        The easting and northing in m of the grid's corner; (0, 0) by default.
    azimuth : float, optional
        The direction of the grid's first line, in degrees clockwise from north; 90 by default.
    ends : path, DataFrame or dict, optional
        Places each line straight between two points. The columns are ``line``, ``start_easting``, ``start_northing``,
        ``end_easting`` and ``end_northing``, or the like for longitude and latitude. A dict may instead give those
        four numbers for each name.
    crs : str, optional
        The projection in metres that easting and northing are in, such as ``"EPSG:25832"``. Longitude and latitude
        are projected into it, or else into their UTM zone.
    skip_bad : bool
        Leave out a file that cannot be opened, with a warning that names it. It keeps its place in a grid.
    **options
        For `open_section`, such as `channel`, `chunks` or `antenna_offset`.

    Returns
    -------
    DataArray
        Lazy, over (line, time, position), with the files' names as ``line``. The coordinate ``recorded`` is False
        for the traces that only pad a line. Attributes that differ between the lines become coordinates. Placed
        lines have ``easting`` and ``northing``, and the attribute ``crs`` if that is known.

    Examples
    --------
    >>> import xgpr
    >>> section = xgpr.synthetic.line()
    >>> survey = xgpr.open_lines({"west": section[:, :60], "east": section[:, :50]})
    >>> survey.recorded.sum("position").values
    array([60, 50])
    """
    placing = Placing(line_spacing, zigzag, zigzag_shift, ends, origin, azimuth, crs)
    placing = placing.checked(crossed=cross_lines is not None)
    slots = placing.placed(_slots(lines, cross_lines, options, skip_bad))
    names = [slot.name for slot in slots if slot.section is not None]
    sections = [slot.section for slot in slots if slot.section is not None]
    _refuse_unlike(names, sections)
    time = _common_axis(names, sections, "time")
    position = _common_axis(names, sections, "position") if "position" in sections[0].coords else None
    traces = max(section.sizes["position"] for section in sections) if position is None else position.size
    if any((s.sizes["time"], s.sizes["position"]) != (time.size, traces) for s in sections):
        sections = [with_period(section)[0] for section in sections]  # padding would distort the measurement
    width = max(max(section.chunksizes["position"]) for section in sections)
    placed = [_on_positions(_on_times(section, time), position, traces).chunk(position=width) for section in sections]

    coords: dict[Any, Any] = {"line": names} | {dim: placed[0][dim].variable for dim in placed[0].xindexes}
    for name in dict.fromkeys(name for section in placed for name in section.coords if name not in coords):
        found = [section[name].variable for section in placed if name in section.coords]
        if len(found) < len(placed) and not found[0].dims:
            continue  # such as a dominant frequency that only some lines have measured
        blank, rest = xr.full_like(found[0], _blank(found[0])), iter(found)
        coords[name] = xr.Variable.concat([next(rest) if name in s.coords else blank for s in placed], "line")
    attrs = {}
    for key in dict.fromkeys(key for section in sections for key in section.attrs):
        values: list[Any] = [section.attrs.get(key) for section in sections]
        if key == "antenna_offset" or all(np.array_equal(value, values[0]) for value in values):
            attrs[key] = values[0]
        elif (
            key not in ("history", trace_numbers.ATTRIBUTE)
            and key not in coords
            and all(np.ndim(value) == 0 for value in values)
        ):
            gap = "" if any(isinstance(value, str) for value in values) else np.nan
            coords[key] = ("line", [gap if value is None else value for value in values])
    if skipped := [str(slot.name) for slot in slots if slot.section is None]:
        attrs["skipped_lines"] = "\n".join(skipped)
    data = xr.Variable.concat([section.variable for section in placed], "line")
    joined = xr.DataArray(xr.Variable(data.dims, data.data), coords).rename(sections[0].name)

    histories = [history(section) for section in sections]
    # The steps that every line went through stay in view, so that an analysis does not run them again.
    shared = xr.DataArray(0, attrs={key: value for key, value in attrs.items() if key != "history"})
    for step in histories[0]:
        if all(step.get("step") in {other.get("step") for other in steps} for steps in histories):
            same = {k: v for k, v in step.items() if all(step in steps for steps in histories) and k != "step"}
            shared = record(shared, shared, str(step.get("step")), **same)
    differing = {} if all(steps == histories[0] for steps in histories) else {"histories": histories}
    used = {name: value for name, value in vars(placing).items() if value is not None and value is not False}
    used |= {} if ends is None else {"ends": Path(ends).name if isinstance(ends, str | os.PathLike) else "a table"}
    return record(joined, shared, "open_lines", lines=names, **used, **differing)


def _slots(lines: Sources, cross_lines: Sources | None, options: dict[str, Any], skip_bad: bool) -> list[Slot]:
    """Open the lines in order. A bad file is left out only beside good ones, since the fault may be an option's."""
    names, sources = _named(lines)
    along = len(names)
    if cross_lines is not None:
        others, more = _named(cross_lines)
        is_clash = bool(set(map(str, names)) & set(map(str, others)))
        names = [*map(str, names), *(f"cross {name}" if is_clash else str(name) for name in others)]
        sources = [*sources, *more]
    slots: list[Slot] = []
    failures, kinds = {}, set()
    for number, (whole, source) in enumerate(zip(names, sources, strict=True)):
        name = whole
        try:
            for name, reading in _parts(whole, source, options, alone=len(names) == 1).items():
                slots.append(_opened(name, source, reading)._replace(is_across=number >= along))
        except (FormatError, InputError) as error:
            if isinstance(source, xr.DataArray) or not skip_bad:
                raise
            failures[len(slots)] = Path(source), error
            slots.append(Slot(name, None, number >= along))
        else:
            kinds |= set() if isinstance(source, xr.DataArray) else {Path(source).suffix.lower()}
    if len(failures) == len(slots):
        raise failures[0][1]
    for path, failure in failures.values():
        warn(f"{path} is left out. {failure}")
    # A file of another kind, such as notes, was never a line.
    return [slot for at, slot in enumerate(slots) if at not in failures or failures[at][0].suffix.lower() in kinds]


def _named(lines: Any) -> tuple[list[Any], list[Source]]:
    if isinstance(lines, Mapping):
        names, sources = list(lines), list(lines.values())
    else:
        sources = _matches(lines) if isinstance(lines, str | os.PathLike) else lines
        if isinstance(sources, xr.DataArray) or not isinstance(sources, Iterable):
            raise InputError(f"open_lines takes a pattern, a list or a dict, not a {type(lines).__name__}.")
        sources = list(sources)
        names = list(range(len(sources)))
        if all(isinstance(source, str | os.PathLike) for source in sources):
            names = _file_names([Path(source) for source in sources])
    if not sources:
        raise InputError("The list of lines is empty. Give at least one path or section.")
    return names, sources


def _matches(pattern: str | os.PathLike[str]) -> list[Path]:
    path = Path(os.path.expanduser(pattern))  # noqa: PTH111 - Path.expanduser fails on "~line.dzt"
    if path.is_dir() and path.suffix.lower() != ".zarr":
        raise FormatError(f"{pattern} is a folder. Say which of its files are lines, as in '{path / '*.DZT'}'.")
    if path.exists():
        return [path]
    # Instruments write either case, and people rename.
    suffix = path.suffix if path.suffix[1:].isalnum() else ""
    any_case = str(path).removesuffix(suffix) + "".join(f"[{c.lower()}{c.upper()}]" for c in suffix)
    found = [Path(name) for name in glob.glob(any_case, recursive=True)]  # noqa: PTH207
    if not found:
        raise FormatError(f"No file matches {pattern}. Check the folder and the pattern.")
    return sorted(formats.without_companions(found), key=in_natural_order)


def in_natural_order(path: Path) -> list[Any]:
    """Return a key that sorts names as people do, 2 before 10."""
    return [int(part) if part.isdecimal() else part for part in re.split(r"(\d+)", str(path).lower())]


def _file_names(paths: Sequence[Path]) -> list[Any]:
    """Name lines after their files, with as much of the path as tells them apart."""
    for names in ([p.stem for p in paths], [p.name for p in paths], [f"{p.parent.name}/{p.stem}" for p in paths]):
        if len(set(names)) == len(names):
            return names
    name, uses = Counter(map(str, paths)).most_common(1)[0]
    if uses > 1:
        raise InputError(f"{name} is listed {uses} times. List it once, or name the lines with a dict.")
    return [str(path) for path in paths]


def _parts(name: Any, source: Source, options: dict[str, Any], *, alone: bool) -> dict[Any, dict[str, Any]]:
    """Name each line of a source, beside the options that open it. Only an archive has several."""
    if isinstance(source, str | os.PathLike) and str(source).lower().endswith(".gpz") and "channel" not in options:
        path = Path(os.path.expanduser(source))  # noqa: PTH111
        if (reader := formats.identify(path)) == "gpz" and len(lines := formats.channels(path, reader)) > 1:
            return {line if alone else f"{name}/{line}": options | {"channel": at} for at, line in enumerate(lines)}
    return {name: options}


def _opened(name: Any, source: Source, options: dict[str, Any]) -> Slot:
    if not isinstance(source, xr.DataArray):
        from xgpr.io.opening import open_section

        source = open_section(source, **options)
    elif options:
        raise InputError(f"Line {name!r} is open already, so {min(options)}= cannot apply. Give it to open_section.")
    try:
        section = as_section(source, lateral="position" in source.coords)
    except InputError as error:
        raise InputError(f"Line {name!r}: {error}") from None
    if "line" in section.dims:
        raise InputError(f"Line {name!r} has a 'line' dimension already. List its lines one by one.")
    if section.chunks is None:
        width = blocks.chunk_width(4 * section.sizes["time"], budget=blocks.BLOCK_BYTES / 4)
        section = section.chunk(position=width)
    counts_down = "position" in source.coords and bool(source.position.values[0] > source.position.values[-1])
    section = with_coordinates_loaded(section.drop_vars("line", errors="ignore")).astype(np.float32)
    return Slot(name, section, counts_down=counts_down)


def _refuse_unlike(names: Sequence[Any], sections: Sequence[xr.DataArray]) -> None:
    first = sections[0]
    for name, section in zip(names, sections, strict=True):
        pair = f"Lines {names[0]!r} and {name!r}"
        if ("position" in section.coords) != ("position" in first.coords):
            raise InputError(f"{pair}: only one has a known spacing. Regularize the other, or give trace_spacing=.")
        sizes = [{dim: s.sizes[dim] for dim in extra_dims(s)} for s in (first, section)]
        if sizes[0] != sizes[1]:
            raise InputError(f"{pair} differ in their dimensions, {sizes[0]} and {sizes[1]}. Choose a channel=.")
        offsets = [s.attrs.get("antenna_offset", "unknown") for s in (first, section)]
        if offsets[0] != offsets[1] and ("unknown" in offsets or not math.isclose(*offsets, rel_tol=1e-4)):
            raise InputError(
                f"{pair} differ in antenna offset, {offsets[0]} and {offsets[1]} m, and an analysis takes one value. "
                "Open them apart, or give antenna_offset= if a header is wrong."
            )


def _common_axis(names: Sequence[Any], sections: Sequence[xr.DataArray], dim: str) -> NDArray[np.float64]:
    """Return an axis that covers every line and holds the samples of the most finely sampled one."""
    steps = [(time_step if dim == "time" else trace_spacing)(section) for section in sections]
    axes = [section[dim].values.astype(float) for section in sections]
    finest = max(range(len(axes)), key=lambda n: (steps[n] < min(steps) * (1 + 1e-6), axes[n].size))
    step, origin = steps[finest], axes[finest][0]
    first = np.ceil((min(values[0] for values in axes) - origin) / step - _SAME_PLACE)
    last = np.floor((max(values[-1] for values in axes) - origin) / step + _SAME_PLACE)
    if last - first > _MOST_GROWTH * max(values.size for values in axes):
        raise InputError(
            f"The lines differ so much in '{dim}' that a common axis needs {last - first:.3g} samples. Open them "
            "apart, or shift them to a common start."
        )
    common = origin + step * np.arange(first, last + 1)
    if moved := [str(name) for name, values in zip(names, axes, strict=True) if _start_in(common, values) is None]:
        unit = "ns" if dim == "time" else "m"
        listed = ", ".join(moved) if len(moved) <= _MOST_LISTED else f"each of {len(moved)}"
        warn(f"The lines differ in their '{dim}' samples, so {listed} is interpolated to {step:.5g} {unit}.")
    return common


def _start_in(common: NDArray[Any], values: NDArray[Any]) -> int | None:
    """Return the index at which even `values` are a stretch of the `common` axis, if they are."""
    first, last = (values[[0, -1]] - common[0]) / (common[1] - common[0])
    fits = abs(first - round(first)) <= _SAME_PLACE and abs(last - round(first) - values.size + 1) <= _SAME_PLACE
    return round(first) if fits else None


def _on_times(section: xr.DataArray, time: NDArray[Any]) -> xr.DataArray:
    known = section.time.values.astype(float)
    start = _start_in(time, known)
    if start is None:
        return blocks.apply(_at_times, section, axes={"time": time}, known=known, wanted=time)
    return _padded(section, "time", start, time.size).chunk(time=-1).assign_coords(time=axis("time", time))


def _at_times(data: NDArray[np.float32], *, known: NDArray[Any], wanted: NDArray[Any]) -> NDArray[np.float32]:
    return stretched(data, known[[0, -1], None], np.array([0, known.size - 1]), wanted)


def _on_positions(section: xr.DataArray, position: NDArray[Any] | None, traces: int) -> xr.DataArray:
    start = 0 if position is None else _start_in(position, section.position.values)
    if position is not None and start is None:
        known, slack = section.position.values.astype(float), _SAME_PLACE * (position[1] - position[0])
        inside = np.flatnonzero((position >= known[0] - slack) & (position <= known[-1] + slack))
        section = resample(with_coordinates_loaded(section), known, position[inside], trace_spacing(section))
        start = inside[0]
    if "recorded" not in section.coords:
        section = section.assign_coords(recorded=("position", np.ones(section.sizes["position"], bool)))
    section = _padded(section, "position", start or 0, traces)
    return section if position is None else section.assign_coords(position=axis("position", position))


def _padded(section: xr.DataArray, dim: str, start: int, size: int) -> xr.DataArray:
    widths: Any = {dim: (start, size - start - section.sizes[dim])}
    section = section.drop_vars(dim, errors="ignore")
    if not any(widths[dim]):
        return section
    along = {name: c.variable for name, c in section.coords.items() if dim in c.dims}
    coords = {name: c.pad(widths, constant_values=_blank(c), keep_attrs=True) for name, c in along.items()}
    return section.drop_vars(along).pad(widths).assign_coords(coords)


def _blank(variable: xr.Variable) -> Any:
    """Return what stands for "nothing" in a coordinate, without changing its type."""
    if variable.dtype.kind in "mM":
        return np.array("NaT", variable.dtype)[()]
    return {"f": np.nan, "U": "", "O": ""}.get(variable.dtype.kind, 0)
