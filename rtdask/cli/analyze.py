"""rtdask analyze"""

import contextlib
import csv
import json
import os
import re
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, TextIO

import typer

from rtdask.cli.selection import Box, boxes_of
from rtdask.errors import InputError, RunError
from rtdask.parsing.refusals import redact

if TYPE_CHECKING:
    import xarray as xr

    from rtdask.cli.findings import Summaries

_FORMULA = re.compile(r"[\t\r\n]|\s*[-=+@＝＋－＠]")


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
        typer.Option(
            metavar="FIRST LAST", help="The times to fit. By default, those at which domains coarsen."
        ),
    ] = None,
    cutoff: Annotated[
        float | None, typer.Option(help="The change in count that ends a chord. By default n_max / 2.")
    ] = None,
    scaling: Annotated[
        bool, typer.Option("--scaling", help="Also test dynamic scaling, beside the values of Model B.")
    ] = False,
    workers: Annotated[
        int | None, typer.Option(help="Use this many local worker processes, in place of threads.")
    ] = None,
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Use the workers of this Dask scheduler.")
    ] = None,
    species: Annotated[
        str | None, typer.Option(metavar="NAME", help="Measure this species, in place of the total density.")
    ] = None,
    box: Box = None,
) -> None:
    """Measure the phases, the domain sizes and their growth, the collapse, populations and transport."""
    from rtdask.analysis.species import only
    from rtdask.cli.findings import Findings, lazy_summaries
    from rtdask.store.reader import open as open_store

    def opened(name: str | None, **options: Any) -> "xr.Dataset":
        return only(open_store(store, box=name, **options), species)

    datasets = {name: opened(name) for name in boxes_of(store, box)}
    if report is not None:
        from rtdask.plots.files import html_report

        html_report.writable(report)
    if csv_file is not None:
        from rtdask.plots.files.output_files import writable

        csv_file = writable(csv_file, [".csv"])
    lazy = [lazy_summaries(each, redact(store), window, cutoff, scaling) for each in datasets.values()]
    found = [
        Findings(summaries, name, species, datasets[name].sizes.get("time", 1))
        for name, summaries in zip(datasets, _computed(lazy, redact(store), workers, scheduler), strict=True)
    ]
    if as_json:
        text = (
            json.dumps([record for each in found for record in each.records()], indent=2, allow_nan=False)
            + "\n"
        )
    else:
        text = "\n".join(each.tables(detail) for each in found)
    # The files come first, since printing may block or fail when the terminal or the pipe has gone.
    written = []
    try:
        if csv_file is not None:
            _write_csv([row for each in found for row in each.rows()], csv_file)
            written.append(csv_file)
        if report is not None:
            page, title = html_report.Page(), Path(redact(store)).name
            for each in found:
                heading, own = ", ".join(filter(None, [title, each.box])), each.summaries
                html_report.fill(
                    page, opened(each.box, chunks=None), heading, own.domains, own.scaling or False
                )
            page.write(html_report.writable(report), title)
            written.append(report)
    finally:
        _show(text, sys.stdout)
        _show("".join(f"Wrote {path}\n" for path in written), sys.stderr)


def _show(text: str, stream: TextIO | None) -> None:
    """A reader that has seen enough, as ``head`` has, is no failure."""
    if stream is None:
        return
    try:
        stream.write(text)
        stream.flush()
    except OSError as error:
        # Python flushes the stream again as it exits, and would then report the same error.
        os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())
        if not isinstance(error, BrokenPipeError):
            raise RunError(f"the results could not be printed: {error.strerror or error}") from None


def _computed(
    summaries: "list[Summaries]", store: str, workers: int | None, scheduler: str | None
) -> "list[Summaries]":
    import dask
    from rich.console import Console

    from rtdask.analysis.common.inputs import is_damage

    with contextlib.ExitStack() as stack:
        runner: object = "threads"
        if workers is not None or scheduler is not None:
            from rtdask.cluster.clients import connect

            runner = stack.enter_context(connect({"kind": "local"}, workers=workers, scheduler=scheduler))
        stack.enter_context(Console(stderr=True).status("Measuring the frames"))
        try:
            return list(dask.compute(*summaries, scheduler=runner))  # Together, they share their work.
        except (InputError, RunError):
            raise
        except Exception as error:
            if isinstance(error, OSError | MemoryError) or is_damage(error) or runner != "threads":
                raise RunError(f"{store}: could not be analysed: {type(error).__name__}: {error}") from None
            raise


def _write_csv(rows: list[dict[str, Any]], path: Path) -> None:
    from rtdask.plots.files.output_files import replacing

    with replacing(path) as partial, partial.open("w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file)
        columns = dict.fromkeys(name for row in rows for name in row)
        writer.writerow(map(_as_text, columns))
        writer.writerows([_as_text(row.get(name)) for name in columns] for row in rows)


def _as_text(cell: Any) -> Any:
    """A spreadsheet would run some text as a formula. An apostrophe in front keeps it text."""
    return f"'{cell}" if isinstance(cell, str) and _FORMULA.match(cell) else cell
