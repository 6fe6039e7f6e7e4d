"""Reading, checking and writing tables; the example data; the paper's scenarios."""
