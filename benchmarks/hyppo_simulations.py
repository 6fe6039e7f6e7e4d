"""Power at n = 50 on hyppo's 19 dependent simulations, beside its tests and Chatterjee's xi.

Each statistic is set against one simulated null a simulation, in which x and y come from separate
draws. The figures count as tuned: eleven of the simulations have the shape of a law that the
sampler's prior was tuned on, and the copula engine's was fitted with all 19 in view.
"""

import argparse
import warnings
import zlib

import numpy as np
import pandas as pd
from hyppo.independence import MGC, Dcorr, Hsic
from hyppo.tools import SIMULATIONS, indep_sim
from scipy import stats

import dpm_jax as dpm
from benchmarks.common import announce
from benchmarks.covariates import power_at_true_level

N = 50
DEPENDENT = [name for name in SIMULATIONS if name != "multimodal_independence"]
PEERS = {
    "MGC": MGC().statistic,
    "HSIC": Hsic().statistic,
    "Dcorr": Dcorr().statistic,
    "Chatterjee": lambda x, y: stats.chatterjeexi(x[:, 0], y[:, 0]).statistic,
}


def draws(name: str, count: int) -> np.ndarray:
    """Of shape (2, count, N), with each simulation's own noise if it has any."""
    noisy = name not in ("multiplicative_noise", "multimodal_independence")
    options = {"noise": True} if noisy else {}
    return np.array([indep_sim(name, N, 1, **options) for _ in range(count)]).swapaxes(0, 1)[..., 0]


def statistics(x: np.ndarray, y: np.ndarray, methods: list[str]) -> dict[str, np.ndarray]:
    options = {"pairs": [(j, len(x) + j) for j in range(len(x))], "n_permutations": 0}
    options |= {"hand_over": False, "effect_sizes": False, "progress": False}
    found = {m: dpm.screen(np.r_[x, y].T, method=m, **options)["statistic"] for m in methods}
    for peer, statistic in PEERS.items():
        found[peer] = [statistic(a[:, None], b[:, None]) for a, b in zip(x, y, strict=True)]
    return {name: np.asarray(values, float) for name, values in found.items()}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--count", type=int, default=300)
    parser.add_argument("--methods", nargs="+", default=["copula", "rjmcmc"])
    options = parser.parse_args()
    announce()
    rows = {}
    for name in DEPENDENT:
        np.random.seed(zlib.crc32(name.encode()))  # hyppo draws from NumPy's global state
        linked, (x, _), (_, y) = (draws(name, options.count) for _ in range(3))
        with warnings.catch_warnings(action="ignore"):
            null, found = statistics(x, y, options.methods), statistics(*linked, options.methods)
        rows[name] = {m: power_at_true_level(-null[m], -found[m]) for m in found}
    table = pd.DataFrame(rows).T
    table.loc["mean"] = table.mean()
    print(table.round(3).to_string())


if __name__ == "__main__":
    main()
