"""Initial states: where the particles may start. The engine draws the rest."""

import functools
import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Annotated, Any

import numpy as np

from rtdask.model import limits
from rtdask.model.lattice import Lattice, name_shape, name_site, wrapped_indices
from rtdask.model.model import Model
from rtdask.parsing.arrays import InputArray, by_digest, first_fault, slabs
from rtdask.parsing.literals import compact, show
from rtdask.parsing.refusals import BadValue, at
from rtdask.parsing.values import Keys, kind_of, number, read_with, required


class _TwoPhases(Keys):
    inside: Annotated[float, read_with(number, 0, limits.PARTICLES_PER_CELL)] = required(
        "the dense part's density"
    )
    outside: Annotated[float, read_with(number, 0, limits.PARTICLES_PER_CELL)] = required(
        "the density around it"
    )


class _Counts(Keys):
    counts: Annotated[Any, read_with(InputArray.read)] = required("an array shaped like the lattice")


_KINDS: dict[str, type[Keys]] = {"random": Keys, "slab": _TwoPhases, "droplet": _TwoPhases, "counts": _Counts}


@dataclass(frozen=True, repr=False)
class Initial:
    """The initial state of a model.

    Attributes
    ----------
    kind : str
        `"random"`, `"slab"`, `"droplet"` or `"counts"`.
    dense_particles : int
        How many particles start in the dense part of a slab or a droplet. The others start outside it.

    Examples
    --------
    >>> model = Model(shape=10, particles=30, hop_rate=1, tumble_rate=1)
    >>> slab = Initial.read({"kind": "slab", "inside": 6, "outside": 1}, model)
    >>> slab.dense_spans(), slab.dense_particles
    ((array([3]), array([7])), 24)
    """

    kind: str
    _lattice: Lattice
    dense_particles: int = 0
    _densities: tuple[float, ...] = ()  # Inside and outside.
    _dense_share: float = 0.0
    _counts: InputArray | None = None
    _replica: int | None = None  # Whose frame this is, among counts that hold one for each replica.

    @classmethod
    def read(cls, value: Any, model: Model) -> "Initial":
        """From `"random"` or `{kind: ..., ...}`, checked against the model."""
        lattice = Lattice(model.shape, model.periodic, model.directions)
        with at("initial"):
            kind, keys = _read_keys(value)
            if isinstance(keys, _TwoPhases):
                share = _dense_share(keys, model)
                dense = _dense_particles(_spans(kind, lattice, share), keys.outside, model)
                return cls(kind, lattice, dense, (keys.inside, keys.outside), share)
            if isinstance(keys, _Counts):
                with at("counts"):
                    _check_counts(keys.counts, model)
                return cls(kind, lattice, _counts=keys.counts)
        return cls(kind, lattice)

    def for_replica(self, replica: int) -> "Initial":
        """Where one replica starts. Frames give that replica's counts; other kinds are shared."""
        return replace(self, kind="counts", _replica=replica) if self.kind == "frames" else self

    def dense_spans(self) -> tuple[np.ndarray, np.ndarray]:
        """`(lo, hi)`: row y's dense part is `lo[y] <= x < hi[y]`. A random start has none."""
        return _spans(self.kind, self._lattice, self._dense_share)

    @property
    def by_heading(self) -> bool:
        """Whether given counts fix the headings too."""
        return self._counts is not None and len(self._counts.shape) > self._lattice.ndim

    def on(self, ys: Any, xs: Any) -> np.ndarray:
        """The given counts on these rows and columns, as `[y, x]`, or `[heading, y, x]` if `by_heading`."""
        if self._counts is None:
            raise ValueError(f"a {self.kind} start has no given counts")
        headings = [np.arange(self._lattice.directions)] if self.by_heading else []
        counts = self._counts.take(*headings, *wrapped_indices(self._lattice, ys, xs))
        return counts.astype(np.int64).reshape(*map(len, headings), len(ys), len(xs))

    def spec(self) -> dict[str, Any]:
        """The keys that describe this state, in normal form."""
        spec: dict[str, Any] = {"kind": self.kind}
        spec |= zip(("inside", "outside"), map(compact, self._densities), strict=False)
        return spec if self._counts is None else spec | {"counts": self._counts}

    def canonical(self) -> dict[str, Any]:
        """`spec` as plain JSON data, with arrays by digest."""
        return by_digest(self.spec())

    def __repr__(self) -> str:
        return f"Initial({self.spec()!r})"


