"""What covariates add to a copula screen of 1,000 variables, and how adjusting grows with n.

python -m benchmarks.covariate_speed
"""

from functools import partial

import numpy as np
import pandas as pd

import dpm_jax as dpm
from benchmarks.common import announce, seconds


def data(n: int, p: int) -> tuple[dict[str, np.ndarray], dict[str, tuple[str, dict]]]:
    """Tables, and for each case its table's name and its options."""
    rng = np.random.default_rng(n)
    z = pd.DataFrame(rng.normal(size=(n, 5))).assign(batch=pd.Categorical(rng.integers(8, size=n)))
    first = z[[0]].to_numpy()
    values = np.sin(first) + rng.normal(size=(n, p))
    tables = {
        "values": values,
        "counts": rng.poisson(np.exp(first / 2 - 0.5), (n, p)),
        "gaps": np.where(rng.random((n, p)) < 0.02, np.nan, values),
    }
    return tables, {
        "strata": ("values", {"given": z["batch"]}),
        "one number": ("values", {"given": z[0]}),
        "one number and strata": ("values", {"given": z[[0, "batch"]]}),
        "five numbers": ("values", {"given": z[[0, 1, 2, 3, 4]]}),
        "ten factors": ("values", {"n_factors": 10}),
        "counts, one number": ("counts", {"given": z[0]}),
        "2% gaps, one number": ("gaps", {"given": z[0]}),
    }


def screens(n: int) -> dict[str, float]:
    """CPU time over that of the same table's plain screen, once programs and nulls are made."""

    def timed(table: np.ndarray, **options: object) -> float:
        screen = partial(dpm.screen, method="copula", effect_sizes=False, progress=False, **options)
        screen(table[:, :400])
        return seconds(lambda: len(screen(table)))

    tables, cases = data(n, 1000)
    plain = {name: timed(table) for name, table in tables.items()}
    return {
        case: timed(tables[name], **options) / plain[name]
        for case, (name, options) in cases.items()
    }


def adjusting(n: int) -> dict[str, float]:
    """Microseconds for each value of 32 columns."""
    tables, cases = data(n, 32)
    return {
        case: seconds(partial(dpm.normal_scores, tables[name], **options)) / (32 * n) * 1e6
        for case, (name, options) in cases.items()
        if "given" in options
    }


if __name__ == "__main__":
    announce()
    print(pd.DataFrame({n: adjusting(n) for n in (2000, 10_000, 50_000)}).round(2).to_string())
    print(pd.DataFrame({n: screens(n) for n in (300, 2000)}).round(2).to_string())
