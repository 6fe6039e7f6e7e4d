"""The pure functions, to ``jit``, ``vmap`` and ``grad``."""

import functools
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Float, PRNGKeyArray

from dpm_jax import methods
from dpm_jax.columns.ranks import MIN_ROWS
from dpm_jax.copula.columns import PreparedColumns, check_pair
from dpm_jax.groups.penalty import penalty
from dpm_jax.kernels.chain import Estimator
from dpm_jax.kernels.estimate import Estimate
from dpm_jax.kernels.prior import Prior
from dpm_jax.kernels.state import as_variables
from dpm_jax.kernels.sweep import Jump, Sweep
from dpm_jax.messages import check_count
from dpm_jax.runtime.batching import on_each_device
from dpm_jax.runtime.forks import check_not_forked
from dpm_jax.runtime.programs import uses_x64
from dpm_jax.traced import PairEvidence, prepared_test, traced_test

_USUAL = {"jump": "transport", "sweep": "collapsed", "estimator": "average"}


def log_bayes_factor(
    key: PRNGKeyArray,
    x: ArrayLike | PreparedColumns,
    y: ArrayLike | PreparedColumns,
    *,
    mask: ArrayLike | None = None,
    prior: Prior | None = None,
    method: str = "auto",
    n_chains: int | None = None,
    n_sweeps: int | None = None,
    n_particles: int | None = None,
    hand_over: bool = True,
    jump: Jump = "transport",
    sweep: Sweep = "collapsed",
    estimator: Estimator = "average",
    full_output: bool = False,
) -> Any:
    """The log Bayes factor for dependence between ``x`` and ``y``: ``evidence``'s first field.

    It compiles once for each shape and set of options, and works under ``jit`` and nested
    ``vmap``. Ranking is done on the device, in the dtype that arrives there: ``jit`` narrows 64-bit
    values before this sees them, which can make ties. A row with a NaN, an infinity or a masked
    value is dropped. Compiled code cannot raise, so a
    constant variable or fewer than five rows give NaN.

    Args:
        key: a JAX random key.
        x: raw values of shape (n,), or (n, D) for a group: up to 10, or 2,000 for ``"copula"``.
            Or one of the columns from ``prepare``.
        y: the same, for the other side.
        mask: shape (n,). Rows where it is False are left out.
        prior: as in ``dependence_test``, like the next four.
        method: ``"rjmcmc"`` or ``"smc"``, which break ties at random from ``key``; or
            ``"copula"``, which keeps them, and so has far more power on counts. ``"auto"`` is
            ``"rjmcmc"``, or ``"copula"`` for prepared columns.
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
    if estimator not in ("average", "visits"):
        raise ValueError(f"estimator must be 'average' or 'visits', got {estimator!r}")
    kernel = {"jump": jump, "sweep": sweep, "estimator": estimator}
    unusual = {name: value for name, value in kernel.items() if value != _USUAL[name]}
    chosen = methods.choose(
        _named(method, x, y), prior, n_chains, n_sweeps, n_particles, hand_over, **unusual
    )
    whole = _evidence(key, x, y, mask, 0, chosen)
    return Estimate(*whole[:3]) if full_output else whole.log_bayes_factor


def evidence(
    key: PRNGKeyArray,
    x: ArrayLike | PreparedColumns,
    y: ArrayLike | PreparedColumns,
    *,
    mask: ArrayLike | None = None,
    n_permutations: int | None = None,
    method: str = "auto",
    prior: Prior | None = None,
    n_chains: int | None = None,
    n_sweeps: int | None = None,
    n_particles: int | None = None,
    hand_over: bool = True,
) -> PairEvidence:
    """The whole test, p-value included, as a pure function to ``jit`` and ``vmap``.

    Args:
        key: a JAX random key.
        x: raw values of shape (n,), or (n, D) for a group, or one of the columns from ``prepare``.
        y: the same, for the other side.
        mask: shape (n,). Rows where it is False are left out, like those with a NaN.
        n_permutations: so many permutations of the pair's own rows give the p-value, in the same
            compiled program; 0 gives NaN. By default a shipped null gives it, as in
            ``dependence_test``. Where none ships there are 300: for ``"smc"``, another prior or
            other counts, and a sampler's groups or more than 8,000 rows.
        method: ``"rjmcmc"`` or ``"smc"``, which break ties at random from ``key``; or
            ``"copula"``, which keeps them, and so has far more power on counts. ``"auto"`` is
            ``"rjmcmc"``, or ``"copula"`` for prepared columns.
        prior: as in ``dependence_test``, like the rest.
        n_chains: chains, or independent SMC runs.
        n_sweeps: sweeps in each.
        n_particles: particles in each SMC run.
        hand_over: where the chains are not ``"ok"``, SMC gives the Bayes factor.

    Returns:
        A named tuple of ``log_bayes_factor``, ``mcse``, ``status`` (an index into ``STATUSES``),
        ``statistic``, ``pvalue`` and ``n``. In float32 no p-value is below 1e-30.
    """
    chosen = methods.choose(_named(method, x, y), prior, n_chains, n_sweeps, n_particles, hand_over)
    size = None if n_permutations is None else check_count("n_permutations", n_permutations, 0)
    return _evidence(key, x, y, mask, size, chosen)


def dependence_penalty(
    x: ArrayLike, y: ArrayLike, *, mask: ArrayLike | None = None
) -> Float[Array, ""]:
    """A differentiable measure of dependence, to add to a loss.

    It is about 0 for independent ``x`` and ``y``, to either side by a few times 1 / n, and 1 for a
    copy. No variable's location or scale moves it. Its cost is linear in the rows. It is no test:
    for that use ``evidence``, whose ranks have no gradient.

    Args:
        x: values of shape (n,), or (n, D) for a group.
        y: the same, for the other side.
        mask: shape (n,). Rows where it is False are left out, like those of a masked array. They
            may hold NaN; one elsewhere makes the result NaN.
    """
    xs, ys = as_variables(_centred(x, mask), _centred(y, mask))
    used = _used(mask, xs.shape[1])
    for side in filter(_is_masked, (x, y)):
        used &= ~np.ma.getmaskarray(np.ma.asarray(side)).reshape(len(used), -1).any(axis=1)
    dtype = jnp.promote_types(jnp.result_type(xs, ys, float), jnp.float32)
    return penalty(xs.astype(dtype), ys.astype(dtype), used)


def _named(method: str, x: Any, y: Any) -> str:
    """The method's name. Compiled code cannot look at the data, so "auto" is the sampler."""
    if method not in ("auto", *methods.BAYESIAN):
        raise ValueError(f"method must be one of {', '.join(methods.BAYESIAN)}; got {method!r}")
    if not any(isinstance(side, PreparedColumns) for side in (x, y)):
        return "rjmcmc" if method == "auto" else method
    if method in methods.SAMPLERS:
        raise ValueError(f"prepared columns are for the copula engine, not for method {method!r}")
    return "copula"


