import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
import pytest
from numpyro.infer import HMC, MCMC, NUTS, CustomGibbs, Gibbs, Predictive
from numpyro.infer.gibbs import with_conditioning
from numpyro.infer.util import log_likelihood
from scipy import integrate, stats

from dpm_jax.kernels.prior import Prior
from dpm_jax.numpyro import MixtureGibbs, margins, pair_mixture

KEY = jax.random.key(0)
SMALL = Prior(n_components=3, concentration=(3, 1), scale_df=6, within_share=(3, 4))
MAPS = np.array([[3, -2, -1.5, -0.5, 0, 0.2, 1, 2], [-1, 1, 0, 0, -1, 0.5, 0.5, -0.5]])
GRID = np.linspace(-8, 8, 16001)


def by_quadrature(one_map):
    """A map and its slope on ``GRID``."""
    slope = np.interp(GRID, np.linspace(-2.4, 2.4, 7), np.exp(one_map[1:]))
    rise = integrate.cumulative_trapezoid(slope, GRID, initial=0)
    return one_map[0] + rise - rise[8000], slope


def test_a_map_is_the_integral_of_its_slopes(dtype):
    values, slopes = np.array([*map(by_quadrature, MAPS)]).swapaxes(0, 1)[..., ::125]
    maps, scores = jnp.asarray(MAPS, dtype), jnp.asarray(2 * [GRID[::125]], dtype)
    found = jax.jit(margins.from_scores)(maps, scores), *jax.jit(margins.to_scores)(maps, values)
    assert {array.dtype.name for array in found} == {dtype}
    tolerance = 1e-5 if dtype == "float32" else 1e-10
    np.testing.assert_allclose(found, [values, scores, np.log(slopes)], atol=tolerance)


def test_intervals_follow_the_rounding_of_the_rows_in_use():
    steps, counts = np.arange(24.0), np.repeat([0.0, 1, 2, 5], [10, 8, 4, 2])
    zeros = np.maximum(steps - 11, 0)  # the sixth value beyond the twelve zeros is 6
    halves, nothing = np.full(24, 0.5), np.zeros(24)
    cases = [  # values, how far they reach down and up, and what is whole, floored and capped
        (counts, np.where(counts, 0.5, 2.5), halves, [1, 1, 0]),
        (counts - 0.25, *2 * [np.where(counts < 5, 0.5, 1.5)], [0, 0, 0]),
        (10 * counts + 10, *2 * [np.where(counts < 5, 5, 15)], [1, 0, 0]),
        (steps * 3 + 1, halves, halves, [1, 0, 0]),
        (steps / 4, nothing, nothing, [0, 0, 0]),
        (zeros + 2, np.where(zeros, 0.5, 5.5), halves, [1, 1, 0]),
        (-zeros / 4, np.where(zeros, 0, 0.125), np.where(zeros, 0, 1.375), [0, 0, 1]),
        (nothing + 7, halves, halves, [1, 0, 0]),
    ]
    values, down, up, flags = map(np.array, zip(*cases, strict=True))
    padded = np.pad(values, ((0, 0), (0, 3)), constant_values=-0.3)
    blank = margins.Margins(np.zeros((8, 8)), *5 * [np.zeros((8, 2))])
    found = jax.jit(margins.with_intervals)(KEY, blank, padded, np.arange(27) < 24)
    np.testing.assert_array_equal(found.lows, -np.pad(down, ((0, 0), (0, 3))))
    np.testing.assert_array_equal(found.highs, np.pad(up, ((0, 0), (0, 3))))
    np.testing.assert_array_equal(found.rounding[:, :3], flags)
    again = jax.jit(margins.rounded)(found.rounding, values + found.offsets[:, :24])
    np.testing.assert_array_equal(np.asarray(again)[[0, 3, 4, 5, 7]], values[[0, 3, 4, 5, 7]])
    assert again[6].max() == 0


def test_density_and_draws_follow_the_given_maps():
    """One component with r S = 1 makes z standard normal. Here y is a count, and x is not."""
    mixture = [np.zeros(6), np.full(6, -np.log(3)), [1, 1], 2 * np.eye(2), 0, 0.5]
    packed = np.concatenate([*mixture, MAPS, np.zeros(5), [1, 1, 0, 0, 0]], axis=None)
    sites = {"rows_dependent": np.ones(1, int), "rows_parameters": packed[None]}

    def model(rows=None):
        pair_mixture("rows", np.full((4000, 2), 3.0), 2.0, obs=rows, prior=SMALL)

    rows = np.asarray(jax.jit(Predictive(model, sites))(KEY)["rows"][0])
    (x, x_slope), (y, y_slope) = ((3 + 2 * g, 2 * slope) for g, slope in map(by_quadrature, MAPS))
    z = np.interp(rows[:, 0], x, GRID), np.interp(rows[:, 1], y, GRID)
    assert stats.kstest(z[0], "norm").pvalue > 1e-3
    expected = np.diff(stats.norm.cdf([-np.inf, *np.interp(np.arange(5) + 0.5, y, GRID), np.inf]))
    seen = [(np.minimum(rows[:, 1], 5) == count).sum() for count in range(6)]
    assert stats.chisquare(seen, 4000 * expected).pvalue > 1e-3

    slopes = np.interp(z[0], GRID, x_slope) * np.interp(z[1], GRID, y_slope)
    exact = stats.norm.logpdf(z).sum(axis=0) - np.log(slopes)
    found = jax.jit(lambda: log_likelihood(model, sites, rows)["rows"][0])()
    np.testing.assert_allclose(found, exact, atol=1e-3)


