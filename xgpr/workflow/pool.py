"""Further processes for whole lines. Half of a line's analysis is Python, which threads cannot share.

This process stays one of the workers, and the others join in once they have started, so a short job loses nothing.
They come from loky, which does not run the user's script again, and they leave after a minute without work.
"""

import multiprocessing
import os
import warnings
from collections.abc import Callable, Sequence
from concurrent.futures import Future
from dataclasses import dataclass
from functools import partial
from importlib import import_module
from pathlib import Path
from queue import SimpleQueue
from typing import Any

import dask
from dask.delayed import delayed
from dask.system import CPU_COUNT

from xgpr.workflow.progress import active_client

_MOST = 8  # processes, of some 400 MB each
_IDLE = 60  # s


@dataclass(frozen=True)
class Outcome:
    """What a call in another process gave or raised, and its warnings."""

    value: Any
    error: Exception | None
    caught: list[tuple[Warning, str, int]]

    def replayed(self) -> Any:
        """Warn, and return or raise, as the call would have done here."""
        for message, file, line in self.caught:
            warnings.warn_explicit(message, type(message), file, line)
        if self.error is not None:
            raise self.error
        return self.value


def recorded(function: Callable[..., Any], *arguments: Any) -> Outcome:
    """Make a call, and keep what it gives."""
    value = error = None
    with warnings.catch_warnings(record=True, action="always") as caught:
        try:
            value = function(*arguments)
        except Exception as raised:
            error = raised
    return Outcome(value, error, [(one.message, one.filename, one.lineno) for one in caught])  # type: ignore[misc]


class Pool:
    """As many processes as Dask's default scheduler would use threads for so many `tasks`, or none under another."""

    def __init__(self, tasks: int, module: str, ready: Callable[["Pool"], None] | None = None) -> None:
        """Start them. Each imports a `module`, and then serves `wrapped` functions unless `ready` has work for it."""
        own = dask.config.get("scheduler", None) in (None, "threads", "threading") and active_client() is None
        own = own and not multiprocessing.current_process().daemon
        self.size = min(dask.config.get("num_workers", None) or CPU_COUNT, tasks, _MOST) if own else 1
        self._free: SimpleQueue[bool] = SimpleQueue()  # true for this process
        self._free.put(True)
        if self.size < 2:
            return
        from loky import get_reusable_executor

        def started(future: Future[Any]) -> None:
            if not future.cancelled() and future.exception() is None:
                ready(self) if ready else self._free.put(False)

        try:
            self._executor = get_reusable_executor(self.size - 1, timeout=_IDLE)
            for _ in range(self.size - 1):
                self.submit(_warm_up, module).add_done_callback(started)
        except (OSError, RuntimeError):  # where no process may be started
            self.size = 1

    def submit(self, function: Callable[..., Any], *arguments: Any) -> Future[Outcome]:
        """Queue a call for the other processes."""
        return self._executor.submit(_elsewhere, Path.cwd(), function, *arguments)

    def wrapped(self, function: Callable[..., Any]) -> Callable[..., Any]:
        """Make a function run in the first process that is free, while the Dask thread that calls it waits."""
        return function if self.size < 2 else partial(self._call, function)

    def run(self, run: Callable[[Sequence[Any]], list[Any]], calls: Sequence[Callable[[], Any]]) -> list[Any]:
        """Make some calls, in this pool or else on Dask's scheduler. `run` computes a list of Delayed."""
        return run([delayed(self.wrapped(call))() for call in calls])

    def _call(self, function: Callable[..., Any], *arguments: Any) -> Any:
        if self._free.get():
            try:
                return function(*arguments)
            finally:
                self._free.put(True)
        try:
            outcome = self.submit(function, *arguments).result()
        except Exception:  # it was killed, or could not be sent the call; its turns are not given out again
            return self._call(function, *arguments)
        self._free.put(False)
        return outcome.replayed()

    def stop(self) -> None:
        """End the other processes at once, whatever they are doing."""
        if self.size > 1:
            self._executor.shutdown(kill_workers=True)


def _warm_up(module: str) -> None:
    import_module(module)


def _elsewhere(folder: Path, function: Callable[..., Any], *arguments: Any) -> Outcome:
    os.chdir(folder)
    with dask.config.set(scheduler="synchronous"):
        return recorded(function, *arguments)
