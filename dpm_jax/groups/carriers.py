"""What carries a link between groups or classes, in a word or two."""

import numpy as np
from jaxtyping import Bool, Float, Int

from dpm_jax.groups.combining import COMPONENT, LINEAR, MEMBER, N_PAIRED, RADIUS

#: Checkpoints store places in this: add at the end only. The last three are for classes.
CARRIERS = (
    "",
    "one pair",
    "shared factor",
    "shared spread",
    "many weak links",
    "many links",
    "shift",
    "spread",
    "other",
)
_UNCLEAR, _PAIR, _FACTOR, _SPREAD, _WEAK, _MANY, _SHIFT, _CLASS_SPREAD, _OTHER = range(9)

#: Below this log Bayes factor, about that of p = 0.02, nothing is named.
_LEAST_EVIDENCE = 1.0
#: A sum over all members also sees a single link, and in strong ones it outruns their pairs. So the
#: simpler account stands if it has this share of the sum's evidence.
_ENOUGH = 0.7
#: A pair of members that has twice the evidence of any without them counts for this much more.
_STANDS_ALONE = 1.5
#: Many links of at least this strength are not called weak.
_STRONG = 0.5


def carriers(
    evidence: Float[np.ndarray, "P tests"],
    overall: Float[np.ndarray, " P"],
    strength: Float[np.ndarray, " P"],
    classes: Bool[np.ndarray, " P"],
    runner_up: Float[np.ndarray, " P"],
) -> Int[np.ndarray, " P"]:
    """What carries each pair's link, as a place in ``CARRIERS``.

    ``evidence`` is each test's log Bayes factor, or -inf where there is none, and ``overall`` is
    that of all together. ``runner_up`` is that of the best pair of members besides the two drivers.
    """
    paired, forms = evidence[:, :N_PAIRED].reshape(-1, 3, 3), evidence[:, N_PAIRED:]
    either = np.maximum(paired, paired.swapaxes(1, 2))
    of_factor, of_spread = either[:, COMPONENT, :RADIUS].max(1), either[:, RADIUS].max(1)
    simple = np.c_[paired[:, MEMBER, MEMBER], of_factor, of_spread]
    # Components take up a single link too, and beneath a factor they show it better.
    simple[:, 0] *= np.where(2 * runner_up < simple[:, 0], _STANDS_ALONE, 1)
    many = np.where(strength < _STRONG, _WEAK, _MANY)
    words = np.where(simple.max(1) >= _ENOUGH * forms.max(1), _PAIR + simple.argmax(1), many)
    shift = evidence[:, LINEAR : LINEAR + 2].max(1)
    spread = np.maximum(forms[:, 2:4].max(1), of_spread)
    of_classes = np.where(shift >= spread, _SHIFT, _CLASS_SPREAD)
    # A pair of columns sees a single class's whole shape, and so half its evidence is enough here.
    of_classes = np.where(2 * np.maximum(shift, spread) >= evidence.max(1), of_classes, _OTHER)
    return np.where(overall < _LEAST_EVIDENCE, _UNCLEAR, np.where(classes, of_classes, words))
