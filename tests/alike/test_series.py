"""Time series. All have one number of rows, so that they share their compiled programs."""

import dataclasses
import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats
from scipy.signal import lfilter

import dpm_jax as dpm
from dpm_jax import cli, copula, plots
from dpm_jax.columns.columns import Columns
from dpm_jax.copula import features as on_device
from dpm_jax.methods import choose, prepare
from dpm_jax.screening.screened import Screened
from tests.reporting import pages

N = 250
TIME = np.arange(N)
pytestmark = pytest.mark.filterwarnings("ignore:a (trend|random walk|regular cycle)")


def ar(seed, count, coefficients=(0.9,), n=N):
    shocks = np.random.default_rng(seed).normal(size=(n + 500, count))
    values = lfilter([1], [1, *-np.array(coefficients)], shocks, axis=0)[500:]
    return values / values.std()


def design_of(table, **labels):
    return Screened.of(table, None, None, None, None, False, **labels).designed().design


def screen(table, other=None, **options):
    return dpm.screen(table, other, **{"time": TIME} | options)


def paired(x, y, **options):
    return screen(x, y, pairs=[(j, j) for j in range(x.shape[1])], **options)


def linked():
    """b follows a by two steps, and c has gaps."""
    a, noise, c, d = ar(1, 4, (0.6,), N + 2).T
    c[np.random.default_rng(2).random(N + 2) < 0.1] = np.nan
    return pd.DataFrame({"a": a[2:], "b": (a + noise)[:-2], "c": c[2:], "d": d[2:]})


def features(values):
    u = 2 * stats.rankdata(values) / (len(values) + 1) - 1
    return np.polynomial.legendre.legvander(u, 15) * np.sqrt(2 * np.arange(16) + 1)


def factors(f, g, chance=2 * 127 / N):
    """Bartlett's, summed lag by lag, less the noise that linked series share; and then widened."""
    n = len(f)

    def sums(h):
        return np.outer((f[h:] * f[: n - h]).sum(axis=0), (g[h:] * g[: n - h]).sum(axis=0))

    plain = 1 + 2 * sum(sums(h) * n / (n - h) for h in range(1, 128)) / sums(0)
    plain -= chance * ((f - f.mean(axis=0)).T @ g / n) ** 2
    excess, high = (plain - 1).clip(0), np.indices(plain.shape).max(axis=0) > 2
    clear = (excess - 2 * 127**0.5 / n).clip(0)
    return plain, 1 + excess * (1 + 6 * plain / n + 8 * high * clear / (1 + clear))


def innovations(values):
    f = features(values)
    score = f[:, [1, 3, 5]] @ (0.977, 0.183, 0.082)
    square = f[:, [2, 4, 6]] @ (0.872, 0.376, 0.210)
    u, v = (s[1:] - np.polyval(np.polyfit(s[:-1], s[1:], 1), s[:-1]) for s in (score, square))
    each = np.pad(np.c_[u, u**2 - np.mean(u**2), v], ((1, 0), (0, 0)))
    return each / each.std(axis=0)


def by_hand(x, y):
    """The weighted log Bayes factors of the values, and of the innovations' best moment."""
    f, g = features(x), features(y)
    plain, widened = factors(f, g)
    widened[0] = widened[:, 0] = 1
    moments = (f - f.mean(axis=0)).T @ (g - g.mean(axis=0)) / np.sqrt(widened)
    moments[0, 0] = N
    of_values, bend = (
        float(copula.score_features(moments)),
        40 * (plain[2, 2] - 1 - 2 * 127**0.5 / N) / N,
    )
    of_values = np.log1p(bend * of_values) / bend if min(of_values, bend) > 0 else of_values
    own = max(factors(h, h, 0)[0].diagonal()[1:3].max() for h in (f, g)) - 2 * 127 / N
    weight, u, v = (1 - 1 / own) / 2, innovations(x), innovations(y)
    z = u.T @ v / np.sqrt(((u**2).T @ v**2).clip(N) * factors(u, v)[1])
    shares = np.array([[4, 1, 1], [1, 0, 0], [1, 0, 0]]) / 8
    quick = shares * stats.norm.pdf(z, 0, 10**0.5) / stats.norm.pdf(z)
    return of_values + np.log1p(-weight), np.log(weight * quick.max())


def test_the_statistic_by_hand(dtype):
    x, e = ar(3, 2).T
    ys = np.c_[0.45 * x + e, np.cos(3 * x) + e, e]
    views = np.array([by_hand(x, y) for y in ys.T])
    assert set(views.argmax(axis=1)) == {0, 1}
    np.testing.assert_allclose(screen(x[:, None], ys)["statistic"], views.max(axis=1), atol=2e-2)


