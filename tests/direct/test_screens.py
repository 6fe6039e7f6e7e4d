import networkx
import numpy as np
import pandas as pd
import pytest
from matplotlib.collections import LineCollection

import dpm_jax as dpm
from benchmarks.direct import DESIGNS, GRAPHS, planted, precision_and_recall
from dpm_jax import plots
from dpm_jax.cli import main
from dpm_jax.integrations import to_networkx
from dpm_jax.screening.direct import links

COLUMNS = ["direct_prob", "direct_strength", "direct"]

pytestmark = pytest.mark.filterwarnings("ignore:most pairs were found")


def chain(n=400, length=6):
    steps = np.random.default_rng(0).normal(size=(n, length))
    return pd.DataFrame(steps.cumsum(axis=1), columns=list("abcdefgh")[:length])


def called(pairs):
    return {x + y for x, y in pairs.loc[pairs["direct"], ["x", "y"]].to_numpy()}


@pytest.mark.parametrize("kind", ["straight", "half curved", *DESIGNS])
def test_planted_links_are_told_from_the_rest(kind):
    rng, each = np.random.default_rng(1), []
    for table, truth, keywords in ((GRAPHS | DESIGNS)[kind](rng) for _ in range(3)):
        pairs = dpm.screen(table, direct=True, effect_sizes=False, **keywords)
        each.append(precision_and_recall(pairs["direct"].to_numpy(), truth[pairs["x"], pairs["y"]]))
        assert 1 - pairs.loc[pairs["direct"], "direct_prob"].mean() <= 0.05
        assert pairs.loc[pairs["direct"], "significant"].all()
        assert not pairs.loc[pairs["pvalue"] > 0.05, COLUMNS].any(axis=None)
    assert (np.mean(each, axis=0) >= 0.9).all()


@pytest.mark.parametrize("keywords", [{}, {"top": 2}, {"method": "lr"}])
def test_a_chain_keeps_its_steps_and_the_other_columns(keywords):
    pairs = dpm.screen(chain(), direct=True, **keywords)
    assert pairs["significant"].all() and called(pairs) == {"ab", "bc", "cd", "de", "ef"}
    assert list(pairs)[-3:] == COLUMNS
    pd.testing.assert_frame_equal(pairs.drop(columns=COLUMNS), dpm.screen(chain(), **keywords))


def test_a_step_with_many_gaps_still_explains_its_neighbours():
    table = chain(2000, 3)
    table.loc[::3, "b"] = np.nan
    assert called(dpm.screen(table, direct=True)) == {"ab", "bc"}


def test_rows_that_are_alike_count_for_less():
    rng, unit, false = np.random.default_rng(0), np.arange(600) // 20, []
    own = rng.normal(size=(40, 30))[:, unit] + 0.3 * rng.normal(size=(40, 600))
    table, truth = planted(rng, parents=(1, 2), slopes=(1, 1), noise=0.5, n=600, p=40, own=own)
    for keywords in ({"units": unit}, {}):
        pairs = dpm.screen(table, direct=True, effect_sizes=False, **keywords)
        false.append((pairs["direct"] & ~truth[pairs["x"], pairs["y"]]).sum())
    assert false[0] < false[1] / 5


def test_of_two_tables_only_the_first_explains():
    table = chain()
    assert called(dpm.screen(table[["a", "c"]], table[["d", "e"]], direct=True)) == {"cd", "ce"}


def test_orders_pieces_and_skipped_columns_change_nothing(monkeypatch):
    table = pd.DataFrame(planted(np.random.default_rng(0), **{"noise": 0.3, "parents": (1, 3)})[0])
    pairs = dpm.screen(table, direct=True).set_index(["x", "y"])
    monkeypatch.setattr(links, "_PAIRS_AT_ONCE", 100)
    monkeypatch.setattr(links, "_KEPT_BYTES", 0)
    turned = dpm.screen(table.iloc[::-1, ::-1], direct=True).set_index(["y", "x"]).loc[pairs.index]
    np.testing.assert_allclose(turned[COLUMNS[:2]], pairs[COLUMNS[:2]], atol=0.01)
    flat = dpm.screen(chain(length=2).assign(b=1.0), direct=True)
    assert flat["direct_prob"].isna().all() and not flat["direct"].any()


def test_networks_can_show_the_direct_links_alone(tmp_path):
    pairs = dpm.screen(chain(), direct=True)
    assert [len(to_networkx(pairs, direct=alone).edges) for alone in (False, True)] == [15, 5]
    lines = plots.network(pairs, direct=True).findobj(LineCollection)
    assert sum(len(collection.get_segments()) for collection in lines) == 5
    chain().to_csv(table := tmp_path / "table.csv", index=False)
    outputs = ["-o", tmp_path / "links.graphml", "--network", tmp_path / "links.svg"]
    assert not main(["screen", *map(str, [table, "--direct", *outputs])])
    assert len(networkx.read_graphml(outputs[1]).edges) == 5
    assert "the direct links" in outputs[3].read_text()
    with pytest.raises(ValueError, match="screen with direct=True"):
        to_networkx(dpm.screen(chain()), direct=True)


@pytest.mark.parametrize(
    "keywords",
    [
        {"n_permutations": 0},
        {"sets": {"s": ["a"], "t": ["b"]}},
        {"max_lag": 1, "time": np.arange(400)},
    ],
)
def test_what_has_no_direct_links_is_refused(keywords):
    with pytest.raises(ValueError, match=f"direct cannot be used with {next(iter(keywords))}"):
        dpm.screen(chain(), direct=True, **keywords)
