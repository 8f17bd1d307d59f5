import numpy as np
import pandas as pd
import pytest
from pytest import approx

import rdlib as rd


@pytest.mark.parametrize("number", [0, 1])
def test_agrees_with_rdbounds(root, samples, number):
    case = pd.read_csv(root / "tests/reference/rdbounds.csv").iloc[number]
    rows = samples[case["data"]]
    years = {
        "y": np.minimum(np.ceil(rows["duration"] / 52), 4),
        "x": (12 * (rows["age"] - 50)).round(),
    }
    ours = rd.manipulation_bounds(rd.Design(years, "y", "x", 0), 24, draws=20)
    found = [ours.share, ours.estimate, ours.low, ours.high]
    assert found == approx(case[["share", "naive", "lower", "upper"]].tolist(), rel=1e-5)
    assert rd.table([ours], digits=2).to_frame()["(1)"]["Bounds"].endswith(f"to {ours.high:.2f}")


def sorted_sample(rng, share, n=2000):
    """The effect is 1, and those who sort have the highest outcomes, which is the worst case."""
    x = np.concatenate([rng.uniform(-1, 1, n), rng.uniform(0, 1, int(n / 2 * share / (1 - share)))])
    y = rng.uniform(size=len(x)) + (x >= 0) + (np.arange(len(x)) >= n)
    return pd.DataFrame({"x": x, "y": y})


@pytest.mark.parametrize("share", [0, 0.3])
def test_the_interval_covers_an_effect_at_the_bound(share):
    rng = np.random.default_rng(0)
    designs = (rd.Design(sorted_sample(rng, share), "y", "x", 0) for _ in range(80))
    results = [rd.manipulation_bounds(design, 1, draws=40) for design in designs]
    assert np.mean([each.covers(1) for each in results]) >= 0.9
    assert np.median([[each.share, each.low] for each in results], axis=0) == approx(
        [share, 1], abs=0.06
    )
    assert np.mean([bool(each.cautions) for each in results]) < 0.05


def test_a_mirror_image_counts_and_a_known_share():
    rows = sorted_sample(np.random.default_rng(1), 0.3).assign(n=lambda r: 1 + r.index % 2)
    plain = rd.manipulation_bounds(
        rd.Design(rows.loc[rows.index.repeat(rows["n"])], "y", "x", 0), 1, draws=20
    )
    for option in ("counts", "weights"):
        mirror = rd.Design(rows.eval("x = -x"), "y", "x", 0, treated="<", **{option: "n"})
        ours = rd.manipulation_bounds(mirror, 1, draws=20)
        assert (ours.low, ours.high, ours.share) == approx((plain.low, plain.high, plain.share))
    none = rd.manipulation_bounds(mirror, 1, share=0, draws=20)
    assert (none.low, none.high) == approx((none.estimate, none.estimate), rel=1e-3)
    assert "untreated side" in rd.manipulation_bounds(mirror.replace(treated=">"), 1).cautions[0]
