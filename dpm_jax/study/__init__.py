"""The studies of Kao, Reich and Bondell: the six scenarios, the power table, the gene analysis."""

from dpm_jax.study.figures import plot_disagreements, plot_scenarios
from dpm_jax.study.genes import GeneAnalysis, gene_analysis
from dpm_jax.study.power import power_table
from dpm_jax.study.scenarios import SCENARIOS, Scenario

__all__ = [
    "SCENARIOS",
    "GeneAnalysis",
    "Scenario",
    "gene_analysis",
    "plot_disagreements",
    "plot_scenarios",
    "power_table",
]
