"""The sites that put the two models, and the choice between them, into a user's model."""

from typing import Any

import jax.numpy as jnp
import numpy as np
import numpyro
from jaxtyping import Array, ArrayLike, Float
from numpyro.distributions import BernoulliProbs, Delta, Independent

from dpm_jax.kernels.prior import Prior, check_prior
from dpm_jax.messages import show
from dpm_jax.numpyro.checks import check_finite, is_concrete
from dpm_jax.numpyro.rows import Layout, Rows, SampledByMixtureGibbs

#: The key, in a site's ``infer``, that marks a ``pair_mixture``'s rows. It holds learn_margins.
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
    prior_prob: ArrayLike = 0.5,
    learn_margins: bool = True,
) -> Float[Array, "*pairs n D"]:
    """Declare rows ``loc + scale * g(z)``, where z follows the independent or the joint model.

    Each variable has a monotone map g, which is learned and which both models share, so that
    the margins do not decide between them. Whole numbers and tied values count as rounded.

    Call it in a NumPyro model, outside any plate, and sample with ``MixtureGibbs``. It adds
    the sites ``name`` (the rows), ``name_dependent`` (1 in the joint model), ``name_parameters``
    (the mixtures and the maps, packed for ``Predictive``) and ``name_working`` (the sampler's
    own). Leading axes of the rows hold one pair each, with its own mixtures, maps and indicator.

    Args:
        name: the name of the rows' site.
        loc: broadcasts to (..., n, D). Like ``scale``, ``obs`` and ``prior_prob``, it may depend
            on other sites.
        scale: positive, and broadcasts likewise.
        obs: shape (..., n, D), x's variables first. If None, ``loc`` or ``scale`` gives the shape.
        dims: the number of variables in x and in y, which add up to D.
        mask: shape (n,) or (..., n). Rows where it is False are ignored, and may hold NaN.
        prior: ``Prior()`` by default.
        prior_prob: the prior probability of the joint model. It broadcasts to the leading axes.
        learn_margins: False gives the paper's plain mixtures, with no maps and no rounding. They
            need residuals that are close to standard normal.

    Returns:
        The rows. The indicator and the parameters are withheld, because the block's update is
        exact only if nothing else in the model depends on them.

    Notes:
        The maps have a location and a spread of their own, so only their prior identifies an
        intercept or a constant ``scale``. Where a trend is hundreds of times the noise, start near
        it with ``init_params``, and check R-hat.

        Counts are taken as censored at 0. Slopes then describe the value before rounding, and the
        pointwise log likelihood is its density. Counts to which a continuous trend was added are
        not seen as rounded, and their links are missed.

        A ``plate``, ``mask`` or ``scale`` handler round the call is refused. A model may hold
        several mixtures, and its ``log_density`` omits their prior and that of the maps.

        To save memory, ``extra_fields=("~z.NAME_parameters",)`` does not store the packed
        parameters. ``Predictive`` and ArviZ's log likelihood need them.
    """
    arrays = {"loc": loc, "scale": scale} | ({} if obs is None else {"obs": obs})
    given = {key: jnp.asarray(values) for key, values in arrays.items()}
    if any(jnp.iscomplexobj(values) for values in given.values()):
        raise ValueError(f"{name!r} has complex values; pass real ones")
    dtype = jnp.promote_types(jnp.result_type(*given.values(), float), jnp.float32)
    layout = Layout(check_prior(prior), _check_dims(dims), np.dtype(dtype), bool(learn_margins))
    shape = _shape_of_rows(name, given, layout.dims)
    used, pairs = _check_mask(name, mask, shape[:-1]), shape[:-2]
    rows = {key: jnp.broadcast_to(values.astype(dtype), shape) for key, values in given.items()}
    if obs is not None:
        check_finite(f"obs of {name!r}", given["obs"], used)
    if is_concrete(rows["scale"], used) and (np.asarray(rows["scale"])[used] <= 0).any():
        raise ValueError(f"scale of {name!r} must be positive")
    _check_prior_prob(name, prior_prob, pairs)

    indicator_site, parameter_site, working_site = latent_sites(name)
    choice = BernoulliProbs(jnp.broadcast_to(jnp.asarray(prior_prob, dtype), pairs))
    # With the pairs as its event, any plate shows as one more axis.
    dependent = numpyro.sample(indicator_site, choice.to_event(len(pairs)))
    if not _broadcasts(jnp.shape(dependent), pairs):
        raise ValueError(
            f"{indicator_site!r} has shape {jnp.shape(dependent)}, but the pairs have {pairs}; "
            f"call pair_mixture({name!r}) outside any plate, and give obs an axis for the pairs"
        )
    dependent = jnp.broadcast_to(dependent, pairs)
    packed = numpyro.sample(parameter_site, SampledByMixtureGibbs(dependent, layout))
    state, maps = layout.unpack(dependent, packed)
    # A site, so that every block of a Gibbs sees it. Its default needs no key.
    working = numpyro.sample(working_site, Delta(jnp.zeros((), dtype)).mask(False)) if maps else 0.0
    likelihood = Rows(state, maps, working, rows["loc"], rows["scale"], jnp.asarray(used), layout)
    infer = {MARK: layout.learn_margins}
    return jnp.asarray(numpyro.sample(name, likelihood, obs=rows.get("obs"), infer=infer))


