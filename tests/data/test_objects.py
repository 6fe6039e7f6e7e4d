"""The tables of other libraries."""

import numpy as np
import pandas as pd
import pyarrow
import pytest
import scipy.sparse

from dpm_jax import dependence_test, normal_scores
from dpm_jax.data.columns import as_column
from dpm_jax.data.inputs import as_tables
from dpm_jax.data.sides import pair_with_rows

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

BIG = 10**18
COLUMNS = {"real": [0.5, None, 2.0], "big": [BIG + 1, BIG, None], "flag": [True, None, False]}
FRAME = pd.DataFrame({"a": [3.0, 0, 4, 1.5, 0, 2], "b": [1.0, 0, 0, 7, 2, 5]}, list("pqrstu"))
LEVELS = pd.Categorical(["hi", None, "lo"], ["lo", "hi"], ordered=True)


def contents(data):
    table, _ = as_tables(data)
    columns = (table.column(j) for j in range(len(table.names)))
    return {
        name: np.ma.array(values, mask=~seen).tolist()
        for name, (values, seen) in zip(table.names, columns, strict=True)
    }


@pytest.mark.parametrize(
    "wrap",
    [
        pyarrow.table,
        pyarrow.record_batch,
        lambda columns: pytest.importorskip("polars").DataFrame(columns),
        lambda columns: pytest.importorskip("polars").LazyFrame(columns),
    ],
)
def test_names_gaps_and_integers_survive(wrap):
    assert contents(wrap(COLUMNS)) == COLUMNS
    with pytest.warns(UserWarning, match="'tissue'"):
        assert list(contents(wrap(COLUMNS | {"tissue": list("uvu")}))) == list(COLUMNS)


def test_ordered_categories_of_arrow():
    array = pyarrow.array(LEVELS)
    series = pd.Series(pd.arrays.ArrowExtensionArray(array))
    for table in (pyarrow.table({"dose": array}), series.to_frame("dose")):
        assert contents(table) == {"dose": [1, None, 0]}
    assert as_column(array, "x").observed.tolist() == [True, False, True]


def test_ordered_categories_of_polars():
    polars = pytest.importorskip("polars")
    series = polars.Series("dose", ["hi", None, "lo"], polars.Enum(["lo", "hi"]))
    assert contents(series) == contents(series.to_frame()) == {"dose": [1, None, 0]}


def test_xarray_keeps_names_and_labels():
    xarray = pytest.importorskip("xarray")
    array = xarray.DataArray(FRAME, dims=["sample", "gene"])
    assert contents(array) == contents(array.to_dataset("gene")) == FRAME.to_dict("list")
    (x,), (y,), _ = pair_with_rows(array.sel(gene="a"), FRAME["a"][::-1])
    assert x.tolist() == y.tolist() == pair_with_rows(array[:, 0], pd.Series(x))[1][0].tolist()
    with pytest.raises(ValueError, match="pass one of its variables"):
        as_tables(array.to_dataset(name="counts"))


def test_one_sparse_column_is_a_variable():
    data = pytest.importorskip("anndata").AnnData(FRAME)
    data.X = scipy.sparse.csr_matrix(data.X)
    expected = dependence_test(FRAME["a"], FRAME["b"], method="lr").statistic
    for x, y in [(data[:, "a"].X, data.X[:, 1]), (data[:, "a"], FRAME["b"][::-1])]:
        assert dependence_test(x, y, method="lr").statistic == expected
    np.testing.assert_array_equal(normal_scores(data), normal_scores(FRAME))


def test_repeated_entries_of_a_sparse_matrix_add_up():
    matrix = scipy.sparse.csc_array(([1, 2], [1, 1], [0, 2]), shape=(2, 1))
    assert contents(matrix) == {0: [0, 3]} and matrix.data.tolist() == [1, 2]


def test_integers_of_128_bits_keep_their_order():
    polars = pytest.importorskip("polars")
    frame = polars.DataFrame({"a": [2**62 + 1, 2**62, 3]}, schema={"a": polars.Int128})
    assert as_tables(frame)[0].column(0).values.tolist() == [2**62 + 1, 2**62, 3]
