import pickle
import re
from functools import partial

import numpy as np
import pandas as pd
import pytest

import dpm_jax as dpm
from dpm_jax.cli import main
from tests.reporting.pages import N, header, made_up, make_table, stored, words

TABLE = make_table().drop(columns="batch")


def test_results_from_a_file_need_neither_attrs_nor_effect_sizes(tmp_path):
    table = TABLE.rename(columns={"gene9": "-1 h"})
    table.to_csv(tmp_path / "table.csv", index=False)
    files = [str(tmp_path / name) for name in ("table.csv", "pairs.csv")]
    assert main(["screen", files[0], "--method", "lr", "-o", files[1]]) == 0
    data = stored(path := dpm.report(pd.read_csv(files[1]), table, path=tmp_path / "report.html"))
    assert "no longer carry" in words(path) and sum(data["histogram"]) == 15
    expected = dpm.screen(table, method="lr", effect_sizes=True).sort_values("pvalue")
    np.testing.assert_allclose(data["table"]["strength"], expected["strength"], atol=1e-4)
    assert data["table"]["y"] == expected["y"].tolist() and data["exactBelow"] is None


def test_two_tables_have_an_axis_each(tmp_path):
    tables = TABLE.iloc[:, :2], TABLE.iloc[:, 1:]
    data = stored(dpm.report(dpm.screen(*tables, method="lr"), *tables, path=tmp_path / "r.html"))
    assert [sorted(data["heatMap"][axis]) for axis in ("rows", "columns")] == [
        [0, 1],
        [2, 3, 4, 5, 6],
    ]


def test_the_heat_map_puts_like_variables_together(tmp_path):
    rng = np.random.default_rng(1)
    table = np.tile(rng.normal(size=(N, 3)), 4) + rng.normal(size=(N, 12))
    data = stored(dpm.report(dpm.screen(table, method="lr"), table, path=tmp_path / "r.html"))
    groups = [int(data["names"][j]) % 3 for j in data["heatMap"]["rows"]]
    assert np.count_nonzero(np.diff(groups)) == 2


def test_a_screen_with_no_tested_pair_has_a_page(tmp_path):
    table = np.ones((N, 3))
    path = dpm.report(dpm.screen(table, method="lr"), table, path=tmp_path / "r.html")
    assert "3 more could not be tested" in path.read_text("utf-8")


