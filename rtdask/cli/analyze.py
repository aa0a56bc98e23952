"""rtdask analyze"""

import contextlib
import json
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from rtdask.errors import InputError, RunError

if TYPE_CHECKING:
    import xarray as xr

    from rtdask.analysis.summary_text import Finding


def analyze(
    store: Annotated[str, typer.Argument(help="The result of rtdask submit: a path or a URL.")],
    as_json: Annotated[
        bool, typer.Option("--json", help="Print a JSON list, with one object for each sweep point.")
    ] = False,
    report: Annotated[
        Path | None, typer.Option(metavar="FILE.html", help="Also write a page with tables and plots.")
    ] = None,
    window: Annotated[
        tuple[float, float] | None,
        typer.Option(metavar="FIRST LAST", help="The times to fit. By default, those of scaling."),
    ] = None,
    cutoff: Annotated[float | None, typer.Option(help="The chord's cutoff. By default n_max / 2.")] = None,
    workers: Annotated[
        int | None, typer.Option(help="Use this many local worker processes, in place of threads.")
    ] = None,
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Use the workers of this Dask scheduler.")
    ] = None,
) -> None:
    """Measure the domain sizes, their growth exponent with its error, and the scaling collapse."""
    from rtdask.analysis import summarize
    from rtdask.analysis.summary_text import findings
    from rtdask.store.reader import open as open_store

    dataset = open_store(store)
    if report is not None:
        from rtdask.plots import html_report

        html_report.writable(report)
    summary = _computed(summarize(dataset, window=window, cutoff=cutoff), store, workers, scheduler)
    found = findings(summary)
    if as_json:
        typer.echo(json.dumps([finding.record for finding in found], indent=2, allow_nan=False))
    else:
        _print(found)
    if report is not None:
        html_report.report(open_store(store, chunks=None), report, summary=summary, title=Path(store).name)
        typer.echo(f"Wrote {report}", err=True)


def _computed(summary: "xr.Dataset", store: str, workers: int | None, scheduler: str | None) -> "xr.Dataset":
    from rich.console import Console

    from rtdask.analysis.inputs import is_damage

    with contextlib.ExitStack() as stack:
        runner: object = "threads"
        if workers is not None or scheduler is not None:
            from rtdask.cluster.clients import connect

            runner = stack.enter_context(connect({"kind": "local"}, workers=workers, scheduler=scheduler))
        stack.enter_context(Console(stderr=True).status("Measuring the frames"))
        try:
            return summary.compute(scheduler=runner)
        except (InputError, RunError):
            raise
        except Exception as error:
            if is_damage(error):
                raise RunError(
                    f"{store}: a chunk is damaged: it does not match its checksum. Submit the ensemble "
                    "again to repair it; the other frames are kept"
                ) from None
            if isinstance(error, OSError | MemoryError) or runner != "threads":
                raise RunError(f"{store}: could not be analysed: {type(error).__name__}: {error}") from None
            raise


def _print(found: "list[Finding]") -> None:
    from rich import box
    from rich.console import Console
    from rich.table import Table

    # Labels are the user's text, not markup. A pipe gets whole lines.
    console = Console(markup=False, highlight=False, emoji=False)
    if not console.is_terminal:
        console.width = 200
    for index, finding in enumerate(found):
        if index:
            console.print()
        if finding.title:
            console.print(finding.title, style="bold underline")
        for table in finding.tables:
            console.print(table.title, style="italic")
            drawn = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
            for heading in table.header:
                words = heading in ("from", "verdict")
                drawn.add_column(heading, justify="left" if words else "right", overflow="fold")
            for row in table.rows:
                drawn.add_row(*row)
            console.print(drawn, "")
        console.print(finding.headline, style="bold")
        for note in finding.notes:
            console.print(note)
