"""Matrices of numbers alone: h5ad, 10x Genomics' files, and Matrix Market. Sparse stays sparse."""

import csv
import io
import re
import warnings
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import scipy.io
import scipy.sparse

from dpm_jax.data.files.cells import NumberStyle, as_text
from dpm_jax.data.files.covariates import as_covariate, beside, named
from dpm_jax.data.files.errors import damaged, option
from dpm_jax.data.files.grid import Options
from dpm_jax.data.files.limits import check_limit, check_shape
from dpm_jax.data.files.selection import matching, select
from dpm_jax.data.files.text import read_bytes, read_text, unpacked
from dpm_jax.data.labels import unique_names
from dpm_jax.data.objects import anndata_matrix, no_layer
from dpm_jax.messages import import_extra, show_some

_MATRIX_NAME = re.compile(r"(.*?)(?:matrix)?\.mtx(?:\.gz|\.bz2|\.xz)?")
_HEADER_BYTES = 2**20


class Stored(NamedTuple):
    """A matrix as its file holds it. ``by_gene`` if the format itself puts genes in rows.

    ``annotation`` describes the rows, as an AnnData's ``obs`` does.
    """

    values: Any
    labels: pd.Index | None
    names: pd.Index | None
    by_gene: bool = False
    annotation: pd.DataFrame | None = None


def as_frame(stored: Stored, options: Options, notes: list[str]) -> pd.DataFrame:
    """Apply the options to a matrix."""
    values, labels, names, by_gene, annotation = stored
    if values.dtype.kind not in "iubf":
        raise ValueError(f"the matrix holds {values.dtype} values; only real numbers can be tested")
    if 0 in values.shape:
        raise ValueError("the matrix is empty; export it again")
    if by_gene and options.transpose:
        notes.append(
            f"10x data are always read with cells in rows, with or without {option('transpose')}"
        )
    transposed = by_gene or options.transpose
    labelled = (names if transposed else labels) is not None
    title = getattr(names if transposed else labels, "name", None)
    rows, columns = (
        [f"{line} {i + 1}" for i in range(size)] if given is None else list(map(as_text, given))
        for given, line, size in zip((labels, names), ("row", "column"), values.shape, strict=True)
    )
    if by_gene and options.keep and not any(matching(options.keep, columns).values()):
        values, rows, columns, transposed = values.T, columns, rows, False  # it names genes
    kept_rows, kept_columns = select(rows, columns, options, notes)
    rows, columns = [rows[i] for i in kept_rows], [columns[j] for j in kept_columns]
    sparse = scipy.sparse.issparse(values)
    if (len(rows), len(columns)) != values.shape:
        values = (values.tocsr() if sparse else values)[kept_rows][:, kept_columns]
    if transposed:
        values, rows, columns = values.T, columns, rows
    codes = options.missing.numbers
    if sparse:
        frame = _sparse_frame(scipy.sparse.csc_matrix(values), codes)
    else:
        frame = pd.DataFrame(_without_codes(values, codes))
    if labelled:
        frame.index = pd.Index(rows, name=title)
    frame.columns = pd.Index(unique_names(columns))
    if annotation is None or transposed:
        return frame
    called = list(map(as_text, annotation.columns))
    covariates = {
        called[j]: as_covariate(annotation.iloc[kept_rows, j], only_labels, NumberStyle(), options)
        for j, only_labels in named(called, options).items()
    }
    return beside(frame, covariates)


def _without_codes(values: np.ndarray, codes: tuple[float, ...]) -> np.ndarray:
    if not codes:
        return values
    coded = np.isin(values, np.array(codes, values.dtype if values.dtype.kind == "f" else None))
    return np.where(coded, np.nan, values) if coded.any() else values


