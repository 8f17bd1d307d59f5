import by_rows
import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy import stats

import rdlib as rd

X = np.linspace(-1, 1, 201).round(9)
TREATED = X[X >= 0]


def cubic(x):
    return 1 + x - x**2 + 2 * x**3


def design_of(x, y, **options):
    return rd.Design(pd.DataFrame({"x": x, "y": y}), "y", "x", 0, **options)


@pytest.mark.parametrize(
    ("baseline", "effect", "options"),
    [
        (cubic, lambda x: 2 + 0 * x, {"degree": 3, "effect_degree": 0}),
        (cubic, lambda x: 2 - x, {"degree": 3}),
        (cubic, lambda x: 2 - x + x**2, {"degree": 5, "effect_degree": 2}),
        (lambda x: np.polyval(np.arange(13), x), lambda x: 2 - x, {"degree": 12}),
        (
            cubic,
            lambda x: 1 + 2.0 * (x >= 0.3) - (x >= 0.7),
            {"degree": 3, "effect_degree": 0, "effect_knots": [0.3, 0.7]},
        ),
        (
            cubic,
            lambda x: np.where(x < 0.5, 1 + x, 4 - 3 * x),
            {"degree": 3, "effect_knots": [0.5]},
        ),
        (
            lambda x: abs(x + 0.4) ** 3 - abs(x - 0.6) ** 3,
            lambda x: 2 - x,
            {"degree": 3, "knots": [-0.4, 0.6]},
        ),
    ],
    ids=["constant", "linear", "quadratic", "degree 12", "steps", "piecewise linear", "spline"],
)
def test_a_noiseless_model_is_recovered_exactly(baseline, effect, options):
    result = rd.series(design_of(X, baseline(X) + effect(X) * (X >= 0)), **options)
    assert result.estimate == approx(effect(np.zeros(1))[0], abs=1e-7)
    assert result.effect(TREATED)["estimate"].to_numpy() == approx(effect(TREATED), abs=1e-7)
    assert result.baseline(X)["estimate"].to_numpy() == approx(baseline(X), abs=1e-7)


def test_further_variables_multiply_both_functions():
    rng = np.random.default_rng(0)
    data = pd.DataFrame(
        {"x": np.tile(X, 3), "w": rng.uniform(0, 2, 603), "kind": rng.choice(["a", "b"], 603)}
    )
    x, w, b = data["x"], data["w"], data["kind"] == "b"
    data["y"] = cubic(x) * (1 + w) + (2 + w**2 + b - x * w) * (x >= 0)
    result = rd.series(
        rd.Design(data, "y", "x", 0, covariates=["w", "kind"]), 3, covariate_degree=2
    )
    assert result.estimate == approx((2 + w**2 + b)[x >= 0].mean())
    assert result.effect(0.5, {"w": 1.5, "kind=b": 1})["estimate"][0] == approx(2 + 2.25 + 1 - 0.75)
    assert result.baseline(-0.5, {"w": 2})["estimate"][0] == approx(3 * cubic(-0.5))


def papers_recipe(x, y, degree, weight):
    """The worked example of section 2.1. Each column of y is an outcome."""

    def regress(matrix, target, rows):
        root = np.sqrt(weight[rows])[:, None]
        return np.linalg.lstsq(matrix[rows] * root, target[rows] * root)[0]

    powers, k = np.vander(x, degree + 1, increasing=True), np.arange(2, degree + 1)
    second = k * (k - 1) * powers[:, : degree - 1]
    left, right = x < 0, x >= 0
    bends = np.where(
        left[:, None], *(second @ regress(powers, y, side)[2:] for side in (left, right))
    )
    rest = y - powers[:, 2:] @ regress(second, bends, left | right)
    rest = rest - powers[:, :2] @ regress(powers[:, :2], rest, left)
    residuals = y - np.where(
        left[:, None], *(powers @ regress(powers, y, side) for side in (left, right))
    )
    return regress(powers[:, :2], rest, right), residuals


@pytest.mark.parametrize("options", [{}, {"weights": "w"}, {"cluster": "g"}])
@pytest.mark.parametrize("scores", [None, 10])
def test_equals_the_papers_recipe_with_its_exact_linear_form(scores, options):
    data = by_rows.simulate(1, 300, scores)
    x, y = data["x"].to_numpy(), data["y"].to_numpy()
    loadings, annihilator = papers_recipe(
        x, np.eye(300), 4, data["w"].to_numpy() if "weights" in options else x**0
    )
    at_half = np.array([1, 0.5]) @ loadings
    terms = at_half * (annihilator @ y)
    variance = terms @ terms * 300 / 290
    if "cluster" in options:
        groups = data["g"].nunique()
        variance = (np.bincount(data["g"], terms) ** 2).sum() * groups / (groups - 1) * 299 / 290
    mirrored = rd.Design(data.assign(x=62 - 10 * x)[::-1], "y", "x", 62, treated="<=", **options)
    for design, point in ((rd.Design(data, "y", "x", 0, **options), 0.5), (mirrored, 57)):
        result = rd.series(design, 4)
        assert result.estimate == approx(loadings[0] @ y)
        assert result.effect(point).loc[0, ["estimate", "std_error"]].tolist() == approx(
            [at_half @ y, variance**0.5]
        )


