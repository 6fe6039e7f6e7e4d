"""One object for each method of testing.

A method is a subclass of ``base.Method``. It says what it accepts, how it encodes the columns and
how it scores a batch of pairs; ``engine`` then finds the null that suits it.
This module is the register of methods. It loads none until asked, so that ``--help`` is quick.
"""

import importlib
from typing import Any

#: The default method, the one that refines a screen's strongest pairs, and the one to recommend
#: where a sampler is slow or must break ties.
DEFAULT, REFINING, FAST = "rjmcmc", "smc", "copula"
#: The usual cause of the status "rough".
LARGE_ERROR = "The Monte Carlo error is large"

_METHODS: dict[str, Any] = {
    "rjmcmc": "chains.Chains",
    "smc": "smc.Smc",
    "copula": "copula.Copula",
    "lr": "comparators.Regression",
    "dcov": "comparators.DistanceCovariance",
    "hhg": "comparators.Hhg",
    "ddp": "comparators.Ddp",
    "mic": "comparators.Mic",
}


def register(method: Any) -> Any:
    """A class decorator that makes a method available everywhere, under its ``name``."""
    if method.name in _METHODS:
        raise ValueError(f"a method named {method.name!r} exists already")
    _METHODS[method.name] = method
    return method


def names(having: str | None = None) -> list[str]:
    """The names of all methods, or of those for which the attribute ``having`` is true."""
    return [name for name in _METHODS if having is None or getattr(_class_of(name), having)]


def choose(name: str, prior: Any = None, *, among: str | None = None, **options: Any) -> Any:
    """The method of this name with a user's options, which it checks. None takes a default.

    ``among`` limits the choice, as ``having`` does in ``names``.
    """
    if name not in names(among):
        raise ValueError(f"method must be one of {', '.join(names(among))}; got {name!r}")
    return _class_of(name).configure(prior=prior, **options)


def advice(name: str) -> tuple[str, str]:
    """Why this method's Bayes factor may be rough, and what to do about it."""
    return _class_of(name if name in _METHODS else REFINING).when_rough


def _class_of(name: str) -> Any:
    found = _METHODS[name]
    if isinstance(found, str):
        module, _, attribute = found.partition(".")
        return getattr(importlib.import_module(f"{__name__}.{module}"), attribute)
    return found
