"""``read_checkpoint`` gives the table of every stored screen, and only today's format resumes.

A checkpoint's files are written whole or not at all, so a run that was stopped leaves a finished
run's folder less its last files.
"""

import json
import shutil
import warnings

import numpy as np
import pandas as pd
import pytest
from scipy.stats import false_discovery_control

import dpm_jax as dpm
from dpm_jax.changes.words import WORDS
from dpm_jax.screening.checkpoint import FORMAT_VERSION
from tests.release import calls
from tests.release.calls import FIXTURES, LAST_RELEASE, LISTED, SETS, read_csv

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

LAST, TODAY = LAST_RELEASE / "checkpoints", FIXTURES / f"screen_v{FORMAT_VERSION}/checkpoints"
EVERY_FOLDER = [
    path.parent
    for path in sorted(FIXTURES.rglob("manifest.json"))
    if not (path.parents[1] / "manifest.json").exists()
]
#: This one was stored as it stood after its first chunk, beside a sample of its whole table.
BEGUN = FIXTURES / "release_ba72726/checkpoints/copula_tiles"
PATHWAYS = {name.upper(): [f"{name}{j}" for j in range(4)] for name in "abcd"}
EFFECTS = ("strength", "spearman", "shape", "percentile")


def each(folders):
    ids = ["/".join(p.relative_to(FIXTURES).parts).replace("/checkpoints", "") for p in folders]
    return pytest.mark.parametrize("folder", folders, ids=ids)


def arguments(folder):
    """What reading a stored folder needs, and how its screen was corrected."""
    if folder.name == "sets_v1":
        return {"sets": PATHWAYS}
    if folder.parent not in (LAST, TODAY) or folder.name not in calls.SCREENS:
        return {}
    names = ["fdr", "correction", *(["pairs", "sets"] if folder.parent == LAST else [])]
    return {name: value for name, value in calls.SCREENS[folder.name][2].items() if name in names}


def contents(folder):
    return {path: path.is_file() and path.read_bytes() for path in folder.rglob("*")}


def read(folder, **options):
    """The folder's table. Reading must change no file, and warn of just the table's notes."""
    before = contents(folder)
    with warnings.catch_warnings(record=True, action="always") as caught:
        table = dpm.read_checkpoint(folder, **options)
    assert contents(folder) == before
    assert table.attrs["notes"] == [str(w.message) for w in caught if w.category is UserWarning]
    return table


def copy_of(folder, tmp_path):
    return shutil.copytree(folder, tmp_path / folder.name)


def stop_before_last_file(folder):
    for stage in filter(lambda path: path.is_dir(), folder.iterdir()):
        shutil.rmtree(stage)
    max(folder.glob("*.npz")).unlink()


def assert_same(table, expected, rtol=1e-12):
    assert list(table) == list(expected) and len(table) == len(expected)
    for name in table:
        if table[name].dtype.kind == "f":
            np.testing.assert_allclose(table[name], expected[name], rtol=rtol, err_msg=name)
        else:
            assert table[name].tolist() == expected[name].fillna("").tolist(), name


def less_effect_sizes(returned):
    """A screen's table as its checkpoint keeps it: with effect sizes only for groups."""
    stored = returned[[name for name in returned if not name.startswith(EFFECTS)]]
    if "x_driver" not in returned:
        return stored
    has_driver = returned.filter(like="_driver").fillna("").ne("").any(axis=1)
    of_groups = returned["spearman"].isna() | has_driver
    return stored.assign(
        **{name: returned[name].where(of_groups) for name in ("strength", "shape")}
    )


def rows_of(table, pairs):
    return table.set_index(["x", "y"], drop=False).loc[pd.MultiIndex.from_frame(pairs[["x", "y"]])]


def test_every_format_has_fixtures():
    versions = {json.loads((f / "manifest.json").read_text())["version"] for f in EVERY_FOLDER}
    assert versions == set(range(1, FORMAT_VERSION + 1))


