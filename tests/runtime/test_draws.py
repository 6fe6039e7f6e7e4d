import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from jax.extend.random import threefry_2x32
from scipy import special, stats

from dpm_jax.kernels import sticks
from dpm_jax.runtime import draws
from dpm_jax.runtime.fusion import exp2_of_moderate, exp_of_moderate


@given(st.lists(st.integers(0, 2**32 - 1), min_size=4, max_size=4))
def test_cipher_is_jaxs_threefry(words):
    key, counter = jnp.array(words[:2], jnp.uint32), jnp.array(words[2:], jnp.uint32)
    ours = jax.jit(draws.threefry)(key, (counter[0], counter[1]))
    np.testing.assert_array_equal(ours, threefry_2x32(key, counter))


@pytest.mark.parametrize("make_key", [jax.random.PRNGKey, lambda s: jax.random.key(s, impl="rbg")])
def test_names_and_attempts_give_independent_uniforms(make_key):
    streams = [("a", 0), ("a", 1), ("b", 0)]
    u = np.array([draws.uniform(make_key(0), s, (20_000,), "float32", i) for s, i in streams])
    assert stats.kstest(u.ravel(), "uniform").pvalue > 1e-3
    assert np.abs(np.corrcoef(u) - np.eye(3)).max() < 4 / 20_000**0.5


def test_two_uniforms_are_independent(dtype):
    u = np.array(draws.two_uniforms(jax.random.key(0), "test", (20_000,), dtype))
    assert u.dtype == dtype and stats.kstest(u.ravel(), "uniform").pvalue > 1e-3
    assert abs(np.corrcoef(u)[0, 1]) < 4 / 20_000**0.5


def test_the_lowest_and_highest_bits_give_neither_zero_nor_one(dtype, monkeypatch):
    """No sample of a test's size would meet them by chance."""
    extremes = jnp.array([0, 2**32 - 1], jnp.uint32)
    monkeypatch.setattr(draws, "threefry", lambda key, counter: (extremes, extremes))
    with jax.disable_jit():
        lowest, highest = draws.uniform(jax.random.key(0), "test", (2,), dtype).tolist()
    assert 0 < lowest < 1e-6 and 1 - 1e-6 < highest < 1


def test_log_gamma_has_the_gamma_law_at_every_shape(dtype):
    shapes = np.array([0.01, 0.4, 1, 7, 3e4])
    tiled = jnp.asarray(np.repeat(shapes[:, None], 40_000, axis=1), dtype)
    logs = jax.jit(draws.log_gamma, static_argnums=1)(jax.random.key(0), "test", tiled)
    assert logs.dtype == dtype
    for shape, sample in zip(shapes, np.asarray(logs, float), strict=True):
        assert stats.kstest(sample, stats.loggamma(shape).cdf).pvalue > 1e-3


def test_exp_of_moderate_is_exact_to_rounding():
    x = np.linspace(-87, 79, 100_001, dtype=np.float32)
    exp = jax.jit(exp_of_moderate)
    np.testing.assert_allclose(exp(x), np.exp(x.astype(float)), rtol=5e-6)
    assert (abs(exp(np.array([-1e30, -np.inf, -88], np.float32))) < 2e-38).all()
    halves = np.arange(-250, 230, dtype=np.float32) / 2  # where two roundings could disagree
    np.testing.assert_allclose(exp2_of_moderate(jnp.asarray(halves)), 2.0**halves, rtol=4e-7)


@pytest.mark.parametrize("d", [0.01, 2.0])
def test_weights_have_the_conjugate_mean(d):
    counts = jnp.array([5.0, 2, 0])
    draw = jax.jit(jax.vmap(sticks.draw_log_weights, (0, None, None)))
    log_w = np.asarray(draw(jax.random.split(jax.random.key(0), 20_000), jnp.array(d), counts))
    first, second = 6 / (8 + d), 3 / (3 + d)
    exact = [first, (1 - first) * second, (1 - first) * (1 - second)]
    w = np.exp(log_w.astype(float))
    assert np.isfinite(log_w).all()
    assert (abs(w.mean(axis=0) - exact) < 4 * w.std(axis=0) / len(w) ** 0.5).all()


@given(st.lists(st.integers(0, 30), min_size=4, max_size=4), st.floats(0.05, 20))
def test_label_probability_is_the_product_of_beta_functions(counts, d):
    counts = np.array(counts, float)
    later = counts.sum() - counts.cumsum()

    def direct(d):
        return (np.log(d) + special.betaln(1 + counts, d + later))[:-1].sum()

    ours = jax.jit(sticks.log_label_probability)(jnp.array([d, 1]), jnp.array([counts] * 2))
    assert ours[0] - ours[1] == pytest.approx(direct(d) - direct(1), abs=1e-3)
