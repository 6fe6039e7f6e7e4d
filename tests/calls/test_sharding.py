"""The pure functions on four CPU devices, which only a new process can have."""

import functools
import os
import re
import subprocess
import sys

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.sharding import AxisType, NamedSharding
from jax.sharding import PartitionSpec as P

import dpm_jax as dpm
from dpm_jax import kernels
from dpm_jax.runtime import programs
from dpm_jax.runtime.batching import in_pieces, on_each_device

PRIOR = dpm.Prior(n_components=3)
COLLECTIVES = re.compile("all-gather|all-reduce|all-to-all|collective-permute")


def pairs():
    x, noise = np.random.default_rng(0).normal(size=(2, 8, 20)).astype(np.float32)
    return jax.random.split(jax.random.key(0), 8), x, noise + np.linspace(0, 3, 8)[:, None] * x


def sharded(batched, arguments):
    """``batched`` and its arguments under ``shard_map``, and with explicit and automatic axes."""
    explicit, automatic = (
        jax.make_mesh((4,), ("pairs",), (kind,)) for kind in (AxisType.Explicit, AxisType.Auto)
    )
    manual = jax.shard_map(batched, mesh=explicit, in_specs=P("pairs"), out_specs=P("pairs"))
    for function, mesh in [(manual, explicit), (batched, explicit), (batched, automatic)]:
        yield jax.jit(function), jax.device_put(arguments, NamedSharding(mesh, P("pairs")))


def check(function, tolerance=1e-4, ways=range(3)):
    """A device that is sent nothing, and returns two pairs, has worked on no others."""
    batched = jax.vmap(function)
    alone = jax.tree.leaves(jax.jit(batched)(*pairs()))
    for way, (run, arguments) in enumerate(sharded(batched, pairs())):
        lowered = run.lower(*arguments)
        if way in ways:
            compiled = lowered.compile()
            assert not COLLECTIVES.search(compiled.as_text())
            for result, expected in zip(jax.tree.leaves(compiled(*arguments)), alone, strict=True):
                assert [len(shard.data) for shard in result.addressable_shards] == 4 * [2]
                np.testing.assert_allclose(result, expected, tolerance, tolerance)


def counted(x, y):
    """Its loop has a constant start and a length that varies, and is taken in pieces."""

    def count(limit):
        return jax.lax.while_loop(lambda steps: steps < limit, lambda steps: steps + 1, 0.0)

    return on_each_device(in_pieces(count, 3, 3), jnp.array(True), abs(x * y).sum())


def loops():
    check(lambda key, x, y: counted(x, y))
    _, x, y = pairs()
    table = jax.vmap(jax.vmap(counted, (None, 0)), (0, None))
    for kind in (AxisType.Explicit, AxisType.Auto):
        mesh = jax.make_mesh((2, 2), ("x", "y"), (kind, kind))
        placed = [jax.device_put(a, NamedSharding(mesh, P(n))) for a, n in ((x, "x"), (y, "y"))]
        with jax.set_mesh(mesh):
            counts = table(*placed)
        np.testing.assert_array_equal(counts, np.ceil(abs(x) @ abs(y).T))
        assert [shard.data.size for shard in counts.addressable_shards] == 4 * [16]


def penalty():
    check(lambda key, x, y: jax.value_and_grad(dpm.dependence_penalty)(x, y))


def copula():
    """Ranks have no gradient, under a mesh as elsewhere."""
    value = functools.partial(dpm.log_bayes_factor, method="copula")
    check(jax.value_and_grad(value, argnums=1), ways=[1])


def prepared():
    _, x, y = pairs()
    columns = dpm.prepare(np.r_[x, y].T, given=np.arange(20.0))
    check(lambda key, x, y: dpm.evidence(key, columns[x.argmax() % 16], columns[3]), ways=[0, 1])


def screens():
    """Under a mesh they give the same figures, and they keep to a default device."""
    table, used, run = pairs()[2].T, [], programs._run
    programs._run = lambda *given: used.append(given[3].id) or run(*given)

    def both():
        few = {"prior": PRIOR, "n_sweeps": 10, "n_permutations": 0, "hand_over": False}
        one = dpm.dependence_test(*table.T[:2], progress=False, **few)
        return [one.statistic, *dpm.screen(table, progress=False)["pvalue"]]

    expected = both()
    with jax.set_mesh(jax.make_mesh((4,), ("pairs",))):
        assert both() == expected
    used.clear()
    with jax.default_device(jax.devices()[2]):
        assert both() == expected and set(used) == {2}


def chains():
    def estimate(key, x, y):
        traces = kernels.run_chains(key, kernels.make_data(x, y), PRIOR, 2, 10)
        return kernels.estimate_from_chains(*traces), traces[1].labels

    check(estimate, 1e-3, ways=[2])


def samplers():
    options = {"prior": PRIOR, "n_sweeps": 10, "n_particles": 4}
    check(lambda *pair: dpm.evidence(*pair, n_permutations=3, hand_over=False, **options), 1e-3)
    # SMC's particles part ways at any difference in rounding, so its values are not compared.
    check(lambda *pair: jnp.isfinite(dpm.log_bayes_factor(*pair, **options)), ways=[0])


@pytest.mark.parametrize(
    "cases",
    [
        "loops penalty",
        pytest.param("copula chains", marks=pytest.mark.slow),
        pytest.param("prepared screens", marks=pytest.mark.slow),
        pytest.param("samplers", marks=pytest.mark.exhaustive),
    ],
)
def test_each_device_scores_its_own_pairs(cases):
    settings = os.environ | {"JAX_NUM_CPU_DEVICES": "4"}
    subprocess.run([sys.executable, __file__, *cases.split()], env=settings, check=True)


if __name__ == "__main__":
    for name in sys.argv[1:]:
        globals()[name]()
