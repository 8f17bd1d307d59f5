"""Counts, two-way clusters, a column of cutoffs, no outcome, two bandwidths, and `replace`."""

import copy
import pickle

import by_rows
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from pytest import approx
from released import grid

import rdlib as rd


def assert_same_by_every_call(one, other, least, h=0.63):
    found = [grid.results_of(design, h) for design in (one, other)]
    assert found[0].keys() == found[1].keys()
    assert len(found[0]) >= least
    for call in found[0]:
        assert found[0][call] == approx(found[1][call], rel=1e-6, abs=1e-12, nan_ok=True), call


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"treatment": "took", "weights": "w", "donut": 0.1},
        {"covariates": ["z", "b"], "cluster": "g"},
        {"absorb": "c", "weights": "w", "cluster": ["g", "g2"]},
    ],
    ids=str,
)
@pytest.mark.parametrize("scores", [None, 15])
def test_counts_give_the_results_of_repeated_rows(scores, options):
    data = by_rows.with_groups(1, 1500, scores)
    counted = rd.Design(data, "y", "x", 0, counts="k", **options)
    repeated = rd.Design(data.loc[data.index.repeat(data["k"])], "y", "x", 0, **options)
    assert counted.n_obs == repeated.n_obs
    assert_same_by_every_call(counted, repeated, least=18)
    for se in ("hc2", "hc3"):
        errors = [rd.local_poly(design, 0.6, se=se).std_error for design in (counted, repeated)]
        assert errors[0] == approx(errors[1])


def test_counts_repeat_the_rows_of_the_fuzzy_series_bootstrap():
    data = by_rows.with_groups(2).eval("took = took * (x >= 0)")
    counted = rd.Design(data, "y", "x", 0, treatment="took", counts="k")
    repeated = rd.Design(data.loc[data.index.repeat(data["k"])], "y", "x", 0, treatment="took")
    one, other = (rd.series(d, 2, take_up_degree=0, draws=20) for d in (counted, repeated))
    assert (one.estimate, one.std_error) == approx((other.estimate, other.std_error))


@pytest.mark.parametrize("weights", [None, "w"])
@pytest.mark.parametrize("scores", [None, 5])
def test_two_way_clusters_equal_statsmodels(scores, weights):
    data = by_rows.with_groups(3, 2000, scores)
    matrix, weight = by_rows.regressors(data["x"]), data["w"] if weights else np.ones(len(data))
    model = sm.WLS(data["y"].to_numpy(), matrix, weight)
    design = rd.Design(data, "y", "x", 0, cluster=["g", "g2"], weights=weights)
    for se in ("hc0", "hc1"):
        settings = {"groups": data[["g", "g2"]].to_numpy(), "use_correction": se == "hc1"}
        peer = model.fit(cov_type="cluster", cov_kwds=settings)
        assert rd.local_poly(design, 1, kernel="uniform", se=se).std_error == approx(peer.bse[0])
    assert design.cluster == ("g", "g2")
    assert "cluster: g and g2" in repr(design)


def test_a_second_way_inside_the_first_changes_nothing():
    data = by_rows.with_groups(4, 2000).eval("inner = 2 * g + g2 % 2")
    one, two = (rd.Design(data, "y", "x", 0, cluster=names) for names in ("g", ["inner", "g"]))
    for se in ("hc1", "hc3"):
        assert rd.robust(two, se=se).conf_low == approx(rd.robust(one, se=se).conf_low)
    assert rd.density_test(two).std_error == approx(rd.density_test(one).std_error)


def test_a_negative_two_way_variance_gives_way_to_the_larger_one_way():
    x, row, column = (each.ravel() for each in np.meshgrid([-3, -2, -1, 1, 2, 3], *[range(30)] * 2))
    y = (-1.0) ** (row + column) * (x > 0) + 0.01 * np.sin(row + 7 * x)
    data = pd.DataFrame({"x": x, "y": y, "row": row, "column": column})
    design = rd.Design(data, "y", "x", 0, cluster=["row", "column"])
    result = rd.local_poly(design, 4, se="hc1")
    assert result.std_error == approx(
        rd.local_poly(design.replace(cluster="row"), 4, se="hc1").std_error
    )
    assert "larger one-way variance" in " ".join(result.notes)


