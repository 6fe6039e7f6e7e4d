"""Unordered classes: in one test, in screens, and in other libraries."""

import functools

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal
from scipy import stats
from sklearn.feature_selection import SelectPercentile

from dpm_jax.cli import main
from dpm_jax.integrations import register_causal_learn, score_func
from tests.groups.tables import N, assert_level, screen, test

RNG = np.random.default_rng(0)
CODES, (NOISE, OTHER) = RNG.integers(5, size=N), RNG.normal(size=(2, N))
NAMES = np.array(["ant", "bee", "cat", "dog", "eel"])
MIXED = pd.DataFrame(
    {
        "kind": NAMES[CODES],
        "size": NOISE + 2 * (CODES == 2),
        "noise": OTHER,
        "flag": (CODES == 3) ^ (RNG.random(N) < 0.1),
        "id": [f"row {k}" for k in range(N)],
    }
)


def test_a_shift_has_the_correlation_ratio_and_names_its_class():
    found = test(MIXED["kind"], MIXED["size"])
    assert (found.shape, found.x_driver, found.classes) == ("shift", "cat", "x")
    ratio = stats.kruskal(*((NOISE + CODES)[k == CODES] for k in range(5))).statistic / (N - 1)
    assert test(MIXED["kind"], NOISE + CODES).strength == pytest.approx(ratio**0.5, abs=0.02)
    assert "x's class 'cat'" in repr(found)


def test_a_spread_groups_and_other_classes_are_found():
    spread = test(NOISE * np.where(CODES == 1, 4, 1), NAMES[CODES].tolist())
    assert (spread.shape, spread.y_driver) == ("spread", "bee") and spread.pvalue < 1e-6
    group = test(MIXED["kind"], MIXED[["noise", "size"]])
    assert (group.x_driver, group.y_driver) == ("cat", "size")
    both = test(pd.Categorical(CODES), np.where(MIXED["flag"], "yes", "no"))
    table = pd.crosstab(CODES, MIXED["flag"])
    assert (both.x_driver, both.y_driver) == (3, "yes")
    assert both.strength == pytest.approx(stats.contingency.association(table), abs=0.05)


def two_classes(codes, names=("ill", "well")):
    return pd.Categorical.from_codes(np.asarray(codes, int), names)


@pytest.mark.parametrize("share", [0.3, 0.5, 0.7])
@pytest.mark.parametrize("slope", [-1, 1])
def test_two_classes_have_a_direction(share, slope):
    ill = np.random.default_rng(5).permutation(N) >= share * N
    trait, values = two_classes(ill, ["well", "ill"]), NOISE + slope * ill
    expected, higher = stats.spearmanr(ill, values).statistic, "ill" if slope > 0 else "well"
    for rows in (np.argsort(ill), np.argsort(~ill)):
        left, right = test(trait[rows], values[rows]), test(values[rows], trait[rows])
        assert (left.x_driver, right.y_driver, left.shape) == (higher, higher, "shift")
        assert [left.spearman, right.spearman] == pytest.approx(2 * [expected], abs=1e-5)
    for reordered in (trait.reorder_categories(["ill", "well"]), np.asarray(trait)):
        result = test(reordered, values)
        assert result.x_driver == higher and result.spearman == pytest.approx(-expected, abs=1e-5)


