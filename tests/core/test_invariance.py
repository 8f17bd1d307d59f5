"""Seeded properties that every method must have."""

import io
import warnings

import by_rows
import numpy as np
import pandas as pd
import pytest
from pytest import approx

import rdlib as rd

SHARP, FUZZY = {}, {"treatment": "took"}
OPTIONS = [
    SHARP,
    FUZZY,
    {"donut": 0.12},
    {"weights": "w", "covariates": ["z"]},
    {"treatment": "took", "weights": "w", "covariates": ["z"], "cluster": "g", "donut": 0.05},
]


def everything(design, unit=1.0):
    """Results from each method that accepts the design, with lengths of x divided by `unit`."""
    estimates = [rd.local_poly(design, 0.7 * unit, order) for order in (1, 2)]
    estimates += [rd.honest(design, kernel=kernel) for kernel in ("uniform", "epanechnikov")]
    with warnings.catch_warnings(action="ignore", category=rd.WeakFirstStageWarning):
        estimates.append(rd.robust(design))  # its window can be narrow
    others = [rd.select_bandwidth(design) / unit, rd.curvature_bound(design, "quartic") * unit**2]
    if design.cluster is None:
        estimates += [rd.local_poly(design, 0.7 * unit, se=se) for se in ("nn", "crv", "crv-bm")]
        others.append(rd.select_bandwidth(design, "cv") / unit)
    if not design.covariates:
        others.append(max(rd.curvature_lower_bound(design).std_errors) * unit**2)
        others.append(rd.curvature_lower_bound(design, 1, level=0.01).conf_low * unit**2)
        if design.treatment is None:
            estimates.append(rd.bme(design, 0.3 * unit))
    if not design.donut:
        others.append(rd.density_test(design, "mccrary" if design.weights else "auto").p_value)
    for each in estimates:
        others += [each.estimate, each.std_error, each.conf_low, each.conf_high]
        others += [each.bandwidth / unit, each.n_obs]
    return np.array(others)


def design_of(data, options, cutoff=0, **more):
    return rd.Design(data, "y", "x", cutoff, **options | more)


@pytest.fixture(params=[(0, None), (1, 15), (2, 400)], ids=["continuous", "discrete", "some ties"])
def data(request):
    seed, scores = request.param
    return by_rows.simulate(seed, 2000, scores)


@pytest.mark.parametrize("options", OPTIONS)
def test_row_order_shift_scale_and_mirror(data, options):
    untouched = data.copy()
    expected = approx(everything(design_of(data, options)), rel=1e-5)
    pd.testing.assert_frame_equal(data, untouched)
    assert everything(design_of(data.sample(frac=1, random_state=0), options)) == expected
    assert everything(design_of(data.assign(x=data["x"] + 1947.3), options, 1947.3)) == expected
    assert everything(design_of(data.assign(x=-data["x"]), options, treated="<=")) == expected
    for unit in (1e-6, 365.25):
        scaled = design_of(
            data.assign(x=data["x"] * unit), options, donut=options.get("donut", 0) * unit
        )
        assert everything(scaled, unit) == expected


@pytest.mark.parametrize("options", [SHARP, FUZZY, {"donut": 0.12}])
def test_cells_give_the_results_of_rows(data, options):
    design = design_of(data.assign(x=data["x"] + 65), options, 65)
    stored = pd.read_csv(io.StringIO(design.to_cells().sample(frac=1, random_state=0).to_csv()))
    again = rd.Design.from_cells(stored, 65, donut=design.donut)
    assert everything(again) == approx(everything(design), rel=1e-6)


@pytest.mark.parametrize("options", [SHARP, FUZZY])
def test_equal_weights_change_nothing(data, options):
    plain, weighted = design_of(data, options), design_of(data.assign(w=7.0), options, weights="w")
    for method in (rd.honest, lambda d: rd.local_poly(d, 0.6, se="crv-bm")):
        assert method(weighted).conf_low == approx(method(plain).conf_low, rel=1e-6)
    for method in ("ik", "cv"):
        assert rd.select_bandwidth(weighted, method) == approx(rd.select_bandwidth(plain, method))


def test_a_huge_level_in_the_outcome_changes_nothing(data):
    shifted = design_of(data.assign(y=data["y"] + 1e9), SHARP)
    assert everything(shifted) == approx(everything(design_of(data, SHARP)), rel=1e-4, abs=1e-5)


@pytest.mark.parametrize(("rule", "opposite"), [(">=", "<"), (">", "<=")])
def test_treating_the_other_side_negates_the_effect(data, rule, opposite):
    one, other = (rd.honest(design_of(data, SHARP, treated=each)) for each in (rule, opposite))
    assert (other.estimate, other.conf_low) == approx((-one.estimate, -one.conf_high))
    assert (other.n_left, other.n_right) == (one.n_left, one.n_right)


