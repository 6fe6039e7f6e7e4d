"""The test of one pair of variables, or of groups."""

import dataclasses
from typing import Any

import numpy as np
from jaxtyping import Float
from scipy.special import stdtrit

from dpm_jax.calibration.pvalues import empirical_pvalues, threshold
from dpm_jax.calibration.ranks import Ranker, check_seed, scores_of
from dpm_jax.data.columns import as_array, as_column, split_variables
from dpm_jax.data.inputs import as_pair
from dpm_jax.inference import permutation
from dpm_jax.inference.nulls import simulate_null
from dpm_jax.inference.result import DependenceResult
from dpm_jax.inference.settings import Settings, check_dims, make_settings
from dpm_jax.inference.statistics import Scores, as_floats, comparator, pair_keys, rank_statistic
from dpm_jax.kernels.estimate import STATUSES
from dpm_jax.messages import check_count
from dpm_jax.model.prior import Prior


def dependence_test(
    x: Any,
    y: Any,
    *,
    method: str = "rjmcmc",
    prior: Prior | None = None,
    n_permutations: int = 300,
    n_chains: int | None = None,
    n_sweeps: int | None = None,
    n_particles: int | None = None,
    seed: int = 0,
    progress: bool = True,
) -> DependenceResult:
    """Test whether ``x`` and ``y`` are dependent (Kao, Reich and Bondell).

    Args:
        x: raw values of shape (n,), or (n, D) for a group. Rows with a missing value are
            dropped, and two pandas objects are aligned by label.
        y: the same, for the other side.
        method: ``"rjmcmc"``, ``"smc"`` or ``"copula"`` for a Bayes factor; or one of the
            comparators ``"lr"``, ``"dcov"``, ``"hhg"``, ``"ddp"`` and ``"mic"``.
        prior: by default ``Prior()``, or the tuned bank for ``"copula"``.
        n_permutations: the size of the null behind the p-value; 0 skips calibration.
        n_chains: chains, or independent SMC runs; 4 by default.
        n_sweeps: sweeps in each, warm-up included; by default 500, or 40 for SMC.
        n_particles: particles in each SMC run; 64 by default.
        seed: fixes the result, tie-breaking included.
        progress: show a bar on standard error if calibration is slow.

    Example:
        >>> import numpy as np
        >>> from dpm_jax import dependence_test
        >>> x, noise = np.random.default_rng(0).normal(size=(2, 100))
        >>> dependence_test(x, x**2 + noise, method="copula").pvalue < 0.01
        True
    """
    settings = make_settings(
        method, prior, n_chains=n_chains, n_sweeps=n_sweeps, n_particles=n_particles
    )
    n_permutations, seed = check_count("n_permutations", n_permutations, 0), check_seed(seed)
    xs, ys = as_pair(x, y)
    check_dims(method, (len(xs), len(ys)))
    if method == "lr":
        return _test_slope(xs[0], ys[0])

    ranker = Ranker(seed)
    ranks, levels, streams = zip(*(ranker(values) for values in [*xs, *ys]), strict=True)
    key = pair_keys(streams[:1], streams[-1:])[0]
    if method in ("dcov", "hhg"):
        x_raw, y_raw = (np.array([as_floats(values) for values in side]) for side in (xs, ys))
        test = permutation.by_distances(method, x_raw, y_raw)
    elif len(ranks) > 2:
        scores = scores_of(np.array(ranks))
        test = permutation.by_mixtures(settings, key, scores[: len(xs)], scores[len(xs) :])
    else:
        return _test_ranks(settings, key, ranks, levels, n_permutations, seed, progress)

    found, by_smc = permutation.observed(test, key)
    result = _uncalibrated(settings.as_smc() if by_smc else settings, found, test.n)
    if n_permutations == 0:
        return result
    pvalue, null = permutation.calibrate(test, key, result.statistic, n_permutations, progress)
    return dataclasses.replace(result, pvalue=pvalue, threshold=threshold(null), null=null)


def normal_scores(x: Any, *, seed: int = 0) -> Float[np.ndarray, "n *D"]:
    """Phi^-1(rank / (n + 1)) for each column of ``x``, which has shape (n,) or (n, D).

    Ranking is exact, in the values' own dtype. Ties are broken at random, from the seed and
    independently for each column. Missing values stay NaN and do not count in n.

    Example:
        >>> normal_scores([30, 10, 20]).round(3).tolist()
        [0.674, -0.674, 0.0]
    """
    ranker = Ranker(seed)
    columns = [as_column(values, "x") for values in split_variables(x, "x")]
    scores = scores_of(np.array([ranker(*column)[0] for column in columns]))
    n_axes = x.ndim if hasattr(x, "ndim") else as_array(x, "x").ndim
    return scores[0] if n_axes == 1 else scores.T


def _test_ranks(
    settings: Settings,
    key: np.ndarray,
    ranks: tuple[np.ndarray, ...],
    levels: tuple[np.ndarray, ...],
    n_permutations: int,
    seed: int,
    progress: bool,
) -> DependenceResult:
    n = len(ranks[0])
    score = rank_statistic(settings, n).score
    untied = score(key[None], ranks[0][None], ranks[1][None])
    # MIC is defined on tied values, but the shared null is that of untied ones.
    found = (
        score(key[None], levels[0][None], levels[1][None]) if settings.method == "mic" else untied
    )
    result = _uncalibrated(settings, found, n)
    if n_permutations == 0:
        return result
    null = simulate_null(settings, n, n_permutations, seed, progress)
    pvalue = float(empirical_pvalues(untied.statistic, null)[0])
    return dataclasses.replace(result, pvalue=pvalue, threshold=threshold(null), null=null)


def _test_slope(x: np.ndarray, y: np.ndarray) -> DependenceResult:
    n = len(x)
    (t,), (pvalue,) = comparator("lr", n).test(as_floats(x)[None], as_floats(y)[None])
    critical = float(stdtrit(n - 2, 0.975))
    return DependenceResult(float(t), float(pvalue), np.nan, np.nan, critical, n, "ok", "lr")


def _uncalibrated(settings: Settings, found: Scores, n: int) -> DependenceResult:
    statistic = float(found.statistic[0])
    return DependenceResult(
        statistic=statistic,
        pvalue=np.nan,
        log_bayes_factor=statistic if settings.bayesian else np.nan,
        mcse=float(found.mcse[0]),
        threshold=np.nan,
        n=n,
        status=STATUSES[found.status[0]],
        method=settings.method,
    )
