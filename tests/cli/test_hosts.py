"""Two processes on loopback. Each runs a few lines of its own before the command."""

import os
import signal
import socket
import subprocess
import sys
import time
from argparse import Namespace
from contextlib import ExitStack, contextmanager
from unittest.mock import Mock

import numpy as np
import pandas as pd
import pytest

import dpm_jax as dpm
from dpm_jax.cli import cluster
from dpm_jax.cli.cluster import slurm_devices
from dpm_jax.copula import features
from dpm_jax.messages import collected_notes

PRELUDE = """
import functools, os, sys, time, jax
from dpm_jax.cli import outputs
from dpm_jax.screening import checkpoint, keeping
first = sys.argv[-1] == "0"
jax.distributed.initialize = functools.partial(
    jax.distributed.initialize, heartbeat_timeout_seconds=10, shutdown_timeout_seconds=3
)
def before(owner, name, action):
    original = getattr(owner, name)
    setattr(owner, name, lambda *given: (action(*given), original(*given))[1])
"""


def hostname_is_loopback():
    with open("/etc/hosts") as hosts:
        entries = [line.split() for line in hosts]
    addresses = [entry[0] for entry in entries if socket.gethostname() in entry[1:]]
    return bool(addresses) and all(a.startswith("127.") or a == "::1" for a in addresses)


on_loopback = pytest.mark.skipif(
    not hostname_is_loopback(), reason="Gloo would listen beyond loopback"
)


