"""``xgpr analyze``: radar files in; results, reports and tables of foci out."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from dataclasses import replace
from pathlib import Path
from typing import Any, get_args

import click

from xgpr.cli import explain, noting_compilation, summary, wants_traceback, way_on
from xgpr.cli.assuming import velocity_options
from xgpr.cli.batch import Batch, Refused, Task, titled
from xgpr.cli.cluster import cluster
from xgpr.cli.looks import FORMATS, look_options
from xgpr.cli.options import output_option, reading_options
from xgpr.cli.outputs import plan
from xgpr.cli.positioning import Positioning, positioning_options
from xgpr.cli.profiles import profiles, suffix
from xgpr.errors import InputError, NoDiffractionsError
from xgpr.io import formats
from xgpr.section import Dipoles
from xgpr.workflow import arguments
from xgpr.workflow.headline import Headline

method_option = click.option(
    "--method", type=click.Choice(arguments.METHODS), default="foci", show_default=True, help="How velocity is found."
)


def _height(context: click.Context, option: click.Parameter, text: str | None) -> float | str | None:
    return text if text in (None, "auto") else click.FloatRange(0)(text, option, context)


height_option = click.option(
    "--antenna-height", metavar="M|auto", callback=_height, help="Of antennas above the ground."
)


@click.command()
@click.argument("files", nargs=-1, required=True, type=click.Path(path_type=Path))
@output_option("A folder, or for one file a name that ends in .zarr or .nc.")
@method_option
@click.option("--velocity", type=(float, float), metavar="MIN MAX", help="Range to search, in m/ns.  [default: a scan]")
@velocity_options
@click.option("--surface-velocity", type=float, metavar="M/NS", help="Velocity at the surface, if it is known.")
@click.option("--time-zero", default="auto", show_default=True, metavar="NS", help="When the pulse's centre left.")
@click.option("--target-radius", type=float, default=0.0, metavar="M", help="Radius of the pipes that diffract.")
@click.option("--aperture", type=float, default=60.0, show_default=True, metavar="DEGREES", help="Widest angle summed.")
@click.option(
    "--antenna-phase/--no-antenna-phase",
    default=None,
    help="Undo all of the phase of bare antennas, or none.  [default: measured]",
)
@height_option
@click.option(
    "--dipoles", type=click.Choice(get_args(Dipoles)), help="How the antennas lie to the line.  [default: across]"
)
@reading_options
@positioning_options
@click.option("--format", "kind", type=click.Choice(FORMATS), default="png", show_default=True, help="Of the report.")
@look_options
@click.option("--spectrum", is_flag=True, help="Also draw the frequency spectrum.")
@click.option("--elevation", is_flag=True, help="Also draw the report against elevation.")
@click.option("--overwrite", is_flag=True, help="Replace earlier results.")
@click.option("--workers", type=click.IntRange(1, 1024), metavar="N", help="Compute in N local worker processes.")
@click.option("--scheduler", metavar="ADDRESS", help="Compute on a running Dask cluster that shares these folders.")
@click.option("--progress/--no-progress", default=None, help="Show progress bars.  [default: in a terminal]")
def analyze(
    files: tuple[Path, ...],
    output: Path,
    reading: dict[str, Any],
    positioning: Positioning,
    kind: str,
    workers: int | None,
    scheduler: str | None,
    **options: Any,
) -> None:
    """Find the velocity along each of FILES, and image it in depth.

    Each file, or each channel of it, gets a result store, a one-page report and a CSV table of foci, and a batch gets
    summary.csv. A line without hyperbolas gets its picture, and the command to run next. After an interruption, the
    same command resumes. A file that fails does not stop the others.
    """
    files = tuple(formats.without_companions(list(dict.fromkeys(files))))
    if positioning.positions is not None and len(files) > 1:
        raise InputError(f"--positions describes one line, but there are {len(files)} files. Analyse them one by one.")
    planned = [replace(outputs, format=kind) for outputs in plan(files, output)]
    inputs = {path.resolve() for path in (*files, positioning.positions) if path is not None}
    task = Task(reading, positioning, options, inputs)
    task.spare(planned)
    table = summary.BatchTable(planned[0].store.parent, overwrite=options["overwrite"])
    failed: list[str] = []
    pictures: dict[str, Path] = {}
    refusals: list[tuple[NoDiffractionsError, Path]] = []
    total = len(files)

    def is_tabled() -> bool:
        return table.exists or (total > 1 and planned[0].store != output)

    @contextmanager
    def contained(title: str) -> Iterator[None]:
        if is_tabled():
            table.check_vacant()
        try:
            with warnings.catch_warnings():  # so that each line's are shown anew
                if total > 1:
                    show = warnings.showwarning
                    warnings.showwarning = lambda message, *more, **rest: show(f"{title}: {message}", *more, **rest)
                yield
        except Exception as error:
            if is_tabled() and (total > 1 or title in pictures):
                refused = isinstance(error, NoDiffractionsError) and not isinstance(error, InputError)
                table.add_failure(title, "refused" if refused else "failed", explain(error), pictures.get(title))
            if total == 1 or wants_traceback():
                raise
            click.echo(f"{title} failed: {explain(error)}", err=True)
            failed.append(title)

    def tell(outcome: Headline | Refused, file: Path, title: str, report: Path) -> None:
        if isinstance(outcome, Refused):
            pictures[title] = outcome.picture
            alone = total == 1 or not way_on.is_spaced(outcome.refusal)
            steps = way_on.next_steps(outcome.refusal, file, alone=True) if alone else {}
            summary.show(f"{title}: no velocity", {"picture": str(outcome.picture)} | steps)
            if not alone:
                refusals[:] = [(outcome.refusal, file)]
            raise outcome.error
        if is_tabled():
            table.add(title, outcome, report)

    if is_tabled():
        table.check_vacant()
    batch = Batch(task, files, planned)
    with cluster(workers, scheduler), noting_compilation(), nullcontext() if wants_traceback() else batch.shared():
        for number, (file, whole) in enumerate(zip(files, planned, strict=True)):
            lines = {}
            with contained(str(file)):
                lines = profiles(file, reading)
                total += len(lines) - 1
            for line, opened in lines.items():
                with contained(title := titled(file, line)):
                    tell(batch.analyze(number, line, opened), file, title, whole.part(suffix(line)).report)
    if total > 1:
        rows = {"summary": str(table.path)} if is_tabled() else {}
        steps = way_on.next_steps(*refusals[0], alone=False) if refusals else {}
        summary.show(f"{total - len(failed)} of {total} lines have a result", rows | steps)
    if failed:
        unit = "files" if total == len(files) else "lines"
        raise click.ClickException(f"{len(failed)} of {total} {unit} failed: {', '.join(failed)}")
