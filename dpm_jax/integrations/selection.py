"""Feature selection in scikit-learn."""

from typing import Any

import numpy as np
import pandas as pd
import scipy.sparse
from jaxtyping import Float

from dpm_jax.data.classes import MOST_FOUND, is_unordered, wanted_classes
from dpm_jax.data.columns import is_ordered
from dpm_jax.data.objects import as_pandas
from dpm_jax.screens import screen

#: Whole numbers are classes if they take at most so many values, or sqrt(n) if that is more.
_FEW_VALUES = 20
_TARGET = "y"


def score_func(
    X: Any, y: Any, *, classes: bool | None = None, categories: Any = ()
) -> tuple[Float[np.ndarray, " p"], Float[np.ndarray, " p"]]:
    """Each feature's log Bayes factor and p-value, for ``SelectKBest`` and ``SelectFdr``.

    It uses the copula engine. As in scikit-learn, rows are matched by position. To set a keyword
    for a selector, pass it ``functools.partial(score_func, classes=False)``.

    Args:
        X: samples in rows and features in columns, dense or sparse.
        y: the target: numbers, or the labels of classes. Or scikit-survival's structured array,
            whose two fields are the event and the time.
        classes: whether ``y`` holds unordered classes. By default text does, and so do whole
            numbers that take few values: up to 20, or the square root of the rows up to 100.
        categories: the names or positions of features that are classes, besides those of text.

    Returns:
        The scores and the p-values. A feature that cannot be tested, such as a constant one,
        scores NaN, which selectors rank last, with a p-value of 1.
    """
    events = None
    if fields := getattr(getattr(y, "dtype", None), "names", None):
        if len(fields) != 2:
            raise ValueError(f"y has the fields {fields}; an outcome has an event and then a time")
        events, y, classes = {_TARGET: y[fields[0]]}, y[fields[1]], False
    y = as_pandas(y)
    if np.ndim(y) != 1 and np.shape(y)[1:] != (1,):
        raise ValueError(f"y must hold one value for each row, got shape {np.shape(y)}")
    target = pd.DataFrame(y).iloc[:, 0].reset_index(drop=True).infer_objects()
    named: list[Any] = []
    if not scipy.sparse.issparse(X):
        X = pd.DataFrame(as_pandas(X)).reset_index(drop=True)
        wanted = {_position(name, X.columns) for name in wanted_classes(categories)}
        X.columns = range(X.shape[1])
        named = [j for j, one in X.items() if j in wanted or (is_unordered(one) and _repeats(one))]
    elif len(categories):
        raise ValueError("categories needs a dense X")
    if classes is False and pd.api.types.infer_dtype(target) == "string":
        raise ValueError("y holds text, so classes cannot be False; convert it to numbers")
    if classes is None:
        classes = is_unordered(target) or _few_whole_numbers(target)
    if not classes:
        target = target if is_ordered(target.dtype) else target.astype(object).infer_objects()
    elif target.nunique() > 2:
        named.append(_TARGET)
    else:  # a single indicator, which the plain engine tests many times faster
        target = pd.Series(pd.factorize(target)[0]).where(target.notna())
    found = screen(
        X,
        target.rename(_TARGET),
        categories=named,
        events=events,
        effect_sizes=False,
        progress=False,
    )
    found = found.set_index("x").reindex(range(X.shape[1]))
    return found["statistic"].to_numpy(), found["pvalue"].fillna(1.0).to_numpy()


def _position(name: Any, columns: pd.Index) -> int:
    if name in columns:
        return columns.get_loc(name)
    if isinstance(name, int | np.integer) and 0 <= name < len(columns):
        return int(name)
    raise ValueError(f"categories names {name!r}, which is no feature; a selector passes no names")


def _repeats(feature: pd.Series) -> bool:
    return feature.nunique() <= min(MOST_FOUND, feature.count() / 2)


def _few_whole_numbers(target: pd.Series) -> bool:
    if target.dtype.kind not in "iufb" or not _repeats(target):
        return False
    values = target.dropna().to_numpy(float)
    return bool((values % 1 == 0).all()) and target.nunique() <= max(
        _FEW_VALUES, len(values) ** 0.5
    )
