"""What the two samplers of the paper's model share: a pure estimator, run on devices."""

import dataclasses
import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int, PRNGKeyArray, UInt32

from dpm_jax.columns.ranks import MOST_MEMBERS, scores_of
from dpm_jax.kernels.estimate import OK, Estimate
from dpm_jax.kernels.prior import Prior
from dpm_jax.kernels.state import Data, make_data, select
from dpm_jax.nulls import Keys, Orders
from dpm_jax.runtime.batching import in_pieces
from dpm_jax.runtime.programs import Program, float_type, on_cpu

#: The number of columns in x and in y.
Dims = tuple[int, int]
#: The untied ranks of P data sets' x or y, with -1 in the rows that a data set lacks.
Ranks = Int[np.ndarray, "P _D n"]
#: ``score(keys, orders, floor)`` gives one pair's estimates with y's rows put in each order, and
#: which of those the fallback gave. Below a log Bayes factor of ``floor`` they may be rough.
OverOrders = Callable[[Keys, Orders, float], tuple[Estimate, Bool[np.ndarray, " P"]]]

#: The most variables that a sampler's group may hold.
MAX_GROUP_SIZE = 10


@dataclass(frozen=True)
class Sampler(ABC):
    """A Bayes factor of the paper's model, for scalars or groups, by simulation.

    Attributes:
        name: what users pass as ``method``.
        version: raise it when the statistic changes, so that no stored null or checkpoint of the
            old one is mixed with the new.
        least: the least value of each field that is a count.
        trusted_up_to: above this, its log Bayes factor runs high, which the null's tail allows for.
    """

    name: ClassVar[str]
    version: ClassVar[int]
    least: ClassVar[dict[str, int]]
    trusted_up_to: ClassVar[float] = math.inf
    null_size: ClassVar[int] = 2_000

    prior: Prior = Prior()

    @abstractmethod
    def estimate(self, key: PRNGKeyArray, data: Data) -> Estimate:
        """The statistic of one data set, to ``jit`` and ``vmap``."""

    @abstractmethod
    def on_host(self, keys: Keys, x: Ranks, y: Ranks, lone: bool = False) -> Estimate:
        """The statistic of each of some data sets, from ranks on the host.

        For a ``lone`` data set, a program that is quick to compile is better than a fast one.
        """

    @abstractmethod
    def over_orders(self, key: UInt32[np.ndarray, " 2"], x: Ranks, y: Ranks) -> OverOrders:
        """A function that scores one complete data set under permutations of y's rows."""

    @abstractmethod
    def pairs_at_once(self, n_rows: int, dims: Dims, on_cpu: bool) -> int:
        """The number of data sets to give one device in one call."""

    @abstractmethod
    def cpu_seconds(self, n: int) -> float:
        """A first guess at a pair's time on a fast core."""

    @property
    def fallback(self) -> "Sampler | None":
        """The sampler that estimates the Bayes factor wherever this one's is not "ok"."""
        return None

    def describe(self) -> dict[str, Any]:
        """What the statistic depends on, for caches and checkpoints."""
        prior = dataclasses.asdict(self.prior)
        return {"method": self.name, "prior": prior, "statistic_version": self.version}

    def check(self, n: int, dims: Dims) -> None:
        """Refuse groups that are too large."""
        if max(dims) > MAX_GROUP_SIZE:
            raise ValueError(
                f"a group of {max(dims):,} variables is beyond the limit of {MAX_GROUP_SIZE} for "
                f'method {self.name!r}; use method="copula", which takes {MOST_MEMBERS:,}'
            )

    def program(self, function: Any, n_rows: int, dims: Dims, *extra: int) -> Program:
        """The program ``function(self, keys, x, y, ...)`` for data sets of ``n_rows``.

        Each data set's further arguments are vectors of the ``extra`` sizes.
        """
        shapes = [*((width, n_rows) for width in dims), *((size,) for size in extra)]
        items = [((2,), "uint32"), *((shape, float_type()) for shape in shapes)]
        return Program(function, self, tuple(items), self.pairs_at_once(n_rows, dims, on_cpu()))

    def on_device(self, key: PRNGKeyArray, data: Data, needed: Any) -> tuple[Estimate, Estimate]:
        """This sampler's estimate, and the estimate after any hand-over, as pure functions.

        Under a user's ``vmap``, only the pairs that are ``needed`` cost anything.
        """
        sizes = (self.pairs_at_once(len(data.mask), data.dims, cpu) for cpu in (True, False))
        first = in_pieces(self.estimate, *sizes)(needed, key, data)
        if self.fallback is None:
            return first, first
        redo = jnp.logical_and(needed, first.status != OK)
        return first, select(redo, self.fallback.on_device(key, data, redo)[0], first)


def run(program: Program, keys: Keys, x: Ranks, y: Ranks, *extra: np.ndarray) -> Estimate:
    """Give the normal scores of some ranks to a program that returns an ``Estimate``."""
    value, mcse, status = program.map(keys, scores_of(x), scores_of(y), *extra)
    return Estimate(value.astype(float), mcse, status)


def reordered(
    x: Int[np.ndarray, "1 D1 n"], y: Int[np.ndarray, "1 D2 n"], orders: Orders
) -> tuple[Ranks, Ranks]:
    """One data set, once for each of the ``orders`` of y's rows."""
    return x.repeat(len(orders), axis=0), y[0][:, orders].swapaxes(0, 1)


def unpack(
    words: UInt32[Array, " 2"], x: Float[Array, "D1 n"], y: Float[Array, "D2 n"]
) -> tuple[PRNGKeyArray, Data]:
    """A JAX key from its raw words, and ``Data`` from scores with NaN in the absent rows."""
    key = jax.random.wrap_key_data(words, impl="threefry2x32")
    return key, make_data(x.T, y.T, ~jnp.isnan(x[0]))
