"""What is prepared once for a group: the summaries that join its members, and its kernels."""

from enum import IntEnum
from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from dpm_jax.columns.polynomials import score_and_square
from dpm_jax.copula.coding import Coded
from dpm_jax.groups.forms import Kernel, kernel_of, principal
from dpm_jax.groups.rows import Either, Rows

#: The principal components that are tested as columns, and those whose products make a kernel.
N_COMPONENTS, _N_MULTIPLIED = 3, 6
#: Added to each eigenvalue in whitening, lest the weakest directions count as much as the others.
_RIDGE = 0.5


class Type(IntEnum):
    """The kind of a variable. The members of ``CLASSES`` are their indicators."""

    COLUMN, GROUP, CLASSES = range(3)


class Views(NamedTuple):
    """The summaries and the kernels by which a variable is tested. It lacks those that are None.

    Attributes:
        uneven: whether the variable has gaps or is adjusted.
        summaries: the leading components, and then each row's squared distance from the centre.
        linear: the kernel of the members' normal scores.
        whitened: the same with its directions weighted more evenly, which bares a link that lies
            beneath each side's own factor.
        squares: the kernel of the scores' squares, for a U or a change of spread in many members.
        products: the kernel of the products of components, for a link that no single member has.
    """

    type: Type
    uneven: bool
    summaries: Float[Either, "S n"]
    linear: Kernel
    whitened: Kernel
    squares: Kernel | None = None
    products: Kernel | None = None


def member_scores(columns: Coded) -> Float[Array, "C 3 rows"]:
    """Each column's rank, its normal score and that score's square, as sums of its features.

    So they keep ties as those do, have mean zero given any covariates, and are 0 in the gaps.
    """
    features = columns.features
    return jnp.stack([features[1], *score_and_square(features)], axis=1)


def views_of(
    rows: Rows,
    scores: Float[Either, "p 3 n"],
    type: Type,
    observed: Bool[Either, "p n"] | None = None,
    shares: Float[Either, " p"] | None = None,
    adjusted: bool = False,
) -> Views:
    """A variable's views, from its members' scores, their gaps, and the ``shares`` of classes.

    A lone column is taken by its ranks. Against classes, its form is then Kruskal and Wallis's.
    """
    xp, n = scores.__array_namespace__(), (rows.sizes > 0).sum()
    uneven = adjusted or observed is not None
    members = _steadied(rows, scores[:, int(type == Type.GROUP)], observed)
    if shares is not None:  # which makes the kernel that of orthonormal contrasts
        members = members * xp.sqrt(1 - shares)[:, None]
    directions, squares = principal(members)
    linear = kernel_of(rows, directions, squares)
    if type == Type.CLASSES:
        return Views(type, uneven, members[:0], linear, linear)
    squared = kernel_of(rows, *principal(_steadied(rows, scores[:, 2], observed)))
    if type == Type.COLUMN:
        return Views(type, uneven, members[:0], linear, linear, squared)
    evened = squares / (squares + _RIDGE * n)
    leading = directions[:_N_MULTIPLIED] * xp.sqrt(n * evened[:_N_MULTIPLIED])[:, None]
    each = [leading[k:] * leading[k : k + 1] for k in range(len(leading))]
    multiplied = xp.concatenate([part for row in each for part in (row[:1] / 2**0.5, row[1:])])
    return Views(
        type,
        uneven,
        _summaries(members, directions[:N_COMPONENTS], observed),
        linear,
        kernel_of(rows, directions, evened),
        squared,
        kernel_of(rows, *principal(_steadied(rows, multiplied))),
    )


def _steadied(
    rows: Rows, features: Float[Either, "p n"], observed: Bool[Either, "p n"] | None = None
) -> Float[Either, "p n"]:
    """Centred features, of which those that rest on few rows count for less.

    One that rests on k = (sum f^2)^2 / sum f^4 rows keeps the share k / (k + sqrt(n) / 2) of its
    variance. Two such features meet in k^2 / n rows; below one, their product is far from normal.
    """
    if observed is not None:
        means = rows.means(features) / (rows.means(observed.astype(features.dtype)) + 1e-12)
        features = (features - means) * observed
    features = rows.centred(features)
    squares, n = features * features, (rows.sizes > 0).sum()
    effective = squares.sum(axis=1) ** 2 / ((squares * squares).sum(axis=1) + 1e-12)
    return features * ((effective / (effective + n**0.5 / 2)) ** 0.5)[:, None]


def _summaries(
    members: Float[Either, "p n"],
    directions: Float[Either, "k n"],
    observed: Bool[Either, "p n"] | None,
) -> Float[Either, "S n"]:
    """A group's components along some ``directions``, and each row's squared radius.

    Rows that lack members would have smaller summaries, perhaps in both groups at once. So each is
    standardised for the members that its row has, and is missing if those are under half.
    """
    xp = members.__array_namespace__()
    loadings, squares = directions @ members.T, members * members
    # Term by term, so that equal rows stay exactly tied.
    components = [(loading[:, None] * members).sum(axis=0) for loading in loadings]
    if observed is None:
        return xp.stack([*components, squares.sum(axis=0)])
    seen = observed.astype(members.dtype)
    covariance = members @ members.T / (seen @ seen.T).clip(1)

    def spread(weights: Either, covariance: Either) -> Either:
        return xp.sqrt((covariance @ weights * weights).sum(axis=0).clip(1e-12))

    scaled = [
        component / spread(loading[:, None] * seen, covariance)
        for component, loading in zip(components, loadings, strict=True)
    ]
    radius = (squares.sum(axis=0) - covariance.diagonal() @ seen) / spread(seen, covariance**2)
    return xp.where(seen.mean(axis=0)[None] >= 0.5, xp.stack([*scaled, radius]), xp.nan)
