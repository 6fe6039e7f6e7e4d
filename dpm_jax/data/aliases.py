"""The other names of a table's variables, such as the symbols beside Ensembl's identifiers."""

import json
from typing import Any

import pandas as pd

from dpm_jax.data.objects import is_anndata

#: In a frame's ``attrs``, as a string, which pandas copies at no cost and can store.
_ALIASES = "dpm_jax.aliases"

#: By the title of each list of identifiers, what it calls the table's columns, by their names.
#: The empty title has the names that repeated columns had before they were made unique.
Aliases = dict[str, dict[Any, Any]]


def remember_aliases(frame: pd.DataFrame, identifiers: dict[str, list[str]]) -> None:
    """Note what else a file calls the frame's first columns."""
    names = list(frame.columns)
    if others := {title: ids for title, ids in identifiers.items() if ids != names[: len(ids)]}:
        frame.attrs[_ALIASES] = json.dumps([names, others])


def aliases_of(data: Any, layer: str | None, names: list[Any]) -> Aliases:
    """What ``read_table`` or an AnnData's ``var`` says of the columns with these unique names."""
    if is_anndata(data):
        var = (data.raw if layer == "raw" and "raw" not in data.layers else data).var
        identifiers = {"": var.index, **var.select_dtypes(exclude=["floating", "bool"])}
    elif not isinstance(data, pd.DataFrame):
        return {}
    elif _ALIASES in data.attrs:
        names, identifiers = json.loads(data.attrs[_ALIASES])
    else:  # a repeated a is now a.1
        repeated = {str(name) for name in data.columns[data.columns.duplicated()]}
        stems = {name: str(name).rpartition(".")[0] for name in names if name not in data.columns}
        return {"": {name: stem for name, stem in stems.items() if stem in repeated}}
    return {title: dict(zip(names, ids, strict=False)) for title, ids in identifiers.items()}