@pytest.mark.filterwarnings("ignore:most pairs were found")
def test_two_classes_have_a_direction_in_a_screen():
    rare, common = NOISE + OTHER > 1, NOISE - OTHER < 1
    codes = pd.DataFrame({"rare": rare, "noise": NOISE, "other": OTHER, "common": common})
    codes = codes.assign(same=OTHER > -1).astype(float).mask(np.eye(N, 5, dtype=bool))
    traits = {name: two_classes(codes[name].fillna(-1)) for name in ("rare", "common", "same")}
    table = codes.assign(**traits)
    results = screen(table, categories=True).set_index(["x", "y"])
    for (x, y), row in results.iterrows():
        expected = stats.spearmanr(codes[x], codes[y], nan_policy="omit").statistic
        assert row["spearman"] == pytest.approx(expected, abs=1e-5)
        higher = "well" if expected > 0 else "ill"
        assert row["y_driver"] == higher * (y in traits)
        assert row["x_driver"] == ("well" if y in traits else higher) * (x in traits)
    bare = screen(table[::-1], categories=True, effect_sizes=False).set_index(["x", "y"])
    assert_frame_equal(bare[["x_driver", "y_driver"]], results[["x_driver", "y_driver"]])
    both = test(table["rare"], table["common"])
    assert both.spearman == pytest.approx(results["spearman"]["rare", "common"], abs=1e-5)
    sets = screen(codes, table[["common"]], sets={"both": ["noise", "same"]}, categories=True)
    assert sets.loc[0, ["x_driver", "y_driver"]].tolist() == ["noise", "ill"]
    assert sets["spearman"].isna().all()


def test_two_classes_have_their_direction_given_covariates():
    well = OTHER + np.random.default_rng(6).normal(size=N) > -0.5
    table = pd.DataFrame({"trait": two_classes(well), "value": 3 * OTHER - well + NOISE})
    assert test(table["trait"], table["value"]).x_driver == "well"
    expected = test(1.0 * well, table["value"], given=OTHER).spearman
    result = test(table["trait"], table["value"], given=OTHER)
    row = screen(table, categories=True, given=OTHER).iloc[0]
    assert result.x_driver == row["x_driver"] == "ill" and expected < -0.2
    assert [result.spearman, row["spearman"]] == pytest.approx(2 * [expected], abs=1e-3)


def test_no_name_or_order_matters():
    first, rows = test(MIXED["kind"], NOISE + 0.2 * CODES), RNG.permutation(N)
    second = test(NAMES[[3, 0, 4, 2, 1]][CODES][rows], (NOISE + 0.2 * CODES)[rows])
    assert second.log_bayes_factor == pytest.approx(first.log_bayes_factor, abs=1e-3)
    assert second.pvalue == pytest.approx(first.pvalue, rel=1e-3)


def test_power_is_near_kruskal_and_wallis():
    rng, count = np.random.default_rng(1), 400
    values = rng.normal(size=(N, count)) + 0.2 * rng.normal(size=(5, count))[CODES]
    ours = screen(values, MIXED[["kind"]], categories=True)["pvalue"] <= 0.05
    theirs = stats.kruskal(*(values[k == CODES] for k in range(5))).pvalue <= 0.05
    loss = theirs.astype(float) - ours
    assert 0.4 < theirs.mean() < 0.8 and loss.mean() < 0.04 + 2 * loss.sem()


@pytest.mark.slow
def test_rare_classes_keep_the_level():
    rare = np.repeat(np.arange(9), [200, 80, 8, 4, 3, 2, 1, 1, 1])
    table = np.random.default_rng(2).permuted(np.tile(rare, (40, 1)), axis=1).T
    assert_level(screen(table, categories=range(40))["pvalue"], 40)


def test_a_screen_tests_numbers_as_ever_and_classes_as_one_test_does():
    with pytest.warns(UserWarning, match="skipped 'id', with identifiers"):
        found = screen(MIXED, categories=True, effect_sizes=True).set_index(["x", "y"])
    with pytest.warns(UserWarning, match="'kind', 'id'; a screen tests text as classes if"):
        plain = screen(MIXED, effect_sizes=True).set_index(["x", "y"])
    same = ["statistic", "pvalue", "strength", "spearman", "shape"]
    assert_frame_equal(found[same].loc[[("size", "noise")]], plain[same][:1], atol=1e-5)
    row, one = found.loc["kind", "size"], test(MIXED["kind"], MIXED["size"])
    assert row["pvalue"] == pytest.approx(one.pvalue, rel=1e-3) and np.isnan(row["spearman"])
    assert row[["x_driver", "y_driver", "shape"]].tolist() == ["cat", "", "shift"]
    assert list(found.query("significant").index)[:2] == [("kind", "size"), ("kind", "flag")]


