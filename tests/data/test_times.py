"""A score of times gives what the same score gives as numbers."""

import datetime

import duckdb
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from pytest import approx

import rdlib as rd

STEPS = np.arange(-12, 12).repeat(5)
Y = np.random.default_rng(0).normal(size=len(STEPS)) + (STEPS >= 0) + STEPS / 4
MONTHS = pd.Series(pd.Period("2001-10", "M") + STEPS)
QUARTERS = pd.Series(pd.Period("2001Q4") + STEPS)
DAYS = pd.Series(pd.Timestamp("2020-03-21") + pd.to_timedelta(STEPS, "D"))
MINUTES = pd.Series(pd.to_timedelta(510 + STEPS, "min"))
HOURS = pd.Series(
    pd.Timestamp("2020-10-25 04:00", tz="Europe/Berlin") + pd.to_timedelta(STEPS, "h")
)
FAR = pd.Series(np.datetime64("1600-03-01", "s") + STEPS * np.timedelta64(1, "D"))
# The column, its cutoff, and the unit in which it is STEPS.
SCORES = {
    "days": (DAYS, "2020-03-21", None),
    "date objects": (DAYS.dt.date, datetime.date(2020, 3, 21), "days"),
    "far dates": (FAR, "1600-03-01", None),
    "weeks": (DAYS[60] + 7 * (DAYS - DAYS[60]), "2020-03-21", "weeks"),
    "zoned midnights": (DAYS.dt.tz_localize("Europe/Berlin"), "2020-03-21", None),
    "cutoff in another zone": (DAYS.dt.tz_localize("Europe/Berlin"), "2020-03-20 23:00Z", None),
    "hours as the clock goes back": (HOURS, "2020-10-25 04:00", "hours"),
    "periods": (MONTHS, "2001-10", None),
    "a period as cutoff": (MONTHS, pd.Period("2001-10"), "months"),
    "months as text": (MONTHS.astype(str), "2001m10", "months"),
    "first days": (MONTHS.dt.start_time, "2001-10", "months"),
    "last days": (MONTHS.dt.end_time.dt.normalize(), "2001-10-31", "months"),
    "mid-month": (MONTHS.dt.start_time + pd.Timedelta(days=14), "2001-10-15", "months"),
    "quarters": (QUARTERS, "2001Q4", None),
    "quarters as text": (QUARTERS.astype(str), "2001q4", "quarters"),
    "weekly periods": (pd.Series(pd.Period("2001-10-03", "W") + STEPS), "2001-10-01", None),
    "years": (pd.Series(pd.Period("2001", "Y") + STEPS), 2001, None),
    "durations": (MINUTES, "510 minutes", "minutes"),
    "a number as a duration": (MINUTES, 510, "minutes"),
    "times of day": ((DAYS[0] + MINUTES).dt.time, datetime.time(8, 30), "minutes"),
    "times as text": ((DAYS[0] + MINUTES).dt.strftime("%H:%M"), "8:30", "minutes"),
}


def results(design):
    estimates = (rd.local_poly(design, 6), rd.honest(design, 0.1), rd.robust(design, bandwidth=9))
    return [number for each in estimates for number in (each.estimate, each.conf_low)]


@pytest.fixture(scope="module")
def expected():
    return results(rd.Design({"x": STEPS, "y": Y}, "y", "x", 0))


@pytest.mark.parametrize("kind", SCORES)
def test_in_a_frame_a_cell_table_and_a_file(kind, expected, tmp_path):
    column, cutoff, unit = SCORES[kind]
    rows = pd.DataFrame({"x": column, "y": Y})
    design = rd.Design(rows, "y", "x", cutoff, unit=unit)
    assert results(design) == approx(expected)
    table = rd.collapse(rows, "y", "x")
    pd.testing.assert_frame_equal(table, design.to_cells(), check_dtype=False)
    assert results(rd.Design.from_cells(table, cutoff, unit=unit)) == approx(expected)
    rows.to_parquet(tmp_path / "rows.parquet")
    rows.to_csv(tmp_path / "rows.csv", index=False)
    for path in tmp_path.iterdir():
        if path.suffix == ".csv" and isinstance(column.dtype, pd.PeriodDtype):
            if kind == "years":
                continue  # which are then plain numbers
            read_as = design.notes[0].split()[4]  # text does not say that it holds periods
        else:
            read_as = unit
        from_file = rd.Design(rd.read_data(path), "y", "x", cutoff, unit=read_as)
        assert results(from_file) == approx(expected)
        collapsed = rd.Design.from_cells(rd.collapse(path, "y", "x"), cutoff, unit=read_as)
        assert results(collapsed) == approx(expected)


