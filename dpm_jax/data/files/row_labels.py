"""The one place that decides which column labels the rows."""

import re

import pandas as pd

from dpm_jax.data import names
from dpm_jax.data.files.cells import Grid, as_texts, mostly_words
from dpm_jax.data.files.keywords import Options, find_column
from dpm_jax.data.labels import counts_rows, plain_spaces
from dpm_jax.data.times import holds_dates
from dpm_jax.messages import note, show

_CODE = re.compile(r"(?!\d+[.,]\d)\w[\w.:/|+#-]{0,60}")  # neither a quantity nor prose


def find_labels(grid: Grid, options: Options) -> list[int]:
    """The columns that identify or number the rows. The first of them holds the row labels."""
    merits, first = {}, grid.names.index[0]
    for place, (j, dtype) in enumerate(grid.body.dtypes.items()):
        name = grid.names[j]
        leads = place == 0 or (place == 1 and names.names_row_numbers(grid.names[first]))
        if leads or dtype.kind in "OM" or names.names_labels(name) or names.names_dates(name):
            merits[j] = _merit(grid.body[j], name, j == first, leads, options)
    ranked = sorted(filter(merits.get, merits), key=merits.__getitem__, reverse=True)
    if isinstance(options.row_labels, str):
        ranked.insert(0, find_column(options.row_labels, grid.names, "row_labels"))
    elif options.row_labels or grid.labelled:
        ranked.insert(0, first)
    elif ranked and not options.is_sheet and not mostly_words(cells := grid.body[ranked[0]][:100]):
        advice = "to test them as a variable, set row_labels=False (--no-row-labels)"
        if not holds_dates(cells, name := grid.names[ranked[0]] or "column 1"):
            note(f"took the numbers in {show(name)} as row labels; {advice}")
    return list(dict.fromkeys(ranked))


def _merit(cells: pd.Series, name: str, first: bool, leads: bool, options: Options) -> tuple:
    """How well a column labels rows, or nothing if it does not. The leftmost wins a tie.

    Labels repeat now and then by mistake; groups, such as tissues, repeat all the time. A sample
    sheet's labels are those of the data.
    """
    is_text, turned = mostly_words(cells.iloc[:: len(cells) // 50 + 1]), bool(options.transpose)
    dated = holds_dates(cells, name)
    known = names.names_labels(name) or (first and not name) or (leads and dated)
    known = known or (leads and options.is_sheet and name in options.strata and cells.is_unique)
    if not (is_text or known or dated or (leads and names.names_samples(name))):
        return ()
    texts = as_texts(cells.iloc[:1000])
    share = min(cells.nunique() / len(cells), (texts != "").mean())
    held = bool(options.samples) and not options.samples.isdisjoint(map(plain_spaces, texts))
    if is_text:
        coded = share == 1 and len(texts) >= 5 and all(map(_CODE.fullmatch, texts))
        fits = coded or (share > 0.3 if turned else share > 0.8 and (known or leads or dated))
    else:  # measurements under a name such as "index" give themselves away by fractions or ties
        if name and any(re.search(r"[.,]\d*[1-9]", text) for text in texts):
            return ()
        fits = share > (0.3 if turned and names.names_features(name) else 0.8)
    weak = not is_text and (names.names_row_numbers(name) or counts_rows(texts))
    weak = weak or (dated and not leads)  # a counter, or such dates as birthdays
    named = (known and name.lstrip("#") != "FID") or (first and turned)  # PLINK's is a family
    merit = held and not weak, share > 0.8, not weak, is_text or not turned, named, share == 1
    return merit if fits or held or (first and share and (known or (turned and is_text))) else ()
