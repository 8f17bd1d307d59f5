"""One group-by, written in narwhals, that runs on pandas, DuckDB, Polars, Dask and Spark."""

from numbers import Real
from typing import Any

import narwhals as nw
import numpy as np
import pandas as pd

from rdlib._data.columns import as_numbers, find_column
from rdlib._data.errors import RDError
from rdlib._data.scores import as_date

MAX_SCORES = 100_000
_PROBE_ROWS = 250_000


def aggregate(source: Any, names: dict[str, str], window: Any, bins: Any) -> pd.DataFrame:
    """A row per score: its `rows`, the `n` that are complete, and their moments."""
    frame, error = _select(source, names)
    x, variables = nw.col("x"), [role for role in names if role != "x"]
    if window is not None:
        frame = frame.filter(_inside(window, error, names["x"]))
    if len(variables) == 2:  # a row missing either is missing both
        frame = frame.with_columns(y=nw.col("y") + 0 * nw.col("t"), t=nw.col("t") + 0 * nw.col("y"))
    if bins is not None and error is None:
        raise RDError("round_to= needs a numeric score. Convert the dates to days first.")
    key = x if bins is None else _bin(bins[0], bins[1], error or 0)
    frame = _centred(
        frame.with_columns(nw.col(variables).fill_nan(None), key=key), variables, names["x"]
    )
    moments = {"rows": nw.len(), "n": nw.col("y").count()}
    for v in variables:
        moments |= {v: nw.col(v).mean(), f"{v}0": nw.col(f"{v}0").max(), f"{v}{v}": nw.col(v).var()}
    if len(variables) == 2:
        frame, moments["yt"] = frame.with_columns(yt=nw.col("y") * nw.col("t")), nw.col("yt").mean()
    if bins is not None:
        frame, moments["x"] = frame.with_columns(x=x + 0 * nw.col("y")), x.mean()
    groups = _fetch(frame.group_by("key").agg(**moments), names["x"])
    if bins is not None:
        return groups.assign(x=groups["x"].mask(groups["key"] == 0, bins[0]))
    return groups.assign(x=pd.to_datetime(groups["key"]) if error is None else groups["key"])


def _select(source: Any, names: dict[str, str]) -> tuple[Any, float | None]:
    """The columns under the names of their roles, and the relative rounding error of the score,
    which is None if it holds dates."""
    if isinstance(source, pd.DataFrame):
        found = {name: find_column(source, name, "collapse") for name in names.values()}
        as_they_are = {n for n, c in found.items() if c.dtype.kind == "M" or c.dtype == np.float32}
        source = pd.DataFrame(
            {n: c.to_numpy() if n in as_they_are else as_numbers(c) for n, c in found.items()}
        )
    try:
        frame = nw.from_native(source).lazy()
    except TypeError:
        raise RDError(
            f"source must be a path or a data frame, not a {type(source).__name__}."
        ) from None
    schema, columns, error = frame.collect_schema(), {}, None
    for role, wanted in names.items():
        name = find_column(pd.DataFrame(columns=list(schema)), wanted, "collapse").name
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
            error = 6e-8 if schema[name] == nw.Float32 else 1e-14
    return frame.select(**columns), error


def _inside(window: Any, error: float | None, running: str) -> Any:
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


def _centred(frame: Any, variables: list[str], running: str) -> Any:
    """Each variable v less a nearby value v0. Dask's variance is a plain sum of squares, so it
    needs each cell's own mean; the other engines are stable given any typical value."""
    if frame.implementation.is_dask():
        centres = frame.group_by("key").agg(**{f"{v}0": nw.col(v).mean() for v in variables})
        frame = frame.join(centres, on="key", how="left")
    else:  # this look at the first rows also refuses a continuous score at once
        first = _fetch(
            frame.head(_PROBE_ROWS).group_by("key").agg(nw.col(variables).mean()), running
        )
        typical = {v: np.nan_to_num(first[v].median(), posinf=0, neginf=0) for v in variables}
        frame = frame.with_columns(**{f"{v}0": nw.lit(float(typical[v])) for v in variables})
    return frame.with_columns(**{v: nw.col(v) - nw.col(f"{v}0") for v in variables})


def _fetch(lazy: Any, running: str) -> pd.DataFrame:
    groups = lazy.head(MAX_SCORES + 2).collect().to_pandas()
    if groups["key"].count() > MAX_SCORES:
        raise RDError(
            f"{running} has more than {MAX_SCORES:,} distinct values, so its cell table would be "
            "little smaller than the data. Round it with round_to= and cutoff= (--round and "
            "--cutoff), or keep a window= (--window)."
        )
    return groups
