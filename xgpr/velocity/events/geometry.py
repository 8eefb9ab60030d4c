"""What the curve of a diffraction depends on besides the ground."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from xgpr.checks import check_aperture
from xgpr.kernels.curves import farthest_reach
from xgpr.processing.gain import GainCurve
from xgpr.section import time_step, trace_spacing
from xgpr.velocity.events.antenna import Antenna

_MOST_BEND = 16.0  # periods


@dataclass(frozen=True, eq=False)
class Geometry:
    """A line's sampling in ns and m, its gain and antennas, the targets' radius, and how far events are followed."""

    start: float
    end: float
    dt: float
    origin: float
    dx: float
    gain: GainCurve
    antenna: Antenna
    heights: NDArray[np.float64] | None
    """Of the antennas, for each trace of the line."""
    aperture: float
    max_distance: float | None
    radius: float

    @classmethod
    def of(
        cls, line: xr.DataArray, aperture: float, max_distance: float | None, antenna: Antenna, radius: float
    ) -> Self:
        """Read the sampling from a standard section."""
        sampling = float(line.time[0]), float(line.time[-1]), time_step(line), float(line.position[0])
        heights = np.asarray(line.antenna_height, float) if antenna.height else None
        limits = check_aperture(aperture, max_distance)
        return cls(*sampling, trace_spacing(line), GainCurve.of(line), antenna, heights, *limits, radius)

    def part(self, first: int, traces: int, stride: int = 1) -> Self:
        """Return the geometry of so many traces from the `first` on, once each `stride` of them are `averaged`."""
        heights = None if self.heights is None else averaged(self.heights[first : first + traces], stride)
        origin = self.origin + (first + first_averaged(traces, stride)) * self.dx
        return replace(self, origin=origin, dx=self.dx * stride, heights=heights)

    @property
    def offset(self) -> float:
        """From transmitter to receiver, in m."""
        return self.antenna.offset

    def farthest(self, period: float) -> float:
        """Return the widest half-width in m. It is sized for ice; faster events lose only their outermost traces."""
        bent = 0.1 * np.sqrt(_MOST_BEND * period * 2 * self.end)
        in_air = np.tan(np.radians(60)) * self.antenna.height
        return self.max_distance or float(min(farthest_reach(self.end, 0.2, 60.0), bent) + self.radius + in_air)


def averaged(traces: NDArray[Any], stride: int) -> NDArray[Any]:
    """Average each `stride` along the first axis. The spare ones are shared so that a reversed line gives the same."""
    if stride == 1:
        return traces
    count, spare = divmod(len(traces), stride)
    starts = [start + step for start in {spare // 2, (spare + 1) // 2} for step in range(stride)]
    total = traces[starts[0] :: stride][:count] + traces[starts[1] :: stride][:count]
    for start in starts[2:]:
        total += traces[start::stride][:count]
    return np.multiply(total, 1 / len(starts), out=total)


def first_averaged(traces: int, stride: int) -> float:
    """Return where among so many traces the first that is `averaged` lies."""
    return (traces % stride + stride - 1) / 2
