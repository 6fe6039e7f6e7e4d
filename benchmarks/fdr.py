"""Realised false discovery rates, over screens resampled from one pool of pairs at n = 200.

    python -m benchmarks.fdr [--method copula]

The sampler's pool is stored; delete it to rebuild it. The discount of the sampler's tail was chosen
on its null pairs, so it is no check of that tail: ``benchmarks.null_tail`` is. The copula engine's
pool is drawn on each run, from nulls and shapes that nothing was tuned on.
"""

import argparse
from pathlib import Path

import numpy as np

from benchmarks.common import DEPENDENT, PAPER, Draw, SharedNull, announce, simulate
from benchmarks.shapes import CHECKED
from dpm_jax import storage
from dpm_jax.methods import choose
from dpm_jax.screening.fdr import qvalues

N, METHOD = 200, choose("rjmcmc")
POOL = Path(__file__).with_name("fdr_pool.npz")
CORRECTIONS = {
    "bh": ("bh", None),
    "by": ("by", None),
    "bayes": ("bayes", None),
    "bayes at 0.5": ("bayes", 0.5),
}


def strong(rng: np.random.Generator, n: int) -> tuple[np.ndarray, np.ndarray]:
    x, noise = rng.normal(size=(2, n))
    return x, x ** rng.integers(1, 3) + noise


def load_pool() -> storage.Arrays:
    if not POOL.exists():
        draws = [(name, PAPER[name], 160) for name in DEPENDENT] + [("strong", strong, 400)]
        draws += [(name, shape, 50) for name, shape in CHECKED.items()]
        dependent = [
            simulate(METHOD, d, N, count, f"pool {name}").statistic for name, d, count in draws
        ]
        null = simulate(METHOD, PAPER["null"], N, 20_000, "pool null").statistic
        pool = {"null": null, "dependent": np.concatenate(dependent)}
        storage.save_arrays(POOL, {name: values.astype("f4") for name, values in pool.items()})
    return storage.load_arrays(POOL)


def copula_pool() -> storage.Arrays:
    def scored(draw: Draw, count: int, name: str) -> np.ndarray:
        return simulate(choose("copula"), draw, N, count, f"held-out pool {name}").statistic

    dependent = [scored(shape, 125, name) for name, shape in CHECKED.items()]
    null = [scored(PAPER["null"], 20_000, f"null {part}") for part in range(10)]
    return {"null": np.concatenate(null), "dependent": np.concatenate(dependent)}


POOLS = {"rjmcmc": load_pool, "copula": copula_pool}


def realised(pool: storage.Arrays, nulls: SharedNull, size: int, share: float) -> None:
    """Each of 40 rounds redraws the pool itself, so the error includes the pool's own."""
    rng, rounds = np.random.default_rng(0), []
    dependent = np.arange(size) < round(share * size)
    for _ in range(40):
        null, alternative = (rng.choice(pool[k], len(pool[k])) for k in ("null", "dependent"))
        screens = []
        for _ in range(100):
            values = np.where(dependent, rng.choice(alternative, size), rng.choice(null, size))
            p = nulls.pvalues(values)
            found = [qvalues(c, p, values, fixed) <= 0.05 for c, fixed in CORRECTIONS.values()]
            screens.append(
                [
                    [
                        (f & ~dependent).sum() / max(f.sum(), 1),
                        (f & dependent).sum() / max(dependent.sum(), 1),
                    ]
                    for f in found
                ]
            )
        rounds.append(np.mean(screens, axis=0))
    mean, error = np.mean(rounds, axis=0), np.std(rounds, axis=0, ddof=1)
    cells = [
        f"{m[0]:.3f} ± {e[0]:.3f}" + (f" ({m[1]:.2f})" if share else "")
        for m, e in zip(mean, error, strict=True)
    ]
    print(f"| {size:,} | {share:.0%} | " + " | ".join(cells) + " |", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--method", choices=POOLS, default="rjmcmc")
    name = parser.parse_args().method
    announce()
    method = choose(name)
    pool, nulls = POOLS[name](), SharedNull(method, N)
    p = nulls.pvalues(pool["null"])
    for level in (0.05, 1e-2, 1e-3, 1e-4, 1e-5):
        print(f"p <= {level:g}: {(p <= level).sum()} null pairs, {level * len(p):g} expected")
    print("FDR (power)\n| pairs | dependent | " + " | ".join(CORRECTIONS) + " |")
    for size in (190, 1770):
        for share in (0, 0.01, 0.5):
            realised(pool, nulls, size, share)


if __name__ == "__main__":
    main()
