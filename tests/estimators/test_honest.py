from pathlib import Path

import by_rows
import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy import stats

import rdlib as rd
from rdlib._core.design import cells_of
from rdlib._tuning.bandwidth.risk import Risk

REFERENCE = pd.read_csv(
    Path(__file__).parents[1] / "reference" / "rdhonest.csv", dtype=str, keep_default_na=False
)
# Here RDHonest's search stops at a local minimum.
LOCAL_MINIMA = [29]


def reference_fit(samples, row, bandwidth=None):
    roles = {role: row[role] or None for role in ("treatment", "weights", "cluster")}
    design = rd.Design(
        samples[row["data"]],
        row["outcome"],
        row["running"],
        float(row["cutoff"]),
        covariates=row["covariates"].split(),
        **roles,
    )
    bounds = [float(bound) for bound in row["bound"].split()]
    bound = bounds[0] if len(bounds) == 1 else bounds or "quartic"
    options = row[["kernel", "criterion", "se"]].to_dict()
    return rd.honest(design, bound, bandwidth, level=float(row["level"]), **options)


@pytest.mark.parametrize("number", range(40))
def test_agrees_with_rdhonest(samples, number):
    row = REFERENCE.iloc[number]
    fixed = row["bandwidth"] or (number in LOCAL_MINIMA and row["bandwidth_used"])
    ours = reference_fit(samples, row, float(fixed) if fixed else None).tidy().iloc[0]
    names = {name: name for name in REFERENCE.loc[:, "estimate":"p_value"]}
    names |= {"bandwidth_used": "bandwidth", "bound_used": "bound", "first_stage": "first_stage"}
    names |= {"first_stage_bound_used": "treatment_bound"}
    for theirs, name in names.items():
        expected = float(row[theirs] or "nan")
        assert ours[name] == approx(expected, rel=1e-8 if fixed else 1e-4, nan_ok=True), name


def pilot_variances(data, outcome="y", weight=1):
    x, y = data["x"].to_numpy(), data[outcome].to_numpy()
    weights = None if np.isscalar(weight) else "w"
    pilot = rd.select_bandwidth(rd.Design(data, outcome, "x", 0, weights=weights))
    residuals = by_rows.pilot_residuals(x, y, pilot, weight)
    inside, weight = ~np.isnan(residuals), weight * np.ones(len(x))
    left, right = (
        np.average(residuals[s & inside] ** 2, weights=weight[s & inside]) for s in (x < 0, x >= 0)
    )
    return np.where(x < 0, left, right), residuals


@pytest.mark.parametrize("number", LOCAL_MINIMA)
def test_where_the_bandwidths_differ_ours_has_the_lower_criterion(samples, number):
    row = REFERENCE.iloc[number]
    data = samples[row["data"]]
    data = data.assign(x=data[row["running"]] - float(row["cutoff"]))
    variance = pilot_variances(data, row["outcome"])[0]

    def criterion(bandwidth):
        bound, x = float(row["bound_used"]), data["x"].to_numpy()
        return by_rows.honest_criterion(
            x, variance, bandwidth, bound, row["kernel"], row["criterion"]
        )

    theirs = float(row["bandwidth_used"])
    assert criterion(theirs) < min(criterion(theirs * 0.999), criterion(theirs * 1.001))
    assert criterion(reference_fit(samples, row).bandwidth) < criterion(theirs) * (1 - 1e-6)


@pytest.mark.parametrize("criterion", ["mse", "length", "one-sided"])
@pytest.mark.parametrize("kernel", ["uniform", "triangular", "epanechnikov"])
@pytest.mark.parametrize("options", [{}, {"weights": "w"}, {"weights": "w", "cluster": "g"}])
@pytest.mark.parametrize("scores", [None, 12])
def test_the_search_finds_the_global_minimum(scores, options, kernel, criterion):
    data = by_rows.simulate(9, 300, scores)
    x, weight = data["x"].to_numpy(), data["w"].to_numpy() if options else 1
    variance, residuals = pilot_variances(data, weight=weight)
    pairs = None
    if "cluster" in options:
        inside = ~np.isnan(residuals)
        g, w, u = data["g"].to_numpy()[inside], weight[inside], residuals[inside]
        same = np.outer(w, w) * (g[:, None] == g) * (1 - np.eye(len(g)))
        pairs = data["g"].to_numpy(), u @ same @ u / same.sum()

    def value(bandwidth):
        return by_rows.honest_criterion(x, variance, bandwidth, 4, kernel, criterion, weight, pairs)

    ours = rd.honest(rd.Design(data, "y", "x", 0, **options), 4, kernel=kernel, criterion=criterion)
    grid = [*np.linspace(0.17, 1.5, 120), ours.bandwidth * 0.999, ours.bandwidth * 1.001]
    assert value(ours.bandwidth) <= min(map(value, grid)) * (1 + 1e-9)


