"""Tune the default copula bank, and write it to the package.

1. Draw a pool of mixtures from every family.
2. Fit the pool's log weights with optax, for power on ``TUNING`` and the paper's scenarios.
   They are linear in a few descriptors of each copula (family, strength, roughness), so they
   cannot single out the copulas that happen to match a tuning shape.
3. Prune by systematic sampling, with weights divided by the chance of selection. The bank is
   then a sample of the tuned prior, and other seeds give independent banks.
4. Store that selection beside this file, and ship the bank that ``copula_selection`` builds of it.
"""

import json
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jaxtyping import Array, Float, Int
from scipy.special import softmax

from benchmarks.builders.copula_families import FAMILIES, draw_family
from benchmarks.builders.copula_selection import FAMILY_SIZE, SELECTION_FILE, Selection, ship
from benchmarks.copula_simulation import (
    PAPER,
    Products,
    log_weighted_likelihoods,
    simulate,
    simulate_null,
)
from benchmarks.shapes import TUNING
from dpm_jax.copula import Bank
from dpm_jax.copula.bank import N_GROUPS, assemble
from dpm_jax.copula.projection import project

BANK_SIZE = 768

SAMPLE_SIZES = (100, 200)
BATCHES, DATA_SETS_PER_BATCH, NULLS_PER_BATCH = 5, 100, 2000
STEPS = 240

#: The part of the objective that goes to the paper's scenarios.
PAPER_SHARE = 0.75
#: The price of moving the weights from where they start, per unit of divergence.
PENALTY = 0.005
#: The mass spread evenly over the pool, for shapes and strengths that the tuning never saw.
EVEN_SHARE = 0.03
#: Copulas weaker than this cannot be told from independence at full strength.
LEAST_STRENGTH = 0.09
TYPICAL_STRENGTH = 0.35


class Pool(NamedTuple):
    """Copulas to select from. Strength is the norm of the terms in both variables."""

    seed: int
    families: Int[np.ndarray, " M"]
    members: Int[np.ndarray, " M"]
    coefficients: Float[np.ndarray, "M B B"]
    log_strength: Float[np.ndarray, " M"]
    roughness: Float[np.ndarray, " M"]
    low_degree_shares: Float[np.ndarray, "M 10"]


class Batch(NamedTuple):
    """The likelihood ratio of every copula in the pool, on simulated pairs."""

    dependent: Float[np.ndarray, "shapes*sets M"]
    null: Float[np.ndarray, "nulls M"]


def draw_pool(seed: int) -> Pool:
    coefficients = np.concatenate([project(draw_family(f, FAMILY_SIZE, seed)) for f in FAMILIES])
    strength = np.linalg.norm(coefficients[:, 1:, 1:], axis=(1, 2))
    kept = np.flatnonzero(strength > LEAST_STRENGTH)
    kept = kept[len(kept) % N_GROUPS :]

    shares = (coefficients[kept, 1:, 1:] / strength[kept, None, None]) ** 2
    total_degree = np.add(*np.indices(shares.shape[1:])) + 2
    either_way = (shares + shares.mT)[:, :4, :4] * (1 - np.eye(4) / 2)
    return Pool(
        seed,
        *np.divmod(kept, FAMILY_SIZE),
        coefficients[kept],
        log_strength=np.log(strength[kept] / TYPICAL_STRENGTH),
        roughness=2 * (shares * np.log(total_degree / 5)).sum(axis=(1, 2)),
        low_degree_shares=either_way[:, *np.triu_indices(4)],
    )


def descriptors(pool: Pool) -> Float[np.ndarray, "M effects"]:
    strength, roughness = pool.log_strength[:, None], pool.roughness[:, None]
    family, shares = np.eye(len(FAMILIES))[pool.families], pool.low_degree_shares
    overall = [strength, strength**2, roughness, roughness**2, strength * roughness]
    by_family = [family, family * strength / 2, family * roughness / 2]
    by_degree = [3 * shares, 3 * shares**2, 2 * shares * strength, 2 * shares * strength**2]
    return np.hstack(overall + by_family + by_degree)


def starting_logits(pool: Pool) -> Float[np.ndarray, " M"]:
    return -(pool.log_strength**2) / 2


def likelihood_ratios(bank: Bank, products: Products, n: int) -> Float[np.ndarray, "P M"]:
    """For an equally weighted bank, in the order in which its copulas were assembled."""
    ratios = np.empty((len(products), bank.log_weights.size), np.float32)
    for start in range(0, len(products), 50):
        chunk = products[start : start + 50]
        logs = np.asarray(log_weighted_likelihoods(bank, chunk, np.full(len(chunk), n)))
        logs = logs.T.reshape(len(chunk), -1)
        # Evidence this strong is a rejection under any weights, and more would overflow.
        excess = np.maximum(logs.max(axis=1, keepdims=True) - 40, 0)
        ratios[start : start + 50] = np.exp(logs - excess) * bank.log_weights.size + 1e-20
    return ratios


def simulate_batches(pool: Pool, rng: np.random.Generator) -> list[Batch]:
    bank = jax.device_put(assemble(pool.coefficients, np.ones(len(pool.members))))
    batches = []
    for n in SAMPLE_SIZES * BATCHES:
        dependent = [simulate(s, rng, n, DATA_SETS_PER_BATCH) for s in (TUNING | PAPER).values()]
        products = np.concatenate(dependent), simulate_null(rng, n, NULLS_PER_BATCH)
        batches.append(Batch(*(likelihood_ratios(bank, part, n) for part in products)))
    return batches


