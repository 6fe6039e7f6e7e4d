"""The precision and the shapes in which devices work."""

from typing import Any

import jax
import numpy as np


def uses_x64() -> bool:
    """Whether JAX keeps 64-bit values, which may hold for this thread alone."""
    return jax.dtypes.canonicalize_dtype(float) == np.float64


def float_type() -> str:
    """The name of the dtype in which devices compute."""
    return "float64" if uses_x64() else "float32"


def describe() -> dict[str, Any]:
    """What a simulated result depends on besides its inputs, for the key of a cache."""
    return {
        "jax": jax.__version__,
        "numpy": np.__version__,
        "device": jax.local_devices()[0].device_kind,
        "x64": uses_x64(),
    }


def padded_rows(n: int, *, least_step: int = 16, per_octave: int = 8) -> int:
    """The compiled size for ``n`` rows: whole vectors, and only a few sizes an octave."""
    step = max(least_step, 2 ** n.bit_length() // (2 * per_octave))
    return max(1, -(-n // step)) * step
