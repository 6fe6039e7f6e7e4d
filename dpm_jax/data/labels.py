"""Row labels and column names: matching the one, and making the other unique."""

import difflib
import re
from collections import Counter, defaultdict
from collections.abc import Collection, Hashable, Iterable
from typing import Any
from unicodedata import normalize

import numpy as np
import pandas as pd
from jaxtyping import Int

from dpm_jax.messages import count, note, show, show_some

_INVISIBLE = dict.fromkeys(map(ord, "\u200b\u2060\ufeff"))


def is_default(index: pd.Index) -> bool:
    """Whether an index is the 0, 1, ... that pandas gives to rows without labels."""
    return isinstance(index, pd.RangeIndex) and index.equals(pd.RangeIndex(len(index)))


def comparable(first: pd.Index, second: pd.Index) -> bool:
    """Whether both are labels. pandas' default 0, 1, ... counts only beside other integers."""
    default = [is_default(first), is_default(second)]
    integers = first.dtype.kind in "iu" and second.dtype.kind in "iu"
    return not any(default) or (integers and not all(default))


def plain_spaces(label: str) -> str:
    """A label with single ordinary spaces between its words, and no others."""
    return " ".join((label if label.isascii() else label.translate(_INVISIBLE)).split())


def find_name(name: str, known: Iterable[Any]) -> Any:
    """The name itself, or else the only one that differs from it in case or spaces; or None."""
    folded = fold(name)
    alike = {one for one in known if isinstance(one, str) and fold(one) == folded}
    return name if name in alike else alike.pop() if len(alike) == 1 else None


def fold(name: str) -> str:
    """A name without its case and stray spaces."""
    return plain_spaces(name).casefold()


def loosely(name: str) -> str:
    """What respellings of a name share: they may differ in case, width, spaces or a final stop."""
    return fold(normalize("NFKC", name)).rstrip(".")


def natural_key(label: str) -> tuple[Any, ...]:
    """What sorts ``day2`` before ``day10`` and -2 before -1. Equal numbers have one key."""
    if re.fullmatch(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?", label):
        return "", float(label)
    parts = re.split(r"(\d+(?:\.\d+)?)", label)
    return tuple(float(part) if i % 2 else part for i, part in enumerate(parts))


def in_natural_order(labels: pd.Series) -> pd.Series:
    """Text as categories in their natural order. Other labels have an order already."""
    if pd.api.types.infer_dtype(labels) not in ("string", "empty"):
        return labels
    levels = sorted(labels.dropna().unique(), key=lambda label: (natural_key(label.lower()), label))
    return labels.astype(pd.CategoricalDtype(levels))


def did_you_mean(name: str, known: Iterable[Any]) -> str:
    """The nearest names as a question, or nothing if none is near."""
    spellings = defaultdict(list)
    for one in dict.fromkeys(map(str, known)):
        spellings[fold(one)].append(one)
    near = difflib.get_close_matches(fold(name), spellings, 3)
    near = near[:1] if fold(name) in spellings else near
    shown = " or ".join(show(one) for folded in near for one in spellings[folded])
    return shown and f"did you mean {shown}?"


def for_samples(values: pd.Series, labels: pd.Index, name: str) -> pd.Series:
    """A sample sheet's column with each label once. Only what it says of ``labels`` counts."""
    values = values.where(values.index.isin(labels)) if values.dtype == object else values
    if values.index.is_unique:
        return values
    groups = values.groupby(level=list(range(values.index.nlevels)), sort=False, observed=True)
    n_values = groups.nunique()
    for label in n_values.index[(n_values > 1) & n_values.index.isin(labels)][:1]:
        raise ValueError(
            f"the row label {show(label)} is repeated in {name} with different values "
            f"({show_some(values.loc[label].dropna().unique().tolist())}); make its rows agree"
        )
    return groups.first()


def counts_rows(labels: Collection[object]) -> bool:
    """Whether labels run 0, 1, 2, ... or 1, 2, 3, ..."""
    return any(all(str(x) == str(i) for i, x in enumerate(labels, start)) for start in (0, 1))


def match_rows(
    first: pd.Index, second: pd.Index, names: tuple[str, str]
) -> tuple[Int[np.ndarray, " n"], Int[np.ndarray, " n"]]:
    """The positions, in each index, of the labels that both have, in the first's order."""
    if first.equals(second):
        return np.arange(len(first)), np.arange(len(first))
    for labels, name in zip((first, second), names, strict=True):
        if labels.has_duplicates:
            raise ValueError(
                f"the row label {show(labels[labels.duplicated()][0])} is repeated in {name}, "
                "so rows cannot be matched; make the labels unique, or the same in both"
            )
    found = second.to_flat_index().get_indexer(first.to_flat_index())
    shared = np.flatnonzero(found >= 0)
    if not shared.size:
        raise ValueError(
            f"{names[0]} and {names[1]} have no row label in common ({show_some(list(first[:2]))} "
            f"against {show_some(list(second[:2]))}); give both the same labels, or none"
        )
    if shared.size < max(len(first), len(second)):
        note(
            f"matched {count(shared.size, 'row')} by label; left out {len(first) - shared.size:,} "
            f"of {names[0]} and {len(second) - shared.size:,} of {names[1]} that have no match"
        )
    return shared, found[shared]


def unique_names(names: Iterable[Hashable]) -> list[Hashable]:
    """Rename a second ``a`` to ``a.1``, and so on, avoiding the names in use, and say so."""
    unique = list(names)
    taken = set(unique)
    seen: Counter[Hashable] = Counter()
    renamed = []
    for position, name in enumerate(unique):
        if seen[name]:
            while f"{name}.{seen[name]}" in taken:
                seen[name] += 1
            unique[position] = f"{name}.{seen[name]}"
            taken.add(unique[position])
            renamed.append(unique[position])
        seen[name] += 1
    if renamed:
        note(f"column names are repeated; the later ones are now {show_some(renamed)}")
    return unique
