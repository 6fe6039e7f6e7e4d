"""The shipped nulls' look-ups in JAX, for rows and degrees of freedom that are traced."""

import functools
from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from dpm_jax.calibration import null_grid, pvalues
from dpm_jax.columns.polynomials import DEGREES, FULL_DF
from dpm_jax.methods.base import Method
from dpm_jax.nulls import shipped
from dpm_jax.nulls.tabulated import describe_null
from dpm_jax.statistics.base import Found

#: From what was found for some pairs of so many rows to their p-values.
LookUp = Callable[[Found, Int[Array, ""]], Float[Array, "..."]]


def look_up(method: Method, n_rows: int) -> LookUp | None:
    """That of the method's statistic for two scalars of up to ``n_rows``, if its null ships."""
    if method.ships_null:
        return _of_the_bank
    samples = null_grid.shipped(describe_null(method, method.null_size))
    if n_rows > max(samples, default=0):
        return None
    return functools.partial(_of_samples, samples, method.trusted_up_to)


def _of_the_bank(found: Found, n: Int[Array, ""]) -> Float[Array, "*pairs"]:
    value, (sizes, table) = found.statistic, _all_quantiles()
    knots = _between(sizes, jnp.asarray(table, value.dtype), n)
    if found.low_df is not None:
        places = jnp.asarray(np.searchsorted(DEGREES, np.arange(FULL_DF + 1)), jnp.int32)
        low, high = places[found.low_df], places[found.high_df]
    else:
        low = high = jnp.full(value.shape, len(DEGREES) - 1)

    def one(value: Array, low: Array, high: Array) -> Array:
        own, log_odds = knots[low, high], shipped.LOG_ODDS.astype(value.dtype)
        return jnp.interp(value, own, log_odds, left=jnp.inf) - jnp.maximum(value - own[-1], 0)

    flat = (field.ravel() for field in (value, low, high))
    plain = jax.nn.sigmoid(jax.lax.map(lambda each: one(*each), tuple(flat), batch_size=4096))
    plain = plain.reshape(value.shape)
    return plain if found.skewness is None else shipped.for_rare_levels(plain, found.skewness)


def _of_samples(
    samples: dict[int, np.ndarray], trusted: float, found: Found, n: Int[Array, ""]
) -> Float[Array, ""]:
    table = jnp.asarray(np.array(list(samples.values())), found.statistic.dtype)
    null, size = _between(tuple(samples), table, n), table.shape[1]
    value, beyond = found.statistic, round(pvalues.TAIL_SHARE * size)
    reaching, start = (null >= value).sum().astype(value.dtype), null[size - beyond]
    fall = pvalues.discounted(start, trusted) - pvalues.discounted(value, trusted)
    tail = jnp.maximum((1 + beyond) * jnp.exp(jnp.minimum(fall, 0)), reaching)
    return jnp.where(value > start, tail, 1 + reaching) / (1 + size)


def _between(sizes: tuple[int, ...], table: Float[Array, "sizes ..."], n: Int[Array, ""]) -> Array:
    """The table's entry for ``n`` rows: linear in log n between the sizes."""
    logs, places = (np.asarray(one, table.dtype) for one in (np.log(sizes), range(len(sizes))))
    place = jnp.interp(jnp.log(n.clip(1).astype(table.dtype)), logs, places)
    below = jnp.minimum(place.astype(jnp.int32), len(sizes) - 2)
    return table[below] + (place - below) * (table[below + 1] - table[below])


@functools.cache
def _all_quantiles() -> tuple[tuple[int, ...], Float[np.ndarray, "sizes D D knots"]]:
    table = np.concatenate([shipped.load_few_rows(), shipped.load()[1]])
    return shipped.FEW_ROWS + shipped.SIZES, table[:, DEGREES][:, :, DEGREES]