def test_classes_with_no_contrast_get_a_status():
    table = MIXED[["size", "kind"]].assign(one="a", none=pd.Series([None] * N, dtype=object))
    found = screen(table, categories=["kind", "one", "none"])
    assert found["status"].tolist()[1:3] == ["constant", "too_few"] and found["significant"][0]


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: test(MIXED["id"], NOISE), "holds identifiers and not classes"),
        (lambda: test(NOISE.astype(str), OTHER), "pandas.to_numeric"),
        (lambda: screen(MIXED, categories="id"), "'id' holds identifiers"),
        (lambda: screen(MIXED[["size", "noise"]], categories=["sise"]), "did you mean 'size'"),
        (lambda: screen(MIXED, categories=True, method="lr"), 'categories needs method="copula"'),
        (lambda: test(MIXED["kind"], NOISE, method="smc"), 'as classes, .* method="copula"'),
    ],
)
def test_what_is_no_class_is_named(call, message):
    with pytest.raises(ValueError, match=message):
        call()


def test_the_commands_take_text_and_codes(tmp_path, capsys):
    MIXED.assign(code=CODES).set_index("id").to_csv(path := tmp_path / "mixed.csv")
    command, output = ["screen", str(path), "--method", "copula"], tmp_path / "pairs.csv"
    assert main(["test", str(path), "kind", "size", "--method", "copula"]) == 0
    assert "class 'cat'" in capsys.readouterr().out
    assert main([*command, "--keep", "size,noise,kind", "-o", str(output)]) == 0
    assert "--categories" in capsys.readouterr().err
    for names, y, driver in (([], "kind", "cat"), (["code"], "code", "2")):
        assert main([*command, "--categories", *names, "-o", str(output)]) == 0
        found = pd.read_csv(output, dtype=str).set_index(["x", "y"])
        assert found.loc[("size", y), "y_driver"] == driver


def test_selection_is_free_of_the_classes_numbers_unless_told_that_they_are_numbers():
    rng = np.random.default_rng(3)
    y, X = np.arange(N) % 20, rng.normal(size=(N, 4))
    X[:, 0], X[:, 3] = X[:, 0] + y / 8, 1
    renamed = rng.permutation(20)[y]
    scores = [score_func(X, one)[0] for one in (y, renamed, renamed.astype(str), 1.0 * renamed)]
    np.testing.assert_allclose(scores[1:], 3 * scores[:1], atol=1e-3)
    assert score_func(X, renamed, classes=False)[0][0] < scores[0][0] - 5
    assert SelectPercentile(score_func, percentile=25).fit(X, y).get_support(True).tolist() == [0]
    as_classes = functools.partial(score_func, categories=[0])
    assert as_classes(np.c_[renamed], X[:, 0])[0][0] == pytest.approx(scores[0][0], abs=1e-3)


def test_causal_learn_takes_coded_batches_as_strata_and_as_classes():
    from causallearn.utils.cit import CIT

    register_causal_learn()
    rng, batch = np.random.default_rng(4), np.arange(N) % 30
    data = np.c_[batch, 2 * rng.normal(size=(30, 1))[batch] + rng.normal(size=(N, 2))]
    named = CIT(data, "dpm_jax", categories=[0])
    strata = test(data[:, 1], data[:, 2], given=batch.astype(str))
    assert named(1, 2, [0]) == pytest.approx(strata.pvalue, rel=1e-3) and strata.pvalue > 0.01
    assert named(0, 1) == pytest.approx(test(batch.astype(str), data[:, 1]).pvalue, rel=1e-3)
    with pytest.raises(ValueError, match="positions of columns"):
        CIT(data, "dpm_jax", categories=[3])
