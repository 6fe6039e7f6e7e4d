"""What every estimator of the Bayes factor returns."""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Float, Int

#: Statuses by code. The codes are stored in checkpoints: add at the end only.
STATUSES = ("ok", "rough", "unmixed", "constant", "too_few")
OK, ROUGH, UNMIXED, CONSTANT, TOO_FEW = range(len(STATUSES))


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


def judged_by_error(value: Float[Array, "*batch"], mcse: Float[Array, "*batch"]) -> Estimate:
    """Give a status to an estimate that has no chain to inspect.

    It is rough when its error passes both 1 and a tenth of its size, and unmixed when such
    an error leaves even the sign in doubt.
    """
    doubtful = jnp.where(jnp.abs(value) > 2 * mcse, ROUGH, UNMIXED)
    status = jnp.where(mcse <= jnp.maximum(1, jnp.abs(value) / 10), OK, doubtful)
    return Estimate(value, mcse, status.astype(jnp.int32))
