"""The flow of Liu, Irving and Holliger: weighted semblance, a ridge picked down every panel, and Dix's inversion."""

from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from xgpr.attributes.coherence import coherence
from xgpr.attributes.instantaneous import envelope
from xgpr.attributes.weights import weights
from xgpr.errors import InputError, warn
from xgpr.regrid import across, down
from xgpr.velocity.conversion import dix
from xgpr.velocity.semblance.cube import semblance
from xgpr.velocity.semblance.picking import pick
from xgpr.velocity.semblance.trial_velocities import FAINTEST, thinned, trial_velocities
from xgpr.workflow.assemble import assemble
from xgpr.workflow.job import Job
from xgpr.workflow.prepare import Prepared, prepare, subtracting, with_residual
from xgpr.workflow.witnesses import witnesses

_WEIGHTS, _CUBE = ("balance", "threshold"), ("signal", "window", "max_distance")
_PICK = ("time_smoothing", "lateral_smoothing")
_DIX = ("smoothing", "bounds", "dix_lateral_smoothing", "dix_weights")  # the prefix tells them from the other steps'
OPTIONS = (*_WEIGHTS, *_CUBE, "envelope", *_PICK, *_DIX)

_AXES = {"time", "position"}
_SAMPLES_PER_PERIOD = 8  # finer sampling adds nothing to a panel
_SCAN_ERROR, _DISAGREEMENT = 1.06, 1.6  # as factors on velocity


def analyze(job: Job) -> xr.Dataset:
    """Find the velocity of one line by picking its weighted semblance."""

    def options(*names: str) -> dict[str, Any]:
        return {name.removeprefix("dix_"): job.options[name] for name in names if name in job.options}

    by_amplitude = job.options.get("envelope", True)
    if not isinstance(by_amplitude, bool | np.bool_):
        raise InputError("envelope must be True or False. The analysis takes that of its own diffractions.")
    trust = job.options.get("dix_weights")
    if trust is not None and not (isinstance(trust, xr.DataArray) and {*trust.dims} <= {*trust.coords} & _AXES):
        raise InputError("dix_weights must be a DataArray with the coordinates time, position or both.")
    whole = prepare(subtracting(job))
    prepared = with_residual(job, whole)
    assert prepared.velocity is not None
    trials = prepared.velocity.values
    if job.velocity is None and job.surface_velocity is not None:
        trials = _reaching(trials, job.surface_velocity)
    diffractions = prepared.diffractions
    if job.options.get("signal") != "real":  # whose semblance oscillates, and needs every sample
        diffractions = thinned(diffractions, dt=prepared.period / _SAMPLES_PER_PERIOD)
    attributes = job.stages.array("coherence", lambda: coherence(diffractions, max_slope=2 / trials[0]))

    def picked() -> xr.DataArray:
        cube = semblance(
            diffractions,
            trials,
            weights=weights(attributes, **options(*_WEIGHTS)),
            aperture=job.aperture,
            antenna_phase=bool(job.antenna_phase),
            **options(*_CUBE),
        )
        amplitude = envelope(diffractions) if by_amplitude else None
        return pick(cube, surface_velocity=job.surface_velocity, envelope=amplitude, **options(*_PICK))

    def inverted() -> xr.DataArray:
        given = options(*_DIX)
        if trust is not None:
            on_line = across(trust.astype(np.float32), rms)
            given["weights"] = down(on_line, "time", rms.time.values) if "time" in trust.dims else on_line
        return dix(rms, **given)

    rms = job.stages.array("picking", picked)
    _warn_if_unfounded(job, whole, rms, trials)
    interval = job.stages.array("dix", inverted)
    return assemble(job, prepared, witnesses(job, whole), rms_velocity=rms, interval_velocity=interval)


def _warn_if_unfounded(job: Job, prepared: Prepared, rms: xr.DataArray, trials: NDArray[np.float64]) -> None:
    """Check the ridge against the coarse scan, since the picker returns a plausible field whatever it is given."""
    scan = prepared.velocity.attrs if job.velocity is None and prepared.velocity is not None else None
    if scan is None:
        scan = job.stages.table(
            "checking", lambda: xr.Dataset(attrs=trial_velocities(prepared.diffractions).attrs)
        ).attrs
    best, typical = scan["best_velocity"], float(rms.mean())
    if scan["prominence"] <= FAINTEST:
        warn("No diffraction stands out of the noise, so the ridge's velocities mean little. Try method='foci'.")
    elif not trials[0] / _SCAN_ERROR < best < trials[-1] * _SCAN_ERROR:
        warn(
            f"The strongest diffractions focus near {best:.3g} m/ns, outside the trial velocities of {trials[0]:.3g} "
            f"to {trials[-1]:.3g}. Widen velocity=, or leave it out."
        )
    elif max(best / typical, typical / best) > _DISAGREEMENT:
        warn(
            f"The ridge averages {typical:.3g} m/ns, but the strongest diffractions focus near {best:.3g}. It may be "
            "following noise. Narrow velocity=, or try method='foci'."
        )


def _reaching(trials: NDArray[np.float64], velocity: float) -> NDArray[np.float64]:
    """Stretch the scan's trial velocities to one that the user knows, which no diffraction may have shown."""
    return np.geomspace(min(trials[0], velocity), max(trials[-1], velocity), trials.size)
