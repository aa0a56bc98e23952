"""Pictures of the frames themselves."""

from collections.abc import Callable
from typing import Any

import holoviews as hv
import numpy as np

from rtdask.analysis.inputs import Data
from rtdask.analysis.time_window import checked_range, times_of
from rtdask.errors import InputError
from rtdask.plots.frame_reader import FrameReader, Place, Span
from rtdask.plots.style import COLOR_MAP, COLORS, DENSITY, SIDE, TIME, axes, styled

PIXELS = 600

_X, _Y = hv.Dimension("x", unit="sites"), hv.Dimension("y", unit="sites")
_COUNT = hv.Dimension("n", label="particles on a site")
_SHARE = hv.Dimension("share", label="share of sites")
_MOST_BARS = 80
_GAP = "#dddddd"


def field(data: Data, *, clim: tuple[float, float] | None = None, pixels: int = PIXELS) -> hv.DynamicMap:
    """The counts as an image, or in 1D as a curve, with widgets for time, replica and sweep.

    Each step of a widget reads one frame. For a large store pass ``rtdask.open(path, chunks=None)``,
    which picks a frame without building a task graph.

    Parameters
    ----------
    data : Dataset or DataArray
    clim : (float, float), optional
        The ends of the colour scale. By default from 0 to ``n_max``, or to the largest count of the
        latest frame if that is more; it stays the same for all times and replicas.
    pixels : int
        A frame with more sites than this on a side is averaged down, and read again in detail on zoom.

    Examples
    --------
    >>> import xarray as xr
    >>> frames = xr.DataArray(np.ones((2, 8, 8)), dims=("time", "y", "x"), coords={"time": [0, 5]})
    >>> field(frames)[5].dimension_values("density", flat=False).shape
    (8, 8)
    """
    return field_on(FrameReader(data, pixels), clim)


def space_time(data: Data, *, clim: tuple[float, float] | None = None, pixels: int = PIXELS) -> hv.DynamicMap:
    """The counts on a line against position and time, with widgets for replica and sweep.

    Each row of pixels shows the frame nearest in time, and only those frames are read.

    Parameters
    ----------
    data : Dataset or DataArray
        1D frames over ``time``. For 2D frames pass their `rtdask.analysis.profile`.
    clim, pixels
        As for `field`.

    Examples
    --------
    >>> import xarray as xr
    >>> frames = xr.DataArray(np.ones((3, 8)), dims=("time", "x"), coords={"time": [0, 5, 10]})
    >>> space_time(frames)[()].dimension_values("density", flat=False).shape
    (3, 8)
    """
    return space_time_on(FrameReader(data, pixels), clim)


def histogram(data: Data, *, pixels: int = PIXELS) -> hv.DynamicMap:
    """The share of sites with each count, with widgets for time, replica and sweep.

    Parameters
    ----------
    data : Dataset or DataArray
    pixels : int
        Of a frame with more than `pixels` squared sites it counts that many in the middle, and says so.
        `rtdask.analysis.histogram` counts them all.

    Examples
    --------
    >>> import xarray as xr
    >>> histogram(xr.DataArray([0, 0, 0, 2], dims="x"))[()].dimension_values("share").tolist()
    [0.75, 0.0, 0.25]
    """
    return histogram_on(FrameReader(data, pixels))


def _browser(
    reader: FrameReader, draw: Callable, stream: Any = None, without: str | None = None
) -> hv.DynamicMap:
    dimensions = reader.dimensions(without)

    def callback(*values: Any, **ranges: Span) -> hv.Element:
        chosen = {dimension.name: value for dimension, value in zip(dimensions, values, strict=True)}
        return draw(reader.place(chosen), **ranges)

    streams = [] if stream is None else [stream]
    return hv.DynamicMap(
        hv.Callable(callback, memoize=False), kdims=dimensions, streams=streams, cache_size=1
    )


def _limits(clim: tuple[float, float] | None) -> tuple[float, float] | None:
    return None if clim is None else checked_range("clim", clim)


def _titled(reader: FrameReader, place: Place, without: str | None = None) -> str:
    return " ".join(filter(None, [reader.title(place, without), reader.problem and f"({reader.problem})"]))


def _image(values: np.ndarray, bounds: tuple, dimensions: list, clim: tuple, **frame: Any) -> hv.Image:
    across = dimensions[1].name
    image = hv.Image(values[::-1].astype(np.float32), dimensions, [DENSITY.clone(range=clim)], bounds=bounds)
    return styled(
        image,
        **axes(vector=False, **frame),
        cmap=COLOR_MAP,
        clim=clim,
        clipping_colors={"NaN": _GAP},
        colorbar=True,
        colorbar_opts={"title": DENSITY.label, "title_text_font_style": "normal", "width": 14},
        hover_tooltips=[("x", "$x{0}"), (across, "$y{0}" if across == "y" else "$y"), ("n", "@image")],
    )


def _extent(edges: np.ndarray) -> tuple[float, float]:
    """Where equal pixels begin and end. The last may hold fewer sites, and overhang the lattice."""
    return edges[0] - 0.5, edges[0] + (len(edges) - 1) * (edges[1] - edges[0]) - 0.5


