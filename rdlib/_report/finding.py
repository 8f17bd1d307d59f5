"""The report's opening: the estimate to report, why, and what could overturn it."""

import math
from collections.abc import Sequence

import numpy as np
import pandas as pd

from rdlib._core.design import summary_of
from rdlib._core.estimate import Estimate
from rdlib._core.power import Power
from rdlib._data.errors import RDError
from rdlib._report.flags import in_flags
from rdlib._report.intervals import ANDERSON_RUBIN, ROBUST, Intervals
from rdlib._report.page import Listing, Page, Verdict
from rdlib._tables.table import show_number

_MOST_DOUBLINGS = 12


def places_for(results: Sequence[Estimate]) -> int:
    """Decimals that give the smallest standard error three digits."""
    errors = [each.std_error for each in results if 0 < each.std_error < math.inf]
    return int(np.clip(2 - np.floor(np.log10(min(errors, default=1))), 0, 16))


def in_words(result: Estimate, places: int) -> str:
    """The interval, and whether it holds zero."""
    percent, zero = f"{100 * result.level:g}%", "includes" if result.covers(0) else "excludes"
    spans = [" to ".join(show_number(end, places) for end in piece) for piece in result.pieces]
    if math.isfinite(result.conf_high - result.conf_low):
        return f"a {percent} interval from {spans[0]}, which {zero} zero"
    return f"an unbounded {percent} set, from {' and from '.join(spans)}, which {zero} zero"


def state_finding(
    page: Page, found: Intervals, remarks: Sequence[str], verdicts: Sequence[Verdict]
) -> None:
    best, places = found.best, places_for(list(found.results.values()))
    what = "a change in slope" if found.request.kink and not found.request.is_fuzzy else "an effect"
    size = f"{what} of {show_number(best.estimate, places)}"
    size = size if math.isfinite(best.conf_high - best.conf_low) else "an effect of unknown size"
    page.heading("The finding")
    page.say(f"{summary_of(found.request.design)}.")
    page.say(
        f"Report the row “{found.choice}”: {size}, with {in_words(best, places)}.",
        *remarks,
        f"Caution: {in_flags(' '.join(best.cautions))}" if best.cautions else "",
        *(f"Warning. {each.check}: {each.detail}" for each in verdicts if each.is_warning),
        strong=True,
    )
    if found.request.is_series and best.cautions and found.request.bandwidth is None:
        page.say(
            "With so few rows, the data choose the window poorly. Choose one with --bandwidth, "
            "which may be inf, and judge the fit by the picture."
        )
    page.say(f"{found.reason} {_tuning(found, places)}", _stages(found))
    page.say(_disagreement(found), _detectable(found, places))
    table = pd.DataFrame(
        [(each.verdict, each.detail) for each in verdicts],
        pd.Index([each.check for each in verdicts], name="Check"),
        ["Verdict", "Why"],
    )
    page.add(Listing("checks", table, "The checks", is_prose=True))


def _show_bound(bound: float | tuple[float, float]) -> str:
    if isinstance(bound, tuple):
        return f"{bound[0]:.3g} for the outcome and {bound[1]:.3g} for the treatment"
    return f"{bound:.3g}"


def _tuning(found: Intervals, places: int) -> str:
    best, request = found.best, found.request
    if found.choice == ROBUST and found.corrected:
        plain = show_number(found.corrected.conventional.estimate, places)
        return f"Papers often print it beside the uncorrected estimate, which is {plain}."
    if best.bound is None:
        return ""
    text = f"It assumes a second derivative of at most K = {_show_bound(best.bound)}."
    if request.bound is None:
        text += " That is from a rule of thumb; if you can defend another, give it with --bound."
    return text + (" Its fit is linear, whatever --order is." if request.order != 1 else "")


