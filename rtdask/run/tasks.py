"""Submit tasks and wait for them, while watching for a cancel and for lost workers."""

import asyncio
import concurrent.futures
import itertools
import threading
import uuid
from functools import partial
from typing import TYPE_CHECKING, Any

from rtdask.run.worker.assignment import StopRequested

if TYPE_CHECKING:
    from distributed import Client, Future

POLL_SECONDS = 0.5


class WorkerLostError(Exception):
    """A worker died, or retired, with blocks on it."""


class Tasks:
    def __init__(self, client: "Client", stop: threading.Event) -> None:
        self.client, self.stop = client, stop
        self._prefix, self._numbers = uuid.uuid4().hex[:12], itertools.count()

    def submit(self, task: partial, *inputs: "Future | None", worker: str | None = None) -> "Future":
        """Run `task` on `inputs`. What it has bound already is sent as it is, unread by Dask."""
        key = f"{task.func.__name__}-{self._prefix}{next(self._numbers):020x}"
        return self.client.submit(task, *inputs, key=key, workers=[worker] if worker else None)

    def slots(self) -> list[str]:
        """Each worker's address, once for each of its threads."""
        return [
            address for address, threads in sorted(self.client.nthreads().items()) for _ in range(threads)
        ]

    def gather(self, futures: list["Future"], workers: set[str]) -> list[Any]:
        """The results, or the error of the first task that fails.

        A task that is tied to a lost worker never ends, so the loss of any of `workers` is an error too.
        """

        async def results() -> list[Any]:
            return await self.client.gather(futures, asynchronous=True)

        loop: Any = self.client.loop
        outcome = asyncio.run_coroutine_threadsafe(results(), loop.asyncio_loop)
        try:
            while not self.stop.is_set():
                if concurrent.futures.wait([outcome], POLL_SECONDS).done:
                    return outcome.result()
                if not workers <= set(self.slots()):
                    raise WorkerLostError("a worker that held blocks was lost")
            raise StopRequested
        finally:
            if not outcome.done():
                self.client.cancel(futures)  # That ends the gather. Cancelling it would leave Dask noisy.
