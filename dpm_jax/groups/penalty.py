r"""A smooth measure of dependence, to minimise.

Ranks have no gradient, so here the features are waves of the standardised values z:
:math:`\cos(w^T z)` and :math:`\sin(w^T z)`, for fixed frequencies w. They are lightly whitened, so
that fine structure counts beside a trend. With :math:`\tilde A` and :math:`\tilde B` their kernels
as ``rows`` projects them, the measure is

.. math:: \langle \tilde A, \tilde B \rangle / (\|\tilde A\| \, \|\tilde B\|).

That is a normalised, unbiased HSIC (Gretton et al., 2005; Song et al., 2012), at a cost that is
linear in the rows.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from dpm_jax.groups.rows import Rows
from dpm_jax.runtime.linalg import inverse_root

#: Frequencies run evenly between these, in radians per standard deviation.
_SLOWEST, _FASTEST = 0.3, 2.4
#: A lone variable has so many of them. A group has more, up to the second number.
_FOR_ONE, _MOST = 8, 256
#: Whitening spares directions with less than this share of the features' whole variance.
_RIDGE = 0.05


@jax.jit
def penalty(x: Float[Array, "D1 n"], y: Float[Array, "D2 n"], used: Bool[Array, " n"]) -> Array:
    """The normalised HSIC of x and y on the ``used`` rows, whatever the other rows hold."""
    rows = Rows.exchangeable(used.astype(x.dtype))
    with jax.default_matmul_precision("highest"):
        f, g = (_features(rows, jnp.where(used[None], side, 0)) for side in (x, y))

        def product(f: Array, g: Array) -> Array:
            a, b = (rows.coordinates((side**2).sum(axis=0), side[:0, 0]) for side in (f, g))
            return ((f @ g.T) ** 2).sum() - a @ b

        # The floor makes a constant independent of everything, with a gradient of zero.
        return product(f, g) * jax.lax.rsqrt(jnp.maximum(product(f, f) * product(g, g), 1e-6))


def _features(rows: Rows, values: Float[Array, "D n"]) -> Float[Array, "K n"]:
    """The waves of some values, whitened in the directions that have much variance."""
    centred, n = rows.centred(values), rows.sizes.max().clip(1)
    # The mean deviation, unlike the standard one, is not ruled by a single outlier.
    spread = jnp.abs(centred).sum(axis=1, keepdims=True) / n * (np.pi / 2) ** 0.5
    varies = ((values != values[:, rows.sizes.argmax(), None]) & (rows.sizes > 0)[None]).any(axis=1)
    scores = jnp.where(varies[:, None], centred / jnp.where(spread > 0, spread, 1), 0)
    phases = jnp.asarray(_frequencies(len(values)), values.dtype) @ scores
    waves = rows.centred(jnp.concatenate([jnp.cos(phases) - 1, jnp.sin(phases)]))
    gram = waves @ waves.T
    ridge = _RIDGE * jnp.trace(gram) + 1e-6
    most = jnp.trace(gram) + ridge
    unit = (gram + ridge * jnp.eye(len(gram), dtype=gram.dtype)) / most
    return inverse_root(unit, _RIDGE / (1 + _RIDGE)) @ waves * jax.lax.rsqrt(most)


def _frequencies(size: int) -> Float[np.ndarray, "W D"]:
    """The waves' frequencies. For a group, half lie along single variables, and half at random."""
    count = _FOR_ONE if size == 1 else min(2 * _FOR_ONE * size, _MOST)
    directions = np.random.default_rng(size).normal(size=(count, size))
    directions[::2] = np.eye(size)[np.arange(count // 2) % size]
    directions /= np.linalg.norm(directions, axis=1, keepdims=True)
    return np.linspace(_SLOWEST, _FASTEST, count)[:, None] * directions
