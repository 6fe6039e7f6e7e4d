"""Matrix Market files, with the lists of genes and barcodes that 10x puts beside them."""

import csv
import io
import re
from pathlib import Path
from typing import Any

import pandas as pd
import scipy.io

from dpm_jax.data.files.errors import damaged
from dpm_jax.data.files.grid import Options
from dpm_jax.data.files.matrices import Stored, check_size, note_feature_types
from dpm_jax.data.files.text import read_bytes, read_text, unpacked
from dpm_jax.messages import show, show_some

_MATRIX_NAME = re.compile(r"(.*?)(?:matrix)?\.mtx(?:\.gz|\.bz2|\.xz)?")
_HEADER_BYTES = 2**20
_WHOLE = rb"-?\d++"
_REAL = rb"-?(?:(?:\d++\.?\d*+|\.\d++)(?:[eE][-+]?\d++)?|(?i:nan|inf(?:inity)?))"

Lines = list[list[str]]


def find_matrix(folder: Path) -> Path:
    """The Matrix Market file of a 10x folder. Cell Ranger 2 puts it one folder further down."""
    for pattern in ("*.mtx*", "*/matrix.mtx*"):
        found = sorted(path for path in folder.glob(pattern) if _MATRIX_NAME.fullmatch(path.name))
        found = [path for path in found if not path.name.startswith(".")]
        found = [path for path in found if path.with_suffix("") not in found]  # packed and not
        if found[1:]:
            listed = show_some([str(path.relative_to(folder)) for path in found])
            raise ValueError(f"the folder holds several matrices ({listed}); name one")
        if found:
            return found[0]
    return folder  # opening it gives the error


def read_matrix_market(path: Path, stream: Any, options: Options, notes: list[str]) -> Stored:
    """Read a ``.mtx`` file, with the names in the lists beside it, if there are any."""
    head = line = b""
    with damaged("Matrix Market file"):
        while not head or line.strip()[:1] in b"%":  # the banner, comments and blank lines
            head, line = head + line, stream.readline(_HEADER_BYTES)
            if not line or len(head) > _HEADER_BYTES:
                raise ValueError("no line gives its size")
        banner = head[head.index(b"%") :].partition(b"\n")[0].split()
        _, _, layout, field, symmetry = (word.lower() for word in banner[:5])
        sizes = [int(size) for size in _in_digits(line).split()]
        shape = sizes[0], sizes[1]
        n_stored = None if layout == b"array" else sizes[2] * (1 if symmetry == b"general" else 2)
    if field == b"complex":
        raise ValueError("the matrix holds complex values; only real numbers can be tested")
    paths = [_beside(path, kinds) for kinds in ("features|genes", "barcodes")]
    if any(paths):  # which way round it is, only they can tell
        check_size(sorted(shape), n_stored, transposed=True)
    genes, cells, by_gene = _names(paths, shape, notes)
    check_size(shape, n_stored, by_gene if genes or cells else options.transpose)

    body = _in_digits(read_bytes(stream, count_lines=False)) + b"\n"
    banner[3] = _field(body, layout, field, first_line=head.count(b"\n") + 2)
    with damaged("Matrix Market file"):
        if sizes[2:] and sizes[2] > body.count(b"\n"):  # SciPy would first make room for them
            raise ValueError(f"it has fewer than the {sizes[2]:,} entries that it declares")
        data = b"".join([b" ".join(banner), b"\n", _in_digits(line).rstrip(), b"\n", body])
        del body
        values = scipy.io.mmread(io.BytesIO(data), spmatrix=False)
    if not (genes or cells):
        return Stored(values, None, None)
    if not genes:
        notes.append("there is no features.tsv or genes.tsv beside it, so genes are numbered")
    note_feature_types((row[2] for row in genes if row[2:]), notes)
    symbols = pd.Index([row[1] if row[1:] else row[0] for row in genes]) if genes else None
    barcodes = pd.Index([row[0] for row in cells]) if cells else None
    return Stored(values if by_gene else values.T, symbols, barcodes, by_gene=True)


def _in_digits(text: bytes) -> bytes:
    """R writes 100000 as 1e+05, even where it is a size or a position."""
    if b"e+" not in text:
        return text
    return re.sub(rb"(?<!\S)(\d)e\+([01]\d)(?!\S)", lambda m: m[1] + b"0" * int(m[2]), text)


def _field(body: bytes, layout: bytes, declared: bytes, first_line: int) -> bytes:
    """The type that the values really have. SciPy reads as much of each as fits the header's."""
    position = [] if layout == b"array" else [rb"\d++", rb"\d++"]
    values = {b"pattern": [], b"real": [_REAL]}
    tried = [declared] if declared in values else [declared, b"real"]
    end = 0
    for field in tried:
        entry = rb"[ \t]++".join(position + values.get(field, [_WHOLE]))
        lines = re.compile(rb"(?:[ \t]*+(?:%b[ \t]*+)?\r?\n)*+" % entry).match(body, end)
        end = lines.end() if lines else end
        if end == len(body):
            return field
    number, text = first_line + body.count(b"\n", 0, end), body[end : body.index(b"\n", end)]
    raise ValueError(
        f"line {number:,} ({show(text[:80].decode(errors='replace').strip())}) is no entry of "
        f"a matrix of the type {show(declared.decode(errors='replace'))}; correct it, or check "
        "that the file is not damaged or cut off"
    )


def _names(
    paths: list[Path | None], shape: tuple[int, int], notes: list[str]
) -> tuple[Lines, Lines, bool]:
    """The genes, the barcodes, and whether their numbers put the genes in rows."""
    genes, cells = (_read_list(path, notes) if path else [] for path in paths)
    if not (genes or cells):
        return [], [], False
    for by_gene, (n_genes, n_cells) in ((True, shape), (False, shape[::-1])):
        if len(genes) in (0, n_genes) and len(cells) in (0, n_cells):
            if n_genes == n_cells:
                notes.append("the matrix is square, so its rows are taken for the genes, as in 10x")
            return genes, cells, by_gene
    misfit = (
        f"the lists beside it name {len(genes):,} genes and {len(cells):,} barcodes, but it is "
        f"{shape[0]:,} by {shape[1]:,}"
    )
    # A list that is one line too long has a header. One that is further off is another matrix's.
    if any(len(lines) - n in (0, 1) for lines in (genes, cells) for n in shape):
        raise ValueError(f"{misfit}; each list must have one line a name, and no header")
    notes.append(f"{misfit}, so they are not used")
    return [], [], False


def _beside(matrix: Path, kinds: str) -> Path | None:
    """``GSM1_matrix.mtx.gz`` has ``GSM1_barcodes.tsv.gz``, or else plain ``barcodes.tsv``."""
    name, neighbours = _MATRIX_NAME.fullmatch(matrix.name), sorted(matrix.parent.glob("*"))
    for prefix in (name[1], "") if name else ("",):
        wanted = re.compile(rf"{re.escape(prefix)}[._-]?({kinds})\.(tsv|txt)(\.gz|\.bz2|\.xz)?")
        if found := [path for path in neighbours if wanted.fullmatch(path.name)]:
            return found[0]
    return None


def _read_list(path: Path, notes: list[str]) -> Lines:
    try:
        with open(path, "rb") as file:
            text = read_text(unpacked(file), None, notes).decode()
        return [row for row in csv.reader(io.StringIO(text), delimiter="\t") if row]
    except (ValueError, csv.Error) as error:
        raise ValueError(f"in {path.name}, {error}") from error
