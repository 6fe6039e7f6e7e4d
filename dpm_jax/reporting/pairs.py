"""The pairs that a report lists, with their effect sizes and their variables' values."""

import base64
from typing import Any

import numpy as np
import pandas as pd
from jaxtyping import Float
from scipy.stats import rankdata

from dpm_jax.data.table import Table
from dpm_jax.designs.columns import Columns
from dpm_jax.designs.conditions import Conditions
from dpm_jax.designs.series import Series
from dpm_jax.encodings import encode
from dpm_jax.inference.comparing.returned import levels_within
from dpm_jax.inference.screening.measuring import measure_at
from dpm_jax.inference.screening.pairs import Pairs
from dpm_jax.inference.screening.results import columns_of, correlation_misses
from dpm_jax.inference.screening.returned import Drawn, is_significant, positions, strongest_first
from dpm_jax.inference.screening.screened import Ends, Screened
from dpm_jax.reporting import changes, heat_map
from dpm_jax.reporting.overview import shortened
from dpm_jax.statistics.effects import EffectSizes

_MOST_PAIRS, _MOST_MISSED, _MOST_ROWS, _LONGEST_NAME = 2_000, 200, 2_000, 120
#: If the screen gave no effect sizes, the significant pairs among which missed links are sought.
_MOST_MEASURED = 100_000
_NUMBERS = ["n", "statistic", "log_bayes_factor", "pvalue", "qvalue", "strength", "spearman", "lag"]
_NUMBERS += ["x_size", "y_size", "percentile"]
#: A percentile is stored in 16 bits, of which the largest value marks a gap.
_GAP = 2**16 - 1


