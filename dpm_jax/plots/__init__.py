"""Pictures of a pair, of chains, of a null distribution, of a screen and of its modules.

Each function returns a matplotlib ``Figure`` that needs no display: save it with
``savefig``, or leave it last in a notebook cell. matplotlib is imported on first use.
"""

from dpm_jax.plots.chains import traces
from dpm_jax.plots.densities import pair
from dpm_jax.plots.networks import network
from dpm_jax.plots.null_histogram import null
from dpm_jax.plots.screens import screen

__all__ = ["network", "null", "pair", "screen", "traces"]
