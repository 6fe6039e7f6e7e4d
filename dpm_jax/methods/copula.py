"""``method="copula"``: the bank of copulas, which needs no chain and no key."""

from dataclasses import dataclass
from typing import Any, ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int, PRNGKeyArray

from dpm_jax import copula
from dpm_jax.kernels.estimate import ROUGH, Estimate, judged_by_error
from dpm_jax.kernels.state import Data
from dpm_jax.methods.base import Dims, Scorer, Statistics, Tiler
from dpm_jax.methods.bayesian import Bayesian
from dpm_jax.methods.columns import Batch, Prepared
from dpm_jax.methods.resident import Indices
from dpm_jax.runtime.devices import padded_rows
from dpm_jax.runtime.programs import Gathered, Program

#: In one call on a CPU: the most listed pairs, and the most pairs times rows.
_CPU_PAIRS, _CPU_ROWS = 512, 2**18
_CALLS_IN_A_BATCH = 16
_CPU_SIDE, _ACCELERATOR_SIDE = 128, 512
#: Work of fewer microseconds than this does not repay compiling the tiles' program.
_LEAST_FOR_TILES = 250_000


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
        return _judged(*copula.score(bank, data.x[0], data.y[0], data.mask))

    def pairs_at_once(self, n_rows: int, dims: Dims, on_cpu: bool) -> int:
        return max(1, min(_CPU_PAIRS, _CPU_ROWS // n_rows)) * (1 if on_cpu else 16)

    def scorer(self, n: int, dims: Dims = (1, 1)) -> Scorer:
        size = self.pairs_at_once(padded_rows(n), dims, jax.default_backend() == "cpu")
        program = self._on_ranks(estimate_listed, n, size)

        def score(batch: Batch) -> Statistics:
            parts = (batch.take(slice(i, i + size)) for i in range(0, len(batch.keys), size))
            return Statistics.joined(
                _run(program, batch.prepared, part.x[:, 0], part.y[:, 0]) for part in parts
            )

        return Scorer(score, _CALLS_IN_A_BATCH * size, program.n_threads)

    def tiler(self, n: int, side: int | None = None) -> Tiler:
        side = side or (_CPU_SIDE if jax.default_backend() == "cpu" else _ACCELERATOR_SIDE)
        program = self._on_ranks(estimate_tile, n, side)
        tiled, listed = 3.1 + 0.0016 * n, 4 + 0.014 * n  # a pair's microseconds on a core
        return Tiler(
            lambda prepared, x, y: _run(program, prepared, x, y),
            side,
            least_in_tile=int(side**2 * tiled / listed),
            least_in_screen=int(_LEAST_FOR_TILES / listed),
        )

    def _on_ranks(self, function: Any, n: int, size: int) -> Program:
        return Program.build(function, self, 2 * (((padded_rows(n),), "int32"),), size)


def estimate_listed(method: Copula, x: Int[Array, "P rows"], y: Int[Array, "P rows"]) -> Estimate:
    """Each column of ranks in ``x`` against the same one of ``y``, on the rows that they share."""
    bank, places = copula.load_bank(method.prior), jnp.arange(len(x))
    found = copula.score_ranked_pairs(bank, jnp.concatenate([x, y]), places, len(x) + places)
    return _judged(found.log_bayes_factor, found.mcse)


def estimate_tile(method: Copula, x: Int[Array, "X rows"], y: Int[Array, "Y rows"]) -> Estimate:
    """Every column of ranks in ``x`` against every one of ``y``."""
    found = copula.score_ranked_tile(copula.load_bank(method.prior), x, y)
    return _judged(found.log_bayes_factor, found.mcse)


def _judged(value: Float[Array, "*pairs"], mcse: Float[Array, "*pairs"]) -> Estimate:
    estimate = judged_by_error(value, mcse)
    # The error is large when one copula fits far better than the rest, which leaves the
    # size in doubt but not the direction.
    return estimate._replace(status=jnp.minimum(estimate.status, ROUGH))


def _run(
    program: Program, prepared: Prepared, x: Int[np.ndarray, "X"], y: Int[np.ndarray, "Y"]
) -> Statistics:
    def ranks(columns: Indices) -> np.ndarray | Gathered:
        return prepared.resident.ranks(columns) if prepared.resident else prepared.values[columns]

    value, mcse, status = (field[..., : len(y)].ravel() for field in program(ranks(x), ranks(y)))
    return Statistics(value.astype(float), mcse, status)
