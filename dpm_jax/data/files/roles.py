"""The one place that decides what a column or a row is: data, or something beside the data.

What is certain is skipped, with a note. What is only suspect stays, with a warning. Names are
asked first, and then the values of whatever the names let through.
"""

import re
from collections import defaultdict
from collections.abc import Collection, Sequence
from typing import NamedTuple

import numpy as np

from dpm_jax.data import names
from dpm_jax.data.files import evidence
from dpm_jax.data.files.cells import Parsed, as_text, is_number
from dpm_jax.data.files.errors import option
from dpm_jax.data.files.evidence import Mask, Matrix
from dpm_jax.data.files.grid import ANNOTATION, Grid
from dpm_jax.messages import count, show, show_some

_NEARLY_NUMBER = re.compile(r"[<>≤≥~(]? ?[-+]?\d[\d.,]* ?[-)*%]?")
#: A position or a positive control, a fold change or the frontal cortex: the values must tell.
_ALSO_SAMPLES = ("pos", "fc", "gc", "bp", "pep", "tss")


class Verdict(NamedTuple):
    """That a row or a column is of some ``kind`` other than data, for ``certain`` or perhaps."""

    kind: str
    certain: bool = True


Verdicts = dict[int, Verdict]
_TOTALS = "totals or other summaries"
_COUNTERS = "counts of unassigned reads"
_QUALITY = "units or quality figures"
_FAR = "annotation, being far off the samples' scale"


def report(verdicts: Verdicts, called: Sequence[str], line: str, notes: list[str]) -> set[int]:
    """Word the verdicts on each ``line``, "row" or "column", and return those to be skipped."""
    groups = defaultdict(list)
    for j in sorted(verdicts):
        groups[verdicts[j]].append(called[j])
    for (kind, certain), group in groups.items():
        listed, lines = show_some(group, 20), count(len(group), line)
        if not certain:
            advice = f"to leave out what is no data, name it in {option('drop')}"
            notes.append(f"kept {lines} that may be {kind}: {listed}; {advice}")
        elif kind.startswith("text"):
            way = f"; to test text as classes, set {option('categories')}" * (line == "column")
            notes.append(f"skipped {lines} of {kind}: {listed}{way}")
        else:
            way = "rename it" if line == "row" else f"list the columns in {option('keep')}"
            notes.append(f"skipped {lines} of {kind}: {listed}; to read one as data, {way}")
    return {j for j, verdict in verdicts.items() if verdict.certain}


def rows_by_name(grid: Grid, column: int, transposed: bool) -> Verdicts:
    """Totals and counters, which would make every pair look dependent, by their labels."""
    if grid.body.dtypes.iloc[column].kind != "O":
        return {}
    labels = [as_text(cell) for cell in grid.body.iloc[:, column].tolist()]
    start = len(labels)
    while start > 1 and (
        names.names_summary(last := labels[start - 1]) or names.names_spread(last)
    ):
        start -= 1
    while labels[start:] and labels[start].isupper() and not names.names_summary(labels[start]):
        start += 1
    closing = len(labels) - start > 1 or any(map(names.names_summary, labels[start:]))
    found = dict.fromkeys(range(start, len(labels)) if closing else (), Verdict(_TOTALS))
    for i, label in enumerate(labels[:start]):
        if names.is_read_counter(label):
            found[i] = Verdict(_COUNTERS)
        elif not transposed and names.names_quality(label):
            found[i] = Verdict(_QUALITY)
        elif not transposed and not label[-1:].isdigit() and names.mentions_summary(label):
            found[i] = Verdict(_TOTALS, names.names_summary(label))
    return found if len(found) < len(labels) else {}


