"""A method and its options, checked once and with the defaults filled in."""

import dataclasses
from dataclasses import dataclass
from typing import Any

from dpm_jax import copula
from dpm_jax.kernels import smc
from dpm_jax.kernels.chain import Estimator
from dpm_jax.kernels.sweep import Jump, Sweep
from dpm_jax.messages import check_count, note
from dpm_jax.model.prior import Prior, check_prior

BAYESIAN = ("rjmcmc", "smc", "copula")
COMPARATORS = ("lr", "dcov", "hhg", "ddp", "mic")
TAKE_GROUPS = ("rjmcmc", "smc", "dcov", "hhg")

#: The most variables that a group may hold, for the Bayesian methods.
MAX_GROUP_SIZE = 10

#: Raise this when a change alters a statistic's distribution, so that no stale null is used.
STATISTICS_VERSION = 2

_DEFAULTS = {
    "rjmcmc": {"n_chains": 4, "n_sweeps": 500, "n_particles": smc.N_PARTICLES},
    "smc": {"n_chains": smc.N_RUNS, "n_sweeps": smc.N_SWEEPS, "n_particles": smc.N_PARTICLES},
}
_LEAST = {
    "rjmcmc": {"n_chains": 1, "n_sweeps": 10, "n_particles": 2},
    "smc": {"n_chains": 2, "n_sweeps": 1, "n_particles": 2},
}


@dataclass(frozen=True)
class Settings:
    """Everything but the data and the seed that a statistic depends on. Hashable."""

    method: str
    prior: Prior | None = None
    n_chains: int = 0
    n_sweeps: int = 0
    n_particles: int = 0
    jump: Jump = "transport"
    sweep: Sweep = "collapsed"
    estimator: Estimator = "average"

    @property
    def bayesian(self) -> bool:
        """Whether the statistic is a log Bayes factor."""
        return self.method in BAYESIAN

    def describe(self) -> dict[str, Any]:
        """The options that bear on two scalars, for cache keys and checkpoints."""
        described: dict[str, Any] = {"method": self.method}
        if self.bayesian:
            described["prior"] = self.prior and dataclasses.asdict(self.prior)
        if self.method == "copula":
            described["bank"] = copula.bank_id(self.prior)
        if self.method in _DEFAULTS:
            described |= {"n_chains": self.n_chains, "n_sweeps": self.n_sweeps}
        if self.method == "smc":
            described["n_particles"] = self.n_particles
        return described

    def as_smc(self) -> "Settings":
        """These settings if they are SMC's, or else the SMC that takes over from the chains."""
        if self.method == "smc":
            return self
        return make_settings("smc", self.prior, n_particles=self.n_particles)


def make_settings(method: str, prior: Prior | None = None, **counts: int | None) -> Settings:
    """Check a user's options. A count of None takes the method's default."""
    if method not in BAYESIAN + COMPARATORS:
        raise ValueError(
            f"method must be one of {', '.join(BAYESIAN + COMPARATORS)}; got {method!r}"
        )
    checked_prior = check_prior(prior)
    given = {name: value for name, value in counts.items() if value is not None}
    if method in _DEFAULTS:
        least = _LEAST[method]
        checked = {name: check_count(name, value, least[name]) for name, value in given.items()}
        chosen: dict[str, Any] = _DEFAULTS[method] | checked
        return Settings(method, checked_prior, **chosen)
    unused = [*given, *(["prior"] if prior and method in COMPARATORS else [])]
    if unused:
        note(f"method {method!r} makes no use of {', '.join(unused)}")
    return Settings(method, prior if method == "copula" else None)


def check_dims(method: str, dims: tuple[int, int]) -> None:
    """Refuse groups that the method cannot test."""
    if dims != (1, 1) and method not in TAKE_GROUPS:
        raise ValueError(
            f"method {method!r} tests two scalars, but x has {dims[0]} columns and y has "
            f"{dims[1]}; for groups use one of {', '.join(TAKE_GROUPS)}"
        )
    if method in BAYESIAN and max(dims) > MAX_GROUP_SIZE:
        raise ValueError(
            f"a group of {max(dims)} variables is beyond the limit of {MAX_GROUP_SIZE} for "
            f"method {method!r}; test a few principal components, or use 'dcov' or 'hhg'"
        )
