"""``method="rjmcmc"``: reversible-jump chains, which hand over to SMC where they are not "ok".

Without the hand-over, the ``mcse`` of chains that are not "ok" is no measure of their error. For
groups, a negative ``statistic`` is only a quick estimate, but ``log_bayes_factor`` is a full one.
"""

import functools
import json
from dataclasses import dataclass, replace
from importlib import resources
from typing import Any, ClassVar

import numpy as np
from jaxtyping import Array, Float, PRNGKeyArray, UInt32

from dpm_jax.kernels import chain
from dpm_jax.kernels.chain import Estimator
from dpm_jax.kernels.estimate import OK, Estimate
from dpm_jax.kernels.state import Data
from dpm_jax.kernels.sweep import Jump, Sweep
from dpm_jax.nulls import GRID, Keys, Orders, Sample
from dpm_jax.paper.sampler import Dims, OverOrders, Ranks, Sampler, reordered, run, unpack
from dpm_jax.paper.smc import Smc
from dpm_jax.runtime.batching import over_items
from dpm_jax.runtime.programs import padded_rows

NULLS_FILE = "default_nulls.npz"
#: Rows times chains in one call: on a CPU, what keeps the [K, n] arrays near its cache.
_CPU_ROWS, _ACCELERATOR_ROWS = 8_000, 1_000_000


@dataclass(frozen=True)
class Chains(Sampler):
    """Chains that switch between the two models. ``n_particles`` is for the SMC that takes over."""

    name: ClassVar[str] = "rjmcmc"
    version: ClassVar[int] = 2
    #: Above this log Bayes factor the chains seldom switch.
    trusted_up_to: ClassVar[float] = 4.0
    least: ClassVar[dict[str, int]] = {"n_chains": 1, "n_sweeps": 10, "n_particles": 2}

    n_chains: int = 4
    n_sweeps: int = 500
    n_particles: int | None = None
    hand_over: bool = True
    jump: Jump = "transport"
    sweep: Sweep = "collapsed"
    estimator: Estimator = "average"

    def describe(self) -> dict[str, Any]:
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

    @property
    def fallback(self) -> Smc | None:
        return Smc(self.prior, n_particles=self.n_particles) if self.hand_over else None

    def on_host(self, keys: Keys, x: Ranks, y: Ranks, lone: bool = False) -> Estimate:
        """The chains' estimate for each data set, with no hand-over.

        A ``lone`` pair is padded to one of a few sizes, so its rounding differs from a screen's.
        """
        # The hand-over's options make no difference here, so all of them share a program.
        alone, n = replace(self, hand_over=False, n_particles=None), x.shape[2]
        if lone and n <= GRID[-1] and shipped_nulls(self, self.null_size):
            program = alone.program(estimate_each, max(64, 2 ** (n - 1).bit_length()), (1, 1))
            return run(replace(program, batch_size=1, optimization="light"), keys, x, y)
        dims = x.shape[1], y.shape[1]
        return run(alone.program(estimate_each, padded_rows(n), dims), keys, x, y)

    def over_orders(self, key: UInt32[np.ndarray, " 2"], x: Ranks, y: Ranks) -> OverOrders:
        """A function that scores two groups under permutations, with the hand-over.

        Chains that fit structure within each group seldom switch models. So for groups the
        hand-over is part of the statistic, for permutations and observed rows alike.
        """
        by_smc = self.fallback and self.fallback.over_orders(key, x, y)

        def score(keys: Keys, orders: Orders, floor: float) -> tuple[Any, np.ndarray]:
            estimate: Any = self.on_host(keys, *reordered(x, y, orders))
            redo = (estimate.status != OK) & self.hand_over
            if by_smc and redo.any():
                again = by_smc(keys[redo], orders[redo], floor)[0]
                for field, values in zip(estimate, again, strict=True):
                    field[redo] = values
            return estimate, redo

        return score

    def pairs_at_once(self, n_rows: int, dims: Dims, on_cpu: bool) -> int:
        work = max(n_rows, 128) * self.n_chains * sum(dims) // 2
        return max(1, (_CPU_ROWS if on_cpu else _ACCELERATOR_ROWS) // work)

    def cpu_seconds(self, n: int) -> float:
        return self.n_chains * self.n_sweeps * (7e-6 + 5e-8 * n)


def estimate_each(
    method: Sampler,
    words: UInt32[Array, "P 2"],
    x: Float[Array, "P D1 n"],
    y: Float[Array, "P D2 n"],
) -> Estimate:
    """``method.estimate`` of every data set."""
    return over_items(lambda *item: method.estimate(*unpack(*item)), words, x, y)


def shipped_nulls(method: Any, size: int) -> dict[int, Sample]:
    """The shipped nulls by their numbers of rows; none if made for another method or size."""
    made_with, samples = _load_nulls()
    wanted = json.loads(json.dumps(method.describe() | {"size": size}))
    return samples if made_with == wanted else {}


@functools.cache
def _load_nulls() -> tuple[Any, dict[int, Sample]]:
    with (resources.files(__package__) / NULLS_FILE).open("rb") as file, np.load(file) as stored:
        samples = dict(zip(stored["sizes"].tolist(), stored["nulls"].astype(float), strict=True))
        return json.loads(str(stored["description"])), samples
