"""How much of the reflections each method of separation removes, and how much of the diffractions it keeps."""

from dataclasses import replace

import numpy as np
import xarray as xr

import xgpr
from tests.benchmarks.ridge import wants_reference
from tests.ground import pipes
from tests.ground.modeller import simulate
from tests.helpers import simulated
from tests.separation.events import TIME, X, decibels, event, hyperbola, noise
from xgpr.kernels.traveltime import diffraction_time

METHODS = ("plane_wave", "coherent")
PERIOD = 4.0  # ns, of the reference lines


def processed(name, **options):
    section, truth = simulated(name, true_time_zero=True)
    return xgpr.preprocess(section, time_zero=0.0, **options), truth


def layered(method):
    """The change in dB within a period of each reflector, with and without the noise, and each hyperbola's share."""
    section, truth = processed("layered")
    gain = section.std("position") / processed("layered", gain=False)[0].std("position")
    before, after = section / gain, xgpr.separate(section, method=method) / gain  # the noise is now even

    speed = truth.true_velocity
    vertical = (2 * float(truth.depth[1]) / speed).cumsum("depth")
    times = vertical.where(abs(speed.diff("depth", label="lower")) > 0.005)
    top, bottom = times.min("depth"), times.max("depth")
    bed = times.where(times > top + 5 * PERIOD).min("depth")
    time = section.time
    bands = [(time > first - PERIOD) & (time < last + PERIOD) for first, last in ((top, top), (bed, bottom))]
    # The noise is measured below the last reflector. What is left is known to a twentieth of it, and no better.
    variance = (
        float((before.where(abs(time - bottom - 3 * PERIOD) < PERIOD) ** 2).median()) / 0.4549
    )  # a Gaussian's median square
    power = np.array([[float((part.where(band) ** 2).mean()) for band in bands] for part in (before, after)])
    with_noise = 10 * np.log10(power[1] / power[0])
    without_noise = 10 * np.log10(np.maximum(power[1] - variance, 0.05 * variance) / (power[0] - variance))

    kept = []
    for place, apex, depth in zip(*(truth[f"target_{n}"].values for n in ("position", "time", "depth")), strict=True):
        distance = section.position - place
        arrival = diffraction_time(apex, distance, 2 * depth / apex, section.antenna_offset)
        curve = (abs(time - arrival) < PERIOD / 2) & (abs(distance) < depth)
        curve &= (abs(time - top) > 2 * PERIOD) & (time < bed - 2 * PERIOD)
        kept.append(float((after * before).where(curve).sum() / (before**2).where(curve).sum()))
    return with_noise, without_noise, kept


def known_parts(method):
    """The error in dB, against the energy of the part named, on sections whose parts are known."""
    diffractions = hyperbola(3, 20) + hyperbola(7, 45) + hyperbola(12, 30) + hyperbola(10, 70)
    hiss = noise(0.1, diffractions)
    levels = (25, 52, 80)
    reflections = {
        "dipping planes": 2 * sum(event(level + 1.5 * (X - 8)) for level in levels),
        "crossing planes": 2 * (event(48 + 3 * (X - 8)) + event(48 - 4 * (X - 8))),
        "curved beds": 2 * sum(event(level + 3 * np.sin(X / 3 + level)) for level in levels),
        "ringing": 0.5 * np.sin(1.5 * TIME) + xr.zeros_like(hiss),
    }
    for name, part in reflections.items():
        yield name, decibels(xgpr.separate(diffractions + hiss + part, method=method) - diffractions - hiss, part)
    ice = hyperbola(5, 30, 0.168) + hyperbola(10, 60, 0.168)
    for name, part, velocity in (("diffractions", diffractions, 0.1), ("ice", ice, 0.1), ("ice, told", ice, 0.168)):
        yield name, decibels(xgpr.separate(part + hiss, method=method, velocity=velocity) - part - hiss, part)


def on_reference_lines(method):
    for label, values in zip(("dB with noise", "dB without", "kept"), layered(method), strict=True):
        print(f"  layered, {label}: {np.round(values, 3)}")
    for name in ("gradient", "lateral", "culverts"):
        section = processed(name)[0]
        print(f"  {name}, removed: {decibels(section - xgpr.separate(section, method=method), section):.0f} dB")


def on_modelled_ground(method, with_beds, without):
    """The error in dB that is left of the beds of `layered`, and the energy taken from the same site without them."""
    found = [xgpr.separate(section, method=method) for section in (with_beds, without)]
    print(f"  layered, left of the beds: {decibels(found[0] - found[1], with_beds - without):.0f} dB")
    print(f"  layered without beds, removed: {decibels(without - found[1], without):.0f} dB")


def modelled(beds):
    """The site `layered`, processed in steps that are the same whatever it holds."""
    rng = np.random.default_rng(1)
    site = pipes.layered(rng)
    section, truth = simulate(site if beds else replace(site, beds=()), rng)
    return xgpr.preprocess(section, time_zero=-float(truth.time[0]), gain=False, statics=False, ringing=False)


if __name__ == "__main__":
    sections = None if wants_reference(__doc__) else (modelled(True), modelled(False))
    for method in METHODS:
        print(method)
        if sections is None:
            on_reference_lines(method)
            continue
        on_modelled_ground(method, *sections)
        for name, error in known_parts(method):
            print(f"  {name}: {error:.0f} dB")
