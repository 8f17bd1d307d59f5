"""Optimal weights, and a bandwidth for each side."""

from pathlib import Path

import by_rows
import numpy as np
import pandas as pd
import pytest
from pytest import approx

import rdlib as rd
from rdlib._core.estimate import weights_of
from rdlib._core.intervals import half_length
from rdlib._tuning.optimal_weights import exact_bias

REFERENCE = Path(__file__).parents[1] / "reference"
SUMMARY = pd.read_csv(REFERENCE / "optimal_weights_summary.csv")


def criterion(case, x, rows, weights):
    """From the reference's own variances, and a numerical integral."""
    noise = np.where(x < 0, case["var_left"], case["var_right"])
    deviation, bias = np.sqrt(np.sum(weights**2 * noise / rows)), 0
    for side in (x < 0, x >= 0):
        distance = np.abs(x[side & (weights != 0)])
        t = np.linspace(0, distance.max(), 1501)
        w = np.maximum(distance - t[:, None], 0) @ weights[side & (weights != 0)]
        bias += case["bound"] * np.trapezoid(np.abs(w), t)
    if case["criterion"] == "mse":
        return np.hypot(deviation, bias), bias
    return half_length(np.array([deviation]), np.array([bias]), 0.95)[0], bias


@pytest.mark.parametrize("number", range(0, len(SUMMARY), 3))
def test_both_reach_the_references_optimum(samples, number):
    case = SUMMARY.iloc[number]
    design = rd.Design(samples[case["data"]], case["outcome"], case["running"], case["cutoff"])
    cells, options = design.to_cells(), {"bound": case["bound"], "criterion": case["criterion"]}
    x, rows = cells["x"].to_numpy() - case["cutoff"], cells["n"].to_numpy()
    ours = rd.honest(design, kernel="optimal", **options)
    own, weights = weights_of(ours)
    value, bias = criterion(case, own, rows[np.abs(x - own[0]).argmin() :][: len(own)], weights)
    assert (value, ours.max_bias) == approx((case["dual_criterion"], bias), rel=1e-3)
    assert ours.estimate == approx(case["dual_estimate"], abs=0.02 * case["dual_std_error"])

    left, right = np.broadcast_to(rd.honest(design, bandwidth="each-side", **options).bandwidth, 2)
    kernel = rows * np.maximum(1 - np.abs(x) / np.where(x < 0, left, right), 0)
    value = criterion(case, x, rows, by_rows.estimator_weights(by_rows.regressors(x), kernel))[0]
    assert value == approx(case["tri_two_bandwidths_criterion"], rel=1e-3)


def test_the_bias_of_the_references_weights():
    cells = pd.read_csv(REFERENCE / "optimal_weights_cells.csv")
    expected = SUMMARY.set_index(["data", "bound", "criterion"])["primal_max_bias"]
    for key, both in cells.assign(d=cells["x"].abs()).groupby(["data", "bound", "criterion"]):
        sides = (side.sort_values("d") for _, side in both.groupby("side"))
        bias = sum(exact_bias(side["d"].to_numpy(), side["weight"].to_numpy()) for side in sides)
        assert key[1] * bias == approx(expected[key], rel=1e-6)


OPTIONS = [
    {"weights": "w", "donut": 0.1, "treated": "<="},
    {"cluster": "g", "covariates": "z"},
    {"treatment": "took"},
]


@pytest.mark.parametrize("options", OPTIONS)
@pytest.mark.parametrize("choice", [{"kernel": "optimal"}, {"bandwidth": "each-side"}])
def test_with_each_option_they_are_near_the_kernels_result(options, choice):
    design = rd.Design(by_rows.simulate(0, 6000), "y", "x", 0, **options)
    bound = (4, 1) if design.treatment else 4
    ours, usual = (rd.honest(design, bound, criterion="length", **each) for each in (choice, {}))
    assert ours.estimate == approx(usual.estimate, abs=0.5 * usual.std_error)
    assert ours.conf_high - ours.conf_low == approx(usual.conf_high - usual.conf_low, rel=0.1)
    assert ours.cautions == ()


def test_optimal_weights_cover_under_the_curve_that_is_worst_for_them():
    rng, x = np.random.default_rng(0), np.repeat(np.arange(-8.0, 8), 40)

    def estimate(y):
        return rd.honest(rd.Design({"x": x, "y": y}, "y", "x", 0), 0.1, kernel="optimal")

    scores, weights = weights_of(first := estimate(rng.normal(size=len(x))))
    t = (np.arange(800) + 0.5) / 100
    worst = np.zeros(len(x))
    for side in (np.less, np.greater_equal):
        w = np.maximum(np.abs(scores[side(scores, 0)]) - t[:, None], 0) @ weights[side(scores, 0)]
        worst += side(x, 0) * (np.maximum(np.abs(x)[:, None] - t, 0) @ (0.1 * np.sign(w)) / 100)
    assert weights @ worst[::40][np.isin(x[::40], scores)] == approx(first.max_bias, rel=1e-3)
    covered = [estimate(worst + rng.normal(size=len(x))).covers(0) for _ in range(40)]
    assert np.mean(covered) >= 0.85  # three Monte Carlo errors below 95%


def test_a_bandwidth_for_each_side_covers_at_the_bound():
    rng, covered = np.random.default_rng(1), []
    for _ in range(100):
        x = rng.uniform(-1, 1, 500)
        y = x * np.abs(x) + rng.normal(size=500) * np.where(x < 0, 0.1, 0.5)
        result = rd.honest(rd.Design({"x": x, "y": y}, "y", "x", 0), 2, "each-side")
        covered.append(result.covers(0))
    assert result.bandwidth[0] < result.bandwidth[1]
    assert np.mean(covered) >= 0.89
