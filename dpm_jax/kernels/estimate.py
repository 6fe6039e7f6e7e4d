"""What every estimator of the Bayes factor returns."""

from typing import NamedTuple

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
