"""The largest input that is read. Each limit is far above what a screen could finish."""

from dpm_jax.messages import count

LIMITS = {
    "byte": 2 * 2**30,  # of text or of a workbook, after decompression
    "line byte": 32 * 2**20,
    "row": 5_000_000,
    "column": 500_000,
    "cell": 250_000_000,  # of a sparse matrix, only those stored
    "worksheet cell": 50_000_000,
}


def check_limit(unit: str, amount: int) -> None:
    """Refuse more than ``LIMITS[unit]``."""
    if amount <= LIMITS[unit]:
        return
    if unit == "line byte":
        raise ValueError(
            f"a line is longer than the limit of {count(LIMITS[unit], 'byte')}; "
            "check that the file is a table with one row per line"
        )
    raise ValueError(
        f"the table is past the limit of {count(LIMITS[unit], unit)}; "
        "save only the samples and variables to be tested"
    )


def check_shape(n_rows: int, n_columns: int, n_stored: int | None = None) -> None:
    """Refuse a table that is too long, too wide or too large."""
    check_limit("row", n_rows)
    check_limit("column", n_columns)
    check_limit("cell", n_rows * n_columns if n_stored is None else n_stored)
