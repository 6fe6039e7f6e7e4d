"""Every value that R's lm, energy, HHG and minerva gave on the reference data."""

import json
from pathlib import Path

import numpy as np
import pytest

from dpm_jax.paper.comparators import dcov, ddp, hhg, lr, mic
from tests.comparators.datasets import distance_correlation, hhg_chi_square, observed

CASES = json.loads((Path(__file__).parents[1] / "reference/comparators.json").read_text())["cases"]

OURS = {
    "lr_p": lambda x, y: lr.test(x.T, y.T)[1].item(),
    "dcov_nV2": lambda x, y: observed(dcov, x, y),
    "dcor": distance_correlation,
    "hhg_sum_lr": lambda x, y: observed(hhg, x, y),
    "hhg_sum_chisq": hhg_chi_square,
    "ddp3_sum_lr": lambda x, y: ddp.statistics(*(v.T.argsort().argsort() for v in (x, y))).item(),
    "mic": lambda x, y: mic.statistics(x.T, y.T).item(),
}


@pytest.mark.parametrize(
    ("case", "quantity"),
    [
        pytest.param(case, quantity, id=f"{case['name']}-{quantity}")
        for case in CASES
        for quantity, value in case.items()
        if quantity not in ("name", "x", "y") and value is not None
    ],
)
def test_matches_r(case, quantity):
    x, y = (np.array(case[side], float).reshape(len(case[side]), -1) for side in "xy")
    np.testing.assert_allclose(OURS[quantity](x, y), case[quantity], rtol=1e-6)
