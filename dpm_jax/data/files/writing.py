"""Streaming result tables to CSV, TSV or Parquet."""

import errno
import gzip
import os
import re
import stat
import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
import pandas as pd

from dpm_jax.data.files.errors import file_error
from dpm_jax.messages import import_extra
from dpm_jax.runtime.programs import slices
from dpm_jax.storage import atomic_file, probe

FORMAT_VERSION = 1

_EXTENSIONS = (".csv", ".tsv", ".csv.gz", ".tsv.gz", ".gz", ".parquet")
_ROWS_PER_WRITE = 50_000
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")
_NEEDS_QUOTES = re.compile(r'[",;\t\r\n]')
_UNPRINTABLE = re.compile("[\x00-\x08\x0b-\x1f\x7f-\x9f\ud800-\udfff\ufffe\uffff]")


def is_graphml(path: str | os.PathLike[str] | None) -> bool:
    """Whether the name asks for a graph, which is no table."""
    return path is not None and Path(path).name.lower().endswith(".graphml")


def check_output(path: str | os.PathLike[str] | None) -> None:
    """Raise now what `write_frames` would raise about ``path`` after a long run."""
    if path is None:
        return
    path = Path(path).expanduser()
    check_writable(path, "pairs.csv")
    if is_graphml(path):
        import_extra("networkx", "networkx")
    elif _extension(path) == ".parquet":
        import_extra("pyarrow.parquet", "parquet")


def check_writable(path: Path, example: str) -> None:
    """Raise now what `open_output` would. ``example`` is a file's name, for the advice."""
    if os.path.isdir(path):
        raise IsADirectoryError(f"{path} is a folder; name a file, such as {path / example}")
    if os.path.exists(path):
        if not os.access(path, os.W_OK):
            raise PermissionError(f"{path} is read-only; choose another name or make it writable")
        if _is_stream(path):
            return
    target = Path(os.path.realpath(path))
    if os.path.islink(target):
        raise OSError(f"{path} is a link that leads back to itself; choose another name")
    if not os.path.isdir(target.parent):
        raise FileNotFoundError(f"the folder {target.parent} does not exist; create it first")
    try:
        probe(target)
    except OSError as error:
        remedy = "a shorter name" if error.errno == errno.ENAMETOOLONG else "another name or folder"
        raise file_error(error, f"write {path}", f"choose {remedy}") from error


def spelled_out(name: Any) -> str:
    """A name as XML can hold it and a font can draw it, with a bell, say, as ``\\x07``."""
    return _UNPRINTABLE.sub(lambda found: ascii(found[0])[1:-1], str(name))


def unescaped(text: str) -> str:
    """A name without the mark that CSV output puts before what a spreadsheet would compute."""
    return text[1:] if text[:1] == "'" and text.startswith(_FORMULA_STARTS, 1) else text


def write_frames(frames: Iterable[pd.DataFrame], path: str | os.PathLike[str] | None) -> None:
    """Write frames with the same columns as one table, holding only one at a time.

    The extension of ``path`` picks the format; None means CSV on standard output. An earlier
    file is replaced only once the new one is whole. The frames' indexes are not written.
    """
    if path is None:
        _write_stdout(_text_blocks(frames, ","))
        return
    check_output(path)
    path = Path(path).expanduser()
    extension = _extension(path)
    blocks = _text_blocks(frames, "\t" if extension.startswith(".tsv") else ",")
    with open_output(path) as file:
        if extension == ".parquet":
            _write_parquet(frames, file)
        elif extension.endswith(".gz"):
            with gzip.GzipFile("", "wb", compresslevel=3, fileobj=file, mtime=0) as packed:
                packed.writelines(blocks)
        else:
            file.writelines(blocks)


