"""The log Bayes factor as a pure function, to ``jit`` and ``vmap``."""

import functools
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, DTypeLike, PRNGKeyArray

from dpm_jax import methods
from dpm_jax.calibration.ranks import MIN_ROWS, device_scores
from dpm_jax.kernels.chain import Estimator
from dpm_jax.kernels.estimate import CONSTANT, TOO_FEW, Estimate
from dpm_jax.kernels.state import as_variables, make_data, select
from dpm_jax.kernels.sweep import Jump, Sweep
from dpm_jax.methods.bayesian import Bayesian
from dpm_jax.model.prior import Prior
from dpm_jax.runtime.devices import uses_x64
from dpm_jax.runtime.forks import check_not_forked

_USUAL = {"jump": "transport", "sweep": "collapsed", "estimator": "average"}


def log_bayes_factor(
    key: PRNGKeyArray,
    x: ArrayLike,
    y: ArrayLike,
    *,
    prior: Prior | None = None,
    method: str = methods.DEFAULT,
    n_chains: int | None = None,
    n_sweeps: int | None = None,
    n_particles: int | None = None,
    hand_over: bool = True,
    jump: Jump = "transport",
    sweep: Sweep = "collapsed",
    estimator: Estimator = "average",
    full_output: bool = False,
) -> Any:
    """The log Bayes factor for dependence between ``x`` and ``y``.

    It compiles once for each shape and set of options, and works under ``jit`` and nested
    ``vmap``. Ranking is done on the device, in the dtype given, with ties broken from
    ``key``. A row with a NaN or an infinity is dropped. Compiled code cannot raise, so a
    constant variable or fewer than five rows give NaN.

    Args:
        key: a JAX random key.
        x: raw values of shape (n,), or (n, D) for a group: up to 10, or 2,000 for ``"copula"``.
        y: the same, for the other side.
        prior: as in ``dependence_test``, like the next four.
        method: ``"rjmcmc"``, ``"smc"`` or ``"copula"``.
        n_chains: chains, or independent SMC runs.
        n_sweeps: sweeps in each.
        n_particles: particles in each SMC run.
        hand_over: where the chains are not ``"ok"``, SMC gives the result. Under ``vmap`` only
            those pairs pay for it.
        jump: ``"transport"``, or the ``"paper"``'s.
        sweep: ``"collapsed"``, or the paper's ``"plain"`` conditionals.
        estimator: the ``"average"`` of the model's conditional probability, or the paper's
            count of ``"visits"``.
        full_output: return a named tuple of ``log_bayes_factor``, ``mcse`` and ``status``,
            the last an index into ``dpm_jax.STATUSES``.

    Example:
        >>> import jax
        >>> from dpm_jax import log_bayes_factor
        >>> x, noise = jax.random.normal(jax.random.key(0), (2, 100))
        >>> bool(log_bayes_factor(jax.random.key(1), x, x**2 + noise, method="copula") > 2.3)
        True
    """
    check_not_forked()
    if estimator not in ("average", "visits"):
        raise ValueError(f"estimator must be 'average' or 'visits', got {estimator!r}")
    options: dict[str, Any] = {"jump": jump, "sweep": sweep, "estimator": estimator}
    options = {name: value for name, value in options.items() if value != _USUAL[name]}
    options |= {"n_chains": n_chains, "n_sweeps": n_sweeps, "n_particles": n_particles}
    chosen = methods.choose(method, prior, among="bayesian", hand_over=hand_over, **options)
    xs, ys = as_variables(_keep_order(x), _keep_order(y))
    chosen.check(xs.shape[1], (len(xs), len(ys)))
    if xs.shape[1] < MIN_ROWS:
        raise ValueError(f"too few rows: got {xs.shape[1]}, and the test needs {MIN_ROWS}")
    dtype = jnp.promote_types(jnp.result_type(xs, ys, float), jnp.float32)
    estimate = _estimate(chosen, dtype, key, xs, ys)
    return estimate if full_output else estimate.log_bayes_factor


def _keep_order(values: Any) -> Any:
    """Replace 64-bit host values by their order, if JAX would narrow them and so make ties."""
    if any(isinstance(leaf, jax.Array) for leaf in jax.tree.leaves(values)):
        return values
    array = np.asarray(values)
    if array.dtype.kind not in "biuf":
        raise ValueError(f"x and y must hold real numbers, not text or objects; got {array.dtype}")
    if array.dtype.itemsize < 8 or uses_x64():
        return array
    order = np.unique(array, return_inverse=True)[1].reshape(array.shape)
    return np.where(np.isfinite(array), order, np.nan)


@functools.partial(jax.jit, static_argnums=(0, 1))
def _estimate(
    method: Bayesian, dtype: DTypeLike, key: PRNGKeyArray, xs: Array, ys: Array
) -> Estimate:
    used = jnp.isfinite(xs).all(axis=0) & jnp.isfinite(ys).all(axis=0)
    x_key, y_key, key = jax.random.split(key, 3)
    x_scores, y_scores = (
        device_scores(x_key, xs, used, dtype),
        device_scores(y_key, ys, used, dtype),
    )
    data = make_data(x_scores.T, y_scores.T, used)
    first = jnp.argmax(used)
    flat = (((v == v[:, first, None]) | ~used[None]).all(axis=1) for v in (xs, ys))
    constant = [side.all() if method.has_views else side.any() for side in flat]
    too_few, nan = used.sum() < MIN_ROWS, jnp.full((), jnp.nan, dtype)
    skipped = Estimate(nan, nan, jnp.where(too_few, TOO_FEW, CONSTANT).astype(jnp.int32))
    testable = ~(too_few | constant[0] | constant[1])
    return select(testable, method.bayes_factor(key, data, testable), skipped)
