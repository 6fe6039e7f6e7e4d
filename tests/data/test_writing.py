import contextlib
import csv
import errno
import io
import os
import stat
import sys

import numpy as np
import pandas as pd
import pyarrow.parquet
import pytest
from hypothesis import given
from hypothesis import strategies as st

from dpm_jax.data.files.writing import check_output, write_frames


def result(names, values):
    return pd.DataFrame(
        {
            "x": pd.Series(names, dtype=object).infer_objects(),
            "status": "ok",
            "n": np.arange(len(names)),
            "statistic": np.array(values, float),
            "significant": np.array(values) > 0,
        }
    ).astype({"status": object})


FRAMES = [result([], []), result(["a", "é,1"], [-0.1, np.nan]), result(["b"], [1e-300])]
TEXT = (
    'x,status,n,statistic,significant\na,ok,0,-0.1,False\n"é,1",ok,1,,False\nb,ok,0,1e-300,True\n'
)


def printed(frames):
    with contextlib.redirect_stdout(io.StringIO()) as output:
        write_frames(frames, None)
    return list(csv.reader(io.StringIO(output.getvalue(), newline="")))


@pytest.mark.parametrize("name", ["r.csv", "r.TSV", "r.csv.gz", "r.tsv.gz", "r.parquet"])
def test_each_format_holds_all_frames(tmp_path, name):
    path = tmp_path / name
    write_frames(iter(FRAMES), path)
    if name.endswith("parquet"):
        stored = pd.read_parquet(path)
        assert pyarrow.parquet.read_schema(path).metadata[b"dpm_jax.format_version"] == b"1"
    else:
        stored = pd.read_csv(path, sep="\t" if "tsv" in name.lower() else ",")
    pd.testing.assert_frame_equal(stored, pd.read_csv(io.StringIO(TEXT)), check_exact=True)
    assert os.listdir(tmp_path) == [name]


def test_standard_output_gets_each_frame_before_the_next_is_made(capsys):
    def frames():
        yield FRAMES[1]
        assert capsys.readouterr().out == TEXT[: TEXT.index("b,ok")]
        yield FRAMES[2]

    write_frames(frames(), None)
    assert capsys.readouterr().out == "b,ok,0,1e-300,True\n"


@given(st.lists(st.tuples(st.text('a,;"\n\r\té '), st.floats(allow_nan=False)), min_size=1))
def test_names_and_floats_round_trip(rows):
    rows = [("g" + name, value) for name, value in rows]
    written = printed([result(*zip(*rows, strict=True))])[1:]
    assert [(row[0], float(row[3])) for row in written] == rows


def test_formulas_stay_text_and_numbers_stay_numbers(tmp_path):
    names = ["=1+1", "+a", "-a", "@a", "\ta", "\ra"]
    frame = result(names, [-1.5] * 6)
    rows = printed([frame, result([-3], [-2])])[1:]
    assert [row[0] for row in rows] == ["'" + name for name in names] + ["-3"]
    assert rows[0][3] == "-1.5"
    write_frames([frame], tmp_path / "r.parquet")
    assert pd.read_parquet(tmp_path / "r.parquet")["x"].tolist() == names


@pytest.mark.parametrize("names, stored", [([4, 2], [4, 2]), ([4, "a"], ["4", "a"])])
def test_parquet_keeps_integer_names_unless_mixed(tmp_path, names, stored):
    frame = result(names, [1, 2])
    write_frames([frame[:1], frame[1:]], tmp_path / "r.parquet")
    assert pd.read_parquet(tmp_path / "r.parquet")["x"].tolist() == stored


@pytest.mark.parametrize("name", ["r.csv", "r.csv.gz", "r.parquet"])
@pytest.mark.parametrize("failure", [KeyboardInterrupt(), OSError(errno.ENOSPC, "No space")])
def test_a_failure_leaves_the_earlier_file(tmp_path, name, failure):
    def frames():
        yield FRAMES[1]
        raise failure

    (tmp_path / name).write_text("earlier")
    with pytest.raises(type(failure)):
        write_frames(frames(), tmp_path / name)
    assert (tmp_path / name).read_text() == "earlier"
    assert os.listdir(tmp_path) == [name]


def test_a_disk_that_fills_is_reported_with_the_file(tmp_path, monkeypatch):
    def full(descriptor):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(OSError, match="^cannot finish .*r.csv: No space left") as error:
        write_frames(FRAMES, tmp_path / "r.csv")
    assert error.value.errno == errno.ENOSPC and not os.listdir(tmp_path)


def test_replacing_keeps_links_and_permissions(tmp_path):
    target, link = tmp_path / "target.csv", tmp_path / "link.csv"
    target.touch(0o600)
    link.symlink_to(target)
    write_frames(FRAMES, link)
    assert link.is_symlink() and target.read_text("utf-8") == TEXT
    assert stat.S_IMODE(target.stat().st_mode) == 0o600


def test_a_fifo_is_written_not_replaced(tmp_path):
    os.mkfifo(tmp_path / "pipe")
    with open(os.open(tmp_path / "pipe", os.O_RDONLY | os.O_NONBLOCK), "rb") as reader:
        write_frames(FRAMES, tmp_path / "pipe")
        assert reader.read().decode() == TEXT
    assert (tmp_path / "pipe").is_fifo()


def test_a_descriptor_of_a_regular_file_is_appended_to(tmp_path):
    with open(tmp_path / "log", "a") as log:
        print("earlier", file=log, flush=True)
        (tmp_path / "stdout").symlink_to(f"/dev/fd/{log.fileno()}")
        write_frames(FRAMES, tmp_path / "stdout")
    assert (tmp_path / "log").read_text("utf-8") == "earlier\n" + TEXT


def test_check_output(tmp_path, monkeypatch):
    check_output(None)
    check_output(tmp_path / "r.csv")
    assert not os.listdir(tmp_path)
    with pytest.raises(FileNotFoundError, match="absent does not exist"):
        check_output(tmp_path / "absent" / "r.csv")
    with pytest.raises(IsADirectoryError):
        check_output(tmp_path)
    with pytest.raises(ValueError, match="end the name in .csv"):
        check_output(tmp_path / "r.xlsx")
    monkeypatch.setitem(sys.modules, "pyarrow.parquet", None)
    with pytest.raises(ImportError, match=r'pip install "\.\[parquet\]"'):
        check_output(tmp_path / "r.parquet")


@pytest.mark.skipif(os.geteuid() == 0, reason="root may write anywhere")
def test_unwritable_places_are_refused(tmp_path):
    (tmp_path / "kept.csv").touch(0o400)
    (tmp_path / "locked").mkdir(0o500)
    for path in (tmp_path / "kept.csv", tmp_path / "locked" / "r.csv"):
        with pytest.raises(PermissionError):
            check_output(path)
