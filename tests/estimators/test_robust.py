from pathlib import Path

import by_rows
import numpy as np
import pandas as pd
import pytest
from pytest import approx

import rdlib as rd

ROBUST, DENSITY = (
    [
        row.dropna().to_dict()
        for _, row in pd.read_csv(Path(__file__).parents[1] / "reference" / name).iterrows()
    ]
    for name in ("rdrobust.csv", "rddensity.csv")
)
OPTIONS = ["bandwidth", "bias_bandwidth", "order", "deriv", "kernel", "se", "selector"]


@pytest.mark.filterwarnings("ignore::rdlib.WeakFirstStageWarning")  # take-up has no kink
@pytest.mark.parametrize("case", ROBUST, ids=lambda case: case["data"])
def test_agrees_with_rdrobust(samples, case):
    roles = {
        role: case.get(role)
        for role in ("outcome", "running", "cutoff", "treatment", "weights", "cluster")
    }
    design = rd.Design(
        samples[case["data"]], covariates=case.get("covariates", "").split(), **roles
    )
    options = {name: case[name] for name in OPTIONS if name in case}
    ours = rd.robust(design, **options)
    if "h" not in case:  # rdrobust refuses the window that it chose
        assert "widened to reach enough scores" in " ".join(ours.notes)
        return
    found = {
        "h": ours.bandwidth,
        "b": ours.bias_bandwidth,
        "corrected": ours.estimate,
        "robust_error": ours.std_error,
    }
    found |= {
        "conventional": ours.conventional.estimate,
        "conventional_error": ours.conventional.std_error,
    }
    assert found == approx({name: case[name] for name in found}, rel=1e-6)


@pytest.mark.parametrize("case", DENSITY, ids=lambda case: case["data"])
def test_the_density_test_agrees_with_rddensity(samples, case):
    design = rd.Design(samples[case["data"]], case["running"], case["running"], case["cutoff"])
    ours = rd.density_test(design, "local-poly", bandwidth=case.get("bandwidth"))
    expected = [case[name] for name in ("h_left", "h_right", "estimate", "std_error")]
    assert [*ours.bandwidth, ours.estimate, ours.std_error] == approx(expected, rel=1e-6)
    assert ours.p_value == approx(case["p_value"], abs=1e-6)


@pytest.mark.parametrize("options", [{}, {"weights": "w", "donut": 0.1, "treated": "<="}])
def test_with_one_bandwidth_it_is_a_fit_of_one_order_more(options):
    design = rd.Design(by_rows.simulate(0, 1000), "y", "x", 0, **options)
    ours, higher = rd.robust(design, 0.6, se="hc0"), rd.local_poly(design, 0.6, order=2, se="hc0")
    assert (ours.estimate, ours.conf_low, ours.n_obs) == approx(
        (higher.estimate, higher.conf_low, higher.n_obs)
    )
    assert ours.conventional.conf_low == approx(rd.local_poly(design, 0.6, se="hc0").conf_low)
    assert rd.select_bandwidth(design, "cerrd") == rd.robust(design, selector="cerrd").bandwidth


def test_a_fuzzy_kink_is_the_ratio_of_the_changes_in_slope():
    x = np.linspace(-1, 1, 201)
    benefit = np.minimum(x, 0) * 0.5
    data = pd.DataFrame({"x": x, "benefit": benefit, "y": 3 * benefit + x**2})
    result = rd.robust(
        rd.Design(data, "y", "x", 0, treatment="benefit"), 0.5, order=2, deriv=1, se="hc1"
    )
    assert (result.estimate, result.first_stage) == approx((3, -0.5))


def test_too_few_scores_name_the_side_and_a_way_out():
    with pytest.raises(rd.RDError, match=r"left side .* 3 distinct values.* use rd.honest"):
        rd.robust(rd.Design(by_rows.simulate(1, scores=3), "y", "x", 0))


FURTHER = pd.read_csv(
    Path(__file__).parents[1] / "reference/rdrobust_options.csv", dtype=str, keep_default_na=False
)


@pytest.mark.parametrize("number", range(len(FURTHER)))
def test_two_bandwidths_and_leverage_corrections_agree_with_rdrobust(samples, number):
    case = FURTHER.iloc[number]
    roles = {role: case[role] or None for role in ("treatment", "weights", "cluster")}
    design = rd.Design(
        samples[case["data"]],
        case["outcome"],
        case["running"],
        float(case["cutoff"]),
        covariates=case["covariates"].split(),
        **roles,
    )
    h, b = (
        np.broadcast_to(np.array(case[name].split(), dtype=float), 2) if case[name] else None
        for name in ("bandwidth", "bias_bandwidth")
    )
    ours = rd.robust(design, h, b, se=case["se"])
    found = [*np.broadcast_to(ours.bandwidth, 2), *np.broadcast_to(ours.bias_bandwidth, 2)]
    found += [ours.conventional.estimate, ours.estimate]
    found += [ours.conventional.std_error, ours.std_error]
    assert found == approx(case["h_left":].astype(float).tolist(), rel=1e-6)


def test_the_jump_in_the_second_derivative_is_twice_that_in_the_coefficient():
    x = np.linspace(-1, 1, 201)
    design = rd.Design(pd.DataFrame({"x": x, "y": 3 * x**2 * (x >= 0) + x**3}), "y", "x", 0)
    assert rd.robust(design, 0.5, order=2, deriv=2).estimate == approx(6)
