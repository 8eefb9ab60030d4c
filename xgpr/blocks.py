"""All handling of chunks and halos. Steps hand a function of plain arrays to `apply` or `collect`."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial, wraps
from typing import Any, ParamSpec, TypeVar

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike, NDArray

from xgpr.checks import check_memory
from xgpr.section import CORE_DIMS, axis, extra_dims

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")

BLOCK_BYTES = 128 * 2**20
"""What one block may hold of a step's largest array."""

TILE = 1536
"""About how many traces `collect_tiles` takes together."""


@dataclass(frozen=True)
class Block:
    """Where the traces that a function was given lie in the line."""

    start: int
    """Index in the line of the first trace given, halo included."""
    core: slice
    """The traces given, without the halo."""
    traces: int
    """Number of traces in the whole line."""


def apply(
    function: Callable[..., NDArray[Any]],
    *arrays: xr.DataArray,
    halo: int = 0,
    axes: Mapping[str, ArrayLike] | None = None,
    located: bool = False,
    **parameters: Any,
) -> xr.DataArray:
    """Run `function` over a line, lazily and block by block if any of the arrays is on Dask.

    The function is called as ``function(*blocks, **parameters)`` for one line at a time, and must be defined at module
    level. Each block is a C-contiguous float32 array over its core dimensions in standard order, which the function
    must not change. Arrays without core dimensions arrive as floats, and arrays without ``position`` arrive whole.
    Blocks carry `halo` further traces on both sides, but are not padded at the line's ends.

    The function returns an array over `axes` (by default the other core dimensions of the first array) and all the
    traces that it was given. If `located`, it also gets ``block=``, a `Block`, and returns only the core's traces.

    The result is float32, with the first array's name and coordinates but no attributes.
    """
    first = arrays[0]
    if axes is None:
        sizes = {dim: first.sizes[dim] for dim in _core_dims(first) if dim != "position"}
        new: dict[str, Any] = {}
    else:
        new = {dim: axis(dim, values) if dim in CORE_DIMS else np.asarray(values) for dim, values in axes.items()}
        sizes = {dim: len(values) for dim, values in new.items()}
    lines, inputs = _broadcast(arrays)
    run = partial(_run, partial(function, **parameters), located, len(lines))
    traces = first.sizes["position"]

    if all(array.chunks is None for array in arrays):
        check_memory([*lines.values(), *sizes.values(), traces], "Ask for fewer values, or put the section on Dask.")
        results = [
            run(np.array([[0, 0, traces, traces]]), *(array.values[_line(index)] for array in inputs))
            for index in np.ndindex(*lines.values())
        ]
        stacked = results[0] if len(results) == 1 else np.stack(results)
        data: Any = stacked.reshape(*lines.values(), *sizes.values(), traces)
    else:
        import dask.array as da

        places, pieces = _pieces(inputs, halo)
        check_memory(
            [*sizes.values(), np.ptp(places[:, 1:3], axis=1).max()], "Ask for fewer values, or narrower chunks."
        )
        indices = [[f"{dim}{number}" if _is_whole(dim) else dim for dim in a.dims] for number, a in enumerate(inputs)]
        data = da.blockwise(
            run,
            (*lines, *sizes, "position"),
            da.from_array(places, chunks=(1, -1)),
            ("position", "place"),
            *(item for pair in zip(pieces, indices, strict=True) for item in pair),
            new_axes=sizes,
            adjust_chunks={"position": tuple(int(width) for width in places[:, 2] - places[:, 1])},
            align_arrays=False,
            concatenate=True,
            meta=np.empty((0,) * (len(lines) + len(sizes) + 1), np.float32),
            token=getattr(function, "__name__", "step").strip("_"),
        )

    dims = (*lines, *sizes, "position")
    kept = set(dims) - set(new)
    coords: dict[Any, Any] = {name: c.variable for a in arrays[1:] for name, c in a.coords.items() if name in lines}
    coords |= {name: c.variable for name, c in first.coords.items() if set(c.dims) <= kept and name not in dims}
    coords |= {dim: first[dim].variable for dim in kept if dim in first.coords}
    coords = {name: evenly_chunked(coordinate) for name, coordinate in coords.items()}
    return xr.DataArray(evenly_chunked(xr.Variable(dims, data)), coords=coords | new).rename(first.name)


def evenly_chunked(variable: xr.Variable) -> xr.Variable:
    """Return chunks as Zarr stores them, all alike but for a smaller last one. A halo or a crop leaves others."""
    uneven = {
        dim: max(widths[:-1])
        for dim, widths in variable.chunksizes.items()
        if len(set(widths[:-1])) > 1 or widths[-1] > widths[0]
    }
    return variable.chunk(uneven) if uneven else variable


