"""A nonparametric Bayesian test of dependence, on JAX.

``dependence_test`` tests one pair, ``screen`` tests many, and ``evidence`` is the whole test as a
pure function, to ``jit`` and ``vmap``. Names load on first use, so that importing the
package is quick and touches no device.
"""

import importlib
from typing import TYPE_CHECKING, Any

from dpm_jax import moved as _moved  # noqa: F401 (pickle must find the old paths)
from dpm_jax.runtime import forks as _forks  # noqa: F401 (it must see a fork happen)

if TYPE_CHECKING:
    # ruff: noqa: F401
    from dpm_jax.changes.compare import compare
    from dpm_jax.data.example import load_example, load_example_samples
    from dpm_jax.data.files.reading import read_table
    from dpm_jax.data.files.sets import read_sets
    from dpm_jax.kernels.estimate import STATUSES
    from dpm_jax.kernels.prior import Prior
    from dpm_jax.pair import dependence_test, normal_scores
    from dpm_jax.paper.densities.fit import fit_density
    from dpm_jax.paper.densities.result import DensityFit
    from dpm_jax.preparing import prepare
    from dpm_jax.pure import dependence_penalty, evidence, log_bayes_factor
    from dpm_jax.reporting.page import report
    from dpm_jax.result import DependenceResult
    from dpm_jax.screening.modules.find import modules
    from dpm_jax.screening.modules.result import Modules
    from dpm_jax.screens import screen
    from dpm_jax.stored import read_checkpoint

__version__ = "0.3.0"

_HOMES = {
    "STATUSES": "kernels.estimate",
    "DensityFit": "paper.densities.result",
    "DependenceResult": "result",
    "Modules": "screening.modules.result",
    "Prior": "kernels.prior",
    "compare": "changes.compare",
    "dependence_penalty": "pure",
    "dependence_test": "pair",
    "evidence": "pure",
    "fit_density": "paper.densities.fit",
    "load_example": "data.example",
    "load_example_samples": "data.example",
    "log_bayes_factor": "pure",
    "modules": "screening.modules.find",
    "normal_scores": "pair",
    "prepare": "preparing",
    "read_checkpoint": "stored",
    "read_sets": "data.files.sets",
    "read_table": "data.files.reading",
    "report": "reporting.page",
    "screen": "screens",
}
__all__ = list(_HOMES)
_SUBPACKAGES = ("integrations", "kernels", "numpyro", "plots", "study")


def __getattr__(name: str) -> Any:
    if name in _HOMES:
        return getattr(importlib.import_module(f"{__name__}.{_HOMES[name]}"), name)
    if name in _SUBPACKAGES:
        return importlib.import_module(f"{__name__}.{name}")
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, *_SUBPACKAGES, "__version__"]
