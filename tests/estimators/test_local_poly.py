import math

import by_rows
import numpy as np
import pytest
import statsmodels.api as sm
from pytest import approx
from scipy import stats
from statsmodels.sandbox.regression.gmm import IV2SLS

import rdlib as rd

KERNELS = ["uniform", "triangular", "epanechnikov"]
OPTIONS = [{}, {"weights": "w"}, {"covariates": ["z"]}, {"weights": "w", "covariates": ["z"]}]


def window(data, bandwidth, kernel, options, order=1, separate=True):
    """The rows with weight, their regressors and their weights."""
    weight = by_rows.kernel_weights(data["x"], bandwidth, kernel)
    rows = data[weight > 0]
    weight = weight[weight > 0] * (rows["w"].to_numpy() if "weights" in options else 1)
    matrix = by_rows.regressors(rows["x"], order, separate)
    return rows, np.column_stack([matrix, rows[options.get("covariates", [])]]), weight


@pytest.mark.parametrize("options", OPTIONS)
@pytest.mark.parametrize("kernel", KERNELS)
@pytest.mark.parametrize(("order", "separate"), [(0, True), (1, True), (3, True), (4, False)])
@pytest.mark.parametrize("scores", [None, 10])
def test_equals_statsmodels(scores, order, separate, kernel, options):
    data = by_rows.simulate(1, scores=scores)
    rows, matrix, weight = window(data, 0.85, kernel, options, order, separate)
    model = sm.WLS(rows["y"].to_numpy(), matrix, weight)
    by_score = {"groups": np.unique(rows["x"], return_inverse=True)[1]}
    by_group = {"groups": rows["g"].to_numpy()}
    cases = [
        (None, "hc0", model.fit(cov_type="HC0")),
        (None, "hc1", model.fit(cov_type="HC1")),
        (None, "crv", model.fit(cov_type="cluster", cov_kwds=by_score)),
        ("g", "hc1", model.fit(cov_type="cluster", cov_kwds=by_group)),
        ("g", "hc0", model.fit(cov_type="cluster", cov_kwds=by_group | {"use_correction": False})),
    ]
    for cluster, se, peer in cases:
        design = rd.Design(data, "y", "x", 0, cluster=cluster, **options)
        ours = rd.local_poly(design, 0.85, order, kernel, separate, se, level=0.9)
        assert (ours.estimate, ours.std_error) == approx((peer.params[0], peer.bse[0]), rel=1e-8)
        assert (ours.conf_low, ours.conf_high) == approx(peer.conf_int(0.1)[0], rel=1e-7)
        assert ours.p_value == approx(peer.pvalues[0], rel=1e-6)
        assert ours.n_obs == len(rows)


@pytest.mark.parametrize("options", OPTIONS)
@pytest.mark.parametrize(
    ("bandwidth", "kernel", "order"),
    [(0.8, "triangular", 1), (math.inf, "uniform", 2), (0.35, "uniform", 2)],  # last: leverage 1
)
def test_cr2_equals_brute_force(bandwidth, kernel, order, options):
    data = by_rows.simulate(2, scores=10)
    rows, matrix, weight = window(data, bandwidth, kernel, options, order)
    error, degrees = by_rows.cr2(matrix, rows["y"].to_numpy(), weight, rows["x"].to_numpy())
    design = rd.Design(data, "y", "x", 0, **options)
    crv2, adjusted = (
        rd.local_poly(design, bandwidth, order, kernel, se=se) for se in ("crv2", "crv-bm")
    )
    assert crv2.std_error == adjusted.std_error == approx(error, rel=1e-7)
    assert adjusted.conf_high - adjusted.estimate == approx(stats.t.ppf(0.975, degrees) * error)
    assert adjusted.p_value == approx(2 * stats.t.sf(abs(adjusted.estimate) / error, degrees))
    assert "Kolesár and Rothe (2018) advise against" in " ".join(crv2.notes)


@pytest.mark.parametrize(("n", "scores"), [(200, None), (150, 60), (300, 8), (12, None)])
def test_nearest_neighbours_equal_brute_force(n, scores, monkeypatch):
    monkeypatch.setattr("rdlib._core.neighbours._BLOCK", 17)  # so that the joins are tested too
    data = by_rows.simulate(3, n, scores)
    rows, matrix, weight = window(data, 0.93, "triangular", {})
    variances = by_rows.neighbour_variances(rows["x"].to_numpy(), rows["y"].to_numpy())
    expected = np.sqrt(by_rows.estimator_weights(matrix, weight) ** 2 @ variances)
    assert rd.local_poly(rd.Design(data, "y", "x", 0), 0.93, se="nn").std_error == approx(expected)


