"""Rounds of SMC, spent on whichever band leaves most doubt until the error is small. It is ours."""

import functools
import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.scipy.special import logsumexp
from jaxtyping import Array, Bool, Float, Int, PRNGKeyArray
from scipy.special import ndtr, stdtrit

from dpm_jax.kernels.estimate import Estimate, judged_by_error
from dpm_jax.kernels.prior import Prior
from dpm_jax.kernels.scale import Scalar
from dpm_jax.kernels.smc import guides
from dpm_jax.kernels.smc.guides import Guide
from dpm_jax.kernels.smc.particles import STEPS_PER_SWEEP, Model, run_round
from dpm_jax.kernels.state import Data
from dpm_jax.runtime.batching import in_pieces

#: Rounds go on until the error is below this many nats, or this share of a log Bayes factor.
TARGET, RELATIVE_TARGET = 0.68, 0.013
#: On fine structure short rounds run low by more than their spread shows, so it gets this share.
_FINE_SHARE = 0.6
#: Rare runs that find more give the logs a long upper tail, which a few runs seldom show.
_CAUTION = 1.3
#: The rounds end in any case after this many times the first round's steps.
MOST_EFFORT = 16
#: More rows than this get no more steps in all, so that the most work is linear in the rows.
_MANY_ROWS = 1000
#: Enough data sets to fill an accelerator. The arrays of a step do not grow with the rows.
ACCELERATOR_BATCH = 64

#: Beyond this many rows, a round's steps grow as their root.
_FEW_ROWS = 120
_LEAD = 0.4
_NOTHING = -1e30


class Evidence(NamedTuple):
    """An estimate of log p(data | model), and its Monte Carlo standard error."""

    log_evidence: Scalar
    mcse: Scalar


class Effort(NamedTuple):
    """Independent runs, the particles in each, and the sweeps of the first round."""

    n_runs: int
    n_particles: int
    n_sweeps: int


class _Ledger(NamedTuple):
    """What is known of each band.

    Attributes:
        runs: each run's log evidence, pooled over the band's rounds; at first, its best scout's.
        steps: the steps of those rounds.
        centres: where the band's particles ended.
        n_rounds: rounds so far, those of the scouts included.
    """

    runs: Float[Array, "bands runs"]
    steps: Float[Array, " bands"]
    centres: Float[Array, "bands 2"]
    n_rounds: Int[Array, ""]


class _Plan(NamedTuple):
    """The evidence so far; whether to go on, and with which band and how many steps."""

    evidence: Evidence
    goes_on: Bool[Array, ""]
    band: Int[Array, ""]
    steps: Scalar


def log_evidence(
    key: PRNGKeyArray,
    data: Data,
    prior: Prior | None = None,
    *,
    dependent: bool,
    n_runs: int = 4,
    n_particles: int = 64,
    n_sweeps: int = 40,
) -> Evidence:
    """Estimate one model's log evidence from ``n_runs`` independent particle systems.

    The estimator is ours. Each system takes ``n_sweeps`` Gibbs sweeps as the rows come in, at a
    cost linear in each count and in the number of rows. Longer rounds follow while the error is
    above about half a nat, up to 16 times that work, or less beyond 1,000 rows.
    """
    if n_runs < 2:
        raise ValueError(f"a standard error needs at least 2 runs, got {n_runs}")
    effort = Effort(n_runs, n_particles, n_sweeps)
    return _looped(prior or Prior(), dependent, effort)(jnp.array(True), key, data)


@functools.lru_cache(maxsize=32)
def _looped(prior: Prior, dependent: bool, effort: Effort) -> jax.stages.Wrapped:
    function = functools.partial(evidence, prior=prior, dependent=dependent, effort=effort)
    return jax.jit(in_pieces(function, 1, ACCELERATOR_BATCH))


