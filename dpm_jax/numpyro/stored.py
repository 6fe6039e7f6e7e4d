"""Opening runs that were pickled under an earlier NumPyro.

NumPyro 0.23 turned the attribute that holds a run's draws into a property. Pickle writes past
properties, so an earlier run would load without its chains. Every pickle of our samplers imports
this package before its ``MCMC`` is filled in, which is in time to have the setters called.
"""

from typing import Any

from numpyro.infer import MCMC


def _restore(mcmc: MCMC, state: dict[str, Any]) -> None:
    for name, value in state.items():
        setattr(mcmc, name, value)


if not hasattr(MCMC, "__setstate__"):
    MCMC.__setstate__ = _restore  # type: ignore[attr-defined]
