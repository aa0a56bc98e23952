"""HTML files that open with no network: one plot, or the whole report."""

import html
import itertools
import json
import os
from pathlib import Path
from typing import Any

import holoviews as hv
import numpy as np
import xarray as xr
from bokeh.embed import components
from bokeh.resources import Resources

from rtdask import __version__
from rtdask.analysis import summarize, time_window
from rtdask.analysis.inputs import Data, blocked_in, density_of, points, spatial_axes
from rtdask.analysis.summary_text import Finding, Table, findings
from rtdask.analysis.transport_summary import (
    AMONG_OBSTACLES,
    transport,
    transport_findings,
    transport_overview,
)
from rtdask.errors import InputError
from rtdask.plots import measurement_plots, transport_plots
from rtdask.plots.figure import still
from rtdask.plots.frame_plots import field_on, histogram_on, space_time_on
from rtdask.plots.frame_reader import FrameReader
from rtdask.plots.layers import MOST_POINTS
from rtdask.plots.output_files import replacing, writable
from rtdask.plots.phase_diagram import phase_diagram

_SNAPSHOT_PIXELS = 256
_STYLE = """
body { font: 15px/1.5 system-ui, sans-serif; color: #222; max-width: 1120px; margin: 2em auto }
html { padding: 0 1em } h1 { margin-bottom: 0 } h1, h2 { overflow-wrap: anywhere }
h2 { border-top: 1px solid #ccc; padding-top: 1em; margin-top: 1.5em }
.headline { font-size: 1.25em; font-weight: 600; margin-bottom: 0.2em } .note { color: #555; margin: 0 }
.row { display: flex; flex-wrap: wrap; gap: 1em 2em; align-items: flex-start; margin: 1.5em 0 }
table { border-collapse: collapse; font-variant-numeric: tabular-nums; font-size: 14px }
caption { text-align: left; font-weight: 600; padding-bottom: 0.3em }
th, td { text-align: right; padding: 0.15em 0.55em; white-space: nowrap }
th { border-bottom: 1px solid #888; font-weight: 500 } tr:nth-child(even) td { background: #f4f4f4 }
pre { background: #f4f4f4; padding: 1em; white-space: pre-wrap; overflow-wrap: anywhere }
"""


def report(
    data: Data, path: str | os.PathLike[str], *, summary: xr.Dataset | None = None, title: str = "rtdask"
) -> Path:
    """Write the report of ``rtdask analyze --report``: one HTML file that opens with no network.

    A sweep begins with its phase diagram. Every point has its tables, and the first 24 have pictures too.
    Currents and displacements follow, if they were recorded. Among obstacles they are all that is measured.

    Parameters
    ----------
    data : Dataset or DataArray
        Frames over ``time``.
    path : path
        It must end in ``.html``. A file that is there is replaced.
    summary : Dataset, optional
        Their `rtdask.analysis.summarize`, if it is already computed or needs options.
    title : str

    Examples
    --------
    >>> import tempfile
    >>> frames = xr.DataArray(np.ones((2, 8)), dims=("time", "x"), coords={"time": [1, 10]})
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     "No exponent" in report(frames, f"{folder}/report.html").read_text("utf-8")
    True
    """
    path, frames = writable(path), density_of(data)
    moving, page = transport(data), Page()
    page.text("h1", title)
    lattice = " × ".join(str(frames.sizes[axis]) for axis in spatial_axes(frames))
    sizes = (
        f"{lattice} sites; replicas: {frames.sizes.get('replica', 1)}; times: {frames.sizes.get('time', 1)}"
    )
    page.text("p", f"{sizes}; analysed by rtdask {__version__}", "note")
    if moving is None or blocked_in(frames) is None:
        _domains(page, data, (summarize(frames) if summary is None else summary).compute())
    else:
        page.text("p", AMONG_OBSTACLES, "note")
        for _, point in itertools.islice(
            points(frames, ("replica", "time", *spatial_axes(frames))), MOST_POINTS
        ):
            page.plots(
                field_on(FrameReader(point.isel(replica=0, time=-1, missing_dims="ignore"), _SNAPSHOT_PIXELS))
            )
    if moving is not None:
        _transport(page, data, moving.compute())
    if "recipe" in data.attrs:
        page.text("h2", "Recipe")
        recipe = json.loads(data.attrs["recipe"])
        page.text(
            "pre", "\n".join(f"{key}: {json.dumps(v, ensure_ascii=False)}" for key, v in recipe.items())
        )
    return page.write(path, title)


