"""The columns that ``given`` and ``strata`` name, which are read whatever they hold."""

import pandas as pd

from dpm_jax.data.classes import MOST_FOUND
from dpm_jax.data.files.cells import LEVELS, MISSING, as_texts
from dpm_jax.data.files.keywords import Options
from dpm_jax.data.labels import in_natural_order, loosely, plain_spaces
from dpm_jax.data.times import holds_dates, in_iso
from dpm_jax.messages import note, show, show_some


def as_covariate(cells: pd.Series, is_label: bool, marks: str, options: Options) -> pd.Series:
    """Numbers, or else categories of text. A few words among numbers stay, to be reported."""
    texts = in_iso(as_texts(cells, plain_spaces), options.date_format)
    parsed = {text: options.parse(text, marks) for text in texts.unique()}
    words = [text for text, cell in parsed.items() if isinstance(cell, str)]
    seen = [text for text, cell in parsed.items() if cell is not None]
    signs = [text for text in parsed if words and text.lower() in LEVELS - options.missing]
    is_text = 2 * texts.isin(words + signs).sum() > texts.isin(seen + signs).sum()
    truths = {text.lower() for text in parsed} - MISSING <= {"true", "false"}
    if not (is_label or truths or is_text or isinstance(cells.dtype, pd.CategoricalDtype)):
        return pd.Series([parsed[text] for text in texts], cells.index, object if words else float)
    levels = LEVELS if is_text and not holds_dates(pd.Series(words[:5])) else {"none"}
    seen += [text for text in parsed if text.lower() in levels - options.missing]
    return in_natural_order(texts.where(texts.isin(seen)))


def holds_classes(cells: pd.Series, marks: str, options: Options) -> bool:
    """Whether a column is text, but not dates, with a few repeated labels."""
    if cells.dtype.kind in "iuf" or not 1 < cells.nunique() <= MOST_FOUND + 1:
        return False
    read = as_covariate(cells, False, marks, options)
    is_text = read.dtype == "category" and not holds_dates(read)
    return is_text and 1 < read.nunique() <= read.count() / 2


def beside(frame: pd.DataFrame, covariates: dict[str, pd.Series]) -> pd.DataFrame:
    """The table with the covariates, whose rows are in its order, as its last columns.

    A note points out two levels that may be one.
    """
    for name, values in covariates.items():
        levels = pd.Series(getattr(values.dtype, "categories", []), dtype=object)
        if alike := sorted(levels[levels.map(loosely).duplicated(keep=False)]):
            said = f"{show_some(alike)} are different levels of {show(name)}"
            note(f"{said}; if they are one, spell them alike")
        frame[name] = values.array
    return frame
