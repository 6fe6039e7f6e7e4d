"""Sets and classes in the plot."""

import dpm_jax as dpm
from tests.groups.tables import mixed, pathways, screen

TABLE, SETS = pathways()
MIXED = mixed()


def test_the_plot_names_the_classes_and_the_members():
    figure = dpm.plots.screen(screen(MIXED, categories=True), MIXED, top=1)
    assert {one.get_text() for one in figure.axes[0].get_yticklabels()} == set(MIXED["kind"])
    figure = dpm.plots.screen(screen(TABLE, sets=SETS), TABLE, top=1)
    assert (figure.axes[0].get_xlabel(), figure.axes[0].get_ylabel()) == ("A:\na1", "B:\nb2")
    assert {one.get_text() for one in figure.axes[1].get_yticklabels()} == set(SETS)
