"""Reading just what a picture shows, at no more than the screen's resolution."""

import math
from collections.abc import Mapping
from typing import Any

import holoviews as hv
import numpy as np
import xarray as xr

from rtdask.analysis.inputs import Data, density_of, describe, is_damage, spatial_axes
from rtdask.analysis.per_frame import ratio
from rtdask.errors import InputError

Place = Mapping[Any, int]  # A position on each dimension that has a widget.
Span = tuple[float, float] | None

_READ_AT_ONCE = 2**23
_LONGEST_LIST = 2000


class FrameReader:
    """The frames behind one or several linked plots, which share what it reads."""

    def __init__(self, data: Data, pixels: int) -> None:
        if isinstance(pixels, bool) or not isinstance(pixels, int) or pixels < 1:
            raise InputError(f"pixels must be a whole number above 0, not {pixels!r}")
        array = density_of(data)
        if array.size == 0:
            raise InputError("there are no frames to show; check the selection")
        self.axes = spatial_axes(array)
        self.shape = array.shape[-len(self.axes) :]
        self.array, self.pixels = array, pixels
        self.others = array.dims[: -len(self.axes)]
        self.labels = {dim: _labels(array[dim].values) for dim in self.others}
        self.problem = ""  # Why the frame that was last read has gaps.
        self._recent: dict[Any, tuple[list[np.ndarray], np.ndarray]] = {}
        self._scales: dict[Any, tuple[float, float]] = {}

    @property
    def coarsened(self) -> bool:
        return max(self.shape) > self.pixels

    def dimensions(self, without: str | None = None) -> list[hv.Dimension]:
        """One for each widget, with time first and at its end."""
        result = []
        for dim in sorted(self.others, key=lambda dim: dim != "time"):
            labels = self.labels[dim]
            if dim == without or len(labels) == 1:
                continue
            default = labels[-1 if dim == "time" else 0]
            if len(labels) > _LONGEST_LIST and labels == list(range(len(labels))):
                result.append(hv.Dimension(str(dim), range=(0, len(labels) - 1), step=1, default=default))
            else:
                result.append(hv.Dimension(str(dim), values=labels, default=default))
        return result

    def place(self, chosen: Mapping[str, Any]) -> Place:
        """The position of the widgets' values."""
        try:
            return {d: self.labels[d].index(chosen[str(d)]) if str(d) in chosen else 0 for d in self.others}
        except ValueError:
            raise InputError(f"there is no frame at {describe(chosen)}") from None

    def title(self, place: Place, without: str | None = None) -> str:
        labels = {dim: self.labels[dim][i] for dim, i in place.items() if dim != without}
        if "time" in self.array.coords and "time" not in self.others:
            labels["time"] = self.array["time"].item()
        return describe(dict(sorted(labels.items(), key=lambda item: item[0] != "time")))

    def frame(self, place: Place, *spans: Span) -> tuple[list[np.ndarray], np.ndarray]:
        """The edges of the pixels on each axis, and the mean count in each pixel, within the spans."""
        spans = spans or (None,) * len(self.shape)
        edges = [self.edges(span, length) for span, length in zip(spans, self.shape, strict=True)]
        key = (*place.values(), *((e[0], e[-1]) for e in edges))
        self.problem = ""
        if key not in self._recent:
            found = edges, self.read(place, edges)
            if np.isnan(found[1]).any():  # It may be there next time.
                self.problem = self.problem or "not written yet"
                return found
            self._recent = dict([*self._recent.items()][-1:]) | {key: found}
        return self._recent[key]

    def edges(self, span: Span, length: int) -> np.ndarray:
        """Sites at which pixels begin and end. They keep to a grid, so panning does not make them shimmer."""
        first, last = 0, length
        if span is not None and np.isfinite(span).all():
            first = min(max(math.floor(min(span) + 0.5), 0), length - 1)
            last = min(max(math.ceil(max(span) + 0.5), first + 1), length)
        step = math.ceil((last - first) / self.pixels)
        return np.minimum(np.arange(first // step * step, last + step, step), length)

    def read(self, place: Mapping[Any, Any], edges: list[np.ndarray]) -> np.ndarray:
        """Means between the edges, a band at a time. A position in `place` may be an array of them."""
        frames = self.array.variable.isel(place)
        spans = {axis: slice(e[0], e[-1]) for axis, e in zip(self.axes, edges, strict=True)}
        rows, first = edges[0], self.axes[0]
        per_row = frames.isel(spans).size // (len(rows) - 1)
        step = max(1, _READ_AT_ONCE // per_row)
        bands = []
        for start in range(0, len(rows) - 1, step):
            band = [rows[start : start + step + 1], *edges[1:]]
            values = self._values(frames.isel(spans | {first: slice(band[0][0], band[0][-1])}))
            for axis, e in zip(range(-len(band), 0), band, strict=True):
                widths = np.diff(e).reshape(-1, *[1] * (-1 - axis))
                values = ratio(np.add.reduceat(values, e[:-1] - e[0], axis, float), widths)
            bands.append(values)
        return np.concatenate(bands, axis=-len(edges))

    def _values(self, part: xr.Variable) -> np.ndarray:
        try:
            return part.values
        except ValueError as error:
            if not is_damage(error):
                raise
            self.problem = "damaged: submit the ensemble again to repair it"
            return np.full(part.shape, np.nan)

    def middle(self, place: Place) -> np.ndarray:
        """Unaveraged counts: the whole frame, or the middle of one that is larger than the screen."""
        half = (self.pixels if len(self.shape) == 2 else self.pixels**2) / 2
        if not self.coarsened:
            return self.frame(place)[1]
        spans = [np.arange(max(0, int(n / 2 - half)), min(n, int(n / 2 + half)) + 1) for n in self.shape]
        return self.read(place, spans)

    def scale(self, place: Place) -> tuple[float, float]:
        """The range of the counts: one for all times and replicas, from the latest frame that is written."""
        point = {dim: i for dim, i in place.items() if dim not in ("time", "replica")}
        key = tuple(point.values())
        if key not in self._scales:
            counts = self._latest(place)
            counts = counts[np.isfinite(counts)]
            n_max = self.array.coords.get("n_max")
            ceiling = 0.0
            if n_max is not None and n_max.dtype.kind in "iuf":
                ceiling = float(np.nan_to_num(n_max.isel(place, missing_dims="ignore").values))
            if not counts.size:
                return 0.0, ceiling or 1.0
            least, most = min(0.0, float(counts.min())), max(ceiling, float(counts.max()))
            self._scales[key] = least, most if most > least else least + 1
        return self._scales[key]

    def _latest(self, place: Place) -> np.ndarray:
        if "time" not in place:
            return self.middle(place)
        written, unwritten = 0, self.array.sizes["time"] - 1
        counts = self.middle({**place, "time": unwritten})
        if np.isfinite(counts).any():
            return counts
        while unwritten - written > 1:  # A replica's frames are written in order.
            time = (written + unwritten) // 2
            if np.isfinite(self.middle({**place, "time": time})).any():
                written = time
            else:
                unwritten = time
        return self.middle({**place, "time": written})


def _labels(values: np.ndarray) -> list[Any]:
    labels = values.tolist() if values.dtype.kind in "iuf" else [str(value) for value in values]
    return labels if len(set(labels)) == len(labels) else list(range(len(labels)))
