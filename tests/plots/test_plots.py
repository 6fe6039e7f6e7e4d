import io
import pickle
import subprocess
import sys
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpyro.infer import MCMC

from dpm_jax import dependence_test, plots
from dpm_jax.numpyro import RJMCMC
from dpm_jax.paper.densities.fit import fit_density

pytest.importorskip("matplotlib")

X, NOISE = np.random.default_rng(0).normal(size=(2, 120))
Y = X + NOISE / 4
AWKWARD = r"cost $\oops^$"


def render(figure):
    figure.savefig(io.BytesIO(), format="png", dpi=30)
    return figure


def test_pair_draws_the_points_over_each_model():
    figure = render(plots.pair(pd.Series(X, name=AWKWARD), pd.Series(Y), n_sweeps=200))
    for axes, off_diagonal_is_empty in zip(figure.axes[:2], (True, False), strict=True):
        contours, points = axes.collections
        np.testing.assert_array_equal(points.get_offsets(), np.column_stack([X, Y]))
        assert axes.get_xlabel().replace(r"\$", "$") == AWKWARD
        corners = np.concatenate([path.vertices for path in contours.get_paths()[2:]])
        assert (np.corrcoef(corners.T)[0, 1] > 0.7) == off_diagonal_is_empty


def test_pair_refuses_groups():
    with pytest.raises(ValueError, match="x has 2 columns"):
        plots.pair(np.column_stack([X, Y]), Y)


def panels(figure):
    return {
        " ".join(axes.get_ylabel().split()): [line.get_ydata() for line in axes.lines]
        for axes in render(figure).axes
    }


def test_traces_of_a_fit():
    fit = fit_density(X, Y, model="independent", n_sweeps=100)
    drawn = panels(plots.traces(fit))
    np.testing.assert_array_equal(drawn["log likelihood"], fit.posterior["total_log_likelihood"])
    np.testing.assert_array_equal(drawn["clusters of y"], fit.posterior["n_clusters"][..., 1])


def test_traces_need_draws():
    with pytest.raises(ValueError, match="no draws yet"):
        plots.traces(MCMC(RJMCMC(), num_warmup=0, num_samples=50))
    with pytest.raises(TypeError, match="DensityFit"):
        plots.traces({"dependent": X})


def result(statistic=1.0, **fields):
    defaults = {"pvalue": 0.01, "threshold": 1.6, "method": "rjmcmc", "null": X}
    return SimpleNamespace(statistic=statistic, **defaults | {"log_bayes_factor": 1.0} | fields)


@settings(max_examples=12)
@given(st.floats(-1000, 1000))
def test_null_shows_the_observed_value_without_squashing_the_null(statistic):
    figure = plots.null(result(statistic))
    (wide,) = (axes for axes in figure.axes if axes.patches)
    assert sum(bar.get_height() for bar in wide.patches) == len(X)
    assert np.ptp(X) > np.ptp(wide.get_xlim()) / 3
    (line,) = (k for a in figure.axes for k in a.lines if k.get_label().startswith("observed"))
    assert line.axes.get_xlim()[0] < line.get_xdata()[0] == statistic < line.axes.get_xlim()[1]


def test_null_of_a_comparator_without_a_threshold():
    fields = {"log_bayes_factor": np.nan, "threshold": np.nan, "null": np.zeros(5)}
    axes = render(plots.null(result(**fields))).axes[0]
    assert axes.get_xlabel() == "statistic" and len(axes.lines) == 1


def test_null_needs_a_calibrated_result():
    with pytest.raises(ValueError, match="n_permutations"):
        plots.null(result(null=np.empty(0)))
    with pytest.raises(ValueError, match="formula"):
        plots.null(dependence_test(X, Y, method="lr"))
    with pytest.raises(TypeError, match="dependence_test"):
        plots.null(X)


def test_figures_pickle_and_show_themselves_in_notebooks():
    figure = pickle.loads(pickle.dumps(plots.null(result(400.0))))
    assert figure._repr_png_().startswith(b"\x89PNG")


