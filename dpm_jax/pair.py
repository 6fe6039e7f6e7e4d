"""The test of one pair of variables, or of groups."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from jaxtyping import Float

from dpm_jax import designs, methods
from dpm_jax.calibration.null_grid import GRID, thin
from dpm_jax.columns.columns import Columns
from dpm_jax.columns.ranks import MIN_ROWS, check_seed, scores_of
from dpm_jax.columns.timeline import Series
from dpm_jax.data.columns import Column, as_array, as_column, split_variables
from dpm_jax.data.covariates import Sources
from dpm_jax.data.sides import Sides, as_pair_given
from dpm_jax.encodings.batch import Batch
from dpm_jax.encodings.series import Lagged
from dpm_jax.engine.binding import Engine
from dpm_jax.engine.grouping import GroupEngine
from dpm_jax.groups.carriers import CARRIERS
from dpm_jax.kernels.estimate import STATUSES
from dpm_jax.kernels.prior import Prior
from dpm_jax.messages import check_count, note, show
from dpm_jax.methods.base import Method
from dpm_jax.paper import follow_up
from dpm_jax.result import DependenceResult
from dpm_jax.runtime.progress import clock
from dpm_jax.statistics.effects import EffectSizes

_ENDS = np.array([0]), np.array([1])


def dependence_test(
    x: Any,
    y: Any,
    *,
    given: Any = None,
    replicates: Any = None,
    time: Any = None,
    series: Any = None,
    max_lag: int = 0,
    method: str = methods.DEFAULT,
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
            dropped, and two pandas objects are aligned by label. ``method="copula"`` takes groups
            of up to 2,000 and keeps a row that has any member. It takes text and unordered
            categories as classes.
        y: the same, for the other side.
        given: covariates, to test dependence among rows that are alike in them: an array, a
            Series or a DataFrame, matched by label if it has labels. Text, booleans and
            categories are strata, and numbers have a smooth effect. Rows with a missing
            covariate are dropped.
        replicates: one label a row. Rows with one label are averaged and count as one.
        time: one number or date a row. The rows are then a stationary time series, in that
            order, and the test allows for its autocorrelation. An absent time is a gap. It needs
            ``method="copula"``.
        series: one label a row, for separate series such as subjects. Each is also a stratum.
        max_lag: also test y up to so many steps before and after x. One p-value covers them all.
        method: ``"rjmcmc"``, ``"smc"`` or ``"copula"`` for a Bayes factor; or one of the
            comparators ``"lr"``, ``"dcov"``, ``"hhg"``, ``"ddp"`` and ``"mic"``.
        prior: by default ``Prior()``, or the tuned bank for ``"copula"``.
        n_permutations: the least size of the null behind the p-value; 0 skips calibration. Where
            a screen's larger null costs next to nothing, that serves, and the two agree.
        n_chains: chains, or independent SMC runs; by default 4, or 8 for SMC.
        n_sweeps: sweeps in each, warm-up included; by default 500. For SMC, those of its first
            round, 20 by default; it goes on for as long as its error is too large.
        n_particles: particles in each SMC run; 32 by default.
        hand_over: for ``"rjmcmc"``: where the chains are not ``"ok"``, SMC gives the Bayes
            factor, its error and the status. For two scalars the p-value stays the chains'.
        ties: ``"keep"`` uses tied values as they are, and is the default for ``"copula"``.
            ``"random"`` breaks them at random, as the samplers always do.
        seed: fixes the result, tie-breaking included.
        progress: show the progress on standard error, if the test is slow.

    Example:
        >>> import numpy as np
        >>> from dpm_jax import dependence_test
        >>> x, noise = np.random.default_rng(0).normal(size=(2, 100))
        >>> dependence_test(x, x**2 + noise, method="copula").pvalue < 0.01
        True
    """
    return run_test(**locals())


def run_test(x: Any, y: Any, seed: int, progress: bool, **options: Any) -> DependenceResult:
    """``dependence_test``, whose other ``options`` are the design's and the method's."""
    keywords, options = designs.split(options)
    name, n_permutations = options.pop("method"), options.pop("n_permutations")
    chosen = methods.choose(name, **options)
    n_permutations, seed = check_count("n_permutations", n_permutations, 0), check_seed(seed)
    # With random numbers a screen's figures would agree only within their error in any case, and
    # a sampler pays for every row.
    views = chosen.has_views and chosen.rule == "keep"
    columns, names, variables = sides = as_pair_given(
        x, y, seed, not chosen.random, views, **keywords
    )
    if variables:
        return _test_groups(chosen, sides, n_permutations, progress)
    if chosen.has_views and columns.dims != (1, 1):
        chosen.check_views("a group")
    engine = Engine(chosen, columns, n_permutations, lone=True, progress=progress)
    if chosen.sampled and (columns.dims != (1, 1) or columns.n_rows > GRID[-1]):
        what = "a dependent pair of groups" if columns.dims != (1, 1) else "so many rows"
        note(
            f"method {chosen.name!r} can take minutes for {what}; "
            f'method="{methods.FAST}" takes a fraction of a second'
        )
    engine.columns.refuse_lost(names)
    follow_up.note_adjusting(engine, names)
    engine.encoding.give_notes(np.array(names))
    with clock("testing", progress and chosen.sampled and not engine.null.permutes):
        scored = engine.score(*_ENDS)
    records = engine.calibrated(scored)
    found, n = scored.found, int(records["n"][0])
    assert found is not None
    lag = int(found.lag[0]) if columns.design.settings.get("max_lag") else None

    def rerun(method: Method, columns: Columns, wanted: Any, label: str, folder: Any) -> np.ndarray:
        with clock(label, progress):
            return Engine(method, columns, lone=True).score(*_ENDS).records

    (best,) = follow_up.best_estimates(engine, records, lambda _: _ENDS, rerun)
    fallback, null = chosen.fallback(), engine.null.sample(found, n)
    in_statistic = found.handed_over is not None and found.handed_over[0]
    handed_over = in_statistic or follow_up.handed_over(engine, records)[0]
    taker = fallback.name if fallback and handed_over else ""
    return DependenceResult(
        statistic=float((found.compared if chosen.bayesian else found.statistic)[0]),
        pvalue=float(records["pvalue"][0]),
        log_bayes_factor=float(best["statistic"]) if chosen.bayesian else np.nan,
        mcse=float(best["mcse"]),
        threshold=engine.null.threshold(found, n),
        n=n,
        status=STATUSES[best["status"]],
        method=taker if in_statistic else chosen.name,
        null=thin(null, min(n_permutations, len(null))),
        n_permutations=len(null),
        sized_by=taker,
        treatment=_treatment(engine.columns, [columns.members(end)[0] for end in _ENDS]),
        better_method=follow_up.better_method(engine)[0],
        lag=lag,
        samplers_apply=columns.design.exchangeable,
        **(_effects(engine, lag) if chosen.bayesian and columns.dims == (1, 1) else {}),
    )


