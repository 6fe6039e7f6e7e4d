"""A reader's jobs, done in real browsers."""

import io
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest
from matplotlib.image import imread
from scipy import stats

import dpm_jax as dpm
from dpm_jax.data.files.writing import unescaped, write_frames
from dpm_jax.screening.results import correlation_misses
from tests.reporting import browsers
from tests.reporting.browsers import DESKTOP, PHONE
from tests.reporting.pages import CLOSING, SCRIPT, N, make_table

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
    table.index = [f"<s{i}>" for i in range(N)]
    return table.assign(warmth=warmth, alone=rng.normal(size=N), flat=1.0, **{"<i>text</i>": "a"})


TABLE = make_study()


@pytest.fixture(scope="module")
def results():
    found = dpm.screen(TABLE, method="copula", given="batch", effect_sizes=True, fdr=1e-3)
    found.loc[found["x"] == FORMULA, "shape"] = "few rows"
    return found.sort_values("log_bayes_factor", ascending=False, kind="stable")


@pytest.fixture(scope="module")
def path(results, tmp_path_factory):
    path = tmp_path_factory.mktemp("report") / "report.html"
    return dpm.report(results, TABLE, path=path, name="My study.csv")


@pytest.fixture
def page(reader, path):
    return reader.open(path)


def pairs_of(rows):
    return list(zip(rows["x"], rows["y"], strict=True))


def read_csv(content):
    return pd.read_csv(io.BytesIO(content), float_precision="round_trip")


def partners_of(name, results):
    own = results[results["significant"] & (results[["x", "y"]] == name).any(axis=1)]
    return [(name, y if x == name else x) for x, y in pairs_of(own)]


def test_the_first_screen_has_the_key_figures_and_the_strongest_findings(page, results):
    assert page.js("location.protocol") == "file:"
    found = results[results["significant"]]
    missed = found[correlation_misses(found)]
    assert page.texts("#summary strong") == [str(len(found)), str(len(missed)), "2", "0.1%"]
    strongest = pairs_of(found[found["shape"] != "few rows"])[0]
    assert {name.strip() for name in page.texts(".card:first-child button span")} == set(strongest)
    assert all(page.on_screen(f".card:nth-child({k}) .plot svg") for k in range(1, 5))
    assert page.box("#q")["height"] == page.box("#module")["height"] == 0
    names = page.texts(".card:last-child button span")
    page.click(".card:last-child button")
    assert page.on_screen("#plot svg")
    assert set(page.text("#chosen").split(" and ")) == {name.strip() for name in names}


def test_names_and_notes_stay_text(page):
    page.choose(SCRIPT, CLOSING)
    assert page.text("#chosen") == f"{SCRIPT} and {CLOSING}"
    assert page.text("#plot .x-name") == f"{SCRIPT} (percentile) \N{RIGHTWARDS ARROW}"
    assert "<b>bold</b> &amp;" in page.texts("#heat-map .y-tick")
    assert "<i>text</i>" in page.text("header #notes")
    assert [len(page.texts(tag)) for tag in ("script", "img", "b", "i")] == [2, 0, 0, 0]
    assert len(page.texts("#histogram .bar")) == 20


def test_looking_up_gives_every_partner_or_says_why_not(page, results):
    page.fill("#find", " G3 ")
    assert page.pairs() == partners_of("g3", results)
    assert "g3 has 7 significant partners" in page.text("#answer")
    page.click("#copy-names")
    page.wait("document.querySelector('#copied-names p').textContent.startsWith('Copied')")
    assert sorted(page.clipboard().split()) == [name for name in GENES if name != "g3"]
    for name, words in (("alone", "has no significant"), ("flat", "no tested"), ("zz", "No name")):
        page.fill("#find", name)
        assert words in page.text("#answer") and page.pairs() == []


def test_a_search_matches_words_and_the_keys_choose(page):
    page.fill("#find", "School population")
    assert page.texts("#matches span") == LONG and "2 names match" in page.text("#answer")
    assert page.pairs() == [tuple(LONG)]
    for key in ("ArrowDown", "ArrowDown", "Enter"):
        page.press(key)
    assert page.each("#find", "e.value") == [LONG[1]] and not page.texts("#matches li")
    assert page.pairs() == [tuple(LONG[::-1])]
    page.fill("#find", "gene")
    page.click("#matches li:last-child")
    assert page.pairs() == [("gene10", "gene9")]


