"""The power study's checkpoint: a folder with a file ``SCENARIO-N-METHOD.npz`` for each cell.

Format version 2 holds ``version``, ``statistic_version``, ``settings`` (JSON) and the data sets'
``pvalues``. Version 1 does not name the statistic's version.
"""

import json
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from jaxtyping import Float

from dpm_jax import storage

FORMAT_VERSION = 2
#: The version of every statistic in format 1.
_UNNAMED_VERSION = 2
_VERSION = "statistic_version"

#: A scenario, a sample size and a method's name.
Cell = tuple[str, int, str]
Pvalues = Float[np.ndarray, " sets"]


class Cells:
    """The stored p-values of a power study. ``plan`` gives each cell's method.

    A method's cells from another version of its statistic serve only if they are all there.
    """

    def __init__(self, folder: Path | None, plan: dict[Cell, Any], counts: dict[str, int]):
        self._plan, self._counts = plan, counts
        self._paths: dict[Cell, Path] = {}
        if folder is None:
            return
        for name in dict.fromkeys(cell[2] for cell in plan):
            cells = [cell for cell in plan if cell[2] == name]
            # Where earlier releases could not finish a method, they began it again in a subfolder.
            again = {path.parent for path in folder.glob(f"statistic-*/*-{name}.npz")}
            for place in [folder, *sorted(again)]:
                self._paths |= {cell: place / "{}-{}-{}.npz".format(*cell) for cell in cells}
                if len({self._load(cell)[0] for cell in cells}) == 1:
                    break
            else:
                raise ValueError(
                    f"the checkpoint {folder} holds some cells of method {name!r} from an earlier "
                    "release, which are not to be mixed with today's; leave that method out, ask "
                    "only for the sizes that are finished, or name a new checkpoint"
                )

    def pvalues(self, cell: Cell, compute: Callable[[], Pvalues]) -> Pvalues:
        """A cell's stored p-values, or else those of ``compute``, which are then stored."""
        if cell not in self._paths:
            return compute()
        if (pvalues := self._load(cell)[1]) is None:
            path, settings = self._paths[cell], self._plan[cell].describe() | self._counts
            path.parent.mkdir(parents=True, exist_ok=True)
            versions = {"version": FORMAT_VERSION, _VERSION: settings.pop(_VERSION)}
            arrays = {"settings": json.dumps(settings), "pvalues": (pvalues := compute())}
            storage.save_arrays(path, versions | arrays)
        return pvalues

    def _load(self, cell: Cell) -> tuple[int, Pvalues | None]:
        """The version of the statistic that a cell has or will have, and any stored p-values."""
        path, settings = self._paths[cell], self._plan[cell].describe()
        today = settings.pop(_VERSION)
        if (stored := storage.load_arrays(path)) is None:
            return today, None
        storage.check_version(path, int(stored.get("version", 0)), FORMAT_VERSION)
        version = int(stored.get(_VERSION, _UNNAMED_VERSION))
        then = json.loads(str(stored["settings"]))
        # A study gives its methods no options, so another version's are that version's defaults.
        now = settings if version == today else then
        if changes := storage.changes(then, now | self._counts):
            raise ValueError(
                f"the checkpoint {path.parent} is from another study: {'; '.join(changes)}. "
                "Undo the change, or name a new checkpoint"
            )
        return version, stored["pvalues"]
