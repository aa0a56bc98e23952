"""What `rtdask analyze` prints."""

import rich.box
import rich.table
from rich.console import Console

from rtdask.analysis.summaries import observations
from rtdask.analysis.summaries.populations import Census, census_overview, note_on
from rtdask.analysis.summaries.scaling_text import VERDICTS, ScalingFinding
from rtdask.analysis.summaries.text import Finding, Table, overview
from rtdask.analysis.summaries.transport import AMONG_OBSTACLES, Transport, transport_overview

_MOST_TIMES = 40
_MOST_POPULATIONS = 10
_WORDS = (
    "from",
    "separated",
    "verdict",
    "test",
    "basis",
    "observed",
)  # The columns that are aligned to the left.


def tables(
    found: list[Finding],
    counted: list[Census],
    carried: list[Transport],
    tested: list[ScalingFinding],
    seen: list[observations.Observed],
    detail: bool,
    species: str | None,
) -> str:
    # Labels are the user's text, not markup. A pipe gets whole lines.
    console = Console(markup=False, highlight=False, emoji=False)
    if not console.is_terminal:
        console.width = 400
    with console.capture() as captured:
        if not found:
            console.print(AMONG_OBSTACLES)
        elif species:
            console.print(f"These are the domains of {species}.\n")
        elif counted and len(counted[0].species) > 1:
            console.print("These are the domains of the total density. --species measures one species.\n")
        _print_domains(console, found, detail)
        if counted:
            _print_populations(console, counted, detail)
        if carried:
            _print_transport(console, carried, detail)
        _print_scaling(console, tested)
        _print_observed(console, seen)
    return captured.get()


def _print_domains(console: Console, found: list[Finding], detail: bool) -> None:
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


def _print_populations(console: Console, counted: list[Census], detail: bool) -> None:
    for each in counted if detail or len(counted) == 1 else ():
        if any(each.written):
            console.print()
            _print_table(console, each.table(None if detail else _MOST_POPULATIONS))
        for line in each.headlines:
            console.print(line, style="bold")
    if len(counted) > 1:
        console.print()
        _print_table(console, census_overview(counted))
    console.print(note_on(counted))


def _print_scaling(console: Console, tested: list[ScalingFinding]) -> None:
    for each in tested:
        console.print()
        _print_table(console, each.table)
        for note in each.notes:
            console.print(note)
    if tested:
        console.print(VERDICTS)


def _print_observed(console: Console, seen: list[observations.Observed]) -> None:
    for each in seen:
        console.print()
        _print_table(console, each.table)
        if each.headline:
            console.print(each.headline, style="bold")
        for note in each.notes:
            console.print(note)
    if seen:
        console.print(observations.NOTE)


def _print_transport(console: Console, carried: list[Transport], detail: bool) -> None:
    console.print()
    for each in carried if detail or len(carried) == 1 else ():
        if any(each.written):
            _print_table(console, each.table(None if detail else _MOST_TIMES))
        if each.headline:
            console.print(each.headline, style="bold")
    if len(carried) > 1:
        _print_table(console, transport_overview(carried))
    console.print(carried[0].note)


def _print_point(console: Console, finding: Finding, most_times: int | None) -> None:
    if finding.title:
        console.print(finding.title, style="bold underline")
    for table in finding.tables_within(most_times):
        _print_table(console, table)
    console.print(finding.headline, style="bold")
    for note in finding.notes:
        console.print(note)


def _print_table(console: Console, table: Table) -> None:
    console.print(table.title, style="italic")
    drawn = rich.table.Table(box=rich.box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
    for heading in table.header:
        drawn.add_column(heading, justify="left" if heading in _WORDS else "right", overflow="fold")
    for row in table.rows:
        drawn.add_row(*row)
    console.print(drawn, "")
