import inspect
from decimal import Decimal

import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
import scipy.sparse
from hypothesis import given
from hypothesis import strategies as st

from dpm_jax.data.columns import as_column
from dpm_jax.data.inputs import as_tables
from dpm_jax.data.sides import pair_with_rows

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

BIG = 10**18
SIX = [3.0, 1.0, 4.0, 1.5, 9.0, 2.0]
MATRIX = np.array([[0, 1.5, 0], [2, 0, 0], [0, np.nan, 0], [4, 3, 0]])


def cells(column):
    return [v if seen else None for v, seen in zip(*(p.tolist() for p in column), strict=True)]


def contents(table):
    return {name: cells(table.column(j)) for j, name in enumerate(table.names)}


@pytest.mark.parametrize(
    "wrap",
    [
        list,
        lambda v: [np.nan if x is None else x for x in v],
        lambda v: pd.Series(v, dtype="Int64"),
        lambda v: pd.array(v, dtype="int64[pyarrow]"),
        lambda v: np.ma.array([x or 0 for x in v], mask=[x is None for x in v]),
    ],
)
@given(st.lists(st.none() | st.integers(BIG - 9, BIG + 9) | st.integers(-(2**63), 2**63 - 1)))
def test_integers_stay_exact_beside_gaps(wrap, values):
    assert cells(as_column(wrap(values), "x")) == values


@pytest.mark.parametrize(
    "values, expected, dtype",
    [
        (np.array([2**64 - 1, 2**64 - 2], np.uint64), [2**64 - 1, 2**64 - 2], "uint64"),
        ([2**64 - 1, None, 1], [2**64 - 1, None, 1], "uint64"),
        ([BIG + 1, 2.0], [BIG + 1, 2], "int64"),
        ([True, pd.NA, False], [1, None, 0], "int64"),
        (pd.array([True, None], dtype="boolean"), [1, None], "int64"),
        (np.array([200, 1], np.uint8), [200, 1], "int64"),
        (pd.Categorical(["hi", None, "lo"], ["lo", "hi"], ordered=True), [1, None, 0], "int64"),
        (pd.Categorical([5, None, 2]), [5, None, 2], "int64"),
        (pd.array([0.5, None], dtype="Float32"), [0.5, None], "float64"),
        (pd.array([0.5, None], dtype="double[pyarrow]"), [0.5, None], "float64"),
        (pd.arrays.SparseArray([0, 2.5, np.nan], fill_value=0), [0, 2.5, None], "float64"),
        (np.ma.masked_invalid([0.5, np.inf]), [0.5, None], "float64"),
        ([Decimal("0.5"), np.float32(2)], [0.5, 2], "float64"),
        (np.array([[0.5], [2]], np.float16), [0.5, 2], "float64"),
        (np.array([0.5, 2], jnp.bfloat16), [0.5, 2], "float64"),
    ],
)
def test_column_types(values, expected, dtype):
    column = as_column(values, "x")
    assert cells(column) == expected
    assert column.values.dtype == dtype


def test_integers_that_floats_would_tie_are_reported():
    with pytest.warns(UserWarning, match="ties"):
        as_column([BIG, BIG + 1, 0.5], "x")


@pytest.mark.parametrize(
    "x, y, message",
    [
        (SIX, SIX[:5], r"unequal lengths \(6 and 5\)"),
        (SIX, [1, 2, -np.inf, 4, 5, 6], "y is infinite in row 2"),
        ([1, "two", 3, 4, 5, 6], SIX, "x has the text 'two' in row 1"),
        (np.array(list("123456")), SIX, "x has the text '1' in row 0"),
        (pd.Series([1, "a"], ["p", "q"], name="g"), [1, 2], r"x \(column 'g'\).* row 'q'"),
        (np.array(SIX) * 1j, SIX, "complex"),
        (pd.date_range("2020", periods=6), SIX, "Timestamp"),
        ([1, 1, 1, 1, 1, 2], [1, 2, 3, 4, 5, None], "x is constant over the 5"),
        (SIX, np.c_[SIX, np.ones(6)], r"y \(column 1\) is constant"),
        ([1, 2, 3, 4, None, 6], [None, 2, 3, 4, 5, 6], "too few rows.* 4 complete"),
        ([], [], "too few rows"),
        (np.ones((6, 2, 2)), SIX, r"x has shape \(6, 2, 2\)"),
        (np.ones((6, 0)), SIX, "x has no columns"),
        (pd.Series(SIX, list("aabcde")), pd.Series(SIX, list("abcdef")), "'a' is repeated in x"),
        (pd.Series(SIX, list("abcdef")), pd.Series(SIX), "no row label in common"),
    ],
)
def test_bad_pairs_name_the_cause(x, y, message):
    with pytest.raises(ValueError, match=message) as error:
        pair_with_rows(x, y)
    assert "\n" not in str(error.value)


@pytest.mark.parametrize("value", ["gene", None, 3.0, {1, 2}, {"a": SIX}])
def test_wrong_types(value):
    with pytest.raises(TypeError, match="x must be"):
        pair_with_rows(value, SIX)


def test_groups_drop_incomplete_rows_and_keep_each_dtype():
    x = pd.DataFrame({"big": BIG + np.arange(6), "real": [np.nan, *SIX[1:]]})
    (big, real), (y,), _ = pair_with_rows(x, jnp.array(SIX))
    assert big.tolist() == [BIG + i for i in range(1, 6)]
    assert real.tolist() == y.tolist() == SIX[1:]


