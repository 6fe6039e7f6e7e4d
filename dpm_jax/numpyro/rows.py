"""The distributions behind ``pair_mixture``'s sites. Any leading axes hold one pair each."""

import functools
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Float, Int, PRNGKeyArray
from numpyro.distributions import Distribution, constraints

from dpm_jax import kernels
from dpm_jax.kernels import Data, State
from dpm_jax.kernels.prior import Prior
from dpm_jax.kernels.scale import side_of
from dpm_jax.kernels.simulate import sample_prior
from dpm_jax.kernels.state import colour
from dpm_jax.numpyro import margins
from dpm_jax.numpyro.margins import Columns, Margins


def over_pairs(function: Callable[..., Any], n_axes: int) -> Callable[..., Any]:
    """A function of one pair, mapped over the first ``n_axes`` of every argument."""
    for _ in range(n_axes):
        function = jax.vmap(function)
    return function


def key_for_each(key: PRNGKeyArray, pairs: tuple[int, ...]) -> Array:
    """Keys with the leading axes ``pairs``."""
    return jax.random.split(key, pairs) if pairs else key


class Layout(NamedTuple):
    """What is static about a mixture, and how its state and its maps pack into one vector."""

    prior: Prior
    dims: tuple[int, int]
    dtype: np.dtype
    learn_margins: bool

    def no_data(self) -> Data:
        """One masked row, for the kernels that read only shapes and the dtype."""
        x, y = (jnp.zeros((1, size), self.dtype) for size in self.dims)
        return kernels.make_data(x, y, jnp.zeros(1, bool))

    def pack(self, state: State, *maps: Array) -> Float[Array, "*pairs size"]:
        """The parameters' site's value. ``maps`` is the first two fields of any ``Margins``."""
        pieces = [leaf.reshape(*state.dependent.shape, -1) for leaf in (*state[1:], *maps)]
        return jnp.concatenate(pieces, axis=-1)

    def unpack(self, dependent: ArrayLike, packed: ArrayLike) -> tuple[State, list[Array]]:
        """The inverse of ``pack``."""
        pairs, shapes = jnp.shape(dependent), _parameter_shapes(self)
        ends = np.cumsum([math.prod(shape) for shape in shapes])
        expected = (*pairs, int(ends[-1]))
        if jnp.shape(packed) != expected:
            raise ValueError(
                f"the mixture's parameters have shape {jnp.shape(packed)}, but these pairs, dims, "
                f"prior and learn_margins need {expected}; use the ones that they were sampled with"
            )
        pieces = jnp.split(jnp.asarray(packed, self.dtype), ends[:-1], axis=-1)
        leaves = [*map(jnp.reshape, pieces, [pairs + shape for shape in shapes])]
        split = len(State._fields) - 1
        return State(jnp.asarray(dependent, bool), *leaves[:split]), leaves[split:]


class Pair(NamedTuple):
    """One pair's parameters and rows, with the rows last. Unused rows have ``values == loc``."""

    state: State
    margins: Margins | None
    values: Columns
    loc: Columns
    scale: Columns
    used: Bool[Array, " n"]

    def residuals(self) -> Columns:
        """The standardised rows, before any rounding."""
        offsets = 0 if self.margins is None else self.margins.offsets
        return (self.values - self.loc + offsets) / self.scale

    def data(self, split: int) -> tuple[Data, Float[Array, " n"]]:
        """The rows as the mixtures describe them, and each row's log Jacobian.

        The first ``split`` variables are x's.
        """
        scores, log_slopes = self.residuals(), jnp.zeros_like(self.scale)
        if self.margins is not None:
            scores, log_slopes = margins.to_scores(self.margins.maps, scores)
        data = kernels.make_data(scores[:split].T, scores[split:].T, self.used)
        return data, jnp.where(self.used, -(jnp.log(self.scale) + log_slopes).sum(axis=0), 0)

    def log_density(self, split: int) -> Float[Array, " n"]:
        """Each row's log density, with the labels summed out."""
        data, jacobian = self.data(split)
        return kernels.log_likelihood(self.state, data) + jacobian

    def followed(self) -> tuple["Pair", Float[Array, ""] | float]:
        """The pair with maps that have followed its residuals, and that change's log factor."""
        if self.margins is None:
            return self, 0.0
        moved, log_factor = margins.follow(self.margins, self.residuals(), self.used)
        return self._replace(margins=moved), log_factor


class _NoGradient(constraints.ParameterFreeConstraint):
    """A support that is declared discrete, so that NUTS and SVI refuse to move its site."""

    is_discrete = True
    event_dim = 1

    def __call__(self, value: Any) -> Any:
        return ~jnp.isnan(value).any(axis=-1)


class SampledByMixtureGibbs(Distribution):
    """The prior of the packed parameters. Other samplers quote this name as they refuse it.

    Draws are exact. The log density is left at 0: it is constant in every other block's
    sites, and the mixtures' own sweep has it built in.
    """

    support = _NoGradient()
    pytree_data_fields = ("dependent",)
    pytree_aux_fields = ("layout",)

    def __init__(self, dependent: ArrayLike, layout: Layout) -> None:
        self.dependent, self.layout = dependent, layout
        size = sum(map(math.prod, _parameter_shapes(layout)))
        super().__init__(jnp.shape(dependent), (size,))

    def sample(
        self, key: PRNGKeyArray | None, sample_shape: tuple[int, ...] = ()
    ) -> Float[Array, "... size"]:
        return _draw_parameters(key, self.dependent, self.layout, tuple(sample_shape))

    def log_prob(self, value: ArrayLike, intermediates: Any = None) -> Float[Array, "..."]:
        return jnp.zeros(jnp.shape(value)[:-1], self.layout.dtype)


