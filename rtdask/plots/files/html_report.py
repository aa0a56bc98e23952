"""The report of ``rtdask analyze``."""

import json
import os
import sys
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from tqdm import tqdm

from rtdask import __version__
from rtdask.analysis import summarize, summarize_scaling
from rtdask.analysis.common import time_window
from rtdask.analysis.common.inputs import Data, blocked_in, density_of, lazily, with_replicas
from rtdask.analysis.common.space import lattice_name, spatial_axes
from rtdask.analysis.summaries import observations
from rtdask.analysis.summaries.populations import census_overview, censuses, note_on, populations
from rtdask.analysis.summaries.records import part_of
from rtdask.analysis.summaries.scaling_text import VERDICTS, ScalingFinding, scaling_findings
from rtdask.analysis.summaries.text import Finding, findings
from rtdask.analysis.summaries.transport import (
    AMONG_OBSTACLES,
    transport,
    transport_findings,
    transport_overview,
)
from rtdask.errors import InputError
from rtdask.model.geometry import SQUARE
from rtdask.plots.fields.blends import blends_of
from rtdask.plots.fields.pictures import field_on, histogram_on, space_time_on
from rtdask.plots.fields.reader import FrameReader
from rtdask.plots.files.html_page import Page
from rtdask.plots.files.output_files import writable
from rtdask.plots.look.composition import option
from rtdask.plots.look.layers import MOST_POINTS
from rtdask.plots.look.series import titled_points
from rtdask.plots.look.style import escaped
from rtdask.plots.measurements import coarsening as coarsening_plots
from rtdask.plots.measurements import scaling as scaling_plots
from rtdask.plots.measurements import transport as transport_plots
from rtdask.plots.measurements.collapsing import collapse
from rtdask.plots.measurements.observed import series_of
from rtdask.plots.measurements.phases import diagram_of
from rtdask.plots.measurements.predictions import LeftOutWarning
from rtdask.plots.measurements.species import dispersion, populations_of

_SNAPSHOT_PIXELS = 256
_QUIET_ON_A_TERMINAL, _QUIET_IN_A_LOG = 1, 20  # Seconds before a bar shows the progress.


def report(
    data: Data,
    path: str | os.PathLike[str],
    *,
    summary: xr.Dataset | None = None,
    title: str = "rtdask",
    scaling: bool | xr.Dataset = False,
) -> Path:
    """Write the report of ``rtdask analyze --report``: one HTML file that opens with no network.

    A sweep begins with its phase diagram. Every point has its tables, and the first 24 have pictures too.
    A rule model's populations follow, and then currents and displacements if they were recorded. Among
    obstacles those are all that is measured.
    Of an unfinished run it shows what is written, and says so. Long work shows a bar on standard error.

    Parameters
    ----------
    data : Dataset or DataArray
        Frames over ``time``.
    path : path
        It must end in ``.html``. A file that is there is replaced.
    summary : Dataset, optional
        The result of `rtdask.analysis.summarize` for these frames. Give it if you have computed it already,
        or need its options.
    title : str
    scaling : bool or Dataset
        Whether to add the tests of dynamic scaling. You may also give the result of
        `rtdask.analysis.summarize_scaling`.

    Examples
    --------
    >>> import tempfile
    >>> frames = xr.DataArray(np.ones((2, 8)), dims=("time", "x"), coords={"time": [1, 10]})
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     "No exponent" in report(frames, f"{folder}/report.html").read_text("utf-8")
    True
    """
    path, page = writable(path), Page()
    fill(page, data, title, summary, scaling)
    return page.write(path, title)


def fill(page: Page, data: Data, title: str, summary: xr.Dataset | None, scaling: bool | xr.Dataset) -> None:
    """Add the report on some frames to a page."""
    frames = density_of(data)
    moving, written = transport(data), _written(frames)
    numbers, watched = populations(data), observations.observations(data)
    has_domains = (moving is None and numbers is None and watched is None) or blocked_in(frames) is None
    tests = scaling if isinstance(scaling, xr.Dataset) else summarize_scaling(data) if scaling else None
    own = ("replica", "time", *spatial_axes(frames))
    swept = titled_points(frames.assign_coords(_written=written), own)
    _heading(page, title, frames, written)
    delay = _QUIET_ON_A_TERMINAL if sys.stderr.isatty() else _QUIET_IN_A_LOG
    with tqdm(total=len(swept) + 2, desc="report", unit="part", delay=delay, leave=False) as bar:
        if has_domains:
            summary = (summarize(data) if summary is None else summary).compute()
            tested = scaling_findings(None if tests is None else tests.compute())
            if len(swept) > 1:
                _phase_diagram(page, summary, data)
            bar.update()
            for index, (finding, (_, point)) in enumerate(zip(findings(summary), swept, strict=True)):
                _domains(page, finding, point if index < MOST_POINTS else None)
                if tested:
                    _scaling(page, tested[index], index < MOST_POINTS)
                bar.update()
        else:
            page.text("p", f"{AMONG_OBSTACLES} Obstacles are grey.", "note")
            page.plots(*_latest_frames(swept[:MOST_POINTS], bar.update))
        if numbers is not None and isinstance(data, xr.Dataset):
            _species(page, data, numbers.compute(), swept)
        if moving is not None:
            _transport(page, data, moving.compute())
        if watched is not None and isinstance(data, xr.Dataset):
            _observed(page, data, watched.compute())
    if "recipe" in data.attrs:
        page.text("h2", "Recipe")
        recipe = json.loads(data.attrs["recipe"])
        page.text(
            "pre", "\n".join(f"{key}: {json.dumps(v, ensure_ascii=False)}" for key, v in recipe.items())
        )