def apply_many(
    function: Callable[..., NDArray[Any]], names: Sequence[str], *arrays: xr.DataArray, **options: Any
) -> xr.Dataset:
    """Like `apply`, for a function that stacks one array for each of `names` along a new first axis."""
    axes = options.pop("axes", None)
    if axes is None:
        axes = {dim: arrays[0][dim].values for dim in _core_dims(arrays[0]) if dim != "position"}
    stacked = apply(function, *arrays, axes={"output": np.arange(len(names)), **axes}, **options)
    return xr.Dataset({name: stacked.isel(output=index, drop=True) for index, name in enumerate(names)})


def collect(function: Callable[..., Any], *arrays: xr.DataArray, halo: int = 0, **parameters: Any) -> list[Any]:
    """Reduce each block of a single line to something small, such as a table of picks.

    The function is called as `apply` calls a located one. For arrays on Dask the list holds one Delayed for each
    block, and otherwise the one result; ``dask.compute(*items)`` takes either.
    """
    _, inputs = _broadcast(arrays)
    call = partial(_call, partial(function, **parameters), True, 0)
    if all(array.chunks is None for array in arrays):
        traces = arrays[0].sizes["position"]
        return [call(np.array([0, 0, traces, traces]), *(array.values for array in inputs))]

    from dask.delayed import delayed

    places, pieces = _pieces(inputs, halo)
    parts = [np.broadcast_to(piece.to_delayed(optimize_graph=False).ravel(), len(places)) for piece in pieces]
    task = delayed(call, name=getattr(function, "__name__", "step").strip("_"))
    return [task(place, *blocks) for place, *blocks in zip(places, *parts, strict=True)]


