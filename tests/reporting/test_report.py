import pickle

import numpy as np
import pandas as pd
import pytest

import dpm_jax as dpm
from dpm_jax.cli import main
from tests.reporting.pages import N, make_table, stored

TABLE = make_table().drop(columns="batch")


def test_results_from_a_file_need_neither_attrs_nor_effect_sizes(tmp_path):
    table = TABLE.rename(columns={"gene9": "-1 h"})
    table.to_csv(tmp_path / "table.csv", index=False)
    files = [str(tmp_path / name) for name in ("table.csv", "pairs.csv")]
    assert main(["screen", files[0], "--method", "lr", "-o", files[1]]) == 0
    data = stored(dpm.report(pd.read_csv(files[1]), table, path=tmp_path / "report.html"))
    assert not data["settings"] and sum(data["histogram"]) == 15
    expected = dpm.screen(table, method="lr", effect_sizes=True).sort_values("pvalue")
    found = pd.DataFrame(data["pairs"])
    np.testing.assert_allclose(found["strength"], expected["strength"], atol=1e-4)
    assert [data["variables"][j]["name"] for j in found["y"]] == expected["y"].tolist()


def test_two_tables_have_an_axis_each(tmp_path):
    tables = TABLE.iloc[:, :2], TABLE.iloc[:, 1:]
    data = stored(dpm.report(dpm.screen(*tables, method="lr"), *tables, path=tmp_path / "r.html"))
    assert np.shape(data["heatMap"]["cells"]) == (2, 5) and len(data["variables"]) == 7


def test_the_heat_map_puts_like_variables_together(tmp_path):
    rng = np.random.default_rng(1)
    table = np.tile(rng.normal(size=(N, 3)), 4) + rng.normal(size=(N, 12))
    data = stored(dpm.report(dpm.screen(table, method="lr"), table, path=tmp_path / "r.html"))
    groups = [int(data["variables"][j]["name"]) % 3 for j in data["heatMap"]["rows"]]
    assert np.count_nonzero(np.diff(groups)) == 2


def test_a_screen_with_no_tested_pair_has_a_page(tmp_path):
    table = np.ones((N, 3))
    path = dpm.report(dpm.screen(table, method="lr"), table, path=tmp_path / "r.html")
    assert "3 more could not be tested" in path.read_text("utf-8")


def test_a_large_screen_with_long_names_stays_under_15_mb(tmp_path):
    names = [f"{j}" + "\N{DNA DOUBLE HELIX}" * 500 for j in range(3_000)]
    table = pd.DataFrame(np.random.default_rng(2).normal(size=(N, 3_000)), columns=names)
    pairs = list(zip(names[::2], names[1::2], strict=True))
    results = dpm.screen(table, pairs=pairs, method="lr").assign(significant=True)
    results.attrs["notes"] = names
    path = dpm.report(results, table, path=tmp_path / "r.html")
    assert 10e6 < path.stat().st_size < 15e6
    assert 100 < stored(path)["strongest"] < len(pairs)


@pytest.mark.filterwarnings("error::UserWarning")
@pytest.mark.parametrize("options", [{}, {"pairs": [(5, 2), (2, 3)]}, {"effect_sizes": True}])
def test_results_carry_the_covariates_and_their_fit(options, tmp_path, monkeypatch):
    table, batch = TABLE.set_axis(range(6), axis=1), make_table()["batch"]
    results = dpm.screen(table, method="copula", given=batch, **options).sort_values("pvalue")
    kept = pickle.loads(pickle.dumps(results))
    assert type(kept.attrs["settings"]) is dict and kept.attrs == results.attrs
    expected = stored(dpm.report(kept, table, path=tmp_path / "told.html", given=batch))
    with monkeypatch.context() as patch:
        patch.setattr("dpm_jax.designs.columns.adjust", None)
        assert stored(dpm.report(results, table, path=tmp_path / "r.html")) == expected
    monkeypatch.setattr("dpm_jax.inference.screening.screened._MOST_CELLS", 0)
    large = dpm.screen(table, method="copula", given=batch, **options)
    assert stored(dpm.report(large, table, path=tmp_path / "r.html")) == expected
    assert expected["adjusted"]


def test_a_covariate_that_stored_results_lack_is_pointed_out(tmp_path):
    results = pickle.loads(pickle.dumps(dpm.screen(make_table(), method="lr", given="batch")))
    with pytest.warns(UserWarning, match="the screen used given"):
        path = dpm.report(results, TABLE, path=tmp_path / "r.html")
    assert "not adjusted" in stored(path)["notes"][0]


def test_mistakes_are_named(tmp_path, capsys):
    results = dpm.screen(TABLE, method="lr")
    with pytest.raises(ValueError, match="the table has no column"):
        dpm.report(results, TABLE.iloc[:, :3], path=tmp_path / "r.html")
    with pytest.raises(ValueError, match="ends in .html"):
        dpm.report(results, TABLE, path=tmp_path / "table.csv")
    assert main(["screen", "absent.csv", "--report", str(tmp_path / "absent/r.html")]) == 1
    assert "does not exist" in capsys.readouterr().err and not list(tmp_path.iterdir())
