import jax
import jax.numpy as jnp
import numpy as np
import pytest

from dpm_jax.runtime.batching import in_pieces


@pytest.mark.parametrize("size", [1, 4, 100])
def test_nested_maps_compute_what_is_needed_and_little_else(size):
    seen = []

    def function(x, y):
        jax.debug.callback(lambda value: seen.append(float(value)), x)
        return {"sum": x + y, "both": jnp.stack([x, y])}

    x, y = np.arange(15.0).reshape(3, 5), np.arange(3.0)
    needed = x % 3 == 1
    run = jax.vmap(jax.vmap(in_pieces(function, size, 7), (0, 0, None)))
    found = jax.block_until_ready(run(needed, x, y))
    jax.effects_barrier()
    np.testing.assert_array_equal(found["sum"][needed], (x + y[:, None])[needed])
    assert found["both"].shape == (3, 5, 2) and set(seen) == set(x[needed])


def test_no_batch_an_empty_one_and_one_that_needs_nothing():
    double = in_pieces(lambda x: 2 * x, 2, 2)
    assert double(jnp.array(True), jnp.array(3.0)) == 6
    assert jax.vmap(double)(jnp.zeros(0, bool), jnp.zeros(0)).shape == (0,)
    assert jax.vmap(double)(jnp.zeros(3, bool), jnp.ones(3)).tolist() == [0, 0, 0]
