"""`density_test`: has the running variable been manipulated at the cutoff?"""

from typing import Any

import numpy as np

from rdlib._checks.density.binomial import binomial
from rdlib._checks.density.counts import Counts, counts_of, is_coarse
from rdlib._checks.density.frandsen import first_treated, frandsen, spacing_problem
from rdlib._checks.density.heaping import (
    calibrated_p_value,
    has_mass_points,
    is_heaped,
    step_p_value,
)
from rdlib._checks.density.local_poly import local_poly_density
from rdlib._checks.density.mccrary import mccrary
from rdlib._checks.density.result import DensityTest
from rdlib._core.cells import SIDES, Cells
from rdlib._core.design import Design, refuse, scale_of, scores_of
from rdlib._data.errors import RDError, check_choice, check_number

_TUNING = {
    "mccrary": ("bandwidth", "bin_width"),
    "local-poly": ("bandwidth",),
    "discrete": ("bound",),
    "binomial": ("window",),
}
_STEP_PENALTY = 5  # the step test gets a fifth of the level, so that it adds little to the size

_HEAPED = "The score is heaped, or otherwise irregular, away from the cutoff too"


def density_test(
    design: Design,
    method: str = "auto",
    *,
    bandwidth: float | None = None,
    bin_width: float | None = None,
    bound: float | None = None,
    window: float | None = None,
) -> DensityTest:
    """Test for bunching on one side of the cutoff.

    Parameters
    ----------
    design
        The test sees its rows, so not those dropped for a missing value. For every row that has
        a score, pass `design.replace(outcome=None)`. A donut is refused, since it removes the
        very rows in question.
    method
        "mccrary": local linear fits to a fine histogram (McCrary 2008). "local-poly": the
        bias-corrected test of Cattaneo, Jansson and Ma (2020). "discrete": an exact test on the
        three scores at the cutoff (Frandsen 2017). "binomial": an exact test that the two sides
        of a small window hold as many rows.

        "auto" is "discrete" for a coarse score, together with a test for a step across more
        scores, and otherwise "mccrary". If the score is heaped, its p-value is instead calibrated
        on false cutoffs.
    bandwidth, bin_width
        The first for the two continuous tests, the second for McCrary's; by default automatic.
    bound
        For "discrete": Frandsen's k, the fraction by which the mass at a score may differ from
        the mean of its neighbours'. By default, what a fitted normal distribution would need.
        Given a bound, "auto" is Frandsen's test alone.
    window
        For "binomial": the half-width. By default the least that holds 20 rows on each side.

    Returns
    -------
    DensityTest

    References
    ----------
    McCrary (2008), Journal of Econometrics 142(2). Cattaneo, Jansson and Ma (2020), J. American
    Statistical Association 115(531). Frandsen (2017), Advances in Econometrics 38.

    Examples
    --------
    >>> import rdlib as rd
    >>> lee = rd.Design(rd.datasets.load("lee"), "voteshare", "margin", cutoff=0)
    >>> test = rd.density_test(lee)
    >>> test.method, test.p_value > 0.05
    ('mccrary', True)
    """
    cells = scores_of(design)
    refuse(design, "A density test", "donut")
    automatic = check_choice("method", method, ("auto", *_TUNING)) == "auto"
    counts, problem = counts_of(cells, scale_of(design)), spacing_problem(cells)
    # Ties among uneven scores, as when whole schools share one, do not make a score coarse.
    coarse = is_coarse(cells) and (counts.on_lattice or _is_even_nearby(cells))
    if automatic:
        method = "discrete" if coarse else "mccrary"
    given = {"bandwidth": bandwidth, "bin_width": bin_width, "bound": bound, "window": window}
    for name, value in given.items():
        if value is not None:
            check_number(name, value, allow_zero=name == "bound")
            if name not in _TUNING[method]:
                raise RDError(f"The {method} test has no {name}. Drop it, or set method=.")
    if method != "mccrary":
        refuse(design, f"The {method} density test", "weights")
    if method in ("local-poly", "binomial"):
        refuse(design, f"The {method} density test", "cluster")

    notes = list(design.notes)
    cautions: list[str] = []
    fields: dict[str, Any]
    if method == "mccrary":
        fields = mccrary(cells, bandwidth, bin_width)
    elif method == "local-poly":
        fields = local_poly_density(cells, bandwidth)
    elif method == "binomial":
        fields = binomial(cells, window)
    else:
        # Where many scores are skipped, as weekends are, a gap at the cutoff is nothing special.
        if problem and not (automatic and bound is None and _has_gaps(cells, counts)):
            raise RDError(problem)
        fields = frandsen(cells, counts, bound)
        if bound is None:
            notes.append("The default k suits a bell-shaped score. A sharp peak needs more.")

    reach = float(np.max(fields.get("bandwidth", 0)))
    heaped = is_heaped(counts, reach) or (reach > 0 and has_mass_points(cells, reach))
    if bound is not None:
        pass  # the user has said how irregular the counts may be
    elif automatic and heaped:
        _calibrate(fields, cells, counts, notes, cautions)
    elif automatic and coarse and counts.on_lattice:
        _add_step_test(fields, cells, counts, notes)
    elif heaped:
        cautions.append(f"{_HEAPED}, which can make this test reject falsely. Use method='auto'.")
    if coarse and method in ("mccrary", "local-poly"):
        cautions.append("The score is coarse, which can make this test reject falsely.")
    if coarse and method == "binomial":
        cautions += _unequal_scores(cells.within(fields["window"], fields["window"]))
    return DensityTest(method=method, notes=(*cautions, *notes), cautions=tuple(cautions), **fields)


