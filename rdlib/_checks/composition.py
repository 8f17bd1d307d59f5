"""One test that the shares of a fixed effect's levels do not jump at the cutoff."""

from collections.abc import Hashable

import numpy as np
from scipy import special

from rdlib._core.cells import SIDES
from rdlib._core.design import Design, all_rows, window_of
from rdlib._core.fit import fit
from rdlib._core.jump import jump_of
from rdlib._core.support import row_variances
from rdlib._core.window import Bandwidth, Specification
from rdlib._data.columns import Integers
from rdlib._data.errors import RDError
from rdlib._data.labels import crossed

_FEWEST_ROWS = 5  # in effect, for a level to stand alone; smaller ones count as one


def composition_test(
    design: Design, column: Hashable, bandwidth: Bandwidth, order: int, kernel: str, deriv: int = 0
) -> tuple[float, int]:
    """The p-value, and the rows.

    With loadings a, level g's share jumps by T = Σ a (1{g} - p), where p is its share of Σ a².
    Pearson's Σ T² / (p Σ a²) is then χ². With clusters it is divided by the mean design effect
    (Rao and Scott 1981), and referred to an F distribution.
    """
    alone = {} if all_rows(design) is None else {"covariates": ()}
    window = window_of(design.replace(absorb=[column], **alone), bandwidth)
    if not window.effects or len(window.sides) < len(SIDES):
        raise RDError("It does not vary in the window.")
    fitted = fit(window.changed(effects=()), Specification(bandwidth, order, kernel))
    cells, loadings = fitted.cells, jump_of(fitted, deriv).parts[0].loadings
    if len(cells) != len(window):
        window = window.take(np.flatnonzero(np.isin(window.x, cells.x)))
    levels = window.effects[0].codes

    def follows_the_score(codes: Integers) -> bool:
        return bool(crossed(cells.score_codes, codes).max() == cells.score_codes[-1])

    is_allowed_for = any(follows_the_score(labels.codes) for labels in cells.clusters)
    is_tied = cells.total_rows > 2 * cells.score_codes[-1]
    if is_tied and follows_the_score(levels) and not is_allowed_for:
        raise RDError("Each score has only one of its levels, so their shares cannot be smooth.")

    squares = row_variances(cells, loadings)
    one_row = squares @ (squares / cells.count) / squares.sum()
    is_small = np.bincount(levels, squares) < _FEWEST_ROWS * one_row
    levels = np.where(is_small[levels], -1, levels)
    if squares[levels == -1].sum() < _FEWEST_ROWS * one_row:  # together they are still too small
        levels = np.where(levels == -1, np.bincount(levels + 1, squares)[1:].argmax(), levels)
    levels = np.unique(levels, return_inverse=True)[1]
    shares, degrees = np.bincount(levels, squares) / squares.sum(), int(levels.max())
    if degrees < 1:
        raise RDError("Its levels have too few rows in the window.")
    pearson = np.sum(np.bincount(levels, loadings) ** 2 / shares) / squares.sum()

    p_value = special.chdtrc(degrees, pearson)
    for labels in cells.clusters:
        pairs = crossed(labels.codes, levels)
        share_of_pair = np.empty(pairs.max() + 1)
        share_of_pair[pairs] = shares[levels]
        totals = np.bincount(labels.codes, loadings)
        mean = (np.sum(np.bincount(pairs, loadings) ** 2 / share_of_pair) - totals @ totals) / (
            squares.sum()
        )
        sizes = np.bincount(labels.codes, squares)
        clusters = sizes.sum() ** 2 / (sizes @ sizes)
        clustered = special.fdtrc(degrees, degrees * max(clusters - 1, 1), pearson / mean)
        p_value = max(p_value, clustered)
    return float(p_value), cells.total_rows
