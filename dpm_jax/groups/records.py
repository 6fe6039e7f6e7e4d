"""Some pairs of groups, from their members' features to their records."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int
from scipy.special import ndtr

from dpm_jax.calibration.pvalues import SMALLEST
from dpm_jax.columns.columns import Indices
from dpm_jax.engine.binding import RECORD
from dpm_jax.groups import combining, forms
from dpm_jax.groups.carriers import carriers
from dpm_jax.groups.combining import FORMS, LINEAR, N_BANK, N_TESTS
from dpm_jax.groups.rows import Rows
from dpm_jax.groups.views import Type, Views
from dpm_jax.kernels.estimate import OK, ROUGH, is_precise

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
        members: its columns in the table.
        columns: the places of its members and its summaries among those that the bank scores.
        roles: those of ``columns``.
        n: the rows that have any member.
        uneven: whether it has gaps or is adjusted.
    """

    type: Type
    views: Views
    members: Int[np.ndarray, " p"]
    columns: Int[np.ndarray, " c"]
    roles: Int[np.ndarray, " c"]
    n: int
    uneven: bool


Two = tuple[Prepared, Prepared]


class ColumnPairs(NamedTuple):
    """The pairs of columns that the bank scores. ``test`` is ``N_BANK * pair + its test``."""

    first: Indices
    second: Indices
    test: Indices

    @classmethod
    def of(cls, pairs: Sequence[Two]) -> "ColumnPairs":
        """Those of every test that has any weight."""
        parts = []
        for place, (x, y) in enumerate(pairs):
            tests = 3 * x.roles[:, None] + y.roles
            across, down = np.nonzero(combining.prior_weights(x.type, y.type)[tests])
            parts.append((x.columns[across], y.columns[down], N_BANK * place + tests[across, down]))
        return cls(*map(np.concatenate, zip(*parts, strict=True)))


def group_records(
    rows: Rows,
    pairs: Sequence[Two],
    n: Int[np.ndarray, " P"],
    listed: ColumnPairs,
    scored: np.ndarray,
    strengths: Callable[[Indices, Indices], Float[np.ndarray, " _"]],
) -> np.ndarray:
    """The records of pairs that share ``n`` rows, given those that were ``scored`` by the bank.

    ``strengths`` measures pairs of columns. The strength of two variables is the highest in
    their best views, less what the search for it would give by chance.
    """
    evidence, errors, inverses, counts = np.zeros((4, len(pairs), N_TESTS))
    *by_test, best = _by_test(listed.test, scored, N_BANK * len(pairs))
    for whole, part in zip((evidence, errors, inverses, counts), by_test, strict=True):
        whole[:, :N_BANK] = part.reshape(-1, N_BANK)
    weights = np.array([combining.prior_weights(x.type, y.type) for x, y in pairs])
    counts[:, N_BANK:] = present = weights[:, N_BANK:] > 0
    form = _forms(rows, pairs, present)
    evidence[:, N_BANK:] = form.log_bayes_factor()
    inverses[:, N_BANK:] = 1 / ndtr(-form.z_score()).clip(SMALLEST)
    weights *= counts > 0

    records = np.zeros(len(pairs), GROUP_RECORD)
    value, mcse = records["statistic"], records["mcse"] = combining.averaged(
        weights, evidence, errors
    )
    records["n"], records["status"] = n, np.where(is_precise(value, mcse), OK, ROUGH)
    records["pvalue"] = combining.combined_pvalues(weights, inverses, counts).clip(SMALLEST)

    # The best pair of members, and the best pair with a summary.
    evidence, every = np.where(weights > 0, evidence, -np.inf), np.arange(len(pairs))[:, None]
    tests = np.c_[0 * every, 1 + evidence[:, 1:N_BANK].argmax(axis=1)]
    found, squares = best[N_BANK * every + tests], np.zeros(tests.shape)
    squares[found >= 0] = strengths(*(side[found[found >= 0]] for side in listed[:2])) ** 2
    chance = (2 * np.log(counts[every, tests].clip(1)) / n[:, None]).clip(max=0.9)
    squares = (squares - chance) / (1 - chance)
    linear = _linear_share(pairs, n, form) * present[:, 0]
    records["strength"] = strength = np.sqrt(np.fmax(np.nanmax(squares, 1), linear).clip(0, 1))

    classes = np.array([Type.CLASSES in (x.type, y.type) for x, y in pairs])
    runner_up = _runner_up(pairs, listed, scored["statistic"], best) - np.log(counts[:, 0].clip(1))
    records["shape"] = carriers(evidence, value, strength, classes, runner_up)
    for side, name in enumerate("xy"):
        own = [pair[side] for pair in pairs]
        records[f"{name}_size"] = [len(one.members) for one in own]
        records[f"{name}_driver"] = [
            one.members[np.argmax(one.columns == listed[side][place])] if place >= 0 else -1
            for one, place in zip(own, best[::N_BANK], strict=True)
        ]
    return records