@each([f for f in EVERY_FOLDER if f.with_suffix(".csv").exists() and f != BEGUN])
def test_a_finished_folder_gives_the_table_that_its_screen_returned(folder):
    table, returned = read(folder, **arguments(folder)), read_csv(folder.with_suffix(".csv"))
    if "change_code" in table:
        words = ["", "gut", "liver", "skin"] if folder.name == "compare_three" else WORDS
        assert table["change_code"].any() or folder.name == "compare_units"
        table["change"] = np.array(words)[table.pop("change_code")]
    elif not folder.name.startswith("new_"):
        assert all(note.startswith("the sets overlap") for note in table.attrs["notes"])
    if len(table) > 400:  # only a sample was stored
        table = rows_of(table, returned)
    assert_same(table, less_effect_sizes(returned))


@each([f for f in EVERY_FOLDER if not f.name.startswith("new_") and f != BEGUN])
def test_a_folder_that_was_cut_short_gives_the_pairs_that_it_holds(folder, tmp_path):
    whole = read(folder, **arguments(folder))
    stop_before_last_file(cut := copy_of(folder, tmp_path))
    table = read(cut, **arguments(folder))
    n_held, n_all = (t.attrs["n_tested"] + t.attrs["n_skipped"] for t in (table, whole))
    share = f"{n_held:,} of its {n_all:,}" if any(cut.glob("*.npz")) else "none of its"
    assert n_held < n_all and f"holds {share} pairs. The q-values" in str(table.attrs["notes"])
    columns = ["x", "y", "n", "statistic", "pvalue"]
    if "top" not in table.attrs["settings"]:
        assert_same(table[columns], rows_of(whole, table)[columns])
        tested, correction = table.dropna(subset="pvalue"), table.attrs["settings"]["correction"]
        qvalues = false_discovery_control(tested["pvalue"], method=correction)
        np.testing.assert_allclose(tested["qvalue"], qvalues)
    elif n_held:
        both = table[columns].merge(whole[["x", "y"]])
        assert_same(both, rows_of(whole, both)[columns])
        top, ends = table.attrs["settings"]["top"], {*table["x"], *table["y"]}
        assert len(both) and len(table) <= top * len(ends)


def test_a_folder_that_a_release_left_unfinished():
    table, sample = read(BEGUN), read_csv(BEGUN.with_suffix(".csv"))
    assert "holds 500 of its 75,078 pairs" in table.attrs["notes"][0]
    sample = sample.merge(table[["x", "y"]]).drop(columns=["qvalue", "significant"])
    assert len(sample) > 5
    assert_same(rows_of(table, sample)[list(sample)], sample)


@pytest.mark.parametrize("kind", ["all", "top"])
def test_the_first_series_and_comparisons_give_their_planted_links(kind):
    (link,) = read(FIXTURES / "series_v1" / kind).query("significant").itertuples()
    assert (link.x, link.y, link.lag) == ("a", "b", 2)
    changes = read(FIXTURES / "compare_v1" / kind)
    (link,) = changes.query("significant").itertuples()
    assert (link.x, link.y, WORDS[link.change_code]) == ("a", "b", "lost")
    assert "change" not in changes and "1 to 6 mean gained, lost" in changes.attrs["notes"][0]


def test_the_first_sets_give_their_planted_link_from_a_file(tmp_path):
    lines = ["\t".join([name, "", *members]) for name, members in PATHWAYS.items()]
    (tmp_path / "sets.gmt").write_text("\n".join(lines))
    table = read(FIXTURES / "sets_v1", sets=tmp_path / "sets.gmt")
    (link,) = table.query("significant").itertuples()
    assert (link.x, link.y, link.x_driver, link.y_driver, link.y_size) == ("A", "B", "a1", "b2", 4)
    assert not table.attrs["notes"]


