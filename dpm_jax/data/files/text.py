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
    """The whole text, with Unix line ends."""
    data, usual = read_bytes(stream), ["utf_8", "utf_16", "utf_32", "cp1252"]
    # Judged by one character, the first valid encoding wins. By more, valid UTF-8 can lose.
    best = from_bytes(data, steps=1, chunk_size=1, threshold=10, cp_isolation=usual).best()
    try:
        text = data.decode(encoding or "utf-8") if encoding or best is None else str(best)
    except (LookupError, UnicodeError) as error:
        raise ValueError(f"cannot read it as text ({error}); set `encoding`") from error
    # Fixed-width exports pad their texts with NULs.
    if "\0" in text and "\0" in (text := re.sub(r'(?<=[^\0\n])\0++(?=[,;|\t\r\n"])', "", text)):
        raise ValueError("it is binary; save it as CSV, xlsx, Parquet or h5ad, or set `encoding`")
    text = text.replace("\r\n", "\n").replace("\r", "\n") if "\r" in text else text
    return text.removeprefix("\ufeff").removesuffix("\x1a")
