import numpy as np
import pandas as pd
from packages import rdlib
from pytest import approx

import rdlib as rd


def test_a_report_in_months(tmp_path):
    steps = np.arange(-24, 24).repeat(20)
    y = np.random.default_rng(0).normal(size=len(steps)) + (steps >= 0)
    pd.DataFrame({"born": pd.Period("2001-10") + steps, "y": y}).to_csv(tmp_path / "rows.csv")
    flags = "--outcome y --running born --cutoff 2001m10 --unit months --bound 0.01 --out out"
    result = rdlib(tmp_path, "analyze", "rows.csv", *flags.split())
    assert result.returncode == 0, result.stderr
    assert "measured in months" in (tmp_path / "out/build/index.html").read_text(encoding="utf-8")
    estimates = pd.read_csv(tmp_path / "out/tables/estimates.csv", index_col="method")
    expected = rd.honest(rd.Design({"x": steps, "y": y}, "y", "x", 0), 0.01)
    assert estimates.filter(like="Honest", axis=0)["conf_low"].iloc[0] == approx(
        expected.conf_low, rel=1e-4
    )
