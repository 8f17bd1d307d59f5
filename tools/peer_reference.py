"""Record what rdrobust and rddensity give, for tests/reference/. Run it where they are installed.

The project's own tests read these numbers, and so need neither package.
"""

import contextlib
import io
import itertools
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from rddensity import rddensity
from rdrobust import rdrobust

ROOT = Path(__file__).resolve().parent.parent
# data: outcome, running, cutoff, and a bandwidth for the cases that fix it
DESIGNS = {
    "lee08": ("voteshare", "margin", 0, 15),
    "headst": ("mortHS", "povrate", 0, 9),
    "rebp_men": ("duration", "age", 50, 1.3),
    "rcp": ("log_cn", "elig_year", 0, 8.5),
    "cghs": ("log_earnings", "yearat14", 1947, 5.5),
}
ROLES = {
    "lee08": [{}],
    "rebp_men": [{}],
    "cghs": [{}],
    "headst": [
        {},
        {"covariates": "urban black sch1417"},
        {"weights": "pop"},
        {"cluster": "statefp"},
        {"covariates": "urban black", "weights": "pop", "cluster": "statefp"},
    ],
    "rcp": [
        {"treatment": "retired"},
        {"treatment": "retired", "covariates": "family_size survey_year"},
        {"treatment": "retired", "weights": "family_size", "cluster": "survey_year"},
    ],
}
DEFAULTS = {"kernel": "triangular", "se": "nn", "selector": "mserd", "order": 1, "deriv": 0}
VARIANTS = [
    {},
    {"kernel": "uniform", "se": "hc1"},
    {"kernel": "epanechnikov", "se": "hc0", "selector": "cerrd"},
    {"order": 2, "selector": "cerrd"},
    {"order": 0, "kernel": "uniform"},
    {"order": 2, "deriv": 1},
    {"deriv": 1, "se": "hc1"},
    {"bandwidth": 1},
    {"bandwidth": 1, "bias_bandwidth": 1.6, "se": "hc1"},
    {"bandwidth": 1, "bias_bandwidth": 0.8, "kernel": "uniform"},
]


def samples() -> dict[str, pd.DataFrame]:
    def read(name: str) -> pd.DataFrame:
        return pd.read_csv(ROOT / "data" / f"{name}.csv")

    return {
        "lee08": read("lee"),
        "headst": read("head_start"),
        "rebp_men": read("lalive").query("period and not female"),
        "rcp": read("retirement").assign(log_cn=lambda rows: np.log(rows["cn"])),
        "cghs": read("oreopoulos").assign(log_earnings=lambda rows: np.log(rows["earnings"])),
    }


def robust_case(
    name: str, data: pd.DataFrame, roles: dict[str, str], variant: dict[str, Any]
) -> dict[str, Any]:
    outcome, running, cutoff, unit = DESIGNS[name]
    case = DEFAULTS | {k: v * unit if k.endswith("bandwidth") else v for k, v in variant.items()}
    if "cluster" in roles:
        case["se"] = "hc1"
    data = data[[outcome, running, *" ".join(roles.values()).split()]].dropna().astype(float)
    arguments = {"treatment": "fuzzy", "weights": "weights", "cluster": "cluster"}
    inputs = {"data": name, "outcome": outcome, "running": running, "cutoff": cutoff}
    try:
        result = rdrobust(
            data[outcome],
            data[running],
            c=cutoff,
            p=case["order"],
            deriv=case["deriv"],
            h=case.get("bandwidth"),
            b=case.get("bias_bandwidth"),
            kernel=case["kernel"],
            vce=case["se"],
            bwselect=case["selector"],
            covs=data[roles["covariates"].split()] if "covariates" in roles else None,
            **{theirs: data[roles[ours]] for ours, theirs in arguments.items() if ours in roles},
        )
    except ValueError:  # too few scores in its own window; the results stay empty
        return inputs | roles | case
    names = ["h", "b", "conventional", "corrected", "conventional_error", "robust_error"]
    values = [*result.bws.iloc[:, 0], *result.coef.iloc[[0, 2], 0], *result.se.iloc[[0, 2], 0]]
    return inputs | roles | case | dict(zip(names, values, strict=True))


def density_case(name: str, data: pd.DataFrame, shift: float, fixed: bool) -> dict[str, Any]:
    _, running, cutoff, unit = DESIGNS[name]
    cutoff, options = cutoff + shift * unit, {"h": [1.2 * unit]} if fixed else {}
    result = rddensity(data[running].to_numpy(float), c=cutoff, bino_flag=False, **options)
    inputs = {
        "data": name,
        "running": running,
        "cutoff": cutoff,
        "bandwidth": options.get("h", [None])[0],
    }
    found = {
        "estimate": result.hat["diff"],
        "std_error": result.sd_jk["diff"],
        "p_value": result.test["p_jk"],
    }
    return inputs | {"h_left": result.h["left"], "h_right": result.h["right"]} | found


def main() -> None:
    warnings.simplefilter("ignore")  # the peers warn of mass points at every call
    data = samples()
    with contextlib.redirect_stdout(io.StringIO()):
        robust = [robust_case(n, data[n], r, v) for n in ROLES for r in ROLES[n] for v in VARIANTS]
        cases = itertools.product(DESIGNS, (0, 0.51), (False, True))
        density = [density_case(name, data[name], shift, fixed) for name, shift, fixed in cases]
    for name, rows in (("rdrobust", robust), ("rddensity", density)):
        pd.DataFrame(rows).to_csv(
            ROOT / "tests/reference" / f"{name}.csv", index=False, float_format="%.12g"
        )


if __name__ == "__main__":
    main()
