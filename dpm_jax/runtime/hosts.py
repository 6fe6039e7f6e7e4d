"""Work shared among the processes of ``jax.distributed``. With one process it costs nothing.

Every process must make the same calls in the same order. An error on one is raised on all, so
that none is left waiting for it.
"""

import functools
import itertools
import pickle
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from typing import Any

import jax
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from dpm_jax.runtime.threads import Item

_PIECE = 2**22
#: Processes work on their own for about this long between two exchanges.
_ROUND_SECONDS = 1


def is_first() -> bool:
    """Whether this is the process that writes files and reports progress."""
    return jax.process_index() == 0


def are_several() -> bool:
    """Whether other processes share the work."""
    return jax.process_count() > 1


def on_each(action: Callable[[], Item]) -> Item:
    """Run ``action`` on every process, each of which keeps its own result."""
    results: list[Item] = []
    _gather(lambda: results.append(action()))
    return results[0]


def from_first(action: Callable[[], Item]) -> Item:
    """Run ``action`` on the first process, and give its result to all of them."""
    return _gather(action if is_first() else lambda: None)[0]


def own_share(items: Iterable[Item]) -> Iterator[Item]:
    """This process's items, when they are shared out in turn."""
    return itertools.islice(items, jax.process_index(), None, jax.process_count())


@contextmanager
def merged(results: Iterator[Item]) -> Iterator[Iterator[Item]]:
    """Every process's ``results`` for its ``own_share`` of some items, in the items' order.

    An error in the ``with`` block reaches the other processes too.
    """
    if not are_several():
        yield results
        return
    awaited = True  # whether the others will come to another exchange

    def rounds() -> Iterator[Item]:
        nonlocal awaited
        count = 1

        def work() -> tuple[list[Item], float]:
            start = time.monotonic()
            return list(itertools.islice(results, count)), time.monotonic() - start

        while awaited:
            awaited = False
            shares, seconds = zip(*_gather(work), strict=True)
            awaited = any(shares)
            for turn in range(len(shares[0])):
                yield from (share[turn] for share in shares if turn < len(share))
            count = max(1, int(count * min(4, _ROUND_SECONDS / max(*seconds, 1e-6))))

    try:
        yield rounds()
    except BaseException as error:
        if awaited:
            _tell_others(error)
        raise


def _gather(action: Callable[[], Any]) -> list[Any]:
    """Every process's result of ``action``."""
    if not are_several():
        return [action()]
    try:
        result = action()
    except BaseException as error:
        _tell_others(error)
        raise
    results, errors = zip(*_exchange((result, None)), strict=True)
    for failure in errors:
        if failure is not None:
            raise failure
    return list(results)


def _tell_others(error: BaseException) -> None:
    """Send an error in place of a result, in a form that survives pickling."""
    try:
        error = pickle.loads(pickle.dumps(error))
    except Exception:
        error = RuntimeError(f"process {jax.process_index()} failed: {error!r}")
    with suppress(ConnectionError):
        _exchange((None, error))


def _exchange(value: Any) -> list[Any]:
    """Every process's ``value``, which may be anything that can be pickled."""
    message = pickle.dumps(value)
    longest = max(map(int.from_bytes, _all_gather(len(message).to_bytes(8))))
    # A few lengths serve all messages, since each is compiled. Unpickling ignores the padding.
    step = min(_PIECE, 4 ** -(-max(longest, 1024).bit_length() // 2))
    starts = range(0, longest, step)
    pieces = [_all_gather(message[start : start + step].ljust(step, b"\0")) for start in starts]
    return [pickle.loads(b"".join(parts)) for parts in zip(*pieces, strict=True)]


def _all_gather(piece: bytes) -> list[bytes]:
    """Every process's ``piece``. All must have one length."""
    by_process, to_all = _collective()
    (device,) = by_process.addressable_devices
    local = jax.device_put(np.frombuffer(piece, np.uint8)[None], device)
    shape = (jax.process_count(), len(piece))
    pieces = jax.make_array_from_single_device_arrays(shape, by_process, [local])
    try:
        rows = np.asarray(to_all(pieces).addressable_data(0))
    except (jax.errors.JaxRuntimeError, ValueError) as error:
        raise ConnectionError(f"lost touch with another process ({error})") from error
    return [row.tobytes() for row in rows]


@functools.cache
def _collective() -> tuple[NamedSharding, Callable[..., Any]]:
    """A row for each process, and the program that gives every row to all of them.

    Only each one's first device takes part. JAX's ``process_allgather`` takes them all, and so
    needs as many in every process.
    """
    firsts = [jax.local_devices(process)[0] for process in range(jax.process_count())]
    mesh = Mesh(np.array(firsts), ("processes",))
    to_all = jax.jit(lambda rows: rows, out_shardings=NamedSharding(mesh, PartitionSpec()))
    return NamedSharding(mesh, PartitionSpec("processes")), to_all
