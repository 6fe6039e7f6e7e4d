"""The copula engine's log Bayes factor and p-value, from a pair's features."""

from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from dpm_jax.columns.ranks import MOST_MEMBERS
from dpm_jax.copula.deviance import corrected, joint_skewness
from dpm_jax.copula.geometry import Paired
from dpm_jax.copula.mixture import log_bayes_factors
from dpm_jax.copula.null import Ties, calibrated
from dpm_jax.copula.pieces import map_pairs

#: Raise it when the statistic changes, so that no checkpoint mixes old and new.
VERSION = 3


class Moments(NamedTuple):
    """Some pairs' standardised moments, their rows, and their ties unless they can have none."""

    z: Float[Array, "J *pairs"]
    n: Float[Array, "*pairs"]
    ties: Ties | None = None


class Scores(NamedTuple):
    """For each of some pairs: the log Bayes factor, -log of its p-value, and its ``Ties``."""

    statistic: Any
    surprisal: Any
    ties: Ties | None = None


@dataclass(frozen=True)
class Copula:
    """``method="copula"``: a mixture of normal priors on the moments (see ``mixture``)."""

    name: ClassVar[str] = "copula"
    #: The default size of the sample of the null that a result shows.
    null_size: ClassVar[int] = 10_000

    def describe(self) -> dict[str, Any]:
        """What the statistic depends on, for checkpoints."""
        return {"method": self.name, "statistic_version": VERSION}

    def check(self, n: int, dims: tuple[int, int]) -> None:
        """Refuse groups that are too large."""
        if max(dims) > MOST_MEMBERS:
            raise ValueError(
                f"a group of {max(dims):,} variables is beyond the limit of {MOST_MEMBERS:,} for "
                f"method {self.name!r}; split it"
            )

    def moments(self, paired: Paired) -> Moments:
        z, ties = paired.moments(), None
        n = paired.aligned(paired.x.n.astype(z.dtype), None)[0]
        if paired.x.profile is not None:
            x, y = paired.aligned(paired.x.profile, paired.y.profile)
            z, ties = corrected(z, n, x, y), Ties(x.df, y.df, joint_skewness(n, x, y))
        return Moments(z, *jax.tree.map(lambda one: jnp.broadcast_to(one, z.shape[1:]), (n, ties)))

    def finish(self, moments: Moments) -> Scores:
        statistic, surprisal = map_pairs(_scored, moments, moments.n.shape)
        return Scores(statistic, surprisal, moments.ties)


def uncalibrated(moments: Moments) -> Float[Array, " P"]:
    """The tempered log Bayes factor, whose null law ships."""
    z, n, ties = moments
    return log_bayes_factors(z, n, ties[:2] if ties else None)


def _scored(moments: Moments) -> tuple[Float[Array, " P"], Float[Array, " P"]]:
    return calibrated(uncalibrated(moments), moments.n, moments.ties)
