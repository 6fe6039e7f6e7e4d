"""Build the default bank's shipped nulls: ``python -m benchmarks.builders.copula_null``.

**Untied ranks.** Plain permutations would need 10^10 to reach p = 10^-8. So most pairings are drawn
from weak versions of the bank's own copulas, and each is weighted by its density under independence
over that under the whole mixture. That importance sampling is unbiased at any level.

**Ties.** The bulk is that of normal theory, for which the deviance and continuity corrections are
made. Beyond it the quantiles rise as those of typical columns do, shuffled apart: counts, grades
and zero-inflated values with the same degrees of freedom.

It takes about 20 CPU minutes. ``benchmarks.copula_tail`` checks it on other draws.
"""

import functools
import itertools
from collections.abc import Iterator
from importlib import resources
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
from scipy.special import expit, log_softmax

from dpm_jax import copula
from dpm_jax.columns.polynomials import DEGREES, FULL_DF, legendre_on_host
from dpm_jax.copula import null as shipped
from dpm_jax.copula.features import Features, score_block
from dpm_jax.copula.levels import code_levels
from dpm_jax.copula.likelihoods import coefficients_of
from dpm_jax.methods import choose
from dpm_jax.nulls import TAIL_SHARE
from dpm_jax.screening.prepared import Block, Tile

SEED, BATCH, BATCHES = 0x7461696C, 2048, 100
#: For each pair of degrees of freedom: the draws of normal theory, and tiles of typical columns.
THEORY, TILES = 40_000, 10
LEVELS = expit(shipped.LOG_ODDS)
#: The untied tail aims at this share of its level, since it has an error of about 6% itself.
MARGIN = 0.93
#: How far a proposal lies from independence, in standard deviations of its own score.
REACH = 2.5, 7.5
#: The share of the draws that are plain permutations, which bounds the weights.
PLAIN = 0.25
CELLS = 24


@functools.cache
def shapes() -> np.ndarray:
    """Every copula's log density on a grid of cells, under its eight symmetries."""
    centres = (2 * np.arange(CELLS) + 1) / CELLS - 1
    basis = legendre_on_host(centres)[:, 1:]
    own = basis @ coefficients_of(copula.load_bank())[:, 1:, 1:] @ basis.T
    flips = [own, own[:, ::-1], own[:, :, ::-1], own[:, ::-1, ::-1]]
    return np.concatenate([*flips, *(one.mT for one in flips)]).astype(np.float32)


@jax.jit
def weights(counts: jax.Array, logs: jax.Array) -> jax.Array:
    """From the rows in each cell, and each proposal's log density there."""
    ratios = jax.lax.map(lambda one: jnp.exp(logs @ one).mean(), counts, batch_size=128)
    return 1 / (PLAIN + (1 - PLAIN) * ratios)


