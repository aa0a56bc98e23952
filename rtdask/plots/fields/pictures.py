"""Pictures of the frames themselves."""

from collections.abc import Callable
from typing import Any

import holoviews as hv
import numpy as np

from rtdask.analysis.common.inputs import Data
from rtdask.analysis.common.time_window import checked_range, times_of
from rtdask.errors import InputError
from rtdask.plots.fields.blends import Headings, reader_of
from rtdask.plots.fields.frames import SATURATION, as_image, coloured, picture, titled
from rtdask.plots.fields.reader import NOT_WRITTEN, FrameReader, Limits, Place, widened
from rtdask.plots.fields.ruler import Span
from rtdask.plots.look.layers import logarithmic
from rtdask.plots.look.style import COLORS, OBSTACLE, SIDE, TIME, UNWRITTEN, axes, styled

PIXELS = 600

_SHARE = hv.Dimension("share", label="share of sites")
_MOST_BARS = 80
_MOST_LOG_ROWS = 120  # On a log axis the browser draws each pixel as a shape of its own.


def field(
    data: Data, *, clim: tuple[float, float] | None = None, pixels: int = PIXELS, projection: bool = False
) -> hv.DynamicMap:
    """The counts as an image, or in 1D as a curve, with widgets for time, replica and sweep.

    Sites are drawn at their coordinates, obstacles in grey, and what is not written yet in pink. It opens at
    the latest frame that is written. A title's rounded time selects its frame with
    ``data.sel(time=17.19, method="nearest")``.

    The triangular lattice is drawn as the rhombus that it is, with a hexagon for each site.

    Several species get a colour each, which deepens from white as their count rises. To see one by itself,
    or the total, pass ``data.sel(species="A")`` or ``data.density``.

    Each step of a widget reads one frame. For a large store pass ``rtdask.open(path, chunks=None)``,
    which picks a frame without building a task graph.

    Parameters
    ----------
    data : Dataset or DataArray
    clim : (float, float), optional
        The ends of the colour scale. By default from 0 to ``n_max``, or to the largest count of the
        latest frame if that is more. It is the same for all times and replicas, except that it widens for a
        frame that goes far beyond it. With several species, each colour is full at the count that only one
        occupied site in a hundred passes.
    pixels : int
        A frame with more sites than this on a side is averaged down, and read again in detail on zoom.
    projection : bool
        In 3D, show the mean along z. Otherwise it shows one slice, and z has a slider.

    Examples
    --------
    >>> import xarray as xr
    >>> frames = xr.DataArray(np.ones((2, 8, 8)), dims=("time", "y", "x"), coords={"time": [0, 5]})
    >>> field(frames)[5].dimension_values("density", flat=False).shape
    (8, 8)
    """
    return field_on(reader_of(data, pixels, projection), clim)


def heading(
    data: Data, *, clim: tuple[float, float] | None = None, pixels: int = PIXELS, projection: bool = False
) -> hv.DynamicMap:
    """The mean heading on each site as a colour, or in 1D as curves, with the widgets of `field`.

    The colour is that of the direction, mixed from those in the key. It deepens with the length of the
    sum of the unit headings, so a site is white if it is empty or disordered. A smaller `pixels` averages
    over blocks of sites, which shows a flock through the noise.

    Parameters
    ----------
    data : Dataset or DataArray
        A result that was run with ``record: {directions: true}``, or its ``density_by_direction``.
    clim, pixels, projection
        As for `field`.

    Examples
    --------
    >>> import xarray as xr
    >>> counts = xr.DataArray([[3, 0], [1, 1]], {"direction": ["right", "left"]}, ("direction", "x"))
    >>> [(curve.label, curve.dimension_values(1).tolist()) for curve in heading(counts)[()]]
    [('right', [2.0, 0.0]), ('left', [0.0, 1.0])]
    """
    return field_on(Headings(data, pixels, projection), clim)


