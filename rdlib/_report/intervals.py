"""The intervals that a report sets side by side, and the one that it recommends."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from rdlib._core.design import Design, all_rows, cells_of
from rdlib._core.estimate import Estimate
from rdlib._core.lines import OUTCOME
from rdlib._core.variants import column_of
from rdlib._core.window import Bandwidth
from rdlib._data.errors import RDError
from rdlib._estimators.bme import bme
from rdlib._estimators.honest import honest
from rdlib._estimators.local_poly import local_poly
from rdlib._estimators.robust import robust
from rdlib._report.page import attempt

CONVENTIONAL, ROBUST = "Conventional", "Robust bias-corrected"


@dataclass(frozen=True)
class Request:
    """A design, the user's choices, and what kind of data it has."""

    design: Design
    bound: Any
    bandwidth: Bandwidth | None
    kernel: str
    level: float

    @property
    def options(self) -> dict[str, Any]:
        return {"kernel": self.kernel, "level": self.level}

    @property
    def rows_at_scores(self) -> Any:
        cells = cells_of(self.design)
        return np.bincount(cells.score_codes, cells.repeats)

    @property
    def is_discrete(self) -> bool:
        return bool(np.median(self.rows_at_scores) >= 5)

    @property
    def is_binary(self) -> bool:
        design = self.design
        if all_rows(design) is not None:
            return bool(column_of(design, design.outcome, "The report").isin([0, 1]).all())
        outcome = cells_of(design).variable(OUTCOME)
        share, noise = outcome.mean[:, 0], outcome.within_squares(np.ones(1)) / outcome.mass
        return bool(np.allclose(noise, share * (1 - share), atol=1e-3 * noise.max()))


@dataclass(frozen=True)
class Intervals:
    results: dict[str, Estimate]
    failures: list[str]
    choice: str
    reason: str

    @property
    def best(self) -> Estimate:
        return self.results[self.choice]

    @property
    def first_honest(self) -> Estimate | None:
        return next((e for name, e in self.results.items() if name.startswith("Honest")), None)


def intervals_of(request: Request) -> Intervals:
    design, options, failures = request.design, request.options, list[str]()
    corrected = attempt(
        failures, "The robust interval", robust, design, request.bandwidth, **options
    )
    bounded = _honest(request, failures, has_robust=corrected is not None)
    anchor = corrected or next(iter(bounded.values()), None)
    width = request.bandwidth or (anchor.bandwidth if anchor else math.inf)
    plain = attempt(failures, "The conventional interval", local_poly, design, width, **options)
    found: dict[str, Estimate | None] = {CONVENTIONAL: plain, ROBUST: corrected, **bounded}
    if request.is_discrete and len(request.rows_at_scores) <= 200:
        if design.treatment or design.covariates or design.weights or design.cluster:
            failures.append(
                "BME is left out: it needs a sharp design without covariates, weights or clusters."
            )
        else:
            found["Bounded misspecification (BME)"] = attempt(
                failures, "The BME interval", bme, design, width, level=request.level
            )
    results = {name: result for name, result in found.items() if result}
    if not results:
        raise RDError(" ".join(failures))
    return Intervals(results, failures, *_choose(request, list(results), list(bounded)))


def _honest(request: Request, failures: list[str], has_robust: bool) -> dict[str, Estimate]:
    results = {}

    def under(name: str, rule: Any) -> None:
        knots = "auto" if name == "logit rule" and len(request.rows_at_scores) > 25 else None
        what, options = f"The honest interval under the {name}", request.options | {"knots": knots}
        if result := attempt(
            failures, what, honest, request.design, rule, request.bandwidth, **options
        ):
            results[f"Honest, {name}"] = result

    if request.bound is not None:
        under("given bound", request.bound)
    else:
        if request.is_binary and request.is_discrete:
            under("logit rule", "logit")
        under("quartic rule", "quartic")
    unidentified = [reason for reason in failures if "No effect is identified" in reason]
    if unidentified and not has_robust and not results:
        raise RDError(unidentified[0])  # no other window is tried, since none was chosen
    if request.bound is None and not results:
        under("quadratic rule", "quadratic")
    return results


def _choose(request: Request, names: list[str], bounded: list[str]) -> tuple[str, str]:
    if bounded and (request.is_discrete or request.bound is not None or ROBUST not in names):
        reason = (
            "It allows for the largest bias that the bound on the curvature permits, in any "
            "window. State the bound, and show how the interval varies with it."
        )
        if request.is_discrete:
            reason += (
                " The conventional and robust intervals rely on a window that shrinks towards the "
                "cutoff, which a discrete score does not allow."
            )
        return bounded[0], reason
    if ROBUST in names:
        return ROBUST, (
            "It corrects the bias that the conventional interval ignores, and is the usual "
            "standard for a continuous score. The honest interval is a check that needs no "
            "shrinking window."
        )
    return names[0], (
        "It is the only kind that these data allow, and it holds only if the mean is a straight "
        "line on each side. Give --bound to get an interval that allows for curvature."
    )