def test_a_filter_that_hides_partners_is_named(page, results):
    page.click("#modules tbody tr:nth-child(2) td")
    page.fill("#find", "g3")
    assert "g3 has 7" in page.text("#answer") and page.pairs() == []
    assert "The filter \u201cmodule 2\u201d hides all 7 pairs" in page.text("#answer")
    page.click("#answer p:last-child button")
    assert page.pairs() == partners_of("g3", results) and "filter" not in page.text("#answer")


@pytest.mark.parametrize("size", [DESKTOP, PHONE])
def test_back_returns_to_the_last_view(page, size):
    page.resize(*size)
    page.fill("#find", "g")
    page.fill("#find", "g3")
    listed = page.pairs()
    page.choose(*listed[2])
    page.click("#chosen-links button:last-child")
    assert {x for x, _ in page.pairs()} == {listed[2][1]} and page.on_screen("#answer")
    page.back()
    assert page.pairs() == listed and page.text("#chosen") == " and ".join(listed[2])
    assert page.on_screen("#chosen")
    page.back()
    page.back()
    assert page.each("#find", "e.value") == [""] and len(page.pairs()) > 40


@pytest.mark.parametrize("size", [DESKTOP, (900, 700), PHONE])
def test_a_link_to_a_pair_shows_it_in_either_order(reader, path, size):
    reader.resize(*size)
    for link in ("#x=dose&y=response", "#x=response&y=dose"):
        reader.open(path, link)
        assert reader.text("#chosen") == "dose and response"
        assert reader.on_screen("#chosen") and reader.on_screen("#plot svg")


@pytest.mark.parametrize("size", [DESKTOP, PHONE])
def test_the_main_columns_fit_with_the_name_on_one_side(reader, path, results, size):
    reader.resize(*size)
    for name in (LONG[1], "g4"):
        reader.open(path, f"#find={name}")
        assert reader.texts("#pairs th") == ["Variable", "Partner", "Shape", "Strength", "q", "n"]
        assert reader.fits() and reader.pairs() == partners_of(name, results)


def test_points_name_their_samples(page):
    page.choose(FORMULA, "plain")
    ranks = TABLE[[FORMULA, "plain"]].groupby(TABLE["batch"]).rank(pct=True)
    extreme = set((ranks - 0.5).abs().prod(axis=1).nlargest(10).index)
    labelled = page.texts("#plot .sample")
    assert len(labelled) == 4 and set(labelled) <= extreme
    assert all(name in page.text("#chosen-words.caution") for name in labelled)

    page.choose("growth", "warmth")
    page.click("[data-plot=raw]")
    page.click(f"#plot circle:nth-of-type({TABLE['growth'].argmax() + 1})")
    assert page.text("#sample") == TABLE["growth"].idxmax() and page.on_screen("#sample")
    page.run("plot.blur(); plot.focus()")
    for name in TABLE["warmth"].nsmallest(2).index:
        page.press("ArrowRight")
        assert page.text("#sample") == name


def test_downloads_are_named_for_what_they_hold(page):
    def name_of(selector):
        page.download(selector)
        return page.saved_as.removeprefix("My-study")

    assert name_of("#download") == "-significant-links.csv"
    assert name_of("#download-modules") == "-modules.csv"
    page.fill("#find", "response")
    page.filter("shape", "rising")
    assert name_of("#download") == "-significant-links-of-response-rising.csv"
    assert name_of("[data-save=plot][data-format=svg]") == "-response-and-dose-adjusted.svg"
    page.click("[data-plot=raw]")
    assert name_of("[data-save=plot][data-format=png]") == "-response-and-dose-raw.png"


