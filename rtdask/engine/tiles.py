"""Advance tiles through an epoch, each by itself, and say what each saw on its seams."""

import hashlib
import itertools
from collections.abc import Callable

import numpy as np

from rtdask.engine.addresses import STAMP_BITS
from rtdask.engine.certify import Advanced, Hashes, Step
from rtdask.engine.geometry import Pieces, Rect, Tiling, assemble
from rtdask.engine.merge import Seams, new_cells, new_tick, run_cells
from rtdask.engine.region import Region, coordinates
from rtdask.engine.rules import Rules
from rtdask.engine.threads import share


def advance_tiles(
    rules: Rules,
    tiling: Tiling,
    step: Step,
    state: Pieces,
    halos: dict[Rect, int],
    earlier: Advanced | None,
    pulse: Callable[[], None],
    threads: int = 1,
) -> Advanced:
    """Advance the tiles named in `halos`, and keep the others from an `earlier` round."""

    def advance(tile: Rect) -> tuple[list[np.ndarray], Hashes]:
        rect = tiling.with_halo(tile, max(halos[tile], rules.reach))
        stops, digests = _replay(rules, tiling, step, tile, rect, assemble(state, rect, rules.plane))
        return stops, _hashes(tiling, tile, rules.reach, rect, digests)

    stops = [dict(pieces) for pieces in earlier.stops] if earlier else [{} for _ in step.stops]
    hashes = dict(earlier.hashes) if earlier else {}
    largest_first = sorted(halos, key=lambda tile: -tile.sites)  # So that the threads end together.
    for tile, (arrays, seen) in share(advance, largest_first, threads, pulse).items():
        hashes[tile] = seen
        for pieces, counts in zip(stops, arrays, strict=True):
            pieces[tile] = counts
    return Advanced(stops[-1], hashes, stops[:-1])


def _replay(
    rules: Rules, tiling: Tiling, step: Step, tile: Rect, rect: Rect, counts: np.ndarray
) -> tuple[list[np.ndarray], np.ndarray]:
    """The tile's counts at each stop, and the digest of the hops on each site of `rect` near its edge."""
    ys, xs = coordinates(rules, rect)
    numbers, edges = _cells(tiling, ys, xs)
    chances, seams = rules.chances(ys, xs, by_kind=True), _seams(rules, tile, rect)
    stamps = [int(stop * (rules.ticks << STAMP_BITS)) for stop in (0, *step.stops)]
    for wide in (False, True):
        region = Region(rules, rect, counts, chances, edges, wide)
        digests, stops = np.zeros((rect.shape[0] + 1, region.stride), np.uint64), []
        cells = new_cells(numbers, region.starts, rules.attempts_per_tick)
        room = new_tick(len(region.particles) * rules.attempts_per_tick)
        for stop, span in zip(step.stops, itertools.pairwise(stamps), strict=True):
            run_cells(*region.arguments, step.key, step.epoch, cells, room, span, seams, digests.ravel())
            stops.append(region.count(tile, step.by_heading or stop == 1))
        if not region.overflowed:
            break
    return stops, digests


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
