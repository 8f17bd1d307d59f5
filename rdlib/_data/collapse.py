"""`collapse`: the cell table, computed by whichever engine holds the data."""

from collections.abc import Hashable, Iterable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from rdlib._data import cell_format
from rdlib._data.collapsing.files import aggregate_files
from rdlib._data.collapsing.group_by import aggregate
from rdlib._data.collapsing.request import Groups, Request
from rdlib._data.columns import column_names, fold
from rdlib._data.errors import RDError, check_integer, check_number, plural
from rdlib._data.labels import as_labels
from rdlib._data.reading.raw import Options
from rdlib._data.reading.read import check_options


def collapse(
    source: Any,
    outcome: str,
    running: str,
    *,
    treatment: str | None = None,
    weights: str | None = None,
    by: Iterable[Hashable] = (),
    window: Sequence[Any] | None = None,
    round_to: float | None = None,
    cutoff: float | None = None,
    min_count: int = 1,
    decimal: str | None = None,
    sheet: str | None = None,
    day_first: bool | None = None,
    encoding: str | None = None,
    separator: str | None = None,
    header_row: int | None = None,
    missing: Iterable[str | float] = (),
) -> pd.DataFrame:
    """The table of `Design.to_cells`, from data too large or too restricted to move.

    Rows with a missing value are dropped, and counted in `attrs["notes"]` of the result.

    Parameters
    ----------
    source
        A file that `read_data` knows, a pattern such as "parts/**/*.csv", or a folder of Parquet
        files; or a pandas, Polars, Arrow, Dask, Spark or DuckDB frame. DuckDB reads Parquet and
        large, tidy text files out of core.
    outcome, running, treatment, weights
        Column names, as in `Design`.
    by
        Columns that stay as keys of the table, which gets a line for each combination with the
        score. `Design.from_cells` can then cluster by them or absorb them.
    window
        The lowest and highest score to keep.
    round_to, cutoff
        Pool scores into bins of this width, counted from the cutoff so that none straddles it.
        Each bin stands at its mean score. Without this, over 100,000 scores are refused.
    min_count
        Refuse if any line has fewer rows than this, as a guard against disclosure.
    decimal, sheet, day_first, encoding, separator, header_row, missing
        How to read a file, as in `read_data`.

    Returns
    -------
    A cell table: version 2 with `weights` or `by`, and otherwise version 1.

    Examples
    --------
    >>> import rdlib as rd
    >>> rd.collapse(rd.datasets.load("lalive"), "duration", "age", window=(49, 51)).shape
    (25, 4)
    """
    min_count = check_integer("min_count", min_count, 1)
    codes = [str(code) for code in column_names(missing)]
    options = Options(sheet, decimal, day_first, encoding, separator, header_row, codes)
    check_options(options)
    if window is not None and len(window) != 2:
        raise RDError(f"window must be the lowest and the highest score to keep, not {window!r}.")
    bins = None
    if round_to is not None:
        if cutoff is None:
            raise RDError(
                "round_to= (--round) needs cutoff= (--cutoff), so that no bin straddles it."
            )
        try:
            centre = float(cutoff)
        except (TypeError, ValueError):
            raise RDError(
                "round_to= needs a numeric score and cutoff. Round times beforehand."
            ) from None
        bins = centre, check_number("round_to", round_to)
    roles = {"x": running, "y": outcome, "t": treatment, "w": weights}
    if outcome is None:
        raise RDError(
            "collapse needs an outcome. For counts alone, name the running variable twice."
        )
    names: dict[str, Hashable] = {role: name for role, name in roles.items() if name is not None}
    keys = tuple({fold(name): name for name in column_names(by)}.values())
    cell_format.check_keys(keys)
    request = Request(names, keys, window, bins)
    if isinstance(source, str | Path):
        groups = aggregate_files(source, request, options)
    elif replace(options, decimal=None) != Options(missing=[]):
        raise RDError("missing= and the other options for reading apply to files, not to frames.")
    else:
        groups = aggregate(source, request)
    table = _as_table(groups, request)
    if (small := table["n"] < min_count).any():
        first = table[small].iloc[0]
        place = [f"{running} = {table['x'][small].iloc[0]}"]
        place += [f"{name} = {first[name]}" for name in groups.key_names]
        coarser = ", or use coarser keys" if keys else ""
        raise RDError(
            f"{plural(small.sum(), 'cell')} would have fewer than {min_count} rows, the first at "
            f"{', '.join(place)}. Narrow the window, or round the score{coarser}."
        )
    return table