def columns_by_name(
    grid: Grid, chosen: Sequence[int], identifiers: Collection[int], transposed: bool
) -> Verdicts:
    """The ``chosen`` columns that their names, or the file, show to be no data."""
    pedigree = ("FID", "#FID", "PAT", "MAT", "SID") if {"IID", "#IID"} & set(grid.names) else ()
    found = _lesser_measures({j: grid.names[j] for j in chosen}) if transposed else {}
    for j in chosen:
        name = grid.names[j]
        if j in grid.declared:
            found[j] = Verdict(grid.declared[j])
        elif names.is_read_counter(name):
            found[j] = Verdict(_COUNTERS)
        elif j in identifiers or name in pedigree or (transposed and _annotates(name)):
            found[j] = Verdict(ANNOTATION)
    return found


def _annotates(name: str) -> bool:
    ambiguous = name.lower() in _ALSO_SAMPLES
    return (names.names_annotation(name) and not ambiguous) or names.names_codes(name)


def _lesser_measures(columns: dict[int, str]) -> Verdicts:
    """Of ``LFQ intensity S1``, ``iBAQ S1`` and ``Peptides S1``, only one is the sample."""
    measures: defaultdict[int, dict[int, str]] = defaultdict(dict)
    for j, name in columns.items():
        if split := names.split_measure(name):
            measures[split[0]][j] = split[1]
    best, *lesser = [measures[rank] for rank in sorted(measures) if len(measures[rank]) > 1] or [{}]
    samples = set(best.values())
    verdict = Verdict(f"other quantities than that of {show(columns.get(min(best, default=-1)))}")
    return {
        j: verdict
        for measure in lesser
        if 2 * len(samples.intersection(measure.values())) > len(samples)
        for j in measure
    }


def is_text(parsed: Parsed) -> bool:
    """Whether a column holds text or dates. Such cells as 1,5 and <0.1 count as numbers."""
    values = parsed.column.values[parsed.column.observed]
    dated = values.size and names.names_dates(parsed.name)
    if dated and values.min() > 25_000 and values.max() < 60_000:  # days from 1968 to 2064
        return True
    n_nearly = sum(
        is_number(word) or (values.size > 0 and _NEARLY_NUMBER.fullmatch(word) is not None)
        for word in parsed.words.values()
    )
    return len(parsed.words) - n_nearly > values.size + n_nearly


def text_rows(columns: list[Parsed]) -> Verdicts:
    """The rows that are variables of text, such as each sample's tissue, in a transposed table."""
    words = [i for parsed in columns for i, word in parsed.words.items() if not is_number(word)]
    if not words:
        return {}
    n_numbers = sum(parsed.column.observed.astype(int) for parsed in columns)
    n_words = np.bincount(words, minlength=len(columns[0].column.values))
    return dict.fromkeys(np.flatnonzero(n_words > n_numbers).tolist(), Verdict("text"))


def _counters(matrix: Matrix) -> Mask:
    """The columns that rise by 1 from row to row."""
    top = matrix[:1000]
    return (top[1:] == top[:-1] + 1).all(axis=0) & (len(matrix) >= 5)


