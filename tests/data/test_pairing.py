"""Which rows of two tables belong together."""

import numpy as np
import pandas as pd
import pytest

from dpm_jax import read_table
from dpm_jax.data.inputs import as_tables
from dpm_jax.data.sides import pair_with_rows

N = 30
ORDER = np.random.default_rng(0).permutation(N)
VALUES = np.arange(N) + 0.5
COUNTER = np.arange(1, N + 1)
NUMBERS, CODES = 100 + 7 * COUNTER, np.array([f"m{i}" for i in COUNTER])
OTHERS = np.array([f"AC{i}" for i in COUNTER])


@pytest.fixture
def read(tmp_path, noted):
    """Save two tables in which x equals y, the second shuffled but for its counters."""

    def read(first, second, order=ORDER):
        tables = []
        for columns, name, rows in ((first, "x", np.arange(N)), (second, "y", order)):
            columns = {
                key: np.arange(1, len(rows) + 1) if values is None else values[rows]
                for key, values in (columns | {name: VALUES}).items()
            }
            pd.DataFrame(columns).to_csv(tmp_path / name, index=False)
            tables.append(noted(read_table, tmp_path / name)[0])
        return tables

    return read


def assert_matched(first, second, n=N):
    assert (first.names, second.names, first.n_rows) == (["x"], ["y"], n)
    np.testing.assert_array_equal(first.column(0).values, second.column(0).values)


@pytest.mark.parametrize("order", [ORDER, ORDER[:20], np.arange(N)], ids=["all", "some", "sorted"])
@pytest.mark.parametrize(
    "first, second",
    [
        ({"Tag": NUMBERS}, {"Tag": NUMBERS}),
        ({"Tag": COUNTER}, {"TAG": COUNTER}),
        ({"Tag": NUMBERS}, {"Tier": NUMBERS}),
        ({"sample": NUMBERS}, {"Tag": NUMBERS}),
        ({"id": NUMBERS}, {"id": np.char.zfill(NUMBERS.astype(str), 5)}),
        ({"": None, "Tag": NUMBERS}, {"": None, "Tag": NUMBERS}),
        ({"": None, "Tag": COUNTER}, {"": None, "Tag": COUNTER}),
        ({"": None, "Tag": CODES}, {"Tag": CODES}),
        ({"id": None, "Tag": CODES}, {"id": None, "Tag": CODES}),
        ({"id": None, "Tag": NUMBERS}, {"id": None, "Tag": NUMBERS}),
        ({"patient": COUNTER // 2, "sample": CODES}, {"sample": CODES}),
        ({"group": np.resize(["u", "v"], N), "Tag": CODES}, {"Tag": CODES}),
        ({"barcode": OTHERS, "Tag": CODES}, {"Tier": CODES}),
        ({"barcode": OTHERS, "Tag": NUMBERS}, {"sample": CODES, "Tag": NUMBERS}),
    ],
)
def test_files_are_matched_on_the_identifier_that_they_share(read, noted, first, second, order):
    a, b = read(first, second, order)
    tables, notes = noted(as_tables, a, b)
    assert_matched(*tables, n=len(order))
    assert "share no identifier" not in notes
    ((x,), (y,), _), _ = noted(pair_with_rows, a, b)
    np.testing.assert_array_equal(x, y)


def test_an_identifier_set_aside_follows_its_rows(read, noted):
    a, b = read({"barcode": OTHERS, "Tag": CODES}, {"Tag": CODES})
    assert_matched(*noted(as_tables, a.iloc[ORDER[:9]], b)[0], n=9)


@pytest.mark.parametrize("columns", [{}, {"": None}, {"No.": None}, {"id": None}, {"X": None}])
def test_pairing_by_position_is_said(read, noted, columns):
    a, b = read(columns, columns)
    (_, second), notes = noted(as_tables, a, b)
    assert second.column(0).values.tolist() == VALUES[ORDER].tolist() and "by position" in notes
    assert "by position" in noted(pair_with_rows, a["x"], b["y"])[1]
    assert not noted(pair_with_rows, a["x"], -a["x"])[1]


def test_row_numbers_beside_labels_are_positions(read, noted):
    tables, notes = noted(as_tables, *read({"": None, "sample": CODES}, {"": None}, np.arange(N)))
    assert_matched(*tables)
    assert "by position" in notes


def test_frames_in_memory_are_matched_too(noted):
    a = pd.DataFrame({"x": VALUES, "Tag": CODES})
    tables, notes = noted(as_tables, a, a.iloc[ORDER].rename(columns={"x": "y"}).to_dict("list"))
    assert_matched(*tables)
    assert "identifier 'Tag'" in notes and list(a) == ["x", "Tag"]


def test_measurements_are_not_taken_for_identifiers(noted):
    rng = np.random.default_rng(0)
    counts = pd.DataFrame(rng.choice(10**6, (N, 4), replace=False), columns=list("abcd"))
    shuffled = counts.iloc[ORDER].reset_index(drop=True)
    for a, b in [
        (counts[["a", "b"]], counts[["a", "c"]]),
        (counts, shuffled),
        (counts.rank(), shuffled.rank()),
        (counts, counts + 1),
    ]:
        (first, second), notes = noted(as_tables, a, b)
        assert (first.names, second.names, notes) == (list(a), list(b), "")
        assert second.column(0).values.tolist() == b["a"].tolist()


def test_an_index_in_memory_comes_before_a_column_of_numbers(noted):
    frame = pd.DataFrame({"reads": NUMBERS, "x": VALUES})
    (_, second), notes = noted(as_tables, frame, frame.iloc[ORDER])
    assert second.names == ["reads", "x"] and not notes


def test_tables_turned_against_each_other_name_the_options():
    table = pd.DataFrame(np.eye(2), ["s1", "s2"], ["a", "b"])
    with pytest.raises(ValueError, match="--transpose-first or --transpose-other"):
        as_tables(table.T, table)
