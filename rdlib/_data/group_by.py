"""One group-by, written in narwhals, that runs on pandas, DuckDB, Polars, Dask and Spark."""

from collections.abc import Hashable
from dataclasses import dataclass
from numbers import Real
from typing import Any

import narwhals as nw
import numpy as np
import pandas as pd

from rdlib._data.columns import as_numbers, find_column
from rdlib._data.errors import RDError
from rdlib._data.labels import as_labels
from rdlib._data.scores import as_date
from rdlib._data.single_precision import was_single_precision

MAX_SCORES = 100_000
MAX_LINES = 5_000_000
_PROBE_ROWS = 250_000
_SINGLE_ERROR = 6e-8


@dataclass(frozen=True)
class Request:
    """What to collapse. Inside the engine, columns go by the short names of their roles."""

    names: dict[str, Hashable]  # of the score x, the outcome y, and any treatment t and weight w
    by: tuple[Hashable, ...]
    window: Any
    bins: tuple[float, float] | None  # the cutoff, and the width

    @property
    def variables(self) -> list[str]:
        return [role for role in ("y", "t") if role in self.names]

    @property
    def keys(self) -> list[str]:
        return [f"key{number}" for number in range(len(self.by))]

    @property
    def weighted(self) -> bool:
        return "w" in self.names


@dataclass(frozen=True)
class Groups:
    """A row for each score (or `bin`) and combination of keys, with its `n` usable rows.

    Each variable v is measured from a nearby value, `v0`. Without weights, `v` is its mean, `vv`
    its variance and `yt` the mean product. With weights, `w{p}` is Σ w^p, and `w{p}v`, `w{p}vv` and
    `w{p}yt` are the sums of those terms times w^p.
    """

    table: pd.DataFrame
    key_names: list[Hashable]  # as the source spells them
    rows: int  # in the window, usable or not


def aggregate(source: Any, request: Request) -> Groups:
    levels: dict[Hashable, pd.Index] = {}
    if isinstance(source, pd.DataFrame):
        source, levels = _cleaned(source, request)
    frame, key_names, error = _select(source, request)
    if error is not None and (request.window is not None or request.bins is not None):
        first = frame.select("x").head(_PROBE_ROWS).collect()["x"].drop_nulls().to_numpy()
        if was_single_precision(np.unique(first[np.isfinite(first)])):
            error = _SINGLE_ERROR
    if request.window is not None:
        frame = frame.filter(_inside(request.window, error, request.names["x"]))
    if request.bins is None:
        frame = frame.with_columns(bin=nw.col("x"))
    elif error is None:
        raise RDError("round_to= needs a numeric score. Convert the dates to days first.")
    else:
        frame = frame.with_columns(bin=_bin(*request.bins, error))
    frame = _centred(_complete(frame, request), request)
    terms, moments = _weighted_moments(request) if request.weighted else _plain_moments(request)
    moments |= {"rows": nw.len(), "n": nw.col("y").count()}
    moments |= {f"{v}0": nw.col(f"{v}0").max() for v in request.variables}
    if terms:
        frame = frame.with_columns(**terms)
    groups = _fetch(frame.group_by("bin", *request.keys).agg(**moments), request)
    # Dropped first, since a missing key would turn whole numbers into floats.
    table = groups.drop_nulls(["bin", *request.keys]).to_pandas()
    for key, name in zip(request.keys, key_names, strict=True):
        if name in levels:
            table[key] = levels[name].take(table[key].astype(np.intp))
    if request.bins is None:
        table["x"] = pd.to_datetime(table["bin"]) if error is None else table["bin"]
    return Groups(table, key_names, int(groups["rows"].sum()))


def _cleaned(data: pd.DataFrame, request: Request) -> tuple[pd.DataFrame, dict[Hashable, Any]]:
    """The columns as a `Design` would read them. Keys become codes, whose levels are returned."""
    columns, levels = {}, {}
    for name in request.names.values():
        column = find_column(data, name, "collapse")
        as_it_is = column.dtype.kind == "M" or column.dtype == np.float32
        columns[column.name] = column.to_numpy() if as_it_is else as_numbers(column)
    for name in request.by:
        labels = as_labels(find_column(data, name, "by"))
        if labels.name not in columns:
            columns[labels.name] = np.where(labels.codes < 0, np.nan, labels.codes)
            levels[labels.name] = labels.levels
    return pd.DataFrame(columns), levels


def _select(source: Any, request: Request) -> tuple[Any, list[Hashable], float | None]:
    """The columns under the names of their roles; the keys' own names; and the relative rounding
    error of the score, which is None if it holds dates."""
    try:
        frame = nw.from_native(source).lazy()
    except TypeError:
        raise RDError(
            f"source must be a path or a data frame, not a {type(source).__name__}."
        ) from None
    schema, columns, error = frame.collect_schema(), {}, None
    header = pd.DataFrame(columns=list(schema))
    for role, wanted in request.names.items():
        name = find_column(header, wanted, "collapse").name
        if role == "x" and schema[name].is_temporal():
            columns[role] = nw.col(name).cast(nw.Datetime("us"))
            continue
        if not schema[name].is_numeric() and schema[name] != nw.Boolean:
            raise RDError(
                f"Column {name!r} holds {schema[name]}, not numbers. Look for stray text; if it "
                "has decimal commas, pass decimal=',' (--decimal)."
            )
        columns[role] = nw.col(name).cast(nw.Float64)
        if role == "x":
            error = _SINGLE_ERROR if schema[name] == nw.Float32 else 1e-14
    key_names = [find_column(header, wanted, "by").name for wanted in request.by]
    columns |= {key: nw.col(name) for key, name in zip(request.keys, key_names, strict=True)}
    return frame.select(**columns), key_names, error


