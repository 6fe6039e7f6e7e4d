"""The sampler's parts, as pure functions to ``jit``, ``vmap`` and ``scan``.

``run_chains`` is the test's own sampler, and ``estimate_from_chains`` pools what it returns.
For a loop of your own, ``make_data`` and ``init`` start a chain, and ``build_kernel`` makes
its sweep. The sweep is a list of the ``update_*`` functions, each of which serves both
models, for two scalars and for groups. Nothing here ranks the data.

"The paper" is Kao, Reich and Bondell's "A nonparametric Bayesian test of dependence".
"""

from dpm_jax.kernels.chain import estimate_from_chains, run_chain, run_chains
from dpm_jax.kernels.clusters import Clusters, summarize
from dpm_jax.kernels.collapsed import update_concentration_collapsed, update_scale_collapsed
from dpm_jax.kernels.conditionals import (
    update_concentration,
    update_means,
    update_scale,
    update_sticks,
    update_within_share,
)
from dpm_jax.kernels.likelihood import log_likelihood, update_labels
from dpm_jax.kernels.marginal import update_share_marginal
from dpm_jax.kernels.smc.rounds import Evidence, log_evidence
from dpm_jax.kernels.state import Data, State, init, make_data
from dpm_jax.kernels.sweep import Info, build_kernel

__all__ = [
    "Clusters",
    "Data",
    "Evidence",
    "Info",
    "State",
    "build_kernel",
    "estimate_from_chains",
    "init",
    "log_evidence",
    "log_likelihood",
    "make_data",
    "run_chain",
    "run_chains",
    "summarize",
    "update_concentration",
    "update_concentration_collapsed",
    "update_labels",
    "update_means",
    "update_scale",
    "update_scale_collapsed",
    "update_share_marginal",
    "update_sticks",
    "update_within_share",
]
