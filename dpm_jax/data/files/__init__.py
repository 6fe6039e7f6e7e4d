"""Tables on disk: ``reading`` and ``pair_list`` take them in, and ``writing`` puts results out.

``delimited``, ``excel`` and ``parquet`` read a `Grid` of named but unchecked cells, and `tidy`
makes any grid a numeric table: ``row_labels`` decides its labels, and ``roles`` what each column
and row is. ``matrices`` reads the formats that hold numbers alone. What is worth reporting on the
way is added to a list ``notes``.
"""
