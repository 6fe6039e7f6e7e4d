"""The t test of the slope in a linear regression, which is also the test of Pearson's r.

t = r sqrt((n - 2) / (1 - r^2)) has Student's law with n - 2 degrees of freedom under normal
errors, so no permutations are needed. It costs O(n).
"""

import numpy as np
from jaxtyping import Bool, Float
from scipy.special import stdtr

Rows = Float[np.ndarray, "P n"]

_FLOAT = np.finfo(np.float64)


def test(x: Rows, y: Rows) -> tuple[Float[np.ndarray, " P"], Float[np.ndarray, " P"]]:
    """The slope's t and its two-sided p-value, for each of P pairs.

    NaN in either variable drops that row from that pair. Both results are NaN if fewer than
    three rows remain or a variable is constant on them. An exact line gets the t of residuals
    the size of rounding error, and p is never below the smallest normal float.
    """
    present = ~(np.isnan(x) | np.isnan(y))
    freedom = present.sum(axis=1) - 2
    with np.errstate(invalid="ignore", divide="ignore"):
        x, y = _standardised(x, present), _standardised(y, present)
        r = _dot(x, y)
        residuals = y - r[:, None] * x  # Their squares give 1 - r^2 without cancellation.
        t = r * np.sqrt(freedom / np.maximum(_dot(residuals, residuals), _FLOAT.eps**2))
    t[freedom < 1] = np.nan
    return t, np.maximum(2 * stdtr(freedom, -np.abs(t)), _FLOAT.smallest_normal)


def _standardised(values: Rows, present: Bool[np.ndarray, "P n"]) -> Rows:
    """Each pair's values with mean 0 and length 1, and 0 where a row is missing."""
    values = np.where(present, np.asarray(values, np.float64), 0)
    _, exponent = np.frexp(np.abs(values).max(axis=1, keepdims=True))
    values = np.ldexp(values, -exponent)
    # Taking off one of the values first removes a large offset without rounding.
    values -= np.take_along_axis(values, present.argmax(axis=1, keepdims=True), axis=1)
    values *= present
    values -= values.sum(axis=1, keepdims=True) / present.sum(axis=1, keepdims=True)
    values *= present
    return values / np.sqrt(_dot(values, values))[:, None]


def _dot(a: Rows, b: Rows) -> Float[np.ndarray, " P"]:
    return np.einsum("pn,pn->p", a, b)
