"""Rows that are alike: those of one unit, or near each other in time or in space.

Two independent columns whose neighbouring rows are alike agree by chance far more than shuffled
ones do. How much more follows from each column's covariance in *classes* of pairs of rows, such as
the pairs that are three steps apart. ``timeline`` has those classes for even steps of time, and
``tree`` for all else. ``neighbours`` builds either from what is known of the rows, and
``covariates`` gives what series may share without being linked.
"""
