"""Any plot as a Matplotlib figure of a given width, with the look that it has on screen."""

from typing import Any

import holoviews as hv
import numpy as np
from matplotlib import pyplot
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

from rtdask.errors import InputError
from rtdask.plots import matplotlib_options
from rtdask.plots.matplotlib_options import LABEL_PIXELS, frame_pixels, math_text, translated
from rtdask.plots.style import SIDE

ONE_COLUMN, TWO_COLUMNS = 3.375, 7.0  # Inches, as in the Physical Review.

_OF_THE_FRAME = ("logx", "logy", "xticks", "yticks")  # On screen an overlay's win over its layers'.
_PAD = 0.03
_NARROW = 45  # A panel's width, in sizes of its type.
_TALLEST = 2  # A row of panels is at most this many times as high as a panel is wide.


def still(plot: Any) -> Any:
    """The plot with each of its widgets at its first value."""
    if not isinstance(plot, hv.core.Dimensioned):
        raise InputError(
            f"expected a plot, such as rtdask.plots.field(data), not {type(plot).__name__}; "
            "the viewer's plots are field, histogram and space_time"
        )
    if isinstance(plot, hv.DynamicMap):
        shown = still(plot[tuple(map(_first_value, plot.kdims))])
        zoom = {name: ends for stream in plot.streams for name, ends in stream.contents.items()}
        limits = {f"{axis}lim": zoom[f"{axis}_range"] for axis in "xy" if zoom.get(f"{axis}_range")}
        return shown.opts(backend="bokeh", clone=True, **limits) if limits else shown
    if isinstance(plot, hv.HoloMap):
        return still(plot.values()[0])
    if isinstance(plot, hv.Layout | hv.NdLayout):
        return plot.clone([(key, still(panel)) for key, panel in plot.items()]).cols(plot.shape[1])
    return plot


def _first_value(dimension: hv.Dimension) -> Any:
    if dimension.default is not None:
        return dimension.default
    return dimension.values[0] if dimension.values else dimension.range[0]


