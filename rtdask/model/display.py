"""How a request looks in a terminal and in a notebook."""

import html
from collections.abc import Mapping
from typing import Any

from rtdask.model.lattice import name_shape
from rtdask.parsing.arrays import InputArray
from rtdask.parsing.literals import compact


def describe(spec: Any) -> str:
    """A value on one line, much as the ensemble file would have it."""
    if isinstance(spec, InputArray):
        return f"<{name_shape(spec.shape)} array {spec.digest[:8]}>"
    if isinstance(spec, Mapping):
        return "{" + ", ".join(f"{key}: {describe(value)}" for key, value in spec.items()) + "}"
    if isinstance(spec, list | tuple):
        shown = spec if len(spec) <= 8 else [*spec[:3], "...", *spec[-2:]]
        return (
            "[" + ", ".join(map(describe, shown)) + "]" + ("" if shown is spec else f" ({len(spec)} values)")
        )
    if isinstance(spec, bool):
        return str(spec).lower()
    return str(compact(spec) if isinstance(spec, float) else spec)


def html_table(title: str, rows: Mapping[str, Any]) -> str:
    """A table of names and values. Whatever the user wrote stays text."""
    left = ' style="text-align: left"'
    cells = "".join(
        f"<tr><th{left}>{html.escape(name)}</th><td{left}><code>{html.escape(describe(value))}</code></td></tr>"
        for name, value in rows.items()
    )
    return f'<table><thead><tr><th colspan="2"{left}>{title}</th></tr></thead><tbody>{cells}</tbody></table>'