def _by_test(test: Indices, scored: np.ndarray, size: int) -> list[np.ndarray]:
    """Each test's log mean Bayes factor and its error, mean of 1 / p, count, and best pair."""
    tested = np.flatnonzero(~np.isnan(scored["statistic"]))
    test, logs = test[tested], scored["statistic"][tested]
    top, best, counts = np.full(size, -np.inf), np.full(size, -1), np.bincount(test, None, size)
    np.maximum.at(top, test, logs)
    terms = np.exp(logs - top[test])
    best[test[terms == 1][::-1]] = tested[terms == 1][::-1]
    total = np.bincount(test, terms, size).clip(1)
    errors = np.bincount(test, terms * scored["mcse"][tested], size) / total
    inverses = np.bincount(test, 1 / counts[test] / scored["pvalue"][tested], size)
    return [top + np.log(total / counts.clip(1)), errors, inverses, counts, best]


def _runner_up(
    pairs: Sequence[Two],
    listed: ColumnPairs,
    logs: Float[np.ndarray, " L"],
    best: Int[np.ndarray, " _"],
) -> Float[np.ndarray, " P"]:
    """The best log Bayes factor of two members, without the best pair's on any side with more."""
    others = np.flatnonzero(listed.test % N_BANK == 0)
    for side in (0, 1):
        test, alone = listed.test[others], np.array([len(two[side].members) == 1 for two in pairs])
        others = others[alone[test // N_BANK] | (listed[side][others] != listed[side][best[test]])]
    found = np.full(len(pairs), -np.inf)
    np.fmax.at(found, listed.test[others] // N_BANK, logs[others])
    return found


def _forms(rows: Rows, pairs: Sequence[Two], present: Bool[np.ndarray, "P forms"]) -> forms.Form:
    sums, summaries = np.zeros((*present.shape, 3)), np.ones((2, *present.shape, 5))
    for place, k in np.argwhere(present).tolist():
        (x, y), (of_x, of_y) = pairs[place], FORMS[k]
        a, b = getattr(x.views, of_x), getattr(y.views, of_y)
        sums[place, k] = forms.products(a, b)
        summaries[0, place, k], summaries[1, place, k] = a.summary, b.summary
    uneven = np.array([[x.uneven or y.uneven] for x, y in pairs])
    sums, across, down = (np.moveaxis(one, 2, 0) for one in (sums, *summaries))
    return forms.Form.of(rows, sums, across, down, uneven)


def _linear_share(
    pairs: Sequence[Two], n: Int[np.ndarray, " P"], form: forms.Form
) -> Float[np.ndarray, " P"]:
    """The linear form less one standard deviation, over the most that its spectra allow.

    That is a squared correlation: of each member with its partner, if they are linked one to one;
    the correlation ratio for classes against a column; and Cramér's V for two sets of classes.
    """
    most = np.empty(len(pairs))
    for place, (x, y) in enumerate(pairs):
        a, b = x.views.linear.spectrum, y.views.linear.spectrum
        most[place] = a[: len(b)] @ b[: len(a)] * n[place] ** 2 / (x.n * y.n)
    column = LINEAR - N_BANK
    return np.asarray((form.value[:, column] - 1) * form.deviation[:, column]) / (most + 1e-12)
