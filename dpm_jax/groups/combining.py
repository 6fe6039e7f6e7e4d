r"""One Bayes factor and one p-value from the tests of two variables' views.

Test t has the prior weight :math:`w_t`, shared evenly among its pairs of columns. The Bayes factor
is :math:`\sum_t w_t B_t`. The p-value is that of :math:`\sum_t w_t / p_t`, the inverse of the
harmonic mean p-value, whose law is close to Landau's however the tests depend (Wilson, 2019).
"""

import functools
from typing import Any

import numpy as np
import scipy
from jaxtyping import Float, Int

from dpm_jax.groups.rows import Either
from dpm_jax.groups.views import Type

#: The roles of the columns that the bank tests. Test 3 a + b sets role a of x against b of y.
MEMBER, COMPONENT, RADIUS = range(3)
N_BANK = 9
#: The tests after those: the kernel of x, and that of y.
FORMS = (
    ("linear", "linear"),
    ("whitened", "whitened"),
    ("squares", "whitened"),
    ("whitened", "squares"),
    ("products", "whitened"),
    ("whitened", "products"),
)
LINEAR = N_BANK
N_TESTS = N_BANK + len(FORMS)

#: Straight links are the commonest, and there distance covariance is hard to beat, so the linear
#: form has the most. Classes mostly differ in their means, and have no factor or radius.
_BANK = [[0.2, 0.015, 0.01], [0.015, 0.1, 0], [0.01, 0, 0.045]]
_FORMS = [0.44, 0.08, 0.04, 0.04, 0.025, 0.025]
_CLASS_BANK = [[0.1, 0.04, 0.02], [0.04, 0, 0], [0.02, 0, 0]]
_CLASS_FORMS = [0.75, 0.2, 0.12, 0.12, 0.03, 0.03]
#: Each test's law is fitted to a few moments, and for sparse counts it is up to twice too light at
#: 10^-4. So below the first of these, log p counts at the second.
_TAIL, _TAIL_POWER = 0.05, 0.93


@functools.cache
def prior_weights(x: Type, y: Type) -> Float[np.ndarray, " tests"]:
    """Each test's, up to a factor. Those of views that a side lacks are zero."""
    tables = (_CLASS_BANK, _CLASS_FORMS) if Type.CLASSES in (x, y) else (_BANK, _FORMS)
    bank, forms = map(np.array, tables)
    for side, own, type, other in ((0, bank, x, y), (1, bank.T, y, x)):
        if type != Type.GROUP:
            own[MEMBER, COMPONENT] += own[COMPONENT, COMPONENT] * (other == Type.GROUP)
            own[COMPONENT:], forms[4 + side] = 0, 0
        forms[2 + side] *= type != Type.CLASSES
    if Type.GROUP not in (x, y):  # whitening changes neither side
        forms[:2] = forms[:2].sum(), 0
    return np.r_[bank.ravel(), forms * (x != Type.COLUMN or y != Type.COLUMN)]


def roles(n_members: int, n_summaries: int) -> Int[np.ndarray, " columns"]:
    """Those of a variable's members, followed by its summaries."""
    radius = min(n_summaries, 1)
    return np.repeat([MEMBER, COMPONENT, RADIUS], [n_members, n_summaries - radius, radius])


def averaged(
    weights: Float[Either, "*pairs tests"],
    log_bayes_factors: Float[Either, "*pairs tests"],
    errors: Float[Either, "*pairs tests"],
) -> tuple[Any, Any]:
    """The log of the Bayes factors' weighted mean, and its error if all theirs are of one sign."""
    xp = log_bayes_factors.__array_namespace__()
    logs = xp.where(weights > 0, log_bayes_factors, -xp.inf)
    top = logs.max(axis=-1, keepdims=True)
    terms = weights * xp.exp(logs - top)
    total = terms.sum(axis=-1)
    return top[..., 0] + xp.log(total / weights.sum(axis=-1)), (terms * errors).sum(axis=-1) / total


def combined_pvalues(
    weights: Float[Either, "P tests"],
    inverses: Float[Either, "P tests"],
    counts: Float[Either, "P tests"],
) -> Any:
    """From the mean of 1 / p in each test, over so many p-values.

    Landau's law is that of many small terms. Where one rules, the harmonic mean is itself nearly a
    p-value, and so it takes over as the squared weights' sum nears 1.
    """
    xp = inverses.__array_namespace__()
    weights = weights / weights.sum(axis=1, keepdims=True)
    total, each = (weights * inverses).sum(axis=1), weights / counts.clip(1)
    entropy = -(weights * xp.log(xp.where(each > 0, each, 1))).sum(axis=1)
    places, logs = (xp.asarray(one, total.dtype) for one in _landau())
    place = xp.asinh(total - entropy)
    many = xp.where(place < places[-1], xp.exp(xp.interp(place, places, logs)), total)
    ruled = (weights * each).sum(axis=1) ** 2
    pvalues = (1 / (ruled * total + (1 - ruled) * many)).clip(max=1)
    cautious = xp.maximum(pvalues, _TAIL * (pvalues / _TAIL).clip(max=1) ** _TAIL_POWER)
    return xp.where(entropy > 1e-6, cautious, pvalues)


@functools.cache
def _landau() -> tuple[Float[np.ndarray, " knots"], Float[np.ndarray, " knots"]]:
    """The inverse sinh of the sum less its weights' entropy, and -log of the tail beyond that."""
    places, location = np.linspace(-3, 18, 1_000), 1 - np.euler_gamma + np.log(np.pi / 2)
    return places, -np.log(scipy.stats.landau.sf(np.sinh(places), location, np.pi / 2))
