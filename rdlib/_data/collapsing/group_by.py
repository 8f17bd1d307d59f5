"""One group-by, written in narwhals, that runs on pandas, DuckDB, Polars, Dask and Spark."""

from typing import Any

import narwhals as nw
import numpy as np
import pandas as pd

from rdlib._data.collapsing.columns import SINGLE_ERROR, cleaned, for_pandas, select_columns
from rdlib._data.collapsing.request import MAX_LINES, MAX_SCORES, Coding, Groups, Request
from rdlib._data.collapsing.scores import bin_of, during, inside, times_and_ranks
from rdlib._data.errors import RDError
from rdlib._data.single_precision import was_single_precision

_PROBE_ROWS = 250_000


def aggregate(source: Any, request: Request, coding: Coding | None = None) -> Groups:
    source = for_pandas(source, request)
    if isinstance(source, pd.DataFrame):
        source, coding = cleaned(source, request)
    coding = coding or Coding()
    frame, key_names, error = select_columns(source, request, coding)
    running, stored_type = request.names["x"], frame.collect_schema()["x"]
    zone = coding.zones.get(running, getattr(stored_type, "time_zone", None))
    if error is None and request.bins is not None:
        raise RDError("round_to= needs a numeric score. Round the times first, as to whole days.")
    if error is not None and (request.window is not None or request.bins is not None):
        first = frame.select("x").head(_PROBE_ROWS).collect()["x"].drop_nulls().to_numpy()
        if was_single_precision(np.unique(first[np.isfinite(first)])):
            error = SINGLE_ERROR
    if request.window is not None and error is not None:
        frame = frame.filter(inside(request.window, error, running))
    elif request.window is not None:
        frame = frame.filter(during(request, frame, zone, coding.levels.get(running)))
    frame = frame.with_columns(bin=nw.col("x"))
    if request.bins is not None and error is not None:
        frame = frame.with_columns(bin=bin_of(*request.bins, error))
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
        table["x"], table["bin"] = times_and_ranks(table["bin"].rename(running))
    elif request.bins is None:
        table["x"] = table["bin"]
    return Groups(table, key_names, int(groups["rows"].sum()))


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
