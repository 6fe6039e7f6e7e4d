"""The statistic of a comparison, on the path of any other."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from dpm_jax.changes.contrast import between_rows, between_units
from dpm_jax.changes.spread import Spread
from dpm_jax.changes.sums import Sums, group_sums
from dpm_jax.changes.terms import WithinConditions
from dpm_jax.changes.verdict import NESTED, SINGLE, View, verdict
from dpm_jax.changes.words import change_of
from dpm_jax.columns.columns import Columns
from dpm_jax.columns.ranks import MIN_ROWS
from dpm_jax.copula.geometry import Paired
from dpm_jax.encodings.batch import Batch, Tiler
from dpm_jax.kernels.estimate import CONSTANT, OK, TOO_FEW
from dpm_jax.runtime.programs import Program
from dpm_jax.statistics.base import Found, Statistic

#: So many pairs fix the three numbers of a ``Spread`` to a few per cent.
_PAIRS_FOR_SPREAD = 4096
#: A listed pair costs about this many in a tile, for its terms are made for it alone.
_TILED_FOR_A_LISTED = 8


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
class Change(Statistic):
    """The log Bayes factor for a change, on columns that are encoded ``WithinConditions``.

    Attributes:
        n_units: the places for units, which is 1 if the rows are the evidence.
        run: the length of the runs in which the rows are laid out.
    """

    n_conditions: int
    n_units: int
    paired: bool
    run: int

    def moments(self, paired: Paired) -> Sums:
        return group_sums(paired, self.n_units * self.n_conditions, self.run)

    def finish(self, moments: Sums) -> Squares:
        if self.n_units == 1:
            found = between_rows(moments)
        else:
            found = between_units(moments, self.n_conditions, self.paired)
        enough = moments.rows.reshape(self.n_units, -1, *moments.rows.shape[1:]) >= MIN_ROWS
        lacking = (enough.sum(axis=0) >= min(2, self.n_units)).sum(axis=0) < 2
        status = jnp.where(found.df[0] > 0, OK, jnp.where(lacking, TOO_FEW, CONSTANT))
        each: list[tuple[Array, ...]] = [tuple(field) for field in found[:7]]
        return Squares(*each, status.astype(jnp.int8), change_of(found))  # type: ignore[call-arg]

    def tiler(self, n: int, side: int | None = None) -> Tiler:
        usual = super().tiler(n, side)
        least = usual.side**2 // _TILED_FOR_A_LISTED
        return usual._replace(least_in_tile=least, least_in_screen=2 * least)

    def spread(self, encoding: WithinConditions, columns: Columns) -> tuple[Spread, Spread]:
        """That of the trend and that of the other moments, from some of the pairs to be tested."""
        assert columns.some_pairs is not None
        batch = Batch.of(encoding, columns, *columns.some_pairs(_PAIRS_FOR_SPREAD))
        found = self.scorer(columns.n_rows).score_all(batch)
        fields, n_pairs = np.array(found[3:7]), int((found.status == OK).sum())
        return Spread.fit(fields[:, 0], n_pairs), Spread.fit(fields[:, 1:].reshape(4, -1), n_pairs)

    def _runner(self, program: Program, n: int) -> Callable[..., Any]:
        on_device = super()._runner(program, n)

        def run(encoding: WithinConditions, *pairs: Any) -> Found | Squares:
            found = on_device(encoding, *pairs)
            if self.n_units > 1 and encoding.spread is None:
                return found
            fields = np.array(found[:7], float)
            views = _nested(fields) if self.n_units == 1 else _single(fields, encoding.spread)
            statistic, pvalue = (
                np.where(found.status == OK, one, np.nan) for one in verdict(views)
            )
            exact = np.where(found.status == OK, 0.0, np.nan)
            return Found(statistic, exact, found.status, pvalue=pvalue, change=found.change)

        return run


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
