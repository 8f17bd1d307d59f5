"""How time and memory grow with the rows, and `collapse` against a bare GROUP BY."""

import sys
import tempfile
from functools import partial
from pathlib import Path

import duckdb
import numpy as np
import pandas as pd
from measure import continuous, extra_megabytes, in_new_process, peak_megabytes, timed

import rdlib as rd

ESTIMATORS = {
    "local_poly": partial(rd.local_poly, bandwidth=1),
    "honest": rd.honest,
    "robust": rd.robust,
}
PARQUET_ROWS = 10**8


def growth(name: str, n: int) -> tuple[float, float]:
    """Seconds, and memory as a multiple of the two input columns."""
    data = continuous(n)

    def call() -> rd.Estimate:
        return ESTIMATORS[name](rd.Design(data, "y", "x", 0))

    memory = extra_megabytes(call) * 1e6 / (16 * n)
    return timed(call)[0], memory


def group_by(path: Path) -> pd.DataFrame:
    query = (
        "SELECT x, count(*) AS n, avg(y), var_samp(y) FROM read_parquet(?) GROUP BY x ORDER BY x"
    )
    with duckdb.connect() as database:
        return database.execute(query, [str(path)]).df()


def collapse(path: Path) -> pd.DataFrame:
    return rd.collapse(path, "y", "x")


def measured(function: object, path: Path) -> tuple[float, pd.DataFrame, float]:
    return *timed(partial(function, path), budget=8), peak_megabytes()


def main() -> None:
    print("\n| Estimator | Rows | Time | Memory over input |\n|---|--:|--:|--:|")
    for name in ESTIMATORS:
        for n in (10**6, 10**7):
            seconds, memory = in_new_process(growth, name, n)
            print(f"| {name} | {n:,} | {seconds:.2f} s | {memory:.1f} |", flush=True)
    with tempfile.TemporaryDirectory() as folder, duckdb.connect() as database:
        path = Path(folder, "rows.parquet")
        columns = (
            "(hash(i) % 61)::INTEGER - 30 AS x, 0.01 * x + (x >= 0)::INTEGER + hash(-i) / 2e19 AS y"
        )
        database.sql(f"SELECT {columns} FROM range({PARQUET_ROWS}) AS t(i)").write_parquet(
            str(path)
        )
        bare, ours = (in_new_process(measured, function, path) for function in (group_by, collapse))
    print(
        f"\nCollapsing {PARQUET_ROWS:,} rows of Parquet: {ours[0]:.2f} s and {ours[2]:.0f} MB for "
        f"the whole process; a bare GROUP BY takes {bare[0]:.2f} s. Ratio {ours[0] / bare[0]:.2f}."
    )
    if not np.allclose(ours[1], bare[1], rtol=1e-9):
        sys.exit("The two cell tables differ.")


if __name__ == "__main__":
    main()
