"""From a screen's pairs to modules."""

import numpy as np
import pandas as pd

from dpm_jax.messages import check_count, note
from dpm_jax.screening.modules.flow import trapping_groups
from dpm_jax.screening.modules.links import PARTNERS, Links, closest_links, why_unfit
from dpm_jax.screening.modules.membership import Groups, closeness, contrasts, settle, without_small
from dpm_jax.screening.modules.result import Modules

#: The walk's inflation, and those at which a giant group is tried again. A higher first one
#: shatters a large, even module along its sampling noise, and a lower one joins related modules.
_INFLATION, _FINER = 1.5, (2.0, 3.0)
#: A group with more than this share of the variables is often just what acts on them all.
_GIANT = 1 / 3
#: The contrast that a giant's parts need. Chance slices of one true module reach 1.13.
_CLEAR = 1.15
#: Modules are sought down to this size at least, so that a higher ``min_size`` only drops some.
_USUAL_SIZE = 5


def modules(results: pd.DataFrame, *, min_size: int = 5) -> Modules:
    """Group a screen's variables into modules, whose members are closely linked in any shape.

    Each variable keeps its 20 clearest significant links, and Markov clustering finds the groups
    that trap a walk along them. A variable stays only if it is nearly as close to its group as the
    others are, and a group only if its links are stronger than those across its boundary. Nothing
    is random, and the order of the pairs does not matter.

    Args:
        results: what ``screen(table)`` returned, for all pairs or with
            ``top=20`` or more. It may have been filtered, or read back from a file.
        min_size: the fewest members of a module. Below 5, chance links can make one.

    Returns:
        The modules, with a row in ``table`` for each variable that ``results`` names.

    Example:
        >>> from dpm_jax import load_example, screen
        >>> pairs = screen(load_example().iloc[:, :40])
        >>> list(modules(pairs).table)
        ['module', 'hub']
    """
    min_size = check_count("min_size", min_size, 2)
    if reason := why_unfit(results):
        raise ValueError(f"cannot find modules: {reason}")
    if (top := results.attrs.get("settings", {}).get("top", PARTNERS)) < PARTNERS // 2:
        note(f"with top={top}, modules may be split or missed; screen with top={PARTNERS}")
    return find_modules(results, min_size)


def find_modules(results: pd.DataFrame, min_size: int = _USUAL_SIZE) -> Modules:
    """``modules``, without its checks and its note."""
    links = closest_links(results)
    groups = _partition(links, min(min_size, _USUAL_SIZE))
    return Modules(_table(links, without_small(groups, min_size)))


def _partition(links: Links, least: int) -> Groups:
    """A giant group gives way to its parts only if that makes more modules that are clear."""
    if not len(links.source):
        return np.zeros(len(links.names), int)

    def n_clear(groups: Groups) -> int:
        return int((contrasts(links, groups) >= _CLEAR).sum())

    strengths = links.matrix()
    trapped = trapping_groups(strengths, _INFLATION)
    best = settle(links, trapped, least)
    for inflation in _FINER:
        giant = np.bincount(trapped)[trapped] > _GIANT * len(trapped)
        if not giant.any():
            break
        trapped = np.where(giant, trapped.max() + trapping_groups(strengths, inflation), trapped)
        best = max(best, settle(links, trapped, least), key=n_clear)
    return best


def _table(links: Links, groups: Groups) -> pd.DataFrame:
    """Modules of one size are numbered by their first name."""
    labels, first, places, sizes = np.unique(
        groups, return_index=True, return_inverse=True, return_counts=True
    )
    number = np.argsort(np.lexsort((first, -sizes, labels == 0)))[places] + 1
    hub = closeness(links, groups)
    names = pd.Index(links.names, name="variable", tupleize_cols=False)
    table = pd.DataFrame({"module": np.where(groups > 0, number, 0), "hub": hub}, index=names)
    return table.iloc[np.lexsort((-hub, number))]
