"""Reading a table of numbers from a file as people really save it."""

import io
import os
import re
import warnings
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any, Literal

import pandas as pd
from pandas.errors import DtypeWarning, PerformanceWarning

from dpm_jax.data import names
from dpm_jax.data.aliases import remember_aliases
from dpm_jax.data.files import delimited, excel, hdf5, long, matrices, matrix_market, parquet, tidy
from dpm_jax.data.files.cells import Grid, as_texts
from dpm_jax.data.files.errors import check_limit, damaged, naming_the_file, with_options
from dpm_jax.data.files.evidence import note_missing_codes
from dpm_jax.data.files.keywords import Options, named
from dpm_jax.data.files.text import read_text, unpacked
from dpm_jax.data.labels import unique_names
from dpm_jax.data.pairing import remember_source
from dpm_jax.messages import collected_notes, import_extra, note, show_some

#: In ``attrs``, if covariates are sought: the file's names that the frame lacks, one a line.
UNREAD = "dpm_jax.unread"
#: In ``attrs``: the name of the file without its folder, and any sheet or layer.
NAME = "dpm_jax.name"


def read_table(
    path: str | os.PathLike[str],
    *,
    transpose: bool | None = None,
    row_labels: str | bool | None = None,
    header_row: int | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | int | None = None,
    layer: str | None = None,
    date_format: str | None = None,
    keep: str | Iterable[str] | None = None,
    drop: str | Iterable[str] | None = None,
    missing: float | str | Iterable[float | str] | None = None,
    given: str | Iterable[str] | None = None,
    strata: str | Iterable[str] | None = None,
    long: str | Iterable[str] | Literal[False] | None = None,
    categories: bool | str | Iterable[str] | None = None,
    replicates: str | None = None,
) -> pd.DataFrame:
    """Read the numeric columns of a table, with its row labels as the index.

    The format is told from the content: delimited text (also gzip, bzip2 or xz), GCT, Excel,
    Parquet, h5ad, Zarr, Matrix Market or 10x. Whatever is skipped or suspect is reported in a
    ``UserWarning``; a file that is ambiguous or damaged raises ``ValueError``. A keyword left at
    None is detected.

    Args:
        path: the file, or a folder of 10x, Zarr or partitioned Parquet.
        transpose: the file has variables (genes) in rows and samples in columns. Only a Matrix
            Market file without lists of its genes needs False for the other way round.
        row_labels: the name of the column of row labels; True for the first column; False
            for none.
        header_row: the row of column names, counted from 1 as an editor shows it; 0 for none.
        delimiter: one character, or ``"tab"``, or ``"space"`` for any run of blanks.
        decimal: ``"."`` or ``","``. The other mark may then separate thousands.
        encoding: a Python codec, such as ``"shift_jis"``.
        sheet: the name of a worksheet, or its number from 1.
        layer: the layer of an h5ad file to read in place of ``X``, or ``"raw"``.
        date_format: how labels and covariates spell their dates, such as ``"%d/%m/%Y"``.
        keep: read only these columns of the file as it is saved: exact names, or else
            shell-style patterns such as ``"LFQ *"``. The column of labels always stays.
        drop: leave out these columns, and the rows with these labels.
        missing: further codes for a missing value, such as ``[-9, "ND"]``.
        given: variables to read as covariates, if the file has them. Text is then kept, as
            categories. They come last, whatever ``keep`` says; ``keep=[]`` reads only them,
            as from a sample sheet.
        strata: the same, for those whose numbers are only labels.
        long: the columns of the sample, the variable and the value, in a table with one
            measurement a row; False if it only looks like one. Several columns, such as a subject
            and a visit, may identify the sample.
        categories: columns to read as classes, as for ``screen``: their names, or True for every
            text column of up to 100 repeated labels, if samples are in rows.
        replicates: the column whose label the replicates of a sample share. It is read as one of
            the ``strata``, and a long table may then repeat a measurement.

    Returns:
        Samples in rows. Names and labels are strings; without labels the index is 0, 1, ...
        Integers too large for a float stay exact, and a sparse matrix stays sparse. Any
        warnings are also kept in ``attrs["notes"]``, from where they reach a report.
    """
    layout = transpose, row_labels, header_row, delimiter, decimal, encoding, sheet, layer
    choice: Any = date_format, long, keep, drop, missing, given, strata, categories, replicates
    return read_file(path, Options(*layout, *choice))


