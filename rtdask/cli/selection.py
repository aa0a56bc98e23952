"""The options by which a command takes a part of a store."""

import sys
from typing import Annotated

import typer

Box = Annotated[
    str | None, typer.Option(metavar="SHAPE", help="One shape of a sweep of shapes, such as 32x32.")
]


def boxes_of(store: str, box: str | None) -> list[str | None]:
    """The one that is asked for, or else all. An ordinary store gives None."""
    from rtdask.store.boxes import boxes_in
    from rtdask.store.files import Files

    return [box] if box else [*boxes_in(Files.at(store))] or [None]


def one_box(store: str, box: str | None) -> str | None:
    """By default the smallest."""
    first, *others = boxes_of(store, box)
    if others:
        print(f"This is the box {first}; choose {' or '.join(map(str, others))} with --box", file=sys.stderr)
    return first
