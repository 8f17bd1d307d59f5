import by_rows
import numpy as np
import pandas as pd
import pytest
from pytest import approx

import rdlib as rd
from rdlib._core.design import cells_of
from rdlib._tuning.bandwidth.cross_validation import cross_validation_curve


@pytest.mark.parametrize(
    ("name", "roles", "kernel", "expected"),
    [
        ("lee08", ("voteshare", "margin", 0), "triangular", "29.3872650"),
        ("lee08", ("voteshare", "margin", 0), "uniform", "23.0984810"),
        ("cghs", ("log_earnings", "yearat14", 1947), "triangular", "6.717415"),
        ("rebp_men", ("duration", "age", 50), "triangular", "6.166954"),
    ],
)
def test_known_ik_bandwidths(samples, name, roles, kernel, expected):
    bandwidth = rd.select_bandwidth(rd.Design(samples[name], *roles), kernel=kernel)
    assert f"{bandwidth:.{len(expected.partition('.')[2])}f}" == expected


def test_the_estimate_at_the_uniform_ik_bandwidth(samples):
    design = rd.Design(samples["lee08"], "voteshare", "margin", 0)
    result = rd.local_poly(design, rd.select_bandwidth(design, kernel="uniform"), kernel="uniform")
    assert round(result.estimate, 7) == 8.0770004


def test_fuzzy_ik_equals_a_calculation_on_rows():
    data = by_rows.simulate(1, 4000)
    x, n = data["x"].to_numpy(), len(data)
    h1 = 1.84 * x.std(ddof=1) * n**-0.2
    near, sides = np.abs(x) <= h1, (x < 0, x >= 0)
    density = near.mean() / (2 * h1)

    def curvature(y):
        third = 6 * np.linalg.lstsq(by_rows.regressors(x, 3, False), y)[0][-1]
        second, noise = [], 0
        for side in sides:
            variance = y[side & near].var(ddof=1)
            h2 = (7200 * variance / (density * third**2 * side.sum())) ** (1 / 7)
            used = side & (np.abs(x) <= h2)
            second.append(2 * np.polyfit(x[used], y[used], 2)[0])
            noise += 2160 * variance / (used.sum() * h2**4)
        return second[1] - second[0], noise

    y, took = data["y"].to_numpy(), data["took"].to_numpy()
    fuzzy = rd.Design(data, "y", "x", 0, treatment="took")
    tau = rd.local_poly(fuzzy, rd.select_bandwidth(rd.Design(data, "y", "x", 0))).estimate
    (jump_y, noise_y), (jump_w, noise_w) = curvature(y), curvature(took)
    variance = sum((y - tau * took)[side & near].var(ddof=1) for side in sides)
    bias = (jump_y - tau * jump_w) ** 2 + noise_y + tau**2 * noise_w
    assert rd.select_bandwidth(fuzzy) == approx((480 * variance / (density * bias * n)) ** 0.2)


@pytest.mark.parametrize("method", ["ik", "cv"])
def test_full_compliance_gives_the_sharp_bandwidth(method):
    data = by_rows.simulate(2).assign(took=lambda rows: rows["x"] >= 0)
    sharp, fuzzy = (rd.Design(data, "y", "x", 0, treatment=name) for name in (None, "took"))
    assert rd.select_bandwidth(fuzzy, method) == approx(rd.select_bandwidth(sharp, method))


def test_fuzzy_cross_validation_takes_the_smaller_bandwidth():
    data = by_rows.simulate(3, 2000)
    each = [rd.select_bandwidth(rd.Design(data, name, "x", 0), "cv") for name in ("y", "took")]
    assert each[0] != each[1]
    assert rd.select_bandwidth(rd.Design(data, "y", "x", 0, treatment="took"), "cv") == min(each)


