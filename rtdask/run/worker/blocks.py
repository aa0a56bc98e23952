"""The tasks of a split lattice. Each sees one block, and at most its neighbours' rims."""

from dataclasses import replace
from typing import TYPE_CHECKING

from rtdask.engine import geometry
from rtdask.engine.addresses import replica_key
from rtdask.engine.certify import Advanced, Step, unmatched
from rtdask.engine.geometry import Rect, Tiling
from rtdask.engine.state import State, Stop
from rtdask.run.worker.assignment import Assignment
from rtdask.store.frames import Survey
from rtdask.store.grid import Group

if TYPE_CHECKING:
    from rtdask.engine.census import Census


def survey(assignment: Assignment, group: Group, time_chunk: int) -> Survey:
    with assignment.linked():
        return assignment.survey(group, [time_chunk])


def load(
    assignment: Assignment, group: Group, tiling: Tiling, block: Rect, threads: int, epoch: int | None
) -> Advanced:
    """A block's state at a checkpoint, or at time 0 if `epoch` is None."""
    from rtdask.engine.trajectory import first_state

    with assignment.linked() as link:
        if epoch is not None:
            return Advanced.of(block, assignment.checkpoints(group).read(epoch, block)[0])
        rules, replica, watch = assignment.rules(), group.replicas[0], assignment.schedule.watch
        initial = assignment.point.initial.for_replica(replica)
        key = replica_key(rules.fingerprint, assignment.seed, replica)
        state = first_state(rules, initial, key, tiling.tiles(block), watch, threads, link.pulse)
        return Advanced.of(block, state)  # Until `adopt`, its tracers are candidates.


def only_tracers(block: Rect, state: Advanced) -> Advanced:
    return Advanced.of(block, State(tracers=state.at().tracers))


def adopt(block: Rect, count: int, state: Advanced, *candidates: Advanced) -> Advanced:
    """A block at time 0 with its tracers, given the candidates of every block."""
    from rtdask.engine.tracers import winners

    found = _joined(candidates).tracers
    assert found is not None
    own = State(tracers=winners(found, count)).tracers_in([block])
    return Advanced.of(block, replace(state.at(), tracers=own))


def loaded(state: Advanced) -> None:
    """Lets the driver wait for a block without fetching it."""


def count(state: Advanced) -> "Census":
    from rtdask.engine.census import census

    return census(state.at())


def cut_rim(block: Rect, depth: int, state: Advanced) -> Advanced:
    """What a tile needs to replay part of this block: the counts and the tracers."""
    own = state.at()
    return Advanced.of(block, State(own.counts, tracers=own.tracers).crop(geometry.rim(block, depth)))


def cut(rect: Rect, state: Advanced) -> Advanced:
    return Advanced.of(rect, replace(state.at().crop([rect]), tracers=None))


def _joined(parts: tuple[Advanced, ...]) -> State:
    return State.joined(part.at() for part in parts)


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


def at_start(block: Rect, stop: Stop, plane: tuple[int, int], state: Advanced) -> Advanced:
    return Advanced.of(block, state.at().at_start(stop, plane))


def at_stop(block: Rect, index: int, result: Advanced) -> Advanced:
    return Advanced.of(block, result.at(index))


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
        return assignment.checkpoints(group).write(epoch, [state.at()])
