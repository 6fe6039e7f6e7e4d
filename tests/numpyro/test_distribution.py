import re

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
import optax
import pytest
from hypothesis import given, settings
from hypothesis.extra.numpy import mutually_broadcastable_shapes
from numpyro.infer import SVI, Predictive, Trace_ELBO
from scipy import special, stats

from dpm_jax.numpyro import DPMixture

WEIGHTS = np.array([0.5, 0.3, 0.2])
MEANS = np.array([[-2.0, 0.0], [1.0, 3.0], [4.0, -1.0]])
COVARIANCE = np.array([[1.0, 0.6], [0.6, 0.8]])
KEY = jax.random.key(0)


def scipy_log_prob(log_weights, means, covariance, value):
    terms = [stats.multivariate_normal(mean, covariance).logpdf(value) for mean in means]
    return special.logsumexp(terms + special.log_softmax(log_weights))


@jax.jit
def log_prob(log_weights, means, covariance, value):
    return DPMixture(log_weights, means, covariance).log_prob(value)


@settings(max_examples=8)
@given(mutually_broadcastable_shapes(num_shapes=4, max_dims=2, max_side=3))
def test_log_prob_broadcasts_like_scipy_point_by_point(shapes):
    rng = np.random.default_rng(0)
    events = [(3,), (3, 2), (2, 2), (2,)]
    arrays = [rng.normal(size=a + b) for a, b in zip(shapes.input_shapes, events, strict=True)]
    arrays[2] = arrays[2] @ arrays[2].swapaxes(-1, -2) + np.eye(2)
    exact = np.vectorize(scipy_log_prob, signature="(k),(k,d),(d,d),(d)->()")(*arrays)
    with jax.numpy_rank_promotion("raise"):
        np.testing.assert_allclose(np.float64(log_prob(*arrays)), exact, rtol=1e-4, strict=True)
        drawn = jax.eval_shape(lambda *p: DPMixture(*p).sample(KEY, (5, 4)), *arrays[:3])
    assert drawn.shape == (5, 4, *np.broadcast_shapes(*shapes.input_shapes[:3]), 2)


def test_gradients_match_finite_differences():
    arrays = [np.log(WEIGHTS), MEANS, COVARIANCE, np.array([0.0, 1.0])]
    gradients = jax.jit(jax.grad(log_prob, argnums=(0, 1, 2, 3)))(*arrays)
    np.testing.assert_allclose(gradients[2], gradients[2].T, rtol=1e-5)
    rng = np.random.default_rng(0)
    for j, gradient in enumerate(gradients):
        step = 1e-6 * rng.normal(size=gradient.shape)
        step = step + step.T if j == 2 else step
        up, down = (arrays[:j] + [arrays[j] + s] + arrays[j + 1 :] for s in (step, -step))
        change = (scipy_log_prob(*up) - scipy_log_prob(*down)) / 2
        assert (np.asarray(gradient) * step).sum() == pytest.approx(change, rel=1e-3)


def test_nothing_calls_lapack_whose_batches_can_deadlock():
    def total(covariances):
        mixture = DPMixture(np.zeros(3), MEANS, covariances, validate_args=True)
        valid = mixture.arg_constraints["covariance"](covariances)
        return (valid * mixture.log_prob(mixture.sample(KEY, (2,)))).sum()

    lowered = jax.jit(jax.value_and_grad(total)).lower(np.tile(COVARIANCE, (4, 1, 1)))
    assert not re.search("lapack|blas|triangular_solve", lowered.as_text())


def test_covariances_must_be_symmetric_and_positive_definite():
    constraint = DPMixture.arg_constraints["covariance"]
    matrices = np.array([COVARIANCE, [[1, 2], [2, 1]], [[1, 0], [0, 0]], [[1, 0.5], [0, 1]]])
    np.testing.assert_array_equal(constraint(matrices), [True, False, False, False])
    assert dist.biject_to(constraint).forward_shape((3,)) == (2, 2)


