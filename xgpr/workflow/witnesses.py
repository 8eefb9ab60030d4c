"""A second opinion on the papers' methods, which return a plausible field whatever they are given."""

from collections.abc import Iterator

import numpy as np
import xarray as xr

from xgpr.blocks import TILE
from xgpr.velocity.detection.foci import foci
from xgpr.velocity.field.fit import velocity_field
from xgpr.workflow.job import Job
from xgpr.workflow.prepare import Prepared

_TOLERATED = 0.04  # in log velocity: the published methods leave out the antennas' phase and the bending of rays
_BEYOND = 0.1  # of the line: twice what chance leaves outside two standard deviations


def witnesses(job: Job, prepared: Prepared) -> xr.Dataset:
    """Search the middle of the line as the default method does."""
    start = max(prepared.section.sizes["position"] - TILE, 0) // 2
    section, middle = (a.isel(position=slice(start, start + TILE)) for a in (prepared.section, prepared.diffractions))
    options = {"target_radius": float(np.median(job.target_radius)), "time_zero_std": prepared.time_zero_std}
    return job.stages.table("witnesses", lambda: foci(middle, section=section, **options))  # type: ignore[call-overload]


def objections(result: xr.Dataset, found: xr.Dataset) -> Iterator[str]:
    """Say so if a result's RMS velocity is far from the default method's among the foci that were `found`."""
    if not found.sizes["focus"]:
        return
    own = velocity_field(found, result.section)
    spans = {dim: slice(*np.sort(found[f"focus_{dim}"])[[0, -1]]) for dim in ("time", "position")}
    probes = {dim: np.linspace(span.start, span.stop, 16) for dim, span in spans.items()}
    expected, std = (own[name].sel(probes, method="nearest").values for name in ("rms_velocity", "rms_velocity_std"))
    given = result[[name for name in ("rms_velocity", "rms_velocity_std") if name in result]]
    given = given.sel(probes, method="nearest").compute()
    misses = np.abs(np.log(given.rms_velocity.values / expected))
    if (miss := misses.mean()) > max(_TOLERATED, np.median(std / expected)):
        yield (
            f"The velocity differs by {100 * miss:.0f} % from that of method='foci', which allows for large targets "
            "and pipes crossed at an angle. Prefer that method."
        )
    elif "rms_velocity_std" in given:
        beyond = np.mean(misses * expected > 2 * np.hypot(std, given.rms_velocity_std.values))
        if beyond > _BEYOND:
            yield (
                f"On {100 * beyond:.0f} % of the line, the velocity and that of method='foci' differ by more than "
                "their error bars allow. Prefer that method."
            )