def test_filters_combine_and_the_download_is_what_is_shown(page, results, tmp_path):
    found = results[results["significant"]]
    assert page.pairs() == pairs_of(found)
    write_frames([found], tmp_path / "pairs.csv")
    saved, written = read_csv(page.download("#download")), (tmp_path / "pairs.csv").read_bytes()
    pd.testing.assert_frame_equal(
        saved[list(found)], read_csv(written), check_exact=True, check_dtype=False
    )
    assert f"'{FORMULA}" in set(saved["x"]) and FORMULA in set(saved["x"].map(unescaped))

    for control, column, quantile in (("q", "qvalue", 0.8), ("strength", "strength", 0.3)):
        page.filter(control, repr(limit := float(found[column].quantile(quantile))))
        found = found[found[column] <= limit if column == "qvalue" else found[column] >= limit]
        assert page.pairs() == pairs_of(found)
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
    for kind, pair, words in (
        ("U", (SCRIPT, CLOSING), f"{CLOSING} tends to be lowest at middling values of {SCRIPT}"),
        ("spread", ("age", "income"), "spread of income widens as age rises"),
        ("few samples", (FORMULA, "plain"), "rests on a few samples"),
        ("arch", ("growth", "warmth"), "growth tends to be highest at middling values of warmth"),
    ):
        page.filter("shape", kind)
        assert (page.pairs(), page.column("Shape")) == ([pair], [kind])
        assert words in page.text("#chosen-words")
        assert len(page.texts("td .flag, #chosen-words.caution")) == 2 * (kind == "few samples")
    page.click("[data-plot=raw]")
    warmth, growth = page.points("#plot", "trend")
    np.testing.assert_allclose(growth, -(warmth**2), atol=0.45)
    page.click("#active button")
    page.select("#show", "missed")
    assert (SCRIPT, CLOSING) in page.pairs() and "rising" not in page.column("Shape")


def test_modules_can_be_browsed_copied_and_downloaded(page, results):
    expected = dpm.modules(results)
    assert page.texts("#modules td:nth-child(2)") == ["8", "6"]
    page.click("#modules tbody tr:nth-child(2) td")
    assert len(page.pairs()) == 15 and set(np.ravel(page.pairs())) == set(OTHERS)
    assert page.texts("#heat-map .y-tick") == expected.sets["M2"] and page.on_screen("#answer")
    page.click("#copy-names")
    assert page.each("#copied-names textarea", "e.value") == ["\n".join(expected.sets["M2"])]
    saved = read_csv(page.download("#download-modules")).set_index("variable")
    pd.testing.assert_frame_equal(saved, expected.table[:14], check_exact=True)
    page.fill("#find", "h2")
    assert "It is in module 2" in page.text("#answer")


def test_sorting_starts_at_the_top_with_the_strongest(page, results):
    page.select("#show", "all")
    for title, name, first, shown in (
        ("Strength", "strength", "max", "{:.2f}"),
        ("q", "qvalue", "min", "{:.0e}"),
    ):
        page.run("pairs.parentElement.scrollTop = 1e6")
        page.wait("pairs.tBodies[0].rows.length > 50")
        page.click(f"{page.heading(title)} button")
        assert page.js("pairs.parentElement.scrollTop") == 0
        values = [float(text) for text in page.column(title)]
        assert values == sorted(values, reverse=first == "max")
        assert values[0] == float(shown.format(results[name].agg(first)))
    page.click(f"{page.heading('q')} button")
    assert float(page.column("q")[0]) == pytest.approx(results["qvalue"].max(), rel=0.05)


def test_the_tested_plot_comes_first_and_the_raw_one_says_that_it_is_not(page):
    names = ["<b>bold</b> &amp;", "<!--"]
    page.choose(*names)
    within = TABLE[names].groupby(TABLE["batch"]).rank(pct=True).to_numpy().T
    for shown, own in zip(page.points("#plot"), within, strict=True):
        np.testing.assert_allclose(np.sort(shown), 100 * np.arange(1, N + 1) / (N + 1), atol=0.03)
        assert stats.spearmanr(shown, own).statistic > 0.95
    assert page.text("#plot .title") == f"Adjusted for batch, as percentiles; n = {N}"
    x, y = page.points("#plot", "trend")
    assert np.corrcoef(x, y)[0, 1] < -0.9

    page.click("[data-plot=raw]")
    np.testing.assert_allclose(page.points("#plot"), TABLE[names].T, rtol=0, atol=2e-3)
    assert page.text("#plot .title") == f"Raw values; n = {N}"
    assert "describe the values adjusted for batch" in page.text("#described")

    page.choose("dose", "response")
    page.click("#logx")
    page.click("#logy")
    np.testing.assert_allclose(page.points("#plot", log="xy"), TABLE[["dose", "response"]].T, 1e-2)
    page.choose(SCRIPT, CLOSING)  # with negative values
    places = page.each("#plot circle", "Number(e.getAttribute('cx'))")
    assert stats.spearmanr(places, TABLE[SCRIPT]).statistic > 0.999