def _evidence(
    key: PRNGKeyArray, x: Any, y: Any, mask: Any, size: int | None, method: Any
) -> PairEvidence:
    check_not_forked()
    if isinstance(x, PreparedColumns) or isinstance(y, PreparedColumns):
        check_pair(x, y)
        if size:
            raise ValueError("prepared columns cannot be permuted; leave out n_permutations")
        test = functools.partial(prepared_test, size is None)
        return on_each_device(test, x, y, _used(mask, len(x.levels)))
    xs, ys = as_variables(_keep_order(x), _keep_order(y))
    method.check(xs.shape[1], (len(xs), len(ys)))
    dtype = jnp.promote_types(jnp.result_type(xs, ys, float), jnp.float32)
    test = functools.partial(traced_test, method, size, dtype)
    return on_each_device(test, key, *jax.lax.stop_gradient((xs, ys)), _used(mask, xs.shape[1]))


def _used(mask: Any, n: int) -> Bool[Array, " n"]:
    if n < MIN_ROWS:
        raise ValueError(f"too few rows: got {n}, and it needs {MIN_ROWS}")
    used = jnp.ones(n, bool) if mask is None else jnp.asarray(mask, bool)
    if used.shape != (n,):
        raise ValueError(f"mask must have shape {(n,)}, one value for each row; got {used.shape}")
    return used


def _is_masked(values: Any) -> bool:
    return isinstance(values, np.ma.MaskedArray)


def _on_device(values: Any) -> bool:
    return any(isinstance(leaf, jax.Array) for leaf in jax.tree.leaves(values))


def _centred(values: Any, mask: Any) -> Any:
    """Host values less the median of the rows that count, so that narrowing loses no detail."""
    if _on_device(values):
        return values
    array = np.asarray((masked := np.ma.asarray(values)).data)
    if array.dtype.kind not in "iuf" or array.dtype.itemsize < 8 or not array.ndim * array.size:
        return array
    counted: Any = np.ma.masked_invalid(masked.astype(float))
    if np.shape(mask) == array.shape[:1] and not isinstance(mask, jax.core.Tracer):
        counted[~np.asarray(mask, bool)] = np.ma.masked
    return array - np.ma.filled(np.ma.median(counted, axis=0), 0)


def _keep_order(values: Any) -> Any:
    """Replace host values by their order, if JAX would narrow them into ties or drop their mask."""
    if _on_device(values):
        return values
    masked = np.ma.asarray(values)
    if (array := np.asarray(masked.data)).dtype.kind not in "biuf":
        raise ValueError(f"x and y must hold real numbers, not text or objects; got {array.dtype}")
    if (array.dtype.itemsize < 8 or uses_x64()) and not np.ma.is_masked(masked):
        return array
    order = np.unique(array, return_inverse=True)[1].reshape(array.shape)
    return np.where(np.isfinite(array) & ~np.ma.getmaskarray(masked), order, np.nan)
