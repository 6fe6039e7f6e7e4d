"""Do a pair's moments differ between conditions?

``sums`` measures each group's moments, and ``contrast`` sets the groups against each other on the
device. On the host, ``verdict`` turns that into a Bayes factor and a p-value, with the ``spread``
that all pairs share if there are units. ``words`` names the change.
"""
