"""``pair_mixture`` on many pairs: ``python -m benchmarks.numpyro_pairs [PART ...]``.

``share`` compares a learned ``prior_prob`` with the exact posterior from each pair's Bayes
factor. ``tuned`` fits a regression to pairs with the awkward margins that shaped the maps, and
``held_out`` to others. ``calibration`` ranks true parameters among their posterior draws.
"""

import functools
import sys
import zlib

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
from numpyro.diagnostics import effective_sample_size
from numpyro.infer import MCMC, NUTS, Predictive
from scipy import special, stats

import dpm_jax as dpm
from benchmarks.common import announce
from dpm_jax.numpyro import MixtureGibbs, pair_mixture

N_ROWS = 100


def with_learned_share(rows, learn_margins=True):
    share = numpyro.sample("share", dist.Beta(1, 1))
    pair_mixture("pairs", obs=rows, prior_prob=share, learn_margins=learn_margins)


def draw_pairs(count: int) -> np.ndarray:
    """Normal scores. Three pairs in ten lie on a parabola, from faint to clear."""
    x, noise = np.random.default_rng(0).normal(size=(2, count, N_ROWS))
    bend = np.where(np.arange(count) < 0.3 * count, np.resize([0.2, 0.35, 0.5], count), 0)
    ranks = stats.rankdata(np.stack([x, bend[:, None] * x**2 + noise], axis=-1), axis=1)
    return stats.norm.ppf(ranks / (N_ROWS + 1))


def share() -> None:
    rows = draw_pairs(60)
    # Long chains, since errors of 0.3, as in a default SMC run, already move the answer.
    options = {"n_sweeps": 5000, "hand_over": False, "n_permutations": 0}
    log_factors = np.array(
        [dpm.dependence_test(*pair.T, **options).log_bayes_factor for pair in rows]
    )
    grid = np.linspace(0, 1, 2001)[1:-1]
    joint = np.log(grid)[:, None] + log_factors
    either = np.logaddexp(joint, np.log1p(-grid)[:, None])
    weight = special.softmax(either.sum(axis=1))
    mean = weight @ grid
    print(f"exact: share {mean:.3f}, sd {np.sqrt(weight @ (grid - mean) ** 2):.3f}")

    kernel = MixtureGibbs(NUTS(with_learned_share))
    mcmc = MCMC(kernel, num_warmup=300, num_samples=2000, progress_bar=False)
    mcmc.run(jax.random.key(0), rows, learn_margins=False)
    trace = np.asarray(mcmc.get_samples()["share"])
    error = trace.std() / np.sqrt(effective_sample_size(trace[None]))
    print(f"sampled: share {trace.mean():.3f} (error {error:.3f}), sd {trace.std():.3f}")


def quantiles(distribution, z):
    return distribution.ppf(stats.norm.cdf(z))


def with_excess_zeros(z):
    return stats.nbinom(3, 0.05).ppf(np.maximum(stats.norm.cdf(z) - 0.4, 0) / 0.6).clip(0)


def two_humps(z):
    grid = np.linspace(-8, 8, 1000)
    return np.interp(stats.norm.cdf(z), stats.norm.cdf([grid - 2, grid + 2]).mean(axis=0), grid)


SLOPES = np.array([2.0, -1.0])
#: The true slopes, and the responses given the trend and normal variables z.
TUNED = {
    "normal, shifted by 30": (SLOPES, lambda trend, z: trend + z + 30),
    "exponential": (SLOPES, lambda trend, z: trend - stats.norm.logsf(z)),
    "log-normal": (SLOPES, lambda trend, z: trend + np.exp(z)),
    "Student's t, 2 df": (SLOPES, lambda trend, z: trend + quantiles(stats.t(2), z)),
    "Poisson, mean 3": (0 * SLOPES, lambda _, z: quantiles(stats.poisson(3), z)),
    "Poisson, mean 0.7": (0 * SLOPES, lambda _, z: quantiles(stats.poisson(0.7), z)),
    "Poisson, mean 10 + trend": (
        SLOPES / 2,
        lambda trend, z: quantiles(stats.poisson(10 + trend), z),
    ),
    "counts, 40% excess zeros": (0 * SLOPES, lambda _, z: with_excess_zeros(z)),
    "two humps": (SLOPES, lambda trend, z: trend + two_humps(z)),
    "trend + Poisson, not whole": (SLOPES, lambda trend, z: trend + quantiles(stats.poisson(3), z)),
}
HELD_OUT = {
    "uniform, 1000 to 1010": (SLOPES, lambda trend, z: trend + 1000 + 10 * stats.norm.cdf(z)),
    "minus gamma, shape 2": (SLOPES, lambda trend, z: trend - quantiles(stats.gamma(2), z)),
    "Pareto, shape 2": (SLOPES, lambda trend, z: trend + quantiles(stats.pareto(2), z)),
    "Cauchy": (SLOPES, lambda trend, z: trend + quantiles(stats.cauchy(), z)),
    "negative binomial, mean 18": (0 * SLOPES, lambda _, z: quantiles(stats.nbinom(2, 0.1), z)),
    "ratings, 1 to 5": (0 * SLOPES, lambda _, z: 1 + quantiles(stats.binom(4, 0.6), z)),
}


