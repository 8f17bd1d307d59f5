"""From a fit to an `Estimate`: the jump, or when fuzzy the ratio of two."""

import warnings
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from rdlib._core.design import Design
from rdlib._core.estimate import Estimate
from rdlib._core.fit import Fit, Specification
from rdlib._core.intervals import interval
from rdlib._core.variance import cluster_notes, standard_error
from rdlib._data.columns import Floats
from rdlib._data.errors import RDError, WeakFirstStageWarning

WEAK_F = 10  # Staiger and Stock's (1997) rule of thumb


@dataclass(frozen=True)
class Effect:
    value: float
    # To first order, the effect's error is the error in the jump of this combination of outcome
    # and treatment. So a fuzzy design needs no variance formulas of its own.
    combination: Floats


def effect_of(fit: Fit) -> Effect:
    return effect_of_jump(fit.jump, np.abs(fit.cells.mean[:, -1]).max())


def effect_of_jump(jump: Floats, size: float) -> Effect:
    """`size` is that of the treatment, against which a first stage counts as rounding error."""
    if len(jump) == 1:
        return Effect(float(jump[0]), np.ones(1))
    reduced_form, first_stage = jump
    if abs(first_stage) <= 1e-10 * size:
        raise RDError(
            "The treatment does not jump at the cutoff within this window, so the effect is not "
            "identified. Check the treatment column, the cutoff and the bandwidth."
        )
    ratio = float(reduced_form / first_stage)
    return Effect(ratio, np.array([1, -ratio]) / first_stage)


def stage_fields(
    jump: Floats, errors: Iterable[float], notes: list[str], *, warn: bool = True
) -> dict[str, Any]:
    """A fuzzy design's fields of `Estimate`. A weak first stage is noted and warned of."""
    reduced_form_error, first_stage_error = errors
    if jump[1] ** 2 < WEAK_F * first_stage_error**2:
        notes.append(
            f"The first stage is weak (F = {(jump[1] / first_stage_error) ** 2:.2f}, below "
            f"{WEAK_F}), so the interval may cover far less often than it claims. Report the "
            "reduced form, or widen the bandwidth."
        )
        if warn:
            warnings.warn(notes[-1], WeakFirstStageWarning, stacklevel=4)
    return {
        "reduced_form": float(jump[0]),
        "reduced_form_std_error": reduced_form_error,
        "first_stage": float(jump[1]),
        "first_stage_std_error": first_stage_error,
    }


def dropped_note(fit: Fit) -> list[str]:
    names = ", ".join(fit.dropped)
    return [f"Dropped as constant or collinear in the window: {names}."] if names else []


def report(
    design: Design,
    fit: Fit,
    specification: Specification,
    *,
    se: str,
    level: float,
    title: str,
    notes: Iterable[str],
    max_bias: float | None = None,
    bound: float | tuple[float, float] | None = None,
) -> Estimate:
    effect = effect_of(fit)
    error = standard_error(fit, specification, se, effect.combination)
    notes = [*design.notes, *notes, *dropped_note(fit), *cluster_notes(fit)]
    if np.isfinite(error.degrees_of_freedom):
        notes.append(f"The t critical value has {error.degrees_of_freedom:.2f} degrees of freedom.")
    stages = {}
    if fit.cells.fuzzy:
        errors = [standard_error(fit, specification, se, unit).value for unit in np.eye(2)]
        stages = stage_fields(fit.jump, errors, notes)
    low, high, p_value = interval(
        effect.value, error.value, level, max_bias or 0.0, error.degrees_of_freedom
    )
    return Estimate(
        estimate=effect.value,
        std_error=error.value,
        conf_low=low,
        conf_high=high,
        p_value=p_value,
        level=level,
        bandwidth=specification.bandwidth,
        n_left=fit.n_left,
        n_right=fit.n_right,
        method=f"{title}: {specification}, {se} standard error",
        max_bias=max_bias,
        bound=bound,
        notes=tuple(notes),
        _summary=design._summary,
        _specification=specification,
        **stages,
    )
