"""`collapse` on files gives what `read_data` and `Design` give, in memory and out of core."""

import datetime
import gzip
import os

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

import rdlib as rd
from rdlib._cli import main
from rdlib._data.collapsing import files as collapse_files

TEXT = "x,y,g\n-2,1.5,a\n-2,2.25,b\n-1,,a\n-1,4,a\n1,7,b\n1,8.5,b\n2,9,a\n"
LATE = "x,y,g\n" + "1,,a\n" * 45_000
# Each of these is read by DuckDB. The cutoff and any options follow the text.
TIDY = {
    "clean": (TEXT, 0),
    "gzip": (gzip.compress(TEXT.encode()), 0),
    "byte-order mark and CRLF": (TEXT.replace("\n", "\r\n").encode("utf-8-sig"), 0),
    "tabs": (TEXT.replace(",", "\t"), 0),
    "semicolons and commas": (TEXT.replace(",", ";").replace(".", ","), 0),
    "stray spaces": (TEXT.replace(",", " , "), 0),
    "capitals": (TEXT.replace("x,y,g", "X,Y,G"), 0),
    "names that differ only in case": ("Y,x,y,g\n9,-1,1,a\n9,1,2,a\n", 0),
    "all quoted": ('"' + TEXT.replace(",", '","').replace("\n", '"\n"')[:-1], 0),
    "late quotes": (LATE + '-1,1,"a,b"\n1,2,"say ""b""\nthere"\n', 0),
    "quotes after a space": ('x, y, g\n-1, 1, "a"\n1, 2, "b"\n', 0),
    "apostrophes and hashes": ("g,x,y\n'a,-1,1\nb',1,2\n#c,1,3\n", 0),
    "true and false": ("x,y,g\n-1,TRUE,a\n-1,FALSE,a\n1,NA,a\n1,true,a\n", 0),
    "yes and no": ("x,y,g\n-1,Yes,y\n-1,No,n\n1,yes,n\n", 0),
    "outcome missing at first": (LATE + "-1,1.5,a\n1,2,a\n", 0),
    "whole numbers at first": (LATE.replace(",,", ",3,") + "-1,1.5,a\n1.5,2,a\n", 0),
    "leading zeros": ("x,y,g\n01,1,01\n1,2,1\n-01,3,2\n", 0),
    "missing codes": (
        TEXT + "1,NA,a\n1,.,a\n1,.b,a\n1,n/a,a\n1,NaN,a\n1,NULL,a\n.,1,a\n1,1,NA\n",
        0,
    ),
    "declared codes": (
        TEXT + "1,-99,a\n1,-99.0,a\n1,gone,a\n1,1,gone\n",
        0,
        {"missing": [-99, "gone"]},
    ),
    "money": ('x,y,g\n-1,"$1,200.50",a\n1,$3,a\n', 0),
    "long keys": ("x,y,g\n-1,1,9007199254740993\n-1,2,9007199254740992\n1,3,\n1,3,5\n", 0),
    "two forms of a letter": ("x,y,g\n-1,1,Zu\u0308rich\n-1,2,Z\u00fcrich\n1,3,a\n", 0),
    "dates": ("x,y,g\n13/04/1950,1,a\n01/05/1950,2,a\n", "1950-04-20"),
    "months": ("x,y,g\n2001m9,1,a\n2001m10,2,a\n2001m11,2,a\n", "2001-10"),
    "offsets": ("x,y,g\n2020-03-28 00:00+01:00,1,a\n2020-03-30 00:00+02:00,2,a\n", "2020-03-29"),
    "times of day": ("x,y,g\n8:05,1,a\n10:30,2,a\n08:05:00,4,a\n", "09:00"),
}
UNTIDY = {
    "title": ("Wages\n\n" + TEXT, 0),
    "UTF-16": (TEXT.encode("utf-16"), 0),
    "late Windows-1252": ((LATE + "-1,1,é\n1,2,a\n").encode("cp1252"), 0),
    "late grouped digits": (LATE + '-1,"1,234.5",a\n1,2,a\n', 0),
    "late decimal commas": (LATE.replace(",", ";") + "-1;1,5;a\n1;2;a\n", 0),
    "R's row names": ('"x","y","g"\n"1",-1,2,"a"\n"2",1,3,"a"\n', 0),
    "an empty first column": (",x,y,g,h\n,-1,2,3,\n,1,3,4,\n", 0),
    "spaces": ("x y g\n-1 2 a\n1 3 b\n", 0),
}


