"""The copula engine's test of two columns or groups, as one pure function."""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from dpm_jax.copula.coding import Coded, levels_among
from dpm_jax.copula.evidence import Copula
from dpm_jax.copula.geometry import Paired, over_tile
from dpm_jax.copula.levels import code_levels
from dpm_jax.groups.combining import combine, roles
from dpm_jax.groups.rows import Rows
from dpm_jax.groups.views import Type, Views, member_scores, views_of

#: The pairs of columns whose moments are held at one time.
_PAIRS_AT_ONCE = 2**16


def copula_evidence(
    x: Float[Array, "D1 n"], y: Float[Array, "D2 n"], used: Bool[Array, " n"], look_up: bool
) -> tuple[Float[Array, ""], Float[Array, ""]]:
    """The log Bayes factor of two sides' levels, and its p-value if that is to be looked up."""
    value, pvalue = (_of_groups if len(x) + len(y) > 2 else _of_columns)(x, y, used)
    return value, pvalue if look_up else jnp.nan * value


def _of_columns(x: Float[Array, "1 n"], y: Float[Array, "1 n"], _: Array) -> tuple[Array, Array]:
    method, both = Copula(), code_levels(jnp.concatenate([x, y]).astype(jnp.int32), None, x.dtype)
    scores = method.finish(method.moments(Paired(both.run(0, 1), both.run(1, 1), tile=False)))
    return scores.statistic[0], jnp.exp(-scores.surprisal[0])


def _of_groups(
    x: Float[Array, "D1 n"], y: Float[Array, "D2 n"], used: Bool[Array, " n"]
) -> tuple[Array, Array]:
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

    def score(start: Int[Array, ""]) -> tuple[Array, Array]:
        return over_tile(Copula(), across.run(start, size), down)[:2]

    with jax.default_matmul_precision("highest"):
        (of_x, across, x_roles, x_varies), (of_y, down, y_roles, y_varies) = map(prepared, (x, y))
        count = len(x_roles)
        size = min(count, max(1, _PAIRS_AT_ONCE // len(y_roles)))
        starts = np.arange(0, count, size, dtype=np.int32).clip(max=count - size)
        logs, surprisals = (  # the last piece overlaps the one before it
            jnp.concatenate([*field[:-1], field[-1, -count % size :]]).ravel()
            for field in jax.lax.map(score, starts)
        )
        logs = jnp.where((x_varies[:, None] & y_varies[None]).ravel(), logs, jnp.nan)
        test = (3 * x_roles[:, None] + y_roles[None]).ravel()
        value, pvalue, *_ = combine(rows, [(of_x, of_y)], test, logs, jnp.exp(-surprisals))
    return value[0], pvalue[0]
