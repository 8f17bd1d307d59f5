"""Fixed effects give the results of a regression with indicators."""

import by_rows
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from pytest import approx
from scipy import stats

import rdlib as rd

ABSORB = [["a"], ["b", "a"], ["a", "b", "c"], ["a", "nested"], ["nested", "c", "a"], ["rare"]]


def groups(seed, scores=None, n=500):
    data = by_rows.with_groups(seed, n, scores)
    rare = np.random.default_rng([seed, 2]).integers(0, 200, n)  # with many singletons
    return data.assign(nested=data["a"] // 3, rare=rare)


def regression(data, absorb, covariates, weights, bandwidth=0.8):
    weight = by_rows.kernel_weights(data["x"], bandwidth, "triangular")
    rows = data[weight > 0]
    matrix = np.column_stack([by_rows.regressors(rows["x"]), rows[covariates]])
    weight = weight[weight > 0] * (rows["w"].to_numpy() if weights else 1)
    return rows, by_rows.with_indicators(matrix, rows, absorb), weight


@pytest.mark.parametrize("iterative", [False, True])
@pytest.mark.parametrize(("covariates", "weights"), [([], None), ([], "w"), (["z"], "w")])
@pytest.mark.parametrize("absorb", ABSORB, ids=str)
@pytest.mark.parametrize("scores", [None, 6])
def test_equals_statsmodels(scores, absorb, covariates, weights, iterative, monkeypatch):
    if iterative:
        monkeypatch.setattr("rdlib._core.absorb.SOLVED_DIRECTLY", 0)
    data = groups(1, scores)
    rows, matrix, weight = regression(data, absorb, covariates, weights)
    model = sm.WLS(rows["y"].to_numpy(), matrix, weight)
    design = rd.Design(data, "y", "x", 0, absorb=absorb, covariates=covariates, weights=weights)
    clustered = model.fit(cov_type="cluster", cov_kwds={"groups": rows["g"].to_numpy()})
    for cluster, peer in ((None, model.fit(cov_type="HC1")), ("g", clustered)):
        ours = rd.local_poly(design.replace(cluster=cluster), 0.8, se="hc1")
        assert (ours.estimate, ours.std_error) == approx((peer.params[0], peer.bse[0]), rel=1e-8)


@pytest.mark.parametrize("cluster", [None, "g", "nested"])
@pytest.mark.parametrize("absorb", [[], *ABSORB[:3], ["rare"]], ids=str)
@pytest.mark.parametrize("scores", [None, 6])
def test_leverage_corrections_equal_brute_force(scores, absorb, cluster):
    data = groups(2, scores, 300)
    rows, matrix, weight = regression(data, absorb, [], "w")
    design = rd.Design(data, "y", "x", 0, absorb=absorb, weights="w", cluster=cluster)
    units = rows[cluster].to_numpy() if cluster else np.arange(len(rows))
    for se, power in (("hc2", 0.5), ("hc3", 1)):
        expected = by_rows.leverage_corrected(matrix, rows["y"].to_numpy(), weight, units, power)
        assert rd.local_poly(design, 0.8, se=se).std_error ** 2 == approx(expected, rel=1e-7)


@pytest.mark.parametrize("absorb", ABSORB[:2], ids=str)
def test_clustering_by_score_equals_brute_force(absorb):
    data = groups(3, 10, 300)
    rows, matrix, weight = regression(data, absorb, [], None)
    error, degrees = by_rows.cr2(matrix, rows["y"].to_numpy(), weight, rows["x"].to_numpy())
    ours = rd.local_poly(rd.Design(data, "y", "x", 0, absorb=absorb), 0.8, se="crv-bm")
    assert ours.conf_high - ours.estimate == approx(stats.t.ppf(0.975, degrees) * error)


def results(design):
    each = [rd.local_poly(design, 0.7, se="nn"), rd.honest(design), rd.robust(design)]
    each += [rd.robust(design, 0.5, 0.9, se="hc2"), rd.local_poly(design, 0.7, se="plugin")]
    numbers = [value for e in each for value in (e.estimate, e.conf_low, e.bandwidth)]
    numbers += [rd.select_bandwidth(design, method) for method in ("ik", "cv")]
    return [*numbers, *rd.placebo_cutoffs(design, bandwidth=0.4)["std_error"]]


@pytest.mark.parametrize("scores", [None, 20])
def test_a_category_and_its_indicators_give_the_same_by_every_method(scores):
    data = groups(4, scores, 4000)
    expected = results(rd.Design(data, "y", "x", 0, absorb=["b", "c"]))
    category = data.astype({"c": "category"})
    assert results(rd.Design(category, "y", "x", 0, covariates=["b", "c"])) == expected
    indicators = pd.get_dummies(category[["b", "c"]], drop_first=True)
    dense = rd.Design(data.join(indicators), "y", "x", 0, covariates=list(indicators))
    assert results(dense) == approx(expected, rel=1e-6)


def test_effects_of_any_size_change_nothing_at_given_bandwidths():
    data = groups(5, n=3000)
    shifted = data.assign(y=data["y"] + 1e3 * np.sin(data["rare"]) + 50 * data["c"])
    for estimator in (lambda d: rd.robust(d, 0.1, 0.6), lambda d: rd.honest(d, 1, 0.1)):
        one, other = (
            estimator(rd.Design(d, "y", "x", 0, absorb=["rare", "c"])) for d in (data, shifted)
        )
        assert (one.estimate, one.std_error) == approx((other.estimate, other.std_error), rel=1e-7)


def test_thousands_of_levels_in_two_factors():
    rng, n = np.random.default_rng(6), 30_000
    x, worker, firm = rng.uniform(-1, 1, n), rng.integers(0, 5000, n), rng.integers(0, 2500, n)
    y = x + 2 * (x >= 0) + rng.normal(size=5000)[worker] + rng.normal(size=2500)[firm]
    data = pd.DataFrame({"x": x, "y": y, "worker": worker.astype(str), "firm": firm})
    design = rd.Design(data, "y", "x", 0, covariates="worker", absorb="firm")
    result = rd.local_poly(design, 1, se="hc2")
    assert (result.estimate, result.std_error) == approx((2, 0), abs=1e-9)
    assert "hc2 standard error is approximate" in " ".join(result.notes)


def test_the_rank_of_disconnected_factors_is_exact():
    data = groups(7)
    data["within"] = 10 * data["c"] + data["g"] % 4  # three blocks that share no level
    data["also_within"] = 10 * data["c"] + data["g2"] % 3
    rows, matrix, weight = regression(data, ["within", "also_within"], [], None)
    peer = sm.WLS(rows["y"].to_numpy(), matrix, weight).fit(cov_type="HC1")
    design = rd.Design(data, "y", "x", 0, absorb=["within", "also_within"])
    assert rd.local_poly(design, 0.8, se="hc1").std_error == approx(peer.bse[0], rel=1e-9)


def test_balance_keeps_the_fixed_effects_other_than_the_column_tested():
    data = groups(8)
    table = rd.balance(rd.Design(data, "y", "x", 0, absorb=["a", "c"]), ["z", "c"], bandwidth=0.7)
    for row, absorb in zip(table.itertuples(), (["a", "c"], ["a"]), strict=True):
        expected = rd.local_poly(rd.Design(data, row.column, "x", 0, absorb=absorb), 0.7)
        assert (row.estimate, row.std_error) == approx((expected.estimate, expected.std_error))


def test_the_plot_is_net_of_the_fixed_effects():
    data = groups(9, 5, 2000)
    data["y"] = data["x"] + (data["x"] >= 0) + 3 * data["a"]
    design = rd.Design(data, "y", "x", 0, absorb="a")
    for ax in (rd.plot.dots(design), rd.plot.fit(design, rd.local_poly(design, (0.5, 0.9)))):
        x, y = np.asarray(ax.collections[0].get_offsets()).T
        assert y == approx(x + (x >= 0) + 3 * data["a"].mean())
    assert ax.lines[-1].get_ydata()[0] == approx(y[5])


@pytest.mark.parametrize(
    "method",
    [
        lambda d: rd.bme(d, 1),
        lambda d: rd.lee_card(d, 1),
        lambda d: rd.series(d, 3),
        lambda d: rd.curvature_bound(d, "logit"),
        lambda d: rd.honest(d, "probit"),
        rd.curvature_lower_bound,
    ],
)
def test_methods_that_cannot_absorb_refuse(method):
    with pytest.raises(rd.RDError, match="cannot honour absorb="):
        method(rd.Design(groups(10, 8), "took", "x", 0, absorb="a"))
