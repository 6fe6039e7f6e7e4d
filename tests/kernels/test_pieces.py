import functools

import chex
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import special, stats

from dpm_jax import Prior, kernels
from dpm_jax.kernels import jumps

PRIOR = Prior(n_components=3)
SCALE = np.array([[1.0, 0.6, 0], [0.6, 2, 0], [0, 0, 0.5]], np.float32)


@pytest.mark.parametrize("dependent", [False, True])
def test_log_likelihood_matches_scipy_even_for_an_outlier(dependent):
    rows = np.random.default_rng(0).normal(size=(6, 3)) * [[1], [1], [1], [1], [40], [np.nan]]
    data = kernels.make_data(rows[:, :2], rows[:, 2], np.arange(6) < 5)
    state = kernels.init(jax.random.key(0), data, PRIOR, dependent=dependent)._replace(
        scale=jnp.array(SCALE), log_weights=jnp.log(jnp.array([[0.2, 0.3, 0.5], [0.6, 0.3, 0.1]]))
    )

    def mixture(columns, side):
        covariance = float(state.within_share) * SCALE[columns, columns]
        means = np.array(state.means[columns].T)
        logs = [stats.multivariate_normal(m, covariance).logpdf(rows[:5, columns]) for m in means]
        return special.logsumexp(np.array(logs).T + np.array(state.log_weights[side]), axis=1)

    expected = mixture(slice(3), 0) if dependent else mixture(slice(2), 0) + mixture(slice(2, 3), 1)
    np.testing.assert_allclose(jax.jit(kernels.log_likelihood)(state, data), [*expected, 0], 1e-5)


@given(st.integers(0, 2**31))
def test_summaries_are_the_masked_totals(seed):
    rng = np.random.default_rng(seed)
    x, y = rng.normal(size=(9, 2)), rng.normal(size=9)
    labels, mask = rng.integers(3, size=(2, 9)), rng.random(9) < 0.7
    summary = jax.jit(kernels.summarize, static_argnums=2)(labels, kernels.make_data(x, y, mask), 3)
    members = (labels[..., None] == np.arange(3)) & mask[:, None]
    np.testing.assert_array_equal(summary.counts, members.sum(axis=1))
    np.testing.assert_allclose(summary.x_sums, x.T @ members[0], atol=1e-5)
    np.testing.assert_allclose(summary.y_sums[0], y @ members[1], atol=1e-5)
    np.testing.assert_allclose(summary.scatter[:2, :2], x[mask].T @ x[mask], atol=1e-5)


@pytest.mark.parametrize("dims", [(1, 1), (2, 3)])
@pytest.mark.parametrize(("jump", "sweep"), [("transport", "collapsed"), ("paper", "plain")])
def test_float32_state_survives_a_sweep_under_x64_and_strict_ranks(dims, jump, sweep):
    with jax.enable_x64(True), jax.numpy_rank_promotion("raise"):
        data = kernels.make_data(*(np.ones((7, size), np.float32) for size in dims))
        state = jax.eval_shape(kernels.init, jax.random.key(0), data)
        kernel = kernels.build_kernel(jump=jump, sweep=sweep)
        after, info = jax.eval_shape(kernel, jax.random.key(0), state, data)
    chex.assert_trees_all_equal_shapes_and_dtypes(state, after)
    assert after.means.dtype == info.log_odds.dtype == np.float32


@given(st.integers(0, 2**31), st.sampled_from([(1, 1), (2, 3)]))
def test_the_jump_back_undoes_the_jump_even_with_tied_weights(seed, dims):
    rng, size = np.random.default_rng(seed), sum(dims)
    weights = -rng.integers(1, 4, (2, 6)).astype(float)
    means = rng.normal(size=(size, 6))
    state = kernels.State(False, means, weights, np.ones(2), np.eye(size), 0.4, 0.3)
    joint = pairing(state, dims).joint
    np.testing.assert_allclose(pairing(joint, dims).independent.means, state.means, atol=1e-5)
    if dims != (1, 1):
        kept = [weights[1][state.means[-1].astype("f4") == m][0] for m in joint.means[-1]]
        assert sorted(kept) == sorted(weights[1])
        assert kept[weights[0].argmax()] == weights[1].max()


@functools.partial(jax.jit, static_argnums=1)
def pairing(state, dims):
    return jumps.transport_pairing(jax.random.key(0), state, PRIOR, dims)


def test_mistakes_are_named():
    data = kernels.make_data(np.zeros(5), np.zeros(5))
    with pytest.raises(ValueError, match="unequal lengths"):
        kernels.make_data(np.zeros(5), np.zeros(6))
    with pytest.raises(ValueError, match="mask"):
        kernels.make_data(np.zeros(5), np.zeros(5), np.ones(4))
    with pytest.raises(ValueError, match="jump"):
        kernels.build_kernel(jump="leap")
    with pytest.raises(ValueError, match="give init the same"):
        kernels.build_kernel()(
            jax.random.key(0), kernels.init(jax.random.key(0), data, PRIOR), data
        )
