"""The sites that put the two models, and the choice between them, into a user's model."""

import functools
import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
from jaxtyping import Array, ArrayLike, Bool, Float, Int, PRNGKeyArray
from numpyro.distributions import Bernoulli, Distribution, constraints

from dpm_jax import kernels
from dpm_jax.kernels import Data, State
from dpm_jax.kernels.simulate import sample_prior
from dpm_jax.kernels.state import colour
from dpm_jax.model.prior import Prior, check_prior
from dpm_jax.model.scale import side_of
from dpm_jax.numpyro.checks import check_finite, is_concrete

#: The key, in a site's ``infer``, that marks the rows of a ``pair_mixture``.
MARK = "dpm_jax_pair_mixture"


def pair_mixture(
    name: str,
    loc: ArrayLike = 0.0,
    scale: ArrayLike = 1.0,
    *,
    obs: ArrayLike | None = None,
    dims: tuple[int, int] = (1, 1),
    mask: ArrayLike | None = None,
    prior: Prior | None = None,
) -> Float[Array, "n D"]:
    """Declare rows ``loc + scale * e``, where e follows the independent or the joint model.

    Call it in a NumPyro model, outside any plate, and sample with ``MixtureGibbs``. It adds
    the sites ``name`` (the rows), ``name_dependent`` (1 in the joint model) and
    ``name_parameters`` (the mixtures' parameters, packed for ``Predictive``).

    Args:
        name: the name of the rows' site.
        loc: broadcasts to (n, D). Like ``scale`` and ``obs``, it may depend on other sites.
        scale: positive, and broadcasts to (n, D). The prior expects e to have variances near 1.
        obs: shape (n, D), x's variables first. If None, ``loc`` or ``scale`` gives n.
        dims: the number of variables in x and in y, which add up to D.
        mask: shape (n,). Rows where it is False are ignored, and may hold NaN.
        prior: ``Prior()`` by default.

    Returns:
        The rows. The parameters are withheld, because the block's update is exact only if
        nothing else in the model depends on them.
    """
    arrays = {"loc": loc, "scale": scale} | ({} if obs is None else {"obs": obs})
    given = {key: jnp.asarray(values) for key, values in arrays.items()}
    if any(jnp.iscomplexobj(values) for values in given.values()):
        raise ValueError(f"{name!r} has complex values; pass real ones")
    dtype = jnp.promote_types(jnp.result_type(*given.values(), float), jnp.float32)
    layout = Layout(check_prior(prior), _check_dims(dims), np.dtype(dtype))
    shape = _shape_of_rows(name, given, layout.dims)
    used = np.ones(shape[0], bool) if mask is None else jnp.asarray(mask, bool)
    if used.shape != shape[:1]:
        raise ValueError(f"mask of {name!r} must have shape {shape[:1]}, got {used.shape}")
    rows = {key: jnp.broadcast_to(values.astype(dtype), shape) for key, values in given.items()}
    if obs is not None:
        check_finite(f"obs of {name!r}", given["obs"], used)
    if (
        is_concrete(rows["scale"], used)
        and (np.asarray(rows["scale"])[np.asarray(used)] <= 0).any()
    ):
        raise ValueError(f"scale of {name!r} must be positive")

    indicator_site, parameter_site = latent_sites(name)
    dependent = numpyro.sample(indicator_site, Bernoulli(0.5))
    if jnp.shape(dependent) != ():
        raise ValueError(f"call pair_mixture({name!r}) outside any plate; it covers all its rows")
    packed = numpyro.sample(parameter_site, SampledByMixtureGibbs(dependent, layout))
    state = layout.unpack(dependent, packed)
    likelihood = Rows(state, rows["loc"], rows["scale"], jnp.asarray(used), layout)
    return jnp.asarray(numpyro.sample(name, likelihood, obs=rows.get("obs"), infer={MARK: True}))


def latent_sites(name: str) -> tuple[str, str]:
    """The names of the indicator's site and of the parameters'."""
    return f"{name}_dependent", f"{name}_parameters"


