"""The prepared test of a table with censored outcomes. Another test scores its other pairs."""

from typing import Any

import numpy as np
from jaxtyping import Bool, Float, Int

from dpm_jax.columns.columns import Columns, Indices, stacked
from dpm_jax.columns.ranks import MIN_ROWS
from dpm_jax.copula.censored.evidence import BEND, CHANGE, LINE, OTHER, evidence
from dpm_jax.copula.censored.hazards import Outcome
from dpm_jax.kernels.estimate import CONSTANT, OK, TOO_FEW
from dpm_jax.nulls import SMALLEST
from dpm_jax.runtime.programs import slices
from dpm_jax.screening.pairs import Pairs
from dpm_jax.screening.prepared import (
    ONE_PAIR,
    RECORD,
    Block,
    PreparedTest,
    Selected,
    TableColumns,
    Tile,
    Words,
    blank_records,
)

#: Raise it when the statistic changes, so that no checkpoint mixes old and new.
VERSION = 1
#: No word; those for each kind of effect; and those for a line that falls, and for classes.
SHAPES = ("", "risk rises", "U-shaped", "crossing", "other", "risk falls", "risk differs")
_FALLS, _DIFFERS = 5, 6
#: A shape is named from this Bayes factor up.
_CLEAR = 3
#: A number's features are its normal score, that score's square, and the polynomials of degrees 3
#: and 4. These are the kinds of their moments, and then of the first two's changes with time.
_OF_NUMBERS = np.array([LINE, BEND, OTHER, OTHER, CHANGE, OTHER])
#: The markers times rows that are measured at once, which then fit a CPU's cache.
_CELLS_AT_ONCE = 2**14

_MEASURED = np.dtype(
    [*RECORD.descr, ("strength", "<f4"), ("spearman", "<f4")]
    + [("shape", "i1"), ("driver", "<i4"), ("n_events", "<i4")]
)


