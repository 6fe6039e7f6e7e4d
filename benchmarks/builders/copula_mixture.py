"""Fit the copula engine's prior: ``python -m benchmarks.builders.copula_mixture``.

The mixture's log Bayes factor is fitted, by logistic loss, to tell linked data sets from shuffled
ones. The links come from ``copula_families``, the paper's scenarios and ``shapes.TUNING``. It takes
about a CPU minute, after which ``copula_null`` must be run.
"""

from collections.abc import Iterator
from importlib import resources
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import optax

from benchmarks.builders.copula_families import FAMILIES, Lots
from benchmarks.common import DEPENDENT, PAPER, Draw
from benchmarks.shapes import TUNING
from dpm_jax.columns.polynomials import legendre_on_host
from dpm_jax.copula import mixture
from dpm_jax.copula.moments import X_DEGREES, Y_DEGREES, sums_of_products

COMPONENTS, SIZES = 24, (50, 100, 200)
#: The data sets of each size: linked, and shuffled.
LINKED, SHUFFLED = 200_000, 200_000
#: The shares of the linked ones. The families have the rest.
PAPER_SHARE, TUNING_SHARE = 0.36, 0.04
#: The log prior odds against a link, which put the loss's bend near p = 0.02.
LOG_ODDS = 1.5
#: The prices of log variances that differ between neighbouring degrees, and of means.
ROUGHNESS, SPARSITY = 5e-5, 7e-4
STEPS, BATCH, RATE = 8000, 1024, 0.03


def moments(x: np.ndarray, y: np.ndarray) -> np.ndarray:
    """The standardised moments of untied data sets, one to a row."""
    n = x.shape[1]
    features = legendre_on_host((2 * np.arange(n) + 1 - n) / (n + 1)).astype(np.float32)
    orders = np.take_along_axis(y.argsort(axis=1).argsort(axis=1), x.argsort(axis=1), 1)
    products = np.concatenate([features.T @ features[part] for part in np.array_split(orders, 64)])
    return np.asarray(jax.jit(lambda sums: sums_of_products(sums).standardised().T)(products))


def linked(rng: np.random.Generator, n: int) -> Iterator[np.ndarray]:
    def of_each(draws: list[Draw], share: float) -> np.ndarray:
        count = int(LINKED * share / len(draws))
        pairs = np.array([draw(rng, n) for draw in draws for _ in range(count)])
        return moments(*pairs.swapaxes(0, 1))

    yield of_each([PAPER[name] for name in DEPENDENT], PAPER_SHARE)
    yield of_each(list(TUNING.values()), TUNING_SHARE)
    each = LINKED * (1 - PAPER_SHARE - TUNING_SHARE) / sum(w for _, w in FAMILIES.values())
    for family, weight in FAMILIES.values():
        yield moments(*family(Lots(rng, int(each * weight), n)))


def as_mixture(free: dict[str, jax.Array]) -> mixture.Mixture:
    variances = jnp.exp(free["own"] + free["shared"][None])
    return mixture.Mixture(jax.nn.log_softmax(free["weights"]), free["means"], variances)


def loss(free: dict[str, jax.Array], links: jax.Array, nulls: jax.Array) -> jax.Array:
    logs = mixture.log_mixture(as_mixture(free), jnp.r_[links, nulls].T, jnp.exp)
    missed = jax.nn.softplus(LOG_ODDS - logs[: len(links)]).mean()
    false = np.exp(LOG_ODDS) * jax.nn.softplus(logs[len(links) :] - LOG_ODDS).mean()
    across, down = (degrees[None] - degrees[:, None] for degrees in (X_DEGREES, Y_DEGREES))
    lower, higher = np.nonzero((across * down == 0) & np.isin(across + down, (1, 2)))
    # The lowest degrees stand for different shapes, and so may differ freely.
    prices = np.where(np.maximum(X_DEGREES, Y_DEGREES)[higher] <= 4, 0.1, 1)
    steps = jnp.sqrt((free["own"][:, lower] - free["own"][:, higher]) ** 2 + 0.1) @ prices
    sizes = jnp.sqrt(free["means"] ** 2 + 0.01).sum(axis=1)
    return missed + false + (ROUGHNESS * steps + SPARSITY * sizes).mean()


def fit(rng: np.random.Generator, links: np.ndarray, nulls: np.ndarray) -> mixture.Mixture:
    """Each component starts near one data set whose link is plain, but not overwhelming."""
    excess = (links**2).sum(axis=1) - links.shape[1]
    z = rng.choice(links[(excess > 15) & (excess < 80)], COMPONENTS)
    own = np.log(0.05 + 0.3 * (z**2 - 3).clip(0)) - 0.3 * np.log(X_DEGREES * Y_DEGREES)
    free = {"own": own, "shared": 0 * own[0], "means": 0.6 * z * (abs(z) > 2)}
    free = jax.tree.map(jnp.asarray, free | {"weights": np.zeros(len(z))})
    optimizer = optax.adam(optax.cosine_decay_schedule(RATE, STEPS))

    @jax.jit
    def step(free: dict, state: optax.OptState, *batch: jax.Array) -> tuple:
        updates, state = optimizer.update(jax.grad(loss)(free, *batch), state)
        return optax.apply_updates(free, updates), state

    state = optimizer.init(free)
    for _ in range(STEPS):
        free, state = step(free, state, rng.choice(links, BATCH), rng.choice(nulls, BATCH))
    return jax.tree.map(np.asarray, as_mixture(free))


def main() -> None:
    rng = np.random.default_rng(0)
    links = np.concatenate([part for n in SIZES for part in linked(rng, n)])
    nulls = np.concatenate([moments(*rng.random((2, SHUFFLED, n), np.float32)) for n in SIZES])
    fitted = fit(rng, links, nulls)
    np.savez(Path(str(resources.files("dpm_jax.copula"))) / mixture.FILE, **fitted._asdict())
    print("weights", np.sort(np.exp(fitted.log_weights)).round(3))


if __name__ == "__main__":
    main()
