"""The methods that the studies compare."""

from collections.abc import Sequence

from dpm_jax.kernels.prior import Prior
from dpm_jax.methods import BAYESIAN, COMPARATORS

#: The name of the sampler with the paper's prior.
PAPER = "paper"
#: The DPM test that the others are compared with.
REFERENCE = "rjmcmc"


def check_methods(methods: Sequence[str]) -> list[str]:
    """The names of the methods to compare, checked and without repeats."""
    known = (*BAYESIAN, *COMPARATORS, PAPER)
    if not methods or any(name not in known for name in methods):
        raise ValueError(f"methods must be a list from {', '.join(known)}; got {methods!r}")
    return list(dict.fromkeys(methods))


def method_and_prior(name: str, n: int) -> tuple[str, Prior | None]:
    """The ``method`` and the ``prior`` that a contender's name means for ``n`` rows."""
    return ("rjmcmc", Prior.paper(n)) if name == PAPER else (name, None)
