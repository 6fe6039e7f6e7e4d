"""The test of two groups as one pure function, to ``jit`` and ``vmap``."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from dpm_jax.copula.coding import Coded, levels_among
from dpm_jax.copula.evidence import Copula, Scores
from dpm_jax.copula.geometry import Paired, over_tile
from dpm_jax.copula.levels import code_levels
from dpm_jax.copula.null import traced_pvalues
from dpm_jax.groups.combining import combine, roles
from dpm_jax.groups.rows import Rows
from dpm_jax.groups.views import Type, Views, member_scores, views_of

#: The pairs of columns whose moments are held at one time.
_PAIRS_AT_ONCE = 2**16


def copula_evidence(
    x: Float[Array, "D1 n"], y: Float[Array, "D2 n"], used: Bool[Array, " n"], look_up: bool
) -> tuple[Float[Array, ""], Float[Array, ""]]:
    """The log Bayes factor of two sides' levels, and its p-value if that is to be looked up."""
    method = Copula()

    def calibrate(scores: Scores) -> Array:
        return traced_pvalues(scores, used.sum()) if look_up else jnp.nan * scores.statistic

    if len(x) + len(y) > 2:
        return group_evidence(method, x, y, used, calibrate)[::2]
    both = code_levels(jnp.concatenate([x, y]).astype(jnp.int32), None, x.dtype)
    paired = Paired(both.take(slice(1)), both.take(slice(1, 2)), tile=False)
    scores = jax.tree.map(lambda field: field[0], method.finish(method.moments(paired)))
    return scores.statistic, calibrate(scores)


def group_evidence(
    method: Copula,
    x: Float[Array, "D1 n"],
    y: Float[Array, "D2 n"],
    used: Bool[Array, " n"],
    calibrate: Callable[[Scores], Array],
) -> tuple[Float[Array, ""], Float[Array, ""], Float[Array, ""]]:
    """The log Bayes factor on the ``used`` rows, its error, and its p-value.

    ``calibrate`` gives the p-values of the bank's scores for pairs of columns.
    """
    rows = Rows.exchangeable(used.astype(x.dtype))

    def coded(values: Array) -> Coded:
        return code_levels(levels_among(values, used), None, x.dtype)

    def prepared(values: Array) -> tuple[Views, Coded, Array, Array]:
        """The views; the members and their summaries; those columns' roles; and which vary."""
        type = Type.GROUP if len(values) > 1 else Type.COLUMN
        views = views_of(rows, member_scores(coded(values)), type)
        every = coded(jnp.concatenate([values, views.summaries]))
        varies = every.codes.max(axis=1) > jnp.where(used[None], every.codes, 2**30).min(axis=1)
        return views, every, jnp.asarray(roles(len(values), len(views.summaries))), varies

    def score(piece: Array) -> tuple[Array, Array, Array]:
        scores = over_tile(method, across.take(piece), down)
        return scores.statistic, scores.mcse, calibrate(scores)

    with jax.default_matmul_precision("highest"):
        (of_x, across, x_roles, x_varies), (of_y, down, y_roles, y_varies) = map(prepared, (x, y))
        count = len(x_roles)
        size = min(count, max(1, _PAIRS_AT_ONCE // len(y_roles)))
        pieces = np.resize(np.arange(count, dtype=np.int32), (-(-count // size), size))
        logs, errors, pvalues = (
            field.reshape(pieces.size, -1)[:count].ravel() for field in jax.lax.map(score, pieces)
        )
        logs = jnp.where((x_varies[:, None] & y_varies[None]).ravel(), logs, jnp.nan)
        test = (3 * x_roles[:, None] + y_roles[None]).ravel()
        value, mcse, pvalue, *_ = combine(rows, [(of_x, of_y)], test, logs, errors, pvalues)
    return value[0], mcse[0], pvalue[0]
