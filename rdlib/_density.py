"""`density_test`: has the running variable been manipulated at the cutoff?"""

from dataclasses import dataclass

import numpy as np

from rdlib._cells import SIDES, Cells
from rdlib._density_discrete import frandsen
from rdlib._density_mccrary import default_bin_width, mccrary
from rdlib._design import Design, cells_of, refuse
from rdlib._errors import RDError, check_choice, check_number


@dataclass(frozen=True, kw_only=True, repr=False)
class DensityTest:
    """A test that the running variable's density is smooth at the cutoff.

    Attributes
    ----------
    method
        "mccrary" or "discrete".
    estimate, std_error
        "mccrary": the jump in the log density, treated minus untreated. "discrete": the share of
        the first treated score in the rows at it and its two neighbours, near 1/3 if all is well.
    bandwidth, bin_width, bound
        The tuning values in use; None where the method has none.
    n_obs
        The rows that the test rests on.
    """

    method: str
    p_value: float
    estimate: float
    std_error: float
    n_obs: int
    bandwidth: float | None = None
    bin_width: float | None = None
    bound: float | None = None
    notes: tuple[str, ...] = ()

    def __repr__(self) -> str:
        title, measure = {
            "mccrary": ("McCrary's density test", "jump in the log density"),
            "discrete": (
                "Frandsen's test for a discrete score",
                "share at the first treated score",
            ),
        }[self.method]
        tuning = {"bandwidth": self.bandwidth, "bin width": self.bin_width, "bound k": self.bound}
        settings = "".join(f"{name} {v:.4g}, " for name, v in tuning.items() if v is not None)
        p_value = f"= {self.p_value:.4f}" if self.p_value >= 1e-4 else "< 0.0001"
        lines = [
            f"{title}: p {p_value}",
            f"  {measure} {self.estimate:z.4f} (standard error {self.std_error:.4f})",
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
        "mccrary": local linear fits to a fine histogram (McCrary 2008). "discrete": an exact
        binomial test on the three scores at the cutoff (Frandsen 2017). "auto": the second when
        scores near the cutoff are tied and lie over a quarter of McCrary's bin width apart.
    bandwidth, bin_width
        For "mccrary"; by default, the paper's automatic choices.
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
    cells = cells_of(design)
    refuse(design, "A density test", "donut")
    notes = list(design.notes)
    if check_choice("method", method, ("auto", "mccrary", "discrete")) == "auto":
        method = "discrete" if is_coarse(cells) else "mccrary"
    elif method == "mccrary" and is_coarse(cells):
        notes.append("The score is coarse, which can make this test reject falsely.")
    given = {"bandwidth": bandwidth, "bin_width": bin_width, "bound": bound}
    for name, value in given.items():
        if value is not None:
            check_number(name, value, allow_zero=name == "bound")
            if (name == "bound") != (method == "discrete"):
                raise RDError(f"The {method} test has no {name}. Drop it, or set method=.")
    if method == "mccrary":
        return DensityTest(
            method=method, notes=tuple(notes), **mccrary(cells, bandwidth, bin_width)
        )
    refuse(design, "The exact test for a discrete score", "weights", "cluster")
    return DensityTest(method=method, notes=tuple(notes), **frandsen(cells, bound))


def is_coarse(cells: Cells) -> bool:
    """Whether the ten scores nearest the cutoff are tied, and too far apart for fine bins."""
    codes = cells.score_codes
    first, last = max(codes[cells.split] - 5, 0), min(codes[cells.split] + 4, codes[-1])
    extent = sum(cells.distances(side)[:5][-1] for side in SIDES)
    tied = np.median(np.bincount(codes, cells.count)[first : last + 1]) >= 2
    return bool(tied and extent / (last - first) > default_bin_width(cells) / 4)
