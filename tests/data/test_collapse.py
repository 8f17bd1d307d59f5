import os
import shutil
import sys
from decimal import Decimal

import by_rows
import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from pytest import approx

import rdlib as rd
from rdlib._cli import main
from rdlib._data.collapsing import files as collapse_files

NO_ENGINE = "needs `make engines`"


@pytest.fixture(scope="module")
def data():
    rows = by_rows.with_groups(0, 3000, scores=8)[["x", "y", "took", "w", "b", "c"]]
    rows.loc[0, "x"] = 3  # a cell of one row
    rows.loc[50::500, "w"] = 0
    for offset, column in enumerate(rows, start=1):
        rows.loc[offset::97, column] = np.nan if rows[column].dtype.kind in "biuf" else None
    # One outcome far from zero, and one whose cells are far from each other.
    rows = rows.assign(**{"far y": rows["y"] + 1e9, "steep": rows["y"] + 1e8 * rows["x"]})
    day = pd.Timestamp("2020-03-27") + pd.to_timedelta(rows["x"].rank(method="dense"), unit="D")
    return rows.assign(month=day.dt.strftime("2001-%d").where(day.dt.day <= 12, "2001-12"), day=day)


@pytest.fixture(
    scope="module",
    params=[
        "pandas",
        "csv",
        "csv.gz",
        "large.csv",
        "large.csv.gz",
        "parquet",
        "stata",
        "polars",
        pytest.param("dask", marks=pytest.mark.slow),
        pytest.param("spark", marks=pytest.mark.slow),
    ],
)
def source(request, data, tmp_path_factory):
    path = tmp_path_factory.mktemp("my [data]") / f"rows.{request.param}"
    if request.param != "stata":  # which has no zones
        data = data.assign(day=data["day"].dt.tz_localize("Europe/Berlin").dt.as_unit("us"))
    if request.param == "pandas":
        yield data
    elif "csv" in request.param:
        data.to_csv(path, index=False, na_rep="NA")
        with pytest.MonkeyPatch.context() as patch:
            if "large" in request.param:
                patch.setattr(collapse_files, "SMALL_TEXT", 0)
                patch.setattr(collapse_files, "largest_size", lambda: 0)
            yield path
    elif request.param == "parquet":
        path.mkdir()
        for part in range(2):
            data[part::2].to_parquet(path / f"{part}.parquet")
        yield path
    elif request.param == "stata":
        data.rename(columns={"far y": "far_y"}).to_stata(path.with_suffix(".dta"))
        yield path.with_suffix(".dta")
    elif request.param == "polars":
        yield (
            pytest.importorskip("polars", reason=NO_ENGINE)
            .from_pandas(data, nan_to_null=False)
            .lazy()
        )
    elif request.param == "dask":
        distributed = pytest.importorskip("distributed", reason=NO_ENGINE)
        frames = pytest.importorskip("dask.dataframe", reason=NO_ENGINE)
        options = {
            "n_workers": 2,
            "threads_per_worker": 1,
            "dashboard_address": None,
            "host": "127.0.0.1",
        }
        with (
            distributed.LocalCluster(processes=True, **options) as cluster,
            distributed.Client(cluster),
        ):
            yield frames.from_pandas(data, npartitions=3)
    else:
        spark = pytest.importorskip("pyspark.sql", reason=NO_ENGINE)
        if not shutil.which("java"):
            pytest.skip("Spark needs Java")
        os.environ.update(SPARK_LOCAL_IP="127.0.0.1", PYSPARK_PYTHON=sys.executable)
        data.to_parquet(path.parent.parent / "spark.parquet")
        builder = spark.SparkSession.builder.master("local[2]").config("spark.ui.enabled", False)
        builder = builder.config("spark.sql.session.timeZone", "Europe/Berlin")
        session = builder.config("spark.sql.shuffle.partitions", 2).getOrCreate()
        yield session.read.parquet(str(path.parent.parent / "spark.parquet"))
        session.stop()


