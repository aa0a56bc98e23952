"""Notice workers that die, are replaced and die again while the run stands still, and find out why."""

import time
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

from dask.utils import format_bytes

ROUNDS = 10
"""The run fails when workers have died in this many rounds, with no progress in between.

Workers that were there together make one round, however many they are. Those that join later make the next.
"""
ROUNDS_FOR_MEMORY = 3
"""The same, if they ran out of memory or died close to their limit. Another try would not cure that."""

_REPORT_SECONDS = 5  # Dask's report of the cause may come this long after the death.
_TELL_SECONDS = 30


@dataclass(frozen=True)
class _Death:
    address: str
    round: int
    limit: int | None
    """Of its memory, in bytes."""
    used: int
    """At its last heartbeat."""
    time: float

    @property
    def was_full(self) -> bool:
        """A container's or a job's own limit may kill a worker before Dask does."""
        return bool(self.limit and self.used > 0.8 * self.limit)


class Deaths:
    def __init__(self) -> None:
        self._workers: Mapping[str, Any] = {}
        self._rounds: dict[str, int] = {}
        """The round in which each living worker would die."""
        self._deaths: list[_Death] = []
        """Since the last progress."""
        self._latest: _Death | None = None
        self._out_of_memory: set[str] = set()
        self._progress = 0.0
        self._most = 1  # Workers at one time.
        self._known: set[str] | None = None
        """Every worker that has been seen, or that ran out of memory before the latest progress."""

    async def look(self, scheduler: Any, workers: Mapping[str, Any], progress: float) -> None:
        """Take the scheduler's latest account of its workers, and the share of the run that is done."""
        has_progressed = progress > self._progress
        if self._known is None or (has_progressed and self._deaths):
            self._known = (self._known or set()) | set(await _short_of_memory(scheduler))
        self._known.update(workers)
        if has_progressed:
            self._progress, self._deaths, self._rounds = progress, [], dict.fromkeys(self._rounds, 1)
        await self._count_the_gone(scheduler, workers)
        if self.are_recent:
            await self._count_the_unseen(scheduler, self._known, max(len(workers), self._most))
        self._workers, self._most, following = workers, max(self._most, len(workers)), self._following()
        self._rounds = {address: self._rounds.get(address, following) for address in workers}

    async def _count_the_gone(self, scheduler: Any, workers: Mapping[str, Any]) -> None:
        if gone := self._workers.keys() - workers.keys():
            events = await _events(scheduler, "all")
            for address in gone - {event.get("worker") for event in events if event.get("expected")}:
                last = self._workers[address]
                self._add(
                    address, self._rounds[address], last["memory_limit"], last["metrics"].get("memory", 0)
                )

    async def _count_the_unseen(self, scheduler: Any, known: set[str], in_a_round: int) -> None:
        """A worker can come, run out of memory and go between two looks."""
        short = await _short_of_memory(scheduler)
        self._out_of_memory = set(short)
        first, limit = self._following(), self._latest.limit if self._latest else None
        for number, address in enumerate([each for each in short if each not in known]):
            self._add(address, first + number // in_a_round, limit, 0)
        known.update(short)

    def _add(self, address: str, in_round: int, limit: int | None, used: int) -> None:
        self._latest = _Death(address, in_round, limit, used, time.monotonic())
        self._deaths = [*self._deaths, self._latest]

    def _following(self) -> int:
        return 1 + max((death.round for death in self._deaths), default=0)

    @property
    def are_recent(self) -> bool:
        return bool(self._latest and time.monotonic() < self._latest.time + _REPORT_SECONDS)

    def trouble(self) -> str | None:
        death = self._latest
        if death and death.address in self._out_of_memory and time.monotonic() < death.time + _TELL_SECONDS:
            return f"a worker ran out of its {format_bytes(death.limit or 0)} of memory, and was restarted"
        return None

    def fault(self) -> str | None:
        """Why the run cannot go on."""
        deaths = self._deaths
        for_memory = {each.round for each in deaths if each.address in self._out_of_memory or each.was_full}
        hopeless = len(for_memory) >= ROUNDS_FOR_MEMORY or any(death.round >= ROUNDS for death in deaths)
        return self.cause() if hopeless else None

    def cause(self) -> str | None:
        """What is known of why workers die. None if none has."""
        if not (deaths := self._deaths or ([self._latest] if self._latest else [])):
            return None
        if short := [death for death in deaths if death.address in self._out_of_memory]:
            return (
                f"workers keep dying because they run out of memory: Dask stopped {short[-1].address} "
                f"at its limit of {format_bytes(short[-1].limit or 0)}. Give each worker more (memory_limit, "
                "a job's memory, or --memory-limit), or split a large lattice further; then submit again"
            )
        last = deaths[-1]
        limit = f", of its {format_bytes(last.limit)}" if last.limit else ""
        return (
            f"workers keep dying, and Dask does not know why. The last was {last.address}, which was using "
            f"{format_bytes(last.used)} of memory{limit}. See its log: if the system killed it for want of "
            "memory, give each worker more, or split a large lattice further; then submit again to resume"
        )


async def _short_of_memory(scheduler: Any) -> list[str]:
    """Dask reports a worker that dies as soon as it starts under the address of the one before."""
    found: dict[str, Any] = {}
    for event in await _events(scheduler, "worker-restart-memory"):
        address, process = event["worker"], event.get("pid")
        if found.setdefault(address, process) != process:
            found[f"the worker after {address} (process {process})"] = process
    return list(found)


async def _events(scheduler: Any, topic: str) -> list[Mapping[str, Any]]:
    """What the scheduler has logged under a topic, or nothing if it cannot say."""
    with suppress(Exception):
        return [event for _, event in await scheduler.events(topic=topic) if isinstance(event, Mapping)]
    return []
