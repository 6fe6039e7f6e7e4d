"""The test inside other libraries, and its results as their objects. Each is an optional extra."""

from dpm_jax.integrations.annotated import to_anndata
from dpm_jax.integrations.causal import register_causal_learn
from dpm_jax.integrations.graphs import to_networkx
from dpm_jax.integrations.selection import score_func

__all__ = ["register_causal_learn", "score_func", "to_anndata", "to_networkx"]
