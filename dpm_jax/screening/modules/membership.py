"""Which variables belong to a group, and which groups are modules.

A walk ends somewhere from every start, so its groups also hold bystanders, and some hold nothing
else. Group 0 is that of the variables that belong nowhere.
"""

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float, Int
from scipy import sparse

from dpm_jax.screening.modules.links import PARTNERS, Links

Groups = Int[np.ndarray, " variables"]

#: A member's share of the closeness that is expected of it. Less lets in variables that share only
#: a batch or a depth with the group, and more sheds its weaker members.
_BELONGING = 0.65
#: Inner links over boundary links. Any slice of what follows one common cause comes near 1.
_CONTRAST = 1.1
#: Members on the edge can trade places for ever, so the rounds are counted.
_MOST_ROUNDS = 10
#: A group this small may still grow into a module.
_LEAST_SEED = 4


def settle(links: Links, groups: Groups, least: int) -> Groups:
    """The groups that are modules of at least ``least``, with the members that belong."""
    groups = _regroup(links, groups, min(least, _LEAST_SEED))
    stands_out = contrasts(links, groups) >= _CONTRAST
    return without_small(np.where(stands_out[groups], groups, 0), least)


def closeness(links: Links, groups: Groups) -> Float[np.ndarray, " variables"]:
    """Each variable's mean strength with its own group, or with as much of it as a list holds."""
    inside = _is_inside(links, groups)
    total = np.bincount(links.source[inside], links.strength[inside], len(groups))
    return total / np.clip(np.bincount(groups)[groups] - 1, 1, PARTNERS)


def contrasts(links: Links, groups: Groups) -> Float[np.ndarray, " groups"]:
    """Each group's mean inner strength, over that of the links across its boundary.

    The boundary counts as at least one link a member, with absent ones at 0, so that a few chance
    links cannot undo a group. The contrast is 0 for a group that lacks half of its possible links,
    or half of ten a member: false discoveries are far sparser than that.
    """
    sizes, inside = np.bincount(groups), _is_inside(links, groups)
    home = groups[links.source[inside]]
    n_inner = np.bincount(home, minlength=len(sizes))
    inner = np.bincount(home, links.strength[inside], len(sizes)) / n_inner.clip(1)

    sides = groups[np.r_[links.source[~inside], links.target[~inside]]]
    outer = np.bincount(sides, np.tile(links.strength[~inside], 2), len(sizes))
    outer = outer / np.maximum(np.bincount(sides, minlength=len(sizes)), sizes).clip(1)

    knit = 2 * n_inner > sizes * np.minimum(sizes - 1, PARTNERS // 2)
    ratio = np.divide(inner, outer, out=np.full(len(sizes), np.inf), where=outer > 0)
    return np.where(knit, ratio, 0)


def _regroup(links: Links, groups: Groups, least: int) -> Groups:
    r"""Move each variable to its closest group among those to which it belongs, or else to none.

    Variable i belongs to group G if

    .. math:: c_{iG} \ge 0.65 \sqrt{b_i \, \mathrm{median}_{j \in G} \, c_{jG}},

    where c is the closeness, and b what it would be if G held all of i's strongest partners.
    """
    size, strengths = len(groups), links.matrix()
    best = np.zeros((size, PARTNERS))
    best[links.source, links.rank] = links.strength
    best = best.cumsum(axis=1) / np.arange(1, PARTNERS + 1)
    for _ in range(_MOST_ROUNDS):
        last = without_small(groups, least)
        sizes, members = np.bincount(last), np.flatnonzero(last)
        holds = sparse.csr_array(
            (np.ones(len(members)), (members, last[members])), shape=(size, len(sizes))
        )
        totals = (strengths @ holds).tocoo()
        variable, group = totals.coords
        fellows = np.minimum(sizes[group] - (last[variable] == group), PARTNERS)
        close = totals.data / fellows
        typical = pd.Series(closeness(links, last)).groupby(last).median()
        expected = np.sqrt(best[variable, fellows - 1] * typical.loc[group].to_numpy())
        order = np.lexsort((group, -close))
        order = order[(close >= _BELONGING * expected)[order]]
        placed, first = np.unique(variable[order], return_index=True)
        groups = np.zeros(size, int)
        groups[placed] = group[order[first]]
        if np.array_equal(groups, last):
            break
    return groups


def _is_inside(links: Links, groups: Groups) -> Bool[np.ndarray, " links"]:
    return (groups[links.source] == groups[links.target]) & (groups[links.source] > 0)


def without_small(groups: Groups, least: int) -> Groups:
    """The groups of at least ``least`` members."""
    return np.where(np.bincount(groups)[groups] >= least, groups, 0)