@pytest.mark.parametrize("scores", [None, 15])
def test_a_column_of_cutoffs_pools_the_distances(scores):
    data = by_rows.with_groups(5, 2000, scores)
    data["bar"] = np.array([57.21, 0.3, -40.75])[data["c"]]
    data["score"] = data["x"] + data["bar"]
    data.loc[3, "bar"] = np.nan
    pooled = rd.Design(data, "y", "score", "BAR", treated=">")
    assert_same_by_every_call(pooled, rd.Design(data.drop(3), "y", "x", 0, treated=">"), least=25)
    assert "treated if score > bar" in repr(pooled)
    assert "missing value (bar: 1)" in repr(pooled)
    assert rd.plot.dots(pooled).get_xlabel() == "score less bar"


@pytest.mark.parametrize("single", ["score", "bar"])
def test_rows_at_their_own_cutoff_tolerate_float32(single):
    bar = np.repeat([0.7, 57.21], 6)
    data = pd.DataFrame({"score": bar + np.tile([-2, -1, 0, 0, 1, 2], 2), "bar": bar})
    design = rd.Design(data.astype({single: "float32"}), None, "score", "bar")
    assert "4 left of the cutoff, 8 right" in repr(design)
    assert "8 left of the cutoff, 4 right" in repr(design.replace(treated=">"))


def test_each_row_may_have_its_own_date():
    data = by_rows.with_groups(6, scores=30)
    reform = pd.Timestamp("2001-01-01") + pd.to_timedelta(200 * data["c"], unit="D")
    days = (30 * data["x"]).round()
    dated = data.assign(reform=reform, born=reform + pd.to_timedelta(days, unit="D"))
    ours = rd.local_poly(rd.Design(dated, "y", "born", "reform"), 20)
    assert ours.conf_low == approx(
        rd.local_poly(rd.Design(data.assign(x=days), "y", "x", 0), 20).conf_low
    )
    with pytest.raises(rd.RDError, match="must hold dates, or neither"):
        rd.Design(dated, "y", "born", "c")


def test_without_an_outcome_every_row_with_a_score_counts():
    data = by_rows.simulate(7, 2000)
    holed = data.assign(y=data["y"].mask(data["x"].between(0, 0.2)))
    design = rd.Design(holed, None, "x", 0)
    assert rd.density_test(design).p_value == rd.density_test(rd.Design(data, "y", "x", 0)).p_value
    assert rd.balance(design, "z", bandwidth=0.5)["problem"].tolist() == [""]
    assert rd.plot.density(design).patches
    assert rd.plot.dots(design, "z").get_ylabel() == "z"
    for call in grid.CALLS.keys() - {
        "balance",
        "mccrary",
        "local-poly density",
        "discrete density",
    }:
        with pytest.raises(rd.RDError, match="has no outcome"):
            grid.CALLS[call](design, 0.5)


def test_replace_starts_again_from_all_the_data():
    data = by_rows.with_groups(8)
    data.loc[:9, "y"] = np.nan
    design = rd.Design(data, "y", "x", 0, weights="w", donut=0.1)
    changed = design.replace(outcome="z", donut=0, absorb="a")
    expected = rd.Design(data, "z", "x", 0, weights="w", absorb="a")
    assert rd.honest(changed) == rd.honest(expected)
    assert (design.outcome, design.donut) == ("y", 0.1)
    with pytest.raises(rd.RDError, match="Did you mean 'covariates'"):
        design.replace(covariate="z")
    table = rd.Design.from_cells(rd.Design(data, "y", "x", 0).to_cells(), 0)
    assert table.replace(cutoff=0.2).cutoff == 0.2
    with pytest.raises(rd.RDError, match="needs the rows"):
        table.replace(outcome="z")


def test_a_design_does_not_change_with_its_frame():
    data = by_rows.simulate(9)
    design = rd.Design(data, "y", "x", 0)
    before = rd.balance(design, "z", bandwidth=0.5)
    data["x"] -= 0.3
    data.loc[:, "z"] = 0.0
    pd.testing.assert_frame_equal(rd.balance(design, "z", bandwidth=0.5), before)


def test_pickles_hold_no_column_that_is_not_in_use():
    data = by_rows.simulate(10).assign(secret="CONFIDENTIAL")
    design = rd.Design(data.rename(index="CONFIDENTIAL {}".format), "y", "x", 0, cluster="g")
    for thing in (design, rd.series(design, 3), rd.robust(design)):
        assert b"CONFIDENTIAL" not in pickle.dumps(thing)
    assert rd.honest(pickle.loads(pickle.dumps(design))) == rd.honest(design)
    assert rd.balance(copy.deepcopy(design), "z")["problem"].tolist() == [""]


