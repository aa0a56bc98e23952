"""Pictures, and the tables and files of measured values."""

import io
import json
import math
import re
from collections.abc import Sequence
from pathlib import Path

import xarray as xr
from matplotlib.figure import Figure
from PIL import Image

from analysis.figures.measure import Finding, Value, model_of

Results = dict[str, xr.Dataset]


def panels(count: int = 1) -> tuple:
    """A picture, followed by its axes from left to right."""
    picture = Figure(figsize=(6.4 if count == 1 else 9.6, 3.6), dpi=100, layout="constrained")
    return picture, *picture.subplots(1, count, squeeze=False)[0]


def save_picture(picture: Figure, path: Path) -> None:
    """Write a PNG with a small palette, which takes a third of the space."""
    full = io.BytesIO()
    picture.savefig(full, format="png")
    path.parent.mkdir(parents=True, exist_ok=True)
    small = (
        Image.open(full).convert("RGB").quantize(128, Image.Quantize.MAXCOVERAGE, dither=Image.Dither.NONE)
    )
    small.save(path, optimize=True)


def save_values(results: Results, findings: list[Finding], path: Path) -> None:
    rows = [
        {"quantity": row.quantity, "statement": row.statement, "agrees": bool(row.agrees)}
        | {key: float(f"{x:.8g}") if math.isfinite(x) else None for key, x in row.measured._asdict().items()}
        for row in findings
    ]
    runs = {name: _extent(result) for name, result in results.items()}
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(json.dumps({"runs": runs, "findings": rows}, indent=1) + "\n", encoding="utf-8")


def table(results: Results, findings: list[Finding]) -> str:
    """The findings in Markdown, and the extent of the runs behind them."""
    lines = ["| quantity | statement | ours | agrees |", "|---|---|---|---|"]
    for row in findings:
        verdict = "yes" if row.agrees else "**no**"
        lines.append(f"| {row.quantity} | {row.statement} | {_rounded(row.measured)} | {verdict} |")
    runs = [f"`{name}`, {_extent(result)}" for name, result in results.items() if result.time[-1] > 0]
    return "\n".join(lines) + (f"\n\nRun: {'; '.join(runs)}." if runs else "")


def update_page(page: Path, name: str, text: str) -> None:
    """Replace what lies between a figure's two markers."""
    between = re.compile(rf"(<!-- {name} -->\n).*?(<!-- end -->)", re.DOTALL)
    updated = between.sub(lambda found: f"{found[1]}{text}\n{found[2]}", page.read_text(encoding="utf-8"))
    page.write_text(updated, encoding="utf-8")


def _extent(result: xr.Dataset) -> str:
    model = model_of(result)
    particles = result.density.isel(replica=0, time=0).sum(model.axes).values.ravel()
    return extent(result.sizes["replica"], particles, model.shape, float(result.time[-1]))


def extent(replicas: int, particles: Sequence[int], shape: tuple[int, ...], time: float) -> str:
    """The size of a run in words, given the number of particles at each point of its sweep."""
    count = " to ".join(f"{n:,}" for n in sorted({int(min(particles)), int(max(particles))}))
    runs = "1 replica" if replicas == 1 else f"{replicas} replicas"
    return f"{runs} of {count} particles on {' x '.join(map(str, shape))} sites, to t = {time:,g}"


def _rounded(value: Value) -> str:
    """A value with two digits of its error."""
    if not math.isfinite(value.mean):
        return "not measurable"
    if not value.error > 0:
        return f"{value.mean:.6g}"
    digits = max(0, 1 - math.floor(math.log10(value.error)))
    return f"{value.mean:.{digits}f} ± {value.error:.{digits}f}"
