"""h5ad files, and the ``.h5`` matrices of 10x Genomics."""

import errno
import importlib
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import pandas as pd
import scipy.sparse

from dpm_jax.data.files.errors import damaged, option
from dpm_jax.data.files.grid import Options
from dpm_jax.data.files.limits import check_limit
from dpm_jax.data.files.matrices import Stored, check_size, note_feature_types
from dpm_jax.data.objects import anndata_matrix, no_layer
from dpm_jax.messages import import_extra, show_some

#: The commonest of HDF5's registered filters that h5py lacks.
_FILTERS = {307: "bzip2", 32001: "Blosc", 32004: "LZ4", 32015: "zstd", 32026: "Blosc2"}


def read_hdf5(path: Path, options: Options, notes: list[str]) -> Stored:
    """Read an h5ad file, or the ``.h5`` matrix of Cell Ranger."""
    h5py = import_extra("h5py", "h5ad")
    with _open(h5py, path) as file, _decompressing(h5py, file):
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


def _open(h5py: Any, path: Path) -> Any:
    try:
        return h5py.File(path, "r")
    except OSError as error:
        if "unable to lock" in str(error).lower() or "already open for write" in str(error):
            raise OSError(
                errno.EAGAIN,
                "it is locked; close it in the program that is writing it, or read a copy. If the "
                "disk has no locks, set HDF5_USE_FILE_LOCKING=FALSE",
            ) from error
        with damaged("10x or h5ad file"):
            raise


@contextmanager
def _decompressing(h5py: Any, file: Any) -> Iterator[None]:
    """Load the filters that the file needs. Without them, reading fails as if on damage."""
    lacking: set[int] = set()

    def visit(_: str, part: Any) -> None:
        if isinstance(part, h5py.Dataset):
            stored = part.id.get_create_plist()
            codes = (stored.get_filter(i)[0] for i in range(stored.get_nfilters()))
            lacking.update(code for code in codes if not h5py.h5z.filter_avail(code))

    with suppress(Exception):  # damage is reported if it is in a part that is read
        file.visititems(visit)
    if lacking:
        with suppress(ImportError):
            importlib.import_module("hdf5plugin")
    try:
        yield
    except ValueError as error:
        code = next((code for code in lacking if not h5py.h5z.filter_avail(code)), None)
        if code is None or error.__cause__ is None:
            raise
        raise ImportError(
            f"{file.filename} is compressed with {_FILTERS.get(code, f'the HDF5 filter {code}')}; "
            "run pip install hdf5plugin, or save it again with gzip"
        ) from error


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
    check_size(shape, n_stored, options.transpose)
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
    check_size(shape, n_stored, transposed=True)
    with damaged("10x file"):
        values = scipy.sparse.csc_matrix(tuple(part[:] for part in parts), shape=shape)
        if "features/feature_type" in group:
            note_feature_types(group["features/feature_type"].asstr("utf-8")[: shape[0]], notes)
        labels, names = (pd.Index(part.asstr("utf-8")[:]) for part in (genes, group["barcodes"]))
        return _checked(values, labels, names, by_gene=True)


def _checked(values: Any, labels: pd.Index, names: pd.Index, by_gene: bool = False) -> Stored:
    """SciPy trusts a matrix's indices, and would crash on those of a damaged one."""
    if scipy.sparse.issparse(values):
        values.check_format(full_check=True)
    if values.shape != (len(labels), len(names)):
        raise ValueError("its names do not fit its matrix")
    return Stored(values, labels, names, by_gene)
