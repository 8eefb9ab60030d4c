"""The one event that a user points at."""

from collections.abc import Iterator

import numpy as np
import xarray as xr

from xgpr import blocks
from xgpr.kernels.cosine import cosine_sum
from xgpr.pulse import with_period
from xgpr.section import LIGHT_SPEED, as_section, time_step, trace_spacing
from xgpr.velocity.detection.rows import EVENT, as_row, as_table
from xgpr.velocity.detection.search import search
from xgpr.velocity.detection.stretch import GROUND
from xgpr.velocity.events.antenna import Antenna
from xgpr.velocity.events.geometry import Geometry
from xgpr.velocity.events.wavefield import Event, Wavefield
from xgpr.velocity.events.whitening import whitened

_CLOSE, _FARTHEST = 1.25, 2.0  # from the rough apex, in periods and in halves of an event's flat top
_FIRST_BEND = 2.0  # periods
_BELOW = 8.0  # periods past the end of a curve, against which it is judged
_STEP = 0.15  # between the log velocities that fits start from


def nearest(
    field: Wavefield, position: float, time: float, speeds: tuple[float, float], *, vertical: bool, cycles: float
) -> Event | None:
    """Fit the event near a rough apex in m and ns, and leave it in the field with the other diffractions taken out.

    The field is searched as for `foci`, so an event that is a focus gets that focus's curve. Where the search finds
    none, fits start at the apex from the range of `speeds`, and are not vetted. `time` is the apex's `vertical` time,
    or else the recorded one, which the antennas' offset makes later. The event must bend by `cycles` of its periods.
    """
    period, dx = field.period, field.geometry.dx
    trace, time = (position - field.geometry.origin) / dx, time / period
    offset = 0.0 if vertical else field.geometry.offset / period

    def leeway(speed: float) -> float:
        return max(speed * period / dx * np.sqrt(max(time, 4)) / 4, 2)

    def miss(event: Event) -> float:
        at, after, speed = event.place
        return max(abs(at - trace) / leeway(speed), abs(np.hypot(after, offset / speed) - time))

    def merit(event: Event) -> float:
        strength = event.evidence
        return strength * np.exp(-(miss(event) ** 2))  # a stronger event a period away is not the one meant

    def plausible(event: Event) -> bool:
        return miss(event) < _FARTHEST and event.cycles > cycles and 0.02 < event.place[2] < 1.2 * LIGHT_SPEED

    def unvetted() -> Iterator[Event]:
        for speed in np.geomspace(*speeds, int(np.log(speeds[1] / speeds[0]) / _STEP) + 2):
            start = np.sqrt(max(time**2 - (offset / speed) ** 2, (time / 4) ** 2))
            for shift in (0.0, -0.5, 0.5):
                if event := field.follow(np.array([trace + shift * leeway(speed), start, speed]), _FIRST_BEND):
                    yield field.widened(event, _FIRST_BEND)[0]

    removals = {item.event: item.removal for item in search(field, (speeds,), again=True)}
    fits = [event for event in removals if miss(event) < _CLOSE] or [*removals, *unvetted()]
    best = max(filter(plausible, fits), key=merit, default=None)
    if best is None:  # the search may have taken the event for a limb of another
        for removal in removals.values():
            field.restore(removal)
        return max(filter(plausible, unvetted()), key=merit, default=None)
    if best in removals:
        field.restore(removals[best])
    return best


def nearest_focus(
    diffractions: xr.DataArray, position: float, time: float, *, aperture: float, antenna: Antenna, radius: float
) -> xr.Dataset:
    """Fit the event nearest a rough apex, reading only the traces around it. The table is empty if no fit stays."""
    diffractions, lazy = with_period(as_section(diffractions))
    period, options = float(lazy.value), (aperture, None, antenna, radius)
    reach = Geometry.of(diffractions, *options).farthest(period)
    around = diffractions.sel(position=slice(position - reach, position + reach))
    samples = blocks.normalised(np.asarray(around, np.float32))[0]
    # The filter is learnt from the whole record, as for `foci`; only what the event's limbs can reach is searched.
    steps = time_step(around), trace_spacing(around)
    (white,) = whitened(samples, [], *steps, period, dips=not antenna.is_raised(period))
    around = around.copy(data=cosine_sum(white, len(samples)))
    around = around.sel(time=slice(None, time / np.cos(np.radians(min(aperture, 80))) + _BELOW * period))
    reach = Geometry.of(around, *options).farthest(period)
    around = around.sel(position=slice(position - reach, position + reach))
    field = Wavefield(np.ascontiguousarray(around.values), Geometry.of(around, *options), period)
    event = nearest(field, position, time, GROUND, vertical=True, cycles=0.5)
    return as_table(
        np.array([as_row(event, field)] if event and event.place[2] < LIGHT_SPEED else [], EVENT), field.geometry
    )
