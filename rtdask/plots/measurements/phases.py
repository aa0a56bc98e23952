"""The phase diagram of a sweep: measured densities over the binodal and the spinodal."""

import functools
import math
from dataclasses import dataclass
from typing import Any

import holoviews as hv
import numpy as np
import xarray as xr

from rtdask import analysis
from rtdask.analysis.common.inputs import Data, density_of, has_rules
from rtdask.analysis.common.space import spatial_axes
from rtdask.analysis.common.time_window import Window
from rtdask.errors import InputError
from rtdask.model import Model
from rtdask.plots.look.labels import Labels
from rtdask.plots.look.layers import MOST_POINTS, layout, line, overlay
from rtdask.plots.look.series import sweep_colors
from rtdask.plots.look.style import DENSITY, DOT, GUIDE, styled
from rtdask.plots.look.text import caption, plain, shortened, spoken
from rtdask.plots.measurements.predictions import Allowance
from rtdask.theory import phase_boundaries
from rtdask.theory.datasets import models_of

_MEASURED = ["separated", "drifting", "separated_share", "low", "high", "low_error", "high_error"]
_RUN_LENGTH = hv.Dimension("run_length", label="run length", unit="sites")
_FILLING = hv.Dimension("density", label=f"density / {spoken('n_max')}")
_CURVE_POINTS = 200
_MOST_TICKS = 12
_LONGEST_TICK = 22  # Characters.
_HALF_ROW = 0.4
_LINES = {"binodal": {"color": "#000000"}, "spinodal": {"color": GUIDE, "line_dash": "dashed"}}
_MARKS: dict[str, dict[str, Any]] = {
    "two phases": {},
    "two phases, drifting": {"fill_alpha": 0},
    "one phase": {"marker": "triangle"},
    "one phase, drifting": {"marker": "triangle", "fill_alpha": 0},
}

Line = tuple[np.ndarray, np.ndarray]
Curves = dict[str, np.ndarray]  # By name, the two coordinates of a line with gaps.


def phase_diagram(data: Data, *, window: Window = None) -> hv.Overlay | hv.Layout:
    """The densities of the two phases at each point of a sweep, over the binodal and the spinodal.

    The horizontal axis is the density. The vertical axis is the run length, or another swept key if the run
    length does not vary. A point that did not separate is a triangle at its mean density. Hollow marks are
    still drifting. Further swept keys take a colour each, and a panel each where their theories differ.

    The binodal is the ``"lattice"`` one under exclusion, and the default of `rtdask.theory.coexistence`
    for isotropic kernels. Where a model has no theory, the title says so.

    Parameters
    ----------
    data : Dataset or DataArray
        Frames, or their `rtdask.analysis.phase_diagram`. The theory needs the recipe that a whole
        Dataset carries.
    window : (float, float), optional
        As for that function.

    Examples
    --------
    >>> frames = xr.DataArray([[1] * 20 + [9] * 20, [5] * 40], {"hop_rate": [20, 2]}, ("hop_rate", "x"))
    >>> phase_diagram(frames).Scatter.Two_phases.dimension_values("density").tolist()
    [1.0, 9.0]
    """
    if not (isinstance(data, xr.Dataset) and "separated" in data):
        return diagram_of(analysis.phase_diagram(data, window=window), data)
    if window is not None:
        raise InputError("this phase diagram is already measured; give window to analysis.phase_diagram")
    return diagram_of(data, data)


def diagram_of(found: xr.Dataset, source: Data) -> hv.Overlay | hv.Layout:
    """Draw what `analysis.phase_diagram` has found. `source` tells the models and the mean densities."""
    table = _table(found[_MEASURED], source)
    axes, keys = _arrange(table)
    count = math.prod(table.sizes[key] for key in keys)
    if count > MOST_POINTS:
        raise InputError(
            f"one phase diagram holds up to {MOST_POINTS} colours and panels, and {', '.join(keys)} would "
            f"take {count}; choose some with .sel() or .isel()"
        )
    table = table.compute()
    panels: dict[Any, tuple[Curves, list[xr.Dataset]]] = {}
    with Allowance("stability_boundary", source, "density") as allowance:
        affordable = functools.cache(lambda family, work: allowance.spend(work))
        for index in np.ndindex(*(table.sizes[key] for key in keys)):
            series = table.isel(dict(zip(keys, index, strict=True)))
            curves = axes.theory(series, affordable)
            alike = tuple((name, curve.round(6).tobytes()) for name, curve in curves.items())
            panels.setdefault(alike, (curves, []))[1].append(series)
    printed = {key: Labels(table[key].values) for key in keys}
    pictures = [_panel(axes, printed, *panel) for panel in panels.values()]
    return pictures[0] if len(pictures) == 1 else layout(pictures)