def _written(frames: xr.DataArray) -> xr.Variable:
    """Which frames are written, judged by their last row."""
    if frames.dtype.kind != "f":
        others = [dim for dim in frames.dims if dim not in spatial_axes(frames)]
        return xr.Variable(others, np.ones([frames.sizes[dim] for dim in others], bool))
    return (
        lazily(frames)
        .variable.isel(dict.fromkeys(spatial_axes(frames)[:-1], -1))
        .notnull()
        .any("x")
        .compute()
    )


def _heading(page: Page, title: str, frames: xr.DataArray, written: xr.Variable) -> None:
    def count(dim: str) -> str:
        some, every = int(written.any(set(written.dims) - {dim}).sum()), frames.sizes.get(dim, 1)
        return f"{some} of {every}" if some < every else str(every)

    page.text("h1", title)
    lattice = " × ".join(str(frames.sizes[axis]) for axis in spatial_axes(frames))
    kind = "" if lattice_name(frames) == SQUARE else f", {lattice_name(frames)}"
    sizes = f"{lattice} sites{kind}; replicas: {count('replica')}; times: {count('time')}"
    if "species" in frames.coords and not frames["species"].ndim:
        sizes = f"species {frames['species'].item()}; {sizes}"
    page.text("p", f"{sizes}; analysed by rtdask {__version__}", "note")
    if not written.all():
        done = f"{int(written.sum()):,} of its {written.size:,} frames"
        if "stop_when" in frames.coords:
            page.text(
                "p", f"This run has {done}. The others come after a stop, or are not yet written.", "note"
            )
        else:
            page.text("p", f"This run is incomplete: {done} are written.", "warning")


def _furthest_replica(point: xr.DataArray) -> xr.DataArray:
    """The frames that are written, of the first replica that has the most."""
    point = with_replicas(point)
    written = point["_written"].broadcast_like(point["replica"])
    chosen = int(written.sum(set(written.dims) - {"replica"}).values.argmax())
    frames = point.isel(replica=chosen)
    return frames.isel(time=frames["_written"].values) if "time" in frames.dims else frames


