"""Inputs that break other RD tools, each with its right answer."""

import datetime
import io
import math

import by_rows
import numpy as np
import pandas as pd
import pytest
from pandas.io.stata import StataMissingValue
from pytest import approx

import rdlib as rd


@pytest.fixture
def base():
    x = np.arange(-1, 1.01, 0.05)  # its zero is 8.9e-16
    return pd.DataFrame({"x": x, "y": 1 + x + 2 * (x.round(9) >= 0)})


@pytest.fixture
def noisy(base):
    rows, rng = pd.concat([base] * 25, ignore_index=True), np.random.default_rng(0)
    return rows.assign(y=rows["y"] + rng.normal(size=len(rows)), z=rng.normal(size=len(rows)))


def fit(data, bandwidth=0.5, cutoff=0, **options):
    return rd.local_poly(rd.Design(data, "y", "x", cutoff, **options), bandwidth)


def same(one, other):
    return (one.estimate, one.std_error) == approx((other.estimate, other.std_error))


def test_treated_below_the_cutoff(base):
    result = fit(base, treated="<")
    assert result.estimate == approx(-2)
    assert "treated if x < 0" in repr(result)


@pytest.mark.parametrize(("rule", "effect"), [("<=", 5), (">", -5)])
def test_the_cutoff_score_is_on_the_side_that_the_rule_says(rule, effect):
    x = np.arange(65, 76)
    result = fit(pd.DataFrame({"x": x, "y": 5 * (x <= 70)}), 5, 70, treated=rule)
    assert (result.estimate, result.n_left, result.n_right) == approx((effect, 6, 5))


@pytest.mark.parametrize(
    "y", [lambda x: 1 + x + 2 * (x >= 0), lambda x: 2.0 * (x >= 0), lambda x: 0 * x]
)
def test_noiseless_data_give_numbers_and_never_nan(base, y):
    x = base["x"].round(9)
    design = rd.Design(base.assign(y=y(x)), "y", "x", 0)
    effect = y(np.array(0.0)) - y(np.array(-1e-12))
    bandwidths = [rd.select_bandwidth(design, method) for method in ("ik", "cv")]
    results = [rd.local_poly(design, h) for h in bandwidths]
    for result in [*results, rd.honest(design), rd.honest(design, 1), rd.bme(design, 0.5)]:
        assert result.estimate == approx(effect, abs=1e-9)
        assert np.isfinite([result.std_error, result.conf_low, result.p_value]).all()
        assert "nan" not in repr(result)


def test_a_cutoff_outside_the_data_quotes_the_range():
    with pytest.raises(rd.RDError, match="x runs from 12 to 41"):
        fit(pd.DataFrame({"x": range(12, 42), "y": 1.0}))


@pytest.mark.parametrize(("reach", "bandwidth"), [(1, math.inf), (2, 2)])
def test_too_few_scores_names_the_side_the_values_and_the_need(reach, bandwidth):
    x = np.repeat(np.arange(-reach, reach + 1), 20)
    with pytest.raises(rd.RDError, match=r"left side.* 1 distinct value with .*\(-1\).* needs 2"):
        fit(pd.DataFrame({"x": x, "y": np.sin(np.arange(len(x)))}), bandwidth)


