"""The air wave and the ground wave: the two straight events that open a gather."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from xgpr.section import LIGHT_SPEED
from xgpr.velocity.gather.event import Event
from xgpr.velocity.gather.traces import FEWEST_TRACES, LEFT_OVER, Array, Traces

FASTEST_GROUND = 0.26  # m/ns: fresh snow's
_MOST_LINES = 4
_CHANCE = 14.0  # the power of a balanced stack that noise, whose mean is 1, reaches on one line in a million
_CHANCE_NEARBY = 10.0  # the like among the few lines that start with the first
_NEAR_FIELD = 1.0  # periods, of the first wave's moveout and of the second's lag behind it
_AROUND = 6.0  # periods before and after the nearest trace's onset, in which a direct wave starts
_LEAST_MOVEOUT = 0.7  # periods
_MOST_BOW = 0.045  # of the moveout; the near part of a hyperbola has 0.1 to 0.25
_PRESENT = 0.45  # the mean match of an event that is there
_CONTRAST = (1.15, 11.0)  # of the air wave's speed to the ground wave's
_CROSSING = 0.4  # periods by which the second wave may seem to lead the first on the nearest trace
_SHAPE_STD = 0.04  # periods: how far a direct wave's changing shape moves it over the spread
_OVERLAP_STD = 0.15  # and how far the other wave does


@dataclass(frozen=True, eq=False)
class Wave:
    """A straight event: ``time = intercept + slowness * distance``."""

    intercept: float
    slowness: float
    std: float
    """Of the slowness, relative."""
    time_std: float
    """Of its time at `middle`."""
    middle: float
    """The distance at which it is timed best."""
    reach: float
    """The greatest distance at which it was fitted."""
    event: Event
    """The fit that was taken out of the traces."""

    def at(self, distance: float) -> float:
        """Return its time in ns."""
        return self.intercept + self.slowness * distance

    def through_origin(self, time_std: float) -> "Wave":
        """Add the knowledge that the wave left zero distance at time 0, give or take so many ns."""
        time, own = self.at(self.middle), (self.std * self.slowness) ** 2
        share = own / (own + (self.time_std**2 + time_std**2) / self.middle**2)
        slowness = self.slowness + share * (time / self.middle - self.slowness)
        std = float(np.sqrt(own * (1 - share))) / slowness
        return replace(self, intercept=time - slowness * self.middle, slowness=slowness, std=std)

    def toward(self, speed: float, std: float) -> "Wave":
        """Add the knowledge that the wave has this speed, within a relative `std`, unless it plainly has not."""
        miss, total = np.log(self.slowness * speed), self.std**2 + std**2
        if miss**2 > 9 * total:
            return self
        slowness = float(self.slowness * np.exp(-miss * self.std**2 / total))
        intercept = self.at(self.middle) - slowness * self.middle
        return replace(self, intercept=intercept, slowness=slowness, std=self.std * std / total**0.5)

    def is_near(self, speed: float, tolerance: float) -> bool:
        """Tell whether it has this speed, within a relative `tolerance` or its own error."""
        return bool(abs(np.log(self.slowness * speed)) < max(tolerance, min(3 * self.std, 0.2)))


def onsets(traces: Traces) -> Array:
    """Return when each trace first gets loud; NaN for one that is hardly above its noise."""
    size = np.abs(traces.signal)
    first = traces.start + traces.dt * (size > 0.3 * size.max(axis=1, keepdims=True)).argmax(axis=1)
    return np.where(size.max(axis=1) > 10 * np.quantile(size, 0.25, axis=1), first, np.nan)


def direct_waves(traces: Traces) -> list[Wave]:
    """Find the first straight event, and then a slower one that starts with it. Both are taken out of the traces.

    Nothing is assumed of the unit or the origin of the distances.
    """
    if traces.distance.size < FEWEST_TRACES or not np.ptp(traces.distance):
        return []
    near, level = traces.distance[0], traces.level()
    lines: list[Event] = []
    onset = np.r_[onsets(traces.part(slice(FEWEST_TRACES))), traces.start]
    starts = onset[np.isfinite(onset)][0] + traces.period * np.arange(-_AROUND, _AROUND, 0.25)
    while len(lines) < _MOST_LINES and (line := _strongest(traces.balanced(level), starts, _CHANCE)):
        line.fit(traces)
        lines.append(line)
    straight = [line for line in lines if _is_straight(line, traces)]
    # What a filter or a subtraction leaves beside an event is parallel to it, and far weaker.
    straight = [line for line in straight if not any(_overshadows(other, line, traces) for other in straight)]
    first = next((line for line in straight if not any(_precedes(other, line, traces) for other in straight)), None)
    for line in lines:
        line.restore(traces)
    if first is None:
        return []

    _keep_far(first, first.values[1] * (traces.distance - near) / traces.period)
    first.fit(traces, 2)
    second, mixed = _second(first, straight, traces, level), 0.0
    if second:
        apart = (second.times(traces.distance) - first.times(traces.distance)) / traces.period
        _keep_far(second, apart)
        for line in [first, second] * 2:
            line.fit(traces, 2)
        mixed = float(np.average(apart < 2 * _NEAR_FIELD, weights=second.weights))
    # A pulse changes shape as it goes, and only its front keeps to the wave's speed.
    front = Event(first.law, first.values, first.used, np.array([first.values, first.prior[1] * [1e-3, 1]]), front=True)
    front.fit(first.alone(traces), 3)
    return [_as_wave(first, front, traces), *([_as_wave(second, second, traces, mixed)] if second else [])]


def _keep_far(line: Event, periods: Array) -> None:
    """Leave out the nearest traces, on which the two waves are one, as far as the wave can spare them."""
    spared = min(int(0.4 * line.used.sum()), line.used.sum() - FEWEST_TRACES)
    line.used = line.used & ((periods > _NEAR_FIELD) | (np.arange(periods.size) >= spared))


def _second(first: Event, straight: list[Event], traces: Traces, level: NDArray[np.float32]) -> Event | None:
    """Find the earliest slower line, which may have been hidden under the first. It is taken out of the traces."""
    (start, slowness), period = first.values, traces.period
    limits = slowness * np.array(_CONTRAST)
    balanced = traces.balanced(np.hypot(traces.level(), np.float32(LEFT_OVER) * level))
    hidden = _strongest(balanced, start + period * np.arange(0, 1.1, 0.25), _CHANCE_NEARBY, limits)
    for line in [hidden] * bool(hidden) + sorted(straight, key=lambda line: line.values[0]):
        if line is not None and limits[0] <= line.values[1] <= limits[1]:
            line.fit(traces, 4)
            early = line.values[0] < start - _CROSSING * period
            if limits[0] < line.values[1] < limits[1] and not early and _is_straight(line, traces):
                return line
            line.restore(traces)
    return None


def named(waves: list[Wave]) -> tuple[Wave | None, Wave | None]:
    """Say which is the air wave and which the ground wave, where distances are known to be in m."""
    if len(waves) == 2 and waves[0].slowness < 1 / FASTEST_GROUND * 2:
        return waves[0], waves[1]
    if waves and (waves[0].slowness < 1 / FASTEST_GROUND or waves[0].is_near(LIGHT_SPEED, 0.1)):
        return waves[0], None
    return None, waves[0] if waves else None


def _strongest(traces: Traces, starts: Array, best: float, limits: Array | None = None) -> Event | None:
    """Slant-stack from the nearest trace out to every other, since a wave may fade anywhere.

    Returns the line of most power above `best`, with a slowness within any `limits`.
    """
    near, period = traces.distance[0], traces.period
    away, count = traces.distance - near, np.arange(1, traces.distance.size + 1)
    # Moveouts over the whole spread: a quarter of a period apart, and wider for lines that leave the record.
    longest = max(3 * (traces.end - starts[0]) / period, 13)
    moveouts = np.r_[np.arange(_LEAST_MOVEOUT, 12, 0.25), 12 * 1.02 ** np.arange(np.log(longest / 12) / 0.02)]
    slownesses = moveouts * period / away[-1]
    found = None
    for slowness in slownesses if limits is None else slownesses[np.digitize(slownesses, limits) == 1]:
        stack = np.cumsum(traces.nearest(starts + slowness * away[:, None]), axis=0)
        allowed = (count >= FEWEST_TRACES) & (slowness * away >= _LEAST_MOVEOUT * period)
        power = np.abs(stack) ** 2 * (allowed / count).astype(np.float32)[:, None]
        last, start = np.unravel_index(power.argmax(), power.shape)
        if power[last, start] > max(best, 0.25 * count[last]):
            best, found = power[last, start], (np.array([starts[start], slowness]), count <= last + 1)
    if found is None:
        return None
    values, used = found
    prior = np.array([values, [3 * period, values[1]]])
    return Event(lambda values, distance: values[0] + values[1] * (distance - near), values, used, prior)


def _is_straight(line: Event, traces: Traces) -> bool:
    """Tell a line from the tangent to a hyperbola, which bows, or is absent from the near traces."""
    distance = traces.distance[line.used]
    match, moveout = line.match[line.used], line.values[1] * np.ptp(distance)
    if moveout < _LEAST_MOVEOUT * traces.period or min(match.mean(), match[: match.size // 3].mean()) < _PRESENT:
        return False

    def bowed(values: Array, at: Array) -> Array:
        share = ((at - distance[0]) / np.ptp(distance)).clip(0, 1)
        return line.law(values, at) - 4 * values[2] * share * (1 - share)

    curve = Event(bowed, np.r_[line.values, 0], line.used, np.c_[line.prior, [0, traces.period]])
    curve.fit(line.alone(traces), 4)
    return bool(curve.values[2] - np.sqrt(curve.covariance[2, 2]) < _MOST_BOW * moveout)


def _overshadows(line: Event, other: Event, traces: Traces) -> bool:
    apart = np.abs(line.times(traces.distance[other.used]) - other.times(traces.distance[other.used]))
    louder = np.median(other.strength[other.used] / (line.strength[other.used] + 1e-30)) < 0.25
    return bool(louder and apart.max() < 2.5 * traces.period and np.ptp(apart) < traces.period)


def _precedes(line: Event, other: Event, traces: Traces) -> bool:
    middle = np.array(np.median(traces.distance[line.used & other.used]))
    return bool(line.times(middle) < other.times(middle))


def _as_wave(line: Event, sloped: Event, traces: Traces, mixed: float = 0.0) -> Wave:
    """Take the time from one fit and the slope from another. `mixed` is the share that overlaps another wave."""
    shape = traces.period * np.hypot(_SHAPE_STD, mixed * _OVERLAP_STD)
    middle = float(np.average(traces.distance, weights=line.weights))
    spread = np.sqrt(12 * np.cov(traces.distance, aweights=sloped.weights, ddof=0))
    slowness, reach = float(sloped.values[1]), float(traces.distance[line.used].max())
    std = float(np.hypot(np.sqrt(sloped.covariance[1, 1]), shape / spread) / slowness)
    lever = np.array([1, middle - traces.distance[0]])
    time_std = float(np.hypot(np.sqrt(lever @ line.covariance @ lever), shape))
    return Wave(float(line.times(np.array(middle))) - slowness * middle, slowness, std, time_std, middle, reach, line)