def _test_groups(method: Method, sides: Sides, size: int, progress: bool) -> DependenceResult:
    columns, names, variables = sides
    assert variables is not None
    method.check(columns.n_rows, (len(variables.members[0]), len(variables.members[1])))
    engine = GroupEngine(method, columns, variables, size, lone=True, progress=progress)
    (found,) = engine.score(*_ENDS).records
    if not (found["x_size"] and found["y_size"]):
        engine.columns.refuse_lost(names)
    if np.isnan(found["statistic"]):
        raise ValueError(
            f"too few rows: x and y, or their members, have fewer than {MIN_ROWS} in common"
        )
    engine.columns.note_lost(np.array(names))
    follow_up.note_adjusting(engine, names)
    named = zip((found["x_driver"], found["y_driver"]), variables.plain, strict=True)
    drivers = [None if plain or j < 0 else variables.labels[j] for j, plain in named]
    return DependenceResult(
        statistic=float(found["statistic"]),
        pvalue=float(found["pvalue"]),
        log_bayes_factor=float(found["statistic"]),
        mcse=float(found["mcse"]),
        threshold=np.nan,
        n=int(found["n"]),
        status=STATUSES[found["status"]],
        method=method.name,
        strength=float(found["strength"]),
        shape=CARRIERS[found["shape"]],
        treatment=_treatment(engine.columns, variables.members),
        x_driver=drivers[0],
        y_driver=drivers[1],
        samplers_apply=False,
        classes="".join(np.array(["x", "y"])[variables.classes]),
    )


def _treatment(columns: Columns, members: Sequence[np.ndarray]) -> str:
    if not (words := columns.treatments):
        return ""
    x, y = (", ".join(dict.fromkeys(words[j] for j in side)) for side in members)
    return x if x == y else f"x: {x}; y: {y}"


def _effects(engine: Engine, lag: int | None) -> dict[str, Any]:
    (columns, encoding), statistic = engine.features, EffectSizes()
    if lag and isinstance(columns.design, Series):
        encoding = Lagged(encoding, columns.design, lag)
    found = statistic.lone_scorer(columns.n_rows).score(Batch.of(encoding, columns, *_ENDS))
    values = {name: getattr(found, name).item() for name in statistic.record.names or ()}
    return values | {name: words[values[name]] for name, words in statistic.words.items()}


def normal_scores(x: Any, *, given: Any = None, seed: int = 0) -> Float[np.ndarray, "n *D"]:
    """Phi^-1(rank / (n + 1)) for each column of ``x``, which has shape (n,) or (n, D).

    Ranking is exact, in the values' own dtype. Ties are broken at random, from the seed and
    independently for each column. Missing values stay NaN and do not count in n.

    With ``given``, as in ``dependence_test``, the ranks are those given the covariates, and rows
    with a missing covariate are NaN. ``log_bayes_factor`` of such scores is a conditional test.
    They then hold random numbers from the seed, even without ties.

    Example:
        >>> normal_scores([30, 10, 20]).round(3).tolist()
        [0.674, -0.674, 0.0]
    """
    sources, seed = Sources([x], {"given": given}), check_seed(seed)
    variables = split_variables(x := sources.sides[0], "x")
    whole = [as_column(values, "x") for values in variables]
    scores = np.full((len(whole), len(variables[0]) if whole else 0), np.nan)
    rows, known = sources.on([np.arange(scores.shape[1])])

    def read(j: int) -> Column:
        return Column(whole[j].values[rows], whole[j].observed[rows])

    columns = Columns(read, len(whole), designs.build(len(rows), known), seed).under(False)
    names = (j if values.name is None else values.name for j, values in enumerate(variables))
    columns.refuse_lost([f"x (column {show(name)})" for name in names])
    scores[:, rows] = scores_of(columns.ranked.ranks)
    n_axes = x.ndim if hasattr(x, "ndim") else as_array(x, "x").ndim
    return scores[0] if n_axes == 1 else scores.T
