import jax
import numpy as np

from dpm_jax.numerics.fusion import flat_vmap


def test_nested_maps_share_one_axis_and_keep_their_order():
    mapped = flat_vmap(lambda a, b: a["row"].cumsum() * b)
    nested = jax.vmap(jax.vmap(mapped, (0, None)), (0, 0))
    rng = np.random.default_rng(0)
    rows, factors = rng.normal(size=(2, 3, 4, 5)), rng.normal(size=(2, 4))
    expected = rows.cumsum(axis=-1) * factors[:, None, :, None]
    np.testing.assert_allclose(nested({"row": rows}, factors), expected, atol=1e-5)
    assert "f32[24,5] = cumsum" in str(jax.make_jaxpr(nested)({"row": rows}, factors))
