"""Reading a table of numbers from a file as people really save it."""

import io
import os
import re
from pathlib import Path

import pandas as pd

from dpm_jax.calibration.ranks import MIN_ROWS
from dpm_jax.data.files.binary import read_h5ad, read_parquet
from dpm_jax.data.files.delimited import read_delimited
from dpm_jax.data.files.errors import file_error, option
from dpm_jax.data.files.excel import read_excel
from dpm_jax.data.files.grid import Options, names_features
from dpm_jax.data.files.limits import check_limit
from dpm_jax.data.files.text import read_text
from dpm_jax.data.files.tidy import tidy
from dpm_jax.messages import note, show

_SIGNATURES = {
    b"PK\x03\x04": "Excel",
    b"PAR1\x15": "Parquet",
    b"\x89HDF": "h5ad",
    b"\xd0\xcf\x11\xe0": "xls",
}
_APPLICABLE = {
    "text": ("row_labels", "header_row", "delimiter", "decimal", "encoding"),
    "Excel": ("row_labels", "header_row", "decimal", "sheet"),
    "Parquet": ("row_labels",),
    "h5ad": (),
}
_DELIMITER_NAMES = {"tab": "\t", "\\t": "\t", "space": " "}
_GENE_ID = re.compile(r"ENS[A-Z]*[GT]\d{6}|FBgn\d|WBGene\d|ILMN_\d|AT[1-5]G\d{5}|\d+(_[a-z])?_at$")


def read_table(
    path: str | os.PathLike[str],
    *,
    transpose: bool = False,
    row_labels: str | bool | None = None,
    header_row: int | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | int | None = None,
) -> pd.DataFrame:
    """Read the numeric columns of a table, with its row labels as the index.

    The format is told from the content: delimited text (also gzip, bzip2 or xz), Excel,
    Parquet or h5ad. Whatever is skipped or judged is reported in a ``UserWarning``; a file
    that is ambiguous or damaged raises ``ValueError``. A keyword left at None is detected.

    Args:
        path: the file.
        transpose: the file has variables (genes) in rows and samples in columns.
        row_labels: the name of the column of row labels; True for the first column; False
            for none.
        header_row: the row of column names, counted from 1 as an editor shows it; 0 for none.
        delimiter: one character, or ``"tab"``, or ``"space"`` for any run of blanks.
        decimal: ``"."`` or ``","``. The other mark may then separate thousands.
        encoding: a Python codec, such as ``"shift_jis"``.
        sheet: the name of a worksheet, or its number from 1.

    Returns:
        Samples in rows. Names and labels are strings; without labels the index is 0, 1, ...
        Integers too large for a float stay exact, and a sparse matrix stays sparse.
    """
    if not isinstance(path, str | os.PathLike):
        raise TypeError(f"path must name a file, not be a {type(path).__name__}")
    if delimiter is not None:
        delimiter = _DELIMITER_NAMES.get(delimiter, delimiter)
    options = Options(transpose, row_labels, header_row, delimiter, decimal, encoding, sheet)
    _check_options(options)
    path = Path(path).expanduser()
    notes: list[str] = []
    try:
        with open(path, "rb") as file:
            frame = _read(path, file, options, notes)
    except OSError as error:
        raise file_error(error, f"read {path}") from error
    except ValueError as error:
        raise ValueError(f"{path}: {str(error).strip()}") from error.__cause__
    for message in notes:
        note(f"{path.name}: {message}")
    return frame


def _check_options(options: Options) -> None:
    delimiter, header_row = options.delimiter, options.header_row
    if delimiter is not None and not re.fullmatch(r'[^\w"\r\n.+\-\x80-\U0010ffff]', delimiter):
        raise ValueError(
            f"{option('delimiter')} must be one punctuation mark, 'tab' or 'space', "
            f"not {show(delimiter)}"
        )
    if options.decimal not in (None, ".", ","):
        raise ValueError(f"{option('decimal')} must be '.' or ',', not {show(options.decimal)}")
    if not isinstance(options.row_labels, str | bool | None):
        raise TypeError("row_labels must be a column's name, True for the first column, or False")
    if header_row is not None and type(header_row) is not int:
        raise TypeError("header_row must be a row's number, from 1, or 0 for no header")
    if header_row is not None and header_row < 0:
        raise ValueError(f"{option('header_row')} must be a row's number, from 1, or 0 for none")


def _read(path: Path, file: io.BufferedReader, options: Options, notes: list[str]) -> pd.DataFrame:
    start = file.peek(8)
    kind = next((kind for magic, kind in _SIGNATURES.items() if start.startswith(magic)), "text")
    if kind == "xls":
        raise ValueError("this is an old .xls or a password-protected workbook; save it as .xlsx")
    for keyword, value in options._asdict().items():
        if value is not None and keyword not in ("transpose", *_APPLICABLE[kind]):
            notes.append(f"{option(keyword)} does not apply to {kind} files and was ignored")
    if kind != "text" and not file.seekable():
        raise ValueError(f"{kind} data cannot be read from a pipe; save them to a file first")
    if kind == "h5ad":
        return read_h5ad(path, options.transpose)
    if kind == "Parquet":
        grid = read_parquet(file)
    elif kind == "Excel":
        grid = read_excel(file, options, notes)
    else:
        check_limit("byte", os.fstat(file.fileno()).st_size)
        grid = read_delimited(read_text(file, options.encoding, notes), options, notes)
    frame = tidy(grid, options, notes)
    _note_orientation(frame, options.transpose, notes)
    return frame


def _note_orientation(frame: pd.DataFrame, transposed: bool, notes: list[str]) -> None:
    n_rows, n_columns = frame.shape
    name = frame.index.name or ""
    genes = names_features(name) or all(_GENE_ID.match(str(label)) for label in frame.index[:5])
    tall = n_rows >= max(1000, 2 * n_columns) and n_columns >= MIN_ROWS
    if genes or (tall and not re.match("cell|barcode", name, re.IGNORECASE)):
        notes.append(
            f"read {n_rows:,} samples (rows) of {n_columns:,} variables (columns); if the rows "
            f"are genes, {'leave out' if transposed else 'set'} {option('transpose')}"
        )
