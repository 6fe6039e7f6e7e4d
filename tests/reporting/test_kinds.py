"""Each kind of study, read in real browsers."""

import pickle
import re

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import dpm_jax as dpm
from dpm_jax.cli import main
from tests.compare import tables as compared
from tests.groups import tables as groups
from tests.reporting import browsers
from tests.reporting.browsers import DESKTOP, PHONE
from tests.reporting.pages import N, follow_up, made_up

browser, reader = browsers.browser, browsers.reader
RAW = "#plot=raw"


def test_links_that_correlation_misses_get_words_that_their_plots_back(reader, tmp_path):
    rng = np.random.default_rng(8)
    half, noise = rng.uniform(0, 1, N // 2), np.tile(rng.normal(size=(5, N // 2)), 2)
    x = np.r_[half, -half]  # mirrored, so that an even link has no trend
    columns = {
        "arch": 0.2 * noise[0] - x**2,
        "U": 0.2 * noise[1] + x**2,
        "spread": abs(x) * np.sign(noise[2]) + 0.1 * noise[3],
    }
    columns |= {"irregular": np.cos(9 * np.pi * x), "rising": x + noise[4]}
    table = pd.DataFrame({"x": x} | columns)
    spearman = table.corr("spearman")["x"].to_numpy()[1:]
    shapes = ["falling", "", "rising", "", ""]
    results = made_up(table.columns, [1, 0, 0, 0, 0], [0, 2, 3, 4, 5], shape=shapes, strength=0.6)
    path = dpm.report(results.assign(spearman=spearman), table, path=tmp_path / "r.html")
    assert reader.open(path).column("Shape") == list(columns)
    reader.select("#show", "missed")
    assert reader.column("Shape") == list(columns)[:4]
    assert "arch tends to be highest at middling values of x" in reader.text("#chosen-words")
    _, heights = reader.points("#plot", "trend")
    assert heights[len(heights) // 2] > 30 + max(heights[0], heights[-1])


def test_tied_values_are_spread_over_their_share_of_the_ranks(reader, tmp_path):
    table = pd.DataFrame({"a": np.r_[np.zeros(N // 2), 1 + np.arange(N // 2)], "b": np.arange(N)})
    reader.open(dpm.report(made_up(table.columns, [0], [1]), table, path=tmp_path / "r.html"))
    zeros, others = reader.points("#plot")[0].reshape(2, -1)
    assert np.histogram(zeros, 5, (0, 50))[0].min() > 15 and zeros.max() < others.min()
    assert "ties spread out" in reader.text("#plot .caption")


def test_a_comparison_is_in_plain_words_on_shared_scales(reader, tmp_path):
    rng = np.random.default_rng(9)
    table = pd.DataFrame(rng.normal(size=(2 * N, 2)) * np.repeat([1, 9], N)[:, None])
    table = table.set_axis(["a", "b"], axis=1).assign(arm=np.repeat(["ctrl", "drug"], N))
    sizes = {
        "strength_drug": 0.1,
        "spearman_drug": -0.05,
        "strength_ctrl": 0.7,
        "spearman_ctrl": 0.6,
    }
    results = made_up(table.columns, [0], [1], change="gained", n=2 * N, **sizes)
    results = results.drop(columns=["strength", "spearman", "shape"])
    results.attrs["notes"] = ["left out 2 rows as copies; repair=False (--no-repair) keeps them"]
    reader.open(dpm.report(results, table, path=tmp_path / "r.html", by="arm"), RAW)
    assert "there in ctrl, and absent or faint in drug" in reader.text("#chosen-words")
    assert reader.texts("#plot .condition") == ["drug", "ctrl"]
    assert reader.texts("#plot .measured") == [
        f"Spearman {r}, n = {N}" for r in ("\u22120.05", "0.60")
    ]
    assert reader.column("Spearman\nctrl") == ["0.60"]
    panels = [f"#plot .panel:nth-of-type({k})" for k in (1, 2)]
    assert reader.texts(f"{panels[0]} text") == reader.texts(f"{panels[1]} text")
    assert "share their scales" in reader.text("#plot .caption")
    np.testing.assert_allclose(
        np.sort(reader.points(panels[1])), np.sort(table[["a", "b"]][:N].T), atol=0.01
    )
    assert reader.texts("#notes li") == ["left out 2 rows as copies."] and not reader.texts(
        "#notes .caution"
    )


def test_links_within_and_between_units_are_told_apart(reader, tmp_path):
    table = pd.DataFrame(np.random.default_rng(10).normal(size=(N, 2)), columns=["a", "b"])
    table["mouse"] = [f"m{i // 5}" for i in range(N)]
    results = made_up(table.columns, [0], [1], spearman_within=0.5, spearman_between=-0.4)
    for part, adjusted in (("both", False), ("within", True), ("between", False)):
        reader.open(dpm.report(results, table, path=tmp_path / "r.html", units="mouse", part=part))
        assert ("djusted for mouse" in reader.text("#plot .title")) == adjusted
        assert len(reader.texts("#plot circle")) == (N // 5 if part == "between" else N)
    assert "0.50 within each mouse, and \u22120.40 from one mouse to" in reader.text(
        "#chosen-words"
    )
    reader.click("#plot circle")
    assert re.fullmatch(r"m\d+", reader.text("#sample"))
    for size in (PHONE, DESKTOP):
        reader.resize(*size)
        assert reader.fits() and reader.column("Within") == ["0.50"]


def test_a_link_in_space_is_drawn_in_its_view(reader, tmp_path):
    rng, places = np.random.default_rng(11), np.mgrid[:15, :20].reshape(2, -1).T
    local = rng.normal(size=(N, 2)) @ [[1, -0.8], [0, 0.6]]
    table = pd.DataFrame(local + places[:, 1:] / 2, columns=["a", "b"])
    results = made_up(table.columns, [0], [1], view="innovations", shape="falling")
    reader.open(dpm.report(results, table, path=tmp_path / "r.html", coordinates=places))
    assert reader.column("Seen in") == ["local"]
    assert "what nearby places do not predict" in reader.text("#plot .title")
    assert np.corrcoef(reader.points("#plot"))[0, 1] < -0.3 < 0.5 < table.corr().iloc[0, 1]


def test_direct_links_can_be_shown_alone(reader, tmp_path):
    table = pd.DataFrame(np.random.default_rng(12).normal(size=(N, 3)), columns=["a", "b", "c"])
    direct = {"direct_prob": [0.1, 1, 0.9], "direct_strength": 0.4, "direct": [False, True, True]}
    results = made_up(table.columns, [0, 0, 1], [2, 1, 2], **direct)
    reader.open(dpm.report(results, table, path=tmp_path / "r.html"))
    assert reader.texts("#summary strong")[:2] == ["3", "2"]
    assert reader.texts(".card button") == ["b a ", "c b "]
    assert reader.column("Direct") == ["no", "yes", "yes"]
    assert "not shown to be direct" in reader.text("#chosen-words")
    reader.select("#show", "direct")
    assert reader.pairs() == [("a", "b"), ("b", "c")] and "probably direct" in reader.text(
        "#chosen-words"
    )
    assert reader.download("#download").count(b",0.4,True,") == 2
    assert reader.saved_as == "direct-links.csv"


def test_a_censored_time_is_drawn_as_survival_curves(reader, tmp_path):
    table = follow_up()
    results = made_up(table.columns, [0, 2, 2], [2, 1, 3], shape=["risk rises", "risk falls", ""])
    events = {"days": "died", "relapse": table["died"].to_numpy()}
    reader.open(dpm.report(results, table, path=tmp_path / "r.html", events=events))
    known = table.dropna(subset="died")
    for marker, groups_of, words in (
        ("age", pd.qcut(known["age"], 3), "The risk rises with age"),
        ("dose", known["dose"], "The risk falls as dose rises"),
    ):
        reader.fill("#find", marker)
        assert words in reader.text("#chosen-words") and not reader.texts("circle")
        curves = reader.each("#plot .curve", "[...e.points].map((p) => [p.x, p.y])")
        for curve, (_, own) in zip(curves, known.groupby(groups_of, observed=True), strict=True):
            x, y = np.transpose(curve[2::2])
            expected = stats.ecdf(stats.CensoredData.right_censored(own["days"], own["died"] == 0))
            np.testing.assert_allclose(
                reader.read_off("#plot", "x", x), expected.sf.quantiles, atol=0.01
            )
            np.testing.assert_allclose(
                reader.read_off("#plot", "y", y), 100 * expected.sf.probabilities, atol=0.01
            )
    assert reader.texts("#plot .group")[-1] == f"2 (n = {len(own)}, {own['died'].sum():.0f} events)"
    reader.fill("#find", "relapse")
    assert "Both are censored" in reader.text("#no-plot")


@pytest.mark.slow
def test_survival_from_the_command_and_from_stored_results(reader, tmp_path):
    table, files = follow_up().drop(columns="relapse"), {}
    table.to_csv(source := tmp_path / "table.csv", index=False)
    for option, name in (("-o", "pairs.csv"), ("--report", "r.html"), ("--plot", "p.svg")):
        files[option] = str(tmp_path / name)
    assert main(["screen", str(source), "--events", "days:died", *sum(files.items(), ())]) == 0
    assert "highest third" in (tmp_path / "p.svg").read_text()
    bare = pd.read_csv(files["-o"])
    with pytest.raises(ValueError, match="pass the screen's events"):
        dpm.report(bare, table, path=tmp_path / "bare.html")
    kept = pickle.loads(pickle.dumps(dpm.screen(table, events={"days": "died"})))
    seen = []
    for path in (
        tmp_path / "r.html",
        dpm.report(bare, table, path=tmp_path / "bare.html", events={"days": "died"}),
        dpm.report(kept, table, path=tmp_path / "kept.html"),
    ):
        assert "risk rises with age" in reader.open(path, "#find=age").text("#chosen-words")
        seen.append(reader.each("#plot .curve", "e.getAttribute('points')"))
    assert len(seen[0]) == 3 and seen[0] == seen[1] == seen[2]


def test_a_screen_that_found_nothing_says_so(reader, tmp_path):
    table = pd.DataFrame(np.random.default_rng(13).normal(size=(N, 2)))
    results = made_up(table.columns, [0], [1], significant=False, qvalue=0.4)
    reader.open(dpm.report(results, table, path=tmp_path / "r.html"))
    assert reader.text("#findings h2") == "No link was found" and not reader.texts(".card")
    assert "not significant" in reader.text("#chosen-words")


def test_gaps_are_dropped_before_rows_are_sampled(reader, tmp_path):
    rng, n = np.random.default_rng(5), 20_000
    table = pd.DataFrame(rng.uniform(size=(n, 3)), columns=["full", "also", "rare"])
    table["rare"] = table["rare"].where(np.arange(n) % 400 == 0)
    results = made_up(table.columns, [0, 0], [2, 1], n=[50, n])
    reader.open(dpm.report(results, table, path=tmp_path / "r.html"), RAW)
    x, y = reader.points("#plot")
    expected = table.dropna().sort_values("full")[["full", "rare"]].T
    np.testing.assert_allclose([np.sort(x), y[np.argsort(x)]], expected, atol=1e-3)
    assert reader.text("#plot .title") == "Raw values; n = 50"
    reader.choose("full", "also")
    assert reader.text("#plot .title") == "Raw values; a random 2,000 of n = 20,000"
    assert len(reader.texts("#plot circle")) == 2_000


def test_a_lag_is_named_and_drawn(reader, tmp_path):
    rng, n = np.random.default_rng(6), 5_000
    table = pd.DataFrame({"rain": rng.normal(size=n)})
    table["river"] = table["rain"].shift(2).where(np.arange(n) % 50 == 7)
    results = made_up(table.columns, [0], [1], lag=2, n=100)
    reader.open(dpm.report(results, table, path=tmp_path / "r.html", time=np.arange(n)), RAW)
    assert "river comes 2 steps after rain" in reader.text("#chosen-words")
    assert reader.column("Lag") == ["2"] and "river, 2 steps later" in reader.text("#plot .y-name")
    np.testing.assert_allclose(reader.points("#plot"), 2 * [table["river"].dropna()], atol=2e-3)
    reader.fill("#find", "river")
    assert reader.pairs() == [("river", "rain")] and reader.column("Lag") == ["\u22122"]


@pytest.mark.slow
def test_classes_are_drawn_as_strips_and_counts(reader, tmp_path):
    mixed = groups.mixed()
    groups.screen(mixed, categories=True).to_csv(tmp_path / "pairs.csv")
    reader.open(dpm.report(pd.read_csv(tmp_path / "pairs.csv"), mixed, path=tmp_path / "r.html"))
    reader.choose("a0", "kind")
    kinds = mixed.groupby("kind")["a0"]
    labels = [text.partition(" (")[0] for text in reader.texts("#plot .class")]
    assert reader.texts("#plot .class") == [f"{one} (n = {kinds.size()[one]})" for one in labels]
    lines = np.array(reader.each("#plot .trend", "Number(e.getAttribute('x1'))"))
    np.testing.assert_allclose(
        reader.read_off("#plot", "x", lines), kinds.median()[labels], atol=0.01
    )
    assert len(labels) == 3 and not reader.texts("b") and "rising" not in reader.text("#pairs")
    reader.choose("kind", "sign")
    rows, columns = (reader.texts(f"#plot .{axis}-tick") for axis in "yx")
    counts = pd.crosstab(mixed["sign"], mixed["kind"]).loc[rows, columns]
    assert reader.texts("#plot .count") == [str(one) for one in counts.to_numpy().ravel()]


@pytest.mark.slow
def test_of_two_classes_the_higher_is_named(reader, tmp_path):
    sex = np.resize(["m", "f"], N)
    noise = np.random.default_rng(14).normal(size=(2, N))
    table = pd.DataFrame(
        {"mass": noise[0] + (sex == "m"), "sex": sex, "fat": noise[1] - (sex == "m")}
    )
    reader.open(dpm.report(dpm.screen(table, categories=True), table, path=tmp_path / "r.html"))
    for name, higher in (("mass", "m"), ("fat", "f")):
        reader.fill("#find", name)
        assert reader.column("Shape")[0] == f"higher in \u201c{higher}\u201d"
        assert f"{name} is higher where sex is \u201c{higher}\u201d." in reader.text(
            "#chosen-words"
        )


@pytest.mark.slow
def test_sets_are_drawn_by_their_best_members(reader, tmp_path):
    members, sets = groups.pathways()
    results = groups.screen(members, sets=sets | {"absent": ["z"]})
    reader.open(dpm.report(results, members, path=tmp_path / "r.html"), f"{RAW}&every=1")
    assert reader.text("#chosen") == "A and B" and reader.column("Best pair")[0] == "a1, b2"
    np.testing.assert_allclose(reader.points("#plot"), members[["a1", "b2"]].T, atol=0.01)
    assert set(reader.texts("#heat-map .y-tick")) == set(sets)
    for name, words in (("absent", "no tested pair"), ("b2", "is a column"), ("B", "partner")):
        reader.fill("#find", name)
        assert words in reader.text("#answer")
        assert ({"A", "B"} in map(set, reader.pairs())) == (name != "absent")


@pytest.mark.slow
def test_the_conditions_are_side_by_side_and_their_names_stay_text(reader, tmp_path):
    table = compared.make_table().assign(
        group=lambda one: one["group"].replace("ctrl", "<b>ctrl</b>")
    )
    n, name_of_x = compared.N, compared.SCRIPT
    results, conditions = dpm.compare(table, by="group"), ["<b>ctrl</b>", "treated"]
    reader.open(dpm.report(results, table, path=tmp_path / "report.html"), "#every=1")
    assert f"{name_of_x} (1)" in reader.text("#leading") and not reader.texts("img, b")
    assert reader.texts("#plot .condition") == conditions
    assert "there in <b>ctrl</b>, and absent or faint in treated" in reader.text("#chosen-words")
    reader.select("#show", "all")
    assert len(reader.pairs()) == 6
    reader.filter("shape", "lost")
    assert reader.pairs() == [(name_of_x, "b")]
    for place, name in enumerate(conditions):
        assert reader.column(f"Strength\n{name}") == [f"{results[f'strength_{name}'][0]:.2f}"]
        x, y = reader.points(f"#plot .panel:nth-of-type({place + 1})")
        np.testing.assert_allclose(np.sort(x), 100 * np.arange(1, n + 1) / (n + 1), atol=0.03)
        assert np.corrcoef(x, y)[0, 1] == pytest.approx(results[f"spearman_{name}"][0], abs=1e-3)


@pytest.mark.slow
def test_a_cut_keeps_true_counts_and_the_strongest_partners(reader, tmp_path, monkeypatch):
    rng, p = np.random.default_rng(7), 250
    table = pd.DataFrame(rng.normal(size=(N, p))).add_prefix("v")
    x, y = rng.permutation(np.transpose(np.triu_indices(p, 1))).T
    last = np.argsort(y == p - 1, kind="stable")  # its pairs are the weakest of all
    results = made_up(table.columns, x[last], y[last])
    monkeypatch.setattr("dpm_jax.reporting.page._MOST_BYTES", 750_000)
    path = dpm.report(results, table, path=tmp_path / "r.html")
    assert path.stat().st_size < 750_000
    holding = reader.open(path).text("#holding")
    each = int(re.search(r"of the 31,125 significant pairs.* its (\d+) strongest", holding)[1])
    reader.fill("#find", "v249")
    assert f"249 significant partners. The page has room for {each}" in reader.text("#answer")
    strongest = results["x"][results["y"] == "v249"][:each]
    assert each > 10 and reader.pairs()[:each] == [("v249", name) for name in strongest]
    assert "No plot" in reader.text("#no-plot")

    results = results[:-100]
    results.attrs = {"n_significant": 31_125, "n_returned": len(results), "settings": {"top": 20}}
    results.attrs |= {"n_tested": 31_125, "n_skipped": 0, "pvalue_histogram": [1] * 20}
    reader.open(dpm.report(results, table, path=path), "#find=v249")
    assert "at least 149 significant partners" in reader.text("#answer")
    assert "20 strongest pairs, so the results have 31,025 of the 31,125" in reader.text("#holding")


def test_a_screen_with_no_tested_pair_raises_no_error(reader, tmp_path):
    table = np.ones((N, 3))
    reader.open(dpm.report(dpm.screen(table, method="lr"), table, path=tmp_path / "r.html"))
    assert "3 more could not" in reader.text("#tested-words") and reader.box("#find")["height"] == 0
