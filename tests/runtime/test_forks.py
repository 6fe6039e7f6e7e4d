import subprocess
import sys

import pytest

SCRIPT = """
import multiprocessing, sys
import jax, numpy as np
if sys.argv[1] == "before":
    import dpm_jax

def work(_):
    import dpm_jax as dpm
    x, y = np.random.default_rng(0).normal(size=(2, 20))
    assert dpm.dependence_test(x, y, method="lr").pvalue > 0
    calls = [
        lambda: dpm.dependence_test(x, y),
        lambda: dpm.screen(np.c_[x, y], method="copula"),
        lambda: dpm.log_bayes_factor(key, x, y),
        lambda: dpm.fit_density(x, y),
    ]
    for call in calls:
        try:
            call()
        except RuntimeError as error:
            print(error, flush=True)

def innocent(_):
    jax.numpy.ones(3).block_until_ready()
    from dpm_jax.runtime.forks import check_not_forked
    check_not_forked()

def in_worker(function):
    with multiprocessing.get_context("fork").Pool(1) as pool:
        pool.map_async(function, [0]).get(100)

in_worker(innocent)
key = jax.random.key(0)
in_worker(work)
"""


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux forks by default")
@pytest.mark.parametrize("imported", ["before", "after"])
def test_a_worker_forked_after_jax_started_is_pointed_to_spawn(imported):
    command = [sys.executable, "-c", SCRIPT, imported]
    done = subprocess.run(command, capture_output=True, text=True, timeout=300)
    assert done.returncode == 0, done.stderr
    assert done.stdout.count('get_context("spawn")') == 4
