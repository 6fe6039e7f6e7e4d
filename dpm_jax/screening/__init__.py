"""Many pairs at once: which pairs, their scores, checkpoints, and the table of results."""
