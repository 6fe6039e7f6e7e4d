import threading

import jax
import numpy as np
import pytest

from dpm_jax.runtime import executables, programs
from dpm_jax.runtime.threads import in_threads


def test_devices_work_side_by_side_though_a_call_blocks_its_thread(monkeypatch):
    class Gpu:
        platform = "gpu"

    devices, everyone = [Gpu() for _ in range(3)], threading.Barrier(6, timeout=20)

    def blocking(function, options, level, device, values):
        everyone.wait()
        return values + devices.index(device)

    monkeypatch.setattr(programs, "devices", lambda: devices)
    monkeypatch.setattr(programs, "on_cpu", lambda: False)
    monkeypatch.setattr(programs, "_run", blocking)
    program = programs.Program(None, None, (((), "int32"),), 1)
    found = np.concatenate(list(in_threads(program, np.zeros((6, 1)), programs.calls_at_once())))
    assert sorted(found) == [0, 0, 1, 1, 2, 2]


@pytest.mark.parametrize("platform", executables._OPTIONS)
def test_xla_knows_each_platforms_options(platform):
    lowered = jax.jit(abs).lower(-1)
    assert lowered.compile(executables._OPTIONS[platform])(-1) == 1
    with pytest.raises(jax.errors.JaxRuntimeError):
        lowered.compile({"xla_gpu_no_such_option": True})


@pytest.mark.parametrize("optimization", executables._ON_CPU)
def test_xla_knows_the_options_of_each_optimization(optimization):
    """``compile_tuned`` would fall back on full optimization, and be slow without a word."""
    assert jax.jit(abs).lower(-1).compile(executables._ON_CPU[optimization])(-1) == 1
