"""Pictures of populations, and of the growth rate of waves."""

import contextlib
from typing import Any

import holoviews as hv
import numpy as np
import xarray as xr

from rtdask import analysis
from rtdask.analysis.common.inputs import Data, recipe_of
from rtdask.analysis.common.space import spatial_axes
from rtdask.analysis.species import names_of
from rtdask.analysis.structure.densities import mean_and_error
from rtdask.errors import InputError
from rtdask.model.geometry import TRIANGULAR
from rtdask.plots.look.layers import (
    computed,
    extent,
    guide,
    line,
    logarithmic,
    measured,
    overlay,
    panels,
    predicted,
)
from rtdask.plots.look.series import MARKERS, Series, sweep_colors
from rtdask.plots.look.style import COLORS, TIME, styled
from rtdask.theory import scope
from rtdask.theory.datasets import ModelLike, any_model
from rtdask.theory.populations import uniform_populations
from rtdask.theory.stability import fastest_of, linearised, wave_vectors

_NUMBER = hv.Dimension("population", label="number of particles")
_Q, _RATE = hv.Dimension("q", label="wave number q"), hv.Dimension("growth_rate", label="growth rate")
_POINTS = 240
_AXES: dict[str, tuple[float, ...]] = {
    "along x": (0.0,),
    "along y": (np.pi / 2,),
    "along z": (0.0, np.pi / 2),
}
"""The angle of each, and its elevation."""
_OBLIQUE = 1.005  # A wave in another direction is drawn too, if it grows this much faster.


def population(data: Data) -> hv.Overlay | hv.Layout:
    """The number of each species against time, with its error band. Each point of a sweep gets a panel.

    A dashed line of the same colour is the mean field, where that stays uniform: on a periodic lattice with
    a random start and the same rates everywhere. For any other model, plot its `rtdask.theory.mean_field`.

    Parameters
    ----------
    data : Dataset or DataArray
        Frames, or their `rtdask.analysis.population`. The theory is drawn only for a Dataset, which carries
        the model.

    Examples
    --------
    >>> counts = xr.DataArray([[[3, 4]], [[1, 0]]], {"species": ["Hare", "Fox"], "time": [1], "x": [0, 1]})
    >>> [layer.label for layer in population(counts) if layer.label]
    ['Hare', 'Fox']
    """
    numbers = (
        data if isinstance(data, xr.DataArray) and data.name == "population" else analysis.population(data)
    )
    if "time" not in numbers.dims:
        raise InputError("this plots the numbers against time; pass the frames of several times")
    if "species" not in numbers.dims:
        numbers = numbers.drop_vars("species", errors="ignore").expand_dims(
            species=names_of(data) or ["measured"]
        )
    mean, error = mean_and_error(numbers)
    return populations_of(
        xr.Dataset({"number": mean.variable, "number_error": error.variable}, mean.coords), data
    )


def populations_of(found: xr.Dataset, source: Data) -> hv.Overlay | hv.Layout:
    """Draw numbers that are measured. `source` tells the models."""
    own, names = ("species", "time"), found["species"].values.tolist()
    listed = [*recipe_of(source).get("model", {}).get("species", ())]
    listed = listed if set(names) <= set(listed) else names  # A species has one colour in every picture.
    colors = dict(zip(listed, sweep_colors(len(listed)), strict=True))

    def draw(point: xr.Dataset, title: str) -> hv.Overlay:
        log, layers = logarithmic(point.time.values), []
        point = point.isel(time=(point.time > 0).values) if log else point
        for index, name in enumerate(names):
            each = point.sel(species=name).dropna("time", subset=["number"])
            series = Series(str(name), colors[name], MARKERS[index % len(MARKERS)])
            layers += measured(each.time, each.number, each.number_error, TIME, _NUMBER, series)
        first, last = point.time.values.min(), point.time.values.max()
        times = np.geomspace(first, last, _POINTS) if log else np.linspace(0, last, _POINTS)
        curves = _mean_field(source, point, times, names)
        # A mean field that runs away must not flatten what was measured.
        reach = [min(each.max(), 2 * float(point.number.max().fillna(np.inf))) for each in curves]
        limits = extent(layers, 1, including=[0, *reach])
        for name, curve in zip(names, curves, strict=False):
            layers.append(
                styled(predicted(times, curve, TIME, _NUMBER, ""), color=colors[name], line_width=1)
            )
        layers += [predicted([np.nan], [np.nan], TIME, _NUMBER, "mean field")] if curves else []
        return overlay(layers, "top_right", title=title, logx=log, ylim=limits)

    return panels(computed(found[["number", "number_error"]].sortby("time"), own), own, draw)


