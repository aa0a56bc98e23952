"""The command line: it parses, calls the library, and prints. Commands import what they need when run."""

import signal
import sys
import warnings

import typer

import rtdask
from rtdask.cli.analyze import analyze
from rtdask.cli.init import init
from rtdask.cli.movie import movie
from rtdask.cli.status import cancel, status
from rtdask.cli.submit import submit
from rtdask.cli.view import view
from rtdask.errors import InputError, RunError

__all__ = ["main"]

_app = typer.Typer(
    add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False, rich_markup_mode=None
)
for _command in (init, submit, status, cancel, analyze, view, movie):
    _app.command()(_command)


def _show_version(asked: bool) -> None:
    if asked:
        print(f"rtdask {rtdask.__version__}")
        raise typer.Exit


@_app.callback()
def _options(
    version: bool = typer.Option(
        False, "--version", callback=_show_version, is_eager=True, help="Show the version."
    ),
) -> None:
    """Exact run-and-tumble lattice simulations on Dask. Start with `rtdask init`."""


def main() -> None:
    """Exit with 0 when done, 2 on bad input, 1 on any other failure, and 130 when interrupted."""
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # As a job queue sends at its wall time.
    warnings.formatwarning = lambda message, *_, **__: f"warning: {message}\n"
    try:
        _app(prog_name="rtdask")
    except (InputError, RunError) as error:
        print(error, file=sys.stderr)
        sys.exit(2 if isinstance(error, InputError) else 1)
