"""A comparison's report in a browser."""

import numpy as np
import pytest

import dpm_jax as dpm
from tests.compare.tables import BY, SCRIPT, N, make_table
from tests.reporting import browsers

browser, reader = browsers.browser, browsers.reader


@pytest.mark.slow
def test_the_conditions_are_side_by_side_and_their_names_stay_text(reader, tmp_path):
    table = make_table().assign(group=np.where(BY == "ctrl", "<b>ctrl</b>", BY))
    results, conditions = dpm.compare(table, by="group"), ["<b>ctrl</b>", "treated"]
    reader.open(dpm.report(results, table, path=tmp_path / "report.html"))
    assert f"{SCRIPT} (1)" in reader.text("#leading") and not reader.texts("img, b")
    assert reader.texts("#raw .condition") == [f"{name} (n = {N})" for name in conditions]
    assert "there in <b>ctrl</b>, and absent or faint in treated" in reader.text("#chosen-words")
    reader.select("#show", "all")
    assert len(reader.pairs()) == 6
    reader.select("#shape", "lost")
    assert reader.pairs() == [(SCRIPT, "b")]
    for place, name in enumerate(conditions):
        assert reader.column(f"strength in\n{name}") == [f"{results[f'strength_{name}'][0]:.2f}"]
        x, y = reader.points(f"#tested .panel:nth-of-type({place + 1})")
        np.testing.assert_allclose(np.sort(x), 100 * np.arange(1, N + 1) / (N + 1), atol=0.03)
        assert np.corrcoef(x, y)[0, 1] == pytest.approx(results[f"spearman_{name}"][0], abs=1e-3)
