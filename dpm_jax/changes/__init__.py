"""Do a pair's moments differ between conditions?

Worse measurement weakens a link, so ``terms`` first brings all conditions to the same ``limits``,
``depths`` (by ``thinning``) and ``residuals``. ``sums`` measures each group's moments, and
``contrast`` sets the groups against each other on the device. On the host, ``verdict`` turns that
into a Bayes factor and a p-value, with the ``spread`` that all pairs share if there are units.
``words`` names the change.
"""
