"""`collapse`: the cell table, computed by whichever engine holds the data."""

import glob
import string
import tempfile
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from rdlib._data.errors import RDError, check_choice, check_integer, check_number, plural
from rdlib._data.extras import require
from rdlib._data.group_by import aggregate
from rdlib._data.reading.delimited import open_plain
from rdlib._data.reading.read import read_data

_MISSING = ["", "NA", "N/A", "#N/A", ".", *(f".{letter}" for letter in string.ascii_lowercase)]
_TEXT = {".csv", ".tsv", ".txt"}


def collapse(
    source: Any,
    outcome: str,
    running: str,
    *,
    treatment: str | None = None,
    window: Sequence[Any] | None = None,
    round_to: float | None = None,
    cutoff: float | None = None,
    min_count: int = 1,
    decimal: str | None = None,
) -> pd.DataFrame:
    """The table of `Design.to_cells`, from data too large or too restricted to move.

    Rows with a missing value are dropped, and counted in `attrs["notes"]` of the result.

    Parameters
    ----------
    source
        A CSV or Parquet file, a pattern such as "parts/*.parquet", or a folder of Parquet files,
        all read out of core by DuckDB; or a pandas, Polars, Dask, Spark or DuckDB frame. Other
        files that `read_data` knows are loaded whole.
    window
        The lowest and highest score to keep.
    round_to, cutoff
        Pool scores into bins of this width, counted from the cutoff so that none straddles it.
        Each bin stands at its mean score. Without this, over 100,000 scores are refused.
    min_count
        Refuse if any cell has fewer rows than this, as a guard against disclosure.
    decimal
        The decimal mark of a CSV file: by default ".", but required if it has semicolons.

    Examples
    --------
    >>> import rdlib as rd
    >>> rd.collapse(rd.datasets.load("lalive"), "duration", "age", window=(49, 51)).shape
    (25, 4)
    """
    min_count = check_integer("min_count", min_count, 1)
    if decimal is not None:
        check_choice("decimal", decimal, (".", ","))
    if window is not None and len(window) != 2:
        raise RDError(f"window must be the lowest and the highest score to keep, not {window!r}.")
    bins = None
    if round_to is not None:
        if cutoff is None:
            raise RDError(
                "round_to= (--round) needs cutoff= (--cutoff), so that no bin straddles it."
            )
        bins = float(cutoff), check_number("round_to", round_to)
    names = {"x": running, "y": outcome} | ({} if treatment is None else {"t": treatment})
    if isinstance(source, str | Path):
        groups = _from_files(source, names, window, bins, decimal)
    else:
        groups = aggregate(source, names, window, bins)
    table = _as_table(groups, names)
    if (small := table["n"] < min_count).any():
        raise RDError(
            f"{plural(small.sum(), 'cell')} would have fewer than {min_count} rows, the first at "
            f"{running} = {table['x'][small].iloc[0]}. Narrow the window, or round the score."
        )
    return table


def _from_files(
    source: str | Path, names: dict[str, str], window: Any, bins: Any, decimal: str | None
) -> pd.DataFrame:
    path = Path(source).expanduser()
    if path.is_dir():
        files = sorted(path.rglob("*.parquet"))
    else:
        files = [path] if path.is_file() else sorted(map(Path, glob.glob(str(path))))  # noqa: PTH207
    if not files:
        raise RDError(f"There is no file at {source}.")
    suffixes = {suffix.lower() for suffix in files[0].suffixes[-2:]}
    if not suffixes & {".parquet", *_TEXT}:
        frames = [read_data(file, names.values(), decimal=decimal) for file in files]
        return aggregate(pd.concat(frames, ignore_index=True), names, window, bins)
    if ".parquet" not in suffixes and decimal is None:
        with open_plain(files[0]) as file:
            if b";" in file.readline(10_000):
                raise RDError(
                    f"{files[0].name} is separated by semicolons, so 1.234 or 1,234 could be read "
                    "two ways. Name the decimal mark with decimal= (--decimal)."
                )
    duckdb = require("duckdb", "duckdb", "Collapsing a CSV or Parquet file")
    listed = [glob.escape(str(file)) for file in files]
    with (
        tempfile.TemporaryDirectory() as spill,
        duckdb.connect(
            config={"temp_directory": spill, "autoinstall_known_extensions": False}
        ) as database,
    ):
        try:
            if ".parquet" in suffixes:
                rows = database.read_parquet(
                    listed, union_by_name=len(files) > 1, hive_partitioning=path.is_dir()
                )
            else:
                rows = database.read_csv(
                    listed,
                    header=True,
                    na_values=_MISSING,
                    decimal=decimal or ".",
                    union_by_name=len(files) > 1,
                    # Types are guessed from the first rows, so allow neither integers, which later
                    # rows may outgrow, nor dates whose day and month could be swapped.
                    auto_type_candidates=["BOOLEAN", "DOUBLE", "DATE", "VARCHAR"],
                    date_format="%Y-%m-%d",
                )
            return aggregate(rows, names, window, bins)
        except duckdb.Error as error:
            cause = " ".join(str(error).partition("\n\n")[0].split())
            raise RDError(
                f"Cannot collapse {source}: {cause} The columns must hold plain, finite numbers. "
                "rd.read_data reads untidier files, in memory."
            ) from None


def _as_table(groups: pd.DataFrame, names: dict[str, str]) -> pd.DataFrame:
    cells = (
        groups[groups["key"].notna() & (groups["n"] > 0)].sort_values("key").reset_index(drop=True)
    )
    if cells.empty:
        raise RDError("No complete rows are left. Check the columns and the window.")
    n = cells["n"].astype(np.int64)
    table = pd.DataFrame({"x": cells["x"], "n": n})
    for prefix, v in (("", "y"), ("treatment_", "t")):
        if v in names:
            table[f"{prefix}mean"] = cells[v] + cells[f"{v}0"]
            table[f"{prefix}variance"] = cells[v + v].astype(float).clip(lower=0).where(n > 1)
    if not np.isfinite(table.filter(regex="^x$|mean").select_dtypes("number")).all(axis=None):
        raise RDError(
            f"One of {', '.join(names.values())} is infinite in some row. Correct or drop it."
        )
    if "t" in names:
        limit = np.sqrt(table["variance"] * table["treatment_variance"])
        covariance = (cells["yt"] - cells["y"] * cells["t"]) * n / (n - 1).where(n > 1)
        table["covariance"] = covariance.clip(-limit, limit)
    dropped = int(groups["rows"].sum() - n.sum())
    table.attrs["notes"] = [f"Dropped {plural(dropped, 'row')} with a missing value."] * bool(
        dropped
    )
    return table
