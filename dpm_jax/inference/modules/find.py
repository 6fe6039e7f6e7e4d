"""From a screen's pairs to modules."""

import numpy as np
import pandas as pd

from dpm_jax.inference.modules.flow import trapping_groups
from dpm_jax.inference.modules.links import PARTNERS, Links, closest_links, why_unfit
from dpm_jax.inference.modules.membership import Groups, closeness, settle
from dpm_jax.inference.modules.result import Modules
from dpm_jax.messages import check_count, note


def modules(results: pd.DataFrame, *, min_size: int = 5) -> Modules:
    """Group a screen's variables into modules, whose members are closely linked in any shape.

    Each variable keeps its 20 strongest significant links, and Markov clustering finds the groups
    that trap a walk along them. A variable stays only if it is nearly as close to its group as the
    others are, and a group only if its links are stronger than those across its boundary. Nothing
    is random, and the order of the pairs does not matter.

    Args:
        results: what ``screen(table, effect_sizes=True)`` returned, for all pairs or with
            ``top=20`` or more. It may have been filtered, or read back from a file.
        min_size: the fewest members of a module. Below 5, chance links can make one.

    Returns:
        The modules, with a row in ``table`` for each variable that ``results`` names.

    Example:
        >>> from dpm_jax import load_example, screen
        >>> pairs = screen(load_example().iloc[:, :40], method="copula", effect_sizes=True)
        >>> list(modules(pairs).table)
        ['module', 'hub']
    """
    min_size = check_count("min_size", min_size, 2)
    if reason := why_unfit(results):
        raise ValueError(f"cannot find modules: {reason}")
    links = closest_links(results)
    if (top := results.attrs.get("settings", {}).get("top", PARTNERS)) < PARTNERS // 2:
        note(f"with top={top}, modules may be split or missed; screen with top={PARTNERS}")
    if not len(links.source):
        return Modules(_table(links, np.zeros(len(links.names), int)))
    return Modules(_table(links, settle(links, trapping_groups(links.matrix()), min_size)))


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
