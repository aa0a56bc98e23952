"""`rtdask submit`."""

import math
import os
import shlex
import sys
import time
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from rtdask.cli.interrupts import Stopped
from rtdask.errors import RunError

if TYPE_CHECKING:
    from rtdask.run.handle import Run
    from rtdask.store.status import Status

PLAIN_SECONDS = 30
"""Between lines of progress, where there is no terminal to draw a bar on."""


def submit(
    file: Annotated[Path, typer.Argument(help="The ensemble file.", show_default=False)],
    workers: Annotated[int | None, typer.Option(help="Use this many local worker processes.")] = None,
    scheduler: Annotated[str | None, typer.Option(metavar="ADDRESS", help="Use this Dask scheduler.")] = None,
    output: Annotated[
        str | None, typer.Option(metavar="STORE", help="The store to write, in place of the file's.")
    ] = None,
    detach: Annotated[
        bool, typer.Option("--detach", help="Return at once, and leave the run in the background.")
    ] = False,
    overwrite: Annotated[
        bool, typer.Option("--overwrite", help="Empty the store instead of resuming it.")
    ] = False,
    dry_run: Annotated[
        bool, typer.Option("--dry-run", help="Show the plan and its cost; run nothing.")
    ] = False,
) -> None:
    """Run an ensemble on Dask into a Zarr store, or resume it."""
    from rtdask.parsing.paths import escape
    from rtdask.run.handle import start
    from rtdask.run.request import Request
    from rtdask.store.boxes import stores_in
    from rtdask.store.discovery import read_header
    from rtdask.store.status import duration

    request = Request.of(file, output, overwrite=overwrite, workers=workers, scheduler=scheduler)
    if dry_run:
        from rtdask.cli.dry_run import describe

        print(describe(request))
        return
    store = shlex.quote(escape(repr(request.files).removeprefix(os.path.join(os.getcwd(), ""))))
    again = shlex.join(
        ["rtdask", "submit", str(file), *request.cluster.flags, *(["--detach"] if detach else [])]
    )
    again += f" --output {store}" if output else ""
    run, began = None, time.monotonic()
    try:
        run, notes = start(request, detach)
        for note in notes:
            _say(note if note.startswith("hint: ") else f"warning: {note}")
        if request.ensemble.seed is None:
            files = stores_in(request.files)[0]
            _say(f"The file gives no seed; this store's is {read_header(files).recipe['seed']}.")
        if detach:
            _say(f"Running in the background.\n  rtdask status {store}\n  rtdask cancel {store}")
            return
        status = _follow(run)
    except KeyboardInterrupt:
        if run and not detach:
            run._stop()
        # Until the run has begun, the store may still be the old one.
        again += " --overwrite" if overwrite and not run else ""
        _say(f"Interrupted. What was written is kept. To resume:\n  {again}")
        raise Stopped from None

    if status.frames_done < status.frames_total:
        raise RunError(f"Cancelled: {status}. To resume:\n  {again}")
    _say(f"{store}: {status}, in {duration(time.monotonic() - began)}. Try:")
    _say(f"  rtdask analyze {store}\n  rtdask view {store}")


def _say(text: str) -> None:
    print(text, file=sys.stderr, flush=True)


def _follow(run: "Run") -> "Status":
    """Show progress until the run ends."""
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TextColumn
    from rich.table import Column

    from rtdask.store.patience import WAITING

    console = Console(stderr=True)
    text = TextColumn("{task.description}", markup=False, table_column=Column(overflow="fold"))
    said, activity, waited = time.monotonic(), None, -math.inf
    with Progress(
        BarColumn(bar_width=24), text, console=console, transient=True, disable=not console.is_terminal
    ) as bar:
        task = bar.add_task("starting", total=1)
        while not run._ended_within(0.25):
            now, status = time.monotonic(), run._glance()
            bar.update(task, completed=status.progress, description=str(status).removeprefix("running, "))
            if status.activity and status.activity.startswith(WAITING):
                # A log gets one line for a wait, however long it lasts and whichever requests fail.
                due, waited = now > waited + PLAIN_SECONDS, now
            else:
                due = now > said + PLAIN_SECONDS or status.activity not in (None, activity)
                activity = status.activity or activity
            if due and not console.is_terminal:
                said = now
                _say(str(status))
    return run.wait()
