"""How the comparators' loops are compiled."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numba.extending

#: Defines an operation in LLVM. Callers leave out the definition's first argument.
intrinsic: Any = numba.extending.intrinsic


def compiled(function: Callable[..., Any], **options: Any) -> Callable[..., Any]:
    """Compile on first use, to run without the interpreter lock.

    The machine code is kept on disk if Numba finds a folder that it can write to. Indices are
    not checked, and an unsigned one also skips the test for a negative value: hence the
    ``np.uintp`` in inner loops.
    """
    jit = partial(numba.njit, nogil=True, error_model="numpy", **options)
    try:
        return jit(cache=True)(function)
    except RuntimeError:  # No writable folder.
        return jit(cache=False)(function)
