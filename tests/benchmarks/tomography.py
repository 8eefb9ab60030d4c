"""Wavefront tomography from exact attributes, on modelled ground and on random lenses."""

import time

import numpy as np

import xgpr
from tests.benchmarks.ridge import lines, wants_reference
from tests.random_lines import misses
from tests.wavefronts import errors_on_rays, exact_picks, lens, scatterers
from xgpr import synthetic

RUNS = {
    "foci": {},
    "traces": {"method": "wavefront"},
    "attributes": {"method": "wavefront", "picks": "attributes"},
    "published penalty": {"method": "wavefront", "penalty": "second_derivatives"},
}
SURVEY = {"length": 30, "trace_spacing": 0.1, "time_window": 190, "time_step": 0.4, "antenna_offset": 0.5, "delay": 8}


def random_lenses(seed):
    """One or two fast or slow lenses in a random gradient, over 15 to 30 diffractors, with 5 % noise."""
    rng = np.random.default_rng(100 + seed)
    model = synthetic.gradient_model(rng.uniform(0.09, 0.13), rng.uniform(0.08, 0.11), 8)
    for _ in range(1 + seed % 2):
        centre, size = rng.uniform([8, 1.5], [22, 4]), rng.uniform([2, 1], [4, 1.8])
        model = synthetic.lens_model(model, rng.choice([0.08, 0.125]), center=centre, size=size, length=30, depth=8)
    count = rng.integers(15, 31)
    position, depth = np.linspace(1.5, 28.5, count) + rng.uniform(-0.5, 0.5, count), rng.uniform(1, 7, count)
    points = np.column_stack([position, depth, np.sqrt(depth) * rng.choice([-1, 1], count)])
    section = synthetic.line(model, points, noise=0.05, seed=seed, **SURVEY)
    return section, synthetic.truth(section, model, points, delay=SURVEY["delay"])


def figures(section, truth, **options):
    """Mean error in %, % within two standard deviations, median distance to a target in m, and CPU seconds."""
    start = time.process_time()
    result = section.gpr.velocity_analysis(**options)
    seconds = time.process_time() - start
    error, score = misses(result, truth.sel(time=slice(result.time[-1])))["velocity_model"]
    apart = np.nan
    if truth.sizes["target"]:
        apart = np.hypot(result.focus_position - truth.target_position, result.focus_depth - truth.target_depth)
        apart = apart.min("target").median()
    return np.array([100 * np.abs(error).mean(), 100 * (np.abs(score) <= 2).mean(), apart, seconds])


def show(name, error, covered, apart, seconds):
    print(f"{name:34} {error:5.2f} %, {covered:3.0f} % within 2 std, {apart:.3f} m off, {seconds:4.1f} s", flush=True)


def on_lenses():
    exact = exact_picks(lens, scatterers(24, 22))
    for options in ({}, {"focusing": False}, {"penalty": "second_derivatives"}):
        errors = errors_on_rays(xgpr.tomography(exact, **options), lens)
        print(f"exact attributes, {options}: mean {errors.mean():.2%}, largest {errors.max():.2%}")
    lenses = [random_lenses(seed) for seed in range(6)]
    for run, options in RUNS.items():
        rows = np.array([figures(*line, **options) for line in lenses])
        show(f"mean of six random lenses, {run}", *rows.mean(axis=0))
        print("  each:", rows[:, 0].round(2))


if __name__ == "__main__":
    reference = wants_reference(__doc__)
    for name, *line in lines(reference):
        for run, options in RUNS.items():
            try:
                show(f"{name}, {run}", *figures(*line, **options))
            except (xgpr.InversionError, xgpr.NoDiffractionsError) as error:
                print(f"{name}, {run}: {error}")
    if not reference:
        on_lenses()
