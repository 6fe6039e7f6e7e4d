"""The prior that the independent and the joint model share."""

import math
from dataclasses import dataclass
from numbers import Real

import numpy as np
from jaxtyping import Float

from dpm_jax.messages import check_count

#: The within-component share r takes the values 1, ..., SHARE_STEPS - 1 over SHARE_STEPS.
SHARE_STEPS = 100

_PAPER_N = (100, 200, 300, 500)
_PAPER_SHAPE = (1.5, 1.0, 1.0, 0.8)
_PAPER_RATE = (2.5, 4.0, 4.5, 4.6)


@dataclass(frozen=True)
class Prior:
    """Hyperparameters of the Dirichlet-process mixtures. The defaults are tuned for power.

    A ``Prior`` is hashable: pass it to ``jax.jit`` as a static argument, or close over it.

    Attributes:
        n_components: K, where the stick-breaking is truncated.
        concentration: shape and rate of the Gamma prior on each concentration d.
        scale_df: nu. Each variance is InvGamma(nu / 2, nu / 2), so a large value holds
            it near 1 and the correlation of the component means near 0.
        within_share: (alpha, beta). The share r of the variance that lies within a
            component is one of 0.01, ..., 0.99, with weight r^(alpha-1) (1-r)^(beta-1).
    """

    n_components: int = 20
    concentration: tuple[float, float] = (20.0, 2.0)
    scale_df: float = 30.0
    within_share: tuple[float, float] = (1.5, 10.0)

    def __post_init__(self) -> None:
        # Plain Python numbers, so that equal priors share compilations and cache keys.
        object.__setattr__(self, "n_components", check_count("n_components", self.n_components, 2))
        object.__setattr__(self, "scale_df", _positive("scale_df", self.scale_df))
        for name in ("concentration", "within_share"):
            pair = getattr(self, name)
            if np.shape(pair) != (2,):
                raise ValueError(f"{name} must be a pair of positive numbers, got {pair!r}")
            object.__setattr__(self, name, tuple(_positive(name, value) for value in pair))

    @classmethod
    def paper(cls, n: int) -> "Prior":
        """The prior of Kao, Reich and Bondell for ``n`` rows.

        Their table of concentration priors covers n = 100 to 500. It is interpolated
        linearly within that range and held constant outside it.
        """
        size = _positive("n", n)
        shape = float(np.interp(size, _PAPER_N, _PAPER_SHAPE))
        rate = float(np.interp(size, _PAPER_N, _PAPER_RATE))
        return cls(concentration=(shape, rate), scale_df=2.0, within_share=(1.0, 1.0))


def check_prior(prior: Prior | None) -> Prior:
    """``prior``, or the default for None."""
    if prior is not None and not isinstance(prior, Prior):
        raise TypeError(f"prior must be a dpm_jax.Prior or None, not {type(prior).__name__}")
    return prior or Prior()


def share_grid(prior: Prior) -> tuple[Float[np.ndarray, " 99"], Float[np.ndarray, " 99"]]:
    """The values of r and their log prior probabilities."""
    values = np.arange(1, SHARE_STEPS) / SHARE_STEPS
    alpha, beta = prior.within_share
    log_weights = (alpha - 1) * np.log(values) + (beta - 1) * np.log1p(-values)
    return values, log_weights - np.logaddexp.reduce(log_weights)


def _positive(name: str, value: object) -> float:
    if not isinstance(value, Real) or not 0 < float(value) < math.inf:
        raise ValueError(f"{name} must be positive and finite, got {value!r}")
    return float(value)