def pairings(n: int, rng: np.random.Generator) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Batches of y's ranks against x's 0, ..., n - 1, and their weights."""
    wanted = rng.uniform(*REACH, (len(shapes()), 1, 1)) ** 2 / (2 * n)
    scale = np.sqrt(2 * wanted / shapes().var(axis=(1, 2), keepdims=True)).astype(np.float32)
    for _ in range(5):  # towards that Kullback-Leibler divergence
        logs = log_softmax(scale * shapes(), axis=2) + np.float32(np.log(CELLS))
        divergence = (np.exp(logs) * logs).mean(axis=(1, 2), keepdims=True)
        scale *= np.sqrt(wanted / divergence).clip(0.5, 1.5).astype(np.float32)
    below = np.exp(np.concatenate([logs, 0 * logs[:1]])).cumsum(axis=2)[..., :-1] / CELLS
    x_cells, flat = (
        (2 * np.arange(n) + 1) * CELLS // (2 * n),
        jnp.asarray(logs.reshape(len(logs), -1)),
    )
    while True:
        chosen = np.where(np.arange(BATCH) < PLAIN * BATCH, -1, rng.integers(len(logs), size=BATCH))
        lots, cells = rng.random((BATCH, n), np.float32), np.zeros((BATCH, n), np.int8)
        for bound in np.moveaxis(below[chosen], 2, 0):
            cells += lots > bound[:, x_cells]
        places = (np.arange(BATCH)[:, None] * CELLS + x_cells) * CELLS + cells
        counts = np.bincount(places.ravel(), minlength=BATCH * CELLS**2).reshape(BATCH, -1)
        y, order = np.empty((BATCH, n), np.int32), (cells + rng.random((BATCH, n))).argsort(axis=1)
        np.put_along_axis(y, order, np.arange(n)[None], axis=1)
        yield y, np.asarray(weights(counts.astype(np.float32), flat))


def untied(n: int) -> np.ndarray:
    values, each, x = [], [], np.arange(n, dtype=np.int32)[None]
    pairs = np.zeros(BATCH, np.int32), 1 + np.arange(BATCH, dtype=np.int32)
    batches = pairings(n, np.random.default_rng([SEED, n]))
    for y, own in itertools.islice(batches, BATCHES if n < 1000 else BATCHES // 2):
        found = copula.score_ranked_pairs(copula.load_bank(), np.r_[x, y], *pairs, rank_again=False)
        values.append(found.log_bayes_factor)
        each.append(own.astype(float))
    order = np.argsort(-(values := np.concatenate(values)))
    shares = np.concatenate(each)[order] / np.sum(each)
    margin = MARGIN ** (np.log(TAIL_SHARE / LEVELS) / np.log(TAIL_SHARE / 1e-3)).clip(0, 1)
    return np.interp(np.log(LEVELS * margin), np.log(shares.cumsum() - shares / 2), values[order])


def typical_column(n: int, rng: np.random.Generator) -> np.ndarray:
    family = rng.integers(4)
    if family < 2:
        mean, size = np.exp(rng.uniform(np.log([0.05, 0.5]), np.log([30, 10])))
        return rng.negative_binomial(size, size / (size + mean), n)
    if family == 2:
        return rng.choice(count := rng.integers(2, 13), n, p=rng.dirichlet(np.full(count, 2.0)))
    return np.maximum(rng.random(n), rng.uniform(0.1, 0.95))


def typical_columns(n: int, rng: np.random.Generator) -> dict[int, np.ndarray]:
    """The levels of some for each number of degrees of freedom that n rows allow."""
    columns = [np.unique(typical_column(n, rng), return_inverse=True)[1] for _ in range(2048)]
    # Sparser ones take few values, and are more cautious.
    dense = np.array([one for one in columns if n - np.bincount(one).max() >= 1.5 * n**0.5])
    df = np.asarray(jax.jit(lambda levels: code_levels(levels, None).profile.df)(dense))
    return {own: dense[df == own] for own in np.unique(df).tolist()} | {FULL_DF: np.arange(n)[None]}


def tied(n: int, df: tuple[int, int], typical: dict[int, np.ndarray]) -> np.ndarray:
    rng, method = np.random.default_rng([SEED, n, *df]), choose("copula")
    theory = shipped.CopulaNull(method, n, THEORY, exact=True).draw(n, *df)
    quantiles, tail = np.quantile(theory, 1 - LEVELS), LEVELS < TAIL_SHARE
    rise = np.log(TAIL_SHARE / LEVELS[tail])  # that of any likelihood ratio, at the most
    if set(df) <= typical.keys():
        side, values = np.arange(128), []
        block = Block(side, side, Tile(side, len(side) + side, slice(None), len(side)))
        for _ in range(TILES):
            both = np.concatenate([rng.choice(typical[own], len(side)) for own in df])
            levels = Features(code_levels, rng.permuted(both, axis=1).astype(np.int32))
            values.append(score_block(method, levels, block).statistic)
        values = np.concatenate(values)
        start, far, last = np.quantile(values, 1 - np.array([TAIL_SHARE, 3e-3, 1e-3]))
        scale = np.clip(np.mean(values[values > far] - far), 0.7, 1.2)
        # An exponential tail to 10^-5, as far as it is checked, and then the slowest fall again.
        steps = np.log(1e-3 / LEVELS[tail]).clip(0)
        beyond = scale * steps.clip(max=np.log(100)) + (steps - np.log(100)).clip(0)
        rise = np.minimum(np.quantile(values, 1 - LEVELS[tail]), last) + beyond - start
    quantiles[tail] = np.quantile(theory, 1 - TAIL_SHARE) + rise
    return quantiles


def few_rows() -> np.ndarray:
    """Where the p-values of the simulated nulls pass each level, a little to the safe side."""
    table = np.zeros((len(shipped.FEW_ROWS), FULL_DF + 1, FULL_DF + 1, len(LEVELS)), np.float32)
    for own, n in zip(table, shipped.FEW_ROWS, strict=True):
        null = shipped.CopulaNull(choose("copula"), n, 10_000)
        for df in itertools.combinations_with_replacement(DEGREES.tolist(), 2):
            sample = np.sort(null.draw(n, *df))
            tail = np.quantile(sample, 1 - TAIL_SHARE) + np.log(TAIL_SHARE / LEVELS)
            quantiles = np.quantile(sample, 1 - LEVELS, method="higher")
            own[df] = np.where(LEVELS < TAIL_SHARE, np.maximum(quantiles, tail), quantiles) + 1e-3
    return table


def main() -> None:
    table = np.zeros((len(shipped.SIZES), FULL_DF + 1, FULL_DF + 1, len(LEVELS)), np.float32)
    for own, n in zip(table, shipped.SIZES, strict=True):
        typical = typical_columns(n, np.random.default_rng([SEED, n, 0]))
        for df in itertools.combinations_with_replacement(DEGREES.tolist(), 2):
            own[df] = untied(n) if df[0] == FULL_DF else tied(n, df, typical)
        print(f"n = {n}: untied quantiles {own[-1, -1, 32::16].round(2)}", flush=True)
    path = Path(str(resources.files("dpm_jax.copula"))) / shipped.FILE
    np.savez_compressed(path, bank=copula.bank_id(), quantiles=table, few_rows=few_rows())


if __name__ == "__main__":
    main()
