import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from pytest import approx
from scipy import optimize, stats

import rdlib as rd

DISTRIBUTIONS = {"logit": stats.logistic, "probit": stats.norm}
INDICES = {
    "concave": lambda x: np.log(1.6 + 0.25 * x) * 2,
    "hump": lambda x: 0.5 - x**2 / 16,
    "wave": lambda x: np.sin(x / 2),
    "line": lambda x: 0.4 * x,
}


def sample(seed, index=INDICES["wave"], n=4000, discrete=True):
    rng = np.random.default_rng(seed)
    x = rng.integers(-5, 6, n) if discrete else rng.uniform(-5, 5, n)
    return pd.DataFrame({"x": x, "y": rng.logistic(size=n) < index(x), "w": rng.uniform(1, 3, n)})


def population(x, share, n=10**6):
    table = pd.DataFrame(
        {"x": x, "n": n, "mean": share, "variance": share * (1 - share) * n / (n - 1)}
    )
    return rd.Design.from_cells(table, 0)


@pytest.mark.parametrize("link", DISTRIBUTIONS)
@pytest.mark.parametrize("weights", [None, "w"])
@pytest.mark.parametrize(
    ("discrete", "knots"), [(True, None), (True, 1), (True, 0), (False, [-2.5, 1, 3])]
)
def test_the_spline_equals_a_glm_on_the_rows(discrete, knots, weights, link):
    data = sample(0, discrete=discrete)
    ours = rd.binary_index(rd.Design(data, "y", "x", 0, weights=weights), link, knots)
    family = sm.families.Binomial(
        {"logit": sm.families.links.Logit, "probit": sm.families.links.Probit}[link]()
    )
    for (_, nodes), (_, rows) in zip(
        ours.nodes.groupby("side"), data.groupby(data["x"] >= 0), strict=True
    ):
        inner = nodes["x"].to_numpy()[1:-1]
        on_rows, on_nodes = (
            np.column_stack([x**0, x, np.maximum(x[:, None] - inner, 0)])
            for x in (rows["x"].to_numpy(), nodes["x"].to_numpy())
        )
        peer = sm.GLM(
            rows["y"].to_numpy(float),
            on_rows,
            family,
            var_weights=rows[weights] if weights else None,
        )
        assert nodes["index"].to_numpy() == approx(on_nodes @ peer.fit(tol=1e-13).params, abs=1e-6)
    if knots is None:
        assert ours.nodes["x"].tolist() == list(range(-5, 6))


@pytest.mark.parametrize("link", DISTRIBUTIONS)
@pytest.mark.parametrize("name", INDICES)
def test_the_bound_against_numerical_derivatives(name, link):
    distribution, index = DISTRIBUTIONS[link], INDICES[name]
    grid = np.linspace(-10, 10, 200_001)
    peak, steepest = (
        distribution.pdf(grid).max(),
        np.abs(np.gradient(distribution.pdf(grid), grid)).max(),
    )
    x = np.linspace(-4, 4, 161)
    fitted = rd.binary_index(
        population(x, distribution.cdf(index(x))), link, knots=np.r_[x[1:79], x[81:-1]]
    )
    step = x[1] - x[0]
    slope, bend = (np.abs(np.diff(index(x), k)).max() / step**k for k in (1, 2))
    assert fitted.bound == approx(peak * bend + steepest * slope**2, rel=1e-3)
    true_curvature = np.abs(np.diff(distribution.cdf(index(x)), 2)).max() / step**2
    assert fitted.bound >= true_curvature * (1 - 1e-6)
    if name == "line":
        assert fitted.bound == approx(true_curvature, rel=1e-3)


def test_one_absolute_value_round_the_sum_would_not_bound_a_concave_index():
    x = np.linspace(-0.5, 0.5, 41)
    share = stats.logistic.cdf(1.3 + 1.1 * x - 0.5 * x**2)
    fitted = rd.binary_index(population(x, share), knots=18)
    as_printed = abs(-fitted.largest_curvature / 4 + fitted.largest_slope**2 / (6 * np.sqrt(3)))
    assert as_printed < np.abs(np.diff(share, 2)).max() / 0.025**2 <= fitted.bound


def test_the_conservative_variant_takes_the_slope_as_its_own_change():
    x = np.arange(-10, 11, 2.0)
    fitted = rd.binary_index(population(x, stats.logistic.cdf(0.2 * x)), conservative=True)
    assert (fitted.largest_slope, fitted.largest_curvature) == approx((0.2, 0.2 / 2))


@pytest.mark.parametrize("link", DISTRIBUTIONS)
@pytest.mark.parametrize("seed", range(3))
def test_the_constrained_fit_equals_a_general_optimiser(seed, link):
    data = sample(seed, INDICES["hump"])  # it rises on the left and falls on the right
    design = rd.Design(data, "y", "x", 0)
    ours, cells, total = rd.binary_index(design, link, constrained=True), design.to_cells(), 0
    for direction, (_, side) in zip((1, -1), cells.groupby(cells["x"] >= 0), strict=True):
        share, n = side["mean"].to_numpy(), side["n"].to_numpy()

        def loss(g, share=share, n=n):
            return -n @ (
                share * DISTRIBUTIONS[link].logcdf(g) + (1 - share) * DISTRIBUTIONS[link].logsf(g)
            )

        shape = np.vstack(
            [direction * np.diff(np.eye(len(n)), axis=0), -np.diff(np.eye(len(n)), 2, axis=0)]
        )
        total -= optimize.minimize(
            loss,
            0 * share,
            constraints=optimize.LinearConstraint(shape, 0),
            method="SLSQP",
            tol=1e-10,
        ).fun
    assert ours.log_likelihood == approx(total, abs=1e-5)
    assert ours.log_likelihood < rd.binary_index(design, link).log_likelihood


