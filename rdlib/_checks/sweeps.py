"""Checks that repeat an estimate: on covariates, at false cutoffs, over tuning choices."""

import inspect
import warnings
from collections.abc import Callable, Hashable, Iterable
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from rdlib._core.cells import SIDES, Cells, Side
from rdlib._core.design import Design, cells_of, check_design, scale_of
from rdlib._core.estimate import TIDY_COLUMNS, Estimate, record_of, tuning_columns
from rdlib._core.variants import column_of, placebo_design, with_outcome
from rdlib._core.window import Bandwidth, both_sides, check_bandwidth
from rdlib._data.columns import Floats, column_names
from rdlib._data.errors import OptionError, RDError, WeakFirstStageWarning
from rdlib._data.labels import Labels, as_covariate
from rdlib._estimators.calling import Estimator, call_estimator

Row: TypeAlias = dict[str, Any]

_MULTIPLES = (0.25, 0.5, 1, 2, 4)
_MAX_LEVELS = 1000


def balance(
    design: Design,
    columns: Iterable[Hashable],
    *,
    estimator: Estimator | None = None,
    **options: Any,
) -> pd.DataFrame:
    """Estimate the jump in variables that treatment cannot have changed.

    Each column in turn is the outcome of a sharp design on the same rows, with their weights,
    clusters, donut and `absorb`, but no covariates. A text or categorical column gives a row per
    level.

    Parameters
    ----------
    design
        From rows. It need have no outcome.
    columns
        Their names.
    estimator, **options
        The estimator and its arguments: by default `honest` if a bound is given, and otherwise
        `local_poly`. One that needs a bandwidth and is given none gets each column's IK bandwidth.

    Returns
    -------
    `column`, the columns of `Estimate.tidy`, and `problem`, which is empty unless the row could
    not be estimated.

    References
    ----------
    Imbens and Lemieux (2008), Journal of Econometrics 142(2).

    Examples
    --------
    >>> import rdlib as rd
    >>> counties = rd.Design(rd.datasets.load("head_start"), "mortHS", "povrate", cutoff=0)
    >>> rd.balance(counties, ["urban", "black"], bandwidth=9)["p_value"].gt(0.05).all()
    np.True_
    """
    check_design(design, needs_outcome=False)
    outcomes: dict[str, tuple[Hashable, Floats | RDError]] = {}
    for column in (column_of(design, name, "balance") for name in column_names(columns)):
        try:
            outcomes |= {name: (column.name, v) for name, v in as_outcomes(column).items()}
        except RDError as error:
            outcomes[str(column.name)] = column.name, error

    def estimate(case: Row) -> Estimate:
        column, values = outcomes[case["column"]]
        if isinstance(values, RDError):
            raise values
        return call_estimator(
            with_outcome(design, values, case["column"], column=column), estimator, options
        )

    return _sweep([{"column": name} for name in outcomes], estimate)


def as_outcomes(column: pd.Series) -> dict[str, Floats]:
    """Numbers as they are, and categories as an indicator for each level."""
    values = as_covariate(column)
    if not isinstance(values, Labels):
        return {str(column.name): values}
    if len(values.levels) > _MAX_LEVELS:
        raise RDError(
            f"{column.name!r} has {len(values.levels):,} levels, and balance tests at most "
            f"{_MAX_LEVELS:,} one by one. Group them, or convert it if it is meant to be numeric."
        )
    return values.indicators(values.present()) or {str(column.name): np.full(len(column), np.nan)}


def placebo_cutoffs(
    design: Design,
    cutoffs: Iterable[Any] | None = None,
    *,
    estimator: Estimator | None = None,
    **options: Any,
) -> pd.DataFrame:
    """Estimate the outcome's jump at cutoffs where there should be none.

    Each estimate uses only its own side of the true cutoff, so that the real effect cannot leak in.

    Parameters
    ----------
    design
        Sharp or fuzzy. Only its outcome is tested.
    cutoffs
        By default the two sides' medians. If each row has its own cutoff, these are distances from
        that.
    estimator, **options
        As in `balance`.

    Returns
    -------
    As from `balance`, with `cutoff` and `side` in place of `column`.

    References
    ----------
    Imbens and Lemieux (2008), Journal of Econometrics 142(2).

    Examples
    --------
    >>> import rdlib as rd
    >>> lee = rd.Design(rd.datasets.load("lee"), "voteshare", "margin", cutoff=0)
    >>> rd.placebo_cutoffs(lee)["cutoff"].round(1).tolist()
    [-24.9, 35.2]
    """
    cells, scale = cells_of(design), scale_of(design)
    if cutoffs is None:
        cutoffs = [scale.original(_median(cells, side)) for side in SIDES]
    places = [scale.score(cutoff) for cutoff in column_names(cutoffs)]
    cases = [
        {
            "cutoff": scale.original(place),
            "side": "left" if place < cells.cutoff else "right",
        }
        for place in places
    ]

    def estimate(case: Row) -> Estimate:
        place = scale.score(case["cutoff"])
        if place == cells.cutoff:
            raise RDError("This is the true cutoff, not a placebo.")
        return call_estimator(placebo_design(design, case["side"], place), estimator, options)

    return _sweep(cases, estimate)


