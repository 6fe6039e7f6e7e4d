"""Random draws that XLA can fuse with the arithmetic around them.

On a CPU, ``jax.random`` runs each split and each draw as a loop of its own and draws
gamma variates one at a time, which together cost more than the rest of a sweep. Here the
same Threefry-2x32 cipher (Salmon et al., 2011) is straight-line code, and a *name* takes
the place of a split: draws from one key under different names are independent.
"""

import functools
import math
import zlib

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, DTypeLike, Float, Key, PRNGKeyArray, UInt32

from dpm_jax.runtime.fusion import materialize, together

Words = tuple[UInt32[Array, "*shape"], UInt32[Array, "*shape"]]

_ROTATIONS = (13, 15, 26, 6, 17, 29, 16, 24)


def threefry(key: UInt32[Array, " 2"], counter: Words) -> Words:
    """Encrypt pairs of counters with twenty rounds of Threefry-2x32."""
    schedule = (key[0], key[1], key[0] ^ key[1] ^ np.uint32(0x1BD11BDA))
    left, right = counter[0] + schedule[0], counter[1] + schedule[1]
    for step in range(20):
        bits = np.uint32(_ROTATIONS[step % 8])
        left = lax.add(left, right)
        rotated = lax.shift_left(right, bits), lax.shift_right_logical(right, 32 - bits)
        right = lax.bitwise_xor(lax.bitwise_or(*rotated), left)
        if step % 4 == 3:
            group = step // 4 + 1
            left = lax.add(left, schedule[group % 3])
            right = lax.add(right, schedule[(group + 1) % 3] + np.uint32(group))
    return left, right


def uniform(
    key: PRNGKeyArray,
    name: str,
    shape: tuple[int, ...],
    dtype: DTypeLike,
    attempt: int | UInt32[Array, ""] = 0,
) -> Float[Array, "*shape"]:
    """Uniform draws, strictly between 0 and 1. Each ``attempt`` gives fresh ones."""
    return _uniforms(_words(key), _stream(name) + attempt, shape, jnp.dtype(dtype))[0]


def two_uniforms(
    key: PRNGKeyArray,
    name: str,
    shape: tuple[int, ...],
    dtype: DTypeLike,
    attempt: int | UInt32[Array, ""] = 0,
) -> tuple[Float[Array, "*shape"], Float[Array, "*shape"]]:
    """Two independent arrays like ``uniform``'s, in float32 for the cost of one."""
    return together(*_uniforms(_words(key), _stream(name) + attempt, shape, jnp.dtype(dtype)))


def split(
    key: PRNGKeyArray, name: str, count: int, attempt: int | UInt32[Array, ""] = 0
) -> Key[Array, " count"]:
    """``count`` new keys. Each ``attempt`` gives fresh ones."""
    streams = jnp.broadcast_to(_stream(name) + attempt, (count,))
    words = threefry(_words(key), (streams, lax.iota(jnp.uint32, count)))
    return jax.random.wrap_key_data(materialize(jnp.stack(words)).T, impl="threefry2x32")


def _words(key: PRNGKeyArray) -> UInt32[Array, " 2"]:
    words = jax.random.key_data(key)
    return words if words.shape == (2,) else jax.random.bits(key, (2,), jnp.uint32)


def _stream(name: str) -> np.uint32:
    return np.uint32(zlib.crc32(name.encode()))


@functools.partial(jax.jit, static_argnums=(2, 3))
def _uniforms(
    words: UInt32[Array, " 2"],
    stream: UInt32[Array, ""] | np.uint32,
    shape: tuple[int, ...],
    dtype: DTypeLike,
) -> list[Float[Array, "*shape"]]:
    """Two arrays of draws. A float32 takes one word of the cipher's two, and a float64 both."""
    size, streams = math.prod(shape), jnp.broadcast_to(stream, shape)
    index = lax.iota(jnp.uint32, size).reshape(shape)
    if dtype == jnp.float64:
        blocks = (threefry(words, (streams, index + np.uint32(start))) for start in (0, size))
        halves = ([(word >> 6).astype(dtype) for word in block] for block in blocks)
        return [(high * 2.0**26 + low + 0.5) * 2.0**-52 for high, low in halves]
    bits = (word >> 9 for word in threefry(words, (streams, index)))
    return [(word.astype(jnp.int32).astype(dtype) + 0.5) * 2.0**-23 for word in bits]


def to_normal(u: Float[Array, "*shape"]) -> Float[Array, "*shape"]:
    """The standard normal quantile of uniform draws."""
    return math.sqrt(2) * lax.erf_inv(2 * u - 1)


def normal(
    key: PRNGKeyArray, name: str, shape: tuple[int, ...], dtype: DTypeLike
) -> Float[Array, "*shape"]:
    """Standard normal draws."""
    return materialize(to_normal(uniform(key, name, (math.prod(shape),), dtype))).reshape(shape)


def log_gamma(
    key: PRNGKeyArray, name: str, shapes: Float[Array, "*shape"]
) -> Float[Array, "*shape"]:
    """Logs of Gamma(shapes, 1) draws: exact, and finite however small the shape.

    Marsaglia and Tsang's rejection step draws Gamma(shape + 1) for the whole array at
    once, and a factor U^(1 / shape) brings that down to the shape asked for.
    """
    flat = materialize(shapes.ravel())
    centre = flat + 2 / 3
    slope = lax.rsqrt(9 * centre)
    Carry = tuple[UInt32[Array, ""], Float[Array, " size"]]

    def pending(carry: Carry) -> Bool[Array, ""]:
        # An attempt fails less than one time in twenty; the cap only stops a NaN shape.
        return (carry[1] == 0).any() & (carry[0] < 32)

    def attempt(carry: Carry) -> Carry:
        count, cube = carry
        v, u = two_uniforms(key, f"{name} attempt", flat.shape, flat.dtype, count)
        z = materialize(to_normal(v))  # fused with the rest, it would run at half the speed
        root = 1 + slope * z
        step = root - 1
        excess = step * (3 + step * (3 + step))  # root^3 - 1, without the cancellation
        accept = jnp.log(u) < z * z / 2 + centre * (3 * jnp.log(root) - excess)
        return count + 1, jnp.where((cube == 0) & accept, root**3, cube)

    _, cube = lax.while_loop(pending, attempt, (jnp.uint32(0), jnp.zeros_like(flat)))
    boost = jnp.log(uniform(key, f"{name} boost", flat.shape, flat.dtype)) / flat
    return (jnp.log(centre * cube) + boost).reshape(shapes.shape)
