"""A movie of one replica, drawn and written a frame at a time."""

import itertools
import os
import warnings
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import matplotlib
import numpy as np
from tqdm import tqdm

from rtdask.analysis.common.inputs import Data
from rtdask.analysis.common.time_window import Window, checked_range, times_of
from rtdask.errors import InputError, RunError
from rtdask.plots.fields.blends import Blend, Headings, reader_of
from rtdask.plots.fields.frames import curve_limits, image_limits, picture
from rtdask.plots.fields.pictures import given_limits
from rtdask.plots.fields.reader import DAMAGED, NO_SAMPLES, FrameReader, Limits, Place, widened
from rtdask.plots.files import video_files
from rtdask.plots.files.output_files import replacing, writable
from rtdask.plots.files.saving import within
from rtdask.plots.look.matplotlib_options import color_scale
from rtdask.plots.look.style import COLOR_MAP, OBSTACLE, escaped
from rtdask.plots.look.text import math_text, plain, wrapped
from rtdask.plots.paper.figure import figure_of, own_settings
from rtdask.plots.paper.panel import title_room

_INCHES = 4.5
_FONT_SIZE = 9


def movie(
    data: Data,
    path: str | os.PathLike[str],
    *,
    replica: int | None = None,
    point: Mapping[str, Any] | None = None,
    window: Window = None,
    fps: float = 10,
    clim: tuple[float, float] | None = None,
    pixels: int = 720,
    progress: bool = True,
    heading: bool = False,
    projection: bool = False,
) -> Path:
    """Write `field` against time as a GIF, or with the ``mp4`` extra as an MP4.

    One frame is in memory at a time. Frames that are not written yet are left out, with a warning. For a
    large store pass ``rtdask.open(path, chunks=None)``.

    Parameters
    ----------
    data : Dataset or DataArray
        Frames over ``time``.
    path : path
        It ends in ``.gif`` or ``.mp4``. A file that is there is replaced once the movie is whole.
    replica, point : optional
        Which replica, and which point of a sweep, as in ``{"tumble_rate": 0.5}``. By default the first.
    window : (float, float), optional
        The first and last time. By default all.
    fps : float
        Frames a second.
    clim : (float, float), optional
        The ends of the colour scale, or of a curve's axis. By default they hold the first and last frames.
    pixels : int
        The movie's width. A frame with too many sites for it is averaged down.
    progress : bool
        Show a bar on standard error.
    heading : bool
        Draw the picture of `heading` in place of that of `field`.
    projection : bool
        In 3D, show the mean along z. Otherwise it shows the middle slice, or the one that `point` gives as z.

    Examples
    --------
    >>> import tempfile, xarray as xr
    >>> frames = xr.DataArray([[4, 0], [2, 2]], dims=("time", "x"), coords={"time": [0, 5]})
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     movie(frames, f"{folder}/spreading.gif", progress=False).name
    'spreading.gif'
    """
    path = writable(path, (".gif", ".mp4"))
    fps = within("fps", fps, 0.1, 50, "frames a second")
    width = int(within("pixels", pixels, 200, 4000, "pixels")) // 2 * 2
    reader, given = (Headings if heading else reader_of)(data, width * 2 // 3, projection), given_limits(clim)
    write = video_files.writer(path.suffix.lower(), reader.colors if isinstance(reader, Blend) else ())
    if not isinstance(point, Mapping | None):
        raise InputError(
            f"point must map swept keys to labels, such as {{'tumble_rate': 0.5}}, not {point!r}"
        )
    places = _places(reader, {**(point or {}), **({} if replica is None else {"replica": replica})}, window)
    with tqdm(places, desc=path.name, unit="frame", disable=not progress, mininterval=0.5) as counted:
        missing: list[Place] = []
        written = _written(reader, counted, missing)
        if (first := next(written, None)) is None:
            raise InputError(f"no frame is written yet at {reader.title(places[0], without='time')}")
        with own_settings(), replacing(path) as partial:
            canvas = _Canvas(reader, first, places, given, width)
            write(partial, map(canvas.draw, itertools.chain([first], written)), fps)
    if missing:
        warnings.warn(f"{path} lacks {len(missing)} of {len(places)} frames: not written yet", stacklevel=2)
    return path


def _places(reader: FrameReader, chosen: Mapping[str, Any], window: Window) -> list[Place]:
    if "time" not in reader.others:
        raise InputError("a movie needs frames over the dimension 'time'; save one frame with plots.save")
    place = reader.place(chosen)
    if "time" in chosen:
        raise InputError("choose a movie's times with `window`, not with `point`")
    times = times_of(reader.array) if "time" in reader.array.coords else np.arange(reader.array.sizes["time"])
    order = np.argsort(times, kind="stable")
    if window is not None:
        # An end that is given as a title prints it means that frame.
        ends = [(end, reader.labels["time"].index(end)) for end in checked_range("window", window)]
        first, last = (end if index is None else times[index] for end, index in ends)
        order = order[(times[order] >= first) & (times[order] <= last)]
        if not len(order):
            raise InputError(f"no frame is in the window {window}; the times are {reader.labels['time']}")
    return [{**place, "time": int(index)} for index in order]


def _written(reader: FrameReader, places: Any, missing: list[Place]) -> Iterator[Place]:
    for place in places:
        known = np.isfinite(reader.frame(place)[1]).any()
        if reader.error:
            fault = "is damaged" if reader.problem == DAMAGED else "cannot be read"
            raise RunError(f"the frame at {reader.title(place)} {fault}: {reader.error}")
        if known:
            yield place
        elif reader.problem != NO_SAMPLES:
            missing.append(place)


class _Canvas:
    """The figure. Its axes are drawn once, and again only when a frame needs a wider scale."""

    def __init__(
        self, reader: FrameReader, first: Place, places: list[Place], given: Limits | None, width: int
    ) -> None:
        self.reader, self.given = reader, given
        counts, last = reader.frame(first)[1], places[-1]
        self.gaps = reader.gaps if not reader.problem else OBSTACLE
        self.blend = reader if isinstance(reader, Blend) else None
        if self.blend:
            self.tops = self.blend.tops(first, given)
            self.scale = given or (0.0, float(self.tops.max()))
        else:
            self.scale = given or widened(reader.scale(last, up_to=last["time"]), counts, capped=True)
        plot = picture(reader, first, self.scale, fixed=given is not None)
        longest = max(map(reader.title, places), key=len)
        plot.opts(backend="bokeh", title=escaped(longest))
        self.figure = figure_of(plot, _INCHES, _FONT_SIZE, width / _INCHES)
        self.axes = self.figure.axes[0]
        self.title_room = title_room(self.axes)
        self.marks: list[Any] = list(self.axes.images or self.axes.lines)
        self.shown: tuple[Limits, bool] | None = None
        self.background = None

    def _fill(self, place: Place) -> tuple[Limits, np.ndarray]:
        """Give the marks their data. Returns the scale that those need, and the values."""
        (edges, values), blend, first = self.reader.frame(place), self.blend, self.marks[0]
        if len(edges) == 1:
            values = blend.layers(values) if blend else values[None]
            for mark, own in zip(self.marks, values, strict=True):
                mark.set(data=(self.reader.rulers[0].centres(edges[0]), own), drawstyle="steps-mid")
            return self.given or curve_limits(self.scale, values), values
        shown = self.reader.sheet.image(edges, values).values
        shown = blend.painted(shown, self.tops, self.gaps) if blend else shown
        first.set_data(shown[::-1] if first.origin == "upper" else shown)
        return self.scale if blend else self.given or image_limits(self.scale, values), values

    def draw(self, place: Place) -> np.ndarray:
        """Rows of RGB pixels."""
        (limits, values), first = self._fill(place), self.marks[0]
        canvas: Any = self.figure.canvas
        changing = [*self.marks, self.axes.title, *self.axes.spines.values()]
        whole = self.reader.dimension_of(values).step == 1
        if (limits, whole) != self.shown:
            self.shown = limits, whole
            if len(self.reader.axes) == 1:
                self.axes.set_ylim(*limits)
            elif not self.blend:
                first.set_clim(*limits)
                colors = matplotlib.colormaps[COLOR_MAP].with_extremes(bad=self.gaps)
                color_scale(first, colors, whole, first.colorbar.ax.yaxis.label.get_fontsize())
            for artist in changing:
                artist.set_animated(True)
            canvas.draw()
            self.background = canvas.copy_from_bbox(self.figure.bbox)
        canvas.restore_region(self.background)
        self.axes.title.set_text(math_text(wrapped(plain(self.reader.title(place)), self.title_room)))
        for artist in changing:
            self.axes.draw_artist(artist)
        return np.asarray(canvas.buffer_rgba())[..., :3].copy()
