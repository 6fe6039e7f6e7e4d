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


def over_pairs(function: Callable[..., Any], n_axes: int) -> Callable[..., Any]:
    """A function of one pair, mapped over the first ``n_axes`` of every argument."""
    for _ in range(n_axes):
        function = jax.vmap(function)
    return function


def key_for_each(key: PRNGKeyArray, pairs: tuple[int, ...]) -> Array:
    """Keys with the leading axes ``pairs``."""
    return jax.random.split(key, pairs) if pairs else key


class Layout(NamedTuple):
    """What is static about a mixture, and how its state packs into one vector."""

    prior: Prior
    dims: tuple[int, int]
    dtype: np.dtype

    def no_data(self) -> Data:
        """One masked row, for the kernels that read only shapes and the dtype."""
        x, y = (jnp.zeros((1, size), self.dtype) for size in self.dims)
        return kernels.make_data(x, y, jnp.zeros(1, bool))

    def pack(self, state: State) -> tuple[Int[Array, "*pairs"], Float[Array, "*pairs size"]]:
        """The values of the two latent sites."""
        pieces = [leaf.reshape(*state.dependent.shape, -1) for leaf in state[1:]]
        return state.dependent.astype(int), jnp.concatenate(pieces, axis=-1)

    def unpack(self, dependent: ArrayLike, packed: ArrayLike) -> State:
        """The inverse of ``pack``."""
        pairs, shapes = jnp.shape(dependent), _parameter_shapes(self)
        ends = np.cumsum([math.prod(shape) for shape in shapes])
        expected = (*pairs, int(ends[-1]))
        if jnp.shape(packed) != expected:
            raise ValueError(
                f"the mixture's parameters have shape {jnp.shape(packed)}, but these pairs, "
                f"dims and prior need {expected}; use the ones that they were sampled with"
            )
        pieces = jnp.split(jnp.asarray(packed, self.dtype), ends[:-1], axis=-1)
        leaves = map(jnp.reshape, pieces, [pairs + shape for shape in shapes])
        return State(jnp.asarray(dependent, bool), *leaves)


class _NoGradient(constraints.Constraint):
    """Declared discrete, so that NUTS and SVI refuse the site instead of moving it."""

    is_discrete = True
    event_dim = 1

    def __call__(self, value: Any) -> Any:
        return ~jnp.isnan(value).any(axis=-1)

    def tree_flatten(self) -> tuple[tuple[()], tuple[tuple[()], dict[str, Any]]]:
        return (), ((), {})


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

    NUTS differentiates ``log_prob`` and the block sweeps on ``data``. The first is the
    kernels' own likelihood of the second, plus a Jacobian that is free of the state.
    """

    support = constraints.real_vector
    pytree_data_fields = ("state", "loc", "scale", "used")
    pytree_aux_fields = ("layout",)

    def __init__(
        self,
        state: State,
        loc: Float[Array, "*pairs n D"],
        scale: Float[Array, "*pairs n D"],
        used: Bool[Array, "*pairs n"],
        layout: Layout,
    ) -> None:
        self.state, self.loc, self.scale = state, loc, scale
        self.used, self.layout = used, layout
        super().__init__(loc.shape[:-1], loc.shape[-1:])

    @property
    def pairs(self) -> tuple[int, ...]:
        """The leading axes."""
        return self.used.shape[:-1]

    def residuals(self, value: ArrayLike) -> Float[Array, "*pairs n D"]:
        """The standardised rows, which are 0 where they are not used."""
        # Masked before the division, or a NaN there would reach the gradient.
        return jnp.where(self.used[..., None], value - self.loc, 0) / self._used_scale()

    def data(self, value: ArrayLike) -> Data:
        """The standardised rows, as the kernels take them."""
        x, y = jnp.split(self.residuals(value), self.layout.dims[:1], axis=-1)
        return over_pairs(kernels.make_data, len(self.pairs))(x, y, self.used)

    @jax.jit
    def log_prob(self, value: ArrayLike, intermediates: Any = None) -> Float[Array, "... n"]:
        """Each row's log density. Axes before the pairs', as in ``sample``, are kept."""
        if jnp.ndim(value) > self.loc.ndim:
            return jax.vmap(self.log_prob)(value)
        log_likelihood = over_pairs(kernels.log_likelihood, len(self.pairs))
        jacobian = jnp.log(self._used_scale()).sum(axis=-1)
        return log_likelihood(self.state, self.data(value)) - jacobian

    def sample(
        self, key: PRNGKeyArray | None, sample_shape: tuple[int, ...] = ()
    ) -> Float[Array, "... n D"]:
        return _draw_rows(key, self, tuple(sample_shape))

    def _used_scale(self) -> Float[Array, "*pairs n D"]:
        return jnp.where(self.used[..., None], self.scale, 1)


@functools.cache
def _parameter_shapes(layout: Layout) -> tuple[tuple[int, ...], ...]:
    state = jax.eval_shape(lambda: kernels.init(jax.random.key(0), layout.no_data(), layout.prior))
    return tuple(leaf.shape for leaf in state[1:])


@functools.partial(jax.jit, static_argnums=(2, 3))
def _draw_parameters(
    key: PRNGKeyArray, dependent: ArrayLike, layout: Layout, shape: tuple[int, ...]
) -> Float[Array, "... size"]:
    def draw(key: PRNGKeyArray, dependent: Int[Array, ""]) -> Float[Array, " size"]:
        return layout.pack(sample_prior(key, layout.no_data(), layout.prior, dependent))[1]

    models = jnp.broadcast_to(jnp.asarray(dependent, int), shape + jnp.shape(dependent))
    drawn = jax.vmap(draw)(jax.random.split(key, models.size), models.ravel())
    return drawn.reshape(*models.shape, -1)


@functools.partial(jax.jit, static_argnums=2)
def _draw_rows(key: PRNGKeyArray, rows: Rows, shape: tuple[int, ...]) -> Float[Array, "... n D"]:
    (n, size), n_axes = rows.loc.shape[-2:], len(rows.pairs)
    count = math.prod(shape) * n

    def draw(key: PRNGKeyArray, state: State) -> Float[Array, "draws n D"]:
        label_key, noise_key = jax.random.split(key)
        labels = jax.random.categorical(label_key, state.log_weights[:, None], shape=(2, count))
        labels = jnp.where(state.dependent, labels[:1], labels)
        centres = jnp.take_along_axis(state.means, labels[side_of(rows.layout.dims)], axis=1)
        noise = jax.random.normal(noise_key, centres.shape, centres.dtype)
        return (centres + jnp.sqrt(state.within_share) * colour(state, noise)).T.reshape(
            -1, n, size
        )

    residuals = over_pairs(draw, n_axes)(key_for_each(key, rows.pairs), rows.state)
    drawn = rows.loc[None] + rows.scale[None] * jnp.moveaxis(residuals, n_axes, 0)
    return drawn.reshape(*shape, *rows.loc.shape)
