"""The Bayesian statistics of one data set of normal scores, as pure functions of one form."""

import jax
import jax.numpy as jnp
from jaxtyping import PRNGKeyArray

from dpm_jax import copula
from dpm_jax.inference.settings import Settings
from dpm_jax.kernels import chain, smc
from dpm_jax.kernels.estimate import ROUGH, Estimate, judged_by_error
from dpm_jax.kernels.state import Data
from dpm_jax.model.prior import Prior


def by_chains(settings: Settings, key: PRNGKeyArray, data: Data) -> Estimate:
    """Pool reversible-jump chains."""
    traces = chain.run_chains(
        key,
        data,
        settings.prior or Prior(),
        settings.n_chains,
        settings.n_sweeps,
        jump=settings.jump,
        sweep=settings.sweep,
        bounded=data.dims == (1, 1),
    )
    return chain.estimate_from_chains(*traces, settings.estimator)


def by_copula(settings: Settings, key: PRNGKeyArray, data: Data) -> Estimate:
    """Score against the bank, which needs no key."""
    bank = copula.load_bank(settings.prior)
    estimate = judged_by_error(*copula.score(bank, data.x[0], data.y[0], data.mask))
    # The error is large when one copula fits far better than the rest, which leaves the
    # size in doubt but not the direction.
    return estimate._replace(status=jnp.minimum(estimate.status, ROUGH))


def joint_evidence(settings: Settings, key: PRNGKeyArray, data: Data) -> smc.Evidence:
    """The joint model's evidence by SMC."""
    return _evidence(settings, key, data, dependent=True)


def independent_evidence(settings: Settings, key: PRNGKeyArray, data: Data) -> smc.Evidence:
    """The independent model's evidence by SMC."""
    return _evidence(settings, key, data, dependent=False)


def by_smc(settings: Settings, key: PRNGKeyArray, data: Data) -> Estimate:
    """Compare the two evidences."""
    joint = joint_evidence(settings, key, data)
    return smc.compare(joint, independent_evidence(settings, key, data))


def _evidence(settings: Settings, key: PRNGKeyArray, data: Data, dependent: bool) -> smc.Evidence:
    return smc.log_evidence(
        jax.random.fold_in(key, 2**31 + dependent),  # apart from any chain's key
        data,
        settings.prior,
        dependent=dependent,
        n_runs=settings.n_chains,
        n_particles=settings.n_particles,
        n_sweeps=settings.n_sweeps,
    )


ESTIMATORS = {"rjmcmc": by_chains, "smc": by_smc, "copula": by_copula}
