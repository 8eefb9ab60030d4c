"""Streaming into Zarr and netCDF, a chunk at a time. Making the result visible is left to `Draft`."""

import json
import math
import os
import shutil
from collections import defaultdict
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any
from uuid import uuid4

import dask
import numpy as np
import xarray as xr
from dask.delayed import delayed
from numpy.typing import NDArray

from xgpr import blocks
from xgpr.errors import InputError
from xgpr.io.store_format import COMPLETE, seal
from xgpr.section import CORE_DIMS, MAP_DIMS, is_map

Run = Callable[[Sequence[Any]], object]

_CHUNK_BYTES = 32 * 2**20
_WIDEST_CHUNK = 2048  # traces: steps on a reopened section make arrays many times its size
_WIDEST_TILE = 128  # cells of a map


def compute(tasks: Sequence[Any]) -> None:
    """Run the tasks of a write, with no progress shown."""
    dask.compute(*tasks)


def write_zarr(packed: xr.Dataset, path: Path, run: Run = compute) -> None:
    """Write a packed Dataset, or the chunks that an interrupted write of the same Dataset left out.

    All chunks go to `run` as one list of Delayed, so no halo is computed twice. The mark of completion comes last.
    """
    import zarr  # slow to import, and an analysis in memory does without

    packed, chunks = _evenly_chunked(packed)
    lazy = {str(name): variable.data for name, variable in packed.variables.items() if variable.chunks}
    laid_out = path / ".laid-out"
    if not laid_out.exists():
        shutil.rmtree(path, ignore_errors=True)
        encoding = {name: {"chunks": chunks[name], "compressors": [_codec()]} for name in chunks}
        # Format 2, because xarray opens format 3 with a warning, whether it is consolidated or not.
        packed.to_zarr(
            path,
            mode="w-",
            compute=False,
            zarr_format=2,
            consolidated=False,
            encoding=encoding,
            write_empty_chunks=True,
        )
        laid_out.touch()

    # Fields share inputs. Unless their chunks of one place end in one task, Dask may hold such an input whole.
    places = defaultdict(list)
    for name, array in zip(lazy, dask.optimize(*lazy.values()) if lazy else (), strict=True):
        pieces = array.to_delayed(optimize_graph=False)
        for index in np.ndindex(pieces.shape):
            if not _is_whole(path / name, index):
                place = frozenset(pair for pair in zip(packed[name].dims, index, strict=True) if pair[1])
                places[place].append(delayed(_write_chunk)(pieces[index], str(path / name), index))
    if places:
        run([writes[0] if len(writes) == 1 else delayed(len)(writes) for writes in places.values()])

    for leftover in path.glob("*/*.partial"):  # of chunks that a kill caught half written
        leftover.unlink()
    seal(path)
    flush(path)
    zarr.open_group(path, mode="r+", zarr_format=2, use_consolidated=False).attrs[COMPLETE] = 1
    laid_out.unlink()
    zarr.consolidate_metadata(path, zarr_format=2)


def flush(path: Path) -> None:
    """Make a file, or all files in a folder, safe from a power failure."""
    for file in (path, *path.rglob("*")):
        if file.is_file():
            with file.open("r+b") as handle:
                os.fsync(handle.fileno())


def is_written(path: Path) -> bool:
    """Tell whether `write_zarr` got to its end at `path`."""
    return (path / ".zmetadata").exists()


