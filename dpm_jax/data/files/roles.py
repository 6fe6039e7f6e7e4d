"""The one place that decides what a column or a row is: data, or something beside the data.

Names are asked first, and then the values of whatever the names let through. Rows and columns are
Series of their names, by their places in the file.
"""

import re
from collections import defaultdict
from itertools import takewhile

import numpy as np
import pandas as pd

from dpm_jax.data import names
from dpm_jax.data.files.evidence import Mask, Matrix, off_scale, totals
from dpm_jax.data.files.keywords import Options
from dpm_jax.messages import count, note, show_some

#: What is done with a row or a column: it is certainly no data, it is in doubt, or it may be meant.
SKIP, STOP, KEEP = "skip", "stop", "keep"
TEXT, ANNOTATION, TOTALS = "text or dates", "identifiers or annotation", "totals or other summaries"
CLASSES = "text"
_BY_SIGNS = KEEP, STOP, SKIP, SKIP
_COUNTERS, _QUALITY = "counts of unassigned reads", "units or quality figures"

#: By place, the kind of thing that a row or a column is, and what is done with it.
Verdicts = dict[int, tuple[str, str]]


def apply(verdicts: Verdicts, lines: pd.Series, noun: str, options: Options) -> pd.Series:
    """The rows or the columns that stay. ``keep`` has the last word on columns of numbers."""
    groups = defaultdict(list)
    for j, (kind, action) in sorted(verdicts.items()):
        if noun == "row" or options.keep is None or kind in (TEXT, CLASSES):
            groups[kind, action].append(j)
        elif lines[j] not in ",".join(options.keep).split(",") + options.keep:
            groups[kind, KEEP].append(j)
    for (kind, action), group in groups.items():
        number, listed = count(len(group), noun), show_some(list(lines[group]), 20)
        advice = "to leave out what is no data, name it in `drop`"
        if action == STOP:
            raise ValueError(f"{listed} may be {kind}; {advice}, or to read all set `keep` to '*'")
        if action == KEEP:
            note(f"kept {number} that may be {kind}: {listed}; {advice}")
            continue
        advice = "; to read one as data, " + ("rename it" if noun == "row" else "name it in `keep`")
        advice = {TEXT: "", CLASSES: "; to test classes, set `categories`"}.get(kind, advice)
        note(f"skipped {number} of {kind}: {listed}{advice}")
        lines = lines.drop(group)
    return lines


def rows_by_name(rows: pd.Series, transposed: bool) -> Verdicts:
    """Totals and counters, which would make every pair look dependent, by their labels."""
    # MAX is a gene and SD a state, unless they close the table among other summaries.
    closing = list(takewhile(lambda i: names.names_statistic(rows[i]), rows.index[::-1]))
    while closing and rows[closing[-1]].isupper() and not names.names_summary(rows[closing[-1]]):
        closing.pop()
    verdicts = dict.fromkeys(closing if closing[1:] else (), (TOTALS, SKIP))
    for i, label in rows[[not label[-1].isdigit() for label in rows.tolist()]].items():
        if names.is_read_counter(label):
            verdicts[i] = _COUNTERS, SKIP
        elif not transposed and names.names_quality(label):
            verdicts[i] = _QUALITY, SKIP
        elif names.mentions_summary(label) and (names.names_summary(label) or not transposed):
            verdicts[i] = TOTALS, SKIP if names.names_summary(label) else KEEP
    return verdicts if len(verdicts) < len(rows) else {}


def columns_by_name(columns: pd.Series, transposed: bool) -> Verdicts:
    """The columns that their names show to be no data.

    Of ``LFQ intensity S1``, ``iBAQ S1`` and ``Peptides S1``, only the first is the sample.
    """
    pedigree = ("FID", "#FID", "PAT", "MAT", "SID") if columns.isin(["FID", "#FID"]).any() else ()
    measures: defaultdict[int, dict[int, str]] = defaultdict(dict)
    verdicts = {}
    for j, name in columns.items():
        if names.is_read_counter(name):
            verdicts[j] = _COUNTERS, SKIP
        elif name in pedigree or (transposed and names.names_annotation(name)):
            verdicts[j] = ANNOTATION, SKIP
        elif names.names_codes(name):
            verdicts[j] = ANNOTATION, SKIP if transposed else KEEP
        elif transposed and (split := names.split_measure(name)):
            measures[split[0]][j] = split[1]
    best, *lesser = [measures[rank] for rank in sorted(measures) if len(measures[rank]) > 1] or [{}]
    same = (m for m in lesser if 2 * len({*best.values()} & {*m.values()}) > len(best))
    return verdicts | {j: ("the samples' other quantities", SKIP) for m in same for j in m}


