"""The keywords of ``read_table``, checked, and the rows and columns that they name."""

import fnmatch
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, fields
from itertools import chain
from numbers import Real
from typing import Any

import pandas as pd

from dpm_jax.data.files.cells import as_text, is_number, parse_cell
from dpm_jax.data.files.errors import with_options
from dpm_jax.data.labels import did_you_mean, find_name
from dpm_jax.messages import note, show, show_some

_DELIMITERS: dict[Any, str] = {"tab": "\t", "\\t": "\t", "space": " "}


@dataclass
class Options:
    """One reading of a file: the keywords of ``read_table``, and what the command knows besides.

    Attributes:
        missing: the user's codes, as numbers or as words in lower case.
        categories: whether every text column of a few repeated labels is one of the ``strata``.
        samples: the data's row labels, when this file is their sample sheet.
        has_sheet: whether a sample sheet may hold the covariates.
    """

    transpose: bool | None = None
    row_labels: str | bool | None = None
    header_row: int | None = None
    delimiter: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    sheet: str | int | None = None
    layer: str | None = None
    date_format: str | None = None
    long: Any = None
    keep: Any = None
    drop: Any = None
    missing: Any = None
    given: Any = None
    strata: Any = None
    categories: Any = None
    replicates: str | None = None
    samples: frozenset[str] = frozenset()
    has_sheet: bool = False

    def __post_init__(self) -> None:
        self.keep = None if self.keep is None else self._listed("keep")
        self.drop, self.given, self.strata = map(self._listed, ("drop", "given", "strata"))
        self.strata += self._listed("replicates")
        if self.categories and self.categories is not True:
            self.strata, self.categories = self.strata + self._listed("categories"), False
        codes = map(str.lower, self._listed("missing"))
        self.missing = {parse_cell(c, self.decimal or ".") if is_number(c) else c for c in codes}
        self.delimiter = _DELIMITERS.get(self.delimiter, self.delimiter)
        self.long = self.long.split(",") if isinstance(self.long, str) else self.long
        self.long = self.long and self._listed("long")
        is_mark = re.fullmatch(r'[^\w"\r\n.+\-\x80-\U0010ffff]', str(self.delimiter))
        is_row = type(self.header_row) is int and self.header_row >= 0
        for keyword, is_valid, wanted in (
            ("delimiter", is_mark, "one punctuation mark, 'tab' or 'space'"),
            ("decimal", self.decimal in (".", ","), "'.' or ','"),
            ("row_labels", isinstance(self.row_labels, str | bool), "a name, True or False"),
            ("header_row", is_row, "a row's number, from 1, or 0 for none"),
            ("long", not self.long or len(set(self.long)) >= 3, "three columns or more"),
        ):
            if (value := getattr(self, keyword)) is not None and not is_valid:
                raise ValueError(with_options(f"set `{keyword}` to {wanted}, not {value!r}"))

    @property
    def is_sheet(self) -> bool:
        """Whether only covariates are read."""
        return self.keep == [] and bool(self.given or self.strata)

    def parse(self, cell: Any, marks: str) -> Any:
        """A cell as a number or a word; or None if it is missing, by the user's codes too."""
        is_text = isinstance(parsed := parse_cell(cell, marks), str)
        return None if (parsed.lower() if is_text else parsed) in self.missing else parsed

    def _listed(self, keyword: str) -> list[str]:
        given = [] if getattr(self, keyword) is None else getattr(self, keyword)
        items = [*given] if isinstance(given, Iterable) and not isinstance(given, str) else [given]
        if not all(isinstance(item, str | Real) and not isinstance(item, bool) for item in items):
            raise TypeError(f"{keyword} must be a string or a number, or a list of them")
        return list(map(as_text, items))


#: The keywords that are also options of the command.
KEYWORDS = tuple(keyword.name for keyword in fields(Options))[:15]


def select(rows: pd.Series, columns: pd.Series, options: Options) -> tuple[pd.Series, pd.Series]:
    """The rows and the columns that stay. ``keep`` applies to columns, and ``drop`` to both.

    Each is a Series of names, by their places in the file.
    """
    keep = None if options.is_sheet else options.keep
    kept, dropped = matching(keep or [], columns), matching(options.drop, chain(columns, rows))
    if keep is not None and not any(kept.values()):
        choice = f"set `keep` to columns of the file as it is saved: {show_some(list(columns))}"
        raise ValueError(f"no column matches {show_some(keep)}; {choice}")
    for keyword, matches in (("keep", kept), ("drop", dropped)):
        if absent := [item for item, names in matches.items() if not names]:
            note(f"{show_some(absent)} in `{keyword}` matches nothing")
    columns = columns[columns.isin([*chain(*kept.values())])] if keep else columns
    rows, columns = (lines[~lines.isin([*chain(*dropped.values())])] for lines in (rows, columns))
    if rows.empty or columns.empty:
        raise ValueError("nothing is left of the table; set `drop` to fewer names")
    return rows, columns


def matching(wanted: Sequence[str], names: Iterable[str], glob: bool = True) -> dict[str, list]:
    """The names that each item means: itself, or else names or patterns between commas."""
    known, matches = dict.fromkeys(names if wanted else ()), {}
    for item in wanted:
        for part in [item] if item in known else map(str.strip, item.split(",")):
            is_pattern = glob and part not in known and re.search(r"[*?[]", part)
            fits = filter(re.compile(fnmatch.translate(part)).match, known) if is_pattern else ()
            matches[part] = [part] if part in known else list(fits)
    return matches


def named(names: Iterable[str], options: Options) -> dict[str, bool]:
    """The names that are covariates, and whether each is only a label.

    Another case serves, unless there is a sample sheet, beside whose ``age`` the gene AGE is data.
    """
    known, covariates = dict.fromkeys(names if options.given or options.strata else ()), {}
    for wanted, is_label in ((options.given, False), (options.strata, True)):
        for item in matching(wanted, known, glob=False):
            covariates[item if options.has_sheet else find_name(item, known)] = is_label
    return {name: is_label for name, is_label in covariates.items() if name in known}


def find_column(name: str, names: pd.Series, keyword: str) -> int:
    """The place of the column that a keyword names."""
    if (spelled := find_name(name.strip(), names)) is None:
        hint = did_you_mean(name, names) or f"the columns are {show_some(list(names))}"
        raise ValueError(f"there is no column {show(name)} for `{keyword}`; {hint}")
    return int((names == spelled).idxmax())
