"""Traces of the quantities that do not depend on how components are numbered."""

from typing import Any

import numpy as np
from jaxtyping import Shaped

from dpm_jax.paper.densities.result import DensityFit
from dpm_jax.plots.style import Figure, new_figure

Traces = dict[str, Shaped[np.ndarray, "chain draw"]]

_MOST_IN_LEGEND = 10


def traces(source: Any) -> Figure:
    """Plot each chain of a ``DensityFit``, or of an ``MCMC`` that has run ``RJMCMC``.

    Chains that have mixed overlap, with no trend.
    """
    panels = _of_fit(source) if isinstance(source, DensityFit) else _of_run(source)
    figure = new_figure(8, 0.8 + 1.3 * len(panels))
    column = figure.subplots(len(panels), sharex=True, squeeze=False)[:, 0]
    for axes, (name, chains) in zip(column, panels.items(), strict=True):
        lines = axes.plot(chains.T, lw=0.8, alpha=0.75)
        axes.set_ylabel(name)
        axes.margins(x=0)
        if chains.dtype.kind == "i":
            axes.locator_params(axis="y", integer=True)
    column[-1].set_xlabel("draw")
    figure.align_ylabels()
    if 1 < len(lines) <= _MOST_IN_LEGEND:
        names = [f"chain {chain}" for chain in range(len(lines))]
        figure.legend(lines, names, loc="outside upper center", ncols=5, frameon=False)
    return figure


def _of_fit(fit: DensityFit) -> Traces:
    first = {"log\nlikelihood": fit.posterior["total_log_likelihood"]}
    return first | _of_sites(fit.posterior, ("",) if fit.model == "joint" else ("\nof x", "\nof y"))


def _of_run(mcmc: Any) -> Traces:
    from dpm_jax.numpyro import RJMCMC  # a DensityFit has no need of NumPyro

    if not isinstance(getattr(mcmc, "sampler", None), RJMCMC):
        raise TypeError("traces takes a DensityFit, or a numpyro MCMC whose kernel is RJMCMC")
    if mcmc.last_state is None:
        raise ValueError("the MCMC has no draws yet; call its run method first")
    sites = {name: np.asarray(v) for name, v in mcmc.get_samples(group_by_chain=True).items()}
    log_odds = np.asarray(mcmc.get_extra_fields(group_by_chain=True)["info.log_odds"])
    panels = {"log odds of\ndependence": log_odds}
    if "dependent" in sites:
        visits = sites["dependent"].cumsum(axis=1)
        panels["running share\ndependent"] = visits / np.arange(1, visits.shape[1] + 1)
    return panels | _of_sites(sites, ("\nof x", "\nof y"))


def _of_sites(sites: dict[str, np.ndarray], sides: tuple[str, ...]) -> Traces:
    panels = {"within\nshare": sites["within_share"]} if "within_share" in sites else {}
    for site, label in (("concentration", "concentration"), ("n_clusters", "clusters")):
        if site in sites:
            panels |= {label + side: sites[site][..., j] for j, side in enumerate(sides)}
    return panels
