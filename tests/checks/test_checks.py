import by_rows
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from pytest import approx
from scipy import stats

import rdlib as rd

OPTIONS = {"weights": "w", "cluster": "g", "donut": 0.05, "treated": "<"}


@pytest.fixture
def data():
    return by_rows.simulate(0, 2000)


def test_balance_estimates_each_column_as_an_outcome(data):
    data["z"] = data["z"].mask(data.index % 50 == 0)
    data["kind"] = np.where(data["took"], "a", "b")
    table = rd.balance(rd.Design(data, "y", "x", 0, treatment="took", **OPTIONS), ["z", "kind"])
    assert table["column"].tolist() == ["z", "kind=a", "kind=b"]
    for row, column in zip(table.itertuples(), ["z", "took"], strict=False):
        design = rd.Design(data, column, "x", 0, **OPTIONS)
        expected = rd.local_poly(design, rd.select_bandwidth(design))
        assert (row.estimate, row.std_error) == approx((expected.estimate, expected.std_error))


@pytest.mark.parametrize("options", [{}, OPTIONS | {"covariates": ["z"]}])
def test_placebos_use_one_side_only(options):
    data = by_rows.simulate(1, 3000, scores=20)
    design = rd.Design(data, "y", "x", 0, treatment="took", **options)
    table = rd.placebo_cutoffs(design, bandwidth=2)
    assert table["side"].tolist() == ["left", "right"]
    kept = data[data["x"].abs() >= design.donut]
    for row, (_, side) in zip(table.itertuples(), kept.groupby(kept["x"] >= 0), strict=True):
        weight = side["w"] if options else np.ones(len(side))
        assert row.cutoff == np.quantile(side["x"], 0.5, weights=weight, method="inverted_cdf")
        expected = rd.local_poly(rd.Design(side, "y", "x", row.cutoff, **options), 2)
        assert (row.estimate, row.std_error) == approx((expected.estimate, expected.std_error))


def test_an_impossible_placebo_carries_its_reason_and_the_rest_finish(data):
    table = rd.placebo_cutoffs(rd.Design(data, "y", "x", 0), [-0.5, 7, 0, 0.5], estimator=rd.honest)
    assert table["estimate"].notna().tolist() == [True, False, False, True]
    assert table["problem"].str[:17].tolist() == ["", "No rows lie right", "This is the true ", ""]


def test_sensitivity_over_bandwidths_and_bounds(data):
    design = rd.Design(data, "y", "x", 0)
    multiples = rd.sensitivity(design)["bandwidth"] / rd.select_bandwidth(design)
    assert multiples.tolist() == approx([0.25, 0.5, 1, 2, 4])
    grid = rd.sensitivity(design, bandwidths=[1e-5, 0.5], bounds=[1, 2], level=0.9)
    assert grid[["bound", "bandwidth"]].to_numpy().tolist() == [
        [1, 1e-5],
        [1, 0.5],
        [2, 1e-5],
        [2, 0.5],
    ]
    assert (grid["problem"] != "").tolist() == [True, False, True, False]
    assert grid["conf_low"].iloc[3] == rd.honest(design, 2, 0.5, level=0.9).conf_low
    with pytest.raises(rd.RDError, match="kernel must be one of"):
        rd.sensitivity(design, bandwidths=[0.5], kernel="gaussian")
    with pytest.raises(rd.RDError, match="Did you mean 'bandwidth'"):
        rd.balance(design, "z", bandwith=1)
    with pytest.raises(rd.RDError, match="not both"):
        rd.sensitivity(design, bandwidths=[0.5], bandwidth=1)


@pytest.mark.parametrize("scores", [None, 10])
@pytest.mark.parametrize("options", [{}, {"weights": "w", "covariates": ["z"], "cluster": "g"}])
def test_unconfounded_equals_an_interacted_regression(options, scores):
    data = by_rows.simulate(2, 2000, scores)
    table = rd.unconfounded(
        rd.Design(data, "y", "x", 0, treatment="took", **options), 0.45, [0.2, 9]
    )
    rows = data[(data["x"] - 0.2).abs() < 0.45]
    x, took = rows["x"] - 0.2, rows["took"]
    matrix = np.column_stack([took, took * x, x, x**0, rows[options.get("covariates", [])]])
    model = sm.WLS(rows["y"].to_numpy(), matrix, (0.45 - x.abs()) * (rows["w"] if options else 1))
    peer = (
        model.fit(cov_type="cluster", cov_kwds={"groups": rows["g"]})
        if options
        else model.fit(cov_type="HC1")
    )
    expected = [peer.params[0], peer.bse[0], took.sum()]
    assert table.loc[0, ["estimate", "std_error", "n_treated"]].tolist() == approx(expected)
    assert "fewer than 2 distinct scores" in table.loc[1, "problem"]


def scores_only(x, cutoff=0, **options):
    columns = {name: values for name, values in options.items() if name != "treated"}
    data = pd.DataFrame({"x": x, "y": 0.0, **columns})
    return rd.Design(data, "y", "x", cutoff, **options | {name: name for name in columns})