@pytest.mark.parametrize("kernel", ["uniform", "triangular"])
def test_with_no_curvature_the_search_takes_all_the_data(kernel):
    result = rd.honest(rd.Design(by_rows.simulate(10), "y", "x", 0), bound=0, kernel=kernel)
    assert (result.n_obs, result.max_bias) == (400, 0)


@pytest.mark.parametrize("bound", [0, 0.5, 5, 500])
@pytest.mark.parametrize("level", [0.3, 0.9, 0.999])
def test_the_interval_covers_exactly_at_the_largest_bias(bound, level):
    design = rd.Design(by_rows.simulate(11), "y", "x", 0)
    result = rd.honest(design, bound, 0.6, level=level)
    half, biased = result.conf_high - result.estimate, stats.norm(result.max_bias, result.std_error)
    assert biased.cdf(half) - biased.cdf(-half) == approx(level, abs=1e-10)


def test_the_largest_bias_is_the_bias_under_the_worst_curve():
    data = by_rows.simulate(12, scores=6)
    data["y"] = 1.5 * data["x"] ** 2 * np.sign(data["x"])
    result = rd.honest(rd.Design(data, "y", "x", 0), bound=3, bandwidth=0.8)
    assert abs(result.estimate) == approx(result.max_bias)


def test_it_covers_under_the_worst_curve_where_the_conventional_interval_does_not():
    rng, covered = np.random.default_rng(13), []
    for _ in range(400):
        x = rng.integers(-8, 9, 3000)
        y = 0.05 * x**2 * np.sign(x) + rng.normal(size=3000)
        design = rd.Design(pd.DataFrame({"x": x, "y": y}), "y", "x", 0)
        honest = rd.honest(design, 0.1)
        covered.append(
            [r.p_value > 0.05 for r in (honest, rd.local_poly(design, honest.bandwidth))]
        )
    honest_rate, conventional_rate = np.mean(covered, axis=0)
    assert honest_rate == approx(0.95, abs=0.033)  # three Monte Carlo errors
    assert conventional_rate < 0.95 - 0.033


def test_the_quartic_rule_finds_an_interior_maximum():
    x = np.linspace(-1, 1, 201)
    y = np.where(x >= 0, 4 * (x - 0.5) ** 2 - (x - 0.5) ** 4, x**2)
    assert rd.curvature_bound(
        rd.Design(pd.DataFrame({"x": x, "y": y}), "y", "x", 0), "quartic"
    ) == approx(8)


def test_the_default_error_gives_way_to_clusters_but_an_explicit_one_is_refused():
    design = rd.Design(by_rows.simulate(14), "y", "x", 0, cluster="g")
    assert rd.honest(design, 1, 0.5).std_error == rd.local_poly(design, 0.5).std_error
    with pytest.raises(rd.RDError, match="cannot honour cluster="):
        rd.honest(design, 1, se="nn")


@pytest.mark.parametrize(("order", "separate"), [(0, True), (1, True), (2, True), (3, False)])
def test_bme_equals_brute_force(order, separate):
    data = by_rows.simulate(15, 600, scores=7)
    rows = data[data["x"].abs() <= 0.8]
    expected = by_rows.bme(rows["x"].to_numpy(), rows["y"].to_numpy(), order, separate, 0.9)
    result = rd.bme(rd.Design(data, "y", "x", 0), 0.8, order, separate, level=0.9)
    assert (result.conf_low, result.conf_high) == approx(expected)


def test_bme_p_value_is_the_level_at_which_the_interval_reaches_zero():
    design = rd.Design(by_rows.simulate(16, 1000, scores=5), "y", "x", 0)
    p_value = rd.bme(design, 0.6).p_value
    assert rd.bme(design, 0.6, level=1 - p_value).conf_low == approx(0, abs=1e-8)