def _patterns(lines: pd.Series) -> tuple[Mask, Mask]:
    """The names in the commonest pattern, and the odd ones that break a few shared patterns."""
    for varying in (r"\d+", r"(?<![^\W_])[^\W_]+(?=[\W_])|(?<=[\W_])[^\W_]+"):
        patterns = pd.Series([re.sub(varying, "\t", name) for name in lines.tolist()])
        sizes = (patterns.map(patterns.value_counts()) * patterns.str.contains("\t")).to_numpy()
        if (shared := sizes > 1).sum() >= max(3, len(lines) / 2):
            return sizes == sizes.max(), ~shared & (patterns[shared].nunique() <= 6)
    return np.zeros(len(lines), bool), np.zeros(len(lines), bool)


def _counters(matrix: Matrix) -> Mask:
    return (matrix[1:1000] == matrix[:-1][:999] + 1).all(axis=0) & (len(matrix) >= 5)


def samples_in_columns(matrix: Matrix, columns: pd.Series) -> Verdicts:
    """The columns of a transposed table that are unlike its samples.

    A deep library is off the scale, and a control is named unlike the rest, so no one sign is
    enough. A column off the scale is in doubt with one further sign, and skipped with two.
    """
    (usual, odd), empty, places = _patterns(columns), np.isnan(matrix).all(axis=0), columns.index
    verdicts, enough = {}, (~odd & ~empty).sum() >= 3 and min(matrix.shape) >= 4
    for k, ratio, other_kind, follows in off_scale(matrix, ~odd & ~empty) if enough else ():
        trusted = usual[k] or names.names_control(columns.iloc[k])
        n_signs = int(odd[k]) + other_kind + (ratio > 1000)
        if not (trusted or follows) or ratio < 1 / 500 or ratio > 50:
            action = KEEP if follows or (trusted and ratio < 1000) else _BY_SIGNS[n_signs]
            verdicts[places[k]] = "annotation, being off the samples' scale", action
    summaries, counters = columns.map(names.mentions_summary) & ~usual, _counters(matrix) & ~usual
    verdicts |= dict.fromkeys(places[summaries & (summaries.mean() < 0.5)], (TOTALS, KEEP))
    unfit = (empty & odd) | (counters & (counters.mean() < 0.5))
    verdicts |= dict.fromkeys(places[unfit], (ANNOTATION, SKIP))
    rest = np.flatnonzero(~places.isin([j for j in verdicts if verdicts[j][1] == SKIP]))
    sums = rest[totals(matrix[:: len(matrix) // 1000 + 1, rest])]
    return verdicts | {places[k]: (TOTALS, KEEP if usual[k] else SKIP) for k in sums}


def samples_in_rows(matrix: Matrix, rows: pd.Series) -> Verdicts:
    """The rows that sum up the others, and the first and last if they lie outside all the rest."""
    sums, apart, ends = totals(matrix.T), np.zeros(len(rows), bool), [0, 1, 2, -3, -2, -1]
    if len(rows) >= 16 and matrix.shape[1] >= 3:
        low, high = np.fmin.reduce(matrix[3:-3]), np.fmax.reduce(matrix[3:-3])
        apart[ends] = np.mean((matrix[ends] < low) | (matrix[ends] > high), axis=1) >= 0.9
    usual, odd = _patterns(rows) if (sums | apart).any() else (sums, apart)
    usual = usual & ~((rows == f"row {rows.index[-1]}").to_numpy()) | (len(rows) <= 5)
    strays = (k for k in np.flatnonzero(apart & odd) if not names.names_control(rows.iloc[k]))
    verdicts = {k: (_QUALITY, KEEP if np.ptp(matrix[k]) else SKIP) for k in strays}
    verdicts |= {k: (TOTALS, KEEP if usual[k] else SKIP) for k in np.flatnonzero(sums)}
    return {rows.index[k]: verdict for k, verdict in verdicts.items()}
