"""The array annotations are enforced here, and only here."""

import jax.numpy as jnp
import pytest
from jaxtyping import TypeCheckError

from dpm_jax.kernels import clusters, state
from dpm_jax.runtime import linalg
from tests import shapes


@pytest.mark.parametrize(
    "call",
    [
        lambda: state.correlate(jnp.ones((3, 4)), jnp.ones(())),
        lambda: state.correlate(jnp.ones((2, 4), int), jnp.ones(())),
        lambda: linalg.solve_lower(jnp.eye(2), jnp.ones((3, 1))),
    ],
    ids=["size", "dtype", "axes of one name"],
)
def test_a_wrong_argument_fails(call):
    with pytest.raises(TypeCheckError, match="checking the parameters"):
        call()


def test_a_wrong_field_of_a_result_fails():
    data = state.make_data(jnp.ones((5, 2)), jnp.ones((5, 2)))
    labels = jnp.zeros((2, 5), int)
    assert clusters.summarize(labels, data, 3).scatter.shape == (4, 4)
    with pytest.raises(TypeCheckError, match="checking the return value"):
        clusters.summarize(labels, data._replace(scatter=jnp.ones((4, 3))), 3)


@pytest.mark.parametrize("turn", range(2))
def test_each_test_has_its_own_first_calls_checked(turn):
    for _ in range(shapes.CHECKED_CALLS):
        with pytest.raises(TypeCheckError):
            state.correlate(jnp.ones((3, 4)), jnp.ones(()))
