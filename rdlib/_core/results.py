"""From a `Jump` to an `Estimate`. Every result is built here."""

import math
from collections.abc import Iterable, Sequence
from typing import Any, TypeVar

import numpy as np

from rdlib._core.cautions import (
    first_stage_cautions,
    rounding_error,
    variation_cautions,
    weak_first_stage,
)
from rdlib._core.design import Design, cluster_names, refuse, roles_of, summary_of, window_of
from rdlib._core.estimate import Estimate
from rdlib._core.fit import Fit
from rdlib._core.inference import Inference, choose_inference
from rdlib._core.intervals import interval
from rdlib._core.joint import Source, keep_source
from rdlib._core.jump import Effect, Jump
from rdlib._core.variance import SANDWICHES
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


def _cluster_note(design: Design, se: str) -> list[str]:
    if clusters := cluster_names(design):
        names = " and ".join(map(str, clusters))
        known_as = {"hc2": " (CR2)", "hc3": " (CR3)"}.get(se, "")
        return [f"The {se} standard error is clustered by {names}{known_as}."]
    return []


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
    by_default: bool,
    title: str,
    notes: Iterable[str],
    bounds: Sequence[float] | None = None,
    by_rule: bool = False,
    warns: bool = True,
    **fields: Any,
) -> Result:
    """The effect with its standard error, its cautions, and when fuzzy its two stages.

    `se` may give way to a remedy if it is there `by_default`. With `bounds` on the curvature of
    outcome and treatment, given or `by_rule`, the interval allows for the worst-case bias.
    """
    inference = choose_inference(jump, effect.combination, se, by_default=by_default)
    method, variance = inference.method, jump.variance(effect.combination, inference.method)
    estimate, std_error = effect.value, math.sqrt(variance.value)
    # What is only rounding error counts as zero, so that a ratio of two such cannot be significant.
    rounding = rounding_error(jump, effect.combination)
    estimate, std_error = (
        value if abs(value) > rounding else 0.0 for value in (estimate, std_error)
    )
    window = window_of(design, fields["bandwidth"])
    cautions = [*inference.cautions, *variation_cautions(window, std_error, jump)]

    stages = stage_fields(jump, method)
    if stages:
        if weak := weak_first_stage(stages["first_stage"], stages["first_stage_std_error"]):
            cautions.append(weak)
            if warns:
                warn(weak, WeakFirstStageWarning)
        elif std_error:
            cautions += first_stage_cautions(jump, effect, method, bounds, by_rule)
    if bounds is not None:
        fields["max_bias"] = float(np.abs(effect.combination) @ bounds * jump.worst_case_bias())
        fields["bound"] = tuple(bounds) if stages else bounds[0]
    fields.setdefault("method", f"{title}, {method} standard error")
    degrees = min(inference.degrees_of_freedom, variance.degrees_of_freedom)
    result = build(
        kind,
        design,
        estimate=estimate,
        std_error=std_error,
        degrees_of_freedom=degrees,
        notes=[*notes, *inference_notes(design, inference, degrees), *variance.notes],
        cautions=cautions,
        **stages | fields,
    )
    keep_source(result, Source(jump, effect.combination, method, variance.value, degrees))
    return result


def inference_notes(design: Design, inference: Inference, degrees: float) -> list[str]:
    notes = [*_cluster_note(design, inference.method), *inference.notes]
    if math.isfinite(degrees):
        notes.append(f"The t critical value has {degrees:.2f} degrees of freedom.")
    return notes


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
    cautions: Iterable[str] = (),
    max_bias: float | None = None,
    degrees_of_freedom: float = math.inf,
    limits: tuple[float, float, float] | None = None,
    **fields: Any,
) -> Result:
    """`limits` are the interval's ends and the p-value, for a method that has its own."""
    low, high, p_value = limits or interval(
        estimate, std_error, level, max_bias or 0.0, degrees_of_freedom
    )
    window, cautions = window_of(design, bandwidth), tuple(dict.fromkeys(cautions))
    usual: dict[str, Any] = {
        "n_left": window.n_rows("left"),
        "n_right": window.n_rows("right"),
        "_rows": design.n_obs,
        "_degrees": None if limits else degrees_of_freedom,
    }
    return kind(
        estimate=float(estimate),
        std_error=float(std_error),
        conf_low=low,
        conf_high=high,
        p_value=p_value,
        level=level,
        bandwidth=bandwidth,
        max_bias=max_bias,
        notes=tuple(dict.fromkeys([*cautions, *design.notes, *notes])),
        cautions=cautions,
        _summary=summary_of(design),
        _roles=roles_of(design),
        **usual | fields,
    )