def test_a_heat_map_cell_opens_its_pair(page):
    page.click("#heat-map [data-pair]")
    assert set(page.text("#chosen").split(" and ")) == set(page.texts("#heat-map g title")[:2])
    assert page.on_screen("#chosen")


def test_a_plot_is_saved_with_its_names_as_text(page):
    page.choose(FORMULA, "plain")
    drawing = ElementTree.fromstring(page.download("[data-save=plot][data-format=svg]"))
    assert FORMULA.replace("\x07", r"\x07") in "".join(drawing.itertext())
    assert len(drawing.findall(".//{*}circle")) == N
    image = imread(io.BytesIO(page.download("[data-save=plot][data-format=png]")))
    assert image.shape[1] == 3 * int(drawing.get("width"))
    assert (image[..., 2] - image[..., 0] > 0.2).mean() > 0.01


def test_a_link_opens_the_same_view(page, path):
    def seen():
        controls = page.each("input, select, #names", "[e.value, e.checked]")
        return page.pairs(), page.text("#chosen"), page.texts("#plot text"), controls

    page.select("#show", "all")
    page.fill("#find", CLOSING)
    page.filter("q", "0.99")
    page.click("#every")
    page.click(f"{page.heading('Spearman')} button")
    page.click("#pairs tbody tr:nth-child(3) td")
    page.click("[data-plot=raw]")
    page.click("#logy")
    page.click("#copy-link")
    (link,), expected = page.each("#copied-link textarea", "e.value"), seen()
    assert link == page.js("location.href") and "<" not in link
    assert page.open(path, link[link.index("#") :]) and seen() == expected
    assert page.open(path) and seen() != expected
    page.run(
        f"const box = document.getElementById('find'); box.value = {link!r};"
        "box.dispatchEvent(new Event('input'))"
    )
    assert seen() == expected
    page.open(path, "#shape=<img>&show=constructor&plot=x&module=99&sort=constructor&x=<b>&y=%")
    assert page.pairs() and "pair <b> and %" in page.text("#answer")


def test_long_names_can_be_read_and_told_apart(page):
    page.choose(*LONG)
    assert LONG[0] in page.text("#plot .x-name") and LONG[1] in page.text("#plot .y-name")
    plot = page.box("#plot svg")
    assert all(page.box(f"#plot .{axis}-name")["right"] <= plot["right"] for axis in "xy")
    assert page.fits()
    labels = page.texts("#heat-map .y-tick")
    assert [sum(f"aged_{age}" in label for label in labels) for age in (15, 25)] == [1, 1]


def test_on_a_phone_a_tap_shows_the_plot_and_resizing_keeps_it(page):
    page.resize(*PHONE)
    page.wait("!pair.open")
    page.tap("#pairs tbody tr:nth-child(5) td")
    for size in (DESKTOP, PHONE):
        page.resize(*size)
        page.wait(f"pair.open && pair.matches(':modal') === {str(size == PHONE).lower()}")
        page.wait("Math.abs(plot.firstChild.width.baseVal.value - plot.clientWidth) < 2")
        assert page.box("#plot svg")["height"] > 250 and page.box("#plot svg")["width"] > 300
        assert page.js("document.documentElement.scrollWidth <= innerWidth")
    assert page.on_screen("#plot svg")
    page.tap("#back")
    assert not page.js("pair.open")
    page.tap("#pairs tbody tr:nth-child(5) td")
    assert page.text("#chosen") == " and ".join(page.texts("#pairs tr:nth-child(5) td.name"))
    page.press("Escape")
    page.wait("!pair.open && !location.hash.includes('x=')")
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
    assert page.text("#chosen") == " and ".join(page.texts("#pairs tr:nth-child(3) td.name"))
    assert tab_to("#plot") <= 4 and tab_to("#modules tbody tr") <= 10
    page.press("Enter")
    assert set(np.ravel(page.pairs())) == set(GENES)


def test_every_column_and_word_is_explained(page):
    page.select("#show", "all")
    page.click("#more")
    page.click("#every")
    terms = {part.lower() for term in page.texts("#words dt") for part in term.split(", ")}
    assert {title.lower() for title in page.texts("#pairs th")} <= terms
    assert set(page.texts("#shape option")) - {"any"} <= set(page.texts("#words em"))
    saved = read_csv(page.download("#download"))
    assert set(saved) <= terms | set(page.texts("#words code"))
    assert len(page.texts("#settings .hint")) == len(page.texts("#settings dt"))
