"""Fitted hyperbolas as plain arrays, and how their velocity answers to an error in their times."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from numpy.typing import NDArray

from xgpr.kernels.traveltime import diffraction_time, raised_time
from xgpr.section import LIGHT_SPEED
from xgpr.velocity.events.antenna import USUAL_OFFSET, Antenna

Array = NDArray[np.float64]

SHARED_ERRORS = ("time_zero", "antenna_phase", "antenna_offset", "antenna_height", "target_size")
"""The errors that all foci of a line share."""

POINT_SIZE = 1 / 24
"""In wavelengths: the radius that a target taken for a point may have."""

_ACROSS = (np.arange(12) + 0.5) / 12  # where a curve is sampled, from one end of its aperture to the other
_OFFSET_DOUBT = 0.5  # of an assumed offset


@dataclass(frozen=True)
class Survey:
    """What the fits depended on besides the ground."""

    antenna: Antenna
    period: float
    extent: tuple[float, float]
    """First and last position of the line, in m."""
    time_zero_std: float
    size_std: float = 0.0
    """The radius that all targets may have, in wavelengths."""


class Rows:
    """A dataclass whose fields have one entry for each row."""

    def __getitem__(self, index: NDArray[np.int64]) -> Self:
        return type(self)(*(column[index] for column in vars(self).values()))


@dataclass(frozen=True)
class Curves(Rows):
    """Fitted hyperbolas."""

    position: Array
    time: Array
    velocity: Array
    aperture: Array
    height: Array
    """Of the antennas above the apex."""

    def distances(self, survey: Survey) -> Array:
        """Sample each aperture, as far as the line reaches."""
        least = 0.25 * self.aperture
        left = np.clip(self.position - survey.extent[0], least, self.aperture)
        right = np.clip(survey.extent[1] - self.position, least, self.aperture)
        return (left + right)[:, None] * _ACROSS - left[:, None]

    def times(self, distance: Array, survey: Survey) -> Array:
        """Return each curve's times at its row of distances."""
        curve = self.time[:, None], distance, self.velocity[:, None], survey.antenna.offset
        if survey.antenna.is_raised(survey.period):
            return raised_time(*curve, 0.0, self.height[:, None])
        return diffraction_time(*curve)

    def phase_delays(self, distance: Array, survey: Survey) -> Array:
        """Return the antennas' phase at full strength, as a delay in ns."""
        if not survey.period:
            return np.zeros_like(distance)
        legs = np.abs(distance + np.array([-0.5, 0.5])[:, None, None] * survey.antenna.offset)
        time, velocity = self.time[:, None], self.velocity[:, None]
        angle = np.arctan2(legs, velocity * time / 2)
        phase = survey.antenna.leg_phase(survey.period, velocity, time / 2 / survey.period, angle)
        return phase.sum(axis=0) * survey.period / (2 * np.pi)

    def response(self, distance: Array, survey: Survey) -> tuple[Array, Array]:
        """Return how the fitted log time and log velocity change with the time at each distance."""
        small = 1e-6
        times = self.times(distance, survey)
        later, faster = replace(self, time=self.time * (1 + small)), replace(self, velocity=self.velocity * (1 + small))
        moved = (later.times(distance, survey), faster.times(distance, survey), self.times(distance + small, survey))
        inverse = np.linalg.pinv((np.stack(moved, axis=-1) - times[..., None]) / small).astype(np.float64)
        return inverse[:, 0], inverse[:, 1]

    def common_errors(self, survey: Survey) -> Array:
        """Return what one standard deviation of each of the `SHARED_ERRORS` does to each log velocity."""
        antenna, distance = survey.antenna, self.distances(survey)
        times = self.times(distance, survey)
        delays: list[Array | float] = [
            survey.time_zero_std,
            antenna.strength_std * self.phase_delays(distance, survey),
            0.0,
            0.0,
        ]
        delays.append(2 * survey.size_std * survey.period)  # a circle's echo is a point's, come early
        if not antenna.offset_known:
            # An automatic time zero was taken from a direct wave that had that much further to go, in air and ground.
            more = _OFFSET_DOUBT * antenna.offset or USUAL_OFFSET * LIGHT_SPEED * survey.period
            wider = replace(survey, antenna=replace(antenna, offset=antenna.offset + more))
            crossing = bool(survey.time_zero_std) * more * (1 / LIGHT_SPEED + 1 / self.velocity[:, None]) / 2
            delays[2] = self.times(distance, wider) - times - crossing
        if antenna.is_raised(survey.period):
            delays[3] = replace(self, height=self.height + antenna.height_std).times(distance, survey) - times
        response = self.response(distance, survey)[1]
        return np.column_stack([(response * delay).sum(axis=1) for delay in delays])

    def delayed(self, delay: float | Array, survey: Survey) -> "Curves":
        """Refit the curves as if every arrival came `delay` ns later, as after a change of time zero."""
        distance = self.distances(survey)
        wanted, curves = self.times(distance, survey) + delay, self
        for _ in range(5):
            miss = wanted - curves.times(distance, survey)
            later, faster = (np.clip((row * miss).sum(axis=1), -0.3, 0.3) for row in curves.response(distance, survey))
            curves = replace(self, time=curves.time * np.exp(later), velocity=curves.velocity * np.exp(faster))
        return curves


@dataclass(frozen=True)
class Foci(Rows):
    """Curves as evidence of velocity."""

    curves: Curves
    std: Array
    """The relative error that each shares with no other."""
    noise: Array
    """The part of that which the traces show. The rest allows for the target's size and the curve's law."""
    false: Array
    """The chance that it is no diffraction."""
    exposure: Array
    """The share of the usual excess of velocity that it may have: less, once its strike or distance is allowed for."""
