import anndata

import dpm_jax as dpm
from dpm_jax.integrations import to_anndata, to_networkx
from tests.modules.tables import pairs_of, planted

TABLE = planted([8, 6], [0.7, 0.7], n_loose=3)
PAIRS = pairs_of(TABLE)


def test_nodes_carry_their_modules():
    found = dpm.modules(PAIRS)
    nodes = to_networkx(PAIRS, modules=found).nodes
    assert nodes["m1_0"] == {"module": 2, "hub": found.table["hub"]["m1_0"]}


def test_anndata_gets_modules_in_its_own_order_and_gives_scores(tmp_path):
    found, table = dpm.modules(PAIRS), TABLE.iloc[:, ::-1].assign(unscreened=1.0)
    adata = anndata.AnnData(table.rename(index=str))
    to_anndata(PAIRS, adata, modules=found)
    assert adata.var["dependence_module"].tolist() == [0] * 3 + [2] * 6 + [1] * 8 + [0]
    assert adata.var["dependence_hub"]["m0_0"] == found.table["hub"]["m0_0"]
    adata.obsm["modules"] = found.scores(adata)
    adata.write_h5ad(tmp_path / "cells.h5ad")
