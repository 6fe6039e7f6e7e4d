"""What the values say: which "samples" are totals or unlike the rest, and which values are codes.

In every matrix NaN is missing. Samples are compared on an even share of a long table's rows.
"""

import re
import warnings
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float, Real

_CELLS = 500_000
_CODE = re.compile(r"9|-[789]|-?(9+[6789]|77+|88+)(\.9+)?|-(66+|10{3,})")

Matrix = Float[np.ndarray, "rows columns"]
Mask = Bool[np.ndarray, " columns"]


class Naming(NamedTuple):
    """How each name stands to the others."""

    usual: Mask  # of the commonest pattern
    related: Mask  # of any pattern that is shared
    odd: Mask  # of none, though most are of a few


class Signs(NamedTuple):
    """How each column stands to the samples among which it is found."""

    ratio: Float[np.ndarray, " columns"]  # of its median size to theirs; 1 within their spread
    distance: Float[np.ndarray, " columns"]  # from them in a typical row; about 1 for a sample
    other_kind: Mask  # whole numbers among fractions, or the reverse
    follows: Mask  # it is high in the rows where they are
    strays: Mask  # it is constant, or ignores a profile that they all follow closely


def naming(names: Sequence[str]) -> Naming:
    """Names share a pattern if they differ in digits alone, or else in their letters too."""
    for varying in (r"\d+", r"(?<![^\W_])[^\W_]+(?=[\W_])|(?<=[\W_])[^\W_]+"):
        patterns = [re.sub(varying, "\0", name) for name in names]
        sizes = Counter(patterns)
        size = np.array([sizes[pattern] if "\0" in pattern else 1 for pattern in patterns])
        related = size > 1
        if related.sum() >= max(3, len(names) / 2):
            few = len({patterns[j] for j in np.flatnonzero(related)}) <= 6
            return Naming(size == size.max(), related, ~related & few)
    return Naming(*np.zeros((3, len(names)), dtype=bool))


@contextmanager
def _quietly() -> Iterator[None]:
    """An empty or constant line gives NaN, which fails every test."""
    with np.errstate(all="ignore"), warnings.catch_warnings(action="ignore"):
        yield


