"""Projection error, invariance and mcse of the copula engine: python -m benchmarks.copula_accuracy

Errors grow with the evidence, so pairs are grouped by their log Bayes factor.
"""

from collections.abc import Iterator

import numpy as np
from scipy.special import logsumexp

from benchmarks.builders import copula_bank
from benchmarks.builders.copula_families import FAMILIES, draw_family
from benchmarks.builders.copula_selection import FAMILY_SIZE, build_bank, default_selection
from benchmarks.copula_simulation import evidence, products_of, ranks
from benchmarks.shapes import HELD_OUT
from dpm_jax.copula import Bank, load_bank
from dpm_jax.copula.bank import draw_bank
from dpm_jax.copula.mixtures import log_copula_density
from dpm_jax.kernels.prior import Prior

ROWS, DATA_SETS_PER_SHAPE, NULLS, BANKS = 200, 30, 240, 8
EDGES = (-np.inf, 0, 3, 8, np.inf)


def bands(log_bayes_factors: np.ndarray) -> Iterator[tuple[str, np.ndarray]]:
    for low, high in zip(EDGES, EDGES[1:], strict=False):
        inside = (low <= log_bayes_factors) & (log_bayes_factors < high)
        yield f"  {low:4} to {high:3} ({inside.sum():3} pairs):", inside


def rms(values: np.ndarray) -> float:
    return float(np.sqrt(np.mean(values**2)))


def direct_log_bayes_factors(pairs: np.ndarray) -> np.ndarray:
    """The default bank's Bayes factor from its mixtures' own copulas, with no polynomials."""
    selection = default_selection()
    drawn = {name: draw_family(name, FAMILY_SIZE, selection.seed) for name in FAMILIES}
    x, y = ranks(pairs).swapaxes(0, 1)
    flips = [(u, v) for u in (x, ROWS - 1 - x) for v in (y, ROWS - 1 - y)]
    cells = np.array([[u * ROWS + v, v * ROWS + u] for u, v in flips]).reshape(8, *x.shape)
    terms = []
    for family, member, weight in zip(*selection[1:], strict=True):
        mixture = drawn[family].take(slice(member, member + 1))
        table = log_copula_density(mixture, np.arange(1, ROWS + 1) / (ROWS + 1))
        terms.append(np.log(weight / 8) + table.take(cells).sum(axis=-1))
    return logsumexp(terms, axis=(0, 1))


def report_mcse(title: str, banks: list[Bank], products: np.ndarray) -> None:
    estimates, errors = np.stack([evidence(bank, products, ROWS) for bank in banks], axis=1)
    print(f"{title}: spread between {len(banks)} independent banks, and mcse (root mean squares)")
    for label, inside in bands(estimates.mean(axis=0)):
        spread = rms(estimates[:, inside].std(axis=0, ddof=1))
        print(label, f"{spread:.2f}, {rms(errors[:, inside]):.2f}", flush=True)


def main() -> None:
    rng, bank = np.random.default_rng(3), load_bank()
    dependent = [draw(rng, ROWS) for draw in HELD_OUT.values() for _ in range(DATA_SETS_PER_SHAPE)]
    pairs = np.concatenate([dependent, rng.random((NULLS, 2, ROWS))])
    products = np.array([products_of(x, y) for x, y in pairs])
    projected = evidence(bank, products, ROWS)[0]

    direct = direct_log_bayes_factors(pairs)
    print("Projected minus direct log Bayes factor: mean, root mean square, largest")
    for label, inside in bands(direct):
        error = (projected - direct)[inside]
        print(label, f"{error.mean():.2f}, {rms(error):.2f}, {abs(error).max():.2f}")

    images = {"swap": pairs[:, ::-1], "flip": pairs * [[-1], [1]]}
    for name, image in images.items():
        changed = evidence(bank, np.array([products_of(x, y) for x, y in image]), ROWS)[0]
        print(f"Largest change under a {name}: {abs(changed - projected).max():.1e}")

    effects = copula_bank.stored_effects()
    pools = map(copula_bank.draw_pool, range(1, BANKS + 1))
    selections = [copula_bank.prune(p, copula_bank.tuned_weights(p, effects)) for p in pools]
    report_mcse("Tuned prior", [build_bank(selection) for selection in selections], products)
    prior = Prior(20, (8.0, 1.0), 30.0, (1.0, 6.0))
    report_mcse(str(prior), [draw_bank(prior, seed=seed) for seed in range(BANKS)], products)


if __name__ == "__main__":
    main()
