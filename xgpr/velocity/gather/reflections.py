"""A gather's velocity spectrum, and the reflections in it."""

from dataclasses import dataclass, field
from typing import Self

import numpy as np
from scipy import ndimage

from xgpr.section import LIGHT_SPEED
from xgpr.velocity.events.antenna import Antenna
from xgpr.velocity.gather.direct import FASTEST_GROUND, Wave
from xgpr.velocity.gather.event import Event
from xgpr.velocity.gather.layers import Layers
from xgpr.velocity.gather.traces import FEWEST_TRACES, LEFT_OVER, Array, Traces

TIME, VELOCITY, HETEROGENEITY, LAYERING, PHASE = range(5)
"""The parameters of a reflection."""

SLOWEST_GROUND = 0.03  # m/ns: just under water's
_WIDEST = 2.0  # offset over twice the depth: beyond it a reflection runs into the ground wave
_STEP = 0.0125  # between trial velocities, relative
_APERTURES = 6  # that are tried, since a reflection may fade anywhere
_LEAST_MOVEOUT = 0.4  # periods
_EARLIEST = 1.25  # periods: an earlier reflection is one with the ground wave
_COHERENT, _PERFECT = 0.35, 0.95  # semblance: the least of a reflection, and the most that is believed
_QUIET = 0.03  # of the balanced power: what is far fainter is not coherent
_CHANCE = 11.0  # evidence, above that of noise
_PRESENT = 0.55  # the mean match of a reflection
_FAINTEST = 0.15  # of a reflection, for another within `_RINGING` of it to be more than its tail
_RESOLVED, _RINGING = 1.0, 2.5  # periods
_ASTRAY = 0.4  # periods from its peak, at which a fit has left its event
_NEARER = 0.75  # of the traces, that are then tried
_ROUNDS, _MOST_FAILURES = 3, 8
_RAYS = 400
_UNSEEN, _LAYERING_STD = 0.04, 0.5  # standard deviations of `HETEROGENEITY` about 0, and of `LAYERING` about 1
_PHASE = (0.5, 0.6)  # the antennas' strength: 0 for rays, 1 for bare dipoles side by side
_PHASE_LEEWAY = 0.15  # of one reflection from the rest


@dataclass(frozen=True, eq=False)
class Moveout:
    """A reflection's time against offset: a hyperbola, and what layers add to it.

    Layers that are known add `departure`, which is exact for rays; `LAYERING` is how much of it the data bear out.
    Those that gave no reflection add the term of fourth order in offset, whose size is `HETEROGENEITY`.
    """

    offset: Array = field(default_factory=lambda: np.zeros(1))
    departure: Array = field(default_factory=lambda: np.zeros(1))

    @classmethod
    def under(cls, edges: Array, velocity: Array) -> Self:
        """Trace rays to the foot of layers between these vertical two-way times."""
        sine = np.sin(np.linspace(0, np.pi / 2, _RAYS, endpoint=False))[:, None] * velocity / velocity.max()
        times = np.diff(edges) / np.sqrt(1 - sine**2)
        offset, squared = (times * sine) @ velocity, np.diff(edges) @ velocity**2 / edges[-1]
        return cls(offset, times.sum(axis=1) - np.sqrt(edges[-1] ** 2 + offset**2 / squared))

    def __call__(self, values: Array, offset: Array) -> Array:
        """Return the times in ns."""
        across = (offset / values[VELOCITY]) ** 2
        squared = values[TIME] ** 2 + across
        known = values[LAYERING] * np.interp(offset, self.offset, self.departure)
        return np.asarray(np.sqrt(squared) - values[HETEROGENEITY] / 8 * across**2 / squared**1.5 + known)


