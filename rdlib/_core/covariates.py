"""Removing the covariates' effect from lines that reach beyond the window where it is fitted."""

from functools import cached_property

import numpy as np

from rdlib._core.cells import SIDES, Cells
from rdlib._core.fit import Fit, fit
from rdlib._core.regression import Adjustment
from rdlib._core.window import Specification
from rdlib._data.columns import Floats
from rdlib._data.errors import RDError

_FEW = 5  # covariates and fixed effects, which never crowd a fit
_ROWS_FOR_EACH = 20
_HIGHEST_ORDER = 4
_CONSTANT = 1e-9  # of a covariate's range


def is_crowded(fitted: Fit, rows_for_each: int = _ROWS_FOR_EACH) -> bool:
    """Whether the covariates are so many that their estimated effect cannot be taken as known."""
    covariates = fitted.n_parameters - fitted.n_terms
    return covariates >= _FEW and covariates * rows_for_each > fitted.cells.total_rows


class Covariates:
    """A design's covariates. What a window cannot tell about them comes from all the data."""

    def __init__(self, cells: Cells) -> None:
        self.cells = cells

    @cached_property
    def overall(self) -> Adjustment:
        """From a quartic on each side, or the highest order that the scores allow."""
        scores = min(len(self.cells.distances(side, _HIGHEST_ORDER + 1)) for side in SIDES)
        for order in range(scores - 1, 0, -1):
            try:
                return fit(self.cells, Specification(order=order)).adjustment
            except RDError:
                continue
        return fit(self.cells, Specification(order=0)).adjustment

    def from_window(self, local: Fit, lines: Cells) -> Adjustment:
        """The effect that `local` fitted, made to hold for `lines` too.

        A level that the window lacks keeps its overall effect, measured against the levels that
        it has. So no level serves as a base, and the labels cannot matter.
        """
        own, absorbed = local.adjustment, local.absorbed
        if local.dropped:
            own = Adjustment(self._slopes_beyond(local, lines), own.effects)
        if absorbed is None:
            return own
        levels = sum(len(factor.present()) for factor in lines.effects)
        if absorbed.rank == levels - (len(lines.effects) - 1):  # the window determines them all
            return own
        window, overall = local.cells, Adjustment(None, self.overall.effects)
        gap = Adjustment(None, own.effects).at(window) - overall.at(window)
        shift = window.mass @ gap / window.mass.sum()
        effects = [each.copy() for each in overall.effects]
        effects[0] += shift
        for variable, column in enumerate((gap - shift).T):
            for total, correction in zip(effects, absorbed.solve(column), strict=True):
                total[:, variable] += correction
        return Adjustment(own.slopes, tuple(effects))

    def _slopes_beyond(self, local: Fit, lines: Cells) -> Floats | None:
        """The same for numeric covariates, such as a user's own indicators. Some combinations of
        them are constant in the window, and these stay as near to the overall fit as they can."""
        window, slopes = local.cells, local.adjustment.slopes
        assert window.covariates is not None and lines.covariates is not None
        centre = np.average(window.covariates, axis=0, weights=window.mass)
        unit = np.ptp(lines.covariates, axis=0)
        unit[unit == 0] = 1
        inside = (window.covariates - centre) / unit
        _, sizes, directions = np.linalg.svd(np.linalg.qr(inside, mode="r"))
        free = directions[np.count_nonzero(sizes > _CONSTANT * np.sqrt(len(inside))) :].T
        everywhere = (lines.covariates - centre) / unit
        moves = everywhere @ free
        if np.abs(moves).max(initial=0) <= 1e3 * _CONSTANT:  # they are constant beyond it too
            return slopes
        assert slopes is not None and self.overall.slopes is not None
        root = np.sqrt(lines.mass)[:, None]
        gaps = everywhere @ ((self.overall.slopes - slopes) * unit[:, None])
        return (
            slopes
            + free @ np.linalg.lstsq(moves * root, gaps * root, rcond=1e-6)[0] / unit[:, None]
        )

    def for_tuning(self, local: Fit, lines: Cells) -> Adjustment:
        """As `from_window`, unless that fit would take noise or the jump for the covariates'."""
        unfit = is_crowded(local, _ROWS_FOR_EACH // 2)
        if len(local.sides) == 2 and local.confounders(local.jump_contrast()):
            unfit = True
        return self.overall if unfit else self.from_window(local, lines)


def net_for_tuning(cells: Cells, local: Fit) -> Cells:
    """All the lines net of their covariates, for choosing a bandwidth or a bound."""
    return Covariates(cells).for_tuning(local, cells).remove(cells)