def _mean_field(source: Data, point: xr.Dataset, times: np.ndarray, names: list[str]) -> list[np.ndarray]:
    if not isinstance(source, xr.Dataset) or "density" not in source:
        return []
    with contextlib.suppress(InputError):
        result = source.sel(
            {dim: point[dim] for dim in source.dims if dim in point.coords.keys() - point.dims}
        )
        whole = any_model(result).shape == tuple(
            source.sizes[axis] for axis in spatial_axes(source["density"])
        )
        if whole and (found := uniform_populations(result, times)) is not None:
            known = set(names) <= set(found["species"].values)
            return list(found.sel(species=names).values) if known else [found.sum("species").values]
    return []


def dispersion(model: ModelLike, q: Any = None) -> hv.Overlay:
    """The mean field's `rtdask.theory.growth_rate` against the wave number. Waves above the line grow.

    In 2D and 3D it is drawn along each axis, unless they agree, and along a diagonal. The direction of the
    `rtdask.theory.fastest_mode` is added if its waves grow faster than those.

    Parameters
    ----------
    model : Model or Dataset
        A Dataset must hold one point of a sweep.
    q : array, optional
        By default from 0 to somewhat beyond the waves that grow, or to pi if none does.

    Examples
    --------
    >>> from rtdask import Model
    >>> model = Model(shape=[64, 64], species={"A": {"density": 1}}, rules={"hop": "A -> A(next) @ 1"})
    >>> [layer.label for layer in dispersion(model) if layer.label]
    ['along an axis', 'along a diagonal']
    """
    linear = linearised(model, "growth_rate")

    def rates(q: np.ndarray, towards: tuple[float, ...]) -> np.ndarray:
        return linear.eigenvalues(wave_vectors(linear.model, q, *towards)).real.max(axis=1)

    trial, shape = np.geomspace(1e-5, np.pi, _POINTS), linear.model.plane
    angles = {
        name: towards for (name, towards), side in zip(_AXES.items(), shape[::-1], strict=False) if side > 1
    }
    if len(angles) > 1:
        first, *others = (rates(trial, towards) for towards in angles.values())
        if linear.model.lattice == TRIANGULAR:  # Its y axis lies between two of its own.
            angles = {"along x": (0.0,), "between two axes": (np.pi / 6,)}
        else:
            alike = np.allclose(first, others, atol=100 * linear.rounding())
            diagonal = np.pi / 4, np.arctan(0.5**0.5) * (len(shape) == 3)
            angles = (
                {"along an axis": _AXES["along x"] if shape[-1] > 1 else _AXES["along y"]}
                if alike
                else angles
            ) | {"along a diagonal": diagonal}
    mode, tried = fastest_of(linear), np.array([rates(trial, angle) for angle in angles.values()])
    if mode.rate > max(_OBLIQUE * tried.max(), linear.rounding()) and len(angles) > 1:
        from_x = np.arccos(np.cos(mode.angle) * np.cos(mode.elevation))
        angles[f"at {np.degrees(from_x):.0f}° to x"] = mode.angle, mode.elevation
    growing = trial[(tried > linear.rounding()).any(axis=0)]
    fitted = q is None and len(growing) > 0
    q = np.linspace(0, min(np.pi, 1.4 * growing[-1]) if fitted else np.pi, _POINTS) if q is None else q
    q = np.sort(np.ravel(scope.axis_values(q, "q")))
    layers = [
        Series(color=color).paint(
            line(q, rates(q, angle), _Q, _RATE, label if len(angles) > 1 else ""), line_width=1.5
        )
        for (label, angle), color in zip(angles.items(), COLORS, strict=False)
    ]
    least, most = extent(layers, 1, including=[0])
    limits = (max(least, -tried.max()), 1.15 * max(tried.max(), mode.rate)) if fitted else (least, most)
    zero = guide(q[[0, -1]], [0, 0], _Q, _RATE)
    return overlay([zero, *layers], "top_right", ylim=limits, xlim=(q[0], q[-1]) if q[-1] > q[0] else None)