@pytest.fixture
def table(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    values = np.random.default_rng(0).normal(size=(60, 30)).round(3)
    values[:9, 3] = np.nan
    pd.DataFrame(values).add_prefix("g").to_csv("table.csv", index=False)
    return dpm.read_table("table.csv")


@contextmanager
def two_processes(options, lines):
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        port = probe.getsockname()[1]
    arguments = f"screen table.csv -o out.csv {options} --coordinator 127.0.0.1:{port}"
    script = f"{PRELUDE}\n{lines}\nimport dpm_jax.__main__"
    command = [sys.executable, "-c", script, *arguments.split(), "--n-processes", "2"]
    direct = {name: value for name, value in os.environ.items() if "proxy" not in name.lower()}
    with ExitStack() as stack:
        processes = []
        for rank in "01":
            process = subprocess.Popen(
                [*command, "--process-id", rank], env=direct, stderr=subprocess.PIPE, text=True
            )
            processes.append(stack.enter_context(process))
            stack.callback(process.kill)
        yield processes


def finish(processes):
    errors = [process.communicate(timeout=200)[1] for process in processes]
    return [process.returncode for process in processes], errors


def assert_written(expected):
    written = pd.read_csv("out.csv", float_precision="round_trip").fillna({"shape": ""})
    pd.testing.assert_frame_equal(written, expected, check_exact=True, check_dtype=False)


@on_loopback
@pytest.mark.slow
def test_two_processes_resume_a_checkpoint_and_change_nothing(table, tmp_path):
    table.iloc[:, :7].assign(g1=table["g0"] + 0.3 * table["g1"]).to_csv("table.csv", index=False)
    whole = dpm.screen(
        dpm.read_table("table.csv"), method="rjmcmc", checkpoint="kept", chunk_size=3
    )
    for chunk in [*sorted(tmp_path.glob("kept/chunk-*"))[1:], *tmp_path.glob("kept/*/chunk-*")]:
        chunk.unlink()
    with two_processes("--method rjmcmc --checkpoint kept", "") as processes:
        assert finish(processes)[0] == [0, 0]
    assert_written(whole)


@on_loopback
@pytest.mark.slow
def test_unequal_hosts_share_out_the_tiles_and_outlive_a_slow_write(table, monkeypatch):
    lines = """
jax.config.update("jax_num_cpu_devices", 1 if first else 2)
from dpm_jax.copula import features
features._CPU_TILES, features._LEAST_FOR_TILES = (8, 8, 0), 0
for step in ("reduce", "select"):
    before(keeping.TopK, step, lambda *given: sys.stderr.write("a block\\n"))
before(outputs, "write_frames", lambda *given: time.sleep(4))
"""
    monkeypatch.setattr(features, "_CPU_TILES", (8, 8, 0))
    monkeypatch.setattr(features, "_LEAST_FOR_TILES", 0)
    expected = dpm.screen(table, method="copula", top=2)
    with two_processes("--method copula --top 2 --checkpoint kept", lines) as processes:
        codes, errors = finish(processes)
    assert codes == [0, 0] and [error.count("a block") for error in errors] == [7, 7]
    assert "435 pairs tested" in errors[0] and f"{len(expected)} returned" in errors[0]
    assert_written(expected)


@on_loopback
@pytest.mark.parametrize(
    "lines",
    [
        "before(checkpoint.Checkpoint, 'write', lambda *given: open('no/room', 'w'))",
        pytest.param(
            "before(keeping.Everything, 'reduce', lambda *given: first or open('no/room', 'w'))",
            marks=pytest.mark.exhaustive,
        ),
    ],
)
@pytest.mark.slow
def test_an_error_on_one_process_ends_both(lines, table):
    with two_processes("--method lr --checkpoint kept --chunk-size 9", lines) as processes:
        codes, errors = finish(processes)
    assert codes == [1, 1] and all("dpm-jax: error: no/room" in error for error in errors)


@on_loopback
@pytest.mark.parametrize(
    ("lines", "cause"),
    [
        ("first or sys.argv.__setitem__(2, 'other.csv')", "the data changed in 'g7'"),
        pytest.param(
            "first or sys.argv.insert(3, '--seed=1')",
            "seed was 0 and is now 1",
            marks=pytest.mark.exhaustive,
        ),
    ],
)
@pytest.mark.slow
def test_processes_with_different_tables_or_options_refuse(lines, cause, table, tmp_path):
    table.assign(g7=-table["g7"]).to_csv("other.csv", index=False)
    with two_processes("--method lr", lines) as processes:
        codes, errors = finish(processes)
    assert codes == [1, 1] and all("different screens" in e and cause in e for e in errors)
    assert not (tmp_path / "out.csv").exists()


@on_loopback
@pytest.mark.slow
def test_sigterm_ends_a_process(table, tmp_path):
    lines = "before(keeping.Everything, 'reduce', lambda *given: time.sleep(0.5))"
    with two_processes("--method lr --checkpoint kept --chunk-size 1", lines) as processes:
        while processes[0].poll() is None and not any(tmp_path.glob("kept/chunk-*")):
            time.sleep(0.02)
        processes[1].terminate()
        assert processes[1].wait(timeout=10) == -signal.SIGTERM
        assert "lost touch" in next(line for line in processes[0].stderr if "dpm-jax:" in line)


@pytest.mark.parametrize(
    ("tasks", "visible", "devices"),
    [("2", "0,1,2,3", [0, 1, 2, 3]), ("8", "0,1,2,3", None), ("8", "2", [0]), ("2", "", None)],
)
def test_a_slurm_task_takes_the_gpus_that_are_its_own(tasks, visible, devices):
    job = {"SLURM_NTASKS": tasks, "SLURM_STEP_NUM_NODES": "2", "CUDA_VISIBLE_DEVICES": visible}
    assert slurm_devices(job) == devices


@pytest.mark.filterwarnings("ignore:--coordinator")
@pytest.mark.parametrize(
    ("host", "addresses", "warns"),
    [
        ("node1", ["127.0.1.1"], True),
        ("node1", ["::1", "127.0.0.1"], True),
        ("node1", ["192.0.2.1"], False),
        ("node1", [], False),
        ("localhost", ["127.0.0.1"], False),
        ("127.0.0.1", ["127.0.0.1"], False),
        ("[::1]", ["::1"], False),
    ],
)
def test_a_name_that_means_loopback_is_noted_before_the_wait(host, addresses, warns, monkeypatch):
    def look_up(name, *_, **__):
        if name != host.strip("[]") or not addresses:
            raise socket.gaierror("unknown name")
        return [(0, 0, 0, "", (address, 0)) for address in addresses]

    monkeypatch.setattr(socket, "getaddrinfo", look_up)
    monkeypatch.setattr(
        cluster, "jax", Mock(**{"distributed.initialize.side_effect": TimeoutError})
    )
    by_hand = {"coordinator": f"{host}:7777", "n_processes": 2, "process_id": 0}
    options = Namespace(**by_hand, distributed=False, local_devices=None, output="out.csv")
    with collected_notes() as notes, pytest.raises(TimeoutError), cluster.joined(options):
        pass
    assert [addresses[0] in note and "loopback" in note for note in notes] == [True] * warns
