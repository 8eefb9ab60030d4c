"""One line of a batch, and the other processes that work through the batch's files from its end."""

import io
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future
from contextlib import contextmanager, redirect_stdout, suppress
from dataclasses import dataclass, replace
from pathlib import Path
from threading import Lock
from typing import Any

import click
import xarray as xr

from xgpr.cli import way_on
from xgpr.cli.outputs import Outputs, run
from xgpr.cli.positioning import Positioning
from xgpr.cli.profiles import evenly_spaced, profiles, suffix
from xgpr.errors import GPRError, InputError, NoDiffractionsError
from xgpr.workflow.headline import Headline
from xgpr.workflow.pool import Outcome, Pool, recorded

_WORTH_SHARING = 3, 2**20  # files, and their bytes


@dataclass(frozen=True)
class Refused:
    """A line without a velocity, whose picture has been drawn."""

    error: GPRError
    refusal: NoDiffractionsError
    picture: Path


@dataclass(frozen=True)
class Task:
    """What is done to every line."""

    reading: dict[str, Any]
    positioning: Positioning
    options: dict[str, Any]
    inputs: set[Path]

    def spare(self, planned: Sequence[Outputs]) -> None:
        """Refuse outputs that would replace an input."""
        for path in (path for outputs in planned for path in (outputs.store, *outputs.derived)):
            if path.resolve() in self.inputs:
                raise InputError(f"The result would replace the input {path}. Choose another -o.")

    def analyze(self, file: Path, whole: Outputs, line: str, opened: Callable[[], xr.DataArray]) -> Headline | Refused:
        """Analyse one line of a file into its outputs, and print its summary."""
        outputs, name = whole.part(suffix(line)), titled(file.stem, line)
        self.spare([outputs])
        section = evenly_spaced(opened(), self.positioning)
        try:
            return run(section, outputs, title=titled(file, line), name=name, **self.options)
        except GPRError as error:
            if refusal := way_on.as_refusal(error, section):
                return Refused(error, refusal, way_on.draw(refusal, outputs, name, self.options["look"]))
            raise


def titled(file: Path | str, line: str) -> str:
    """Name a file's line."""
    return f"{file} ({line})" if line else str(file)


class Batch:
    """Files that this process takes in order. What the others have done is told when its turn comes."""

    def __init__(self, task: Task, files: Sequence[Path], planned: Sequence[Outputs]) -> None:
        self._task, self._files, self._planned = task, files, planned
        self._taken: dict[int, Future[Outcome]] = {}
        self._left, self._lock = list(range(1, len(files))), Lock()

    @contextmanager
    def shared(self) -> Iterator[None]:
        """Let further processes help, if the batch is worth their start."""
        size = sum(file.stat().st_size for file in self._files if file.is_file())
        worth = len(self._files) >= _WORTH_SHARING[0] and size >= _WORTH_SHARING[1]
        pool = Pool(len(self._files) if worth else 1, "xgpr.workflow.methods.foci", self._take_last)
        try:
            yield
        finally:
            with self._lock:
                self._left.clear()
            pool.stop()

    def analyze(self, number: int, line: str, opened: Callable[[], xr.DataArray]) -> Headline | Refused:
        """Analyse a line of the file with this number, unless another process has."""
        with self._lock:
            self._left = [later for later in self._left if later > number]
        future = self._taken.get(number)
        if future and future.exception() is None and line in (done := future.result().value or {}):
            text, outcome = done[line]
            try:
                return outcome.replayed()
            finally:
                click.echo(text, nl=False)
        return self._task.analyze(self._files[number], self._planned[number], line, opened)

    def _take_last(self, pool: Pool) -> None:
        quiet = replace(self._task, options=self._task.options | {"progress": False})
        future = None
        with self._lock, suppress(RuntimeError):  # the pool has broken, and this process does the rest
            if self._left:
                number = self._left.pop()
                future = self._taken[number] = pool.submit(_whole, quiet, self._files[number], self._planned[number])
        if future:
            future.add_done_callback(lambda _: self._take_last(pool))


def _whole(task: Task, file: Path, whole: Outputs) -> dict[str, tuple[str, Outcome]]:
    """Analyse each line of a file, and keep what was printed for it."""
    done = {}
    for line, opened in profiles(file, task.reading).items():
        with redirect_stdout(io.StringIO()) as text:
            outcome = recorded(task.analyze, file, whole, line, opened)
        done[line] = text.getvalue(), outcome
    return done
