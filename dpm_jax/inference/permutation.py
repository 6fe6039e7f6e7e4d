"""Tests whose null depends on the data, so that each pair permutes its own rows."""

import functools
import threading
from collections.abc import Callable, Iterator
from contextlib import closing
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float, Int, UInt32

from dpm_jax.calibration.pvalues import Null, sequential_pvalue
from dpm_jax.inference import estimators
from dpm_jax.inference.programs import Program
from dpm_jax.inference.settings import Settings
from dpm_jax.inference.statistics import Keys, Scores, comparator, exact
from dpm_jax.kernels import smc
from dpm_jax.kernels.estimate import OK
from dpm_jax.runtime.progress import progress_bar
from dpm_jax.runtime.threads import in_threads, n_cores

Orders = Int[np.ndarray, "P n"]
Key = UInt32[np.ndarray, " 2"]


class Permutable(NamedTuple):
    """``score(keys, orders)`` gives the statistic with y's rows put in each order.

    It also says, for each, whether SMC took over from the chains.
    """

    score: Callable[[Keys, Orders], tuple[Scores, np.ndarray]]
    n: int
    batch_size: int
    n_threads: int


def by_distances(
    method: str, x: Float[np.ndarray, "D1 n"], y: Float[np.ndarray, "D2 n"], n_threads: int = 0
) -> Permutable:
    """``"dcov"`` or ``"hhg"`` on raw values."""
    permuted = comparator(method, x.shape[1], (len(x), len(y))).permuted(x.T, y.T)

    def score(keys: Keys, orders: Orders) -> tuple[Scores, np.ndarray]:
        return exact(permuted(orders)), np.zeros(len(orders), bool)

    return Permutable(score, x.shape[1], 20, n_threads or n_cores())


def by_mixtures(
    settings: Settings, key: Key, x: Float[np.ndarray, "D1 n"], y: Float[np.ndarray, "D2 n"]
) -> Permutable:
    """The log Bayes factor of two groups of normal scores.

    Chains that fit structure within each group seldom switch models. Wherever they are not
    "ok", SMC takes over, for permutations and observed data alike. No permutation changes
    the independent model's evidence, so it is estimated once and its error cancels.
    """
    n, dims = x.shape[1], (len(x), len(y))
    chains = Program.build(estimators.by_chains, settings, n, dims)
    joint = Program.build(estimators.joint_evidence, settings.as_smc(), n, dims)
    apart = Program.build(estimators.independent_evidence, settings.as_smc(), n, dims)
    independent = functools.cache(lambda: apart(key[None], x[None], y[None]))
    once = threading.Lock()

    def run(program: Program, keys: Keys, orders: Orders) -> list[Any]:
        xs, ys = np.broadcast_to(x, (len(orders), *x.shape)), y[:, orders].swapaxes(0, 1)
        size = program.batch_size
        parts = [
            program(keys[i : i + size], xs[i : i + size], ys[i : i + size])
            for i in range(0, len(keys), size)
        ]
        return [np.concatenate(field) for field in zip(*parts, strict=True)]

    def score(keys: Keys, orders: Orders) -> tuple[Scores, np.ndarray]:
        scores = exact(np.empty(len(orders)))
        redo = np.ones(len(orders), bool)
        if settings.method == "rjmcmc":
            for field, values in zip(scores, run(chains, keys, orders), strict=True):
                field[:] = values
            redo = scores.status != OK
        if redo.any():
            with once:
                baseline = independent()
            evidence = smc.Evidence(*run(joint, keys[redo], orders[redo]))
            for field, values in zip(scores, smc.compare(evidence, baseline), strict=True):
                field[redo] = np.asarray(values)
        return scores, redo

    leading = chains if settings.method == "rjmcmc" else joint
    return Permutable(score, n, leading.batch_size, leading.n_threads)


def observed(test: Permutable, key: Key) -> tuple[Scores, bool]:
    """The scores of the rows as they are, and whether SMC gave them."""
    scores, by_smc = test.score(key[None], np.arange(test.n)[None])
    return scores, bool(by_smc[0])


def calibrate(
    test: Permutable, key: Key, statistic: float, n_permutations: int, progress: bool = False
) -> tuple[float, Null]:
    """The p-value and the permuted statistics, stopping early if the pair is plainly null."""
    for_keys, for_orders = np.random.default_rng(key).spawn(2)

    def draws() -> Iterator[tuple[Keys, Orders]]:
        for start in range(0, n_permutations, test.batch_size):
            count = min(test.batch_size, n_permutations - start)
            keys = for_keys.integers(2**32, size=(count, 2), dtype=np.uint32)
            yield keys, for_orders.permuted(np.tile(np.arange(test.n), (count, 1)), axis=1)

    def statistics() -> Iterator[np.ndarray]:
        for scores, _ in results:
            bar.update(len(scores.statistic))
            yield scores.statistic

    with (
        progress_bar("permuting", n_permutations, progress, unit=" permutations") as bar,
        closing(in_threads(lambda drawn: test.score(*drawn), draws(), test.n_threads)) as results,
    ):
        return sequential_pvalue(statistic, statistics())