def test_a_batch_keeps_its_moments_and_its_samples_through_jit():
    weights = np.stack([WEIGHTS, [0, 0, 1]])
    mixture = jax.jit(lambda d: d)(DPMixture(jnp.log(weights), MEANS, COVARIANCE))
    assert (mixture.batch_shape, mixture.event_shape) == ((2,), (2,))
    rows = np.asarray(jax.jit(lambda d: d.sample(KEY, (40_000,)))(mixture), float)
    mean = weights @ MEANS
    second = np.einsum("bk,ki,kj->bij", weights, MEANS, MEANS) + COVARIANCE
    for values, exact in ((rows, mean), (rows[..., None] * rows[..., None, :], second)):
        assert (abs(values.mean(0) - exact) < 4 * stats.sem(values)).all()
    np.testing.assert_allclose(mixture.mean, mean, atol=1e-5)
    np.testing.assert_allclose(mixture.variance, second[:, [0, 1], [0, 1]] - mean**2, atol=1e-5)


def test_sticks_break_into_weights(dtype):
    build = jax.jit(lambda v: DPMixture.from_sticks(v, MEANS, COVARIANCE))
    log_weights = build(np.array([0.5, 0.6])).log_weights
    assert log_weights.dtype == dtype
    np.testing.assert_allclose(np.exp(log_weights), WEIGHTS, rtol=1e-5)


def test_sticks_at_their_limits_keep_finite_gradients():
    def at_origin(v):
        return DPMixture.from_sticks(v, MEANS, COVARIANCE).log_prob(jnp.zeros(2))

    value, gradient = jax.jit(jax.value_and_grad(at_origin))(np.array([0.0, 1.0]))
    exact = stats.multivariate_normal(MEANS[1], COVARIANCE).logpdf([0, 0])
    assert value == pytest.approx(exact, abs=0.01) and np.isfinite(gradient).all()


def test_predictive_draws_rows_in_a_plate():
    def model():
        sticks = numpyro.sample("sticks", dist.Beta(1, 2).expand([2]).to_event(1))
        with numpyro.plate("rows", 3):
            numpyro.sample("row", DPMixture.from_sticks(sticks, MEANS, COVARIANCE))

    rows = np.asarray(jax.jit(Predictive(model, num_samples=5000))(KEY)["row"])
    assert rows.shape == (5000, 3, 2)
    exact = np.array([1 / 3, 2 / 9, 4 / 9]) @ MEANS
    assert (abs(rows.mean(0) - exact) < 4 * stats.sem(rows)).all()


def test_svi_with_optax_finds_the_clusters():
    rng = np.random.default_rng(0)
    labels = rng.choice(3, 600, p=WEIGHTS)
    rows = MEANS[labels] + rng.multivariate_normal([0, 0], COVARIANCE / 9, 600)

    def model():
        sticks = numpyro.param("v", np.full(2, 0.4), constraint=dist.constraints.unit_interval)
        means = numpyro.param("means", MEANS / 2)
        with numpyro.plate("rows", len(rows)):
            numpyro.sample("row", DPMixture.from_sticks(sticks, means, COVARIANCE / 9), obs=rows)

    svi = SVI(model, lambda: None, optax.adam(0.05), Trace_ELBO())
    fitted = jax.jit(lambda: svi.run(KEY, 500, progress_bar=False).params)()
    counts = np.bincount(labels)
    averages = [rows[labels == k].mean(0) for k in range(3)]
    np.testing.assert_allclose(fitted["means"], averages, atol=0.01)
    np.testing.assert_allclose(fitted["v"], counts[:2] / [600, 600 - counts[0]], atol=0.01)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: DPMixture(np.zeros(2), MEANS, COVARIANCE), "must have shapes"),
        (lambda: DPMixture(np.zeros(3), MEANS[:, 0], 1.0), "must have shapes"),
        (lambda: DPMixture(np.zeros((4, 3)), np.zeros((5, 3, 2)), COVARIANCE), "broadcast"),
        (lambda: DPMixture(np.zeros(3), MEANS, -COVARIANCE), "invalid covariance"),
        (lambda: DPMixture(np.full(3, np.nan), MEANS, COVARIANCE), "invalid log_weights"),
        (lambda: DPMixture(np.zeros(3), MEANS, COVARIANCE).log_prob(np.zeros(3)), "value must"),
        (lambda: DPMixture.from_sticks(np.zeros(3), MEANS, COVARIANCE), "K - 1"),
        (lambda: DPMixture.from_sticks(np.array([0.5, 2]), MEANS, COVARIANCE), "between 0 and 1"),
    ],
)
def test_bad_input_names_its_cause(build, message):
    with pytest.raises(ValueError, match=message):
        build()
