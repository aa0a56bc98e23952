"""The tasks of a split lattice. Each sees one block, and at most its neighbours' rims."""

from functools import partial

from rtdask.engine import geometry
from rtdask.engine.addresses import replica_key
from rtdask.engine.certify import Advanced, Step, unmatched
from rtdask.engine.geometry import Pieces, Rect, Tiling
from rtdask.engine.threads import share
from rtdask.run.worker.assignment import Assignment
from rtdask.run.worker.loop import Census
from rtdask.store.frames import Survey
from rtdask.store.grid import Group


def survey(assignment: Assignment, group: Group, time_chunk: int) -> Survey:
    with assignment.linked():
        return assignment.survey(group, [time_chunk])


def load(
    assignment: Assignment, group: Group, tiling: Tiling, block: Rect, threads: int, epoch: int | None
) -> Advanced:
    """A block's state at a checkpoint, or at time 0 if `epoch` is None."""
    from rtdask.engine.initial import initial_counts

    with assignment.linked() as link:
        if epoch is not None:
            return Advanced(assignment.checkpoints(group).read(epoch, block)[0])
        rules, replica = assignment.rules(), group.replicas[0]
        initial = assignment.point.initial.for_replica(replica)
        key = replica_key(rules.fingerprint, assignment.seed, replica)
        draw = partial(initial_counts, rules, initial, key)
        return Advanced(share(draw, tiling.tiles(block), threads, link.pulse))


def loaded(state: Advanced) -> None:
    """Lets the driver wait for a block without fetching it."""


def count(state: Advanced) -> Census:
    from rtdask.engine.census import census

    return census(state.pieces)


def cut_rim(block: Rect, depth: int, state: Advanced) -> Advanced:
    return Advanced(geometry.rim(state.pieces, block, depth))


def cut(rect: Rect, state: Advanced) -> Advanced:
    return Advanced(geometry.crop(state.pieces, [rect]))


def _joined(parts: tuple[Advanced, ...]) -> Pieces:
    return {rect: counts for part in parts for rect, counts in part.pieces.items()}


def advance(
    assignment: Assignment,
    tiling: Tiling,
    step: Step,
    halos: dict[Rect, int],
    threads: int,
    earlier: Advanced | None,
    *parts: Advanced,
) -> Advanced:
    """Advance some of a block's tiles, from its state and its neighbours' rims."""
    from rtdask.engine.tiles import advance_tiles

    with assignment.linked() as link:
        rules, state = assignment.rules(), _joined(parts)
        return advance_tiles(rules, tiling, step, state, halos, earlier, link.pulse, threads)


def at_stop(index: int, result: Advanced) -> Advanced:
    return Advanced(result.stops[index])


def open_seams(block: Rect, result: Advanced) -> Advanced:
    """The seams that a block cannot settle by itself. In a bare dict, Dask would make its Rects tuples."""
    return Advanced(hashes={block: unmatched(result.hashes.values())})


def write_frame(
    assignment: Assignment, group: Group, frame: int, patches: list[Rect], *parts: Advanced
) -> Survey:
    written, batch = Survey(), {frame: [_joined(parts)]}
    with assignment.linked() as link:
        for patch in patches:
            link.pulse()
            written.receipts |= assignment.frames.write(assignment.claim, group, batch, patch)
    return written


def write_checkpoint(assignment: Assignment, group: Group, epoch: int, state: Advanced) -> list[Rect]:
    with assignment.linked():
        return assignment.checkpoints(group).write(epoch, [state.pieces])