# One test, so that each engine starts once however the tests are shared among processes.
@pytest.mark.filterwarnings("ignore::Warning:(pyspark|distributed|dask)", "ignore::ResourceWarning")
def test_every_engine_gives_the_in_memory_table(source, data):
    for outcome, treatment in (("y", None), ("far y", "took"), ("steep", None)):
        name = outcome.replace(" ", "_") if str(source).endswith(".dta") else outcome
        design = rd.Design(data, outcome, "x", 0, treatment=treatment)
        table = rd.collapse(source, name, "x", treatment=treatment)
        pd.testing.assert_frame_equal(table, design.to_cells(), rtol=1e-6, atol=1e-7)
        assert table.attrs["notes"] == [
            f"Dropped {len(data) - design.n_obs} rows with a missing value."
        ]
    for outcome, weights in (("steep", "w"), ("y", None)):
        options = {"treatment": "took", "weights": weights}
        design = rd.Design(data, outcome, "x", 0, absorb=["b", "c"], **options)
        table = rd.collapse(source, outcome, "x", by=["b", "c"], **options)
        pd.testing.assert_frame_equal(table, design.to_cells(), rtol=1e-6, atol=1e-7)
        assert [note.split()[1] for note in table.attrs["notes"]] == [
            note.split()[1] for note in design.notes
        ]
    table = rd.collapse(source, "y", "x", window=(-0.75, 0.75), round_to=0.25, cutoff=0)
    rows = data.dropna(subset=["x", "y"]).query("abs(x) <= 0.75")
    bins = rows.groupby([np.floor(4 * rows["x"]), rows["x"] != 0])
    expected = bins.agg(x=("x", "mean"), n=("y", "size"), mean=("y", "mean"), variance=("y", "var"))
    pd.testing.assert_frame_equal(table, expected.reset_index(drop=True))
    for running, window in (
        ("day", ("2020-03-29", "2020-04-02")),
        ("month", ("2001-02", "2001m6")),
    ):
        rows = data.assign(when=pd.to_datetime(data[running]))
        rows = rows[rows["when"].between(window[0], window[1].replace("m", "-"))]
        table, means = rd.collapse(source, "y", running, window=window), rows.groupby("when")["y"]
        assert table["x"].dt.tz_localize(None).tolist() == list(means.groups)
        assert table["mean"].tolist() == approx(means.mean().tolist())


def test_dates_as_the_score(tmp_path):
    rows = pd.DataFrame(
        {"born": pd.to_datetime(["1950-04-03", "1950-04-02"] * 2), "y": [1, 2, 3, 6]}
    )
    rows.to_csv(tmp_path / "rows.csv", index=False)
    for source in (rows, tmp_path / "rows.csv"):
        table = rd.collapse(source, "y", "born")
        assert (table["x"].dt.day.tolist(), table["mean"].tolist()) == ([2, 3], [4, 2])
        assert rd.collapse(source, "y", "born", window=("1950-04-03", "1950-05-01"))[
            "mean"
        ].tolist() == [2]


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("x,y\n1,2\n2,oops\n", {}, "row 3 holds 'oops'"),
        ("x,y\n" + "1,2\n" * 30_000 + "2,oops\n", {}, "row 30002 has 'oops'"),
        ("x,y\n1,2\n2,inf\n2,3\n", {}, "row 3 has 'inf'"),
        ("x,y\n03/04/1950,2\n", {}, "which is the day"),
        ("x;y\n1;1.234\n", {}, "Name the decimal mark"),
        ("x,why\n1,2\n", {}, "no column 'y'"),
        (
            "x,y\n1,2\n1,3\n2,4\n",
            {"min_count": 2},
            "1 cell would have fewer than 2 rows, the first at x = 2",
        ),
        ("x,y\n1,2\n", {"round_to": 1}, "needs cutoff="),
        ("x,y\n" + "".join(f"{i},1\n" for i in range(100_001)), {}, "Round it with round_to="),
    ],
    ids=[
        "text",
        "late text",
        "infinity",
        "ambiguous date",
        "semicolons",
        "no column",
        "small cell",
        "no cutoff",
        "too many",
    ],
)
def test_refusals(tmp_path, text, options, message):
    (tmp_path / "rows.csv").write_text(text)
    with pytest.raises(rd.RDError, match=message):
        rd.collapse(tmp_path / "rows.csv", "y", "x", **options)


