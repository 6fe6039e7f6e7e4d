"""A finished comparison: a screen's results, with the change and each condition's effect sizes."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from dpm_jax.changes.conditions import Conditions
from dpm_jax.changes.returned import most_changed
from dpm_jax.changes.terms import WithinConditions
from dpm_jax.changes.words import WORDS
from dpm_jax.encodings import encode
from dpm_jax.encodings.batch import Scorer, Tiler
from dpm_jax.engine.binding import Engine
from dpm_jax.screening.measuring import measure
from dpm_jax.screening.results import Results
from dpm_jax.statistics.effects import EffectSizes

#: A screen's settings that have no bearing on a comparison.
_UNUSED = ("n_permutations", "method", "ties", "null")
#: A condition's lists of pairs use the program of one with up to so many times its rows.
_MOST_ROOM = 8


@dataclass(frozen=True)
class _Roomy(EffectSizes):
    """Effect sizes whose lists have ``room`` for more rows, so that conditions share a program."""

    room: int

    def scorer(self, n: int) -> Scorer:
        return EffectSizes().scorer(self.room)

    def tiler(self, n: int, side: int | None = None) -> Tiler:
        return EffectSizes().tiler(n, side)


@dataclass(kw_only=True)
class Comparison(Results):
    """``effects`` holds the records of ``EffectSizes`` under each condition's name."""

    effects: dict[str, np.ndarray]

    def frame(self, start: int = 0, stop: int | None = None) -> pd.DataFrame:
        frame, rows = super().frame(start, stop), slice(start, stop)
        words = pd.Series(WORDS if len(self.effects) == 2 else ["", *self.effects])
        codes = np.where(frame["significant"], self.records["change"][rows], 0)
        own = {"change": words.array.take(codes)}
        for condition, records in self.effects.items():
            for name in ("strength", "spearman"):
                own[f"{name}_{condition}"] = records[name][rows].astype(float)
        attrs, frame = frame.attrs, pd.concat([frame, pd.DataFrame(own)], axis=1)
        frame.attrs = attrs
        return frame

    @cached_property
    def attrs(self) -> dict[str, Any]:
        """A screen's, and the variables with the most changed links among the pairs returned."""
        changed = np.flatnonzero(self.qvalues <= self.fdr)
        ends = (self.pairs.names[side] for side in self.pairs.at(changed))
        found = dict(zip("xy", ends, strict=True), statistic=self.records["statistic"][changed])
        most = most_changed(pd.DataFrame(found).assign(significant=True))
        return super().attrs | {"most_changed": most}


def side_by_side(results: Results, engine: Engine) -> Comparison:
    """The results of a screen for changes, with what a screen of each condition would measure."""
    design, encoding = engine.columns.design, engine.encoding
    assert isinstance(design, Conditions) and isinstance(encoding, WithinConditions)
    effects, sizes = {}, [part.n_rows for part in encoding.parts]
    for one, part in zip(design.conditions, encoding.parts, strict=True):
        statistic = _Roomy(max(n for n in sizes if n <= _MOST_ROOM * part.n_rows))
        found = measure(statistic, part, encode(part), results.pairs, engine.null.progress)
        effects[str(one.label)] = found
    about = results.about
    about["conditions"] = {str(one.label): len(one.observations) for one in design.conditions}
    about["settings"]["counts"] = design.counts
    for name in _UNUSED:
        about["settings"].pop(name, None)
    if design.n_units > 1:
        about["units"] = "paired" if design.paired else "nested"
    fields = {name: getattr(results, name) for name in results.__dataclass_fields__}
    return Comparison(**fields, effects=effects)
