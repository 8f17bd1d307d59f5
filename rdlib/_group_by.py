"""One group-by, written in narwhals, that runs on pandas, DuckDB, Polars, Dask and Spark."""

from typing import Any

import narwhals as nw
import numpy as np
import pandas as pd

from rdlib._columns import as_numbers, find_column
from rdlib._errors import RDError

MAX_SCORES = 100_000
_PROBE_ROWS = 250_000


def aggregate(source: Any, names: dict[str, str], window: Any, bins: Any) -> pd.DataFrame:
    """A row per score: its `rows`, the `n` that are complete, and their moments."""
    if isinstance(source, pd.DataFrame):
        found = {name: find_column(source, name, "collapse") for name in names.values()}
        source = pd.DataFrame(
            {n: c.to_numpy() if c.dtype.kind == "M" else as_numbers(c) for n, c in found.items()}
        )
    try:
        frame = nw.from_native(source).lazy()
    except TypeError:
        raise RDError(
            f"source must be a path or a data frame, not a {type(source).__name__}."
        ) from None
    schema = frame.collect_schema()
    header = pd.DataFrame(columns=list(schema))
    own = {role: find_column(header, name, "collapse").name for role, name in names.items()}
    dated = schema[own["x"]].is_temporal()
    if dated and bins:
        raise RDError("round_to= needs a numeric score. Convert the dates to days first.")
    for role, name in own.items():
        if not (schema[name].is_numeric() or schema[name] == nw.Boolean or (dated and role == "x")):
            raise RDError(
                f"Column {name!r} holds {schema[name]}, not numbers. Look for stray text; if it "
                "has decimal commas, pass decimal=',' (--decimal)."
            )
    frame = frame.select(
        **{
            role: nw.col(name) if dated and role == "x" else nw.col(name).cast(nw.Float64)
            for role, name in own.items()
        }
    )
    x, variables = nw.col("x"), [role for role in own if role != "x"]
    if window is not None:
        if not dated:  # let in the edges, whatever their rounding error
            error = 1e-7 if schema[own["x"]] == nw.Float32 else 1e-14
            window = window[0] - error * abs(window[0]), window[1] + error * abs(window[1])
        frame = frame.filter(x.is_between(*window))
    if len(variables) == 2:  # a row missing either is missing both
        frame = frame.with_columns(y=nw.col("y") + 0 * nw.col("t"), t=nw.col("t") + 0 * nw.col("y"))
    frame = frame.with_columns(
        nw.col(variables).fill_nan(None), key=x if bins is None else _bin(x, *bins)
    )

    def fetch(lazy: Any) -> pd.DataFrame:
        return lazy.collect().to_pandas()

    # Variances are of deviations from a nearby value. Dask takes a plain sum of squares, so it
    # needs each cell's own mean; the other engines are stable given any typical value.
    if frame.implementation.is_dask():
        centres = frame.group_by("key").agg(**{f"{v}0": nw.col(v).mean() for v in variables})
        frame = frame.join(centres, on="key", how="left")
    else:
        first = fetch(
            frame.head(_PROBE_ROWS)
            .group_by("key")
            .agg(nw.col(variables).mean())
            .head(MAX_SCORES + 2)
        )
        _check_count(first, names["x"])
        frame = frame.with_columns(
            **{
                f"{v}0": nw.lit(float(np.nan_to_num(first[v].median(), posinf=0, neginf=0)))
                for v in variables
            }
        )
    frame = frame.with_columns(**{v: nw.col(v) - nw.col(f"{v}0") for v in variables})
    moments = {"rows": nw.len(), "n": nw.col("y").count()}
    for v in variables:
        moments |= {v: nw.col(v).mean(), f"{v}0": nw.col(f"{v}0").max(), f"{v}{v}": nw.col(v).var()}
    if len(variables) == 2:
        frame, moments["yt"] = frame.with_columns(yt=nw.col("y") * nw.col("t")), nw.col("yt").mean()
    if bins is not None:
        frame, moments["x"] = frame.with_columns(x=x + 0 * nw.col("y")), x.mean()
    groups = fetch(frame.group_by("key").agg(**moments).head(MAX_SCORES + 2))
    _check_count(groups, names["x"])
    return (
        groups
        if bins
        else groups.assign(x=pd.to_datetime(groups["key"]) if dated else groups["key"])
    )


def _bin(x: Any, cutoff: float, width: float) -> Any:
    """A number for each bin. The cutoff has a bin of its own, since either side may claim it."""
    position = (x - cutoff) / width
    return (position + 1e-9).floor() + 0.5 * (position.abs() > 1e-9).cast(nw.Float64)


def _check_count(groups: pd.DataFrame, running: str) -> None:
    if groups["key"].count() > MAX_SCORES:
        raise RDError(
            f"{running} has more than {MAX_SCORES:,} distinct values, so its cell table would be "
            "little smaller than the data. Round it with round_to= and cutoff= (--round and "
            "--cutoff), or keep a window= (--window)."
        )
