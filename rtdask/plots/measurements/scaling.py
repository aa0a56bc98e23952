"""Pictures of the tests of dynamic scaling: slopes of the spectrum, the asymptote, and all tests together."""

from dataclasses import replace

import holoviews as hv
import numpy as np
import xarray as xr

from rtdask import analysis
from rtdask.analysis.common.inputs import Data
from rtdask.analysis.common.time_window import COARSENING, Window
from rtdask.analysis.structure.lengths import Method
from rtdask.analysis.structure.shells import wave_numbers
from rtdask.analysis.summaries.model_b import predictions
from rtdask.analysis.summaries.records import part_of
from rtdask.analysis.summaries.scaling import OWN_DIMS
from rtdask.errors import InputError
from rtdask.plots.look.layers import (
    computed,
    dots,
    error_bars,
    extent,
    guide,
    layout,
    line,
    measured,
    overlay,
    panels,
)
from rtdask.plots.look.series import Series, over_sweep
from rtdask.plots.look.style import COLORS, TIME, styled
from rtdask.plots.look.text import quoted
from rtdask.plots.measurements import morphology
from rtdask.plots.measurements.ageing import ageing_panel
from rtdask.plots.measurements.coarsening import SIZE, third
from rtdask.plots.measurements.collapsing import Q, S, before_and_after, power_guide, spectrum_layers

_INVERSE = hv.Dimension("inverse_size", label="1 / domain size", unit="1 / site")
_EFFECTIVE = hv.Dimension("effective", label="effective exponent")
_APART = 3  # A guide is drawn this many times as high as the curve.


def spectrum_slope(
    data: Data, between: tuple[float | None, float | None] | None = None
) -> hv.Overlay | hv.Layout:
    """``S(q)`` on log axes at up to seven times, with the fit at the last, and Model B's slope beside it.

    The guide is Porod's ``-(d + 1)`` if the fit falls, and otherwise the rise below the peak.

    Parameters
    ----------
    data : Dataset or DataArray
        Frames, their structure factor, or its `rtdask.analysis.spectrum_slope`.
    between
        As for that function.

    Examples
    --------
    >>> q = xr.DataArray(np.linspace(0.1, 3, 30), dims="q")
    >>> curve = (q**-3).assign_coords(q=q).assign_attrs(lattice=[64, 64])
    >>> [layer.label for layer in spectrum_slope(curve, (0.5, 1.5)) if layer.label]
    ['fit: slope −3.00', 'slope −3']
    """
    if isinstance(data, xr.Dataset) and "between" in data:
        if between is not None:
            raise InputError("this slope is already fitted; give the range to rtdask.analysis.spectrum_slope")
    elif between is None:
        raise InputError("give the wave numbers to fit, as in spectrum_slope(data, (0.5, 1.5))")
    else:
        data = analysis.spectrum_slope(data, between)

    def draw(point: xr.Dataset, title: str) -> hv.Overlay:
        layers, fit = spectrum_layers(point.structure_factor), point
        if point.slope.isnull().all():
            return overlay(layers or [line([], [], Q, S)], "top_right", title=f"{title} no slope".strip())
        if "time" in point.dims:
            fit = point.isel(time=point.slope.notnull().values).sortby("time").isel(time=-1)
        heights = (fit.prefactor * fit.between**fit.slope).values
        label = f"fit: slope {quoted(fit.slope, fit.error, 2)}"
        layers.append(styled(line(fit.between, heights, Q, S, label), color=COLORS[1], line_width=3))
        if "dimensions" in point.coords:
            expected = predictions(int(point["dimensions"]))["porod_slope" if fit.slope < 0 else "rise_slope"]
            # Earlier times lie above the last in the tail, and below it in the rise.
            layers.append(
                _beside(fit.between.values, heights / _APART**2 if fit.slope < 0 else heights, expected)
            )
        return overlay(layers, "bottom_left", title=title, logx=True, logy=True)

    own = ("time", "q", "edge")
    return panels(computed(data, own), own, draw)


