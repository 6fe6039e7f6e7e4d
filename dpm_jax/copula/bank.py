"""Banks of copulas: the tuned default, which ships, and those that are drawn from a prior.

``benchmarks.builders.copula_bank`` made the default.
"""

import dataclasses
import functools
import hashlib
import json
from importlib import resources
from typing import Any

import jax
import numpy as np
from jaxtyping import Float

from dpm_jax.copula.likelihoods import FULL_STRENGTH_ROWS, Bank, Parts, coefficient_parts
from dpm_jax.copula.mixtures import draw_from_prior
from dpm_jax.copula.projection import project
from dpm_jax.kernels.prior import Prior, check_prior
from dpm_jax.runtime.cache import cached
from dpm_jax.storage import Arrays

FILE = "default_bank.npz"
N_GROUPS = 8

#: A bank of plain draws needs more copulas than the default, whose draws are spread evenly.
PRIOR_BANK_SIZE = 4096

#: Raise this with any change to the code that alters a bank or its Bayes factors. The default
#: bank must then be written again.
_VERSION = 2

#: Raise this when a bank's arrays are laid out anew. Checkpoints name the version, but not this.
_LAYOUT = 2


def load_bank(prior: Prior | None = None) -> Bank:
    """The tuned default bank, or an equally weighted one drawn from the joint ``prior``.

    A prior's bank is built on first use, in a few seconds, and kept on disk and in memory.
    A bank's arrays are NumPy's and read-only, so it may be loaded inside a traced function.
    """
    check_prior(prior)
    return _load_bank(prior)


def bank_id(prior: Prior | None = None) -> str:
    """A name for ``load_bank(prior)`` that changes whenever its Bayes factors do."""
    if prior is None:
        return str(_shipped()["id"])
    check_prior(prior)
    return id_of(dataclasses.asdict(prior))


def id_of(source: Any) -> str:
    """The name of the bank that this code makes from ``source``: a prior, or a selection."""
    recipe = json.dumps([_VERSION, N_GROUPS, PRIOR_BANK_SIZE, FULL_STRENGTH_ROWS, source])
    return hashlib.sha256(recipe.encode()).hexdigest()[:16]


def draw_bank(prior: Prior, size: int = PRIOR_BANK_SIZE, seed: int = 0) -> Bank:
    """An equally weighted bank of ``size`` draws from the joint prior."""
    mixtures = draw_from_prior(np.random.RandomState(seed), size, prior)
    return assemble(project(mixtures), np.ones(size))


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


def as_arrays(bank: Bank) -> Arrays:
    """A bank's arrays, under the names by which files hold them."""
    return dict(zip((*Parts._fields, "log_weights"), jax.tree.leaves(bank), strict=True))


@functools.cache
def _shipped() -> Arrays:
    with resources.files(__package__).joinpath(FILE).open("rb") as file, np.load(file) as stored:
        return dict(stored)


@functools.lru_cache(maxsize=8)
def _load_bank(prior: Prior | None) -> Bank:
    if prior is None:
        arrays = _shipped()
    else:
        key = {"bank": bank_id(prior), "layout": _LAYOUT}
        arrays = cached("copula", key, lambda: as_arrays(draw_bank(prior)))
    for array in arrays.values():
        array.flags.writeable = False
    return Bank(Parts(*(arrays[name] for name in Parts._fields)), arrays["log_weights"])
