"""The test of two groups as one pure function, to ``jit`` and ``vmap``."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from dpm_jax.copula.coding import Coded, levels_among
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
    calibrate: Callable[[Any], Array] | None = None,
) -> tuple[Float[Array, ""], Float[Array, ""], Float[Array, ""] | None]:
    """The log Bayes factor on the ``used`` rows, its error, and with ``calibrate`` its p-value.

    ``statistic`` is the bank's, and ``code`` makes columns ready for it from their levels.
    ``calibrate`` gives the p-values of what the bank finds.
    """
    rows, least = Rows.exchangeable(used.astype(x.dtype)), float(jnp.finfo(x.dtype).tiny) * 1e8
    types = [Type.GROUP if len(side) > 1 else Type.COLUMN for side in (x, y)]

    def coded(values: Array) -> Coded:
        return code(levels_among(values, used), None, x.dtype)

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

    def score(x: Coded, y: Coded) -> list[Array]:
        found = over_tile(statistic, x, y)
        return [*found[:2], *([1 / calibrate(found).clip(least)] if calibrate else [])]

    bank, errors, *inverses = _every_pair(score, across, down)
    inside = (x_roles[:, None, :, None] & y_roles[None, :, None, :]).reshape(combining.N_BANK, -1)
    counts = inside.sum(axis=1).astype(x.dtype)
    shares = (inside | (counts == 0)[:, None]).astype(x.dtype)
    bank, errors = jax.vmap(combining.averaged, (0, None, None))(shares, bank, errors)
    kept = jnp.asarray(weights[np.r_[: combining.N_BANK, combining.N_BANK + present]], x.dtype)
    counts = jnp.pad(counts, (0, len(present)), constant_values=1)
    kept, logs = kept * (counts > 0), jnp.concatenate([bank, form.log_bayes_factor()])
    value, mcse = combining.averaged(kept, logs, jnp.pad(errors, (0, len(present))))
    if not inverses:
        return value, mcse, None
    of_bank = (shares / shares.sum(axis=1, keepdims=True) * inverses[0][None]).sum(axis=1)
    each = jnp.concatenate([of_bank, 1 / jax.scipy.special.ndtr(-form.z_score()).clip(least)])
    return value, mcse, combining.combined_pvalues(kept[None], each[None], counts[None])[0]


def _every_pair(score: Callable[[Coded, Coded], Any], x: Coded, y: Coded) -> list[Array]:
    """``score`` of each of x's columns with each of y's, in flat arrays."""
    count = len(x.codes)
    size = min(count, max(1, _PAIRS_AT_ONCE // len(y.codes)))
    pieces = np.resize(np.arange(count, dtype=np.int32), (-(-count // size), size))
    found = jax.lax.map(lambda piece: score(x.take(piece), y), pieces)
    return [jnp.nan_to_num(field.reshape(pieces.size, -1)[:count].ravel()) for field in found]
