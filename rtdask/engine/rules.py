"""A model as the engine sees it: integer tables, and a grid of epochs.

This is the only place where real numbers are rounded. A probability becomes a multiple of
``1/CERTAIN``, a weight a multiple of ``2**-WEIGHT_BITS``, and a smoothed density a "level".
"""

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING, Literal

import numpy as np

from rtdask.engine.addresses import MOST_CELLS, MOST_EPOCHS, MOST_TICKS, fingerprint
from rtdask.errors import InputError

if TYPE_CHECKING:
    from rtdask.model import Initial, Interaction, Model, RateField

CHANCE_BITS = 31
CERTAIN = 1 << CHANCE_BITS
WEIGHT_BITS = 20

ONE_CELL_SITES = 512**2
DEFAULT_CELL = 32
ATTEMPTS_PER_TICK = 96
"""In a cell of mean density. Enough to pay for a Poisson draw; few enough to sort in the cache."""


@dataclass(frozen=True, eq=False)
class Rules:
    """Everything that fixes a trajectory, but for the key and the initial counts."""

    fingerprint: bytes
    plane: tuple[int, int]
    periodic: tuple[bool, bool]
    steps: np.ndarray
    """``(dy, dx)`` by heading."""
    particles: int
    senses: str
    """Whose count a particle feels: "nothing", "arrival", "site" or "smooth"."""
    capacity: int
    """The most that a site can hold; 0 for no limit."""

    speed: np.ndarray
    """The speed law by level, as a share of its greatest value. Its last level is the cap."""
    tumble: np.ndarray | None
    same_heading: np.ndarray | None
    """By heading and count."""
    weights: np.ndarray | None
    """By plane, dy and dx. There is one plane, or one for each heading."""
    level_shift: int
    """A weighted count, rounded off by this many bits, is a level."""

    hop_rate: "RateField"
    tumble_rate: "RateField"
    scale: np.ndarray
    """Turns ``(hop_rate, tumble_rate)`` into chances per attempt, by heading."""
    bound: float
    """The rate at which each particle makes attempts."""
    frozen: bool
    """No particle can ever leave its site."""

    duration: float
    """Of an epoch."""
    cell: int | None
    """The side of a cell, or None for a lattice of one cell."""
    ticks: int
    halo: int
    """Sites of halo that nearly always suffice. It cannot change a result."""

    @property
    def headings(self) -> int:
        return len(self.steps)

    @property
    def density(self) -> float:
        return self.particles / math.prod(self.plane)

    @property
    def reach(self) -> int:
        """How far, in sites, a particle can feel or hop."""
        return _reach(self.weights)

    @property
    def attempts_per_tick(self) -> float:
        """Of one particle, on average."""
        return self.bound * self.duration / self.ticks

    def locate(self, time: float) -> tuple[int, float]:
        """The epoch in which a time falls, and how far through it."""
        fraction, epoch = math.modf(time / self.duration)
        if not epoch < MOST_EPOCHS:
            most = MOST_EPOCHS * self.duration
            raise InputError(f"times: {time:g} is too late at these rates; the latest is {most:.3g}")
        return int(epoch), fraction

    def start_of(self, epoch: int) -> float:
        return epoch * self.duration if epoch else 0.0

    def locate_frame(self, time: float, by_heading: bool) -> tuple[int, float]:
        """Like `locate`, but the start will do for a frame of densities that cannot change."""
        return (0, 0.0) if self.frozen and not by_heading else self.locate(time)

    def chances(self, ys: np.ndarray, xs: np.ndarray) -> np.ndarray:
        """The greatest chances to hop and to tumble: ``[y or 1, x or 1, 2, heading]``."""
        rates = np.broadcast_arrays(self.hop_rate.on(ys, xs), self.tumble_rate.on(ys, xs))
        chances = np.empty((*rates[0].shape[1:], 2, self.headings), np.uint32)
        for kind, rate in enumerate(rates):
            chances[:, :, kind] = np.rint(rate.transpose(1, 2, 0) * self.scale[:, kind])
        chances[:, :, 1] = np.minimum(chances[:, :, 1], CERTAIN - chances[:, :, 0])  # They never overlap.
        return chances


