"""Replicas that one thread advances together, each on its whole lattice."""

from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING

from rtdask.engine.addresses import replica_key
from rtdask.engine.census import Census, census
from rtdask.engine.rules import Rules
from rtdask.engine.state import State, Stop, Watch
from rtdask.engine.trajectory import Pulse, carry_on, start

if TYPE_CHECKING:
    from rtdask.model import Initial


class Lockstep:
    """They start at time 0, or at a `checkpoint`: an epoch, and the state of each."""

    def __init__(
        self,
        rules: Rules,
        initial: "Initial",
        seed: int,
        replicas: Iterable[int],
        memory: float,
        watch: Watch,
        checkpoint: tuple[int, Sequence[State]] | None = None,
        pulse: Pulse = carry_on,
    ) -> None:
        self.trajectories = [
            start(
                rules,
                initial.for_replica(replica),
                replica_key(rules.fingerprint, seed, replica),
                (checkpoint[0], checkpoint[1][i]) if checkpoint else None,
                pulse,
                memory,
                watch=watch,
            )
            for i, replica in enumerate(replicas)
        ]
        self._mark()

    def _mark(self) -> None:
        # Set only when all have got there, so that a stop in the middle of an epoch leaves a checkpoint.
        self.epoch, self.states = self.trajectories[0].epoch, [each.state for each in self.trajectories]

    @property
    def epochs_done(self) -> float:
        return min(each.epoch + each.fraction for each in self.trajectories)

    def expect(self, stops: Sequence[Stop]) -> None:
        for trajectory in self.trajectories:
            trajectory.expect(stops)

    def next_epoch(self, end: Stop) -> None:
        for trajectory in self.trajectories:
            trajectory.next_epoch(end)
        self._mark()

    def frame(self, stop: Stop) -> list[State]:
        return [trajectory.frame(stop) for trajectory in self.trajectories]

    def census(self, states: list[State]) -> list[Census]:
        return [census(state) for state in states]

    def tiles(self) -> tuple[int, int]:
        """How many were advanced, and how many redone."""
        certifiers = [each.certifier for each in self.trajectories if each.certifier]
        return sum(each.tiles_advanced for each in certifiers), sum(each.tiles_redone for each in certifiers)
