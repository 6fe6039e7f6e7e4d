r"""One Bayes factor and one p-value from the tests of two variables' views.

Test t has the prior weight :math:`w_t`, shared evenly among its pairs of columns. The Bayes factor
is :math:`\sum_t w_t B_t`. The p-value is that of :math:`\sum_t w_t / p_t`, the inverse of the
harmonic mean p-value, whose law is close to Landau's however the tests depend (Wilson, 2019).

Everything here takes NumPy's arrays or JAX's, and so serves screens and ``jit`` alike.
"""

import functools
from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import numpy as np
import scipy
from jaxtyping import Bool, Float, Int

from dpm_jax.groups.forms import Form, products
from dpm_jax.groups.rows import Either, Rows
from dpm_jax.groups.views import Type, Views
from dpm_jax.nulls import smallest_in

#: The roles of the columns that are tested in pairs. Test 3 a + b sets role a of x against b of y.
MEMBER, COMPONENT, RADIUS = range(3)
N_PAIRED = 9
#: The tests after those: the kernel of x, and that of y.
FORMS = (
    ("linear", "linear"),
    ("whitened", "whitened"),
    ("squares", "whitened"),
    ("whitened", "squares"),
    ("products", "whitened"),
    ("whitened", "products"),
)
LINEAR = N_PAIRED

#: Straight links are the commonest, and there distance covariance is hard to beat, so the linear
#: form has the most. Classes mostly differ in their means, and have no factor or radius.
_PAIRED = [[0.2, 0.015, 0.01], [0.015, 0.1, 0], [0.01, 0, 0.045]]
_FORMS = [0.44, 0.08, 0.04, 0.04, 0.025, 0.025]
_CLASS_PAIRED = [[0.1, 0.04, 0.02], [0.04, 0, 0], [0.02, 0, 0]]
_CLASS_FORMS = [0.75, 0.2, 0.12, 0.12, 0.03, 0.03]
#: Each test's law is fitted to a few moments, and for sparse counts it is up to twice too light at
#: 10^-4. So below the first of these, log p counts at the second.
_TAIL, _TAIL_POWER = 0.05, 0.93


@functools.cache
def prior_weights(x: Type, y: Type) -> Float[np.ndarray, " tests"]:
    """Each test's prior weight, up to a factor; zero if a side lacks the view that it needs."""
    tables = (_CLASS_PAIRED, _CLASS_FORMS) if Type.CLASSES in (x, y) else (_PAIRED, _FORMS)
    paired, forms = map(np.array, tables)
    for side, table, type, other in ((0, paired, x, y), (1, paired.T, y, x)):
        if type != Type.GROUP:
            table[MEMBER, COMPONENT] += table[COMPONENT, COMPONENT] * (other == Type.GROUP)
            table[COMPONENT:], forms[4 + side] = 0, 0
        forms[2 + side] *= type != Type.CLASSES
    if Type.GROUP not in (x, y):  # whitening changes neither side
        forms[:2] = forms[:2].sum(), 0
    return np.r_[paired.ravel(), forms * (x != Type.COLUMN or y != Type.COLUMN)]


def roles(n_members: int, n_summaries: int) -> Int[np.ndarray, " columns"]:
    """The roles of a variable's members, followed by those of its summaries."""
    radius = min(n_summaries, 1)
    return np.repeat([MEMBER, COMPONENT, RADIUS], [n_members, n_summaries - radius, radius])


class Combined(NamedTuple):
    """The evidence for each of P pairs of variables, and its parts.

    Attributes:
        by_test: each test's log Bayes factor, or -inf where it has no weight.
        counts: the pairs of columns in each test.
        leading: whether each pair of columns is the best of its test.
    """

    log_bayes_factor: Float[Any, " P"]
    pvalue: Float[Either, " P"]
    by_test: Float[Any, "P tests"]
    counts: Float[Either, "P tests"]
    leading: Bool[Either, " L"]
    form: Form