def read_file(
    path: str | os.PathLike[str], options: Options, reword: Callable[[str], str] = str
) -> pd.DataFrame:
    """`read_table`, with its keywords checked. The command may ``reword`` the notes' advice."""
    path = Path(path).expanduser()
    with naming_the_file(path), warnings.catch_warnings(), collected_notes() as said:
        # The notes are given below. Empty and mixed columns, of which libraries warn, are expected.
        for kind in (UserWarning, RuntimeWarning, DtypeWarning, PerformanceWarning):
            warnings.simplefilter("ignore", kind)
        source = _read(path, options)
        is_grid = isinstance(source, Grid)
        frame, known = (_tidied if is_grid else matrices.as_frame)(source, options)
        note_missing_codes(frame)
    of_samples = is_grid and not options.transpose
    written, frame.columns = list(frame.columns), pd.Index(unique_names(frame.columns))
    remember_aliases(frame, {"": written} | ({} if of_samples else known))
    part = options.sheet or options.layer or ""
    origin = f"{path} {part} {'sheet' * options.is_sheet}".strip()
    remember_source(frame, origin, known if of_samples else {})
    frame.attrs[NAME] = f"{path.name} ({part})" if part else path.name
    for message in (f"{path.name}: {reword(with_options(text))}" for text in said):
        frame.attrs.setdefault("notes", []).append(message)
        note(message)
    return frame


def _read(path: Path, options: Options) -> Any:
    """The contents of a file or a folder, whose first bytes or entries tell its format."""
    if any((path / name).exists() for name in (".zgroup", "zarr.json")):
        group = damaged("Zarr folder")(import_extra("zarr", "h5ad").open_group)(path, mode="r")
        return hdf5.read_anndata(group, options)
    path = _in_folder(path) if path.is_dir() else path
    if path.is_dir():
        return parquet.read_parquet(path)
    with open(path, "rb") as file:
        if (start := file.peek(5)).startswith(b"\xd0\xcf\x11\xe0"):
            raise ValueError("this is an old .xls or a protected workbook; save it as .xlsx")
        if start.startswith(b"\x28\xb5\x2f\xfd"):
            raise ValueError("the whole file is compressed with zstd; unpack it with zstd -d")
        if start.startswith(b"PK\x03\x04"):
            return excel.read_excel(file, options)
        if start.startswith(b"PAR1\x15"):
            return parquet.read_parquet(path)
        if start.startswith(b"\x89HDF"):
            return hdf5.read_hdf5(path, options)
        check_limit("byte", os.fstat(file.fileno()).st_size)
        if b"%%MatrixMarket" in damaged("file")((stream := unpacked(file)).peek)(20)[:20]:
            return matrix_market.read_matrix_market(path, stream, options)
        if (text := read_text(stream, options.encoding)).startswith("%%MatrixMarket"):  # in UTF-16
            return matrix_market.read_matrix_market(path, io.BytesIO(text.encode()), options)
    return delimited.read_delimited(text, options)


def _in_folder(folder: Path) -> Path:
    """A 10x folder's matrix, which Cell Ranger 2 puts further down; or a Parquet folder itself."""
    paths = sorted(folder.glob("[!.]*.mtx*")) or sorted(folder.glob("*/matrix.mtx*"))
    if (paths := [path for path in paths if path.with_suffix("") not in paths])[1:]:
        listed = show_some([str(path.relative_to(folder)) for path in paths])
        raise ValueError(f"the folder holds several matrices ({listed}); name one")
    if not (paths or any(folder.glob("*.parquet")) or any(folder.glob("*=*/**/*.parquet"))):
        raise IsADirectoryError("the folder holds no 10x, Zarr or Parquet data; name a file in it")
    return paths[0] if paths else folder


def _tidied(grid: Grid, options: Options) -> tuple[pd.DataFrame, dict[str, list[str]]]:
    """The grid as a table. A sample sheet may lie either way, and a note asks if the data do."""
    for j in [j for j, name in grid.names.items() if not name and not any(as_texts(grid.body[j]))]:
        del grid.names[j], grid.body[j]  # a margin
    if grid.body.empty:
        raise ValueError("the table has no data; export it again")
    grid = long.widened(grid, options)
    down = [*as_texts(grid.body.iloc[:, 0]), *grid.verbatim] if options.is_sheet else []
    if named(down, options) and not named(grid.names, options):
        options.transpose = True
    frame, known = tidy.tidy(grid, options)
    if options.given or options.strata or options.categories:
        frame.attrs[UNREAD] = "\n".join(name for name in [*grid.names, *down] if name not in frame)
    (n_rows, n_columns), title = frame.shape, frame.index.name or ""
    genes = names.names_features(title) or all(names.is_gene_id(str(x)) for x in frame.index[:5])
    tall = n_rows >= 1000 and 5 <= n_columns <= n_rows / 2 and not re.match("(?i)cell|barc", title)
    if (genes or tall) and options.keep != [] and grid.origins is None:
        advice = f"if the rows are genes, {'leave out' if options.transpose else 'set'} `transpose`"
        note(f"read {n_rows:,} samples (rows) of {n_columns:,} variables; {advice}")
    return frame, known
