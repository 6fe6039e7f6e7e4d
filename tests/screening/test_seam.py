"""A screen runs any prepared test: it cuts the work, saves it and corrects the p-values."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from dpm_jax.columns.design import Design
from dpm_jax.data.inputs import as_tables
from dpm_jax.screening.fdr import Correction
from dpm_jax.screening.pairs import choose_pairs, read_columns
from dpm_jax.screening.prepared import RECORD, PreparedTest, blank_records
from dpm_jax.screening.running import Job, run_screen

VALUES = np.random.default_rng(0).normal(size=(40, 9))
VALUES[:, 1] -= 2 * VALUES[:, 0]


class Kendall(PreparedTest):
    record = np.dtype([*RECORD.descr, ("tau", "<f8")])
    identity, about, block_size, n_threads, bayesian = {"method": "kendall"}, {}, 5, 2, False

    def __init__(self, columns):
        self.columns, self.n_scored = columns, 0

    def score(self, block):
        records, values = blank_records(len(block.first), self.record), self.columns.values
        found = [*map(stats.kendalltau, values[block.first], values[block.second])]
        records["tau"], records["pvalue"] = np.transpose(found)
        records["statistic"], self.n_scored = abs(records["tau"]), self.n_scored + len(found)
        return records

    def table_columns(self, records):
        return {"tau": records["tau"]}


@pytest.mark.parametrize("top", [None, 1])
def test_a_new_test_gets_its_columns_its_correction_and_a_checkpoint(top, tmp_path):
    pairs = choose_pairs(*as_tables(VALUES), None)
    first, again = (Kendall(read_columns(pairs.variables, Design(40))) for _ in range(2))
    job = Job(Correction("bh", 0.05), top, tmp_path, 10, 0, False)
    found = run_screen(first, pairs, job).frame()
    expected = pd.DataFrame(VALUES).corr("kendall").to_numpy()[found["x"], found["y"]]
    np.testing.assert_allclose(found["tau"], expected)
    assert found["significant"][0] and (len(found) == 36) == (top is None)
    pd.testing.assert_frame_equal(run_screen(again, pairs, job).frame(), found)
    assert first.n_scored and not again.n_scored
