"""The Bayes factor of two groups as one pure function, to ``jit`` and ``vmap``."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from dpm_jax.copula.coding import Coded
from dpm_jax.copula.geometry import over_tile
from dpm_jax.groups import combining, forms
from dpm_jax.groups.rows import Rows
from dpm_jax.groups.views import Type, Views, member_scores, views_of

#: The pairs of columns whose moments are held at one time.
_PAIRS_AT_ONCE = 2**16


def group_evidence(
    statistic: Any,
    code: Callable[..., Coded],
    x: Float[Array, "D1 n"],
    y: Float[Array, "D2 n"],
    used: Bool[Array, " n"],
) -> tuple[Float[Array, ""], Float[Array, ""]]:
    """The log Bayes factor on the ``used`` rows, and its error.

    ``statistic`` is the bank's, and ``code`` makes columns ready for it from their ranks.
    """
    rows = Rows.exchangeable(used.astype(x.dtype))
    types = [Type.GROUP if len(side) > 1 else Type.COLUMN for side in (x, y)]

    def coded(values: Array) -> Coded:
        return code(_ranks(values, used), None, x.dtype)

    def prepared(values: Array, type: Type) -> tuple[Views, Coded, Array]:
        views = views_of(rows, member_scores(coded(values)), type)
        every = coded(jnp.concatenate([values, views.summaries]))
        roles = combining.roles(len(values), len(views.summaries))
        varies = every.codes.max(axis=1) > jnp.where(used[None], every.codes, 2**30).min(axis=1)
        return views, every, (roles[None] == np.arange(3)[:, None]) & varies[None]

    with jax.default_matmul_precision("highest"):
        (of_x, across, x_roles), (of_y, down, y_roles) = map(prepared, (x, y), types)
        weights = combining.prior_weights(*types)
        present = np.flatnonzero(weights[combining.N_BANK :])
        kernels = [
            (getattr(of_x, combining.FORMS[k][0]), getattr(of_y, combining.FORMS[k][1]))
            for k in present
        ]
        parts = ((jnp.stack(forms.products(a, b)), a.summary, b.summary) for a, b in kernels)
        form = forms.Form.of(rows, *(jnp.stack(one, axis=1) for one in zip(*parts, strict=True)))
    bank, errors = _every_pair(statistic, across, down)
    inside = (x_roles[:, None, :, None] & y_roles[None, :, None, :]).reshape(combining.N_BANK, -1)
    each = jax.vmap(combining.averaged, (0, None, None))
    counted = inside.any(axis=1)
    bank, errors = each((inside | ~counted[:, None]).astype(x.dtype), bank.ravel(), errors.ravel())
    kept = jnp.asarray(weights[np.r_[: combining.N_BANK, combining.N_BANK + present]], x.dtype)
    kept = kept.at[: combining.N_BANK].multiply(counted)
    logs = jnp.concatenate([bank, form.log_bayes_factor()])
    return combining.averaged(kept, logs, jnp.pad(errors, (0, len(present))))


def _ranks(values: Float[Array, "C n"], used: Bool[Array, " n"]) -> Int[Array, "C n"]:
    """The number of used rows below each, and -1 on the others."""
    values = jnp.where(used[None], values, jnp.inf)
    below = jax.vmap(jnp.searchsorted)(jnp.sort(values, axis=1), values)
    return jnp.where(used[None], below, -1).astype(jnp.int32)


def _every_pair(
    statistic: Any, x: Coded, y: Coded
) -> tuple[Float[Array, "X Y"], Float[Array, "X Y"]]:
    count = len(x.codes)
    size = min(count, max(1, _PAIRS_AT_ONCE // len(y.codes)))
    pieces = np.resize(np.arange(count, dtype=np.int32), (-(-count // size), size))
    found = jax.lax.map(lambda piece: over_tile(statistic, x.take(piece), y)[:2], pieces)
    value, mcse = (field.reshape(pieces.size, -1)[:count] for field in found)
    return value, mcse