class OutcomeTest(PreparedTest):
    """The ``inner`` test's variables, of which the design's ``events`` mark some as outcomes.

    If both of a pair are outcomes, the one with fewer events is the marker, by its residuals.
    ``variables`` says which have classes, if any do.
    """

    def __init__(self, inner: Any, variables: Any, calibrated: bool) -> None:
        self._inner, self._variables, self._calibrated = inner, variables, calibrated
        self.columns = columns = inner.columns
        self.record, self.layout, self.about = inner.record, inner.layout, inner.about
        self.block_size, self.n_threads = inner.block_size, inner.n_threads
        self.identity = inner.identity | {"events_version": VERSION}
        self._classes = np.flatnonzero(variables.classes if variables else [])
        starts = (
            [members[0] for members in variables.members] if variables else range(columns.count)
        )
        names = columns.names[starts]
        timed = [j for j, name in enumerate(names) if name in columns.design.events]
        self._outcomes = {j: _outcome(columns, starts[j]) for j in timed}
        self._measured = {j: blank_records(len(names), _MEASURED) for j in timed}
        # In each pair, the variable of the higher rank is the outcome.
        timed.sort(key=lambda j: (self._outcomes[j].n_events, str(names[j])))
        self._rank = np.zeros(len(names), int)
        self._rank[timed] = 1 + np.arange(len(timed))
        alike = inner.tiling.alike & (self._rank == 0)
        self.tiling, self.selects = inner.tiling._replace(alike=alike), inner.selects

    def select(self, tile: Tile, count: int, bars: Float[np.ndarray, " p"]) -> Selected:
        return self._inner.select(tile, count, bars)

    def score(self, block: Block) -> np.ndarray:
        if not (timed := self._have_outcomes(block.first, block.second)).any():
            return self._inner.score(block)
        records = blank_records(len(timed), self.record)
        records[~timed] = self._inner.score(Block(block.first[~timed], block.second[~timed]))
        measured = self._measure(block.first[timed], block.second[timed])
        for name in RECORD.names or ():
            records[name][timed] = measured[name]
        for name, side in (("x_driver", block.first), ("y_driver", block.second)):
            if name in (self.record.names or ()):
                records[name][timed] = np.where(self._rank[side[timed]], -1, measured["driver"])
        return records

    def table_columns(self, records: np.ndarray) -> TableColumns:
        return self._inner.table_columns(records)

    def effect_sizes(self, pairs: Pairs, records: np.ndarray, progress: bool) -> TableColumns:
        timed = self._have_outcomes(*pairs.ends())
        measured = self._measure(*pairs.at(np.flatnonzero(timed)))
        columns = self._inner.effect_sizes(pairs, records, progress)
        for name in ("strength", "spearman"):
            columns[name][timed] = measured[name]
        words, places = columns["shape"]
        places[timed] = len(words) + measured["shape"]
        return columns | {"shape": Words((*words, *SHAPES), places)}

    def one_pair(self) -> dict[str, Any]:
        """The test of the first variable against the second, as the fields of a result."""
        (record,) = self._measure(ONE_PAIR.first, ONE_PAIR.second)
        if record["status"] != OK:
            raise ValueError("x does not vary among the rows at risk when any of y's events occur")
        numbers = "n", "n_events", "statistic", "mcse", "pvalue", "strength", "spearman"
        fields = {name: record[name].item() for name in numbers}
        return fields | {
            "log_bayes_factor": fields["statistic"],
            "status": "ok",
            "shape": SHAPES[record["shape"]],
            "x_driver": self._variables.labels[record["driver"]] if len(self._classes) else None,
            "classes": "x" * len(self._classes),
            "samplers_apply": False,
        }

    def _have_outcomes(self, first: Indices, second: Indices) -> Bool[np.ndarray, " P"]:
        return self._rank[first] + self._rank[second] > 0

    def _measure(self, first: Indices, second: Indices) -> np.ndarray:
        """The records of pairs that hold an outcome. Each is measured once, and remembered."""
        records, turned = np.empty(len(first), _MEASURED), self._rank[first] > self._rank[second]
        markers, outcomes = np.where(turned, [second, first], [first, second])
        for outcome in np.unique(outcomes):
            known, own = self._measured[outcome], outcomes == outcome
            new = markers[own][known["n"][markers[own]] == 0]
            special = self._is_special(new)
            plain, size = new[~special], max(1, _CELLS_AT_ONCE // self.columns.n_rows)
            for some in [*(plain[part] for part in slices(len(plain), size)), *new[special, None]]:
                known[some] = self._against(outcome, some)
            records[own] = known[markers[own]]
        return records

    def _against(self, outcome: int, markers: Indices) -> np.ndarray:
        """The records of some numbers, or of one variable of another sort, against an outcome."""
        records = blank_records(len(markers), _MEASURED)
        features, observed, kinds = self._features(markers)
        timed, order = self._outcomes[outcome], np.argsort(kinds, kind="stable")
        moments = timed.moments(features, observed)
        statistic, surprisal, kind, strength, of_line = evidence(moments.take(order), kinds[order])
        excess = moments.sums / moments.variance.diagonal(axis1=1, axis2=2).clip(1e-12) ** 0.5
        shape = np.where((kind == LINE) & (excess[:, 0] < 0), _FALLS, 1 + kind)
        records["driver"], sign = -1, -np.sign(excess[:, 0])
        if markers[0] in self._classes:
            members = self._variables.members[markers[0]]
            records["driver"] = members[excess[0, : len(members)].argmax()]
            shape[kind == LINE], sign = _DIFFERS, sign * self._variables.signs[markers[0]]
            if markers[0] in self._variables.binary:  # the later class is the riskier if sign < 0
                records["driver"] = self._variables.binary[markers[0]][0] + (sign < 0)

        n = observed[:, timed.rows].sum(axis=1)
        status = np.where(np.isnan(statistic), CONSTANT, OK)
        if not self._is_special(markers[0]):
            status = np.maximum(status, self.columns.check(markers, markers)[1])
        records["n"], records["status"] = n, np.where(n < MIN_ROWS, TOO_FEW, status)
        records["n_events"] = moments.n_events
        tested = np.where(records["status"] == OK, 1, np.nan)
        records["statistic"], records["mcse"] = tested * statistic, tested * 0
        if self._calibrated:
            records["pvalue"] = tested * np.exp(-surprisal).clip(SMALLEST, 1)
        records["strength"], records["spearman"] = tested * strength, tested * sign * of_line
        records["shape"] = shape * (tested * statistic > np.log(_CLEAR))
        return records

    def _is_special(self, markers: Any) -> Any:
        """Whether each variable is an outcome or has classes, and so is measured alone."""
        return (self._rank[markers] > 0) | np.isin(markers, self._classes)

    def _features(
        self, markers: Indices
    ) -> tuple[Float[np.ndarray, "P K n"], Bool[np.ndarray, "P n"], Int[np.ndarray, " J"]]:
        """The markers' features, the rows that they have, and the kinds of their first moments."""
        if not self._is_special(first := markers[0]):
            return self.columns.curves(markers), self.columns.levels[markers] >= 0, _OF_NUMBERS
        if first in self._outcomes:
            values = -self._outcomes[first].residuals(self.columns.n_rows)[None]
        else:
            values = self.columns.raw.take(self._variables.members[first]).values
        kinds = np.repeat([LINE, CHANGE], len(values))
        return np.nan_to_num(values)[None], ~np.isnan(values[:1]), kinds


def _outcome(columns: Columns, j: int) -> Outcome:
    """A column of times with its events, which are checked."""
    design, name = columns.design, columns.names[j]
    both = np.r_[stacked([columns.source(j)]), [design.events[name]]]
    if (both[0] < 0).any():
        raise ValueError(
            f"{name} has the negative time {np.nanmin(both[0]):g}; count each from the start of "
            "its follow-up, and leave an unknown one empty"
        )
    times, events = merged = np.r_[stacked([columns.read(j)]), [design.events_of(name)]]
    if (abs(merged[:, design.observation_of_row] - both) > 1e-9 * both).any():
        raise ValueError(f"some replicates differ in {name} or its events; they must agree")
    if not (events[~np.isnan(times)] == 1).any():
        raise ValueError(f"{name} has no event, only censored times, so it cannot be tested")
    return Outcome(times, events, design.adjustment)
