"""Reading a table of numbers from a file as people really save it."""

import io
import os
import re
from collections.abc import Iterable
from pathlib import Path
from typing import Literal

import pandas as pd

from dpm_jax.columns.ranks import MIN_ROWS
from dpm_jax.data.files import evidence, matrices
from dpm_jax.data.files.cells import as_text
from dpm_jax.data.files.covariates import note_levels
from dpm_jax.data.files.delimited import read_delimited
from dpm_jax.data.files.errors import advising, file_error, option
from dpm_jax.data.files.excel import read_excel
from dpm_jax.data.files.grid import Options
from dpm_jax.data.files.hdf5 import read_hdf5
from dpm_jax.data.files.keywords import KEYWORDS, as_options
from dpm_jax.data.files.limits import check_limit
from dpm_jax.data.files.long import NotLong, widened
from dpm_jax.data.files.matrix_market import find_matrix, read_matrix_market
from dpm_jax.data.files.parquet import read_parquet
from dpm_jax.data.files.selection import NothingKept, matching
from dpm_jax.data.files.text import read_text, unpacked, unpacking
from dpm_jax.data.files.tidy import tidy, without_margins
from dpm_jax.data.labels import plain_spaces
from dpm_jax.data.names import is_gene_id, names_features
from dpm_jax.data.pairing import remember_source
from dpm_jax.messages import count, note

_SIGNATURES = {
    b"PK\x03\x04": "Excel",
    b"PAR1\x15": "Parquet",
    b"\x89HDF": "HDF5",
    b"\xd0\xcf\x11\xe0": "xls",
    b"\x28\xb5\x2f\xfd": "zstd",
}
_BANNER = b"%%MatrixMarket"
_APPLICABLE = {
    "text": ("row_labels", "header_row", "delimiter", "decimal", "encoding", "long"),
    "Excel": ("row_labels", "header_row", "decimal", "sheet", "long"),
    "Parquet": ("row_labels", "long"),
    "HDF5": ("layer",),
    "Matrix Market": (),
}
_ALWAYS_APPLICABLE = ("transpose", "keep", "drop", "missing", "given", "strata")
#: In ``attrs``, while a covariate is not found: the names that the frame lacks, one a line.
UNREAD = "dpm_jax.unread"
#: In ``attrs``: the name of the file without its folder, and any sheet or layer.
NAME = "dpm_jax.name"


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
    long: str | Iterable[str] | Literal[False] | None = None,
    categories: bool | str | Iterable[str] | None = None,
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
            categories. They come last, whatever ``keep`` says; ``keep=[]`` reads only them,
            as from a sample sheet.
        strata: the same, for those whose numbers are only labels.
        long: the columns of the sample, the variable and the value, in a table with one
            measurement a row; False if it only looks like one.
        categories: columns to read as classes, as for ``screen``: their names, or True for every
            text column of up to 100 repeated labels, if samples are in rows.

    Returns:
        Samples in rows. Names and labels are strings; without labels the index is 0, 1, ...
        Integers too large for a float stay exact, and a sparse matrix stays sparse. Any
        warnings are also kept in ``attrs["notes"]``, from where they reach a report.
    """
    if not isinstance(path, str | os.PathLike):
        raise TypeError(f"path must name a file, not be a {type(path).__name__}")
    options = as_options(
        transpose=transpose,
        row_labels=row_labels,
        header_row=header_row,
        delimiter=delimiter,
        decimal=decimal,
        encoding=encoding,
        sheet=sheet,
        layer=layer,
        keep=keep,
        drop=drop,
        missing=missing,
        given=given,
        strata=strata,
        long=long,
        categories=categories,
    )
    return read_file(path, options)


def read_file(path: str | os.PathLike[str], options: Options) -> pd.DataFrame:
    """`read_table`, with its keywords checked."""
    path = Path(path).expanduser()
    notes: list[str] = []
    try:
        source = find_matrix(path) if path.is_dir() else path
        with open(source, "rb") as file:
            frame, identifiers = _read(source, file, options, notes)
    except OSError as error:
        raise file_error(error, f"read {path}") from error
    except ValueError as error:
        kind = type(error) if isinstance(error, NothingKept | NotLong) else ValueError
        raise kind(f"{path}: {advising(str(error).strip(), options.flags)}") from error.__cause__
    if frame.index.dtype.kind == "O":
        frame.index = frame.index.map(plain_spaces)
    labels = [name for name, dtype in frame.dtypes.items() if dtype.kind == "O"]
    _note_codes(frame.drop(columns=labels) if labels else frame, notes)
    note_levels(frame[labels], notes)
    part = options.sheet or options.layer or ""
    remember_source(frame, f"{path} {part} {'sheet' * options.is_sheet}".strip(), identifiers)
    frame.attrs[NAME] = f"{path.name} ({part})" if part else path.name
    if notes:
        frame.attrs["notes"] = [f"{path.name}: {advising(one, options.flags)}" for one in notes]
        for message in frame.attrs["notes"]:
            note(message)
    return frame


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
    for keyword, value in zip(KEYWORDS, options, strict=False):
        if value is not None and keyword not in _ALWAYS_APPLICABLE + _APPLICABLE[kind]:
            notes.append(f"{option(keyword)} does not apply to {kind} files and was ignored")
    if kind == "HDF5":
        return matrices.as_frame(read_hdf5(path, options, notes), options, notes), {}
    text = read_text(stream, options.encoding, notes) if kind == "text" else b""
    if kind == "Matrix Market" or text.startswith(_BANNER):  # the latter was in UTF-16
        stored = read_matrix_market(path, io.BytesIO(text) if text else stream, options, notes)
        return matrices.as_frame(stored, options, notes), {}
    if kind == "Parquet":
        grid = read_parquet(file, options)
    elif kind == "Excel":
        grid = read_excel(file, options, notes)
    else:
        grid = read_delimited(text, options, notes)
    del text
    grid = widened(without_margins(grid), options, notes)
    frame, identifiers = tidy(grid, options._replace(transpose=grid.transposed), notes)
    if options.keep != [] and grid.origins is None:
        _note_orientation(frame, options.transpose, notes)
    if not all(matching(options.given + options.strata, list(frame), patterns=False).values()):
        # A sheet may lie either way.
        down = grid.body.iloc[:, 0] if grid.transposed or options.is_sheet else ()
        every = dict.fromkeys([*grid.names, *map(as_text, down)])
        frame.attrs[UNREAD] = "\n".join(name for name in every if name not in frame.columns)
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