@pytest.mark.parametrize("kind", ["periods", "zoned midnights", "durations", "times of day"])
def test_checks_and_plots_speak_in_the_users_terms(kind):
    column, cutoff, unit = SCORES[kind]
    design = rd.Design({"x": column, "y": Y}, "y", "x", cutoff, unit=unit)
    assert design.cutoff == column[60]
    assert rd.placebo_cutoffs(design, [column[30]], bandwidth=5)["cutoff"].tolist() == [column[30]]
    assert design.replace(cutoff=column[65]).n_obs == len(Y)
    ax = rd.plot.dots(design)
    ax.figure.canvas.draw()
    sign = {
        "periods": "2002",
        "zoned midnights": "Apr",
        "durations": "510",
        "times of day": "08:30",
    }
    assert sign[kind] in [label.get_text() for label in ax.get_xticklabels()]
    plt.close(ax.figure)
    ax = rd.plot.sensitivity(rd.placebo_cutoffs(design, bandwidth=5), "cutoff")
    assert len(ax.lines[0].get_xdata()) == 2
    plt.close(ax.figure)


def test_months_in_days_get_a_hint():
    design = rd.Design({"x": MONTHS.dt.start_time, "y": Y}, "y", "x", "2001-10")
    assert "in days" in design.notes[0]
    assert "unit='months'" in design.notes[1]
    assert len(rd.Design({"x": DAYS, "y": Y}, "y", "x", "2020-03-21").notes) == 1


def test_years_from_each_persons_own_birthday():
    born = pd.Series(pd.date_range("1950-01-31", periods=len(Y), freq="11D"))
    later = [day + pd.DateOffset(years=int(step)) for day, step in zip(born, STEPS, strict=True)]
    design = rd.Design({"x": later, "y": Y, "c": born}, "y", "x", "c", unit="years")
    assert design.to_cells()["x"].tolist() == approx(list(range(-12, 12)))


@pytest.mark.parametrize(
    ("column", "cutoff", "unit", "message"),
    [
        (STEPS, 0, "months", "unit= is for a score of dates"),
        (DAYS, "2020-03-21", "month", "months"),
        (DAYS, "21/03/2020", None, "tells the day from the month"),
        (DAYS, "2020-03-21 00:00+01:00", None, "has a time zone"),
        (MINUTES, "2020-03-21", None, "holds durations"),
        (MONTHS, "2001-10-15", None, "inside the period 2001-10"),
        (DAYS, "March 21, 2020", None, "tells the day from the month"),
        (STEPS, "08:30", None, "finite number"),
    ],
)
def test_refusals(column, cutoff, unit, message):
    with pytest.raises(rd.RDError, match=message):
        rd.Design({"x": column, "y": Y}, "y", "x", cutoff, unit=unit)


@pytest.mark.parametrize("names", [["2011q3", "2012q4"], ["2001-02", "2012-13"], ["8:30", "9:30"]])
def test_periods_and_hours_in_a_file_are_still_categories(tmp_path, names):
    rows = pd.DataFrame({"x": STEPS, "y": Y, "g": np.resize(names, len(Y))})
    rows.to_csv(tmp_path / "rows.csv", index=False)
    design = rd.Design(rd.read_data(tmp_path / "rows.csv"), "y", "x", 0, covariates="g")
    assert set(design.to_cells()["g"]) == set(names)


def test_school_years_are_not_months():
    years = [f"{2005 + step // 3}-{6 + step // 3:02}" for step in STEPS]
    with pytest.raises(rd.RDError, match="does not hold dates"):
        rd.Design({"x": years, "y": Y}, "y", "x", "2005-06")


def test_sql_intervals_are_durations():
    rows, window = pd.DataFrame({"x": 10 * MINUTES, "y": Y}), ("84 hours", "86 hours")
    table = rd.collapse(duckdb.from_df(rows), "y", "x", window=window)
    pd.testing.assert_frame_equal(table, rd.collapse(rows, "y", "x", window=window))
    with pytest.raises(rd.RDError, match="Convert it first"):
        rd.collapse(duckdb.sql("SELECT INTERVAL 1 MONTH AS x, 1 AS y"), "y", "x")
