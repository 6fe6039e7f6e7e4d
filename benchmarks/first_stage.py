"""The most that a cheap first stage, or a bank in bfloat16, could save a screen with ``top=20``.

FILE has genes in rows. A first stage is an eighth of the bank, or a sum of squared moments. Its cut
is chosen with hindsight, as the tightest that loses nothing, and gathering the survivors is taken
to be free. So each gain is a ceiling. Run it under ``taskset -c 0``.
"""

import argparse
import time
import warnings
from pathlib import Path
from unittest import mock

import jax
import jax.numpy as jnp
import numpy as np
from scipy import stats

import dpm_jax as dpm
from benchmarks.common import announce
from dpm_jax import copula
from dpm_jax.copula.likelihoods import coefficients_of, log_terms, moment_parts
from dpm_jax.copula.pieces import map_pairs
from dpm_jax.copula.polynomials import MOMENT_X_DEGREES, MOMENT_Y_DEGREES
from dpm_jax.copula.scoring import _log_total
from dpm_jax.runtime.executables import compile_tuned

SIDE, TOP = 128, 20


def with_bank(groups: slice, dtype: str):
    """A tile's log Bayes factors from some groups of the bank, with products of that type."""
    coefficients = jax.tree.map(lambda field: field[groups], copula.load_bank().coefficients)

    def narrowed(left, right, precision):
        return jnp.dot(left.astype(dtype), right.astype(dtype), preferred_element_type="float32")

    def of_piece(piece):
        parts = moment_parts(piece)
        with mock.patch.object(jnp, "matmul", narrowed):
            return _log_total(jax.lax.map(lambda g: _log_total(log_terms(g, parts)), coefficients))

    shape = jax.ShapeDtypeStruct((144, SIDE**2), "float32")
    whole = jax.jit(lambda moments: map_pairs(of_piece, moments, copula.BATCH_SIZE))
    return compile_tuned(whole.lower(shape), "cpu")


def by_squares():
    """Bayes factors under normal priors on the moments, with the bank's variances at six scales."""
    bank, (p, q) = copula.load_bank(), (MOMENT_X_DEGREES, MOMENT_Y_DEGREES)
    squares = np.tensordot(np.exp(bank.log_weights).ravel(), coefficients_of(bank) ** 2, 1)
    variances = np.outer(np.geomspace(0.1, 30, 6), (squares + squares.T)[p, q] * (p * q > 0) / 2)

    def score(moments):
        g = jnp.asarray(variances, "float32") * moments[0, 0]
        terms = (g / (1 + g)) @ moments**2 / moments[0, 0] - jnp.log1p(g).sum(axis=1)[:, None]
        return _log_total(terms / 2)

    return jax.jit(score)


def all_pairs(values: np.ndarray, banks: dict) -> tuple[dict, dict]:
    """Each bank's symmetric matrix of statistics, and its CPU seconds for a pair."""
    ranks = jnp.asarray(stats.rankdata(values, "ordinal", axis=0).T - 1, jnp.int32)
    features, size = copula.features_of_ranks(ranks, "float32"), len(ranks)
    found = {name: np.zeros((size, size), np.float32) for name in banks}
    seconds = {name: [] for name in banks}
    for i, j in SIDE * np.transpose(np.triu_indices(size // SIDE)):
        moments = jax.jit(copula.tile_moments)(features[:, i : i + SIDE], features[:, j : j + SIDE])
        moments = moments.reshape(len(moments), -1).block_until_ready()
        for name, bank in banks.items():
            start = time.process_time()
            found[name][i : i + SIDE, j : j + SIDE] = np.reshape(
                np.asarray(bank(moments)), (SIDE, -1)
            )
            seconds[name].append((time.process_time() - start) / SIDE**2)
    for one in found.values():
        one[:] = np.triu(one, 1) + np.triu(one, 1).T
        np.fill_diagonal(one, -np.inf)
    return found, {name: float(np.median(own)) for name, own in seconds.items()}


def places(statistics: np.ndarray) -> np.ndarray:
    """Each pair's better place, from 0, among the pairs of its two variables."""
    own = np.argsort(np.argsort(-statistics, axis=1), axis=1)
    return np.minimum(own, own.T)[np.triu_indices(len(own), 1)]


def study(name: str, values: np.ndarray, banks: dict) -> None:
    for table in (values[:, :512], values):  # the first compiles
        start = time.process_time()
        pairs = dpm.screen(dpm.normal_scores(table), top=TOP, effect_sizes=False, progress=False)
        seconds = time.process_time() - start
    found, cost = all_pairs(values, banks)
    upper, returned = np.triu_indices(values.shape[1], 1), places(found["whole"]) < TOP
    each = seconds / len(returned)
    called = np.argsort(-found["whole"][upper])[: pairs.attrs["n_significant"]]

    def gain(bank_seconds: float) -> str:
        return f"{each / (each - cost['whole'] + bank_seconds):.2f} times"

    print(f"{name}: {each * 1e6:.1f} us a pair, of which the bank {cost['whole'] * 1e6:.1f}")
    for stage in ("eighth", "squares"):
        rough, own = places(found[stage]), found[stage][upper]
        for_pairs = rough <= rough[returned].max()
        for_calls = for_pairs | (own >= own[called].min(initial=np.inf))
        for what, kept in ("the same pairs", for_pairs), ("the same calls too", for_calls):
            later = gain(cost[stage] + kept.mean() * cost["whole"])
            print(f"  {stage}, for {what}: {kept.mean():.1%} go on, {later}")
    lost = (returned & (places(found["bfloat16"]) >= TOP)).sum()
    print(f"  bfloat16: {gain(cost['bfloat16'])}, {lost} of {returned.sum()} lost", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("file", type=Path)
    warnings.simplefilter("ignore")
    genes = dpm.read_table(parser.parse_args().file, transpose=True)
    announce()
    genes = genes.iloc[:, : genes.shape[1] // SIDE * SIDE]
    banks = {
        "whole": with_bank(slice(None), "float32"),
        "eighth": with_bank(slice(1), "float32"),
        "squares": by_squares(),
        "bfloat16": with_bank(slice(None), "bfloat16"),
    }
    project, rng = dpm.load_example_samples()["project"], np.random.default_rng(0)
    study("given project", dpm.normal_scores(genes, given=project), banks)
    study("shuffled", rng.permuted(dpm.normal_scores(genes), axis=0), banks)


if __name__ == "__main__":
    main()
