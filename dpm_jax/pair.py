"""The test of one pair of variables, or of groups."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from jaxtyping import Float

from dpm_jax import methods, nulls
from dpm_jax.columns.columns import Columns
from dpm_jax.columns.design import Design
from dpm_jax.columns.ranks import FINE_TIES, scores_of, tied_shares
from dpm_jax.data.columns import Column, as_array, as_column, split_variables
from dpm_jax.data.covariates import Sources
from dpm_jax.data.sides import Sides
from dpm_jax.groups.variables import of_sides
from dpm_jax.kernels.prior import Prior
from dpm_jax.messages import check_count, check_seed, show
from dpm_jax.paper.ranking import RandomRanks
from dpm_jax.result import DependenceResult


def dependence_test(
    x: Any,
    y: Any,
    *,
    given: Any = None,
    replicates: Any = None,
    time: Any = None,
    series: Any = None,
    max_lag: int = 0,
    units: Any = None,
    part: str = "both",
    coordinates: Any = None,
    event: Any = None,
    repair: bool = True,
    method: str = "auto",
    prior: Prior | None = None,
    n_permutations: int = 300,
    n_chains: int | None = None,
    n_sweeps: int | None = None,
    n_particles: int | None = None,
    hand_over: bool = True,
    seed: int = 0,
    progress: bool = True,
) -> DependenceResult:
    """Test whether ``x`` and ``y`` are dependent (Kao, Reich and Bondell).

    Args:
        x: raw values of shape (n,), or (n, D) for a group. Rows with a missing value are
            dropped, and two pandas objects are aligned by label. The copula engine takes groups
            of up to 2,000 and keeps a row that has any member. It takes text and unordered
            categories as classes.
        y: the same, for the other side.
        given: covariates, to test dependence among rows that are alike in them: an array, a
            Series or a DataFrame, matched by label if it has labels. Text, booleans and
            categories are strata, and numbers have a smooth effect. Rows with a missing
            covariate are dropped.
        replicates: one label a row. Rows with one label are averaged and count as one.
        time: one number or date a row. The rows are then a stationary time series, in that
            order, and the test allows for its autocorrelation. An absent time is a gap.
        series: one label a row, for separate series or maps. Each is also a stratum.
        max_lag: also test y up to so many steps before and after x. One p-value covers them all.
        units: one label a row: subjects or donors, of any sizes. Their rows are alike, but stay
            rows. With ``time`` or ``coordinates``, near rows of a unit may be more alike.
        part: with ``units``, test the link ``"within"`` them, ``"between"`` them, or ``"both"``.
        coordinates: each row's place, of shape (n,) or (n, 2) or (n, 3). Near rows are alike.
        event: one flag a row. ``y`` is then a follow-up time, which ended in the event where the
            flag is true, and was censored where it is false. The test is of x against the risk.
        repair: allow for means or medians that were filled into shared gaps, for zeros that
            log-CPM or log-ratios have spread out, and for copied rows. A note reports each.
            ``x`` and ``y`` alone show less of these than a whole table does.
        method: ``"auto"`` runs the paper's sampler on two numeric scalars, if no keyword describes
            the rows and neither is heavily tied, or if ``prior`` or one of the three counts is
            given. All else runs the copula engine. Or name one: ``"rjmcmc"``, ``"smc"`` or
            ``"copula"`` for a Bayes factor; or one of the comparators ``"lr"``, ``"dcov"``,
            ``"hhg"``, ``"ddp"`` and ``"mic"``.
        prior: the samplers' prior; by default ``Prior()``.
        n_permutations: the least size of the null behind the p-value; 0 skips calibration. Where
            a screen's larger null costs next to nothing, that serves, and the two agree.
        n_chains: chains, or independent SMC runs; by default 4, or 8 for SMC.
        n_sweeps: sweeps in each, warm-up included; by default 500. For SMC, those of its first
            round, 20 by default; it goes on for as long as its error is too large.
        n_particles: particles in each SMC run; 32 by default.
        hand_over: for ``"rjmcmc"``: where the chains are not ``"ok"``, SMC gives the Bayes
            factor, its error and the status. For two scalars the p-value stays the chains'.
        seed: fixes the result, tie-breaking included.
        progress: show the progress on standard error, if the test is slow.

    Example:
        >>> import numpy as np
        >>> from dpm_jax import dependence_test
        >>> x, noise = np.random.default_rng(0).normal(size=(2, 100))
        >>> dependence_test(x, x**2 + noise).pvalue < 0.01
        True
    """
    chosen = methods.choose(method, prior, n_chains, n_sweeps, n_particles, hand_over)
    n_permutations, seed = check_count("n_permutations", n_permutations, 0), check_seed(seed)
    by_copula = chosen.name == "copula"
    labels = {"time": time, "series": series, "units": units, "coordinates": coordinates}
    sides = Sides(x, y, by_copula, given, repair, event, replicates=replicates, **labels)
    if method == "auto" and by_copula and _is_plain(sides):
        chosen, by_copula = methods.choose("rjmcmc", hand_over=hand_over), False

    if by_copula and not sides.are_scalars:
        columns, variables = of_sides(sides, max_lag, part)
        members = variables.members
        chosen.check(columns.n_rows, (len(members[0]), len(members[1])))
    else:
        # With random numbers a screen's figures would agree only within their error in any case,
        # and a sampler pays for every row.
        columns = sides.columns(
            max_lag, part, keep_gaps=sides.are_scalars and chosen.name in ("copula", "lr")
        )
        members, variables = np.split(np.arange(columns.count), sides.dims[:1]), None
    test = methods.prepare(
        chosen, columns, n_permutations, seed, progress, variables, sides.dims, lone=True
    )
    if not variables:
        test.columns.refuse_lost()
    test.give_notes()

    fields = test.one_pair()
    null = fields.pop("null", np.empty(0))
    shared = {
        "method": chosen.name,
        "threshold": nulls.threshold(null),
        "n_permutations": len(null),
    }
    return DependenceResult(
        **shared | fields,
        null=nulls.thin(null, min(n_permutations, len(null))),
        treatment=_treatment(test.columns, members),
    )


def _is_plain(sides: Sides) -> bool:
    """Whether the sides are what the paper's test is for: two continuous scalars of iid rows."""
    if not sides.are_scalars or sides.known.given or sides.known.labels or sides.known.events:
        return False
    return not (tied_shares(sides.columns().levels) > FINE_TIES).any()


def _treatment(columns: Columns, members: Sequence[np.ndarray]) -> str:
    if not (words := columns.treatments):
        return ""
    x, y = (", ".join(dict.fromkeys(words[j] for j in side)) for side in members)
    return x if x == y else f"x: {x}; y: {y}"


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
    sources, seed = Sources([x], given), check_seed(seed)
    variables = split_variables(x := sources.sides[0], "x")
    whole = [as_column(values, "x") for values in variables]
    scores = np.full((len(whole), len(variables[0]) if whole else 0), np.nan)
    rows, known = sources.on([np.arange(scores.shape[1])])

    def read(j: int) -> Column:
        return Column(whole[j].values[rows], whole[j].observed[rows])

    names = [f"x (column {show(j if v.name is None else v.name)})" for j, v in enumerate(variables)]
    ranks = RandomRanks(Columns(read, names, Design.of(known)), seed)
    ranks.columns.refuse_lost()
    scores[:, rows] = scores_of(ranks.ranks)
    n_axes = x.ndim if hasattr(x, "ndim") else as_array(x, "x").ndim
    return scores[0] if n_axes == 1 else scores.T
