import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse
from scipy.sparse.csgraph import connected_components

import dpm_jax as dpm
from dpm_jax.data.files.writing import write_frames
from dpm_jax.screening.modules.flow import trapping_groups
from dpm_jax.screening.modules.links import closest_links
from tests.modules.tables import found_in, members, pairs_of, planted

TABLE = planted([30, 12, 6], [0.45, 0.85, 0.6], n_loose=30)
PAIRS = pairs_of(TABLE)


def test_loose_and_tight_modules_are_found_side_by_side():
    found = dpm.modules(PAIRS)
    assert found_in(found) == members(TABLE, "m0", "m1", "m2")
    assert list(found.sets) == ["M1", "M2", "M3"]
    assert sorted(found.table.index) == sorted(TABLE)
    assert (found.table.filter(like="loose", axis=0) == 0).all(axis=None)
    assert repr(found).startswith("3 modules, with 48 of 78 variables")


def test_a_hub_is_the_mean_strength_within_a_small_module():
    hub = dpm.modules(PAIRS).table.query("module == 2")["hub"]
    expected = (TABLE[hub.index].corr().abs().sum() - 1) / 11
    np.testing.assert_allclose(hub, expected, rtol=1e-6)
    assert hub.is_monotonic_decreasing


@pytest.mark.parametrize("seed", range(4))
def test_what_shares_only_a_global_factor_hardly_ever_joins_a_module(seed):
    table = planted([25, 12, 8], [0.6, 0.6, 0.6], n_loose=250, shared=0.6, seed=seed)
    found, (loose,) = found_in(dpm.modules(pairs_of(table))), members(table, "loose")
    assert [own - loose for own in found] == members(table, "m0", "m1", "m2")
    assert len(loose & set().union(*found)) <= 0.02 * len(loose)


def test_a_giant_is_split_only_if_it_has_parts():
    even = planted([120], [0.5])
    assert found_in(dpm.modules(pairs_of(even))) == [set(even)]
    related = planted([12, 10, 8], [0.5, 0.5, 0.5], n=400, shared=1.3)
    assert found_in(dpm.modules(pairs_of(related))) == members(related, "m0", "m1", "m2")


@pytest.mark.parametrize("level", [0, 0.01, 0.02])
def test_noise_gives_none_even_with_false_discoveries(level):
    """A false discovery rate of 0.05 admits p = 0.02 once two fifths of all pairs are found."""
    pairs = pairs_of(planted([], [], n_loose=150))
    found = dpm.modules(pairs.assign(significant=pairs["pvalue"] < level))
    assert found.sets == {} and len(found.table) == 150
    assert found.scores(TABLE).shape == (len(TABLE), 0)


def test_one_chance_link_across_its_boundary_does_not_undo_a_module():
    table = planted([8], [0.5], n_loose=10)
    pairs = pairs_of(table)
    inner = pairs["x"].str.startswith("m0") & pairs["y"].str.startswith("m0")
    crossing = pairs["x"].str.startswith("m0") != pairs["y"].str.startswith("m0")
    chance = pairs.index == crossing.idxmax()
    pairs = pairs.assign(significant=inner | chance, strength=0.4)
    assert found_in(dpm.modules(pairs)) == members(table, "m0")


def test_min_size_drops_small_modules_or_admits_them():
    assert found_in(dpm.modules(PAIRS, min_size=7)) == members(TABLE, "m0", "m1")
    table = planted([8, 3], [0.7, 0.7], n_loose=5)
    assert found_in(dpm.modules(pairs_of(table), min_size=3)) == members(table, "m0", "m1")


def test_the_walk_is_that_of_the_dense_equations():
    rng = np.random.default_rng(0)
    strengths = np.triu(rng.uniform(0.2, 0.9, (60, 60)) * (rng.random((60, 60)) < 0.1), 1)
    weights = (strengths**2 / (1 - strengths**2)) ** 2
    weights += weights.T
    weights /= np.sqrt(np.outer(weights.max(axis=0), weights.max(axis=0))).clip(1e-12)
    walk = weights + np.diag(weights.max(axis=0).clip(1e-12))
    for _ in range(100):
        walk /= walk.sum(axis=1, keepdims=True)
        walk = (walk @ walk) ** 1.5
    expected = connected_components(walk > 1e-6, directed=False)[1] + 1
    assert 3 < expected.max() < 30
    np.testing.assert_array_equal(trapping_groups(sparse.csr_array(strengths), 1.5), expected)


