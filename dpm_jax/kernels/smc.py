"""Each model's evidence by sequential Monte Carlo, which needs no jump between models.

Rows join one at a time, in random order. A particle holds the labels so far, as counts and
sums, with S, r and d; the means and the sticks are integrated out, so a row's weight is its
exact predictive density. After each block of rows, a Gibbs sweep masked to the rows so far
moves every particle. The product of the mean weights is unbiased for the evidence
(Del Moral, Doucet and Jasra, 2006), and independent runs give its error.

Fine structure shows only once many rows are in, and by then resampling has dropped the particles
whose components are narrow enough to fit it. So the joint evidence of two scalars is a sum over
two bands of r, each with particles of its own.
"""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.scipy.special import logsumexp
from jaxtyping import Array, Float, Int, PRNGKeyArray

from dpm_jax.kernels.clusters import Clusters, stacked_sums, summarize
from dpm_jax.kernels.estimate import Estimate, judged_by_error
from dpm_jax.kernels.likelihood import mixture, update_labels
from dpm_jax.kernels.simulate import sample_prior
from dpm_jax.kernels.state import Data, State, colour, make_data, transform, whitener
from dpm_jax.kernels.sweep import collapsed_updates
from dpm_jax.model import sticks
from dpm_jax.model.prior import Band, Prior, in_band, share_grid
from dpm_jax.model.scale import Scalar
from dpm_jax.numerics import draws
from dpm_jax.numerics.fusion import flat_vmap, materialize

N_RUNS, N_PARTICLES, N_SWEEPS = 4, 64, 40
_BANDS = ((0.0, 0.105), (0.105, 1.0))


class Evidence(NamedTuple):
    """An estimate of log p(data | model), and its Monte Carlo standard error."""

    log_evidence: Scalar
    mcse: Scalar


class _Particle(NamedTuple):
    """Labelled rows in coordinates where a component's covariance is r I."""

    origin: Int[Array, ""]  # whose parameters it has, since the last sweep
    matrix: Float[Array, "D D"]  # into those coordinates
    log_determinant: Scalar
    within: Scalar
    between: Float[Array, " 2"]  # the prior variance of each side's means
    concentration: Float[Array, " 2"]
    counts: Float[Array, "2 K"]
    sums: Float[Array, "D K"]


def log_evidence(
    key: PRNGKeyArray,
    data: Data,
    prior: Prior | None = None,
    *,
    dependent: bool,
    n_runs: int = N_RUNS,
    n_particles: int = N_PARTICLES,
    n_sweeps: int = N_SWEEPS,
) -> Evidence:
    """Estimate one model's log evidence from ``n_runs`` independent particle systems.

    Each takes ``n_sweeps`` Gibbs sweeps in all, so the cost is linear in each count and in
    the number of rows. The error is the jackknife's over runs. An estimate with a large
    error also runs low, by up to half of one run's variance.
    """
    if n_runs < 2:
        raise ValueError(f"a standard error needs at least 2 runs, got {n_runs}")

    chosen = prior or Prior()
    bands = _BANDS if dependent and data.dims == (1, 1) else ((0.0, 1.0),)
    grid, log_probabilities = share_grid(chosen)
    log_masses = [np.logaddexp.reduce(log_probabilities[in_band(grid, band)]) for band in bands]

    @jax.jit
    def run(key: PRNGKeyArray, data: Data, band: Float[Array, " 2"]) -> Scalar:
        return _run(key, data, chosen, dependent, n_particles, n_sweeps, (band[0], band[1]))

    keys = jax.random.split(key, n_runs * len(bands))
    copies = jax.tree.map(lambda leaf: jnp.broadcast_to(leaf, (len(keys), *leaf.shape)), data)
    logs = flat_vmap(run)(keys, copies, jnp.array(bands * n_runs))
    logs = logsumexp(logs.reshape(n_runs, -1) + jnp.array([log_masses], logs.dtype), axis=1)
    left_out = logsumexp(jnp.where(np.eye(n_runs, dtype=bool), -jnp.inf, logs[None]), axis=1)
    return Evidence(logsumexp(logs) - math.log(n_runs), left_out.std() * math.sqrt(n_runs - 1))


def compare(joint: Evidence, independent: Evidence) -> Estimate:
    """The Bayes factor of two evidences."""
    value = joint.log_evidence - independent.log_evidence
    return judged_by_error(value, jnp.hypot(joint.mcse, independent.mcse))