def test_the_page_says_what_was_tested_and_gives_the_sheets_warnings(tmp_path):
    table, sheet = tmp_path / "genes.csv", tmp_path / "sheet.csv"
    labels = pd.Index([f"s{i}" for i in range(2 * N)], name="sample")
    pd.concat([TABLE, TABLE + 1]).set_axis(labels).to_csv(table)
    labelled = {"site": np.tile(["Ulm", "ULM", "Bonn"], 2 * N // 3), "mouse": 2 * [*range(N)]}
    pd.DataFrame(labelled, labels).to_csv(sheet)
    options = ["--samples", str(sheet), "--given", "site", "--replicates", "mouse"]
    options += ["--method", "copula", "-o", str(tmp_path / "pairs.csv")]
    assert main(["screen", str(table), *options, "--report", str(tmp_path / "r.html")]) == 0
    top = words(tmp_path / "r.html")
    assert "The data are genes.csv (6 variables), with 600 samples" in top
    assert "same mouse are replicates and were averaged, which leaves 300 observations" in top
    assert "adjusted for site" in top and "each of 3 groups" in top
    assert "sheet.csv: 'Ulm', 'ULM' are" in top or "sheet.csv: 'ULM', 'Ulm' are" in top
    assert str(tmp_path) not in (tmp_path / "r.html").read_text("utf-8")


def test_results_that_lost_their_warnings_get_them_again(tmp_path):
    table = pd.DataFrame(np.random.default_rng(0).normal(size=(N // 2, 12)).repeat(2, axis=0))
    path = dpm.report(
        made_up(table.columns, range(11), range(1, 12)), table, path=tmp_path / "r.html"
    )
    assert "exact copies of others" in header(path)


def test_every_note_is_at_the_top(tmp_path):
    results = made_up(TABLE.columns, [0], [1])
    results.attrs["notes"] = notes = [f"Warning <{k}>." for k in range(200)]
    path = dpm.report(results, TABLE, path=tmp_path / "r.html", name="<my> mice")
    assert "".join(notes) in header(path) and "The data are <my> mice (" in words(path)


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_the_traps_are_cautions_without_advice_for_whoever_ran_the_screen(tmp_path):
    rng = np.random.default_rng(0)
    twins = np.tile(rng.normal(size=(N // 2, 12)), (2, 1)) + 0.01 * rng.normal(size=(N, 12))
    for table, headline in (
        (twins, "near copies of others"),
        (rng.normal(size=(N, 6)).cumsum(axis=0), "Neighbouring samples are alike"),
        (rng.dirichlet(np.ones(6), N), "shares of a whole, which alone"),
        (rng.normal(size=(N, 6)) + rng.normal(size=(N, 1)), "Most pairs are linked"),
    ):
        results = dpm.screen(table, method="lr", effect_sizes=False)
        path = dpm.report(
            results.assign(strength=0.5, spearman=0.5, shape=""), table, path=tmp_path / "r.html"
        )
        assert re.search(f'class="caution"><summary>[^<]*{headline}', path.read_text("utf-8"))
        assert "--" not in header(path) and all(
            note in words(path) for note in results.attrs["notes"]
        )


def test_a_comparison_from_a_checkpoint_is_refused_clearly(tmp_path):
    results = made_up(TABLE.columns, [0], [1], change="lost").drop(
        columns=["strength", "spearman", "shape"]
    )
    for draw in (partial(dpm.report, path=tmp_path / "r.html"), dpm.plots.screen):
        with pytest.raises(ValueError, match="comparison lacks each condition's strength"):
            draw(results, TABLE)


def test_with_top_a_count_is_called_true_only_where_it_is(tmp_path):
    rng = np.random.default_rng(1)
    table = rng.normal(size=(N, 12)) + rng.normal(size=(N, 2))[:, [0] * 10 + [1] * 2]
    full, top = (dpm.screen(table, method="copula", top=top, fdr=1e-4) for top in (None, 3))
    every, some = (stored(dpm.report(one, table, path=tmp_path / "r.html")) for one in (full, top))
    assert every["partners"] == [9] * 10 + [1] * 2 and every["exactBelow"] is None
    assert some["exactBelow"] == 3 and some["partners"][10:] == [1, 1]
    assert 3 <= min(some["partners"][:10]) < 9
    for part in (top[1:], full[1:]):
        assert stored(dpm.report(part, table, path=tmp_path / "r.html"))["exactBelow"] == 0


def test_modules_that_are_passed_replace_those_found(tmp_path):
    results, path = made_up(TABLE.columns, [0, 0, 1], [1, 2, 2], strength=0.9), tmp_path / "r.html"
    assert stored(dpm.report(results, TABLE, path=path))["modules"]["count"] == 0
    small = dpm.modules(results, min_size=3)
    found = stored(dpm.report(results, TABLE, path=path, modules=small))["modules"]
    assert sorted(found["variables"]) == [0, 1, 2] and found["module"] == [1, 1, 1]
    with pytest.raises(ValueError, match="modules has variables that the screen lacks"):
        dpm.report(results[:1], TABLE.iloc[:, :2], path=path, modules=small)
    with pytest.raises(ValueError, match="modules are for a screen of one table"):
        dpm.report(results, TABLE, TABLE, path=path, modules=small)


@pytest.mark.slow
def test_the_largest_screens_with_long_names_stay_under_15_mb(tmp_path):
    rng, p = np.random.default_rng(2), 6_000
    names = ["".join(map(chr, row)) for row in rng.integers(0x1F300, 0x1F600, (p, 500))]
    table = pd.DataFrame(rng.normal(size=(N, p)), columns=names)
    x = np.tile(np.arange(p), 60)
    results = made_up(names, x, (x + 1 + np.arange(len(x)) // p) % p)
    results.attrs["notes"] = [f"{k}" + "<" * 3_000 for k in range(300)]
    path = dpm.report(results, table, path=tmp_path / "r.html", modules=dpm.modules(results[:9]))
    data = stored(path)
    assert 12e6 < path.stat().st_size < 15e6 and "more notes did not fit" in header(path)
    assert data["namesCut"] and len(set(data["names"])) == p
    assert data["partners"] == [120] * p and data["pairs"]["eachKeeps"] > 5


@pytest.mark.filterwarnings("error::UserWarning")
@pytest.mark.parametrize("options", [{}, {"pairs": [(5, 2), (2, 3)]}, {"effect_sizes": True}])
def test_results_carry_the_covariates_and_their_fit(options, tmp_path, monkeypatch):
    table, batch = TABLE.set_axis(range(6), axis=1), make_table()["batch"]
    results = dpm.screen(table, method="copula", given=batch, **options).sort_values("pvalue")
    kept = pickle.loads(pickle.dumps(results))
    assert type(kept.attrs["settings"]) is dict and kept.attrs == results.attrs
    expected = stored(dpm.report(kept, table, path=tmp_path / "told.html", given=batch))
    with monkeypatch.context() as patch:
        patch.setattr("dpm_jax.columns.columns.adjust", None)
        assert stored(dpm.report(results, table, path=tmp_path / "r.html")) == expected
    monkeypatch.setattr("dpm_jax.screening.screened._MOST_CELLS", 0)
    large = dpm.screen(table, method="copula", given=batch, **options)
    assert stored(dpm.report(large, table, path=tmp_path / "r.html")) == expected
    assert expected["adjusted"]


def test_a_covariate_that_stored_results_lack_is_pointed_out(tmp_path):
    results = pickle.loads(pickle.dumps(dpm.screen(make_table(), method="lr", given="batch")))
    with pytest.warns(UserWarning, match="the screen used given"):
        path = dpm.report(results, TABLE, path=tmp_path / "r.html")
    assert "not adjusted" in header(path) and stored(path)["asTested"] is False


@pytest.mark.slow
def test_the_command_counts_the_direct_links(tmp_path, capsys):
    chain = np.random.default_rng(0).normal(size=(N, 3)).cumsum(axis=1)
    pd.DataFrame(chain, columns=["a", "b", "c"]).to_csv(table := tmp_path / "t.csv", index=False)
    assert main(["screen", str(table), "--direct", "--report", str(tmp_path / "r.html")]) == 0
    assert "2 of those found are direct" in capsys.readouterr().err
    assert "3 significant links of 3 pairs tested 2 direct" in header(tmp_path / "r.html")


def test_mistakes_are_named(tmp_path, capsys):
    results = dpm.screen(TABLE, method="lr")
    with pytest.raises(ValueError, match="the table has no column"):
        dpm.report(results, TABLE.iloc[:, :3], path=tmp_path / "r.html")
    with pytest.raises(ValueError, match="ends in .html"):
        dpm.report(results, TABLE, path=tmp_path / "table.csv")
    with pytest.raises(TypeError, match="modules must be what dpm.modules"):
        dpm.report(results, TABLE, path=tmp_path / "r.html", modules={"M1": ["gene9"]})
    with pytest.raises(TypeError, match="name must be text"):
        dpm.report(results, TABLE, path=tmp_path / "r.html", name=3)
    assert main(["screen", "absent.csv", "--report", str(tmp_path / "absent/r.html")]) == 1
    assert "does not exist" in capsys.readouterr().err and not list(tmp_path.iterdir())
