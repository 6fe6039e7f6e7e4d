"""A reader's jobs, done in real browsers."""

import io
import re
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest
from matplotlib.image import imread
from scipy import stats

import dpm_jax as dpm
from dpm_jax.data.files.writing import unescaped, write_frames
from tests.compare import tables as compared
from tests.groups import tables as groups
from tests.reporting import browsers
from tests.reporting.browsers import DESKTOP, PHONE
from tests.reporting.pages import CLOSING, SCRIPT, N, made_up, make_table

browser, reader = browsers.browser, browsers.reader

FORMULA = '=1+1, "a" & #b\x07'
LONG = [f"share_of_the_population_aged_{age}_with_a_school_leaving_certificate" for age in (15, 25)]
GENES, OTHERS = [f"g{j}" for j in range(8)], [f"h{j}" for j in range(6)]


def make_study():
    """The awkward names, two modules, curves, skewed values and variables with no partner."""
    rng, table = np.random.default_rng(4), make_table()
    for names in (GENES, OTHERS, LONG, ["dose", "response"], [FORMULA, "plain"]):
        table[names] = rng.normal(size=(N, 1)) + 0.5 * rng.normal(size=(N, len(names)))
    table[["dose", "response"]] = np.exp(3 * table[["dose", "response"]])
    table["growth"] = -((warmth := rng.uniform(-2, 2, N)) ** 2) + 0.3 * rng.normal(size=N)
    table["age"] = rng.uniform(0, 1, N)
    table["income"] = np.exp(3 * table["age"]) * rng.normal(size=N)
    return table.assign(warmth=warmth, alone=rng.normal(size=N), flat=1.0, **{"<i>text</i>": "a"})


TABLE = make_study()


@pytest.fixture(scope="module")
def results():
    found = dpm.screen(TABLE, method="copula", given="batch", effect_sizes=True, fdr=1e-3)
    found.loc[found["x"] == FORMULA, "shape"] = "few rows"
    return found.sort_values("log_bayes_factor", ascending=False, kind="stable")


@pytest.fixture(scope="module")
def path(results, tmp_path_factory):
    return dpm.report(results, TABLE, path=tmp_path_factory.mktemp("report") / "report.html")


@pytest.fixture
def page(reader, path):
    return reader.open(path)


def pairs_of(rows):
    return list(zip(rows["x"], rows["y"], strict=True))


def read_csv(content):
    return pd.read_csv(io.BytesIO(content), float_precision="round_trip")


def test_names_and_warnings_stay_text(page):
    page.choose(SCRIPT, CLOSING)
    assert page.text("#chosen") == f"{SCRIPT} and {CLOSING}"
    assert page.text("#raw .x-name") == f"{SCRIPT} \N{RIGHTWARDS ARROW}"
    assert "<b>bold</b> &amp;" in page.texts("#heat-map .y-tick")
    assert "<i>text</i>" in page.text("header #notes")
    assert [len(page.texts(tag)) for tag in ("script", "img", "b", "i")] == [2, 0, 0, 0]
    assert len(page.texts("#histogram .bar")) == 20


def test_looking_up_gives_every_partner_or_says_why_not(page, results):
    page.fill("#find", " G3 ")
    own = results[results["significant"] & (results[["x", "y"]] == "g3").any(axis=1)]
    assert page.pairs() == pairs_of(own) and "g3 has 7 significant partners" in page.text("#answer")
    page.click("#copy-names")
    page.wait("document.getElementById('copied-words').textContent.startsWith('Copied')")
    assert sorted(page.clipboard().split()) == [name for name in GENES if name != "g3"]
    for name, words in (("alone", "has no significant"), ("flat", "no tested"), ("gen", "unknown")):
        page.fill("#find", name)
        assert words in page.text("#answer") and page.pairs() == []
    assert page.texts("#answer button") == ["gene10", "gene9"]
    page.click("#answer button")
    assert page.pairs() == [("gene10", "gene9")]