def _table(found: xr.Dataset, source: Data) -> xr.Dataset:
    """The measurements, with each point's model (None if it is not known) and what follows from it."""
    like = found["separated"]
    if not like.size:
        raise InputError("these data hold no point of the sweep; select at least one")
    table = found.assign_coords({dim: found[dim].values for dim in like.dims})
    try:
        models = models_of(source)
    except InputError:
        unknown = xr.DataArray(np.full(like.shape, np.nan), dims=like.dims)
        table = table.assign(model=unknown.astype(object).where(False, None), run_length=unknown)
        return table.assign(n_max_of=unknown, mean=xr.zeros_like(unknown) + _mean_density(source).variable)

    def of_each(value: Any, kind: type = float) -> xr.Variable:
        values = np.vectorize(value, otypes=[kind])(models.values)
        return xr.Variable(models.dims, values).set_dims(dict(like.sizes))

    return table.assign(
        model=of_each(lambda model: model, object),
        run_length=of_each(phase_boundaries.run_length),
        n_max_of=of_each(lambda model: model.interaction.n_max or np.nan),
        mean=of_each(lambda model: model.mean_density),
    )


def _mean_density(source: Data) -> xr.DataArray:
    if isinstance(source, xr.Dataset) and "separated" in source:
        return source.get("mean_density", xr.DataArray(np.nan))
    frames = density_of(source)
    if has_rules(frames) and "time" in frames.dims:  # Their mean may have changed since the start.
        late = frames.isel(replica=0, missing_dims="ignore").isel(
            time=frames["time"] >= frames["time"].max() / 2
        )
        return late.mean([*spatial_axes(frames), "time"])
    first = frames.isel(replica=0, time=0, missing_dims="ignore")
    return first.mean(spatial_axes(frames))


@dataclass(frozen=True)
class _Axes:
    """What the two axes show: densities, perhaps over n_max, and run lengths or else a row for each label."""

    scaled: bool
    run_lengths: tuple[float, float] | None = None
    rows: xr.DataArray | None = None

    @property
    def dimensions(self) -> tuple[hv.Dimension, hv.Dimension]:
        rows = hv.Dimension("row", label=" " if self.rows is None else plain(spoken(self.rows.name)))
        return _FILLING if self.scaled else DENSITY, _RUN_LENGTH if self.run_lengths else rows

    def options(self) -> dict[str, Any]:
        if self.run_lengths:
            return {"logy": True, "ylim": self.run_lengths}
        if self.rows is None:
            return {"ylim": (-1, 1), "yticks": [(0, " ")]}
        printed = Labels(self.rows.values)
        labels = shortened([printed.text(each) for each in self.rows.values.tolist()], _LONGEST_TICK)
        labels = [plain(label).replace("$\u200b", r"\$") for label in labels]  # Else Matplotlib reads TeX.
        ticks = sorted(zip(self._places().values.tolist(), labels, strict=True))
        return {"ylim": (-0.6, len(ticks) - 0.4), "yticks": ticks[:: math.ceil(len(ticks) / _MOST_TICKS)]}

    def _places(self) -> xr.DataArray:
        if self.rows is None:
            return xr.DataArray(0)
        numbers = self.rows.dtype.kind in "iuf"
        return self.rows.copy(data=self.rows.values.argsort().argsort() if numbers else range(self.rows.size))

    def flat(self, series: xr.Dataset) -> dict[Any, np.ndarray]:
        """The series' variables as columns, with each point's `height` and the `unit` of its densities."""
        height = series["run_length"] if self.run_lengths else self._places().astype(float)
        whole = series.assign(height=height, unit=series["n_max_of"] if self.scaled else 1.0)
        sizes = dict(whole.sizes)
        return {name: part.variable.set_dims(sizes).values.ravel() for name, part in whole.data_vars.items()}

    def theory(self, series: xr.Dataset, affordable: phase_boundaries.Affordable) -> Curves:
        """The curves that are known for a series."""
        columns, parts = self.flat(series), {name: list[np.ndarray]() for name in _LINES}
        # Along the run length a series has one family of models, and in rows it has one in each row.
        chosen = [0] if self.run_lengths else np.unique(columns["height"], return_index=True)[1]
        for model, height, unit in zip(
            *(columns[n][chosen] for n in ("model", "height", "unit")), strict=True
        ):
            if model is not None:
                for name, strokes in self._strokes(model, height, affordable).items():
                    parts[name] += [np.c_[[x / unit, y], [np.nan] * 2] for x, y in strokes]
        return {name: np.hstack(strokes) for name, strokes in parts.items() if strokes}

    def _strokes(
        self, model: Model, row: float, affordable: phase_boundaries.Affordable
    ) -> dict[str, list[Line]]:
        if self.run_lengths:
            # They start out of sight, so that only a curve with a critical point is seen to close.
            lengths = np.geomspace(self.run_lengths[0] / 1.1, self.run_lengths[1], _CURVE_POINTS)
        else:
            lengths = np.array([phase_boundaries.run_length(model)])
        found = {}
        for name, ranges in phase_boundaries.boundaries(model, lengths, affordable)._asdict().items():
            if ranges is None:
                continue
            found[name] = [(np.empty(0), np.empty(0))]
            for low, high in ranges:
                two = np.isfinite(low)
                if self.run_lengths:
                    heights = lengths[two]
                    found[name].append((np.r_[low[two][::-1], high[two]], np.r_[heights[::-1], heights]))
                elif two.all():
                    ends = np.array([row - _HALF_ROW, row + _HALF_ROW])
                    found[name] += [(np.repeat(density, 2), ends) for density in (low, high)]
        return found