def _is_even_nearby(cells: Cells) -> bool:
    """Whether most gaps between the scores near the cutoff are alike, whatever lies further out."""
    gaps = np.concatenate([np.diff(cells.distances(side, 6)) for side in SIDES])
    return len(gaps) < 4 or bool(np.mean(np.abs(gaps / np.median(gaps) - 1) < 0.12) >= 0.7)


def _has_gaps(cells: Cells, counts: Counts) -> bool:
    if min(len(cells.distances(side, 2)) for side in SIDES) < 2:
        return False
    near = [point for point in counts.clear_of_the_cutoff(1) if abs(point - counts.split) <= 15]
    return int((counts.mass[near] == 0).sum()) >= 2 and is_heaped(counts, reach=0)


def _calibrate(
    fields: dict[str, Any], cells: Cells, counts: Counts, notes: list[str], cautions: list[str]
) -> None:
    own = fields["p_value"]
    fields["p_value"] = calibrated_p_value(counts, cells.bulk.spread, first_treated(cells, counts))
    notes.append(
        f"{_HEAPED}. So the p-value compares the cutoff with false ones, in place of the test's "
        f"own ({own:.2g})."
    )
    if fields["p_value"] >= 0.05:
        cautions.append(
            "Heaping leaves this test uninformative: it cannot tell manipulation from an "
            "irregularity as large as those elsewhere. Plot the density, and try a donut."
        )
    else:
        cautions.append(
            "The cutoff stands out from the other heaps. But if it is a rounder value than they "
            "are, as one half is among shares, that alone may be why. Plot the density."
        )


def _add_step_test(fields: dict[str, Any], cells: Cells, counts: Counts, notes: list[str]) -> None:
    p_value, points = step_p_value(counts, cells.bulk.spread)
    if _STEP_PENALTY * p_value < fields["p_value"]:
        notes.append(
            f"The p-value is that of a step in the counts of {points} scores a side. The three "
            f"scores at the cutoff alone give {fields['p_value']:.2g}."
        )
        fields["p_value"] = _STEP_PENALTY * p_value


def _unequal_scores(window: Cells) -> list[str]:
    left, right = (len(window.distances(side)) for side in SIDES)
    if left == right:
        return []
    return [
        f"The window holds {left} possible scores on the left and {right} on the right, so even "
        "without manipulation its rows would not split evenly. Put the cutoff halfway between two."
    ]