def fuzzy_sample(rng, n):
    x = rng.uniform(-1, 1, n)
    take_up = stats.norm.cdf(0.5 + 0.3 * x)
    took = (x >= 0) & (rng.uniform(size=n) < take_up)
    return pd.DataFrame({"x": x, "took": took, "y": 5 + x + (2 - x) * took + rng.normal(0, 0.5, n)})


def test_sharp_intervals_cover():
    rng, covered = np.random.default_rng(2), []
    for _ in range(500):
        x = rng.uniform(-1, 1, 1000)
        result = rd.series(
            design_of(x, cubic(x) + (2 - x) * (x >= 0) + rng.normal(size=1000) * (1 + x / 2)), 3
        )
        band = pd.concat([result.effect([0.0, 0.8]), result.baseline(0.5)])
        covered.append(
            (band["conf_low"] <= [2, 1.2, cubic(0.5)]) & (band["conf_high"] >= [2, 1.2, cubic(0.5)])
        )
    assert np.mean(covered, axis=0) == approx(0.95, abs=0.03)  # three Monte Carlo errors


def test_fuzzy_intervals_cover():
    rng, ratios = np.random.default_rng(3), []
    for _ in range(120):
        result = rd.series(
            rd.Design(fuzzy_sample(rng, 600), "y", "x", 0, treatment="took"), 2, draws=40
        )
        ratios.append((result.estimate - 2) / result.std_error)
    assert np.mean(np.abs(ratios) < 1.96) >= 0.95 - 0.06
    assert np.std(ratios) == approx(1, abs=0.2)


def test_the_fuzzy_functions_are_consistent_and_ignore_row_order_and_origin():
    data = fuzzy_sample(np.random.default_rng(4), 30_000).round({"x": 2})
    data["took"] &= data["x"] > 0
    one, other = (
        rd.series(rd.Design(rows, "y", "x", 0.001, treatment="took"), 3, draws=20)
        for rows in (data, data[::-1].assign(y=data["y"] + 100))
    )
    assert (one.estimate, one.std_error) == approx((other.estimate, other.std_error))
    for band, truth in (
        (one.effect(0.5), 1.5),
        (one.baseline(0.5), 5.5),
        (one.baseline(-0.5), 4.5),
    ):
        assert abs(band["estimate"][0] - truth) < 3 * band["std_error"][0] < 1.5
    assert one.first_stage == approx(stats.norm.cdf(0.5), abs=3 * one.first_stage_std_error)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: rd.series(design_of(X, X), 1), "must exceed effect_degree"),
        (lambda: rd.series(design_of(X.round(), X), 3), "too few|Use fewer"),
        (lambda: rd.series(design_of((3 * X).round(), X), 3), "untreated side cannot be fitted"),
        (lambda: rd.series(design_of(X, X), 3, effect_knots=[-0.5]), "range of the treated scores"),
        (lambda: rd.series(design_of(X, X), 3).effect(-0.5), "estimated from 0 to 1"),
        (
            lambda: rd.series(rd.Design(by_rows.simulate(0), "y", "x", 0, treatment="took"), 3),
            "nobody ineligible",
        ),
    ],
)
def test_refusals(call, message):
    with pytest.raises(rd.RDError, match=message):
        call()


def test_a_collinear_covariate_is_dropped_and_named():
    data = by_rows.simulate(5).assign(twice=lambda rows: 2 * rows["z"])
    one, both = (
        rd.series(rd.Design(data, "y", "x", 0, covariates=c), 3) for c in ("z", ["z", "twice"])
    )
    assert both.estimate == approx(one.estimate)
    assert "Dropped as constant or collinear: twice." in both.notes


def test_take_up_may_depend_on_a_covariate():
    rng = np.random.default_rng(6)
    x, w = rng.uniform(-1, 1, 8000), rng.integers(0, 2, 8000)
    took = (x >= 0) & (rng.uniform(size=8000) < 0.3 + 0.6 * w)
    data = pd.DataFrame(
        {"x": x, "w": w, "took": took, "y": x + 2 * took + rng.normal(0, 0.1, 8000)}
    )
    result = rd.series(rd.Design(data, "y", "x", 0, treatment="took", covariates="w"), 3, draws=30)
    for value in (0, 1):
        row = result.effect(0.0, {"w": value}).iloc[0]
        assert abs(row["estimate"] - 2) < 3 * row["std_error"] < 0.9
