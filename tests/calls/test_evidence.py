"""The whole test as a pure function, and the penalty."""

import functools
import re

import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest
from scipy import stats

import dpm_jax as dpm
from dpm_jax.nulls import tail_pvalues

N, KEY = 60, jax.random.key(0)
X, NOISE, OTHER = np.random.default_rng(0).normal(size=(3, N)).astype(np.float32)
ROWS = np.arange(N)
#: x, y and the rows to keep.
CASES = [
    (X, NOISE, ROWS >= 0),
    (X, X**2 + 0.7 * NOISE, ROWS % 5 > 0),
    (X > 1, X + NOISE > 1, ROWS >= 0),
    (X > 1.3, np.floor(np.exp(X + NOISE / 2)), ROWS < 45),
    (X, X + 0.5 * NOISE, ROWS < 12),
]


def batched(**options):
    def one(key, x, y, mask):
        return dpm.evidence(key, x, y, mask=mask, **options)

    return jax.jit(jax.vmap(one))


def stacked(cases):
    x, y, mask = (np.array(side, np.float32) for side in zip(*cases, strict=True))
    return (
        jax.random.split(KEY, len(x)),
        np.where(mask.reshape(x.shape[:2] + (1,) * (x.ndim - 2)), x, 1e9),
        y,
        mask > 0,
    )


def test_it_agrees_with_the_host_and_gives_bad_pairs_a_status():
    bad = [(X, NOISE, ROWS < 4), (X, ROWS < 30, ROWS < 20)]
    found = batched(method="copula")(*stacked(CASES + bad))
    for k, (x, y, kept) in enumerate(CASES):
        host = dpm.dependence_test(x[kept], y[kept], method="copula")
        assert (found.n[k], dpm.STATUSES[found.status[k]]) == (host.n, host.status)
        assert found.statistic[k] == pytest.approx(host.log_bayes_factor, abs=1e-3)
        assert found.pvalue[k] == pytest.approx(host.pvalue, rel=0.05 if host.n < 20 else 2e-3)
    assert [dpm.STATUSES[one] for one in found.status[-2:]] == ["too_few", "constant"]
    assert np.isnan(found.pvalue[-2:]).all() and found.n[-2:].tolist() == [4, 20]


@pytest.mark.slow
def test_own_permutations_give_the_exact_p_value_of_a_table():
    size, x, y, kept = 2000, X > 0.5, X + 2 * NOISE > 0.5, ROWS >= 10
    halves = ROWS % 2, ROWS % 2, ROWS >= N - 6  # 2 of the 20 splits of the kept rows are as clear
    cases = stacked([(x, y, kept), CASES[1], halves])
    found = batched(method="copula", n_permutations=size)(*cases)
    assert abs(found.pvalue[2] - 0.1) < 4 * (0.1 * 0.9 / size) ** 0.5
    law = stats.hypergeom(kept.sum(), x[kept].sum(), y[kept].sum())
    counts, seen = np.arange(kept.sum()), (x & y)[kept].sum()
    far = abs(counts - law.mean()) >= abs(seen - law.mean())
    one_sided, two_sided = law.sf(seen - 1), law.pmf(counts[far]).sum()
    error = 4 * (two_sided / size) ** 0.5
    assert two_sided > 0.01 and one_sided - error < found.pvalue[0] < two_sided + error
    assert found.pvalue[1] == pytest.approx(1 / (size + 1))


@pytest.mark.exhaustive
def test_groups_with_ties_agree_with_the_host():
    x, y = np.c_[X.round(), OTHER, NOISE > 0], np.c_[OTHER**2 + 1.5 * NOISE[::-1], X[::-1]]
    cases = [(x, y, ROWS >= 5), (x, y[::-1], ROWS >= 0)]
    found = batched(method="copula")(*stacked(cases))
    for k, (x, y, kept) in enumerate(cases):
        host = dpm.dependence_test(x[kept], y[kept], method="copula")
        assert found.log_bayes_factor[k] == pytest.approx(host.log_bayes_factor, abs=0.02)
        assert found.pvalue[k] == pytest.approx(host.pvalue, rel=0.03)


