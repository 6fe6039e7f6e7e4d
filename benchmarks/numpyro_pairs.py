"""``pair_mixture`` on many pairs: ``python -m benchmarks.numpyro_pairs [PART ...]``.

``share`` compares a learned ``prior_prob`` with the exact posterior from each pair's Bayes
factor. ``speed`` times compiling and a step as the pairs grow. ``margins`` fits the manual's
regression to independent residuals that are shifted or skewed. ``skew`` gives those skewed
margins to a normal copula with a correlation of 0.4.
"""

import sys
import time

import jax
import numpy as np
import numpyro
import numpyro.distributions as dist
from numpyro.diagnostics import effective_sample_size
from numpyro.infer import MCMC, NUTS
from scipy import special, stats

import dpm_jax as dpm
from benchmarks.common import announce, seconds
from dpm_jax.numpyro import MixtureGibbs, pair_mixture

N_ROWS = 100


def with_learned_share(rows):
    pair_mixture("pairs", obs=rows, prior_prob=numpyro.sample("share", dist.Beta(1, 1)))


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
    mcmc.run(jax.random.key(0), rows)
    trace = np.asarray(mcmc.get_samples()["share"])
    error = trace.std() / np.sqrt(effective_sample_size(trace[None]))
    print(f"sampled: share {trace.mean():.3f} (error {error:.3f}), sd {trace.std():.3f}")


def speed() -> None:
    print("pairs, seconds to compile, microseconds a pair and step, leapfrogs a step")
    for count in (100, 1000, 4000):
        jax.clear_caches()
        kernel = MixtureGibbs(NUTS(with_learned_share, step_size=0.5 / np.sqrt(count / 4)))
        rows, n_steps = draw_pairs(count), max(10, 10_000 // count)
        state = jax.jit(lambda rows, k=kernel: k.init(jax.random.key(0), 0, None, (rows,), {}))(
            rows
        )

        def run(state, rows, kernel=kernel, n_steps=n_steps):
            def step(state, _):
                state = kernel.sample(state, (rows,), {})
                return state, state.block_states[1].num_steps

            return jax.lax.scan(step, state, length=n_steps)

        start = time.process_time()
        compiled = jax.jit(run).lower(state, rows).compile()
        compiling = time.process_time() - start
        state, _ = jax.block_until_ready(compiled(state, rows))
        found = []
        taken = seconds(lambda f=compiled, s=state, r=rows, to=found: to.append(f(s, r)[1]) or to)
        each = 1e6 * taken / n_steps / count
        print(f"{count:5d} {compiling:5.1f} {each:6.0f} {found[0].mean():5.1f}", flush=True)


def margins(count: int = 20) -> None:
    t, *noise = np.random.default_rng(0).normal(size=(3, count, N_ROWS))
    t, normal = t - t.mean(axis=1, keepdims=True), np.stack(noise, axis=-1)

    def standard(values):
        return stats.zscore(values, axis=1)

    cases = {
        "centred": standard(normal),
        **{f"shifted by {shift}": standard(normal) + shift for shift in (0.5, 1, 3)},
        "shifted by 3, with an intercept": standard(normal) + 3,
        "exponential, centred": standard(-stats.norm.logsf(normal)),
        "log-normal, centred": standard(np.exp(normal)),
    }
    has_intercept = np.array(["intercept" in case for case in cases])[:, None, None, None]

    def model(responses):
        each = [len(cases), count, 1, 2]
        slopes = numpyro.sample("slopes", dist.Normal(0, 5).expand(each))
        scales = numpyro.sample("scales", dist.LogNormal(0, 1).expand(each))
        intercepts = numpyro.sample("intercepts", dist.Normal(0, 5).expand(each[1:]))
        loc = t[..., None] * slopes + has_intercept * intercepts
        pair_mixture("responses", loc, scales, obs=responses)

    kernel = MixtureGibbs(NUTS(model, max_tree_depth=4))
    mcmc = MCMC(kernel, num_warmup=300, num_samples=400, progress_bar=False)
    mcmc.run(jax.random.key(0), t[..., None] * [2, -1] + np.stack(list(cases.values())))
    tabulate(cases, mcmc.get_samples()["responses_dependent"])


def skew(count: int = 20) -> None:
    x, noise = np.random.default_rng(0).normal(size=(2, count, N_ROWS))
    normal = np.stack([x, 0.4 * x + np.sqrt(1 - 0.4**2) * noise], axis=-1)
    cases = {
        "normal": normal,
        "exponential": -stats.norm.logsf(normal),
        "log-normal": np.exp(normal),
    }
    kernel = MixtureGibbs(NUTS(lambda rows: pair_mixture("pairs", obs=rows)))
    mcmc = MCMC(kernel, num_warmup=300, num_samples=1000, progress_bar=False)
    mcmc.run(jax.random.key(0), stats.zscore(np.stack(list(cases.values())), axis=2))
    tabulate(cases, mcmc.get_samples()["pairs_dependent"])


def tabulate(cases, indicators) -> None:
    print(f"P(dependent) of {indicators.shape[-1]} pairs: the median, and how many exceed 0.9")
    for case, found in zip(cases, np.asarray(indicators).mean(axis=0), strict=True):
        print(f"{case:32} {np.median(found):.2f} {(found > 0.9).sum():3d}")


if __name__ == "__main__":
    jax.config.update("jax_enable_compilation_cache", "speed" not in (sys.argv[1:] or ["speed"]))
    announce()
    parts = {part.__name__: part for part in (share, speed, margins, skew)}
    for name in sys.argv[1:] or parts:
        parts[name]()