@given(st.integers(0, 2**32), st.integers(2, 70), st.integers(2, 6))
def test_no_order_matters_even_among_tied_links(seed, count, min_size):
    rng = np.random.default_rng(seed)
    ends = rng.integers(count, size=(count**2, 2))
    x, y = ends[ends[:, 0] != ends[:, 1]].T
    strength = np.where(x % 3 == y % 3, 0.6, 0) + rng.choice([0.1, 0.2], len(x))
    pairs = pd.DataFrame({"x": x, "y": y, "strength": strength, "significant": True})
    turned = rng.random(len(x)) < 0.5
    mixed = pairs.assign(x=np.where(turned, y, x), y=np.where(turned, x, y))
    mixed = mixed.sample(frac=1, random_state=rng).iloc[:, ::-1]

    np.testing.assert_array_equal(closest_links(mixed).target, closest_links(pairs).target)
    table = dpm.modules(pairs, min_size=min_size).table
    pd.testing.assert_frame_equal(dpm.modules(mixed, min_size=min_size).table, table)
    sizes = np.bincount(table["module"])[1:]
    assert (sizes >= min_size).all() and (np.diff(sizes) <= 0).all()
    assert table["hub"].between(0, 1).all() and set(table.index) == {*x, *y}


@pytest.mark.parametrize("name", ["pairs.csv", "pairs.parquet"])
def test_stored_results_give_the_same_modules(name, tmp_path):
    pairs = pairs_of(TABLE.rename(columns={"m0_0": "=1+1", "m1_0": "-x, y"}))
    write_frames([pairs], tmp_path / name)
    stored = (pd.read_csv if name.endswith("csv") else pd.read_parquet)(tmp_path / name)
    expected = pickle.loads(pickle.dumps(dpm.modules(pairs)))
    assert "=1+1" in expected.sets["M1"]
    pd.testing.assert_frame_equal(dpm.modules(stored).table, expected.table, check_exact=True)
    assert dpm.modules(stored[stored["significant"]]).sets == expected.sets
    assert dpm.modules(stored[:0]).table.empty


@pytest.mark.parametrize(
    ("results", "message"),
    [
        (PAIRS.drop(columns="strength"), "screen with effect sizes"),
        (PAIRS.assign(change="", strength_a=0.5, strength_b=0.2), "results of compare"),
        (PAIRS[PAIRS["x"].str.match("m0") & PAIRS["y"].str.match("m1")], "one table to another"),
        (PAIRS.assign(qvalue=np.nan, significant=False), "no q-values"),
        (PAIRS.replace("m0_0", np.nan), "keep_default_na"),
        (TABLE, "pass what screen returned"),
    ],
)
def test_unusable_results_name_their_cause(results, message):
    with pytest.raises(ValueError, match=message):
        dpm.modules(results)


def test_a_short_top_gets_a_note():
    pairs = PAIRS.copy()
    pairs.attrs["settings"] = {"top": 3}
    with pytest.warns(UserWarning, match="screen with top=20"):
        dpm.modules(pairs)


def test_scores_are_the_leading_component_and_rise_with_the_hub():
    found = dpm.modules(PAIRS)
    flipped = TABLE.set_axis([f"s{k}" for k in TABLE.index])
    flipped[found.sets["M2"][1:]] *= -1
    scores = found.scores(np.exp(flipped))
    assert list(scores) == list(found.sets) and scores.index.equals(flipped.index)
    np.testing.assert_allclose(scores.std(ddof=0), 1)
    for name, own in found.sets.items():
        assert np.corrcoef(scores[name], TABLE[own].mean(axis=1))[0, 1] > 0.98


def test_scores_allow_for_gaps_and_absent_members():
    found, table = dpm.modules(PAIRS), TABLE.copy()
    whole, tight = found.scores(table)["M2"], found.sets["M2"]
    table.loc[:49, tight[3:]] = np.nan
    table.loc[0, tight] = np.nan
    with pytest.warns(UserWarning, match="leave out 'm0_0'"):
        scores = found.scores(table.drop(columns="m0_0"))["M2"]
    assert np.isnan(scores[0]) and np.polyfit(whole[1:50], scores[1:50], 1)[0] > 0.85
    with pytest.raises(ValueError, match="no numeric column of M2"):
        found.scores(table.drop(columns=tight))
