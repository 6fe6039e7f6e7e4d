"""The modules that were found, and each one's score in every sample."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from jaxtyping import Float
from scipy.special import ndtri

from dpm_jax.columns.ranks import MISSING, levels_of
from dpm_jax.data.files.sets import module_name
from dpm_jax.data.files.writing import unescaped
from dpm_jax.data.inputs import as_tables
from dpm_jax.data.table import Table
from dpm_jax.messages import count, note, show, show_some


@dataclass(frozen=True, eq=False, repr=False)
class Modules:
    """What ``modules`` returns.

    Attributes:
        table: a row for each variable, under its name. ``module`` is 1 for the largest, and 0 for
            none. ``hub`` is the variable's mean strength with the rest of its module, or with the
            closest 20, and 0 outside one. The rows go by module, and then by ``hub``.
    """

    table: pd.DataFrame

    @property
    def sets(self) -> dict[str, list[Any]]:
        """The members of ``"M1"``, ``"M2"`` and so on, hubs first, for ``screen(sets=...)``."""
        members = self.table[self.table["module"] > 0].groupby("module")
        return {module_name(number): own.index.tolist() for number, own in members}

    def scores(self, table: Any, *, layer: str | None = None) -> pd.DataFrame:
        """One column for each module, named as in ``sets``, with a row for each of ``table``'s.

        A score is the first principal component of the members' normal scores. It has a variance
        of 1, and rises with the hub. A row with gaps is scored from the members that it has.
        Covariates are not removed, so give them to whatever tests the scores. One component misses
        members that follow it in a U; ``screen(sets=...)`` does not.

        Args:
            table: the table that was screened, or new samples of the same variables.
            layer: for an AnnData, read this layer in place of ``X``.
        """
        values, sets = as_tables(table, layer=layer)[0], self.sets
        places, scores = {str(name): j for j, name in enumerate(values.names)}, {}
        for name, members in sets.items():
            if not (columns := [places[str(one)] for one in members if str(one) in places]):
                raise ValueError(
                    f"the table has no numeric column of {name}, which holds "
                    f"{show_some(members, 3)}; pass the table that was screened"
                )
            scores[name] = _leading_component(_normal_scores(values, columns))
        if absent := [one for own in sets.values() for one in own if str(one) not in places]:
            note(
                f"the table has no numbers for {count(len(absent), 'member')}, so the scores leave "
                f"out {show_some(absent, 3)}"
            )
        rows = pd.RangeIndex(values.n_rows) if values.labels is None else values.labels
        return pd.DataFrame(scores, index=rows)

    def __repr__(self) -> str:
        sets, shown = self.sets, 10
        held = sum(map(len, sets.values()))
        lines = [f"{count(len(sets), 'module')}, with {held:,} of {len(self.table):,} variables"]
        lines += [f"  {name}: {show_some(own, 3)}" for name, own in list(sets.items())[:shown]]
        return "\n".join(lines + [f"  and {len(sets) - shown:,} smaller"] * (len(sets) > shown))


def check_modules(modules: Any) -> None:
    """Refuse anything but a ``Modules``."""
    if not isinstance(modules, Modules):
        raise TypeError(f"modules must be what dpm.modules returns, not {type(modules).__name__}")


def of_variables(modules: Any, names: Sequence[Any]) -> pd.DataFrame:
    """The ``module`` and ``hub`` of each name, in order. Both are 0 for one that is not known."""
    check_modules(modules)
    # Results read back from a file have text for names that were not, and perhaps a quote.
    known = modules.table[["module", "hub"]].set_axis([str(name) for name in modules.table.index])
    texts = [text if text in known.index else unescaped(text) for text in map(str, names)]
    if texts and len(known) and not known.index.isin(texts).any():
        raise ValueError(
            f"the modules are of other variables, such as {show(known.index[0])}; "
            "pass those that were found in these results"
        )
    return known.reindex(texts, fill_value=0)


def _normal_scores(table: Table, columns: list[int]) -> Float[np.ndarray, "n members"]:
    """The centred normal scores of some columns, with ties at their mid-ranks and gaps as NaN."""
    levels = np.column_stack([levels_of(*table.column(j)) for j in columns])
    ranks = pd.DataFrame(np.where(levels == MISSING, np.nan, levels)).rank()
    scores = ndtri(ranks / (ranks.count() + 1))
    return (scores - scores.mean()).to_numpy()


def _leading_component(scores: Float[np.ndarray, "n members"]) -> Float[np.ndarray, " n"]:
    """Each row's least-squares multiple of the loadings, of which the first is positive."""
    seen, filled = ~np.isnan(scores), np.nan_to_num(scores)
    if not filled.any():
        return np.full(len(scores), np.nan)
    loadings = np.linalg.svd(filled, full_matrices=False)[2][0] * filled.any(axis=0)
    loadings *= np.sign(loadings[np.flatnonzero(loadings)[0]])
    weight = seen @ loadings**2
    component = filled @ loadings / np.where(weight > 0, weight, np.nan)
    return (component - np.nanmean(component)) / np.nanstd(component)