@pytest.mark.parametrize("kernel", ["uniform", "triangular", "epanechnikov"])
@pytest.mark.parametrize(("scores", "weights"), [(None, None), (None, "w"), (12, None), (12, "w")])
def test_cross_validation_equals_brute_force(scores, weights, kernel):
    data = by_rows.simulate(4, 120, scores)
    design = rd.Design(data, "y", "x", 0, weights=weights)
    grid, ours = cross_validation_curve(cells_of(design), kernel)
    weight = (data["w"] / data["w"].mean()).to_numpy() if weights else np.ones(len(data))
    x, y = data["x"].to_numpy(), data["y"].to_numpy()
    literal = np.array([by_rows.cross_validation(x, y, weight, h, kernel) for h in grid])
    # The curve leaves out the within-cell squares, which are the same at every bandwidth.
    assert ours - ours[-1] == approx(literal - literal[-1], rel=1e-6, abs=1e-7)
    chosen = rd.select_bandwidth(design, "cv", kernel)
    assert literal[grid == chosen] == approx(literal.min())


def test_cross_validation_follows_the_curvature_on_many_rows():
    rng = np.random.default_rng(5)
    x, noise = rng.uniform(-1, 1, 50_000), rng.normal(size=50_000)
    wiggly, gentle = (
        rd.select_bandwidth(
            rd.Design(pd.DataFrame({"x": x, "y": np.sin(k * x) + noise}), "y", "x", 0), "cv"
        )
        for k in (30, 3)
    )
    assert wiggly < gentle / 3


def test_ik_is_widened_until_a_line_can_be_fitted():
    rng = np.random.default_rng(6)
    x = np.repeat(np.arange(-6, 7), 2000)
    data = pd.DataFrame({"x": x, "y": x**2 * np.sign(x) + rng.normal(size=len(x))})
    assert rd.select_bandwidth(rd.Design(data, "y", "x", 0)) == 3


def test_duplicating_rows_within_clusters_adds_no_information():
    data = by_rows.simulate(7, 1000).reset_index()
    repeated = pd.concat([data] * 8)
    plain, clustered = (rd.Design(repeated, "y", "x", 0, cluster=name) for name in (None, "index"))
    assert rd.select_bandwidth(clustered) == approx(rd.select_bandwidth(plain) * 8**0.2)


def test_with_a_donut_ik_measures_every_window_from_its_edge():
    data, donut = by_rows.simulate(8, 4000), 0.15
    x, y = data[data["x"].abs() >= donut][["x", "y"]].to_numpy().T
    n, beyond, sides = len(x), np.abs(x) - donut, (x < 0, x >= 0)
    h1 = 1.84 * x.std(ddof=1) * n**-0.2
    density = (beyond <= h1).mean() / (2 * h1)
    third = 6 * np.linalg.lstsq(by_rows.regressors(x, 3, False), y)[0][-1]
    variances, second, noise = [y[side & (beyond <= h1)].var(ddof=1) for side in sides], [], 0
    for side, variance in zip(sides, variances, strict=True):
        h2 = (7200 * variance / (density * third**2 * side.sum())) ** (1 / 7)
        used = side & (beyond <= h2)
        second.append(2 * np.polyfit(x[used], y[used], 2)[0])
        noise += 2160 * variance / (used.sum() * h2**4)
    width = (480 * sum(variances) / (density * ((second[1] - second[0]) ** 2 + noise) * n)) ** 0.2
    assert rd.select_bandwidth(rd.Design(data, "y", "x", 0, donut=donut)) == approx(donut + width)


def test_with_a_donut_cross_validation_leaves_the_same_gap_before_each_row():
    data = by_rows.simulate(9, 150).query("abs(x) >= 0.1")
    grid, ours = cross_validation_curve(
        cells_of(rd.Design(data, "y", "x", 0, donut=0.1)), "triangular"
    )
    x, y = data["x"].to_numpy(), data["y"].to_numpy()
    literal = [
        by_rows.cross_validation(x, y, np.ones(len(x)), h, "triangular", gap=0.1) for h in grid
    ]
    assert ours == approx(literal, rel=1e-6)
