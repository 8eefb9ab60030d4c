"""Time and peak memory of the whole analysis, from a vendor file to a stored result, against length and threads.

    python -m tests.benchmarks.scaling [--traces 10000 100000] [--threads-at 20000] [--method foci]

Each run is a process of its own, warmed up on a short line. A store takes about 25 kB a trace while it is made.
"""

import argparse
import multiprocessing
import os
import resource
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import dask
import numpy as np

import xgpr

SAMPLES, TIME_STEP, SPACING, OFFSET, TILE = 512, 0.4, 0.1, 0.5, 500


def write_line(path, traces, seed=0):
    """Write a MALA file that repeats 50 m of ground, with new noise each time."""
    random = np.random.default_rng(seed)
    diffractors = list(zip(np.linspace(3, 47, 12), np.random.default_rng(0).uniform(1, 7, 12), strict=True))
    tile = xgpr.synthetic.line(
        0.1,
        diffractors,
        length=TILE * SPACING,
        trace_spacing=SPACING,
        time_window=SAMPLES * TIME_STEP,
        time_step=TIME_STEP,
        antenna_offset=OFFSET,
        delay=8.0,
    ).values[:SAMPLES, :TILE]
    tile = 30000 / np.abs(tile).max() * tile
    noise = 0.03 * np.abs(tile[60:]).max()
    with path.open("wb") as file:
        for start in range(0, traces, TILE):
            noisy = tile + random.normal(0, noise, tile.shape)
            noisy.T[: traces - start].round().astype("<i2").tofile(file)
    header = {
        "SAMPLES": SAMPLES,
        "FREQUENCY": 1000 / TIME_STEP,
        "DISTANCE FLAG": 1,
        "DISTANCE INTERVAL": SPACING,
        "ANTENNA SEPARATION": OFFSET,
        "LAST TRACE": traces,
    }
    path.with_suffix(".rad").write_text("".join(f"{key}:{value}\n" for key, value in header.items()))


def analyze(short, path, method, threads):
    with dask.config.set(num_workers=threads), tempfile.TemporaryDirectory(dir=path.parent) as folder:
        xgpr.open_section(short).gpr.velocity_analysis(method=method, store=f"{folder}/warm.zarr")
        wall, cpu = time.perf_counter(), time.process_time()
        result = xgpr.open_section(path).gpr.velocity_analysis(method=method, store=f"{folder}/result.zarr")
        wall, cpu = time.perf_counter() - wall, time.process_time() - cpu
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)
        error = float(abs(result.rms_velocity.sel(time=slice(20, 140)) / 0.1 - 1).mean())
    return {"wall": wall, "cpu": cpu, "memory": peak / 1e9, "error": error}


def apart(*arguments):
    """A child starts with its parent's peak of memory, so the parent never analyses anything itself."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(analyze, *arguments).result()


def measure(folder, traces, method, threads):
    path = folder / f"line-{traces}.rd3"
    write_line(path, traces)
    figures = apart(folder / "short.rd3", path, method, threads)
    line = "{:>8} {:>8} {wall:8.1f} {cpu:8.1f} {memory:8.2f} {error:8.2%}"
    print(line.format(traces, threads, **figures), flush=True)
    return figures


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--traces", type=int, nargs="*", default=[10_000, 100_000], help="lengths to compare")
    parser.add_argument("--threads", type=int, default=2, help="for those lengths")
    parser.add_argument("--threads-at", type=int, default=20_000, help="length for one thread against two; 0 skips")
    parser.add_argument("--method", default="foci")
    args = parser.parse_args()
    os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1")

    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        write_line(folder / "short.rd3", TILE)
        apart(folder / "short.rd3", folder / "short.rd3", args.method, 1)  # fills the kernels' cache
        print(" ".join(f"{title:>8}" for title in ("traces", "threads", "wall s", "CPU s", "peak GB", "error")))
        runs = [measure(folder, traces, args.method, args.threads) for traces in args.traces]
        if len(runs) > 1:
            ratios = ", ".join(f"{key} {runs[-1][key] / runs[0][key]:.2f}" for key in ("wall", "cpu", "memory"))
            print(f"{args.traces[-1]} against {args.traces[0]} traces: {ratios}")
        if args.threads_at:
            one, two = (measure(folder, args.threads_at, args.method, threads) for threads in (1, 2))
            print(f"Two threads are {one['wall'] / two['wall']:.2f} times as fast as one")


if __name__ == "__main__":
    main()
