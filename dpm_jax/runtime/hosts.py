"""Agreement between the processes of ``jax.distributed``. With one process it costs nothing."""

import pickle
from collections.abc import Callable
from typing import TypeVar

import jax
import numpy as np
from jax.experimental import multihost_utils

Result = TypeVar("Result")

_PIECE = 2**24


def is_first() -> bool:
    """Whether this is the process that writes files and reports progress."""
    return jax.process_index() == 0


def from_first(action: Callable[[], Result]) -> Result:
    """Run ``action`` on the first process, and give its result or its error to all of them."""
    if jax.process_count() == 1:
        return action()
    message = b""
    if is_first():
        try:
            message = pickle.dumps((True, action()))
        except (OSError, ValueError, ImportError) as error:
            message = pickle.dumps((False, error))
    size = int.from_bytes(_broadcast(len(message).to_bytes(8)))
    message = message.ljust(size, b"\0")
    pieces = [_broadcast(message[start : start + _PIECE]) for start in range(0, size, _PIECE)]
    succeeded, result = pickle.loads(b"".join(pieces))
    if not succeeded:
        raise result
    return result


def _broadcast(piece: bytes) -> bytes:
    received = multihost_utils.broadcast_one_to_all(np.frombuffer(piece, np.uint8))
    return np.asarray(received, np.uint8).tobytes()
