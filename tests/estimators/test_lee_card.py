import math

import by_rows
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from pytest import approx

import rdlib as rd


@pytest.fixture
def data():
    rows = by_rows.simulate(0, 6000, scores=10)
    return rows.assign(y=rows["y"] + 0.2 * np.sin(99 * rows["x"]))


def clustered(rows, order, separate):
    matrix, groups = by_rows.regressors(rows["x"], order, separate), pd.factorize(rows["x"])[0]
    return sm.OLS(rows["y"].to_numpy(), matrix).fit(cov_type="cluster", cov_kwds={"groups": groups})


def equation_7(rows, model):
    cells = (
        rows.assign(u=model.resid)
        .groupby("x")
        .agg(n=("y", "size"), u=("u", "mean"), v=("y", "var"))
    )
    return (cells["n"] @ cells["u"] ** 2 - cells["v"].sum()) / len(rows)


def test_clustering_rows_equals_the_robust_error_of_the_cell_regression(data):
    design = rd.Design(data, "y", "x", 0)
    cells, ours = design.to_cells(), rd.lee_card(design, math.inf, order=2)
    peer = sm.WLS(cells["mean"].to_numpy(), by_rows.regressors(cells["x"], 2), cells["n"]).fit(
        cov_type="HC0"
    )
    factor = 21 / 20 * (len(data) - 1) / (len(data) - 6)
    assert (ours.estimate, ours.std_error) == approx(
        (peer.params[0], peer.bse[0] * math.sqrt(factor))
    )
    assert ours.std_error == approx(clustered(data, 2, True).bse[0])


def test_the_fuzzy_interval_is_clustered_two_stage_least_squares(data):
    ours = rd.lee_card(rd.Design(data, "y", "x", 0, treatment="took"), math.inf)
    z = by_rows.regressors(data["x"])
    x = np.column_stack([data["took"], z[:, 1:]])
    solver = np.linalg.solve(z.T @ x, z.T)
    scores = (solver[0] * (data["y"] - x @ (solver @ data["y"]))).groupby(data["x"]).sum()
    variance = scores @ scores * 21 / 20 * 5999 / 5996
    assert (ours.estimate, ours.std_error**2) == approx((solver[0] @ data["y"], variance))


@pytest.mark.parametrize(("order", "separate"), [(1, True), (3, False)])
def test_equations_6_to_10_and_the_fit_test(data, order, separate):
    design, full = rd.Design(data, "y", "x", 0), clustered(data, order, separate)
    wide = rd.lee_card(design, math.inf, order, separate, errors="independent")
    assert wide.specification_variance == approx(equation_7(data, full))
    assert wide.std_error**2 == approx(full.bse[0] ** 2 + 2 * equation_7(data, full))
    saturated = sm.OLS(
        data["y"].to_numpy(), pd.get_dummies(data["x"], dtype=float).to_numpy()
    ).fit()
    statistic, p_value, _ = saturated.compare_f_test(
        sm.OLS(full.model.endog, full.model.exog).fit()
    )
    assert (wide.fit_statistic, math.log(wide.fit_p_value)) == approx(
        (statistic, math.log(p_value))
    )

    others, own = data[data["x"] != 0], data.loc[data["x"] == 0, "y"]
    rest, at_zero = clustered(others, order, separate), by_rows.regressors([0], order, separate)[0]
    spread, covariance = equation_7(others, rest), rest.cov_params()
    gap = spread + at_zero @ covariance @ at_zero + own.var() / len(own)
    weight = (spread + covariance[0] @ at_zero) / gap
    expected = (
        rest.params[0] + weight * (own.mean() - at_zero @ rest.params),
        covariance[0, 0] + 2 * spread - weight**2 * gap,
        weight,
    )
    mirrored = rd.Design(data.assign(x=5 - data["x"]), "y", "x", 5, treated="<=")
    for each in (design, mirrored):
        shrunk = rd.lee_card(each, math.inf, order, separate, shrink=True)
        assert (shrunk.estimate, shrunk.std_error**2, shrunk.shrinkage_weight) == approx(expected)


def test_intervals_6_and_10_cover_under_the_papers_model():
    rng, x, covered, lengths = np.random.default_rng(1), np.arange(-50, 51), [], []
    for _ in range(600):
        untreated, treated = rng.normal(0, 0.2, (2, len(x)))
        mean = 0.02 * x + np.where(x >= 0, 1 + treated, untreated) + rng.normal(0, 0.1, len(x))
        table = pd.DataFrame(
            {"x": x, "n": 100, "mean": mean, "variance": rng.chisquare(99, len(x)) / 99}
        )
        design, effect = rd.Design.from_cells(table, 0), 1 + treated[50] - untreated[50]
        results = [
            rd.lee_card(design, 50, **o) for o in ({}, {"errors": "independent"}, {"shrink": True})
        ]
        covered.append([r.conf_low <= effect <= r.conf_high for r in results])
        lengths.append([r.conf_high - r.conf_low for r in results])
    plain, wide, shrunk = np.mean(covered, axis=0)
    assert plain < 0.6
    assert (wide, shrunk) == approx((0.95, 0.95), abs=0.027)  # three Monte Carlo errors
    assert np.all(np.diff(np.mean(lengths, axis=0)[[0, 2, 1]]) > 0)


@pytest.mark.parametrize(
    ("design", "options", "message"),
    [
        ({"treatment": "took"}, {"errors": "independent"}, "cannot honour treatment="),
        ({"weights": "w"}, {}, "cannot honour weights="),
        ({"treated": ">"}, {"shrink": True}, "first treated score is 0.1"),
        ({}, {"shrink": True, "errors": "identical"}, "assumes errors='independent'"),
        ({}, {"shrink": True, "bandwidth": 0.2}, "without the cutoff's cell"),
        ({"running": "z"}, {}, "No two rows in the window share a score"),
    ],
)
def test_refusals(data, design, options, message):
    with pytest.raises(rd.RDError, match=message):
        rd.lee_card(
            rd.Design(data, "y", cutoff=0, **{"running": "x"} | design),
            **{"bandwidth": 1} | options,
        )