def results_of(x, y, statistic, **columns):
    statistic = np.asarray(statistic, float)
    pvalue = np.exp(-statistic - 5)
    defaults = {"log_bayes_factor": statistic, "pvalue": pvalue, "qvalue": pvalue}
    defaults |= {"significant": statistic > 3}
    return pd.DataFrame({"x": x, "y": y, "statistic": statistic} | defaults | columns)


def heat_map(figure):
    (axes,) = (axes for axes in figure.axes if axes.images)
    rows, columns = (
        [label.get_text().replace(r"\$", "$") for label in labels]
        for labels in (axes.get_yticklabels(), axes.get_xticklabels())
    )
    cells = pd.DataFrame(axes.images[0].get_array().filled(np.nan), rows, columns)
    return cells, {(rows[int(i)], columns[int(j)]) for j, i in axes.collections[0].get_offsets()}


def scatter_plots(figure):
    return [axes for axes in figure.axes if axes.get_xlabel()]


def test_screen_of_one_table():
    table = pd.DataFrame({"a": X, AWKWARD: np.append(np.nan, Y[1:]), "c": NOISE, "flat": 1})
    results = results_of(["a", "a", AWKWARD, "a"], ["c", AWKWARD, "c", "flat"], [-1, 90, 2, np.nan])
    figure = render(plots.screen(results, table))
    cells, dots = heat_map(figure)
    cells = cells.loc[["a", AWKWARD, "c"], ["a", AWKWARD, "c"]]
    np.testing.assert_array_equal(cells, [[np.nan, 90, -1], [90, np.nan, 2], [-1, 2, np.nan]])
    assert dots == {("a", AWKWARD), (AWKWARD, "a")}
    (best,) = scatter_plots(figure)
    np.testing.assert_array_equal(best.collections[0].get_offsets(), np.column_stack([X, Y])[1:])


def test_only_significant_pairs_are_drawn_whatever_their_bayes_factors():
    table = pd.DataFrame({"a": X, "b": Y, "c": NOISE})
    results = results_of(
        ["a", "a", "b"], ["b", "c", "c"], [9, 8, 1], significant=[False, False, True]
    )
    (only,) = scatter_plots(figure := plots.screen(results, table))
    assert (only.get_xlabel(), only.get_ylabel()) == ("b", "c")
    assert figure.get_suptitle() == "1 of 3 pairs were significant"
    assert not scatter_plots(figure := render(plots.screen(results[:2], table)))
    assert figure.get_suptitle() == "None of 2 pairs were significant"


def test_a_pair_is_drawn_adjusted_or_the_figure_says_that_it_is_not():
    batch = np.arange(len(X)) % 2
    table = pd.DataFrame({"a": X + 9 * batch, "b": 9 * batch - Y, "batch": batch.astype(str)})
    results = results_of(["a"], ["b"], [9])
    results.attrs["settings"] = {"given": "batch"}
    for told, sign, words in (
        ({"given": "batch"}, -1, "Adjusted for batch"),
        ({}, 1, "Not drawn as"),
    ):
        (axes,) = scatter_plots(figure := plots.screen(results, table, **told))
        assert sign * np.corrcoef(axes.collections[0].get_offsets().T)[0, 1] > 0.85
        assert words in figure.get_suptitle()
    with pytest.raises(TypeError, match="givn is no keyword"):
        plots.screen(results, table, givn="batch")


def test_a_pair_is_drawn_at_its_lag():
    table = pd.DataFrame({"rain": X, "river": np.roll(X, 2)})
    results = results_of(["rain"], ["river"], [9], lag=2)
    (axes,) = scatter_plots(plots.screen(results, table, time=np.arange(len(X))))
    np.testing.assert_array_equal(axes.collections[0].get_offsets().T, 2 * [X[:-2]])
    assert axes.get_title().endswith("at lag 2")


