"""One round: independent runs of particles, from no rows to all. It is ours."""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.scipy.special import logsumexp
from jaxtyping import Array, Float, PRNGKeyArray

from dpm_jax.kernels import scale
from dpm_jax.kernels.clusters import Clusters
from dpm_jax.kernels.collapsed import update_scale_collapsed
from dpm_jax.kernels.prior import Prior
from dpm_jax.kernels.simulate import sample_prior
from dpm_jax.kernels.smc import guides
from dpm_jax.kernels.smc.guides import Guide
from dpm_jax.kernels.smc.rows import (
    Count,
    Frame,
    Labelled,
    Layout,
    Visit,
    log_reference_density,
    visit_rows,
)
from dpm_jax.kernels.smc.slots import Sticks, draw_slots, first_sticks, update_sticks
from dpm_jax.kernels.state import Data, State, colour, select, whitener
from dpm_jax.runtime import draws
from dpm_jax.runtime.fusion import materialize

#: A step redraws this fraction of the labels. Frequent resampling is worth more than whole sweeps.
STEPS_PER_SWEEP = 4
#: The scale moves only as far as the labels let it, so it waits for half of them.
_STEPS_PER_SCALE = 2
#: Early rows move the posterior most, so their share grows as this power of the steps'.
_SLOW_START = 1.8
_KEPT_UP = ("scale", "fisher_z", "within_share")


class Model(NamedTuple):
    """The settings of SMC that are fixed at compilation. ``bounded`` is as in ``build_kernel``."""

    prior: Prior
    dependent: bool
    n_runs: int
    n_particles: int
    bounded: bool

    def is_guided(self, data: Data) -> bool:
        """Whether this is the joint model of two scalars."""
        return self.dependent and data.dims == (1, 1)


class _Particles(NamedTuple):
    """The particles of all runs.

    Their sums are of the raw rows. Of ``states``, only S and r are kept up.
    """

    states: State
    sticks: Sticks
    labelled: Labelled


