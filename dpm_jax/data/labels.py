"""Row labels and column names: matching the one, and making the other unique."""

from collections import Counter
from collections.abc import Collection, Hashable, Iterable

import numpy as np
import pandas as pd
from jaxtyping import Int

from dpm_jax.messages import count, note, show, show_some


def is_default(index: pd.Index) -> bool:
    """Whether an index is the 0, 1, ... that pandas gives to rows without labels."""
    return isinstance(index, pd.RangeIndex) and index.equals(pd.RangeIndex(len(index)))


def comparable(first: pd.Index, second: pd.Index) -> bool:
    """Whether both are labels. pandas' default 0, 1, ... counts only beside other integers."""
    default = [is_default(first), is_default(second)]
    integers = first.dtype.kind in "iu" and second.dtype.kind in "iu"
    return not any(default) or (integers and not all(default))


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