def sensitivity(
    design: Design,
    *,
    bandwidths: Iterable[Bandwidth] | None = None,
    bounds: Iterable[Any] | None = None,
    estimator: Estimator | None = None,
    **options: Any,
) -> pd.DataFrame:
    """Repeat an estimate over bandwidths, over curvature bounds, or over both.

    Parameters
    ----------
    design
        Sharp or fuzzy.
    bandwidths, bounds
        The values to try. With neither, the bandwidths are 1/4, 1/2, 1, 2 and 4 times the one that
        would be chosen.
    estimator, **options
        By default `honest` if a bound is given, and otherwise `local_poly`. With `robust`, the bias
        bandwidth keeps its chosen ratio to the main one, unless either is given.

    Returns
    -------
    The columns of `Estimate.tidy`, and `problem`, which is empty unless the row failed.

    References
    ----------
    Imbens and Lemieux (2008), Journal of Econometrics 142(2).

    Examples
    --------
    >>> import rdlib as rd
    >>> lee = rd.Design(rd.datasets.load("lee"), "voteshare", "margin", cutoff=0)
    >>> rd.sensitivity(lee, bounds=[0.01, 0.1])["conf_low"].round(1).tolist()
    [5.6, 3.0]
    """
    check_design(design)
    for name, values in (("bound", bounds), ("bandwidth", bandwidths)):
        if values is not None and name in options:
            raise RDError(f"Give {name}= or {name}s=, not both.")
    if bandwidths is None and bounds is None:
        chosen = call_estimator(design, estimator, options).bandwidth
        bandwidths = list(dict.fromkeys(_scaled(chosen, multiple) for multiple in _MULTIPLES))
    ratio = _bias_ratio(design, estimator, options) if bandwidths is not None else None

    def estimate(case: Row) -> Estimate:
        if ratio is not None and case["bandwidth"] is not None:
            case = case | {"bias_bandwidth": _scaled(case["bandwidth"], ratio)}
        return call_estimator(design, estimator, options | case)

    cases: list[Row] = [{}]
    for name, values in (("bound", bounds), ("bandwidth", bandwidths)):
        if values is not None:
            listed = column_names(values)
            cases = [case | {name: value} for case in cases for value in listed]
    table = _sweep(cases, estimate)
    return table[[*TIDY_COLUMNS, "problem"]]


def _scaled(bandwidth: Bandwidth, factor: float) -> Bandwidth:
    left, right = both_sides(check_bandwidth("bandwidth", bandwidth))
    return check_bandwidth("bandwidth", (factor * left, factor * right))


def _bias_ratio(design: Design, estimator: Estimator | None, options: Row) -> float | None:
    """b / h, if the estimator would choose both. Its rows then include its own estimate."""
    if not callable(estimator) or "bias_bandwidth" not in inspect.signature(estimator).parameters:
        return None
    fixed = options | getattr(estimator, "keywords", {})  # those of a functools.partial
    if fixed.get("bandwidth") is not None or fixed.get("bias_bandwidth") is not None:
        return None
    try:
        with warnings.catch_warnings(action="ignore", category=WeakFirstStageWarning):
            chosen: Any = call_estimator(design, estimator, options)
    except OptionError:
        raise
    except RDError:
        return None
    return float(both_sides(chosen.bias_bandwidth)[0] / both_sides(chosen.bandwidth)[0])


def _sweep(cases: list[Row], estimate: Callable[[Row], Estimate]) -> pd.DataFrame:
    """A row per case. One that fails carries its reason, and the rest finish."""
    if not cases:
        raise RDError("There is nothing to estimate: the list is empty.")
    rows = []
    for case in cases:
        try:
            rows.append(case | record_of(estimate(case)) | {"problem": ""})
        except OptionError:
            raise
        except RDError as error:
            tuning = tuning_columns(*(_numbers(case.get(name)) for name in ("bandwidth", "bound")))
            rows.append(case | tuning | {"cautions": "", "problem": str(error)})
    labels = [name for name in cases[0] if name not in TIDY_COLUMNS]
    return pd.DataFrame(rows, columns=[*labels, *TIDY_COLUMNS, "problem"])


def _numbers(value: Any) -> Any:
    """A number or a pair as it was given, for the row of a case that failed; otherwise None."""
    if isinstance(value, tuple | list | np.ndarray):
        return tuple(value) if np.shape(value) == (2,) else None
    return None if isinstance(value, str) else value


def _median(cells: Cells, side: Side) -> float:
    """The weighted median score; of two middle ones, that further from the cutoff."""
    score, mass = (cells.outwards(array, side) for array in (cells.score, cells.mass))
    return float(score[np.searchsorted(np.cumsum(mass), mass.sum() / 2 * (1 + 1e-12))])
