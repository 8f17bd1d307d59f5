from pathlib import Path

import by_rows
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from pytest import approx

import rdlib as rd

REFERENCE = Path(__file__).parents[1] / "reference"
COUNTS, BINS = (pd.read_csv(REFERENCE / f"rdplot_{name}.csv") for name in ("counts", "bins"))


@pytest.mark.parametrize("number", COUNTS.index)
def test_counts_agree_with_rdplot(samples, number):
    case = COUNTS.loc[number]
    design = rd.Design(samples[case["data"]], case["outcome"], case["running"], case["cutoff"])
    counts = rd.bins(design, method=case["binselect"]).groupby("side").size().tolist()
    assert counts == [case["bins_left"], case["bins_right"]]


@pytest.mark.parametrize("method", ["es", "qs"])
@pytest.mark.parametrize(
    "data", [("lee08", "voteshare", "margin"), ("headst", "mortHS", "povrate")]
)
def test_bins_agree_with_rdplot(samples, data, method):
    ours = rd.bins(rd.Design(samples[data[0]], *data[1:], 0), method=method).query("n > 0")
    theirs = BINS[(BINS["data"] == data[0]) & (BINS["binselect"] == method)]
    assert ours.loc[:, "n":].to_numpy() == approx(
        theirs[["N", "mean_x", "mean_y", "se_y", "ci_l", "ci_r"]].to_numpy()
    )


@pytest.mark.parametrize("cluster", [None, "g"])
def test_a_bins_error_is_that_of_a_weighted_mean(cluster):
    data = by_rows.simulate(0, 2000, scores=10)
    design = rd.Design(data, "y", "x", 0, weights="w", cluster=cluster, treated=">")
    ours, rows = rd.bins(design, "z", (2, 3), window=0.6).iloc[1], data.query("-0.31 < x <= 0")
    options = (
        {"cov_type": "cluster", "cov_kwds": {"groups": rows["g"]}}
        if cluster
        else {"cov_type": "HC1"}
    )
    theirs = sm.WLS(rows["z"], np.ones(len(rows)), rows["w"]).fit(**options)
    assert ours[["n", "mean", "std_error"]].tolist() == approx(
        [len(rows), *theirs.params, *theirs.bse]
    )


def test_the_intervals_cover_and_dates_stay_dates():
    rng = np.random.default_rng(0)
    days = pd.Timestamp("2001-01-01") + pd.to_timedelta(rng.integers(-2000, 2000, 8000), unit="D")
    design = rd.Design({"day": days, "y": rng.normal(size=8000)}, "y", "day", "2001-01-01")
    table = rd.bins(design, method=500)
    assert table.eval("conf_low < 0 < conf_high")[table["n"] > 1].mean() == approx(0.95, abs=0.025)
    assert table["low"][500] == pd.Timestamp("2001-01-01")
