"""``method="rjmcmc"``: reversible-jump chains, which hand over to SMC where they are not "ok"."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any, ClassVar

from jaxtyping import PRNGKeyArray

from dpm_jax.calibration.null_grid import GRID
from dpm_jax.columns.columns import Keys
from dpm_jax.encodings.batch import Batch, Orders, Scorer
from dpm_jax.kernels import chain
from dpm_jax.kernels.chain import Estimator
from dpm_jax.kernels.estimate import OK, Estimate
from dpm_jax.kernels.state import Data
from dpm_jax.kernels.sweep import Jump, Sweep
from dpm_jax.methods.base import Dims, Permutable
from dpm_jax.methods.bayesian import Sampler, estimate_each, scorer_of
from dpm_jax.methods.smc import Smc
from dpm_jax.statistics.base import Found

#: Rows times chains in one call: on a CPU, what keeps the [K, n] arrays near its cache.
_CPU_ROWS, _ACCELERATOR_ROWS = 8_000, 1_000_000


@dataclass(frozen=True)
class Chains(Sampler):
    """``n_particles`` is for the SMC that takes over."""

    name: ClassVar[str] = "rjmcmc"
    version: ClassVar[int] = 2
    #: Above this log Bayes factor the chains seldom switch.
    trusted_up_to: ClassVar[float] = 4.0
    when_rough: ClassVar[tuple[str, str]] = (
        "The chains seldom switched models",
        'With hand_over=True, or method="smc", SMC gives the size.',
    )
    idle: ClassVar[dict[str, Any]] = {"hand_over": False, "n_particles": None}
    least: ClassVar[dict[str, int]] = {"n_chains": 1, "n_sweeps": 10, "n_particles": 2}

    n_chains: int = 4
    n_sweeps: int = 500
    n_particles: int | None = None
    hand_over: bool = True
    jump: Jump = "transport"
    sweep: Sweep = "collapsed"
    estimator: Estimator = "average"

    def describe(self, version: int | None = None) -> dict[str, Any]:
        return super().describe() | {"n_chains": self.n_chains, "n_sweeps": self.n_sweeps}

    def estimate(self, key: PRNGKeyArray, data: Data) -> Estimate:
        traces = chain.run_chains(
            key,
            data,
            self.prior,
            self.n_chains,
            self.n_sweeps,
            jump=self.jump,
            sweep=self.sweep,
            bounded=data.dims == (1, 1),
        )
        return chain.estimate_from_chains(*traces, self.estimator)

    def fallback(self) -> Smc | None:
        return Smc(self.prior, n_particles=self.n_particles) if self.hand_over else None

    def cheap_null(self, n: int) -> bool:
        return self.describe() == Chains().describe() and n <= GRID[-1]

    def lone_scorer(self, n: int) -> Scorer:
        """A few sizes serve, unless a null must be made. They round otherwise than a screen's."""
        if not self.cheap_null(n):
            return self.scorer(n)
        program = self.program(estimate_each, max(64, 2 ** (n - 1).bit_length()), (1, 1))
        return scorer_of(replace(program, batch_size=1, optimization="light"))

    def permutable(self, batch: Batch, index: int) -> Permutable:
        """Chains that fit structure within each group seldom switch models. So for groups the
        hand-over is part of the statistic, for permutations and observed rows alike."""
        chains = super().permutable(batch, index)
        if (fallback := self.fallback()) is None:
            return chains
        by_smc = fallback.permutable(batch, index)

        def score(again: Any, keys: Keys, orders: Orders) -> Found:
            found = chains.score(keys, orders)
            if (redo := found.status != OK).any():
                for field, values in zip(found[:3], again(keys[redo], orders[redo]), strict=False):
                    field[redo] = values
            return found._replace(handed_over=redo)

        return chains._replace(
            score=partial(score, by_smc.score), in_full=partial(score, by_smc.in_full)
        )

    def pairs_at_once(self, n_rows: int, dims: Dims, on_cpu: bool) -> int:
        work = max(n_rows, 128) * self.n_chains * sum(dims) // 2
        return (_CPU_ROWS if on_cpu else _ACCELERATOR_ROWS) // work

    def cpu_seconds(self, n: int) -> float:
        return self.n_chains * self.n_sweeps * (7e-6 + 5e-8 * n)
