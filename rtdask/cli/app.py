"""The commands, and the options that come before them."""

import typer

import rtdask
from rtdask.cli.analyze import analyze
from rtdask.cli.init import init
from rtdask.cli.movie import movie
from rtdask.cli.rules import rules
from rtdask.cli.status import cancel, status
from rtdask.cli.submit import submit
from rtdask.cli.view import view

app = typer.Typer(
    add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False, rich_markup_mode=None
)
for _command in (init, rules, submit, status, cancel, analyze, view, movie):
    app.command()(_command)


def _show_version(asked: bool) -> None:
    if asked:
        print(f"rtdask {rtdask.__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: bool = typer.Option(
        False, "--version", callback=_show_version, is_eager=True, help="Show the version."
    ),
) -> None:
    """Exact kinetic Monte Carlo for particles on a lattice, on Dask. Start with `rtdask init`."""
