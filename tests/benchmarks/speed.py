"""How long xgpr's steps and its peers' take, all in one run.

    python -m tests.benchmarks.speed [--outside] [WORD ...]

Words select the rows whose names contain them, as in ``cube ImpDAR``. With --outside, the reference files in the folder
that XGPR_DATA names take the place of the lines that are made here.
"""

# ruff: noqa: E402
import os

for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "NUMBA_NUM_THREADS"):
    os.environ[variable] = "1"

import subprocess
import sys
import tempfile
import time
from contextlib import redirect_stdout
from dataclasses import replace
from functools import cache, partial
from importlib.metadata import PackageNotFoundError, version
from io import StringIO
from pathlib import Path
from warnings import catch_warnings

import dask
import numpy as np
import xarray as xr

import xgpr
from tests.benchmarks import peers, scaling, yardstick
from tests.ground import kinds
from tests.helpers import DATA, simulated

TRIALS = np.linspace(0.07, 0.13, 61)
RUNS, PATIENCE = 7, 10.0  # a row is repeated so often, or for so many seconds


def ideal():
    """Ten points in graded ground, on 450 samples by 301 traces, and the model."""
    depth, position = np.linspace(0, 8, 161), np.linspace(0, 30, 301)
    model = xr.DataArray(0.12 - 0.005 * depth, {"depth": depth}).expand_dims(position=position, axis=1)
    targets = np.random.default_rng(0).uniform([2, 1], [28, 7], (10, 2))
    grid = {"length": 30, "trace_spacing": 0.1, "time_window": 180, "time_step": 0.4}
    return xgpr.synthetic.line(model, targets, antenna_offset=0.5, delay=7.0, noise=0.05, **grid), model


def soil(rng):
    """A few stones under a 400 MHz antenna, on 1800 traces."""
    stones = kinds.stones(rng, 20, 39.6, 0.5, 1.5, 0.03)
    return replace(kinds.gravel(rng), length=39.6, spacing=0.022, window=80, stones=stones, noise=0.05)


def slab():
    """Fourteen bars, on 512 samples by 332 traces."""
    grid = {"length": 1.655, "trace_spacing": 0.005, "time_window": 5.1, "time_step": 0.01, "frequency": 1600}
    bars = [(0.1 + 0.112 * number, 0.07) for number in range(14)]
    return xgpr.synthetic.line(0.1, bars, antenna_offset=0.058, delay=0.8, noise=0.02, **grid)


def field_file(path, **options):
    return xgpr.open_section(DATA / "field" / path, **options).load()


MADE = {
    "till, full of foci": lambda: kinds.line(kinds.till, 11)[0],
    "soil, 1800 traces at 11 a wavelength": lambda: kinds.line(soil, 11)[0],
    "soil, 1300 traces at 22 a wavelength": lambda: kinds.line(soil, 11, length=14.3, spacing=0.011)[0],
    "slab, 62 samples a period": slab,
}
OUTSIDE = {
    "till": lambda: simulated("till")[0],
    "geofcan": partial(field_file, "geofcan/FILE__003.DZT"),
    "mala": partial(field_file, "mala/utility_example.rd3"),
    "fhwa": partial(field_file, "fhwa/Lab_specimen_data.DZT", antenna_offset=0.058),
}


def own_rows(raw, clean, model, lines):
    """Yield each row's name and its work. A line is made by the first call, which is never the best."""
    diffractions = clean.gpr.separate()
    weights = diffractions.gpr.coherence().gpr.weights()
    rms = diffractions.gpr.semblance(TRIALS, weights=weights).gpr.pick()
    interval = rms.gpr.dix().mean("position")
    yield "analysis, ideal line", raw.gpr.velocity_analysis
    for name, line in lines.items():
        yield f"analysis, {name}", lambda line=cache(line): line().gpr.velocity_analysis()  # noqa: B008
    yield "analysis by the ridge", lambda: raw.gpr.velocity_analysis(TRIALS, method="ridge")
    yield "weighted cube", lambda: diffractions.gpr.semblance(TRIALS, weights=weights)
    yield "cube, antenna phase", lambda: diffractions.gpr.semblance(TRIALS, weights=weights, antenna_phase=True)
    yield "separate", clean.gpr.separate
    yield "slope", lambda: clean.gpr.slope(iterations=5)
    yield "migrate, Kirchhoff, v(t, x)", lambda: clean.gpr.migrate(rms)
    yield "migrate, Kirchhoff, one velocity", lambda: clean.gpr.migrate(peers.VELOCITY)
    yield "migrate, Kirchhoff, one velocity, 90°", lambda: clean.gpr.migrate(peers.VELOCITY, aperture=90)
    yield "migrate, phase shift, v(t)", lambda: clean.gpr.migrate(interval, method="phase_shift")
    yield "migrate, reverse time", lambda: clean.gpr.migrate(model, method="reverse_time")