def _arrange(table: xr.Dataset) -> tuple[_Axes, list[str]]:
    """Choose the axes. The dimensions that they leave over are returned too."""
    lengths, n_max = table["run_length"], table["n_max_of"].values
    scaled = bool(np.isfinite(n_max).all() and np.ptp(n_max) > 0)
    dims = [str(dim) for dim, size in table["separated"].sizes.items() if size > 1]
    has_lengths = bool(lengths.notnull().all())
    family = xr.apply_ufunc(
        np.vectorize(lambda model: hash(model and phase_boundaries.family(model))), table["model"]
    )

    def varies(values: xr.DataArray, dim: str) -> bool:
        return bool((values != values.isel({dim: 0})).any())

    def on_the_axes(dim: str) -> bool:
        if table["model"].values.flat[0] is None or varies(family, dim):
            return False
        if not has_lengths:
            return varies(table["mean"], dim) and not varies(lengths.fillna(0), dim)
        return varies(table["mean"], dim) or varies(lengths, dim)

    keys = [dim for dim in dims if not on_the_axes(dim)]
    least, most = lengths.values.min(), lengths.values.max()
    if has_lengths and (not keys or most > least * (1 + 1e-9)):
        margin = max(1.5, 3 * math.sqrt(least / most))
        return _Axes(scaled, (least / margin, most * margin)), keys
    if not dims:
        return _Axes(scaled), keys
    rows = max(keys or dims, key=lambda dim: table.sizes[dim])
    return _Axes(scaled, rows=table[rows].reset_coords(drop=True)), [key for key in keys if key != rows]


def _panel(axes: _Axes, keys: dict[str, Labels], curves: Curves, members: list[xr.Dataset]) -> hv.Overlay:
    def dots(xy: Any, kind: str, color: str, label: str) -> hv.Scatter:
        marks = hv.Scatter(xy, *axes.dimensions, label=plain(label))
        return styled(marks, color=color, size=DOT, line_width=1.5, tools=["hover"], **_MARKS[kind])

    labels = [{key: keys[key].short(series[key].item()) for key in keys} for series in members]
    shared = {key: value for key, value in labels[0].items() if all(each[key] == value for each in labels)}
    layers: list[Any] = [
        styled(line(curve[0], curve[1], *axes.dimensions, name), line_width=1.5, **_LINES[name])
        for name, curve in curves.items()
        if np.isfinite(curve).any()
    ]
    colors = sweep_colors(len(members))
    kinds, nowhere = set[str](), ([np.nan], [np.nan])
    for series, own, color in zip(members, labels, colors, strict=False):
        name = caption({key: value for key, value in own.items() if key not in shared})
        bars, marks = _marks(axes.flat(series))
        if np.isfinite(bars[0]).any():
            layers.append(styled(line(*bars, *axes.dimensions), color=color, line_width=1.5))
        layers += [dots(xy, kind, color, "" if name else kind) for kind, xy in marks.items()]
        if name:  # The legend then explains the colours and the marks apart.
            layers.append(dots(nowhere, "two phases", color, name))
            kinds |= marks.keys()
    layers += [dots(nowhere, kind, GUIDE, kind) for kind in _MARKS if kind in kinds]
    missing = " or ".join(name for name in _LINES if name not in curves)
    known = members[0]["model"].values.flat[0] is not None
    note = (missing and f"no theory of the {missing}") if known else "no theory without a short-form recipe"
    title = "; ".join(filter(None, [caption(shared), note]))
    most = np.nanmax(np.concatenate([[0], *(layer.dimension_values(0) for layer in layers)])) or 1
    layers = layers or [line([], [], *axes.dimensions)]
    return overlay(layers, "bottom_right", title=title, xlim=(-0.02 * most, 1.04 * most), **axes.options())


def _marks(points: dict[Any, np.ndarray]) -> tuple[Line, dict[str, Line]]:
    """The error bars of one series, and its marks of each kind."""
    two, drifting = points["separated"], points["drifting"]
    one = ~two & np.isfinite(points["separated_share"])  # A point that has no frames yet has no verdict.

    def columns(chosen: np.ndarray, *names: str) -> Line:
        densities = [(points[name] / points["unit"])[chosen] for name in names]
        return np.concatenate(densities), np.tile(points["height"][chosen], len(names))

    density, height = columns(two, "low", "high")
    error, _ = columns(two, "low_error", "high_error")
    bars = np.c_[density - error, density + error, np.full(len(error), np.nan)].ravel(), height.repeat(3)
    marks = {
        "two phases": columns(two & ~drifting, "low", "high"),
        "two phases, drifting": columns(two & drifting, "low", "high"),
        "one phase": columns(one & ~drifting, "mean"),
        "one phase, drifting": columns(one & drifting, "mean"),
    }
    return bars, {kind: xy for kind, xy in marks.items() if np.isfinite(xy[0]).any()}