def test_filters_combine_and_the_download_is_what_is_shown(page, results, tmp_path):
    found = results[results["significant"]]
    assert page.pairs() == pairs_of(found)
    write_frames([found], tmp_path / "pairs.csv")
    saved, written = read_csv(page.download("#download")), (tmp_path / "pairs.csv").read_bytes()
    pd.testing.assert_frame_equal(
        saved[list(found)], read_csv(written), check_exact=True, check_dtype=False
    )
    assert f"'{FORMULA}" in set(saved["x"]) and FORMULA in set(saved["x"].map(unescaped))

    for control, column, quantile in (("#q", "qvalue", 0.8), ("#strength", "strength", 0.3)):
        page.fill(control, repr(limit := float(found[column].quantile(quantile))))
        found = found[found[column] <= limit if column == "qvalue" else found[column] >= limit]
        assert page.pairs() == pairs_of(found)
    page.click("#list summary")
    page.fill("#names", 'g1, G2 "g5"\nh1;nothing')
    listed = found[["x", "y"]].isin(["g1", "g2", "g5", "h1"])
    assert page.pairs() == pairs_of(found[listed.any(axis=1)])
    assert "4 known names. Unknown: nothing." in page.text("#answer")
    page.click("#both")
    assert (
        pairs_of(read_csv(page.download("#download"))) == pairs_of(found[listed.all(axis=1)]) != []
    )
    page.fill("#q", "five")
    assert "is no q" in page.text("#answer")


def test_a_u_is_told_from_an_arch_with_what_follows_what(page):
    for kind, pair, label, words in (
        ("U", (SCRIPT, CLOSING), "U: y follows x", f"{CLOSING} follows {SCRIPT} as a U"),
        ("arch", ("growth", "warmth"), "arch: x follows y", "growth follows warmth as an arch"),
        ("spread", ("age", "income"), "spread: y widens", "spread of income widens as age rises"),
        ("few rows", (FORMULA, "plain"), "few rows", "rests on a few rows"),
    ):
        page.select("#shape", kind)
        assert (page.pairs(), page.column("shape")) == ([pair], [label])
        assert words in page.text("#chosen-words")
        assert len(page.texts("td.flag, #chosen-words.caution")) == 2 * (kind == "few rows")
    page.select("#shape", "arch")
    growth, warmth = page.points("#raw", "trend")
    np.testing.assert_allclose(growth, -(warmth**2), atol=0.45)
    page.click("#reset")
    page.select("#show", "missed")
    assert (SCRIPT, CLOSING) in page.pairs() and "rising" not in page.column("shape")


def test_modules_can_be_browsed_copied_and_downloaded(page, results):
    expected = dpm.modules(results)
    assert page.texts("#modules td:nth-child(2)") == ["8", "6"]
    page.click("#modules tbody tr:nth-child(2) td")
    assert len(page.pairs()) == 15 and set(np.ravel(page.pairs())) == set(OTHERS)
    assert page.texts("#heat-map .y-tick") == expected.sets["M2"] and page.on_screen("#answer")
    page.click("#copy-names")
    assert page.each("#copied-text", "e.value") == ["\n".join(expected.sets["M2"])]
    saved = read_csv(page.download("#download-modules")).set_index("variable")
    pd.testing.assert_frame_equal(saved, expected.table[:14], check_exact=True)
    page.fill("#find", "h2")
    assert "It is in module 2" in page.text("#answer")


def test_sorting_starts_at_the_top_with_the_strongest(page, results):
    page.select("#show", "all")
    for title, name, first in (("strength", "strength", "max"), ("q", "qvalue", "min")):
        page.run("pairs.parentElement.scrollTop = 1e6")
        page.wait("pairs.tBodies[0].rows.length > 100")
        page.click(f"{page.heading(title)} button")
        assert page.js("pairs.parentElement.scrollTop") == 0
        values = [float(text) for text in page.column(title)]
        assert values == sorted(values, reverse=first == "max")
        assert values[0] == pytest.approx(results[name].agg(first), rel=0.05, abs=0)
    page.click(f"{page.heading('q')} button")
    assert float(page.column("q")[0]) == pytest.approx(results["qvalue"].max(), rel=0.05)


