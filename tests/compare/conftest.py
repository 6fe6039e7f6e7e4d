import numpy as np
import pytest


@pytest.fixture
def no_effect_sizes(monkeypatch):
    """For tests that do not read them, since each encoding's take seconds to compile."""

    def blank(statistic, columns, encoding, pairs, progress):
        return np.zeros(pairs.size, statistic.record)

    monkeypatch.setattr("dpm_jax.changes.results.measure", blank)
