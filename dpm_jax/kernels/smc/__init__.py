"""Each model's evidence by sequential Monte Carlo, which needs no jump. It is ours.

Rows join in random order. A particle holds the labels so far, with S, r and d; the means are
integrated out, so a row's weight is its predictive density. Between rows, Gibbs steps move the
particles. The product of the mean weights is unbiased for the evidence (Del Moral, Doucet and
Jasra, 2006), and independent runs give its error.

``rows`` and ``slots`` hold the Gibbs steps, ``particles`` one round of runs, and ``guides`` what
leads two scalars to fine structure. ``rounds`` adds rounds until the error is small.
"""