def space_time(data: Data, *, clim: tuple[float, float] | None = None, pixels: int = PIXELS) -> hv.DynamicMap:
    """The counts on a line against position and time, with widgets for replica and sweep.

    Each row of pixels shows the frame nearest in time, and only those frames are read. Logarithmic times
    get a log axis, which leaves out time 0, and the picture is then a ``QuadMesh`` in place of an ``Image``.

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
        In a frame with more than `pixels` squared sites, only that many in the middle are counted, and the
        plot says so. `rtdask.analysis.histogram` counts them all.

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


def given_limits(clim: tuple[float, float] | None) -> tuple[float, float] | None:
    return None if clim is None else checked_range("clim", clim)


def field_on(reader: FrameReader, clim: Limits | None = None, **size: Any) -> hv.DynamicMap:
    given = given_limits(clim)

    def draw(place: Place, **zoom: Any) -> hv.Element:
        return picture(reader, place, given, fixed=bool(given), **size, **zoom)

    zoom = hv.streams.RangeXY if len(reader.axes) == 2 else hv.streams.RangeX
    return _browser(reader, draw, zoom() if reader.coarsened else None)


def space_time_on(
    reader: FrameReader, clim: Limits | None = None, side: int = SIDE, flat: float = 3 / 4
) -> hv.DynamicMap:
    if len(reader.axes) != 1:
        raise InputError(
            "space_time needs 1D frames; pass rtdask.analysis.profile(data), or one row .isel(y=0)"
        )
    given, times = given_limits(clim), times_of(reader.array)
    order, (ruler,) = np.argsort(times), reader.rulers
    if log := logarithmic(times):
        order = order[times[order] > 0]
    # Positions up the picture: times, or their logarithms.
    height_of, time_at = (np.log, np.exp) if log else (np.asarray, np.asarray)
    heights = height_of(times[order])
    steps, most_rows = np.diff(heights), min(reader.pixels, _MOST_LOG_ROWS) if log else reader.pixels
    even = np.allclose(steps, steps[:1]) and steps.all()
    margin = (steps[0] if len(steps) else 1.0) / 2 if even else 0.0
    whole = heights[0] - margin, max(heights[-1] + margin, np.nextafter(heights[0] + 1e-9, np.inf))
    shown = tuple(time_at(whole).tolist())

    def draw(place: Place, x_range: Span = None, y_range: Span = None) -> hv.Element:
        scale = given or reader.scale(place)
        (first, last), rows = whole, most_rows
        if even and len(heights) <= rows:
            rows = len(heights)
        elif y_range is not None and min(y_range) < shown[1] and max(y_range) > shown[0]:
            first, last = height_of(np.clip(sorted(y_range), *shown))
        wanted = first + (np.arange(rows) + 0.5) * (last - first) / rows
        middles = (heights[1:] + heights[:-1]) / 2
        nearest, row = np.unique(np.searchsorted(middles, wanted), return_inverse=True)
        edges = ruler.edges(x_range)
        reader.problem = reader.error = ""
        values = reader.read({**place, "time": order[nearest]}, [edges])
        limits = given or widened(scale, values, SATURATION, capped=True)
        (left, right), column = ruler.stretched(edges)
        values, borders = values[np.ix_(row, column)], time_at(np.linspace(first, last, rows + 1))
        frame = {"frame_width": side, "frame_height": int(side * flat), "logy": log, "bgcolor": UNWRITTEN}
        empty, blocked = np.isnan(values).all(axis=1), reader.obstacles(place, [edges]).any()
        if empty.all() or (empty[-1] and not reader.problem):
            reader.problem = reader.problem or f"{'' if empty.all() else 'pink is '}{NOT_WRITTEN}"
        if blocked and not empty.all():  # Gaps are then grey, so unwritten rows are left to the background.
            written = np.flatnonzero(~empty)
            values, borders = values[written[0] : written[-1] + 1], borders[written[0] : written[-1] + 2]
        dimensions, quantity = [ruler.dimension, TIME.clone(range=shown)], reader.dimension_of(values)
        if log:
            sides = np.linspace(left, right, len(column) + 1)
            mesh = hv.QuadMesh((sides, borders, values.astype(np.float32)), dimensions, [quantity])
            image = styled(mesh, ylim=shown)
        else:
            image = as_image(values, (left, borders[0], right, borders[-1]), dimensions, quantity)
        gaps = OBSTACLE if blocked and not empty.all() else UNWRITTEN
        return coloured(image, limits, gaps, title=titled(reader, place, "time"), **frame)

    detailed = reader.coarsened or not even or len(heights) > most_rows
    return _browser(reader, draw, hv.streams.RangeXY() if detailed else None, without="time")


def histogram_on(reader: FrameReader, side: int = SIDE, with_title: bool = True) -> hv.DynamicMap:
    without = "z" if reader.depth else None

    def draw(place: Place) -> hv.Histogram:
        least, most = reader.scale(place)
        counts = reader.sample(place)
        sampled = counts.size < np.prod(reader.shape) * max(reader.depth, 1)
        known = counts[np.isfinite(counts)]
        least, most = known.min(initial=least), known.max(initial=most)
        if (known == np.rint(known)).all():
            width = np.ceil((most - least + 1) / _MOST_BARS)
            edges = np.arange(np.floor(least), most + width + 0.5, width) - 0.5
        else:
            edges = np.linspace(least, most, _MOST_BARS // 2 + 1)
        shares = np.histogram(known, edges)[0] / max(known.size, 1)
        title = (
            f"the middle {counts.size:,} sites"
            if sampled
            else titled(reader, place, without)
            if with_title
            else ""
        )
        bars = hv.Histogram(
            (edges, shares),
            kdims=reader.dimension_of(known).clone("n", label=reader.quantity.label),
            vdims=_SHARE,
        )
        size = {"frame_width": side, "frame_height": side * 3 // 4}
        styled(bars, **axes(title, vector=False, **size), ylim=(0, 1.08 * shares.max() or 1))
        return styled(bars, color=COLORS[0], line_color="white", framewise=True, tools=["hover"])

    return _browser(reader, draw, without=without)
