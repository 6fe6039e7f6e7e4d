"""Tables on disk: ``reading`` and ``pair_list`` take them in, and ``writing`` puts results out.

Each file format is read into a `Grid` of named but unchecked cells, and one function, `tidy`,
makes any grid a numeric table. What is worth reporting on the way is added to a list ``notes``.
"""