class Spectrum:
    """The balanced traces, stacked along hyperbolas. Arrays are over (velocity, time)."""

    def __init__(self, traces: Traces, recorded: Traces) -> None:
        """Stack what is left in the `traces`, without raising the remains of what was `recorded` there."""
        level = np.hypot(traces.level(), np.float32(LEFT_OVER) * recorded.level())
        self.velocity = np.exp(np.arange(np.log(SLOWEST_GROUND), np.log(LIGHT_SPEED), _STEP))
        self.time = np.arange(_EARLIEST * traces.period, max(traces.end, 2 * traces.period), traces.period / 4)
        self.power, self.semblance, self.count, self.evidence = np.zeros((4, self.velocity.size, self.time.size))
        balanced, offset = traces.balanced(level), traces.distance[:, None]
        ends = np.unique(np.geomspace(max(FEWEST_TRACES, offset.size / 4), offset.size, _APERTURES).round().astype(int))
        for row, velocity in enumerate(self.velocity):
            times = np.hypot(self.time, offset / velocity)
            live = (offset <= _WIDEST * velocity * self.time) & (times < traces.end)
            flat = balanced.nearest(times) * live
            stack, energy, count = (
                np.add.reduceat(part, np.r_[0, ends[:-1]]).cumsum(axis=0) for part in (flat, abs(flat) ** 2, 1.0 * live)
            )
            power = np.abs(stack) ** 2 / np.maximum(count, 1) * (count >= FEWEST_TRACES)
            share = ndimage.uniform_filter1d(power, 3) / (ndimage.uniform_filter1d(energy + _QUIET * count, 3) + 1e-9)
            # Minus the log of the chance that noise gives such a semblance.
            evidence = -(count - 1) * np.log1p(-share.clip(0, _PERFECT)) * (share > _COHERENT)
            best = (power * (evidence > _CHANCE)).argmax(axis=0), np.arange(self.time.size)
            self.power[row], self.count[row], self.evidence[row] = power[best], count[best], evidence[best]
            self.semblance[row] = share[-1].clip(0, 1)

    def peaks(self) -> list[tuple[float, float, int]]:
        """List the time, the velocity and the number of traces of each peak that noise would not give, best first."""
        power = self.power * (self.evidence > _CHANCE) * (self.velocity[:, None] < FASTEST_GROUND)
        standing = (power > 0) & (power == ndimage.maximum_filter(power, (9, 5)))
        places = sorted(zip(*np.nonzero(standing), strict=True), key=lambda place: -power[place])
        return [(self.time[t], self.velocity[v], int(self.count[v, t])) for v, t in places]


def reflections(
    traces: Traces, recorded: Traces, spectrum: Spectrum, air: Wave | None, ground: Wave | None
) -> list[Event]:
    """Fit the spectrum's peaks that flat layers could give, and return them from the top down.

    The traces must be free of the direct waves, which are still in those `recorded`.
    """
    surface = 1 / ground.slowness if ground else None
    found: list[Event] = []
    for again in range(_ROUNDS):
        before = len(found)
        if again:  # weaker ones show once the stronger are gone
            spectrum = Spectrum(traces, recorded)
        _add_peaks(found, traces, recorded, spectrum, surface)
        if len(found) == before:
            break
        found.sort(key=lambda event: event.values[TIME])
        found = [event for event in found if not _is_echo(event, found, traces.period)]

    for _ in range(3):
        # A shallow reflection runs into the ground wave, and part of it was taken out with that.
        for wave in filter(None, (air, ground)):
            wave.event.fit(traces, 1)
        strength, doubt = _pooled_strength(found)
        for number, event in enumerate(found):
            event.law = _layered(found[: number + 1])
            event.prior[:, PHASE] = strength, np.hypot(doubt, _PHASE_LEEWAY)
            event.phase = _antenna_phase(event, traces, surface)
            event.fit(traces, 2)
        found = [event for event in found if event.values[TIME] > _EARLIEST * traces.period]
    return sorted(found, key=lambda event: event.values[TIME])


def _add_peaks(found: list[Event], traces: Traces, recorded: Traces, spectrum: Spectrum, surface: float | None) -> None:
    failures = 0
    for time, velocity, count in spectrum.peaks():
        values = np.array([time, velocity, 0.0, 1.0, _PHASE[0]])
        if failures == _MOST_FAILURES or not _fits_among(values, found, traces.period):
            continue
        event = _fitted(values, count, traces, surface)
        if _is_reflection(event, recorded) and _fits_among(event.values, found, traces.period):
            found.append(event)
        else:
            event.restore(traces)
            failures += 1


def _fitted(values: Array, count: int, traces: Traces, surface: float | None) -> Event:
    """Fit a peak on its nearest `count` traces, or on fewer if those lead it astray.

    Reflections run together at far offsets, where a stronger neighbour can draw the fit off its own event.
    """
    while True:
        prior = np.array([values, [traces.period, 0.3 * values[VELOCITY], _UNSEEN, _LAYERING_STD, _PHASE[1]]])
        event = Event(Moveout(), values, np.arange(traces.distance.size) < count, prior)
        event.phase = _antenna_phase(event, traces, surface)
        event.fit(traces)
        count = int(_NEARER * count)
        if abs(event.values[TIME] - values[TIME]) < _ASTRAY * traces.period or count < FEWEST_TRACES:
            return event
        event.restore(traces)