def _extension(path: Path) -> str:
    name = path.name.lower()
    for extension in _EXTENSIONS:
        if name.endswith(extension) and not name.endswith((".parquet.gz", ".xlsx.gz")):
            return extension
    if _is_stream(path):
        return ".csv"
    raise ValueError(
        f"cannot tell the format of {path}; end the name in .csv, .tsv, .csv.gz, .tsv.gz, "
        ".parquet or .graphml"
    )


def _is_stream(path: Path) -> bool:
    """Whether this is a device, a pipe or an open descriptor, which must never be replaced."""
    if not path.exists():
        return False
    if not path.is_file():
        return True
    # /dev/stdout is a link to a descriptor, and may lead on to a regular file.
    while not re.fullmatch(r"/(dev|proc/.+)/fd", str(path.parent.resolve())):
        if not path.is_symlink():
            return False
        path = path.parent / path.readlink()
    return True


@contextmanager
def open_output(path: str | os.PathLike[str]) -> Iterator[BinaryIO]:
    """A file that replaces any earlier one only once it is whole; or a stream, as it is."""
    path = Path(path).expanduser()
    try:
        if _is_stream(path):
            with open(path, "ab") as stream:
                yield stream
        else:
            with atomic_file(path) as file:
                with suppress(OSError):  # keep the permissions of an earlier file, if any
                    os.chmod(file.name, stat.S_IMODE(path.stat().st_mode))
                yield file
    except OSError as error:
        if error.filename or not error.strerror:  # it already says what it is about
            raise
        raise file_error(error, f"finish {path}") from error


def _write_stdout(blocks: Iterable[bytes]) -> None:
    sys.stdout.flush()
    for block in blocks:
        if hasattr(sys.stdout, "buffer"):
            sys.stdout.buffer.write(block)
        else:
            sys.stdout.write(block.decode())
        sys.stdout.flush()


def _text_blocks(frames: Iterable[pd.DataFrame], delimiter: str) -> Iterator[bytes]:
    # DataFrame.to_csv is slower, and leaves a carriage return in a name unquoted.
    for number, frame in enumerate(frames):
        if number == 0:
            yield (delimiter.join(map(_field, frame.columns)) + "\n").encode()
        for part in slices(len(frame), _ROWS_PER_WRITE):
            rows = zip(*(_fields(series) for _, series in frame.iloc[part].items()), strict=True)
            yield ("\n".join(map(delimiter.join, rows)) + "\n").encode()


def _fields(series: pd.Series) -> list[str]:
    if series.dtype.kind == "f":
        values = series.to_numpy(np.float64, na_value=np.nan).tolist()
        return [repr(value) if value == value else "" for value in values]
    codes, distinct = pd.factorize(series)
    return np.array([*map(_field, distinct), ""], dtype=object)[codes].tolist()


def _field(value: Any) -> str:
    text = str(value)
    if isinstance(value, str) and text.startswith(_FORMULA_STARTS):
        text = "'" + text
    return '"' + text.replace('"', '""') + '"' if _NEEDS_QUOTES.search(text) else text


def _write_parquet(frames: Iterable[pd.DataFrame], file: BinaryIO) -> None:
    arrow = import_extra("pyarrow", "parquet")
    parquet = import_extra("pyarrow.parquet", "parquet")
    tables = (
        arrow.table({str(name): _arrow_array(arrow, series) for name, series in frame.items()})
        for frame in frames
    )
    table = next(tables, arrow.table({}))
    schema = table.schema.with_metadata({"dpm_jax.format_version": str(FORMAT_VERSION)})
    with parquet.ParquetWriter(file, schema) as writer:
        writer.write_table(table)
        for table in tables:
            writer.write_table(table.cast(schema))


def _arrow_array(arrow: Any, series: pd.Series) -> Any:
    """Numbers as they are and anything else as text, so that all frames share one schema."""
    if series.dtype.kind in "iufb":
        return arrow.array(series, from_pandas=True)
    codes, distinct = pd.factorize(series)
    values = arrow.array([str(value) for value in distinct], arrow.string())
    return values.take(arrow.array(codes, mask=codes < 0))
