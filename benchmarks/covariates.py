"""Level and power given covariates, beside causal-learn's KCI and RCIT.

    python -m benchmarks.covariates level CELLS [--rows 2000] [--method rjmcmc --kinds curved ...]
    python -m benchmarks.covariates hard|held_out|failures CELLS [--rows 3000]
    python -m benchmarks.covariates strata|idle CELLS
    python -m benchmarks.covariates power CELLS

CELLS is a CSV file with real sequencing depths in its column ``total_umi``. Power is at each
method's own true 5% threshold for the kind. The peers' p-values are kept in ``output/``, since
they take minutes.
"""

import argparse
import warnings
import zlib

import numpy as np
import pandas as pd
from scipy.stats import rankdata, zscore

import dpm_jax as dpm
from benchmarks.common import OUTPUT, announce
from benchmarks.confounding import (
    LINKS,
    Draw,
    Kind,
    failing_kinds,
    further_kinds,
    hard_kinds,
    held_out_kinds,
    linked_noise,
    sparse_in_strata,
    tuning_kinds,
)
from dpm_jax.columns.adjusting.adjustment import Adjustment
from dpm_jax.columns.adjusting.conditional import adjust

PEERS = ("kci", "rcit")
#: For power: draws of the covariates, and the null pairs and linked pairs in each.
DRAWS, NULL_PAIRS, LINKED_PAIRS = 8, 15, 5


def covariates(draw: Draw) -> pd.DataFrame:
    frame = pd.DataFrame(draw.smooth).add_prefix("z")
    return frame if draw.strata is None else frame.assign(batch=pd.Categorical(draw.strata))


def screened(draw: Draw, columns: np.ndarray, **options) -> pd.DataFrame:
    given = frame if (frame := covariates(draw)).size else None
    with warnings.catch_warnings(action="ignore"):
        options |= {"effect_sizes": False, "progress": False}
        return dpm.screen(columns.T, given=given, replicates=draw.units, **options)


def ours(draw: Draw, columns: np.ndarray, **options) -> np.ndarray:
    return screened(draw, columns, **options)["pvalue"].fillna(1.0).to_numpy()


def theirs(peer: str, draw: Draw, x: np.ndarray, y: np.ndarray) -> float:
    from causallearn.utils.cit import CIT

    data = np.c_[x, y, pd.get_dummies(covariates(draw), dtype=float)]
    with warnings.catch_warnings(action="ignore"):
        return float(CIT(data, peer)(0, 1, list(range(2, data.shape[1]))))


def level(kinds: dict[str, Kind], options: argparse.Namespace) -> pd.DataFrame:
    """The share of null pairs at p <= 0.05 and 0.005, and of tables that got the note of misfit."""
    rows = {}
    for name, kind in kinds.items():
        rng, shares = np.random.default_rng([zlib.crc32(name.encode()), options.rows]), []
        for _ in range(options.tables):
            draw = kind(rng, options.rows)
            columns = draw.law(rng.normal(size=(options.columns, len(draw.smooth))))
            chosen = {"method": options.method, "hand_over": False}
            found = screened(draw, columns, **chosen)
            noted = any("not be fully removed" in note for note in found.attrs["notes"])
            shares.append([*((found["pvalue"].dropna() <= p).mean() for p in (0.05, 0.005)), noted])
        errors = np.std(shares, axis=0, ddof=1) / len(shares) ** 0.5
        rows[name] = [*np.mean(shares, axis=0), *errors[:2]]
    return pd.DataFrame(rows, ["at 0.05", "at 0.005", "noted", "error at 0.05", "error at 0.005"]).T


def linked(rng: np.random.Generator, pairs: int, n: int) -> np.ndarray:
    """Normal columns, of which 2i and 2i + 1 have the correlation 0.9."""
    common = rng.normal(size=(pairs, n)).repeat(2, axis=0)
    return 0.9**0.5 * common + 0.1**0.5 * rng.normal(size=common.shape)


def correlation_lost(columns: np.ndarray, smooth: np.ndarray) -> np.ndarray:
    """How far adjusting lowers the rank correlation of columns 2i and 2i + 1."""
    adjustment = Adjustment(np.zeros(len(smooth), int), smooth, smooth[:, :0])
    both = [rankdata(columns, axis=1), adjust(adjustment, columns, None).features[:, 0]]
    scores = zscore(np.array(both), axis=2)
    before, after = (scores[:, ::2] * scores[:, 1::2]).mean(axis=2)
    return before - after


def idle(tables: int) -> pd.DataFrame:
    """What covariates of pure noise take from a correlation of 0.9."""
    rows = {}
    for n, q in ((50, 1), (100, 1), (200, 1), (1000, 1), (200, 3), (200, 10)):
        rng = np.random.default_rng([n, q, 2])
        draws = ((linked(rng, 200, n), rng.normal(size=(n, q))) for _ in range(tables))
        lost = [correlation_lost(*draw) for draw in draws]
        rows[f"{n} rows, {q} covariates"] = np.quantile(lost, [0.5, 0.9, 0.99])
    return pd.DataFrame(rows, ["median", "90th", "99th"]).T


