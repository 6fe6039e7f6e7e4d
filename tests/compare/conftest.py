import pytest

from dpm_jax.changes.testing import ChangeTest


@pytest.fixture
def no_effect_sizes(monkeypatch):
    """For tests that do not read them, since each encoding's take seconds to compile."""
    monkeypatch.setattr(ChangeTest, "effect_sizes", lambda *arguments: {})
