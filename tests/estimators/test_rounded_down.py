import numpy as np
import pandas as pd
import pytest
from pytest import approx

import rdlib as rd


@pytest.mark.parametrize("number", [2, 3])
def test_agrees_with_the_reference(root, samples, number):
    case = pd.read_csv(root / "tests/reference/rounding_and_diff_in_disc.csv").iloc[number]
    design = rd.Design(samples["social_security"].query("57 <= age <= 66"), "receives", "age", 62)
    ours = rd.local_poly(design, np.inf, case["order"], "uniform", se="hc0", rounded_down=1)
    assert (ours.estimate, ours.std_error) == approx((case["estimate"], case["std_error"]))


@pytest.mark.parametrize("cutoff", [0, 0.7])
def test_it_recovers_the_jump_of_a_quartic_from_its_means_in_cells(cutoff):
    true = (np.arange(-16_000, 16_000) + 0.5) / 1000
    x = (true - cutoff) / 10
    y = x**3 + (x >= 0) * (3 + 2 * x - 5 * x**2 + x**3 + 4 * x**4)
    rows = {"age": 2 * np.floor(true / 2), "y": y, "w": (x >= 0) * (0.5 + x**2)}
    for treatment, effect in ((None, 3), ("w", 6)):
        design = rd.Design(rows, "y", "age", cutoff, treatment=treatment)
        assert rd.local_poly(design, 20, 4, rounded_down=2).estimate == approx(effect, rel=1e-6)


def test_the_honest_interval_covers_where_the_uncorrected_one_does_not():
    rng, covered = np.random.default_rng(0), []
    for _ in range(200):
        x = rng.uniform(-6, 6, 3000)
        y = (x >= 0) * x + 0.05 * x * np.abs(x) + rng.normal(size=len(x))
        design = rd.Design({"age": np.floor(x), "y": y}, "y", "age", 0)
        results = [rd.honest(design, 0.1, 3, rounded_down=width) for width in (1, None)]
        covered.append([each.covers(0) for each in results])
    assert np.mean(covered, axis=0)[0] >= 0.92 > 0.5 > np.mean(covered, axis=0)[1]
    shifted = rd.honest(rd.Design({"age": np.floor(x) + 0.5, "y": y}, "y", "age", 0), 0.1, 3)
    assert results[0].estimate == approx(shifted.estimate)
    assert results[0].max_bias > shifted.max_bias + 2 * 0.1 / 24


def test_a_width_or_a_rule_that_does_not_fit_is_refused(samples):
    design = rd.Design(samples["social_security"], "receives", "age", 62)
    with pytest.raises(rd.RDError, match="not whole multiples of 12"):
        rd.local_poly(design, 5, rounded_down=12)
    with pytest.raises(rd.RDError, match="first value beyond the cutoff"):
        rd.honest(design.replace(treated=">"), rounded_down=1)
