"""The certificate: proof that tiles advanced apart gave the bits of the lattice advanced whole.

A tile replays its halo, so it has its own view of the hops on the ring of sites just outside its
core. If every tile's view of its ring equals that of the tiles that own those sites, every core is
right: the earliest wrong decision in any core would have read a wrong count on its ring, yet until
then the ring saw the same hops as its owner, which was right.

The proof needs *every* ring. Two tiles can share an error and agree, while a third exposes it.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from typing import NamedTuple

from rtdask.engine.geometry import Rect, Tiling
from rtdask.engine.state import END, State, Stop
from rtdask.errors import RunError

Seam = tuple[Rect, Rect]
"""The tile that watches some sites, and the tile that owns them."""
Hashes = dict[Seam, int]
"""A hash of the hops on each seam."""

BYTES_PER_PARTICLE = 4
BYTES_PER_SITE = 40
"""What a region needs while it is advanced."""


class Step(NamedTuple):
    """The work: an epoch from its start, with its stops in order."""

    key: tuple[int, int]
    epoch: int
    stops: tuple[Stop, ...] = (END,)


@dataclass
class Advanced:
    """Tiles after a step. They are right only once the hashes of all tiles match."""

    tiles: dict[Rect, list[State]] = field(default_factory=dict)
    """Each at each stop."""
    hashes: dict[Rect, Hashes] = field(default_factory=dict)

    @classmethod
    def of(cls, rect: Rect, state: State) -> "Advanced":
        """A state that is known to be right."""
        return cls({rect: [state]})

    def at(self, stop: int = -1) -> State:
        return State.joined(stops[stop] for stops in self.tiles.values())

    def __sizeof__(self) -> int:
        """So that a scheduler knows what is cheap to move."""
        return 256 + sum(state.nbytes for stops in self.tiles.values() for state in stops)


def unmatched(all_hashes: Iterable[Hashes]) -> Hashes:
    """The seams whose two hashes differ, or of which only one has been seen so far."""
    result: Hashes = {}
    for hashes in all_hashes:
        for seam, digest in hashes.items():
            result[seam] = result.get(seam, 0) ^ digest
    return {seam: digest for seam, digest in result.items() if digest}


@dataclass
class Certifier:
    """Says which tiles to advance with which halo, round by round, until every ring agrees."""

    tiling: Tiling
    halo: int
    density: float
    memory: float
    """Bytes that one region may take."""
    tiles_advanced: int = 0
    tiles_redone: int = 0
    _halos: dict[Rect, int] = field(default_factory=dict)

    def certify(self, advance: Callable[[dict[Rect, int]], Iterable[Hashes]]) -> None:
        """Advance tiles until all are right. `advance` takes their halos, and gives every tile's hashes."""
        halos = self.first_round()
        while halos:
            halos = self.next_round(advance(halos))

    def first_round(self) -> dict[Rect, int]:
        """Start an epoch. Returns the halo of each tile."""
        if sum(halo > self.halo for halo in self._halos.values()) > len(self._halos) / 4:
            self.halo += self.tiling.y.cell  # Failing this often costs more than another cell does.
        self._halos = dict.fromkeys(self.tiling.tiles(), self.halo)
        self.tiles_advanced += len(self._halos)
        return dict(self._halos)

    def next_round(self, all_hashes: Iterable[Hashes]) -> dict[Rect, int]:
        """The tiles to redo, with wider halos, given every tile's latest hashes. None: all are right."""
        redo = {tile: 2 * self._halos[tile] for seam in unmatched(all_hashes) for tile in seam}
        if redo and min(redo.values()) > 4 * max(self.tiling.plane):
            raise RunError("tiles that each hold the whole lattice disagree: a worker is computing wrongly")
        for tile, halo in redo.items():
            needed = self.tiling.with_halo(tile, halo).sites * (
                BYTES_PER_SITE + BYTES_PER_PARTICLE * self.density
            )
            if needed > self.memory:
                raise RunError(
                    f"a seam could not be certified without a halo of {halo} sites, which needs "
                    f"{needed / 1e6:.0f} MB where a worker can spare {self.memory / 1e6:.0f} MB. "
                    "Nothing uncertified was written. Submit again to workers with more memory"
                )
        self._halos |= redo
        self.tiles_redone += len(redo)
        return redo