def _some_rows(matrix: Matrix, most: int) -> Float[np.ndarray, "some columns"]:
    rows = matrix[:: -(-len(matrix) // int(np.clip(_CELLS // matrix.shape[1], 20, most)))]
    return np.where(np.isfinite(rows), rows, np.nan)


@_quietly()
def summaries(matrix: Matrix, base: Mask) -> dict[int, str]:
    """The columns that are the "sum" or the "mean" of the other columns of ``base``.

    They must agree to 3% of the samples' own scatter, which allows for rounding.
    """
    matrix = _some_rows(matrix, 500)
    largest = np.argmax(np.nansum(abs(matrix), axis=0))
    ends = [0, *range(max(len(base) - 3, 0), len(base))]
    inside = matrix[:, base]
    total, n = np.nansum(inside, axis=1), np.sum(~np.isnan(inside), axis=1)
    centre = total / n
    squares = np.nansum((inside - centre[:, None]) ** 2, axis=1)
    found = {}
    for j in {int(largest), *ends, *np.flatnonzero(~base)[:50].tolist()}:
        values, own = matrix[:, j], int(base[j])
        k, others = n - own, total - own * values
        scatter = np.sqrt(abs(squares - own * (values - centre) ** 2 * n / k) / k)
        used = (k >= 3) & ~np.isnan(values) & ((scatter > 0) | (values != others / k))
        tests = {"sum": (others, scatter * np.sqrt(k), 2 if len(base) >= 8 else 3)}
        if j in ends or not own:  # amid a steady series, a sample is the mean
            tests["mean"] = (others / k, scatter, 8)
        for kind, (expected, scale, least) in tests.items():
            share = 0.03 if used.sum() >= 5 else 0.001  # few rows might agree by chance
            error = abs(values - expected)[used]
            if (
                used.sum() >= least
                and np.mean(error <= 0.03 * scale[used]) >= 0.95
                and np.linalg.norm(error) < share * np.linalg.norm(expected[used])
            ):
                found[j] = kind
    return found


@_quietly()
def apart(matrix: Matrix) -> dict[int, bool]:
    """The first and last rows that lie outside the rest in nearly all columns, as limits of
    detection do, and whether each is one value throughout."""
    n, inner = len(matrix), matrix[3:-3]
    if len(inner) < 10 or matrix.shape[1] < 3:
        return {}
    low, high = np.fmin.reduce(inner), np.fmax.reduce(inner)
    return {
        i: bool((matrix[i] == matrix[i, 0]).all())
        for i in (0, 1, 2, n - 3, n - 2, n - 1)
        if np.mean((matrix[i] < low) | (matrix[i] > high)) >= 0.9
    }


@_quietly()
def signs(matrix: Matrix, samples: Mask) -> Signs:
    """Compare every column with those that are most likely ``samples``."""
    matrix = _some_rows(matrix, 1000)

    def typical(values: Real[np.ndarray, " columns"]) -> float:
        known = np.sort(values[samples & np.isfinite(values)])
        return known[(len(known) - 1) // 2] if len(known) else np.nan  # in one of two equal groups

    nonzero = np.where(matrix == 0, np.nan, matrix)
    size = np.log(np.nanmedian(abs(nonzero), axis=0))
    offset = size - typical(size)
    ratio = np.exp(np.where(abs(offset) > 6 * typical(abs(offset)), offset, 0))

    logs = matrix if (matrix[:, samples] < 0).any() else np.arcsinh(matrix)
    profile = np.nanmedian(logs[:, samples], axis=1)
    away = abs(logs - profile[:, None])
    scatter = np.nanquantile(away[:, samples], 0.6, axis=1)
    varying = scatter > 0
    away = np.nanmedian(away[varying] / scatter[varying, None], axis=0)
    distance = away / max(typical(away), 0.5) if varying.sum() >= 5 else size * np.nan

    n = np.sum(~np.isnan(nonzero), axis=0)
    fractions = np.sum(nonzero % 1 > 0, axis=0) / n
    usual = typical(fractions)
    other_kind = (n >= 5) & (fractions == 0 if usual > 0.7 else (fractions > 0.7) & (usual == 0))

    ranks = pd.DataFrame(np.c_[profile, matrix]).rank().to_numpy()
    ranks = np.nan_to_num((ranks - np.nanmean(ranks, axis=0)) / np.nanstd(ranks, axis=0))
    agreement = ranks[:, 0] @ ranks[:, 1:] / np.sum(~np.isnan(matrix), axis=0)
    follows = agreement > max(0.75 * typical(agreement), 0.3, min(3 / len(matrix) ** 0.5, 0.9))
    strays = (agreement < 0.5) & (typical(agreement) > 0.8) & (len(matrix) >= 10)
    varies = np.fmax.reduce(matrix) > np.fmin.reduce(matrix)
    strays |= ~varies & varies[samples].any() & (typical(n) >= 5)
    return Signs(ratio, distance, other_kind, follows, strays)


def _is_code(value: float) -> bool:
    return _CODE.fullmatch(f"{value:.12g}") is not None


@_quietly()
def missing_codes(matrix: Matrix) -> dict[float, int]:
    """The values that recur far outside the variables (columns), and in how many they do.

    Zero is a measurement. A value spelled like a code, as -9 and 999 are, needs less to show.
    """
    ends = np.r_[np.fmin.reduce(matrix), np.fmax.reduce(matrix)]
    values, counts = np.unique(ends[np.isfinite(ends) & (ends != 0)], return_counts=True)
    ranked = np.argsort(-counts, kind="stable")
    whole = ranked[(values[ranked] * 100 % 1 == 0)][:2000]
    spelled = [v for v in values[whole].tolist() if _is_code(v)][:6]
    spelled += [v + step for v in spelled for step in (-2, -1, 1, 2) if _is_code(v + step)]
    found = {}
    for value in {*spelled, *values[ranked[:3][counts[ranked[:3]] > 1]].tolist()}:
        is_code = value in spelled
        columns = matrix[:, (matrix == value).any(axis=0)]
        times = np.sum(columns == value, axis=0)
        # Codes come in families, such as -9 and -8 or 99 and 98, which must not hide each other.
        family = abs(columns - value) <= 2 * (is_code and value != 9)
        rest = np.where(family | np.isinf(columns), np.nan, columns)
        codes = np.where(family, columns, np.nan)
        low, high = np.fmin.reduce(rest), np.fmax.reduce(rest)
        gap = np.maximum(low - np.fmax.reduce(codes), np.fmin.reduce(codes) - high)
        if is_code:
            far = (gap > 2.5 * np.nanstd(rest, axis=0)) | (value < 0) & (low >= 0)
        else:
            far = (gap > high - low) & (times > 1) & ((rest > low) & (rest < high)).any(axis=0)
            far |= (value == -1) & (low >= 0) & (times > 1) & (rest % 1 > 0).any(axis=0)
        far &= (high > low) & (np.sum(~np.isnan(rest), axis=0) >= 4)
        least = 1 if is_code and not 0 < value < 999 else 2
        if far.sum() >= max(least, len(far) / 2) and times[far].sum() >= 3:
            found[value] = int(far.sum())
    return found