def test_the_gene_analysis_keeps_a_screen_for_each_method():
    called = read_csv(LAST / "genes.csv")
    for method, correction in (("lr", "bh"), ("copula", "bayes")):
        table = read(LAST / f"genes/genes-{method}", correction=correction)
        assert table["significant"].tolist() == called[method].tolist()


@pytest.mark.parametrize("name", ["new_statistic", "new_adjustment"])
def test_of_two_runs_in_a_folder_the_fuller_is_read(name, tmp_path):
    folder = copy_of(LAST / name, tmp_path)
    (afresh,) = [*folder.glob("statistic-*"), *folder.glob("adjustment-*")]
    assert read(folder).attrs["notes"][0].endswith(f"got furthest, in {afresh}")
    for path in afresh.glob("*.npz"):
        path.unlink()
    table = read(folder)
    assert len(table) and table.attrs["notes"][0].endswith(f"got furthest, in {folder}")


@pytest.mark.parametrize(
    ("name", "stage", "words", "changed"),
    [
        ("ties", "sized-smc-32", "the hand-over in .* is unfinished", "log_bayes_factor"),
        ("ties", "ties-4", "reruns of ties in .* are unfinished", "mcse"),
        ("refine", "refine-rjmcmc-3", "holds 2 of the 3 pairs", "refined_log_bayes_factor"),
    ],
)
def test_an_unfinished_later_stage_gets_a_note(name, stage, words, changed, tmp_path):
    whole, folder = read(LAST / name), copy_of(LAST / name, tmp_path)
    stop_before_last_file(folder / stage)
    with pytest.warns(UserWarning, match=words):
        table = dpm.read_checkpoint(folder)
    assert table["qvalue"].equals(whole["qvalue"]) and not table[changed].equals(whole[changed])


def test_each_of_several_refinements_has_its_columns(tmp_path):
    first = FIXTURES / "release_4e1f394/checkpoints"
    folder = copy_of(first / "refine_smc", tmp_path)
    copy_of(first / "refine_rjmcmc/refine-rjmcmc-8", folder)
    table = read(folder)
    for method, count in (("smc", 6), ("rjmcmc", 8)):
        expected = read_csv(first / f"refine_{method}.csv")["refined_log_bayes_factor"]
        np.testing.assert_array_equal(table[f"refine_{method}_{count}_log_bayes_factor"], expected)


@each([FIXTURES / "screen_v1/copula", FIXTURES / "screen_v2/top_copula", LAST / "plain"])
def test_a_damaged_file_is_named_and_left_out(folder, tmp_path):
    cut, damaged = copy_of(folder, tmp_path / "cut"), copy_of(folder, tmp_path)
    stop_before_last_file(cut)
    last = max(damaged.glob("*.npz"))
    last.write_bytes(last.read_bytes()[:400] + bytes(300) + last.read_bytes()[700:])
    table = read(damaged)
    assert table.attrs["notes"][0].endswith(f"were left out: '{last.name}'")
    assert_same(table, read(cut))


@pytest.mark.parametrize(
    ("name", "options", "words"),
    [
        ("listed", {}, "digest of its screen's pairs; pass just"),
        ("listed", {"pairs": LISTED[1:]}, "pass just those"),
        ("listed", {"pairs": [("a", "typo")]}, "pass just those"),
        ("listed", {"pairs": ["ab", "cd"]}, "pairs must hold"),
        ("classes_listed", {}, "pass just"),
        ("sets", {}, "digest of its screen's sets and any pairs; pass just"),
        ("sets", {"sets": dict(sorted(SETS.items()))}, "pass just those"),
        ("sets", {"sets": SETS | {"rest": ["curve", "b"]}}, "pass just those"),
        ("sets", {"sets": ["a", "b"]}, "sets must map"),
        ("sets_listed", {"sets": SETS}, "pass just those"),
        ("sets_traits", {"sets": dict(list(SETS.items())[1:])}, "pass just those"),
        ("../../sets_v1", {"sets": PATHWAYS | {"E": ["e0"]}}, "pass just those"),
        ("../../sets_v1", {"sets": {k.lower(): v for k, v in PATHWAYS.items()}}, "pass just those"),
        ("top", {"correction": "bayes"}, "needs every pair's result"),
        ("genes/genes-lr", {"correction": "bayes"}, "needs Bayes factors"),
        ("genes", {}, "inside it: 'genes-copula', 'genes-lr'"),
        ("study", {}, "study.power_table"),
        ("ties/ties-1", {}, "a later stage"),
        ("../pickles", {}, "has no manifest.json"),
        ("absent", {}, "there is no folder"),
    ],
)
def test_what_cannot_be_read_gets_a_clear_error(name, options, words):
    with pytest.raises(ValueError, match=words):
        dpm.read_checkpoint(LAST / name, **options)


