"""What every estimator of the Bayes factor returns."""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Float, Int

#: Statuses by code. The codes are stored in checkpoints: add at the end only. From "constant"
#: on they mark pairs that were not tested.
STATUSES = ("ok", "rough", "unmixed", "constant", "too_few", "uneven")
OK, ROUGH, UNMIXED, CONSTANT, TOO_FEW, UNEVEN = range(len(STATUSES))


class Estimate(NamedTuple):
    """A log Bayes factor of the joint model over the independent one.

    Attributes:
        log_bayes_factor: the estimate.
        mcse: its Monte Carlo standard error.
        status: an index into ``STATUSES``.
    """

    log_bayes_factor: Float[Array, "*batch"]
    mcse: Float[Array, "*batch"]
    status: Int[Array, "*batch"]


def is_precise(value: Any, mcse: Any) -> Any:
    """Whether an error is at most 1, or a tenth of the estimate. It takes NumPy's arrays too."""
    return (mcse <= 1) | (mcse <= abs(value) / 10)


def judged_by_error(value: Float[Array, "*batch"], mcse: Float[Array, "*batch"]) -> Estimate:
    """Give a status to an estimate that has no chain to inspect.

    It is rough unless it is precise, and unmixed when its error leaves even the sign in doubt.
    """
    doubtful = jnp.where(jnp.abs(value) > 2 * mcse, ROUGH, UNMIXED)
    status = jnp.where(is_precise(value, mcse), OK, doubtful)
    return Estimate(value, mcse, status.astype(jnp.int32))