def figure_of(plot: Any, width: float | None, font_size: float | None, dpi: float) -> Figure:
    """A figure that is laid out, `width` inches wide and as high as it needs."""
    plot = still(plot)
    several = isinstance(plot, hv.Layout | hv.NdLayout)
    panels = _panels(plot)
    columns = min(plot.shape[1], len(panels)) if several else 1
    rows = -(-len(panels) // columns)
    width = width or (ONE_COLUMN if columns == 1 else TWO_COLUMNS)
    font_size = font_size or float(np.clip(8 * (width / columns / ONE_COLUMN) ** 0.5, 6, 8))
    sizes = [_size(panel) for panel in panels]
    figure = Figure(figsize=(width, rows * _TALLEST * width / columns + font_size / 8), dpi=dpi)
    FigureCanvasAgg(figure)
    grid = figure.add_gridspec(rows, columns, width_ratios=[across for across, _ in sizes[:columns]])
    with pyplot.ioff():  # HoloViews would leave it off.
        for index, (panel, size) in enumerate(zip(panels, sizes, strict=True)):
            axes = figure.add_subplot(grid[divmod(index, columns)])
            ready = _restyled(panel, size, font_size / LABEL_PIXELS)
            hv.renderer("matplotlib").get_plot(ready, fig=figure, axis=axes)
            if _options(panel, "bokeh").get("legend_position") in ("left", "right"):
                _legend_below(axes, font_size, width / columns)
    if several and (title := _options(plot, "bokeh").get("title")):
        figure.suptitle(math_text(title), fontsize=font_size * 1.1)
    _lay_out(figure)
    return figure


def _panels(plot: Any) -> list[Any]:
    if isinstance(plot, hv.Layout | hv.NdLayout) and len(plot):
        return [panel for part in plot.values() for panel in _panels(part)]
    if not isinstance(plot, hv.Element | hv.Overlay | hv.NdOverlay) or isinstance(plot, hv.Table | hv.Div):
        raise InputError(
            f"this {type(plot).__name__} cannot be saved as a picture; save it as .html, "
            "or join its plots with + and *"
        )
    return [plot]


def _options(element: Any, backend: str, defaults: bool = False) -> dict[str, Any]:
    return element.opts.get(backend=backend, defaults=defaults).kwargs


def _size(panel: Any) -> tuple[int, int]:
    """Of the frame on screen: the overlay's own, or else that of the first layer that has one."""
    sizes = panel.traverse(lambda part: frame_pixels(_options(part, "bokeh")))
    return next(filter(None, sizes), (SIDE, SIDE * 3 // 4))


def _restyled(panel: Any, size: tuple[int, int], scale: float) -> Any:
    """A copy with the options that it has now, for the user may have changed them since it was made."""

    outer = {name: value for name, value in _options(panel, "bokeh").items() if name in _OF_THE_FRAME}

    def restyle(part: Any) -> Any:
        on_screen = _options(part, "bokeh", defaults=isinstance(part, hv.Element)) | outer
        options = matplotlib_options.frame(*size, scale) | translated(part, on_screen, scale)
        made_with = translated(part, _options(part, "bokeh"))
        shown_by_matplotlib = hv.Store.current_backend == "matplotlib"
        for name, value in _options(part, "matplotlib").items():
            if name not in made_with or (shown_by_matplotlib and repr(value) != repr(made_with[name])):
                options[name] = value
        if not isinstance(part, hv.Overlay | hv.NdOverlay):
            options.pop("legend_opts", None)
        return part.opts(backend="matplotlib", clone=True, **options)

    return panel.map(restyle, [hv.Element, hv.Overlay, hv.NdOverlay])


def _legend_below(axes: Any, font_size: float, inches: float) -> None:
    """In a narrow panel, a legend beside the frame would leave it no room."""
    if (legend := axes.get_legend()) is None or inches * 72 > _NARROW * font_size:
        return
    longest = max(text.get_window_extent().width for text in legend.texts) / axes.figure.dpi
    axes.legend(
        legend.legend_handles,
        [text.get_text() for text in legend.texts],
        loc="upper center",
        bbox_to_anchor=(0.5, 0),
        borderaxespad=3.6,  # In lines of text: clear of the ticks and the label.
        ncols=max(1, int(0.8 * inches / (longest + 3.5 * font_size / 72))),
        fontsize=legend.texts[0].get_fontsize(),
        **matplotlib_options.LEGEND,
    )


def _fit_legend(axes: Any, room: float) -> None:
    """Long labels get smaller type, lest they push the frame aside."""
    if (legend := axes.get_legend()) is None or not legend.texts:
        return
    longest = max(text.get_window_extent().width for text in legend.texts)
    keys = legend.get_window_extent().width - longest
    for text in legend.texts:
        text.set_fontsize(text.get_fontsize() * float(np.clip((room - keys) / longest, 0.6, 1)))


def _lay_out(figure: Figure) -> None:
    """Fit the frames and their labels to the width, then cut off the height that is left over."""
    figure.set_layout_engine("compressed", w_pad=_PAD, h_pad=_PAD, wspace=0.03, hspace=0.03)
    for axes in figure.axes:
        _fit_legend(axes, 0.92 * figure.bbox.width * axes.get_position(original=True).width)
    for _ in range(2):  # Tick labels depend on the frame's size.
        figure.draw_without_rendering()
    figure.set_layout_engine("none")
    width, height = figure.get_size_inches()
    if figure.texts:  # The title goes down to the panels.
        top = max(box.y1 for axes in figure.axes if (box := axes.get_tightbbox())) / figure.bbox.height
        figure.texts[0].set(y=top + 2 * _PAD / height, verticalalignment="bottom")
    used = figure.get_tightbbox()
    kept = used.height + 2 * _PAD

    def moved(y: float) -> float:
        return (y * height - used.y0 + _PAD) / kept

    for axes in figure.axes:
        box = axes.get_position()
        axes.set_position((box.x0, moved(box.y0), box.width, box.height * height / kept))
    for text in figure.texts:
        text.set_y(moved(text.get_position()[1]))
    figure.set_size_inches(width, kept)
