"""Build banks of copulas from priors, and cache them."""

import dataclasses
import functools
import hashlib
import json

import numpy as np
from jaxtyping import Float

from dpm_jax.copula.mixtures import draw_from_prior
from dpm_jax.copula.projection import log_normalizers, project
from dpm_jax.copula.scoring import Bank, split_by_parity
from dpm_jax.model.prior import Prior
from dpm_jax.storage import cached

N_GROUPS = 8
PRIOR_BANK_SIZE = 1024
_VERSION = 0


@functools.lru_cache(maxsize=8)
def load_bank(prior: Prior | None = None) -> Bank:
    """The tuned default bank, or an equally weighted one drawn from ``prior``."""

    def build() -> dict[str, np.ndarray]:
        source = prior or Prior(40, (8.0, 1.0), 30.0, (1.0, 3.0))
        mixtures = draw_from_prior(np.random.RandomState(0), PRIOR_BANK_SIZE, source)
        return assemble(project(mixtures), np.ones(PRIOR_BANK_SIZE))._asdict()

    return Bank(**cached("copula", {"bank": bank_id(prior)}, build))


def bank_id(prior: Prior | None = None) -> str:
    """A name for ``load_bank(prior)`` that changes whenever its scores do."""
    source = None if prior is None else dataclasses.asdict(prior)
    return hashlib.sha256(json.dumps([_VERSION, source]).encode()).hexdigest()[:16]


def assemble(coefficients: Float[np.ndarray, "M B B"], weights: Float[np.ndarray, " M"]) -> Bank:
    """Deal the copulas out to the groups in turn."""

    def deal(field: np.ndarray) -> np.ndarray:
        grouped = field.reshape(*field.shape[:-1], -1, N_GROUPS)
        return np.ascontiguousarray(np.moveaxis(grouped, -1, 0), np.float32)

    return Bank(
        deal(np.stack(split_by_parity(coefficients)).mT),
        deal(log_normalizers(coefficients)),
        deal(np.log(weights / weights.sum())),
    )
