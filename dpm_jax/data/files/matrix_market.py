"""Matrix Market files, with the lists of genes and barcodes that lie beside them."""

import io
import re
from pathlib import Path
from typing import Any

import pandas as pd
import scipy.io

from dpm_jax.data.files.delimited import read_list
from dpm_jax.data.files.errors import check_shape, damaged
from dpm_jax.data.files.keywords import Options
from dpm_jax.data.files.matrices import Stored
from dpm_jax.data.files.text import read_bytes
from dpm_jax.data.names import words
from dpm_jax.messages import note, show

_LIST = r"(?i)(?!\.)(.*)(features|genes|gene.?names|barcodes)(.*)\.([ct]sv|txt)(\.gz|\.bz2|\.xz)?"
_REAL = rb"-?(?:(?:\d++\.?\d*+|\.\d++)(?:[eE][-+]?\d++)?|(?i:nan|inf(?:inity)?))"


def read_matrix_market(path: Path, stream: Any, options: Options) -> Stored:
    """Read a ``.mtx`` file, with the names in the lists beside it."""
    with damaged("Matrix Market file"):
        head = _in_digits(stream.read(2**16) + stream.readline(2**16)).removeprefix(b"\xef\xbb\xbf")
        *shape, n_entries, layout, field, symmetry = scipy.io.mminfo(io.BytesIO(head))
    check_shape(max(shape), min(shape), n_entries * (1 if symmetry == "general" else 2))
    data = _checked(head + _in_digits(read_bytes(stream, count_rows=False)) + b"\n", layout, field)
    with damaged("Matrix Market file"):
        if layout != "array" and n_entries > data.count(b"\n"):  # SciPy would make room for them
            raise ValueError(f"it has fewer than the {n_entries:,} entries that it declares")
        values = scipy.io.mmread(io.BytesIO(data), spmatrix=False)
    return _with_lists(values, path, options)


def _in_digits(text: bytes) -> bytes:
    """R writes 100000 as 1e+05, even where it is a size or a position."""
    power = rb"(?<!\S)(\d)e\+([01]\d)(?!\S)"
    return re.sub(power, lambda m: m[1] + b"0" * int(m[2]), text) if b"e+" in text else text


def _checked(data: bytes, layout: str, field: str) -> bytes:
    """The file under the type that its values have. SciPy would read 2.5 as the integer 2."""
    values: Any = {"pattern": [[]], "real": [[_REAL]]}.get(field, [[rb"-?\d++"], [_REAL]])
    end = data.index(b"\n", next(re.finditer(rb"(?m)^[ \t]*[^%\s]", data)).start())
    for value in values:
        entry = rb"[ \t]++".join([rb"\d++"] * (0 if layout == "array" else 2) + value)
        lines = re.compile(rb"(?:[ \t]*+(?:%b[ \t]*+)?\r?\n)*+" % entry).match(data, end)
        if (end := lines.end() if lines else end) == len(data):
            return data if value == values[0] else re.sub(b"(?i)integer", b"real", data, count=1)
    number, text = data.count(b"\n", 0, end) + 1, data[end : data.index(b"\n", end)]
    line = f"line {number:,} ({show(text[:80].decode(errors='replace').strip())})"
    raise ValueError(f"{line} is no entry of real numbers; check that it is not damaged or cut off")


def _with_lists(values: Any, path: Path, options: Options) -> Stored:
    """The matrix with its genes and cells. The lengths of their lists tell its way round."""
    genes, cells = _beside(path, "feature", "gene"), _beside(path, "barcode")
    shapes = {True: values.shape, False: values.shape[::-1]}  # by whether genes are in rows
    fits = [way for way, (m, n) in shapes.items() if len(genes) in (0, m) and len(cells) in (0, n)]
    lists = f"the lists beside it name {len(genes):,} genes and {len(cells):,} barcodes"
    lists = lists if genes or cells else "no genes.tsv or barcodes.tsv lies beside it"
    cause = f"{lists}, {'and' if fits else 'but'} it is {values.shape[0]:,} by {values.shape[1]:,}"
    is_10x = fits and (genes or cells) and "matrix" in words(path.name).split()
    if len(fits) != 1 and options.transpose is None and not is_10x:
        advice = "if its rows are genes, set `transpose`, or else transpose=False (--no-transpose)"
        raise ValueError(f"cannot tell which way round the matrix is: {cause}; {advice}")
    if not fits:
        note(f"{cause}, so they are not used")
        genes, cells = [], []
    by_gene = fits[0] if len(fits) == 1 else options.transpose is not False
    symbols = [row[1] if row[1:] else row[0] for row in genes] or range(shapes[by_gene][0])
    rows = pd.DataFrame({"id": [row[0] for row in genes]} if genes else None, symbols)
    columns = pd.DataFrame(index=[row[0] for row in cells] or range(shapes[by_gene][1]))
    options.transpose = False
    return Stored(values, rows, columns, by_gene=True) if by_gene else Stored(values, columns, rows)


def _beside(matrix: Path, *kinds: str) -> list[list[str]]:
    """The rows of the list whose name has the most of the matrix's words, and no others."""
    known, lists = set(words(matrix.name).split()), {}
    for path in sorted(matrix.parent.glob("*")):
        if (match := re.fullmatch(_LIST, path.name)) and match[2].lower().startswith(kinds):
            lists[path] = set(words(f"{match[1]} {match[3]}").split())
    fitting = sorted((p for p in lists if lists[p] <= known), key=lambda p: -len(lists[p]))
    return list(read_list(fitting[0]).values()) if fitting else []