def effective_exponent(
    data: Data, factor: float | None = None, *, method: Method = "correlation", window: Window = None
) -> hv.Overlay:
    """The effective exponent against ``1 / L``, with its straight line as far as 0, and a guide at 1/3.

    Only the points that the line rests on are drawn, unless there is no line.

    Parameters
    ----------
    data : Dataset or DataArray
        Frames, their `rtdask.analysis.domain_size`, or its `rtdask.analysis.effective_exponent`.
    factor, method, window
        As for those functions.

    Examples
    --------
    >>> time = xr.DataArray(2.0 ** np.arange(6, 16), dims="time")
    >>> effective_exponent((3 + time**0.5).assign_coords(time=time)).Scatter.values()[0].label
    'asymptote 0.501'
    """
    if isinstance(data, xr.Dataset) and "asymptote" in data:
        if factor is not None or window is not None:
            raise InputError(
                "this is a result, not frames; give options to rtdask.analysis.effective_exponent"
            )
    else:
        is_sizes = isinstance(data, xr.DataArray) and not {"x", "r", "q"} & set(data.dims)
        sizes = data if is_sizes else analysis.domain_size(data, method)
        data = analysis.effective_exponent(sizes, 2 if factor is None else factor, window=window)  # type: ignore[arg-type]
    layers: list[hv.Element] = []
    for series, found in over_sweep(computed(data, ("time", "edge")), ("time", "edge")):
        shown, label = found.effective.notnull(), str(found.verdict.item())
        if label == COARSENING:
            first, last = found.window.values
            shown &= (found.time >= first) & (found.time * found.factor <= last * (1 + 1e-9))
            label = f"asymptote {quoted(found.asymptote, found.asymptote_error, 3)}"
        series = replace(series, label=": ".join(filter(None, [series.label, label])))
        x, y, errors = (
            found[name].values[shown.values] for name in ("inverse_size", "effective", "effective_error")
        )
        layers += [
            *error_bars(x, y - errors, y + errors, _INVERSE, _EFFECTIVE, series),
            dots(x, y, _INVERSE, _EFFECTIVE, series),
        ]
        if found.asymptote.notnull():
            reach = np.array([0, x.max()])
            fit = line(reach, float(found.asymptote) + float(found.slope) * reach, _INVERSE, _EFFECTIVE)
            layers.append(series.paint(fit, line_width=2))
    ends, limits = (0, extent(layers, 0)[1]), extent(layers, 1, including=(0.2, 0.45))
    return overlay(
        [*layers, guide(ends, [1 / 3] * 2, _INVERSE, _EFFECTIVE, "1/3")], "top_right", xlim=ends, ylim=limits
    )


def scaling(data: Data) -> hv.Layout:
    """All the tests of dynamic scaling for one point of a sweep, each beside Model B's value.

    The panels are ``Growth``, ``Asymptote``, ``Correlation``, ``Spectrum``, ``Tail``, ``Rise``, ``Ageing``,
    ``Anisotropy`` and ``Droplets``. Take one by its name, as in ``scaling(ds).Overlay.Tail``. A test that has
    no value has no panel.

    Parameters
    ----------
    data : Dataset or DataArray
        Frames over ``time``, or their `rtdask.analysis.summarize_scaling`.

    Examples
    --------
    >>> noise = np.random.default_rng(0).poisson(3, (4, 3, 32, 32))
    >>> gas = xr.DataArray(noise, {"time": [1, 10, 100]}, ("replica", "time", "y", "x"))
    >>> [panel.label for panel in scaling(gas)]
    ['Growth']
    """
    tests = data if isinstance(data, xr.Dataset) and "model_b" in data else analysis.summarize_scaling(data)
    swept = {dim: size for dim, size in tests.sizes.items() if dim not in OWN_DIMS}
    if any(size != 1 for size in swept.values()):
        raise InputError(
            f"this figure shows one point of a sweep, and the data have {swept}; choose with .sel()"
        )
    tests = tests.squeeze(list(swept)).compute()
    draw = {
        "Asymptote": (
            "asymptote",
            lambda: styled(effective_exponent(part_of(tests, "effective_")), title="extrapolation"),
        ),
        "Correlation": ("correlation_mismatch", lambda: _collapsed(tests, "correlation_")),
        "Spectrum": ("structure_factor_mismatch", lambda: _collapsed(tests, "spectrum_")),
        "Tail": ("porod_slope", lambda: _slope(tests, "tail", "porod_slope", "phase field")),
        "Rise": ("rise_slope", lambda: _slope(tests, "rise", "rise_slope", "density")),
        "Ageing": (
            "ageing_exponent",
            lambda: ageing_panel(
                part_of(tests, "ageing_"),
                f"ageing exponent {_value(tests, 'ageing_exponent', 2)}",
                float(tests.ageing_waited),
            ),
        ),
        "Anisotropy": ("anisotropy", lambda: _anisotropy(tests)),
        "Droplets": ("droplet_width", lambda: _droplets(tests)),
    }
    found = {
        name: panel()
        for name, (quantity, panel) in draw.items()
        if tests.value.sel(quantity=quantity).notnull()
    }
    named = [panel.relabel(name, depth=0) for name, panel in ({"Growth": _growth(tests)} | found).items()]
    return layout(named).cols(3)


