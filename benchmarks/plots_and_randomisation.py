"""Time bins and local randomisation beside rdplot and rdlocrand, and compare the answers.

Our time runs from a DataFrame to the result. Both draw 1,000 assignments, and neither draws a plot.
"""

import contextlib
import io
import sys
import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import rdlocrand
import rdrobust
from measure import continuous, machine, timed

import rdlib as rd

DRAWS = 1000


def senate() -> pd.DataFrame:
    rows = rd.datasets.load("senate").dropna(subset="vote")
    return pd.DataFrame({"x": rows["margin"], "y": rows["vote"]})


def quietly(function: Callable[..., Any], *arguments: Any, **options: Any) -> Any:
    with warnings.catch_warnings(action="ignore"), contextlib.redirect_stdout(io.StringIO()):
        return function(*arguments, **options)


def our_bins(data: pd.DataFrame, window: float) -> Any:
    means = rd.bins(rd.Design(data, "y", "x", 0))["mean"].to_numpy()
    return means[~np.isnan(means)]


def their_bins(data: pd.DataFrame, window: float) -> Any:
    return quietly(rdrobust.rdplot, data["y"], data["x"], hide=True).vars_bins["rdplot_mean_y"]


def our_test(data: pd.DataFrame, window: float) -> Any:
    """With its interval, which ours always gives."""
    return rd.local_random(rd.Design(data, "y", "x", 0), window, draws=DRAWS).statistic


def their_test(data: pd.DataFrame, window: float, **options: Any) -> Any:
    y, x = data["y"].to_numpy(), data["x"].to_numpy()
    found = quietly(rdlocrand.rdrandinf, y, x, wl=-window, wr=window, reps=DRAWS, **options)
    return found["obs.stat"]


WORK = {
    "Bins": ("rdplot", our_bins, their_bins),
    "Randomisation test": ("rdrandinf", our_test, their_test),
    "The same, with its interval": ("rdrandinf", our_test, partial(their_test, ci=0.05)),
}
DATA = {"Senate": (senate, 0.75), "100,000 rows": (partial(continuous, 10**5), 0.005)}

if __name__ == "__main__":
    print(machine())
    print("| Work | Data | Peer | Its time | Ours | Ratio |\n|---|---|---|--:|--:|--:|")
    for work, (peer, *calls) in WORK.items():
        for name, (load, window) in DATA.items():
            data = load()
            (ours, answer), (theirs, other) = (timed(partial(c, data, window)) for c in calls)
            times = f"{1e3 * theirs:,.0f} ms | {1e3 * ours:,.1f} ms | {theirs / ours:,.1f}"
            print(f"| {work} | {name} | {peer} | {times} |", flush=True)
            if not np.allclose(answer, np.ravel(other)):
                sys.exit(f"The answers differ: {work}, {name}")
