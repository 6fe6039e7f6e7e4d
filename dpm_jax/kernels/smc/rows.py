"""Collapsed Gibbs steps on one row after another, for all particles at once. They are ours.

In coordinates where a component's covariance is I and a mean's is I / p, a component with n rows
that sum to s predicts N(s / a, 1 + 1 / a) for each variable, with a = p + n. Nearly all of SMC's
time is spent here, so particles lie along the last axis, where vector instructions take them.
"""

import math
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float, Int, Integer, PRNGKeyArray

from dpm_jax.kernels.likelihood import Mixture, mixture
from dpm_jax.kernels.smc.slots import Slots
from dpm_jax.runtime import draws
from dpm_jax.runtime.fusion import materialize

Count = Int[Array, ""]
#: For each mixture, its variables, in one set or two equally large, whose means have one precision.
Layout = tuple[tuple[tuple[int, ...], ...], ...]


class Frame(NamedTuple):
    """Each particle's coordinates: the ``matrix`` into them, and its means' precisions there."""

    matrix: Float[Array, "D D *P"]
    log_determinant: Float[Array, "*P"]
    precision: Float[Array, "D *P"]


class Labelled(NamedTuple):
    """The rows' labels, with ``totals``: each mixture's counts, and then each variable's sums."""

    totals: Float[Array, "planes K P"]
    labels: Integer[Array, "P M n"]


class Visit(NamedTuple):
    """The rows of a step: ``old`` of the ``seen`` ones, from ``cursor``; then ``new`` ones."""

    seen: Count
    cursor: Count
    old: Count
    new: Count

    def row(self, step: Count | int) -> Count:
        """The row of each step."""
        again = (self.cursor + step) % jnp.maximum(self.seen, 1)
        return jnp.where(step < self.old, again, self.seen + step - self.old)


def visit_rows(
    key: PRNGKeyArray,
    labelled: Labelled,
    rows: Float[Array, "n D runs"],
    visit: Visit,
    frame: Frame,
    slots: Slots,
    concentration: Float[Array, "M P"],
    layout: Layout,
    bounded: bool,
) -> tuple[Labelled, Float[Array, " P"]]:
    """Label the rows, in each run's own order. Also returns the new rows' log density.

    That density is relative to the average of a standard normal's, which keeps sums of it small.
    """
    (n_mixtures, size, n_particles), dtype = slots.base.shape, rows.dtype
    owners = [m for m, sets in enumerate(layout) for variables in sets for _ in variables]
    owner, places = np.array([*range(n_mixtures), *owners]), jnp.arange(size)[None, :, None]
    # A row adds 1 to the counts, and the matrix times its values to the sums.
    padded = jnp.pad(frame.matrix, ((n_mixtures, 0), (0, 0), (0, 0)))
    columns = jnp.unstack(materialize(padded), axis=1)
    ones = (jnp.arange(len(owner)) < n_mixtures).astype(dtype)[:, None]

    def spread(labels: Int[Array, "M P"], values: Float[Array, "planes P"]) -> Array:
        planes = jnp.stack([labels[m] for m in owner]) if n_mixtures > 1 else labels
        return jnp.where(places == planes[:, None], values[:, None], 0)

    def fetch(step: Count | int, labels: Array) -> tuple[Float[Array, "planes P"], Array]:
        """A row's share of the totals, and where it has been until now."""
        index = jnp.minimum(visit.row(step), len(rows) - 1)
        row = materialize(jnp.repeat(rows[index], n_particles // rows.shape[2], axis=1))
        values = sum((column * raw[None] for column, raw in zip(columns, row, strict=True)), ones)
        was = jnp.where(step < visit.old, labels[:, :, index].T.astype(jnp.int32), -1)
        return materialize(values), materialize(was)

    def step(number: Count, carry: tuple) -> tuple:
        (totals,), labels, values, log_density = carry
        index = visit.row(number)
        u = draws.uniform(key, "rows", (n_mixtures, n_particles), dtype, number.astype(jnp.uint32))
        mixtures = [
            _predict(m, sets, values, totals, frame.precision, slots, bounded)
            for m, sets in enumerate(layout)
        ]
        drawn = materialize(jnp.stack([fitted.draw(u[m]) for m, fitted in enumerate(mixtures)]))

        def weigh(log_density: Array) -> Array:
            for fitted, d in zip(mixtures, concentration, strict=True):
                log_density += fitted.log_density() - jnp.log(d + index.astype(dtype))
            return log_density + frame.log_determinant + rows.shape[1] / 2

        log_density = lax.cond(number < visit.old, lambda kept: kept, weigh, log_density)
        labels = labels.at[:, :, index].set(drawn.T.astype(labels.dtype))
        following, was = fetch(number + 1, labels)
        totals = totals + spread(drawn, values) - spread(was, following)
        return totals[None], labels, following, log_density

    values, was = fetch(0, labelled.labels)
    totals, nothing = labelled.totals - spread(was, values), jnp.zeros(n_particles, dtype)
    # The idle axis stops XLA from updating the totals in place, which it would not vectorise.
    first = totals[None], labelled.labels, values, nothing
    (totals,), labels, _, log_density = lax.fori_loop(0, visit.old + visit.new, step, first)
    return Labelled(totals, labels), log_density


def log_reference_density(n_rows: Float[Array, ""], n_variables: int) -> Float[Array, ""]:
    """What ``visit_rows`` leaves out of that many rows' log density."""
    return -n_rows * n_variables * (1 + math.log(2 * math.pi)) / 2


def _predict(
    number: int,
    sets: tuple[tuple[int, ...], ...],
    values: Float[Array, "planes P"],
    totals: Float[Array, "planes K P"],
    precision: Float[Array, "D P"],
    slots: Slots,
    bounded: bool,
) -> Mixture:
    """One mixture's terms of a row's predictive density."""
    counts, first = totals[number], len(slots.base)
    exponents, factors = -slots.time[number], slots.base[number] + counts
    a = [precision[variables[0]][None] + counts for variables in sets]
    spreads = [total * (total + 1) for total in a]
    others: list[Any] = spreads[::-1] if len(sets) == 2 else [1]
    # Roots and divisions are the slow operations, so two sets share one.
    scale = lax.rsqrt(math.prod(spreads))
    for variables, mass, other in zip(sets, a, others, strict=True):
        squares = sum((values[first + j][None] * mass - totals[first + j]) ** 2 for j in variables)
        exponents -= squares * (other / 2) * (scale * scale)
    factors *= (math.prod(a) * scale) ** len(sets[0])
    return mixture(exponents, bounded=bounded, factors=factors)