def field_on(reader: FrameReader, clim: tuple[float, float] | None = None, side: int = SIDE) -> hv.DynamicMap:
    given = _limits(clim)
    whole = [(-0.5, length - 0.5) for length in reader.shape]

    def image(place: Place, x_range: Span = None, y_range: Span = None) -> hv.Image:
        limits = given or reader.scale(place)
        (rows, columns), values = reader.frame(place, y_range, x_range)
        (left, right), (bottom, top) = _extent(columns), _extent(rows)
        height, width = (max(side // 4, round(side * length / max(reader.shape))) for length in reader.shape)
        frame: dict[str, Any] = {
            "frame_width": width,
            "frame_height": height,
            "title": _titled(reader, place),
        }
        frame["active_tools"] = ["pan", "wheel_zoom"] if reader.coarsened else ["pan"]
        dimensions = [_X.clone(range=whole[1]), _Y.clone(range=whole[0])]
        return _image(values, (left, bottom, right, top), dimensions, limits, **frame)

    def curve(place: Place, x_range: Span = None) -> hv.Curve:
        least, most = given or reader.scale(place)
        (edges,), values = reader.frame(place, x_range)
        line = hv.Curve(((edges[1:] + edges[:-1] - 1) / 2, values), _X.clone(range=whole[0]), DENSITY)
        frame = axes(_titled(reader, place), vector=False, frame_width=side, frame_height=side // 2)
        return styled(
            line,
            **frame,
            color=COLORS[0],
            line_width=1.5,
            interpolation="steps-mid",
            ylim=(least, most if given else most + 0.15 * (most - least)),
            framewise=not reader.coarsened,
        )

    draw, zoom = (image, hv.streams.RangeXY) if len(reader.axes) == 2 else (curve, hv.streams.RangeX)
    return _browser(reader, draw, zoom() if reader.coarsened else None)


def space_time_on(
    reader: FrameReader, clim: tuple[float, float] | None = None, side: int = SIDE
) -> hv.DynamicMap:
    if len(reader.axes) != 1:
        raise InputError(
            "space_time needs 1D frames; pass rtdask.analysis.profile(data), or one row .isel(y=0)"
        )
    given, times = _limits(clim), times_of(reader.array)
    order = np.argsort(times)
    times, steps = times[order], np.diff(times[order])
    even = np.allclose(steps, steps[:1]) and steps.all()
    margin = (steps[0] if len(steps) else 1.0) / 2 if even else 0.0
    whole = times[0] - margin, max(times[-1] + margin, np.nextafter(times[0] + 1e-9, np.inf))

    def draw(place: Place, x_range: Span = None, y_range: Span = None) -> hv.Image:
        limits = given or reader.scale(place)
        first, last = whole
        if y_range is not None and min(y_range) < last and max(y_range) > first:
            first, last = max(first, min(y_range)), min(last, max(y_range))
        rows = reader.pixels
        if even and len(times) <= rows:
            (first, last), rows = whole, len(times)
        wanted = first + (np.arange(rows) + 0.5) * (last - first) / rows
        nearest, row = np.unique(np.searchsorted((times[1:] + times[:-1]) / 2, wanted), return_inverse=True)
        edges = reader.edges(x_range, reader.shape[0])
        reader.problem = ""
        values = reader.read({**place, "time": order[nearest]}, [edges])[row]
        left, right = _extent(edges)
        dimensions = [_X.clone(range=(-0.5, reader.shape[0] - 0.5)), TIME.clone(range=whole)]
        frame = {"frame_width": side, "frame_height": side * 3 // 4, "title": _titled(reader, place, "time")}
        return _image(values, (left, first, right, last), dimensions, limits, **frame)

    detailed = reader.coarsened or not even or len(times) > reader.pixels
    return _browser(reader, draw, hv.streams.RangeXY() if detailed else None, without="time")


def histogram_on(reader: FrameReader, side: int = SIDE, titled: bool = True) -> hv.DynamicMap:
    def draw(place: Place) -> hv.Histogram:
        least, most = reader.scale(place)
        counts = reader.middle(place)
        sampled = counts.size < np.prod(reader.shape)
        known = counts[np.isfinite(counts)]
        least, most = known.min(initial=least), known.max(initial=most)
        if (known == np.rint(known)).all():
            width = np.ceil((most - least + 1) / _MOST_BARS)
            edges = np.arange(np.floor(least), most + width + 0.5, width) - 0.5
        else:
            edges = np.linspace(least, most, _MOST_BARS // 2 + 1)
        shares = np.histogram(known, edges)[0] / max(known.size, 1)
        title = f"the middle {counts.size:,} sites" if sampled else reader.title(place) * titled
        bars = hv.Histogram((edges, shares), kdims=_COUNT, vdims=_SHARE)
        styled(bars, **axes(title, vector=False, frame_width=side, frame_height=side * 3 // 4))
        return styled(bars, color=COLORS[0], line_color="white", framewise=True, tools=["hover"])

    return _browser(reader, draw)
