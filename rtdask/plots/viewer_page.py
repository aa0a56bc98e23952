"""The viewer: a page for browsing frames."""

import html
import socket
from collections.abc import Callable

import holoviews as hv
import panel as pn
from panel.io.server import get_server

from rtdask.analysis.inputs import Data
from rtdask.errors import InputError
from rtdask.plots.frame_plots import PIXELS, field_on, histogram_on, space_time_on
from rtdask.plots.frame_reader import FrameReader

_HOST = "127.0.0.1"
# The whole page fits the window of a browser on a screen of 1366 x 768.
_IMAGE_SIDE, _LINE_WIDTH, _CONTROLS_WIDTH = 470, 620, 340


def viewer(data: Data, *, title: str = "rtdask", clim: tuple[float, float] | None = None) -> pn.Column:
    """The page of ``rtdask view``, as a Panel layout that a notebook shows too.

    It holds `field`, `histogram` and, in 1D, `space_time`, under one set of widgets. They share what they
    read, so a step in time reads one frame.

    Parameters
    ----------
    data : Dataset or DataArray
    title : str
    clim : (float, float), optional
        As for `field`.

    Examples
    --------
    >>> import xarray as xr
    >>> page = viewer(xr.DataArray([[1, 2], [3, 4]], dims=("time", "x"), coords={"time": [0, 5]}))
    >>> page.select(pn.widgets.DiscreteSlider)[0].value
    5
    """
    reader = FrameReader(data, PIXELS)
    side = _IMAGE_SIDE if len(reader.axes) == 2 else _LINE_WIDTH
    plots = [field_on(reader, clim, side=side, flat=1 / 4), histogram_on(reader, side=260, titled=False)]
    if len(reader.axes) == 1 and "time" in reader.others and "time" in reader.array.coords:
        plots.append(space_time_on(reader, clim, side=side, flat=3 / 8))
    widgets = {dimension.name: _widget(dimension) for dimension in reader.dimensions()}
    panes = [pn.pane.HoloViews(_driven(plot, widgets), linked_axes=False, backend="bokeh") for plot in plots]
    lattice = " × ".join(map(str, reader.shape)) + " sites"
    if reader.coarsened:
        lattice += "; averaged to fit the screen, zoom in for detail"
    heading = (
        f"<h2 style='margin:0;display:inline'>{html.escape(title)}</h2> &nbsp; "
        f"<span style='color:#666'>{lattice}</span>"
    )
    controls = pn.FlexBox(
        *widgets.values(), align_items="flex-end", width=_CONTROLS_WIDTH + 20, sizing_mode=None
    )
    pictures = pn.FlexBox(pn.Column(panes[0], *panes[2:]), pn.Column(controls, panes[1]))
    return pn.Column(pn.pane.HTML(heading), pictures, margin=(5, 20), sizing_mode="stretch_width")


def _widget(dimension: hv.Dimension) -> pn.widgets.Widget:
    shared = {"label": html.escape(dimension.name), "value": dimension.default}
    if not dimension.values:
        return pn.widgets.IntInput(start=dimension.range[0], end=dimension.range[1], width=120, **shared)
    options = {dimension.pprint_value(value): value for value in dimension.values}
    if dimension.name == "time" and not isinstance(dimension.default, str):
        return pn.widgets.DiscreteSlider(options=options, width=_CONTROLS_WIDTH, **shared)
    return pn.widgets.Select(options=options, width=160, **shared)


def _driven(plot: hv.DynamicMap, widgets: dict[str, pn.widgets.Widget]) -> hv.DynamicMap:
    """The same plot, with the page's widgets in place of its own."""
    names = [dimension.name for dimension in plot.kdims]
    keys = [f"widget{index}" for index in range(len(names))]

    def draw(**state: object) -> hv.Element:
        values = [state.pop(key) for key in keys]
        return plot.callback.callable(*values, **state)

    streams = [
        hv.streams.Params(widgets[name], ["value"], rename={"value": key})
        for name, key in zip(names, keys, strict=True)
    ]
    streams += [type(zoom)() for zoom in plot.streams]  # A zoom stream listens to one plot only.
    return hv.DynamicMap(hv.Callable(draw, memoize=False), streams=streams, cache_size=1)


def serve(open_data: Callable[[], Data], *, title: str, port: int, ready: Callable[[str], None]) -> None:
    """Serve the viewer on loopback until interrupted. Each visit opens the data anew.

    `ready` gets the page's address once it can be visited. Port 0 takes any free one.
    """
    try:
        # Bokeh must know the port before it starts, to refuse sockets from pages of any other origin.
        with socket.create_server((_HOST, port)) as probe:
            port = probe.getsockname()[1]
        server = get_server(
            lambda: viewer(open_data(), title=title),
            address=_HOST,
            port=port,
            websocket_origin=[f"{_HOST}:{port}", f"localhost:{port}"],
            title="rtdask view",
            location=False,
            verbose=False,
        )
    except OSError as error:
        raise InputError(f"cannot listen on port {port}: {error.strerror}; choose another --port") from None
    server.start()
    server.io_loop.add_callback(ready, f"http://{_HOST}:{port}/")
    try:
        server.io_loop.start()
    finally:
        server.stop()
