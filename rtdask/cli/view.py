"""rtdask view"""

import os
import sys
import webbrowser
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from rtdask.cli.selection import Box, one_box
from rtdask.parsing.refusals import redact

if TYPE_CHECKING:
    import xarray as xr


def view(
    store: Annotated[str, typer.Argument(help="The result of rtdask submit: a path or a URL.")],
    port: Annotated[
        int,
        typer.Option(
            min=0, max=65535, show_default=False, help="The port to serve on. By default, any free one."
        ),
    ] = 0,
    browser: Annotated[bool, typer.Option(help="Open the page in a browser, if there is a screen.")] = True,
    species: Annotated[str | None, typer.Option(metavar="NAME", help="Show only this species.")] = None,
    box: Box = None,
) -> None:
    """Browse the frames in a page served on 127.0.0.1, until Ctrl-C."""
    from rtdask.analysis.species import only
    from rtdask.store.reader import open as open_store

    box = one_box(store, box)

    def open_frames() -> "xr.Dataset":
        return only(open_store(store, chunks=None, box=box), species)

    open_frames()  # A wrong path is reported here, and not in the page.

    from rtdask.plots.viewing.server import serve

    def ready(address: str) -> None:
        typer.echo(f"Showing {redact(store)} at {address} until Ctrl-C", err=True)
        # With no screen, Python would start a text browser in this terminal.
        has_screen = sys.platform != "linux" or "DISPLAY" in os.environ or "WAYLAND_DISPLAY" in os.environ
        if browser and has_screen:
            webbrowser.open(address)

    serve(open_frames, title=Path(redact(store)).name, port=port, ready=ready)
    raise typer.Exit(130)  # Panel takes the interrupt itself, and returns.
