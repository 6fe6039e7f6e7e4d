"""The power study's checkpoint: a folder with a file ``SCENARIO-N-METHOD.npz`` for each cell.

Format version 2 holds ``version``, ``statistic_version``, ``settings`` (JSON) and the data sets'
``pvalues``. Version 1 does not name the statistic's version.
"""

import json
from collections.abc import Callable
from pathlib import Path

import numpy as np
from jaxtyping import Float

from dpm_jax import storage
from dpm_jax.messages import note
from dpm_jax.methods.base import UNNAMED_VERSION, Method

FORMAT_VERSION = 2

#: A scenario, a sample size and a method's name.
Cell = tuple[str, int, str]
Pvalues = Float[np.ndarray, " sets"]


class Cells:
    """The cells of ``plan``, kept in ``folder`` if there is one.

    A method's cells from another version of its statistic serve only if they are all there.
    """

    def __init__(self, folder: Path | None, plan: dict[Cell, Method], counts: dict[str, int]):
        self._plan, self._counts = plan, counts
        self._paths = {c: folder / "{}-{}-{}.npz".format(*c) for c in plan} if folder else {}
        for name in dict.fromkeys(cell[2] for cell in self._paths):
            column = [cell for cell in plan if cell[2] == name]
            found = [self._load(cell) for cell in column]
            versions = {f[0] if f else plan[c].version for c, f in zip(column, found, strict=True)}
            if len(versions) > 1:
                afresh = self._paths[column[0]].with_name(f"statistic-{plan[column[0]].version}")
                self._paths |= {cell: afresh / self._paths[cell].name for cell in column}
                note(
                    f"the unfinished checkpoint {folder} holds cells of another version of method "
                    f"{name!r}; so as not to mix the two, they are computed again, and kept in "
                    f"{afresh}"
                )

    def pvalues(self, cell: Cell, compute: Callable[[], Pvalues]) -> Pvalues:
        """A cell's stored p-values, or else those of ``compute``, which are then stored."""
        if cell not in self._paths:
            return compute()
        if stored := self._load(cell):
            return stored[1]
        path, method = self._paths[cell], self._plan[cell]
        path.parent.mkdir(parents=True, exist_ok=True)
        pvalues, settings = compute(), json.dumps(method.describe() | self._counts)
        versions = {"version": FORMAT_VERSION, "statistic_version": method.version}
        storage.save_arrays(path, versions | {"settings": settings, "pvalues": pvalues})
        return pvalues

    def _load(self, cell: Cell) -> tuple[int, Pvalues] | None:
        path = self._paths[cell]
        if (stored := storage.load_arrays(path)) is None:
            return None
        storage.check_version(path, int(stored.get("version", 0)), FORMAT_VERSION)
        version = int(stored.get("statistic_version", UNNAMED_VERSION))
        settings = self._plan[cell].describe(version) | self._counts
        if changes := storage.changes(json.loads(str(stored["settings"])), settings):
            raise ValueError(
                f"the checkpoint {path.parent} is from another study: {'; '.join(changes)}. "
                "Undo the change, or name a new checkpoint"
            )
        return version, stored["pvalues"]
