"""The intervals that a report sets side by side, and the one that it recommends."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import Any

from rdlib._core.cells import SIDES
from rdlib._core.design import window_of
from rdlib._core.estimate import Estimate
from rdlib._data.errors import RDError
from rdlib._estimators.anderson_rubin.estimator import anderson_rubin
from rdlib._estimators.bme import bme
from rdlib._estimators.honest import honest
from rdlib._estimators.local_poly import local_poly
from rdlib._estimators.robust import RobustEstimate
from rdlib._report.page import attempt
from rdlib._report.request import Request

CONVENTIONAL, ROBUST, ANDERSON_RUBIN = "Conventional", "Robust bias-corrected", "Anderson-Rubin"

_COARSE = 20  # scores on a side of the robust window, below which it cannot be said to shrink
_MOST_FOR_BME = 200  # scores


@dataclass
class Intervals:
    request: Request
    results: dict[str, Estimate] = field(default_factory=dict)
    failures: list[str] = field(default_factory=list)
    rules: dict[str, dict[str, Any]] = field(default_factory=dict)  # each honest row's options
    choice: str = ""
    reason: str = ""

    @property
    def best(self) -> Estimate:
        return self.results[self.choice]

    @property
    def corrected(self) -> RobustEstimate | None:
        result = self.results.get(ROBUST)
        return result if isinstance(result, RobustEstimate) else None

    @property
    def bounded(self) -> str | None:
        """The row to which a bound on the curvature matters most."""
        return ANDERSON_RUBIN if ANDERSON_RUBIN in self.results else self.honest_row

    @property
    def honest_row(self) -> str | None:
        """The logit rule was made for a coarse score, so a fine one prefers the other."""
        rows = list(self.rules)
        return None if not rows else rows[0] if self.is_coarse else rows[-1]

    @property
    def rule(self) -> dict[str, Any]:
        """That row's. With no first stage there is no honest ratio, but there is still a set."""
        if self.honest_row:
            return self.rules[self.honest_row]
        return {"bound": "quartic" if self.request.bound is None else self.request.bound}

    @property
    def under_bound(self) -> Callable[..., Estimate]:
        """That row's estimator, given a design and a bound."""
        estimator = anderson_rubin if self.bounded == ANDERSON_RUBIN else honest
        return partial(estimator, bandwidth=self.request.bandwidth, **self.request.options)

    @property
    def scores_in_window(self) -> int:
        """On the thinner side of the robust window."""
        width = self.corrected.bandwidth if self.corrected else math.inf
        return min(len(window_of(self.request.design, width).distances(side)) for side in SIDES)

    @property
    def is_coarse(self) -> bool:
        has_steps = self.request.is_discrete or self.request.rows_by_construction is not None
        return has_steps and self.scores_in_window < _COARSE

    def add(self, name: str, what: str, estimator: Any, *arguments: Any, **options: Any) -> bool:
        design = self.request.design
        if result := attempt(self.failures, what, estimator, design, *arguments, **options):
            self.results[name] = result
        return result is not None


def intervals_of(request: Request) -> Intervals:
    found = Intervals(request)
    found.add(ROBUST, "The robust interval", request.robust)
    if not request.kink:
        _add_honest(found)
    anchor = next(iter(found.results.values()), None)
    width = request.bandwidth or (anchor.bandwidth if anchor else math.inf)
    bias_aware, found.results = found.results, {}
    if request.kink and (corrected := bias_aware.get(ROBUST)):
        assert isinstance(corrected, RobustEstimate)
        found.results[CONVENTIONAL] = corrected.conventional
    elif not request.kink:
        found.add(CONVENTIONAL, "The conventional interval", request.conventional, width)
        plain = found.results.get(CONVENTIONAL)
        # Where the default needed a t critical value, HC3 alone would be too short.
        if (
            request.is_series
            and plain
            and not plain.cautions
            and "t critical" not in str(plain.notes)
        ):
            options = request.options | {"order": request.order, "se": "hc3"}
            found.add("Conventional, HC3", "The HC3 interval", local_poly, width, **options)
    found.results |= bias_aware
    if request.is_discrete and len(request.rows_at_scores) <= _MOST_FOR_BME and not request.kink:
        _add_bme(found, width)
    if not found.results:
        reasons = " ".join(found.failures)
        raise RDError(
            reasons.replace(", or use the honest interval", "") if request.kink else reasons
        )
    found.choice, found.reason = _choose(found)
    return found


def _add_honest(found: Intervals) -> None:
    request = found.request
    options = request.options | {"bandwidth": request.bandwidth}

    def under(name: str, bound: Any) -> None:
        knots = "auto" if name == "logit rule" and len(request.rows_at_scores) > 25 else None
        row, rule = f"Honest, {name}", {"bound": bound, "knots": knots}
        if found.add(row, f"The honest interval under the {name}", honest, **rule, **options):
            found.rules[row] = rule

    if request.bound is not None:
        under("given bound", request.bound)
    else:
        design = request.design
        if request.is_binary and request.is_discrete and not (design.covariates or design.absorb):
            under("logit rule", "logit")
        under("quartic rule", "quartic")
    unidentified = [reason for reason in found.failures if "No effect is identified" in reason]
    if unidentified and not found.results:
        raise RDError(unidentified[0])  # no other window is tried, since none was chosen
    if request.bound is None and not found.rules:
        under("quadratic rule", "quadratic")
    if request.is_fuzzy:
        found.add(ANDERSON_RUBIN, "The Anderson-Rubin set", anderson_rubin, **found.rule, **options)


def _add_bme(found: Intervals, width: Any) -> None:
    request, design = found.request, found.request.design
    if any((design.treatment, design.covariates, design.absorb, design.weights, design.cluster)):
        found.failures.append(
            "BME is left out: it needs a sharp design without covariates, weights or clusters."
        )
    else:
        name = "Bounded misspecification (BME)"
        found.add(name, "The BME interval", bme, width, request.order, level=request.level)


def _choose(found: Intervals) -> tuple[str, str]:
    """By the guide at the end of the notebook which_interval."""
    request, row = found.request, found.bounded
    if row == ANDERSON_RUBIN:
        return row, (
            "The design is fuzzy. This set allows for curvature, and it alone covers the effect "
            "however weak or biased the first stage is."
        )
    if row and request.bound is not None:
        return row, "It allows for the largest bias that your bound on the curvature permits."
    if row and (found.is_coarse or ROBUST not in found.results):
        why = "The robust interval could not be computed."
        if ROBUST in found.results:
            why = (
                f"One side of the robust window has only {found.scores_in_window} distinct scores, "
                "and that method relies on a window that can shrink."
            )
        return row, f"{why} This one instead allows for the largest bias that its bound permits."
    if ROBUST in found.results:
        why = "It corrects the bias that the conventional interval ignores, and is the standard"
        if request.kink:
            return ROBUST, f"{why} for a kink. The honest intervals are for jumps only."
        if request.is_discrete or request.is_series:
            return ROBUST, (
                f"{why} for a score as fine as this: its window has {found.scores_in_window:,} "
                "or more distinct values on each side."
            )
        return ROBUST, f"{why} for a continuous score."
    return next(iter(found.results)), (
        "It is the only kind that these data allow, and it holds only if the fitted shape is right "
        "on each side. The reasons why the others failed are under the table of intervals."
    )
