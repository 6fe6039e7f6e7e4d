"""Reading a table of numbers from a file as people really save it."""

import io
import os
import re
from collections.abc import Iterable
from numbers import Real
from pathlib import Path
from typing import Any

import pandas as pd

from dpm_jax.calibration.ranks import MIN_ROWS
from dpm_jax.data.files import evidence, matrices
from dpm_jax.data.files.cells import Codes, NumberStyle, as_text, parse_cell
from dpm_jax.data.files.delimited import read_delimited
from dpm_jax.data.files.errors import file_error, option
from dpm_jax.data.files.excel import read_excel
from dpm_jax.data.files.grid import Options
from dpm_jax.data.files.hdf5 import read_hdf5
from dpm_jax.data.files.limits import check_limit
from dpm_jax.data.files.matrix_market import find_matrix, read_matrix_market
from dpm_jax.data.files.parquet import read_parquet
from dpm_jax.data.files.selection import NothingKept
from dpm_jax.data.files.text import read_text, unpacked, unpacking
from dpm_jax.data.files.tidy import tidy
from dpm_jax.data.names import is_gene_id, names_features
from dpm_jax.data.pairing import remember_source
from dpm_jax.messages import count, note, show

_SIGNATURES = {
    b"PK\x03\x04": "Excel",
    b"PAR1\x15": "Parquet",
    b"\x89HDF": "HDF5",
    b"\xd0\xcf\x11\xe0": "xls",
    b"\x28\xb5\x2f\xfd": "zstd",
}
_BANNER = b"%%MatrixMarket"
_APPLICABLE = {
    "text": ("row_labels", "header_row", "delimiter", "decimal", "encoding"),
    "Excel": ("row_labels", "header_row", "decimal", "sheet"),
    "Parquet": ("row_labels",),
    "HDF5": ("layer",),
    "Matrix Market": (),
}
_ALWAYS_APPLICABLE = ("transpose", "keep", "drop", "missing", "given", "strata")
_DELIMITER_NAMES = {"tab": "\t", "\\t": "\t", "space": " "}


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
    layer: str | None = None,
    keep: str | Iterable[str] | None = None,
    drop: str | Iterable[str] | None = None,
    missing: float | str | Iterable[float | str] | None = None,
    given: str | Iterable[str] | None = None,
    strata: str | Iterable[str] | None = None,
) -> pd.DataFrame:
    """Read the numeric columns of a table, with its row labels as the index.

    The format is told from the content: delimited text (also gzip, bzip2 or xz), GCT, Excel,
    Parquet, h5ad, Matrix Market or 10x. Whatever is skipped, judged or suspect is reported in a
    ``UserWarning``; a file that is ambiguous or damaged raises ``ValueError``. A keyword left at
    None is detected.

    Args:
        path: the file, or a 10x folder.
        transpose: the file has variables (genes) in rows and samples in columns.
        row_labels: the name of the column of row labels; True for the first column; False
            for none.
        header_row: the row of column names, counted from 1 as an editor shows it; 0 for none.
        delimiter: one character, or ``"tab"``, or ``"space"`` for any run of blanks.
        decimal: ``"."`` or ``","``. The other mark may then separate thousands.
        encoding: a Python codec, such as ``"shift_jis"``.
        sheet: the name of a worksheet, or its number from 1.
        layer: the layer of an h5ad file to read in place of ``X``, or ``"raw"``.
        keep: read only these columns of the file as it is saved: exact names, or else
            shell-style patterns such as ``"LFQ *"``. The column of labels always stays.
        drop: leave out these columns, and the rows with these labels.
        missing: further codes for a missing value, such as ``[-9, "ND"]``.
        given: variables to read as covariates, if the file has them. Text is then kept, as
            categories. They come last, whatever ``keep`` says; ``keep=[]`` reads only them.
        strata: the same, for those whose numbers are only labels.

    Returns:
        Samples in rows. Names and labels are strings; without labels the index is 0, 1, ...
        Integers too large for a float stay exact, and a sparse matrix stays sparse. Any
        warnings are also kept in ``attrs["notes"]``, from where they reach a report.
    """
    if not isinstance(path, str | os.PathLike):
        raise TypeError(f"path must name a file, not be a {type(path).__name__}")
    if delimiter is not None:
        delimiter = _DELIMITER_NAMES.get(delimiter, delimiter)
    options = Options(
        *(transpose, row_labels, header_row, delimiter, decimal, encoding, sheet, layer),
        keep=None if keep is None else list(map(as_text, _listed(keep, "keep"))),
        drop=list(map(as_text, _listed(drop, "drop"))),
        missing=_codes(_listed(missing, "missing"), NumberStyle(decimal or ".")),
        given=list(map(as_text, _listed(given, "given"))),
        strata=list(map(as_text, _listed(strata, "strata"))),
    )
    _check_options(options)
    path = Path(path).expanduser()
    notes: list[str] = []
    try:
        source = find_matrix(path) if path.is_dir() else path
        with open(source, "rb") as file:
            frame, identifiers = _read(source, file, options, notes)
    except OSError as error:
        raise file_error(error, f"read {path}") from error
    except ValueError as error:
        kind = NothingKept if isinstance(error, NothingKept) else ValueError
        raise kind(f"{path}: {str(error).strip()}") from error.__cause__
    labels = [name for name, dtype in frame.dtypes.items() if dtype.kind == "O"]
    _note_codes(frame.drop(columns=labels) if labels else frame, notes)
    remember_source(frame, f"{path} {sheet or layer or ''}".strip(), identifiers)
    if notes:
        frame.attrs["notes"] = [f"{path.name}: {message}" for message in notes]
    for message in notes:
        note(f"{path.name}: {message}")
    return frame


