"""rtdask analyze"""

import contextlib
import csv
import json
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from rtdask.errors import InputError, RunError

if TYPE_CHECKING:
    import xarray as xr
    from rich.console import Console

    from rtdask.analysis.summary_text import Finding, Table

_MOST_TIMES = 40
_WORDS = ("from", "separated", "verdict")  # The columns that are aligned to the left.


def analyze(
    store: Annotated[str, typer.Argument(help="The result of rtdask submit: a path or a URL.")],
    as_json: Annotated[
        bool, typer.Option("--json", help="Print a JSON list, with one object for each sweep point.")
    ] = False,
    detail: Annotated[
        bool, typer.Option("--detail", help="Print the tables of every sweep point, with all their times.")
    ] = False,
    csv_file: Annotated[
        Path | None,
        typer.Option("--csv", metavar="FILE.csv", help="Also write a row for each sweep point and time."),
    ] = None,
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
    """Measure the phases, the domain sizes, their growth exponent and the scaling collapse."""
    from rtdask.analysis import summarize
    from rtdask.analysis.summary_text import findings
    from rtdask.store.reader import open as open_store

    dataset = open_store(store)
    if report is not None:
        from rtdask.plots import html_report

        html_report.writable(report)
    if csv_file is not None:
        from rtdask.plots.output_files import writable

        csv_file = writable(csv_file, [".csv"])
    summary = _computed(summarize(dataset, window=window, cutoff=cutoff), store, workers, scheduler)
    found = findings(summary)
    if as_json:
        typer.echo(json.dumps([finding.record for finding in found], indent=2, allow_nan=False))
    else:
        _print(found, detail)
    if csv_file is not None:
        _write_csv(found, csv_file)
        typer.echo(f"Wrote {csv_file}", err=True)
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
            if isinstance(error, OSError | MemoryError) or is_damage(error) or runner != "threads":
                raise RunError(f"{store}: could not be analysed: {type(error).__name__}: {error}") from None
            raise


def _write_csv(found: "list[Finding]", path: Path) -> None:
    from rtdask.analysis.summary_records import tidy_rows
    from rtdask.plots.output_files import replacing

    with replacing(path) as partial, partial.open("w", encoding="utf-8", newline="") as file:
        writer = csv.DictWriter(file, list(next(tidy_rows(found[0].record))))
        writer.writeheader()
        for finding in found:
            writer.writerows(tidy_rows(finding.record))


def _print(found: "list[Finding]", detail: bool) -> None:
    from rich.console import Console

    from rtdask.analysis.summary_text import overview

    # Labels are the user's text, not markup. A pipe gets whole lines.
    console = Console(markup=False, highlight=False, emoji=False)
    if not console.is_terminal:
        console.width = 400
    if detail or len(found) == 1:
        for index, finding in enumerate(found):
            if index:
                console.print()
            _print_point(console, finding, None if detail else _MOST_TIMES)
    if len(found) > 1:
        table, notes = overview(found)
        if detail:
            console.print()
        _print_table(console, table)
        for note in notes if detail else [*notes, "--detail prints the tables of each point."]:
            console.print(note)


def _print_point(console: "Console", finding: "Finding", most_times: int | None) -> None:
    if finding.title:
        console.print(finding.title, style="bold underline")
    for table in finding.tables_within(most_times):
        _print_table(console, table)
    console.print(finding.headline, style="bold")
    for note in finding.notes:
        console.print(note)


def _print_table(console: "Console", table: "Table") -> None:
    import rich.box
    import rich.table

    console.print(table.title, style="italic")
    drawn = rich.table.Table(box=rich.box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
    for heading in table.header:
        drawn.add_column(heading, justify="left" if heading in _WORDS else "right", overflow="fold")
    for row in table.rows:
        drawn.add_row(*row)
    console.print(drawn, "")
