"""The events in one stretch of a line, and in its decoy."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from xgpr import blocks
from xgpr.section import LIGHT_SPEED, TYPICAL_SPEED
from xgpr.velocity.detection.mesh import rows_of
from xgpr.velocity.detection.rows import EVENT, Events, as_row, mesh_events
from xgpr.velocity.detection.search import WORTH_TAKING, Found, search
from xgpr.velocity.detection.selection import AIR
from xgpr.velocity.events.antenna import Antenna
from xgpr.velocity.events.geometry import Geometry, averaged
from xgpr.velocity.events.wavefield import Event, Wavefield

Traces = NDArray[np.float32]

GROUND = (0.027, 0.25)
"""The velocities in m/ns that are searched by default: beyond water's to beyond dry snow's."""

_FAST = 0.16  # m/ns
_MOSTLY = 0.7
_SLOW_TRACES, _FAST_TRACES = 12, 4  # in a typical wavelength: four in one of water, and six in one of ice
_FEWEST_TRACES = 128  # that are left of a line
_PLAIN = 3.0  # evidence that chance seldom gives


@dataclass(frozen=True)
class Findings:
    """What the core of a block holds."""

    events: Events
    fast: Events
    """From the speed of ice to that of light, in the traces before separation."""
    decoy: NDArray[np.float64]
    """The evidence of each event in the decoy."""
    decoy_traces: int


def findings(
    diffractions: Traces,
    period: float,
    section: Traces | None = None,
    *,
    block: blocks.Block,
    geometry: Geometry,
    ground: tuple[float, float],
    learn_phase: bool,
) -> Findings:
    """Search a block for events whose velocity is within `ground`, or that of the air."""
    light = (LIGHT_SPEED, LIGHT_SPEED)
    # A circle curves like a point in faster ground.
    ranges = ((ground[0], AIR[1]),) if geometry.radius or ground[1] > 0.2 else (ground, light)
    core = geometry.origin + geometry.dx * (block.start + np.array([block.core.start, block.core.stop]) - 0.5)

    def thinned(traces: float, geometry: Geometry, *arrays: Traces, whiten: bool = True) -> Wavefield:
        """Make a field with at least so many `traces` in a typical wavelength; closer ones show nothing more."""
        count = diffractions.shape[1]
        stride = max(int(min(TYPICAL_SPEED * period / geometry.dx / traces, count / _FEWEST_TRACES)), 1)
        data, *before = (np.ascontiguousarray(averaged(blocks.without_gaps(array).T, stride).T) for array in arrays)
        return Wavefield(data, geometry.part(block.start, count, stride), period, *before, whiten=whiten)

    def in_core(found: list[Found], field: Wavefield) -> list[Found]:
        first, stop = (core - field.geometry.origin) / field.geometry.dx
        return [one for one in found if one.event.evidence > WORTH_TAKING and first <= one.event.place[0] < stop]

    field = thinned(_SLOW_TRACES, geometry, diffractions, *([] if section is None else [section]))
    # Separation takes fast events for reflections, and leaves scraps of them that would pass for others.
    fast = []
    if section is not None and not geometry.antenna.is_raised(period):
        whole = thinned(_FAST_TRACES, replace(geometry, radius=0.0, antenna=Antenna(geometry.offset)), section)
        found = search(whole, ((_FAST, LIGHT_SPEED),))
        fast = [as_row(one.event, whole) for one in in_core(found, whole)]
        for event in (one.event for one in found):
            if event.place[2] > max(AIR[0], ground[1]) and event.evidence > _PLAIN:
                field.remove(_moved(event, whole.geometry, field.geometry))
        del whole

    found = in_core(search(field, ranges, again=True), field)
    rows, unturned = [], field.with_strength(0.0)
    for one in found:
        field.restore(one.removal)
        phased = learn_phase and one.event.evidence > _PLAIN / 1.5
        rows.append(as_row(one.event, field, unturned.follow(one.event.place, one.limit) if phased else None))
        field.restore(replace(one.removal, gains=-one.removal.gains))

    plain = thinned(_SLOW_TRACES, geometry, diffractions if section is None else section, whiten=False)
    events = _with_meshes(np.array(rows, EVENT), plain, ground, core)
    del plain

    # Of a long line, the decoys of the tiles at its start and its middle are enough.
    first, stop = block.start + block.core.start, block.start + block.core.stop
    decoys = first == 0 or first <= block.traces // 2 < stop
    if decoys:
        field.turn_upside_down()
    decoy = [one.event.evidence for one in in_core(search(field, ranges), field)] if decoys else []
    return Findings(events, np.array(fast, EVENT), np.array(decoy), decoys * (stop - first))


def _moved(event: Event, source: Geometry, target: Geometry) -> Event:
    """Return an event's place and half-width on other traces."""
    trace = (source.origin + source.dx * event.place[0] - target.origin) / target.dx
    return replace(event, place=np.r_[trace, event.place[1:]], half_width=event.half_width * source.dx / target.dx)


def _with_meshes(events: Events, field: Wavefield, ground: tuple[float, float], core: NDArray[np.float64]) -> Events:
    """Complete a row of which the search found most, or put its targets in the place of the scraps that it found."""
    added = []
    for row in rows_of(field, ground, events["time"][events["evidence"] > _PLAIN] / field.period):
        bars = mesh_events(row, field)
        bars = bars[(bars["position"] >= core[0]) & (bars["position"] < core[1])]
        aside = np.abs(events["position"][:, None] - bars["position"]) / bars["aperture"]
        later = np.abs(events["time"][:, None] - bars["time"]) / field.period
        same = (aside < 0.25) & (later < 0.5) & (events["evidence"][:, None] > _PLAIN)
        alone = same.any(axis=0) & (same.any(axis=0).sum() > _MOSTLY * bars.size and not row.crowded)
        events = events[same[:, alone].any(axis=1) | ~((aside < 1) & (later < 3)).any(axis=1)]
        added.append(bars[~alone])
    return np.concatenate([events, *added])
