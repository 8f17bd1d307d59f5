"""`local_random`: randomisation inference in a window round the cutoff."""

import itertools
import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from rdlib._core.cells import Cells
from rdlib._core.design import Design, check_design, refuse
from rdlib._core.estimate import Estimate
from rdlib._core.results import build
from rdlib._core.variants import rows_within
from rdlib._core.window import Bandwidth, check_bandwidth
from rdlib._data.columns import Floats
from rdlib._data.errors import RDError, check_choice, check_integer, check_level
from rdlib._estimators.randomisation.permutations import Assignments
from rdlib._estimators.randomisation.statistics import (
    STATISTICS,
    OrderTest,
    Pieces,
    invert,
    invert_means,
)

_MOST_TIES = 0.1  # the share of pairs of rows with equal outcomes, for a test of their order


@dataclass(frozen=True, kw_only=True, repr=False)
class RandomisationEstimate(Estimate):
    """What `local_random` returns.

    Attributes
    ----------
    statistic
        Its value for no effect, treated less untreated. The rank sum is standardised.
    is_exact
        Whether every assignment was counted.
    """

    statistic: float
    is_exact: bool


def local_random(
    design: Design,
    window: Bandwidth,
    statistic: str = "means",
    draws: int = 9999,
    seed: int = 0,
    *,
    level: float = 0.95,
) -> RandomisationEstimate:
    """Take the rows in a narrow window as an experiment, and test by reassigning them.

    If the effect is τ for everyone, then y - τ w does not depend on the assignment, where w is the
    treatment received. The p-value is the share of assignments whose statistic is at least as large
    as the actual one, and the interval holds each τ that is not rejected. This is exact in samples
    of any size, and at any strength of first stage. It needs an outcome that does not depend on the
    score within the window; `select_window` helps to choose that.

    Parameters
    ----------
    design
        Sharp or fuzzy, from rows. Clusters are reassigned whole, so each must lie on one side.
    window
        The half-width of the closed window, or a pair (left, right).
    statistic
        "means", "ranks" (Wilcoxon) or "ks" (Kolmogorov-Smirnov).
    draws, seed
        The random assignments to draw. If there are no more than that in all, each is counted.
    level
        Of the interval.

    Returns
    -------
    Estimate
        The difference in means, or when fuzzy the ratio of two. With "ranks" or "ks" in a sharp
        design it is the median of all differences between a treated and an untreated outcome.
        `std_error` is Neyman's for the means; the interval does not use it. `statistic` and
        `is_exact` describe the test.

    References
    ----------
    Cattaneo, Frandsen and Titiunik (2015), Journal of Causal Inference 3(1).

    Examples
    --------
    >>> import rdlib as rd
    >>> senate = rd.Design(rd.datasets.load("senate"), "vote", "margin", cutoff=0)
    >>> result = rd.local_random(senate, 0.75, "ranks")
    >>> round(result.estimate, 2), result.n_left, result.n_right
    (9.32, 15, 22)
    """
    check_design(design)
    window, level = check_bandwidth("window", window), check_level(level)
    check_choice("statistic", statistic, STATISTICS)
    refuse(design, "Local randomisation", "weights", "covariates", "absorb")
    rows, alpha = rows_within(design, window, "Local randomisation"), round(1 - level, 12)
    each = Assignments(rows, check_integer("draws", draws, 1), check_integer("seed", seed, 0))
    y, w = rows.mean[:, 0], rows.mean[:, 1] if rows.fuzzy else 1.0 * each.treated
    reduced_form, first_stage = (v[each.treated].mean() - v[~each.treated].mean() for v in (y, w))
    if abs(first_stage) <= 1e-10 * np.abs(w).max():
        raise RDError("The treatment has the same mean on both sides of this window. Widen it.")
    estimate = reduced_form / first_stage
    net = y - estimate * w
    std_error, fields = neyman_error(each, net) / abs(first_stage), dict[str, Any]()
    if statistic == "means":
        actual, others = each.differences(np.column_stack([y, w]))
        value, p_value = float(actual[0]), each.p_value(actual[0], others[:, 0])
        pieces = invert_means(each, actual, others, alpha) or [(estimate, estimate)]
    else:
        test = OrderTest(each, statistic)
        value, p_value = test(y)
        if not rows.fuzzy:
            estimate = float(np.median(np.subtract.outer(y[each.treated], y[~each.treated])))
        scale = std_error if std_error > 0 else float(np.ptp(y)) or 1.0
        pieces = invert(lambda effect: test(y - effect * w)[1], estimate, scale, alpha)
    if rows.fuzzy:
        fields |= {"reduced_form": float(reduced_form), "first_stage": float(first_stage)}
        fields["reduced_form_std_error"] = neyman_error(each, y)
        fields["first_stage_std_error"] = neyman_error(each, w)
    low, high, gap = _span(pieces, p_value >= alpha)
    if statistic == "means" and not rows.fuzzy and math.isfinite(high - low):
        fields["_degrees"] = math.inf  # power has its usual approximation
    units = f"{each.n_units:,} {'clusters' if rows.clusters else 'rows'}"
    counted = "counts all" if each.is_exact else "draws"
    return build(
        RandomisationEstimate,
        design,
        estimate=estimate,
        std_error=std_error,
        level=level,
        bandwidth=window,
        limits=(low, high, p_value),
        method=f"Local randomisation: {STATISTICS[statistic]}",
        notes=[f"The test {counted} {each.count:,} assignments of {units}."],
        cautions=_cautions(rows, each, net, pieces, statistic),
        statistic=value,
        is_exact=each.is_exact,
        _gap=gap,
        **fields,
    )