def test_one_sided_non_compliance_is_ordinary(noisy):
    took = (noisy["x"] > -0.01) & (noisy.index // 41 % 2 == 0)
    design = rd.Design(noisy.assign(took=took), "y", "x", 0, treatment="took")
    for result in (rd.local_poly(design, rd.select_bandwidth(design)), rd.honest(design)):
        assert result.first_stage == approx(13 / 25)
        assert result.conf_low < 2 / result.first_stage < result.conf_high


@pytest.mark.parametrize("estimator", [lambda d: rd.local_poly(d, 0.5), rd.honest])
def test_weak_and_absent_first_stages(base, estimator):
    rows = pd.concat([base] * 50, ignore_index=True)
    rows["y"] += np.random.default_rng(1).normal(size=len(rows))
    weak = rows.assign(took=rows.index // 41 < 25 + (rows["x"] > -0.01))
    with pytest.warns(rd.WeakFirstStageWarning, match="F = 0") as caught:
        result = estimator(rd.Design(weak, "y", "x", 0, treatment="took"))
    assert caught[0].filename == __file__
    assert result.first_stage == approx(0.02)
    assert "first stage is weak" in repr(result)
    with pytest.raises(rd.RDError, match="does not jump"):
        estimator(rd.Design(rows.assign(took=rows.index // 41 < 25), "y", "x", 0, treatment="took"))
    with pytest.raises(rd.RDError, match="is 1 in every row"):
        rd.Design(rows.assign(took=1), "y", "x", 0, treatment="took")


def test_donut(base):
    base.loc[20, "y"] += 100
    result = fit(base, donut=0.075)
    assert result.estimate == approx(2)
    assert "leaves out 3 rows" in " ".join(result.notes)
    assert fit(base, donut=0.1).n_obs == result.n_obs  # its edge is kept
    with pytest.raises(rd.RDError, match="Widen the bandwidth or narrow the donut"):
        fit(base, donut=0.6)


def test_text_covariates_become_indicators_whatever_their_labels(noisy):
    level = np.random.default_rng(2).integers(0, 3, len(noisy))
    expected = fit(noisy.assign(a=level == 1, b=level == 2), covariates=["a", "b"])
    for labels in (["north", "south", "east"], ["3", "1", "2"]):
        region = np.array(labels)[level]
        assert same(fit(noisy.assign(r=region), covariates="r"), expected)
    assert same(fit(noisy.assign(r=pd.Categorical(level, [5, 2, 1, 0])), covariates="r"), expected)


def test_collinear_covariates_are_dropped_and_named(noisy):
    data = noisy.assign(twice=2 * noisy["z"], far=noisy["x"] > 0.8, line=3 - noisy["x"])
    result = fit(data, covariates=["z", "twice", "far", "line"])
    assert same(result, fit(data, covariates=["z"]))
    assert "collinear in the window: twice, far, line." in " ".join(result.notes)


@pytest.mark.parametrize(
    "role", ["outcome", "running", "treatment", "covariates", "weights", "cluster"]
)
def test_a_misspelt_column_suggests_the_nearest(noisy, role):
    with pytest.raises(rd.RDError, match="Did you mean 'earnings'"):
        rd.Design(
            noisy.assign(earnings=1), **{"outcome": "y", "running": "x", role: "Earning"}, cutoff=0
        )


@pytest.mark.parametrize("missing", [np.nan, None, pd.NA, StataMissingValue(102), ".a"], ids=repr)
@pytest.mark.parametrize("column", ["y", "x", "took", "z", "text", "w", "g"])
def test_a_missing_value_is_the_same_as_dropping_the_row(column, missing):
    data = by_rows.simulate(3, 1000).assign(
        text=lambda rows: np.where(rows["g"] % 2, "odd", "even")
    )
    options = {"treatment": "took", "covariates": ["z", "text"], "weights": "w", "cluster": "g"}
    holed = data.astype({column: object})
    holed.loc[[4, 9], column] = missing
    result = fit(holed, 1, **options)
    assert same(result, fit(data.drop([4, 9]), 1, **options))
    assert f"Dropped 2 rows with a missing value ({column}: 2)." in result.notes


def test_nullable_types_and_repeated_row_labels(noisy):
    data = noisy.assign(y=noisy["y"].mask(noisy.index == 3))
    assert same(fit(data.convert_dtypes().set_axis([0] * len(data))), fit(data.dropna()))


@pytest.mark.parametrize("dtype", ["float64", "float32"])
def test_window_edges_tolerate_rounding(dtype):
    data = pd.DataFrame({"x": [0.1, 0.2, 0.25, 0.3, 0.35, 0.4, 0.5], "y": [3, 1, 4, 1, 5, 9, 2]})
    design = rd.Design(pd.concat([data] * 2).astype(dtype), "y", "x", 0.3)
    for each in (design, rd.Design.from_cells(design.to_cells(), 0.3)):
        result = rd.local_poly(each, 0.1, kernel="uniform")
        assert (result.n_left, result.n_right) == (4, 6)


@pytest.mark.parametrize(
    ("dtype", "cutoff"), [("float32", 0.7), ("float64", np.float32(0.7)), ("float64", 0.8 - 0.1)]
)
def test_a_row_at_the_cutoff_tolerates_rounding(dtype, cutoff):
    data = pd.DataFrame({"x": [0.4, 0.5, 0.6, 0.7, 0.8, 0.9], "y": [0, 0, 0, 1, 1, 1]}, dtype=dtype)
    result = fit(data, 1, cutoff)
    assert (result.estimate, result.n_right) == approx((1, 3))


def test_scores_that_differ_by_rounding_share_a_cell():
    data = pd.DataFrame({"x": [-1, 0.1 + 0.2, 0.3, 1], "y": [0, 1, 3, 0]})
    assert rd.Design(data, "y", "x", 0).to_cells()["n"].tolist() == [1, 2, 1]


def test_dates_work_in_days(noisy):
    days = (noisy["x"] * 100).round()
    born = pd.Timestamp("1950-04-03") + pd.to_timedelta(days, unit="D")
    expected = fit(noisy.assign(x=days), 50)
    for cutoff in ("1950-04-03", datetime.date(1950, 4, 3), np.datetime64("1950-04-03")):
        for column in (born, born.dt.date, born.dt.tz_localize("UTC")):
            assert same(fit(noisy.assign(x=column), 50, cutoff), expected)
    design = rd.Design(noisy.assign(x=born), "y", "x", "1950-04-03")
    assert "x >= 1950-04-03" in repr(design)
    assert design.to_cells()["x"].tolist() == sorted(born.unique())
    assert same(rd.local_poly(rd.Design.from_cells(design.to_cells(), "1950-04-03"), 50), expected)
    assert rd.placebo_cutoffs(design)["cutoff"].tolist() == [
        pd.Timestamp("1950-02-07"),
        pd.Timestamp("1950-05-23"),
    ]
    for data in (noisy.assign(x=born), noisy.assign(x="03/04/1950")):
        with pytest.raises(rd.RDError, match=r"day.*month"):
            fit(data, 50, "03/04/1950")


def test_many_ties_collapse_and_give_one_result_in_any_order():
    rng = np.random.default_rng(4)
    data = pd.DataFrame({"x": rng.integers(-15, 15, 100_000), "y": rng.normal(size=100_000)})
    designs = [rd.Design(rows, "y", "x", 0) for rows in (data, data.sort_values("y"))]
    assert same(*(rd.honest(design, 0.01) for design in designs))
    expected = data.groupby("x")["y"].agg(n="size", mean="mean", variance="var").reset_index()
    pd.testing.assert_frame_equal(designs[0].to_cells(), expected, check_dtype=False)


def test_stacked_cell_tables_pool():
    data = by_rows.simulate(5, 600, scores=8)
    tables = [
        rd.Design(rows, "y", "x", 0, treatment="took").to_cells()
        for rows in (data[:40], data[40:], data)
    ]
    pd.testing.assert_frame_equal(
        rd.Design.from_cells(pd.concat(tables[:2]), 0).to_cells(), tables[2]
    )


STORED_CELLS = """x,n,mean,variance,treatment_mean,treatment_variance,covariance
-2,1,1,,0,,
-1,20,2,0.5,0,0,0
0,40,6,0.5,0.5,0.25,0.1
1,40,7,0.5,0.5,0.25,0.1
"""


def test_a_stored_cell_table_still_opens():
    design = rd.Design.from_cells(pd.read_csv(io.StringIO(STORED_CELLS)), 0)
    assert rd.local_poly(design, math.inf).estimate == approx((6 - 3) / 0.5)


@pytest.mark.parametrize(
    ("column", "value"),
    [
        ("n", 0),
        ("n", 2.5),
        ("mean", np.nan),
        ("variance", -1),
        ("variance", np.nan),
        ("covariance", 9),
        ("x", np.nan),
    ],
)
def test_a_damaged_cell_table_names_the_row(column, value):
    table = pd.read_csv(io.StringIO(STORED_CELLS), dtype=float)
    table.loc[2, column] = value
    with pytest.raises(rd.RDError, match=f"row 2 of the cell table, {column} is"):
        rd.Design.from_cells(table, 0)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda d: fit(d.assign(y=d["y"].mask(d.index == 7, np.inf))), "infinite in row 7"),
        (
            lambda d: fit(d.assign(y=d["y"].astype(object).mask(d.index == 7, "n/a"))),
            "row 7 holds 'n/a'",
        ),
        (lambda d: fit(d.assign(y=np.nan)), "No rows are left"),
        (lambda d: fit(d[:0]), "has no rows"),
        (lambda d: fit(d.to_numpy()), "must be a pandas DataFrame"),
        (lambda d: fit(d.set_axis(["x", "y", "y"], axis=1)), "2 columns are named 'y'"),
        (lambda d: fit(d, weights="z"), "cannot be negative"),
        (lambda d: fit(d, covariates="y"), "cannot be a covariate too"),
        (lambda d: fit(d.assign(g=d["x"] > -0.01), cluster="g"), "in one cluster"),
        (lambda d: fit(d, treated="above"), "must be one of '>='"),
        (lambda d: fit(d, cutoff=math.nan), "cutoff must be a finite number"),
        (lambda d: fit(d, bandwidth=-1), "bandwidth must be a positive number"),
        (lambda d: rd.local_poly(d, 1), "Expected a Design"),
        (lambda d: rd.Design(d, d["y"], "x", 0), "must be the name of a column"),
        (
            lambda d: rd.Design(d, "y", "x", 0, covariates="z").to_cells(),
            "cannot honour covariates=",
        ),
        (
            lambda d: rd.local_poly(rd.Design(d, "y", "x", 0), 1, kernel="triangle"),
            "Did you mean 'triangular'",
        ),
        (lambda d: rd.local_poly(rd.Design(d, "y", "x", 0), 1, order=1.5), "whole number"),
        (lambda d: rd.honest(rd.Design(d, "y", "x", 0), level=95), "between 0 and 1"),
        (lambda d: rd.honest(rd.Design(d, "y", "x", 0), bound=-1), "non-negative"),
        (lambda d: rd.honest(rd.Design(d, "y", "x", 0, treatment="z"), 1), "needs two bounds"),
        (
            lambda d: rd.honest(rd.Design(d, "y", "x", 0.87)),
            "right side.* 3 distinct values.* needs 5",
        ),
        (lambda d: rd.bme(rd.Design(by_rows.simulate(0, 3000), "y", "x", 0), 1), "limit is 2,000"),
    ],
)
def test_bad_input_names_its_cause(noisy, call, message):
    with pytest.raises(rd.RDError, match=message):
        call(noisy)


def test_a_stata_code_does_not_make_a_numeric_covariate_categorical(noisy):
    text = noisy.assign(z=noisy["z"].astype(str).mask(noisy.index == 20, ".a"))
    assert same(fit(text, covariates="z"), fit(noisy.drop(20), covariates="z"))


def test_large_exact_halves_are_not_taken_for_rounded_float32():
    data = pd.DataFrame({"x": np.repeat(np.arange(-6, 7) / 2, 2), "y": np.sin(np.arange(26))})
    assert same(fit(data.assign(x=data["x"] + 2**22), 1.5, 2**22 + 0.25), fit(data, 1.5, 0.25))


@pytest.mark.parametrize("digits", [".8g", ".9g", ".12f"])
def test_a_float32_printed_to_many_places_is_at_the_cutoff(digits):
    exact = np.arange(30, 131).repeat(3) / 1000
    printed = [float(format(value, digits)) for value in exact.astype("float32").tolist()]
    data = pd.DataFrame({"x": printed, "y": np.sin(np.arange(len(exact)))})
    ours, expected = (
        rd.local_poly(rd.Design(rows, "y", "x", 0.08), 0.05, kernel="uniform")
        for rows in (data, data.assign(x=exact))
    )
    assert (ours.n_left, ours.n_right) == (expected.n_left, expected.n_right) == (150, 153)
    assert "in 3 rows, counts as the cutoff" in " ".join(ours.notes)
    assert not expected.notes


@pytest.mark.parametrize(("rule", "offset"), [(">=", -2e-9), ("<=", 1e-5)])
def test_a_mass_just_short_of_the_cutoff_is_pointed_out(noisy, rule, offset):
    data = noisy.assign(x=noisy["x"].round(2) + offset)
    assert "25 rows have a score of" in repr(rd.Design(data, "y", "x", 0, treated=rule))
    assert not rd.Design(data.assign(x=-data["x"]), "y", "x", 0, treated=rule).notes
