"""From the bytes of a file, compressed or not, to its text."""

import bz2
import gzip
import io
import lzma
import re
from typing import Any

from charset_normalizer import from_bytes

from dpm_jax.data.files.errors import check_limit, damaged

_COMPRESSIONS: dict[bytes, Any] = {b"\x1f\x8b\b": gzip.open, b"BZh": bz2.open, b"\xfd7z": lzma.open}
#: The encodings to choose from. Only text in which zeros alternate with other bytes may be UTF-16
#: without a byte-order mark, for most short Windows files would pass for that too.
_NARROW, _WIDE = ["utf_8", "utf_16", "utf_32", "cp1252"], ["utf_16", "utf_16_le", "utf_16_be"]


def unpacked(file: io.BufferedReader) -> Any:
    """The file as a stream that can peek, decompressed if need be."""
    return _COMPRESSIONS.get(file.peek(3)[:3], lambda plain: plain)(file)


def read_bytes(stream: Any, *, count_rows: bool = True) -> bytes:
    """The rest of a stream, which is given up as soon as it passes a limit."""
    data, n_lines = io.BytesIO(), 0
    while data.write(block := damaged("file")(stream.read)(2**20)):
        check_limit("byte", data.tell())
        check_limit("row", n_lines := n_lines + (count_rows and block.count(b"\n")))
    return data.getvalue()


def read_text(stream: Any, encoding: str | None) -> str:
    """The whole text, with Unix line ends.

    Judged by one character, the first valid encoding wins; by more, valid UTF-8 can lose. The order
    of UTF-16's bytes needs more.
    """
    data = read_bytes(stream)
    usual, size = (_WIDE, 64) if re.search(rb"\0[^\0]\0[^\0]", data[:200]) else (_NARROW, 1)
    best = from_bytes(data, steps=1, chunk_size=size, threshold=10, cp_isolation=usual).best()
    try:
        text = data.decode(encoding or "utf-8") if encoding or best is None else str(best)
    except (LookupError, UnicodeError) as error:
        advice = "save it as CSV" if b"\0" in data and not encoding else "set `encoding`"
        raise ValueError(f"cannot read it as text ({error}); {advice}") from error
    # Fixed-width exports pad their texts with NULs.
    if "\0" in text and "\0" in (text := re.sub(r'(?<=[^\0\n])\0++(?=[,;|\t\r\n"])', "", text)):
        raise ValueError("it is binary; save it as CSV")
    text = text.replace("\r\n", "\n").replace("\r", "\n") if "\r" in text else text
    return text.removeprefix("\ufeff").removesuffix("\x1a")
