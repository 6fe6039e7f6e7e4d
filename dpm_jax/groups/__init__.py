"""Dependence between two groups of columns, in NumPy or in JAX alike.

No one statistic finds every link between groups. A buried link needs the best pair of members, a
shared factor the leading components, and many weak links a sum over them all. So a group has
several ``views``. Its members and summaries are tested in pairs, quadratic ``forms`` test its
kernels, and ``combining`` makes one Bayes factor and one p-value of those tests.
"""