def _stages(found: Intervals) -> str:
    best = found.best
    if best.first_stage is None or best.first_stage_std_error is None:
        return ""
    verb = "changes slope" if found.request.kink else "jumps"
    stages = (
        best.first_stage,
        best.first_stage_std_error,
        best.reduced_form,
        best.reduced_form_std_error,
    )
    first, first_error, outcome, error = (show_number(each, None) for each in stages)
    text = (
        f"Treatment {verb} by {first} (standard error {first_error}), and the outcome by {outcome} "
        f"({error}). The effect is their ratio, and is that on units "
        "whose treatment the cutoff changes."
    )
    if math.isinf(best.conf_high - best.conf_low):
        text += (
            " The first stage cannot be told from zero, given its noise and the bound, so the data "
            "do not limit the size of the effect. Report the jump in the outcome too."
        )
        if not best.covers(0):
            text += " Since the outcome does jump, ask what else changes at the cutoff."
    elif math.isclose(abs(best.first_stage), 1) and best.first_stage_std_error < 1e-9:
        text = "Treatment follows the cutoff exactly, so the design is sharp. Drop --treatment."
    return text


def _disagreement(found: Intervals) -> str:
    holds = [f"“{name}”" for name, each in found.results.items() if each.covers(0)]
    rejects = [f"“{name}”" for name, each in found.results.items() if not each.covers(0)]
    text, noisy = "", [e for e in found.results.values() if e.std_error > 0] or [found.best]
    if holds and rejects:
        text = (
            f"The intervals disagree. Zero is excluded by {', '.join(rejects)}, but not by "
            f"{', '.join(holds)}. "
        )
    elif max(e.conf_low for e in noisy) > min(e.conf_high for e in noisy):
        text = "The intervals disagree: some do not overlap. "
    if found.bounded and (text or found.choice == found.bounded):
        text += _breakdown(found, found.bounded)
    return text


def _breakdown(found: Intervals, row: str) -> str:
    """The bound nearest to the row's own at which its verdict on zero changes."""
    from scipy.optimize import brentq  # slow to import

    result, design = found.results[row], found.request.design
    bounds = np.array(result.bound)
    own = float(bounds.flat[0])
    if not own:
        return ""

    def margin(doublings: float) -> float:
        bound = (bounds * 2**doublings).tolist()
        return found.under_bound(design, bound).p_value - (1 - result.level)

    step, name = (-1 if result.covers(0) else 1), f"the outcome's K, now {own:.3g},"
    try:
        for count in range(step, step * (_MOST_DOUBLINGS + 1), step):
            if (margin(count) >= 0) != result.covers(0):
                limit = own * 2 ** brentq(margin, count - step, count, xtol=0.002)
                change = (
                    "exclude zero if {} were below" if step < 0 else "include zero if {} passed"
                )
                return f"The row “{row}” would {change.format(name)} {limit:.3g}."
    except ValueError:  # RDError among them: a window too narrow to fit
        return ""
    far = own * 2.0 ** (step * _MOST_DOUBLINGS)
    return f"The row “{row}” would say the same of zero even if {name} were {far:.3g}."


def _detectable(found: Intervals, places: int) -> str:
    best = found.best
    if not best.covers(0) or math.isinf(best.conf_high - best.conf_low):
        return ""
    try:
        size = _of_set(best) if found.choice == ANDERSON_RUBIN else best.detectable_effect()
    except RDError:
        return ""
    return (
        "This is not evidence of no effect. The smallest detectable effect, which the design would "
        f"find four times in five, is {show_number(size, places)}."
    )


def _of_set(result: Estimate) -> float:
    """The set's test of zero is the honest test of the outcome's jump."""
    assert isinstance(result.bound, tuple) and result.first_stage and result.max_bias is not None
    error, first_stage = result.reduced_form_std_error or 0, abs(result.first_stage)
    if not error:
        raise RDError("There is no noise.")
    both = result.bound[0] + abs(result.estimate) * result.bound[1]
    bias = result.max_bias * first_stage * result.bound[0] / both if both else 0
    return Power(error, bias, result.level, math.inf).detectable(0.8) / first_stage
