"""`density_test`: has the running variable been manipulated at the cutoff?"""

from dataclasses import dataclass

import numpy as np

from rdlib._checks.density.frandsen import frandsen
from rdlib._checks.density.local_poly import local_poly_density
from rdlib._checks.density.mccrary import default_bin_width, mccrary
from rdlib._core.cells import SIDES, Cells
from rdlib._core.design import Design, refuse, scores_of
from rdlib._data.errors import RDError, check_choice, check_number

_TUNING = {
    "mccrary": ("bandwidth", "bin_width"),
    "local-poly": ("bandwidth",),
    "discrete": ("bound",),
}


@dataclass(frozen=True, kw_only=True, repr=False)
class DensityTest:
    """A test that the running variable's density is smooth at the cutoff.

    Attributes
    ----------
    method
        "mccrary", "local-poly" or "discrete".
    estimate, std_error
        "mccrary": the jump in the log density, treated minus untreated. "local-poly": the jump in
        the density. "discrete": the share of the first treated score in the rows at it and its
        two neighbours, near 1/3 if all is well.
    bandwidth, bin_width, bound
        The tuning values in use, or None. For "local-poly", bandwidth is a (left, right) pair.
    n_obs
        The rows that the test rests on.
    """

    method: str
    p_value: float
    estimate: float
    std_error: float
    n_obs: int
    bandwidth: float | tuple[float, float] | None = None
    bin_width: float | None = None
    bound: float | None = None
    notes: tuple[str, ...] = ()

    def __repr__(self) -> str:
        title, measure = {
            "mccrary": ("McCrary's density test", "jump in the log density"),
            "local-poly": ("Cattaneo, Jansson and Ma's density test", "jump in the density"),
            "discrete": (
                "Frandsen's test for a discrete score",
                "share at the first treated score",
            ),
        }[self.method]
        tuning = {"bandwidth": self.bandwidth, "bin width": self.bin_width, "bound k": self.bound}
        shown = {name: np.atleast_1d(v) for name, v in tuning.items() if v is not None}
        settings = "".join(
            f"{name} {' and '.join(f'{x:.4g}' for x in v)}, " for name, v in shown.items()
        )
        p_value = f"= {self.p_value:.4f}" if self.p_value >= 1e-4 else "< 0.0001"
        lines = [
            f"{title}: p {p_value}",
            f"  {measure} {self.estimate:z.4g} (standard error {self.std_error:.4g})",
            f"  {settings}{self.n_obs:,} rows",
        ]
        return "\n".join([*lines, *(f"Note: {note}" for note in self.notes)])


def density_test(
    design: Design,
    method: str = "auto",
    *,
    bandwidth: float | None = None,
    bin_width: float | None = None,
    bound: float | None = None,
) -> DensityTest:
    """Test for bunching on one side of the cutoff.

    The test sees the design's rows, so not those dropped for a missing value. A donut is
    refused, since it removes the very rows in question.

    Parameters
    ----------
    method
        "mccrary": local linear fits to a fine histogram (McCrary 2008). "local-poly": the
        bias-corrected test of Cattaneo, Jansson and Ma (2020). "discrete": an exact binomial test
        on the three scores at the cutoff (Frandsen 2017). "auto": "discrete" when scores near the
        cutoff are tied and lie over a quarter of McCrary's bin width apart, and else "mccrary".
    bandwidth, bin_width
        The first for the two continuous tests, the second for McCrary's; by default automatic.
    bound
        For "discrete": Frandsen's k, the fraction by which the mass at a score may differ from
        the mean of its neighbours'. By default, what a fitted normal distribution would need.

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
    notes = list(design.notes)
    if check_choice("method", method, ("auto", *_TUNING)) == "auto":
        method = "discrete" if is_coarse(cells) else "mccrary"
    elif method != "discrete" and is_coarse(cells):
        notes.append("The score is coarse, which can make this test reject falsely.")
    given = {"bandwidth": bandwidth, "bin_width": bin_width, "bound": bound}
    for name, value in given.items():
        if value is not None:
            check_number(name, value, allow_zero=name == "bound")
            if name not in _TUNING[method]:
                raise RDError(f"The {method} test has no {name}. Drop it, or set method=.")
    if method == "mccrary":
        return DensityTest(
            method=method, notes=tuple(notes), **mccrary(cells, bandwidth, bin_width)
        )
    refuse(design, f"The {method} density test", "weights", "cluster")
    if method == "local-poly":
        return DensityTest(
            method=method, notes=tuple(notes), **local_poly_density(cells, bandwidth)
        )
    if bound is None:
        notes.append("The default k suits a bell-shaped score. Heaping or a sharp peak needs more.")
    return DensityTest(method=method, notes=tuple(notes), **frandsen(cells, bound))


def is_coarse(cells: Cells) -> bool:
    """Whether the ten scores nearest the cutoff are tied, and too far apart for fine bins."""
    codes = cells.score_codes
    first, last = max(codes[cells.split] - 5, 0), min(codes[cells.split] + 4, codes[-1])
    extent = sum(cells.distances(side, 5)[-1] for side in SIDES)
    tied = np.median(np.bincount(codes, cells.count)[first : last + 1]) >= 2
    return bool(tied and extent / (last - first) > default_bin_width(cells) / 4)