def _sliced(data: Any) -> Any:
    """A page has no sliders, so it shows the middle of frames in 3D."""
    return data.isel(z=data.sizes["z"] // 2) if len(spatial_axes(density_of(data))) == 3 else data


def _latest_frames(swept: list[tuple[str, xr.DataArray]], done: Callable[[], Any]) -> list[Any]:
    pictures = []
    for name, point in swept:
        if point["_written"].any():
            frame = _furthest_replica(point).sortby("time").isel(time=-1)
            picture = field_on(FrameReader(_sliced(frame), _SNAPSHOT_PIXELS))[()]
            title = ", ".join(filter(None, [option(picture, "title"), escaped(name)]))
            pictures.append(picture.opts(backend="bokeh", title=title))
        done()
    return pictures


def _species(
    page: Page, data: xr.Dataset, summary: xr.Dataset, swept: list[tuple[str, xr.DataArray]]
) -> None:
    found = censuses(summary)
    page.text("h2", "Populations")
    page.text("p", note_on(found), "note")
    if len(found) > 1:
        page.tables(census_overview(found))
    for census, (title, frames) in zip(found[:MOST_POINTS], swept, strict=False):
        if title:
            page.text("h3", title)
        for line in census.headlines:
            page.text("p", line, "headline")
        if not frames["_written"].any():
            continue
        point, last = data.sel(census.labels), _furthest_replica(frames).sortby("time").isel(time=-1)
        frame = point.sel({dim: last[dim].item() for dim in ("replica", "time") if dim in point.indexes})
        page.plots(
            *(field_on(blend(_sliced(frame), _SNAPSHOT_PIXELS)) for blend in blends_of(frame).values())
        )
        drawn, remark = [populations_of(summary.sel(census.labels), point)], ""
        try:
            drawn.append(dispersion(point))
        except InputError as error:
            remark = f"No dispersion relation: {error}."
        page.plots(*drawn)
        if remark:
            page.text("p", remark, "note")


def _observed(page: Page, data: xr.Dataset, summary: xr.Dataset) -> None:
    found = observations.observed_findings(summary)
    page.text("h2", "Observations")
    page.text("p", observations.NOTE, "note")
    for each in found:
        page.tables(each.table)
        if each.headline:
            page.text("p", each.headline, "headline")
        for note in each.notes:
            page.text("p", note, "note")
    if len(found) <= MOST_POINTS:
        page.plots(*series_of(data))


def _transport(page: Page, data: Data, summary: xr.Dataset) -> None:
    def measured(name: str) -> xr.Dataset:
        return xr.Dataset({"mean": summary[name], "error": summary[f"{name}_error"]})

    found = transport_findings(summary)
    page.text("h2", "Transport")
    if len(found) == 1 and found[0].headline:
        page.text("p", found[0].headline, "headline")
    page.text("p", found[0].note, "note")
    page.tables(found[0].table(None) if len(found) == 1 else transport_overview(found))
    if len(found) > MOST_POINTS:
        return
    if axes := [axis for axis in "xyz" if f"current_{axis}" in summary]:
        currents = xr.concat([measured(f"current_{axis}") for axis in axes], xr.DataArray(axes, dims="axis"))
        _with_theory(page, lambda: transport_plots.currents_of(currents, data))
    if "msd" in summary:
        _with_theory(page, lambda: transport_plots.msds_of(measured("msd"), data))


def _phase_diagram(page: Page, summary: xr.Dataset, data: Data) -> None:
    page.text("h2", "Phase diagram")
    try:
        _with_theory(page, lambda: diagram_of(part_of(summary, "phases_"), data))
    except InputError as error:
        page.text("p", f"Not drawn: {error}", "note")


def _with_theory(page: Page, draw: Callable[[], Any]) -> None:
    """A picture, and below it a note if some of its theory is left out."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", LeftOutWarning)
        picture = draw()
    page.plots(picture)
    for warning in caught:
        page.text("p", f"Note: {warning.message}.", "note")


def _domains(page: Page, finding: Finding, frames: xr.DataArray | None) -> None:
    if finding.title:
        page.text("h2", finding.title)
    page.text("p", finding.headline, "headline")
    for note in finding.notes:
        page.text("p", note, "note")
    page.tables(*reversed(finding.tables))
    if frames is not None and frames["_written"].any():
        _pictures(page, finding, _furthest_replica(frames))


def _scaling(page: Page, finding: ScalingFinding, with_pictures: bool) -> None:
    page.tables(finding.table)
    for note in (*finding.notes, VERDICTS):
        page.text("p", note, "note")
    if with_pictures and finding.summary["value"].notnull().any():
        page.plots(scaling_plots.scaling(finding.summary))


def _pictures(page: Page, finding: Finding, first: xr.DataArray) -> None:
    summary, window, times = finding.summary, finding.record["window"], first["time"].values
    later = np.flatnonzero(times >= window[0] if window else times > 0)
    shown = time_window.thinned(later, times, 3) if len(later) else [len(times) - 1]
    latest, first = first.isel(time=shown[-1]), _sliced(first)
    reader = FrameReader(first.isel(time=shown[-1]), _SNAPSHOT_PIXELS)
    scale = reader.scale({})
    if len(reader.axes) == 2:
        snapshots = [FrameReader(first.isel(time=time), _SNAPSHOT_PIXELS) for time in shown[:-1]] + [reader]
        *early, last = (field_on(snapshot, scale, side=230)[()] for snapshot in snapshots)
        page.plots(*(image.opts(colorbar=False, backend="bokeh") for image in early), last)
        if len(spatial_axes(latest)) == 3:
            page.plots(field_on(FrameReader(latest, _SNAPSHOT_PIXELS, projection=True), side=230))
    else:
        page.plots(
            space_time_on(FrameReader(first, _SNAPSHOT_PIXELS), scale, side=370), field_on(reader, side=420)
        )
    if finding.record["window"] is not None:
        page.plots(coarsening_plots.growth(summary), coarsening_plots.local_exponent(summary))
    before, after = collapse(part_of(summary, "collapse_"))
    collapsed = finding.record["collapse"]["exponent"] is not None
    page.plots(before, *[after] * collapsed, histogram_on(FrameReader(latest, _SNAPSHOT_PIXELS)))