def write_netcdf(packed: xr.Dataset, path: Path, run: Run = compute) -> None:
    """Write a packed Dataset. A lazy one goes through Zarr beside `path`, since only one process may write netCDF."""
    packed, chunks = _evenly_chunked(packed)
    if packed.chunks:
        scratch = path.with_suffix(".zarr")
        if not is_written(scratch):
            write_zarr(packed, scratch, run)
        written = xr.open_zarr(scratch, decode_cf=False)
        packed = packed.copy()
        for name, variable in packed.variables.items():
            if variable.chunks:
                variable.data = written[name].data
    encoding: dict[Any, Any] = {name: {"chunksizes": chunks[name], "fletcher32": True} for name in chunks}
    # With strings of variable length, the library crashes on a file that another reader in the process has open.
    for name, variable in packed.variables.items():
        if variable.dtype.kind in "UOT" and variable.size and all(isinstance(v, str) for v in variable.values.flat):
            encoding[name] = {"dtype": "S1"}
    with dask.config.set(scheduler="synchronous"):
        try:
            packed.assign_attrs({COMPLETE: 1}).to_netcdf(path, engine="netcdf4", encoding=encoding)
        except RuntimeError as error:  # how the netCDF library reports a full disk
            raise OSError(str(error)) from error
        except (TypeError, ValueError, AttributeError) as error:  # complex samples, or a slash in a name
            raise InputError(f"netCDF cannot hold this data ({error}). End the name in .zarr instead.") from error


def _evenly_chunked(packed: xr.Dataset) -> tuple[xr.Dataset, dict[str, tuple[int, ...]]]:
    """Put numeric fields, along ``position`` or over a map, in their chunks on disk, and load all else."""
    fields = {
        str(name): array.variable
        for name, array in packed.data_vars.items()
        if ("position" in array.dims or is_map(array)) and array.dtype.kind in "iufc" and array.size
    }
    small = packed.drop_vars(fields).compute()
    width = min((_width(field) for field in fields.values() if "position" in field.dims), default=1)
    chunks = {name: _chunk(field, width) for name, field in fields.items()}
    for name, variable in fields.items():
        if variable.chunks or variable.nbytes > blocks.BLOCK_BYTES:
            fields[name] = variable.chunk(dict(zip(variable.dims, chunks[name], strict=True)))
    return small.assign(fields), chunks


def _chunk(field: xr.Variable, width: int) -> tuple[int, ...]:
    if "position" in field.dims:
        return tuple((_sizes(field) | {"position": width}).values())
    tile = {dim: min(max(field.chunksizes.get(dim, [field.sizes[dim]])), _WIDEST_TILE) for dim in MAP_DIMS}
    return tuple((_sizes(field) | tile).values())


def _sizes(field: xr.Variable) -> dict[Any, int]:
    return {dim: size if dim in CORE_DIMS else 1 for dim, size in field.sizes.items()}


def _width(field: xr.Variable) -> int:
    """Keep a field's own chunks, or cut them evenly if they are too large."""
    per_trace = field.dtype.itemsize * math.prod(_sizes(field).values()) / field.sizes["position"]
    given = max(field.chunksizes["position"]) if field.chunks else field.sizes["position"]
    most = min(blocks.chunk_width(per_trace, budget=_CHUNK_BYTES), _WIDEST_CHUNK)
    return math.ceil(given / math.ceil(given / most))


def _codec() -> Any:
    from numcodecs import Zstd

    return Zstd(level=1, checksum=True)


def _is_whole(folder: Path, index: tuple[int, ...]) -> bool:
    """Tell whether a chunk is on disk and passes its checksum, which one cut short by a power failure does not."""
    try:
        return len(_codec().decode((folder / ".".join(map(str, index))).read_bytes())) > 0
    except (OSError, RuntimeError, ValueError):
        return False


def _write_chunk(values: NDArray[Any], folder: str, index: tuple[int, ...]) -> None:
    """Write one chunk as Zarr would. Its own route passes through an event loop, which all threads would share."""
    # Reading the layout fails where the folder is missing, so a worker on another disk cannot write astray.
    layout = json.loads(Path(folder, ".zarray").read_text())
    spare = [(0, whole - size) for whole, size in zip(layout["chunks"], values.shape, strict=True)]
    values = np.pad(values, spare) if np.any(spare) else values
    name = ".".join(map(str, index))
    unfinished = Path(folder, f"{name}.{uuid4().hex}.partial")
    unfinished.write_bytes(_codec().encode(np.ascontiguousarray(values, layout["dtype"])))
    unfinished.replace(Path(folder, name))
