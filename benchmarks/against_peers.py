"""Time rdlib beside each peer, in one process and on the same data, and compare the answers.

Our time runs from a DataFrame to the result. Memory is measured apart, in a new process.
"""

import contextlib
import io
import sys
import warnings
from collections.abc import Callable
from functools import partial

import numpy as np
import pandas as pd
import rdhonest
import rdrobust
import rdrobust_rust
from measure import continuous, extra_megabytes, in_new_process, machine, timed

import rdlib as rd

Limits = tuple[float, float, float]  # the interval, and the bandwidth behind it


def oreopoulos() -> pd.DataFrame:
    rows = rd.datasets.load("oreopoulos")
    return pd.DataFrame({"x": rows["yearat14"] - 1947.0, "y": np.log(rows["earnings"])})


def lee() -> pd.DataFrame:
    return rd.datasets.load("lee").rename(columns={"margin": "x", "voteshare": "y"})


def our_honest(
    data: pd.DataFrame, bound: float, kernel: str, bandwidth: float | None = None
) -> Limits:
    result = rd.honest(rd.Design(data, "y", "x", 0), bound, bandwidth, kernel, "length")
    return result.conf_low, result.conf_high, result.bandwidth


def our_robust(data: pd.DataFrame) -> Limits:
    result = rd.robust(rd.Design(data, "y", "x", 0))
    return result.conf_low, result.conf_high, result.bandwidth


def peer_honest(data: pd.DataFrame, bound: float, kernel: str) -> Limits:
    y, x = data["y"].to_numpy(), data["x"].to_numpy()
    row = rdhonest.rd_honest(y, x, M=bound, kern=kernel, opt_criterion="FLCI").coefficients.iloc[0]
    return row["conf.low"], row["conf.high"], row["bandwidth"]


def peer_robust(data: pd.DataFrame) -> Limits:
    with warnings.catch_warnings(action="ignore"), contextlib.redirect_stdout(io.StringIO()):
        result = rdrobust.rdrobust(data["y"], data["x"])
    return *result.ci.iloc[2], result.bws.iloc[0, 0]


def rust_robust(data: pd.DataFrame) -> Limits:
    result = rdrobust_rust.rdrobust(data["y"].to_numpy(), data["x"].to_numpy())
    return *result["ci"][2], result["bws"][0][0]


def honest_pair(bound: float, kernel: str) -> dict[str, Callable[[pd.DataFrame], Limits]]:
    options = {"bound": bound, "kernel": kernel}
    return {"rdlib": partial(our_honest, **options), "rdhonest": partial(peer_honest, **options)}


ROBUST = {"rdlib": our_robust, "rdrobust-rust": rust_robust, "rdrobust": peer_robust}
CASES = {
    "Honest, Oreopoulos": (oreopoulos, honest_pair(0.02, "uniform")),
    "Honest, 100,000 continuous rows": (partial(continuous, 10**5), honest_pair(4, "triangular")),
    "Robust, Oreopoulos": (oreopoulos, ROBUST),
    "Robust, Lee": (lee, ROBUST),
    "Robust, 1,000,000 continuous rows": (partial(continuous, 10**6), ROBUST),
}


def memory(case: str, package: str) -> float:
    load, calls = CASES[case]
    return extra_megabytes(partial(calls[package], load()))


def main() -> None:
    print(machine())
    print("| Work | Peer | Its time | Ours | Ratio | Its memory | Ours | Largest gap |")
    print("|---|---|--:|--:|--:|--:|--:|--:|")
    disagreements = []
    for case, (load, calls) in CASES.items():
        data = load()
        ours, limits = timed(partial(calls["rdlib"], data))
        our_memory = in_new_process(memory, case, "rdlib")
        for peer in list(calls)[1:]:
            theirs, other = timed(partial(calls[peer], data))
            # Two searches stop at slightly different points of a flat criterion. So the bandwidths
            # must be close, and the intervals must agree at the peer's.
            same = calls["rdlib"](data, bandwidth=other[2]) if peer == "rdhonest" else limits
            gap = np.abs(np.subtract(same, other)[:2]).max() / (limits[1] - limits[0])
            agree = gap < 1e-6 and np.isclose(limits[2], other[2], rtol=1e-2)
            print(
                f"| {case} | {peer} | {1e3 * theirs:,.1f} ms | {1e3 * ours:,.1f} ms | "
                f"{theirs / ours:,.1f} | {in_new_process(memory, case, peer):.0f} MB | "
                f"{our_memory:.0f} MB | {gap:.0e} |",
                flush=True,
            )
            disagreements += [f"{case} ({peer})"] * (not agree)
    if disagreements:
        sys.exit(f"The answers differ: {'; '.join(disagreements)}")


if __name__ == "__main__":
    main()
