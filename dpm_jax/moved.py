"""Where pickles of earlier releases find the classes that have moved since.

Pickle imports ``dpm_jax`` before any of its modules, and that puts a stand-in for each old module
in ``sys.modules``. A stand-in offers only the names below, and loads their new home when asked.
"""

import pkgutil
import sys
from types import ModuleType
from typing import Any

_OF_SCENARIOS = ("Scenario", "_draw_w", "_w_density", "_draw_circle", "_circle_density")
#: For each old module, the names in it that a pickle may hold, and where each is now.
MOVED = {
    "data.scenarios": {name: f"study.scenarios:{name}" for name in _OF_SCENARIOS},
    "engine.traced": {"Evidence": "traced:PairEvidence"},
    "inference.densities.mixtures": {"Mixtures": "paper.densities.mixtures:Mixtures"},
    "inference.densities.result": {"DensityFit": "paper.densities.result:DensityFit"},
    "inference.modules.result": {"Modules": "screening.modules.result:Modules"},
    "inference.result": {"DependenceResult": "result:DependenceResult"},
    "model.prior": {"Prior": "kernels.prior:Prior"},
}
_FOLDERS = ("engine", "inference", "inference.densities", "inference.modules", "model")


class _StandIn(ModuleType):
    def __getattr__(self, name: str) -> Any:
        if home := MOVED.get(self.__name__.removeprefix("dpm_jax."), {}).get(name):
            return pkgutil.resolve_name(f"dpm_jax.{home}")
        raise AttributeError(f"module {self.__name__!r} has no attribute {name!r}")


sys.modules.update({f"dpm_jax.{old}": _StandIn(f"dpm_jax.{old}") for old in (*_FOLDERS, *MOVED)})
