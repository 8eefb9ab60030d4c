"""Events as rows in metres and nanoseconds, and those as a table of foci."""

from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from xgpr.velocity.detection.mesh import Row as MeshRow
from xgpr.velocity.events.geometry import Geometry
from xgpr.velocity.events.limb_phase import strength_of
from xgpr.velocity.events.size import least_size
from xgpr.velocity.events.table import focus_table
from xgpr.velocity.events.wavefield import Event, Wavefield

Events = NDArray[np.void]
Row = tuple[float, ...]

_SHOWN = ("position", "time", "velocity", "semblance", "aperture", "slope", "evidence", "false_alarm", "least_radius")
_PHASE = ("strength", "strength_std", "unturned_time", "unturned_velocity")
EVENT = np.dtype([(name, float) for name in (*_SHOWN, "std", "noise", "height", *_PHASE)])
"""`std` and `noise` are relative. The last four are the strength of the antennas' phase that the event shows, with its
error, and its fit without that phase."""

_SIZED = 4.0  # the evidence from which an event's size is looked at
_DISTORTION = 0.8  # over the square of its contrast: the error of log velocity where clutter has bent an event


def as_row(event: Event, field: Wavefield, unturned: Event | None = None) -> Row:
    """Describe an event as `EVENT` does. Given its fit without the antennas' phase, that is measured too."""
    (trace, time, velocity), geometry, period = event.place, field.geometry, field.period
    phase: Row = (0.0, np.inf, time * period, velocity)
    if unturned is not None:
        same = np.abs(np.log(unturned.place[1:] / event.place[1:])).max() < 0.3
        phase = (*strength_of(field, event), *(unturned.place[1:] * (period, 1))) if same else phase
    place = geometry.origin + trace * geometry.dx, time * period, velocity
    shape = min(event.semblance, 1.0), event.half_width * geometry.dx, event.slope * period / geometry.dx
    errors = np.hypot([event.std, event.scatter], _DISTORTION / max(event.contrast, 1.0) ** 2)
    size = least_size(field, event) if event.evidence > _SIZED and not field.heights.any() else 0.0
    height = 0.0 if geometry.heights is None else geometry.heights[min(round(trace), len(field.traces) - 1)]
    return (*place, *shape, event.evidence, np.nan, size * velocity * time * period / 2, *errors, height, *phase)


def mesh_events(row: MeshRow, field: Wavefield) -> Events:
    """Describe the targets of a mesh as `EVENT` does."""
    mesh, geometry, period = row.mesh, field.geometry, field.period
    events = np.zeros(mesh.trace.size, EVENT)
    reach = 0.5 * mesh.velocity * period * np.sqrt(2 * mesh.apex + 1)  # to where a limb has fallen by a period
    noise = mesh.std * np.sqrt(mesh.trace.size)  # so that all together have the error of their one fit
    columns = {
        "position": geometry.origin + mesh.trace * geometry.dx,
        "time": row.time * period,
        "velocity": mesh.velocity,
        "semblance": 1 - mesh.misfit,
        "aperture": reach,
        "slope": 4 * reach / (mesh.velocity**2 * (mesh.apex + 1) * period),
        "evidence": row.evidence,
        "std": noise,
        "noise": noise,
        "strength_std": np.inf,
        "unturned_time": row.unturned_time * period,
        "unturned_velocity": row.unturned_velocity,
    }
    for name, values in columns.items():
        events[name] = values
    return events


def turned(rows: Events, share: float) -> Events:
    """Return events as if they had been fitted with this `share` of the antennas' phase."""
    rows = rows.copy()
    for name in ("time", "velocity"):
        rows[name] *= (rows[f"unturned_{name}"] / rows[name]) ** (1 - share)
    return rows


def as_table(rows: Events, geometry: Geometry) -> xr.Dataset:
    """Make the table of foci of some events."""
    values: dict[str, Any] = {name: rows[name] for name in _SHOWN}
    values |= {"radius": geometry.radius} if geometry.radius else {}
    values |= {} if geometry.heights is None else {"antenna_height": rows["height"]}
    values["noise_std"] = rows["noise"] * rows["velocity"]
    return focus_table(**values, fit_std=rows["std"] * rows["velocity"])
