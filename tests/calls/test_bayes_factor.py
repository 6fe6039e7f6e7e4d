import re

import chex
import jax
import numpy as np
import pytest

import dpm_jax as dpm

X, NOISE = np.random.default_rng(0).normal(size=(2, 60)).astype(np.float32)


@pytest.mark.slow
def test_nested_vmap_traces_once_and_agrees_with_the_host():
    @jax.jit
    @chex.assert_max_traces(n=1)
    def over_pairs_and_permutations(keys, xs, ys):
        def one(key, x, y):
            return dpm.log_bayes_factor(key, x, y, full_output=True)

        return jax.vmap(jax.vmap(one, (0, None, 0)))(keys, xs, ys)

    keys = jax.random.split(jax.random.key(0), (3, 3))
    y, gappy = 0.4 * X + NOISE, np.where(np.arange(60) < 4, X, np.nan)
    strong = np.where(np.arange(60) < 50, X + 0.2 * NOISE, np.nan)
    xs, ys = np.array([X, np.ones(60, "f4"), gappy]), np.array([[y, strong, y[::-1]]] * 3)
    value, mcse, status = over_pairs_and_permutations(keys, xs, ys)
    for i, values in enumerate(ys[0]):
        host = dpm.dependence_test(X, values, n_permutations=0)
        assert abs(value[0, i] - host.log_bayes_factor) < 4 * np.hypot(mcse[0, i], host.mcse)
        assert (host.sized_by == "smc") == (i == 1)
    names = np.array(dpm.STATUSES)[status].tolist()
    assert names == [3 * ["ok"], 3 * ["constant"], 3 * ["too_few"]]
    assert np.isnan(value[1:]).all()
    np.testing.assert_array_equal(over_pairs_and_permutations(keys, xs, ys)[0], value)


def test_copula_is_one_statistic_on_the_device_alone_and_in_a_screen():
    y = np.where(np.arange(60) < 5, np.nan, X**2 + NOISE)
    huge = 10**18 + X.argsort().argsort()
    expected = dpm.dependence_test(X, y, method="copula", n_permutations=0).statistic
    on_device = dpm.log_bayes_factor(jax.random.key(0), huge, y, method="copula")
    screened = dpm.screen(np.c_[NOISE, -y, np.exp(X)], method="copula", n_permutations=0)
    np.testing.assert_allclose(
        [on_device, screened["statistic"][2]], expected, 1e-4, equal_nan=False
    )


@pytest.mark.parametrize(
    ("method", "dims"),
    [
        ("rjmcmc", (1, 1)),
        ("copula", (1, 1)),
        pytest.param("rjmcmc", (2, 3), marks=pytest.mark.exhaustive),
    ],
)
@pytest.mark.slow
def test_the_batched_program_lowers_for_accelerators(method, dims):
    batched = jax.jit(jax.vmap(lambda key, x, y: dpm.log_bayes_factor(key, x, y, method=method)))
    keys = jax.random.split(jax.random.key(0), 4)
    shapes = [jax.ShapeDtypeStruct((4, 50, size), np.float32) for size in dims]
    text = jax.export.export(batched, platforms=["cuda", "tpu"])(keys, *shapes).mlir_module()
    assert "callback" not in text
    products = re.findall(r"stablehlo.dot_general.*", text)
    assert products and all("HIGHEST" in line for line in products)


@pytest.mark.exhaustive
@pytest.mark.parametrize(("method", "width"), [("smc", 1), ("rjmcmc", 2)])
def test_smc_on_the_device_agrees_with_the_host(method, width):
    x, y = np.c_[X, NOISE][:, :width], X + 0.2 * NOISE
    key = jax.random.key(0)
    value, mcse, _ = dpm.log_bayes_factor(key, x, y, method=method, full_output=True)
    host = dpm.dependence_test(x, y, method="smc", n_permutations=0)
    assert abs(value - host.log_bayes_factor) < 5 * np.hypot(mcse, host.mcse)
    assert value > 20


@pytest.mark.exhaustive
def test_smc_runs_under_nested_vmap_with_an_axis_of_one():
    xs, ys = np.array([[X, X]]), np.array([[X + 0.2 * NOISE, NOISE]])
    run = jax.vmap(jax.vmap(lambda key, x, y: dpm.log_bayes_factor(key, x, y, method="smc")))
    ((linked, apart),) = run(jax.random.split(jax.random.key(0), (1, 2)), xs, ys)
    assert linked > 20 and apart < 2


@pytest.mark.parametrize(
    ("y", "options", "cause"),
    [
        (X[:9], {}, "unequal lengths"),
        (X.reshape(60, 1, 1), {}, "shape"),
        (np.array(["a"] * 60), {}, "numbers"),
        (X, {"method": "hhg"}, "method must be"),
        (X, {"estimator": "guess"}, "estimator"),
    ],
)
def test_bad_input_names_its_cause(y, options, cause):
    with pytest.raises(ValueError, match=cause):
        dpm.log_bayes_factor(jax.random.key(0), X, y, **options)
