"""Tables on disk: ``reading``, ``sets`` and ``pair_list`` take them in, and ``writing`` puts
results out.

``delimited``, ``excel`` and ``parquet`` read a `Grid` of unchecked cells, under the names that
``header`` finds. ``long`` widens a long one, and `tidy` makes any grid a numeric table:
``row_labels`` decides its labels, and ``roles`` what each column and row is. ``hdf5`` and
``matrix_market`` read the formats that hold numbers alone, for ``matrices``.
"""