def _value(tests: xr.Dataset, quantity: str, decimals: int) -> str:
    row = tests.sel(quantity=quantity)
    return quoted(row.value, row.error, decimals)


def _beside(ends: np.ndarray, heights: np.ndarray, slope: float) -> hv.Curve:
    middle = float(np.sqrt(ends.prod())), _APART * float(np.sqrt(heights.prod()))
    return power_guide(ends, middle, slope, Q, S)


def _growth(tests: xr.Dataset) -> hv.Overlay:
    layers, sizes = [], []
    lengths = (
        ("growth", "growth_exponent", "first zero", "circle"),
        ("interface", "interface_exponent", "interface", "square"),
    )
    for color, (prefix, quantity, name, marker) in zip(COLORS, lengths, strict=False):
        fit = part_of(tests, f"{prefix}_")
        grows = fit.verdict.item() == COARSENING
        series = Series(
            f"{name}: {_value(tests, quantity, 3) if grows else fit.verdict.item()}", color, marker
        )
        known = fit.isel(time=((fit.time > 0) & (fit.mean_size > 0)).values).sortby("time")
        layers += measured(known.time, known.mean_size, known.mean_size_error, TIME, SIZE, series, log=True)
        sizes.append(fit.mean_size)
        if grows:
            layers.append(
                series.paint(
                    line(fit.window, fit.prefactor * fit.window**fit.exponent, TIME, SIZE), line_width=2
                )
            )
    return overlay(
        [*layers, *third(xr.concat(sizes, "length"))],
        "top_left",
        title="growth exponents",
        logx=True,
        logy=True,
    )


def _collapsed(tests: xr.Dataset, prefix: str) -> hv.Overlay:
    return before_and_after(part_of(tests, prefix), after="")[1]


def _slope(tests: xr.Dataset, name: str, quantity: str, field: str) -> hv.Overlay:
    q, curve, ends = wave_numbers(tests), tests[f"{name}_curve"].values, tests[f"{name}_between"].values
    used = (q >= ends[0]) & (q <= ends[1])
    fitted = Series(f"fitted: {_value(tests, quantity, 2)}", COLORS[1])
    layers = [
        Series().paint(line(q, np.where(curve > 0, curve, np.nan), Q, S), line_width=1.5),
        fitted.paint(line(q[used], curve[used], Q, S, fitted.label), line_width=3),
        _beside(ends, curve[used][[0, -1]], float(tests.model_b.sel(quantity=quantity))),
    ]
    title = f"{field} at t = {float(tests[f'{name}_time']):.5g}"
    return overlay(layers, "bottom_left", title=title, logx=True, logy=True)


def _anisotropy(tests: xr.Dataset) -> hv.Overlay:
    return morphology.anisotropy_panel(
        tests["anisotropy"], f"late anisotropy {_value(tests, 'anisotropy', 3)}"
    )


def _droplets(tests: xr.Dataset) -> hv.Overlay:
    series = Series(f"width {_value(tests, 'droplet_width', 3)}")
    layers = morphology.distribution_layers(
        tests.scaled_radius.values, tests.droplets_distribution.values, tests.droplets_error.values, series
    )
    return morphology.droplets_panel(layers, int(tests["dimensions"]), "droplets")
