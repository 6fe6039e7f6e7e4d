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
    """The cells of ``plan``, which gives each one's method, kept in ``folder`` if there is one.

    A method's cells from another version of its statistic serve only if they are all there.
    """

    def __init__(self, folder: Path | None, plan: dict[Cell, Any], counts: dict[str, int]):
        self._plan, self._counts = plan, counts
        self._paths = {c: folder / "{}-{}-{}.npz".format(*c) for c in plan} if folder else {}
        for name in dict.fromkeys(cell[2] for cell in self._paths):
            column = [cell for cell in plan if cell[2] == name]
            # A release that could not finish them began again in a subfolder.
            for again in sorted(self._paths[column[0]].parent.glob(f"statistic-*/*-{name}.npz"))[
                -1:
            ]:
                self._paths |= {cell: again.with_name(self._paths[cell].name) for cell in column}
            if len({self._load(cell)[0] for cell in column}) > 1:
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
            path, pvalues, settings = self._paths[cell], compute(), self._settings(cell)
            path.parent.mkdir(parents=True, exist_ok=True)
            arrays = {
                "version": FORMAT_VERSION,
                _VERSION: settings.pop(_VERSION),
                "pvalues": pvalues,
            }
            storage.save_arrays(path, arrays | {"settings": json.dumps(settings)})
        return pvalues

    def _settings(self, cell: Cell) -> dict[str, Any]:
        return self._plan[cell].describe() | self._counts

    def _load(self, cell: Cell) -> tuple[int, Pvalues | None]:
        """The version of the statistic that a cell has or will have, and any stored p-values."""
        path, settings = self._paths[cell], self._settings(cell)
        today = settings.pop(_VERSION)
        if (stored := storage.load_arrays(path)) is None:
            return today, None
        storage.check_version(path, int(stored.get("version", 0)), FORMAT_VERSION)
        version, then = (
            int(stored.get(_VERSION, _UNNAMED_VERSION)),
            json.loads(str(stored["settings"])),
        )
        # A study gives its methods no options, so another version's are that version's defaults.
        now = settings if version == today else then | self._counts
        if changes := storage.changes(then, now):
            raise ValueError(
                f"the checkpoint {path.parent} is from another study: {'; '.join(changes)}. "
                "Undo the change, or name a new checkpoint"
            )
        return version, stored["pvalues"]
