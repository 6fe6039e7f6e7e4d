import pickle
from xml.etree import ElementTree

import anndata
import networkx
import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from sklearn.feature_selection import SelectFdr, SelectKBest, f_regression

import dpm_jax as dpm
from dpm_jax.cli import main
from dpm_jax.integrations import register_causal_learn, score_func, to_anndata, to_networkx

N = 300
A, B, C, D = np.random.default_rng(0).normal(size=(4, N))
TABLE = pd.DataFrame({"a": A, "b": A + B, "c": C, "d": D - C, "flat": 1.0})


@pytest.fixture(scope="module")
def results():
    return dpm.screen(TABLE, method="lr", effect_sizes=True, fdr=0.001)


def test_selection_keeps_a_u_that_regression_drops():
    half = np.abs(A[: N // 2])
    X = np.c_[np.r_[half, -half], B, C, np.ones(N)]
    y = X[:, 0] ** 2 + B + 0.5 * D
    assert SelectFdr(score_func).fit(X, y).get_support().tolist() == [True, True, False, False]
    assert SelectFdr(f_regression).fit(X[:, :3], y).get_support().tolist() == [False, True, False]
    scores, pvalues = score_func(pd.DataFrame(X, index=range(N, 0, -1)), pd.Series(y))
    assert np.isnan(scores[3]) and pvalues[3] == 1 and pvalues[0] < 1e-6


def test_selection_takes_classes_and_sparse_features():
    classes = np.array(["low", "middle", "high"], object)[np.digitize(A, [-0.5, 0.5])]
    X = sparse.csr_matrix(np.c_[C, A + B, D].clip(0))
    assert SelectKBest(score_func, k=1).fit(X, classes).get_support(True).tolist() == [1]
    with pytest.raises(ValueError, match="one value for each row"):
        score_func(X, np.c_[A, B])


def test_pc_finds_a_curved_chain_that_fishers_z_misses():
    from causallearn.search.ConstraintBased.PC import pc

    register_causal_learn()
    middle = A**2 + 0.5 * B
    data = np.c_[A, middle, middle + C]
    ours, linear = (pc(data, 0.001, test, show_progress=False) for test in ("dpm_jax", "fisherz"))
    assert np.argwhere(np.triu(ours.G.graph)).tolist() == [[0, 1], [1, 2]]
    assert not linear.G.graph[0, 1]
    assert pickle.loads(pickle.dumps(ours.test))(0, 2, [1]) == ours.test(2, 0, [1])


def test_a_graph_has_the_significant_pairs_with_their_columns(results):
    graph = to_networkx(results)
    assert sorted(graph.edges) == [("a", "b"), ("c", "d")]
    assert graph["d"]["c"]["shape"] == "falling" and "mcse" not in graph["d"]["c"]
    assert graph["a"]["b"]["strength"] == results["strength"][0]
    with pytest.raises(ValueError, match="no column 'significant'"):
        to_networkx(results[["x", "y"]])


def test_two_tables_with_the_same_names_lose_no_edge():
    across = dpm.screen(TABLE[["a", "b"]], TABLE[["a", "b"]] + C[:, None], method="lr")
    graph = to_networkx(across)
    assert len(graph.edges) == 4 and set(graph) == {"a", "b", "a (other)", "b (other)"}


def test_names_stay_text_in_graphml(tmp_path):
    names = ["<script>", "</node>&amp;\"'", "=1+1 \N{GREEK SMALL LETTER BETA}", "bell\x07"]
    TABLE.iloc[:, :4].set_axis(names, axis=1).to_parquet(tmp_path / "table.parquet")
    path = tmp_path / "network.graphml"
    options = ["--method", "lr", "--fdr", "0.001", "--effect-sizes", "-o", str(path)]
    assert main(["screen", str(tmp_path / "table.parquet"), *options]) == 0
    graph = networkx.read_graphml(path)
    assert list(graph) == [*names[:3], "bell\\x07"] == [name for _, name in graph.nodes("name")]
    assert graph[names[0]][names[1]]["shape"] == "rising"
    tags = {element.tag.partition("}")[2] for element in ElementTree.parse(path).iter()}
    assert tags == {"graphml", "key", "graph", "node", "edge", "data"}


def test_anndata_gets_a_sparse_symmetric_matrix_in_its_own_order(results, tmp_path):
    adata = anndata.AnnData(TABLE.iloc[:, ::-1].rename(index=str))
    to_anndata(pd.concat([results, results]), adata)
    expected = pd.DataFrame(0.0, adata.var_names, adata.var_names)
    for pair in results.query("significant").itertuples():
        expected.loc[pair.x, pair.y] = expected.loc[pair.y, pair.x] = pair.strength
    adata.write_h5ad(tmp_path / "cells.h5ad")
    stored = anndata.read_h5ad(tmp_path / "cells.h5ad").varp["dependence"]
    assert stored.nnz == 4 and (stored.toarray() == expected.to_numpy()).all()
    with pytest.raises(ValueError, match="screen with effect sizes"):
        to_anndata(results.drop(columns="strength"), adata)
    with pytest.raises(ValueError, match="adata has no column 'a'"):
        to_anndata(results, adata[:, :3].copy())
