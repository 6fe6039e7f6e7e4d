"""What ``MixtureGibbs`` refuses or warns of, where it would otherwise be silently wrong."""

import functools
from collections.abc import Callable
from typing import Any

import jax
import numpy as np
from jax import lax
from jaxtyping import Array, ArrayLike, Bool
from numpyro.distributions import BernoulliProbs
from numpyro.ops.provenance import eval_provenance

from dpm_jax.messages import note
from dpm_jax.numpyro.rows import Rows
from dpm_jax.numpyro.sites import indicator_prior, latent_sites, mixtures_in

Sites = dict[str, Any]

#: Residuals are noted if their mean is more standard deviations than this from 0, or their
#: standard deviation is further from 1 than this factor. Fewer rows than this are not judged.
_MOST_SHIFT, _MOST_STRETCH, _LEAST_ROWS = 1.0, 3.0, 10


def check_handlers(trace: Sites) -> None:
    """Refuse a mixture whose own sites are not as ``pair_mixture`` declared them."""
    for name in mixtures_in(trace):
        for latent in latent_sites(name):
            if latent not in trace or trace[latent]["is_observed"]:
                raise ValueError(f"{latent!r} is fixed or hidden, but MixtureGibbs must sample it")
        sites = [trace[site] for site in (name, *latent_sites(name))]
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
        trace, found = replay(values), {}
        for name, site in trace.items():
            if site["type"] != "sample":
                continue
            if name in mixtures_in(trace):
                rows, probabilities = site["fn"], indicator_prior(trace, name).probs
                found[name] = [site["value"], rows.loc, rows.scale, rows.used, probabilities]
            elif name not in z:
                weight = 1.0 if site["scale"] is None else site["scale"]
                found[name] = [site["fn"].log_prob(site["value"]), weight]
        return found

    for name, sources in eval_provenance(terms, **z).items():
        if used := sorted(frozenset().union(*sources)):
            raise ValueError(
                f"the site {name!r} depends on {used[0]!r}, which the sweep cannot follow; only "
                "deterministic sites may. For a prior on dependence, give pair_mixture a prior_prob"
            )


def watch_residuals(due: Bool[Array, ""], name: str, rows: Rows, value: ArrayLike) -> None:
    """When ``due``, warn of residuals far from the mean 0 and variance 1 that the prior expects.

    They depend on the other sites, so only a running chain can tell, and it calls the host.
    """

    def report() -> None:
        residuals, used = rows.residuals(value), rows.used[..., None]
        means, sds = residuals.mean(axis=-2, where=used), residuals.std(axis=-2, where=used)
        # Under vmap both branches of a cond may run, so ``due`` is passed on as well.
        judged = due & (used.sum(axis=-2) >= _LEAST_ROWS)
        jax.debug.callback(functools.partial(_note, name), judged, means, sds)

    lax.cond(due, report, lambda: None)


def _note(name: str, judged: ArrayLike, means: ArrayLike, sds: ArrayLike) -> None:
    mean, sd = np.asarray(means), np.asarray(sds)
    shifted = abs(mean) > _MOST_SHIFT * sd
    stretched = (sd > _MOST_STRETCH) | (sd < 1 / _MOST_STRETCH)
    for far, what, values, remedy in (
        (shifted, "mean", mean, "centre the rows and the covariates, or give loc an intercept"),
        (stretched & ~shifted, "standard deviation", sd, "standardise the rows, or give a scale"),
    ):
        far = far & np.asarray(judged)
        if far.any():
            pairs = far.any(axis=-1)
            among = f" in {pairs.sum():,} of {pairs.size:,} pairs" if pairs.ndim else ""
            note(
                f"after warm-up, (rows - loc) / scale of {name!r} is far from the mean 0 and "
                f"variance 1 that the prior expects{among}, with a {what} of {values[far][0]:.2g}. "
                f"That alone can look like dependence; {remedy}"
            )