METHODS = {
    "local_poly": lambda d: rd.local_poly(d, 0.7).conf_low,
    "plugin": lambda d: rd.local_poly(d, 0.7, se="plugin").conf_low,
    "crv2": lambda d: rd.local_poly(d, 0.7, se="crv2").conf_low,
    "honest search": lambda d: rd.honest(d, (2, 0.5) if d.treatment else 2).conf_low,
    "bme": lambda d: rd.bme(d, 0.7).conf_low,
    "ik": rd.select_bandwidth,
    "robust": lambda d: rd.robust(d).conf_low,
    "lee_card": lambda d: rd.lee_card(d, 0.7).conf_low,
}


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    "option",
    [
        FUZZY,
        {"weights": "w"},
        {"covariates": "z"},
        {"cluster": "g"},
        {"donut": 0.1},
        {"treated": ">"},
    ],
)
def test_every_option_is_honoured_or_refused(method, option):
    data = by_rows.simulate(3, 2000, scores=15)
    try:
        result = METHODS[method](design_of(data, option))
    except rd.RDError as error:
        assert f"cannot honour {next(iter(option))}=" in str(error)
    else:
        assert result != approx(METHODS[method](design_of(data, SHARP)), rel=1e-4)


@pytest.mark.parametrize("options", [{}, {"treatment": "took", "weights": "w", "cluster": "g"}])
@pytest.mark.parametrize("factors", [["kind"], ["kind", "part"]])
def test_no_result_depends_on_labels_or_their_order(data, factors, options):
    """One level occurs only far from the cutoff, and one only on the left."""
    rng = np.random.default_rng(0)
    kind = np.where(data["x"] > 0.85, rng.integers(0, 3, len(data)), rng.integers(0, 2, len(data)))
    kind = np.where((data["x"] < 0) & (data["g"] < 4), 3, kind)
    data = data.assign(y=data["y"] + 5 * (kind == 1), part=data["g"] % 3)

    def results(names, rename, covariates):
        rows = data.assign(
            kind=np.array(names)[kind], g=rename(data["g"]), part=rename(data["part"])
        )
        design = design_of(rows.astype({"part": str}), options, covariates=covariates)
        return [*everything(design), rd.robust(design, 0.3, 0.95).conf_low]

    expected = approx(results(list("abcd"), lambda codes: codes, factors), rel=1e-6)
    assert results(list("bacd"), lambda codes: -codes, factors) == expected
    assert results(list("dcab"), lambda codes: codes * 7 % 41, factors[::-1]) == expected


def test_a_level_beyond_the_pilot_window_does_not_inflate_the_bound():
    data = by_rows.simulate(1, 4000)
    kind = np.where(data["x"] > 0.85, 2, data["g"] % 2)
    kind[::3] %= 2
    plain, shifted = (
        rd.curvature_bound(
            design_of(data.assign(kind=kind, y=data["y"] + effects), {}, absorb="kind"), "quartic"
        )
        for effects in (0, np.array([0, 5, 0])[kind])
    )
    assert shifted == approx(plain, rel=0.1)


def test_the_fuzzy_series_ignores_the_clusters_labels():
    data = by_rows.simulate(2).eval("took = took * (x >= 0)")
    one, other = (
        rd.series(design_of(rows, FUZZY, cluster="g"), 2, take_up_degree=0, draws=20)
        for rows in (data, data.assign(g=-data["g"]))
    )
    assert one.std_error == approx(other.std_error)


LEVELS = {
    "robust": lambda d, level: rd.robust(d, level=level),
    "conventional": lambda d, level: rd.robust(d, level=level).conventional,
    "lee_card": lambda d, level: rd.lee_card(d, 0.7, level=level),
    "lee_card, independent": lambda d, level: rd.lee_card(
        d, 0.7, errors="independent", level=level
    ),
    "series": lambda d, level: rd.series(d, 3, level=level),
    "series effect": lambda d, level: rd.series(d, 3, level=level).effect([0.5]).iloc[0],
    "series baseline": lambda d, level: rd.series(d, 3, level=level).baseline([0.5]).iloc[0],
    "unconfounded": lambda d, level: rd.unconfounded(d.replace(**FUZZY), 0.5, level=level).iloc[0],
}


@pytest.mark.parametrize("method", LEVELS)
def test_the_level_sets_the_critical_value(method):
    result = LEVELS[method](design_of(by_rows.simulate(4, 2000, scores=15), SHARP), 0.8)
    assert result.conf_high - result.estimate == approx(1.2815516 * result.std_error)
    assert result.estimate - result.conf_low == approx(1.2815516 * result.std_error)


@pytest.mark.parametrize("names", ["ABC", "BAC", "CB", "AB"])
def test_a_users_own_indicators_give_the_results_of_the_category(names):
    data, rng = by_rows.simulate(3, 3000), np.random.default_rng(3)
    kind = np.where(
        data["x"].abs() > 0.6, rng.choice(list("ABC"), 3000), rng.choice(list("AB"), 3000)
    )
    data = data.assign(kind=kind, y=data["y"] + 5 * (kind == "B")).join(pd.get_dummies(kind))
    one, other = (design_of(data, {"covariates": each}) for each in (list(names), ["kind"]))
    for estimator in (rd.honest, rd.robust, lambda d: rd.robust(d, 0.4, 0.9)):
        assert estimator(one).conf_low == approx(estimator(other).conf_low, rel=1e-5)
