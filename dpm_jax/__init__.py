"""A nonparametric Bayesian test of dependence, on JAX.

``dependence_test`` tests one pair, ``screen`` tests many, and ``evidence`` is the whole test as a
pure function, to ``jit`` and ``vmap``. Names load on first use, so that importing the
package is quick and touches no device.
"""

import importlib
from typing import TYPE_CHECKING, Any

from dpm_jax.runtime import forks as _forks  # noqa: F401 (it must see a fork happen)

if TYPE_CHECKING:
    from dpm_jax.data.example import load_example, load_example_samples
    from dpm_jax.data.files.reading import read_table
    from dpm_jax.data.files.sets import read_sets
    from dpm_jax.inference.comparing.compare import compare
    from dpm_jax.inference.densities.fit import fit_density
    from dpm_jax.inference.densities.result import DensityFit
    from dpm_jax.inference.modules.find import modules
    from dpm_jax.inference.modules.result import Modules
    from dpm_jax.inference.pair import dependence_test, normal_scores
    from dpm_jax.inference.pure import dependence_penalty, evidence, log_bayes_factor
    from dpm_jax.inference.result import DependenceResult
    from dpm_jax.inference.screening.screen import screen
    from dpm_jax.kernels.estimate import STATUSES
    from dpm_jax.model.prior import Prior
    from dpm_jax.reporting.page import report

__version__ = "0.2.0"

__all__ = [
    "STATUSES",
    "DensityFit",
    "DependenceResult",
    "Modules",
    "Prior",
    "compare",
    "dependence_penalty",
    "dependence_test",
    "evidence",
    "fit_density",
    "load_example",
    "load_example_samples",
    "log_bayes_factor",
    "modules",
    "normal_scores",
    "read_sets",
    "read_table",
    "report",
    "screen",
]

_HOMES = {
    "STATUSES": "kernels.estimate",
    "DensityFit": "inference.densities.result",
    "DependenceResult": "inference.result",
    "Modules": "inference.modules.result",
    "Prior": "model.prior",
    "compare": "inference.comparing.compare",
    "dependence_penalty": "inference.pure",
    "dependence_test": "inference.pair",
    "evidence": "inference.pure",
    "fit_density": "inference.densities.fit",
    "load_example": "data.example",
    "load_example_samples": "data.example",
    "log_bayes_factor": "inference.pure",
    "modules": "inference.modules.find",
    "normal_scores": "inference.pair",
    "read_sets": "data.files.sets",
    "read_table": "data.files.reading",
    "report": "reporting.page",
    "screen": "inference.screening.screen",
}
_SUBPACKAGES = ("integrations", "kernels", "numpyro", "plots", "study")


def __getattr__(name: str) -> Any:
    if name in _HOMES:
        return getattr(importlib.import_module(f"{__name__}.{_HOMES[name]}"), name)
    if name in _SUBPACKAGES:
        return importlib.import_module(f"{__name__}.{name}")
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, *_SUBPACKAGES, "__version__"]
