"""What a screen tested, for the figure and the report: its tables, its design and its pairs."""

import warnings
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from dpm_jax.changes.conditions import Conditions
from dpm_jax.changes.returned import conditions_of
from dpm_jax.data.files.writing import unescaped
from dpm_jax.groups.returned import Drawn
from dpm_jax.messages import count
from dpm_jax.screening.returned import Positions, is_significant, positions, strongest_first
from dpm_jax.screening.screened import Ends, Screened

_LABELS = ("replicates", "time", "series", "by", "units", "coordinates")
_KEYWORDS = ("given", "n_factors", *_LABELS)
_OF_OUTCOMES = {"risk rises", "risk falls", "risk differs", "crossing"}


class Tested(NamedTuple):
    """The tables behind some results.

    Attributes:
        used: the screen's settings, or else those that the results' reader gave.
        untold: the keywords that the screen used, and that ``screened`` lacks.
    """

    screened: Screened
    used: dict[str, Any]
    untold: list[str]

    @classmethod
    def of(cls, results: pd.DataFrame, table: Any, other: Any, told: dict[str, Any]) -> "Tested":
        """What the results carry. If they were stored, it is made again from what one is ``told``.

        That is any of the keywords by which ``screen`` or ``compare`` describes the rows.
        """
        if unknown := told.keys() - {*_KEYWORDS, "part", "events"}:
            raise TypeError(f"{unknown.pop()} is no keyword that describes the rows")
        conditions, settings = conditions_of(results), results.attrs.get("settings", {})
        if not conditions and {"change", "change_code"} & set(results) and "shape" not in results:
            raise ValueError(
                "this comparison lacks each condition's strength, which a checkpoint does not "
                "hold; pass the whole table that compare returns, which resumes from a checkpoint"
            )
        screened, untold = getattr(settings, "screened", None), []
        if screened is None:
            told = {key: value for key, value in told.items() if value is not None}
            untold = [key for key in _KEYWORDS if key in settings and key not in told]
            with warnings.catch_warnings(action="ignore", category=UserWarning):
                screened = _made_again(results, table, other, told)
        parts = {str(part.label): part for part in screened.design.parts}
        if parts.keys() != set(conditions):
            raise ValueError("stored results no longer carry conditions; pass by as compare had it")
        design = replace(screened.design, parts=tuple(parts[name] for name in conditions))
        used = settings or screened.settings | {"categories": None}
        return cls(screened._replace(design=design), used, untold)

    @property
    def adjusted_for(self) -> str:
        """Whatever the screen removed from each variable, as a phrase. It may be empty."""
        unnamed = {"given": "covariates", "series": "the series"}
        if self.used.get("part", "within") == "within":  # as in any comparison
            unnamed["units"] = "the units"
        removed = [called(self.used[key], unnamed[key]) for key in unnamed if self.used.get(key)]
        if factors := self.used.get("n_factors"):
            removed.append(count(factors, "hidden factor"))
        return " and ".join(removed)

    @property
    def is_adjusted(self) -> bool:
        """Whether ``screened`` is adjusted for that too."""
        design = self.screened.design
        designs = [design, *(part.design for part in design.parts)]
        return bool(self.adjusted_for) and any(one.adjustment for one in designs)


def _made_again(results: pd.DataFrame, table: Any, other: Any, told: dict[str, Any]) -> Screened:
    settings, drawn = results.attrs.get("settings", {}), Drawn.of(results, other is not None)
    repair = settings.get("repair", not settings)  # releases before 0.3.0 made none
    labels = {key: told.get(key) for key in _LABELS} | {"events": _events(results, told)}
    layer, given = settings.get("layer"), told.get("given")
    screened = Screened.of(table, other, layer, drawn.classes, given, repair, **labels)
    if "by" in told:
        return screened._replace(design=Conditions.of(screened.known).design)
    most_lag = int(np.abs(lags_of(results)).max(initial=0)) * ("time" in told)
    part = settings.get("part", told.get("part", "both")) if "units" in told else "both"
    return screened.designed(told.get("n_factors", 0), most_lag, part)


def _events(results: pd.DataFrame, told: dict[str, Any]) -> Any:
    """Those that one is told, or that the results name. A bare table's shapes may betray some."""
    named, shapes = results.attrs.get("events", {}), results.get("shape", pd.Series())
    lost = "unnamed values" in named.values() if named else shapes.isin(_OF_OUTCOMES).any()
    if lost and "events" not in told:
        raise ValueError("these results have censored times; pass the screen's events")
    return told.get("events", named)


def called(setting: Any, unnamed: str) -> str:
    """The name of the values that a setting holds, or ``unnamed`` if they have none."""
    return unnamed if setting == "unnamed values" else str(setting)


def lags_of(results: pd.DataFrame) -> Positions:
    """The steps by which each pair's y comes after its x."""
    return results["lag"].to_numpy(int) if "lag" in results else np.zeros(len(results), int)


def findings_first(results: pd.DataFrame) -> Positions:
    """The rows of the significant pairs and then of the other tested ones, each strongest first."""
    order = strongest_first(results)
    return order[np.argsort(~is_significant(results)[order], kind="stable")]


def placed(
    results: pd.DataFrame, every: pd.DataFrame, screened: Screened
) -> tuple[list[Any], Ends, Ends]:
    """The names of both tables' columns and then of any sets, and where the pairs are among them.

    Second come each pair's x and y. Third come its two columns to plot, which for a set is a
    member, or -1 if there is none. ``every`` pair, tested or not, names the sets.
    """
    first, second = screened.table.names, screened.other.names if screened.other else []
    names, of_sets = [*first, *second], "x_size" in results
    sides = Drawn.of(results, bool(second))
    shown = (sides.x != "").to_numpy() if of_sets else slice(None)
    drawn = np.full((len(results), 2), -1)
    start, of_y = (len(first), (second, "the other table")) if second else (0, (first, "the table"))
    drawn[shown, 0] = positions(sides.x[shown], first, "the table")
    drawn[shown, 1] = start + positions(sides.y[shown], *of_y)
    if not of_sets:
        return names, drawn, drawn
    axes = ["x"] if second else ["x", "y"]
    sets = pd.Index(pd.unique(every[axes].to_numpy(object).ravel()), dtype=object)
    ends = len(names) + np.column_stack([sets.get_indexer(results[axis]) for axis in axes])
    if second:
        ends = np.column_stack([ends, start + positions(results["y"], *of_y)])
    return names + [unescaped(str(name)) for name in sets], ends, drawn