def test_a_plot_shows_the_values_and_says_which_the_numbers_describe(page):
    names = ["<b>bold</b> &amp;", "<!--"]
    page.choose(*names)
    np.testing.assert_allclose(page.points("#raw"), TABLE[names].T, rtol=0, atol=2e-3)
    within = TABLE[names].groupby(TABLE["batch"]).rank(pct=True).to_numpy().T
    for shown, own in zip(page.points("#tested"), within, strict=True):
        np.testing.assert_allclose(np.sort(shown), 100 * np.arange(1, N + 1) / (N + 1), atol=0.03)
        assert stats.spearmanr(shown, own).statistic > 0.95
    titles = [f"Raw values; n = {N}", f"Adjusted for batch, as percentiles; n = {N}"]
    assert page.texts("#pair .title") == titles
    assert "describe the values adjusted for batch" in page.text("#chosen-numbers")
    x, y = page.points("#tested", "trend")
    assert np.corrcoef(x, y)[0, 1] < -0.9

    page.choose("dose", "response")
    page.click("#logx")
    page.click("#logy")
    np.testing.assert_allclose(page.points("#raw", log="xy"), TABLE[["dose", "response"]].T, 1e-2)
    page.choose(SCRIPT, CLOSING)  # with negative values
    places = page.each("#raw circle", "Number(e.getAttribute('cx'))")
    assert stats.spearmanr(places, TABLE[SCRIPT]).statistic > 0.999


def test_a_heat_map_cell_opens_its_pair(page):
    page.click("#heat-map [data-pair]")
    assert set(page.text("#chosen").split(" and ")) == set(page.texts("#heat-map g title")[:2])
    assert page.on_screen("#chosen")


def test_a_plot_is_saved_with_its_names_as_text(page):
    page.choose(FORMULA, "plain")
    drawing = ElementTree.fromstring(page.download("[data-save=raw][data-format=svg]"))
    assert FORMULA.replace("\x07", r"\x07") in "".join(drawing.itertext())
    assert len(drawing.findall(".//{*}circle")) == N
    image = imread(io.BytesIO(page.download("[data-save=raw][data-format=png]")))
    assert image.shape[1] == 3 * int(drawing.get("width"))
    assert (image[..., 2] - image[..., 0] > 0.2).mean() > 0.01


def test_a_link_opens_the_same_view(page, path):
    def seen():
        controls = page.each("input, select, #names", "[e.value, e.checked]")
        return page.pairs(), page.text("#chosen"), page.texts("#raw text"), controls

    page.select("#show", "all")
    page.fill("#find", CLOSING)
    page.fill("#q", "0.99")
    page.click(f"{page.heading('Spearman')} button")
    page.click("#pairs tbody tr:nth-child(3) td")
    page.click("#logy")
    page.click("#copy-link")
    (link,), expected = page.each("#copied-text", "e.value"), seen()
    assert link == page.js("location.href") and "<" not in link
    assert page.open(path, link[link.index("#") :]) and seen() == expected
    assert page.open(path) and seen() != expected
    page.run(
        f"const box = document.getElementById('find'); box.value = {link!r};"
        "box.dispatchEvent(new Event('input'))"
    )
    assert seen() == expected
    page.open(path, "#shape=<img>&module=99&sort=constructor&x=<b>&y=%")
    assert page.pairs() and "pair <b> and %" in page.text("#answer")


def test_long_names_can_be_read_and_told_apart(page):
    page.choose(*LONG)
    assert LONG[0] in page.text("#raw .x-name") and LONG[1] in page.text("#raw .y-name")
    plot = page.box("#raw svg")
    assert all(page.box(f"#raw .{axis}-name")["right"] <= plot["right"] for axis in "xy")
    assert all(page.each("#pairs td.name span", "e.scrollWidth <= e.clientWidth"))
    labels = page.texts("#heat-map .y-tick")
    assert [sum(f"aged_{age}" in label for label in labels) for age in (15, 25)] == [1, 1]


