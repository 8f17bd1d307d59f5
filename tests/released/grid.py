"""A wide grid of calls, whose results at commit 77c96cf are in grid.csv.

To record it, put that commit first on the path:

    PYTHONPATH=that-checkout:tests python tests/released/grid.py > tests/released/grid.csv
"""

import math
import warnings
from functools import cache

import by_rows
import numpy as np
import pandas as pd

import rdlib as rd

SCORES = {"continuous": None, "coarse": 15, "ties": 400}
OPTIONS = {
    "plain": {},
    "fuzzy": {"treatment": "took"},
    "weights": {"weights": "w"},
    "cluster": {"cluster": "g"},
    "covariate": {"covariates": ["z"]},
    "category": {"covariates": ["region"]},
    "donut": {"donut": 0.1, "treated": "<"},
    "fuzzy weights": {"treatment": "took", "weights": "w"},
    "weights cluster": {"weights": "w", "cluster": "g", "treated": ">"},
    "two categories": {"covariates": ["region", "z", "sex"], "weights": "w"},
    "all": {"treatment": "took", "weights": "w", "cluster": "g", "covariates": ["z", "region"]},
}
# name: the data set, then the outcome, score and cutoff, the options, and a bandwidth
REAL = {
    "lee": ("lee", ("voteshare", "margin", 0), {}, 25),
    "lalive": ("lalive", ("duration", "age", 50), {}, 2.1),
    "oreopoulos": ("oreopoulos", ("earnings", "yearat14", 1947), {}, 8.5),
    "retirement": ("retirement", ("cn", "elig_year", 0), {"treatment": "retired"}, 9.5),
    "head start": ("head_start", ("mortHS", "povrate", 0), {"covariates": ["urban", "black"]}, 12),
    "social security": ("social_security", ("receives", "age", 62), {}, 6.5),
}
DESIGNS = [f"{scores}, {option}" for scores in SCORES for option in OPTIONS] + list(REAL)


@cache
def rows(scores):
    data = by_rows.simulate(11, 4000, SCORES[scores])
    rng = np.random.default_rng(12)
    region, sex = rng.integers(0, 4, len(data)), rng.integers(0, 2, len(data))
    return data.assign(
        y=data["y"] + 0.3 * region - 0.2 * sex,
        region=np.array(["north", "east", "south", "west"])[region],
        sex=np.array(["f", "m"])[sex],
    )


def design_of(name):
    """The design, and a bandwidth that suits it."""
    if name in REAL:
        data, roles, options, bandwidth = REAL[name]
        return rd.Design(rd.datasets.load(data), *roles, **options), bandwidth
    scores, option = name.split(", ")
    return rd.Design(rows(scores), "y", "x", 0, **OPTIONS[option]), 0.63


def bound(design, h):
    return (1 / h**2, 0.1 / h**2) if design.treatment else 1 / h**2


# Calls whose name starts with "search" choose a bandwidth.
CALLS = {
    **{
        f"local_poly {se}": lambda d, h, se=se: rd.local_poly(d, h, se=se)
        for se in ("hc0", "hc1", "nn", "plugin", "crv", "crv2", "crv-bm")
    },
    "local_poly default": lambda d, h: rd.local_poly(d, h, 2, "epanechnikov", level=0.9),
    "local_poly common": lambda d, h: rd.local_poly(d, math.inf, 4, "uniform", False),
    "honest": lambda d, h: rd.honest(d, bound(d, h), h),
    "honest hc0": lambda d, h: rd.honest(d, bound(d, h), h, "uniform", se="hc0"),
    "search honest": lambda d, h: rd.honest(d),
    "search honest length": lambda d, h: rd.honest(d, bound(d, h), None, "uniform", "length"),
    "search honest quadratic": lambda d, h: rd.honest(d, "quadratic", None, "epanechnikov"),
    "robust": lambda d, h: rd.robust(d, h, 1.4 * h),
    "robust hc1": lambda d, h: rd.robust(d, h, 0.8 * h, kernel="uniform", se="hc1"),
    "robust kink": lambda d, h: rd.robust(d, h, order=2, deriv=1, se="hc0"),
    "search robust": lambda d, h: rd.robust(d),
    "search robust cerrd": lambda d, h: rd.robust(d, order=2, se="hc1", selector="cerrd"),
    "bme": lambda d, h: rd.bme(d, h / 2),
    "lee_card": lambda d, h: rd.lee_card(d, h),
    "lee_card shrunk": lambda d, h: rd.lee_card(d, h, shrink=True),
    "series": lambda d, h: rd.series(d, 3, knots=1),
    "series baseline": lambda d, h: rd.series(d, 4).baseline(
        [0 if isinstance(d.cutoff, str) else d.cutoff]
    ),
    "search ik": lambda d, h: rd.select_bandwidth(d),
    "search cv": lambda d, h: rd.select_bandwidth(d, "cv"),
    "search quartic": lambda d, h: rd.curvature_bound(d, "quartic"),
    "logit": lambda d, h: rd.curvature_bound(d, "logit"),
    "lower bound": lambda d, h: rd.curvature_lower_bound(d).std_errors[:3],
    "mccrary": lambda d, h: rd.density_test(d, "mccrary"),
    "local-poly density": lambda d, h: rd.density_test(d, "local-poly"),
    "discrete density": lambda d, h: rd.density_test(d, "discrete"),
    "balance": lambda d, h: rd.balance(d, "z", bandwidth=h),
    "placebo": lambda d, h: rd.placebo_cutoffs(d, bandwidth=h),
    "unconfounded": lambda d, h: rd.unconfounded(d, h),
}


def numbers(result):
    if isinstance(result, rd.Estimate):
        names = [
            "estimate",
            "std_error",
            "conf_high",
            "bandwidth",
            "n_obs",
            "first_stage_std_error",
        ]
        values = [getattr(result, name) for name in names]
        if isinstance(result, rd.RobustEstimate):
            values += [result.conventional.std_error, result.bias_bandwidth]
        return [value for value in values if value is not None]
    if isinstance(result, rd.DensityTest):
        return [result.estimate, result.std_error, result.p_value]
    if isinstance(result, pd.DataFrame):
        return result[["estimate", "std_error"]].to_numpy().ravel().tolist()
    return np.atleast_1d(result).tolist()


def results_of(design, h, calls=CALLS):
    """The numbers of each call that is not refused."""
    found = {}
    for call in calls:
        try:
            with warnings.catch_warnings(action="ignore", category=rd.WeakFirstStageWarning):
                found[call] = numbers(CALLS[call](design, h))
        except rd.RDError:
            continue
    return found


if __name__ == "__main__":
    print("design;call;numbers")
    for name in DESIGNS:
        for call, values in results_of(*design_of(name)).items():
            print(f"{name};{call};{' '.join(f'{value:.12g}' for value in values)}")
