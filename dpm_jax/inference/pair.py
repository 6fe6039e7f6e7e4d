"""The test of one pair of variables, or of groups."""

from typing import Any

import numpy as np
from jaxtyping import Float

from dpm_jax import methods
from dpm_jax.calibration.ranks import check_seed, scores_of
from dpm_jax.copula.effects import SHAPES
from dpm_jax.data.columns import Column, as_array, as_column, split_variables
from dpm_jax.data.covariates import Sources
from dpm_jax.data.inputs import as_pair_given
from dpm_jax.inference.adjusting import adjusted, refuse_lost
from dpm_jax.inference.result import DependenceResult
from dpm_jax.kernels.estimate import STATUSES
from dpm_jax.messages import check_count, show
from dpm_jax.methods import tie_breaking
from dpm_jax.methods.base import Dims, Statistics
from dpm_jax.methods.base import hand_over as handed_over
from dpm_jax.methods.calibrations import Calibration, Outcome, bind
from dpm_jax.methods.columns import Columns
from dpm_jax.methods.effects import EffectSizer
from dpm_jax.model.prior import Prior


def dependence_test(
    x: Any,
    y: Any,
    *,
    given: Any = None,
    replicates: Any = None,
    method: str = "rjmcmc",
    prior: Prior | None = None,
    n_permutations: int = 300,
    n_chains: int | None = None,
    n_sweeps: int | None = None,
    n_particles: int | None = None,
    hand_over: bool = True,
    ties: str | None = None,
    seed: int = 0,
    progress: bool = True,
) -> DependenceResult:
    """Test whether ``x`` and ``y`` are dependent (Kao, Reich and Bondell).

    Args:
        x: raw values of shape (n,), or (n, D) for a group. Rows with a missing value are
            dropped, and two pandas objects are aligned by label.
        y: the same, for the other side.
        given: covariates, to test dependence among rows that are alike in them: an array, a
            Series or a DataFrame, matched by label if it has labels. Text, booleans and
            categories are strata, and numbers have a smooth effect. Rows with a missing
            covariate are dropped.
        replicates: one label a row. Rows with one label are averaged and count as one.
        method: ``"rjmcmc"``, ``"smc"`` or ``"copula"`` for a Bayes factor; or one of the
            comparators ``"lr"``, ``"dcov"``, ``"hhg"``, ``"ddp"`` and ``"mic"``.
        prior: by default ``Prior()``, or the tuned bank for ``"copula"``.
        n_permutations: the size of the null behind the p-value; 0 skips calibration.
        n_chains: chains, or independent SMC runs; by default 4, or 8 for SMC.
        n_sweeps: sweeps in each, warm-up included; by default 500. For SMC, those of its first
            round, 20 by default; it goes on for as long as its error is too large.
        n_particles: particles in each SMC run; 32 by default.
        hand_over: for ``"rjmcmc"``: where the chains are not ``"ok"``, SMC gives the Bayes
            factor, its error and the status. For two scalars the p-value stays the chains'.
        ties: ``"keep"`` uses tied values as they are, and is the default for ``"copula"``.
            ``"random"`` breaks them at random, as the samplers always do.
        seed: fixes the result, tie-breaking included.
        progress: show a bar on standard error if calibration is slow.

    Example:
        >>> import numpy as np
        >>> from dpm_jax import dependence_test
        >>> x, noise = np.random.default_rng(0).normal(size=(2, 100))
        >>> dependence_test(x, x**2 + noise, method="copula").pvalue < 0.01
        True
    """
    chosen = methods.choose(
        method,
        prior,
        n_chains=n_chains,
        n_sweeps=n_sweeps,
        n_particles=n_particles,
        hand_over=hand_over,
        ties=ties,
    )
    n_permutations, seed = check_count("n_permutations", n_permutations, 0), check_seed(seed)
    xs, ys, names, covariates = as_pair_given(x, y, given, replicates)
    columns = adjusted(Columns.complete(xs + ys, seed), covariates)
    refuse_lost(columns, names)
    dims, sizer = (len(xs), len(ys)), chosen.sizer()
    calibration = bind(chosen, columns, n_permutations, dims, progress)
    (found, threshold, null, _), best = _test(calibration, dims)
    mcse, status, better = best.mcse, best.status, ""
    if chosen.sampled and tie_breaking.ties_matter(columns).any():
        others = (bind(chosen, other, 0, dims) for other in tie_breaking.broken_again(columns))
        values = np.array([best.statistic, *(_test(one, dims)[1].statistic for one in others)])
        mcse, status = tie_breaking.widened(values, mcse, status)
        better = tie_breaking.better_method(columns, dims)
    sized_by = sizer.name if sizer and best.handed_over is not None and best.handed_over[0] else ""
    assert found.pvalue is not None
    return DependenceResult(
        statistic=float(found.statistic[0]),
        pvalue=float(found.pvalue[0]),
        log_bayes_factor=float(best.statistic[0]) if chosen.bayesian else np.nan,
        mcse=float(mcse[0]),
        threshold=threshold,
        n=columns.n_rows,
        status=STATUSES[status[0]],
        method=sized_by if sized_by and found.handed_over is not None else chosen.name,
        null=null,
        sized_by=sized_by,
        better_method=better,
        **(_effects(calibration) if chosen.bayesian and dims == (1, 1) else {}),
    )


