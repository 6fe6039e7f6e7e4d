"""A screen's settings and notes as plain values, which any file format can keep."""

import dataclasses
import os
from typing import Any

import numpy as np
import pandas as pd

from dpm_jax import designs
from dpm_jax.data.classes import wanted_classes
from dpm_jax.data.files.reading import NAME
from dpm_jax.messages import count
from dpm_jax.screening.running import Job
from dpm_jax.screening.screened import Screened

#: More names than this are values, or too many to list.
_MOST_NAMES = 30


def settings(job: Job, design: dict[str, Any], given: Any) -> dict[str, Any]:
    """The options that bear on the results and were not left empty. Covariates go by name."""
    method, others = job.method, ("fdr", "correction", "dependent_share", "top", "layer", "seed")
    options = {name: getattr(given, name) for name in others}
    own = {field.name: getattr(method, field.name) for field in dataclasses.fields(method)}
    named = by_name(design)
    named["sets"] = _sets(getattr(given, "sets", None))
    if categories := wanted_classes(getattr(given, "categories", None)):
        named["categories"] = categories is True or ", ".join(map(str, categories))
    every = {"method": method.name} | own | named | {"n_permutations": job.n_permutations}
    return {name: _plain(value) for name, value in (every | options).items() if value is not None}


def by_name(design: dict[str, Any]) -> dict[str, Any]:
    """A design's keywords, with the name of whatever holds a value for each row."""
    by_row = {name for one in designs.DESIGNS for name in one.keywords}
    return {name: _names(one) if name in by_row else one or None for name, one in design.items()}


def reading_notes(*sources: Any) -> list[str]:
    """What ``read_table`` said of these tables, or of those that these covariates came from."""
    found = []
    for source in sources:
        if isinstance(source, pd.DataFrame | pd.Series):
            notes = source.attrs.get("notes")
            found += [str(note) for note in notes] if isinstance(notes, list) else []
        elif isinstance(source, list | tuple | dict) and len(source) <= _MOST_NAMES:
            found += reading_notes(*(source.values() if isinstance(source, dict) else source))
    return found


def file_names(*tables: Any) -> list[str]:
    """The file that ``read_table`` read each table from, or else an empty name."""
    labelled = pd.DataFrame | pd.Series
    return [str(one.attrs.get(NAME, "")) if isinstance(one, labelled) else "" for one in tables]


def sizes(seen: Screened) -> dict[str, Any]:
    """Each table's variables, the rows before and after replicates merge, and their strata."""
    adjustment = seen.design.adjustment
    return {
        "n_variables": [len(one.names) for one in (seen.table, seen.other) if one is not None],
        "n_rows": seen.table.n_rows,
        "n_observations": seen.design.n_rows,
        "n_strata": 1 if adjustment is None else int(adjustment.strata.max()) + 1,
    }


def _sets(sets: Any) -> str | None:
    if isinstance(sets, str | os.PathLike):
        return os.path.basename(sets)
    return None if sets is None else count(len(sets), "set")


def _names(covariates: Any) -> str | None:
    if covariates is None or isinstance(covariates, str):
        return covariates
    if isinstance(covariates, pd.DataFrame | dict):
        return ", ".join(map(str, covariates))
    short = isinstance(covariates, list | tuple) and len(covariates) <= _MOST_NAMES
    if short and all(isinstance(one, str | pd.Series) for one in covariates):
        return ", ".join(dict.fromkeys(str(_names(one)) for one in covariates)) or None
    name = getattr(covariates, "name", None)
    return "unnamed values" if name is None else str(name)


def _plain(value: Any) -> Any:
    value = value.item() if isinstance(value, np.generic) else value
    return value if isinstance(value, bool | int | float | str) else repr(value)
