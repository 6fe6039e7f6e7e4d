"""How well the effect sizes describe known links, how they rank real pairs, and their cost.

    python -m benchmarks.effect_sizes GENES OPERONS

GENES is the E. coli compendium, and OPERONS lists in ``x`` and ``y`` the pairs that share one.
"""

import argparse
import functools

import numpy as np
import pandas as pd

import dpm_jax as dpm
from benchmarks.common import announce, seconds
from benchmarks.factors import average_precision, shares_operon

COUNT = 400
#: Each link's word, and its x and y from three normal variables and a uniform one on (-1, 1).
LINKS = {
    "independent": ("", lambda z, e, f, u: (z, e)),
    **{
        f"normal, {rho}": (
            "rising",
            lambda z, e, f, u, rho=rho: (z, rho * z + (1 - rho**2) ** 0.5 * e),
        )
        for rho in (0.3, 0.5, 0.8, 0.95)
    },
    "step": ("falling", lambda z, e, f, u: (z, 0.5 * e - np.sign(z))),
    "tight parabola": ("U-shaped", lambda z, e, f, u: (u, u**2 + 0.02 * e)),
    "noisy parabola": ("U-shaped", lambda z, e, f, u: (z, z**2 + e)),
    "sideways parabola": ("U-shaped", lambda z, e, f, u: (z**2 + 0.5 * e, z)),
    "cone": ("spread", lambda z, e, f, u: (u, (u + 1) * e)),
    "tight ring": (
        "other",
        lambda z, e, f, u: (np.cos(np.pi * u) + 0.02 * e, np.sin(np.pi * u) + 0.02 * f),
    ),
    "wave": ("other", lambda z, e, f, u: (u, np.sin(2 * np.pi * u) + 0.5 * e)),
    # No rule for the words was set on these.
    "saturating": ("rising", lambda z, e, f, u: (u, (u + 1) / (u + 1.3) + 0.15 * e)),
    "decay": ("falling", lambda z, e, f, u: (u, np.exp(-2 * u) * np.exp(0.5 * e))),
    "counts": ("rising", lambda z, e, f, u: (np.exp(z - 1) // 1, np.exp((z + e) / 1.4) // 1)),
    "valley": ("U-shaped", lambda z, e, f, u: (z, abs(z) + 0.5 * e)),
    "bell": ("U-shaped", lambda z, e, f, u: (z, np.exp(-(z**2)) + 0.3 * e)),
    "jump in spread": ("spread", lambda z, e, f, u: (z, e * np.where(z > 0, 3, 1))),
    "spiral": ("other", lambda z, e, f, u: ((u + 1) * np.cos(6 * u), (u + 1) * np.sin(6 * u))),
}


def described(link: object, n: int) -> pd.DataFrame:
    rng = np.random.default_rng([15, n])
    x, y = link(*rng.normal(size=(3, COUNT, n)), rng.uniform(-1, 1, (COUNT, n)))
    pairs = [(j, COUNT + j) for j in range(COUNT)]
    return dpm.screen(np.r_[x, y].T, pairs=pairs, method="lr", progress=False)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("genes")
    parser.add_argument("operons")
    options = parser.parse_args()
    announce()
    rows = {}
    for name, (word, link) in LINKS.items():
        few, many = described(link, 300), described(link, 3000)
        strengths = few["strength"].mean(), few["strength"].median(), many["strength"].mean()
        rows[name] = [*strengths, (few["shape"] == word).mean()]
    columns = ["mean at 300", "median", "mean at 3,000", "right word"]
    print(pd.DataFrame(rows, columns).T.round(3).to_string(), flush=True)

    genes, operons = pd.read_csv(options.genes, index_col=0), pd.read_csv(options.operons)
    screen = functools.partial(dpm.screen, genes, effect_sizes=False, progress=False)
    for n_factors in (10, 0):
        found = screen(n_factors=n_factors, effect_sizes=True)
        known = shares_operon(found, operons)
        for name in ("strength", "log_bayes_factor"):
            precision = average_precision(known, found[name].to_numpy())
            print(f"{n_factors} factors, by {name}: average precision {precision:.3f}")
    ratios = [seconds(lambda: screen(effect_sizes=True)) / seconds(screen) for _ in range(5)]
    print(f"effect sizes add {np.median(ratios) - 1:.0%} to the screen's CPU time")


if __name__ == "__main__":
    main()
