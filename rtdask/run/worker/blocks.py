"""The tasks of a split lattice. Each sees one block, and at most its neighbours' rims."""

import numpy as np

from rtdask.engine import geometry
from rtdask.engine.certify import Advanced, Step, unmatched
from rtdask.engine.geometry import Pieces, Rect, Tiling
from rtdask.run.worker.assignment import Job, linked
from rtdask.store.schema import Group


def verify(job: Job, group: Group, time_chunk: int) -> np.ndarray:
    with linked(job):
        return job.frames.verify(group, [time_chunk])


def load(job: Job, group: Group, tiling: Tiling, block: Rect, epoch: int | None) -> Advanced:
    """A block's state at a checkpoint, or at time 0 if `epoch` is None."""
    from rtdask.engine.initial import initial_counts

    with linked(job) as link:
        if epoch is not None:
            return Advanced(job.checkpoints(group).read(epoch, block)[0])
        rules, result = job.rules(), Advanced()
        for tile in tiling.tiles(block):
            link.pulse()
            result.pieces[tile] = initial_counts(
                rules,
                job.point.initial.for_replica(group.replicas[0]),
                job.key(rules, group.replicas[0]),
                tile,
            )
        return result


def loaded(state: Advanced) -> None:
    """Lets the driver wait for a block without fetching it."""


def cut_rim(block: Rect, depth: int, state: Advanced) -> Advanced:
    return Advanced(geometry.rim(state.pieces, block, depth))


def cut(rect: Rect, state: Advanced) -> Advanced:
    return Advanced(geometry.crop(state.pieces, [rect]))


def _joined(parts: tuple[Advanced, ...]) -> Pieces:
    return {rect: counts for part in parts for rect, counts in part.pieces.items()}


def advance(
    job: Job, tiling: Tiling, step: Step, halos: dict[Rect, int], earlier: Advanced | None, *parts: Advanced
) -> Advanced:
    """Advance some of a block's tiles, from its state and its neighbours' rims."""
    from rtdask.engine.tiles import advance_tiles

    with linked(job) as link:
        return advance_tiles(job.rules(), tiling, step, _joined(parts), halos, earlier, link.pulse)


def open_seams(block: Rect, result: Advanced) -> Advanced:
    """The seams that a block cannot settle by itself. In a bare dict, Dask would make its Rects tuples."""
    return Advanced(hashes={block: unmatched(result.hashes.values())})


def write_frame(job: Job, group: Group, frame: int, patches: list[Rect], *parts: Advanced) -> None:
    pieces = _joined(parts)
    with linked(job) as link:
        for patch in patches:
            link.pulse()
            job.claim.check()
            job.frames.write(group, {(group.replicas[0], frame): pieces}, patch)


def write_checkpoint(job: Job, group: Group, epoch: int, state: Advanced) -> list[Rect]:
    with linked(job):
        return job.checkpoints(group).write(epoch, [state.pieces])
