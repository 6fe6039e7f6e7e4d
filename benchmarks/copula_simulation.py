"""Simulated pairs and their copula Bayes factors, for the other copula benchmarks."""

import functools
from collections.abc import Callable

import jax
import numpy as np
from jaxtyping import Float, Int
from scipy.special import ndtri

from benchmarks.shapes import Pair
from dpm_jax.copula import BATCH_SIZE, Bank, basis, score_features
from dpm_jax.copula.likelihoods import log_terms, moment_parts
from dpm_jax.copula.moments import used_moments
from dpm_jax.study.scenarios import SCENARIOS, Scenario

Draw = Callable[[np.random.Generator, int], Pair]
Products = Float[np.ndarray, "P B B"]


def _draw_scenario(scenario: Scenario, rng: np.random.Generator, n: int) -> Pair:
    return scenario.sample(n, seed=rng)


#: The paper's five dependent scenarios.
PAPER: dict[str, Draw] = {
    name: functools.partial(_draw_scenario, scenario)
    for name, scenario in SCENARIOS.items()
    if name != "null"
}


def ranks(values: Float[np.ndarray, "*pairs n"]) -> Int[np.ndarray, "*pairs n"]:
    """Zero-based ranks of untied values."""
    result = np.empty(values.shape, np.intp)
    np.put_along_axis(result, values.argsort(axis=-1), np.arange(values.shape[-1]), axis=-1)
    return result


def products_of(x: Float[np.ndarray, " n"], y: Float[np.ndarray, " n"]) -> Float[np.ndarray, "B B"]:
    table = basis_by_rank(len(x))
    return table.T @ table.take(ranks(y)[x.argsort()], axis=0)


def simulate(draw: Draw, rng: np.random.Generator, n: int, count: int) -> Products:
    return np.array([products_of(*draw(rng, n)) for _ in range(count)])


@jax.jit
def log_weighted_likelihoods(bank: Bank, products: Products, n: np.ndarray) -> jax.Array:
    """The log of each copula's term of the Bayes factor, by group, copula and pair."""
    moments = used_moments(products)
    moments = moments.at[0].set(n.astype(moments.dtype))
    return jax.vmap(log_terms, (0, None))(bank.coefficients, moment_parts(moments))


def simulate_null(rng: np.random.Generator, n: int, count: int) -> Products:
    table = basis_by_rank(n)
    return np.array([table.T @ table.take(rng.permutation(n), axis=0) for _ in range(count)])


def evidence(bank: Bank, products: Products, n: int) -> Float[np.ndarray, "2 P"]:
    """Log Bayes factors and their errors, in batches of one compiled shape."""
    padded = np.pad(products, [(0, -len(products) % BATCH_SIZE), (0, 0), (0, 0)])
    sizes = np.full(BATCH_SIZE, n)
    batches = np.split(padded, len(padded) // BATCH_SIZE)
    results = [np.array(score_features(bank, batch, sizes)) for batch in batches]
    return np.hstack(results)[:, : len(products)]


@functools.cache
def basis_by_rank(n: int) -> Float[np.ndarray, "n B"]:
    return np.asarray(basis(ndtri(np.arange(1, n + 1) / (n + 1))))
