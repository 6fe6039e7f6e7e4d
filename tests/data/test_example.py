from importlib import resources

from dpm_jax.data.example import load_example, load_example_samples


def test_example_is_the_complete_table_with_its_operon_neighbours():
    table = load_example()
    assert table.shape == (278, 200)
    assert (table.dtypes == "float64").all() and table.notna().all(axis=None)
    assert table.loc["control__wt_glc__1", "b0002"] == 11.007
    assert round(table["b0002"].corr(table["b0003"], method="spearman"), 2) == 0.87


def test_licence_notice_ships_beside_the_data():
    notice = (resources.files("dpm_jax.data") / "ecoli_precise.LICENSE").read_text()
    assert "Copyright (c) 2019 Anand Sastry" in notice
    assert "Copyright (c) 2020 Systems Biology Research Group" in notice
    assert "Permission is hereby granted" in notice


def test_the_sample_sheet_describes_every_row():
    samples = load_example_samples()
    assert samples.index.equals(load_example().index) and samples.notna().all(axis=None)
    assert (samples.groupby("condition")["project"].nunique() == 1).all()
