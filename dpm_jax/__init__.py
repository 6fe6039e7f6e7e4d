"""A nonparametric Bayesian test of dependence, on JAX."""

__version__ = "0.1.0"
