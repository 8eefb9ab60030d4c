"""The two grounds of Liu, Irving and Holliger, with thin pipes for their diffractors: 200 MHz and 5 % noise."""

import numpy as np

from tests.ground.modeller import Site


def pipes(rng, count, length, deepest):
    """Crossed squarely, at even odds of any depth. The deep ones are stronger, so that all show through the noise."""
    position = length * (0.08 + 0.84 * (np.arange(count) + rng.uniform(0.2, 0.8, count)) / count)
    top = rng.permutation(np.linspace(1, deepest, count))
    return [(x, 0, z, 0.005, z / deepest) for x, z in zip(position, top, strict=True)]


def gradient(rng):
    """Ten pipes in ground that slows from 0.12 to 0.08 m/ns over 8 m."""
    things = {"pipes": pipes(rng, 10, 30, 6.5), "conductivity": 0.001, "noise": 0.05}
    return Site(lambda z: 0.12 - 0.005 * np.minimum(z, 8), 0.2, 30, 180, 0.5, 0.1, **things)


def layered(rng):
    """Six pipes in two layers, with the echoes of their boundary and of a dipping bed."""
    beds = [(lambda x: 2.6 + 0 * x, 0.5), (lambda x: 5 + 0.04 * x, -0.4)]
    things = {"pipes": pipes(rng, 6, 20, 4.5), "beds": beds, "conductivity": 0.001, "noise": 0.05}
    return Site(lambda z: np.where(z < 2.6, 0.11, 0.085), 0.2, 20, 150, 0.5, 0.1, **things)
