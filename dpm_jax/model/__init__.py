"""The prior, the scale and the stick-breaking weights."""
