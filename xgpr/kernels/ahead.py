"""Compile the kernels of the default analysis on two cores, where they have not been cached yet.

numba compiles one function at a time in a process. So a second process takes half of them and
leaves them in the cache. Each half calls its kernels on next to no data, with the types that the analysis uses.
"""

import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import numba
import numpy as np

from xgpr.kernels.jit import lean_kernel

# The kernels need nothing else of the package, so the other process does without its slow imports.
_PROGRAM = """
import gc, sys, types
gc.disable()
sys.modules["xgpr"] = package = types.ModuleType("xgpr")
package.__path__ = [sys.argv[1]]
from xgpr.kernels.ahead import second_half
second_half()
"""


@contextmanager
def second_process() -> Iterator["subprocess.Popen[bytes] | None"]:
    """Set a process to compile the second half, if the cache lacks it. What that fails at is compiled when needed."""
    helper, quiet, here = None, subprocess.DEVNULL, Path(__file__)
    with suppress(OSError):
        if (mark := _mark()) and not (mark.exists() and mark.stat().st_mtime >= here.stat().st_mtime):
            command = [sys.executable, "-P", "-c", _PROGRAM, str(here.parents[1])]
            helper = subprocess.Popen(command, stdin=quiet, stdout=quiet, stderr=quiet)
    try:
        yield helper
    finally:
        if helper is not None:
            helper.kill()
            helper.wait()


def first_half() -> None:
    """Compile separation, the scan and the measuring of events."""
    from xgpr.kernels import curves, event_shape, lanes, plane_wave, prediction, scan

    field, counts = np.zeros((2, lanes.LANES), np.float32), np.ones(2)
    curves.interpolate_rows(field, counts)
    plane_wave.smooth(field, 1, counts)
    prediction.stack_along(field, field, field, counts, counts, 1.0)
    layout = curves.Layout(0.0, 1.0, 1.0, 0.0, *field.shape, range(lanes.LANES), 1, 1)
    best = scan.Best(layout.pad(field), layout.pad(field), *field.shape, 1)
    best.offer(layout.curves(counts, 0.1, 1.0), 0, field[0])
    traces, events, setup, law, room = _no_events()
    event_shape.measure(traces, traces, events, setup, law, room, room, events)


def second_half() -> None:
    """Compile the fit and the subtraction of events, and imaging."""
    from xgpr.kernels import diffraction, event_fit, kirchhoff, stretch

    traces, events, setup, law, room = _no_events()
    event_fit.fit(traces, events, setup, law, setup, 1, room, room, events)
    times, turns = np.zeros(0), np.zeros(0, complex)
    diffraction.gather(traces, 0, times, turns, traces)
    diffraction.add_event(traces, 0, times, turns, traces.ravel())
    field, row = np.ones((0, 0), np.float32), np.ones(4, np.float32)
    kirchhoff.sum_diffractions(field, row, field, field, row, row, 0, room, field)
    stretch.stretched(np.ones((2, 1), np.float32), np.arange(2.0)[:, None], np.arange(2.0), row)
    if mark := _mark():
        mark.touch()


def _mark() -> Path | None:
    """Return the file that says that this installation and this numba have been here, if there is a cache."""
    folder = lean_kernel(_mark).stats.cache_path  # type: ignore[attr-defined]
    return Path(folder, f"ahead-{sys.implementation.cache_tag}-{numba.__version__}") if folder else None


def _no_events() -> tuple[Any, ...]:
    room, row = np.zeros((0, 0, 0), np.float32), np.zeros(0, np.float32)
    return np.zeros((0, 0), np.complex64), np.zeros((0, 3)), (1.0, 1.0, 1.0, 1.0), (room, row, row), room
