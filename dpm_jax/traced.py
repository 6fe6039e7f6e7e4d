"""The path of one test as a pure function: rows, features, statistic and null, on the device."""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, DTypeLike, Float, Int, PRNGKeyArray

from dpm_jax import nulls
from dpm_jax.columns.ranks import MIN_ROWS
from dpm_jax.copula.coding import levels_among
from dpm_jax.copula.columns import PreparedColumns, score_prepared
from dpm_jax.copula.evidence import Copula
from dpm_jax.groups.traced import copula_evidence
from dpm_jax.kernels.estimate import CONSTANT, OK, TOO_FEW
from dpm_jax.kernels.state import make_data, select
from dpm_jax.paper.chains import shipped_nulls
from dpm_jax.paper.ranking import device_scores
from dpm_jax.paper.sampler import Sampler
from dpm_jax.runtime.batching import in_pieces

#: The permutations of a pair for which no null ships, as in ``dependence_test``.
_PERMUTATIONS = 300
#: The copula engine takes so many values at once on a CPU, and this many times more elsewhere.
_CPU_CELLS, _ACCELERATOR_FACTOR = 2**15, 64


class PairEvidence(NamedTuple):
    """What ``evidence`` returns. A pair that cannot be tested has NaN, and says why in ``status``.

    Attributes:
        log_bayes_factor: natural log, for dependence over independence.
        mcse: its Monte Carlo standard error.
        status: an index into ``STATUSES``.
        statistic: what the p-value refers to. After a hand-over that is the chains' estimate.
        pvalue: the chance of a statistic this large under independence. Never 0.
        n: the rows used.
    """

    log_bayes_factor: Float[Array, "*batch"]
    mcse: Float[Array, "*batch"]
    status: Int[Array, "*batch"]
    statistic: Float[Array, "*batch"]
    pvalue: Float[Array, "*batch"]
    n: Int[Array, "*batch"]


class _Pair(NamedTuple):
    """One pair's normal scores for a sampler, or its levels for the copula engine."""

    key: PRNGKeyArray
    x: Float[Array, "D1 n"]
    y: Float[Array, "D2 n"]
    used: Bool[Array, " n"]


@functools.partial(jax.jit, static_argnums=(0, 1, 2))
def traced_test(
    method: Copula | Sampler,
    n_permutations: int | None,
    dtype: DTypeLike,
    key: PRNGKeyArray,
    xs: Array,
    ys: Array,
    mask: Bool[Array, " n"],
) -> PairEvidence:
    """The test of raw values of shape (D, n). With None, a shipped null serves if there is one."""
    used = mask & jnp.isfinite(xs).all(axis=0) & jnp.isfinite(ys).all(axis=0)
    x_key, y_key, key = jax.random.split(key, 3)
    x, y = (
        levels_among(side, used).astype(dtype)
        if isinstance(method, Copula)
        else device_scores(own, side, used, dtype)
        for own, side in ((x_key, xs), (y_key, ys))
    )
    pair, n, first = _Pair(key, x, y, used), used.sum(dtype=jnp.int32), jnp.argmax(used)
    flat = (((side == side[:, first, None]) | ~used[None]).all(axis=1) for side in (xs, ys))
    constant = [side.all() if isinstance(method, Copula) else side.any() for side in flat]
    testable = (n >= MIN_ROWS) & ~constant[0] & ~constant[1]

    ships = n_permutations is None and _null_ships(method, pair)
    evidence = _scored(method, ships, pair, testable)
    if size := (0 if ships else _PERMUTATIONS) if n_permutations is None else n_permutations:
        permute = in_pieces(functools.partial(_permuted, method, size), 1, 16)
        evidence = evidence._replace(pvalue=permute(testable, pair, evidence.statistic))

    pvalue = evidence.pvalue.astype(dtype).clip(nulls.smallest_in(dtype), 1)
    nan, status = jnp.full((), jnp.nan, dtype), jnp.where(n < MIN_ROWS, TOO_FEW, CONSTANT)
    untested = PairEvidence(nan, nan, status.astype(jnp.int32), nan, nan, n)
    return select(testable, evidence._replace(pvalue=pvalue, n=n), untested)


