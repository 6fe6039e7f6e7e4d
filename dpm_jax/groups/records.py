"""The records of pairs of groups, from the results of the pairs of their columns."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from dpm_jax.columns.columns import Indices
from dpm_jax.groups.carriers import carriers
from dpm_jax.groups.combining import LINEAR, N_PAIRED, combine, prior_weights
from dpm_jax.groups.forms import Form
from dpm_jax.groups.rows import Rows
from dpm_jax.groups.views import Type, Views
from dpm_jax.screening.prepared import RECORD

#: A driver is a column's position, or -1. ``shape`` is a place in ``CARRIERS``.
GROUP_RECORD = np.dtype(
    [
        *RECORD.descr,
        *((f"{side}_{name}", "<i4") for name in ("size", "driver") for side in "xy"),
        ("strength", "<f4"),
        ("shape", "i1"),
    ]
)


class Prepared(NamedTuple):
    """A variable that is ready to be tested.

    Attributes:
        members: the variable's columns in the table.
        columns: the places of its members and its summaries among those that are scored in pairs.
        roles: the role of each of ``columns``: member, component or radius.
        n: the rows that have any member.
    """

    views: Views
    members: Int[np.ndarray, " p"]
    columns: Int[np.ndarray, " c"]
    roles: Int[np.ndarray, " c"]
    n: int


Two = tuple[Prepared, Prepared]


class ColumnPairs(NamedTuple):
    """The pairs of columns that are scored. ``test`` is ``N_PAIRED * pair + its test``."""

    first: Indices
    second: Indices
    test: Indices

    @classmethod
    def of(cls, pairs: Sequence[Two]) -> "ColumnPairs":
        """The pairs of columns of every test that has any weight."""
        parts = []
        for place, (x, y) in enumerate(pairs):
            tests = 3 * x.roles[:, None] + y.roles
            across, down = np.nonzero(prior_weights(x.views.type, y.views.type)[tests])
            numbers = N_PAIRED * place + tests[across, down]
            parts.append((x.columns[across], y.columns[down], numbers))
        return cls(*map(np.concatenate, zip(*parts, strict=True)))


def group_records(
    rows: Rows,
    pairs: Sequence[Two],
    n: Int[np.ndarray, " P"],
    listed: ColumnPairs,
    scored: np.ndarray,
    strengths: Callable[[Indices, Indices, np.ndarray], Float[np.ndarray, " _"]],
) -> np.ndarray:
    """The records of pairs of variables on ``n`` shared rows.

    ``scored`` holds the records of the ``listed`` pairs of their columns.

    ``strengths`` measures pairs of columns. The strength of two variables is the highest in
    their best views, less what the search for it would give by chance.
    """
    views = [(x.views, y.views) for x, y in pairs]
    of_columns = scored["statistic"], scored["pvalue"]
    value, pvalue, evidence, counts, leading, form = combine(rows, views, listed.test, *of_columns)
    records = np.zeros(len(pairs), GROUP_RECORD)
    records["n"], records["statistic"], records["pvalue"] = n, value, pvalue

    # The best pair of members, and the best pair with a summary.
    best, every = np.full(N_PAIRED * len(pairs), -1), np.arange(len(pairs))[:, None]
    best[listed.test[leading][::-1]] = np.flatnonzero(leading)[::-1]
    tests = np.c_[0 * every, 1 + evidence[:, 1:N_PAIRED].argmax(axis=1)]
    chosen, squares = best[N_PAIRED * every + tests], np.zeros(tests.shape)
    measured = chosen[chosen >= 0]
    squares[chosen >= 0] = strengths(*(field[measured] for field in (*listed[:2], scored))) ** 2
    chance = (2 * np.log(counts[every, tests].clip(1)) / n[:, None]).clip(max=0.9)
    squares = (squares - chance) / (1 - chance)
    linear = _linear_share(pairs, n, form) * np.isfinite(evidence[:, LINEAR])
    records["strength"] = strength = np.sqrt(np.fmax(np.nanmax(squares, 1), linear).clip(0, 1))

    classes = np.array([Type.CLASSES in (x.type, y.type) for x, y in views])
    runner_up = _runner_up(pairs, listed, scored["statistic"], best) - np.log(counts[:, 0].clip(1))
    records["shape"] = carriers(evidence, value, strength, classes, runner_up)
    for side, name in enumerate("xy"):
        variables = [pair[side] for pair in pairs]
        records[f"{name}_size"] = [len(variable.members) for variable in variables]
        records[f"{name}_driver"] = [
            members[np.argmax(columns == listed[side][place])] if place >= 0 else -1
            for (_, members, columns, *_), place in zip(variables, best[::N_PAIRED], strict=True)
        ]
    return records


def _runner_up(
    pairs: Sequence[Two],
    listed: ColumnPairs,
    logs: Float[np.ndarray, " L"],
    best: Int[np.ndarray, " _"],
) -> Float[np.ndarray, " P"]:
    """Each pair's best log Bayes factor of two members, apart from its two drivers.

    A variable with a single member keeps that one.
    """
    others = np.flatnonzero(listed.test % N_PAIRED == 0)
    for side in (0, 1):
        test, alone = listed.test[others], np.array([len(two[side].members) == 1 for two in pairs])
        is_other = listed[side][others] != listed[side][best[test]]
        others = others[is_other | alone[test // N_PAIRED]]
    highest = np.full(len(pairs), -np.inf)
    np.fmax.at(highest, listed.test[others] // N_PAIRED, logs[others])
    return highest


def _linear_share(
    pairs: Sequence[Two], n: Int[np.ndarray, " P"], form: Form
) -> Float[np.ndarray, " P"]:
    """The linear form less one standard deviation, over the most that its spectra allow.

    That is a squared correlation: of each member with its partner, if they are linked one to one;
    the correlation ratio for classes against a column; and Cramér's V for two sets of classes.
    """
    most = np.empty(len(pairs))
    for place, (x, y) in enumerate(pairs):
        a, b = x.views.linear.spectrum, y.views.linear.spectrum
        most[place] = a[: len(b)] @ b[: len(a)] * n[place] ** 2 / (x.n * y.n)
    column = LINEAR - N_PAIRED
    return np.asarray((form.value[:, column] - 1) * form.deviation[:, column]) / (most + 1e-12)
