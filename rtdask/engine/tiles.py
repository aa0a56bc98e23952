"""Advance tiles through an epoch, each by itself, and say what each saw on its seams."""

import hashlib
import itertools
from collections.abc import Callable

import numpy as np

from rtdask.engine.addresses import STAMP_BITS
from rtdask.engine.certify import Advanced, Hashes, Step
from rtdask.engine.geometry import Pieces, Rect, Tiling, assemble
from rtdask.engine.merge import Cells, Seams, new_tick, run_cells
from rtdask.engine.region import Region, coordinates
from rtdask.engine.rules import Rules


def advance_tiles(
    rules: Rules,
    tiling: Tiling,
    step: Step,
    state: Pieces,
    halos: dict[Rect, int],
    earlier: Advanced | None,
    pulse: Callable[[], None],
) -> Advanced:
    """Advance the tiles named in `halos`, and keep the others from an `earlier` round."""
    result = Advanced(dict(earlier.pieces), dict(earlier.hashes)) if earlier else Advanced()
    for tile, halo in halos.items():
        pulse()
        rect = tiling.with_halo(tile, max(halo, rules.reach))
        region, digests = _replay(rules, tiling, step, tile, rect, assemble(state, rect, rules.plane))
        result.pieces[tile] = region.count(tile, step.by_heading)
        result.hashes[tile] = _hashes(tiling, tile, rules.reach, rect, digests)
    return result


def _replay(
    rules: Rules, tiling: Tiling, step: Step, tile: Rect, rect: Rect, counts: np.ndarray
) -> tuple[Region, np.ndarray]:
    """The region `rect` after the step, and the digest of the hops on each site near the tile's edge."""
    ys, xs = coordinates(rules, rect)
    numbers, cells = _cells(tiling, ys, xs)
    chances, until = rules.chances(ys, xs), int(step.until * (rules.ticks << STAMP_BITS))
    for wide in (False, True):
        region = Region(rules, rect, counts, chances, cells, wide)
        digests = np.zeros((rect.shape[0] + 1, region.stride), np.uint64)
        run_cells(
            *region.arguments,
            step.key,
            step.epoch,
            Cells(numbers, region.starts),
            new_tick(len(region.particles) * rules.attempts_per_tick),
            rules.attempts_per_tick,
            until,
            _seams(rules, tile, rect),
            digests.ravel(),
        )
        if not region.overflowed:
            break
    return region, digests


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
