"""From the bytes of a text file, compressed or not, to UTF-8 with Unix line ends."""

import bz2
import codecs
import gzip
import io
import lzma
import re
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from dpm_jax.data.files.errors import one_line, option
from dpm_jax.data.files.limits import check_limit
from dpm_jax.messages import show

_BLOCK_BYTES = 2**20
_COMPRESSIONS: dict[bytes, Callable[..., Any]] = {
    b"\x1f\x8b": gzip.open,
    b"BZh": bz2.open,
    b"\xfd7zXZ": lzma.open,
}
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",  # begins like UTF-16's, so it comes first
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_ESCAPED_TO_WINDOWS = {
    0xDC00 + byte: bytes([byte]).decode("cp1252", "replace") for byte in range(128, 256)
}


def unpacked(file: io.BufferedReader) -> Any:
    """The file as a stream that can peek, decompressed if need be."""
    start = file.peek(8)
    for magic, unpack in _COMPRESSIONS.items():
        if start.startswith(magic):
            return unpack(file)
    return file


@contextmanager
def unpacking() -> Iterator[None]:
    """Report damage to compressed data, which shows only as they are read."""
    try:
        yield
    except (OSError, EOFError, zlib.error, lzma.LZMAError) as error:
        if getattr(error, "errno", None):
            raise
        raise ValueError(
            f"the compressed data are damaged or cut off ({one_line(error)}); "
            "copy or download the file again"
        ) from error


def read_text(stream: Any, encoding: str | None, notes: list[str]) -> bytes:
    """The whole text, within the limits."""
    data = read_bytes(stream)
    encoding = encoding or _marked_encoding(data)
    if encoding is not None:
        data = _transcode(data, encoding)
    if b"\0" in data:
        data = _without_padding(data)
    if b"\r" in data:
        data = data.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    if encoding is None and not data.isascii():
        data = _repair_utf8(data, notes)
    return data.removeprefix(codecs.BOM_UTF8).removesuffix(b"\x1a")


@unpacking()
def read_bytes(stream: Any, *, count_lines: bool = True) -> bytes:
    """The rest of a stream, which is given up as soon as it passes a limit."""
    data = io.BytesIO()
    n_lines = line_bytes = 0
    while block := stream.read(_BLOCK_BYTES):
        data.write(block)
        end = b"\n" if b"\n" in block else b"\r"
        n_lines += block.count(end) if count_lines else 0
        check_limit("byte", data.tell())
        check_limit("row", n_lines)
        check_limit("line byte", line_bytes + (block.find(end) if end in block else len(block)))
        line_bytes = len(block) - block.rfind(end) - 1 + (0 if end in block else line_bytes)
    return data.getvalue()


def _marked_encoding(data: bytes) -> str | None:
    for mark, encoding in _BYTE_ORDER_MARKS.items():
        if data.startswith(mark):
            return encoding
    for zeros, others, encoding in ((1, 0, "utf-16-le"), (0, 1, "utf-16-be")):
        if data[zeros:400:2].count(0) > len(data[:400]) // 4 > 4 * data[others:400:2].count(0):
            return encoding
    return None


def _transcode(data: bytes, encoding: str) -> bytes:
    try:
        return data.decode(encoding).encode()
    except LookupError:
        raise ValueError(
            f"{show(encoding)} is no known encoding; set {option('encoding')} to one such as "
            "utf-8, cp1252 or shift_jis"
        ) from None
    except UnicodeError as error:
        raise ValueError(
            f"the text is not valid {encoding} ({one_line(error)}); set {option('encoding')} "
            "to the one that it was saved in"
        ) from error


def _without_padding(data: bytes) -> bytes:
    """Drop the NULs that fixed-width exports leave after a text. Any others mean binary data."""
    data = re.sub(rb'(?<=[^\0\r\n])\0++(?=[,;|\t\r\n"])', b"", data)
    if b"\0" in data:
        raise ValueError(
            "the file holds binary data and is no table that can be read; save it as CSV, TSV, "
            "xlsx, Parquet or h5ad (and compress only the first two)"
        )
    return data


def _repair_utf8(data: bytes, notes: list[str]) -> bytes:
    """Read invalid bytes as Windows-1252. A wrong guess can garble names but no number."""
    try:
        data.decode()
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        notes.append(
            f"row {line} is not UTF-8 and was read as Windows-1252; "
            f"if names look wrong, set {option('encoding')}"
        )
        return data.decode(errors="surrogateescape").translate(_ESCAPED_TO_WINDOWS).encode()
    return data
