"""The ``xgpr`` command. Each subcommand is the function of the same name in a module of this package."""

import atexit
import gc
import subprocess
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from importlib import import_module
from typing import Any

import click

import xgpr
from xgpr.errors import GPRError

_COMMANDS = ("demo", "info", "analyze", "survey", "track", "gather", "report", "explore", "convert")
_ANALYSES = ("demo", "analyze", "survey")
_NEEDED = ("matplotlib.pyplot", "zarr", "dask.array", "xgpr.workflow.methods.foci")
_HELPER, _PATIENCE = "xgpr.compiling", 120  # the key of a process that compiles kernels, and the seconds that it gets


def explain(error: Exception) -> str:
    """Put an error in one line."""
    if isinstance(error, GPRError):
        text = str(error)
    elif isinstance(error, OSError):
        text = f"{error.filename}: {error.strerror}." if error.filename and error.strerror else str(error)
    else:
        text = f"Unexpected {type(error).__name__}: {error}. To see where, run 'xgpr --traceback ...'."
    return " ".join(text.split())


def wants_traceback() -> bool:
    """Tell whether the user asked to see errors in full."""
    return bool(click.get_current_context().find_root().params.get("traceback"))


@contextmanager
def noting_compilation() -> Iterator[None]:
    """Say why the run is slow, once, if a kernel has to be compiled."""
    from numba.core import event

    class Listener(event.Listener):
        said = False

        def on_start(self, _: event.Event) -> None:
            if not self.said:
                self.said = True
                _show("Note: This first run is slow, because it compiles the numerical kernels. Later runs reuse them.")

        def on_end(self, _: event.Event) -> None:
            pass

    with event.install_listener("numba:compile", Listener()):
        context = click.get_current_context(silent=True)
        if helper := context and context.meta.pop(_HELPER, None):
            import_module("xgpr.kernels.ahead").first_half()
            for module in _NEEDED:  # rather than stand idle
                import_module(module)
            with suppress(subprocess.TimeoutExpired):
                helper.wait(_PATIENCE)
        yield


class _Commands(click.Group):
    """Imports a subcommand only to run it, and turns its errors and warnings into plain lines."""

    def __call__(self, *args: Any, **kwargs: Any) -> Any:
        # Imports make many lasting objects. Searching them for garbage, then and at exit, is a tenth of a short run.
        gc.set_threshold(200_000)
        atexit.register(gc.freeze)
        return super().__call__(*args, **kwargs)

    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(_COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        return getattr(import_module(f"xgpr.cli.{cmd_name}"), cmd_name) if cmd_name in _COMMANDS else None

    def resolve_command(self, ctx: click.Context, args: list[str]) -> Any:
        # Before the command's imports, which the other core need not wait for.
        if args[0] in _ANALYSES and not {"-h", "--help"} & {*args} and import_module("dask.system").CPU_COUNT > 1:
            ctx.meta[_HELPER] = ctx.with_resource(import_module("xgpr.kernels.ahead").second_process())
        return super().resolve_command(ctx, args)

    def invoke(self, ctx: click.Context) -> Any:
        with warnings.catch_warnings():
            warnings.simplefilter("default", xgpr.GPRWarning)
            warnings.showwarning = _show_warning
            try:
                return super().invoke(ctx)
            except (click.ClickException, click.exceptions.Exit, click.Abort, BrokenPipeError):
                raise
            except Exception as error:
                if wants_traceback():
                    raise
                raise click.ClickException(explain(error)) from error


def _show_warning(message: Warning | str, *details: Any, **more: Any) -> None:
    _show(f"Warning: {' '.join(str(message).split())}")


def _show(line: str) -> None:
    # A progress bar may be on the line: on a terminal the escape clears it, and elsewhere click drops the escape.
    click.echo(f"\x1b[2K\x1b[0G{line}", err=True)


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100})
@click.version_option(xgpr.__version__, prog_name="xgpr")
@click.option("--traceback", is_flag=True, help="Show errors in full, for a bug report.")
def main(traceback: bool) -> None:
    """Ground velocity, with error bars, and a depth image from one common-offset radar profile."""
