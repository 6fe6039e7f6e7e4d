"""Pictures of a pair, of chains, of a null distribution and of a screen.

Each function returns a matplotlib ``Figure`` that needs no display: save it with
``savefig``, or leave it last in a notebook cell. matplotlib is imported on first use.
"""

from dpm_jax.plots.chains import traces
from dpm_jax.plots.densities import pair
from dpm_jax.plots.null_histogram import null
from dpm_jax.plots.screens import screen

__all__ = ["null", "pair", "screen", "traces"]