class Rows(Distribution):
    """The rows given the mixtures' state, with the labels summed out.

    NUTS differentiates ``log_prob`` and the block sweeps on ``pair``, so both use one density.
    ``working`` is the last four fields of ``Margins``, side by side, or 0 outside a chain.
    """

    support = constraints.real_vector
    pytree_data_fields = ("state", "maps", "working", "loc", "scale", "used")
    pytree_aux_fields = ("layout",)

    def __init__(
        self,
        state: State,
        maps: list[Array],
        working: ArrayLike,
        loc: Float[Array, "*pairs n D"],
        scale: Float[Array, "*pairs n D"],
        used: Bool[Array, "*pairs n"],
        layout: Layout,
    ) -> None:
        self.state, self.maps = state, maps
        blank = jnp.zeros((*used.shape[:-1], 1, 1), loc.dtype)
        self.working = working if jnp.ndim(working) else blank
        self.loc, self.scale, self.used, self.layout = loc, scale, used, layout
        super().__init__(loc.shape[:-1], loc.shape[-1:])

    @property
    def pairs(self) -> tuple[int, ...]:
        """The shape of the leading axes, which hold one pair each."""
        return self.used.shape[:-1]

    def pair(self, value: ArrayLike) -> Pair:
        """The parameters together with the observed rows ``value``, for all pairs at once."""
        (n, size), known = self.loc.shape[-2:], None
        if self.maps:
            working = jnp.broadcast_to(self.working, (*self.pairs, size, 2 + 3 * n))
            known = Margins(*self.maps, *jnp.split(working, 2 + n * np.arange(3), axis=-1))
        # Masked before any arithmetic, or a NaN there would reach the gradient.
        values, loc, scale = (
            jnp.where(self.used[..., None], columns, 1).astype(self.layout.dtype).mT
            for columns in (value, self.loc, self.scale)
        )
        return Pair(self.state, known, values, loc, scale, self.used)

    @jax.jit
    def log_prob(self, value: ArrayLike, intermediates: Any = None) -> Float[Array, "... n"]:
        """Each row's log density. Axes before the pairs', as in ``sample``, are kept."""
        if jnp.ndim(value) > self.loc.ndim:
            return jax.vmap(self.log_prob)(value)

        def one_pair(pair: Pair) -> Float[Array, " n"]:
            pair, log_factor = pair.followed()
            return pair.log_density(self.layout.dims[0]) + log_factor / len(pair.used)

        return over_pairs(one_pair, len(self.pairs))(self.pair(value))

    def sample(
        self, key: PRNGKeyArray | None, sample_shape: tuple[int, ...] = ()
    ) -> Float[Array, "... n D"]:
        return _draw_rows(key, self, tuple(sample_shape))


@functools.cache
def _parameter_shapes(layout: Layout) -> tuple[tuple[int, ...], ...]:
    state = jax.eval_shape(lambda: kernels.init(jax.random.key(0), layout.no_data(), layout.prior))
    maps = [(sum(layout.dims), 8), (sum(layout.dims), 5)] if layout.learn_margins else []
    return (*(leaf.shape for leaf in state[1:]), *maps)


@functools.partial(jax.jit, static_argnums=(2, 3))
def _draw_parameters(
    key: PRNGKeyArray, dependent: ArrayLike, layout: Layout, shape: tuple[int, ...]
) -> Float[Array, "... size"]:
    def draw(key: PRNGKeyArray, dependent: Int[Array, ""]) -> Float[Array, " size"]:
        state = sample_prior(key, layout.no_data(), layout.prior, dependent)
        if not layout.learn_margins:
            return layout.pack(state)
        maps = margins.sample_prior(key, sum(layout.dims), layout.dtype)
        return layout.pack(state, maps, jnp.zeros_like(maps[:, :5]))

    models = jnp.broadcast_to(jnp.asarray(dependent, int), shape + jnp.shape(dependent))
    drawn = jax.vmap(draw)(jax.random.split(key, models.size), models.ravel())
    return drawn.reshape(*models.shape, -1)


@functools.partial(jax.jit, static_argnums=2)
def _draw_rows(key: PRNGKeyArray, rows: Rows, shape: tuple[int, ...]) -> Float[Array, "... n D"]:
    (n, size), n_axes = rows.loc.shape[-2:], len(rows.pairs)
    count = math.prod(shape) * n

    def draw(key: PRNGKeyArray, rows: Rows) -> Float[Array, "draws n D"]:
        state, (label_key, noise_key) = rows.state, jax.random.split(key)
        labels = jax.random.categorical(label_key, state.log_weights[:, None], shape=(2, count))
        labels = jnp.where(state.dependent, labels[:1], labels)
        centres = jnp.take_along_axis(state.means, labels[side_of(rows.layout.dims)], axis=1)
        noise = jax.random.normal(noise_key, centres.shape, centres.dtype)
        drawn = centres + jnp.sqrt(state.within_share) * colour(state, noise)
        loc, scale = (jnp.tile(values.T, count // n) for values in (rows.loc, rows.scale))
        drawn = loc + scale * (margins.from_scores(rows.maps[0], drawn) if rows.maps else drawn)
        return (margins.rounded(rows.maps[1], drawn) if rows.maps else drawn).T.reshape(-1, n, size)

    drawn = over_pairs(draw, n_axes)(key_for_each(key, rows.pairs), rows)
    return jnp.moveaxis(drawn, n_axes, 0).reshape(*shape, *rows.loc.shape)
