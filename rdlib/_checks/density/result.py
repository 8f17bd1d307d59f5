"""`DensityTest`: what every density test returns."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd

_TITLES = {
    "mccrary": ("McCrary's density test", "jump in the log density"),
    "local-poly": ("Cattaneo, Jansson and Ma's density test", "jump in the density"),
    "discrete": ("Frandsen's test for a discrete score", "share at the first treated score"),
    "binomial": ("Binomial test", "treated share of the window"),
}


@dataclass(frozen=True, kw_only=True, repr=False)
class DensityTest:
    """A test that the running variable's density is smooth at the cutoff.

    Attributes
    ----------
    method
        "mccrary", "local-poly", "discrete" or "binomial".
    p_value
        The method's own, unless the default test has replaced it; `notes` then says why.
    estimate, std_error
        "mccrary": the jump in the log density, treated minus untreated. "local-poly": the jump in
        the density. "discrete": the share of the first treated score in the rows at it and its
        two neighbours, near 1/3 if all is well. "binomial": the treated share of the window.
    bandwidth, bin_width, bound, window
        The tuning values in use, or None. For "local-poly", bandwidth is a (left, right) pair.
    n_obs
        The rows that the test rests on.
    windows
        For "binomial": `window`, `n_left`, `n_right` and `p_value` for ten windows, or one given.
    cautions
        Reasons why the test may reject falsely, or cannot tell. Each is in `notes` too.
    """

    method: str
    p_value: float
    estimate: float
    std_error: float
    n_obs: int
    bandwidth: float | tuple[float, float] | None = None
    bin_width: float | None = None
    bound: float | None = None
    window: float | None = None
    windows: pd.DataFrame | None = field(default=None, compare=False)
    notes: tuple[str, ...] = ()
    cautions: tuple[str, ...] = ()

    def __repr__(self) -> str:
        title, measure = _TITLES[self.method]
        tuning = {
            "bandwidth": self.bandwidth,
            "bin width": self.bin_width,
            "bound k": self.bound,
            "window": self.window,
        }
        settings = ""
        for name, value in tuning.items():
            if value is not None:
                settings += f"{name} {' and '.join(f'{x:.4g}' for x in np.atleast_1d(value))}, "
        p_value = f"= {self.p_value:.4f}" if self.p_value >= 1e-4 else "< 0.0001"
        lines = [
            f"{title}: p {p_value}",
            f"  {measure} {self.estimate:z.4g} (standard error {self.std_error:.4g})",
            f"  {settings}{self.n_obs:,} rows",
        ]
        for note in self.notes:
            lines.append(f"{'Caution' if note in self.cautions else 'Note'}: {note}")
        return "\n".join(lines)
