"""Power of the copula engine at the 5% level: python -m benchmarks.copula_power

On the held-out shapes every test sees the same data sets. HHG's null depends on the margins, so
its threshold for each shape comes from permutations of that shape's own data sets.
"""

import numpy as np

from benchmarks.copula_simulation import (
    PAPER,
    evidence,
    products_of,
    ranks,
    simulate,
    simulate_null,
)
from benchmarks.shapes import HELD_OUT
from dpm_jax.copula import load_bank
from dpm_jax.kernels.prior import Prior
from dpm_jax.paper.comparators import ddp, hhg

SAMPLE_SIZES = (100, 200)
NULLS, PAPER_DATA_SETS, HELD_OUT_DATA_SETS, HHG_PERMUTATIONS = 10_000, 2_000, 1_000, 5
UNTUNED = Prior(20, (8.0, 1.0), 30.0, (1.0, 6.0))


def power(statistics: np.ndarray, null: np.ndarray) -> float:
    return float(np.mean(statistics > np.quantile(null, 0.95)))


def hhg_power(rng: np.random.Generator, pairs: np.ndarray) -> float:
    n = pairs.shape[-1]
    statistics = []
    for x, y in pairs:
        orders = [np.arange(n), *(rng.permutation(n) for _ in range(HHG_PERMUTATIONS))]
        statistics.append(hhg.permuted(x[:, None], y[:, None])(np.array(orders)))
    return power(np.array(statistics)[:, 0], np.array(statistics)[:, 1:])


def print_table(columns: list[str], rows: dict[str, list[float]]) -> None:
    print(f"{'':16}", *(f"{column:>8}" for column in columns))
    for name, row in (rows | {"mean": np.mean(list(rows.values()), axis=0)}).items():
        print(f"{name:16}", *(f"{value:8.3f}" for value in row), flush=True)


def report(rng: np.random.Generator, n: int) -> None:
    banks = load_bank(), load_bank(UNTUNED)
    null_products = simulate_null(rng, n, NULLS)
    nulls = [evidence(bank, null_products, n)[0] for bank in banks]
    ddp_null = ddp.statistics(*ranks(rng.random((2, NULLS, n))))

    def copula_powers(products: np.ndarray) -> list[float]:
        return [power(evidence(b, products, n)[0], z) for b, z in zip(banks, nulls, strict=True)]

    print(f"\nThe paper's scenarios, n = {n}")
    rows = {k: copula_powers(simulate(draw, rng, n, PAPER_DATA_SETS)) for k, draw in PAPER.items()}
    print_table(["tuned", "untuned"], rows)

    print(f"\nHeld-out shapes, n = {n}")
    rows = {}
    for name, draw in HELD_OUT.items():
        pairs = np.array([draw(rng, n) for _ in range(HELD_OUT_DATA_SETS)])
        rows[name] = [
            *copula_powers(np.array([products_of(x, y) for x, y in pairs])),
            hhg_power(rng, pairs),
            power(ddp.statistics(ranks(pairs[:, 0]), ranks(pairs[:, 1])), ddp_null),
        ]
    print_table(["tuned", "untuned", "HHG", "DDP"], rows)


if __name__ == "__main__":
    for size in SAMPLE_SIZES:
        report(np.random.default_rng([1, size]), size)
