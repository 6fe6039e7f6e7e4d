"""What follows a sampler's first run: the hand-over, and the error that breaking ties adds.

Where the chains are not "ok", the method's fallback estimates the Bayes factor in their place. And
a sampler's own error is that of one way of breaking the ties. So a tied pair is run again with its
ties broken in other ways, and the standard deviation of all those results is the least error of
the first. Ranks given covariates are random for every column, so there every pair is run again.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import PurePath
from typing import Any

import jax.numpy as jnp
import numpy as np
from jaxtyping import Bool

from dpm_jax.columns.columns import Columns, Indices
from dpm_jax.columns.ranks import FINE_TIES, heavily_tied, level_sizes, scores_of, tied_share
from dpm_jax.engine.binding import Engine
from dpm_jax.kernels.estimate import ROUGH, UNMIXED, judged_by_error
from dpm_jax.messages import note
from dpm_jax.methods import FAST
from dpm_jax.methods.base import Method

#: ``rerun(method, columns, wanted, label, folder)`` gives all the pairs' records, of which only
#: those that are wanted need mean anything. A checkpoint keeps them in its ``folder``.
Rerun = Callable[[Method, Columns, np.ndarray, str, PurePath], np.ndarray]

#: With the first, five runs give a standard deviation to within about a third.
_RERUNS = 4
#: So many columns, adjusted under a second seed, show how much the seed matters.
_MOST_PROBED = 16


def handed_over(engine: Engine, records: np.ndarray) -> Bool[np.ndarray, " P"]:
    """The pairs that the fallback takes. Under own permutations it has had its turn already."""
    if engine.method.fallback() is None or engine.null.permutes:
        return np.zeros(len(records), bool)
    return np.isin(records["status"], (ROUGH, UNMIXED))


def best_estimates(
    engine: Engine,
    records: np.ndarray,
    ends: Callable[[Indices], tuple[Indices, Indices]],
    rerun: Rerun,
    cover_ties: bool = True,
    cover_adjusting: bool = True,
) -> np.ndarray:
    """``records`` with the best Bayes factors and their errors. ``ends`` gives pairs' variables."""
    method, columns = engine.method, engine.columns

    def after_hand_over(columns: Columns, records: np.ndarray, folder: PurePath) -> np.ndarray:
        fallback, redo = method.fallback(), handed_over(engine, records)
        if fallback is None or not redo.any():
            return records
        # Other particles give other estimates, but the chains' work is good for them all.
        folder /= f"sized-{fallback.name}-{fallback.describe()['n_particles']}"
        return np.where(redo, rerun(fallback, columns, redo, "handing over", folder), records)

    best = after_hand_over(columns, records, PurePath())
    if method.bayesian and cover_adjusting and columns.random:
        tied = np.ones(columns.count, bool)
    elif not (method.sampled and cover_ties and (tied := _ties_matter(columns)).any()):
        return best
    x, y = (tied[columns.members(side)].any(axis=1) for side in ends(np.arange(len(records))))
    if not (wanted := (x | y) & ~np.isnan(best["statistic"])).any():
        return best
    values = [best["statistic"][wanted]]
    for turn in range(1, _RERUNS + 1):
        other, folder = _reseeded(columns, turn), PurePath(f"ties-{turn}")
        again = rerun(method, other, wanted, f"ties, {turn} of {_RERUNS}", folder)
        values.append(after_hand_over(other, again, folder)["statistic"][wanted])
    best, spread = best.copy(), np.std(values, axis=0, ddof=1)
    by_spread = judged_by_error(jnp.asarray(values[0]), jnp.asarray(spread)).status
    best["mcse"][wanted] = np.fmax(best["mcse"][wanted], spread)
    best["status"][wanted] = np.maximum(best["status"][wanted], np.asarray(by_spread))
    return best


def better_method(engine: Engine) -> tuple[str, int]:
    """If a Bayes factor is of random ranks: any method that needs none, and the heavy ties."""
    columns = engine.columns
    heavy = int(heavily_tied(columns.raw.ranked.levels).sum()) if engine.method.sampled else 0
    return FAST if heavy or (columns.random and engine.method.sampled) else "", heavy


def note_adjusting(engine: Engine, names: Sequence[Any]) -> None:
    """Name the columns that still follow the covariates, and say how far random ranks move a test.

    If two seeds' scores of a column have the correlation r, the z-score of an independent pair has
    the standard deviation sqrt(1 - r^2) over seeds.
    """
    (columns := engine.columns).note_misfit(names)
    if not columns.random or not len(tested := np.flatnonzero(columns.ranked.levels.max(1) > 0)):
        return
    some = tested[:: -(-len(tested) // _MOST_PROBED)]
    probe = replace(_reseeded(columns, 1), count=len(some), groups=None)
    probe.source = lambda j: columns.source(int(some[j]))
    first, second = scores_of(columns.ranked.ranks[some]), probe.under(False).ranked.ranks
    r = np.mean(np.nansum(first * scores_of(second), axis=1) / np.nansum(first**2, axis=1))
    covered = ", which mcse and status cover" if engine.method.bayesian else ""
    note(
        f"here method {engine.method.name!r} draws random numbers to adjust the columns, so from "
        f"seed to seed a correlation's z-score has a standard deviation of about "
        f"{max(1 - r**2, 0) ** 0.5:.1f}{covered}; method {FAST!r} with its ties kept draws none"
    )


def _reseeded(columns: Columns, turn: int) -> Columns:
    """The raw columns, under a seed that is far from any that a user would try next."""
    return replace(columns.raw, seed=(columns.seed + 1) * 2**64 + turn)


def _ties_matter(columns: Columns) -> Bool[np.ndarray, " p"]:
    each = (level_sizes(levels).astype(float) for levels in columns.raw.ranked.levels)
    return np.array([len(t) > 1 and tied_share(t, t.sum()) > FINE_TIES for t in each])
