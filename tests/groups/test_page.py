"""Sets and classes in the report, in a browser, and in the plot."""

import numpy as np
import pandas as pd

import dpm_jax as dpm
from tests.groups.tables import pathways, screen
from tests.reporting import browsers

browser, reader = browsers.browser, browsers.reader

TABLE, SETS = pathways()
MIXED = TABLE[["a0"]].assign(
    kind=np.where(TABLE["a0"] > 1, "<b>high</b>", np.where(TABLE["a0"] > 0, "mid", "low")),
    sign=np.where(TABLE["a0"] + TABLE["a1"] > 0, "plus", "minus"),
)


def test_the_plot_names_the_classes_and_the_members():
    figure = dpm.plots.screen(screen(MIXED, categories=True), MIXED, top=1)
    assert {one.get_text() for one in figure.axes[0].get_yticklabels()} == set(MIXED["kind"])
    figure = dpm.plots.screen(screen(TABLE, sets=SETS), TABLE, top=1)
    assert (figure.axes[0].get_xlabel(), figure.axes[0].get_ylabel()) == ("A:\na1", "B:\nb2")
    assert {one.get_text() for one in figure.axes[1].get_yticklabels()} == set(SETS)


def test_the_report_draws_classes_as_strips_and_counts(reader, tmp_path):
    screen(MIXED, categories=True).to_csv(tmp_path / "pairs.csv")
    reader.open(dpm.report(pd.read_csv(tmp_path / "pairs.csv"), MIXED, path=tmp_path / "r.html"))
    reader.choose("a0", "kind")
    kinds = MIXED.groupby("kind")["a0"]
    labels = [text.partition(" (")[0] for text in reader.texts("#raw .class")]
    assert reader.texts("#raw .class") == [f"{one} (n = {kinds.size()[one]})" for one in labels]
    lines = np.array(reader.each("#raw .trend", "Number(e.getAttribute('x1'))"))
    np.testing.assert_allclose(
        reader.read_off("#raw", "x", lines), kinds.median()[labels], atol=0.01
    )
    assert len(labels) == 3 and not reader.texts("b") and "rising" not in reader.text("#pairs")
    reader.choose("kind", "sign")
    rows, columns = (reader.texts(f"#raw .{axis}-tick") for axis in "yx")
    counts = pd.crosstab(MIXED["sign"], MIXED["kind"]).loc[rows, columns]
    assert reader.texts("#raw .count") == [str(one) for one in counts.to_numpy().ravel()]


def test_the_report_draws_sets_by_their_best_members(reader, tmp_path):
    results = screen(TABLE, sets=SETS | {"absent": ["z"]})
    reader.open(dpm.report(results, TABLE, path=tmp_path / "r.html"))
    assert reader.text("#chosen") == "A and B" and reader.column("best pair")[0] == "a1, b2"
    np.testing.assert_allclose(reader.points("#raw"), TABLE[["a1", "b2"]].T, atol=0.01)
    assert set(reader.texts("#heat-map .y-tick")) == set(SETS)
    for name, words in (("absent", "no tested pair"), ("b2", "is a column"), ("B", "partner")):
        reader.fill("#find", name)
        assert words in reader.text("#answer")
        assert (("A", "B") in reader.pairs()) == (name != "absent")