def test_a_censored_time_is_drawn_as_survival_curves_by_thirds():
    days, died = [1, 2, 2, 4, 1, 3, 5, 6, 2, 3, 7, 8, 9], [1, 1, 0, 1, 0, 1, 1, 0, 0, 0, 1, 0, None]
    table = pd.DataFrame({"days": days, "died": died, "marker": range(13), "other": X[:13]})
    results = results_of(["marker", "days"], ["other", "marker"], [9, 4], shape=["", "risk falls"])
    with pytest.raises(ValueError, match="pass the screen's events"):
        plots.screen(results, table)
    results.attrs["events"] = {"days": "died"}
    first, _ = scatter_plots(render(plots.screen(results, table)))
    assert first.get_title().startswith("risk falls") and not first.collections
    worked = {
        "lowest third": [[0, 1, 2, 4], [1, 3 / 4, 1 / 2, 0]],
        "middle third": [[0, 1, 3, 5, 6], [1, 1, 2 / 3, 1 / 3, 1 / 3]],
        "highest third": [[0, 2, 3, 7, 8], [1, 1, 1, 1 / 2, 1 / 2]],
    }
    for line, (label, steps) in zip(first.lines, worked.items(), strict=True):
        assert line.get_label().strip() == label and line.get_drawstyle() == "steps-post"
        np.testing.assert_allclose(line.get_data(), steps)


def test_uncalibrated_screen_of_two_tables_that_share_names():
    missing = dict.fromkeys(["log_bayes_factor", "pvalue", "qvalue"], np.nan)
    results = results_of(["0", "0"], ["0", "1"], [0.1, 0.9], **missing)
    figure = render(plots.screen(results, X[:, None], np.column_stack([NOISE, Y]), top=1))
    assert heat_map(figure)[0].to_dict("index") == {"0": {"1": 0.9, "0": 0.1}}
    (best,) = scatter_plots(figure)
    np.testing.assert_array_equal(best.collections[0].get_offsets(), np.column_stack([X, Y]))


def test_signed_statistics_are_coloured_about_zero():
    results = results_of([0, 0], [1, 2], [-9, 2], log_bayes_factor=np.nan)
    figure = render(plots.screen(results, np.column_stack([X, Y, NOISE]), top=0))
    assert figure.axes[0].images[0].get_clim() == (-9, 9)


def test_large_screen_keeps_the_variables_of_its_best_pairs():
    rng = np.random.default_rng(0)
    x, y = np.triu_indices(600, 1)
    results = results_of(x, y, rng.normal(size=len(x)))
    cells, _ = heat_map(plots.screen(results, rng.normal(size=(10, 600)), top=0))
    assert cells.shape == (40, 40)
    for pair in results.nlargest(20, "statistic").itertuples():
        assert cells.loc[str(pair.x), str(pair.y)] == pair.statistic


@pytest.mark.parametrize(
    ("results", "top", "message"),
    [
        (results_of(["a"], ["z"], [1]), 6, "no column 'z'"),
        (results_of(["a"], ["b"], [np.nan]), 6, "no tested pair"),
        (results_of(["a"], ["b"], [1]).drop(columns="pvalue"), 6, "no column 'pvalue'"),
        (results_of(["a"], ["b"], [1]), -1, "top must be"),
        (results_of(["a"], ["b"], [1]), 1000, "top must be at most"),
    ],
)
def test_bad_screens_name_their_cause(results, top, message):
    with pytest.raises(ValueError, match=message):
        plots.screen(results, {"a": X, "b": Y}, top=top)


def test_import_needs_no_matplotlib_and_starts_no_backend():
    code = """
import sys
sys.modules["matplotlib"] = None
import jax
import dpm_jax.numpyro
from dpm_jax import dependence_test
from dpm_jax import plots
jax.config.update("jax_num_cpu_devices", 2)  # raises once a backend has started
plots.pair([1, 2, 3, 4, 5], [2, 1, 4, 3, 5])
"""
    run = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert run.stderr.strip().endswith('pip install ".[plot]"')