def _sparse_frame(matrix: Any, codes: tuple[float, ...]) -> pd.DataFrame:
    if 0 in codes:
        raise ValueError(f"a sparse matrix's zeros are data; take 0 out of {option('missing')}")
    matrix.sum_duplicates()
    matrix.data = _without_codes(matrix.data, codes)
    # SparseArray.from_spmatrix fills with zero, never NaN, whatever the dtype.
    arrays = (pd.arrays.SparseArray.from_spmatrix(matrix[:, j]) for j in range(matrix.shape[1]))
    return pd.DataFrame(dict(enumerate(arrays)), copy=False)


def _check_size(shape: Any, n_stored: int | None, transposed: bool) -> None:
    n_rows, n_columns = map(int, shape[::-1] if transposed else shape)
    check_shape(n_rows, n_columns, n_stored)


def read_hdf5(path: Path, options: Options, notes: list[str]) -> Stored:
    """Read an h5ad file, or the ``.h5`` matrix of Cell Ranger."""
    h5py = import_extra("h5py", "h5ad")
    with damaged("10x or h5ad file"):
        file = h5py.File(path, "r")
    with file:
        with damaged("10x or h5ad file"):
            is_h5ad = "obs" in file and "var" in file
            groups = [part for part in file.values() if isinstance(part, h5py.Group)]
            genomes = [group for group in groups if "barcodes" in group and "indptr" in group]
        if is_h5ad:
            return _read_h5ad(file, options)
        if not genomes:
            raise ValueError(
                "this HDF5 file is neither h5ad nor a 10x matrix; save one with AnnData.write_h5ad"
            )
        return _read_10x(genomes, options.layer, notes)


def _read_h5ad(file: Any, options: Options) -> Stored:
    """One matrix alone, with the names of its rows and columns."""
    anndata = import_extra("anndata", "h5ad")
    with damaged("h5ad file"):
        places = {"X": "X", "raw": "raw/X" if "raw" in file else "raw.X"}
        places |= {name: f"layers/{name}" for name in file.get("layers", ())}
        places = {name: place for name, place in places.items() if place in file}
    place = places.get(options.layer or "X")
    if place is None:
        raise no_layer(options.layer, list(places))
    with damaged("h5ad file"):
        stored = file[place]
        dense = hasattr(stored, "shape")
        shape = stored.shape if dense else stored.attrs.get("shape")
        shape = stored.attrs["h5sparse_shape"] if shape is None else shape
        n_stored = None if dense else max(stored[part].size for part in ("data", "indices"))
    _check_size(shape, n_stored, options.transpose)
    old = "encoding-type" not in file.attrs  # from before anndata 0.8, and only read whole
    if old:
        sizes: list[int] = []
        with damaged("h5ad file"):
            file.visititems(lambda _, part: sizes.append(getattr(part, "size", 0) or 0))
        check_limit("cell", max(sizes))
    with damaged("h5ad file"), warnings.catch_warnings(action="ignore"):
        if old:
            data = anndata.read_h5ad(file.filename)
            (values, names), obs = anndata_matrix(data, options.layer), data.obs
        else:
            values = anndata.io.read_elem(stored)
            parts = ("obs", "raw/var" if place == "raw/X" else "var")
            obs, var = (anndata.io.read_elem(file[part]) for part in parts)
            names = var.index
        return _checked(values, obs.index, names)._replace(annotation=obs)


def _read_10x(genomes: list[Any], wanted: str | None, notes: list[str]) -> Stored:
    """Cell Ranger writes one group, ``matrix``, or before version 3 a group for each genome."""
    titles = [group.name.lstrip("/") for group in genomes]
    if wanted is not None and wanted not in titles:
        raise no_layer(wanted, titles)
    if wanted is None and titles[1:]:
        notes.append(f"read the first of {show_some(titles)}; for another, set {option('layer')}")
    group = genomes[titles.index(wanted or titles[0])]
    with damaged("10x file"):
        genes = group["features/name" if "features" in group else "gene_names"]
        parts = [group[part] for part in ("data", "indices", "indptr")]
        shape, n_stored = (genes.size, group["barcodes"].size), max(part.size for part in parts)
    _check_size(shape, n_stored, transposed=True)
    with damaged("10x file"):
        values = scipy.sparse.csc_matrix(tuple(part[:] for part in parts), shape=shape)
        if "features/feature_type" in group:
            _note_feature_types(group["features/feature_type"].asstr("utf-8")[: shape[0]], notes)
        labels, names = (pd.Index(part.asstr("utf-8")[:]) for part in (genes, group["barcodes"]))
        return _checked(values, labels, names, by_gene=True)


