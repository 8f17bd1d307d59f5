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


@pytest.mark.parametrize("share", [0, 0.2])
def test_a_slope_in_the_outcome_moves_neither_bound(share):
    rows = sorted_sample(np.random.default_rng(2), 0.2)
    flat, steep = (
        rd.manipulation_bounds(rd.Design(each, "y", "x", 0), 1, share, draws=20)
        for each in (rows, rows.eval("y = y + 20 * x"))
    )
    assert (steep.low, steep.high) == approx((flat.low, flat.high))
    assert steep.tidy().loc[0, ["low", "high", "share"]].tolist() == [steep.low, steep.high, share]


def test_with_no_sorting_the_bounds_are_the_estimate_for_a_steep_whole_number_too():
    x = np.random.default_rng(0).uniform(-10, 10, 1200)
    ours = rd.manipulation_bounds(rd.Design({"x": x, "y": x.round()}, "y", "x", 0), 5, 0, draws=20)
    assert (ours.low, ours.high) == approx((ours.estimate, ours.estimate))


UNEVEN = {
    "a stray row": (np.append(np.arange(-40, 41).repeat(200), 7.5), 0, 10),
    "months as days": (pd.date_range("1998", periods=48, freq="MS").repeat(200), "2000-01-01", 365),
    "months as years": ((np.arange(-40, 41) / 12).round(2).repeat(200), 0, 1),
}


@pytest.mark.parametrize("treated", [">=", "<"])
@pytest.mark.parametrize("kind", UNEVEN)
def test_an_uneven_grid_is_no_sorting(kind, treated):
    x, cutoff, bandwidth = UNEVEN[kind]
    rows = pd.DataFrame({"x": x, "y": np.random.default_rng(0).normal(size=len(x))})
    design = rd.Design(rows, "y", "x", cutoff, treated=treated)
    ours = rd.manipulation_bounds(design, bandwidth, draws=20)
    assert (ours.share, ours.cautions) == (approx(0, abs=0.03), ())


def test_heaps_get_a_caution():
    rng = np.random.default_rng(0)
    x = np.append(rng.uniform(-20, 20, 4000), rng.integers(-4, 5, 2000) * 5)
    design = rd.Design({"x": x, "y": rng.normal(size=6000)}, "y", "x", 0)
    assert "heaped" in rd.manipulation_bounds(design, 8, draws=20).cautions[0]
