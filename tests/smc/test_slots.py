import itertools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import special, stats

from dpm_jax import Prior
from dpm_jax.kernels.smc import slots


def exact_prediction(counts, prior):
    """Where the next row goes, and the mean of d, over all orders of components and a grid."""
    d = np.geomspace(1e-4, 200, 4000)[:, None]
    mass = d[:, 0] * stats.gamma.pdf(
        d[:, 0], prior.concentration[0], scale=1 / prior.concentration[1]
    )

    def probability(counts):
        total = 0
        for order in itertools.permutations(counts):
            later = sum(order) - np.cumsum(order)
            total += (d * special.beta(1 + np.array(order), d + later))[:, :-1].prod(axis=1)
        return mass * total

    now = probability(counts)
    joined = [probability(counts + one).sum() for one in np.eye(len(counts))]
    return np.array([*joined, (now * d[:, 0]).sum()]) / now.sum()


@pytest.mark.parametrize(
    ("counts", "concentration", "dtype"),
    [([9, 0, 2, 30], (20, 2), "float32"), ([0, 0, 3, 1], (1.5, 2.5), "float64")],
)
def test_slots_predict_as_ordered_sticks_do(counts, concentration, dtype):
    prior, size = Prior(4, concentration), 4000

    @jax.jit
    def draw(key):
        tiled = jnp.broadcast_to(jnp.array(counts, dtype)[None, :, None], (1, 4, size))
        first = slots.first_sticks(key, jnp.ones((1, size), dtype), prior)
        sticks = jax.lax.fori_loop(
            0,
            150,
            lambda i, s: slots.update_sticks(jax.random.fold_in(key, i), s, tiled, prior),
            first,
        )
        base, time = slots.draw_slots(key, sticks, tiled)
        weights = (base + tiled)[0] * jnp.exp(-time[0]) / (sticks.concentration + sum(counts))
        return jnp.concatenate([weights, sticks.concentration])

    with jax.enable_x64(dtype == "float64"):
        found = np.array(draw(jax.random.key(0)))
    assert found.dtype == dtype
    errors = found.mean(axis=1) - exact_prediction(np.array(counts), prior)
    assert (abs(errors) < 4 * stats.sem(found, axis=1)).all()
