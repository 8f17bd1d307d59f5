"""`Samples`: many cell tables on one set of scores."""

import math
from collections.abc import Callable
from contextlib import suppress
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from rdlib._core.design import Design
from rdlib._core.estimate import Estimate
from rdlib._core.intervals import half_length
from rdlib._data.columns import Floats
from rdlib._data.errors import RDError, check_choice, check_integer, check_level, check_number
from rdlib._estimators.bme import bme
from rdlib._estimators.honest import honest
from rdlib._estimators.local_poly import local_poly
from rdlib._tuning.bandwidth.honest_search import CRITERIA
from rdlib._tuning.curvature.knots import AUTO
from rdlib._tuning.curvature.likelihood import LINKS
from rdlib._tuning.curvature.rules import BOUND_RULES, POLYNOMIAL_RULES, curvature_bound
from rdlib.simulation import _batch_tuning as tuning
from rdlib.simulation._batch_fit import Batch, BatchFit, is_well_spread
from rdlib.simulation._batch_intervals import (
    METHODS,
    bme_limits,
    default_half_length,
    standard_errors,
)

MAX_ORDER = 4
MAX_SCORES = 200
_COLUMNS = ["estimate", "std_error", "conf_low", "conf_high"]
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
    cutoff
        On the scale of the scores.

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
        """Samples of `size` rows, equally likely at each score, with P(y = 1) as given.

        Parameters
        ----------
        x, probability
            The scores, and P(y = 1): one number, or one for each score.
        size, runs
            The rows in a sample, and the number of samples.
        rng
            A NumPy generator.
        cutoff
            Scores at or above it are treated.

        Returns
        -------
        The samples.

        Examples
        --------
        >>> import numpy as np, rdlib as rd
        >>> rng = np.random.default_rng(0)
        >>> samples = rd.simulation.Samples.binary(np.arange(-5, 6), 0.5, 1100, runs=4, rng=rng)
        >>> len(samples.local_poly(3))
        4
        """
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
        """Samples of `size` rows, drawn without replacement from the population (x, y).

        Parameters
        ----------
        x, y
            The score and outcome of each member of the population.
        size, runs
            The rows in a sample, and the number of samples.
        rng
            A NumPy generator.
        cutoff
            Scores at or above it are treated.

        Returns
        -------
        The samples.

        Examples
        --------
        >>> import numpy as np, rdlib as rd
        >>> rng, x = np.random.default_rng(0), np.arange(-5, 5).repeat(50)
        >>> samples = rd.simulation.Samples.draw(x, rng.normal(size=500), 100, runs=4, rng=rng)
        >>> samples.design(0).n_obs
        100
        """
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
        """One sample, for any of the library's functions.

        Parameters
        ----------
        run
            Its number, from zero.

        Returns
        -------
        A `Design`.

        Examples
        --------
        >>> import numpy as np, rdlib as rd
        >>> rng = np.random.default_rng(0)
        >>> samples = rd.simulation.Samples.binary(np.arange(-5, 6), 0.5, 1100, runs=4, rng=rng)
        >>> samples.design(0).n_obs
        1100
        """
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
        """`rd.local_poly` on every sample, with a polynomial on each side.

        Parameters
        ----------
        bandwidth, order, se, level
            As in that function, whose results with this `se` named they are.

        Returns
        -------
        A row for each sample: `estimate`, `std_error`, `conf_low` and `conf_high`.

        Examples
        --------
        >>> import numpy as np, rdlib as rd
        >>> rng = np.random.default_rng(0)
        >>> samples = rd.simulation.Samples.binary(np.arange(-5, 6), 0.5, 1100, runs=4, rng=rng)
        >>> len(samples.local_poly(3))
        4
        """
        tail, se = (1 + check_level(level)) / 2, check_choice("se", se, METHODS)

        def estimate(fit: BatchFit) -> pd.DataFrame:
            errors, degrees = standard_errors(fit, se)
            critical = special.ndtri(tail) if degrees is None else special.stdtrit(degrees, tail)
            return _frame(fit, errors, fit.jump - critical * errors, fit.jump + critical * errors)

        one = partial(
            local_poly, bandwidth=bandwidth, order=order, kernel="uniform", se=se, level=level
        )
        return self._in_blocks(bandwidth, order, estimate, one)

    def bme(self, bandwidth: float, order: int = 1, *, level: float = 0.95) -> pd.DataFrame:
        """`rd.bme` on every sample.

        Parameters
        ----------
        bandwidth, order, level
            As in that function.

        Returns
        -------
        A row for each sample: `estimate`, `std_error`, `conf_low` and `conf_high`.

        Examples
        --------
        >>> import numpy as np, rdlib as rd
        >>> rng = np.random.default_rng(0)
        >>> samples = rd.simulation.Samples.binary(np.arange(-5, 6), 0.5, 1100, runs=4, rng=rng)
        >>> len(samples.bme(3))
        4
        """
        level = check_level(level)
        one = partial(bme, bandwidth=bandwidth, order=order, level=level)
        return self._in_blocks(
            bandwidth, order, lambda fit: _frame(fit, *bme_limits(fit, level)), one
        )

    def honest(
        self,
        bound: Any,
        bandwidth: float | None = None,
        *,
        criterion: str = "mse",
        se: str | None = None,
        level: float = 0.95,
    ) -> pd.DataFrame:
        """`rd.honest` on every sample.

        Parameters
        ----------
        bound
            A number, one per sample, or a rule's name.
        bandwidth, criterion, se, level
            As in that function. With `se="nn"` the critical value is the normal one however few the
            rows, as published.

        Returns
        -------
        The columns of `local_poly`, with `bound` and `bandwidth`.

        Examples
        --------
        >>> import numpy as np, rdlib as rd
        >>> rng = np.random.default_rng(0)
        >>> samples = rd.simulation.Samples.binary(np.arange(-5, 6), 0.5, 1100, runs=4, rng=rng)
        >>> samples.honest(0.02)["bound"].tolist()
        [0.02, 0.02, 0.02, 0.02]
        """
        level, criterion = check_level(level), check_choice("criterion", criterion, CRITERIA)
        if se is not None:
            check_choice("se", se, ("nn",))
        bound = self.curvature_bound(bound) if isinstance(bound, str) else np.asarray(bound, float)
        if bound.shape not in ((), (len(self),)) or (bound < 0).any():
            raise RDError("bound must be non-negative: one number, or one for each sample.")
        bound = np.broadcast_to(bound, len(self))
        if bandwidth is not None:
            bandwidth = check_number("bandwidth", bandwidth, allow_inf=True)

        def all_at_once() -> pd.DataFrame:
            widths = np.full(len(self), bandwidth)
            if bandwidth is None:
                widths = tuning.honest_bandwidths(self._batch, self._pilot, bound, criterion, level)
            fit = BatchFit(self._batch.within(widths, widths), 1)
            errors, bias = standard_errors(fit, "nn")[0], bound * fit.unit_bias()
            half = (
                half_length(errors, bias, level)
                if se
                else default_half_length(fit, errors, bias, level)
            )
            return _frame(fit, errors, fit.jump - half, fit.jump + half).assign(
                bound=bound, bandwidth=widths
            )

        def one(run: int) -> Estimate:
            return honest(
                self.design(run), bound[run], bandwidth, "uniform", criterion, se, level=level
            )

        if is_well_spread(self._batch, order=3):  # which the pilot bandwidth needs
            with suppress(np.linalg.LinAlgError):
                return all_at_once()
        return self._one_by_one(one, [*_COLUMNS, "bound", "bandwidth"])

    def curvature_bound(
        self, method: str, knots: int | str | None = None, *, conservative: bool = False
    ) -> Floats:
        """`rd.curvature_bound` on every sample.

        Parameters
        ----------
        method, conservative
            As in that function.
        knots
            A number for each side, or "auto".

        Returns
        -------
        An array, with a bound for each sample.

        Examples
        --------
        >>> import numpy as np, rdlib as rd
        >>> rng = np.random.default_rng(0)
        >>> samples = rd.simulation.Samples.binary(np.arange(-5, 6), 0.5, 1100, runs=4, rng=rng)
        >>> samples.curvature_bound("logit").shape
        (4,)
        """
        if check_choice("method", method, BOUND_RULES) in LINKS:
            bounds = self._index_bounds(method, knots, conservative)
        elif knots is not None or conservative:
            raise RDError(f"knots and conservative do not apply to the {method} rule.")
        else:
            if is_well_spread(self._batch, order=POLYNOMIAL_RULES[method][0]):
                with suppress(np.linalg.LinAlgError):
                    return tuning.polynomial_bounds(self._batch, method)
            bounds = np.full(len(self), np.nan)
        # Samples that the batched fit does not cover go through the library's own function.
        for run in np.flatnonzero(np.isnan(bounds)).tolist():
            with suppress(RDError):
                bounds[run] = curvature_bound(
                    self.design(run), method, knots, conservative=conservative
                )
        return bounds

    def _index_bounds(self, link: str, knots: int | str | None, conservative: bool) -> Floats:
        batch, bounds = self._batch, np.full(len(self), np.nan)
        interior = batch.sides.sum(axis=1)[:, None] - 2
        if knots is None or knots == AUTO:
            count, fits = (
                int(interior.max()),
                batch.by_side(batch.count) ** 0.25 > interior - 1 + 1e-9,
            )
        else:
            count = check_integer("knots", knots, 0)
            fits = interior >= count
        binary = np.isclose(batch.squares, batch.count * batch.mean * (1 - batch.mean)).all(axis=1)
        plain = binary & batch.count.all(axis=1) & (fits & (interior > 0)).all(axis=0)
        if plain.any():
            subset = Batch(batch.x, batch.count[plain], batch.mean[plain], batch.squares[plain])
            if knots == AUTO:
                bounds[plain] = tuning.automatic_bounds(subset, link, conservative)
            else:
                bounds[plain] = tuning.index_bounds(subset, link, count, conservative)
        return bounds

    @cached_property
    def _pilot(self) -> Floats:
        return tuning.pilot_variances(self._batch)

    def _in_blocks(
        self,
        bandwidth: float,
        order: int,
        estimate: Callable[[BatchFit], pd.DataFrame],
        one: Callable[[Design], Estimate],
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
        if is_well_spread(batch, order):
            with suppress(np.linalg.LinAlgError):
                return pd.concat(map(estimate, fits), ignore_index=True)
        return self._one_by_one(lambda run: one(self.design(run)), _COLUMNS)

    def _one_by_one(self, estimate: Callable[[int], Estimate], columns: list[str]) -> pd.DataFrame:
        """For scores too unevenly spread to share one basis."""
        table = np.full((len(self), len(columns)), np.nan)
        for run, row in enumerate(table):
            with suppress(RDError):
                result = estimate(run)
                row[:] = [getattr(result, name) for name in columns]
        return pd.DataFrame(table, columns=columns)


def _frame(fit: BatchFit, error: Floats, low: Floats, high: Floats) -> pd.DataFrame:
    table = pd.DataFrame(np.column_stack([fit.jump, error, low, high]), columns=_COLUMNS)
    return table.where(np.isfinite(table).all(axis=1) & fit.leaves_residuals, axis=0)