def test_31_published_lines_rebuild_table_2(samples, root, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    samples["cghs"].to_csv("workers.csv", index=False, sep=";", decimal=",")
    command = [
        "collapse",
        "workers.csv",
        "--outcome",
        "log_earnings",
        "--running",
        "yearat14",
        "--decimal",
        ",",
    ]
    for out, least, code in (("cells.csv", 5000, 1), ("workers.csv", 1, 1), ("cells.csv", 10, 0)):
        assert not (tmp_path / "cells.csv").exists()
        assert (
            CliRunner().invoke(main, [*command, "--out", out, "--min-count", least]).exit_code
            == code
        )
    cells = pd.read_csv("cells.csv")
    assert cells.shape == (31, 5)
    design, table = (
        rd.Design.from_cells(cells, 1947),
        pd.read_csv(root / "tables/kolesar_rothe_table_2.csv"),
    )
    for _, row in table[:7].iterrows():
        options = {
            "bandwidth": row["Bandwidth"],
            "order": row["Polyn. order"],
            "separate": row["Separate fit"],
        }
        lows = [
            rd.local_poly(design, kernel="uniform", se=se, **options).conf_low
            for se in ("hc1", "crv", "crv2", "crv-bm")
        ]
        assert [*lows, rd.bme(design, **options).conf_low] == approx(
            row.filter(like="CI low").dropna().tolist(), rel=1e-5
        )
    lows = [
        rd.honest(design, k, kernel="uniform", criterion="length").conf_low for k in table["K"][7:]
    ]
    assert lows == approx(table["BSD CI low"][7:].tolist(), rel=1e-5)
    with pytest.raises(rd.RDError, match="versions 1 and 2 only"):
        rd.Design.from_cells(cells.assign(cell_table_version=3), 1947)


def test_several_files_are_matched_by_name_and_widest_type(tmp_path):
    parts = [
        pd.DataFrame({"x": [1, 1], "y": [1, 2]}),
        pd.DataFrame({"y": [0.5, 0.5], "x": [1, 1.4]}),
    ]
    for number, part in enumerate(parts):
        part.to_csv(tmp_path / f"{number}.csv", index=False)
        (tmp_path / f"year={number}").mkdir()
        part.to_parquet(tmp_path / f"year={number}/a.parquet")
    expected = rd.collapse(pd.concat(parts), "y", "x")
    for source in (tmp_path / "*.csv", tmp_path):
        pd.testing.assert_frame_equal(rd.collapse(source, "y", "x"), expected)
    assert rd.collapse(tmp_path, "y", "year")["mean"].tolist() == [1.5, 0.5]


def test_a_float32_score_stays_on_its_side_and_in_its_window():
    rows = pd.DataFrame({"x": np.arange(15) / 10, "y": 5 * (np.arange(15) >= 7)}, dtype="float32")
    table = rd.collapse(rows, "y", "x", round_to=0.2, cutoff=0.7)
    assert rd.local_poly(rd.Design.from_cells(table, 0.7), 1).estimate == approx(5)
    assert len(rd.collapse(rows, "y", "x", window=(0.7, 0.8))) == 2


def test_a_weighted_bin_has_one_score_for_all_its_keys(data):
    table = rd.collapse(data, "y", "x", weights="w", by="b", round_to=0.5, cutoff=0)
    rows = data.dropna(subset=["x", "y", "w", "b"]).query("0 < x < 0.5")
    inside = table.query("0 < x < 0.5")
    assert inside["x"].tolist() == approx([np.average(rows["x"], weights=rows["w"])] * 5)
    assert inside["weight"].tolist() == approx(rows.groupby("b")["w"].sum().tolist())


def test_the_flags_write_a_keyed_table_that_keeps_long_and_dangerous_keys(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    ids = ["12345678901234567891", "12345678901234567892"]
    rows = pd.DataFrame({"x": 1, "y": [1, 2, 3, 4], "w": 2, "id": ids * 2, "name": "=cmd"})
    rows.to_csv("rows.csv", index=False)
    command = "collapse rows.csv --outcome y --running x --weights w --by id,name --out cells.csv"
    refused = CliRunner().invoke(main, [*command.split(), "--min-count", "3"])
    assert f"the first at x = 1.0, id = {ids[0]}, name = =cmd" in refused.output
    assert CliRunner().invoke(main, command.split()).exit_code == 0
    cells = pd.read_csv("cells.csv", dtype=str)
    assert cells["id"].tolist() == ids
    assert cells.loc[0, ["name", "weight", "cell_table_version"]].tolist() == ["'=cmd", "4.0", "2"]


@pytest.mark.parametrize(
    ("weight", "message"),
    [(-1, "cannot be negative"), (np.inf, "infinite"), (np.nan, "No complete")],
)
def test_bad_weights_are_refused(tmp_path, weight, message):
    pd.DataFrame({"x": [1, 2], "y": [1, 2], "w": weight}).to_parquet(tmp_path / "rows.parquet")
    with pytest.raises(rd.RDError, match=message):
        rd.collapse(tmp_path / "rows.parquet", "y", "x", weights="w")


def test_a_float32_that_was_printed_stays_on_its_side_and_in_its_window():
    exact = np.arange(20).repeat(3) / 100
    rows = pd.DataFrame({"x": exact.astype("float32").astype(float).round(9), "y": exact >= 0.08})
    table = rd.collapse(rows, "y", "x", round_to=0.02, cutoff=0.08)
    assert rd.local_poly(rd.Design.from_cells(table, 0.08), 1).estimate == approx(1)
    assert len(rd.collapse(rows, "y", "x", window=(0.08, 0.1))) == 3


def test_the_cutoff_of_the_bins_is_anything_that_converts_to_a_number(data):
    expected = rd.collapse(data, "y", "x", round_to=0.5, cutoff=0.25)
    for cutoff in (Decimal("0.25"), "0.25"):
        table = rd.collapse(data, "y", "x", round_to=0.5, cutoff=cutoff)
        pd.testing.assert_frame_equal(table, expected)
    with pytest.raises(rd.RDError, match="numeric score and cutoff"):
        rd.collapse(data, "y", "day", round_to=7, cutoff="2020-03-29")
