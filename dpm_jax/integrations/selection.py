"""Feature selection in scikit-learn."""

from typing import Any

import numpy as np
import pandas as pd
import scipy.sparse
from jaxtyping import Float

from dpm_jax.data.objects import as_pandas
from dpm_jax.inference.screening.screen import screen


def score_func(X: Any, y: Any) -> tuple[Float[np.ndarray, " p"], Float[np.ndarray, " p"]]:
    """Each feature's log Bayes factor and p-value, for ``SelectKBest`` and ``SelectFdr``.

    It uses the copula engine. As in scikit-learn, rows are matched by position.

    Args:
        X: samples in rows and features in columns, dense or sparse.
        y: the target: numbers, or the labels of classes.

    Returns:
        The scores and the p-values. A feature that cannot be tested, such as a constant one,
        scores minus infinity with a p-value of 1.
    """
    target = np.asarray(y)
    target = target[:, 0] if target.shape[1:] == (1,) else target
    if target.ndim != 1:
        raise ValueError(f"y must hold one value for each row, got shape {target.shape}")
    if pd.api.types.infer_dtype(target) == "string":
        codes = pd.factorize(target, sort=True)[0]
        target = np.where(codes < 0, np.nan, codes)
    if not scipy.sparse.issparse(X):
        X = pd.DataFrame(as_pandas(X)).reset_index(drop=True)
        X.columns = range(X.shape[1])
    found = screen(X, target[:, None], method="copula", progress=False)
    found = found.set_index("x").reindex(range(X.shape[1]))
    return found["statistic"].fillna(-np.inf).to_numpy(), found["pvalue"].fillna(1.0).to_numpy()
