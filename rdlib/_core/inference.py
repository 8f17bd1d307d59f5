"""The standard error and critical value to use, and what is wrong with them if anything is.

A method that the user names is always used, and gets a caution if it is expected to miss too
often. The default is instead replaced by the standard remedy, and says so.
"""

import math
from dataclasses import dataclass

from rdlib._core.cells import Cells
from rdlib._core.covariates import is_crowded
from rdlib._core.jump import Jump
from rdlib._core.support import Support, support_of
from rdlib._core.variance import BY_SCORE
from rdlib._data.columns import Floats
from rdlib._data.errors import RDError, plural
from rdlib._data.labels import crossed

# How often a 95% interval may be expected to miss. The nn error is a published part of its methods,
# so it is left alone a little longer.
TOLERATED_MISSES, TOLERATED_NN_MISSES = 0.07, 0.075
_LEAST_DEGREES = 3  # below which even a t interval hangs on errors being normal and alike
_LEAST_ROWS = 8  # on a side
_MOST_LEVERAGE = 0.9
_UNEVEN = 0.6  # Kish's effective rows, as a share of the rows

CRV_CAUTION = (
    "Kolesár and Rothe (2018) advise against clustering by the running variable: it does not "
    "guard against a misspecified polynomial, and with few distinct scores the interval is often "
    "too short. Prefer rd.honest."
)


@dataclass(frozen=True)
class Inference:
    method: str
    degrees_of_freedom: float = math.inf
    notes: tuple[str, ...] = ()
    cautions: tuple[str, ...] = ()


def choose_inference(
    jump: Jump, combination: Floats, method: str, *, by_default: bool
) -> Inference:
    cautions = thin_sides(jump)
    if method in BY_SCORE:
        return Inference(method, cautions=(CRV_CAUTION, *cautions))
    support = support_of(jump, combination)
    _check_leverage(support)
    notes, degrees = [], math.inf
    if any(_clusters_are_scores(part.fit.cells) for part in jump.parts):
        notes.append(CRV_CAUTION)

    if method == "nn" and (jump.crowded or is_crowded(jump.parts[0].fit)):
        cause = "There are many covariates for so few rows, so the nn standard error is too small."
        if not by_default:
            return Inference(method, cautions=(f"{cause} Leave se= at its default.", *cautions))
        method = "hc2"
        notes.append(f"{cause} The hc2 error is used instead.")
    if method == "nn" and jump.weighted_neighbours and _evenness(jump) < 1 - 1e-12:
        share = _neighbours_share(jump, combination)
        if by_default and share < 1:
            method = "hc1"
            notes.append(
                "Unequal weights can make the nn error too small, so the larger hc1 is used."
            )
        elif not by_default and _neighbours_fail(jump, share):
            cautions.append(
                "With such unequal weights the nn standard error is too small, unless the rows' "
                "variances are inverse to their weights. Leave se= at its default."
            )

    if _misses_too_often(support, method):
        if by_default:
            if method != "nn":
                method = "hc2" if _evenness(jump) > _UNEVEN else "hc3"
            degrees = support.degrees_of_freedom(method)
            notes.append(
                f"{_rests_on(support)}, so the interval uses the {method} error and a t "
                "critical value."
            )
        else:
            cautions += undercoverage(
                support, method, "Leave se= at its default, or widen the bandwidth."
            )
    if degrees < _LEAST_DEGREES:
        cautions.append(
            f"{_rests_on(support)}, which have high leverage. That is too few for any standard "
            "error to be trusted. Widen the bandwidth or lower the order."
        )
    return Inference(method, max(degrees, 1), tuple(notes), tuple(cautions))


def _misses_too_often(support: Support, method: str) -> bool:
    return support.miss_rate(method) > (TOLERATED_NN_MISSES if method == "nn" else TOLERATED_MISSES)


def undercoverage(support: Support, method: str, remedy: str) -> list[str]:
    if not _misses_too_often(support, method):
        return []
    return [
        f"{_rests_on(support)}, so with the {method} error a 95% interval would cover only about "
        f"{1 - support.miss_rate(method):.0%} of the time. {remedy}"
    ]


def _rests_on(support: Support) -> str:
    units = f"{support.units:.1f}" if support.units < 10 else f"{support.units:,.0f}"
    if support.clusters is None:
        return f"The estimate rests in effect on {units} rows"
    holds = f"The window holds {support.clusters:,} clusters"
    if support.units > 0.9 * support.clusters:
        return holds
    return f"{holds}, and the estimate rests in effect on {units}"


def thin_sides(jump: Jump) -> list[str]:
    """A side that is fitted exactly shows none of its noise, and is refused."""
    cautions = []
    for part in jump.parts:
        fit = part.fit
        for side in fit.sides:
            rows, terms = fit.support.n_rows(side), fit.order + 1 if fit.separate else 1
            if rows <= terms:
                raise RDError(
                    f"The polynomial fits the {plural(rows, 'row')} with weight on the {side} side "
                    "exactly, which leaves nothing to estimate their noise from. Widen the "
                    "bandwidth or lower the order."
                )
            if rows < _LEAST_ROWS:
                cautions.append(
                    f"Only {rows} rows have weight on the {side} side, so each has high leverage "
                    "and their noise is hardly known. Widen the bandwidth if there are more."
                )
    return cautions


def _check_leverage(support: Support) -> None:
    if support.leverage <= _MOST_LEVERAGE or support.clusters is None:
        return
    raise RDError(
        f"The polynomial all but passes through the means of the window's {support.clusters} "
        "clusters, so a clustered standard error would be near zero. If the clusters are the "
        "scores themselves, drop cluster= and use rd.honest; otherwise widen the bandwidth."
    )


def _clusters_are_scores(cells: Cells) -> bool:
    if not cells.clusters or (n_scores := cells.score_codes[-1] + 1) == cells.total_rows:
        return False
    return any(
        len(labels.present()) == n_scores == crossed(cells.score_codes, labels.codes).max() + 1
        for labels in cells.clusters
    )


def _evenness(jump: Jump) -> float:
    """Kish's effective rows over the rows: one if the sampling weights are equal."""
    windows = [part.fit.cells for part in jump.parts]
    return min(cells.effective_rows() / cells.total_rows for cells in windows)


def _neighbours_share(jump: Jump, combination: Floats) -> float:
    nn, hc1 = (jump.variance(combination, method).value for method in ("nn", "hc1"))
    return nn / hc1 if hc1 else 1.0


def _neighbours_fail(jump: Jump, share: float) -> bool:
    """A heavy row dominates the weighted mean of a small neighbourhood, which hides its noise."""
    cells = jump.parts[0].fit.cells
    few_at_each_score = cells.total_rows < 10 * (cells.score_codes[-1] + 1)
    return share < 0.8 or (few_at_each_score and _evenness(jump) < _UNEVEN)
