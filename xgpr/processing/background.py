"""Removal of what neighbouring traces have in common: ringing, and flat events."""

from collections.abc import Callable
from functools import partial
from typing import Any, Literal

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from xgpr import blocks
from xgpr.checks import check_choice, check_number
from xgpr.processing.repair import is_live
from xgpr.provenance import record
from xgpr.section import TYPICAL_SPEED, as_traces, time_step, trace_spacing

AVERAGES: dict[str, Callable[..., Any]] = {
    "median": blocks.quantile,
    "mean": partial(np.mean, axis=1),
}
_FEWEST_TRACES, _UNSPACED_TRACES = 64, 256


def remove_background(
    section: xr.DataArray, *, method: Literal["median", "mean"] = "median", width: float | None = None
) -> xr.DataArray:
    """Subtract a running average trace, which removes ringing and every other flat event.

    Parameters
    ----------
    section : DataArray
        NaN counts as zero. Dead traces are left out of the average, and unchanged.
    method : {"median", "mean"}
        The mean prints a faint negative copy of each strong apex across its window; the median does not.
    width : float, optional
        Of the window, in m. The default is twice the depth that the record reaches at 0.1 m/ns and at least 64
        traces, or 256 traces if their spacing is unknown. A width of the line's length or more gives one average.

    Returns
    -------
    DataArray
        The section less its background.
    """
    section = as_traces(section, lateral=False)
    check_choice(method, "method", AVERAGES)
    traces = window_traces(section, width)
    result = blocks.apply(_remove, section, halo=traces, located=True, method=method, traces=traces)
    return record(result, section, "remove_background", method=method, traces=traces)


def window_traces(section: xr.DataArray, width: float | None) -> int:
    """Return how many traces a running average of this `width` in m spans, which is also the halo that it needs."""
    total = section.sizes["position"]
    if width is not None:
        return int(min(max(round(check_number(width, "width", "m") / trace_spacing(section)), 2), total))
    length = float(np.ptp(section.position.values)) if "position" in section.coords else 0.0
    if not length > 0:
        return min(_UNSPACED_TRACES, total)
    width = TYPICAL_SPEED * time_step(section) * section.sizes["time"]
    return min(max(round(width / length * (total - 1)), _FEWEST_TRACES), total)


def less_running_average(
    data: NDArray[np.float32], average: Callable[..., NDArray[np.float32]], traces: int, block: blocks.Block
) -> NDArray[np.float32]:
    """Subtract from the block's core an `average` that is taken every half window, and interpolated between.

    Windows are fixed in the line, not in the block, and slide inward at its ends. They reach at most `traces`
    beyond the core.
    """
    live = is_live(data)
    result = data[:, block.core].copy()
    index = block.start + np.arange(data.shape[1])[block.core]
    spare = block.traces - traces
    starts = np.linspace(0, spare, -(-spare // max(traces // 2, 1)) + 1).round().astype(int)
    place = np.interp(index, starts + (traces - 1) / 2, np.arange(starts.size))
    for node in range(int(place[0]), int(np.ceil(place[-1])) + 1):
        window = slice(starts[node] - block.start, starts[node] - block.start + traces)
        if live[window].any():
            near = slice(*np.searchsorted(place, [node - 1, node + 1]))
            share = (1 - np.abs(place[near] - node)) * live[block.core][near]
            result[:, near] -= np.outer(
                average(data[:, window].compress(live[window], axis=1)), share.astype(np.float32)
            )
    return result


def _remove(data: NDArray[np.float32], *, method: str, traces: int, block: blocks.Block) -> NDArray[np.float32]:
    return less_running_average(blocks.without_gaps(data), AVERAGES[method], traces, block)
