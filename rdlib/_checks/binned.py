"""`bins`: means of a column within bins of the score, as a plot shows them."""

from collections.abc import Hashable, Sequence
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from scipy import special

from rdlib._core.bins import MAX_BINS
from rdlib._core.cells import SIDES, Cells, Side
from rdlib._core.design import Design, all_rows, cells_of, check_design, scale_of, scores_of
from rdlib._core.lines import OUTCOME, TREATMENT
from rdlib._core.variance import groupings
from rdlib._core.variants import column_of, unpooled_cells, with_outcome
from rdlib._core.window import Bandwidth, both_sides, check_bandwidth
from rdlib._data.columns import Floats, Integers, as_numbers
from rdlib._data.errors import RDError, check_choice, check_integer, check_level
from rdlib._data.labels import crossed
from rdlib._tuning.bandwidth.ik import adjust_for_covariates
from rdlib._tuning.bin_counts import METHODS, bin_counts

Binning: TypeAlias = str | int | Sequence[int]  # a method, a count, or a count for each side


def bins(
    design: Design,
    column: Hashable | None = None,
    method: Binning = "esmv",
    *,
    window: Bandwidth | None = None,
    level: float = 0.95,
) -> pd.DataFrame:
    """Cut each side of the cutoff into bins, and give each bin's mean with its interval.

    The interval is the mean ± t sd / √n. It uses the design's weights and clusters, and the
    outcome is net of any covariates. A bin holds its lower edge, and none straddles the cutoff.

    Parameters
    ----------
    design
        Any design. It needs no outcome if `column` is given.
    column
        What to average: by default the outcome, or else the treatment or any numeric column.
    method
        "es" gives bins of even width, and "qs" of even size, as many as best trace the mean.
        "esmv" and "qsmv" give more, so that the dots scatter as the data do. With "pr" at the end,
        or many tied scores, the variance behind the count comes from a regression. A number, or a
        pair (left, right), gives so many even bins on each side.
    window
        Use only the rows this near the cutoff: a half-width, or a pair.
    level
        Of the intervals.

    Returns
    -------
    A row for each bin: `side`, `low`, `high`, `n`, the mean score `x`, `mean`, `std_error`,
    `conf_low` and `conf_high`. An empty bin has no mean, and one of a single row no interval.

    References
    ----------
    Calonico, Cattaneo and Titiunik (2015), J. American Statistical Association 110(512).

    Examples
    --------
    >>> import rdlib as rd
    >>> senate = rd.Design(rd.datasets.load("senate"), "vote", "margin", cutoff=0)
    >>> rd.bins(senate, method="es").groupby("side").size().tolist()
    [8, 9]
    """
    cells = near(variable_of(design, column, method), window)
    table, scale = binned(cells, method, check_level(level)), scale_of(design)
    del table["weight"]
    for name in ("low", "high", "x"):
        scores = table[name] + cells.cutoff
        known = ~np.isnan(scores)
        if scale.kind is not None:
            scores = pd.Series(scale.original(scores[known]), index=np.flatnonzero(known))
            scores = scores.reindex(range(len(known)))
        table[name] = scores
    return pd.DataFrame(table, copy=False)


def variable_of(design: Design, column: Hashable | None, method: Binning | None) -> Cells:
    """The lines with this column as their one variable. The outcome is net of covariates."""
    check_design(design, needs_outcome=False)
    if column is None or column == design.outcome:
        cells = cells_of(design)
        if isinstance(method, str) and method in ("qs", "qsmv") and all_rows(design) is not None:
            cells = unpooled_cells(design, "bins")  # as in rdplot, tied rows keep their order
        return adjust_for_covariates(cells).variable(OUTCOME)
    if column == design.treatment:
        return scores_of(design).variable(TREATMENT).without_covariates()
    values = as_numbers(column_of(design, column, "Another column"))
    return cells_of(with_outcome(design, values, str(column), column=column)).without_covariates()


