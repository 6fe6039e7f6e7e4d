"""Build banks of copulas, and cache them."""

import dataclasses
import functools
import hashlib
import json
from importlib import resources
from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Float, Int

from dpm_jax.copula.families import draw_family
from dpm_jax.copula.likelihoods import FULL_STRENGTH_ROWS, Bank, Parts, coefficient_parts
from dpm_jax.copula.mixtures import draw_from_prior
from dpm_jax.copula.projection import project
from dpm_jax.kernels.prior import Prior, check_prior
from dpm_jax.runtime.cache import cached

N_GROUPS = 8

#: A bank of plain draws needs more copulas than the default, whose draws are spread evenly.
PRIOR_BANK_SIZE = 4096

#: The number of mixtures drawn from each family, of which a selection keeps a few.
FAMILY_SIZE = 768

#: Raise this with any change to the code that alters a bank or its Bayes factors.
_VERSION = 2

#: Raise this when a bank's arrays are laid out anew. Checkpoints name the version, but not this.
_LAYOUT = 2


class Selection(NamedTuple):
    """Weighted members of the families' draws from one seed."""

    seed: int
    families: list[str]
    members: Int[np.ndarray, " M"]
    weights: Float[np.ndarray, " M"]


def load_bank(prior: Prior | None = None) -> Bank:
    """The tuned default bank, or an equally weighted one drawn from the joint ``prior``.

    It is built on first use, in a few seconds at most, and kept on disk and in memory.
    Its arrays are NumPy's and read-only, so it may be loaded inside a traced function.
    """
    check_prior(prior)
    return _load_bank(prior)


def bank_id(prior: Prior | None = None) -> str:
    """A name for ``load_bank(prior)`` that changes whenever its Bayes factors do."""
    check_prior(prior)
    source = _default_selection_text() if prior is None else dataclasses.asdict(prior)
    recipe = json.dumps([_VERSION, N_GROUPS, PRIOR_BANK_SIZE, FULL_STRENGTH_ROWS, source])
    return hashlib.sha256(recipe.encode()).hexdigest()[:16]


def draw_bank(prior: Prior, size: int = PRIOR_BANK_SIZE, seed: int = 0) -> Bank:
    """An equally weighted bank of ``size`` draws from the joint prior."""
    mixtures = draw_from_prior(np.random.RandomState(seed), size, prior)
    return assemble(project(mixtures), np.ones(size))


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


def assemble(coefficients: Float[np.ndarray, "M B B"], weights: Float[np.ndarray, " M"]) -> Bank:
    """Assign the copulas to the groups in turn, with their weights scaled to sum to one."""
    if len(weights) % N_GROUPS:
        raise ValueError(f"a bank's size must be a multiple of {N_GROUPS}, got {len(weights)}")

    def in_groups(field: np.ndarray) -> np.ndarray:
        grouped = field.reshape(-1, N_GROUPS, *field.shape[1:])
        return np.ascontiguousarray(grouped.swapaxes(0, 1), np.float32)

    log_weights = np.log(weights / weights.sum())
    return Bank(
        jax.tree.map(in_groups, coefficient_parts(coefficients, log_weights)),
        in_groups(log_weights),
    )


def default_selection() -> Selection:
    """The selection that ``python -m benchmarks.builders.copula_bank`` made."""
    stored = json.loads(_default_selection_text())
    families, members, weights = zip(*stored["copulas"], strict=True)
    return Selection(stored["seed"], list(families), np.array(members), np.array(weights))


@functools.cache
def _default_selection_text() -> str:
    return resources.files("dpm_jax.copula").joinpath("default_bank.json").read_text("utf-8")


@functools.lru_cache(maxsize=8)
def _load_bank(prior: Prior | None) -> Bank:
    def build() -> dict[str, np.ndarray]:
        bank = build_bank(default_selection()) if prior is None else draw_bank(prior)
        return dict(zip((*Parts._fields, "log_weights"), jax.tree.leaves(bank), strict=True))

    arrays = cached("copula", {"bank": bank_id(prior), "layout": _LAYOUT}, build)
    for array in arrays.values():
        array.flags.writeable = False
    return Bank(Parts(*(arrays[name] for name in Parts._fields)), arrays["log_weights"])
