"""`rtdask rules`: print an ensemble file with its model written as rules."""

from pathlib import Path
from typing import Annotated

import typer


def rules(file: Annotated[Path, typer.Argument(help="An ensemble file.")]) -> None:
    """Print an ensemble file with its model as rules, which you can add to. Save it beside the original."""
    from rtdask.ensemble.rewriting import as_rules

    print(as_rules(file), end="")