@pytest.mark.slow
def test_many_masked_groups_whose_spread_follows_a_covariate():
    """Pairs 0 and 1 are linked. Their shared spread, or the masked rows, would link the others."""
    rng = np.random.default_rng(0)
    t, z = rng.normal(size=(200, 1)), rng.normal(size=(4, 200, 3))
    z[:2, :, 2] = 0.6 * z[:2, :, 1] + 0.8 * z[:2, :, 2]
    residuals = np.stack([z[..., 0], 50 * np.exp(z[..., 1]), stats.norm.logsf(z[..., 2])], axis=-1)
    rows, mask = 2 * t + np.exp(0.7 * t) * residuals, np.arange(200) < [[200], [150], [200], [150]]
    rows[1, 150:], rows[3, 150:] = np.nan, 100 * t[150:]

    def model(rows=None):
        slope, growth = numpyro.sample("theta", dist.Normal(0, 2).expand([2]))
        loc = slope * t * np.ones((4, 1, 3))
        pair_mixture("rows", loc, jnp.exp(growth * t), obs=rows, dims=(2, 1), mask=mask)

    mcmc = MCMC(MixtureGibbs(NUTS(model)), num_warmup=300, num_samples=500, progress_bar=False)
    mcmc.run(KEY, rows)
    draws = jax.device_get(mcmc.get_samples())
    assert (draws["rows_dependent"].mean(0) > 0.9).tolist() == [True, True, False, False]
    assert (abs(draws["theta"].mean(0) - [2, 0.7]) < 3.5 * draws["theta"].std(0)).all()
    assert draws["theta"].std(0).max() < 0.05

    drawn = np.asarray(jax.jit(Predictive(model, draws))(KEY)["rows"])
    for level in (0.2, 0.8):
        cut = np.quantile(residuals[:, :150], level, axis=1, keepdims=True)
        below = (drawn < 2 * t + np.exp(0.7 * t) * cut).mean(axis=(0, 2))
        assert abs(below - level).max() < 2.5 * np.sqrt(level * (1 - level) / 150)


def regression(rows=None):
    intercept, slope, log_scale = numpyro.sample("theta", dist.Normal(0, 0.5).expand([3]))
    loc = (intercept + slope * np.linspace(-1, 3, 6))[:, None] * np.ones((1, 2))
    pair_mixture("rows", loc, jnp.exp(log_scale), obs=rows, mask=np.arange(6) > 0, prior=SMALL)


def test_the_stored_maps_follow_another_block_of_a_larger_gibbs():
    outer = Gibbs([(MixtureGibbs(HMC(regression)), None), (CustomGibbs(dict), ["theta"])])
    rows = np.random.default_rng(0).normal(size=(6, 2))

    @jax.jit
    def before_and_after():
        state = outer.init(KEY, 0, {"theta": jnp.zeros(3)}, (rows,), {}).block_states[0]
        moved = with_conditioning({}, {"theta": jnp.array([1, 0, np.log(2)])})
        states = state, outer.blocks[0][0].refresh(state, (rows,), moved)
        return [state.z["rows_parameters"][20:36].reshape(2, 8) for state in states]

    before, after = jax.device_get(before_and_after())
    np.testing.assert_allclose(after[:, 0], (before[:, 0] - 1) / 2, atol=1e-5)
    np.testing.assert_allclose(after[:, 1:], before[:, 1:] - np.log(2), atol=1e-5)


@pytest.mark.exhaustive
def test_chains_that_start_at_the_truth_keep_its_distribution():
    """The truth is a draw from the posterior, so no function of it and the rows may drift."""
    size = 20_000
    true = jax.device_get(jax.jit(Predictive(regression, num_samples=size))(KEY))
    exact = true.pop("rows")
    rows = np.where([True, False], exact.round(), exact)
    half = np.broadcast_to([[0.5], [0]], (size, 2, 6)) * (np.arange(6) > 0)
    offsets = 2 * half * (exact - rows).swapaxes(1, 2)
    true["rows_working"] = np.concatenate([np.zeros((size, 2, 2)), offsets, -half, half], axis=-1)
    inner = HMC(regression, num_steps=3, step_size=0.12, trajectory_length=None)
    kernel = MixtureGibbs(inner, n_sweeps=1)

    def run(start):
        key, sites, rows = start
        state = kernel.init(key, 0, sites, (rows,), {})
        own, other = state.block_states
        state = state._replace(block_states=(own._replace(countdown=jnp.int32(-1)), other))
        z = jax.lax.fori_loop(0, 10, lambda _, s: kernel.sample(s, (rows,), {}), state).z
        return z | z["rows_dependent"]

    def summaries(sites):
        packed, theta = sites["rows_parameters"], sites["theta"]
        maps, offset = packed[:, 20:36].reshape(-1, 2, 8), sites["rows_working"][:, 0, 3]
        steps = np.diff(maps[..., 1:]).reshape(size, -1)
        miss = (rows[:, 1, 0] + offset - theta[:, 0] + theta[:, 1] / 5) / np.exp(theta[:, 2])
        each = [theta, maps[..., 0], maps[..., 4], steps, offset, miss - maps[:, 0, 0]]
        values = np.tanh(np.column_stack([*each, packed[:, 19], sites["rows_dependent"]]))
        return np.hstack([values, values**2]).astype(float)

    keys = jax.random.split(jax.random.key(1), size)
    last = jax.device_get(jax.jit(lambda *start: jax.lax.map(run, start))(keys, true, rows))
    before, after = summaries(true), summaries(last)
    error = stats.sem(after - before)
    assert (error > 0.3 * stats.sem(before)).all(), "the chains barely moved"
    assert (abs((after - before).mean(axis=0)) < 4 * error).all()