def combine(
    rows: Rows,
    pairs: Sequence[tuple[Views, Views]],
    test: Int[Either, " L"],
    log_bayes_factors: Float[Either, " L"],
    pvalues: Float[Either, " L"],
) -> Combined:
    """Join the results for L pairs of columns with the variables' quadratic forms.

    Each of those belongs to the ``test`` numbered ``N_PAIRED * pair + 3 a + b``. One whose log
    Bayes factor is NaN was not tested.
    """
    xp, size = log_bayes_factors.__array_namespace__(), N_PAIRED * len(pairs)
    tested, least = ~xp.isnan(log_bayes_factors), smallest_in(log_bayes_factors.dtype)
    logs = xp.where(tested, log_bayes_factors, -np.inf)
    top = _maxima(logs, test, size)
    terms = xp.exp(logs - xp.where(tested, top[test], 0))
    counts, total = _sums(tested.astype(logs.dtype), test, size), _sums(terms, test, size).clip(1)
    of_pairs = (
        top + xp.log(total / counts.clip(1)),
        _sums(xp.where(tested, 1 / counts.clip(1)[test] / pvalues.clip(least), 0), test, size),
        counts,
    )

    weights = np.array([prior_weights(x.type, y.type) for x, y in pairs])
    weights[:, N_PAIRED:] *= rows.independent  # the forms' laws need that
    form = _forms(rows, pairs, weights[:, N_PAIRED:] > 0)
    ndtr = scipy.special.ndtr if xp is np else jax.scipy.special.ndtr
    ones = xp.ones_like(form.value)
    of_forms = form.log_bayes_factor(), 1 / ndtr(-form.z_score()).clip(least), ones
    logs, inverses, counts = (
        xp.concatenate([paired.reshape(-1, N_PAIRED), forms], axis=1).astype(logs.dtype)
        for paired, forms in zip(of_pairs, of_forms, strict=True)
    )
    weights = weights.astype(logs.dtype) * (counts > 0)
    logs = xp.where(weights > 0, logs, -np.inf)
    top = logs.max(axis=1, keepdims=True)
    shares = weights * xp.exp(logs - top)
    value = top[:, 0] + xp.log(shares.sum(axis=1) / weights.sum(axis=1))
    pvalue = combined_pvalues(weights, inverses, counts).clip(least)
    return Combined(value, pvalue, logs, counts, terms == 1, form)


def _forms(
    rows: Rows, pairs: Sequence[tuple[Views, Views]], present: Bool[np.ndarray, "P forms"]
) -> Form:
    """Each pair's quadratic forms. Those that are not ``present`` mean nothing."""
    xp, parts = pairs[0][0].linear.summary.__array_namespace__(), []
    ones = xp.ones_like(pairs[0][0].linear.summary)
    absent = 0 * ones[:3], ones, ones
    for (x, y), wanted in zip(pairs, present, strict=True):
        for (of_x, of_y), is_wanted in zip(FORMS, wanted, strict=True):
            a, b = getattr(x, of_x), getattr(y, of_y)
            parts.append((products(a, b), a.summary, b.summary) if is_wanted else absent)
    fields = zip(*parts, strict=True)
    sums, across, down = (xp.asarray(field).T.reshape(-1, *present.shape) for field in fields)
    return Form.of(rows, sums, across, down, np.array([[x.uneven or y.uneven] for x, y in pairs]))


def _sums(values: Any, test: Any, size: int) -> Any:
    """The sum of the ``values`` that belong to each of ``size`` tests."""
    if isinstance(values, np.ndarray):
        return np.bincount(test, values, size)
    return jax.ops.segment_sum(values, test, size)


def _maxima(values: Any, test: Any, size: int) -> Any:
    """The largest of the ``values`` that belong to each of ``size`` tests."""
    if not isinstance(values, np.ndarray):
        return jax.ops.segment_max(values, test, size)
    np.maximum.at(maxima := np.full(size, -np.inf), test, values)
    return maxima


def combined_pvalues(
    weights: Float[Either, "P tests"],
    inverses: Float[Either, "P tests"],
    counts: Float[Either, "P tests"],
) -> Any:
    """Each pair's p-value. In each test, ``inverses`` is the mean of ``counts`` values of 1 / p.

    Landau's law is that of many small terms. Where one rules, the harmonic mean is itself nearly a
    p-value, and so it takes over as the squared weights' sum nears 1.
    """
    xp = inverses.__array_namespace__()
    weights = weights / weights.sum(axis=1, keepdims=True)
    total, each = (weights * inverses).sum(axis=1), weights / counts.clip(1)
    entropy = -(weights * xp.log(xp.where(each > 0, each, 1))).sum(axis=1)
    places, logs = (xp.asarray(knots, total.dtype) for knots in _landau())
    place = xp.asinh(total - entropy)
    many = xp.where(place < places[-1], xp.exp(xp.interp(place, places, logs)), total)
    ruled = (weights * each).sum(axis=1) ** 2
    pvalues = (1 / (ruled * total + (1 - ruled) * many)).clip(max=1)
    cautious = xp.maximum(pvalues, _TAIL * (pvalues / _TAIL).clip(max=1) ** _TAIL_POWER)
    return xp.where(entropy > 1e-6, cautious, pvalues)


@functools.cache
def _landau() -> tuple[Float[np.ndarray, " knots"], Float[np.ndarray, " knots"]]:
    """A table of Landau's law: asinh of the sum less its weights' entropy, and -log of its tail."""
    places, location = np.linspace(-3, 18, 1_000), 1 - np.euler_gamma + np.log(np.pi / 2)
    return places, -np.log(scipy.stats.landau.sf(np.sinh(places), location, np.pi / 2))
