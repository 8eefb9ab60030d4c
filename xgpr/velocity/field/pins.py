"""Pinned values: as rows of a table, and as data on a model of log interval velocity."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from xgpr.tables import appended, columns
from xgpr.velocity.events.curves import SHARED_ERRORS, Rows, Survey
from xgpr.velocity.field.moveout import Grid

Array = NDArray[np.float64]

PIN_STD = 0.002
"""The relative error of a pinned value, unless the user states one."""


@dataclass(frozen=True)
class Pins(Rows):
    """Known values. Two of time, depth and velocity are given for each, and the third is NaN."""

    position: Array
    time: Array
    depth: Array
    velocity: Array
    std: Array
    """Relative."""

    @classmethod
    def none(cls) -> Self:
        """Make an empty set."""
        return cls(*[np.empty(0)] * 5)

    def speeds(self) -> Array:
        """Return the velocity that each pin states or implies."""
        return np.where(np.isnan(self.velocity), 2 * self.depth / self.time, self.velocity)

    def times(self) -> Array:
        """Return each pin's vertical time, roughly for those that give a depth instead."""
        return np.where(np.isnan(self.time), 2 * self.depth / self.velocity, self.time)

    def common_errors(self, survey: Survey) -> Array:
        """Return the like of `Curves.common_errors`. Only a depth's time was read off the section's own clock."""
        late = np.where(np.isnan(self.velocity), -survey.time_zero_std / self.time, 0.0)
        return np.outer(late, np.eye(len(SHARED_ERRORS))[0])

    def misfit(self, model: Array, grid: Grid) -> tuple[Array, Array]:
        """Return log(pinned / modelled) of each pin, and the derivative of the modelled value by the model."""
        speed = np.exp(grid.columns(model, self.position))
        local, mean = np.isnan(self.time), np.isnan(self.velocity)
        shares = grid.thickness(self.times() + 1e-9)
        for row in np.flatnonzero(local):
            bottoms = np.cumsum(speed[row] * np.diff(grid.edges)) / 2
            shares[row] = np.arange(len(bottoms)) == np.searchsorted(bottoms[:-1], self.depth[row])
        power = np.where(mean, 1, 2)[:, None]  # depth goes with the mean velocity, not the RMS
        weights = shares * speed**power
        modelled = (weights.sum(axis=1) / shares.sum(axis=1)) ** (1 / power[:, 0])
        derivative = grid.spread(weights / weights.sum(axis=1, keepdims=True), grid.stencil(self.position[:, None]))
        return np.log(self.speeds() / modelled), derivative


def with_pin(
    table: xr.Dataset,
    position: float,
    *,
    std: float,
    time: float = np.nan,
    depth: float = np.nan,
    velocity: float = np.nan,
) -> xr.Dataset:
    """Add a pin that gives two of time, depth and velocity, with a relative error."""
    pin = {"position": position, "time": time, "depth": depth, "velocity": velocity, "relative_std": std}
    return appended(table, "pin", columns("pin", {name: [value] for name, value in pin.items()}))


def read_pins(table: xr.Dataset) -> Pins:
    """Return a table's pins, if it has any."""
    if "pin_position" not in table:
        return Pins.none()
    return Pins(*(table[f"pin_{name}"].values for name in ("position", "time", "depth", "velocity", "relative_std")))