def run_round(
    key: PRNGKeyArray, data: Data, model: Model, guide: Guide, n_steps: Count
) -> tuple[Float[Array, " runs"], Float[Array, "runs 2"]]:
    """Each run's log evidence within its guide's band, and the log widths at which it ended.

    A step moves the scale and the sticks, redraws some labels, adds rows and resamples. Masked
    rows cost nothing. Only the joint model of two scalars has a use for guides and widths.
    """
    prior, dims, dtype = model.prior, data.dims, data.x.dtype
    guided, layout = model.is_guided(data), _layout(dims, model.dependent)
    n_rows, n_mixtures = data.mask.sum(dtype=jnp.int32), len(layout)
    lots = draws.uniform(key, "order", (len(data.mask), model.n_runs), dtype)
    orders = jnp.argsort(jnp.where(data.mask[:, None], lots, 2), axis=0)
    rows = jnp.concatenate([data.x, data.y])[:, orders].swapaxes(0, 1)
    guide = jax.tree.map(lambda leaf: jnp.repeat(leaf, model.n_particles, axis=0), guide)
    first_precision = guides.first_precision(n_rows.astype(dtype))

    def start(key: PRNGKeyArray, guide: Guide) -> tuple[State, Float[Array, ""]]:
        state = sample_prior(key, data, prior, model.dependent)
        if guided:
            return guides.start(key, state, guide, first_precision, prior)
        return state, jnp.zeros((), dtype)

    def move_scale(
        key: PRNGKeyArray, state: State, totals: Array, scatter: Array, guide: Guide, hold: Array
    ) -> State:
        counts, sums = totals[np.array([0, n_mixtures - 1])], totals[n_mixtures:]
        clusters = Clusters(counts, sums[: dims[0]], sums[dims[0] :], scatter)
        state = state._replace(dependent=jnp.array(model.dependent))
        moved = update_scale_collapsed(key, state, clusters, prior)
        if not guided:
            return moved
        # The step is reversible, so a second test corrects it for the factor and the band.
        gain = hold * (guides.log_factor(moved, guide) - guides.log_factor(state, guide))
        accept = jnp.log(draws.uniform(key, "guide", (), dtype)) < gain
        return select(accept & guides.is_inside(moved, guide), moved, state)

    def step(number: Count, carry: tuple) -> tuple:
        (states, sticks, (totals, labels)), seen, cursor, log_evidence = carry
        keys = draws.split(key, "step", size + 1, number.astype(jnp.uint32))
        step_key = keys[size]
        done, after = (part.astype(dtype) / n_steps.astype(dtype) for part in (number, number + 1))
        stop = jnp.where(number + 1 < n_steps, jnp.ceil(n_rows * after**_SLOW_START), n_rows)
        visit = Visit(seen, cursor, seen // STEPS_PER_SWEEP, stop.astype(jnp.int32) - seen)

        def move_scales(states: State) -> State:
            scatter = jnp.repeat(_scatter(rows, seen, dims), model.n_particles, axis=0)
            move = jax.vmap(move_scale, (0, 0, 2, 0, 0, None))
            moved = move(keys[:size], states, totals, scatter, guide, first_precision * (1 - done))
            return states._replace(**{name: getattr(moved, name) for name in _KEPT_UP})

        states = lax.cond(number % _STEPS_PER_SCALE == 0, move_scales, lambda same: same, states)
        counts = totals[:n_mixtures]
        sticks = update_sticks(step_key, sticks, counts, prior)
        slots = draw_slots(step_key, sticks, counts)
        frame, inverse = jax.vmap(lambda state: _frame(state, guided), out_axes=-1)(states)
        (totals, labels), log_weights = visit_rows(
            step_key,
            Labelled(_transformed(frame.matrix, totals), labels),
            *(rows, visit, frame, slots, sticks.concentration, layout, model.bounded),
        )
        if guided:
            factor = jax.vmap(guides.log_factor)(states, guide)
            log_weights -= first_precision * (after - done) * factor
        particles = _Particles(states, sticks, Labelled(_transformed(inverse, totals), labels))
        particles, log_mean = _resample(step_key, particles, log_weights, model.n_runs)
        return particles, seen + visit.new, visit.row(visit.old - 1) + 1, log_evidence + log_mean

    size = model.n_runs * model.n_particles
    states, log_weights = jax.vmap(start)(draws.split(key, "start", size), guide)
    nothing = Labelled(
        jnp.zeros((n_mixtures + sum(dims), prior.n_components, size), dtype),
        jnp.zeros((size, n_mixtures, len(rows)), np.min_scalar_type(prior.n_components)),
    )
    sticks = first_sticks(key, states.concentration.T[:n_mixtures], prior)
    particles = _Particles(states, sticks, nothing)
    particles, log_mean = _resample(key, particles, log_weights, model.n_runs)
    zero = jnp.zeros((), jnp.int32)
    particles, *_, log_evidence = lax.fori_loop(0, n_steps, step, (particles, zero, zero, log_mean))
    widths = materialize(jax.vmap(guides.log_widths)(particles.states))
    widths = widths.reshape(model.n_runs, -1, 2).mean(axis=1)
    return log_evidence + log_reference_density(n_rows.astype(dtype), sum(dims)), widths


def _layout(dims: tuple[int, int], dependent: bool) -> Layout:
    x, y = tuple(range(dims[0])), tuple(range(dims[0], sum(dims)))
    if not dependent:
        return (x,), (y,)
    return ((x, y),) if dims == (1, 1) else ((x + y,),)


def _scatter(
    rows: Float[Array, "n D runs"], seen: Count, dims: tuple[int, int]
) -> Float[Array, "runs D D"]:
    kept = jnp.where((jnp.arange(len(rows)) < seen)[:, None, None], rows, 0)
    if dims == (1, 1):
        return (kept**2).sum(axis=0).T[:, None] * jnp.eye(2, dtype=rows.dtype)[None]
    products = jnp.einsum("nir,njr->rij", kept, kept, precision="highest")
    return jnp.where(scale.same_side(dims)[None], products, 0)


def _frame(state: State, rotate: bool) -> tuple[Frame, Float[Array, "D D"]]:
    """One particle's frame, and the matrix out of it. Rotating decorrelates two scalars' means."""
    r, identity = state.within_share, jnp.eye(len(state.scale), dtype=state.scale.dtype)
    matrix, inverse = whitener(state) * lax.rsqrt(r), colour(state, identity) * jnp.sqrt(r)
    log_determinant, precision = jnp.log(jnp.diag(matrix)).sum(), jnp.full(len(matrix), r / (1 - r))
    if rotate:
        turn = jnp.array([[1, 1], [1, -1]], r.dtype) / math.sqrt(2)
        matrix, inverse = turn * jnp.diag(matrix)[None], jnp.diag(inverse)[:, None] * turn
        precision /= 2 * jax.nn.sigmoid(jnp.array([2, -2], r.dtype) * state.fisher_z)  # 1 +- rho
    return Frame(matrix, log_determinant, precision), inverse


def _transformed(
    matrix: Float[Array, "D D P"], totals: Float[Array, "planes K P"]
) -> Float[Array, "planes K P"]:
    counts, sums = jnp.split(totals, [len(totals) - len(matrix)])
    moved = sum(matrix[:, j, None] * sums[j][None] for j in range(len(matrix)))
    return jnp.concatenate([counts, moved])


def _resample(
    key: PRNGKeyArray, particles: _Particles, log_weights: Float[Array, " P"], n_runs: int
) -> tuple[_Particles, Float[Array, " runs"]]:
    """Systematic resampling within each run, and each run's log mean weight."""
    log_weights = materialize(jnp.nan_to_num(log_weights, nan=-1e30, neginf=-1e30))
    log_weights = log_weights.reshape(n_runs, -1)
    size = log_weights.shape[1]
    bounds = jnp.cumsum(jax.nn.softmax(log_weights, axis=1), axis=1)[:, :-1] * size
    u = draws.uniform(key, "resample", (n_runs, 1), bounds.dtype)
    method = "compare_all" if size <= 256 else "scan"
    within = jax.vmap(lambda *run: jnp.searchsorted(*run, method=method))(
        bounds, jnp.arange(size, dtype=u.dtype)[None] + u
    )
    parents = materialize((within + size * jnp.arange(n_runs)[:, None]).ravel())

    def take(leaf: Array, axis: int) -> Array:
        return jnp.take(leaf, parents, axis=axis, mode="clip")

    states, sticks, (totals, labels) = particles
    kept = {name: take(getattr(states, name), 0) for name in _KEPT_UP}
    resampled = _Particles(
        states._replace(**kept),
        Sticks(*(take(leaf, -1) for leaf in sticks)),
        Labelled(take(totals, -1), take(labels, 0)),
    )
    return resampled, logsumexp(log_weights, axis=1) - math.log(size)
