"""Advance tiles through an epoch, each by itself, and say what each saw on its seams."""

import hashlib
import itertools
from collections.abc import Callable

import numpy as np

from rtdask.engine.addresses import STAMP_BITS
from rtdask.engine.certify import Advanced, Hashes, Step
from rtdask.engine.geometry import Rect, Tiling, assemble
from rtdask.engine.merge import Seams, new_cells, new_tick, run_cells
from rtdask.engine.recorder import Recorder
from rtdask.engine.region import Ground, Region, coordinates
from rtdask.engine.rules import Rules
from rtdask.engine.state import State
from rtdask.engine.threads import share


def advance_tiles(
    rules: Rules,
    tiling: Tiling,
    step: Step,
    state: State,
    halos: dict[Rect, int],
    earlier: Advanced | None,
    pulse: Callable[[], None],
    threads: int = 1,
) -> Advanced:
    """Advance the tiles named in `halos`, and keep the others from an `earlier` round."""

    def advance(tile: Rect) -> tuple[list[State], Hashes]:
        rect = tiling.with_halo(tile, max(halos[tile], rules.reach))
        for wide in (False, True):
            stops, digests, overflowed = _replay(rules, tiling, step, tile, rect, state, wide)
            if not overflowed:
                break
        return stops, _hashes(tiling, tile, rules.reach, rect, digests)

    result = Advanced(dict(earlier.tiles), dict(earlier.hashes)) if earlier else Advanced()
    largest_first = sorted(halos, key=lambda tile: -tile.sites)  # So that the threads end together.
    for tile, found in share(advance, largest_first, threads, pulse).items():
        result.tiles[tile], result.hashes[tile] = found
    return result


def _replay(
    rules: Rules, tiling: Tiling, step: Step, tile: Rect, rect: Rect, start: State, wide: bool
) -> tuple[list[State], np.ndarray, bool]:
    """The tile at each stop, the digest of the hops on each site near its edge, and whether it overflowed."""
    numbers, edges = _cells(tiling, *coordinates(rules, rect))
    region = Region(
        rules, rect, assemble(start.counts, rect, rules.plane), Ground.of(rules, rect), edges, wide
    )
    recorder, seams = Recorder(rules, region, start, tile), _seams(rules, tile, rect)
    digests = np.zeros((rect.shape[0] + 1, region.stride), np.uint64)
    cells = new_cells(numbers, region.starts, rules.attempts_per_tick)
    room, reached = new_tick(len(region.particles) * rules.attempts_per_tick), 0

    def run(fraction: float) -> None:
        nonlocal reached
        span = reached, (reached := int(fraction * (rules.ticks << STAMP_BITS)))
        if span[0] < span[1]:
            loop = *region.arguments, recorder.tally
            run_cells(*loop, step.key, step.epoch, cells, room, span, seams, digests.ravel())

    return [recorder.take(stop, run) for stop in step.stops], digests, region.overflowed


def _cells(tiling: Tiling, ys: np.ndarray, xs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The global numbers of a region's cells, ascending, and their edges within the region."""
    side = tiling.y.cell
    top, left = np.flatnonzero(ys % side == 0), np.flatnonzero(xs % side == 0)
    numbers = (ys[top, None] // side * -(-tiling.x.length // side) + xs[left] // side).ravel()
    bottom, right = np.append(top[1:], len(ys)), np.append(left[1:], len(xs))
    edges = np.stack(np.broadcast_arrays(top[:, None], bottom[:, None], left, right), axis=-1)
    order = np.argsort(numbers)
    return numbers[order].astype(np.uint32), edges.reshape(-1, 4)[order]


def _seams(rules: Rules, tile: Rect, rect: Rect) -> Seams:
    margin = rules.reach + 1  # A hop that enters a ring starts one site outside it.
    bands = []
    for edges, side, length in zip(tile.within(rect), rect.shape, rules.plane, strict=True):
        alone = edges.stop - edges.start == length
        bands += [(edges.start - margin) % side, (edges.stop - margin) % side, 0 if alone else 2 * margin]
    return Seams._make(map(np.uint32, bands))


def _hashes(tiling: Tiling, tile: Rect, ring: int, rect: Rect, digests: np.ndarray) -> Hashes:
    def digest(ys: np.ndarray, xs: np.ndarray) -> int:
        sites = digests[np.ix_((ys - rect.y0) % tiling.y.length, (xs - rect.x0) % tiling.x.length)]
        return int.from_bytes(hashlib.blake2b(sites.astype("<u8").tobytes(), digest_size=16).digest())

    hashes = {}
    rows, columns = tiling.y.seams(tile.y0, tile.y1, ring), tiling.x.seams(tile.x0, tile.x1, ring)
    for (y_span, their_ys, our_ys), (x_span, their_xs, our_xs) in itertools.product(rows, columns):
        other = Rect(*y_span, *x_span)
        if other != tile:
            hashes[tile, other], hashes[other, tile] = digest(their_ys, their_xs), digest(our_ys, our_xs)
    return hashes
