"""Ranks given covariates, on the host.

Residuals are not enough for a test that sees every shape, because it also sees the spread, the
skew and the zeros that still follow a covariate. So each column becomes its rank among rows like
its own. If either of two columns is then free of the covariates, and the two are independent given
those, they are a uniform permutation of each other, and every method's usual null applies.

``adjustment`` holds the covariates, and ``conditional`` takes a column through ``standardising``
and ``shape``. Those use ``smoother`` on the functions in ``features``, and ``local`` for ranks
among like rows. ``tied`` gives heavily tied columns features of their own. ``factors`` and
``replicates`` turn components and units into covariates.
"""
