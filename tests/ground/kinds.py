"""Kinds of site. Each is a function of a random generator, so every seed gives another of its kind."""

import hashlib
import inspect
import os
from dataclasses import replace
from pathlib import Path

import numpy as np
import xarray as xr

from tests.ground import modeller
from tests.ground.modeller import Site, simulate


def stones(rng, count, length, across, deepest, radius):
    """Stones of lognormal size anywhere in a box. The larger scatter more, and the shallow do not drown the rest."""
    size = np.minimum(radius * rng.lognormal(0, 0.7, count), 6 * radius)
    top = deepest * rng.uniform(0.1, 1, count)
    strength = rng.choice([-1, 1], count) * size / radius * rng.lognormal(0, 0.4, count) * (top / deepest + 0.15)
    return np.column_stack(
        [rng.uniform(-1, length + 1, count), rng.uniform(-across, across, count), top, size, strength]
    )


def ramp(rng, top, bottom, depth):
    top, bottom = rng.uniform(*top), rng.uniform(*bottom)
    return lambda z: top + (bottom - top) * np.minimum(z / depth, 1)


def till(rng):
    """Stones of many sizes, most of them beside the line."""
    faults = {"ringing": 0.2, "wobble": 0.02, "noise": 0.005}
    ground = ramp(rng, (0.1, 0.125), (0.08, 0.1), 2.5)
    return Site(ground, 0.4, 30, 60, 0.16, 0.03, stones=stones(rng, 500, 30, 2, 2.4, 0.04), **faults)


def meadow(rng):
    """A rough surface, a late pulse, ringing, loss and two beds."""
    beds = [(lambda x: 0.8 + 0.012 * x + 0.08 * np.sin(x / 1.3), 0.5), (lambda x: 1.9 + 0.15 * np.sin(x / 2.1), -0.2)]
    faults = {"conductivity": 0.008, "height": 0.03, "ringing": 0.4, "wobble": 0.1, "lead": 5.5, "noise": 0.005}
    ground = ramp(rng, (0.07, 0.1), (0.06, 0.08), 2.5)
    return Site(ground, 0.25, 35, 100, 0.31, 0.04, stones=stones(rng, 70, 35, 1.2, 2.2, 0.04), beds=beds, **faults)


def forest(rng):
    """Unshielded antennas on a winding path among trees."""
    aside = rng.choice([-1, 1], 22) * rng.uniform(6, 28, 22)
    trees = np.column_stack([rng.uniform(0, 100, 22), aside, rng.uniform(0.05, 0.3, 22)])
    faults = {"height": 0.03, "wander": 0.5, "wobble": 0.02, "ringing": 0.15}
    ground = ramp(rng, (0.1, 0.12), (0.08, 0.095), 6)
    return Site(ground, 0.1, 100, 260, 1.0, 0.25, stones=stones(rng, 60, 100, 3, 7, 0.12), trees=trees, **faults)


def street(rng):
    """Four pipes crossed at up to 48° from square, among faint stones, under a road's base."""
    upper, lower = rng.uniform(0.115, 0.13), rng.uniform(0.085, 0.1)
    strikes = rng.permutation(rng.uniform([-5, 20, -38, 40], [5, 30, -30, 48]))
    radii = rng.permutation([0.02, 0.03, 0.05, 0.08])
    things = {
        "pipes": np.column_stack([[2.5, 6, 9.5, 13], strikes, rng.uniform(0.6, 1.7, 4), radii, [1, -0.7, 1, 0.8]]),
        "stones": stones(rng, 110, 16, 2, 2, 0.03) * [1, 1, 1, 1, 0.25],
        "beds": [(lambda x: 0.4 + 0 * x, 0.6)],
        "trees": [(7, 5, 0.05)],
    }
    faults = {"conductivity": 0.006, "ringing": 0.25, "wobble": 0.02}
    return Site(lambda z: np.where(z < 0.4, upper, lower), 0.4, 16, 52, 0.16, 0.03, **things, **faults)


def glacier(rng):
    """Water pockets in ice above its bed, with the dipoles along the line."""
    speed, thickness = rng.uniform(0.16, 0.17), rng.uniform(38, 46)
    things = {"stones": stones(rng, 70, 300, 15, 32, 0.2), "beds": [(lambda x: thickness + 9 * np.sin(x / 70), 0.3)]}
    return Site(lambda z: speed + 0 * z, 0.05, 300, 760, 3.0, 0.6, conductivity=5e-5, height=0.1, along=True, **things)


def drone(rng):
    """Six pipes, seen from 1.2 m up."""
    pipes = [(3 + 3.6 * number, 0, top, 0.02, 1) for number, top in enumerate(rng.uniform(0.3, 1.4, 6))]
    return Site(ramp(rng, (0.11, 0.14), (0.1, 0.12), 2), 0.6, 24, 44, 0.12, 0.03, height=1.2, pipes=pipes, noise=0.02)


def gravel(rng):
    """A short line over stony ground, with ringing and a rough surface."""
    faults = {"ringing": 0.3, "wobble": 0.05, "lead": 3.0}
    ground = ramp(rng, (0.1, 0.12), (0.085, 0.1), 1.2)
    return Site(ground, 0.4, 9, 36, 0.16, 0.045, stones=stones(rng, 45, 9, 0.8, 1.1, 0.03), **faults)


def lawn(rng):
    """Four thin pipes, crossed squarely at 500 MHz."""
    pipes = [(1.2 + 2 * number, 0, top, 0.01, top) for number, top in enumerate(rng.uniform(0.4, 1.1, 4))]
    return Site(ramp(rng, (0.1, 0.12), (0.09, 0.11), 1.5), 0.5, 8.4, 36, 0.14, 0.03, pipes=pipes)


def slab(rng, apart=0.3):
    """Bars of 8 mm radius under about 50 mm of concrete, at 1.5 GHz."""
    speed, places = rng.uniform(0.1, 0.125), np.arange(0.15, 1.1, apart)
    bars = [(x + rng.normal(0, 0.003), 0, rng.uniform(0.045, 0.06), 0.008, 1) for x in places]
    faults = {"conductivity": 0.02, "height": 0.002, "ringing": 0.1}
    return Site(lambda z: speed + 0 * z, 1.5, 1.2, 6, 0.058, 0.005, pipes=bars, **faults)


def mesh(rng):
    """The same bars, 0.1 m apart."""
    return slab(rng, 0.1)


def site(kind, seed):
    return kind(np.random.default_rng(seed))


def line(kind, seed, **change):
    """A section and its truth. They are kept in the folder that XGPR_SITES names, if any."""
    rng = np.random.default_rng(seed)
    ground = replace(kind(rng), **change)
    if ground.aside:  # the same ground, with noise of its own
        rng = np.random.default_rng([seed, round(1e3 * ground.aside) % 2**32])
    if "XGPR_SITES" not in os.environ:
        return simulate(ground, rng)
    recipe = inspect.getsource(modeller) + inspect.getsource(inspect.getmodule(kind)) + repr(change)
    stem = f"{kind.__name__}-{seed}-{hashlib.sha256(recipe.encode()).hexdigest()[:12]}"
    paths = [Path(os.environ["XGPR_SITES"]) / f"{stem}{end}.nc" for end in ("", "-truth")]
    if not paths[1].exists():
        paths[1].parent.mkdir(parents=True, exist_ok=True)
        for data, path in zip(simulate(ground, rng), paths, strict=True):
            data.to_netcdf(path)
    return xr.load_dataarray(paths[0]), xr.load_dataset(paths[1])
