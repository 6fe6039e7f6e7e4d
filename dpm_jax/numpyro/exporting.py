"""A run in ArviZ's form."""

from typing import Any

from numpyro.infer import MCMC

from dpm_jax.messages import import_extra
from dpm_jax.numpyro.sites import latent_sites


def to_arviz(mcmc: MCMC, **options: Any) -> Any:
    """``arviz.from_numpyro(mcmc, **options)``, less each ``pair_mixture``'s packed parameters.

    They would fill a summary, and their R-hat means nothing, since the components change places.
    ``mcmc.get_samples()`` still has them, for ``Predictive``.
    """
    arviz = import_extra("arviz", "arviz")
    if not isinstance(mcmc, MCMC):
        raise TypeError(f"mcmc must be a numpyro.infer.MCMC, not {type(mcmc).__name__}")
    converted = arviz.from_numpyro(mcmc, **options)
    posterior = converted["posterior"]
    for site in list(posterior.data_vars):
        indicator, parameters, _ = latent_sites(site.rpartition("_")[0])
        if site == parameters and indicator in posterior.data_vars:
            del posterior[site]
    return converted
