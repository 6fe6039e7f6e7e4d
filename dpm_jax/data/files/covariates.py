"""The columns that ``given`` and ``strata`` name, which are read whatever they hold."""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Sequence

import pandas as pd

from dpm_jax.data.classes import MOST_FOUND
from dpm_jax.data.files.cells import DATE, MISSING, NumberStyle, as_text, parse_cell
from dpm_jax.data.files.errors import option
from dpm_jax.data.files.grid import Grid, Options
from dpm_jax.data.files.selection import matching
from dpm_jax.data.labels import plain_spaces
from dpm_jax.messages import show, show_some

#: What is a missing number, but among words more likely a level, as of a treatment or a marker.
_LEVELS = frozenset(text for text in MISSING if text == "none" or re.fullmatch(r"\W+", text))


def named(names: Sequence[str], options: Options, *, exactly: bool = False) -> dict[int, bool]:
    """The positions of the names that are covariates, and whether each is only a label."""
    return {
        j: is_label
        for wanted, is_label in ((options.given, False), (options.strata, True))
        for places in matching(wanted, names, patterns=False, any_case=not exactly).values()
        for j in places
    }


def n_named(names: Sequence[str], options: Options) -> int:
    """How many of the covariates are among the names."""
    return len({names[j] for j in named(names, options)})


def as_covariate(
    cells: pd.Series, is_label: bool, style: NumberStyle, options: Options
) -> pd.Series:
    """Numbers, or else categories of text. A few words among numbers stay, to be reported."""
    codes, raw = options.missing, cells.astype(object).tolist()
    parsed = [parse_cell(cell, style) for cell in raw]
    parsed = [None if cell in codes.numbers or codes.spell(cell) else cell for cell in parsed]
    texts = [plain_spaces(as_text(cell)) for cell in raw]
    words = [cell for cell in parsed if isinstance(cell, str)]
    is_text = 2 * len(words) > sum(cell is not None for cell in parsed)
    truths = {text.lower() for text in texts} - MISSING <= {"true", "false"}
    if is_label or truths or is_text or isinstance(cells.dtype, pd.CategoricalDtype):
        levels = (_LEVELS if is_text and not DATE.match(words[0]) else {"none"}) - codes.words
        kept = [
            text if cell is not None or text.lower() in levels else None
            for text, cell in zip(texts, parsed, strict=True)
        ]
        return pd.Series(kept, dtype="category")
    return pd.Series(parsed, dtype=object if words else float)


def class_columns(grid: Grid, options: Options) -> list[int]:
    """The positions of the columns of text, but not of dates, that have a few repeated labels."""
    found = []
    for j, (_, cells) in enumerate(grid.body.items()):
        if cells.dtype.kind not in "iuf" and 1 < cells.nunique() <= MOST_FOUND + 1:
            read = as_covariate(cells, False, grid.style, options)
            labels = read.cat.categories if isinstance(read.dtype, pd.CategoricalDtype) else []
            if 1 < len(labels) <= read.count() / 2 and not DATE.match(labels[0]):
                found.append(j)
    return found


def note_levels(frame: pd.DataFrame, notes: list[str]) -> None:
    """Point out a level that may be a gap, and two that may be one."""
    for name, dtype in frame.dtypes.items():
        levels = list(dtype.categories) if isinstance(dtype, pd.CategoricalDtype) else []
        symbols = [level for level in levels if level in _LEVELS - {"none"}]
        if symbols and not any("+" in level for level in levels):
            notes.append(
                f"{show(symbols[0])} is a level of {show(name)}; if it stands for a missing "
                f"value, declare it in {option('missing')}"
            )
        spellings = defaultdict(list)
        for level in levels:
            spellings[unicodedata.normalize("NFKC", level).casefold().rstrip(".")].append(level)
        for alike in [alike for alike in spellings.values() if alike[1:]][:1]:
            notes.append(
                f"{show_some(alike)} are different levels of {show(name)}; "
                "if they are one, spell them alike"
            )


def beside(frame: pd.DataFrame, covariates: dict[str, pd.Series]) -> pd.DataFrame:
    """The table with the covariates, whose rows are in its order, as its last columns."""
    if not covariates:
        return frame
    added = pd.DataFrame(covariates).set_axis(frame.index)
    return pd.concat([frame.drop(columns=list(covariates), errors="ignore"), added], axis=1)