def _inside(window: Any, error: float | None, running: Hashable) -> Any:
    if error is None:
        low, high = (
            as_date(edge, running, "each edge of the window").to_pydatetime() for edge in window
        )
    elif all(isinstance(edge, Real) for edge in window):  # let in the edges, however rounded
        low, high = window[0] - error * abs(window[0]), window[1] + error * abs(window[1])
    else:
        raise RDError(f"{running} holds numbers, so the window must be two numbers.")
    if not low <= high:
        raise RDError(f"window must be the lowest and then the highest score, not {window!r}.")
    return nw.col("x").is_between(low, high)


def _bin(cutoff: float, width: float, error: float) -> Any:
    """A number for each bin. The cutoff has bin 0 to itself, since either side may claim it."""
    position, slack = (nw.col("x") - cutoff) / width, 1e-9 + error * nw.col("x").abs() / width
    return (position + slack).floor() + 0.5 * (position.abs() > slack).cast(nw.Float64)


def _complete(frame: Any, request: Request) -> Any:
    """A row that lacks one value lacks them all. One of weight zero lacks all but that weight."""
    values = [*request.variables, "w"] if request.weighted else request.variables
    frame = frame.with_columns(nw.col(values).fill_nan(None))
    if len(values) == 1:
        return frame
    complete = ~nw.col("y").is_null()
    for name in values[1:]:
        complete = complete & ~nw.col(name).is_null()
    usable = complete & (nw.col("w") != 0) if request.weighted else complete
    kept = {
        name: nw.when(complete if name == "w" else usable).then(nw.col(name)) for name in values
    }
    return frame.with_columns(**kept)


def _centred(frame: Any, request: Request) -> Any:
    """Each variable v less a nearby value v0. Plain sums of squares, as Dask's and all weighted
    ones are, need each cell's own mean. The engines' variances are stable given any typical
    value."""
    variables, keys = request.variables, ["bin", *request.keys]
    is_dask = frame.implementation.is_dask()
    if not is_dask:  # this look at the first rows also refuses a continuous score at once
        probe = frame.head(_PROBE_ROWS).group_by("bin").agg(nw.col(variables).mean())
        first = _fetch(probe, request).to_pandas()
    if is_dask or request.weighted:
        centres = frame.group_by(*keys).agg(**{f"{v}0": nw.col(v).mean() for v in variables})
        frame = frame.join(centres, on=keys, how="left")
    else:
        typical = {v: np.nan_to_num(first[v].median(), posinf=0, neginf=0) for v in variables}
        frame = frame.with_columns(**{f"{v}0": nw.lit(float(typical[v])) for v in variables})
    return frame.with_columns(**{v: nw.col(v) - nw.col(f"{v}0") for v in variables})


def _plain_moments(request: Request) -> tuple[dict[str, Any], dict[str, Any]]:
    """The terms to compute in each row, and their aggregates."""
    terms: dict[str, Any] = {}
    moments: dict[str, Any] = {}
    for v in request.variables:
        moments |= {v: nw.col(v).mean(), v + v: nw.col(v).var()}
    if "t" in request.variables:
        terms["yt"], moments["yt"] = nw.col("y") * nw.col("t"), nw.col("yt").mean()
    if request.bins is not None:
        terms["x_total"], moments["x_total"] = (
            nw.col("x") + 0 * nw.col("y"),
            nw.col("x_total").sum(),
        )
    return terms, moments


def _weighted_moments(request: Request) -> tuple[dict[str, Any], dict[str, Any]]:
    w = nw.col("w")
    products = {v: nw.col(v) for v in request.variables}
    products |= {v + v: nw.col(v) * nw.col(v) for v in request.variables}
    if "t" in request.variables:
        products["yt"] = nw.col("y") * nw.col("t")
    terms = {"w1": w, "w2": w * w, "w4": w * w * w * w, "weightless": (w == 0).cast(nw.Float64)}
    for name, product in products.items():
        terms |= {f"w1{name}": w * product, f"w2{name}": w * w * product}
    terms |= {f"w0{v}": nw.col(v) for v in request.variables}
    if request.bins is not None:
        terms["x_total"] = w * nw.col("x")
    moments = {name: nw.col(name).sum() for name in terms}
    return terms, moments | {"lightest": w.min()}


def _fetch(lazy: Any, request: Request) -> Any:
    groups = lazy.head((MAX_LINES if request.by else MAX_SCORES) + 2).collect()
    if groups["bin"].drop_nulls().n_unique() > MAX_SCORES:
        raise RDError(
            f"{request.names['x']} has more than {MAX_SCORES:,} distinct values, so its cell table "
            "would be little smaller than the data. Round it with round_to= and cutoff= (--round "
            "and --cutoff), or keep a window= (--window)."
        )
    if len(groups) > MAX_LINES:
        raise RDError(
            f"The cell table would have more than {MAX_LINES:,} lines. Use fewer or coarser "
            "columns in by= (--by), round the score, or keep a window= (--window)."
        )
    return groups
