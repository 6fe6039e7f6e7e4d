"""The values behind a report's plots.

The rows are put in one order, and a plot draws the first rows that have both its variables. So
each variable needs only the rows that some pair of its own draws, and gaps cost a plot no points.
"""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float, Int, UInt64
from scipy.stats import rankdata

from dpm_jax.columns.columns import Columns
from dpm_jax.columns.design import Design
from dpm_jax.reporting.packing import Packed, fitting, packed, packed_names, packed_words, shortened
from dpm_jax.screening.returned import Positions
from dpm_jax.screening.screened import Ends, Screened

#: A plot draws the most rows if every variable then fits, and never fewer than the least.
_MOST_ROWS, _LEAST_ROWS = 2_000, 500
#: What a raw value and its percentile take in the page, if they do not compress.
_BYTES_A_VALUE = 7
#: The steps in which percentiles are stored.
_STEPS = 4_000


class Plan(NamedTuple):
    """The ``variables`` to hold, the most wanted first; the rows in a plot; the bytes for it."""

    variables: Int[np.ndarray, " p"]
    most_rows: int
    room: int


def planned(drawn: Ends, n_rows: int, room: int) -> Plan:
    """For these pairs of columns, the most wanted first."""
    wanted, cells = pd.unique(drawn[drawn >= 0]), room // _BYTES_A_VALUE
    most_rows = min(n_rows, int(np.clip(cells // max(1, len(wanted)), _LEAST_ROWS, _MOST_ROWS)))
    return Plan(wanted[: cells // max(1, most_rows)], most_rows, room)


def packed_values(
    plan: Plan, drawn: Ends, lags: Positions, screened: Screened, innovations: Columns | None
) -> Any:
    """The raw values and the percentiles as tested, for plots of these pairs at these lags.

    Those of the ``innovations`` of the fitted columns are 0 on a row that has none.
    """
    if not len(plan.variables):
        return None
    pairs, columns = screened.read(np.column_stack([plan.variables, plan.variables]))
    own, design = pairs.ends()[0].tolist(), screened.design
    order, (levels, parts) = _row_order(design), columns.levels_in_parts()
    held = np.array([columns.read(j)[1][order] for j in own])
    if len(order) > plan.most_rows:
        ends = pd.Index(plan.variables).get_indexer(drawn.ravel()).reshape(-1, 2)
        inside = (ends >= 0).all(axis=1)
        held = _needed(held, ends[inside], lags[inside], design, plan.most_rows)
    used = held.any(axis=0)
    rows, held = order[used], held[:, used]

    raw, tested, quick, about, events = [], [], [], [], {}
    for variable, j, mask in zip(plan.variables.tolist(), own, held, strict=True):
        table, place = pairs.variables[j]
        offset, scale, values = _in_single(columns.read(j)[0][rows[mask]].astype(float))
        raw.append(values)
        tested.append(_percentiles(levels[j], parts)[rows[mask]])
        if innovations:
            quick.append(_percentiles(innovations.levels[j], parts)[rows[mask]])
        if (flags := design.events_of(table.names[place])) is not None:
            events[variable] = packed(flags[rows])
        classes = table.classes.get(table.names[place])
        labels = None if classes is None else [shortened(label) for label in classes]
        about.append([offset, scale, labels])

    of_rows: Packed = {"nRows": len(rows), "mostRows": plan.most_rows, "steps": _STEPS}
    of_rows |= {"sampled": len(order) > plan.most_rows, "events": events}
    of_rows["samples"] = packed_names(_sample_names(screened)[rows], plan.room // 4)[0]
    if design.timeline:
        of_rows["places"] = packed(design.timeline.places(int(abs(lags).max()))[rows])
    if design.parts:
        places = np.repeat(range(len(parts)), [len(part) for part in parts])
        of_rows["conditionOf"] = packed(places[np.concatenate(parts).argsort()][rows])

    def pack(count: int) -> Packed:
        return of_rows | {
            "variables": packed(plan.variables[:count]),
            "about": packed_words(about[:count]),
            "held": packed(np.packbits(held[:count], axis=1).ravel()),
            "raw": packed(np.concatenate([[], *raw[:count]])),
            "tested": packed(np.concatenate([[], *tested[:count]])),
            "innovations": packed(np.concatenate([[], *quick[:count]])),
        }

    return fitting(pack, len(own), plan.room)


def _sample_names(screened: Screened) -> pd.Index:
    """Each observation's label: that of its row, or the one that its merged rows share."""
    table, design, labels = screened.table, screened.design, screened.known.labels
    names = "row " + pd.Index(table.rows + 1).astype(str) if table.labels is None else table.labels
    if design.replicates:
        between = design.identity.get("part") == "between"
        names = pd.Index(labels["units" if between else "replicates"].labels)
    return names[design.first_rows]


def _row_order(design: Design) -> Int[np.ndarray, " n"]:
    """At random; in time; or from each condition in turn, so that a small one is drawn whole."""
    rng = np.random.default_rng(0)
    if design.n_rows <= _LEAST_ROWS or design.timeline:
        return np.arange(design.n_rows)
    if not design.parts:
        return rng.permutation(design.n_rows)
    turns = np.empty(design.n_rows, int)
    for one in design.parts:
        turns[one.observations] = rng.permutation(len(one.observations))
    return np.argsort(turns, kind="stable")


def _needed(
    observed: Bool[np.ndarray, "p n"], ends: Ends, lags: Positions, design: Design, most: int
) -> Bool[np.ndarray, "p n"]:
    """Each variable's rows among the first ``most`` that it shares with any of its partners."""
    needed, n = np.zeros_like(observed), observed.shape[1]
    of_x = _bits(observed)
    for lag in np.unique(lags).tolist():
        later = design.timeline.later(lag) if design.timeline else np.arange(n)
        (x, y), has_later = ends[lags == lag].T, later >= 0
        of_y = _bits(observed[:, later] & has_later)
        needed |= _first_shared(of_x, x, of_y, y, most, n)
        needed[:, later[has_later]] |= _first_shared(of_y, y, of_x, x, most, n)[:, has_later]
    return needed


def _bits(flags: Bool[np.ndarray, "p n"]) -> UInt64[np.ndarray, "p words"]:
    whole_words = np.pad(flags, ((0, 0), (0, -flags.shape[1] % 64)))
    return np.ascontiguousarray(np.packbits(whole_words, axis=1)).view(np.uint64)


def _first_shared(
    own: UInt64[np.ndarray, "p words"],
    variables: Int[np.ndarray, " P"],
    others: UInt64[np.ndarray, "p words"],
    partners: Int[np.ndarray, " P"],
    most: int,
    n_rows: int,
) -> Bool[np.ndarray, "p n"]:
    """To the end of the word of 64 rows in which a pair has its ``most``."""
    found = np.zeros_like(own)
    for j, pairs in pd.Series(variables).groupby(variables).indices.items():
        shared = own[j] & others[partners[pairs]]
        counts = np.bitwise_count(shared).astype(np.int32)
        shared[counts.cumsum(axis=1) - counts >= most] = 0
        found[j] = np.bitwise_or.reduce(shared)
    return np.unpackbits(found.view(np.uint8), axis=1, count=n_rows).view(bool)


def _percentiles(levels: Int[np.ndarray, " n"], parts: list[np.ndarray]) -> Float[np.ndarray, " n"]:
    """Within each part of the rows, in ``_STEPS``."""
    shares = np.zeros(len(levels))
    for part in parts:
        seen = part[levels[part] >= 0]
        shares[seen] = rankdata(levels[seen]) / (len(seen) + 1)
    return (shares * _STEPS).round()


def _in_single(values: Float[np.ndarray, " n"]) -> tuple[float, float, Float[np.ndarray, " n"]]:
    """As ``offset + scale * single``, so that float32 serves for any offset and range.

    Values near zero keep their digits, which a log scale shows.
    """
    low, high = (float(values.min()), float(values.max())) if len(values) else (0.0, 0.0)
    offset = low if high - low < abs(low) / 100 else 0.0
    largest = max(abs(low - offset), abs(high - offset))
    scale = 1.0 if largest == 0 or 1e-20 < largest < 1e20 else largest
    return offset, scale, ((values - offset) / scale).astype(np.float32)