@pytest.mark.exhaustive
def test_the_sampler_looks_up_its_null_or_permutes():
    cases = [(X, 0.3 * X + NOISE, ROWS >= 10), (X, X**2 + 0.5 * NOISE, ROWS >= 0)]
    found = batched(hand_over=False)(*stacked(cases))
    for k, (x, y, kept) in enumerate(cases):
        null = dpm.dependence_test(x[kept], y[kept], n_permutations=2000, hand_over=False).null
        value = np.asarray(found.statistic[k : k + 1], float)
        assert found.pvalue[k] == pytest.approx(tail_pvalues(value, null, 4)[0], rel=0.02)
    permuted = batched(hand_over=False, n_permutations=99)(*stacked(cases))
    error = 4 * (found.pvalue[0] / 99) ** 0.5
    assert abs(permuted.pvalue[0] - found.pvalue[0]) < error and permuted.pvalue[1] < 0.011


@pytest.mark.slow
def test_permuting_lowers_for_accelerators_in_bounded_memory():
    def largest(size):
        shapes = stacked(8 * CASES)
        run = batched(method="copula", n_permutations=size)
        text = jax.export.export(run, platforms=["cuda", "tpu"])(*shapes).mlir_module()
        assert "callback" not in text
        shapes = set(re.findall(r"tensor<((?:\d+x)+)", text))
        return max(np.prod([int(side) for side in shape.split("x")[:-1]]) for shape in shapes)

    assert largest(2**16) == largest(2**10)


def test_a_masked_array_keeps_its_mask_and_ties_are_kept():
    pure = functools.partial(dpm.log_bayes_factor, KEY, method="copula")
    x, y = (
        np.ma.array(np.where(ROWS < 20, ROWS + 99, side), mask=ROWS < 20) for side in (X, NOISE)
    )
    assert (
        pure(x, y) == pytest.approx(float(pure(X, NOISE, mask=ROWS >= 20)), abs=1e-4)
        and pure(x, y) < 2
    )
    host = dpm.dependence_test(*CASES[2][:2], method="copula")
    assert pure(*CASES[2][:2]) == pytest.approx(host.log_bayes_factor, abs=1e-3)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"mask": ROWS[:9]}, "mask must"),
        ({"n_permutations": -1}, "at least 0"),
    ],
)
def test_bad_options_are_named(options, cause):
    with pytest.raises(ValueError, match=cause):
        dpm.evidence(KEY, X, NOISE, **options)


def test_the_penalty_is_unbiased_and_free_of_location_scale_and_masked_rows(dtype):
    x, y = np.random.default_rng(1).standard_t(3, (2, 400, 100, 2))
    found = jax.vmap(dpm.dependence_penalty)(x, y)
    assert found.dtype == dtype and abs(found.mean()) < 4 * found.std() / 20 and found.std() < 0.02
    x, y, kept = x[0], y[0] + abs(x[0]), np.arange(100) < 80
    moved = np.where(kept[:, None], x * [1e3, 1e-3] + [5e3, 0], np.nan)
    value, slope = jax.value_and_grad(dpm.dependence_penalty)(moved, 7 - y, mask=kept)
    assert value > 0.05 and value == pytest.approx(
        float(dpm.dependence_penalty(x[:80], y[:80])), rel=1e-3
    )
    assert np.isfinite(slope).all() and not slope[80:].any() and slope[:80].all()
    value, slope = jax.value_and_grad(dpm.dependence_penalty)(np.full((100, 2), 0.1), y, mask=kept)
    assert value == 0 and not slope.any()


def test_the_penalty_centres_64_bit_values_before_narrowing_them():
    stamps, kept = 1.7e9 + 10 * X.astype(float), ROWS < 25
    filled = np.where(kept, stamps, 0)
    for x, mask in [
        (stamps, None),
        ((1e6 * stamps).astype(np.int64), None),
        (filled, kept),
        (np.ma.array(filled, mask=~kept), None),
    ]:
        assert dpm.dependence_penalty(x, X, mask=mask) == pytest.approx(1, abs=1e-4)


def test_the_penalty_unmixes_two_sources():
    def turned(angle, rows):
        return rows @ jnp.array(
            [[jnp.cos(angle), jnp.sin(angle)], [-jnp.sin(angle), jnp.cos(angle)]]
        )

    mixed, optimiser = (
        turned(0.6, np.random.default_rng(2).uniform(-1, 1, (1000, 2))),
        optax.adam(0.03),
    )

    def step(carry, _):
        slope = jax.grad(lambda angle: dpm.dependence_penalty(*turned(-angle, mixed).T))(carry[0])
        update, state = optimiser.update(slope, carry[1])
        return (carry[0] + update, state), None

    (angle, _), _ = jax.lax.scan(step, (jnp.zeros(()), optimiser.init(jnp.zeros(()))), length=150)
    assert angle == pytest.approx(0.6, abs=0.05)
