import os
from pathlib import Path

import jax
import jaxlib
import pytest
from hypothesis import settings

from tests import shapes

shapes.install()

# Most of the tests' time goes to compiling, and these options cut that to a third. XLA aborts on an
# option that it does not know, hence the version. An empty XLA_FLAGS gives the users' compiler.
if jaxlib.__version__.startswith("0.10."):
    os.environ.setdefault(
        "XLA_FLAGS",
        "--xla_cpu_use_fusion_emitters=false --xla_backend_optimization_level=1 "
        "--xla_llvm_disable_expensive_passes=true --xla_cpu_parallel_codegen_split_count=1",
    )

# Each worker has one core, and BLAS's idle threads would spin on another's.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session", autouse=True)
def private_cache(tmp_path_factory):
    """Keep the tests out of the user's cache. Workers and subprocesses share compilations.

    So do runs that name one ``DPM_JAX_TEST_CACHE``.
    """
    root = tmp_path_factory.getbasetemp()
    of_the_run = root.parent if "PYTEST_XDIST_WORKER" in os.environ else root
    shared = Path(os.environ.get("DPM_JAX_TEST_CACHE", of_the_run))
    os.environ["DPM_JAX_CACHE_DIR"] = str(shared / "cache")
    folder = os.environ["JAX_COMPILATION_CACHE_DIR"] = str(shared / "compiled")
    jax.config.update("jax_compilation_cache_dir", folder)


@pytest.fixture(autouse=True)
def check_shapes_afresh():
    shapes.calls.clear()


@pytest.fixture(params=["float32", "float64"])
def dtype(request):
    with jax.enable_x64(request.param == "float64"):
        yield request.param
