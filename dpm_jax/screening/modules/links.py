"""A screen's table as a sparse graph, in which each variable points at its closest partners."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Float, Int
from scipy import sparse

from dpm_jax.data.files.writing import unescaped
from dpm_jax.screening.returned import check_results, earlier_copies, is_significant

#: The partners that count for each variable. A screen with ``top=20`` holds the same ones, so it
#: gives the modules of a full screen, and memory grows only with the variables.
PARTNERS = 20


class Links(NamedTuple):
    """Each variable's clearest significant links: by variable, and then the strongest first.

    Attributes:
        names: all the variables, sorted as text, so that no order of the results matters.
        rank: a link's place among those of its ``source``, from 0.
        row: its position in the results.
    """

    names: list[Any]
    source: Int[np.ndarray, " links"]
    target: Int[np.ndarray, " links"]
    strength: Float[np.ndarray, " links"]
    rank: Int[np.ndarray, " links"]
    row: Int[np.ndarray, " links"]

    def matrix(self) -> sparse.csr_array:
        """The strengths, with a row for each source."""
        size = len(self.names)
        return sparse.csr_array((self.strength, (self.source, self.target)), shape=(size, size))


def closest_links(results: pd.DataFrame) -> Links:
    """Each variable's first ``PARTNERS`` significant links, in the order in which ``top`` keeps."""
    names, x, y = _numbered(results)
    # Single precision is what a screen measures in, and what survives a trip through text.
    strength = results["strength"].to_numpy(np.float32, na_value=np.nan).astype(float)
    kept = np.flatnonzero(is_significant(results) & (strength > 0) & (x != y))
    pair = (np.minimum(x, y) * len(names) + np.maximum(x, y))[kept]
    evidence = [
        sign * results[column].to_numpy(float, na_value=np.nan)[kept]
        for column, sign in (("statistic", -1), ("pvalue", 1))
        if column in results
    ]
    order = np.lexsort((pair, -strength[kept], *evidence))
    rows = kept[order[~pd.Index(pair[order]).duplicated()]]  # a list may repeat a pair
    ends = np.column_stack([x[rows], y[rows]]).ravel()
    close = np.flatnonzero(earlier_copies(ends) < PARTNERS)
    close = close[np.lexsort((ends[close ^ 1], -strength[rows[close // 2]], ends[close]))]
    source, target, rows = ends[close], ends[close ^ 1], rows[close // 2]
    return Links(names, source, target, strength[rows], earlier_copies(source), rows)


def why_unfit(results: pd.DataFrame) -> str | None:
    """Why these results can have no modules, if they cannot."""
    check_results(results, ("x", "y", "significant"))
    if "change" in results:
        return "these are the results of compare, which hold changes; screen one condition's rows"
    if "strength" not in results:
        return "results has no column 'strength'; screen with effect sizes, which are the default"
    if _of_two_tables(results):
        return "results links one table to another; join the tables, and screen all their pairs"
    if len(results) and "qvalue" in results and results["qvalue"].isna().all():
        return "results has no q-values, as with n_permutations=0, so no link is significant"
    if results[["x", "y"]].isna().any(axis=None):
        return (
            "results has a pair without a name; if a variable is called NA or the like, read the "
            'file with keep_default_na=False and na_values=[""]'
        )
    return None


def _of_two_tables(results: pd.DataFrame) -> bool:
    """A file does not say. But in one table, pairs that form loops put some name on both sides."""
    if "n_tables" in results.attrs:
        return results.attrs["n_tables"] == 2
    x, y = (results[side].astype(str) for side in "xy")
    xs, ys = set(x.unique()), set(y.unique())
    if xs.isdisjoint(ys):
        return len(set(zip(x, y, strict=True))) > len(xs) + len(ys)
    return bool((x == y).any())


def _numbered(
    results: pd.DataFrame,
) -> tuple[list[Any], Int[np.ndarray, " pairs"], Int[np.ndarray, " pairs"]]:
    """The sorted names, and the place of each pair's two among them."""
    sides = [pd.factorize(results[side].to_numpy(object)) for side in "xy"]
    read_back = "settings" not in results.attrs

    def restored(name: Any) -> Any:
        return unescaped(name) if read_back and isinstance(name, str) else name

    # A reader may take one column's names for numbers, and the other's for text.
    by_text = {str(restored(name)): restored(name) for _, own in sides for name in own}
    texts = pd.Index(sorted(by_text), dtype=object)
    x, y = (texts.get_indexer([str(restored(n)) for n in own])[codes] for codes, own in sides)
    return [by_text[text] for text in texts], x, y