@pytest.fixture
def as_if_large(monkeypatch):
    monkeypatch.setattr(collapse_files, "SMALL_TEXT", 0)


@pytest.fixture
def as_if_huge(as_if_large, monkeypatch):
    monkeypatch.setattr(collapse_files, "largest_size", lambda: 0)


def check(path, cutoff, options=None, rows=None):
    options = options or {}
    rows = rd.read_data(path, ["x", "y", "g"], **options) if rows is None else rows
    expected = rd.Design(rows, "y", "x", cutoff, absorb="g").to_cells()
    table = rd.collapse(path, "y", "x", by="g", **options)
    pd.testing.assert_frame_equal(table, expected, check_dtype=False, check_categorical=False)
    if not isinstance(cutoff, int):  # the same instants might be shown on another clock
        assert table["x"].map(str).tolist() == expected["x"].map(str).tolist()


def write(path, content):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return path


@pytest.mark.parametrize("form", [*TIDY, *UNTIDY])
def test_a_small_text_file(tmp_path, form):
    content, *arguments = (TIDY | UNTIDY)[form]
    check(write(tmp_path / "rows.csv", content), *arguments)


@pytest.mark.parametrize("form", TIDY)
def test_a_tidy_text_file_is_never_loaded(tmp_path, form, as_if_huge):
    content, *arguments = TIDY[form]
    check(write(tmp_path / "it's [1].csv", content), *arguments)


@pytest.mark.parametrize("form", UNTIDY)
def test_an_untidy_one_is_loaded_if_it_fits(tmp_path, form, as_if_large, monkeypatch):
    path = write(tmp_path / "rows.csv", UNTIDY[form][0])
    check(path, 0)
    monkeypatch.setattr(collapse_files, "largest_size", lambda: 0)
    with pytest.raises(rd.RDError, match="too large for memory, so it must be tidy"):
        rd.collapse(path, "y", "x", by="g")


@pytest.mark.parametrize("text", ["oops", "1_000", "yes", "0x10"])
def test_late_stray_text_is_named(tmp_path, as_if_large, text):
    path = write(tmp_path / "rows.csv", LATE + f"1,2.5,a\n1,3,a\n1,{text},a\n")
    with pytest.raises(rd.RDError, match=f"row 45004 has '{text}'"):
        rd.collapse(path, "y", "x")


DAYS = pd.Series(pd.date_range("2020-03-27", periods=4))
PARQUET = {
    "zoned": ({"x": DAYS.dt.tz_localize("Europe/Berlin")}, "2020-03-29"),
    "dates": ({"x": DAYS.dt.date, "g": DAYS.dt.tz_localize("Asia/Tokyo")}, "2020-03-29"),
    "periods": ({"x": pd.period_range("2001-09", periods=4, freq="M")}, "2001-11"),
    "durations": ({"x": DAYS - DAYS[0]}, "2 days"),
    "times of day": ({"x": [datetime.time(hour) for hour in (7, 8, 9, 10)]}, "08:30"),
    "text": ({"x": ["-2", "-1", "1", "NA"], "y": ["yes", "no", "yes", "no"]}, 0),
    "categories": (
        {"y": pd.Categorical(["no", "yes"] * 2), "g": pd.Categorical(["1", "01"] * 2)},
        0,
    ),
    "long keys": ({"g": pd.array([2**53, 2**53 + 1, 2**53 + 1, None], dtype="Int64")}, 0),
    "case twins and a list": ({"Y": 9, "X": 9, "other": [[1]] * 4, "y": [True, False] * 2}, 0),
}


@pytest.mark.parametrize("form", PARQUET)
def test_parquet_types(tmp_path, form, as_if_huge):
    columns, cutoff = PARQUET[form]
    plain = {"x": [-2, -1, 1, 2], "y": [1, 2, 4, 8.5], "g": "a"}
    pd.DataFrame(columns | plain | columns).to_parquet(tmp_path / "rows.parquet")
    check(tmp_path / "rows.parquet", cutoff)
    whole = rd.collapse(tmp_path / "rows.parquet", "y", "x")
    inner = rd.collapse(tmp_path / "rows.parquet", "y", "x", window=whole["x"][1:3].tolist())
    pd.testing.assert_frame_equal(inner, whole[1:3].reset_index(drop=True))