def test_the_quadratic_rule_doubles_the_larger_second_derivative():
    data = sample(1).astype(float)
    second = [
        2 * abs(np.polyfit(side["x"], side["y"], 2)[0]) for _, side in data.groupby(data["x"] >= 0)
    ]
    assert rd.curvature_bound(rd.Design(data, "y", "x", 0), "quadratic") == approx(2 * max(second))


@pytest.mark.parametrize("discrete", [True, False])
@pytest.mark.parametrize(
    ("method", "options"),
    [
        ("quadratic", {}),
        ("logit", {}),
        ("probit", {"knots": 1}),
        ("logit", {"conservative": True}),
        ("probit", {"constrained": True}),
    ],
)
def test_bounds_serve_honest_and_have_the_right_units(method, options, discrete):
    data = sample(2, discrete=discrete)
    design = rd.Design(data, "y", "x", 0)
    bound = rd.curvature_bound(design, method, **options)
    assert rd.honest(design, bound=bound if options else method).bound == bound
    moved = rd.Design(data.assign(x=62 - 12 * data["x"])[::-1], "y", "x", 62, treated="<=")
    for other in (moved, rd.Design.from_cells(moved.to_cells(), 62, treated="<=")):
        assert rd.curvature_bound(other, method, **options) == approx(bound / 144, rel=1e-6)


def test_a_side_that_never_varies_counts_as_flat():
    data = sample(3)
    data["took"] = sample(4)["y"] & (data["x"] >= 0)
    result = rd.honest(rd.Design(data, "y", "x", 0, treatment="took"), bound="logit")
    assert "took never varies on the left side, which counts as flat." in result.notes
    assert 0 < result.bound[1] < 1


@pytest.mark.parametrize("link", DISTRIBUTIONS)
def test_a_pure_cell_is_refused_only_if_the_spline_can_chase_it(link):
    data = sample(5)
    design = rd.Design(data.assign(y=data["y"] & (data["x"] != -4)), "y", "x", 0)
    with pytest.raises(rd.RDError, match=r"left side .* never varies at -4.* fewer knots"):
        rd.curvature_bound(design, link)
    assert rd.curvature_bound(design, link, knots=1) < 1


@pytest.mark.parametrize("options", [{}, {"knots": 0}, {"constrained": True}])
@pytest.mark.parametrize("link", DISTRIBUTIONS)
@pytest.mark.parametrize("discrete", [True, False])
def test_separation_is_refused(discrete, link, options):
    data = sample(6, discrete=discrete)
    design = rd.Design(
        data.assign(y=np.where(data["x"] < 0, data["y"], data["x"] > 2.5)), "y", "x", 0
    )
    with pytest.raises(rd.RDError, match="right side the score predicts the outcome"):
        rd.curvature_bound(design, link, **options)


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        (lambda d: d.assign(y=d["y"] + 1), {}, "0 or 1 in every row"),
        (lambda d: d.assign(y=d["w"] / 4000), {}, "0 or 1 in every row"),
        (lambda d: d.assign(y=d["w"] / 3), {}, "0 or 1 in every row"),
        (
            lambda d: d[d["x"] < 2],
            {},
            "right side .* 2 distinct values, and the logit rule needs 3",
        ),
        (lambda d: d, {"knots": 4}, "4 knots would need 6"),
        (lambda d: d, {"knots": [9]}, "strictly between"),
        (lambda d: d, {"knots": [1.2, 1.4, 1.6]}, "too few scores between the knots"),
    ],
)
def test_bad_input(change, options, message):
    with pytest.raises(rd.RDError, match=message):
        rd.curvature_bound(rd.Design(change(sample(7)), "y", "x", 0), "logit", **options)


def many_rows(index, seed):
    x, n = np.arange(-100, 100), 1000
    share = np.random.default_rng(seed).binomial(n, stats.logistic.cdf(index(x))) / n
    table = {"x": x, "n": n, "mean": share, "variance": share * (1 - share) * n / (n - 1)}
    return rd.Design.from_cells(pd.DataFrame(table), 0)


def test_automatic_knots_do_not_take_noise_for_curvature():
    design = many_rows(lambda x: -2 + 0 * x, seed=0)
    fit = rd.binary_index(design, knots="auto")
    assert fit.nodes.groupby("side").size().tolist() == [3, 3]
    assert fit.bound < rd.curvature_bound(design, "logit") / 20
    assert rd.honest(design, "logit", knots="auto").bound == fit.bound


def test_automatic_knots_follow_a_real_wave():
    design = many_rows(lambda x: np.sin(x / 10), seed=1)
    largest = np.abs(np.diff(stats.logistic.cdf(np.sin(np.arange(100) / 10)), 2)).max()
    assert largest < rd.curvature_bound(design, "logit", "auto") < 5 * largest


def test_knots_apply_to_the_index_rules_only():
    design = many_rows(lambda x: 0 * x, seed=2)
    with pytest.raises(rd.RDError, match="applies only to bound='logit'"):
        rd.honest(design, knots="auto")
    with pytest.raises(rd.RDError, match="Did you mean 'auto'"):
        rd.binary_index(design, knots="automatic")
