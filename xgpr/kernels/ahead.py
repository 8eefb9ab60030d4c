"""Compile the kernels of the default analysis on two cores, where they have not been cached yet.

numba compiles one function at a time in a process. So a second process, which runs this module, takes half of them and
leaves them in the cache. Each half calls its kernels on next to no data, with the types that the analysis uses.
"""

import gc
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import numba
import numpy as np

from xgpr.kernels import diffraction, event_fit, event_shape, kirchhoff
from xgpr.kernels.curves import Layout, interpolate_rows
from xgpr.kernels.lanes import LANES
from xgpr.kernels.plane_wave import smooth
from xgpr.kernels.prediction import stack_along
from xgpr.kernels.scan import coherent_fold
from xgpr.kernels.stretch import stretched


@contextmanager
def second_process() -> Iterator["subprocess.Popen[bytes] | None"]:
    """Set a process to compile the second half, if the cache lacks it. What that fails at is compiled when needed."""
    helper, quiet = None, subprocess.DEVNULL
    with suppress(OSError):
        if (mark := _mark()) and not (mark.exists() and mark.stat().st_mtime >= Path(__file__).stat().st_mtime):
            helper = subprocess.Popen([sys.executable, "-P", "-m", __name__], stdin=quiet, stdout=quiet, stderr=quiet)
    try:
        yield helper
    finally:
        if helper is not None:
            helper.kill()
            helper.wait()


def first_half() -> None:
    """Compile separation, the scan and the measuring of events."""
    field, counts = np.zeros((2, LANES), np.float32), np.ones(2)
    interpolate_rows(field, counts)
    smooth(field, 1, counts)
    stack_along(field, field, field, counts, counts, 1.0)
    layout = Layout(0.0, 1.0, 1.0, 0.0, *field.shape, range(LANES), 1, 1)
    coherent_fold(layout.pad(field), layout.pad(field), layout.curves(counts, 0.1, 1.0))
    traces, events, setup, law, room = _no_events()
    event_shape.measure(traces, traces, events, setup, law, room, room, events)


def second_half() -> None:
    """Compile the fit and the subtraction of events, and imaging."""
    traces, events, setup, law, room = _no_events()
    event_fit.fit(traces, events, setup, law, setup, 1, room, room, events)
    times, turns = np.zeros(0), np.zeros(0, complex)
    diffraction.gather(traces, 0, times, turns, traces)
    diffraction.add_event(traces, 0, times, turns, traces.ravel())
    field, row = np.ones((0, 0), np.float32), np.ones(4, np.float32)
    kirchhoff.sum_diffractions(field, row, field, field, row, row, 0, room, field)
    stretched(np.ones((2, 1), np.float32), np.arange(2.0)[:, None], np.arange(2.0), row)
    if mark := _mark():
        mark.touch()


def _mark() -> Path | None:
    """Return the file that says that this installation and this numba have been here, if there is a cache."""
    folder = event_fit.fit.stats.cache_path  # type: ignore[attr-defined]
    return Path(folder, f"ahead-{sys.implementation.cache_tag}-{numba.__version__}") if folder else None


def _no_events() -> tuple[Any, ...]:
    law = diffraction.new_law(np.zeros((0, 0, 1)), np.zeros(0), np.zeros(0))
    room = np.zeros((0, 0, 0), np.float32)
    return np.zeros((0, 0), np.complex64), np.zeros((0, 3)), (1.0, 1.0, 1.0, 1.0), law, room


if __name__ == "__main__":
    gc.disable()
    second_half()