def _span(pieces: Pieces, holds_zero: bool) -> tuple[float, float, tuple[float, float] | None]:
    """The ends, and the gap that matters most: one round zero, or that between two half-lines."""
    if not pieces:
        return math.nan, math.nan, None
    low, high = pieces[0][0], pieces[-1][1]
    gaps = [(left[1], right[0]) for left, right in itertools.pairwise(pieces)]
    if holds_zero:  # tied outcomes put an end exactly there, give or take rounding
        low, high = min(low, 0), max(high, 0)
    elif round_zero := [gap for gap in gaps if gap[0] < 0 < gap[1]]:
        return low, high, round_zero[0]
    gaps = [gap for gap in gaps if not gap[0] < 0 < gap[1]]
    is_split = gaps and math.isinf(low) and math.isinf(high)
    return low, high, max(gaps, key=lambda gap: gap[1] - gap[0]) if is_split else None


def neyman_error(each: Assignments, values: Floats) -> float:
    """Of a difference in means, with a variance for each side; clustered if the rows are."""
    variance = 0.0
    for side in (each.treated, ~each.treated):
        units = len(np.unique(each.unit[side]))
        totals = np.bincount(each.unit[side], values[side] - values[side].mean())
        variance += (
            totals @ totals / side.sum() ** 2 * (units / (units - 1) if units > 1 else math.nan)
        )
    return math.sqrt(variance)


def _cautions(
    rows: Cells, each: Assignments, net: Floats, pieces: Pieces, statistic: str
) -> list[str]:
    """`net` is the outcome less the estimated effect."""
    cautions, net = [], net - net.mean()
    if not pieces:
        cautions.append(
            "Every constant effect is rejected, so the interval is empty: the two sides' "
            "distributions differ in shape. Use statistic='means' for the mean effect."
        )
    repeats = np.unique(rows.mean[:, 0], return_counts=True)[1]
    if statistic != "means" and repeats @ (repeats - 1) > _MOST_TIES * len(rows) * (len(rows) - 1):
        cautions.append(
            "The outcome takes few values, so no effect can be the same for everyone. The p-value "
            "holds, but the estimate and interval do not. Use statistic='means'."
        )
    x = rows.x - np.where(each.treated, rows.x[each.treated].mean(), rows.x[~each.treated].mean())
    if each.n_units > 5 and x @ x > 1e-18 * (rows.x @ rows.x):
        scores = np.bincount(each.unit, x * net)  # for a test of no slope, which is robust
        if (x @ net) ** 2 > special.ndtri(0.995) ** 2 * (scores @ scores) > 0:
            cautions.append(
                "The outcome slopes with the score inside this window, so the sides would differ "
                "without any effect. Narrow the window, or use rd.robust or rd.honest."
            )
    totals, share = np.bincount(each.unit, net), each.treated.mean()
    pooled = totals @ totals / (len(net) ** 2 * share * (1 - share))
    spread_test = neyman_error(each, net**2)
    differ = abs((net**2)[each.treated].mean() - (net**2)[~each.treated].mean()) > 1.5 * spread_test
    if statistic == "means" and differ and neyman_error(each, net) ** 2 > 1.3 * pooled:
        cautions.append(
            "One side has much the larger spread, so the effect varies, and the "
            "interval is too short for the mean effect. Use rd.local_poly with order=0."
        )
    return cautions
