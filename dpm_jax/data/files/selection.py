"""The rows and columns that ``keep`` and ``drop`` choose."""

import fnmatch
import re
from collections.abc import Sequence

from dpm_jax.data.files.errors import option
from dpm_jax.data.files.grid import Options
from dpm_jax.data.labels import find_name
from dpm_jax.messages import show, show_some


class NothingKept(ValueError):
    """``keep`` matches no column."""


def select(
    labels: Sequence[str], names: Sequence[str], options: Options, notes: list[str]
) -> tuple[list[int], list[int]]:
    """The rows and the columns that stay. ``keep`` applies to the names, and ``drop`` to both."""
    kept = set(range(len(names)))
    if options.keep is not None:
        kept = _matching_any(options.keep, names, "keep", notes)
        if not kept:
            raise NothingKept(
                f"no column matches {show_some(options.keep)}; {option('keep')} chooses among "
                f"the columns of the file as it is saved: {show_some(names)}"
            )
    dropped = _matching_any(options.drop, [*names, *labels], "drop", notes)
    rows = [i for i in range(len(labels)) if len(names) + i not in dropped]
    if not kept - dropped or (len(labels) and not rows):
        raise ValueError(f"nothing is left of the table; set {option('drop')} to fewer names")
    return rows, sorted(kept - dropped)


def matching(
    wanted: Sequence[str], names: Sequence[str], *, patterns: bool = True, any_case: bool = False
) -> dict[str, list[int]]:
    """Where each item is found: as an exact name, or else as names or patterns between commas.

    With ``any_case``, a name that is absent finds the only one that differs from it in case.
    """
    places: dict[str, list[int]] = {}
    for j, name in enumerate(names if wanted else ()):
        places.setdefault(name, []).append(j)
    found = {}
    for item in wanted:
        for part in [item] if item in places else map(str.strip, item.split(",")):
            spelled = find_name(part, places) if any_case and part not in places else part
            found[part] = places.get(spelled, [])
            if patterns and not found[part] and re.search(r"[*?[]", part):
                fits = re.compile(fnmatch.translate(part)).match
                found[part] = [j for j, name in enumerate(names) if fits(name)]
    return found


def _matching_any(
    wanted: Sequence[str], names: Sequence[str], keyword: str, notes: list[str]
) -> set[int]:
    found = matching(wanted, names)
    notes += [
        f"{show(item)} in {option(keyword)} matches nothing in this file"
        for item, places in found.items()
        if not places
    ]
    return set().union(*found.values())