def test_on_a_phone_a_tap_shows_the_plot_and_resizing_keeps_it(page):
    for size in (PHONE, DESKTOP, PHONE):
        page.resize(*size)
        page.wait(f"Math.abs(innerWidth - {size[0]}) < 150")
        page.wait("Math.abs(raw.firstChild.width.baseVal.value - raw.clientWidth) < 2")
        assert page.box("#raw svg")["height"] > 250 and page.box("#raw svg")["width"] > 300
        assert page.js("document.documentElement.scrollWidth <= innerWidth")
    page.tap("#pairs tbody tr:nth-child(5) td")
    assert page.on_screen("#raw svg") and page.text("#chosen") == " and ".join(page.pairs()[4])
    page.tap("#back")
    assert page.on_screen("#pairs tbody tr:nth-child(5) td")


def test_the_keyboard_reaches_everything_in_a_few_steps(page):
    def tab_to(selector):
        for steps in range(30):
            if page.js(f"document.activeElement.matches({selector!r})"):
                return steps
            page.press("Tab")
        pytest.fail(f"{selector} is too far away")

    tab_to("#find"), tab_to("#pairs tbody tr")
    for key in ("ArrowDown", "ArrowDown", "Enter"):
        page.press(key)
    assert page.text("#chosen") == " and ".join(page.pairs()[2])
    assert tab_to("#logx") <= 2 and tab_to("#modules tbody tr") <= 10
    page.press("Enter")
    assert set(np.ravel(page.pairs())) == set(GENES)


def test_every_column_and_word_is_explained(page):
    page.select("#show", "all")
    terms = {part for term in page.texts("#words dt") for part in term.split(", ")}
    assert set(page.texts("#pairs th")) <= terms
    assert set(page.texts("#shape option")) - {"any"} <= set(page.texts("#words em"))
    saved = read_csv(page.download("#download"))
    assert set(saved) <= {term.lower() for term in terms} | set(page.texts("#words code"))
    assert len(page.texts("#settings .hint")) == len(page.texts("#settings dt"))


def test_gaps_are_dropped_before_rows_are_sampled(reader, tmp_path):
    rng, n = np.random.default_rng(5), 20_000
    table = pd.DataFrame(rng.uniform(size=(n, 3)), columns=["full", "also", "rare"])
    table["rare"] = table["rare"].where(np.arange(n) % 400 == 0)
    results = made_up(table.columns, [0, 0], [2, 1], n=[50, n])
    reader.open(dpm.report(results, table, path=tmp_path / "r.html"))
    x, y = reader.points("#raw")
    expected = table.dropna().sort_values("full")[["full", "rare"]].T
    np.testing.assert_allclose([np.sort(x), y[np.argsort(x)]], expected, atol=1e-3)
    assert reader.text("#raw .title") == "Raw values; n = 50"
    reader.choose("full", "also")
    assert reader.text("#raw .title") == "Raw values; a random 2,000 of n = 20,000"
    assert len(reader.texts("#raw circle")) == 2_000


def test_a_lag_is_named_and_drawn(reader, tmp_path):
    rng, n = np.random.default_rng(6), 5_000
    table = pd.DataFrame({"rain": rng.normal(size=n)})
    table["river"] = table["rain"].shift(2).where(np.arange(n) % 50 == 7)
    results = made_up(table.columns, [0], [1], lag=2, n=100)
    reader.open(dpm.report(results, table, path=tmp_path / "r.html", time=np.arange(n)))
    assert "river comes 2 steps after rain" in reader.text("#chosen-words")
    assert reader.column("lag") == ["2"] and "river, 2 steps later" in reader.text("#raw .y-name")
    np.testing.assert_allclose(reader.points("#raw"), 2 * [table["river"].dropna()], atol=2e-3)


@pytest.mark.slow
def test_classes_are_drawn_as_strips_and_counts(reader, tmp_path):
    mixed = groups.mixed()
    groups.screen(mixed, categories=True).to_csv(tmp_path / "pairs.csv")
    reader.open(dpm.report(pd.read_csv(tmp_path / "pairs.csv"), mixed, path=tmp_path / "r.html"))
    reader.choose("a0", "kind")
    kinds = mixed.groupby("kind")["a0"]
    labels = [text.partition(" (")[0] for text in reader.texts("#raw .class")]
    assert reader.texts("#raw .class") == [f"{one} (n = {kinds.size()[one]})" for one in labels]
    lines = np.array(reader.each("#raw .trend", "Number(e.getAttribute('x1'))"))
    np.testing.assert_allclose(
        reader.read_off("#raw", "x", lines), kinds.median()[labels], atol=0.01
    )
    assert len(labels) == 3 and not reader.texts("b") and "rising" not in reader.text("#pairs")
    reader.choose("kind", "sign")
    rows, columns = (reader.texts(f"#raw .{axis}-tick") for axis in "yx")
    counts = pd.crosstab(mixed["sign"], mixed["kind"]).loc[rows, columns]
    assert reader.texts("#raw .count") == [str(one) for one in counts.to_numpy().ravel()]


