"""Random draws, small factorisations, and what works round the compiler."""
