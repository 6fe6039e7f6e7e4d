"""From encoded columns to groups' views, and to the columns that the bank scores for them."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Array, Bool, Float, Int

from dpm_jax.columns.columns import Columns
from dpm_jax.columns.ranks import MIN_ROWS, MISSING, Ranked
from dpm_jax.encodings.base import Encoding
from dpm_jax.groups import combining
from dpm_jax.groups.records import Prepared
from dpm_jax.groups.rows import Rows
from dpm_jax.groups.views import Type, Views, member_scores, views_of
from dpm_jax.runtime.devices import padded_rows, uses_x64
from dpm_jax.runtime.programs import Program
from dpm_jax.runtime.threads import slices

#: In one call for scores: the most columns, and the most columns times rows.
_MOST_COLUMNS, _MOST_CELLS = 64, 2**19


class Group(NamedTuple):
    """A variable's ``members`` that can be tested, and the rows on which any is ``observed``.

    Attributes:
        whole: whether it lost none to an overlap, and so may serve many pairs.
        emptied: whether it has no member for another reason than that they are constant.
    """

    members: Int[np.ndarray, " p"]
    type: Type
    observed: Bool[np.ndarray, " n"]
    whole: bool = True
    emptied: bool = False

    @property
    def key(self) -> bytes:
        """What tells it from other groups."""
        return bytes([self.type, self.whole]) + self.members.tobytes()


class Preparer:
    """Makes groups of some encoded columns."""

    def __init__(self, columns: Columns, encoding: Encoding) -> None:
        self._columns, self._encoding, n = columns, encoding, columns.n_rows
        self._levels = columns.ranked.levels
        self._testable = (self._levels.max(axis=1) > 0) & (columns.n_observed >= MIN_ROWS)
        self._every_row = np.ones(n, bool)
        alike = np.flatnonzero(columns.alike)
        self._usual = self._levels[alike[0]] != MISSING if len(alike) else self._every_row
        size = max(1, min(_MOST_COLUMNS, _MOST_CELLS // padded_rows(n)))
        items = encoding.shapes(n, uses_x64())
        self._program = Program.build(scores_of_columns, encoding.coder, items, size)
        if (adjustment := columns.design.adjustment) is None:
            self.rows = Rows.exchangeable(np.ones(n))
        else:
            strata = adjustment.groups
            self.rows = Rows.given(strata.means, strata.codes, *adjustment.bands[:2])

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
        """Both without the members that they share."""
        if not (shared := set(x.members.tolist()).intersection(y.members.tolist())):
            return x, y
        left = (one.members[~np.isin(one.members, list(shared))] for one in (x, y))
        first, second = (self.group(members, classes=False, whole=False) for members in left)
        return first, second

    def prepare(
        self, groups: Sequence[Group]
    ) -> tuple[list[Prepared], Columns, Encoding, Bool[np.ndarray, " c"]]:
        """The groups; their members and summaries, encoded; and which of those suit tiles."""
        needed, design = (
            np.unique(np.concatenate([one.members for one in groups])),
            self._columns.design,
        )
        scores = np.concatenate(
            [
                self._program(*self._encoding.for_device(needed[part]))[..., : design.n_rows]
                for part in slices(len(needed), self._program.batch_size)
            ]
        )
        prepared, summaries, whole = [], [], [True] * len(needed)
        for group in groups:
            places = np.searchsorted(needed, group.members)
            views, gaps = self._views(group, scores[places].astype(float))
            added = len(whole) + np.arange(len(views.summaries))
            roles = combining.roles(len(places), len(added))
            own = np.r_[places, added], roles, int(group.observed.sum())
            uneven = gaps or design.adjustment is not None
            prepared.append(Prepared(group.type, views, group.members, *own, uneven))
            summaries += list(views.summaries)
            whole += len(added) * [group.whole]
        columns, encoding = self._with_summaries(needed, summaries)
        usual = ((columns.ranked.levels != MISSING) == self._usual).all(axis=1)
        return prepared, columns, encoding, usual & whole & (columns.ranked.levels.max(axis=1) > 0)

    def _views(self, group: Group, scores: Float[np.ndarray, "p 3 n"]) -> tuple[Views, bool]:
        observed, shares = self._levels[group.members] != MISSING, None
        if group.type == Type.CLASSES:
            each = map(self._columns.read, group.members.tolist())
            shares = np.array([values[seen].mean() for values, seen in each])
        gaps = not observed.all()
        return views_of(self.rows, scores, group.type, observed if gaps else None, shares), gaps

    def _with_summaries(
        self, members: Int[np.ndarray, " p"], summaries: Sequence[Float[np.ndarray, " n"]]
    ) -> tuple[Columns, Encoding]:
        """A summary is a new column under the same design: its spread and its shape may follow
        the covariates even though its members' do not."""
        design, encoded = self._columns.design, type(self._encoding)
        ranked = [[field[members] for field in self._columns.ranked]]
        arrays = [[array[members] for array in self._encoding.arrays]]
        if summaries:
            rows = slice(None) if design.units is None else design.units
            # Rounding must not tell equal rows apart, in both groups alike.
            values = [
                (one / (np.nanmax(abs(one), initial=0) + 1e-9)).round(9)[rows] for one in summaries
            ]
            added = Columns(
                lambda j: (values[j], ~np.isnan(values[j])), len(values), design, self._columns.seed
            ).under(keep_ties=True)
            ranked.append(list(added.ranked))
            arrays.append(list(encoded.of(added).arrays))
        columns = Columns(self._columns.source, len(members) + len(summaries), design, 0)
        columns.ranked = Ranked(*map(np.concatenate, zip(*ranked, strict=True)))
        return columns, encoded(*map(_joined, zip(*arrays, strict=True)))


def _joined(parts: Sequence[np.ndarray]) -> np.ndarray:
    """Some encodings' arrays as one. Features that some of them lack are zero."""
    if parts[0].ndim == 3:
        most = max(part.shape[1] for part in parts)
        parts = [np.pad(part, ((0, 0), (0, most - part.shape[1]), (0, 0))) for part in parts]
    return np.concatenate(parts)


def scores_of_columns(encoding: type[Encoding], *arrays: Array) -> Float[Array, "C 3 rows"]:
    """``member_scores`` of some columns' ``arrays``."""
    return member_scores(encoding.code(*arrays, None))