@pytest.mark.slow
def test_sets_are_drawn_by_their_best_members(reader, tmp_path):
    members, sets = groups.pathways()
    results = groups.screen(members, sets=sets | {"absent": ["z"]})
    reader.open(dpm.report(results, members, path=tmp_path / "r.html"))
    assert reader.text("#chosen") == "A and B" and reader.column("best pair")[0] == "a1, b2"
    np.testing.assert_allclose(reader.points("#raw"), members[["a1", "b2"]].T, atol=0.01)
    assert set(reader.texts("#heat-map .y-tick")) == set(sets)
    for name, words in (("absent", "no tested pair"), ("b2", "is a column"), ("B", "partner")):
        reader.fill("#find", name)
        assert words in reader.text("#answer")
        assert (("A", "B") in reader.pairs()) == (name != "absent")


@pytest.mark.slow
def test_the_conditions_are_side_by_side_and_their_names_stay_text(reader, tmp_path):
    table = compared.make_table().assign(
        group=lambda one: one["group"].replace("ctrl", "<b>ctrl</b>")
    )
    n, name_of_x = compared.N, compared.SCRIPT
    results, conditions = dpm.compare(table, by="group"), ["<b>ctrl</b>", "treated"]
    reader.open(dpm.report(results, table, path=tmp_path / "report.html"))
    assert f"{name_of_x} (1)" in reader.text("#leading") and not reader.texts("img, b")
    assert reader.texts("#raw .condition") == [f"{name} (n = {n})" for name in conditions]
    assert "there in <b>ctrl</b>, and absent or faint in treated" in reader.text("#chosen-words")
    reader.select("#show", "all")
    assert len(reader.pairs()) == 6
    reader.select("#shape", "lost")
    assert reader.pairs() == [(name_of_x, "b")]
    for place, name in enumerate(conditions):
        assert reader.column(f"strength in\n{name}") == [f"{results[f'strength_{name}'][0]:.2f}"]
        x, y = reader.points(f"#tested .panel:nth-of-type({place + 1})")
        np.testing.assert_allclose(np.sort(x), 100 * np.arange(1, n + 1) / (n + 1), atol=0.03)
        assert np.corrcoef(x, y)[0, 1] == pytest.approx(results[f"spearman_{name}"][0], abs=1e-3)


@pytest.mark.slow
def test_a_cut_keeps_true_counts_and_the_strongest_partners(reader, tmp_path, monkeypatch):
    rng, p = np.random.default_rng(7), 250
    table = pd.DataFrame(rng.normal(size=(N, p))).add_prefix("v")
    x, y = rng.permutation(np.transpose(np.triu_indices(p, 1))).T
    last = np.argsort(y == p - 1, kind="stable")  # its pairs are the weakest of all
    results = made_up(table.columns, x[last], y[last])
    monkeypatch.setattr("dpm_jax.reporting.page._MOST_BYTES", 700_000)
    path = dpm.report(results, table, path=tmp_path / "r.html")
    assert path.stat().st_size < 700_000
    holding = reader.open(path).text("#holding")
    each = int(re.search(r"of the 31,125 significant pairs.* its (\d+) strongest", holding)[1])
    reader.fill("#find", "v249")
    assert f"249 significant partners. The page has room for {each}" in reader.text("#answer")
    assert each > 10 and reader.pairs()[:each] == pairs_of(results[results["y"] == "v249"])[:each]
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
    assert "3 more could not" in reader.text("#summary") and reader.box("#find")["height"] == 0