def smooth_power(dependent: Float[Array, " P"], null: Float[Array, " nulls"]) -> Float[Array, ""]:
    """Mean power at the 5% level, from Bayes factors, with the step to rejection softened."""
    ordered = jnp.sort(jnp.log(null))
    below, around, above = jnp.split(
        ordered[-len(ordered) // 10 :], [len(ordered) // 30, len(ordered) // 15]
    )
    # The softness follows the null's spread, or shrinking every statistic would count as progress.
    softness = (above.mean() - below.mean()) / 4
    rejected = jax.nn.sigmoid((jnp.log(dependent) - around.mean()) / softness)
    power = rejected.reshape(-1, DATA_SETS_PER_BATCH).mean(axis=1)
    return (1 - PAPER_SHARE) * power[: len(TUNING)].mean() + PAPER_SHARE * power[
        len(TUNING) :
    ].mean()


def fit_effects(pool: Pool, batches: list[Batch]) -> Float[np.ndarray, " effects"]:
    design, start = jnp.asarray(descriptors(pool)), jax.nn.log_softmax(starting_logits(pool))
    optimizer = optax.adam(optax.cosine_decay_schedule(0.08, STEPS))

    def loss(effects: Array, power_slopes: Array) -> Array:
        log_weights = jax.nn.log_softmax(start + design @ effects)
        divergence = (jnp.exp(log_weights) - jnp.exp(start)) @ (log_weights - start)
        return PENALTY * divergence - jnp.exp(log_weights) @ power_slopes

    @jax.jit
    def step(effects: Array, state: optax.OptState, power_slopes: Array) -> tuple:
        updates, state = optimizer.update(jax.grad(loss)(effects, power_slopes), state)
        effects = optax.apply_updates(effects, updates)
        return effects, state, jax.nn.softmax(start + design @ effects)

    # The chain rule crosses the large matrices in NumPy, which needs no second copy of them.
    power_gradient = jax.jit(jax.grad(smooth_power, argnums=(0, 1)))
    effects, weights = jnp.zeros(design.shape[1]), jnp.exp(start)
    state = optimizer.init(effects)
    for index in range(STEPS):
        batch = batches[index % len(batches)]
        gradients = power_gradient(*(ratios @ np.asarray(weights) for ratios in batch))
        slopes = sum(np.asarray(g) @ ratios for g, ratios in zip(gradients, batch, strict=True))
        effects, state, weights = step(effects, state, slopes)
    return np.asarray(effects, float)


def tuned_weights(pool: Pool, effects: Float[np.ndarray, " effects"]) -> Float[np.ndarray, " M"]:
    fitted = softmax(starting_logits(pool) + descriptors(pool) @ effects)
    return (1 - EVEN_SHARE) * fitted + EVEN_SHARE / len(fitted)


def prune(pool: Pool, weights: Float[np.ndarray, " M"]) -> Selection:
    """Sample the pool, favouring strong and rough copulas, which have few near neighbours."""
    chances = weights * np.exp(0.5 * pool.log_strength + 0.7 * pool.roughness)
    for _ in range(100):
        chances = np.minimum(chances * BANK_SIZE / chances.sum(), 1)

    shares = pool.low_degree_shares
    leading_term = np.where(shares.max(axis=1) > 0.4, shares.argmax(axis=1), -1)
    order = np.lexsort((pool.log_strength, pool.families, leading_term))
    marks = np.arange(BANK_SIZE) + np.random.default_rng(pool.seed).random()
    kept = order[np.searchsorted(np.cumsum(chances[order]), marks)]

    families = [list(FAMILIES)[family] for family in pool.families[kept]]
    kept_weights = weights[kept] / chances[kept]
    return Selection(pool.seed, families, pool.members[kept], kept_weights / kept_weights.sum())


def stored_effects() -> Float[np.ndarray, " effects"]:
    return np.array(json.loads(SELECTION_FILE.read_text())["effects"])


def write(selection: Selection, effects: Float[np.ndarray, " effects"]) -> None:
    copulas = ",\n".join(
        json.dumps([family, int(member), float(f"{weight:.5g}")])
        for family, member, weight in zip(*selection[1:], strict=True)
    )
    header = f'"seed": {selection.seed},\n"effects": {effects.tolist()}'
    SELECTION_FILE.write_text(f'{{\n{header},\n"copulas": [\n{copulas}\n]\n}}\n')


def main() -> None:
    pool = draw_pool(seed=0)
    effects = fit_effects(pool, simulate_batches(pool, np.random.default_rng(0))).round(4)
    selection = prune(pool, tuned_weights(pool, effects))
    write(selection, effects)
    ship()
    print(f"Kept {BANK_SIZE} of {len(pool.members)} copulas, with {len(effects)} fitted effects.")
    for name in FAMILIES:
        weights = selection.weights[np.array(selection.families) == name]
        print(f"{name:14} {len(weights):4} copulas, weight {weights.sum():.3f}")


if __name__ == "__main__":
    main()
