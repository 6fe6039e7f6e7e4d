"""A few of the reference Bayes factors, by an estimator that shares nothing with SMC.

The evidence is a product of one ratio for each row. Each ratio is bridged between the posteriors
with and without that row (Meng and Wong, 1996), from Gibbs chains that hold the means and the
sticks. No particle is weighted or resampled.
"""

import functools

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from scipy.special import logsumexp

from benchmarks.common import announce
from benchmarks.smc_accuracy import reference_cases
from dpm_jax import Prior, kernels
from dpm_jax.columns.ranks import scores_of

CASES = ("b0006 b0025", "b0086 b0088", "ring", "b0096 b0185", "b0126 b0144")
N_CHAINS, N_DRAWS = 8, 500


@functools.partial(jax.jit, static_argnums=3)
def half_ratios(key: jax.Array, x: jax.Array, y: jax.Array, dependent: bool) -> jax.Array:
    """Given m rows: the log mean root of row m's density, and of the inverse of row m - 1's."""
    kernel, n = kernels.build_kernel(jump=None), len(x)

    def stage(state: kernels.State, inputs: tuple) -> tuple:
        key, m = inputs
        seen, edge = kernels.make_data(x, y, jnp.arange(n) < m), jnp.array([m, m - 1]) % n

        def draw(state: kernels.State, key: jax.Array) -> tuple:
            state = kernels.update_share_marginal(key, kernel(key, state, seen)[0], seen, Prior())
            return state, kernels.log_likelihood(state, kernels.make_data(x[edge], y[edge]))

        state, densities = lax.scan(draw, state, jax.random.split(key, N_DRAWS))
        halves = densities[N_DRAWS // 10 :] * jnp.array([[0.5, -0.5]])
        return state, jax.nn.logsumexp(halves, axis=0)

    first = kernels.init(key, kernels.make_data(x, y), dependent=dependent)
    return lax.scan(stage, first, (jax.random.split(key, n + 1), jnp.arange(n + 1)))[1]


def log_evidence(ranks: np.ndarray, dependent: bool) -> tuple[float, float]:
    """The estimate, and a jackknife over the chains."""
    order = np.random.default_rng(0).permutation(len(ranks))
    x, y = scores_of(np.array([order, ranks[order]]))
    keys = jax.random.split(jax.random.key(int(dependent)), N_CHAINS)
    halves = np.array(jax.vmap(lambda key: half_ratios(key, x, y, dependent))(keys), float)

    def pooled(chains: np.ndarray) -> float:
        means = logsumexp(chains, axis=0)
        return (means[:-1, 0] - means[1:, 1]).sum()

    left_out = [pooled(np.delete(halves, chain, axis=0)) for chain in range(N_CHAINS)]
    return pooled(halves), np.std(left_out) * (N_CHAINS - 1) ** 0.5


def main() -> None:
    announce()
    independent = functools.cache(lambda n: log_evidence(np.arange(n), False))
    for name, ranks, reference, _ in reference_cases("tuning"):
        if name.startswith(CASES):
            joint, apart = log_evidence(ranks, True), independent(len(ranks))
            value, error = joint[0] - apart[0], np.hypot(joint[1], apart[1])
            print(
                f"{name}: {value:.1f} +/- {error:.1f}; the reference is {reference:.1f}", flush=True
            )


if __name__ == "__main__":
    main()