def latent_sites(name: str, learn_margins: bool = True) -> tuple[str, ...]:
    """The names of the indicator's site, the parameters' and, with maps, the working values'."""
    sites = f"{name}_dependent", f"{name}_parameters"
    return (*sites, f"{name}_working") if learn_margins else sites


def mixtures_in(trace: dict[str, Any]) -> dict[str, tuple[str, ...]]:
    """The name of each ``pair_mixture`` in a model's trace, with those of its latent sites."""
    marked = {name: site["infer"] for name, site in trace.items() if MARK in site.get("infer", {})}
    return {name: latent_sites(name, infer[MARK]) for name, infer in marked.items()}


def indicator_prior(trace: dict[str, Any], name: str) -> Any:
    """The distribution of one mixture's indicators, pair by pair."""
    prior = trace[latent_sites(name)[0]]["fn"]
    return prior.base_dist if type(prior) is Independent else prior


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
    if len(shape) < 2 or 0 in shape or ("obs" in given and given["obs"].shape != shape):
        raise ValueError(
            f"with dims={dims}, the rows of {name!r} must have shape (n, {size}), after any axes "
            f"for the pairs, and loc and scale must broadcast to it; got {got}"
        )
    return shape


def _check_mask(name: str, mask: Any, shape: tuple[int, ...]) -> Any:
    """Each pair's rows in use. A known mask stays on the host, where checks can read it."""
    xp: Any = np if is_concrete(mask) else jnp
    used = np.ones(shape[-1], bool) if mask is None else xp.asarray(mask, bool)
    if used.shape[-1:] != shape[-1:] or not _broadcasts(used.shape, shape):
        allowed = " or ".join(map(str, dict.fromkeys([shape[-1:], shape])))
        raise ValueError(f"mask of {name!r} must have shape {allowed}, got {used.shape}")
    return xp.broadcast_to(used, shape)


def _check_prior_prob(name: str, prior_prob: Any, pairs: tuple[int, ...]) -> None:
    known = is_concrete(prior_prob)
    values = np.asarray(prior_prob) if known else jnp.asarray(prior_prob)
    if not _broadcasts(values.shape, pairs):
        raise ValueError(
            f"prior_prob of {name!r} must broadcast to the pairs' shape {pairs}, got {values.shape}"
        )
    if values.dtype.kind not in "biuf" or (known and not ((values >= 0) & (values <= 1)).all()):
        raise ValueError(f"prior_prob of {name!r} must lie between 0 and 1, got {show(prior_prob)}")


def _broadcasts(shape: tuple[int, ...], to: tuple[int, ...]) -> bool:
    sizes = zip(shape[::-1], to[::-1], strict=False)
    return len(shape) <= len(to) and all(size in (1, wanted) for size, wanted in sizes)