def regression(t, responses):
    slopes = numpyro.sample("slopes", dist.Normal(0, 5).expand([2]))
    scales = numpyro.sample("scales", dist.LogNormal(0, 1).expand([2]))
    pair_mixture("responses", t[:, None] * slopes, scales, obs=responses)


@functools.partial(jax.jit, static_argnums=(0, 1, 2))
def one_chain(model, n_draws, thinning, key, *data):
    options = {"num_warmup": 300, "num_samples": n_draws, "progress_bar": False}
    mcmc = MCMC(MixtureGibbs(NUTS(model)), thinning=thinning, **options)
    mcmc.run(key, *data)
    return mcmc.get_samples() | mcmc.get_extra_fields()


def regressions(cases, count: int, n: int = 200) -> None:
    print(f"Of {count} linked and {count} independent pairs, with two chains each:")
    print("first chains above 0.9 (linked, independent), pairs whose chains are within 0.2,")
    print("90% intervals that hold the slope, their sd over least squares', divergent steps")
    for case, (slopes, respond) in cases.items():
        rng = np.random.default_rng([zlib.crc32(case.encode()), n])
        t, x, noise = rng.normal(size=(3, 2 * count, n))
        rho, trend = np.repeat([0.4, 0], count)[:, None], t[..., None] * slopes[None, None]
        responses = respond(trend, np.stack([x, rho * x + np.sqrt(1 - rho**2) * noise], axis=-1))
        runs = [
            one_chain(regression, 1000, 1, jax.random.key(rng.integers(2**31)), *data)
            for _ in range(2)
            for data in zip(t, responses, strict=True)
        ]
        draws = jax.tree.map(lambda *each: np.stack(each), *runs)
        first, second = draws["responses_dependent"].mean(axis=1).reshape(2, -1)
        sampled = draws["slopes"][: 2 * count]
        low, high = np.quantile(sampled, [0.05, 0.95], axis=1)
        width = np.median(sampled.std(axis=1) / (responses - trend).std(axis=1)) * np.sqrt(n)
        covered = ((low < slopes) & (slopes < high)).sum()
        print(
            f"{case:28} {(first[:count] > 0.9).sum():2d} {(first[count:] > 0.9).sum():2d}",
            f"{(abs(first - second) <= 0.2).sum():2d} {covered:2d}",
            f"{width:.2f} {draws['diverging'].mean():.2%}",
            flush=True,
        )


def tuned() -> None:
    regressions(TUNED, count=5)


def held_out() -> None:
    regressions(HELD_OUT, count=10)


def small_regression(t, responses=None):
    """Every part of the model at once, on so few rows that an error in a prior shows."""
    intercept, slope, log_scale = numpyro.sample("theta", dist.Normal(0, 0.5).expand([3]))
    loc = (50 + intercept + slope * t)[:, None] * jnp.ones((1, 2))
    pair_mixture("rows", loc, jnp.exp(log_scale), obs=responses, mask=np.arange(len(t)) > 0)


def calibration(count: int = 300) -> None:
    """Simulation-based calibration (Talts et al., 2018), with x rounded and y not."""
    t, rng = np.linspace(-1, 3, 11), np.random.default_rng(0)
    true = jax.device_get(Predictive(small_regression, num_samples=count)(jax.random.key(0), t))
    rows = np.where([True, False], true["rows"].round(), true["rows"])
    runs = [
        one_chain(small_regression, 2000, 100, jax.random.key(i + 1), t, rows[i])
        for i in range(count)
    ]

    def quantities(sites):
        packed = sites["rows_parameters"]
        maps = packed[..., 88:104].reshape(*packed.shape[:-1], 2, 8)
        named = dict(zip(("intercept", "slope", "log scale"), sites["theta"].T, strict=True))
        named |= {"dependent": sites["rows_dependent"].T, "r": packed[..., 87].T}
        for variable, one in zip("xy", maps.T.swapaxes(0, 1), strict=True):
            named |= {f"{variable}: g(0)": one[0], f"{variable}: log g'(0)": one[4]}
            named |= {f"{variable}: skew": one[7] - one[1], f"{variable}: bend": one[5] - one[4]}
        return named

    drawn = quantities(jax.tree.map(lambda *each: np.stack(each), *runs))
    for name, value in quantities(true).items():
        below, equal = (drawn[name] < value).sum(axis=0), (drawn[name] == value).sum(axis=0)
        uniform = (below + rng.random(count) * (equal + 1)) / (len(drawn[name]) + 1)
        pvalue = stats.kstest(uniform, "uniform").pvalue
        inside = (abs(uniform - 0.5) < 0.45).mean()
        print(f"{name:14} p = {pvalue:.3f} for uniform ranks, {inside:.3f} in the central 90%")


if __name__ == "__main__":
    announce()
    parts = {part.__name__: part for part in (share, tuned, held_out, calibration)}
    for name in sys.argv[1:] or parts:
        parts[name]()
