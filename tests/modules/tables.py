"""Planted modules, and their screens' tables made from correlations, which need no compiling."""

import numpy as np
import pandas as pd
from scipy import stats


def planted(sizes, tightness, n_loose=0, n=150, shared=0.0, seed=0):
    """Members of module k are called ``mK_J``, and correlate at its tightness."""
    rng, columns = np.random.default_rng(seed), {}
    for k, (size, share) in enumerate(zip([*sizes, n_loose], [*tightness, 0], strict=True)):
        factor, name = rng.normal(size=n), f"m{k}" if share else "loose"
        for j in range(size):
            columns[f"{name}_{j}"] = share**0.5 * factor + (1 - share) ** 0.5 * rng.normal(size=n)
    table = pd.DataFrame(columns)
    return table + shared * rng.normal(size=(n, 1))


def pairs_of(table):
    x, y = np.triu_indices(table.shape[1], 1)
    rho, n = np.corrcoef(table.T)[x, y], len(table)
    statistic = np.arctanh(abs(rho).clip(max=0.9999)) * (n - 3) ** 0.5
    pvalue = 2 * stats.norm.sf(statistic)
    qvalue = stats.false_discovery_control(pvalue)
    return pd.DataFrame(
        {
            "x": table.columns[x],
            "y": table.columns[y],
            "statistic": statistic,
            "log_bayes_factor": statistic,
            "pvalue": pvalue,
            "qvalue": qvalue,
            "significant": qvalue <= 0.05,
            "strength": abs(rho).astype(np.float32).astype(float),
            "spearman": rho,
            "shape": np.where(rho > 0, "rising", "falling"),
        }
    )


def members(table, *prefixes):
    return [{name for name in table if name.startswith(f"{one}_")} for one in prefixes]


def found_in(modules):
    return [set(own) for own in modules.sets.values()]