def test_second_differences_recover_a_parabola():
    x = np.repeat(np.arange(-13, 20.0), 2)
    y = np.where(x < 0, 0.5, -2) * x**2 + 3 * x + np.tile([-1, 1], 33)
    result = rd.curvature_lower_bound(rd.Design(pd.DataFrame({"x": x, "y": y}), "y", "x", 0))
    assert result.curvatures == approx([1, 1, -4, -4, -4])


def test_the_lower_bound_is_median_unbiased_and_its_limit_holds_its_level():
    rng, x, results = np.random.default_rng(17), np.repeat(np.arange(-12, 12), 100), []
    for _ in range(500):
        data = pd.DataFrame({"x": x, "y": 0.05 * x**2 + rng.normal(size=len(x))})
        results.append(rd.curvature_lower_bound(rd.Design(data, "y", "x", 0)))
    assert np.mean([r.estimate > 0.1 for r in results]) == approx(0.5, abs=0.067)
    assert np.mean([r.conf_low > 0.1 for r in results]) == approx(0.05, abs=0.029)


def test_the_default_error_covers_under_unequal_weights():
    rng, covered = np.random.default_rng(18), []
    for _ in range(300):
        data = pd.DataFrame(
            {
                "x": rng.uniform(-1, 1, 2000),
                "y": rng.normal(size=2000),
                "w": rng.lognormal(size=2000),
            }
        )
        covered.append(rd.honest(rd.Design(data, "y", "x", 0, weights="w"), 0, 1).p_value > 0.05)
    assert np.mean(covered) == approx(0.95, abs=0.038)  # three Monte Carlo errors


def test_clusters_that_are_the_scores_are_warned_of_or_refused(samples):
    design = rd.Design(samples["cghs"], "log_earnings", "yearat14", 1947, cluster="yearat14")
    with pytest.raises(rd.RDError, match="would be near zero"):
        rd.honest(design, 0.04)
    notes = " ".join(rd.local_poly(design, 8).notes)
    assert "advise against" in notes
    assert "holds 15 clusters" in notes


@pytest.mark.parametrize("kernel", ["triangular", "epanechnikov"])
@pytest.mark.parametrize("scores", [None, 40])
def test_both_ways_of_summing_by_cluster_equal_the_rows(scores, kernel):
    data = by_rows.with_groups(19, 500, scores)
    risk = Risk(cells_of(rd.Design(data, "y", "x", 0, weights="w", cluster=["b", "g"])), kernel)
    for bandwidths in (np.array([0.7, 0.3]), np.linspace(0.7, 0.2, 200)):
        kernel_weights = by_rows.kernel_weights(data["x"], 0.7, kernel) * data["w"].to_numpy()
        a = pd.Series(by_rows.estimator_weights(by_rows.regressors(data["x"]), kernel_weights))
        pairs = [(a.groupby(data[name]).sum() ** 2).sum() - a @ a for name in ("b", "g")]
        assert risk.trial(bandwidths).squares[2:, 0] == approx(pairs)


@pytest.mark.parametrize("level", [0.6, 0.999])
def test_the_search_minimises_the_length_at_the_level_asked_for(level):
    data = by_rows.simulate(20, 300)
    x, variance = data["x"].to_numpy(), pilot_variances(data)[0]

    def length(bandwidth):
        return by_rows.honest_criterion(
            x, variance, bandwidth, 4, "triangular", "length", level=level
        )

    ours = rd.honest(rd.Design(data, "y", "x", 0), 4, criterion="length", level=level).bandwidth
    assert length(ours) <= min(length(0.998 * ours), length(1.002 * ours))


def test_bmes_largest_bias_adds_each_sides_largest_error():
    data = by_rows.simulate(21, 600, scores=7)
    errors = []
    for _, side in data.groupby(data["x"] >= 0):
        fitted = np.polyval(np.polyfit(side["x"], side["y"], 1), side["x"])
        errors.append((side["y"] - fitted).groupby(side["x"]).mean().abs().max())
    assert rd.bme(rd.Design(data, "y", "x", 0), 1).max_bias == approx(sum(errors))
