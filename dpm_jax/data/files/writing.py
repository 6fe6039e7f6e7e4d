"""Streaming result tables to CSV, TSV or Parquet."""

import gzip
import os
import re
import stat
import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from itertools import chain
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
import pandas as pd

from dpm_jax.data.files.errors import file_error
from dpm_jax.messages import import_extra
from dpm_jax.runtime.programs import slices
from dpm_jax.storage import atomic_file, probe

FORMAT_VERSION = 1

_EXTENSION = re.compile(r"(\.[ct]sv(\.gz)?|\.parquet|(?<!\.parquet)(?<!\.xlsx)\.gz)$")
_ROWS_PER_WRITE = 50_000
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")
_NEEDS_QUOTES = re.compile(r'[",;\t\r\n]')
_UNPRINTABLE = re.compile("[\x00-\x08\x0b-\x1f\x7f-\x9f\ud800-\udfff\ufffe\uffff]")


def is_graphml(path: str | os.PathLike[str] | None) -> bool:
    """Whether the name asks for a graph, which is no table."""
    return path is not None and Path(path).name.lower().endswith(".graphml")


def check_output(path: str | os.PathLike[str] | None) -> None:
    """Raise now what `write_frames` would raise about ``path`` after a long run."""
    if path is not None:
        check_writable(path := Path(path).expanduser(), "pairs.csv")
        if is_graphml(path):
            import_extra("networkx", "networkx")
        elif _extension(path) == ".parquet":
            import_extra("pyarrow.parquet", "parquet")


def check_writable(path: Path, example: str) -> None:
    """Raise now what `open_output` would. ``example`` is a file's name, for the advice."""
    if os.path.isdir(path):
        raise IsADirectoryError(f"{path} is a folder; name a file, such as {path / example}")
    if os.path.exists(path) and not os.access(path, os.W_OK):
        raise PermissionError(f"{path} is read-only; choose another name or make it writable")
    if os.path.islink(target := Path(os.path.realpath(path))):
        raise OSError(f"{path} is a link that leads back to itself; choose another name")
    if not os.path.exists(path) and not os.path.isdir(target.parent):
        raise FileNotFoundError(f"the folder {target.parent} does not exist; create it first")
    try:
        if not _is_stream(path):
            probe(target)
    except OSError as error:
        raise file_error(error, f"write {path}", "try a shorter name, or elsewhere") from error


def spelled_out(name: Any) -> str:
    """A name as XML can hold it and a font can draw it, with a bell, say, as ``\\x07``."""
    return _UNPRINTABLE.sub(lambda match: ascii(match[0])[1:-1], str(name))


def unescaped(text: str) -> str:
    """A name without the mark that CSV output puts before what a spreadsheet would compute."""
    return text[1:] if text[:1] == "'" and text.startswith(_FORMULA_STARTS, 1) else text


def write_frames(frames: Iterable[pd.DataFrame], path: str | os.PathLike[str] | None) -> None:
    """Write frames with the same columns as one table, holding only one at a time.

    The extension of ``path`` picks the format; None means CSV on standard output. An earlier
    file is replaced only once the new one is whole. The frames' indexes are not written.
    """
    check_output(path)
    extension = ".csv" if path is None else _extension(Path(path).expanduser())
    blocks = _text_blocks(frames, "\t" if extension.startswith(".tsv") else ",")
    if extension.endswith(".gz"):  # members of gzip may follow each other
        blocks = (gzip.compress(block, 3, mtime=0) for block in blocks)
    if path is None:
        _write_stdout(blocks)
        return
    with open_output(path) as file:
        if extension == ".parquet":
            _write_parquet(frames, file)
        else:
            file.writelines(blocks)


def _extension(path: Path) -> str:
    if match := _EXTENSION.search(path.name.lower()):
        return match[0]
    if not _is_stream(path):
        endings = ".csv, .tsv, .csv.gz, .tsv.gz, .parquet or .graphml"
        raise ValueError(f"cannot tell the format of {path}; end the name in {endings}")
    return ".csv"


def _is_stream(path: Path) -> bool:
    """Whether this is a device, a pipe or an open descriptor, which must never be replaced."""
    if not os.path.isfile(path):
        return os.path.exists(path)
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
        with open(path, "ab") if (is_stream := _is_stream(path)) else atomic_file(path) as file:
            with suppress(OSError):  # keep the permissions of an earlier file, if any
                if not is_stream:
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
    # DataFrame.to_csv takes nearly twice as long, and leaves a carriage return in a name unquoted.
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
    """Numbers as they are and anything else as text, so that all frames share one schema."""
    arrow, parquet = (import_extra(name, "parquet") for name in ("pyarrow", "pyarrow.parquet"))

    def converted(frame: pd.DataFrame) -> Any:
        texts = {name: "string" for name, dtype in frame.dtypes.items() if dtype.kind not in "iufb"}
        return arrow.Table.from_pandas(frame.astype(texts), preserve_index=False)

    table = next(tables := map(converted, frames), arrow.table({}))
    schema = table.schema.with_metadata({"dpm_jax.format_version": str(FORMAT_VERSION)})
    with parquet.ParquetWriter(file, schema) as writer:
        for part in chain([table], tables):
            writer.write_table(part.cast(schema))