def test_a_newer_or_damaged_manifest_is_refused(tmp_path):
    path = copy_of(TODAY / "plain", tmp_path) / "manifest.json"
    newer = json.dumps(json.loads(path.read_text()) | {"version": FORMAT_VERSION + 1})
    for text, words in ((newer, "upgrade dpm_jax"), (newer[:50], "damaged")):
        path.write_text(text)
        with pytest.raises(ValueError, match=words):
            dpm.read_checkpoint(path.parent)


def test_the_pairs_may_be_an_earlier_table_or_an_array():
    expected = read(LAST / "listed", pairs=LISTED)
    for pairs in (expected[["n", "y", "x"]], np.array(LISTED), iter(LISTED)):
        assert_same(read(LAST / "listed", pairs=pairs), expected)


@each([FIXTURES / "screen_v1/copula", FIXTURES / "screen_v2/top_copula", LAST / "plain"])
@pytest.mark.parametrize("finished", [True, False])
def test_a_screen_refuses_an_old_folder_and_leaves_it_untouched(folder, finished, tmp_path):
    folder = copy_of(folder, tmp_path)
    if not finished:
        stop_before_last_file(folder)
        (folder / ".chunk-0000000004.npz.0123abcd.partial").write_bytes(b"PK")
    before = contents(folder)
    with pytest.raises(ValueError, match="read_checkpoint"):
        calls.run("plain", folder)
    assert contents(folder) == before


@each([TODAY / "plain", TODAY / "top"])
def test_a_folder_of_todays_format_resumes(folder, tmp_path):
    stop_before_last_file(cut := copy_of(folder, tmp_path))
    before, resumed = contents(cut), calls.run(folder.name, cut, effect_sizes=False)
    assert before.items() < contents(cut).items()
    columns = ["x", "y", "statistic", "pvalue"]
    assert_same(resumed[columns], read_csv(folder.with_suffix(".csv"))[columns], rtol=0.01)
    assert_same(read(cut, **arguments(folder)), resumed)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["lags", "classes_listed", "sets_traits", "compare_three"])
def test_what_is_written_today_is_read_with_no_arguments(name, tmp_path):
    returned = calls.run(name, tmp_path)
    assert_same(read(tmp_path), less_effect_sizes(returned))


def test_names_that_are_numbers_stay_numbers(tmp_path):
    values = np.random.default_rng(0).normal(size=(30, 4))
    returned = dpm.screen(values, method="lr", effect_sizes=False, checkpoint=tmp_path)
    pd.testing.assert_frame_equal(read(tmp_path), returned)


@pytest.mark.parametrize("name", ["top", "given", "sets"])
@pytest.mark.slow
def test_a_table_that_was_read_can_be_reported_and_drawn(name, tmp_path):
    results = read(LAST / name, **arguments(LAST / name))
    data = read_csv(LAST_RELEASE / "table.csv")[[*calls.MEMBERS, "flat"]]
    with warnings.catch_warnings(record=True, action="always") as caught:
        assert dpm.report(results, data, path=tmp_path / "report.html").exists()
    assert any("the screen used given" in str(w.message) for w in caught) == (name == "given")
    assert dpm.plots.screen(results, data, top=1).axes
