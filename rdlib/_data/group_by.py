"""One group-by, written in narwhals, that runs on pandas, DuckDB, Polars, Dask and Spark."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field
from numbers import Real
from typing import Any

import narwhals as nw
import numpy as np
import pandas as pd

from rdlib._data import times
from rdlib._data.columns import as_numbers, find_column
from rdlib._data.errors import RDError
from rdlib._data.frames import as_frame
from rdlib._data.labels import as_labels
from rdlib._data.scores import Scale, scale_of_times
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
    def columns(self) -> list[Hashable]:
        return list(dict.fromkeys([*self.names.values(), *self.by]))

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


@dataclass
class Coding:
    """What an engine cannot tell about its columns, by the names that were asked for."""

    levels: dict[Hashable, pd.Index] = field(default_factory=dict)  # of columns that hold codes
    zones: dict[Hashable, Any] = field(default_factory=dict)
    stored_as: dict[Hashable, Hashable] = field(default_factory=dict)


def aggregate(source: Any, request: Request, coding: Coding | None = None) -> Groups:
    source = _for_pandas(source, request)
    if isinstance(source, pd.DataFrame):
        source, coding = _cleaned(source, request)
    coding = coding or Coding()
    frame, key_names, error = _select(source, request, coding)
    running, stored_type = request.names["x"], frame.collect_schema()["x"]
    zone = coding.zones.get(running, getattr(stored_type, "time_zone", None))
    if error is None and request.bins is not None:
        raise RDError("round_to= needs a numeric score. Round the times first, as to whole days.")
    if error is not None and (request.window is not None or request.bins is not None):
        first = frame.select("x").head(_PROBE_ROWS).collect()["x"].drop_nulls().to_numpy()
        if was_single_precision(np.unique(first[np.isfinite(first)])):
            error = _SINGLE_ERROR
    if request.window is not None and error is not None:
        frame = frame.filter(_inside(request.window, error, running))
    elif request.window is not None:
        frame = frame.filter(_during(request, frame, zone, coding.levels.get(running)))
    frame = frame.with_columns(bin=nw.col("x"))
    if request.bins is not None and error is not None:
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
    for own, name in zip(["bin", *request.keys], [running, *request.by], strict=True):
        if name in coding.levels:
            table[own] = coding.levels[name].take(table[own].astype(np.intp))
        elif name in coding.zones or (own == "bin" and zone is not None):
            table[own] = pd.to_datetime(table[own], utc=True).dt.tz_convert(
                coding.zones.get(name, zone)
            )
    if error is None:
        table["x"], table["bin"] = _as_times(table["bin"].rename(running))
    elif request.bins is None:
        table["x"] = table["bin"]
    return Groups(table, key_names, int(groups["rows"].sum()))


def _for_pandas(source: Any, request: Request) -> Any:
    """A table in memory goes the way of a `Design` if it has text, or types that engines lack."""
    frame = nw.from_native(source, pass_through=True)
    if isinstance(frame, nw.DataFrame) and not isinstance(source, pd.DataFrame):
        header = pd.DataFrame(columns=frame.columns)
        names = [find_column(header, name, "collapse").name for name in request.columns]
        frame = frame.select(list(dict.fromkeys(names)))
        is_plain = all(each.is_numeric() for each in frame.schema.dtypes())
        if not is_plain or frame.implementation.is_pyarrow():  # whose Periods look like numbers
            return as_frame(frame.to_native(), "source")
    return as_frame(source, "source") if isinstance(source, Mapping) else source


def _cleaned(data: pd.DataFrame, request: Request) -> tuple[pd.DataFrame, Coding]:
    """The columns as a `Design` would read them. Keys and times become codes."""
    columns, coding = {}, Coding()
    for name in request.columns:
        column = find_column(data, name, "collapse")
        found = times.as_times(column) if name == request.names["x"] else None
        if found is not None or name not in request.names.values():
            labels = as_labels(column if found is None else found[1])
            values, coding.levels[name] = labels.as_floats(), labels.levels
            if found is not None and found[0] == "times of day":
                coding.levels[name] = pd.Index(times.as_clock(pd.Series(labels.levels)))
        else:
            values = column.to_numpy() if column.dtype == np.float32 else as_numbers(column)
        columns[column.name] = values
    return pd.DataFrame(columns), coding


def _select(
    source: Any, request: Request, coding: Coding
) -> tuple[Any, list[Hashable], float | None]:
    """The columns under the names of their roles; the keys' own names; and the relative rounding
    error of the score, which is None if it holds times."""
    try:
        frame = nw.from_native(source).lazy()
    except TypeError:
        raise RDError(
            f"source must be a path or a data frame, not a {type(source).__name__}."
        ) from None
    schema, columns, error = frame.collect_schema(), {}, None
    header = pd.DataFrame(columns=list(schema))
    stored: dict[Hashable, Any] = {
        name: coding.stored_as.get(name) or find_column(header, name, "collapse").name
        for name in request.columns
    }
    for role, name in request.names.items():
        stored_type = schema[stored[name]]
        is_number = name not in coding.levels and (
            stored_type.is_numeric() or stored_type == nw.Boolean
        )
        if role == "x" and not is_number:
            column = nw.col(stored[name])
            columns[role] = column.cast(nw.Datetime("us")) if stored_type == nw.Date else column
            continue
        if not is_number:
            held = "times" if name in coding.levels else stored_type
            raise RDError(f"Column {name!r} holds {held}. Convert it to numbers.")
        columns[role] = nw.col(stored[name]).cast(nw.Float64)
        if role == "x":
            error = _SINGLE_ERROR if stored_type == nw.Float32 else 1e-14
    columns |= {
        key: nw.col(stored[name]) for key, name in zip(request.keys, request.by, strict=True)
    }
    key_names = [name if coding.stored_as else stored[name] for name in request.by]
    return frame.select(**columns), key_names, error


def _scale(column: pd.Series) -> tuple[Scale, pd.Series]:
    if (found := scale_of_times(column, None)) is None:
        raise RDError(
            f"Column {column.name!r} is not stored as numbers, nor as times that rdlib knows, "
            "such as text in the form 1950-04-03. Convert it first."
        )
    return found


def _as_times(column: pd.Series) -> tuple[pd.Series, pd.Series]:
    """Times as a cell table holds them, and their ranks."""
    if column.isna().all():
        return column, column
    scale, values = _scale(column)
    if values.nunique() < column[values.notna()].nunique():
        raise RDError(f"Column {column.name!r} spells one time in two ways. Convert it first.")
    ranks = values.rank(method="dense")
    if scale.kind == "times of day":
        return times.as_clock(values), ranks
    return values if scale.kind == "periods" else values.dt.as_unit("us"), ranks


def _check_order(window: Any, low: Any, high: Any) -> None:
    if not low <= high:
        raise RDError(f"window must be the lowest and then the highest score, not {window!r}.")


def _inside(window: Any, error: float, running: Hashable) -> Any:
    if not all(isinstance(edge, Real) for edge in window):
        raise RDError(f"{running} holds numbers, so the window must be two numbers.")
    low, high = window[0] - error * abs(window[0]), window[1] + error * abs(window[1])
    _check_order(window, low, high)
    return nw.col("x").is_between(low, high)  # which lets in the edges, however rounded


def _during(request: Request, frame: Any, zone: Any, levels: pd.Index | None) -> Any:
    """The window of a score of times. Engines compare dates; other times are compared here."""
    stored_type, running = frame.collect_schema()["x"], request.names["x"]
    if stored_type == nw.Datetime:
        scale = Scale(running, "dates", zone=zone)
    else:
        stored = levels
        if stored is None:
            distinct = frame.select("x").drop_nulls().unique().head(MAX_LINES + 1).collect()
            stored = pd.Index(distinct["x"].to_list())
        if len(stored) > MAX_LINES:
            raise RDError(f"{running} has over {MAX_LINES:,} values. Convert it to numbers.")
        scale, values = _scale(pd.Series(stored, name=running))
    low, high = (scale.moment(edge, "each edge of the window") for edge in request.window)
    _check_order(request.window, low, high)
    if stored_type == nw.Datetime:
        if zone is not None:
            low, high = (edge.tz_convert(stored_type.time_zone) for edge in (low, high))
        return nw.col("x").is_between(low.to_pydatetime(), high.to_pydatetime())
    inside = (values.dt.start_time if scale.kind == "periods" else values).between(low, high)
    assert stored is not None
    kept = stored[inside] if levels is None else np.flatnonzero(inside).astype(float)
    return nw.col("x").is_in(kept.tolist())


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