def _effects(calibration: Calibration) -> dict[str, Any]:
    strength, spearman, shape = EffectSizer.after(calibration).listed(*np.arange(2)[:, None]).item()
    return {"strength": strength, "spearman": spearman, "shape": SHAPES[shape]}


def _test(calibration: Calibration, dims: Dims) -> tuple[Outcome, Statistics]:
    """The method's own test, and its statistics after any hand-over."""
    method, columns = calibration.method, calibration.columns
    positions = np.arange(columns.count)[None]
    batch = calibration.batch(positions[:, : dims[0]], positions[:, dims[0] :])
    outcome, sizer = calibration.one(batch), method.sizer()
    if sizer is None or outcome.found.handed_over is not None:
        return outcome, outcome.sized or outcome.found
    return outcome, handed_over(outcome.found, lambda _: sizer.scorer(columns.n_rows).score(batch))


def normal_scores(x: Any, *, given: Any = None, seed: int = 0) -> Float[np.ndarray, "n *D"]:
    """Phi^-1(rank / (n + 1)) for each column of ``x``, which has shape (n,) or (n, D).

    Ranking is exact, in the values' own dtype. Ties are broken at random, from the seed and
    independently for each column. Missing values stay NaN and do not count in n.

    With ``given``, as in ``dependence_test``, the ranks are those given the covariates, and rows
    with a missing covariate are NaN. ``log_bayes_factor`` of such scores is a conditional test.

    Example:
        >>> normal_scores([30, 10, 20]).round(3).tolist()
        [0.674, -0.674, 0.0]
    """
    sources = Sources([x], given, None)
    variables = split_variables(x := sources.sides[0], "x")
    whole = [as_column(values, "x") for values in variables]
    scores = np.full((len(whole), len(variables[0]) if whole else 0), np.nan)
    rows = np.arange(scores.shape[1])
    if (covariates := sources.on([rows])) is not None:
        rows = covariates.rows

    def read(j: int) -> Column:
        return Column(whole[j].values[rows], whole[j].observed[rows])

    columns = adjusted(Columns(read, len(whole), len(rows), seed), covariates)
    names = (j if values.name is None else values.name for j, values in enumerate(variables))
    refuse_lost(columns, [f"x (column {show(name)})" for name in names])
    scores[:, rows] = scores_of(columns.ranked.ranks)
    n_axes = x.ndim if hasattr(x, "ndim") else as_array(x, "x").ndim
    return scores[0] if n_axes == 1 else scores.T