def _transport(page: "Page", data: Data, summary: xr.Dataset) -> None:
    found = transport_findings(summary)
    page.text("h2", "Transport")
    if len(found) == 1 and found[0].headline:
        page.text("p", found[0].headline, "headline")
    page.text("p", found[0].note, "note")
    page.row([_table(found[0].table(None) if len(found) == 1 else transport_overview(found))])
    for name, draw in (("current_x", transport_plots.current), ("msd", transport_plots.msd)):
        if name in summary and len(found) <= MOST_POINTS:
            picture = draw(data)
            page.plots(*picture if isinstance(picture, hv.Layout) else [picture])


def _domains(page: "Page", data: Data, summary: xr.Dataset) -> None:
    frames = density_of(data)
    swept = list(points(frames, ("replica", "time", *spatial_axes(frames))))
    if len(swept) > 1:
        _phase_diagram(page, data)
    for index, (finding, (_, point)) in enumerate(zip(findings(summary), swept, strict=True)):
        if finding.title:
            page.text("h2", finding.title)
        page.text("p", finding.headline, "headline")
        for note in finding.notes:
            page.text("p", note, "note")
        page.row([_table(table) for table in reversed(finding.tables)])
        if index < MOST_POINTS and finding.record["frames_done"]:
            _pictures(page, finding, point)


def _phase_diagram(page: "Page", data: Data) -> None:
    page.text("h2", "Phase diagram")
    try:
        picture = phase_diagram(data)
    except InputError as error:
        page.text("p", f"Not drawn: {error}", "note")
    else:
        page.plots(*picture if isinstance(picture, hv.Layout) else [picture])


def _pictures(page: "Page", finding: Finding, frames: xr.DataArray) -> None:
    summary = finding.summary
    first = frames.isel(replica=0) if "replica" in frames.dims else frames
    times = first["time"].values
    written = np.flatnonzero(summary["written"].values)
    window = finding.record["window"]
    later = written[times[written] >= window[0]] if window else written[times[written] > 0]
    shown = time_window.thinned(later if len(later) else written, times, 3)
    reader = FrameReader(first.isel(time=shown[-1]), _SNAPSHOT_PIXELS)
    scale = reader.scale({})
    if "y" in first.dims:
        snapshots = [FrameReader(first.isel(time=time), _SNAPSHOT_PIXELS) for time in shown[:-1]] + [reader]
        *early, last = (field_on(snapshot, scale, side=230)[()] for snapshot in snapshots)
        page.plots(*(image.opts(colorbar=False, backend="bokeh") for image in early), last)
    else:
        page.plots(
            space_time_on(FrameReader(first, _SNAPSHOT_PIXELS), scale, side=370), field_on(reader, side=420)
        )
    if finding.record["window"] is not None:
        page.plots(measurement_plots.growth(summary), measurement_plots.local_exponent(summary))
    names = {name: str(name).removeprefix("collapse_") for name in summary if "collapse_" in str(name)}
    before, after = measurement_plots.collapse(summary[list(names)].rename(names))
    collapsed = finding.record["collapse"]["exponent"] is not None
    page.plots(before, *[after] * collapsed, histogram_on(reader))


def _table(table: Table) -> str:
    def row(tag: str, cells: list[str]) -> str:
        return "<tr>" + "".join(f"<{tag}>{html.escape(cell)}</{tag}>" for cell in cells) + "</tr>"

    rows = row("th", table.header) + "".join(row("td", cells) for cells in table.rows)
    return f"<table><caption>{html.escape(table.title)}</caption>{rows}</table>"


class Page:
    """Text goes in through `text` and `_table`, which escape it."""

    def __init__(self) -> None:
        self.parts: list[str] = []

    def text(self, tag: str, text: str, kind: str = "") -> None:
        self.parts.append(f'<{tag} class="{kind}">{html.escape(text)}</{tag}>')

    def row(self, blocks: list[str]) -> None:
        self.parts.append(f'<div class="row">{"".join(f"<div>{block}</div>" for block in blocks)}</div>')

    def plots(self, *plots: Any) -> None:
        script, places = components([hv.render(still(plot), backend="bokeh") for plot in plots])
        self.row(list(places))
        self.parts.append(script)

    def write(self, path: Path, title: str) -> Path:
        # Bokeh's own page would also fetch the scripts of every extension that has been imported.
        library = "".join(f"<script>{js}</script>" for js in Resources("inline", components=["bokeh"]).js_raw)
        text = (
            '<!DOCTYPE html><html lang="en"><head><meta charset="utf-8"><link rel="icon" href="data:,">'
            f"<title>{html.escape(title)}</title><style>{_STYLE}</style>{library}</head>"
            f"<body>{''.join(self.parts)}</body></html>"
        )
        with replacing(path) as partial:
            partial.write_text(text, encoding="utf-8", errors="replace")
        return path
