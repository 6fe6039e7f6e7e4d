"""Posterior draws of the density itself: the fit, its chains, and its result."""
