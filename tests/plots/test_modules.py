import io
import itertools

import numpy as np
import pytest
from matplotlib.collections import LineCollection, PathCollection

import dpm_jax as dpm
from dpm_jax import plots
from dpm_jax.plots.layout import detour
from tests.modules.tables import pairs_of, planted

TABLE = planted([12, 8, 6], [0.6, 0.8, 0.7], n_loose=4).sample(frac=1, axis=1, random_state=0)
PAIRS = pairs_of(TABLE)


def test_the_heat_map_goes_by_module_and_keeps_each_cell():
    axes = plots.screen(PAIRS, TABLE, top=0).axes[0]
    names = [label.get_text() for label in axes.get_yticklabels()]
    assert [name[:2] for name in names] == ["m0"] * 12 + ["m1"] * 8 + ["m2"] * 6 + ["lo"] * 4
    assert [text.get_text() for text in axes.texts] == ["M1", "M2", "M3"]
    x, y = ([names.index(name) for name in PAIRS[side]] for side in "xy")
    np.testing.assert_array_equal(axes.images[0].get_array()[x, y], PAIRS["statistic"])
    dots = {frozenset(dot) for dot in axes.collections[0].get_offsets().tolist()}
    assert dots == {frozenset(ends) for ends in np.c_[x, y][PAIRS["significant"]].tolist()}


def test_the_network_draws_each_member_in_its_disc_and_marks_curved_links():
    curved = PAIRS["x"].str.match("m2") & PAIRS["y"].str.match("m2")
    pairs = PAIRS.assign(shape=PAIRS["shape"].mask(curved, "U-shaped"))
    axes = plots.network(pairs).axes[0]
    dots = [one.get_offsets() for one in axes.collections if isinstance(one, PathCollection)]
    assert list(map(len, dots)) == [12, 8, 6]
    for disc, own in zip(axes.patches, dots, strict=True):
        assert (np.hypot(*(own - disc.center).T) < disc.radius).all()
    *_, marked = (one for one in axes.collections if isinstance(one, LineCollection))
    assert {tuple(end) for line in marked.get_segments() for end in line} == set(
        map(tuple, dots[2])
    )
    assert axes.texts[1].get_text() == ", ".join(dpm.modules(pairs).sets["M1"][:3])


def test_long_names_stay_text_and_apart_on_the_page():
    table = planted([6] * 9, [0.7] * 9).add_prefix("a rather long $name$ in $\\dollars ")
    figure = plots.network(pairs_of(table), top=8)
    figure.savefig(io.BytesIO(), format="png")
    axes = figure.axes[0]
    assert "The 8 largest of 9" in axes.get_legend().get_title().get_text()
    boxes = [one.get_window_extent() for one in (*axes.texts[1::2], axes.get_legend())]
    assert not any(one.overlaps(other) for one, other in itertools.combinations(boxes, 2))
    assert all(figure.bbox.contains(*corner) for box in boxes for corner in box.corners())


def test_a_band_goes_round_a_third_module():
    path = detour(1 + 1j, 5 + 1j, np.array([3 + 1j]), np.array([0.6]), 6 + 4j)
    assert abs(path - (3 + 1j)).min() >= 0.6 and path[0] == 1 + 1j and path[-1] == 5 + 1j


def test_a_network_needs_modules_of_its_own_variables():
    with pytest.raises(ValueError, match="no module to draw"):
        plots.network(PAIRS.assign(significant=False))
    with pytest.raises(ValueError, match="of other variables"):
        plots.network(PAIRS, modules=dpm.modules(pairs_of(TABLE.add_prefix("x"))))
    with pytest.raises(TypeError, match="what dpm.modules returns"):
        plots.network(PAIRS, modules={"M1": ["m0_0"]})
