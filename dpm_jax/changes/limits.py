"""Detection limits, moved to the same quantile of a column in every condition.

A limit that one condition reaches more often weakens its links more. Once the others are cut at
the same quantile, equal copulas give equal moments. A floor or a ceiling shows as a tie at a
column's end. Gaps do not say where they lie, but a sharp end does, and so does a linked column.
"""

import numpy as np
from jaxtyping import Float, Int

from dpm_jax.columns.columns import Indices
from dpm_jax.columns.ranks import levels_of, mid_scores

Column = Float[np.ndarray, " m"]
Table = Float[np.ndarray, "p m"]
Rows = list[Int[np.ndarray, " _"]]

#: Gaps beyond a limit lie about so many standard deviations from the values that are seen, whatever
#: their share. The second number is the relative error of that.
_BEYOND, _DOUBT = 2.4, 0.2
#: As chi-squared: the evidence that a limit needs, or can spare if it is the table's usual account;
#: and the misfit past which a link is too curved to say where the gaps lie.
_FOR_A_LIMIT, _NO_FIT = 5, 10
#: At a hard limit the last tenth of the values is as wide as the tenth before it. In a normal tail
#: it is three times as wide. One column says little, so most of those with uneven gaps must agree.
_SHARP, _SHARP_IN_MOST = 2.5, 1.3
#: So many columns are checked against their closest partner, if that link has such a z-score.
_CHECKED, _LINKED = 100, 4
#: The accounts of a column's gaps.
_AT_RANDOM, _BELOW, _ABOVE = range(3)


def with_even_ties(values: Column, conditions: Rows) -> Column:
    """A column whose floor, and whose ceiling, holds the same share of each condition's values.

    If those overlap, the conditions have no range in common, and the column becomes constant.
    """
    varying = [rows for _, rows in _seen(values, conditions) if np.ptp(values[rows])]
    even, tied = values, 0.0
    for sign in (-1, 1):
        even = -even
        ties = [sign * values[rows] == (sign * values[rows]).min() for rows in varying]
        tied += (share := max((tie.mean() for tie in ties if tie.sum() > 1), default=0))
        for rows in varying if share else ():
            even[rows] = even[rows].clip(_cut(even[rows], share))
    return 0 * even if tied > 1 and len(np.unique(values[~np.isnan(values)])) > 2 else even


def fill_hard_limits(values: Table, conditions: Rows) -> None:
    """Turn uneven gaps into a floor or a ceiling, in the columns that have one sharp end.

    A margin can end sharply by nature, so nothing is done if links show the gaps to be random.
    """
    uneven = _uneven(values, conditions)
    tails = np.reshape([_tails(values[j], conditions) for j in uneven], (-1, 2))
    sharp = (tails < _SHARP) & (2 * (tails < _SHARP_IN_MOST).sum(axis=0) > len(uneven))
    limited = uneven[one_end := sharp.sum(axis=1) == 1]
    if len(limited) and _usual_account(_scores(values, conditions), limited) != _AT_RANDOM:
        for j, below in zip(limited, sharp[one_end, 0], strict=True):
            values[j, np.isnan(values[j])] = (np.nanmin if below else np.nanmax)(values[j])


class Gaps:
    """Columns with uneven gaps, in three *forms*: for gaps at random, below a limit and above one.

    Attributes:
        columns: every column as it is, which suits random gaps; and then the other forms.
    """

    def __init__(self, values: Table, conditions: Rows) -> None:
        uneven = _uneven(values, conditions)
        cut = [
            sign * _with_even_gaps(sign * values[j], conditions) for j in uneven for sign in (1, -1)
        ]
        self.columns, self._scores = [*values, *cut], _scores(values, conditions) if cut else []
        self._forms = np.arange(len(values))[:, None].repeat(3, axis=1)
        self._forms[uneven, 1:] = len(values) + np.arange(len(cut)).reshape(-1, 2)
        self._priors = np.array([0, _FOR_A_LIMIT, _FOR_A_LIMIT])
        if cut and (usual := _usual_account(self._scores, uneven)):
            self._priors[usual] = -_FOR_A_LIMIT

    def forms(self, columns: Indices, partners: Indices) -> Indices:
        """The form in which each of the ``columns`` is compared, given its partner in a pair."""
        misfits = _misfits(self._scores, columns, partners) + self._priors[:, None]
        return self._forms[columns, misfits.argmin(axis=0)]