def collect_tiles(
    function: Callable[..., Any], *arrays: xr.DataArray, halo: int, lazy: bool = False, **parameters: Any
) -> list[Any]:
    """Like `collect`, for a function whose result depends on where the line is cut, as a search for events does.

    The tiles depend on the line's length alone, never on its chunks. A single tile is run at once, unless `lazy`.
    """
    traces = arrays[0].sizes["position"]
    pairs = round(traces / max(TILE, 4 * halo) / 2 - 0.25)  # an odd tile out would leave a core idle
    if pairs or lazy:
        width = -(-traces // max(2 * pairs, 1))
        tiled = [array.chunk(time=-1, position=width) if array.ndim else array for array in arrays]
    else:
        tiled = [array.compute() for array in arrays]
    return collect(function, *tiled, halo=halo, **parameters)


def chunk_width(bytes_per_trace: float, halo: int = 0, budget: float = BLOCK_BYTES) -> int:
    """Choose how many traces a chunk holds: what fits the `budget` in bytes, but never mostly halo."""
    return max(int(budget / bytes_per_trace) - 2 * halo, 2 * halo, 64)


def sample_traces(section: xr.DataArray, runs: int = 8, length: int = 64) -> xr.DataArray:
    """Select a few runs of neighbouring traces, spread along the line, as one chunk.

    Estimates that hold for a whole line are taken from these, so that they need few chunks and cost the same on any
    length of line. A line of up to four times as many is returned whole, so that cropping it a little
    changes an estimate little. The choice does not depend on the chunks.
    """
    traces = section.sizes["position"]
    if traces > 4 * runs * length:
        starts = np.linspace(0, traces - length, runs).astype(int)
        section = section.isel(position=(starts[:, None] + np.arange(length)).ravel())
    return section if section.chunks is None else section.chunk(position=-1)


def estimate(function: Callable[..., float], sample: xr.DataArray, *scalars: xr.DataArray, **kw: Any) -> xr.DataArray:
    """Reduce each line of a bounded `sample` of traces to one number, lazily if it is on Dask.

    The function is called as ``function(traces, *scalars, **kw)`` with a float32 (time, position) array.
    """
    numbers = apply(partial(_as_row, partial(function, **kw)), sample, *scalars, axes={})
    # In this order, or dask.compute fuses the number away where it serves as a coordinate.
    return numbers.astype(float).isel(position=0, drop=True).reset_coords(drop=True)


def serial_algebra(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """Keep BLAS to one thread while a function runs.

    Our matrices are small, and Dask already fills the cores: BLAS's own threads then make a fit several times slower.
    """

    @wraps(function)
    def limited(*args: Arguments.args, **kwargs: Arguments.kwargs) -> Result:
        import scipy.linalg  # noqa: F401  (brings a BLAS of its own, which is only limited once it is loaded)
        from threadpoolctl import threadpool_limits

        with threadpool_limits(1, "blas"):
            return function(*args, **kwargs)

    return limited


def without_gaps(data: NDArray[np.float32]) -> NDArray[np.float32]:
    """Return a block with zero for what is not finite. One that has no gaps is not copied."""
    return data if (finite := np.isfinite(data)).all() else np.where(finite, data, np.float32(0))


def normalised(data: NDArray[np.float32]) -> tuple[NDArray[np.float32], float]:
    """Return a copy of a block with gaps as zero and a peak near one, and the factor that it was divided by.

    Squares and fourth powers then stay within float32 whatever the amplitude's unit. The factor is a power of two,
    so blocks of one line round alike.
    """
    if not np.isfinite(peak := np.maximum(data.max(), -data.min())):
        data = without_gaps(data)
        peak = max(data.max(), -data.min())
    exponent = int(np.clip(np.frexp(peak)[1], -126, 126))
    return np.multiply(data, np.float32(2.0**-exponent), order="C"), 2.0**exponent


def spread_traces(traces: NDArray[np.float32], least: int = 400) -> NDArray[np.float32]:
    """Select evenly from a (time, position) sample, at `least` so many, for a statistic that needs no neighbours."""
    stride = max(traces.shape[1] // least, 1)
    return np.ascontiguousarray(traces[:, (traces.shape[1] - 1) % stride // 2 :: stride])


def quantile(rows: NDArray[Any], share: float = 0.5) -> NDArray[Any]:
    """Return a quantile of each row of finite numbers. Sorting has vector instructions, which NumPy's own lacks."""
    ordered, place = np.array(rows, order="C"), share * (rows.shape[-1] - 1)
    ordered.sort()
    below, above = ordered[..., int(place)], ordered[..., -int(-place // 1)]
    return np.asarray(below + (above - below) * (place % 1))


def _as_row(function: Callable[..., float], traces: NDArray[np.float32], *scalars: float) -> NDArray[np.float32]:
    return np.full(traces.shape[-1], function(traces, *scalars), np.float32)


def _core_dims(array: xr.DataArray) -> list[str]:
    return [dim for dim in CORE_DIMS if dim in array.dims]


def _is_whole(dim: object) -> bool:
    return dim in CORE_DIMS and dim != "position"


def _line(index: tuple[int, ...]) -> tuple[Any, ...]:
    return (*(slice(i, i + 1) for i in index), ...)


def _broadcast(arrays: Sequence[xr.DataArray]) -> tuple[dict[str, int], list[xr.Variable]]:
    """Give every array the same leading dimensions, and return their sizes."""
    lines = {dim: array.sizes[dim] for array in arrays for dim in extra_dims(array)}
    return lines, [a.variable.set_dims(lines | {dim: a.sizes[dim] for dim in _core_dims(a)}) for a in arrays]


def _pieces(inputs: Sequence[xr.Variable], halo: int) -> tuple[NDArray[np.int64], list[Any]]:
    """Cut the inputs into common blocks with halos. A place is (first given, core start, core stop, line length)."""
    from dask.array.overlap import ensure_minimum_chunksize, overlap

    traces = inputs[0].sizes["position"]
    widths = next((a.chunksizes["position"] for a in inputs if a.chunks and "position" in a.dims), (traces,))
    widths = (traces,) if halo >= traces else ensure_minimum_chunksize(max(halo, 1), widths)
    pieces = []
    for array in inputs:
        chunks = {dim: widths if dim == "position" else -1 if _is_whole(dim) else 1 for dim in array.dims}
        piece: Any = array.chunk(chunks).data
        if halo and len(widths) > 1 and "position" in array.dims:
            piece = overlap(piece, depth={piece.ndim - 1: halo}, boundary="none", allow_rechunk=False)
        pieces.append(piece)
    stop = np.cumsum(widths)
    start = stop - widths
    return np.column_stack([np.maximum(start - halo, 0), start, stop, np.full_like(stop, traces)]), pieces


def _call(function: Callable[..., Any], located: bool, leading: int, place: NDArray[np.int64], *blocks: Any) -> Any:
    first, start, stop, traces = (int(value) for value in place)
    plain = [np.asarray(block)[(0,) * leading] for block in blocks]
    values = [float(block) if block.ndim == 0 else np.require(block, np.float32, ["C", "W"]) for block in plain]
    if located:
        return function(*values, block=Block(first, slice(start - first, stop - first), traces))
    return function(*values)[..., start - first : stop - first]


def _run(function: Callable[..., Any], located: bool, leading: int, place: NDArray[np.int64], *blocks: Any) -> Any:
    result = _call(function, located, leading, place[0], *blocks)
    return np.ascontiguousarray(result, np.float32)[(None,) * leading]