@given(st.permutations(range(8)))
def test_pandas_objects_are_aligned_by_label(order):
    x = pd.Series(np.arange(8.0), list("abcdefgh"))
    with pytest.warns(UserWarning, match="left out 2 of x and 0 of y") as notes:
        (left,), (right,), _ = inspect.unwrap(pair_with_rows)(x, -x.iloc[order[:6]])
    assert left.tolist() == (-right).tolist() == sorted(order[:6])
    assert notes[0].filename == __file__


def test_identical_labels_may_repeat():
    x = pd.Series(SIX, list("aabbcc"))
    assert pair_with_rows(x, -x)[1][0].tolist() == [-value for value in SIX]


@pytest.mark.parametrize(
    "wrap",
    [
        np.asarray,
        jnp.asarray,
        np.ndarray.tolist,
        np.ma.masked_invalid,
        pd.DataFrame,
        lambda m: pd.DataFrame(m).astype(pd.SparseDtype(float, 0)),
        lambda m: dict(enumerate(m.T)),
        scipy.sparse.csr_matrix,
        scipy.sparse.coo_array,
    ],
)
def test_every_kind_of_table_gives_the_same_columns(wrap):
    table, other = as_tables(wrap(MATRIX))
    assert other is None and table.n_rows == 4
    assert contents(table) == {0: [0, 2, 0, 4], 1: [1.5, 0, None, 3], 2: [0, 0, 0, 0]}


@pytest.mark.parametrize("wrap", [np.asarray, scipy.sparse.csr_matrix])
@pytest.mark.parametrize("backed", [None, "r"])
def test_anndata_is_matched_by_observation(wrap, backed, tmp_path):
    anndata = pytest.importorskip("anndata")
    data = anndata.AnnData(wrap(MATRIX))
    data.obs_names, data.var_names = list("pqrs"), list("abc")
    data.write_h5ad(tmp_path / "t.h5ad")
    data = anndata.read_h5ad(tmp_path / "t.h5ad", backed=backed)
    other, table = as_tables(pd.DataFrame({"z": range(4)}, list("srqp")), data)
    assert contents(table) == {"a": [4, 0, 2, 0], "b": [3, None, 0, 1.5], "c": [0, 0, 0, 0]}


def test_text_and_dates_are_skipped_but_constant_and_empty_columns_kept():
    frame = pd.DataFrame(
        {
            "tissue": ["a", "b", "7"],
            "day": pd.date_range("2020", periods=3),
            "batch": pd.Categorical(list("uvu")),
            "flat": 1,
            "empty": None,
        }
    )
    with pytest.warns(UserWarning, match="3 columns.*'tissue', 'day', 'batch'") as notes:
        table, _ = as_tables(frame)
    assert len(notes) == 1
    assert contents(table) == {"flat": [1, 1, 1], "empty": [None] * 3}


@pytest.mark.parametrize("values", [[1.5, "oops", 2], ["1.5", "oops", "2"]])
def test_a_stray_word_is_located(values):
    with pytest.raises(ValueError, match="column 'g' .* 'oops' in row 'q'"):
        as_tables(pd.DataFrame({"g": values}, list("pqr")))


def test_repeated_names_avoid_names_in_use():
    with pytest.warns(UserWarning, match="repeated.*'a.2'"):
        table, _ = as_tables(pd.DataFrame(MATRIX, columns=["a", "a", "a.1"]))
    assert table.names == ["a", "a.2", "a.1"]


@pytest.mark.parametrize("wrap", [np.asarray, pd.DataFrame, scipy.sparse.csr_array])
def test_infinities_in_a_table_are_missing_and_the_input_is_untouched(wrap):
    matrix = np.array([[1, 0, -np.inf], [2, 0, 5]])
    with pytest.warns(UserWarning, match="infinite values in 2 are") as notes:
        table, _ = as_tables(wrap(matrix))
    assert cells(table.column(2)) == [None, 5]
    assert len(notes) == 1 and matrix[0, 2] == -np.inf


def test_a_dict_of_series_is_aligned_exactly():
    table, _ = as_tables({"a": pd.Series([BIG + 1], ["q"]), "b": pd.Series([1.5, 2], ["p", "q"])})
    assert contents(table) == {"a": [None, BIG + 1], "b": [1.5, 2]}


def test_a_shuffled_frame_is_matched_to_its_default_labels():
    frame = pd.DataFrame({"a": SIX})
    assert contents(as_tables(frame, frame.sort_values("a"))[1]) == {"a": SIX}


def test_labels_on_one_side_only_match_by_position():
    with pytest.warns(UserWarning, match="by position"):
        _, other = as_tables({"a": SIX}, pd.DataFrame({"b": SIX}, list("fedcba")))
    assert contents(other) == {"b": SIX}


@pytest.mark.parametrize(
    "table, other, message",
    [
        (MATRIX, MATRIX[:3], r"unequal lengths \(4 and 3"),
        (pd.DataFrame(MATRIX), pd.DataFrame(MATRIX[:3]), "unequal lengths"),
        ({"a": [1, 2], "b": [1]}, None, "unequal lengths"),
        (np.ones(4), None, r"shape \(4,\)"),
        (MATRIX * 1j, None, "complex"),
        (pd.DataFrame({"a": ["1", "2"]}), None, "no numeric column"),
        ({}, None, "no numeric column"),
    ],
)
def test_bad_tables_name_the_cause(table, other, message):
    with pytest.raises(ValueError, match=message):
        as_tables(table, other)


def test_a_path_is_not_a_table():
    with pytest.raises(TypeError, match="read_table"):
        as_tables("genes.csv")
