"""What the values say: which columns are totals or off the others' scale, and which are codes.

In every matrix NaN is missing, and an empty or constant line gives NaN, which fails every test.
Columns are compared on an even share of a long table's rows.
"""

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float

from dpm_jax.messages import count, note

Matrix = Float[np.ndarray, "rows columns"]
Mask = Bool[np.ndarray, " columns"]
_USUAL_CODES = (-9999, -999, -99, -9, -8, -7, 77, 88, 98, 99, 888, 998, 999, 9999, 99999)


def _some_rows(matrix: Matrix) -> Float[np.ndarray, "some columns"]:
    rows = matrix[:: -(-len(matrix) // int(np.clip(200_000 // matrix.shape[1], 12, 1000)))]
    return np.where(np.isfinite(rows), rows, np.nan)


def totals(matrix: Matrix) -> Mask:
    """The columns that are the sum of the others, or that lie at an end and are their mean."""
    values, n = _some_rows(matrix), matrix.shape[1]
    values = values[np.nanstd(values, axis=1) > 0]
    total = np.nansum(values, axis=1, keepdims=True)
    # A sum is half of the total, or a little less if there is also a mean.
    close = [abs(values - total / k) < abs(total) / 1000 for k in (2, 2 + 1 / max(n - 2, 1))]
    sums = (np.max(np.mean(close, axis=1), axis=0) >= 0.9) & (len(values) >= 2 + (n < 8))
    rest = np.where(sums, np.nan, values)
    distance = abs(rest - np.nanmean(rest, axis=1, keepdims=True))
    central = np.mean(distance < np.nanmean(distance, axis=1, keepdims=True) / 25, axis=0) >= 0.95
    return (sums | (central & ((np.arange(n) + 3) % n <= 3) & (len(values) >= 8))) & (n > 3)


def off_scale(matrix: Matrix, samples: Mask) -> list[tuple[int, float, bool, bool]]:
    """The columns that lie far from the likeliest ``samples``, and how they differ from those.

    Each has its place, the ratio of its size to theirs, whether it has whole numbers among
    fractions or the reverse, and whether it is high where they are, as a deep library is.
    """
    logs = np.arcsinh(values := _some_rows(matrix))
    profile = np.nanquantile(logs[:, samples], 0.4, axis=1)  # in one of two equal groups
    distance = np.nanmean(abs(logs - profile[:, None]), axis=0)
    size = np.nanmedian(abs(np.where(values == 0, np.nan, values)), axis=0)
    ratio, fractional = size / np.nanquantile(size[samples], 0.4), (values % 1 > 0).any(axis=0)
    other_kind = fractional != (fractional[samples].mean() > 0.5)
    far = np.flatnonzero(distance > (2.5 - other_kind) * np.nanquantile(distance[samples], 0.4))
    follows = (pd.DataFrame(logs[:, far]).rank().corrwith(pd.Series(profile).rank()) > 0.7).tolist()
    return [(int(j), float(ratio[j]), bool(other_kind[j]), follows[k]) for k, j in enumerate(far)]


def note_missing_codes(frame: pd.DataFrame) -> None:
    """Point out each value that recurs far outside the rest of some dense variables."""
    dense = [isinstance(dtype, np.dtype) and dtype.kind in "iuf" for dtype in frame.dtypes]
    matrix = frame.iloc[:: frame.size // 2_000_000 + 1, dense].to_numpy(float)
    matrix = np.where(np.isfinite(matrix), matrix, np.nan)
    extremes = [extreme.reduce(matrix, initial=np.nan) for extreme in (np.fmin, np.fmax)]
    ends = pd.Series(np.concatenate(extremes)).value_counts()
    for value in sorted({*ends.index[ends > 1][:3], *ends.index.intersection(_USUAL_CODES)} - {0}):
        columns, is_usual = matrix[:, (matrix == value).any(axis=0)], value in _USUAL_CODES
        # Codes come in families, such as -9 and -8 or 99 and 98, which must not hide each other.
        rest = np.where(abs(columns - value) <= 2 * is_usual, np.nan, columns)
        low, high, times = np.fmin.reduce(rest), np.fmax.reduce(rest), (columns == value).sum(0)
        far = np.maximum(low - value, value - high) >= (high - low) * (0.6 if is_usual else 1)
        far |= (value < 0) & (low >= 0) & (is_usual | (rest % 1 > 0).any(axis=0))
        far &= ((rest > low) & (rest < high)).any(axis=0) & (times > 1 - is_usual)
        if far.sum() >= max(2 - is_usual, len(far) / 2) and times[far].sum() >= 3:
            advice = f"if it is a gap, set missing=[{value:.12g}] (--missing {value:.12g})"
            note(f"{value:.12g} recurs far outside {count(far.sum(), 'variable')}; {advice}")
