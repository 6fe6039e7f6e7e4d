"""What ``MixtureGibbs`` refuses, where it would otherwise be silently wrong."""

from collections.abc import Callable
from typing import Any

from jaxtyping import Array
from numpyro.distributions import BernoulliProbs
from numpyro.ops.provenance import eval_provenance

from dpm_jax.numpyro.rows import Rows
from dpm_jax.numpyro.sites import indicator_prior, mixtures_in

Sites = dict[str, Any]


def check_handlers(trace: Sites) -> None:
    """Refuse a mixture whose own sites are not as ``pair_mixture`` declared them."""
    for name, latents in mixtures_in(trace).items():
        for latent in latents:
            if latent not in trace or trace[latent]["is_observed"]:
                raise ValueError(f"{latent!r} is fixed or hidden, but MixtureGibbs must sample it")
        sites = [trace[site] for site in (name, *latents)]
        if (
            type(trace[name]["fn"]) is not Rows
            or type(indicator_prior(trace, name)) is not BernoulliProbs
            or any(site["scale"] is not None or site["cond_indep_stack"] for site in sites)
        ):
            raise ValueError(
                f"a plate, mask or scale handler changes the density of {name!r}, which the sweep "
                "cannot follow; call pair_mixture outside it, and leave rows out with its mask="
            )


def check_nothing_depends(replay: Callable[[Sites], Sites], z: Sites) -> None:
    """Refuse a model whose density uses the latent sites ``z`` outside their own mixture.

    ``replay`` gives the trace at any values of them. Their use is read off the traced program,
    so it is found even where it has no effect at the present values.
    """

    def terms(**values: Array) -> Sites:
        trace, densities = replay(values), {}
        for name, site in trace.items():
            if site["type"] != "sample":
                continue
            if name in mixtures_in(trace):
                rows, probabilities = site["fn"], indicator_prior(trace, name).probs
                densities[name] = [site["value"], rows.loc, rows.scale, rows.used, probabilities]
            elif name not in z:
                weight = 1.0 if site["scale"] is None else site["scale"]
                densities[name] = [site["fn"].log_prob(site["value"]), weight]
        return densities

    for name, sources in eval_provenance(terms, **z).items():
        if used := sorted(frozenset().union(*sources)):
            raise ValueError(
                f"the site {name!r} depends on {used[0]!r}, which the sweep cannot follow; only "
                "deterministic sites may. For a prior on dependence, give pair_mixture a prior_prob"
            )
