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