def _usual_account(scores: list[np.ndarray], columns: Indices) -> int | None:
    """The account that best explains some columns' gaps, going by their closest partners.

    It is None if no column has a clear partner.
    """
    joined, checked = np.nan_to_num(np.hstack(scores)), columns[:_CHECKED]
    links = abs(joined[checked] @ joined.T) * (checked[:, None] != np.arange(len(joined)))
    linked = links.max(axis=1) > _LINKED * joined.shape[1] ** 0.5
    misfits = _misfits(scores, checked[linked], links.argmax(axis=1)[linked])
    return int(misfits.sum(axis=1).argmin()) if linked.any() else None


def _misfits(
    scores: list[np.ndarray], columns: Indices, partners: Indices
) -> Float[np.ndarray, "accounts P"]:
    """The chi-squared of each account of the columns' gaps.

    Gaps beyond a limit shift a partner's scores in proportion to the pair's correlation, and
    random ones do not. If no account fits, a lower limit wins, as the commonest kind.
    """
    misfits = np.zeros((3, len(columns)))
    for in_condition in scores:
        x, y = in_condition[columns], in_condition[partners]
        in_gaps, shared = np.isnan(x) & ~np.isnan(y), ~np.isnan(x * y)
        n_gaps, n_shared = in_gaps.sum(axis=1), shared.sum(axis=1)
        rows = n_gaps * n_shared / (n_gaps + n_shared).clip(1)
        shift = y.sum(axis=1, where=in_gaps) / rows.clip(0.5)
        of_x, of_y, of_both = (
            v.sum(axis=1, where=shared) / n_shared.clip(1) for v in (x, y, x * y)
        )
        due = np.outer([0, -_BEYOND, _BEYOND], of_both - of_x * of_y)
        misfits += rows * (shift - due) ** 2 / (1 + rows * (_DOUBT * due) ** 2)
    misfits[_BELOW] = misfits[_BELOW].clip(max=_NO_FIT + len(scores))
    return misfits


def _scores(values: Table, conditions: Rows) -> list[Float[np.ndarray, "p _"]]:
    """Every column's normal scores within each condition."""
    parts = (values[:, rows] for rows in conditions)
    return [mid_scores(np.array([*map(levels_of, part, ~np.isnan(part))])) for part in parts]


def _uneven(values: Table, conditions: Rows) -> Indices:
    """The columns whose share of gaps is a standard error off in a condition, the worst first."""
    gaps = np.isnan(values)
    share = gaps.mean(axis=1)
    squares = [len(rows) * (gaps[:, rows].mean(axis=1) - share) ** 2 for rows in conditions]
    excess = np.max(squares, axis=0) - share * (1 - share)
    return np.argsort(-excess)[: (excess > 0).sum()]


def _tails(values: Column, conditions: Rows) -> Float[np.ndarray, "2"]:
    """The width of the last tenth over that of the next, at both ends, where gaps are commonest."""
    _, rows = min(_seen(values, conditions), key=lambda seen: seen[0])
    ends = np.quantile(values[rows], [[0, 0.1, 0.2], [1, 0.9, 0.8]])
    last, beside = abs(np.diff(np.log(ends) if np.nanmin(values) > 0 else ends)).T
    return np.divide(last, beside, out=np.full(2, np.inf), where=np.minimum(last, beside) > 0)


def _with_even_gaps(values: Column, conditions: Rows) -> Column:
    """A column that has lost its least values, until every condition has the same share left."""
    seen, values = _seen(values, conditions), values.copy()
    least = min(share for share, _ in seen)
    for share, rows in seen:
        values[rows[values[rows] <= _cut(values[rows], 1 - least / share)]] = np.nan
    return values


def _seen(values: Column, conditions: Rows) -> list[tuple[float, Int[np.ndarray, " _"]]]:
    """For each condition that has any values: the share of its rows that have them, and those."""
    each = ((rows[~np.isnan(values[rows])], len(rows)) for rows in conditions)
    return [(len(seen) / total, seen) for seen, total in each if len(seen)]


def _cut(values: Column, share: float) -> float:
    """The greatest level that at most ``share`` of the values do not exceed, or minus infinity."""
    levels, sizes = np.unique(values, return_counts=True)
    return levels[sizes.cumsum() <= share * len(values) + 0.5].max(initial=-np.inf)
