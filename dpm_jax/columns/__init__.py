"""A table's columns as they are tested: what is known of the rows, ranks, and adjusting."""