def _run(
    key: PRNGKeyArray,
    data: Data,
    prior: Prior,
    dependent: bool,
    n_particles: int,
    n_sweeps: int,
    shares: Band,
) -> Scalar:
    dims, dtype, n_rows = data.dims, data.x.dtype, len(data.mask)
    order = jnp.argsort(draws.uniform(key, "order", (n_rows,), dtype))
    rows, used = jnp.concatenate([data.x, data.y]).T[order], data.mask[order]
    rotate = dependent and dims == (1, 1)

    def move(key: PRNGKeyArray, state: State, clusters: Clusters, seen: Data) -> tuple:
        state = collapsed_updates(
            key, state._replace(dependent=jnp.array(dependent)), clusters, prior, shares
        )
        for_x, for_y = update_labels(key, state, seen)
        labels = for_x, for_x if dependent else for_y  # equal anyway; this spares XLA the work
        return state, _enter(state, summarize(labels, seen, prior.n_components), rotate)

    def add_row(index: Int[Array, ""], carry: tuple[_Particle, Scalar]) -> tuple[_Particle, Scalar]:
        particles, total = carry
        u = draws.uniform(key, "row", (3, n_particles), dtype, index.astype(jnp.uint32))
        particles, log_mean = _add_row(u, particles, rows[index], used[index], dims, dependent)
        return particles, total + log_mean

    def block(carry: tuple, inputs: tuple) -> tuple[tuple, Scalar]:
        (states, particles), (block_key, start, stop) = carry, inputs
        seen = make_data(
            rows[:, : dims[0]], rows[:, dims[0] :], used & (jnp.arange(n_rows) < start)
        )
        states = jax.tree.map(lambda leaf: leaf[particles.origin], states)
        clusters = jax.vmap(lambda s, p: _leave(s, p, seen, rotate))(states, particles)
        keys = jax.random.split(block_key, n_particles)
        states, particles = jax.vmap(move, (0, 0, 0, None))(keys, states, clusters, seen)
        particles = particles._replace(origin=jnp.arange(n_particles))
        particles, total = lax.fori_loop(start, stop, add_row, (particles, jnp.zeros((), dtype)))
        return (states, particles), total

    def first(key: PRNGKeyArray) -> tuple[State, _Particle]:
        state = sample_prior(key, data, prior, dependent, shares)
        nothing = jnp.zeros_like(state.means)
        empty = Clusters(nothing[:2], nothing[: dims[0]], nothing[dims[0] :], data.scatter)
        return state, _enter(state, empty, rotate)

    keys = jax.random.split(key, n_particles + n_sweeps)
    states, particles = jax.vmap(first)(keys[:n_particles])
    # Early rows move the posterior most, so their blocks are the shortest.
    bounds = np.ceil(n_rows * np.linspace(0, 1, n_sweeps + 1) ** 1.5).astype(np.int32)
    start = (states, particles._replace(origin=jnp.arange(n_particles)))
    return lax.scan(block, start, (keys[n_particles:], bounds[:-1], bounds[1:]))[1].sum()


def _rotation(dtype: jnp.dtype) -> Float[Array, "2 2"]:
    """Makes a correlation matrix diagonal, and is its own inverse."""
    return jnp.array([[1, 1], [1, -1]], dtype) / math.sqrt(2)


def _enter(state: State, clusters: Clusters, rotate: bool) -> _Particle:
    matrix, r = whitener(state), state.within_share
    log_determinant = jnp.log(jnp.diag(matrix)).sum()
    sums, between = transform(matrix, stacked_sums(clusters)), jnp.full(2, 1 - r)
    if rotate:
        matrix, sums = (_product(_rotation(r.dtype), m) for m in (matrix, sums))
        between *= 2 * jax.nn.sigmoid(jnp.array([2, -2], r.dtype) * state.fisher_z)  # 1 +- rho
    return _Particle(
        jnp.int32(0),
        matrix,
        log_determinant,
        r,
        between,
        state.concentration,
        clusters.counts,
        sums,
    )


def _leave(state: State, particle: _Particle, seen: Data, rotate: bool) -> Clusters:
    white = _product(_rotation(particle.sums.dtype), particle.sums) if rotate else particle.sums
    sums, split = colour(state, white), seen.dims[0]
    return Clusters(particle.counts, sums[:split], sums[split:], seen.scatter)


def _product(a: Float[Array, "i j"], b: Float[Array, "j k"]) -> Float[Array, "i k"]:
    return (a[:, :, None] * b[None]).sum(axis=1)


def _add_row(
    u: Float[Array, "3 P"],
    particles: _Particle,
    row: Float[Array, " D"],
    used: Array,
    dims: tuple[int, int],
    dependent: bool,
) -> tuple[_Particle, Scalar]:
    """Weigh the particles by a row, resample them, and then give the row its labels."""
    n_particles, n_components = particles.counts.shape[0], particles.counts.shape[-1]
    white = materialize((particles.matrix * row[None, None]).sum(axis=-1))
    exponents = []
    for side, variables in enumerate(np.split(np.arange(sum(dims)), dims[:1])):
        within, between = particles.within[:, None], particles.between[:, side, None]
        gain = between / (within + between * particles.counts[:, side])
        variance = within * (1 + gain)
        squares = sum((white[:, j, None] - gain * particles.sums[:, j]) ** 2 for j in variables)
        exponents.append(
            -(squares / variance + len(variables) * jnp.log(2 * math.pi * variance)) / 2
        )
    if dependent:
        exponents = [exponents[0] + exponents[1]]
    weighted = []
    for side, exponent in enumerate(exponents):
        prior = sticks.log_mean_weights(particles.concentration[:, side], particles.counts[:, side])
        weighted.append(materialize(prior + exponent))

    log_weights = sum((logsumexp(w, axis=1) for w in weighted), particles.log_determinant)
    log_weights = materialize(jnp.where(used, log_weights, 0))
    log_total = logsumexp(log_weights)
    # Systematic resampling, which leaves particles of equal weight where they are.
    bounds = jnp.cumsum(jnp.exp(log_weights - log_total))[:-1] * n_particles
    method = "compare_all" if n_particles <= 256 else "scan"
    points = jnp.arange(n_particles, dtype=u.dtype) + u[2, 0]
    parents = materialize(jnp.searchsorted(bounds, points, method=method))

    labels = [mixture(exponent[parents].T).draw(u[side]) for side, exponent in enumerate(weighted)]
    chosen = materialize(jnp.stack([labels[0], labels[-1]], axis=1))
    joins = ((chosen[..., None] == jnp.arange(n_components)[None, None]) & used).astype(u.dtype)
    particles, white = jax.tree.map(lambda leaf: leaf[parents], (particles, white))
    sums = particles.sums + jnp.repeat(joins, np.array(dims), axis=1) * white[..., None]
    log_mean = jnp.where(used, log_total - math.log(n_particles), 0)
    return particles._replace(counts=particles.counts + joins, sums=sums), log_mean
