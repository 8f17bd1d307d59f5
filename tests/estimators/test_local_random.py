import itertools
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy import stats

import rdlib as rd

REFERENCE = Path(__file__).parents[1] / "reference"
TESTS = pd.read_csv(REFERENCE / "rdlocrand_tests.csv").query("order == 0")
WINDOWS = pd.read_csv(REFERENCE / "rdlocrand_windows.csv")
NAMES = {"diffmeans": "means", "ranksum": "ranks", "ksmirnov": "ks"}
BY_HAND = {
    "means": lambda v, t: v[t].mean() - v[~t].mean(),
    "ranks": lambda v, t: (
        (stats.rankdata(v)[t] - (len(v) + 1) / 2).sum() / np.sqrt(t.sum() * (~t).sum())
    ),
    "ks": lambda v, t: max(abs((v[t] <= u).mean() - (v[~t] <= u).mean()) for u in v),
}


@pytest.mark.parametrize("number", TESTS.index)
def test_agrees_with_rdlocrand(samples, number):
    case = TESTS.loc[number]
    design = rd.Design(samples[case["data"]], case["outcome"], case["running"], 0)
    ours = rd.local_random(design, case["half_width"], NAMES[case["statistic"]])
    assert (ours.n_left, ours.n_right) == (case["n_left"], case["n_right"])
    assert abs(ours.statistic) == approx(abs(case["value"]))
    assert ours.p_value == approx(
        case["monte_carlo_p"], abs=0.002 + 3.5 * (ours.p_value / 1000) ** 0.5
    )
    if case["statistic"] == "diffmeans":
        assert 2 * stats.norm.sf(abs(ours.estimate) / ours.std_error) == approx(
            case["large_sample_p"]
        )


@pytest.mark.parametrize("statistic", BY_HAND)
@pytest.mark.parametrize("kind", ["sharp", "tied", "fuzzy", "clusters"])
def test_p_value_and_interval_equal_those_from_listing_every_assignment(statistic, kind):
    rng = np.random.default_rng(3)
    unit = np.arange(9).repeat(rng.integers(1, 4, 9)) if kind == "clusters" else np.arange(9)
    x = unit - 3.5
    w = (x < 0) * rng.uniform(0.5, 1, len(x)) if kind == "fuzzy" else 1.0 * (x < 0)
    y = (2 * w + rng.normal(size=len(x))).round(0 if kind == "tied" else 9)
    options = {"fuzzy": {"treatment": "w"}, "clusters": {"cluster": "unit"}}.get(kind, {})
    design = rd.Design({"x": x, "y": y, "w": w, "unit": unit}, "y", "x", 0, treated="<", **options)
    ours = rd.local_random(design, 5, statistic, level=0.9)

    def p_value(effect):
        every = (np.isin(unit, chosen) for chosen in itertools.combinations(range(9), 4))
        sizes = np.abs([BY_HAND[statistic](y - effect * w, treated) for treated in every])
        return np.mean(sizes >= abs(BY_HAND[statistic](y - effect * w, x < 0)) - 1e-9)

    assert (ours.is_exact, ours.p_value) == (True, approx(p_value(0)))
    for end, inwards in ((ours.conf_low, 1e-4), (ours.conf_high, -1e-4)):
        assert p_value(end + inwards) >= 0.1 > p_value(end - inwards)


def test_three_rows_a_side_and_counts():
    rows = {"x": [-3, -2, -1, 1, 2, 3], "y": [1, 2, 3, 7, 8, 9], "n": [1, 2, 1, 3, 1, 1]}
    ours = rd.local_random(rd.Design(rows, "y", "x", 0), 3)
    assert (ours.p_value, ours.pieces) == (0.1, ((-np.inf, np.inf),))
    repeated = pd.DataFrame(rows).loc[np.repeat(range(6), rows["n"])]
    assert rd.local_random(rd.Design(rows, "y", "x", 0, counts="n"), 3) == rd.local_random(
        rd.Design(repeated, "y", "x", 0), 3
    )


@pytest.mark.parametrize("stage", [1, 0.1])
def test_it_covers_at_any_first_stage_and_seldom_cautions(stage):
    rng, results = np.random.default_rng(0), []
    for _ in range(300):
        x, taste = rng.uniform(-1, 1, 41), rng.uniform(size=41)
        w = taste + stage * (x >= 0)
        design = rd.Design({"x": x, "w": w, "y": 2 * w + 5 * taste**2}, "y", "x", 0, treatment="w")
        results.append(rd.local_random(design, 1, draws=199))
    assert np.mean([each.covers(2) for each in results]) == approx(0.95, abs=0.035)
    assert np.mean([bool(each.cautions) for each in results]) < 0.05
    assert all(each.covers(0) == (each.p_value >= 0.05) for each in results)


def test_a_slope_or_unequal_spreads_get_a_caution(samples):
    lee = rd.Design(samples["lee08"], "voteshare", "margin", 0)
    assert "slopes with the score" in rd.local_random(lee, 10, draws=99).cautions[0]
    x = np.linspace(-4, 1, 200)
    y = np.random.default_rng(0).normal(size=200) * np.where(x < 0, 1, 4)
    assert (
        "larger spread" in rd.local_random(rd.Design({"x": x, "y": y}, "y", "x", 0), 4).cautions[0]
    )


def test_options_that_it_cannot_honour_are_refused(samples):
    design = rd.Design(samples["senate"], "vote", "margin", 0)
    for option, message in [
        ("cluster", "both sides"),
        ("weights", "weights="),
        ("absorb", "absorb="),
    ]:
        with pytest.raises(rd.RDError, match=message):
            rd.local_random(design.replace(**{option: "class"}), 1)


@pytest.mark.parametrize("start", [0, 10, 20])
def test_the_window_agrees_with_rdwinselect(samples, start):
    case = WINDOWS[start : start + 10]
    data, columns = case["data"].iloc[0], case["covariates"].iloc[0].split()
    design = rd.Design(samples[data], None, "margin" if data == "senate" else "povrate", 0)
    ours = rd.select_window(design, columns, windows=case["w_right"] if start == 0 else None)
    table = ours.table[["window", "p_value", "n_left", "n_right", "binomial_p_value"]]
    expected = case[["w_right", "p-value", "Obs<c", "Obs>=c", "Bi.test"]]
    assert table.to_numpy() == approx(expected.to_numpy(), rel=1e-6)
    assert ours.window == approx(case["chosen"].iloc[0])
    permuted = rd.select_window(design, columns, windows=table["window"], draws=999).table
    assert permuted["p_value"].corr(table["p_value"]) > 0.5


@pytest.mark.parametrize("statistic", ["ranks", "ks"])
def test_a_test_of_order_cautions_on_an_outcome_with_few_values(statistic):
    x, rng = np.linspace(-1, 1, 200), np.random.default_rng(0)
    design = rd.Design({"x": x, "y": rng.integers(1, 5, 200) + (x > 0)}, "y", "x", 0)
    assert any("few values" in c for c in rd.local_random(design, 1, statistic, 199).cautions)


def test_a_test_that_cannot_reject_has_no_power():
    design = rd.Design({"x": [-3, -2, -1, 1, 2, 3], "y": [1, 2, 3, 7, 8, 9]}, "y", "x", 0)
    with pytest.raises(rd.RDError, match="Power needs"):
        rd.local_random(design, 3).power(5)
