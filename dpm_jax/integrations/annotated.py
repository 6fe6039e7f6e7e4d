"""A screen's significant pairs inside an AnnData."""

from typing import Any

import numpy as np
import pandas as pd
import scipy.sparse

from dpm_jax.data.labels import unique_names
from dpm_jax.data.objects import is_anndata
from dpm_jax.screening.modules.result import Modules, of_variables
from dpm_jax.screening.returned import check_results, is_significant, positions


def to_anndata(
    results: pd.DataFrame, adata: Any, *, key: str = "dependence", modules: Modules | None = None
) -> None:
    """Fill ``adata.varp[key]`` with the significant pairs' strengths, sparse and symmetric.

    Args:
        results: what ``screen`` returned, for all of ``adata`` or for
            some of its variables.
        adata: the AnnData, which is changed in place.
        key: the name of the matrix.
        modules: what ``modules`` returned, for the columns ``KEY_module`` and ``KEY_hub`` of
            ``adata.var``. Both are 0 for a variable in no module, or one that was not screened.
    """
    check_results(results, ("x", "y", "significant"))
    if "strength" not in results:
        raise ValueError(
            "results has no column 'strength'; screen with effect sizes, which are the default"
        )
    if not is_anndata(adata):
        raise TypeError(f"adata must be an AnnData, not {type(adata).__name__}")
    found, names = results[is_significant(results)], unique_names(list(adata.var_names))
    x, y = (positions(found[side], names, "adata") for side in ("x", "y"))
    # Two tables may give a pair in both orders, and a sparse matrix would add them up.
    ends = pd.DataFrame({"i": np.r_[x, y], "j": np.r_[y, x]})
    cells = ends.assign(strength=np.tile(found["strength"], 2)).groupby(["i", "j"]).max()
    i, j, strength = (column.to_numpy() for _, column in cells.reset_index().items())
    if modules is not None:
        for name, column in of_variables(modules, names).items():
            adata.var[f"{key}_{name}"] = column.to_numpy()
    adata.varp[key] = scipy.sparse.csr_matrix((strength, (i, j)), shape=(len(names), len(names)))