def _as_table(groups: Groups, request: Request) -> pd.DataFrame:
    sums = groups.table[groups.table["bin"].notna()]
    for key in request.keys:  # which finds Stata's missing codes too
        labels = as_labels(sums[key])
        known = labels.codes >= 0
        sums = sums[known].assign(**{key: labels.levels.take(labels.codes[known])})
    weightless = int(sums["weightless"].sum()) if request.weighted else 0
    if request.weighted and (sums["lightest"] < 0).any():
        raise RDError(
            f"Sampling weights cannot be negative, but {request.names['w']!r} is in some row. "
            "Correct it or drop the row."
        )
    sums = sums[sums["n"] > 0].reset_index(drop=True)
    if sums.empty:
        raise RDError("No complete rows are left. Check the columns and the window.")
    ranks = [as_labels(sums[key]).codes for key in reversed(request.keys)]
    sums = sums.take(np.lexsort([*ranks, sums["bin"]])).reset_index(drop=True)

    keys = {name: sums[key] for name, key in zip(groups.key_names, request.keys, strict=True)}
    values = _weighted_values(sums, request) if request.weighted else _plain_values(sums, request)
    table = pd.DataFrame({"x": _scores(sums, request), **keys, "n": sums["n"].astype(np.int64)})
    for name in cell_format.value_columns(len(request.variables), request.weighted)[1:]:
        table[name] = values[name]
    means = [name for name in values if name.endswith("mean")]
    if not np.isfinite(table[["x", *means]].select_dtypes("number")).all(axis=None):
        listed = ", ".join(map(str, request.names.values()))
        raise RDError(f"One of {listed} is infinite in some row. Correct or drop it.")
    if keys or request.weighted:
        table[cell_format.VERSION_COLUMN] = 2
    dropped = {
        "with a missing value": groups.rows - int(table["n"].sum()) - weightless,
        "of weight zero": weightless,
    }
    table.attrs["notes"] = [f"Dropped {plural(n, 'row')} {why}." for why, n in dropped.items() if n]
    return table


def _scores(sums: pd.DataFrame, request: Request) -> pd.Series:
    """A bin stands at the mean score of all its lines."""
    if request.bins is None:
        return sums["x"]
    totals = (
        sums[["x_total", "w1" if request.weighted else "n"]].groupby(sums["bin"]).transform("sum")
    )
    return (totals["x_total"] / totals.iloc[:, 1]).mask(sums["bin"] == 0, request.bins[0])


def _plain_values(sums: pd.DataFrame, request: Request) -> dict[str, pd.Series]:
    n, values = sums["n"], {}
    for prefix, v in zip(("", "treatment_"), request.variables, strict=False):
        values[f"{prefix}mean"] = sums[v] + sums[f"{v}0"]
        values[f"{prefix}variance"] = sums[v + v].astype(float).clip(lower=0).where(n > 1)
    if "t" in request.variables:
        limit = np.sqrt(values["variance"] * values["treatment_variance"])
        covariance = (sums["yt"] - sums["y"] * sums["t"]) * n / (n - 1).where(n > 1)
        values["covariance"] = covariance.clip(-limit, limit)
    return values


def _weighted_values(sums: pd.DataFrame, request: Request) -> dict[str, pd.Series]:
    n = sums["n"]
    values = {name: sums[f"w{power}"] for name, power in cell_format.WEIGHT_TOTALS.items()}
    for prefix, v in zip(("", "treatment_"), request.variables, strict=False):
        values[f"{cell_format.UNWEIGHTED}{prefix}mean"] = sums[f"w0{v}"] / n + sums[f"{v}0"]
    for prefix, w in (("", "w1"), (cell_format.SQUARED, "w2")):
        for name, of in cell_format.moments_of(len(request.variables)).items():
            u, v = request.variables[of[0]], request.variables[of[-1]]
            mean_u, mean_v = sums[w + u] / sums[w], sums[w + v] / sums[w]
            if len(of) == 1:
                values[prefix + name] = mean_u + sums[f"{u}0"]
                continue
            moment = (sums[w + u + v] / sums[w] - mean_u * mean_v) * n / (n - 1).where(n > 1)
            if u == v:
                values[prefix + name] = moment.clip(lower=0)
            else:
                limit = np.sqrt(values[prefix + "variance"] * values[prefix + "treatment_variance"])
                values[prefix + name] = moment.clip(-limit, limit)
    return values