def test_mccrary_equals_a_calculation_on_rows():
    x = np.random.default_rng(3).normal(0.3, 1, 5000)
    width = 2 * x.std(ddof=1) / np.sqrt(len(x))
    edges = np.arange(np.floor(x.min() / width), np.ceil(x.max() / width) + 1) * width
    height, middle = np.histogram(x, edges, density=True)[0], edges[1:] - width / 2
    sides, choices = (middle < 0, middle > 0), []
    for side in sides:
        quartic, (squares,), *_ = np.polyfit(middle[side], height[side], 4, full=True)
        roughness = (np.polyval(np.polyder(quartic, 2), middle[side]) ** 2).sum()
        choices.append(
            3.348 * (squares / (side.sum() - 5) * abs(middle[side]).max() / roughness) ** 0.2
        )
    h = np.mean(choices)
    root = np.sqrt(by_rows.kernel_weights(middle, h, "triangular"))
    left, right = (np.polyfit(middle[side], height[side], 1, w=root[side])[1] for side in sides)
    error = np.sqrt(24 / 5 / (len(x) * h) * (1 / left + 1 / right))
    test = rd.density_test(scores_only(x))
    assert test.method == "mccrary"
    assert (test.bandwidth, test.estimate, test.std_error) == approx(
        (h, np.log(right / left), error)
    )


def test_the_discrete_test_is_chosen_and_detects_a_thinned_score():
    x = np.repeat(np.arange(13, 37), 200)
    even = rd.density_test(scores_only(x, 22))
    thinned = scores_only(np.delete(x, np.flatnonzero(x == 21)[:100]), 22)
    assert (even.method, even.p_value) == ("discrete", 1)
    assert rd.density_test(thinned).p_value < 0.01
    exact = 2 * stats.binomtest(200, 500, 1 / 3, alternative="greater").pvalue
    assert rd.density_test(thinned, bound=0).p_value == approx(exact)
    assert rd.density_test(thinned, bound=0.5).p_value > 0.5


def draw(rng, kind, manipulated):
    """Normal scores. Under manipulation, a third of those just below the cutoff cross it."""
    n = 1000 if kind == "clustered" else 4000
    x = rng.normal(0.3, 1, n)
    if manipulated:
        x = np.where((x > -0.25) & (x < 0) & (rng.uniform(size=n) < 1 / 3), -x, x)
    if kind == "clustered":  # four near copies of each score
        copies = np.repeat(x, 4) * rng.uniform(0.98, 1.02, 4 * n)
        return scores_only(copies, cluster=np.repeat(np.arange(n), 4))
    if kind == "weighted":  # the right side is sampled at half the rate
        x = x[(x < 0) | (rng.uniform(size=n) < 0.5)]
        return scores_only(x, weights=1 + (x >= 0))
    return scores_only(np.floor(4 * x) if kind == "discrete" else x)


@pytest.mark.parametrize("kind", ["mccrary", "discrete", "weighted", "clustered"])
def test_density_tests_hold_their_size_and_have_power(kind):
    rng = np.random.default_rng(4)
    null = [rd.density_test(draw(rng, kind, False)) for _ in range(600)]
    assert {test.method for test in null} == {"discrete" if kind == "discrete" else "mccrary"}
    size = np.mean([test.p_value < 0.05 for test in null])
    power = np.mean([rd.density_test(draw(rng, kind, True)).p_value < 0.05 for _ in range(100)])
    assert 0.01 < size < 0.05 + 3 * np.sqrt(0.05 * 0.95 / 600)
    assert power > (0.6 if kind == "clustered" else 0.9)


@pytest.mark.parametrize("method", ["mccrary", "local-poly"])
@pytest.mark.parametrize("kind", ["skewed", "outlier"])
def test_a_long_tail_is_not_taken_for_manipulation(kind, method):
    rng = np.random.default_rng(5)
    draws = (
        rng.lognormal(size=3000) - 1
        if kind == "skewed"
        else np.append(rng.uniform(-1, 1, 3000), 99)
        for _ in range(150)
    )
    size = np.mean([rd.density_test(scores_only(x), method).p_value < 0.05 for x in draws])
    assert size < 0.05 + 3 * np.sqrt(0.05 * 0.95 / 150)


@pytest.mark.parametrize(
    ("design", "options", "message"),
    [
        (lambda x: scores_only(x[x != 0]), {}, "they are -1, 1, 2"),
        (lambda x: scores_only(x, weights=1 + x % 2), {}, "cannot honour weights="),
        (lambda x: scores_only(x), {"bandwidth": 3}, "discrete test has no bandwidth"),
        (lambda x: scores_only(x, 9), {}, "two distinct scores on the treated side"),
        (
            lambda x: rd.Design(pd.DataFrame({"x": x}), "x", "x", 0, donut=1),
            {},
            "cannot honour donut=",
        ),
    ],
)
def test_a_density_test_that_cannot_run_says_why(design, options, message):
    with pytest.raises(rd.RDError, match=message):
        rd.density_test(design(np.repeat(np.arange(-9, 10), 50)), **options)


def test_a_column_that_cannot_be_tested_loses_only_its_own_row(data):
    table = rd.balance(
        rd.Design(data.assign(born=pd.Timestamp("1950-01-01")), "y", "x", 0), ["born", "z"]
    )
    assert (table["problem"] == "").tolist() == [False, True]


def test_the_sensitivity_of_robust_keeps_its_ratio_of_bandwidths(samples):
    design = rd.Design(samples["headst"], "mortHS", "povrate", 0)
    chosen, table = rd.robust(design), rd.sensitivity(design, estimator=rd.robust)
    assert table.loc[2, ["estimate", "conf_low"]].tolist() == approx(
        [chosen.estimate, chosen.conf_low]
    )
    doubled = rd.robust(design, 2 * chosen.bandwidth, 2 * chosen.bias_bandwidth)
    assert table.loc[3, "estimate"] == approx(doubled.estimate)
    fixed = rd.sensitivity(design, bandwidths=[5], estimator=rd.robust, bias_bandwidth=20)
    assert fixed.loc[0, "estimate"] == rd.robust(design, 5, 20).estimate