@pytest.mark.parametrize("separate", [True, False])
@pytest.mark.parametrize("kernel", ["uniform", "triangular"])
def test_a_bandwidth_for_each_side_equals_statsmodels(kernel, separate):
    data = by_rows.simulate(11, 1000)
    weight = by_rows.kernel_weights(data["x"], np.where(data["x"] < 0, 0.4, 0.9), kernel)
    rows = data[weight > 0]
    matrix = np.column_stack([by_rows.regressors(rows["x"], 1, separate), rows["z"]])
    model = sm.WLS(rows["y"].to_numpy(), matrix, weight[weight > 0])
    design = rd.Design(data, "y", "x", 0, covariates="z")
    for se in ("hc1", "hc2", "hc3"):
        ours, peer = (
            rd.local_poly(design, [0.4, 0.9], 1, kernel, separate, se),
            model.fit(cov_type=se.upper()),
        )
        assert (ours.estimate, ours.std_error) == approx((peer.params[0], peer.bse[0]))
    assert (ours.bandwidth, ours.n_left) == ((0.4, 0.9), (rows["x"] < 0).sum())
    assert ours.tidy().filter(like="bandwidth").iloc[0].tolist() == approx(
        [np.nan, 0.4, 0.9], nan_ok=True
    )
    assert "0.4 left, 0.9 right" in repr(ours)
    assert rd.local_poly(design, (0.5, 0.5)).bandwidth == 0.5


def test_the_worst_case_bias_with_two_bandwidths_is_attained():
    data = by_rows.simulate(12).eval("y = 1.5 * x * abs(x)")
    result = rd.honest(rd.Design(data, "y", "x", 0), 3, (0.3, 0.8))
    assert abs(result.estimate) == approx(result.max_bias)


def test_sensitivity_scales_and_plots_pairs():
    table = rd.sensitivity(rd.Design(by_rows.simulate(13, 2000), "y", "x", 0), bandwidth=(0.2, 0.3))
    assert table["bandwidth_right"].tolist() == approx([0.075, 0.15, 0.3, 0.6, 1.2])
    assert rd.plot.sensitivity(table).get_xlabel() == "Bandwidth on the left"


@pytest.mark.parametrize("options", [{}, {"weights": "w", "cluster": "g", "treatment": "took"}])
def test_sorting_only_the_window_changes_nothing(options, monkeypatch):
    data = by_rows.simulate(14, 3000).eval("x = x + 50")
    expected = rd.local_poly(rd.Design(data, "y", "x", 50, **options), (0.2, 0.4))
    monkeypatch.setattr("rdlib._core.deferred._MANY_ROWS", 100)
    design = rd.Design(data, "y", "x", 50, **options)
    assert rd.local_poly(design, (0.2, 0.4)) == expected
    assert rd.local_poly(design, 2).n_obs == 3000
    with pytest.raises(rd.RDError, match="No rows lie right"):
        design.replace(cutoff=52)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"counts": "w"}, "whole numbers from zero up.*use weights="),
        ({"cluster": ["g", "a", "b"]}, "one column or two"),
        ({"absorb": "y"}, "cannot be absorbed too"),
        ({"absorb": "aa"}, "Did you mean 'a'"),
        ({"cutoff": "threshold"}, "no column 'threshold' for cutoff"),
        ({"cutoff": "x"}, "cannot be the cutoff too"),
        ({"cutoff": "b"}, "must be numeric"),
        ({"cutoff": "0.5"}, "must be a finite number"),
    ],
)
def test_bad_options_name_their_cause(options, message):
    with pytest.raises(rd.RDError, match=message):
        rd.Design(by_rows.with_groups(15), "y", "x", **{"cutoff": 0} | options)


@pytest.mark.parametrize("bandwidth", [(1, 2, 3), (1, -1), (1, None), "12"])
def test_bad_pairs_are_refused(bandwidth):
    with pytest.raises(rd.RDError, match="bandwidth must be"):
        rd.local_poly(rd.Design(by_rows.simulate(16), "y", "x", 0), bandwidth)