def strata_power(depths: np.ndarray, size: int, n: int, tables: int, each: int = 150) -> float:
    """Power at p <= 0.05 for a straight latent link of 0.3 between sparse counts in strata."""
    rng, found = np.random.default_rng([size, n]), []
    for _ in range(tables):
        draw, (x, e) = sparse_in_strata(depths, size)(rng, n), rng.normal(size=(2, each, n))
        columns = draw.law(np.concatenate([x, 0.3 * x + 0.91**0.5 * e]))
        found.append(
            ours(draw, columns, method="copula", pairs=[(j, each + j) for j in range(each)])
        )
    return float((np.array(found) <= 0.05).mean())


def data_sets(name: str, kind: Kind, n: int) -> list[tuple[Draw, np.ndarray]]:
    """Draws, each with pairs of shape (2, pairs, n): the null ones, and then each link's."""
    rng, found = np.random.default_rng([zlib.crc32(name.encode()), n, 1]), []
    for _ in range(DRAWS):
        draw = kind(rng, n)
        noise = [linked_noise(rng, None, NULL_PAIRS, n)]
        noise += [linked_noise(rng, link, LINKED_PAIRS, n) for link in LINKS]
        found.append((draw, draw.law(np.concatenate(noise, axis=1))))
    return found


def peer_pvalues(peer: str, sets: list[tuple[Draw, np.ndarray]]) -> np.ndarray:
    digest = zlib.crc32(np.array([pairs for _, pairs in sets]).astype(np.float32).tobytes())
    path = OUTPUT / "peers" / f"{peer}-{digest:08x}.npy"
    if not path.exists():
        np.random.seed(0)  # RCIT's random features
        found = [[theirs(peer, d, x, y) for x, y in zip(*pairs, strict=True)] for d, pairs in sets]
        path.parent.mkdir(parents=True, exist_ok=True)
        np.save(path, found)
    return np.nan_to_num(np.load(path), nan=1.0)


def power(kinds: dict[str, Kind], options: argparse.Namespace) -> pd.DataFrame:
    """Each method's level at 0.05, and its power, all on the same pairs."""
    rows = {}
    for name, kind in kinds.items():
        sets = data_sets(name, kind, options.rows)
        count = sets[0][1].shape[1]
        chosen = {"method": options.method}
        chosen["pairs"] = [(j, count + j) for j in range(count)]
        found = {"ours": np.array([ours(d, np.concatenate(xy), **chosen) for d, xy in sets])}
        found |= {peer: peer_pvalues(peer, sets) for peer in PEERS}
        rows[name] = {}
        for method, pvalues in found.items():
            null, linked = pvalues[:, :NULL_PAIRS].ravel(), pvalues[:, NULL_PAIRS:]
            rows[name]["level", method] = (null <= 0.05).mean()
            for link, part in zip(LINKS, np.split(linked, len(LINKS), axis=1), strict=True):
                rows[name][link, method] = power_at_true_level(null, part.ravel())
    return pd.DataFrame(rows).T[["level", *LINKS]]


def power_at_true_level(null: np.ndarray, linked: np.ndarray) -> float:
    """Ties, as at p = 0, are shared out so that exactly 5% of the null would be rejected."""
    below, equal = ((test(null, linked[:, None])).sum(axis=1) for test in (np.less, np.equal))
    return float(((0.05 * (len(null) + 1) - below) / (equal + 1)).clip(0, 1).mean())


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "study",
        choices=("level", "hard", "held_out", "failures", "power", "strata", "idle"),
    )
    parser.add_argument("cells")
    parser.add_argument("--rows", type=int, default=300)
    parser.add_argument("--tables", type=int, default=6)
    parser.add_argument("--columns", type=int, default=64)
    parser.add_argument("--method", default="copula")
    parser.add_argument("--kinds", nargs="+")
    options = parser.parse_args()
    depths = pd.read_csv(options.cells)["total_umi"].to_numpy(float)
    kinds = tuning_kinds(depths) | further_kinds(depths)
    others = {"hard": hard_kinds(), "held_out": held_out_kinds(depths), "failures": failing_kinds()}
    kinds = others.get(options.study, kinds)
    kinds = {name: kinds[name] for name in options.kinds or kinds}
    announce()
    if options.study == "idle":
        table = idle(options.tables)
    elif options.study == "strata":
        sizes = [150, 30, 27, 15, 5]
        powers = [strata_power(depths, size, options.rows, options.tables) for size in sizes]
        table = pd.DataFrame({"power": powers}, sizes)
    else:
        table = (power if options.study == "power" else level)(kinds, options)
    table.loc["mean"], table.loc["largest"] = table.mean(), table.max()
    print(table.round(4 if options.study == "level" else 3).to_string())


if __name__ == "__main__":
    main()