def samples_in_columns(matrix: Matrix, called: Sequence[str]) -> Verdicts:
    """The columns of a transposed table that are unlike its samples.

    A deep library is off the scale, and a control is named unlike the rest, so no one sign is
    enough to skip a column. Neither kind is even suspect while it shows no other.
    """
    usual, related, odd = evidence.naming(called)
    empty = np.isnan(matrix).all(axis=0)
    dominant = usual.sum() >= max(5, 0.6 * len(called))
    signs = evidence.signs(matrix, usual if dominant else related if related.any() else ~empty)
    enough = len(called) - empty.sum() >= 4
    counters = _counters(matrix)
    summaries = [names.mentions_summary(name) for name in called]
    few_summaries = 2 * sum(summaries) < len(called)
    found = {}
    for j, (name, (ratio, distance, other_kind, follows, strays)) in enumerate(
        zip(called, zip(*signs, strict=True), strict=True)
    ):
        trusted = usual[j] or names.names_control(name)
        shallow = 1 / 500 if trusted else 1 / 50
        far = enough and not shallow < ratio < 50
        apart = enough and (distance > (2.5 if dominant else 4) or not 1 / 8 < ratio < 8)
        if summaries[j] and few_summaries:
            found[j] = Verdict(_TOTALS, bool(apart and ratio > 1) and names.names_total(name))
        elif name.lower() in _ALSO_SAMPLES and (apart or other_kind or strays) and not follows:
            found[j] = Verdict(ANNOTATION)
        elif trusted:
            if far or (apart and other_kind):
                found[j] = Verdict(_FAR, False)
        elif empty[j]:
            if odd[j] or names.names_labels(name):
                found[j] = Verdict("no values")
        elif counters[j] and 2 * counters.sum() < len(called):
            found[j] = Verdict(ANNOTATION)
        elif far or (apart and (odd[j] or not follows)):
            n_signs = int(odd[j]) + int(other_kind) + int(ratio > 1000)
            found[j] = Verdict(_FAR, bool(n_signs >= 2 and not follows))
        elif enough and not follows and (odd[j] or other_kind or strays):
            found[j] = Verdict("annotation, being unlike the samples", False)
        elif odd[j] and names.names_spread(name):
            found[j] = Verdict(_TOTALS, False)
    unsuspected = np.isin(np.arange(len(called)), list(found), invert=True)
    for base in (np.ones(len(called), dtype=bool), unsuspected, unsuspected & related):
        for j, kind in evidence.summaries(matrix, base).items():
            if kind == "sum" or not usual[j]:
                found[j] = Verdict(_TOTALS, not usual[j])
    return found


def samples_in_rows(matrix: Matrix, labels: Sequence[str] | None) -> Verdicts:
    """The rows that sum up the others or stand apart from them, whatever they are called."""
    n = len(matrix)
    sums: dict[int, str] = {}
    for n_closing in (0, 2, 3) if n > 7 else (0,):
        sums |= evidence.summaries(matrix.T, np.arange(n) < n - n_closing)
    apart = {} if labels is None else evidence.apart(matrix)
    if not sums and not apart:
        return {}
    found = {}
    if labels is not None and apart:
        odd = evidence.naming(labels).odd
        found = {
            i: Verdict(_QUALITY, constant)
            for i, constant in apart.items()
            if odd[i] and not names.names_control(labels[i])
        }
    usual = np.arange(n) < n - 3 if labels is None else evidence.naming(labels).related
    return found | {
        i: Verdict(_TOTALS, n > 5 and not usual[i])
        for i, kind in sums.items()
        if kind == "sum" or not usual[i]
    }


def variables(matrix: Matrix, called: Sequence[str], transposed: bool) -> Verdicts:
    """The variables (columns) that are totals, codes or counters. Any may be meant."""
    found = {
        j: Verdict(_TOTALS, transposed and names.names_total(called[j]))
        for j, kind in evidence.summaries(matrix, np.ones(len(called), dtype=bool)).items()
        if kind == "sum" and len(matrix) >= 5
    }
    if transposed:
        odd = evidence.naming(called).odd
        if 0 < odd.sum() <= len(called) / 3 and len(called) >= 8:
            size = np.nansum(abs(matrix), axis=0)
            for j in np.flatnonzero(odd & (size > 10 * size[~odd].max())).tolist():
                found.setdefault(j, Verdict("totals or counters, being far above the rest", False))
        return found
    counters = _counters(matrix) & np.isin(matrix[0], (0, 1))
    for j, name in enumerate(called):
        if names.names_labels(name) and np.isnan(matrix[:, j]).all():
            found[j] = Verdict("no values")
        elif names.names_codes(name) and not (abs(np.modf(matrix[:, j])[0]) > 0).any():
            found[j] = Verdict("identifiers", False)
        elif counters[j] and (j == 0 or not names.names_times(name)):
            found[j] = Verdict("a counter, since it counts the rows", False)
    return found
