"""The prepared test of a comparison: sums of squares on the device, and a verdict on the host."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Int

from dpm_jax.changes.conditions import Conditions
from dpm_jax.changes.contrast import between_rows, between_units
from dpm_jax.changes.spread import Spread
from dpm_jax.changes.sums import Sums, group_sums
from dpm_jax.changes.terms import WithinConditions, run_length
from dpm_jax.changes.verdict import NESTED, SINGLE, View, verdict
from dpm_jax.changes.words import change_of
from dpm_jax.columns.columns import Columns
from dpm_jax.columns.ranks import MIN_ROWS
from dpm_jax.copula.features import FeatureTest, score_block
from dpm_jax.copula.geometry import Paired
from dpm_jax.copula.testing import EffectTest
from dpm_jax.kernels.estimate import CONSTANT, OK, TOO_FEW, UNEVEN
from dpm_jax.nulls import SMALLEST
from dpm_jax.screening.pairs import Pairs
from dpm_jax.screening.prepared import RECORD, Block, TableColumns

#: A condition's lists of pairs use the program of one with up to so many times its rows.
_MOST_ROOM = 8
#: So many pairs fix the three numbers of a ``Spread`` to a few per cent.
_PAIRS_FOR_SPREAD = 4096
#: A listed pair costs about this many in a tile, for its terms are made for it alone.
_TILED_FOR_A_LISTED = 8
#: Centring m rows keeps their correlation. Of a link's shape it takes up to sqrt(this / m).
_BLUR = 1.5


class Squares(NamedTuple):
    """What leaves the device: a ``Contrast``'s first seven fields, as a tuple over the moments."""

    between: tuple[Any, ...]
    df: tuple[Any, ...]
    rows: tuple[Any, ...]
    residual: tuple[Any, ...]
    residual_df: tuple[Any, ...]
    link: tuple[Any, ...]
    size: tuple[Any, ...]
    status: Any
    change: Any


@dataclass(frozen=True)
class Change:
    """The statistic that sets conditions against each other, on columns ``WithinConditions``.

    Attributes:
        n_units: the places for units, which is 1 if the rows are the evidence.
        run: the length of the runs in which the rows are laid out.
        blur: the share of a link's shape that small strata may have taken in some conditions.
    """

    n_conditions: int
    n_units: int
    paired: bool
    run: int
    blur: float

    def moments(self, paired: Paired) -> Sums:
        return group_sums(paired, self.n_units * self.n_conditions, self.run)

    def finish(self, moments: Sums, wanted: Array | None = None) -> Squares:
        if self.n_units == 1:
            contrast = between_rows(moments, self.blur)
        else:
            contrast = between_units(moments, self.n_conditions, self.paired, self.blur)
        enough = moments.rows.reshape(self.n_units, -1, *moments.rows.shape[1:]) >= MIN_ROWS
        lacking = (enough.sum(axis=0) >= min(2, self.n_units)).sum(axis=0) < 2
        status = jnp.where(contrast.df[0] > 0, OK, jnp.where(lacking, TOO_FEW, CONSTANT))
        each: list[tuple[Array, ...]] = [tuple(field) for field in contrast[:7]]
        return Squares(*each, status.astype(jnp.int8), change_of(contrast))  # type: ignore[call-arg]


class ChangeTest(FeatureTest):
    """Whether the link between two columns differs between the ``conditions``.

    With units, how much those differ is learnt from some of the ``pairs`` that will be tested.
    """

    record = np.dtype([*RECORD.descr, ("change", "i1")])
    features: WithinConditions

    def __init__(self, columns: Columns, conditions: Conditions, pairs: Pairs) -> None:
        super().__init__(columns, WithinConditions(columns, pairs.variables, conditions))
        self._parts = [columns.within(part).adjusted() for part in conditions.design.parts]
        assert self.tiling is not None
        least = 2 * self.tiling.side**2 // _TILED_FOR_A_LISTED
        self.tiling = self.tiling._replace(
            least_share=1 / _TILED_FOR_A_LISTED, least_in_screen=least
        )
        self.labels = [str(part.label) for part in conditions.design.parts]
        self.identity, self.layout = {"method": "compare"}, {"conditions": self.labels}
        self.about = {"encoding": self.features.name, "null": "no change, by formula"}
        n_units, paired = conditions.n_units, conditions.paired
        blur = (_BLUR * conditions.uneven_strata) ** 0.5
        self._change = Change(len(self.labels), n_units, paired, run_length(conditions), blur)
        self._spreads = self._fit_spreads(pairs) if n_units > 1 else None

    def measure(self, block: Block, n: Int[np.ndarray, " P"]) -> dict[str, Any]:
        squares = self._squares(block)
        uneven = self.features.uneven[block.first] | self.features.uneven[block.second]
        status = np.where(uneven, UNEVEN, squares.status)
        fields, tested = np.array(squares[:7], float), status == OK
        views = _single(fields, self._spreads) if self._spreads else _nested(fields)
        statistic, pvalue = (np.where(tested, values, np.nan) for values in verdict(views))
        scores = {"statistic": statistic, "pvalue": pvalue.clip(SMALLEST), "change": squares.change}
        return scores | {"mcse": np.where(tested, 0.0, np.nan), "status": status}

    def give_notes(self) -> None:
        for part in self._parts if "given" in self.columns.design.identity else ():
            part.give_notes()
        self.features.give_notes()

    def effect_sizes(self, pairs: Pairs, records: np.ndarray, progress: bool) -> TableColumns:
        """What a screen of each condition's rows would measure."""
        columns: TableColumns = {}
        sizes = [part.n_rows for part in self._parts]
        for label, part in zip(self.labels, self._parts, strict=True):
            room = max(n for n in sizes if n <= _MOST_ROOM * part.n_rows)
            effects = EffectTest(part, room=room).of_pairs(pairs, progress)
            columns |= {f"{name}_{label}": effects[name] for name in ("strength", "spearman")}
        return columns

    def _squares(self, block: Block) -> Squares:
        """The columns of a tile all have the same gaps, and so say nothing of where those lie."""
        (first, second, tile), forms = block, self.features.gaps.forms
        block = block if tile else Block(forms(first, second), forms(second, first))
        return score_block(self._change, self.features, block)

    def _fit_spreads(self, pairs: Pairs) -> tuple[Spread, Spread]:
        """How much units differ in the trend, and in the other moments."""
        some = (
            np.linspace(0, pairs.size - 1, min(_PAIRS_FOR_SPREAD, pairs.size)).round().astype(int)
        )
        squares = self._squares(Block(*pairs.at(some)))
        fields, n_pairs = np.array(squares[3:7]), int((squares.status == OK).sum())
        return Spread.fit(fields[:, 0], n_pairs), Spread.fit(fields[:, 1:].reshape(4, -1), n_pairs)


def _nested(fields: np.ndarray) -> list[View]:
    """A change that is spread over more moments is expected to be smaller in each."""
    between, df, rows, _, nu, *_ = fields
    return [
        View(weight, between[:k].sum(0), df[:k].sum(0), nu[0].clip(1), rows[0] / k**0.5)
        for k, weight in NESTED.items()
    ]


def _single(fields: np.ndarray, spreads: tuple[Spread, Spread]) -> list[View]:
    views = []
    for k, (between, df, rows, residual, residual_df, link, size) in enumerate(
        fields.swapaxes(0, 1)
    ):
        variance, nu = (spread := spreads[k > 0]).moderated(residual, residual_df, link, size)
        views.append(View(SINGLE[k], between / variance, df, nu, rows / spread.expected(link)))
    return views
