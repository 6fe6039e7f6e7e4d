import os
import subprocess
import sys

import jax
import numpy as np
import pytest

from dpm_jax.runtime import executables


@pytest.fixture
def load(tmp_path, monkeypatch):
    """Runs a named program, and says whether it had to be compiled."""
    monkeypatch.setenv("DPM_JAX_CACHE_DIR", str(tmp_path / "cache"))

    def run(name="doubling"):
        compiled = []

        def lower():
            compiled.append(True)
            return jax.jit(lambda x: 2 * x).lower(np.float32(0))

        program = executables.load_or_compile(name, lower, jax.devices()[0])
        assert program(np.float32(3)) == 6
        return bool(compiled)

    return run


def test_a_program_is_kept_under_its_name_the_source_and_the_settings(load, monkeypatch):
    before = dict(jax.config.values)
    assert [load(), load(), load("another")] == [True, False, True]
    assert jax.config.values == before
    with jax.default_matmul_precision("bfloat16"):
        assert load()
    monkeypatch.setattr(executables, "_source", lambda: "a later release")
    assert load()


@pytest.mark.parametrize("damage", ["cut", "flipped", "foreign"])
def test_a_damaged_entry_heals(damage, load, tmp_path):
    load()
    (path,) = tmp_path.glob("cache/programs/*")
    content = bytearray(path.read_bytes())
    content[len(content) // 2] ^= 1
    path.write_bytes(content[: len(content) // 2] if damage == "cut" else content)
    if damage == "foreign":
        np.savez(path, pickled=np.zeros(9, np.uint8))
    assert [load(), load()] == [True, False]


def test_the_entries_used_least_recently_make_room(load, tmp_path, monkeypatch):
    load("a")
    (path,) = tmp_path.glob("cache/programs/*")
    monkeypatch.setattr(executables, "MAX_BYTES", 2.5 * path.stat().st_size)
    compiled = []
    for name in "bacab":
        for entry in path.parent.iterdir():  # a file's time moves in ticks, so two uses could tie
            os.utime(entry, 2 * (entry.stat().st_mtime - 10,))
        compiled.append(load(name))
    assert compiled == [True, False, True, False, True]


def test_a_cache_that_cannot_be_written_costs_only_time(load, tmp_path):
    (tmp_path / "cache").write_text("a file")
    with pytest.warns(UserWarning, match="DPM_JAX_CACHE_DIR"):
        assert load()


def test_a_program_that_came_from_jaxs_own_cache_runs_in_the_next_process(tmp_path):
    script = """
import sys, jax, numpy as np
from dpm_jax.runtime.executables import load_or_compile
lower = lambda: jax.jit(lambda x: jax.numpy.cumsum(2 * x)).lower(np.ones(3, "f4"))
for name in sys.argv[1:]:
    assert load_or_compile(name, lower, jax.devices()[0])(np.ones(3, "f4"))[-1] == 6
"""
    settings = os.environ | {
        "DPM_JAX_CACHE_DIR": str(tmp_path / "ours"),
        "JAX_COMPILATION_CACHE_DIR": str(tmp_path / "theirs"),
        "JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS": "0",
    }
    for names in (["before an upgrade"], ["after", "after"]):
        subprocess.run([sys.executable, "-c", script, *names], env=settings, check=True)
    assert list((tmp_path / "theirs").iterdir())
