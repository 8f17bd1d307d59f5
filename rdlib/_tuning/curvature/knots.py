"""Where a spline's knots go."""

from collections.abc import Iterable
from numbers import Integral
from typing import Any, TypeAlias

import numpy as np

from rdlib._core.cells import SIDES, Cells, Side
from rdlib._core.design import Design, cells_of, scale_of
from rdlib._data.columns import Floats
from rdlib._data.errors import RDError, check_integer, plural

Knots: TypeAlias = int | Iterable[Any] | None
AUTO = "auto"


def as_distances(design: Design, knots: Knots) -> int | Floats | None:
    """A count as it is; positions on the running variable's scale as distances from the cutoff."""
    if knots is None:
        return None
    if isinstance(knots, Integral) or not isinstance(knots, Iterable) or isinstance(knots, str):
        return check_integer("A number of knots", knots, 0)
    return np.unique([scale_of(design).score(knot) - cells_of(design).cutoff for knot in knots])


def spread_over(distances: Floats, count: int) -> Floats:
    """`count` of a side's interior scores, evenly spaced in rank."""
    ranks = np.linspace(0, len(distances) - 1, count + 2)[1:-1]
    return distances[np.floor(ranks + 0.5 - 1e-9).astype(int)]


def place(cells: Cells, knots: int | Floats) -> dict[Side, Floats]:
    """Each side's knots, as distances from the cutoff, strictly inside the range of its scores."""
    placed = {}
    for side in SIDES:
        distances = cells.distances(side)
        if isinstance(knots, int):
            if len(distances) < knots + 2:
                raise RDError(
                    f"The {side} side of the cutoff has "
                    f"{plural(len(distances), 'distinct value')}, and "
                    f"{plural(knots, 'knot')} would need {knots + 2}. Use fewer knots."
                )
            placed[side] = spread_over(distances, knots)
        else:
            own = np.sort(knots * (-1 if side == "left" else 1))
            slack = cells.slack(distances[-1])
            placed[side] = own[(own > distances[0] + slack) & (own < distances[-1] - slack)]
    if not isinstance(knots, int) and sum(map(len, placed.values())) < len(knots):
        raise RDError(
            "Every knot must lie strictly between the lowest and highest score of one side. "
            "Drop those at the ends, at the cutoff or outside the data."
        )
    return placed
