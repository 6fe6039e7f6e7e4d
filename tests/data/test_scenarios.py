import numpy as np
import pytest
from scipy import stats

from dpm_jax.study.scenarios import SCENARIOS

# Boxes that hold all but 1e-5 of each law, with the jumps of the x-density on cell edges.
BOXES = {
    "null": ((-5, 5), (-5, 5)),
    "bvn": ((-5, 5), (-5, 5)),
    "horseshoe": ((-5, 5), (-5, 9)),
    "cone": ((0, 1), (-1, 1)),
    "w": ((-1, 4 / 3), (0, 8)),
    "circle": ((-2.5, 2.5), (-1.6, 1.6)),
}
ROWS = 12
each_scenario = pytest.mark.parametrize("name", SCENARIOS)


def cell_masses(name, cells=10, steps=42):
    """The density's integral over each cell of a grid on the box, by the midpoint rule."""
    edges = [np.linspace(*side, cells * steps + 1) for side in BOXES[name]]
    x, y = ((edge[1:] + edge[:-1]) / 2 for edge in edges)
    mass = SCENARIOS[name].density(x[:, None], y, n=ROWS) * (x[1] - x[0]) * (y[1] - y[0])
    return mass.reshape(cells, steps, cells, steps).sum(axis=(1, 3))


def test_the_scenarios_come_in_the_papers_order():
    assert list(SCENARIOS) == [scenario.name for scenario in SCENARIOS.values()] == list(BOXES)


@each_scenario
def test_the_seed_fixes_the_sample(name):
    sample = SCENARIOS[name].sample
    first = np.array(sample(50, seed=1))
    assert first.shape == (2, 50)
    np.testing.assert_array_equal(sample(50, seed=1), first)
    np.testing.assert_array_equal(sample(50, seed=np.random.default_rng(1)), first)
    assert not np.isin(sample(50, seed=2), first).any()


@each_scenario
def test_the_density_integrates_to_one(name):
    assert cell_masses(name).sum() == pytest.approx(1, abs=1e-3)


@each_scenario
def test_samples_follow_the_density(name):
    rng = np.random.default_rng(0)
    x, y = np.hstack([SCENARIOS[name].sample(ROWS, seed=rng) for _ in range(1500)])
    counts = np.histogram2d(x, y, bins=10, range=BOXES[name])[0]
    expected = len(x) * cell_masses(name)
    full = expected > 10
    counts, expected = (np.append(c[full], c[~full].sum()) for c in (counts, expected))
    assert stats.chi2.sf(((counts - expected) ** 2 / expected).sum(), full.sum()) > 1e-4


@pytest.mark.parametrize(
    ("name", "standardise", "x_law", "noise_law"),
    [
        ("null", lambda x, y: y, stats.norm, stats.norm),
        ("bvn", lambda x, y: (y - 0.2 * x) / np.sqrt(1 - 0.2**2), stats.norm, stats.norm),
        ("horseshoe", lambda x, y: y - 0.2 * x**2, stats.norm, stats.norm),
        ("cone", lambda x, y: y / (0.1 * x**2 + 0.1), stats.uniform, stats.norm),
        (
            "w",
            lambda x, y: y / 3 - (x**2 - 0.5) ** 2,
            stats.trapezoid(1 / 7, 6 / 7, -1, 7 / 3),  # U(-1, 1) + U(0, 1/3)
            stats.uniform,
        ),
    ],
)
def test_samples_follow_the_papers_formulas(name, standardise, x_law, noise_law):
    x, y = SCENARIOS[name].sample(50_000)
    noise = standardise(x, y)
    assert stats.kstest(x, x_law.cdf).pvalue > 1e-4
    assert stats.kstest(noise, noise_law.cdf).pvalue > 1e-4
    for shape in (x, x**2):
        assert stats.pearsonr(shape, noise).pvalue > 1e-4


def test_the_circle_has_the_papers_radius_and_noise():
    sample = np.array(SCENARIOS["circle"].sample(200_000))
    moments = (sample**2).mean(axis=1)
    error = (sample**2).std(axis=1) / np.sqrt(sample.shape[1])
    assert (abs(moments - [1 / 2 + 1 / 9, 1 / 2 + 1 / 64]) < 4 * error).all()


def test_w_draws_once_at_each_anchor_and_shuffles_the_rows():
    n = 600
    x, _ = SCENARIOS["w"].sample(n)
    beyond_anchor = np.sort(x) - (-1 + 2 * np.arange(n) / n)
    assert (beyond_anchor >= 0).all() and (beyond_anchor <= 1 / 3).all()
    assert stats.spearmanr(x, np.arange(n)).pvalue > 1e-4
    # Anchors picked at random would give the mean a standard deviation of 0.024.
    means = [SCENARIOS["w"].sample(n, seed=seed)[0].mean() for seed in range(50)]
    assert np.std(means) < 0.01


def test_an_empty_sample_is_refused():
    with pytest.raises(ValueError, match="at least 1"):
        SCENARIOS["null"].sample(0)
