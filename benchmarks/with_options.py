"""What fixed effects, weights and clusters cost on a million rows, from frame to the result."""

import sys
import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from measure import continuous, extra_megabytes, in_new_process, timed_in_turn

import rdlib as rd

ROWS = 10**6
BANDWIDTHS = (0.1, 0.25, 1.0)


def with_groups(data: pd.DataFrame) -> pd.DataFrame:
    rng = np.random.default_rng(1)
    sizes = {"firm": 10_000, "county": 500, "state": 50}
    groups = {name: rng.integers(0, size, len(data)) for name, size in sizes.items()}
    effects = sum(0.3 * rng.normal(size=sizes[name])[codes] for name, codes in groups.items())
    groups["state"] = np.array([f"state {number}" for number in range(50)])[groups["state"]]
    return data.assign(y=data["y"] + effects, weight=rng.uniform(0.5, 3, len(data)), **groups)


def coarse() -> pd.DataFrame:
    rng = np.random.default_rng(0)
    x = rng.integers(-30, 30, ROWS) / 30
    y = np.sin(2 * x) + (x >= 0) * (1 + x**2) + rng.normal(size=ROWS)
    return with_groups(pd.DataFrame({"x": x, "y": y}))


def ours(estimator: Callable[..., rd.Estimate], data: pd.DataFrame, **options: Any) -> rd.Estimate:
    return estimator(rd.Design(data, "y", "x", 0, **options))


def feols(data: pd.DataFrame, bandwidth: float) -> tuple[float, float]:
    import pyfixest  # takes seconds, which the process that measures memory need not spend

    window = data[data["x"].abs() < bandwidth]
    window = window.assign(
        treated=1.0 * (window["x"] >= 0), kernel=1 - window["x"].abs() / bandwidth
    )
    with warnings.catch_warnings(action="ignore"):
        fit = pyfixest.feols(
            "y ~ treated * x | firm", window, weights="kernel", vcov="hetero", fixef_rm="none"
        )
    return fit.coef()["treated"], fit.se()["treated"]


def robust_memory() -> float:
    """As a multiple of the three columns in use."""
    data = with_groups(continuous(ROWS))
    return extra_megabytes(partial(ours, rd.robust, data, absorb="firm")) * 1e6 / (24 * ROWS)


def report(work: str, times: list[float], target: float) -> None:
    with_it, without = times
    print(
        f"| {work} | {1e3 * with_it:,.0f} ms | {1e3 * without:,.0f} ms | {with_it / without:.1f} "
        f"| {target:g} |",
        flush=True,
    )


def main() -> None:
    print("\n| Work | Time | Compared with | Ratio | Target |\n|---|--:|--:|--:|--:|")
    data = with_groups(continuous(ROWS))
    for bandwidth in BANDWIDTHS:
        call = partial(
            ours, partial(rd.local_poly, bandwidth=bandwidth, se="hc1"), data, absorb="firm"
        )
        peer = partial(feols, data, bandwidth)
        result = call()
        if not np.allclose((result.estimate, result.std_error), peer(), rtol=1e-6):
            sys.exit(f"pyfixest gives another answer at bandwidth {bandwidth}.")
        work = f"`local_poly`, 10,000 fixed effects, {bandwidth:.0%} of the rows, against `feols`"
        report(work, timed_in_turn(call, peer), 1)

    def against_none(
        work: str, estimator: Any, data: pd.DataFrame, target: float, **options: Any
    ) -> None:
        plain = partial(ours, estimator, data)
        report(
            f"`{estimator.__name__}`, {work}",
            timed_in_turn(partial(plain, **options), plain),
            target,
        )

    against_none("10,000 fixed effects", rd.robust, data, 5, absorb="firm")
    against_none("500 clusters", rd.honest, data, 3, cluster="county")
    data = coarse()
    for estimator in (rd.honest, rd.robust):
        against_none("60 scores, weights", estimator, data, 4, weights="weight")
        against_none("60 scores, 500 clusters", estimator, data, 4, cluster="county")
        against_none("60 scores, 50 states as text", estimator, data, 4, covariates="state")
    print(
        f"\nWith 10,000 fixed effects, robust takes {in_new_process(robust_memory):.1f} times the "
        "memory of the columns in use."
    )


if __name__ == "__main__":
    main()
