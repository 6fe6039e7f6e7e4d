"""The columns that ``given`` and ``strata`` name, which are read whatever they hold."""

from collections.abc import Sequence

import pandas as pd

from dpm_jax.data.files.cells import MISSING, NumberStyle, as_text, parse_cell
from dpm_jax.data.files.grid import Options
from dpm_jax.data.files.selection import matching


def named(names: Sequence[str], options: Options) -> dict[int, bool]:
    """The positions of the names that are covariates, and whether each is only a label."""
    return {
        j: is_label
        for wanted, is_label in ((options.given, False), (options.strata, True))
        for places in matching(wanted, names, patterns=False).values()
        for j in places
    }


def as_covariate(
    cells: pd.Series, is_label: bool, style: NumberStyle, options: Options
) -> pd.Series:
    """Numbers, or else categories of text. A few words among numbers stay, to be reported."""
    codes, raw = options.missing, cells.astype(object).tolist()
    parsed = [parse_cell(cell, style) for cell in raw]
    parsed = [None if cell in codes.numbers or codes.spell(cell) else cell for cell in parsed]
    texts = [as_text(cell) for cell in raw]
    n_words = sum(isinstance(cell, str) for cell in parsed)
    n_numbers = sum(cell is not None for cell in parsed) - n_words
    truths = {text.lower() for text in texts} - MISSING <= {"true", "false"}
    if is_label or truths or n_words > n_numbers or isinstance(cells.dtype, pd.CategoricalDtype):
        # "None" is more likely a treatment than a gap.
        kept = [
            text if cell is not None or (text.lower() == "none" and not codes.spell(text)) else None
            for text, cell in zip(texts, parsed, strict=True)
        ]
        return pd.Series(kept, dtype="category")
    return pd.Series(parsed, dtype=object if n_words else float)


def beside(frame: pd.DataFrame, covariates: dict[str, pd.Series]) -> pd.DataFrame:
    """The table with the covariates, whose rows are in its order, as its last columns."""
    if not covariates:
        return frame
    added = pd.DataFrame(covariates).set_axis(frame.index)
    return pd.concat([frame.drop(columns=list(covariates), errors="ignore"), added], axis=1)
