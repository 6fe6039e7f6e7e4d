"""From columns' features to groups' views, and to the columns that are scored for them."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Array, Bool, Float, Int

from dpm_jax.columns.columns import AdjustedColumns, Columns
from dpm_jax.columns.ranks import MIN_ROWS, MISSING
from dpm_jax.copula.features import Code, Features
from dpm_jax.groups import combining
from dpm_jax.groups.records import Prepared
from dpm_jax.groups.rows import Rows
from dpm_jax.groups.views import Type, Views, member_scores, views_of
from dpm_jax.runtime.programs import Program, joined, padded_rows, slices

#: In one call for scores: the most columns, and the most columns times rows.
_MOST_COLUMNS, _MOST_CELLS = 64, 2**19


class Group(NamedTuple):
    """The ``members`` of a variable that can be tested, and the rows where any is ``observed``.

    Attributes:
        whole: whether the variable lost no member to an overlap, and so may serve many pairs.
        emptied: whether it had no member at all, even before the constant ones were left out.
    """

    members: Int[np.ndarray, " p"]
    type: Type
    observed: Bool[np.ndarray, " n"]
    whole: bool = True
    emptied: bool = False

    @property
    def key(self) -> bytes:
        """Bytes that tell this group from any other."""
        return bytes([self.type, self.whole]) + self.members.tobytes()


class Preparer:
    """Makes groups, and their views, of some columns that have ``features``."""

    def __init__(self, columns: Columns, features: Features) -> None:
        self._columns, self._features, n = columns, features, columns.n_rows
        self._levels = columns.levels
        self._testable = columns.varies & (columns.n_observed >= MIN_ROWS)
        self._every_row = np.ones(n, bool)
        alike = np.flatnonzero(columns.alike)
        self._usual = self._levels[alike[0]] != MISSING if len(alike) else self._every_row
        size = max(1, min(_MOST_COLUMNS, _MOST_CELLS // padded_rows(n)))
        self._program = Program(scores_of_columns, features.code, features.shapes(), size)
        if (adjustment := columns.design.adjustment) is None:
            self.rows = Rows.exchangeable(np.ones(n))
        else:
            strata = adjustment.groups
            self.rows = Rows.given(strata.means, strata.codes, *adjustment.bands[:2])
        self.rows = self.rows._replace(independent=columns.design.neighbours is None)

    def group(self, columns: Int[np.ndarray, " _"], classes: bool, whole: bool = True) -> Group:
        """The variable that has these columns."""
        members, counts = columns[self._testable[columns]], self._columns.n_observed
        seen = members if len(members) else columns
        if not len(seen) or counts[seen].max() == len(self._every_row):
            observed = self._every_row
        else:
            observed = (self._levels[seen] != MISSING).any(axis=0)
        type = Type.CLASSES if classes else Type.GROUP if len(members) > 1 else Type.COLUMN
        return Group(members, type, observed, whole, emptied=not len(columns))

    def apart(self, x: Group, y: Group) -> tuple[Group, Group]:
        """Two groups without the members that they share."""
        if not (shared := set(x.members.tolist()).intersection(y.members.tolist())):
            return x, y
        left = (side.members[~np.isin(side.members, list(shared))] for side in (x, y))
        first, second = (self.group(members, classes=False, whole=False) for members in left)
        return first, second

    def prepare(
        self, groups: Sequence[Group]
    ) -> tuple[list[Prepared], Columns, Features, Bool[np.ndarray, " c"]]:
        """Make some groups ready to be tested.

        Also returns their members and summaries as columns, the features of those, and a mark on
        the columns that may share a tile.
        """
        needed = np.unique(np.concatenate([group.members for group in groups]))
        parts = (needed[part] for part in slices(len(needed), self._program.batch_size))
        scores = joined(self._program(*self._features.take(part)) for part in parts)
        prepared, summaries, whole = [], [], [True] * len(needed)
        for group in groups:
            places = np.searchsorted(needed, group.members)
            views = self._views(group, scores[places, :, : self._columns.n_rows].astype(float))
            added = len(whole) + np.arange(len(views.summaries))
            roles, n_seen = combining.roles(len(places), len(added)), int(group.observed.sum())
            prepared.append(Prepared(views, group.members, np.r_[places, added], roles, n_seen))
            summaries += list(views.summaries)
            whole += len(added) * [group.whole]
        columns, features = self._with_summaries(needed, summaries)
        usual = ((columns.levels != MISSING) == self._usual).all(axis=1)
        return prepared, columns, features, usual & whole & columns.varies

    def rank_correlation(self, x: int, y: int) -> float:
        """The ``spearman`` of two columns, on the host, where one pair takes microseconds."""
        shared = (self._levels[x] != MISSING) & (self._levels[y] != MISSING)
        return float(self._unit_ranks(x, shared) @ self._unit_ranks(y, shared))

    def _unit_ranks(self, j: int, rows: Bool[np.ndarray, " n"]) -> Float[np.ndarray, " _"]:
        """A column's mid-ranks on some rows, or its first adjusted feature, standardised."""
        if isinstance(self._columns, AdjustedColumns):
            ranks = self._features.arrays[1][j, 0, rows].astype(float)
        else:
            sizes = np.bincount(levels := self._levels[j, rows])
            ranks = (sizes.cumsum() - sizes / 2)[levels]
        ranks -= ranks.sum() / len(ranks)
        return ranks / np.sqrt(ranks @ ranks + 1e-12)

    def _views(self, group: Group, scores: Float[np.ndarray, "p 3 n"]) -> Views:
        observed, shares = self._levels[group.members] != MISSING, None
        if group.type == Type.CLASSES:
            each = map(self._columns.read, group.members.tolist())
            shares = np.array([values[seen].mean() for values, seen in each])
        gaps, adjusted = None if observed.all() else observed, self._columns.design.adjustment
        return views_of(self.rows, scores, group.type, gaps, shares, adjusted is not None)

    def _with_summaries(
        self, members: Int[np.ndarray, " p"], summaries: Sequence[Float[np.ndarray, " n"]]
    ) -> tuple[Columns, Features]:
        """The members followed by the summaries, as columns with their features.

        A summary is a new column under the same design: its spread and its shape may follow the
        covariates even though its members' do not.
        """
        design, levels = self._columns.design, [self._levels[members]]
        arrays = [[array[members] for array in self._features.arrays]]
        if summaries:
            # Rounding must not tell equal rows apart, in both groups alike.
            scaled = (row / (np.nanmax(abs(row), initial=0) + 1e-9) for row in summaries)
            values = [row.round(9)[design.observation_of_row] for row in scaled]
            added = Columns(lambda j: (values[j], ~np.isnan(values[j])), range(len(values)), design)
            added = added.adjusted()
            levels.append(added.levels)
            arrays.append(list(Features.of(added, may_be_tied=True).arrays))
        columns = Columns(self._columns.source, range(len(members) + len(summaries)), design)
        columns.levels = np.concatenate(levels)
        return columns, Features(self._features.code, *map(_stacked, zip(*arrays, strict=True)))


def _stacked(parts: Sequence[np.ndarray]) -> np.ndarray:
    """Several sets of columns' arrays as one. Features that some of them lack are zero."""
    if parts[0].ndim == 3:
        most = max(part.shape[1] for part in parts)
        parts = [np.pad(part, ((0, 0), (0, most - part.shape[1]), (0, 0))) for part in parts]
    return np.concatenate(parts)


def scores_of_columns(code: Code, *arrays: Array) -> Float[Array, "C 3 rows"]:
    """``member_scores`` of some columns' ``arrays``."""
    return member_scores(code(*arrays, None))
