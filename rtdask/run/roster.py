"""Which workers a cluster has, and which of them answer. Asking never blocks, though the scheduler may."""

import asyncio
import time
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from rtdask.errors import RunError
from rtdask.run.deaths import Deaths
from rtdask.run.progress import Progress
from rtdask.run.reach import Reach

if TYPE_CHECKING:
    from distributed import Client

LOOK_SECONDS = 0.5
ALERT_SECONDS = 0.1
"""Between looks just after a death. On a fast machine, a worker can start and die several times a second."""
SILENT_SECONDS = 15
"""Workers report at least every 5 s, and compiled code never keeps them from it."""
LATE_SECONDS = 5.5
"""A worker that has been quiet for so long may be down, so it is not said to be behind a firewall."""


@dataclass(frozen=True)
class _Worker:
    threads: int
    last_seen: float
    silence: float


class Roster:
    def __init__(self, client: "Client", progress: Progress) -> None:
        self._client, self._workers = client, dict[str, _Worker]()
        self._progress, self.deaths, self.reach = progress, Deaths(), Reach(client)
        self._asked: float | None = None
        self.info: dict[str, Any] | None = None
        """The scheduler's latest account of its workers; None until its first."""
        loop: Any = client.loop
        self._watching = asyncio.run_coroutine_threadsafe(self._watch(), loop.asyncio_loop)
        self._knocking = asyncio.run_coroutine_threadsafe(self.reach.watch(self._heard), loop.asyncio_loop)

    def close(self) -> None:
        self._watching.cancel()
        self._knocking.cancel()

    async def _watch(self) -> None:
        pause = 0.0
        while True:
            self._asked = began = time.monotonic()
            scheduler: Any = self._client.scheduler
            info, workers = (await scheduler.identity(n_workers=-1))["workers"], {}
            for address, worker in info.items():
                before = self._workers.get(address)
                # Counted in looks, so that a pause of this process or of the scheduler is blamed on nobody.
                silence = (
                    before.silence + pause if before and before.last_seen == worker["last_seen"] else 0.0
                )
                workers[address] = _Worker(worker["nthreads"], worker["last_seen"], silence)
            self._workers, self.info, self._asked = workers, info, None
            took = time.monotonic() - began
            await self.deaths.look(scheduler, info, self._progress.summary()["progress"])
            usual = ALERT_SECONDS if self.deaths.are_recent else max(LOOK_SECONDS, 20 * took)
            pause = min(max(usual, len(workers) / 200), 5)
            await asyncio.sleep(pause)

    def _heard(self) -> dict[str, Any]:
        workers = (self.info or {}).items()
        return {address: each for address, each in workers if self._workers[address].silence < LATE_SECONDS}

    def slots(self) -> list[str]:
        """The address of each worker that answers, once for each of its threads.

        Raises RunError if the run cannot go on with this cluster.
        """
        if self._watching.done() or self._client.status == "closed":
            raise RunError("the connection to the scheduler was lost; submit again to resume")
        if fault := self.reach.fault() or self.deaths.fault():
            raise RunError(fault)
        answering = sorted(item for item in self._workers.items() if item[1].silence < SILENT_SECONDS)
        return [address for address, worker in answering for _ in range(worker.threads)]

    def silent(self) -> list[str]:
        return [address for address, worker in self._workers.items() if worker.silence >= SILENT_SECONDS]

    def trouble(self) -> str | None:
        """What the user should know."""
        if (asked := self._asked) and time.monotonic() > asked + SILENT_SECONDS / 3:
            return "waiting for the scheduler, which does not answer"
        if silent := self.silent():
            who = f"worker {silent[0]} does" if len(silent) == 1 else f"{len(silent)} workers do"
            return f"{who} not answer; " + ("others take over" if self.slots() else "waiting for workers")
        return self.reach.trouble() or self.deaths.trouble()
