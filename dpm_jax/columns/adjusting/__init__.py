"""Columns given covariates, on the host.

Residuals are not enough for a test that sees every shape, because it also sees the spread, the
skew and the zeros that still follow a covariate. So each column gets features that have mean zero
among rows like its own. The moments of two columns that are independent given the covariates then
have mean zero too, and a scale for each feature gives them the variance of the usual nulls.

A link weakens if its two columns lose different directions. So all columns lose the same few, and
any further fit fades in with the evidence for it.

``conditional.adjust`` draws no random numbers, and ``paper.random_ranks`` serves the methods that
need ranks. Both take ``batches`` of columns through ``standardising`` or ``tied``, which fit by
``smoother``, ``priors`` and ``steps``. ``projection`` removes the coarsest ``bands`` and scales
what is left, and ``checking`` finds the columns for which all that was not enough.
"""