def listed_pairs(results: pd.DataFrame, screened: Screened, room: int) -> dict[str, Any]:
    """The strongest pairs and the missed links, as far as their variables fit in ``room`` bytes."""
    compared = changes.about(results, screened.design)
    if not len(order := strongest_first(results)):
        nothing = {"pairs": [], "variables": [], "strongest": 0, "missed": [], "heatMap": None}
        return nothing | compared
    ranked = results.iloc[order].reset_index(drop=True)
    ranked.attrs, ends = {}, ends_of(ranked, screened.table, screened.other)
    n_rows = min(screened.design.n_rows, _MOST_ROWS)
    most_variables = room // (8 * n_rows + 12 * _LONGEST_NAME + 100)
    strongest = np.arange(_fitting(ends[:_MOST_PAIRS], 4 * most_variables // 5))
    across, of_sets, nodes = screened.other is not None, "x_size" in ranked, ends
    if of_sets:
        places, set_names = pd.factorize(ranked[["x", "y"]].to_numpy(object).ravel())
        nodes = places.reshape(-1, 2)
    mapped = heat_map.rows_within(nodes, len(strongest), across)
    sought = np.flatnonzero(is_significant(ranked) & (not compared and not of_sets))
    sought = sought if "spearman" in ranked else sought[:_MOST_MEASURED]
    measured = ranked.iloc[np.unique(np.r_[strongest, mapped, sought])]
    by_evidence = bool(compared) or (of_sets and "strength" not in ranked)
    if not by_evidence and not set((statistic := EffectSizes()).record.names or ()) <= set(
        measured
    ):
        pairs, columns = screened.read(ends[measured.index])
        lags = measured["lag"].to_numpy(int) if "lag" in measured else None
        sizes = measure_at(lags, statistic, columns, encode(columns), pairs)
        found = pd.DataFrame(columns_of(statistic, sizes))
        classes = Drawn.of(measured, across).classes  # whose codes have no order to measure
        found = found.set_axis(measured.index)[~measured[["x", "y"]].isin(classes).any(axis=1)]
        measured = measured.assign(**found)
    every_missed = sought if by_evidence else sought[correlation_misses(measured.loc[sought])]
    missed = every_missed[: _fitting(ends[every_missed[:_MOST_MISSED]], most_variables // 5)]

    listed = np.unique(np.r_[strongest, mapped, missed])
    pairs, columns = (screened._replace(fitted=None) if compared else screened).read(ends[listed])
    own = np.column_stack(pairs.at(np.arange(pairs.size)))
    local = np.searchsorted(variables := np.unique(own), own)
    shown, in_map = measured.loc[listed], np.searchsorted(listed, mapped)
    strengths = shown["log_bayes_factor" if by_evidence else "strength"].to_numpy(float)
    strengths = shown["posterior_prob"].to_numpy(float) if compared else strengths
    rows, places = np.random.default_rng(0).choice(columns.n_rows, n_rows, replace=False), None
    if "lag" in shown and isinstance(design := screened.design, Series):
        # A sample of the rows would leave few that are a lag apart.
        rows, places = np.arange(n_rows), design.places(int(shown["lag"].abs().max()))[:n_rows]
    records, own_conditions = _records(shown, local), None
    sets: list[dict[str, Any]] = []
    if of_sets:  # they are variables with a name alone, and each pair says which two to draw
        used, own = np.unique(nodes[listed], return_inverse=True)
        sets = [{"name": shortened(name, _LONGEST_NAME)} for name in set_names[used]]
        local = len(variables) + own.reshape(-1, 2)
        for record, (x, y) in zip(records, local.tolist(), strict=True):
            record |= {"drawn": [record["x"], record["y"]], "x": x, "y": y}
    if isinstance(design := screened.design, Conditions):
        records, rows = changes.side_by_side(records, shown), changes.some_rows(design, n_rows)
        own_conditions = (design.groups[rows] % len(design.conditions)).tolist()
    return {
        "pairs": records,
        "conditionOf": own_conditions,
        "strongest": len(strongest),
        "missed": np.searchsorted(listed, missed).tolist(),
        "missedCounts": {"found": len(every_missed), "among": len(sought)},
        "heatMap": heat_map.clustered(local, strengths, in_map, across),
        "byEvidence": by_evidence,
        "ofSets": of_sets,
        "variables": _variables(columns, pairs, variables, np.sort(rows)) + sets,
        "places": None if places is None else places.tolist(),
        "rows": {"shown": n_rows, "all": columns.n_rows},
        "adjusted": screened.design.adjustment is not None,
        "averaged": screened.design.units is not None,
    } | compared


def ends_of(results: pd.DataFrame, table: Table, other: Table | None) -> Ends:
    """Each pair's two variables, as positions in the columns of both tables."""
    drawn = Drawn.of(results, other is not None)
    x = positions(drawn.x, table.names, "the table")
    if other is None:
        return np.column_stack([x, positions(drawn.y, table.names, "the table")])
    y = positions(drawn.y, other.names, "the other table")
    return np.column_stack([x, len(table.names) + y])


def _fitting(ends: Ends, most_variables: int) -> int:
    """How many of the first pairs have no more than so many variables between them."""
    first_seen = np.sort(np.unique(ends, return_index=True)[1])
    return len(ends) if len(first_seen) <= most_variables else int(first_seen[most_variables] // 2)


def _records(shown: pd.DataFrame, ends: Ends) -> list[dict[str, Any]]:
    numbers = shown.reindex(columns=_NUMBERS).astype(float)
    fields = numbers.astype(object).where(np.isfinite(numbers), None)
    for name, words in shown.reindex(columns=["shape", "status"]).astype(object).items():
        fields[name] = [shortened(word, 20) if isinstance(word, str) else "" for word in words]
    if "x_driver" in shown:
        drivers = shown[["x_driver", "y_driver"]].astype(object).fillna("").to_numpy()
        fields["drivers"] = [
            ", ".join(shortened(one, 40) for one in two if one != "") for two in drivers
        ]
    fields = fields.assign(x=ends[:, 0], y=ends[:, 1], significant=is_significant(shown))
    return fields.to_dict("records")


def _variables(
    columns: Columns, pairs: Pairs, shown: np.ndarray, rows: np.ndarray
) -> list[dict[str, Any]]:
    """Each one's name, and on these rows its values and its tested percentiles."""
    found, (every, parts) = [], levels_within(columns)
    for j in shown.tolist():
        (table, place), shares = pairs.columns[j], np.empty(columns.n_rows)
        name, (values, observed) = table.names[place], columns.read(j)
        for part in parts:
            levels = every[j, part]
            ranks = rankdata(np.where(levels >= 0, levels, np.nan), nan_policy="omit")
            shares[part] = np.nan_to_num(ranks / ((levels >= 0).sum() + 1) * (_GAP - 1), nan=_GAP)
        raw = _packed(np.where(observed, values, np.nan).astype(float)[rows])
        tested = _text(shares[rows].round().astype("<u2"))
        found.append({"name": shortened(name, _LONGEST_NAME), "tested": tested} | raw)
        if name in table.classes:
            found[-1]["classes"] = [shortened(label, 40) for label in table.classes[name]]
    return found


def _packed(values: Float[np.ndarray, " n"]) -> dict[str, Any]:
    """As ``centre + scale * raw``, so that float32 serves for any offset and range."""
    seen = np.sort(values[~np.isnan(values)])
    centre = float(seen[len(seen) // 2]) if len(seen) else 0.0
    halves = values / 2 - centre / 2
    scale = float(np.fmax.reduce(abs(halves), initial=0)) or 1.0
    return {"centre": centre, "scale": scale, "raw": _text((2 * (halves / scale)).astype("<f4"))}


def _text(values: np.ndarray) -> str:
    return base64.b64encode(values.tobytes()).decode()
