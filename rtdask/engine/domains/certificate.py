"""The certificate: proof that parts of a lattice that were advanced apart gave the bits of the whole.

A tile replays a halo, so it has its own view of the events on the *ring* of sites just outside its core. If
every tile's view of its ring equals that of the tiles that own those sites, every core is right. The
earliest wrong decision in any core would have read something wrong on its ring. Yet until then the ring saw
the same events as its owner, which was right.

The proof needs *every* ring. Two tiles can share an error and agree, while a third exposes it.
"""

from collections.abc import Callable, Collection, Iterable
from dataclasses import dataclass
from typing import TypeVar

from rtdask.engine.loop import Loop
from rtdask.errors import RunError

Part = TypeVar("Part")


def certify(
    halos: dict[Part, int],
    advance: Callable[[dict[Part, int]], Collection[Part]],
    longest_side: int,
    due: Iterable[Part] | None = None,
) -> None:
    """Advance parts with ever wider halos, until no seam is disputed. `halos` ends as those that sufficed.

    The parts are the tiles of a block, or the blocks of a lattice. `advance` takes the halos of those that
    are due, which at first are all. It returns the parts whose seams then disagree.
    """
    redo = {part: halos[part] for part in (halos if due is None else due)}
    while redo:
        redo = {part: 2 * halos[part] for part in advance(redo)}
        if redo and min(redo.values()) > 4 * longest_side:
            raise RunError("two runs of the whole lattice gave different results, so a worker is faulty")
        halos |= redo


@dataclass
class Halo:
    """The halo with which each epoch is first tried. It grows if it fails often."""

    loop: Loop
    tiles_advanced: int = 0
    tiles_redone: int = 0
    _more: int = 0

    @property
    def sites(self) -> int:
        return self.loop.halo + self._more

    def note(self, advanced: int, redone: int, widened: int) -> None:
        """Of the tiles of one pass, `widened` were tried again, so many times in all."""
        self.tiles_advanced, self.tiles_redone = self.tiles_advanced + advanced, self.tiles_redone + redone
        if widened > advanced / 4:  # Failing this often costs more than another cell does.
            self._more += self.loop.cell or 0
