"""`rtdask submit`."""

import json
import os
import shlex
import sys
import time
import warnings
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from rtdask.errors import RunError

if TYPE_CHECKING:
    from rtdask.run.handle import Run

PLAIN_SECONDS = 30
"""Between lines of progress, where there is no terminal to draw a bar on."""


def submit(
    file: Annotated[Path, typer.Argument(help="The ensemble file.", show_default=False)],
    workers: Annotated[int | None, typer.Option(help="Use this many local worker processes.")] = None,
    scheduler: Annotated[str | None, typer.Option(metavar="ADDRESS", help="Use this Dask scheduler.")] = None,
    output: Annotated[
        str | None, typer.Option(metavar="STORE", help="In place of the file's output.")
    ] = None,
    detach: Annotated[bool, typer.Option("--detach", help="Return at once, and run on.")] = False,
    overwrite: Annotated[
        bool, typer.Option("--overwrite", help="Empty the store instead of resuming it.")
    ] = False,
    dry_run: Annotated[
        bool, typer.Option("--dry-run", help="Show the plan and its cost; run nothing.")
    ] = False,
) -> None:
    """Run an ensemble on Dask into a Zarr store, or resume it."""
    from rtdask.run import handle as runs
    from rtdask.run.launch import Request
    from rtdask.store.header import read_header

    request = Request.of(file, output, workers, scheduler, overwrite)
    if dry_run:
        from rtdask.cli.dry_run import describe

        print(describe(request))
        return
    store, began = _shown(repr(request.objects)), time.monotonic()
    try:
        with warnings.catch_warnings(record=True) as notes:
            warnings.simplefilter("always", UserWarning)
            run = runs.submit(
                request.ensemble,
                output=output,
                workers=workers,
                scheduler=scheduler,
                overwrite=overwrite,
                detach=detach,
            )
        for note in notes:
            _say(f"warning: {note.message}")
        if request.ensemble.seed is None:
            seed = json.loads(read_header(request.objects).attrs["recipe"])["seed"]
            _say(f"The file gives no seed; this store's is {seed}.")
        if detach:
            _say(f"Running in the background.\n  rtdask status {store}\n  rtdask cancel {store}")
            return
        _follow(run)
    except KeyboardInterrupt:
        again = shlex.join(["rtdask", "submit", str(file)]) + (f" --output {store}" if output else "")
        _say(f"Interrupted. What was written is kept. To resume:\n  {again}")
        raise typer.Exit(130) from None

    from rtdask.store.status import duration

    status = run.wait()
    if status.frames_done < status.frames_total:
        raise RunError(f"Cancelled: {status}. Submit the same file again to resume.")
    _say(f"{store}: {status}, in {duration(time.monotonic() - began)}. Try:")
    _say(f"  rtdask analyze {store}\n  rtdask view {store}")


def _say(text: str) -> None:
    print(text, file=sys.stderr, flush=True)


def _shown(store: str) -> str:
    """A store's name as one would type it here."""
    return shlex.quote(store.removeprefix(os.path.join(os.getcwd(), "")))


def _follow(run: "Run") -> None:
    """Show progress until the run ends. However this is left, the run has stopped."""
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TextColumn

    console = Console(stderr=True)
    columns = BarColumn(bar_width=24), TextColumn("{task.description}", markup=False)
    said, activity, pause = time.monotonic(), None, 0.25
    try:
        with Progress(*columns, console=console, transient=True, disable=not console.is_terminal) as bar:
            task = bar.add_task("starting", total=1)
            while not _ended(run, pause):
                now = time.monotonic()
                status = run.status()
                pause = max(0.25, 50 * (time.monotonic() - now))  # A large store takes a while to list.
                bar.update(task, completed=status.progress, description=str(status).removeprefix("running, "))
                news = status.activity and status.activity != activity
                if not console.is_terminal and (news or now > said + PLAIN_SECONDS):
                    said = now
                    _say(str(status))
                activity = status.activity or activity
    except BaseException:
        run.cancel()
        raise


def _ended(run: "Run", seconds: float) -> bool:
    try:
        run.wait(seconds)
    except TimeoutError:
        return False
    return True
