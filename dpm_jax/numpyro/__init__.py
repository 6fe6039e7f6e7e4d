"""The mixtures inside NumPyro. Nothing here ranks the data.

``RJMCMC`` runs the test's sampler under ``numpyro.infer.MCMC``. ``pair_mixture`` puts
both models into a larger one, and ``MixtureGibbs`` samples them there beside NUTS.
``DPMixture`` is one mixture with given parameters, as an ordinary distribution.
``to_arviz`` converts a run without the mixtures' packed parameters.
"""

from dpm_jax.numpyro import stored as _stored  # noqa: F401 (earlier runs must open)
from dpm_jax.numpyro.distribution import DPMixture
from dpm_jax.numpyro.exporting import to_arviz
from dpm_jax.numpyro.gibbs import MixtureGibbs
from dpm_jax.numpyro.rjmcmc import RJMCMC
from dpm_jax.numpyro.sites import pair_mixture

__all__ = ["RJMCMC", "DPMixture", "MixtureGibbs", "pair_mixture", "to_arviz"]