def _antenna_phase(event: Event, traces: Traces, surface: float | None) -> Array:
    time, velocity = event.values[[TIME, VELOCITY]]
    surface = surface or velocity
    sine = surface * traces.distance / velocity**2 / np.hypot(time, traces.distance / velocity)
    wavelengths = time / traces.period / 2 * (velocity / surface) ** 2
    return 2 * Antenna().leg_phase(traces.period, surface, wavelengths, np.arcsin(sine.clip(0, 0.97)))


def _squared_interval(upper: Array, lower: Array) -> float:
    """Return the square of Dix's velocity between two reflections."""
    above, below = (values[TIME] * values[VELOCITY] ** 2 for values in (upper, lower))
    return float((below - above) / (lower[TIME] - upper[TIME]))


def _fits_among(values: Array, others: list[Event], period: float) -> bool:
    """Tell whether a reflection is apart from the others, with a possible layer between it and each."""
    if not (values[TIME] > _EARLIEST * period and SLOWEST_GROUND < values[VELOCITY] < FASTEST_GROUND):
        return False
    for other in (event.values for event in others):
        if abs(values[TIME] - other[TIME]) < _RESOLVED * period:
            return False
        fastest = min(LIGHT_SPEED, 2.5 * min(values[VELOCITY], other[VELOCITY]))
        if not SLOWEST_GROUND**2 / 2 < _squared_interval(other, values) < fastest**2:
            return False
    return True


def _is_reflection(event: Event, traces: Traces) -> bool:
    """Tell a hyperbola from a stretch of some other event that happens to touch it, or from its remains."""
    offset, match = traces.distance[event.used], event.match[event.used]
    if np.ptp(event.times(offset)) < _LEAST_MOVEOUT * traces.period:
        return False
    if np.median(event.share_of(traces)[event.used]) < 2 * LEFT_OVER:
        return False
    return bool(match.mean() > _PRESENT and min(half.mean() for half in np.array_split(match, 2)) > _PRESENT / 1.5)


def _is_echo(event: Event, found: list[Event], period: float) -> bool:
    """Tell whether an event only repeats a stronger one above it: as its tail, or as its multiple."""
    time, velocity = event.values[[TIME, VELOCITY]]
    above = found[: found.index(event)]
    for other in above:
        both = event.used & other.used
        share = np.median(event.strength[both] / (other.strength[both] + 1e-30))
        if time - other.values[TIME] < _RINGING * period and share < _FAINTEST:
            return True
        bounces = max(round(time / other.values[TIME]), 2)
        repeats = abs(time - bounces * other.values[TIME]) < period / 4
        repeats &= abs(velocity / other.values[VELOCITY] - 1) < 0.015
        if repeats and share < 1 and abs(velocity / above[-1].values[VELOCITY] - 1) > 0.04:
            return True
    return False


def _pooled_strength(found: list[Event]) -> tuple[float, float]:
    """Combine what each reflection says of the antennas' phase, without the prior that it was fitted with."""
    precision, pull = _PHASE[1] ** -2, _PHASE[0] * _PHASE[1] ** -2
    for event in found:
        mean, std = event.prior[:, PHASE]
        own = 1 / event.covariance[PHASE, PHASE] - std**-2
        damping = 1 / (1 + own * _PHASE_LEEWAY**2)
        precision += damping * own
        pull += damping * (event.values[PHASE] / event.covariance[PHASE, PHASE] - mean / std**2)
    return float(np.clip(pull / precision, -0.5, 1.3)), float(precision**-0.5)


def _layered(events: list[Event]) -> Moveout:
    """Return the law of the last reflection, under the layers that these give."""
    time, velocity = np.transpose([event.values[[TIME, VELOCITY]] for event in events])
    variance = np.array([event.covariance[VELOCITY, VELOCITY] for event in events]) / velocity**2
    layers = Layers.of(np.maximum.accumulate(time), velocity, np.diag(variance), None, time.max())
    return Moveout.under(layers.edges[: time.size + 1], layers.velocity[: time.size])
