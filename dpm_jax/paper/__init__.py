"""Tests by the paper's model and by the five statistics that it is compared with; densities."""
