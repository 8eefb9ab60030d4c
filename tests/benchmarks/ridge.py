"""Mean errors of the ridge method in percent, of the RMS velocity and of the depth model."""

import argparse
import warnings

import numpy as np

import xgpr
from tests.ground import kinds, pipes
from tests.helpers import simulated
from tests.random_lines import misses

SITES = {"gradient": pipes.gradient, "layered": pipes.layered, "till": kinds.till, "street": kinds.street}
REFERENCE = ("gradient", "layered", "lateral", "aquifer")
PAPER = {"separation": "destruction", "signal": "real", "envelope": False}
RUNS = {
    "default": {},
    "antenna_phase": {"antenna_phase": True},
    "and automatic time zero": {"antenna_phase": True, "time_zero": "auto"},
    "real signal": {"signal": "real"},
    "real signal, antenna_phase": {"signal": "real", "antenna_phase": True},
    "real signal, antenna_phase, balance 1": {"signal": "real", "antenna_phase": True, "balance": 1},
    "destruction": {"separation": "destruction"},
    "the paper's flow": PAPER,
}


def lines(reference, count=None):
    """Yield each line's name, raw section and truth."""
    for name in list(REFERENCE if reference else SITES)[:count]:
        yield name, *(simulated(name) if reference else kinds.line(SITES[name], 1))


def wants_reference(description):
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--reference", action="store_true", help="use the reference lines in the folder XGPR_DATA")
    return parser.parse_args().reference


def errors(result, truth):
    """Mean errors of the RMS velocity and of the model."""
    found = misses(result, truth)
    return [100 * np.abs(found[name][0]).mean() for name in ("rms_velocity", "velocity_model")]


if __name__ == "__main__":
    warnings.simplefilter("ignore", xgpr.GPRWarning)
    for name, section, truth in lines(wants_reference(__doc__)):
        for run, options in RUNS.items():
            given = {"time_zero": -float(truth.time[0])} | options
            if options is PAPER:
                given["surface_velocity"] = float(truth.true_velocity[0].median())
            result = xgpr.velocity_analysis(section, method="ridge", progress=False, **given)
            rms, model = errors(result, truth.sel(time=slice(result.time[-1]), depth=slice(result.depth[-1])))
            print(f"{name:9} {run:38} {rms:5.2f} / {model:5.2f}  {result.quality}", flush=True)
