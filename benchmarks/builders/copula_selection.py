"""The copulas that tuning selected, and the package's default bank, which is built from them.

``python -m benchmarks.builders.copula_selection`` writes the shipped bank again from the stored
selection, with no tuning. Run it after any change to how a bank is assembled.
"""

import json
from importlib import resources
from pathlib import Path
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from benchmarks.builders.copula_families import draw_family
from dpm_jax.copula import Bank
from dpm_jax.copula.bank import FILE, as_arrays, assemble, id_of
from dpm_jax.copula.projection import project

SELECTION_FILE = Path(__file__).with_suffix(".json")
BANK_FILE = Path(str(resources.files("dpm_jax.copula"))) / FILE

#: The number of mixtures drawn from each family, of which a selection keeps a few.
FAMILY_SIZE = 768


class Selection(NamedTuple):
    """Weighted members of the families' draws from one seed."""

    seed: int
    families: list[str]
    members: Int[np.ndarray, " M"]
    weights: Float[np.ndarray, " M"]


def default_selection() -> Selection:
    """The selection that ``python -m benchmarks.builders.copula_bank`` made."""
    stored = json.loads(SELECTION_FILE.read_text("utf-8"))
    families, members, weights = zip(*stored["copulas"], strict=True)
    return Selection(stored["seed"], list(families), np.array(members), np.array(weights))


def selection_id() -> str:
    """The name that the default bank takes from the stored selection."""
    return id_of(SELECTION_FILE.read_text("utf-8"))


def build_bank(selection: Selection) -> Bank:
    """Draw the families again, and project only their selected members."""
    families = np.array(selection.families)
    names = np.unique(families).tolist()
    by_family = [
        project(
            draw_family(name, FAMILY_SIZE, selection.seed).take(selection.members[families == name])
        )
        for name in names
    ]
    places = np.argsort(np.argsort(families, kind="stable"))
    return assemble(np.concatenate(by_family)[places], selection.weights)


def ship() -> None:
    """Build the stored selection's bank, and write it to the package with its name."""
    arrays = as_arrays(build_bank(default_selection()))
    np.savez_compressed(BANK_FILE, id=selection_id(), **arrays)


if __name__ == "__main__":
    ship()
