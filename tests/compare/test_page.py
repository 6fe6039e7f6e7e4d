"""A comparison's report in headless Chromium."""

import numpy as np
import pytest
from playwright.sync_api import sync_playwright

import dpm_jax as dpm
from tests.compare.tables import BY, SCRIPT, N, make_table
from tests.reporting.test_browser import CHROMIUM, QUIET


@pytest.mark.exhaustive
@pytest.mark.skipif(CHROMIUM is None, reason="Chromium is not installed")
def test_the_conditions_are_side_by_side_and_their_names_stay_text(tmp_path):
    table, errors = make_table().assign(group=np.where(BY == "ctrl", "<b>ctrl</b>", BY)), []
    results = dpm.compare(table, by="group")
    path = dpm.report(results, table, path=tmp_path / "report.html")
    with sync_playwright() as playwright:
        page = playwright.chromium.launch(executable_path=CHROMIUM, args=QUIET).new_page(
            offline=True
        )
        page.on("pageerror", lambda error: errors.append(error))
        page.goto(path.as_uri())
        assert SCRIPT in page.text_content("#most-changed")
        assert page.locator("#raw .annotation").all_text_contents() == ["<b>ctrl</b>", "treated"]
        assert page.locator("#pairs th").nth(6).text_content() == "strength\n<b>ctrl</b>"
        assert page.locator("img, b").count() == 0
        page.fill("#pairs-search", "lost")
        assert page.text_content("#pairs-count") == "1 of 6 pairs"
        for place, name in enumerate(["<b>ctrl</b>", "treated"]):
            x, y = page.evaluate(f"['x', 'y'].map(k => tested.data[{place}][k])")
            np.testing.assert_allclose(np.sort(x), 100 * np.arange(1, N + 1) / (N + 1), atol=0.01)
            assert np.corrcoef(x, y)[0, 1] == pytest.approx(
                results[f"spearman_{name}"][0], abs=1e-3
            )
    assert errors == []
