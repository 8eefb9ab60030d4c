"""Find the events of one stretch: take the best, subtract it, and look again."""

from dataclasses import dataclass

import numpy as np

from xgpr.velocity.detection.candidates import candidates, worth
from xgpr.velocity.events.wavefield import Event, Removal, Wavefield

WORTH_TAKING = 1.4
"""The evidence from which an event is subtracted. Whether it is believed is decided later."""

_WORTH_TRYING, _CLEAR = 1.15, 2.5
_MARGIN = 1.1  # on the velocities of a second scan


@dataclass(eq=False)
class Found:
    """An event that has been taken out of the field, with the bend that it was allowed."""

    event: Event
    limit: float
    removal: Removal


def search(field: Wavefield, ranges: tuple[tuple[float, float], ...], *, again: bool = False) -> list[Found]:
    """Remove from the field the events that look like diffractions, or like ones cut off, and return them.

    Smiles, crossing limbs and side lobes owe their semblance to a true diffraction, and so vanish with it. To look
    `again` is to scan what is left at the velocities of the clear events, for those that they hid.
    """
    found = _taken(field, ranges, [])
    places = np.array([one.event.place for one in found if one.event.evidence > _CLEAR])
    if not (again and places.size):
        return found
    _, time, velocity = places.T
    apparent = np.sqrt(velocity**2 + 2 * velocity * field.geometry.radius / (time * field.period))
    slowest, fastest = np.quantile(apparent, [0.1, 0.9])
    return _taken(field, ((slowest / _MARGIN, fastest * _MARGIN),), found)


def _taken(field: Wavefield, ranges: tuple[tuple[float, float], ...], found: list[Found]) -> list[Found]:
    """Add to the events `found` those of one scan, the best first."""
    new, rated = [], []
    for some in candidates(field, ranges):
        rated += [(some.worth[k], some.places[k], some.bend) for k in np.flatnonzero(some.worth > _WORTH_TRYING)]
    for _, place, bend in sorted(rated, key=lambda one: -one[0]):
        event = field.follow(place, bend)  # again, now that the better ones are gone
        if event is not None and worth(event, event.place[0], field) > _WORTH_TRYING:
            event, limit = field.widened(field.first_of_train(event, bend), bend)
            if worth(event, event.place[0], field) > WORTH_TAKING:
                new.append(Found(event, limit, field.remove(event)))
    return [refitted for item in found + new if (refitted := _refit(field, item))] if new else found


def _refit(field: Wavefield, item: Found) -> Found | None:
    """Fit an event again now that the others are out of its way."""
    field.restore(item.removal)
    event = field.follow(item.event.place, item.limit)
    if event is None:
        return None
    event, limit = field.widened(event, item.limit)
    return Found(event, limit, field.remove(event))
