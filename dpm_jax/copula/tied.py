"""Score tiles and lists of pairs of columns that keep their ties (see ``levels``).

As in ``tables``, for given shapes no bit of a pair's result depends on the other pairs.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float, Int

from dpm_jax.copula.levels import FINE, Coded, Profile, untied_sums
from dpm_jax.copula.likelihoods import Bank
from dpm_jax.copula.moments import join_blocks, pair_moments, tile_blocks
from dpm_jax.copula.pieces import in_pieces, sum_over_rows
from dpm_jax.copula.polynomials import BASIS_SIZE, MOMENT_PLACES, MOMENT_X_DEGREES, MOMENT_Y_DEGREES
from dpm_jax.copula.scoring import score_moments
from dpm_jax.copula.taming import tame
from dpm_jax.numerics.fusion import materialize

#: Listed pairs times their rows, in a piece whose features fit a CPU's cache.
_LISTED_ROWS = 2**14
#: The columns of x and of y in a patch of a tile, which a CPU tames only if it has to.
_PATCH = 8, 16


class TiedEvidence(NamedTuple):
    """For each pair: the statistic, its error, the rows that it used and its columns' kinds."""

    log_bayes_factor: Float[Array, "*pairs"]
    mcse: Float[Array, "*pairs"]
    n: Int[Array, "*pairs"]
    x_kind: Int[Array, "*pairs"]
    y_kind: Int[Array, "*pairs"]


def score_coded_tile(bank: Bank, x: Coded, y: Coded) -> TiedEvidence:
    """Every column of ``x`` against every one of ``y``. All must use the same rows."""
    (x, x_places), (y, y_places) = _coarse_first(x), _coarse_first(y)

    def blocks(of_x: Array, of_y: Array) -> list[Array]:
        return tile_blocks(x.features(of_x), y.features(of_y))

    moments = join_blocks(sum_over_rows(blocks, x.codes, y.codes, blank=-1))
    across = jax.tree.map(lambda field: field[..., :, None], x.profile)
    down = jax.tree.map(lambda field: field[..., None, :], y.profile)
    moments = _centred(moments, moments[:, :, :1], moments[:, :1, :], across, down)
    moments = lax.platform_dependent(moments, across, down, cpu=_tamed_by_patches, default=_tamed)
    found = _evidence(bank, moments, across.kind, down.kind)
    return jax.tree.map(lambda field: field[x_places][:, y_places], found)


def score_coded_pairs(
    bank: Bank, code: Callable[[Array], Coded], count: int, rows: int
) -> TiedEvidence:
    """``count`` pairs. ``code(places)`` gives those pairs' x and then their y, on shared rows."""

    def of_piece(places: Int[Array, "1 piece"]) -> Array:
        both, size = code(places[0]), places.shape[1]
        features = both.features(both.codes)
        x, y = (_take(both.profile, half) for half in (slice(size), slice(size, None)))
        moments = pair_moments(features[:, :size], features[:, size:])
        kinds = jnp.stack([x.kind, y.kind]).astype(moments.dtype)
        return jnp.concatenate([_tamed(_centred(moments, moments, moments, x, y), x, y), kinds])

    places = jnp.arange(count, dtype=jnp.int32)[None]
    found = in_pieces(jax.jit(of_piece), places, max(1, _LISTED_ROWS // rows))
    return _evidence(bank, found[:-2], *found[-2:].astype(jnp.int32))


def _take(profile: Profile, columns: slice | Array) -> Any:
    return jax.tree.map(lambda field: field[..., columns], profile)


def _coarse_first(columns: Coded) -> tuple[Coded, Int[Array, " C"]]:
    """The columns in another order, and where each one went."""
    order = jnp.argsort(columns.profile.kind == FINE, stable=True)
    codes, table, n, profile = columns
    return Coded(codes[order], table[order], n[order], _take(profile, order)), jnp.argsort(order)


def _centred(moments: Array, of_x: Array, of_y: Array, x: Profile, y: Profile) -> Array:
    """The moments, centred as those of untied columns are."""
    p, q = MOMENT_X_DEGREES, MOMENT_Y_DEGREES
    sums = of_x[MOMENT_PLACES[:, 0]], of_y[MOMENT_PLACES[0, :]]
    due = materialize(_due_sums(sums[0], x)), materialize(_due_sums(sums[1], y))
    shift = (due[0][p] * due[1][q] - sums[0][p] * sums[1][q]) / jnp.maximum(of_x[:1], 1)
    return moments + jnp.where((x.tied | y.tied)[None], shift, 0)


def _tamed(moments: Float[Array, "moments *pairs"], x: Profile, y: Profile) -> Array:
    """The moments, with those of coarse columns tamed."""
    coarse = (x.kind < FINE) | (y.kind < FINE)
    return lax.cond(
        coarse.any(), lambda m: jnp.where(coarse[None], tame(m, x, y), m), lambda m: m, moments
    )


def _tamed_by_patches(moments: Float[Array, "moments X Y"], x: Profile, y: Profile) -> Array:
    """``_tamed``, at a cost that follows the number of coarse columns, if those come first."""
    height, width = map(math.gcd, moments.shape[1:], _PATCH)
    coarse = (x.kind[::height] < FINE) | (y.kind[:, ::width] < FINE)
    rows, columns = jnp.nonzero(coarse, size=coarse.size)

    def step(index: Array, moments: Array) -> Array:
        corner = 0, rows[index] * height, columns[index] * width
        across = jax.tree.map(lambda f: lax.dynamic_slice_in_dim(f, corner[1], height, -2), x)
        down = jax.tree.map(lambda f: lax.dynamic_slice_in_dim(f, corner[2], width, -1), y)
        patch = lax.dynamic_slice(moments, corner, (len(moments), height, width))
        return lax.dynamic_update_slice(moments, _tamed(patch, across, down), corner)

    return lax.fori_loop(0, coarse.sum(), step, moments)


def _due_sums(sums: Float[Array, "B *columns"], profile: Profile) -> Float[Array, "B *columns"]:
    """What the features should sum to, lest the ties alone move the statistic."""
    constant = jnp.expand_dims(jnp.arange(BASIS_SIZE) == 0, range(1, sums.ndim))
    fine = jnp.where(profile.tied[None], untied_sums(sums[0]), sums)
    return jnp.where(profile.kind[None] == FINE, fine, jnp.where(constant, sums, 0))


def _evidence(bank: Bank, moments: Array, x_kind: Array, y_kind: Array) -> TiedEvidence:
    n = jnp.round(moments[0]).astype(jnp.int32)
    x_kind, y_kind = (jnp.broadcast_to(kind, n.shape) for kind in (x_kind, y_kind))
    value, mcse = score_moments(bank, moments)
    return TiedEvidence(value, mcse, n, x_kind, y_kind)
