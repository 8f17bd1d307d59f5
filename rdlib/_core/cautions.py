"""Reasons to doubt an interval that no choice of standard error can remove."""

import math
from collections.abc import Sequence

import numpy as np

from rdlib._core.cells import Cells
from rdlib._core.intervals import interval, p_value
from rdlib._core.jump import Effect, Jump
from rdlib._core.lines import OUTCOME, TREATMENT
from rdlib._data.columns import Floats
from rdlib._data.labels import crossed

WEAK_F = 10  # Staiger and Stock's (1997) rule of thumb
_WEAK_F_IF_ENDOGENOUS = 60  # when the errors of outcome and treatment are perfectly correlated
_HARMLESS_CORRELATION = 0.6
# How often a 95% interval may miss a true effect at its far end, under the worst curvature. A rule
# of thumb's bound is partly noise and so errs high, for which the second figure allows.
_MOST_MISSES, _MOST_MISSES_BY_RULE = 0.085, 0.11
_LEAST_TIES = 20
_LEAST_EVENTS = 2.0
_ONE = np.ones(1)

_USE_THE_SET = "Use rd.anderson_rubin, whose set covers at any strength of first stage."
_NO_NOISE = (
    "The outcome does not vary about the fitted curves in this window, so the standard error is "
    "zero and measures no uncertainty."
)
_ONE_VALUE = (
    "The outcome has one value throughout this window, so the standard error comes from rows "
    "outside it, and is far too small. Widen the bandwidth."
)
_MEANS_FOR_ROWS = (
    "Rows that share a score all share their outcome, as group means or duplicated rows would, so "
    "the standard error is too small. For means, give Design.from_cells a cell table with each "
    "group's variance, or keep one row for each mean; counts= is only for rows that are "
    "truly alike."
)


def rounding_error(jump: Jump, combination: Floats) -> float:
    """How large a jump, or a standard error, floating-point arithmetic alone could produce."""
    total = 0.0
    for part in jump.parts:
        low, high = part.fit.cells.mean.min(axis=0), part.fit.cells.mean.max(axis=0)
        size = 1e-11 * (high - low) + 4e-15 * np.maximum(high, -low)
        total += np.abs(part.loadings).sum() * (np.abs(combination) @ size)
    return float(total)


def variation_cautions(window: Cells, std_error: float, jump: Jump | None = None) -> list[str]:
    """`window` holds the outcome as it was given, which the jump's own lines may not."""
    outcome = window.variable(OUTCOME)
    if _holds_means(outcome):
        return [_MEANS_FOR_ROWS]
    if std_error == 0:
        return [_NO_NOISE]
    if np.ptp(outcome.mean) == 0 and not outcome.within_squares(_ONE).any():
        return [_ONE_VALUE]  # a bias correction looks further out, where a rare outcome may vary
    if jump is not None and (events := _events(outcome, jump)) < _LEAST_EVENTS:
        return [
            f"The outcome has two values and seldom varies near the cutoff: the estimate rests in "
            f"effect on {events:.1f} events, too few for a normal interval. Widen the bandwidth."
        ]
    return []


def _holds_means(cells: Cells) -> bool:
    """Whether most rows repeat another's score, fixed effects and outcome."""
    n_scores = 1 + np.count_nonzero(cells.x[1:] > cells.x[:-1])
    if 2 * n_scores > cells.total_rows:
        return False
    y, within = cells.mean[:, OUTCOME], cells.within_squares(_ONE)
    tiny = (1e-10 * np.ptp(y)) ** 2 * cells.mass
    if cells.count @ (within > tiny) > cells.total_rows / 2:
        return False
    groups = cells.score_codes
    for labels in cells.effects:
        groups = crossed(groups, labels.codes)
    rows = np.bincount(groups, cells.count)
    means = np.bincount(groups, cells.mass * y) / np.bincount(groups, cells.mass)
    squares = np.bincount(groups, within + cells.mass * (y - means[groups]) ** 2)
    constant = (rows > 1) & (squares <= np.bincount(groups, tiny))
    copies = (rows[constant] - 1).sum()
    if copies < max(_LEAST_TIES, cells.total_rows / 2):
        return False
    if len(np.unique(means[constant])) < constant.sum() / 2:
        return False  # a rare outcome is often constant too, but at one value
    # Clusters that hold whole groups allow for it.
    return not any(crossed(groups, labels.codes).max() == groups.max() for labels in cells.clusters)


