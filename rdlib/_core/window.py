"""Which lines a fit uses, and with what kernel weights."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from rdlib._core.cells import SIDES, Cells, Side
from rdlib._core.kernels import KERNELS, kernel_weights
from rdlib._data.columns import Floats
from rdlib._data.errors import (
    RDError,
    check_choice,
    check_flag,
    check_integer,
    check_number,
    plural,
)

Bandwidth: TypeAlias = float | tuple[float, float]  # a pair is left, then right

_SHAPES = ("constant", "linear", "quadratic", "cubic", "quartic")


def check_bandwidth(name: str, value: object) -> Bandwidth:
    """A float if the two sides share it, and otherwise the pair."""
    is_array = isinstance(value, np.ndarray) and value.ndim == 1
    if isinstance(value, str) or not (is_array or isinstance(value, Sequence)):
        return check_number(name, value, allow_inf=True)
    widths = [check_number(name, each, allow_inf=True) for each in value]  # type: ignore[attr-defined]
    if len(widths) != 2:
        raise RDError(f"{name} must be one number, or two as (left, right); got {value!r}.")
    return widths[0] if widths[0] == widths[1] else (widths[0], widths[1])


def both_sides(bandwidth: Bandwidth) -> tuple[float, float]:
    return bandwidth if isinstance(bandwidth, tuple) else (bandwidth, bandwidth)


def show_bandwidth(bandwidth: Bandwidth, digits: int = 6) -> str:
    if isinstance(bandwidth, tuple):
        return f"{bandwidth[0]:.{digits}g} left, {bandwidth[1]:.{digits}g} right"
    return f"{bandwidth:.{digits}g}"


@dataclass(frozen=True)
class Specification:
    bandwidth: Bandwidth = math.inf
    order: int = 1
    kernel: str = "uniform"
    separate: bool = True
    # rdrobust divides each side's kernel by its bandwidth. That matters only to coefficients
    # that the sides share, and only when their bandwidths differ.
    divide_by_bandwidth: bool = False
    deriv: int = 0  # the effect is the jump in this derivative,
    scale: float = 1  # times this

    @classmethod
    def checked(
        cls, bandwidth: object, order: object, kernel: object, separate: object
    ) -> "Specification":
        return cls(
            check_bandwidth("bandwidth", bandwidth),
            check_integer("order", order, 0),
            check_choice("kernel", kernel, KERNELS),
            check_flag("separate", separate),
        )

    @property
    def widths(self) -> tuple[float, float]:
        return both_sides(self.bandwidth)

    def __str__(self) -> str:
        shape = _SHAPES[self.order] if self.order < len(_SHAPES) else f"order-{self.order}"
        return f"{'local' if self.separate else 'common'} {shape} fit, {self.kernel} kernel"


def weighted_window(cells: Cells, specification: Specification) -> tuple[Cells, Floats]:
    """The lines with positive weight, and each one's sampling weights times its kernel weight."""
    kernel, (left, right) = specification.kernel, specification.widths
    check_donut(cells, min(left, right))
    window = cells.within(left, right, closed=kernel == "uniform")
    for side, bandwidth in zip(SIDES, (left, right), strict=True):
        check_support(window, side, bandwidth, specification)
    if not specification.separate:
        _check_common_support(window, specification)
    if left == right:
        return window, window.mass * kernel_weights(window.x, left, kernel)
    weight = window.mass.copy()
    for side, bandwidth in zip(SIDES, (left, right), strict=True):
        lines = window.side(side)
        weight[lines] *= kernel_weights(window.x[lines], bandwidth, kernel)
        if specification.divide_by_bandwidth and math.isfinite(left + right):
            weight[lines] /= bandwidth
    return window, weight


def check_donut(cells: Cells, bandwidth: float) -> None:
    if cells.donut >= bandwidth:
        raise RDError(
            f"The donut ({cells.donut:g}) is as wide as the bandwidth ({bandwidth:g}) or wider, "
            "so the window is empty. Widen the bandwidth or narrow the donut."
        )


def check_support(
    window: Cells, side: Side, bandwidth: float, specification: Specification, remedy: str = ""
) -> None:
    needed = specification.order + 1 if specification.separate else 1
    found = window.distances(side, needed)
    if len(found) < needed:
        scores = np.sort(window.cutoff + (found if side == "right" else -found))
        listed = f" ({', '.join(f'{score:g}' for score in scores[:8])})" if len(found) else ""
        where, usual_remedy = _where(bandwidth)
        raise RDError(
            f"The {side} side of the cutoff has {plural(len(found), 'distinct value')} with "
            f"positive weight {where}{listed}, and a {specification} needs {needed}. "
            f"{remedy or usual_remedy}"
        )


def _check_common_support(window: Cells, specification: Specification) -> None:
    needed = specification.order + 2
    total = sum(len(window.distances(side, needed)) for side in SIDES)
    if total < needed:
        where, remedy = _where(specification.bandwidth)
        raise RDError(
            f"There are {total} distinct values with positive weight {where}, and a "
            f"{specification} needs {needed}. {remedy}"
        )


def _where(bandwidth: Bandwidth) -> tuple[str, str]:
    if bandwidth == math.inf:
        return "in the data", "Lower the order."
    return (
        f"within bandwidth {show_bandwidth(bandwidth)}",
        "Widen the bandwidth or lower the order.",
    )