def near(cells: Cells, window: Bandwidth | None) -> Cells:
    if window is not None:
        cells = cells.within(*both_sides(check_bandwidth("window", window)))
    if len(cells.sides) < 2:
        raise RDError("The window must hold rows on both sides of the cutoff. Widen it.")
    return cells


def binned(cells: Cells, method: Binning, level: float) -> dict[str, Any]:
    """The columns of `bins`, with scores as distances from the cutoff."""
    if isinstance(method, str):
        counts = bin_counts(cells, check_choice("The method for bins", method, METHODS))
    else:
        given: list[Any] = (
            list(method) if isinstance(method, Sequence | np.ndarray) else [method, method]
        )
        if len(given) != 2 or max(check_integer("bins", n, 1) for n in given) > MAX_BINS:
            raise RDError(f"Give one or two counts of bins, up to {MAX_BINS:,}, not {method!r}.")
        counts = int(given[0]), int(given[1])
    by_quantiles = isinstance(method, str) and method.startswith("qs")
    left, right = (_edges(cells, s, n, by_quantiles) for s, n in zip(SIDES, counts, strict=True))
    lows = np.concatenate([left[:-1], right[:-1]])
    starts = cells.x.searchsorted(lows - cells.slack(np.abs(lows)))
    starts = np.append(
        starts[: counts[0]].clip(max=cells.split), starts[counts[0] :].clip(cells.split)
    )
    starts[[0, counts[0]]] = 0, cells.split
    numbers = np.repeat(np.arange(len(lows)), np.diff(starts, append=len(cells)))
    edges = {"low": lows, "high": np.concatenate([left[1:], right[1:]])}
    return {"side": np.repeat(SIDES, counts)} | edges | means_by(cells, numbers, len(lows), level)


def _edges(cells: Cells, side: Side, count: int, by_quantiles: bool) -> Floats:
    x, rows = cells.x[cells.side(side)], np.cumsum(cells.count[cells.side(side)])
    if not by_quantiles:
        return (
            np.linspace(x[0], 0, count + 1) if side == "left" else np.linspace(0, x[-1], count + 1)
        )
    ranks = np.linspace(0, rows[-1] - 1, count + 1)
    below, above = (x[rows.searchsorted(r, "right")] for r in (np.floor(ranks), np.ceil(ranks)))
    return below + ranks % 1 * (above - below)


def means_by(cells: Cells, numbers: Integers, count: int, level: float) -> dict[str, Any]:
    """For the lines that share a number: rows, weight, mean score, and mean with its error."""

    starts = numbers.searchsorted(np.arange(count + 1))  # the numbers ascend
    used = np.flatnonzero(np.diff(starts))

    def totals(values: Floats) -> Floats:
        sums = np.zeros(count)
        sums[used] = np.add.reduceat(values, starts[used])
        return sums

    n, mass = totals(cells.count), totals(cells.mass)
    mass[mass == 0] = np.nan
    x, mean = (totals(cells.mass * values) / mass for values in (cells.x, cells.mean[:, 0]))
    residual = cells.mean[:, 0] - mean[numbers]
    squares, units = totals(cells.squared_errors(residual, np.ones(1))), n
    if cells.clusters:
        each_way = []
        for groups in groupings(cells):
            pairs = crossed(numbers, groups)
            sums, sizes = np.bincount(pairs, cells.mass * residual), np.bincount(pairs)
            each_way.append((totals((sums**2 / sizes)[pairs]), totals(1 / sizes[pairs]).round()))
        squares, units = each_way[0]
        if len(each_way) == 3:
            (first, _), (second, others), (both, _) = each_way
            squares = np.where(
                first + second > both, first + second - both, np.maximum(first, second)
            )
            units = np.minimum(units, others)
    degrees = np.where(units > 1, units - 1, np.nan)
    error = np.sqrt(squares * units / degrees) / mass
    half = error * special.stdtrit(degrees, (1 + level) / 2)
    means = {"n": n.astype(int), "x": x, "mean": mean, "std_error": error}
    return means | {
        "conf_low": mean - half,
        "conf_high": mean + half,
        "weight": np.nan_to_num(mass),
    }
