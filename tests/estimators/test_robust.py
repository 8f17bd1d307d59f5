from pathlib import Path

import by_rows
import numpy as np
import pandas as pd
import pytest
from pytest import approx

import rdlib as rd
from rdlib._core.design import cells_of
from rdlib._core.one_side import OneSide
from rdlib._tuning.bandwidth.plug_in import PlugIn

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


# Each of their options, our name for it, and what turns their value into ours.
TRANSLATED = {
    "h": ("bandwidth", lambda text: np.broadcast_to(np.array(text.split(), dtype=float), 2)),
    "b": ("bias_bandwidth", lambda text: np.broadcast_to(np.array(text.split(), dtype=float), 2)),
    "bwselect": ("selector", str),
    "vce": ("se", lambda text: text.replace("cr", "hc")),
    "kernel": ("kernel", str),
    "p": ("order", int),
    "q": ("bias_order", int),
    "deriv": ("deriv", int),
    "rho": ("rho", float),
    "scaleregul": ("regularization", float),
    "scalepar": ("scale", float),
    "nnmatch": ("neighbours", int),
    "masspoints": ("mass_points", lambda text: text == "adjust"),
    "bwcheck": ("mass_points", int),
}


@pytest.mark.parametrize("number", range(len(FURTHER)))
def test_every_option_agrees_with_rdrobust(samples, number):
    case = FURTHER.iloc[number]
    design = rd.Design(
        samples[case["data"]],
        case["outcome"],
        case["running"],
        float(case["cutoff"]),
        covariates=case["covs"].split(),
        treatment=case["fuzzy"] or None,
        weights=case["weights"] or None,
        cluster=case["cluster"] or None,
    )
    options = {ours: read(case[name]) for name, (ours, read) in TRANSLATED.items() if case[name]}
    if case["deriv"]:  # which raises their default order, and not ours
        options["order"] = 2
    if case["q"] and not case["h"]:  # the next test traces their h
        options |= {"bandwidth": float(case["h_left"])}
        options |= {"bias_bandwidth": rd.robust(design, bias_order=3).bias_bandwidth}
    if case["sharpbw"]:
        sharp = rd.robust(design.replace(treatment=None))
        options = {"bandwidth": sharp.bandwidth, "bias_bandwidth": sharp.bias_bandwidth}
    ours = rd.robust(design, **options)
    found = [*np.broadcast_to(ours.bandwidth, 2), *np.broadcast_to(ours.bias_bandwidth, 2)]
    found += [ours.conventional.estimate, ours.estimate]
    found += [ours.conventional.std_error, ours.std_error]
    assert found == approx(case["h_left":"robust_error"].astype(float).tolist(), rel=1e-6)
    if list(options) == ["selector"]:
        assert rd.select_bandwidth(design, case["bwselect"]) == ours.bandwidth


@pytest.mark.parametrize("number", FURTHER.query("q == '3' and h == ''").index)
def test_with_a_higher_bias_order_rdrobust_takes_the_bias_from_the_wrong_power(samples, number):
    """Its last step takes the cubic's last coefficient, for a score in standard deviations, where
    the bias comes from that on x²."""
    case = FURTHER.iloc[number]
    design = rd.Design(samples[case["data"]], case["outcome"], case["running"], 0)
    cells, one, ours = cells_of(design), np.ones(1), rd.robust(design, bias_order=3)
    sides = [OneSide(cells, side, "triangular") for side in ("left", "right")]
    search = PlugIn(cells, sides, "nn")
    for power, expected in ((2, ours.bandwidth), (3, float(case["h_left"]))):
        variance, bias, noise = 0, 0, 0
        for sign, side in zip((-1, 1), sides, strict=True):
            line, cubic = side.fit(search.pilot, 1), side.fit(ours.bias_bandwidth, 3)
            loadings, term = (
                line.loadings(line.contrast(side.name, 0)),
                cubic.contrast(side.name, power),
            )
            constant = loadings @ line.cells.x**2 * cells.spread ** (power - 2)
            variance += search._variance(line, loadings, one)
            bias += sign * constant * cubic.value(term)[0]
            noise += 3 * constant**2 * search._variance(cubic, cubic.loadings(term), one)
        assert search.pilot * (variance / (4 * (bias**2 + noise))) ** 0.2 == approx(expected)


def test_the_jump_in_the_second_derivative_is_twice_that_in_the_coefficient():
    x = np.linspace(-1, 1, 201)
    design = rd.Design(pd.DataFrame({"x": x, "y": 3 * x**2 * (x >= 0) + x**3}), "y", "x", 0)
    assert rd.robust(design, 0.5, order=2, deriv=2).estimate == approx(6)


def test_neighbours_are_refused_where_they_would_not_be_used(samples):
    design = rd.Design(samples["senate"], "vote", "margin", 0, cluster="state")
    with pytest.raises(rd.RDError, match="for the nn standard error"):
        rd.robust(design, neighbours=9)
