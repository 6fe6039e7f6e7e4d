"""The prepared test of a comparison, whose statistic sets conditions against each other."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from dpm_jax.changes.conditions import Conditions
from dpm_jax.changes.contrast import Contrast, between_rows, between_units
from dpm_jax.changes.spread import fit_spread, moderated
from dpm_jax.changes.sums import Sums, group_sums
from dpm_jax.changes.terms import WithinConditions, run_length
from dpm_jax.changes.verdict import NESTED, SINGLE, Views, verdict
from dpm_jax.changes.words import change_of
from dpm_jax.columns.columns import Columns, Indices
from dpm_jax.columns.ranks import MIN_ROWS
from dpm_jax.copula.features import FeatureTest
from dpm_jax.copula.geometry import Paired
from dpm_jax.copula.testing import EffectTest
from dpm_jax.kernels.estimate import CONSTANT, OK, TOO_FEW, UNEVEN
from dpm_jax.screening.pairs import Pairs
from dpm_jax.screening.prepared import RECORD, Block, TableColumns

#: A condition's lists of pairs use the program of one with up to so many times its rows.
_MOST_ROOM = 8
#: So many pairs fix the three numbers of a spread to a few per cent.
_PAIRS_FOR_SPREAD = 4096
#: So many pairs repay compiling the program for tiles.
_LEAST_FOR_TILES = 4096
#: Centring m rows keeps their correlation. Of a link's shape it takes up to sqrt(this / m).
_BLUR = 1.5


class Verdicts(NamedTuple):
    """For each pair: the log Bayes factor for change, -log p, the status and the kind of change.

    For listed pairs with units, ``residuals`` are what ``fit_spread`` needs.
    """

    statistic: Any
    surprisal: Any
    status: Any
    change: Any
    residuals: tuple[tuple[Any, ...], ...] | None = None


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

    def moments(self, paired: Paired) -> tuple[Sums, Float[Array, "S 2 *x"]]:
        """Each group's sums, and the spreads of units that came beside the columns."""
        spreads = paired.aligned(paired.x.extra.T, None)[0]
        return group_sums(paired, self.n_units * self.n_conditions, self.run), spreads

    def finish(self, both: tuple[Sums, Float[Array, "S 2 *x"]]) -> Verdicts:
        """The verdicts, with a status for the pairs that vary in fewer than two conditions."""
        (moments, spreads), residuals = both, None
        if self.n_units == 1:
            contrast = between_rows(moments, self.blur)
            evidence = verdict([*NESTED.values()], _nested(contrast))
        else:
            contrast = between_units(moments, self.n_conditions, self.paired, self.blur)
            evidence = verdict(SINGLE, _single(contrast, spreads))
            residuals = tuple(map(tuple, contrast[3:7])) if moments.rows.ndim == 2 else None
        enough = moments.rows.reshape(self.n_units, -1, *moments.rows.shape[1:]) >= MIN_ROWS
        lacking = (enough.sum(axis=0) >= min(2, self.n_units)).sum(axis=0) < 2
        status = jnp.where(contrast.df[0] > 0, OK, jnp.where(lacking, TOO_FEW, CONSTANT))
        statistic, surprisal = (jnp.where(status == OK, value, jnp.nan) for value in evidence)
        return Verdicts(statistic, surprisal, status, change_of(contrast), residuals)


class ChangeTest(FeatureTest):
    """Whether the link between two columns differs between the ``conditions``.

    With units, how much those differ is learnt from some of the ``pairs`` that will be tested.
    """

    record = np.dtype([*RECORD.descr, ("change", "i1")])
    features: WithinConditions
    tile_cost, selects = 1 / 8, True

    def __init__(self, columns: Columns, conditions: Conditions, pairs: Pairs) -> None:
        self.labels = [str(part.label) for part in conditions.design.parts]
        n_units, paired = conditions.n_units, conditions.paired
        blur = (_BLUR * conditions.uneven_strata) ** 0.5
        change = Change(len(self.labels), n_units, paired, run_length(conditions), blur)
        super().__init__(columns, WithinConditions(columns, pairs.variables, conditions), change)
        self._parts = [columns.within(part).adjusted() for part in conditions.design.parts]
        assert self.tiling is not None
        alike = columns.alike & ~self.features.uneven
        self.tiling = self.tiling._replace(least_in_screen=_LEAST_FOR_TILES, alike=alike)
        self.identity, self.layout = {"method": "compare"}, {"conditions": self.labels}
        self.about = {"encoding": self.features.name, "null": "no change, by formula"}
        if n_units > 1:
            self.features.spreads = self._fit_spreads(pairs)

    def check(self, block: Block) -> tuple[Indices, Indices]:
        (n, status), uneven = super().check(block), self.features.uneven
        either = uneven[block.first] | uneven[block.second]
        return n, np.where((status == OK) & either, UNEVEN, status)

    def measure(self, block: Block) -> Verdicts:
        """The verdicts, with each listed column in the form that suits its partner.

        The columns of a tile all have the same gaps, and so say nothing of where those lie.
        """
        (first, second, tile), forms = block, self.features.gaps.forms
        return super().measure(block if tile else Block(forms(first, second), forms(second, first)))

    def give_notes(self) -> None:
        for part in self._parts if "given" in self.columns.design.identity else ():
            part.give_notes()
        self.features.give_notes()

    def effect_sizes(self, pairs: Pairs, records: np.ndarray, progress: bool) -> TableColumns:
        """The strength and the correlation that a screen of each condition's rows would give."""
        columns: TableColumns = {}
        sizes = [part.n_rows for part in self._parts]
        for label, part in zip(self.labels, self._parts, strict=True):
            room = max(n for n in sizes if n <= _MOST_ROOM * part.n_rows)
            effects = EffectTest(part, room=room).of_pairs(pairs, progress)
            columns |= {f"{name}_{label}": effects[name] for name in ("strength", "spearman")}
        return columns

    def _fit_spreads(self, pairs: Pairs) -> Float[np.ndarray, "2 S"]:
        """How much units differ in the trend, and in the other moments."""
        some = np.linspace(0, pairs.size - 1, min(_PAIRS_FOR_SPREAD, pairs.size))
        verdicts = self.measure(Block(*pairs.at(some.round().astype(int))))
        fields, n_pairs = np.array(verdicts.residuals), int((verdicts.status == OK).sum())
        parts = fields[:, 0], fields[:, 1:].reshape(4, -1)
        return np.stack([fit_spread(part, n_pairs) for part in parts])


def _nested(contrast: Contrast) -> Views:
    """The views between rows: the first k moments together, for each k of ``NESTED``.

    A change that is spread over more moments is expected to be smaller in each.
    """
    between, df, rows, _, nu = contrast[:5]
    views = [(sum(between[:k]), sum(df[:k]), nu[0].clip(1), rows[0] / k**0.5) for k in NESTED]
    return Views(*map(jnp.stack, zip(*views, strict=True)))


def _single(contrast: Contrast, spreads: Float[Array, "S 2 *x"]) -> Views:
    """The views between units: each moment alone, with its variance moderated by ``spreads``."""
    between, df, rows = contrast[:3]
    each = spreads[:, np.arange(len(between), dtype=np.int32).clip(max=1)]
    expected, variance, nu = moderated(each, *contrast[3:7])
    return Views(between / variance, df, nu, rows / expected)