@pytest.mark.parametrize("cluster", [None, "g"])
@pytest.mark.parametrize("options", OPTIONS)
@pytest.mark.parametrize("kernel", ["uniform", "triangular"])
@pytest.mark.parametrize("scores", [None, 10])
def test_fuzzy_equals_two_stage_least_squares(scores, kernel, options, cluster):
    data = by_rows.simulate(4, 1500, scores)
    rows, instruments, weight = window(data, 0.75, kernel, options)
    root = np.sqrt(weight)[:, None]
    z, x = instruments * root, np.column_stack([rows["took"], instruments[:, 1:]]) * root
    peer = IV2SLS(rows["y"].to_numpy() * root[:, 0], x, z).fit()
    groups = np.arange(len(rows)) if cluster is None else rows["g"].to_numpy()
    scores = np.bincount(groups, np.linalg.solve(z.T @ x, z.T)[0] * peer.resid)
    design = rd.Design(data, "y", "x", 0, treatment="took", cluster=cluster, **options)
    ours = rd.local_poly(design, 0.75, kernel=kernel, se="hc0")
    assert (ours.estimate, ours.std_error) == approx((peer.params[0], np.linalg.norm(scores)))
    for column, stage in (("took", "first_stage"), ("y", "reduced_form")):
        sharp = rd.Design(data, column, "x", 0, cluster=cluster, **options)
        jump = rd.local_poly(sharp, 0.75, kernel=kernel, se="hc0")
        assert getattr(ours, stage) == approx(jump.estimate)
        assert getattr(ours, f"{stage}_std_error") == approx(jump.std_error)


@pytest.mark.parametrize("scores", [None, 10])
def test_plug_in_variance_follows_equations_14_to_17(scores):
    data = by_rows.simulate(5, 1500, scores)
    rows, h = data[data["x"].abs() <= 0.55], 0.55
    limits, moments = [], 0
    for _, side in rows.groupby(rows["x"] >= 0):
        limits.append(np.polyfit(side["x"], side[["y", "took"]], 1)[1])
        gaps = side[["y", "took"]].to_numpy() - limits[-1]
        moments = moments + gaps.T @ gaps / len(side)
    tau_y, tau_w = limits[1] - limits[0]
    v = 4 / (len(rows) / (2 * len(data) * h)) * moments
    variance = v[0, 0] / tau_w**2 + tau_y**2 / tau_w**4 * v[1, 1] - 2 * tau_y / tau_w**3 * v[0, 1]
    ours = rd.local_poly(
        rd.Design(data, "y", "x", 0, treatment="took"), h, kernel="uniform", se="plugin"
    )
    assert ours.std_error == approx(np.sqrt(variance / (len(data) * h)))


@pytest.mark.parametrize("kernel", KERNELS)
def test_plug_in_nears_the_robust_error_for_every_kernel(kernel):
    rng = np.random.default_rng(6)
    data = by_rows.simulate(6, 50_000).assign(y=rng.normal(size=50_000))
    design = rd.Design(data, "y", "x", 0)
    plug_in, robust = (rd.local_poly(design, 0.5, kernel=kernel, se=se) for se in ("plugin", "hc1"))
    assert plug_in.std_error == approx(robust.std_error, rel=0.025)


def test_a_high_order_far_from_zero_stays_accurate():
    data = by_rows.simulate(7, 3000)
    data = data.assign(y=np.polyval(np.arange(1, 12), data["x"]) + 2 * (data["x"] >= 0))
    design = rd.Design(data.assign(x=1947 + 10 * data["x"]), "y", "x", 1947)
    assert rd.local_poly(design, math.inf, order=10).estimate == approx(2, abs=1e-8)


def test_the_result_is_frozen_and_displays_names_as_text():
    data = by_rows.simulate(8).rename(columns={"y": "<b>pay</b>"})
    result = rd.local_poly(rd.Design(data, "<b>pay</b>", "x", 0), 0.5)
    with pytest.raises(AttributeError):
        result.estimate = 0
    assert "&lt;b&gt;pay&lt;/b&gt;" in result._repr_html_()
    assert f"{result.estimate:.4f}" in repr(result)
    assert result.tidy().loc[0, ["estimate", "n_obs"]].tolist() == [result.estimate, result.n_obs]
