"""Bounds on the effect when some units place themselves on the treated side."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import special

from rdlib._checks.density.counts import counts_of
from rdlib._checks.density.heaping import has_mass_points, is_heaped
from rdlib._core.cells import SIDES, Cells
from rdlib._core.design import Design, cells_of, check_design, refuse, scale_of
from rdlib._core.estimate import Estimate, number_format
from rdlib._core.kernels import kernel_weights
from rdlib._core.results import build
from rdlib._core.variants import rows_within
from rdlib._core.window import Bandwidth, both_sides, check_bandwidth
from rdlib._data.columns import Floats
from rdlib._data.errors import RDError, check_integer, check_level, check_number
from rdlib._estimators.local_poly import local_poly

_MASS_POINT = 0.05  # the share of a side's rows at one outcome
_MOST_SHARE = 0.99


@dataclass(frozen=True, kw_only=True, repr=False)
class ManipulationBounds(Estimate):
    """What `manipulation_bounds` returns. Its `estimate` and `std_error` ignore the manipulation.

    Attributes
    ----------
    low, high
        The bounds on the effect for the units that do not manipulate.
    share
        The share of those just on the treated side who would never be on the other.
    conf_low, conf_high
        An interval for that effect, wherever it lies within the bounds.
    """

    low: float
    high: float
    share: float

    def _own_columns(self) -> dict[str, object]:
        return {"low": self.low, "high": self.high, "share": self.share}

    def _lines(self) -> dict[str, str]:
        show, usual = number_format(self), super()._lines()
        naive = f"{usual.pop('estimate')} (standard error {usual.pop('standard error')})"
        own = {
            "bounds": f"{show(self.low)} to {show(self.high)}",
            "share sorting": f"{self.share:.3f}",
        }
        return own | usual | {"if none sorted": naive}


def manipulation_bounds(
    design: Design,
    bandwidth: Bandwidth,
    share: float | None = None,
    *,
    draws: int = 500,
    seed: int = 0,
    level: float = 0.95,
) -> ManipulationBounds:
    """Bound the effect for the units that do not sort across the cutoff.

    Just on the treated side, the share p = 1 - f(untreated) / f(treated) of the units are always
    there. They cannot be told from the rest, so the bounds drop the highest and the lowest share p
    of that side's outcomes. Each side's distribution comes from local linear fits with a triangular
    kernel, whose bias is ignored.

    Parameters
    ----------
    design
        Sharp, from rows, and without covariates.
    bandwidth
        The half-width of the window, or a pair (left, right), for the outcomes and the density.
    share
        p, taken as known. By default it is estimated, and the interval allows for that.
    draws, seed
        Of the bootstrap, which draws whole clusters if there are any.
    level
        Of the interval, which is Imbens and Manski's.

    Returns
    -------
    An `Estimate` with `low`, `high` and `share`.

    References
    ----------
    Gerard, Rokkanen and Rothe (2020), Quantitative Economics 11(3).

    Examples
    --------
    >>> import rdlib as rd
    >>> women = rd.datasets.load("lalive").query("period and female")
    >>> round(rd.manipulation_bounds(rd.Design(women, "duration", "age", 50), 2).share, 2)
    0.69
    """
    check_design(design)
    refuse(design, "manipulation_bounds", "treatment", "covariates", "absorb")
    bandwidth, level = check_bandwidth("bandwidth", bandwidth), check_level(level)
    if share is not None and not check_number("share", share, allow_zero=True) < 1:
        raise RDError(f"share must be at least 0 and below 1, not {share!r}.")
    naive, rows = local_poly(design, bandwidth), rows_within(design, bandwidth, "The bounds")
    if len(rows.clusters) > 1:
        raise RDError("manipulation_bounds cannot honour two-way cluster=. Name one column.")
    sides = [_Side(rows, i, h) for i, h in enumerate(both_sides(bandwidth))]
    untreated, treated = sides[:: rows.sign]

    def estimates(mass: Floats) -> tuple[float, Floats, float]:
        """The share before it is held in range, the treated distribution, and the jump."""
        ratio = 0.0 if share is not None else untreated.density(mass) / treated.density(mass)
        jump = treated.mean(mass) - untreated.mean(mass)
        return 1 - ratio if share is None else share, treated.distribution(mass), jump

    def bounds(p: float, distribution: Floats, jump: float) -> Floats:
        """The jump, plus what trimming does to the treated mean."""
        trimmed = treated.trimmed_means(distribution, min(max(p, 0), _MOST_SHARE))
        return jump + trimmed - treated.trimmed_means(distribution, 0)

    raw, distribution, jump = estimates(rows.mass)
    units = (
        np.unique(rows.clusters[0].codes, return_inverse=True)[1]
        if rows.clusters
        else np.arange(len(rows))
    )
    count, rng = units.max() + 1, np.random.default_rng(check_integer("seed", seed, 0))
    resampled = [  # with random weights, so that no draw can lose a score
        estimates(rows.mass * rng.exponential(size=count)[units])
        for _ in range(check_integer("draws", draws, 20))
    ]
    # The bootstrap fails where the share is near zero, so the interval takes it as further off.
    noise = float(np.std([each[0] for each in resampled]))
    tilted = max(raw, math.sqrt(math.log(count)) * noise)
    errors = np.std([bounds(p - raw + tilted, f, j) for p, f, j in resampled], axis=0)
    low, high = bounds(raw, distribution, jump)
    cautions = list(naive.cautions)
    if share is None and _is_heaped(design, max(both_sides(bandwidth))):
        cautions.append(
            "The score is heaped, and a heap at the cutoff passes for sorting. Give share=."
        )
    elif raw < -2.58 * noise:
        cautions.append(
            "The score bunches on the untreated side, and these bounds allow only for sorting into "
            "treatment. Reverse treated= to bound the effect of its absence."
        )
    if tilted >= _MOST_SHARE and share is None:
        cautions.append("The density is too poorly estimated to limit the share. Widen the window.")
    return build(
        ManipulationBounds,
        design,
        estimate=naive.estimate,
        std_error=naive.std_error,
        level=level,
        bandwidth=bandwidth,
        limits=_imbens_manski(bounds(tilted, distribution, jump), errors, level),
        method="Bounds under manipulation: local linear fit, triangular kernel",
        notes=[f"The interval is from {draws:,} bootstrap draws."],
        cautions=cautions,
        low=float(low),
        high=float(high),
        share=float(min(max(raw, 0), _MOST_SHARE)) if share is None else float(share),
    )


def _is_heaped(design: Design, reach: float) -> bool:
    cells = cells_of(design)
    return is_heaped(counts_of(cells, scale_of(design)), reach) or has_mass_points(cells, reach)


def _intercept_weights(x: Floats, weight: Floats) -> Floats:
    """Those of a weighted least-squares line, at zero."""
    centred = x - (mean := weight @ x / weight.sum())
    return weight * (1 / weight.sum() - mean * centred / (weight @ centred**2))


class _Side:
    """One side's rows, for any weights that the bootstrap gives them."""

    def __init__(self, rows: Cells, index: int, bandwidth: float) -> None:
        self._rows = rows.side(SIDES[index])
        self._x = np.abs(rows.x[self._rows])
        self._kernel = np.maximum(kernel_weights(self._x, bandwidth, "triangular"), 0)
        self._y = rows.mean[self._rows, 0]
        self._outcomes, self._outcome = np.unique(self._at_cutoff(rows.mass), return_inverse=True)
        self._scores, self._score = np.unique(self._x, return_inverse=True)
        gaps = np.diff(np.unique(rows.x))
        steps, is_tied = gaps / gaps.min(), len(rows) > 2 * len(gaps)
        is_even = np.abs(steps - np.round(steps)).max() < 0.05 and np.median(steps) < 1.5
        self._is_grid = bool(is_tied and is_even)
        # Off a grid, each score stands for the stretch that is nearer to it than to any other.
        half = float(np.median(gaps)) / 2
        inner = self._scores[0] - half if is_tied else min(rows.donut, self._scores[0] - half)
        middles = (self._scores[1:] + self._scores[:-1]) / 2
        self._stretches = np.diff([inner, *middles, self._scores[-1] + half])
        self._score_kernel = np.maximum(kernel_weights(self._scores, bandwidth, "triangular"), 0)

    def _at_cutoff(self, mass: Floats) -> Floats:
        """The outcomes without their slope, which would pass for spread. Those that repeat a value
        stay as they are, since moving them would spread that value out."""
        repeats = np.unique(self._y, return_counts=True)[1]
        if repeats.max() > max(_MASS_POINT * len(self._y), 1):
            return self._y
        slope = np.polyfit(self._x, self._y, 1, w=np.sqrt(self._kernel * mass[self._rows]))[0]
        return self._y - slope * self._x

    def density(self, mass: Floats) -> float:
        """A line through the counts. Those on a grid are also its weights."""
        counts = np.bincount(self._score, mass[self._rows])
        rates = counts if self._is_grid else counts / self._stretches
        weight = counts if self._is_grid else self._stretches
        limit = _intercept_weights(self._scores, self._score_kernel * weight) @ rates
        return float(max(limit, 1e-6 * np.average(rates, weights=weight)))

    def mean(self, mass: Floats) -> float:
        return float(_intercept_weights(self._x, self._kernel * mass[self._rows]) @ self._y)

    def distribution(self, mass: Floats) -> Floats:
        """At every outcome but the largest, made monotone and held between 0 and 1."""
        from scipy.optimize import isotonic_regression  # slow to import

        weights = _intercept_weights(self._x, self._kernel * mass[self._rows])
        raw = np.cumsum(np.bincount(self._outcome, weights))[:-1]
        if len(raw):
            raw = isotonic_regression(raw, weights=np.diff(self._outcomes)).x
        return raw.clip(0, 1)

    def trimmed_means(self, distribution: Floats, share: float) -> Floats:
        """Without the highest outcomes, and without the lowest."""
        kept = np.array([distribution, distribution - share]) / (1 - share)
        return self._outcomes[0] + (1 - kept.clip(0, 1)) @ np.diff(self._outcomes)


def _imbens_manski(bounds: Floats, errors: Floats, level: float) -> tuple[float, float, float]:
    """The limits, and the p-value for no effect that agrees with them."""
    from scipy.optimize import brentq

    errors = np.maximum(errors, 1e-150)
    apart = (bounds[1] - bounds[0]) / errors.max()

    def coverage(z: float) -> float:
        return float(special.ndtr(z + apart) - special.ndtr(-z))

    z = brentq(lambda z: coverage(z) - level, -40, 40)
    to_zero = max(bounds[0] / errors[0], -bounds[1] / errors[1])
    return (
        float(bounds[0] - z * errors[0]),
        float(bounds[1] + z * errors[1]),
        min(1 - coverage(to_zero), 1),
    )