def _events(cells: Cells, jump: Jump) -> float:
    """For an outcome with two values: n p (1 - p) over both sides, where n is the size of a plain
    mean that is as precise as the estimate."""
    if (share := _as_shares(cells)) is None:
        return math.inf
    events = 0.0
    for part in jump.parts:
        own = part.fit.cells
        variances = (part.loadings / own.mass) ** 2 * own.squared_mass
        for side in own.sides:
            p = np.average(share[cells.side(side)], weights=cells.mass[cells.side(side)])
            lines = own.side(side)
            events += p * (1 - p) * part.loadings[lines].sum() ** 2 / variances[lines].sum()
    is_kink = abs(jump.parts[0].loadings[: jump.parts[0].fit.cells.split].sum()) < 0.5
    return math.inf if is_kink else events


def _as_shares(cells: Cells) -> Floats | None:
    """Each line's share of the rarer value, if the outcome has just two and some line has only the
    commoner. Two values a and b give a line of mean m the variance (m - a) (b - m)."""
    y = cells.mean[:, OUTCOME]
    variance = cells.within_squares(_ONE) / cells.mass
    if not 0 < len(set(y[variance == 0][:16].tolist())) <= 2 or np.ptp(y) == 0:
        return None
    for common in (y.min(), y.max()):
        gap = y - common
        step = cells.mass @ (variance + gap**2) / (cells.mass @ gap)  # to the other value
        if np.abs(variance - gap * (step - gap)).max() <= 1e-9 * step**2:
            return gap / step
    return None


def weak_first_stage(first_stage: float, std_error: float) -> str | None:
    if first_stage**2 >= WEAK_F * std_error**2:
        return None
    return (
        f"The first stage is weak (F = {(first_stage / std_error) ** 2:.2f}, below {WEAK_F}), so "
        f"the interval may cover far less often than it claims. {_USE_THE_SET}"
    )


def first_stage_cautions(
    jump: Jump, effect: Effect, method: str, bounds: Sequence[float] | None, by_rule: bool
) -> list[str]:
    """For a first stage that passes the rule of thumb, but at which the delta method still errs."""
    first_stage, treatment = jump.value[TREATMENT], np.array([0.0, 1.0])
    error, first_error = (jump.std_error(each, method) for each in (effect.combination, treatment))
    if error == 0:
        return []
    if first_error > 0 and (strength := (first_stage / first_error) ** 2) < _WEAK_F_IF_ENDOGENOUS:
        # The interval's errors grow with the correlation between the estimate and the first stage.
        both = jump.variance(effect.combination / error + treatment / first_error, method).value
        at_estimate, reach = min(abs(both / 2 - 1), 1), 1.96 / math.sqrt(strength)
        # The estimate is drawn to where that is small, so take it at the worse end of the interval.
        correlation = (at_estimate + reach) / math.sqrt(1 + 2 * at_estimate * reach + reach**2)
        needed = np.interp(correlation, [_HARMLESS_CORRELATION, 1], [WEAK_F, _WEAK_F_IF_ENDOGENOUS])
        if strength < needed:
            return [
                f"The first stage is weak (F = {strength:.1f}) for a treatment so closely tied to "
                f"the outcome's error (correlation up to {correlation:.2f}), so the interval may "
                f"cover less often than it claims. {_USE_THE_SET}"
            ]
    if bounds is not None:
        # The interval allows for the first stage's bias times the estimate. At the end that is
        # further from zero, the bias is times that end.
        unit = jump.worst_case_bias() / abs(first_stage)
        half = interval(0, error, 0.95, (bounds[0] + abs(effect.value) * bounds[1]) * unit)[1]
        bias_at_end = (bounds[0] + (abs(effect.value) + half) * bounds[1]) * unit
        if p_value(half, error, bias_at_end) > (_MOST_MISSES_BY_RULE if by_rule else _MOST_MISSES):
            return [
                f"The first stage's own bias may be {bounds[1] * unit:.0%} of its size, which this "
                f"interval allows for only in part. {_USE_THE_SET}"
            ]
    return []
