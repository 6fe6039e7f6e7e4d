import errno
import json

import numpy as np
import pandas as pd
import pytest

import dpm_jax as dpm
from dpm_jax import storage
from dpm_jax.columns.columns import Columns
from dpm_jax.screening.checkpoint import Checkpoint

TABLE = pd.DataFrame(np.random.default_rng(0).normal(size=(60, 6)), columns=list("abcdef"))


def same(first, second):
    pd.testing.assert_frame_equal(first, second, check_exact=True)


@pytest.fixture
def scored(monkeypatch):
    """The sizes of the batches that get computed. Effect sizes, which are not kept, are off."""
    monkeypatch.setitem(dpm.screen.__kwdefaults__, "effect_sizes", False)
    sizes, check = [], Columns.check
    monkeypatch.setattr(Columns, "check", lambda c, x, y: sizes.append(len(x)) or check(c, x, y))
    return sizes


@pytest.mark.parametrize("method", ["rjmcmc", "copula", "hhg"])
def test_only_lost_chunks_are_computed_again_whatever_the_chunk_size(method, tmp_path, scored):
    expected = dpm.screen(TABLE, method=method)
    same(dpm.screen(TABLE, method=method, checkpoint=tmp_path, chunk_size=4), expected)
    chunks = sorted(tmp_path.glob("chunk-*"))
    assert len(chunks) == 4
    chunks[0].write_bytes(chunks[0].read_bytes()[:-40])
    chunks[3].unlink()
    content = bytearray(chunks[2].read_bytes())
    content[content.index(np.float64(expected["statistic"][9]).tobytes())] ^= 1
    chunks[2].write_bytes(content)
    scored.clear()
    same(dpm.screen(TABLE, method=method, checkpoint=tmp_path, chunk_size=3), expected)
    assert sum(scored) == 11


def test_a_flipped_bit_anywhere_is_seen_or_changes_nothing(tmp_path):
    """Also in version 2, and in a chunk too long for NumPy to reach its CRC by chance."""
    records = np.arange(1500.0).view([("statistic", "f8"), ("pvalue", "f8")])
    for version in (2, 4):
        checkpoint = Checkpoint(tmp_path, {"version": version}, "run")
        checkpoint.write(np.arange(750) * 2 + 5, records)
        (path,) = tmp_path.iterdir()
        whole, n_seen = path.read_bytes(), 0
        shape = whole.index(b"(750,)")
        flips = [(place, bit) for place in range(shape - 9, shape + 6) for bit in range(8)]
        flips += [(place, place % 8) for place in (*range(0, 900, 3), *range(-400, 0))]
        for place, bit in flips:
            content = bytearray(whole)
            content[place] ^= 1 << bit
            path.write_bytes(content)
            found = checkpoint.read(path)
            n_seen += found is None
            if found is not None:
                assert found[0].tolist() == list(range(5, 1505, 2))
                assert found[1].dtype == records.dtype and found[1].tobytes() == records.tobytes()
        assert len(flips) / 2 < n_seen < len(flips)


@pytest.mark.parametrize("top", [None, 2])
def test_a_whole_file_of_other_values_is_computed_again(top, tmp_path, scored):
    options = {"method": "lr", "top": top, "checkpoint": tmp_path}
    expected = dpm.screen(TABLE, **options)
    for changed in (False, True):
        scored.clear()
        same(dpm.screen(TABLE, **options), expected)
        assert bool(scored) == changed
        for path in tmp_path.glob("*.npz"):
            with np.load(path) as file:
                arrays = dict(file)
            arrays["records"]["statistic"] += 1
            np.savez(path, **arrays)


def test_results_of_two_versions_of_a_statistic_are_never_mixed(tmp_path, monkeypatch):
    dpm.screen(TABLE, method="lr", checkpoint=tmp_path, chunk_size=4)
    kept = {path: path.read_bytes() for path in tmp_path.iterdir()}
    monkeypatch.setattr("dpm_jax.paper.comparators.method.VERSION", 99)
    with pytest.raises(ValueError, match="earlier release.*read_checkpoint"):
        dpm.screen(TABLE, method="lr", checkpoint=tmp_path)
    assert kept == {path: path.read_bytes() for path in tmp_path.iterdir()}


@pytest.mark.parametrize(
    ("table", "options", "cause"),
    [
        (TABLE, {"seed": 1}, "seed was 0 and is now 1"),
        (TABLE, {"method": "lr"}, "method was copula"),
        (TABLE, {"n_permutations": 20_000}, "n_permutations was"),
        (TABLE, {"pairs": [tuple(pair) for pair in ("ab", "cd", "ef")]}, "list of pairs"),
        (TABLE.assign(c=TABLE["c"] + 1), {}, "data changed in 'c'"),
        (TABLE.drop(columns="d"), {}, "columns changed .'d'"),
        (TABLE[1:], {}, "had 60 rows"),
    ],
)
def test_a_change_is_refused_by_name(table, options, cause, tmp_path):
    dpm.screen(TABLE, method="copula", checkpoint=tmp_path)
    with pytest.raises(ValueError, match=cause):
        dpm.screen(table, checkpoint=tmp_path, **{"method": "copula"} | options)


@pytest.mark.parametrize("failure", [OSError(errno.ENOSPC, "No space left"), KeyboardInterrupt()])
def test_a_failed_write_loses_no_finished_chunk(failure, tmp_path, monkeypatch, scored):
    expected, fsync = dpm.screen(TABLE, method="copula"), storage.os.fsync

    def fail_after_two(descriptor):
        if len(list(tmp_path.glob("chunk-*"))) == 2:
            raise failure
        fsync(descriptor)

    with monkeypatch.context() as patch, pytest.raises(type(failure)):
        patch.setattr(storage.os, "fsync", fail_after_two)
        dpm.screen(TABLE, method="copula", checkpoint=tmp_path, chunk_size=4)
    assert len(list(tmp_path.iterdir())) == 3
    scored.clear()
    same(dpm.screen(TABLE, method="copula", checkpoint=tmp_path), expected)
    assert sum(scored) == 7


def test_another_folder_or_a_newer_format_is_left_alone(tmp_path):
    (tmp_path / "thesis.tex").write_text("precious")
    with pytest.raises(ValueError, match="new or empty folder"):
        dpm.screen(TABLE, checkpoint=tmp_path)
    newer = {"format": "dpm_jax screen checkpoint", "version": 5}
    (tmp_path / "manifest.json").write_text(json.dumps(newer))
    with pytest.raises(ValueError, match="version 5"):
        dpm.screen(TABLE, checkpoint=tmp_path)


def test_sizing_is_kept_too_and_can_be_asked_for_later(tmp_path, scored):
    table = TABLE.assign(b=TABLE["a"] + 0.2 * TABLE["b"], f=TABLE["a"] + 0.3 * TABLE["f"])
    expected = dpm.screen(table, method="rjmcmc")
    n_rough = (expected["statistic"] != expected["log_bayes_factor"]).sum()
    dpm.screen(table, method="rjmcmc", checkpoint=tmp_path, hand_over=False)
    for n_scored in (n_rough, 2, 0):
        scored.clear()
        same(dpm.screen(table, method="rjmcmc", checkpoint=tmp_path, chunk_size=2), expected)
        assert sum(scored) == n_scored
        if n_scored == n_rough:
            min(tmp_path.glob("sized-*/chunk-*")).unlink()
    assert n_rough > 2