def _listed(given: Any, keyword: str) -> list[Any]:
    if given is None:
        return []
    items = list(given) if isinstance(given, Iterable) and not isinstance(given, str) else [given]
    if not all(isinstance(item, str | Real) and not isinstance(item, bool) for item in items):
        raise TypeError(f"{keyword} must be a string or a number, or a list of them")
    return items


def _codes(items: list[Any], style: NumberStyle) -> Codes:
    cells = [parse_cell(item, style) for item in items]
    numbers = tuple(cell for cell in cells if isinstance(cell, int | float))
    return Codes(numbers, frozenset(cell.lower() for cell in cells if isinstance(cell, str)))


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
    if not isinstance(options.layer, str | None):
        raise TypeError("layer must be the name of a layer")
    if header_row is not None and type(header_row) is not int:
        raise TypeError("header_row must be a row's number, from 1, or 0 for no header")
    if header_row is not None and header_row < 0:
        raise ValueError(f"{option('header_row')} must be a row's number, from 1, or 0 for none")


def _read(
    path: Path, file: io.BufferedReader, options: Options, notes: list[str]
) -> tuple[pd.DataFrame, dict[str, list[str]]]:
    start = file.peek(8)
    kind = next((kind for magic, kind in _SIGNATURES.items() if start.startswith(magic)), "text")
    if kind == "xls":
        raise ValueError("this is an old .xls or a password-protected workbook; save it as .xlsx")
    if kind == "zstd":
        raise ValueError("the whole file is compressed with zstd; unpack it first, with zstd -d")
    if kind != "text" and not file.seekable():
        raise ValueError(f"{kind} data cannot be read from a pipe; save them to a file first")
    stream = unpacked(file)
    if kind == "text":
        check_limit("byte", os.fstat(file.fileno()).st_size)
        with unpacking():
            kind = "Matrix Market" if _BANNER in stream.peek(20)[:20] else kind
    for keyword, value in options._asdict().items():
        if value is not None and keyword not in _ALWAYS_APPLICABLE + _APPLICABLE[kind]:
            notes.append(f"{option(keyword)} does not apply to {kind} files and was ignored")
    if kind == "HDF5":
        return matrices.as_frame(read_hdf5(path, options, notes), options, notes), {}
    text = read_text(stream, options.encoding, notes) if kind == "text" else b""
    if kind == "Matrix Market" or text.startswith(_BANNER):  # the latter was in UTF-16
        stored = read_matrix_market(path, io.BytesIO(text) if text else stream, options, notes)
        return matrices.as_frame(stored, options, notes), {}
    if kind == "Parquet":
        grid = read_parquet(file)
    elif kind == "Excel":
        grid = read_excel(file, options, notes)
    else:
        grid = read_delimited(text, options, notes)
    del text
    frame, identifiers = tidy(grid, options, notes)
    if options.keep != []:
        _note_orientation(frame, options.transpose, notes)
    return frame, identifiers


def _note_codes(frame: pd.DataFrame, notes: list[str]) -> None:
    if frame.empty or isinstance(frame.dtypes.iloc[0], pd.SparseDtype):
        return
    some = frame.iloc[:: frame.size // 5_000_000 + 1].to_numpy(float, na_value=float("nan"))
    for value, n_variables in sorted(evidence.missing_codes(some).items()):
        notes.append(
            f"{value:.12g} recurs far outside the rest of {count(n_variables, 'variable')}; "
            f"if it stands for a missing value, set missing=[{value:.12g}] (--missing {value:.12g})"
        )


def _note_orientation(frame: pd.DataFrame, transposed: bool, notes: list[str]) -> None:
    n_rows, n_columns = frame.shape
    name = frame.index.name or ""
    genes = names_features(name) or all(is_gene_id(str(label)) for label in frame.index[:5])
    tall = n_rows >= max(1000, 2 * n_columns) and n_columns >= MIN_ROWS
    if genes or (tall and not re.match("cell|barcode", name, re.IGNORECASE)):
        notes.append(
            f"read {n_rows:,} samples (rows) of {n_columns:,} variables (columns); if the rows "
            f"are genes, {'leave out' if transposed else 'set'} {option('transpose')}"
        )
