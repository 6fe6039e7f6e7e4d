"""A comparator as a method that users choose by its name."""

import importlib
from dataclasses import dataclass
from types import ModuleType
from typing import Any, ClassVar

import numpy as np

#: Raise it when a statistic changes, so that no stored null or checkpoint mixes old and new.
VERSION = 2
#: The comparators that work on distances between rows, and so take groups.
ON_DISTANCES = ("dcov", "hhg")


@dataclass(frozen=True)
class Comparator:
    """One of the five statistics. It runs on the host's cores, and has no options."""

    null_size: ClassVar[int] = 2_000
    fallback: ClassVar[None] = None

    name: str

    @property
    def module(self) -> ModuleType:
        """The statistic's module. Importing one is slow, so it waits until it is needed."""
        return importlib.import_module(f"{__package__}.{self.name}")

    def describe(self) -> dict[str, Any]:
        """What the statistic depends on, for caches and checkpoints."""
        return {"method": self.name, "statistic_version": VERSION}

    def check(self, n: int, dims: tuple[int, int]) -> None:
        """Refuse data of a shape that the statistic cannot take."""
        if dims != (1, 1) and self.name not in ON_DISTANCES:
            raise ValueError(
                f"method {self.name!r} tests two scalars, but x has {dims[0]} columns and y has "
                f"{dims[1]}; for groups use one of rjmcmc, smc, copula, {', '.join(ON_DISTANCES)}"
            )
        by_sorting = self.name == "dcov" and dims == (1, 1)
        if n > (most := np.inf if by_sorting else getattr(self.module, "MAX_ROWS", np.inf)):
            raise ValueError(
                f"method {self.name!r} takes at most {most:,} rows, got {n:,}; "
                "test a random subset, or two scalars with method 'copula'"
            )
