"""A word for a change, from the moments that were compared."""

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Int

from dpm_jax.changes.contrast import Contrast
from dpm_jax.screening.prepared import Words

WORDS = ("", "gained", "lost", "reversed", "stronger", "weaker", "reshaped")
_UNCLEAR, _GAINED, _LOST, _REVERSED, _STRONGER, _WEAKER, _RESHAPED = range(len(WORDS))

#: A squared z-score of this much, two standard errors, tells a thing from chance. Once a
#: change is known, the sign of a trend needs only a one-sided test at 5%.
_SEEN, _LIKELY = 4, 2.7
#: The moments beyond the trend have some twenty chances to pass this, and do so in one pair of ten.
_SEEN_AMONG_MANY = 8
#: A link counts as none, however sure, if as a correlation it is under this size, or under this
#: share of the other condition's.
_NEGLIGIBLE, _DWARFED = 0.1, 0.25


def change_of(contrast: Contrast) -> Int[Array, "*pairs"]:
    """Each pair's code for its change.

    For two conditions that is a place in ``WORDS``. For more, it is 1 plus the place of the
    condition that stands apart, or 0 if none does.
    """
    return (_word if len(contrast.means) == 2 else _apart)(contrast).astype(jnp.int8)


def change_column(
    conditions: list[str], codes: Int[np.ndarray, " P"], significant: Bool[np.ndarray, " P"]
) -> Words:
    """The table's column ``change``, from what ``change_of`` gave, for the significant pairs."""
    return Words(WORDS if len(conditions) == 2 else ["", *conditions], codes * significant)


def _word(contrast: Contrast) -> Int[Array, "*pairs"]:
    """The place in ``WORDS`` of a change between two conditions.

    Each link is a vector of the moments that are seen in either condition, or in their change. It
    is stronger or weaker if most of the change lies along the mean of the two vectors.
    """
    both = (contrast.variances > 0).all(axis=0)
    evidence = contrast.means**2 / jnp.where(contrast.variances > 0, contrast.variances, 1)
    seen = (jnp.maximum(evidence.max(axis=0), contrast.between) > _SEEN_AMONG_MANY).at[0].set(True)
    seen &= both
    means, count = contrast.means * seen[None], seen.sum(axis=0)
    sizes, product = (means**2).sum(axis=1), means.prod(axis=0).sum(axis=0)
    linked = (evidence * seen[None]).sum(axis=1) > _LIKELY * count[None]
    excess = sizes - (contrast.variances * seen[None]).sum(axis=1)
    faint = (sizes < sizes[::-1] / 4) & (~linked | (excess < _NEGLIGIBLE**2))
    absent = (faint | (excess < _DWARFED**2 * excess[::-1])) & linked[::-1]
    total, growth = sizes.sum(axis=0), sizes[1] - sizes[0]
    change, trends = total - 2 * product, means[:, 0]
    along = (2 * growth**2 > (total + 2 * product) * change) & (product > 0)
    turned = (trends.prod(axis=0) < 0) & (2 * (trends[1] - trends[0]) ** 2 > change)
    turned &= (evidence[:, 0] > _LIKELY).all(axis=0)
    turned &= abs(trends).min(axis=0) > (_DWARFED * abs(trends).max(axis=0)).clip(_NEGLIGIBLE)
    cases = {
        _GAINED: absent[0] & ~turned,
        _LOST: absent[1] & ~turned,
        _REVERSED: turned | (linked.all(axis=0) & (product < -0.5 * jnp.sqrt(sizes.prod(axis=0)))),
        _STRONGER: along & (growth > 0) & linked[1],
        _WEAKER: along & (growth < 0) & linked[0],
        _RESHAPED: linked.all(axis=0),
    }
    return jnp.select(list(cases.values()), list(cases), _UNCLEAR)


def _apart(contrast: Contrast) -> Int[Array, "*pairs"]:
    """1 plus the place of the condition that stands apart, or 0 if none does.

    That condition holds most of what exceeds chance, and clearly more than any other.
    """
    seen = contrast.between > _SEEN * jnp.sqrt(contrast.df) + contrast.df - 1
    each = (contrast.apart * seen[None]).sum(axis=1)
    excess = ((contrast.between - contrast.df) * seen).sum(axis=0)
    best = each.max(axis=0)
    rivals = (each > (best - _SEEN)[None]).sum(axis=0)
    return jnp.where((rivals == 1) & (2 * best > excess), 1 + each.argmax(axis=0), 0)
