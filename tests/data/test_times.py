"""Dates in many spellings, as times and as what two tables are matched on."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from dpm_jax import read_table
from dpm_jax.columns.known import Covariate
from dpm_jax.data.inputs import as_tables
from dpm_jax.data.times import as_times
from dpm_jax.screening.screened import Screened

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

FORMATS = ["%Y-%m-%d", "%Y%m%d", "%d/%m/%Y", "%m/%d/%Y", "%d.%m.%y", "%d-%b-%Y", "%Y/%m/%d"]
STARTS = st.dates(pd.Timestamp("1990").date(), pd.Timestamp("2040").date())


def steps(labels):
    times = as_times(Covariate("time", np.zeros(len(labels)), False, np.asarray(labels)))
    return (np.diff(times) / np.median(np.diff(times))).round().tolist()


@given(STARTS, st.sampled_from([*FORMATS, "%d%m%Y", "%Y%j", "%d/%m/%Y %H:%M"]), st.booleans())
def test_days_are_single_steps_however_they_are_spelled(start, form, only_working):
    days = pd.date_range(start, periods=400, freq="B" if only_working else "D").delete(200)
    labels = days.strftime(form)
    labels = labels.astype(float) if labels.str.isdigit().all() else labels
    assert steps(labels) == [1] * 199 + [2] + [1] * 198


@pytest.mark.parametrize(
    ("form", "step"), [("%Y%m", "MS"), ("%b %Y", "MS"), ("%G%V", "W-MON"), ("%y%m%d", "D")]
)
def test_other_periods_cross_the_new_year_in_one_step(form, step):
    assert set(steps(pd.date_range("2019-11-01", periods=80, freq=step).strftime(form))) == {1}


@pytest.mark.parametrize("form", ["%y%m%d", "%d%m%y", "%m%d%y"])
@pytest.mark.parametrize("start", ["2005-11-20", "2019-11-20"])
def test_six_digits_are_read_in_the_order_that_keeps_days_together(form, start):
    assert set(steps(pd.date_range(start, periods=60).strftime(form).astype(int))) == {1}


def test_six_digits_that_two_orders_fit_need_their_format():
    with pytest.raises(ValueError, match="either of two dates.*--date-format"):
        steps([190315, 191120, 200702, 210128, 230911])


@pytest.mark.parametrize("form", ["%YQ%q", "%Y-Q%q", "%Y%q", "%Y.%q", "%Y.%m"])
def test_quarters_and_months_that_look_like_numbers(form):
    labels = pd.period_range("2001", periods=30, freq="Q" if "q" in form else "M").strftime(form)
    assert set(steps(labels if "Q" in form else labels.astype(float))) == {1}


@pytest.mark.parametrize("start", [0, 1990, 100_000, 1_600_000_000])
def test_plain_numbers_are_no_dates(start):
    assert steps(start + np.r_[0:150, 151:300]) == [1] * 149 + [2] + [1] * 148


def test_a_spreadsheets_day_numbers_are_dates_under_that_name():
    days = (pd.bdate_range("2021-01-04", periods=30) - pd.Timestamp("1899-12-30")).days
    times = as_times(Covariate("time (column 'Date')", np.zeros(30), False, days.to_numpy()))
    assert times.tolist() == list(range(30))


def test_the_first_value_that_is_no_time_is_named():
    with pytest.raises(ValueError, match="holds 'soon'.*--date-format"):
        steps(["2024-01-01", "soon", "2024-01-03"])


def dated(days, form, name):
    """A table whose values tell the day."""
    dates = (days - pd.Timestamp("1899-12-30")).days if form == "serial" else days.strftime(form)
    return pd.DataFrame({"date": dates, name: days.day_of_year + 0.5})


@given(*[st.sampled_from([*FORMATS, "serial"])] * 2, st.booleans())
def test_two_tables_are_matched_on_their_dates(tmp_path_factory, first, second, as_files):
    days = pd.date_range("2021-01-01", periods=60)
    tables = [dated(days[:50], first, "x"), dated(days[10:][::-1], second, "y").iloc[:, ::-1]]
    if as_files:
        for i, table in enumerate(tables):
            table.to_csv(path := tmp_path_factory.getbasetemp() / f"dated{i}.csv", index=False)
            tables[i] = read_table(path)
    x, y = as_tables(*tables)
    assert (x.names, y.names, x.n_rows) == (["x"], ["y"], 40)
    np.testing.assert_array_equal(x.column(0).values, y.column(0).values)


@pytest.mark.parametrize("name", ["Datum", ""])
def test_dates_as_digits_need_no_telling_name(tmp_path, name):
    days = pd.date_range("2021-01-01", periods=60)
    dated(days[:50], "%Y-%m-%d", "x").to_csv(tmp_path / "x", index=False)
    dated(days[10:], "%Y%m%d", "y").to_csv(tmp_path / "y", index=False, header=[name, "y"])
    x, y = as_tables(read_table(tmp_path / "x"), read_table(tmp_path / "y"))
    assert y.names == ["y"]
    np.testing.assert_array_equal(x.column(0).values, y.column(0).values)


def test_dates_in_any_column_come_before_positions():
    days = pd.date_range("2021-01-01", periods=60)
    second = dated(days[10:], "%d/%m/%Y", "y").rename(columns={"date": "when"})
    x, y = as_tables(dated(days[:50], "%Y-%m-%d", "x"), second[["y", "when"]])
    np.testing.assert_array_equal(x.column(0).values, y.column(0).values)


def test_a_column_of_times_matches_the_rows_before_it_is_set_aside():
    days = pd.date_range("2021-01-01", periods=60)
    tables = dated(days[:50], "%Y-%m-%d", "x"), dated(days[10:], "%Y%m%d", "y")
    data = Screened.of(*tables, None, None, None, False, time="date")
    assert data.table.n_rows == 40
    np.testing.assert_array_equal(data.table.column(0).values, data.other.column(0).values)


def test_identifiers_come_before_dates():
    days = pd.date_range("2021-01-01", periods=20)
    first = dated(days, "%Y-%m-%d", "x").assign(id=[f"s{i}" for i in range(20)])
    second = first.assign(date=first["date"][::-1].to_numpy())
    x, y = as_tables(first, second)
    np.testing.assert_array_equal(x.column(0).values, y.column(0).values)
