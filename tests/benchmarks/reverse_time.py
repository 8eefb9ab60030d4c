"""How far from their places the migrations put diffractors, given the true model.

The argument ``outside`` takes the reference lines in place of ground that is modelled here.
"""

import sys

import numpy as np

import xgpr
from tests.benchmarks.single_hyperbola import PLACES, gradient, pipes
from tests.helpers import simulated


def misses(image, positions, depths):
    """The distance in m from each target to the strongest envelope within half a metre of it."""
    envelope = xgpr.envelope(image.rename(depth="time").assign_coords(time=image.depth.values))
    distances = []
    for x, z in zip(positions, depths, strict=True):
        near = envelope.sel(position=slice(x - 0.5, x + 0.5), time=slice(z - 0.5, z + 0.5))
        peak = near.isel(near.argmax(...))
        distances.append(np.hypot(peak.position - x, peak.time - z))
    return np.array(distances)


def reference_misses(name):
    section, truth = simulated(name, true_time_zero=True)
    image = xgpr.migrate(xgpr.preprocess(section, time_zero=0.0), truth.true_velocity, method="reverse_time")
    return misses(image, truth.target_position.values, truth.target_depth.values)


def describe(name, found):
    print(f"{name}: {found.size} diffractors, median {np.median(found):.3f} m, worst {found.max():.3f} m")


def main():
    grounds = {"gradient": gradient, "two layers": lambda z: np.where(z < 1.2, 0.13, 0.07)}
    depth = np.arange(0, 5, 0.01)
    for name, velocity in grounds.items():
        section, truth = pipes(velocity, PLACES, window=150)
        clean, model = xgpr.preprocess(section, time_zero=-float(truth.time[0])), truth.true_velocity
        rms = truth.true_rms_velocity
        images = {"kirchhoff": xgpr.to_depth(xgpr.migrate(clean, rms), xgpr.dix(rms), depth=depth).fillna(0)}
        images |= {way: xgpr.migrate(clean, model, method=way, depth=depth) for way in ("phase_shift", "reverse_time")}
        for way, image in images.items():
            describe(f"{name}, {way}", misses(image, truth.target_position.values, truth.target_depth.values))


if __name__ == "__main__":
    if "outside" in sys.argv:
        for name in ("gradient", "lateral", "layered"):
            describe(name, reference_misses(name))
    else:
        main()
