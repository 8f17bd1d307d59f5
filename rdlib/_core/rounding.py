"""A score that is rounded down, as age in whole years is (Dong 2015).

The true score is taken to be uniform within each cell. Measured from the cell's middle, its error
has mean zero, so a line needs no other correction, and a higher order only a small one.
"""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import bernoulli

from rdlib._core.design import Design, cells_of, design_like, roles_of, scale_of
from rdlib._core.fit import Fit
from rdlib._core.jump import Jump, Part, check_identified
from rdlib._core.lines import Lines
from rdlib._core.sample import Sample
from rdlib._data.errors import RDError, check_number


def at_midpoints(design: Design, width: float) -> Design:
    """The design with each score at the middle of its cell."""
    cells, width = cells_of(design), check_number("rounded_down", width)
    if not cells.rule.cutoff_on_right:
        raise RDError(
            f"With treated={design.treated!r} the true cutoff in a rounded score is unclear. "
            "Give the first value beyond the cutoff, with '>=' or '<'."
        )
    steps = (cells.x - cells.x[0]) / width
    if np.abs(steps - np.round(steps)).max() > 0.02:
        raise RDError(
            f"The scores are not whole multiples of {width:g} apart, so they were not rounded to "
            "that. Give rounded_down= in the unit of the score."
        )
    notes = [f"The score is rounded down to {width:g}, so each cell stands at its middle."]
    straddles = (cells.x < 0) & (cells.x > -0.98 * width)
    if straddles.any():
        notes.append("The cell that holds the cutoff has both kinds of row, and is left out.")
    lines = Lines.of(cells.take(np.flatnonzero(~straddles)))
    sample = Sample(
        lines=replace(lines, score=lines.score + width / 2),
        cutoff=cells.cutoff,
        scale=scale_of(design),
        notes=(*design.notes, *notes),
    )
    return design_like(None, roles_of(design), sample, design)


@dataclass(frozen=True, eq=False, kw_only=True)
class _OfCells(Jump):
    width: float

    def worst_case_bias(self) -> float:
        """A cell's mean may also differ from the value at its middle, by K width² / 24."""
        (part,) = self.parts
        by_score = np.bincount(part.fit.cells.score_codes, part.loadings)
        return super().worst_case_bias() + self.width**2 / 24 * float(np.abs(by_score).sum())


def true_jump(fit: Fit, width: float) -> Jump:
    """Σ B_k(1/2) width^k c_k, where c_k is the jump in the coefficient on x^k, and B_k are the
    Bernoulli polynomials, which undo an average over a cell: c_0 - c_2 width² / 12 + ..."""
    factors = [(2.0 ** (1 - k) - 1) * b * width**k for k, b in enumerate(bernoulli(fit.order))]
    contrast = np.sum(
        [f * fit.jump_contrast(k) / math.factorial(k) for k, f in enumerate(factors)], 0
    )
    check_identified(fit, contrast)
    return _OfCells(fit.value(contrast), (Part(fit.loadings(contrast), fit),), width=width)