def command(*words, **environment):
    start = time.perf_counter()
    subprocess.run(
        [sys.executable, "-m", "xgpr", *words], env=os.environ | environment, check=True, capture_output=True
    )
    return time.perf_counter() - start


def first_demo(folder):
    cold, warm = (command("demo", "-o", folder / "demo", NUMBA_CACHE_DIR=folder / "cache") for _ in range(2))
    return f"{cold:.1f} s, and {warm:.1f} s the next time"


def long_line(folder):
    scaling.write_line(folder / "short.rd3", scaling.TILE)
    scaling.write_line(folder / "long.rd3", 100_000)
    scaling.apart(folder / "short.rd3", folder / "short.rd3", "foci", 1)  # fills the kernels' cache
    return "{wall:.0f} s, {memory:.2f} GB".format(**scaling.apart(folder / "short.rd3", folder / "long.rd3", "foci", 2))


def two_cores(words, folder):
    """Run a command on 24 files of 1000 traces, with one worker and with two."""
    files = [folder / f"line-{number:02}.rd3" for number in range(24)]
    for number, file in enumerate(files):
        scaling.write_line(file, 1000, number)
    one, two = (command(*words, *files, "-o", folder / workers, DASK_NUM_WORKERS=workers) for workers in "12")
    return f"{one:.0f} s on one core, {one / two:.2f} times as fast on two"


WHOLE = {
    "first demo": first_demo,
    "100,000 traces, file to store, two threads": long_line,
    "batch of 24 files": partial(two_cores, ["analyze"]),
    "survey of 24 lines": partial(two_cores, ["survey", "--line-spacing", "0.5"]),
}


def seconds(work):
    """The best CPU time. The first call compiles, and so is never the best unless it is the only one."""
    times = []
    while len(times) <= RUNS and (sum(times) < PATIENCE or (len(times) < 2 and times[0] < 6 * PATIENCE)):
        with redirect_stdout(StringIO()), catch_warnings(action="ignore"):
            start = time.process_time()
            work()
            times.append(time.process_time() - start)
    return min(times)


def main(wanted, outside):
    def is_wanted(name):
        return not wanted or any(word.lower() in name.lower() for word in wanted)

    print("Wall time")  # first, as a child starts with its parent's peak of memory
    for name in filter(is_wanted, WHOLE):
        with tempfile.TemporaryDirectory() as folder:
            print(f"{name:47s}{WHOLE[name](Path(folder))}", flush=True)

    raw, model = (simulated("gradient")[0], simulated("gradient")[1].true_velocity) if outside else ideal()
    clean = raw.gpr.preprocess()
    rows = list(own_rows(raw, clean, model, OUTSIDE if outside else MADE))
    for name, make in (("PyLops", peers.pylops_rows), ("ImpDAR", peers.impdar_rows)):
        try:
            print(f"{name} {version(name)}")
        except PackageNotFoundError:
            print(f"{name} is not installed, and is skipped. The extra 'benchmark' brings it.")
        else:
            rows += [(f"{name}, {label}", work) for label, work in make(clean, model)]

    unit = yardstick.unit()
    print(f"B = {unit:.3f} s\n{'CPU time of one thread, warm':47s}{'s':>8s}{'B':>9s}")
    with dask.config.set(scheduler="synchronous"):
        for name, work in rows:
            if is_wanted(name):
                taken = seconds(work)
                print(f"{name:47s}{taken:8.3f}{taken / unit:9.2f}", flush=True)


if __name__ == "__main__":
    main([word for word in sys.argv[1:] if word != "--outside"], "--outside" in sys.argv)
