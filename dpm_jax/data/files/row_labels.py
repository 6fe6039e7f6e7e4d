"""The one place that decides which column labels the rows."""

import re
from typing import NamedTuple

from dpm_jax.data import names
from dpm_jax.data.files.cells import DATE, as_text, is_word, parse_cell
from dpm_jax.data.files.errors import option
from dpm_jax.data.files.grid import Grid, Options
from dpm_jax.data.labels import counts_rows, did_you_mean, find_name, plain_spaces
from dpm_jax.messages import show, show_some

_CODE = re.compile(r"(?!\d+[.,]\d)\w[\w.:/|+#-]{0,60}")  # neither a quantity nor prose


class _Candidate(NamedTuple):
    """A column that could label the rows."""

    position: int
    name: str
    is_text: bool
    distinct: float  # the share of its rows
    counts: bool  # 1, 2, 3, ...


def find_labels(grid: Grid, options: Options, notes: list[str]) -> tuple[int | None, list[int]]:
    """The position of the row labels, and of the other columns that identify or number rows."""
    if options.row_labels is False:
        return None, []
    candidates = _candidates(grid, options.transpose)
    if isinstance(options.row_labels, str):
        chosen = find_column(options.row_labels, grid, "row_labels")
    elif options.row_labels or grid.labelled:
        chosen = 0
    elif (holder := _holding_samples(grid, candidates, options)) is not None:
        chosen = holder
    elif not candidates:
        return None, []
    else:
        best = max(candidates, key=lambda one: _merit(one, options.transpose))
        chosen = best.position
        if not best.is_text and not options.is_sheet:
            column = f"column {show(best.name)}" if best.name else "the unnamed first column"
            notes.append(
                f"took the numbers in {column} as row labels; "
                "to test them as a variable, set row_labels=False (--no-row-labels)"
            )
    return chosen, [one.position for one in candidates if one.position != chosen]


def find_column(name: str, grid: Grid, keyword: str) -> int:
    """The position of the column that a keyword names."""
    found = find_name(as_text(name), grid.names)
    if found is None:
        raise ValueError(
            f"there is no column {show(name)}; set {option(keyword)} to one of "
            f"{show_some(grid.names)}; {did_you_mean(name, grid.names)}".removesuffix("; ")
        )
    return grid.names.index(found)


def _holding_samples(grid: Grid, candidates: list[_Candidate], options: Options) -> int | None:
    """A sample sheet's column with most of the data's labels, unless the likeliest has some."""

    def n_held(j: int) -> int:
        held = options.samples & {plain_spaces(as_text(cell)) for cell in grid.body.iloc[:, j]}
        by_chance = j > 0 and not names.names_labels(grid.names[j]) and not any(map(is_word, held))
        return 0 if by_chance else len(held)

    if not options.samples or options.transpose:
        return None
    if candidates and n_held(max(candidates, key=lambda one: _merit(one, False)).position):
        return None
    best = max(range(len(grid.names)), key=n_held)
    return best if 2 * n_held(best) >= min(len(options.samples), len(grid.body)) else None


def _candidates(grid: Grid, transposed: bool) -> list[_Candidate]:
    found: list[_Candidate] = []
    for j, (name, dtype) in enumerate(zip(grid.names, grid.body.dtypes, strict=True)):
        leads = j == 0 or (j == 1 and bool(found) and _only_numbers_rows(found[0]))
        named = names.names_labels(name)
        if not (leads or named or dtype.kind == "O"):
            continue
        series = grid.body.iloc[:, j]
        step = len(series) // (1000 if leads or named else 20) + 1
        sample = [cell for cell in series.iloc[::step].tolist() if as_text(cell)]
        is_text = 2 * sum(map(is_word, sample)) > len(sample)
        if not sample or not (leads or named or is_text):
            continue
        texts = [as_text(cell) for cell in series.tolist()]
        distinct = len(set(texts) - {""}) / len(texts)
        if j == 0 and not name:
            could_label = True
        elif not is_text:
            # Measurements under a name such as "index" give themselves away by fractions or ties.
            values = [parse_cell(text, grid.style) for text in texts]
            could_label = (
                any(value is not None for value in values)
                and not any(isinstance(value, float) and not value.is_integer() for value in values)
                and (
                    (named and (j == 0 or distinct > 0.8))
                    or (leads and names.names_organisms(name) and distinct == 1)
                )
            )
        elif j == 0:
            could_label = named or transposed or distinct > 0.8
        elif named or transposed:
            could_label = distinct > 0.8
        else:
            coded = leads or (len(texts) >= 5 and all(map(_CODE.fullmatch, texts)))
            could_label = distinct == 1 and coded and not DATE.match(texts[0])
        if could_label:
            found.append(_Candidate(j, name, is_text, distinct, counts_rows(texts)))
    return found


def _only_numbers_rows(column: _Candidate) -> bool:
    return not column.is_text and names.names_row_numbers(column.name)


def _merit(column: _Candidate, transposed: bool) -> tuple[bool, int, bool]:
    """Distinct before repeating, and an identifier before a counter. The leftmost wins a tie.

    Labels repeat now and then by mistake; groups, such as tissues, repeat all the time.
    """
    named = names.names_labels(column.name) or names.names_organisms(column.name)
    if _only_numbers_rows(column) or (transposed and column.counts):
        rank = 0
    elif column.counts or column.name.lstrip("#") == "FID":  # PLINK's family, before its IID
        rank = 2
    elif transposed and not column.is_text and column.position:
        rank = 2  # a gene's symbol says more than its number
    elif named or not column.name:
        rank = 4
    elif column.position == 0 and not names.names_annotation(column.name):
        rank = 4 if transposed else 3
    else:
        rank = 1
    return column.distinct > 0.8, rank, column.distinct == 1
