"""``method="smc"``: each model's evidence by sequential Monte Carlo.

The independent model's evidence is the same for every order of y's rows. So the permutations of a
pair share one estimate of it, and so do all pairs of untied scalars with one number of rows.
"""

import functools
import itertools
import math
import threading
from dataclasses import dataclass, replace
from typing import Any, ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PRNGKeyArray, UInt32

from dpm_jax.columns.ranks import MISSING, scores_of
from dpm_jax.kernels.estimate import Estimate
from dpm_jax.kernels.prior import Prior
from dpm_jax.kernels.smc import rounds as smc
from dpm_jax.kernels.state import Data
from dpm_jax.nulls import Keys, Orders
from dpm_jax.paper import shared_evidence
from dpm_jax.paper.sampler import Dims, OverOrders, Ranks, Sampler, reordered, run, unpack
from dpm_jax.runtime import cache
from dpm_jax.runtime.batching import over_items
from dpm_jax.runtime.programs import Program, describe_device, uses_x64

_EFFORT = smc.Effort(n_runs=8, n_particles=32, n_sweeps=20)
_estimating = threading.Lock()


@dataclass(frozen=True)
class Smc(Sampler):
    """Each model's evidence by SMC. ``n_chains`` counts runs; ``n_sweeps`` is round one's."""

    name: ClassVar[str] = "smc"
    version: ClassVar[int] = 3
    least: ClassVar[dict[str, int]] = {"n_chains": 2, "n_particles": 2, "n_sweeps": 1}

    n_chains: int | None = None
    n_particles: int | None = None
    n_sweeps: int | None = None

    def effort(self) -> smc.Effort:
        """The runs, the particles and the sweeps, with the defaults filled in."""
        given = self.n_chains, self.n_particles, self.n_sweeps
        return smc.Effort(*(count or usual for count, usual in zip(given, _EFFORT, strict=True)))

    def describe(self) -> dict[str, Any]:
        return super().describe() | dict(zip(self.least, self.effort(), strict=True))

    def estimate(self, key: PRNGKeyArray, data: Data) -> Estimate:
        if data.dims != (1, 1) or not self._is_shipped(len(data.mask)):
            return self.against(key, data, self.independent(key, data))
        shared = shared_evidence.of_default_prior(data.mask.sum(), jnp.trace(data.scatter), jnp)
        return self.against(key, data, shared.astype(data.x.dtype))

    def independent(self, key: PRNGKeyArray, data: Data) -> Float[Array, " 2"]:
        """The independent model's log evidence and its error."""
        key = jax.random.fold_in(key, 2**31)  # apart from any chain's key
        # Many estimates may share it, and its error is in them all.
        effort = self.effort()._replace(n_sweeps=3 * self.effort().n_sweeps)
        evidence = smc.evidence(key, data, self.prior, False, effort, bounded=data.dims == (1, 1))
        return jnp.stack(evidence)

    def against(
        self, key: PRNGKeyArray, data: Data, independent: Float[Array, " 2"], floor: Any = -math.inf
    ) -> Estimate:
        """The Bayes factor against the ``independent`` model's log evidence and error.

        A log Bayes factor below ``floor`` is estimated only roughly.
        """
        key, apart = jax.random.fold_in(key, 2**31 + 1), smc.Evidence(*independent)
        return smc.bayes_factor(key, data, self.prior, self.effort(), apart, floor)

    def on_host(self, keys: Keys, x: Ranks, y: Ranks, lone: bool = False) -> Estimate:
        sizes = (x[:, 0] != MISSING).sum(axis=1).tolist()
        with _estimating:
            independent = np.array([_of_scalars(self, size, uses_x64()) for size in sizes])
        return run(self._program(x, y), keys, x, y, independent, np.full((len(keys), 1), -np.inf))

    def over_orders(self, key: UInt32[np.ndarray, " 2"], x: Ranks, y: Ranks) -> OverOrders:
        """A function that scores permutations, which share the independent model's evidence.

        Most of them favour independence, by an amount that no p-value needs exactly. Hence the
        floor.
        """
        independent = functools.cache(lambda: _independent(self, key, x, y))

        def score(keys: Keys, orders: Orders, floor: float) -> tuple[Estimate, np.ndarray]:
            with _estimating:
                shared = [np.tile(values, (len(keys), 1)) for values in (independent(), floor)]
            estimate = run(self._program(x, y), keys, *reordered(x, y, orders), *shared)
            return estimate, np.zeros(len(keys), bool)

        return score

    def pairs_at_once(self, n_rows: int, dims: Dims, on_cpu: bool) -> int:
        return 1 if on_cpu else smc.ACCELERATOR_BATCH

    def cpu_seconds(self, n: int) -> float:
        return math.prod(self.effort()) * 5e-8 * (n + 200)

    def _is_shipped(self, n: int) -> bool:
        return self.prior == Prior() and n <= shared_evidence.most_rows()

    def _program(self, x: Ranks, y: Ranks) -> Program:
        """The program of a test and of a screen alike: other rounding would resample otherwise."""
        dims = x.shape[1], y.shape[1]
        program = self.program(_each_against, _room_for(x.shape[2]), dims, 2, 1)
        return replace(program, optimization="light" if dims == (1, 1) else "full")


def _room_for(n: int) -> int:
    """The compiled size for ``n`` rows. Masked rows cost little, so a few sizes serve all."""
    return next(size for size in (512 * 4**power for power in itertools.count()) if size >= n)


@functools.lru_cache(maxsize=4096)
def _of_scalars(method: Smc, n: int, x64: bool) -> Float[np.ndarray, " 2"]:
    """The independent evidence of ``n`` untied rows: shipped, or else estimated once and kept."""
    ranks = np.arange(n)[None, None]
    if method._is_shipped(n):
        return shared_evidence.of_default_prior(n, 2 * (scores_of(ranks) ** 2).sum(), np)

    def estimate() -> dict[str, np.ndarray]:
        return {"evidence": _independent(method, np.array([0, n], np.uint32), ranks, ranks)}

    key = method.describe() | describe_device() | {"n": n}
    return cache.cached("evidence", key, estimate)["evidence"]


def _independent(
    method: Smc, key: UInt32[np.ndarray, " 2"], x: Ranks, y: Ranks
) -> Float[np.ndarray, " 2"]:
    """The independent model's log evidence for one data set, and its error."""
    program = method.program(_each_independent, _room_for(x.shape[2]), (x.shape[1], y.shape[1]))
    return program(key[None], scores_of(x), scores_of(y))[0]


def _each_against(method: Smc, *items: Array) -> Estimate:
    def estimate(key: Array, x: Array, y: Array, apart: Array, floor: Array) -> Estimate:
        return method.against(*unpack(key, x, y), apart, floor[0])

    return over_items(estimate, *items)


def _each_independent(method: Smc, *items: Array) -> Float[Array, "P 2"]:
    return over_items(lambda *item: method.independent(*unpack(*item)), *items)