@functools.partial(jax.jit, static_argnums=0)
def prepared_test(
    look_up: bool, x: PreparedColumns, y: PreparedColumns, mask: Bool[Array, " n"]
) -> PairEvidence:
    """The test of two prepared columns, whose p-value is NaN unless it is to be looked up."""
    size = max(1, _CPU_CELLS // max(len(mask), 128))
    score = in_pieces(score_prepared, size, _ACCELERATOR_FACTOR * size)
    value, pvalue, status, n = score(jnp.ones((), bool), x, y, mask)
    value = jnp.where(status == OK, value, jnp.nan)
    pvalue = jnp.where(
        look_up & (status == OK), pvalue.clip(nulls.smallest_in(value.dtype), 1), jnp.nan
    )
    return PairEvidence(value, abs(0 * value), status, value, pvalue, n)


def _null_ships(method: Copula | Sampler, pair: _Pair) -> bool:
    if isinstance(method, Copula):
        return True
    sizes = shipped_nulls(method, method.null_size)
    return len(pair.x) == len(pair.y) == 1 and len(pair.used) <= max(sizes, default=0)


def _scored(
    method: Copula | Sampler, look_up: bool, pair: _Pair, needed: Bool[Array, ""]
) -> PairEvidence:
    """A pair's evidence, whose p-value is NaN unless it is to ``look_up`` the shipped null."""
    if isinstance(method, Copula):
        size, score = _at_once(pair), functools.partial(_by_copulas, look_up)
        return in_pieces(score, size, _ACCELERATOR_FACTOR * size)(needed, pair)
    # A CPU would take the rows after the last whole vector of eight one at a time.
    spare, n = (0, -len(pair.used) % 8), pair.used.sum()
    x, y = (jnp.pad(side.T, (spare, (0, 0))) for side in (pair.x, pair.y))
    data = make_data(x, y, jnp.pad(pair.used, spare))
    first, best = method.on_device(pair.key, data, needed)
    # Chains on groups seldom switch, so there the hand-over is part of the statistic.
    statistic = (first if data.dims == (1, 1) else best).log_bayes_factor
    if not look_up:
        return PairEvidence(*best, statistic, jnp.nan * statistic, n)
    samples = shipped_nulls(method, method.null_size)
    table = jnp.asarray(np.array(list(samples.values())), statistic.dtype)
    null = nulls.between_sizes(list(samples), table, n)
    return PairEvidence(
        *best, statistic, nulls.tail_pvalues(statistic, null, method.trusted_up_to), n
    )


def _by_copulas(look_up: bool, pair: _Pair) -> PairEvidence:
    value, pvalue = copula_evidence(pair.x, pair.y, pair.used, look_up)
    status = jnp.full((), OK, jnp.int32)
    return PairEvidence(value, jnp.zeros_like(value), status, value, pvalue, pair.used.sum())


def _permuted(
    method: Copula | Sampler, size: int, pair: _Pair, observed: Float[Array, ""]
) -> Array:
    """The p-value of a statistic among those of ``size`` orders of y's used rows.

    A few are scored at a time, and each is made from its key only then.
    """
    places = jnp.argsort(~pair.used, stable=True)
    least = nulls.least_reaching(
        observed, least_size=1
    )  # a log Bayes factor's rounding is absolute

    def reaches(number: Int[Array, ""]) -> Bool[Array, ""]:
        order_key, key = jax.random.split(jax.random.fold_in(pair.key, 2**30 + number))
        order = jnp.lexsort((jax.random.bits(order_key, pair.used.shape), ~pair.used))
        moved = pair._replace(key=key, y=pair.y.at[:, places].set(pair.y[:, order]))
        return (number < size) & (_scored(method, False, moved, number < size).statistic >= least)

    steps = -(-size // max(_at_once(pair), 16))
    numbers = jnp.arange(steps * -(-size // steps), dtype=jnp.int32).reshape(steps, -1)
    n_reaching = jax.lax.map(lambda some: jax.vmap(reaches)(some).sum(), numbers).sum()
    return nulls.pvalue_of_count(n_reaching.astype(observed.dtype), size)


def _at_once(pair: _Pair) -> int:
    """The pairs for a CPU to take together. A pair of members costs about as much as 128 rows."""
    (across, n), down = pair.x.shape, len(pair.y)
    members = 0 if across + down == 2 else (across + 4) * (down + 4)
    return max(1, _CPU_CELLS // max(n * (across + down) // 2, 128 * max(members, 1)))
