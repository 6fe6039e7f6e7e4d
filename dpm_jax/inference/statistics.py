"""The statistics of two scalars that see only ranks, behind one batched interface."""

import importlib
from collections.abc import Callable
from types import ModuleType
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int, UInt32
from numpy.typing import ArrayLike

from dpm_jax.calibration.ranks import MISSING, Ranker, scores_of
from dpm_jax.inference.estimators import ESTIMATORS
from dpm_jax.inference.programs import Program
from dpm_jax.inference.settings import Settings
from dpm_jax.kernels.estimate import OK
from dpm_jax.runtime.threads import in_threads, n_cores

Keys = UInt32[np.ndarray, "P 2"]
Ranks = Int[np.ndarray, "P n"]


class Scores(NamedTuple):
    """A statistic for each of P pairs. Only a Bayes factor has an error."""

    statistic: Float[np.ndarray, " P"]
    mcse: Float[np.ndarray, " P"]
    status: Int[np.ndarray, " P"]


class RankStatistic(NamedTuple):
    """``score(keys, x_ranks, y_ranks)``, for up to ``batch_size`` pairs a call.

    The two sets of ranks are missing in the same places.
    """

    score: Callable[[Keys, Ranks, Ranks], Scores]
    batch_size: int
    n_threads: int


def rank_statistic(settings: Settings, n: int, *, all_hosts: bool = False) -> RankStatistic:
    """The statistic of a Bayesian method, ``"ddp"`` or ``"mic"``, for up to ``n`` rows."""
    if not settings.bayesian:
        statistics = comparator(settings.method, n).statistics

        def on_host(keys: Keys, x: Ranks, y: Ranks) -> Scores:
            rows = zip(x, y, x != MISSING, strict=True)
            values = [statistics(a[None, used], b[None, used])[0] for a, b, used in rows]
            return exact(np.nan_to_num(values))  # DDP has no table to score in some tiny samples

        return RankStatistic(on_host, 16, n_cores())

    program = Program.build(ESTIMATORS[settings.method], settings, n, all_hosts=all_hosts)

    def on_device(keys: Keys, x: Ranks, y: Ranks) -> Scores:
        value, mcse, status = program(keys, scores_of(x)[:, None], scores_of(y)[:, None])
        return Scores(value.astype(float), mcse, status)

    return RankStatistic(on_device, program.batch_size, program.n_threads)


def score_data_sets(
    settings: Settings, x: Float[np.ndarray, "P n"], y: Float[np.ndarray, "P n"], seed: int = 0
) -> Scores:
    """``rank_statistic`` for each of P complete data sets of raw values, on every core."""
    statistic, ranker = rank_statistic(settings, x.shape[1]), Ranker(seed)
    (x_ranks, _, x_streams), (y_ranks, _, y_streams) = (
        zip(*map(ranker, side), strict=True) for side in (x, y)
    )
    keys = pair_keys(x_streams, y_streams)

    def score(start: int) -> Scores:
        part = slice(start, start + statistic.batch_size)
        return statistic.score(keys[part], np.array(x_ranks[part]), np.array(y_ranks[part]))

    batches = in_threads(score, range(0, len(x), statistic.batch_size), statistic.n_threads)
    return Scores(*(np.concatenate(field) for field in zip(*batches, strict=True)))


def exact(statistics: Float[np.ndarray, " P"]) -> Scores:
    """The scores of a statistic that has no Monte Carlo error."""
    return Scores(statistics, np.full(len(statistics), np.nan), np.full(len(statistics), OK))


def comparator(method: str, n: int, dims: tuple[int, int] = (1, 1)) -> ModuleType:
    """A comparator's module, if it can take ``n`` rows. Importing one is slow, so it waits."""
    module = importlib.import_module(f"dpm_jax.comparators.{method}")
    unlimited = method == "lr" or (method == "dcov" and dims == (1, 1))
    if not unlimited and n > module.MAX_ROWS:
        raise ValueError(
            f"method {method!r} takes at most {module.MAX_ROWS:,} rows, got {n:,}; "
            "test a random subset, or two scalars with method 'copula'"
        )
    return module


def pair_keys(x_streams: ArrayLike, y_streams: ArrayLike) -> Keys:
    """Each ordered pair's random key, from its columns' 64-bit stream numbers."""
    mixed = np.asarray(x_streams, np.uint64) * np.uint64(0x9E3779B97F4A7C15)
    return (mixed + np.asarray(y_streams, np.uint64)).astype("<u8").view("<u4").reshape(-1, 2)


def as_floats(values: np.ndarray, observed: np.ndarray | None = None) -> Float[np.ndarray, " n"]:
    """A column in float64 for the comparators, with NaN where it is missing.

    Huge integers are first shifted, which no comparator notices, so that they stay apart.
    """
    observed = np.ones(len(values), bool) if observed is None else observed
    kept, floats = values[observed], np.full(len(values), np.nan)
    if kept.dtype.kind in "iu" and len(kept) and max(int(kept.max()), -int(kept.min())) > 2**53:
        kept = (kept - kept.min()).view(np.uint64)
    floats[observed] = kept
    return floats
