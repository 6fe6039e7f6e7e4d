"""What the methods that give a Bayes factor share: a pure estimator, run on devices."""

import dataclasses
from abc import abstractmethod
from dataclasses import dataclass
from typing import Any, ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PRNGKeyArray, UInt32

from dpm_jax.columns.columns import Columns
from dpm_jax.columns.ranks import scores_of
from dpm_jax.encodings.batch import Batch, Scorer
from dpm_jax.encodings.ranks import Ranks
from dpm_jax.groups.views import MOST_MEMBERS
from dpm_jax.kernels.estimate import OK, Estimate
from dpm_jax.kernels.prior import Prior
from dpm_jax.kernels.state import Data, make_data, select
from dpm_jax.methods import FAST
from dpm_jax.methods.base import Dims, Method
from dpm_jax.runtime.batching import in_pieces
from dpm_jax.runtime.devices import float_type, padded_rows
from dpm_jax.runtime.programs import Program
from dpm_jax.statistics.base import Found

#: The most variables that a sampler's group may hold.
MAX_GROUP_SIZE = 10


@dataclass(frozen=True)
class Bayesian(Method):
    """A method whose statistic is a log Bayes factor, and a pure function of normal scores."""

    bayesian: ClassVar[bool] = True
    takes_groups: ClassVar[bool] = True
    largest_group: ClassVar[int] = MAX_GROUP_SIZE

    prior: Prior | None = None

    def describe(self, version: int | None = None) -> dict[str, Any]:
        return {"method": self.name, "prior": self.prior and dataclasses.asdict(self.prior)}

    def describe_on(self, columns: Columns) -> dict[str, Any]:
        matters = columns.has_ties or columns.design.adjustment is not None
        return {"ties": self.rule} if matters else {}

    def check(self, n: int, dims: Dims) -> None:
        super().check(n, dims)
        if max(dims) > self.largest_group:
            fast = f'use method="{FAST}", which takes {MOST_MEMBERS:,}'
            raise ValueError(
                f"a group of {max(dims):,} variables is beyond the limit of {self.largest_group:,} "
                f"for method {self.name!r}; {'split it' if self.has_views else fast}"
            )


@dataclass(frozen=True)
class Sampler(Bayesian):
    """A Bayes factor of the paper's model, for scalars or groups, by simulation."""

    sampled: ClassVar[bool] = True
    #: Fixed values for the options that ``estimate`` ignores, so that all theirs share a program.
    idle: ClassVar[dict[str, Any]] = {}

    prior: Prior = Prior()

    @abstractmethod
    def estimate(self, key: PRNGKeyArray, data: Data) -> Estimate:
        """The statistic of one data set, to ``jit`` and ``vmap``."""

    @abstractmethod
    def pairs_at_once(self, n_rows: int, dims: Dims, on_cpu: bool) -> int:
        """The data sets to give one device in one call."""

    def scorer(self, n: int, dims: Dims = (1, 1)) -> Scorer:
        return scorer_of(self.program(estimate_each, padded_rows(n), dims))

    def program(self, function: Any, n_rows: int, dims: Dims, *extra: int) -> Program:
        """``function(self, keys, x, y, ...)``, where the rest are vectors of ``extra`` sizes."""
        shapes = [*((width, n_rows) for width in dims), *((size,) for size in extra)]
        items = [((2,), "uint32"), *((shape, float_type()) for shape in shapes)]
        each = self.pairs_at_once(n_rows, dims, jax.default_backend() == "cpu")
        return Program.build(
            function, dataclasses.replace(self, **self.idle), tuple(items), max(1, each)
        )

    def estimates(self, key: PRNGKeyArray, data: Data, needed: Any) -> tuple[Estimate, Estimate]:
        """Its own and the best, for users' own ``vmap``. It may skip what is not ``needed``."""
        sizes = (self.pairs_at_once(len(data.mask), data.dims, cpu) for cpu in (True, False))
        own = in_pieces(self.estimate, *sizes)(needed, key, data)
        if not isinstance(fallback := self.fallback(), Sampler):
            return own, own
        redo = jnp.logical_and(needed, own.status != OK)
        return own, select(redo, fallback.estimates(key, data, redo)[0], own)


def scorer_of(program: Program) -> Scorer:
    """What gives batches to a program that needs only their scores."""
    return Scorer(lambda batch: run(program, batch), program.batch_size, program.n_threads)


def run(program: Program, batch: Batch, *extra: np.ndarray) -> Found:
    """Give a batch's normal scores to a program that returns an ``Estimate``."""
    ranks, scalars = batch.encoding, batch.x.shape[1] == batch.y.shape[1] == 1
    assert isinstance(ranks, Ranks)
    if scalars and not batch.gaps:
        x, y = (ranks.scores.for_device(side[:, 0])[0] for side in (batch.x, batch.y))
    else:  # ranked again on the host, since a device would round the scores otherwise
        x, y = map(scores_of, batch.rows())
    value, mcse, status = program(batch.keys, x, y, *extra)
    return Found(value.astype(float), mcse, status)


def unpack(
    words: UInt32[Array, " 2"], x: Float[Array, "D1 n"], y: Float[Array, "D2 n"]
) -> tuple[PRNGKeyArray, Data]:
    """A raw key as a key, and scores in which NaN marks no row as ``Data``."""
    key = jax.random.wrap_key_data(words, impl="threefry2x32")
    return key, make_data(x.T, y.T, ~jnp.isnan(x[0]))


def estimate_each(
    method: Sampler,
    words: UInt32[Array, "P 2"],
    x: Float[Array, "P D1 n"],
    y: Float[Array, "P D2 n"],
) -> Estimate:
    """``method.estimate`` of every data set."""
    return jax.vmap(lambda *item: method.estimate(*unpack(*item)))(words, x, y)
