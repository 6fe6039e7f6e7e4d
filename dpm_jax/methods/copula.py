"""``method="copula"``: the bank of copulas, which needs no chain and no key."""

import dataclasses
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Int, PRNGKeyArray

from dpm_jax import copula
from dpm_jax.calibration.pvalues import Null
from dpm_jax.copula.levels import GIVEN_DEGREES
from dpm_jax.kernels.estimate import Estimate
from dpm_jax.kernels.state import Data
from dpm_jax.methods import tied
from dpm_jax.methods.base import Dims, Scorer, Statistics, Tiler
from dpm_jax.methods.bayesian import Bayesian
from dpm_jax.methods.columns import Batch, Columns, Prepared
from dpm_jax.methods.resident import Indices, ResidentRanks
from dpm_jax.methods.tie_breaking import has_ties
from dpm_jax.methods.tied import judged
from dpm_jax.methods.tied_given import features_given
from dpm_jax.runtime.devices import float_type, padded_rows
from dpm_jax.runtime.programs import Gathered, Program

#: In one call on a CPU: the most listed pairs, and the most pairs times rows.
_CPU_PAIRS, _CPU_ROWS = 512, 2**18
_CALLS_IN_A_BATCH = 16
_CPU_SIDE, _ACCELERATOR_SIDE = 128, 512
#: Work of fewer microseconds than this does not repay compiling the tiles' program.
_LEAST_FOR_TILES = 250_000


@dataclass(frozen=True)
class Copula(Bayesian):
    """With no prior it uses the tuned bank. Unless ``ties`` says otherwise, it keeps them."""

    name: ClassVar[str] = "copula"
    version: ClassVar[int] = 2
    null_size: ClassVar[int] = 10_000
    tie_rules: ClassVar[tuple[str, ...]] = ("keep", "random")

    ties: str | None = None

    def describe(self, version: int | None = None) -> dict[str, Any]:
        return super().describe() | {"bank": copula.bank_id(self.prior)}

    def describe_on(self, columns: Columns) -> dict[str, Any]:
        return {"ties": self.ties or "keep"} if has_ties(columns) else {}

    def resuming(self, settings: dict[str, Any]) -> "Copula":
        """A checkpoint that names no rule has no ties, or is from when all were broken."""
        return self if self.ties or "ties" in settings else dataclasses.replace(self, ties="random")

    def compiled_as(self) -> "Copula":
        return dataclasses.replace(self, ties=None)

    def prepare(self, columns: Columns) -> Prepared:
        if self.ties == "random" or not has_ties(columns):
            return super().prepare(columns)
        if columns.adjustment is not None:
            features = features_given(columns.adjustment, columns.raw.ranked.levels)
            return super().prepare(columns)._replace(untied=features is None, features=features)
        levels = columns.ranked.levels
        resident = ResidentRanks(levels) if ResidentRanks.suits(levels) else None
        return Prepared(levels, untied=False, resident=resident)

    def null_of_kind(self, kind: int, n: int, size: int) -> Null:
        return tied.null_of_kind(self, kind, n, size)

    def estimate(self, key: PRNGKeyArray, data: Data) -> Estimate:
        bank = copula.load_bank(self.prior)
        return judged(*copula.score(bank, data.x[0], data.y[0], data.mask))

    def pairs_at_once(self, n_rows: int, dims: Dims, on_cpu: bool) -> int:
        return max(1, min(_CPU_PAIRS, _CPU_ROWS // n_rows)) * (1 if on_cpu else 16)

    def scorer(self, n: int, dims: Dims = (1, 1)) -> Scorer:
        size = self.pairs_at_once(padded_rows(n), dims, jax.default_backend() == "cpu")
        run, n_threads = self._runner(_LISTED, n, size)

        def score(batch: Batch) -> Statistics:
            parts = (batch.take(slice(i, i + size)) for i in range(0, len(batch.keys), size))
            return Statistics.joined(
                run(batch.prepared, part.x[:, 0], part.y[:, 0]) for part in parts
            )

        return Scorer(score, _CALLS_IN_A_BATCH * size, n_threads)

    def tiler(self, n: int, side: int | None = None) -> Tiler:
        side = side or (_CPU_SIDE if jax.default_backend() == "cpu" else _ACCELERATOR_SIDE)
        run, _ = self._runner(_TILED, n, side)
        tiled, listed = 3.1 + 0.0016 * n, 4 + 0.014 * n  # a pair's microseconds on a core
        return Tiler(
            run,
            side,
            least_in_tile=int(side**2 * tiled / listed),
            least_in_screen=int(_LEAST_FOR_TILES / listed),
        )

    def _runner(
        self, functions: tuple[Any, ...], n: int, size: int
    ) -> tuple[Callable[[Prepared, Indices, Indices], Statistics], int]:
        """What runs the function that suits the columns, and the calls to keep in flight."""
        items = 2 * (((padded_rows(n),), "int32"),)
        more = 2 * (((GIVEN_DEGREES, padded_rows(n)), float_type()),)
        on_ranks, on_levels, on_features = (
            Program.build(function, self.compiled_as(), shapes, size)
            for function, shapes in zip(functions, (items, items, items + more), strict=True)
        )

        def run(
            prepared: Prepared, x: Int[np.ndarray, " X"], y: Int[np.ndarray, " Y"]
        ) -> Statistics:
            ranks = _ranks(prepared, x), _ranks(prepared, y)
            if prepared.features is not None:
                found = on_features(*ranks, prepared.features[x], prepared.features[y])
            else:
                found = (on_ranks if prepared.untied else on_levels)(*ranks)
            found = jax.tree.map(lambda field: field[..., : len(y)].ravel(), found)
            if prepared.untied:
                return Statistics(found.log_bayes_factor.astype(float), found.mcse, found.status)
            return tied.tied_statistics(self.prior, found)

        return run, on_ranks.n_threads


def estimate_listed(method: Copula, x: Int[Array, "P rows"], y: Int[Array, "P rows"]) -> Estimate:
    """Each column of ranks in ``x`` against the same one of ``y``, on the rows that they share."""
    bank, places = copula.load_bank(method.prior), jnp.arange(len(x))
    found = copula.score_ranked_pairs(bank, jnp.concatenate([x, y]), places, len(x) + places)
    return judged(found.log_bayes_factor, found.mcse)


def estimate_tile(method: Copula, x: Int[Array, "X rows"], y: Int[Array, "Y rows"]) -> Estimate:
    """Every column of ranks in ``x`` against every one of ``y``."""
    found = copula.score_ranked_tile(copula.load_bank(method.prior), x, y)
    return judged(found.log_bayes_factor, found.mcse)


#: The programs for untied ranks, for levels, and for columns that bring their features.
_LISTED = estimate_listed, tied.estimate_tied_listed, tied.estimate_given_listed
_TILED = estimate_tile, tied.estimate_tied_tile, tied.estimate_given_tile


def _ranks(prepared: Prepared, columns: Indices) -> np.ndarray | Gathered:
    return prepared.resident.ranks(columns) if prepared.resident else prepared.values[columns]
