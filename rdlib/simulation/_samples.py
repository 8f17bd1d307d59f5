"""`Samples`: many cell tables on one set of scores."""

import math
from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from rdlib._core.design import Design
from rdlib._core.intervals import half_length
from rdlib._data.columns import Floats
from rdlib._data.errors import RDError, check_choice, check_integer, check_level, check_number
from rdlib._tuning.bandwidth.honest_search import CRITERIA
from rdlib._tuning.curvature.likelihood import LINKS
from rdlib._tuning.curvature.rules import BOUND_RULES, curvature_bound
from rdlib.simulation import _batch_tuning as tuning
from rdlib.simulation._batch_fit import Batch, BatchFit
from rdlib.simulation._batch_intervals import METHODS, bme_limits, standard_errors

MAX_ORDER = 4
MAX_SCORES = 200
_BLOCK = 2_000_000  # numbers in a samples-by-scores-by-scores array


class Samples:
    """Many samples from a sharp design with a discrete score, all estimated at once.

    The methods give what the functions of the same name give for `design(run)` with a uniform
    kernel. They return a row per sample, which is missing where the function would raise.

    Parameters
    ----------
    x
        The scores, in ascending order. Those at or above `cutoff` are treated.
    n, mean, variance
        Arrays of samples by scores, as in a cell table. A cell may be empty.

    Examples
    --------
    >>> import numpy as np, rdlib as rd
    >>> rng = np.random.default_rng(0)
    >>> samples = rd.simulation.Samples.binary(np.arange(-5, 6), 0.5, 1100, runs=50, rng=rng)
    >>> first = rd.local_poly(samples.design(0), 3, kernel="uniform")
    >>> bool(np.isclose(samples.local_poly(3).loc[0, "estimate"], first.estimate))
    True
    """

    def __init__(self, x: Any, n: Any, mean: Any, variance: Any, cutoff: float = 0) -> None:
        x, n, mean, variance = (
            np.asarray(each, dtype=np.float64) for each in (x, n, mean, variance)
        )
        if (
            x.ndim != 1
            or (np.diff(x) <= 0).any()
            or not x[0] < cutoff <= x[-1]
            or len(x) > MAX_SCORES
        ):
            raise RDError(
                f"x must hold up to {MAX_SCORES} ascending scores, on both sides of the cutoff."
            )
        if (
            n.ndim != 2
            or not len(n)
            or not n.shape == mean.shape == variance.shape == (len(n), len(x))
        ):
            raise RDError("n, mean and variance must have a row per sample and a column per score.")
        mean, squares = np.where(n > 0, mean, 0), np.where(n > 1, variance * (n - 1), 0)
        if not ((n >= 0).all() and np.isfinite(mean).all() and (squares >= 0).all()):
            raise RDError("Counts and variances must be non-negative, and means finite.")
        distance = np.where(np.abs(x - cutoff) <= 1e-10 * np.diff(x).min(), 0, x - cutoff)
        self._scores, self._cutoff, self._batch = x, cutoff, Batch(distance, n, mean, squares)

    @classmethod
    def binary(
        cls,
        x: Any,
        probability: Any,
        size: int,
        *,
        runs: int,
        rng: np.random.Generator,
        cutoff: float = 0,
    ) -> "Samples":
        """Samples of `size` rows, equally likely at each score, with P(y = 1) as given."""
        size, runs = check_integer("size", size, 1), check_integer("runs", runs, 1)
        if not np.all((np.asarray(probability) >= 0) & (np.asarray(probability) <= 1)):
            raise RDError("Every probability must lie between 0 and 1.")
        n = rng.multinomial(size, np.full(len(x), 1 / len(x)), runs)
        share = rng.binomial(n, probability) / np.maximum(n, 1)
        return cls(x, n, share, share * (1 - share) * n / np.maximum(n - 1, 1), cutoff)

    @classmethod
    def draw(
        cls, x: Any, y: Any, size: int, *, runs: int, rng: np.random.Generator, cutoff: float = 0
    ) -> "Samples":
        """Samples of `size` rows, drawn without replacement from the population (x, y)."""
        size, runs = check_integer("size", size, 1), check_integer("runs", runs, 1)
        if size > len(x):
            raise RDError(f"A sample of {size:,} cannot be drawn from {len(x):,} rows.")
        order = np.lexsort((y, x))
        scores, starts = np.unique(np.asarray(x)[order], return_index=True)
        outcome = np.asarray(y, dtype=np.float64)[order]
        centre = outcome.mean()
        outcome, codes = (
            outcome - centre,
            np.repeat(np.arange(len(scores)), np.diff([*starts, len(order)])),
        )
        sums = np.empty((3, runs, len(scores)))
        for run in range(runs):
            rows = rng.choice(len(order), size, replace=False, shuffle=False)
            cells, values = codes[rows], outcome[rows]
            sums[:, run] = [
                np.bincount(cells, w, len(scores)) for w in (None, values, values * values)
            ]
        n, mean = sums[0], sums[1] / np.maximum(sums[0], 1)
        variance = np.maximum(sums[2] - n * mean**2, 0) / np.maximum(n - 1, 1)
        return cls(scores, n, mean + centre, variance, cutoff)

    def __len__(self) -> int:
        return len(self._batch.count)

    def __getitem__(self, runs: slice) -> "Samples":
        """Some of the samples: `samples[:100]`."""
        batch = self._batch
        variance = batch.squares[runs] / np.maximum(batch.count[runs] - 1, 1)
        return Samples(self._scores, batch.count[runs], batch.mean[runs], variance, self._cutoff)

    def design(self, run: int) -> Design:
        """One sample, for any of the library's functions."""
        n, mean, squares = (
            a[run] for a in (self._batch.count, self._batch.mean, self._batch.squares)
        )
        table = {
            "x": self._scores,
            "n": n,
            "mean": mean,
            "variance": squares / np.maximum(n - 1, 1),
        }
        return Design.from_cells(
            pd.DataFrame({k: v[n > 0] for k, v in table.items()}), self._cutoff
        )

    def local_poly(
        self, bandwidth: float, order: int = 1, *, se: str = "hc1", level: float = 0.95
    ) -> pd.DataFrame:
        """`estimate`, `std_error`, `conf_low` and `conf_high`, with a polynomial on each side."""
        tail, se = (1 + check_level(level)) / 2, check_choice("se", se, METHODS)

        def estimate(fit: BatchFit) -> pd.DataFrame:
            errors, degrees = standard_errors(fit, se)
            half = errors * (
                special.ndtri(tail) if degrees is None else special.stdtrit(degrees, tail)
            )
            return _frame(fit.jump, errors, fit.jump - half, fit.jump + half)

        return self._in_blocks(bandwidth, order, estimate)

    def bme(self, bandwidth: float, order: int = 1, *, level: float = 0.95) -> pd.DataFrame:
        """The same columns as `local_poly`."""
        level = check_level(level)
        return self._in_blocks(
            bandwidth, order, lambda fit: _frame(fit.jump, *bme_limits(fit, level))
        )

    def honest(
        self,
        bound: Any,
        bandwidth: float | None = None,
        *,
        criterion: str = "mse",
        level: float = 0.95,
    ) -> pd.DataFrame:
        """Adds `bound` and `bandwidth`. The bound is a number, one per sample, or a rule's name."""
        level, criterion = check_level(level), check_choice("criterion", criterion, CRITERIA)
        bound = self.curvature_bound(bound) if isinstance(bound, str) else np.asarray(bound, float)
        if bound.shape not in ((), (len(self),)) or (bound < 0).any():
            raise RDError("bound must be non-negative: one number, or one for each sample.")
        bound = np.broadcast_to(bound, len(self))
        if bandwidth is None:
            widths = tuning.honest_bandwidths(self._batch, self._pilot, bound, criterion, level)
        else:
            widths = np.full(len(self), check_number("bandwidth", bandwidth, allow_inf=True))
        fit = BatchFit(self._batch.within(widths, widths), 1)
        errors = standard_errors(fit, "nn")[0]
        half = half_length(errors, bound * fit.unit_bias(), level)
        return _frame(fit.jump, errors, fit.jump - half, fit.jump + half).assign(
            bound=bound, bandwidth=widths
        )

    def curvature_bound(
        self, method: str, knots: int | None = None, *, conservative: bool = False
    ) -> Floats:
        """A bound for each sample. `knots` is a number for each side."""
        batch = self._batch
        if check_choice("method", method, BOUND_RULES) not in LINKS:
            if knots is not None or conservative:
                raise RDError(f"knots and conservative do not apply to the {method} rule.")
            return tuning.polynomial_bounds(batch, method)
        room = int(batch.sides.sum(axis=1).max()) - 2
        wanted = room if knots is None else check_integer("knots", knots, 0)
        bounds = np.full(len(self), np.nan)
        # Samples that the batched fit does not cover go through the library's own function.
        plain = batch.count.all(axis=1) & np.isclose(
            batch.squares, batch.count * batch.mean * (1 - batch.mean)
        ).all(axis=1)
        interior = batch.sides.sum(axis=1)[:, None] - 2
        needed = (
            np.ceil(batch.by_side(batch.count) ** 0.25 - 1e-9) >= interior
            if knots is None
            else interior >= wanted
        )
        plain &= (needed & (interior > 0)).all(axis=0)
        if plain.any():
            subset = Batch(batch.x, batch.count[plain], batch.mean[plain], batch.squares[plain])
            bounds[plain] = tuning.index_bounds(subset, method, wanted, conservative)
        for run in np.flatnonzero(np.isnan(bounds)).tolist():
            try:
                bounds[run] = curvature_bound(
                    self.design(run), method, knots, conservative=conservative
                )
            except RDError:
                continue
        return bounds

    @cached_property
    def _pilot(self) -> Floats:
        return tuning.pilot_variances(self._batch)

    def _in_blocks(
        self, bandwidth: float, order: int, estimate: Callable[[BatchFit], pd.DataFrame]
    ) -> pd.DataFrame:
        if check_integer("order", order, 0) > MAX_ORDER:
            raise RDError(f"Samples fits orders up to {MAX_ORDER}. Use design(run) for more.")
        batch = self._batch.within(*[check_number("bandwidth", bandwidth, allow_inf=True)] * 2)
        size = math.ceil(_BLOCK / len(batch.x) ** 2)
        blocks = (slice(start, start + size) for start in range(0, len(self), size))
        fits = (
            BatchFit(Batch(batch.x, batch.count[b], batch.mean[b], batch.squares[b]), order)
            for b in blocks
        )
        return pd.concat(map(estimate, fits), ignore_index=True)


def _frame(estimate: Floats, error: Floats, low: Floats, high: Floats) -> pd.DataFrame:
    table = pd.DataFrame(
        {"estimate": estimate, "std_error": error, "conf_low": low, "conf_high": high}
    )
    return table.where(np.isfinite(table).all(axis=1), axis=0)
