"""From a `Jump` to an `Estimate`. Every result is built here."""

import math
from collections.abc import Iterable
from typing import Any, TypeVar

import numpy as np

from rdlib._core.cautions import CRV_NOTE, weak_first_stage
from rdlib._core.design import Design, cluster_names, refuse, summary_of, window_of
from rdlib._core.estimate import Estimate
from rdlib._core.fit import Fit
from rdlib._core.intervals import interval
from rdlib._core.jump import Effect, Jump
from rdlib._core.variance import BY_SCORE, SANDWICHES
from rdlib._core.window import Bandwidth
from rdlib._data.errors import RDError, WeakFirstStageWarning, check_choice, warn

Result = TypeVar("Result", bound=Estimate)


def choose_method(design: Design, se: str | None, allowed: tuple[str, ...]) -> str:
    """The standard error to use. By default it is the first allowed, or "hc1" with clusters."""
    if se is None:
        return "hc1" if design.cluster is not None else allowed[0]
    check_choice("se", se, allowed)
    if design.cluster is not None and se not in SANDWICHES:
        raise RDError(f"se={se!r} cannot honour cluster=. Use 'hc0', 'hc1', 'hc2' or 'hc3'.")
    if se == "plugin":
        refuse(design, "se='plugin'", "weights", "donut")
    return se


def method_notes(design: Design, se: str) -> list[str]:
    if clusters := cluster_names(design):
        names = " and ".join(map(str, clusters))
        known_as = {"hc2": " (CR2)", "hc3": " (CR3)"}.get(se, "")
        return [f"The {se} standard error is clustered by {names}{known_as}."]
    return [CRV_NOTE] if se in BY_SCORE else []


def dropped_note(fit: Fit) -> list[str]:
    names = ", ".join(fit.dropped)
    return [f"Dropped as constant or collinear in the window: {names}."] if names else []


def from_jump(
    kind: type[Result],
    design: Design,
    jump: Jump,
    effect: Effect,
    *,
    se: str,
    title: str,
    notes: Iterable[str],
    warns: bool = True,
    **fields: Any,
) -> Result:
    """The effect with the standard error of its loadings, and when fuzzy its two stages."""
    variance = jump.variance(effect.combination, se)
    notes = [*method_notes(design, se), *notes, *variance.notes]
    if math.isfinite(variance.degrees_of_freedom):
        notes.append(
            f"The t critical value has {variance.degrees_of_freedom:.2f} degrees of freedom."
        )
    stages = stage_fields(jump, se)
    if stages and (
        weak := weak_first_stage(stages["first_stage"], stages["first_stage_std_error"])
    ):
        notes.append(weak)
        if warns:
            warn(weak, WeakFirstStageWarning)
    fields.setdefault("method", f"{title}, {se} standard error")
    return build(
        kind,
        design,
        estimate=effect.value,
        std_error=math.sqrt(variance.value),
        degrees_of_freedom=variance.degrees_of_freedom,
        notes=notes,
        **stages | fields,
    )


def stage_fields(jump: Jump, se: str) -> dict[str, Any]:
    if len(jump.value) == 1:
        return {}
    outcome, treatment = np.eye(2)
    return {
        "reduced_form": float(jump.value @ outcome),
        "reduced_form_std_error": jump.std_error(outcome, se),
        "first_stage": float(jump.value @ treatment),
        "first_stage_std_error": jump.std_error(treatment, se),
    }


def build(
    kind: type[Result],
    design: Design,
    *,
    estimate: float,
    std_error: float,
    level: float,
    bandwidth: Bandwidth,
    notes: Iterable[str],
    max_bias: float | None = None,
    degrees_of_freedom: float = math.inf,
    limits: tuple[float, float, float] | None = None,
    **fields: Any,
) -> Result:
    """`limits` are the interval's ends and the p-value, for a method that has its own."""
    low, high, p_value = limits or interval(
        estimate, std_error, level, max_bias or 0.0, degrees_of_freedom
    )
    window = window_of(design, bandwidth)
    return kind(
        estimate=float(estimate),
        std_error=float(std_error),
        conf_low=low,
        conf_high=high,
        p_value=p_value,
        level=level,
        bandwidth=bandwidth,
        n_left=window.n_rows("left"),
        n_right=window.n_rows("right"),
        max_bias=max_bias,
        notes=tuple(dict.fromkeys([*design.notes, *notes])),
        _summary=summary_of(design),
        **fields,
    )
