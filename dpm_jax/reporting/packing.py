"""Arrays and lists as compressed text, which ``scripts/data.js`` reads back exactly."""

import base64
import json
import zlib
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
from jaxtyping import Shaped

Packed = dict[str, Any]

#: Names are cut to the first of these lengths at which they all fit.
_LENGTHS = (2_000, 200, 60, 24, 3)


def packed(values: Shaped[np.ndarray, " n"]) -> Packed:
    """Numbers in the smallest type that loses nothing.

    All the first bytes come before all the second, and so on: exponents compress, digits do not.
    """
    for kind in ("u1", "u2", "i4", "f4", "f8"):
        with np.errstate(invalid="ignore", over="ignore"):
            narrow = values.astype(f"<{kind}")
        if np.array_equal(narrow, values, equal_nan=True):
            break
    return _deflated(kind, narrow.view(np.uint8).reshape(-1, narrow.itemsize).T.tobytes())


def packed_words(words: list[Any]) -> Packed:
    """A list that JSON can hold."""
    return _deflated("json", json.dumps(words, separators=(",", ":")).encode())


def packed_names(names: Iterable[Any], room: int) -> tuple[Packed, bool]:
    """The names, and whether any had to be cut. A cut name ends in its number, to stay unique."""
    texts = [str(name) for name in names]
    for most in _LENGTHS:
        cut = [
            text if len(text) <= most else f"{shortened(text, most)} [{j + 1}]"
            for j, text in enumerate(texts)
        ]
        if size_of(words := packed_words(cut)) <= room:
            break
    return words, cut != texts


def shortened(value: Any, most: int = 300) -> str:
    """``value`` as text of at most so many characters, which keeps its start and its end."""
    text, half = str(value), (most - 1) // 2
    return text if len(text) <= most else f"{text[:half]}\N{HORIZONTAL ELLIPSIS}{text[-half:]}"


def size_of(part: Any) -> int:
    """The bytes that it takes in the page."""
    return len(json.dumps(part, separators=(",", ":")))


def fitting(pack: Callable[[int], Packed], count: int, room: int) -> Packed:
    """``pack`` of ``count`` things, or of about as many as fit in ``room`` bytes."""
    while (size := size_of(found := pack(count))) > room and count:
        count = max(0, int(0.98 * count * room / size))
    return found


def _deflated(kind: str, content: bytes) -> Packed:
    return {"packed": kind, "bytes": base64.b64encode(zlib.compress(content)).decode()}
