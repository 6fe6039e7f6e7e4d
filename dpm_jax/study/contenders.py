"""The methods that the studies compare."""

from collections.abc import Sequence

from dpm_jax import methods as register
from dpm_jax.kernels.prior import Prior

#: The paper's five other tests.
COMPARATORS = ("lr", "dcov", "hhg", "ddp", "mic")
#: The name of the sampler with the paper's prior.
PAPER = "paper"
#: The DPM test that the others are compared with.
REFERENCE = "rjmcmc"


def check_methods(methods: Sequence[str]) -> list[str]:
    """The names, without repeats."""
    known = (*register.names(), PAPER)
    if not methods or any(name not in known for name in methods):
        raise ValueError(f"methods must be a list from {', '.join(known)}; got {methods!r}")
    return list(dict.fromkeys(methods))


def method_and_prior(name: str, n: int) -> tuple[str, Prior | None]:
    """What to pass to a test of ``n`` rows."""
    return ("rjmcmc", Prior.paper(n)) if name == PAPER else (name, None)