@pytest.fixture
def folder(tmp_path):
    top = tmp_path / "_x=9" / "table"  # folders above the one named say nothing
    for name in (
        "2019.parquet/part-0.parquet",
        "year=2020/000000_0",
        "2019.parquet/_temporary/0/part-0.parquet",
        "_temporary/part-0.parquet",
        ".trash/part-0.parquet",
    ):
        score = 1 if "year" in name else -1
        write(top / name, pd.DataFrame({"x": [score], "y": [5]}).to_parquet())
    write(top / "_SUCCESS", "")
    write(top / "2019.parquet/.part-0.parquet.crc", "crc")
    return top


@pytest.mark.parametrize("pattern", ["", "*", "**", "**/*"])
def test_each_row_of_a_spark_folder_counts_once(folder, pattern):
    assert rd.collapse(folder / pattern, "y", "x")["n"].tolist() == [1, 1]
    with pytest.raises(rd.RDError, match="fewer than 2 rows"):
        rd.collapse(folder / pattern, "y", "x", min_count=2)


def test_a_folder_may_hold_notes_but_not_a_history(folder):
    write(folder / "README.md", "Notes")
    assert rd.collapse(folder, "y", "x", by="year")["year"].tolist() == [2020]
    (folder / "_delta_log").mkdir()
    for source in (folder, folder / "**/*.parquet", folder.parent):
        with pytest.raises(rd.RDError, match="deleted rows"):
            rd.collapse(source, "y", "x")


@pytest.mark.parametrize("size", ["small", "as_if_huge"])
def test_a_pattern_finds_files_at_every_depth(tmp_path, size, request):
    if size != "small":
        request.getfixturevalue(size)
    write(tmp_path / "g=a%20b/1.csv", "x,y\n-1,1\n")
    write(tmp_path / "deep/g=c/2.csv", "Y,x\n2.5,1\n")
    write(tmp_path / "g=__HIVE_DEFAULT_PARTITION__/3.csv", "x,y\n1,7\n")
    write(tmp_path / "4.csv", "x,y,g\n1,3.5,c\n")
    write(tmp_path / "5.csv", "x,y,g\n")
    rows = pd.DataFrame({"x": [-1, 1, 1], "y": [1, 2.5, 3.5], "g": ["a b", "c", "c"]})
    check(tmp_path / "**/*.csv", 0, rows=rows)


def test_a_pattern_is_not_expanded_on_windows(tmp_path, monkeypatch):
    for number in range(2):
        write(tmp_path / f"{number}.csv", f"x,y\n{number},1\n")
    arguments = ["collapse", "*.csv", "--outcome", "y", "--running", "x", "--out", "cells.txt"]
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("sys.argv", ["rdlib", *arguments])
    monkeypatch.setattr("click.core.os", type("Windows", (), {"name": "nt", "environ": os.environ}))
    main(standalone_mode=False)
    assert len(pd.read_csv("cells.txt")) == 2


def test_the_flags_of_read_data_apply(tmp_path):
    path = write(tmp_path / "rows.csv", "x,y\n03/04/1950,1\n03/04/1950,-99\n")
    flags = ["--outcome", "y", "--running", "x", "--day-first", "--missing", "-99"]
    CliRunner().invoke(main, ["collapse", str(path), *flags, "--out", tmp_path / "cells.csv"])
    assert pd.read_csv(tmp_path / "cells.csv").loc[0, ["x", "n"]].tolist() == ["1950-04-03", 1]
    with pytest.raises(rd.RDError, match="not to frames"):
        rd.collapse({"x": np.arange(2), "y": np.arange(2)}, "y", "x", missing=[-99])


def test_an_index_that_pandas_only_describes_is_a_column(tmp_path):
    rows = pd.DataFrame({"y": [1, 2, 4.0], "g": "a"}, pd.RangeIndex(1990, 1996, 2, name="x"))
    rows.to_parquet(tmp_path / "rows.parquet")
    assert list(rd.read_data(tmp_path / "rows.parquet")) == ["x", "y", "g"]
    check(tmp_path / "rows.parquet", 1992, rows=rows.reset_index())
