"""Pipes: foci that follow one another across the lines, at much the same depth."""

import cmath
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cache, cached_property
from itertools import combinations, pairwise, product
from statistics import median
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from xgpr.interpretation.points import fit_point
from xgpr.interpretation.sightings import SURE, Members, Scene
from xgpr.interpretation.tracks import Array, Places

_GLANCING = np.cos(np.radians(70))  # of the strike: a pipe that runs more nearly with a line draws no hyperbola
_STEEPEST = np.sin(np.radians(20))  # dip
_BEND, _SAG = 0.05, 0.03  # m in a m: how far a pipe strays from straight on, sideways and in depth
_ALIKE = 0.04  # in log velocity, between lines
_MEMORY = 4  # foci, and wavelengths, from which the next is foretold
_LONG = 16  # foci
_SHORTEST = 1.5  # wavelengths
_SEEN = 0.6  # the least share of the lines that it crosses
_ROUGH, _STRAYS = (
    1.5,
    0.2,
)  # the most scatter about its course in standard deviations, and the share of foci that may go
_FACING, _SHARPEST = np.cos(np.radians([15.0, 100.0]))  # the turns across a gap, and at an elbow


@dataclass(frozen=True, eq=False)
class Leg:
    """Foci in order along a pipe, as far as it runs smoothly."""

    scene: Scene
    members: Members

    @cached_property
    def distance(self) -> Array:
        """Along the pipe in m, without what the scatter of the foci would add."""
        place, index = self.scene.seen.place[self.members], np.arange(self.members.size - 1)
        half = max(int(self.scene.wavelength / self.scene.spacing), 2)
        chord = place[np.minimum(index + 1 + half, index.size)] - place[np.maximum(index - half, 0)]
        return np.r_[0, np.cumsum((np.diff(place) * np.exp(-1j * np.angle(chord))).real)]

    @cached_property
    def course(self) -> tuple[Places, Places, Array]:
        """The smoothed place of each focus, the pipe's unit direction there, and the error of that in radians."""
        fit = self._plan
        return self.scene.seen.place[self.members[0]] + fit.values, np.exp(1j * np.angle(fit.slope)), fit.slope_std

    @cached_property
    def roughness(self) -> Array:
        """Each focus's squared miss, in standard deviations, of where the others put it."""
        scene, step = self.scene, self.distance[-1] / (self.members.size - 1)
        aside = np.abs(self._plan.miss) / np.hypot(scene.along_std, _BEND * step / 2)
        return (
            np.maximum(aside, np.abs(self._section.miss) / np.hypot(scene.time_std, _SAG * step / self.velocity)) ** 2
        )

    @cached_property
    def _gains(self) -> Array:
        return _smoothers(self.distance)

    @cached_property
    def _plan(self) -> "_Fit":
        place = self.scene.seen.place[self.members]
        return _smoothed(self._gains, place - place[0], self.scene.along_std / 5)

    @cached_property
    def _section(self) -> "_Fit":
        return _smoothed(self._gains, self.scene.seen.time[self.members], self.scene.time_std / 2)

    @cached_property
    def dip(self) -> Array:
        """The sine of the dip at each focus."""
        seen = self.scene.seen[self.members]
        speed = np.median(seen.velocity * _square(self.course[1], seen.heading))
        return np.clip(self._section.slope * speed / 2, -_STEEPEST, _STEEPEST)

    @cached_property
    def cosine(self) -> Array:
        """What turns each focus's velocity into the ground's: the sine of the angle between pipe and line."""
        square = _square(self.course[1], self.scene.seen.heading[self.members])
        return np.maximum(np.sqrt(1 - (1 - square**2) * (1 - self.dip**2)), _GLANCING / 2)

    @property
    def velocity(self) -> float:
        """Of the ground above it."""
        return float(np.median(self.scene.seen.velocity[self.members] * self.cosine))

    def credible(self, fewest: int) -> "Leg | None":
        """Return it without its strays if it is then smooth, on enough of the lines that it crosses, and no point."""
        leg, scene, batch = self, self.scene, self.members.size // _LONG + 1
        for _ in range(int(_STRAYS * self.members.size) // batch + 1):
            lines = np.unique(scene.seen.line[leg.members]).size
            if lines < fewest or leg.distance[-1] < _SHORTEST * scene.wavelength:
                return None
            if leg.roughness.mean() < _ROUGH**2:
                crossed = leg.distance[-1] * leg.cosine.mean() / scene.spacing + 1
                return leg if leg.members.size > _SEEN * crossed + 0.5 and not leg.is_point() else None
            leg = Leg(scene, np.delete(leg.members, np.argsort(leg.roughness)[-batch:]))
        return None

    def is_point(self) -> bool:
        """Tell whether a point explains its foci as well."""
        scene, count = self.scene, self.members.size
        time = scene.seen.time[self.members]
        level = np.sum((time - np.polyval(np.polyfit(self.distance, time, 1), self.distance)) ** 2) / scene.time_std**2
        point = fit_point(scene, self.members)
        return point is not None and point.costs.sum() < max(level, 2 * (count - 2)) + SURE**2

    def reversed(self) -> "Leg":
        """Return the leg from its other end."""
        return Leg(self.scene, self.members[::-1])


def candidates(scene: Scene, fewest: int) -> Iterator[Leg]:
    """Follow a pipe both ways from each pair of foci that could be on one, unless they are on one already."""
    seen, (first, second) = scene.seen, scene.neighbours(scene.gap / _GLANCING)
    step = seen.place[second] - seen.place[first]
    squares = [_square(np.exp(1j * np.angle(step)), seen.heading[side]) for side in (first, second)]
    speeds = [seen.velocity[side] * np.maximum(squares[at], 1e-3) for at, side in enumerate((first, second))]
    deeper = (np.abs(seen.time[first] - seen.time[second]) - SURE * scene.time_std) * speeds[0] / 2
    doubt = np.sqrt(seen.std[first] ** 2 + seen.std[second] ** 2 + _ALIKE**2)
    possible = (np.minimum(*squares) > _GLANCING) & (np.abs(step) * np.maximum(*squares) < scene.gap)
    possible &= (deeper < _STEEPEST * np.abs(step)) & (np.abs(np.log(speeds[0] / speeds[1])) < SURE * doubt)
    possible &= np.abs(step) > 0
    homes: list[set[tuple[int, int]]] = [set() for _ in seen.time]
    parts = cache(lambda chain: _credible_parts(Leg(scene, np.array(chain)), fewest))  # many starts give one chain
    for number, chain in enumerate(np.column_stack([first, second])[possible].tolist()):
        if homes[chain[0]] & homes[chain[1]]:
            continue
        for _ in range(2):
            while (following := _next(scene, chain)) is not None:
                chain.append(following)
            chain.reverse()
        legs = parts(tuple(chain))
        # A false start may have spoilt a short chain, so of one that fails only neighbours count as tried.
        tried: list[Any] = [chain] if len(chain) >= _LONG else [leg.members for leg in legs] or list(pairwise(chain))
        for home, members in enumerate(tried):
            for member in members:
                homes[member].add((number, home))
        yield from legs


def joined(legs: Sequence[Leg]) -> list[list[Leg]]:
    """Join legs into pipes, end to end, where they face each other across a gap or meet at an elbow."""
    ends = [(leg.reversed(), leg) for leg in legs]  # each runs out through that end
    joints = [
        (distance, (a, i), (b, j))
        for a, b in combinations(range(len(legs)), 2)
        for i, j in product((0, 1), repeat=2)
        if (distance := _joint(ends[a][i], ends[b][j])) is not None
    ]
    partner: dict[tuple[int, int], tuple[int, int]] = {}
    for _, one, other in sorted(joints):
        if one not in partner and other not in partner:
            partner[one], partner[other] = other, one
    pipes, used = [], set()
    # From the free ends first. What is left then is closed, and starts anywhere.
    for number, start in sorted(product(range(len(legs)), (0, 1)), key=partner.__contains__):
        pipe = []
        while number not in used:
            used.add(number)
            pipe.append(ends[number][1 - start])
            number, start = partner.get((number, 1 - start), (number, start))
        pipes += [pipe] if pipe else []
    return pipes


def corner(one: Leg, other: Leg) -> complex | None:
    """Return where two legs would meet that each ran on through its last focus, if that is close to both."""
    (a, u), (b, v) = ((leg.course[0][-1], leg.course[1][-1]) for leg in (one, other))
    if not _SHARPEST < -(u / v).real < _FACING:
        return None
    onward = [((b - a) / v).imag / (u / v).imag, ((a - b) / u).imag / (v / u).imag]
    is_close = all(-one.scene.spacing < far < one.scene.gap for far in onward)
    return complex(a + u * onward[0]) if is_close else None


def _credible_parts(leg: Leg, fewest: int) -> list[Leg]:
    """Halve a long chain that is rough as a whole, since only a stretch of it may be."""
    if whole := leg.credible(fewest):
        return [whole]
    if leg.members.size < _LONG or leg.is_point():
        return []
    return [part for half in np.array_split(leg.members, 2) for part in _credible_parts(Leg(leg.scene, half), fewest)]


def _joint(one: Leg, other: Leg) -> float | None:
    scene, (first, second) = one.scene, (leg.members[-1] for leg in (one, other))
    step = scene.seen.place[second] - scene.seen.place[first]
    if abs(step) > max(2 * scene.gap, min(one.distance[-1], other.distance[-1])):
        return None
    deeper = (abs(scene.seen.time[first] - scene.seen.time[second]) - SURE * scene.time_std) * one.velocity / 2
    if deeper > SURE * _SAG * abs(step) or abs(np.log(one.velocity / other.velocity)) > SURE * _ALIKE:
        return None
    facing = min((step / one.course[1][-1]).real, -(step / other.course[1][-1]).real) > _FACING * abs(step)
    return abs(step) if facing or corner(one, other) is not None else None


def _next(scene: Scene, chain: list[int]) -> int | None:
    """Find the focus that lies where the last few of a chain point."""
    last = scene.seen[np.array(chain[-max(_MEMORY, int(_MEMORY * scene.wavelength / scene.spacing)) :])]
    middle, count = last.place.sum() / last.time.size, last.time.size
    direction = np.exp(0.5j * cmath.phase((last.place - middle) @ (last.place - middle)))
    direction *= np.sign(((last.place[-1] - last.place[0]) / direction).real) or 1
    along, squares = ((last.place - middle) / direction).real, _square(direction, last.heading)
    spread, speed = along @ along + 1e-12, median((last.velocity * squares).tolist()) + 1e-6

    near = scene.near([chain[-1]], scene.gap / max(squares[-1], _GLANCING))
    local = (scene.seen.place[near] - middle) / direction
    is_ahead = (local.real > along[-1] - scene.along_std) & (scene.seen.line[near, None] != last.line).all(axis=1)
    near, local = near[is_ahead], local[is_ahead]
    if not near.size:
        return None
    seen = scene.seen[near]
    square = _square(direction, seen.heading)
    is_open = (square > _GLANCING) & (near[:, None] != chain).all(axis=1)
    scatter = 1 + 1 / count + local.real**2 / spread
    aside = local.imag**2 / (scatter * scene.along_std**2 + (_BEND * local.real) ** 2)
    slope = min(max(along @ last.time / spread, -2 * _STEEPEST / speed), 2 * _STEEPEST / speed)
    late = (seen.time - last.time.sum() / count - slope * local.real) ** 2
    late /= scatter * scene.time_std**2 + (2 * _SAG * local.real / speed) ** 2
    faster = np.log(seen.velocity * np.maximum(square, 1e-3) / speed) ** 2 / (seen.std**2 + _ALIKE**2)
    is_open &= aside + late + faster < SURE**2 + 2
    if not is_open.any():
        return None
    # The nearest line first, so that none is skipped.
    return int(near[np.where(is_open, local.real + scene.along_std * np.sqrt(aside + late + faster), np.inf).argmin()])


def _square(direction: Any, heading: Places) -> Array:
    """Return the cosine of the strike: 1 for a pipe that is square to the line."""
    return np.abs((direction / heading).imag)


class _Fit(NamedTuple):
    values: Any
    slope: Any
    slope_std: Array
    miss: Any
    """Of each value, by the fit to the others."""


def _smoothers(at: Array) -> Array:
    """Return what gives the value and the slope at each place, as (fit, place, value or slope, datum).

    The first fit is a straight line, and the others are ever more local parabolas.
    """
    lag, length = at - at[:, None], np.ptp(at)
    widths = [np.inf] * (1 + (at.size > 4)) + [length / 2**k for k in range(2, int(np.log2(at.size / 1.5)) + 1)]
    powers = np.tile(np.stack([np.ones_like(lag), lag / length, (lag / length) ** 2], axis=1), (len(widths), 1, 1, 1))
    powers[0, :, 2] = 0
    weighted = powers * (np.exp(-0.5 * (lag / np.reshape(widths, (-1, 1, 1))) ** 2) + 1e-9)[:, :, None]
    gains = np.linalg.solve(weighted @ powers.mT + 1e-14 * np.eye(3), weighted)
    return np.asarray(gains[:, :, :2] / [[1], [length]])


def _smoothed(gains: Array, values: NDArray[Any], least: float) -> _Fit:
    """Take the straight line, or local parabolas if those foretell each value twice as well, by more than `least`."""
    smooth, slope = np.moveaxis(gains @ values, -1, 0)
    misses = (values - smooth) / np.maximum(1 - np.einsum("fpp->fp", gains[:, :, 0]), 1e-3)
    usual = np.sqrt((np.abs(misses) ** 2).sum(axis=1) / values.size)
    best = int(np.argmin([(usual[0] - least) / 2, *usual[1:]]))
    error = max(usual[best], least) * np.sqrt((gains[best, :, 1] ** 2).sum(axis=1))
    return _Fit(smooth[best], slope[best], error, misses[best])