def make_rules(model: "Model", initial: "Initial", cell: int | Literal["whole"] | None = None) -> Rules:
    """Round a model to the engine's integers, and choose its epochs."""
    interaction, steps = model.interaction, np.asarray(model.steps, np.int64)
    level_bits, densities = _levels(interaction, model.particles)
    speeds = np.array(np.broadcast_to(interaction.speed(densities), densities.shape), float)
    if interaction.hard_core:
        speeds[densities >= interaction.n_max] = 0
    speed, fastest = _shares(speeds)
    tumble, busiest = None, np.ones(())
    if interaction.has_tumble_law or interaction.has_same_heading:
        tumble, busiest = _shares(np.broadcast_to(interaction.tumble(densities), densities.shape))
    same_heading, keenest = None, np.ones(len(steps))
    if interaction.has_same_heading:
        same_heading, keenest = _shares(interaction.same_heading(densities))
    weights = None
    if interaction.weights is not None:
        weights = np.rint(interaction.weights * 2**WEIGHT_BITS).astype(np.int64)

    lengths = np.sqrt((steps**2).sum(axis=1))
    scale = np.stack([keenest * fastest / lengths, keenest * busiest], axis=1)
    with np.errstate(over="ignore"):
        greatest = scale * np.stack([model.hop_rate.maximum, model.tumble_rate.maximum], axis=1)
        bound = _round_up(float(greatest.sum(axis=1).max())) if model.particles else 0.0
    capacity = (interaction.n_max or 0) if interaction.hard_core else 0
    full = model.particles == model.sites * capacity

    side = _cell_side(model, cell)
    attempts, halo = _epoch(model, side, _reach(weights))
    per_cell = attempts * model.particles / model.sites * (side or 0) ** 2
    return Rules(
        fingerprint=fingerprint([model.canonical(), initial.canonical(), side]),
        plane=model.plane,
        periodic=(model.periodic[0], model.periodic[-1]),
        steps=steps,
        particles=model.particles,
        senses=interaction.senses,
        capacity=capacity,
        speed=speed,
        tumble=tumble,
        same_heading=same_heading,
        weights=weights,
        level_shift=WEIGHT_BITS - level_bits,
        hop_rate=model.hop_rate,
        tumble_rate=model.tumble_rate,
        scale=scale / bound * CERTAIN if bound else np.zeros_like(scale),
        bound=bound,
        frozen=bool(full or not bound or not greatest[:, 0].any()),
        duration=attempts / bound if bound else math.inf,
        cell=side,
        ticks=min(max(round(per_cell / ATTEMPTS_PER_TICK), 1), MOST_TICKS),
        halo=halo,
    )


def _reach(weights: np.ndarray | None) -> int:
    return 1 if weights is None else max(1, max(weights.shape[1:]) // 2)


def _levels(interaction: "Interaction", particles: int) -> tuple[int, np.ndarray]:
    """The bits of a level below one particle, and the density that each level stands for."""
    cap = max(1, min(interaction.n_max, particles)) if interaction.n_max else 0
    bits = min(max(16 - (cap - 1).bit_length(), 8), 12) if interaction.senses == "smooth" else 0
    return bits, np.maximum(np.arange((cap << bits) + 1) / 2**bits, interaction.least_density)


def _shares(law: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A law as shares of its greatest value along the last axis, and that value."""
    if not (np.isfinite(law) & (law >= 0)).all():
        raise InputError("model.interaction: a law must be finite and not negative wherever n can fall")
    greatest = law.max(axis=-1)
    shares = law / np.where(greatest > 0, greatest, 1)[..., None]
    return np.rint(shares * CERTAIN).astype(np.uint32), greatest


def _round_up(bound: float) -> float:
    """Keep 16 bits, so that the last digit of an `exp` in a rate cannot move the epochs."""
    if bound and not 1e-200 < bound < 1e200:
        raise InputError(f"model: the rates come to {bound:g}; choose a unit of time that brings them near 1")
    mantissa, exponent = math.frexp(bound * (1 - 2**-40))
    return math.ldexp(math.ceil(mantissa * 2**16), exponent - 16)


def _cell_side(model: "Model", cell: int | Literal["whole"] | None) -> int | None:
    if cell is None:
        cell = DEFAULT_CELL if model.sites > ONE_CELL_SITES else "whole"
    if cell == "whole" or model.ndim == 1 or cell >= max(model.plane):
        return None
    if math.prod(-(-side // cell) for side in model.plane) > MOST_CELLS:
        raise InputError(f"engine.cell: {cell} cuts this lattice into more than 2^32 cells; raise it")
    return cell


def _epoch(model: "Model", cell: int | None, reach: int) -> tuple[float, int]:
    """Attempts per particle in an epoch, and the halo that they call for."""
    if cell is None:
        # Long enough to hide the listing of particles, and the calls from Python.
        listing = model.particles + model.sites * model.directions
        return max(64 * listing, 2**20) / max(model.particles, 1), 0
    # Short enough that a wrong count at the halo's edge seldom spreads to the core.
    if reach == 1:  # On a nearly empty lattice, visiting the sites costs more than a wider halo does.
        return (48, 96) if model.particles * 8 < model.sites else (12, 32)
    return 8, max(32, 6 * reach)