def bayes_factor(
    key: PRNGKeyArray,
    data: Data,
    prior: Prior,
    effort: Effort,
    independent: Evidence,
    floor: Scalar | float = -math.inf,
) -> Estimate:
    """The Bayes factor of normal scores, given the independent model's evidence.

    A log Bayes factor that lies below ``floor`` by more than its error is refined no further.
    """
    rival = independent.log_evidence
    joint = evidence(key, data, prior, True, effort, rival, data.dims == (1, 1), rival + floor)
    value = joint.log_evidence - independent.log_evidence
    return judged_by_error(value, jnp.hypot(joint.mcse, independent.mcse))


def evidence(
    key: PRNGKeyArray,
    data: Data,
    prior: Prior,
    dependent: bool,
    effort: Effort,
    rival: Scalar | None = None,
    bounded: bool = False,
    floor: Scalar | float = -math.inf,
) -> Evidence:
    """One model's log evidence, as ``log_evidence`` describes it, for a single data set.

    It is less precise far from a ``rival`` model's log evidence, and only rough below ``floor``.
    """
    model = Model(prior, dependent, effort.n_runs, effort.n_particles, bounded)
    dtype, guided, n_runs = data.x.dtype, model.is_guided(data), effort.n_runs
    n_bands, scouts = guides.N_BANDS if guided else 1, guides.scouts(dtype)
    n_scouting = math.ceil(len(scouts.band) / n_runs) if guided else 0
    n_rows = data.mask.sum().astype(dtype)
    scout_steps = effort.n_sweeps * jnp.sqrt(jnp.maximum(n_rows / _FEW_ROWS, 1))
    first_steps = jnp.ceil(STEPS_PER_SWEEP * scout_steps)
    most_steps = MOST_EFFORT * first_steps * jnp.sqrt(jnp.minimum(_MANY_ROWS / n_rows, 1))
    shortfall = 4 + n_rows / 35  # how far a scout may fall below its band's evidence

    def plan(ledger: _Ledger) -> _Plan:
        total, mcse, errors = _pool(ledger, shortfall)
        leader = jnp.argmax(logsumexp(ledger.runs, axis=1))
        target = _target(jnp.zeros_like(total) if rival is None else total - rival)
        target *= jnp.where(leader == guides.BROAD, 1, _FINE_SHARE).astype(dtype)
        unfinished = ledger.steps[leader] < first_steps
        band = jnp.where(unfinished, leader, jnp.argmax(errors))
        spent, room = ledger.steps[band], most_steps - ledger.steps.sum()
        more = jnp.minimum(spent * jnp.clip(1.3 * (mcse / target) ** 2 - 1, 0.7, 2), room)
        steps = jnp.where(unfinished, first_steps, jnp.maximum(more, scout_steps))
        in_doubt = (mcse > target) & (total + mcse > floor)
        wanted = unfinished | (in_doubt & (room > spent / 2))
        return _Plan(Evidence(total, mcse), wanted, band.astype(jnp.int32), jnp.ceil(steps))

    def add_round(state: tuple[_Ledger, _Plan]) -> tuple[_Ledger, _Plan]:
        ledger, (*_, band, steps) = state
        scouting = ledger.n_rounds < n_scouting
        turns = (ledger.n_rounds * n_runs + jnp.arange(n_runs)) % len(scouts.band)
        guide = Guide(
            jnp.where(scouting, scouts.band[turns], band),
            jnp.where(scouting, scouts.centre[turns], ledger.centres[band][None]),
        )
        steps = jnp.where(scouting, jnp.ceil(scout_steps), steps)
        round_key = jax.random.fold_in(key, ledger.n_rounds)
        logs, widths = run_round(round_key, data, model, guide, steps.astype(jnp.int32))
        # Particles lag behind the posterior, on the side of their guide.
        widths += _LEAD * (widths - guide.centre)
        after = _enter_round(ledger, band, steps, logs, widths)
        if guided:
            scouted = _enter_scouts(ledger, guide.band, logs, widths)
            after = jax.tree.map(lambda a, b: jnp.where(scouting, a, b), scouted, after)
        after = after._replace(n_rounds=ledger.n_rounds + 1)
        return after, plan(after)

    def goes_on(state: tuple[_Ledger, _Plan]) -> Bool[Array, ""]:
        # XLA takes a lone value here for a counter, and then spends seconds on copies of the body.
        return (state[0].n_rounds < n_scouting) | state[1].goes_on

    blank = _Ledger(
        jnp.full((n_bands, n_runs), _NOTHING, dtype),
        jnp.zeros(n_bands, dtype),
        jnp.zeros((n_bands, 2), dtype),
        jnp.zeros((), jnp.int32),
    )
    unknown = Evidence(*jnp.full(2, jnp.nan, dtype))
    first = _Plan(unknown, jnp.array(True), jnp.zeros((), jnp.int32), first_steps)
    total, mcse = lax.while_loop(goes_on, add_round, (blank, first))[1].evidence
    return Evidence(jnp.where(total > _NOTHING / 2, total, jnp.nan), mcse)


