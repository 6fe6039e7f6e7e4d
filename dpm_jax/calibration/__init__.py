"""Normal scores, null distributions, p-values and false discovery rates."""
