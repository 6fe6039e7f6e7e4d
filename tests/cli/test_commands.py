import io
import os
import signal
import subprocess
import sys
import time

import numpy as np
import pandas as pd
import pytest

import dpm_jax as dpm
from dpm_jax.cli import main


@pytest.fixture
def table(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    values = np.random.default_rng(0).normal(size=(60, 8)).round(3)
    frame = pd.DataFrame(values, columns=["a", "b", "=1+1", "$c^$", *"defg"])
    frame = frame.assign(b=(frame["a"] + 0.3 * frame["b"]).round(3), flat=1.0)
    frame.rename(index="s{}".format).to_csv("table.csv")
    return frame


def numbers(source):
    return pd.read_csv(source, engine="pyarrow").iloc[:, 2:]


def expected(table, **options):
    return dpm.screen(table, **options).iloc[:, 2:]


def same(first, second):
    pd.testing.assert_frame_equal(
        first.fillna({"shape": ""}), second, check_exact=True, check_dtype=False
    )


def test_screen_writes_only_the_table_to_standard_output(table, capsys):
    assert main(["screen", "table.csv", "--plot", "top.png"]) == 0
    out, err = capsys.readouterr()
    same(numbers(io.BytesIO(out.encode())), expected(table))
    assert "28 pairs tested, 1 found" in err and "8 skipped as constant" in err
    assert ",=1+1" not in out and "=1+1" in out
    assert os.path.getsize("top.png") > 10_000


def test_screen_takes_a_list_of_pairs_and_writes_parquet(table, tmp_path):
    (tmp_path / "pairs.csv").write_text("x;y\n\na; b\nd;e\n", encoding="utf-8-sig")
    assert (
        main(
            ["screen", "table.csv", "--pairs", "pairs.csv", "--method", "ddp", "-o", "out.parquet"]
        )
        == 0
    )
    listed = expected(table, pairs=[("a", "b"), ("d", "e")], method="ddp")
    same(pd.read_parquet("out.parquet").iloc[:, 2:], listed)


def test_top_counts_every_pair_in_the_summary(table, capsys):
    assert main(["screen", "table.csv", "--method", "copula", "--top", "1"]) == 0
    out, err = capsys.readouterr()
    same(numbers(io.BytesIO(out.encode())), strongest := expected(table, method="copula", top=1))
    assert "28 pairs tested, 1 found" in err and "8 skipped as constant" in err
    assert f"{len(strongest)} returned" in err


@pytest.mark.slow
def test_test_takes_scalars_and_groups(table, capsys):
    assert main(["test", "table.csv", "a", "b", "--n-permutations", "0", "--seed", "2"]) == 0
    result = dpm.dependence_test(table["a"], table["b"], n_permutations=0, seed=2)
    assert capsys.readouterr().out == f"{result!r}\n"
    assert main(["test", "table.csv", "a,d", "b,e", "--method", "dcov"]) == 0
    result = dpm.dependence_test(table[["a", "d"]], table[["b", "e"]], method="dcov")
    assert capsys.readouterr().out == f"{result!r}\n"


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("test absent.csv a b", "absent.csv"),
        ("test table.csv a flatt", "did you mean 'flat'"),
        ("test table.csv a flat", "constant"),
        ("test table.csv a,b b", "both sides"),
        ("screen table.csv -o table.csv", "one of the inputs"),
        ("screen table.csv -o nowhere/out.csv", "nowhere"),
        ("screen table.csv --plot top.txt", ".png"),
        ("screen table.csv --fdr 2", "fdr"),
        ("screen table.csv -o out.csv --process-id 0", "go together"),
        ("screen table.csv --top 0", "top must be"),
        ("screen table.csv --top 2 --correction bayes", "with top"),
        ("screen table.csv --local-devices 0", "goes with"),
        ("demo --n-genes 1", "--n-genes"),
    ],
)
def test_an_error_is_one_line(arguments, cause, table, capsys):
    assert main(arguments.split()) == 1
    out, err = capsys.readouterr()
    assert not out and err.count("\n") == 1 and cause in err


def test_help_and_a_bad_option_load_nothing_slow():
    script = (
        "import sys, contextlib; from dpm_jax.cli import main\n"
        "for arguments in (['screen', '--help'], ['screen', '--fast']):\n"
        "    with contextlib.suppress(SystemExit): main(arguments)\n"
        "assert not {'jax', 'numpy', 'pandas'} & set(sys.modules)"
    )
    done = subprocess.run(
        [sys.executable, "-c", script], capture_output=True, text=True, check=True
    )
    assert "--checkpoint" in done.stdout and done.stderr.count("\n") == 1


@pytest.mark.parametrize("stop", [signal.SIGKILL, signal.SIGINT])
@pytest.mark.slow
def test_a_stopped_screen_resumes_to_the_same_table(stop, table, tmp_path):
    (tmp_path / "out.csv").write_text("earlier results")
    arguments = ["screen", "table.csv", "-o", "out.csv", "--checkpoint", "kept", "--chunk-size"]
    # A shell ignores Ctrl-C in its background jobs, and children inherit that.
    script = "from signal import *; signal(SIGINT, default_int_handler); import dpm_jax.__main__"
    command = [sys.executable, "-c", script, *arguments, "1"]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as process:
        while process.poll() is None and len(list(tmp_path.glob("kept/chunk-*"))) < 3:
            time.sleep(0.02)
        process.send_signal(stop)
        assert "Traceback" not in process.communicate(timeout=120)[1]
    assert process.returncode == (130 if stop == signal.SIGINT else -stop)
    assert 3 <= len(list(tmp_path.glob("kept/chunk-*"))) < 36
    assert (tmp_path / "out.csv").read_text() == "earlier results"
    assert main([*arguments, "20"]) == 0
    same(numbers("out.csv"), expected(table))


@pytest.mark.parametrize("method", ["rjmcmc", "copula"])
@pytest.mark.slow
def test_two_devices_change_nothing(method, table):
    script = "import jax; assert jax.device_count() == 2; import dpm_jax.__main__"
    arguments = [
        sys.executable,
        "-c",
        script,
        "screen",
        "table.csv",
        "-o",
        "out.csv",
        "--method",
        method,
        "--no-hand-over",
    ]
    subprocess.run(
        arguments, env=os.environ | {"JAX_NUM_CPU_DEVICES": "2"}, check=True, timeout=300
    )
    same(numbers("out.csv"), expected(table, method=method, hand_over=False))


def test_study_writes_its_tables_and_figures(table, tmp_path, capsys):
    assert main(["study", "--quick", "--methods", "lr", "ddp", "-o", "power"]) == 0
    assert "horseshoe" in capsys.readouterr().out
    assert len(pd.read_csv("power/power.csv")) == 12
    assert main(["study", "--quick", "--genes", "--methods", "lr", "ddp", "-o", "genes"]) == 0
    assert "yeast genes are not available" in capsys.readouterr().err
    assert len(pd.read_csv("genes/significant.csv")) == 45
    assert {path.name for path in tmp_path.glob("*/*.png")} == {
        "scenarios.png",
        "disagreements.png",
    }