def counted_particles(value: Any) -> int | None:
    """How many particles an initial state of given counts holds; None for the other kinds."""
    with at("initial"):
        _, keys = _read_keys(value)
        with at("counts"):
            return _total(keys.counts) if isinstance(keys, _Counts) else None


def _read_keys(value: Any) -> tuple[str, Keys]:
    implied = "counts" if isinstance(value, Mapping) and "counts" in value else None
    kind, rest = kind_of(value, _KINDS, implied, {"uniform": "random"})
    return kind, _KINDS[kind].read(rest)


def _capacity(model: Model) -> int | None:
    return model.interaction.n_max if model.interaction.hard_core else None


def _dense_share(keys: _TwoPhases, model: Model) -> float:
    mean, capacity = show(model.mean_density), _capacity(model)
    if capacity is not None and keys.inside > capacity:
        raise BadValue(
            f"{show(keys.inside)} do not fit on a site; the most is n_max, {capacity}", ("inside",)
        )
    if keys.inside <= model.mean_density:
        raise BadValue(f"must be above the mean density, {mean}, but is {show(keys.inside)}", ("inside",))
    if keys.outside >= model.mean_density:
        raise BadValue(f"must be below the mean density, {mean}, but is {show(keys.outside)}", ("outside",))
    return (model.mean_density - keys.outside) / (keys.inside - keys.outside)


def _spans(kind: str, lattice: Lattice, share: float) -> tuple[np.ndarray, np.ndarray]:
    """A centred band or disc with this share of the sites. Every step rounds alike on all machines."""
    ny, nx = lattice.plane
    if kind != "droplet" or lattice.ndim == 1:
        width = math.floor(share * nx + 0.5)
        lo = np.full(ny, (nx - width) // 2, np.int64)
        return lo, lo + width
    radius_squared = share * lattice.sites / math.pi
    if 4 * radius_squared > min(ny, nx) ** 2:
        raise BadValue(
            f"a droplet {2 * math.sqrt(radius_squared):.4g} sites across does not fit on "
            f"{name_shape(lattice.shape)} sites; raise `inside` or `outside`, or use a slab"
        )
    room = radius_squared - np.square(np.arange(ny) - (ny - 1) / 2)
    lo = np.ceil((nx - 1) / 2 - np.sqrt(np.maximum(room, 0))).astype(np.int64)
    return lo, np.where(room < 0, lo, nx - lo)


def _dense_particles(spans: tuple[np.ndarray, np.ndarray], outside: float, model: Model) -> int:
    area = int((spans[1] - spans[0]).sum())
    if area == 0:
        raise BadValue("the dense part would cover no site; lower `inside` or `outside`, or add particles")
    # Whole sites cannot match both densities. The dense part takes up the difference, as far as it can.
    dense = max(model.particles - math.floor(outside * (model.sites - area) + 0.5), 0)
    capacity = _capacity(model)
    return dense if capacity is None else min(dense, capacity * area)


@functools.lru_cache(maxsize=64)
def _total(counts: InputArray) -> int:
    total = 0
    for slab in slabs(counts.shape):
        values = counts[slab]
        good = (values >= 0) & (values <= limits.PARTICLES_PER_CELL) & (values == np.floor(values))
        if not good.all():
            local, index = first_fault(good, slab)
            raise BadValue(
                f"is {show(values[local])}; counts are whole numbers from 0 to {limits.PARTICLES_PER_CELL}",
                index,
            )
        total += int(values.sum(dtype=np.int64))
    return total


def _check_counts(counts: InputArray, model: Model) -> None:
    shapes = model.shape, (model.directions, *model.shape)
    if counts.shape not in shapes:
        raise BadValue(
            f"has shape {list(counts.shape)}; give {list(shapes[0])}, or {list(shapes[1])} with headings"
        )
    if _total(counts) != model.particles:
        raise BadValue(
            f"holds {_total(counts)} particles, but the model has {model.particles}; "
            "leave out `particles` and `mean_density`"
        )
    _check_room(counts, model.shape, _capacity(model) or limits.PARTICLES_PER_CELL)


@functools.lru_cache(maxsize=64)
def _check_room(counts: InputArray, shape: tuple[int, ...], capacity: int) -> None:
    for slab in slabs(shape):
        sites = (
            counts[slab] if counts.shape == shape else counts[slice(None), *slab].sum(axis=0, dtype=np.int64)
        )
        if sites.max() > capacity:
            local, site = first_fault(sites <= capacity, slab)
            raise BadValue(f"puts {show(sites[local])} on the site {name_site(site)}; the most is {capacity}")
