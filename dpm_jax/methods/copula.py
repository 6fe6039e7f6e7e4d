"""``method="copula"``: the bank of copulas, which needs no chain and no key."""

from dataclasses import dataclass
from typing import Any, ClassVar

import jax.numpy as jnp
from jaxtyping import PRNGKeyArray

from dpm_jax import copula
from dpm_jax.kernels.estimate import ROUGH, Estimate, judged_by_error
from dpm_jax.kernels.state import Data
from dpm_jax.methods.base import Dims
from dpm_jax.methods.bayesian import Bayesian

_CPU_ROWS = 2**17


@dataclass(frozen=True)
class Copula(Bayesian):
    """With no prior it uses the tuned bank."""

    name: ClassVar[str] = "copula"
    version: ClassVar[int] = 2
    null_size: ClassVar[int] = 10_000

    def describe(self, version: int | None = None) -> dict[str, Any]:
        return super().describe() | {"bank": copula.bank_id(self.prior)}

    def estimate(self, key: PRNGKeyArray, data: Data) -> Estimate:
        bank = copula.load_bank(self.prior)
        estimate = judged_by_error(*copula.score(bank, data.x[0], data.y[0], data.mask))
        # The error is large when one copula fits far better than the rest, which leaves the
        # size in doubt but not the direction.
        return estimate._replace(status=jnp.minimum(estimate.status, ROUGH))

    def pairs_at_once(self, n_rows: int, dims: Dims, on_cpu: bool) -> int:
        scale = 1 if on_cpu else 16
        return min(copula.BATCH_SIZE * scale, _CPU_ROWS * scale // n_rows)
