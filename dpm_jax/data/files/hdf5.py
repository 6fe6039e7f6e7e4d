"""AnnData as an h5ad file or a Zarr folder, and the ``.h5`` matrices of 10x Genomics."""

import re
import warnings
from contextlib import suppress
from pathlib import Path
from typing import Any

import pandas as pd
import scipy.sparse

from dpm_jax.data.files.errors import check_limit, check_shape, damaged
from dpm_jax.data.files.keywords import Options
from dpm_jax.data.files.matrices import Stored
from dpm_jax.data.objects import anndata_matrix, no_layer
from dpm_jax.messages import import_extra, note, show_some

_LISTS = {"features/name": "name", "features/id": "id", "gene_names": "name", "genes": "id"}


def read_hdf5(path: Path, options: Options) -> Stored:
    """Read an h5ad file, or the ``.h5`` matrix of Cell Ranger."""
    with suppress(ImportError):  # it registers zstd, Blosc and the like
        import_extra("hdf5plugin", "h5ad")
    try:
        with damaged("10x or h5ad file")(import_extra("h5py", "h5ad").File)(path, "r") as file:
            return read_anndata(file, options) if "obs" in file else _read_10x(file, options)
    except ValueError as error:
        if re.search("unable to lock|already open for write", cause := str(error.__cause__)):
            advice = "close it where it is being written, or set HDF5_USE_FILE_LOCKING=FALSE"
            raise BlockingIOError(f"it is locked; {advice}") from error
        if re.search("required filter|plugin|can't open directory", cause):
            advice = "run pip install hdf5plugin"
            raise ImportError(f"{path} is compressed with zstd or the like; {advice}") from error
        raise


def read_anndata(file: Any, options: Options) -> Stored:
    """One matrix of an HDF5 or Zarr group. A file from before anndata 0.8 is only read whole."""
    anndata, layer = import_extra("anndata", "h5ad"), options.layer or "X"
    places = {"X": "X", "raw": "raw/X" if "raw" in file else "raw.X"}
    places |= {name: f"layers/{name}" for name in file.get("layers", ())}
    if places.get(layer, "none") not in file:
        raise no_layer(options.layer, [name for name, place in places.items() if place in file])
    with damaged("AnnData file"):
        dense = hasattr(stored := file[places[layer]], "shape")
        shape = stored.shape if dense else stored.attrs.get("shape", (0, 0))
        n_stored = None if dense else max(stored[part].size for part in ("data", "indices"))
        sizes = [0]
        if is_old := "encoding-type" not in file.attrs:
            file.visititems(lambda _, part: sizes.append(getattr(part, "size", 0) or 0))
    check_shape(int(max(shape)), int(min(shape)), n_stored)
    check_limit("cell", max(sizes))
    with damaged("AnnData file"), warnings.catch_warnings(action="ignore"):
        if not is_old:
            parts = stored, file["obs"], file["raw/var" if places[layer] == "raw/X" else "var"]
            values, obs, var = map(anndata.io.read_elem, parts)
            for key in file.get("obsm", ()):  # a map's axes are KEY_1, KEY_2 and KEY_3
                if any(f"{key}_1" in item for item in options.given):
                    axes = pd.DataFrame(anndata.io.read_elem(file["obsm"][key])).to_numpy().T[:3]
                    obs = obs.assign(**{f"{key}_{k}": axis for k, axis in enumerate(axes, 1)})
            return _checked(values, obs, var)
        data = anndata.read_h5ad(file.filename)
        var = data.raw.var if layer == "raw" else data.var
        return _checked(anndata_matrix(data, layer)[0], data.obs, var)


def _read_10x(file: Any, options: Options) -> Stored:
    """Cell Ranger writes one group, ``matrix``, or before version 3 a group for each genome."""
    if not (genomes := [name for name in file if f"{name}/barcodes" in file]):
        raise ValueError("this HDF5 file is neither h5ad nor a 10x matrix; save it as one")
    if (genome := options.layer or genomes[0]) not in genomes:
        raise no_layer(genome, genomes)
    if genomes[1:] and not options.layer:
        note(f"read the first of {show_some(genomes)}; for another, set `layer`")
    group = file[genome]
    with damaged("10x file"):
        parts = [group[part] for part in ("data", "indices", "indptr")]
        lists = {key: group[place] for place, key in _LISTS.items() if place in group}
        shape = lists["name"].size, group["barcodes"].size
    check_shape(shape[1], shape[0], max(part.size for part in parts))
    with damaged("10x file"):
        values = scipy.sparse.csc_matrix(tuple(part[:] for part in parts), shape=shape)
        genes = pd.DataFrame({key: ids.asstr("utf-8")[: shape[0]] for key, ids in lists.items()})
        cells = pd.DataFrame(index=group["barcodes"].asstr("utf-8")[:])
        return _checked(values, genes.set_index("name"), cells)._replace(by_gene=True)


def _checked(values: Any, rows: pd.DataFrame, columns: pd.DataFrame) -> Stored:
    """SciPy trusts a matrix's indices, and would crash on those of a damaged one."""
    if scipy.sparse.issparse(values):
        values.check_format(full_check=True)
    if values.shape != (len(rows), len(columns)):
        raise ValueError("its names do not fit its matrix")
    return Stored(values, rows, columns)
