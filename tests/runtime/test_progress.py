import io
import sys
import threading

import numpy as np
import pytest

import dpm_jax as dpm
from dpm_jax.paper import testing
from dpm_jax.runtime import progress


class Terminal(io.StringIO):
    def __init__(self):
        super().__init__()
        self.written = threading.Event()

    def isatty(self):
        return True

    def write(self, text):
        self.written.set()
        return super().write(text)


def test_a_clock_ticks_while_its_thread_is_blocked(monkeypatch):
    monkeypatch.setattr(sys, "stderr", terminal := Terminal())
    monkeypatch.setattr(progress, "_DELAY", 0.01)
    monkeypatch.setattr(progress, "_TICK", 0.01)
    with progress.clock("waiting", True):
        assert terminal.written.wait(30)
    assert "waiting: 00:" in terminal.getvalue()


@pytest.mark.parametrize("show", [True, False])
def test_the_chains_and_the_hand_over_each_have_a_clock(monkeypatch, show):
    clocks = []
    monkeypatch.setattr(testing, "clock", lambda *how: clocks.append(how) or progress.clock(*how))
    x, noise = np.random.default_rng(0).normal(size=(2, 60))
    assert dpm.dependence_test(x, x + 0.3 * noise, progress=show).sized_by == "smc"
    assert [shown for _, shown in clocks] == [show, show]