def test_the_factor_is_the_variance_under_circular_shifts():
    values = ar(4, 450, (1.6, -0.8))
    columns = Columns(lambda j: (values[:, j], TIME >= 0), range(450), design_of(values, time=TIME))
    lagged = prepare(choose("copula"), columns, 0, 0).features.extra.memory[:, 1]
    linear = np.array([features(column)[:, 1] for column in values.T])
    shifted = np.array([(linear[:225] * np.roll(linear[225:], h, 1)).sum(axis=1) for h in TIME])
    ratios = (lagged[:225] * lagged[225:]).sum(axis=1) / ((shifted**2).mean(axis=0) / N)
    assert abs(ratios.mean() - 1) < 4 * ratios.std() / 15 < 0.1


def nulls(count):
    rng, subject = np.random.default_rng(5), TIME // 10
    absent, driver = np.sort(rng.choice(400, N, replace=False)), ar(6, 1, ())
    short = ar(7, 25 * count, n=10).reshape(10, 25, count).swapaxes(0, 1).reshape(N, count)
    cause, loads = ar(21, 1, (0.7,)), rng.normal(size=count)
    caused, course = (
        cause * loads + ar(25, count, ()),
        3 * np.exp(-(TIME % 10)[:, None] / 2) * loads,
    )
    outages, uneven = pd.DataFrame(ar(26, count, (0.5,))), rng.lognormal(0, 1.5, N).cumsum()
    outages[rng.random(N) < 0.3], fading = np.nan, np.exp(-abs(uneven - uneven[:, None]) / 20)
    return {
        "autoregressive": (ar(8, count), {}),
        "oscillating": (ar(9, count, (1.65, -0.9)), {}),
        "volatile": (ar(10, count, ()) * np.exp(0.7 * ar(11, count, (0.95,))), {}),
        "lags": (ar(12, count, (0.5,)), {"max_lag": 2}),
        "absent times": (ar(13, count, n=400)[absent], {"time": absent}),
        "subjects": (short + subject[:, None], {"time": TIME % 10, "series": subject}),
        "covariate": (ar(14, count) + driver, {"given": driver}),
        "lasting covariate": (lfilter([1], [1, -0.6], caused, axis=0), {"given": cause}),
        "late covariate": (ar(22, count, (0.5,)) + np.roll(cause, 3, 0) * loads, {"given": cause}),
        "held": (ar(23, count, (0.3,), N // 5).repeat(5, axis=0), {}),
        "filled forward": (outages.ffill(), {}),
        "interpolated": (outages.interpolate().round(3), {}),
        "uneven": (np.linalg.cholesky(fading) @ ar(24, count, ()), {"time": uneven}),
        "one course": (short + course, {"time": TIME % 10, "series": subject}),
    }


@pytest.mark.parametrize("kind", nulls(1))
@pytest.mark.slow
def test_the_level(kind):
    values, options = nulls(60)[kind]
    pvalues = screen(values, **options)["pvalue"]
    for level in (0.05, 0.005):  # pairs that share a column are uncorrelated under the null
        assert (pvalues <= level).mean() < level + 4 * (level / len(pvalues)) ** 0.5
    assert (pvalues <= 0.05).mean() > 0.005


def test_the_power():
    x, e = ar(15, 60), ar(16, 60)
    links = 0.45 * x + e, 0.4 * x**2 + e, e * np.exp(0.55 * x)
    assert np.mean([paired(x, y)["pvalue"] <= 0.05 for y in links]) > 0.8


def test_effect_sizes_and_plots_describe_the_view_that_showed_the_link(tmp_path):
    shocks = ar(27, 2, ()) @ [[1, 0.6], [0, 0.8]]
    table = pd.DataFrame(lfilter([1], [1, -0.97], shocks, axis=0), columns=["a", "b"])
    found, alone = screen(table), dpm.dependence_test(table["a"], table["b"], time=TIME)
    assert found["view"][0] == alone.view == "innovations" and "do not predict" in repr(alone)
    assert found["strength"][0] == pytest.approx(alone.strength, abs=1e-3)
    assert found["spearman"][0] == pytest.approx(stats.spearmanr(shocks)[0], abs=0.1)
    page = pages.stored(dpm.report(found, table, path=tmp_path / "r.html"))
    drawn = np.reshape(page["values"]["innovations"], (2, N))[:, 1:]
    axes = next(one for one in plots.screen(found, table).axes if "innovations" in one.get_title())
    for x, y in (drawn, axes.collections[0].get_offsets().T):
        assert stats.spearmanr(x, y)[0] == pytest.approx(found["spearman"][0], abs=0.01)


def test_only_carried_values_that_columns_share_are_repaired():
    rng, values = np.random.default_rng(28), ar(28, 2, (0.5,))
    apart = pd.DataFrame(values).mask(rng.random(values.shape) < 0.3).ffill().bfill()
    rain, state = np.exp(values) * (ar(29, 1) > 0.5), (ar(29, 1) + values / 9 > 0)
    for table in (apart, rain, state):
        assert screen(table)["n"][0] == N
    held = values[: N // 2].repeat(2, axis=0)
    with pytest.warns(UserWarning, match="25. cells in 2 columns .* repeat the value before"):
        assert 120 < screen(held)["n"][0] <= N // 2
    assert screen(held, repair=False)["n"][0] == N


def test_the_lag_its_sign_and_the_effect_sizes_there():
    table = linked()
    found = screen(table, max_lag=3)
    assert list(found)[10:] == ["status", "lag", "strength", "spearman", "shape", "view"]
    assert list(screen(table)) == list(found.drop(columns="lag"))
    assert found["lag"][0] == 2 and found["significant"].tolist() == [True] + 5 * [False]
    for pair in found[found["view"] == "values"].itertuples():
        later = table[pair.y].shift(-pair.lag)
        assert pair.spearman == pytest.approx(table[pair.x].corr(later, "spearman"), abs=1e-5)
    for pair in found[:2].itertuples():
        alone = dpm.dependence_test(
            table[pair.y], table[pair.x], time=TIME, max_lag=3, method="copula"
        )
        assert alone.lag == -pair.lag and "lag (y after x)" in repr(alone)
        assert (alone.pvalue <= 0.05) == (alone.statistic > alone.threshold)
        for name in ("n", "statistic", "pvalue", "strength"):
            assert getattr(alone, name) == pytest.approx(getattr(pair, name), rel=2e-3)


def test_tiles_agree_with_lists(monkeypatch):
    values = np.c_[ar(17, 12), ar(18, 6, ())]
    values[40:45] = np.nan
    options = {"n_permutations": 0, "max_lag": 1, "time": 2 * TIME + 2 * (TIME > 99)}
    listed = screen(values, **options)
    monkeypatch.setattr(on_device, "_CPU_TILES", (8, 8, 0))
    monkeypatch.setattr(on_device, "_LEAST_FOR_TILES", 0)
    pd.testing.assert_frame_equal(screen(values, **options), listed, atol=2e-3)


@settings(max_examples=4)
@given(st.integers(0, 2**32), st.floats(1e-3, 1e3), st.floats(-1e6, 1e6))
def test_nothing_depends_on_the_seed_the_order_of_rows_or_the_units_of_time(seed, step, origin):
    table = linked().assign(t=TIME + 3 * (TIME > 80))
    moved = table.assign(t=origin + step * table["t"]).sample(frac=1, random_state=seed % 2**32)
    options = {"time": "t", "max_lag": 1}
    found = screen(moved, seed=seed, **options)
    pd.testing.assert_frame_equal(found, screen(table, **options), check_exact=True)


def test_nor_with_subjects_and_a_covariate():
    table = linked().assign(t=TIME % 50, subject=TIME // 50)
    options = {"time": "t", "series": "subject", "given": "d"}
    found = screen(table.sample(frac=1, random_state=0), seed=7, **options)
    pd.testing.assert_frame_equal(found, screen(table, **options), atol=1e-3)


def test_a_rough_result_advises_no_method_that_refuses_time():
    a = ar(2, 1, (0.3,))[:, 0]
    found = dpm.dependence_test(a, a**2, time=TIME, method="copula")
    assert "smc" not in repr(dataclasses.replace(found, status="rough"))


def steps(time, **keywords):
    return design_of(np.zeros((len(time), 1)), time=time, **keywords).timeline


def test_dates_series_and_replicates_give_whole_steps():
    months = pd.date_range("2020-01-01", periods=9, freq="MS").delete([3, 4])
    forms = months, months.tz_localize("UTC"), months.to_period("M"), months - months[0]
    for time in (*forms, list(months.astype(str)), list(months.date)):
        assert steps(time[::-1]).steps.tolist() == [0, 1, 2, 5, 6, 7, 8]
    design = steps([3, 1, 2, 5, 7, 8, 9, 10], series=list("bbbbaaaa"))
    assert design.later(1).tolist() == [1, 2, 3, -1, 5, 6, -1, -1]
    assert design.later(-2).tolist() == [-1, -1, 0, 1, -1, -1, 4, 6]
    assert steps(TIME // 2, replicates=TIME // 2).steps.tolist() == list(range(N // 2))


NOISE = ar(19, 2, ())


@pytest.mark.parametrize(
    ("column", "time", "words"),
    [
        (NOISE[:, 0] + TIME / 100, TIME, "a trend in 'x'.* in given too"),
        (NOISE[:, 0].cumsum(), TIME, "a (random walk|trend) in 'x'.* differences"),
        (NOISE[:, 0].cumsum() - TIME * NOISE[:, 0].mean(), TIME, "a random walk in 'x'"),
        (np.sin(TIME / 3) + NOISE[:, 0] / 10, TIME, "a regular cycle in 'x'.* phase"),
        (np.where(TIME < 40, NOISE[:, 0], np.nan), TIME, "too short a series in 'x'"),
        (NOISE[:, 0], np.exp(NOISE[:, 0]).cumsum(), None),
        (ar(20, 1)[:, 0], TIME, None),
        (ar(20, 1, (1.84, -0.865))[:, 0], TIME, None),
    ],
)
def test_a_note_says_what_to_do(column, time, words):
    with warnings.catch_warnings(record=True) as notes:
        warnings.simplefilter("always")
        options = {"method": "copula", "time": time, "n_permutations": 0}
        dpm.dependence_test(column, NOISE[:, 1], **options)
    assert len(notes) == bool(words)
    assert not words or pd.Series([str(notes[0].message)]).str.count(words)[0]


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"time": TIME // 2}, "time has 0 more than once; tell separate series apart"),
        ({"time": TIME % 50, "series": TIME // 100}, "more than once in series 0"),
        ({"time": None, "series": TIME // 50}, "series needs time"),
        ({"time": None, "max_lag": 1}, "max_lag needs time"),
        ({"max_lag": -1}, "max_lag must be an integer of at least 0"),
        ({"max_lag": 125}, "can be at most 124"),
        ({"time": np.c_[TIME, TIME]}, "time has 2 columns"),
        ({"time": N * ["noon"]}, "time holds 'noon'; it must hold finite numbers, or dates"),
        ({"time": np.r_[TIME[1:], np.inf]}, "time holds inf"),
        ({"replicates": TIME // 2}, "the replicates of 0 differ in time"),
        ({"method": "rjmcmc"}, 'time needs method="copula"'),
        ({"method": "dcov"}, 'time needs method="copula"'),
        ({"refine": 1}, "refine runs a sampler"),
    ],
)
def test_bad_input_is_named(options, words):
    with pytest.raises(ValueError, match=words):
        screen(NOISE, **options)


@pytest.mark.filterwarnings("ignore:too short")
def test_a_bad_pair_gets_a_status():
    table = linked().assign(flat=1.0, empty=np.nan, sparse=np.where(TIME % 9, np.nan, NOISE[:, 0]))
    found = screen(table, max_lag=2, n_permutations=0).set_index(["x", "y"])
    assert found["status"]["a"].tolist()[3:] == ["constant", "too_few", "ok"]
    assert found["lag"]["a", "b"] == 2
    assert (np.isfinite(found["statistic"]) == found["status"].isin(["ok", "rough"])).all()


@pytest.mark.parametrize("top", [None, 1])
def test_a_checkpoint_gives_its_lags_and_knows_its_times(top, tmp_path):
    table, options = linked(), {"max_lag": 2, "top": top}
    fresh = screen(table, checkpoint=tmp_path, **options)
    pd.testing.assert_frame_equal(screen(table, checkpoint=tmp_path, **options), fresh)
    for change, words in (({"max_lag": 1}, "max_lag was"), ({"time": TIME + TIME // 9}, "time")):
        with pytest.raises(ValueError, match=words):
            screen(table, checkpoint=tmp_path, **options | change)


def test_both_commands_and_the_report(tmp_path, capsys):
    table, file, page = linked(), str(tmp_path / "t.csv"), tmp_path / "r.html"
    days = pd.date_range("2024-01-01", periods=N)
    table.assign(day=days, who="one").sample(frac=1, random_state=0).to_csv(file, index=False)
    options = ["--time", "day", "--series", "who", "--max-lag", "2"]
    cli.main(["screen", file, "-o", str(tmp_path / "o.csv"), "--report", str(page), *options])
    stored, expected = pd.read_csv(tmp_path / "o.csv"), screen(table, max_lag=2)
    pd.testing.assert_frame_equal(stored.fillna({"shape": ""}), expected, atol=1e-4)
    assert pages.stored(page)["table"]["spearman"][0] == expected["spearman"][0]
    with pytest.raises(ValueError, match="report needs the screen's time"):
        dpm.report(stored, table, path=page)
    dpm.report(stored, table, path=page, time=TIME)
    assert pages.stored(page)["table"]["spearman"][0] == expected["spearman"][0]
    cli.main(["test", file, "a", "b", *options])
    assert "lag (y after x)      +2" in capsys.readouterr().out
