"""The path of one test as a pure function: rows, features, statistic and null, on the device."""

import functools
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, DTypeLike, Float, Int, PRNGKeyArray

from dpm_jax.calibration.pvalues import TIE, smallest_in
from dpm_jax.columns.ranks import MIN_ROWS, device_scores
from dpm_jax.copula.coding import code_ranks, levels_among
from dpm_jax.copula.geometry import Paired
from dpm_jax.copula.levels import code_levels
from dpm_jax.groups.traced import group_evidence
from dpm_jax.kernels.estimate import CONSTANT, TOO_FEW
from dpm_jax.kernels.state import make_data, select
from dpm_jax.methods.bayesian import Bayesian, Sampler
from dpm_jax.nulls.traced import LookUp, look_up
from dpm_jax.runtime.batching import in_pieces
from dpm_jax.statistics.base import Found
from dpm_jax.statistics.evidence import judged

#: The permutations of a pair for which no null ships, as in ``dependence_test``.
_PERMUTATIONS = 300
#: The copula engine takes so many values at once on a CPU, and this many times more elsewhere.
_CPU_CELLS, _ACCELERATOR_FACTOR = 2**15, 64


class Evidence(NamedTuple):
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
    """Normal scores, or levels if the ties are kept."""

    key: PRNGKeyArray
    x: Float[Array, "D1 n"]
    y: Float[Array, "D2 n"]
    used: Bool[Array, " n"]


@functools.partial(jax.jit, static_argnums=(0, 1, 2))
def traced_test(
    method: Bayesian,
    n_permutations: int | None,
    dtype: DTypeLike,
    key: PRNGKeyArray,
    xs: Array,
    ys: Array,
    mask: Bool[Array, " n"],
) -> Evidence:
    """The test of raw values of shape (D, n). With None, a shipped null serves if there is one."""
    used = mask & jnp.isfinite(xs).all(axis=0) & jnp.isfinite(ys).all(axis=0)
    x_key, y_key, key = jax.random.split(key, 3)
    x, y = (
        levels_among(side, used).astype(dtype)
        if method.rule == "keep"
        else device_scores(own, side, used, dtype)
        for own, side in ((x_key, xs), (y_key, ys))
    )
    pair, n, first = _Pair(key, x, y, used), used.sum(dtype=jnp.int32), jnp.argmax(used)
    flat = (((side == side[:, first, None]) | ~used[None]).all(axis=1) for side in (xs, ys))
    constant = [side.all() if method.has_views else side.any() for side in flat]
    testable = (n >= MIN_ROWS) & ~constant[0] & ~constant[1]

    shared = method.has_views or len(x) == len(y) == 1
    null = look_up(method, len(used)) if shared and n_permutations is None else None
    found = _scored(method, null, pair, testable)
    pvalue = found.pvalue
    if size := (0 if null else _PERMUTATIONS) if n_permutations is None else n_permutations:
        permute = functools.partial(_permuted, method, size)
        pvalue = in_pieces(permute, 1, 16)(testable, pair, found.tested)
    nan = jnp.full((), jnp.nan, dtype)
    pvalue = nan if pvalue is None else pvalue.astype(dtype).clip(smallest_in(dtype), 1)
    status = jnp.where(n < MIN_ROWS, TOO_FEW, CONSTANT).astype(jnp.int32)
    tested = Evidence(found.statistic, found.mcse, found.status, found.tested, pvalue, n)
    return select(testable, tested, Evidence(nan, nan, status, nan, nan, n))


def _scored(method: Bayesian, null: LookUp | None, pair: _Pair, needed: Bool[Array, ""]) -> Found:
    """The best estimate, with the statistic that is ``tested``, and its p-value under ``null``."""
    if not isinstance(method, Sampler):
        size = _at_once(pair)
        score = functools.partial(_by_features, method, null)
        return in_pieces(score, size, _ACCELERATOR_FACTOR * size)(needed, pair)
    data = make_data(pair.x.T, pair.y.T, pair.used)
    own, best = method.estimates(pair.key, data, needed)
    # Chains on groups seldom switch, so there the hand-over is part of the statistic.
    tested = (own if data.dims == (1, 1) else best).log_bayes_factor
    pvalue = null(Found(tested, None, None), pair.used.sum()) if null else None
    return Found(*best, tested=tested, pvalue=pvalue)


def _by_features(method: Bayesian, null: LookUp | None, pair: _Pair) -> Found:
    (_, x, y, used), statistic = pair, method.statistic
    code: Callable = code_levels if method.rule == "keep" else code_ranks
    assert statistic is not None
    calibrate = (lambda found: null(found, used.sum())) if null else None
    if len(x) + len(y) > 2:
        value, mcse, pvalue = group_evidence(statistic, code, x, y, used, calibrate)
        return Found(*judged(value, mcse), tested=value, pvalue=pvalue)
    both = code(levels_among(jnp.concatenate([x, y]), used), None, x.dtype)
    paired = Paired(both.take(slice(1)), both.take(slice(1, 2)), tile=False)
    found = jax.tree.map(lambda field: field[0], statistic.finish(statistic.moments(paired)))
    value, mcse, status = found[:3]
    return Found(value, mcse, status, tested=value, pvalue=calibrate(found) if calibrate else None)


def _permuted(method: Bayesian, size: int, pair: _Pair, observed: Float[Array, ""]) -> Array:
    """(1 + k) / (1 + size), where k of that many orders of y's used rows reach the statistic.

    A few are scored at a time, and each is made from its key only then.
    """
    places = jnp.argsort(~pair.used, stable=True)

    def reaches(number: Int[Array, ""]) -> Bool[Array, ""]:
        order_key, key = jax.random.split(jax.random.fold_in(pair.key, 2**30 + number))
        order = jnp.lexsort((jax.random.bits(order_key, pair.used.shape), ~pair.used))
        moved = pair._replace(key=key, y=pair.y.at[:, places].set(pair.y[:, order]))
        value = _scored(method, None, moved, number < size).tested
        return (number < size) & (value >= observed - TIE * jnp.maximum(abs(observed), 1))

    steps = -(-size // max(_at_once(pair), 16))
    numbers = jnp.arange(steps * -(-size // steps), dtype=jnp.int32).reshape(steps, -1)
    reached = jax.lax.map(lambda some: jax.vmap(reaches)(some).sum(), numbers).sum()
    return (1 + reached).astype(observed.dtype) / (1 + size)


def _at_once(pair: _Pair) -> int:
    """The pairs for a CPU to take together. A pair of members costs about as much as 128 rows."""
    (across, n), down = pair.x.shape, len(pair.y)
    members = 0 if across + down == 2 else (across + 4) * (down + 4)
    return max(1, _CPU_CELLS // max(n * (across + down) // 2, 128 * max(members, 1)))
