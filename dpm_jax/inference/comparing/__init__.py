"""Comparing conditions: a screen whose test is of a change."""