class Layout(NamedTuple):
    """What is static about a mixture, and how its state packs into one vector."""

    prior: Prior
    dims: tuple[int, int]
    dtype: np.dtype

    def no_data(self) -> Data:
        """One masked row, for the kernels that read only shapes and the dtype."""
        x, y = (jnp.zeros((1, size), self.dtype) for size in self.dims)
        return kernels.make_data(x, y, jnp.zeros(1, bool))

    def pack(self, state: State) -> tuple[Int[Array, ""], Float[Array, " size"]]:
        """The values of the two latent sites."""
        return state.dependent.astype(int), jnp.concatenate([leaf.ravel() for leaf in state[1:]])

    def unpack(self, dependent: ArrayLike, packed: ArrayLike) -> State:
        """The inverse of ``pack``."""
        shapes = _parameter_shapes(self)
        ends = np.cumsum([math.prod(shape) for shape in shapes])
        if jnp.shape(packed) != (ends[-1],):
            raise ValueError(
                f"the mixture's parameters have shape {jnp.shape(packed)}, but this prior and "
                f"these dims need ({ends[-1]},); use the ones that they were sampled with"
            )
        pieces = jnp.split(jnp.asarray(packed, self.dtype), ends[:-1])
        return State(jnp.asarray(dependent, bool), *map(jnp.reshape, pieces, shapes))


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
        super().__init__((), (size,))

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
        loc: Float[Array, "n D"],
        scale: Float[Array, "n D"],
        used: Bool[Array, " n"],
        layout: Layout,
    ) -> None:
        self.state, self.loc, self.scale = state, loc, scale
        self.used, self.layout = used, layout
        super().__init__(loc.shape[:1], loc.shape[1:])

    def data(self, value: ArrayLike) -> Data:
        """The standardised rows."""
        # Masked before the division, or a NaN there would reach the gradient.
        residuals = jnp.where(self.used[:, None], value - self.loc, 0) / self._used_scale()
        split = self.layout.dims[0]
        return kernels.make_data(residuals[:, :split], residuals[:, split:], self.used)

    @jax.jit
    def log_prob(self, value: ArrayLike, intermediates: Any = None) -> Float[Array, "... n"]:
        """Each row's log density. Axes before the rows', as in ``sample``, are kept."""
        if jnp.ndim(value) > 2:
            *leading, n, size = jnp.shape(value)
            flat = jax.vmap(self.log_prob)(jnp.reshape(value, (-1, n, size)))
            return flat.reshape(*leading, len(self.used))
        jacobian = jnp.log(self._used_scale()).sum(axis=1)
        return kernels.log_likelihood(self.state, self.data(value)) - jacobian

    def sample(
        self, key: PRNGKeyArray | None, sample_shape: tuple[int, ...] = ()
    ) -> Float[Array, "... n D"]:
        return _draw_rows(key, self, tuple(sample_shape))

    def _used_scale(self) -> Float[Array, "n D"]:
        return jnp.where(self.used[:, None], self.scale, 1)


@functools.cache
def _parameter_shapes(layout: Layout) -> tuple[tuple[int, ...], ...]:
    state = jax.eval_shape(lambda: kernels.init(jax.random.key(0), layout.no_data(), layout.prior))
    return tuple(leaf.shape for leaf in state[1:])


@functools.partial(jax.jit, static_argnums=(2, 3))
def _draw_parameters(
    key: PRNGKeyArray, dependent: ArrayLike, layout: Layout, shape: tuple[int, ...]
) -> Float[Array, "... size"]:
    def draw(key: PRNGKeyArray) -> Float[Array, " size"]:
        return layout.pack(sample_prior(key, layout.no_data(), layout.prior, dependent))[1]

    return jax.vmap(draw)(jax.random.split(key, math.prod(shape))).reshape(*shape, -1)


@functools.partial(jax.jit, static_argnums=2)
def _draw_rows(key: PRNGKeyArray, rows: Rows, shape: tuple[int, ...]) -> Float[Array, "... n D"]:
    state, (n, size) = rows.state, rows.loc.shape
    count = math.prod(shape) * n
    label_key, noise_key = jax.random.split(key)
    labels = jax.random.categorical(label_key, state.log_weights[:, None], shape=(2, count))
    labels = jnp.where(state.dependent, labels[:1], labels)
    centres = jnp.take_along_axis(state.means, labels[side_of(rows.layout.dims)], axis=1)
    noise = jax.random.normal(noise_key, centres.shape, centres.dtype)
    residuals = (centres + jnp.sqrt(state.within_share) * colour(state, noise)).T
    return (rows.loc[None] + rows.scale[None] * residuals.reshape(-1, n, size)).reshape(
        *shape, n, size
    )


def _check_dims(dims: Any) -> tuple[int, int]:
    sizes = np.asarray(dims)
    if sizes.shape != (2,) or sizes.dtype.kind not in "iu" or (sizes < 1).any():
        raise ValueError(f"dims must be a pair of positive integers, got {dims!r}")
    return int(sizes[0]), int(sizes[1])


def _shape_of_rows(name: str, given: dict[str, Array], dims: tuple[int, int]) -> tuple[int, ...]:
    size = sum(dims)
    got = ", ".join(f"{key} {values.shape}" for key, values in given.items())
    try:
        shape = jnp.broadcast_shapes((size,), *(values.shape for values in given.values()))
    except ValueError:
        shape = ()
    if len(shape) != 2 or shape[0] == 0 or ("obs" in given and given["obs"].shape != shape):
        raise ValueError(
            f"with dims={dims}, the rows of {name!r} must have shape (n, {size}), and loc and "
            f"scale must broadcast to it; got {got}"
        )
    return shape