def _target(log_bayes_factor: Scalar) -> Scalar:
    """The error at which to stop, given a log Bayes factor. Strong evidence may have more."""
    relative = jnp.maximum(RELATIVE_TARGET * log_bayes_factor, -log_bayes_factor / 12)
    return jnp.maximum(TARGET, relative)


def _enter_scouts(
    ledger: _Ledger,
    bands: Int[Array, " runs"],
    logs: Float[Array, " runs"],
    widths: Float[Array, "runs 2"],
) -> _Ledger:
    """The ledger with each band's best scout so far, and where that one's particles ended."""
    by_band = jnp.where(bands[None] == jnp.arange(len(ledger.runs))[:, None], logs[None], -jnp.inf)
    best = by_band.max(axis=1, keepdims=True)
    better = best > ledger.runs[:, :1]
    return ledger._replace(
        runs=jnp.where(better, best, ledger.runs),
        centres=jnp.where(better, widths[by_band.argmax(axis=1)], ledger.centres),
    )


def _enter_round(
    ledger: _Ledger,
    band: Int[Array, ""],
    steps: Scalar,
    logs: Float[Array, " runs"],
    widths: Float[Array, "runs 2"],
) -> _Ledger:
    """Average a round into its band. A short one usually runs low, so it has little weight."""
    spent = ledger.steps[band]
    weights = jnp.stack([spent, steps]) ** 1.5
    both = jnp.stack([ledger.runs[band], logs]) + jnp.log(weights / weights.sum())[:, None]
    centre = (jax.nn.softmax(logs / 2)[:, None] * widths).sum(axis=0)
    return ledger._replace(
        runs=ledger.runs.at[band].set(logsumexp(both, axis=0)),
        steps=ledger.steps.at[band].set(spent + steps),
        centres=ledger.centres.at[band].set(centre),
    )


def _pool(ledger: _Ledger, shortfall: Scalar) -> tuple[Scalar, Scalar, Float[Array, " bands"]]:
    """The log evidence, its error, and what each band adds to that error.

    A band's error comes from the spread of its runs' logs, which shows what their mean has
    missed as a jackknife does not. It is widened, as Student's t would be, for the few runs.
    """
    n_runs = ledger.runs.shape[1]
    by_band = logsumexp(ledger.runs, axis=1) - math.log(n_runs)
    total = logsumexp(by_band)
    logs = jnp.maximum(ledger.runs - by_band[:, None], -20)
    variance = logs.var(axis=1, ddof=1)
    widening = float(np.minimum(stdtrit(n_runs - 1, ndtr(2)) / 2, 3))
    mcse = _CAUTION * widening * jnp.sqrt(variance * (1 + variance / 8) / n_runs)
    # What the total would gain if the band were two errors higher.
    reach = jnp.where(ledger.steps > 0, 2 * mcse, shortfall)
    errors = jnp.logaddexp(0, by_band - total + reach + jnp.log(-jnp.expm1(-reach))) / 2
    # The log of an unbiased estimate runs low, by about half its variance.
    bias = jnp.where(ledger.steps > 0, jnp.minimum(mcse, 2) ** 2 / 2, 0)
    return logsumexp(by_band + bias), jnp.sqrt((errors**2).sum()), errors
