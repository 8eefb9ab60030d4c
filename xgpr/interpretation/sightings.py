"""Foci as they lie on a map, and how closely those of one target agree."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.spatial import KDTree

from xgpr.interpretation.tracks import Array, Places, pairs
from xgpr.velocity.events.curves import Rows
from xgpr.velocity.hyperbola.location import TIMING

Members = NDArray[np.int64]

SURE = 3.0
"""Standard deviations within which a focus belongs to a target."""

# Wavelengths: how well an apex is placed on one line against another, at best, unless the foci tell, and at worst.
_ALONG = (1 / 16, 1 / 6, 1 / 4)
_TELLING = 10  # pairs of foci
_SKIPPED = 2  # neighbouring lines that may miss a target


@dataclass(frozen=True)
class Sightings(Rows):
    """Foci of many lines. Time and velocity are those of the hyperbola, through any air under the antennas."""

    line: Members
    place: Places
    heading: Places
    time: Array
    velocity: Array
    std: Array
    """Relative, of the velocity."""


class Scene:
    """The sightings of a survey, with the scales in m and ns by which they are compared."""

    def __init__(self, seen: Sightings, period: float, spacing: float) -> None:
        self.seen, self.spacing = seen, spacing
        self.wavelength = period * float(np.quantile(seen.velocity, 0.25))
        self.gap = max((_SKIPPED + 1.2) * spacing, self.wavelength)
        self._points = pairs(seen.place)
        self._tree = KDTree(self._points)
        self.time_std, self.along_std = TIMING * period, self._scatter(period)

    def near(self, members: Any, reach: float) -> Members:
        """Return the sightings within `reach` m of any of the `members`."""
        found = self._tree.query_ball_point(self._points[members], reach)
        return np.array(sorted(set().union(*found)), np.int64)

    def neighbours(self, reach: float) -> tuple[Members, Members]:
        """Return the pairs on different lines within `reach` m, the closest and surest first."""
        first, second = self._tree.query_pairs(reach, output_type="ndarray").T
        seen = self.seen
        first, second = (side[seen.line[first] != seen.line[second]] for side in (first, second))
        steps = np.rint(np.abs(seen.place[first] - seen.place[second]) / self.spacing)
        order = np.lexsort((second, first, np.hypot(seen.std[first], seen.std[second]), steps))
        return first[order], second[order]

    def _scatter(self, period: float) -> float:
        """Learn how well the lines are placed, from foci at the same time on neighbouring ones."""
        first, second = (self.seen[side] for side in self.neighbours(1.5 * self.spacing))
        aside = np.abs(((second.place - first.place) / first.heading).real) / self.wavelength
        alike = (np.abs(first.time - second.time) < period / 2) & (np.abs((second.heading / first.heading).imag) < 0.1)
        aside = aside[alike & (aside < SURE * _ALONG[2])]
        share = np.clip(2 * np.median(aside), _ALONG[0], _ALONG[2]) if aside.size >= _TELLING else _ALONG[1]
        return float(share * self.wavelength)


def best_of_each_line(line: Members, cost: Array) -> Members:
    """Return the index of the least cost on each line, among those that are within `SURE`."""
    order = np.argsort(cost, kind="stable")[: np.count_nonzero(cost < SURE**2)]
    return order[np.unique(line[order], return_index=True)[1]]