def _checked(values: Any, labels: pd.Index, names: pd.Index, by_gene: bool = False) -> Stored:
    """SciPy trusts a matrix's indices, and would crash on those of a damaged one."""
    if scipy.sparse.issparse(values):
        values.check_format(full_check=True)
    if values.shape != (len(labels), len(names)):
        raise ValueError("its names do not fit its matrix")
    return Stored(values, labels, names, by_gene)


def _note_feature_types(types: Any, notes: list[str]) -> None:
    if len(kinds := list(dict.fromkeys(types))) > 1:
        notes.append(f"features of the types {show_some(kinds)} are all read as variables")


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
    """Read a ``.mtx`` file, with the names in the 10x lists beside it, if there are any."""
    lists = [_beside(path, "features|genes"), _beside(path, "barcodes")]
    head = b""
    with damaged("Matrix Market file"):
        while len(head) < _HEADER_BYTES and (line := stream.readline(_HEADER_BYTES)):
            head += line
            if line.strip()[:1].isdigit():
                break
        head = head[head.index(b"%") :]
        *shape, n_stored, layout, _, symmetry = scipy.io.mminfo(io.BytesIO(head))
    n_stored = None if layout == "array" else n_stored * (1 if symmetry == "general" else 2)
    _check_size(shape, n_stored, any(lists) or options.transpose)
    data = head + read_bytes(stream, count_lines=False) + b"\n"
    with damaged("Matrix Market file"):
        if b"\0" in data:
            raise ValueError("it holds binary data")
        values = scipy.io.mmread(io.BytesIO(data), spmatrix=False)
    if not any(lists):
        return Stored(values, None, None)
    features, barcodes = (_read_list(listed, notes) if listed else [] for listed in lists)
    sizes = [
        len(rows) if rows else size for rows, size in zip((features, barcodes), shape, strict=True)
    ]
    if sizes != shape:
        raise ValueError(
            f"the lists beside it name {sizes[0]:,} genes and {sizes[1]:,} barcodes, but it is "
            f"{shape[0]:,} by {shape[1]:,}; each list must have one line a name, and no header"
        )
    if not features:
        notes.append("there is no features.tsv or genes.tsv beside it, so genes are numbered")
    _note_feature_types((row[2] for row in features if row[2:]), notes)
    genes = pd.Index([row[1] if row[1:] else row[0] for row in features]) if features else None
    cells = pd.Index([row[0] for row in barcodes]) if barcodes else None
    return Stored(values, genes, cells, by_gene=True)


def _beside(matrix: Path, kinds: str) -> Path | None:
    """``GSM1_barcodes.tsv.gz`` belongs to ``GSM1_matrix.mtx.gz``."""
    name = _MATRIX_NAME.fullmatch(matrix.name)
    if name is None:
        return None
    wanted = re.compile(rf"{re.escape(name[1])}[._-]?({kinds})\.(tsv|txt)(\.gz|\.bz2|\.xz)?")
    return min(
        (path for path in matrix.parent.iterdir() if wanted.fullmatch(path.name)), default=None
    )


def _read_list(path: Path, notes: list[str]) -> list[list[str]]:
    try:
        with open(path, "rb") as file:
            text = read_text(unpacked(file), None, notes).decode()
        return [row for row in csv.reader(io.StringIO(text), delimiter="\t") if row]
    except (ValueError, csv.Error) as error:
        raise ValueError(f"in {path.name}, {error}") from error
