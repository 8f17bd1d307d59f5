import by_rows
import numpy as np
import pandas as pd
import pytest
from pytest import approx

import rdlib as rd


@pytest.mark.parametrize("number", range(3))
def test_agrees_with_rdpower(root, samples, number):
    case = pd.read_csv(root / "tests/reference/rdpower.csv").iloc[number]
    result = rd.robust(rd.Design(samples[case["data"]], case["outcome"], case["running"], 0))
    assert result.power(-case["effect"]) == approx(case["power"], rel=1e-6)
    assert result.rows_needed(case["effect"]) == approx(case["needed_total"], abs=1)
    assert result.power(result.detectable_effect(0.9)) == approx(0.9)
    if pd.notna(case["mde"]):
        assert result.detectable_effect() == approx(case["mde"], rel=1e-3)


def test_the_honest_interval_rejects_that_often_under_the_worst_curve():
    rng, x = np.random.default_rng(0), np.linspace(-1, 1, 400)

    def honest(effect):
        y = effect * (x >= 0) + x * np.abs(x) + rng.normal(0, 0.3, len(x))
        return rd.honest(rd.Design({"x": x, "y": y}, "y", "x", 0), 2, 0.7)

    effect = np.mean([honest(0).detectable_effect() for _ in range(20)])
    assert np.mean([not honest(effect).covers(0) for _ in range(400)]) == approx(0.8, abs=0.06)
    with pytest.raises(rd.RDError, match="twice the largest bias"):
        honest(0).rows_needed(0.1)


def test_other_kinds_of_interval_are_refused():
    design = rd.Design(by_rows.simulate(0, scores=5), "y", "x", 0)
    with pytest.raises(rd.RDError, match="Power needs"):
        rd.bme(design, 1).power(1)
    with pytest.raises(rd.RDError, match="power must lie between"):
        rd.local_poly(design, 1).detectable_effect(80)
