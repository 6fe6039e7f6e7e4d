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
summarize = jax.jit(kernels.summarize, static_argnums=2, static_argnames="bounded")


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
    summary = summarize(labels, kernels.make_data(x, y, mask), 3)
    members = (labels[..., None] == np.arange(3)) & mask[:, None]
    np.testing.assert_array_equal(summary.counts, members.sum(axis=1))
    np.testing.assert_allclose(summary.x_sums, x.T @ members[0], atol=1e-5)
    np.testing.assert_allclose(summary.y_sums[0], y @ members[1], atol=1e-5)
    np.testing.assert_allclose(summary.scatter[:2, :2], x[mask].T @ x[mask], atol=1e-5)


def test_bounded_sums_keep_their_precision_when_one_component_holds_every_row(dtype):
    x = 1e3 * np.random.default_rng(0).random(5000).astype(dtype)
    labels = np.stack([np.zeros(5000, int), np.arange(5000) % 3])
    summary = summarize(labels, kernels.make_data(x, -x, x > 100), 3, bounded=True)
    kept = np.where(x > 100, x.astype(float), 0)
    tolerance = 10 * np.finfo(dtype).eps
    np.testing.assert_array_equal(summary.counts[1], np.bincount(labels[1], x > 100))
    np.testing.assert_allclose(summary.x_sums[0], [kept.sum(), 0, 0], tolerance)
    np.testing.assert_allclose(summary.y_sums[0], -np.bincount(labels[1], kept), tolerance)


@pytest.mark.parametrize("dims", [(1, 1), (2, 1)])
def test_the_promise_of_bounded_rows_changes_neither_odds_nor_labels(dims):
    """Geweke's test makes no such promise, and the test's own chains do."""
    x, y = (np.random.default_rng(k).normal(size=(40, size)) for k, size in enumerate(dims))
    data = kernels.make_data(x, y, np.arange(40) < 37)

    def outcome(bounded, key, dependent):
        state = kernels.init(key, data, PRIOR, dependent=dependent)._replace(
            within_share=jnp.array(0.5)
        )
        paired = jumps.transport_pairing(key, state, PRIOR, dims)._replace(rate=0.0)
        odds, labels = jumps.switch(key, state, paired, data, bounded=bounded)[1:]
        return odds, labels, kernels.log_likelihood(state, data, bounded=bounded)

    each = jax.random.split(jax.random.key(0), 4), jnp.arange(4) < 2
    quick, plain = (jax.jit(jax.vmap(functools.partial(outcome, b)))(*each) for b in (True, False))
    chex.assert_trees_all_close(quick, plain, atol=1e-3)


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
