"""Work shared among the host's cores."""

import threading
from collections import deque
from collections.abc import Callable, Generator, Iterable
from concurrent.futures import CancelledError, Future, ThreadPoolExecutor
from typing import TypeVar

import jax

from dpm_jax.runtime.programs import uses_x64

Item = TypeVar("Item")
Result = TypeVar("Result")

#: In a worker thread, ``abandoned`` is the event that tells it that nobody waits for its result.
_worker = threading.local()


def in_threads(
    function: Callable[[Item], Result], items: Iterable[Item], n_threads: int
) -> Generator[Result, None, None]:
    """``map`` over threads, in order, working only a little ahead of the reader.

    The workers compute in the caller's precision and on its device. If the reader stops, as on
    Ctrl-C, a worker that is itself inside ``in_threads`` stops at its next item.
    """
    items, x64, abandoned = map(_unless_abandoned, items), uses_x64(), threading.Event()
    if n_threads == 1:
        yield from map(function, items)
        return

    device = jax.config.jax_default_device

    def work(item: Item) -> Result:
        _worker.abandoned = abandoned
        with jax.enable_x64(x64), jax.default_device(device):
            return function(item)

    pool = ThreadPoolExecutor(n_threads)
    pending: deque[Future[Result]] = deque()
    try:
        for item in items:
            pending.append(pool.submit(work, item))
            if len(pending) > n_threads:
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()
    finally:
        abandoned.set()
        pool.shutdown(cancel_futures=True)


def _unless_abandoned(item: Item) -> Item:
    if hasattr(_worker, "abandoned") and _worker.abandoned.is_set():
        raise CancelledError
    return item
