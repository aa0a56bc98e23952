"""Share work among threads. Compiled code holds no lock, so they use a core each."""

import contextvars
from collections.abc import Callable, Collection
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

Item = TypeVar("Item")
Result = TypeVar("Result")


def share(
    work: Callable[[Item], Result], items: Collection[Item], threads: int, pulse: Callable[[], None]
) -> dict[Item, Result]:
    """Do `work` on each item. Only this thread calls `pulse`; if that raises, no more is begun."""

    def after_a_pulse(action: Callable[..., Result], *arguments: Item) -> Result:
        pulse()
        return action(*arguments)

    if min(threads, len(items)) <= 1:
        return {item: after_a_pulse(work, item) for item in items}
    pool = ThreadPoolExecutor(threads, "rtdask-tiles")
    try:
        futures = {item: pool.submit(contextvars.copy_context().run, work, item) for item in items}
        return {item: after_a_pulse(future.result) for item, future in futures.items()}
    finally:
        pool.shutdown(cancel_futures=True)
