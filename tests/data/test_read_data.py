"""A file as people really save it gives the same result as a clean one."""

import bz2
import datetime
import gzip
import lzma
import pickle
import sys

import numpy as np
import pandas as pd
import pyreadstat
import pytest
import rdata

import rdlib as rd

CLEAN = pd.DataFrame(
    {
        "score": [-1.5, 0.25, 2.0],
        "pay": [1200.5, np.nan, -30.0],
        "city": ["Zürich", "São Paulo", "none"],
    }
)
TEXT = "score,pay,city\n-1.5,1200.5,Zürich\n0.25,,São Paulo\n2,-30,none\n"


@pytest.fixture
def read(tmp_path):
    def write_and_read(content, name="data.csv", **options):
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return rd.read_data(tmp_path / name, **options)

    return write_and_read


def same(frame, expected=CLEAN):
    pd.testing.assert_frame_equal(frame, expected, check_dtype=False, check_column_type=False)


FORMS = {
    "clean": TEXT,
    **{
        name: TEXT.encode(name)
        for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252")
    },
    "gzip": gzip.compress(TEXT.encode()),
    "bzip2 at its fastest level": bz2.compress(TEXT.encode(), 1),
    "xz": lzma.compress(TEXT.encode()),
    "crlf": TEXT.replace("\n", "\r\n"),
    "cr": TEXT.replace("\n", "\r"),
    "tabs": TEXT.replace(",", "\t"),
    "semicolons and commas": TEXT.replace(",", ";").replace(".", ","),
    "declared separator": "sep=|\n" + TEXT.replace(",", "|"),
    "title": "Wages, by city\nExported 2024\n\n" + TEXT,
    "padded title and empty rows": "Wages,,\n,,\n"
    + TEXT.replace("\n0.25", "\n,,\n\n0.25")
    + ",,\n",
    "trailing separator": TEXT.replace("\n", ",\n"),
    "stray spaces": TEXT.replace(",", " , "),
    "spaces": 'score   pay city\n -1.5 1200.5 Zürich\n0.25 NA "São Paulo"\n2 -30 none\n',
    "thousands and currency": TEXT.replace("1200.5", '"$1,200.50"').replace("-30", "($30)"),
    "european thousands": "score;pay;city\n−1,5;1.200,5 €;Zürich\n0,25;;São Paulo\n2;-30 €;none\n",
    "spaced thousands": TEXT.replace("1200.5", "1\u202f200.5"),
    "percent": TEXT.replace("-1.5", "-1.5%").replace("0.25", "0.25 %").replace("\n2,", "\n2%,"),
    **{
        f"missing {code}": TEXT.replace(",,", f",{code},")
        for code in (".", "NA", ".b", "#N/A", "n/a", "NaN")
    },
}


@pytest.mark.parametrize("form", FORMS)
def test_text_files(read, form):
    same(read(FORMS[form]))


def test_names_match_in_any_case(read):
    shouting = read(TEXT.replace("score,pay", " SCORE ,Pay"))
    assert rd.Design(shouting, "pay", "score", 0).n_obs == 2
    same(read(TEXT.upper(), columns=["pay", "score"]), CLEAN[["pay", "score"]])


def test_r_row_names_have_no_header(read):
    same(
        read('"score" "pay"\n"1" -1.5 1200.5\n"2" 0.25 NA\n"3" 2 -30\n', columns=["score", "pay"]),
        CLEAN[["score", "pay"]],
    )


WRITERS = {
    "dta": lambda frame, path: frame.to_stata(path, write_index=False, version=118),
    "parquet": lambda frame, path: frame.to_parquet(path),
    "xlsx": lambda frame, path: frame.to_excel(path, index=False, startrow=2, startcol=1),
    "sav": pyreadstat.write_sav,
    "xpt": pyreadstat.write_xport,
    "rds": lambda frame, path: rdata.write_rds(path, frame),
    "rda": lambda frame, path: rdata.write_rda(path, {"rows": frame, "note": "not a table"}),
}


@pytest.mark.parametrize("suffix", WRITERS)
def test_other_formats(tmp_path, suffix):
    path = tmp_path / f"data.{suffix}"
    WRITERS[suffix](CLEAN.astype({"city": object}), path)
    same(rd.read_data(path))
    path.write_bytes(path.read_bytes()[:60])
    with pytest.raises(rd.RDError, match=f"Cannot read data.{suffix}"):
        rd.read_data(path)


def test_r_dates(tmp_path):
    # data.frame(born = as.Date(c("1950-04-03", NA))), in R's text serialisation.
    words = """A 2 262658 131840 787 1 782 2 -7213 NA
        1026 1 262153 5 class 16 1 262153 4 Date 254
        1026 1 262153 5 names 16 1 262153 4 born 1026 511 16 1 262153 10 data.frame
        1026 1 262153 9 row.names 13 2 NA -2 254"""
    (path := tmp_path / "dates.rds").write_text("\n".join(words.split()) + "\n")
    assert rd.read_data(path)["born"].tolist() == [pd.Timestamp("1950-04-03"), pd.NaT]


@pytest.mark.parametrize("write", [pyreadstat.write_dta, pyreadstat.write_sav])
def test_value_labels_and_lettered_missing_codes(tmp_path, write):
    stata = write is pyreadstat.write_dta
    rows = pd.DataFrame(
        {"won": [1, 2, 1, 2], "area": [1, 2, 3, 1], "pay": [5, 6, 7, "a" if stata else 99]}
    )
    labels = {"won": {1: "Yes", 2: "No"}, "area": {1: "north", 2: "east", 3: "south"}}
    missing = (
        {"missing_user_values": {"pay": ["a"]}} if stata else {"missing_ranges": {"pay": [99]}}
    )
    write(
        rows,
        path := tmp_path / f"data.{write.__name__[-3:]}",
        variable_value_labels=labels,
        **missing,
    )
    data = rd.read_data(path)
    assert data["won"].tolist() == [1, 0, 1, 0]
    assert data["pay"].isna().tolist() == [False, False, False, True]
    assert (data["area"].dtype, data["area"].tolist()) == ("category", [1, 2, 3, 1])


@pytest.mark.parametrize("pair", [("yes", "no"), ("TRUE", "FALSE"), ("Y", "N"), ("WAHR", "FALSCH")])
def test_yes_and_no(read, pair):
    data = read("a,sex\n{},F\n{},F\nNA,F\n".format(*pair))
    same(data, pd.DataFrame({"a": [1, 0, np.nan], "sex": "F"}))


@pytest.mark.parametrize(
    ("dates", "options"),
    [
        (["1950-04-03", "1950-04-13"], {}),
        (["03/04/1950", "13/04/1950"], {}),
        (["4/3/1950", "4/13/1950"], {}),
        (["03.04.1950", "13.04.1950"], {"day_first": True}),
        (["03apr1950", "13 April 1950"], {}),
    ],
)
def test_dates(read, dates, options):
    data = read("born,y\n{},1\n{},2\n".format(*dates), **options)
    assert data["born"].dt.date.tolist() == [datetime.date(1950, 4, 3), datetime.date(1950, 4, 13)]


@pytest.mark.parametrize(
    ("text", "flag", "option", "expected"),
    [
        ('a,b\n"1,234",1\n', "--decimal", {"decimal": "."}, 1234),
        ("a;b\n1,234;1\n", "--decimal", {"decimal": ","}, 1.234),
        ("a;b\n1.234;1\n", "--decimal", {"decimal": ","}, 1234),
        ("a,b\n03/04/1950,1\n", "--day-first", {"day_first": False}, pd.Timestamp("1950-03-04")),
    ],
)
def test_an_ambiguity_names_its_row_and_flag(read, text, flag, option, expected):
    with pytest.raises(rd.RDError, match=f"row 2 .*{flag}"):
        read(text)
    assert read(text, **option)["a"][0] == expected
    assert read(text, columns="b")["b"][0] == 1


@pytest.mark.parametrize(("other", "expected"), [("0.5", 1234), ("0,5", 1.234)])
def test_another_column_can_settle_the_decimal_mark(read, other, expected):
    assert read(f"a;b\n1,234;{other}\n", columns="a")["a"][0] == expected


def test_several_sheets_or_objects(tmp_path):
    with pd.ExcelWriter(tmp_path / "data.xlsx") as book:
        for name, frame in (("empty", pd.DataFrame()), ("one", CLEAN[:1]), ("two", CLEAN)):
            frame.to_excel(book, sheet_name=name, index=False)
    rdata.write_rda(
        tmp_path / "data.rda", {"one": CLEAN[["pay"]], "two": CLEAN.astype({"city": object})}
    )
    for name in ("data.xlsx", "data.rda"):
        with pytest.raises(rd.RDError, match=r"several .*: 'one', 'two'\. .*--sheet"):
            rd.read_data(tmp_path / name)
        same(rd.read_data(tmp_path / name, sheet="two"))


@pytest.mark.parametrize(
    ("suffix", "stray"),
    [("csv", "refused"), ("csv", "1,5"), ("xlsx", "refused"), ("xlsx", "#DIV/0!")],
)
def test_text_among_numbers_is_reported_and_never_made_missing(tmp_path, stray, suffix):
    rows, path = (
        pd.DataFrame({"x": [-2, -1, 1, 2], "z": [0.5, 1.5, stray, 2.5]}),
        tmp_path / f"data.{suffix}",
    )
    (rows.to_csv if suffix == "csv" else rows.to_excel)(path, index=False)
    with pytest.warns(UserWarning, match=f"row 4 has '{stray}'"):
        data = rd.read_data(path)
    with pytest.raises(rd.RDError, match=f"holds '{stray}'"):
        rd.Design(data, "x", "x", 0, covariates="z")
    assert rd.read_data(path, missing=[stray, 0.5])["z"].count() == 2


def test_another_code_page_is_warned_of_and_can_be_named(read):
    content = "\n".join(["город,y", "Москва,1"]).encode("cp1251")
    with pytest.warns(UserWarning, match="--encoding"):
        read(content)
    assert read(content, encoding="cp1251")["город"][0] == "Москва"


@pytest.mark.parametrize(
    ("content", "name", "message"),
    [
        ("", "a.csv", "It is empty"),
        ("a,b\n", "a.csv", "no rows of data"),
        ("1,2\n3,4\n", "a.csv", "not column names"),
        ("a,b\n1,2\n3,4,5\n6,7\n8,9\n", "a.csv", "Row 3 has more values"),
        ('a,b\n1,"2\n3,4\n', "a.csv", "stray quote"),
        ("a b c\n1 2 3\n4 5\n6 7 8\n7 8 9\n", "a.txt", "Row 3 has too few"),
        ("a,b\n5%,1\n0.07,2\n", "a.csv", "mixes units"),
        ("a,b\n13/04/50,1\n", "a.csv", "century"),
        (pickle.dumps(CLEAN), "a.csv", "It is a pickle"),
        (gzip.compress(b"x"), "a.pkl.gz", "It is a pickle"),
    ],
    ids=lambda value: value if isinstance(value, str) else "bytes",
)
def test_refusals(read, content, name, message):
    with pytest.raises(rd.RDError, match=message):
        read(content, name)


def test_a_missing_extra_says_how_to_install_it(read, monkeypatch):
    monkeypatch.setitem(sys.modules, "pyreadstat", None)
    with pytest.raises(rd.RDError, match=r"pip install pyreadstat.*\[sas\]"):
        read(b"x", "a.sas7bdat")


def test_size_is_limited_after_decompression(read, monkeypatch):
    monkeypatch.setattr("rdlib._data.reading.raw.largest_size", lambda: 10_000)
    with pytest.raises(rd.RDError, match="tenth of this machine's memory"):
        read(gzip.compress(b"a,b\n" + b"1,2\n" * 10_000))


@pytest.mark.parametrize("missing", [9, "refused"])
def test_a_declared_code_is_missing_before_labels_are_read(tmp_path, missing):
    labels = {"won": {1: "Yes", 2: "No", 9: "Refused"}}
    pyreadstat.write_dta(
        pd.DataFrame({"won": [1, 2, 9]}), tmp_path / "a.dta", variable_value_labels=labels
    )
    same(rd.read_data(tmp_path / "a.dta", missing=[missing]), pd.DataFrame({"won": [1, 0, np.nan]}))


def test_stata_years_stay_numbers(tmp_path):
    years = pd.DataFrame({"year": pd.to_datetime(["1947-01-01"])})
    years.to_stata(tmp_path / "a.dta", convert_dates={"year": "ty"})
    assert rd.read_data(tmp_path / "a.dta")["year"].tolist() == [1947]


@pytest.mark.parametrize("levels", [["Yes", "No", "Unsure"], ["0", "1", "3+"], ["NO", "NO", "SE"]])
def test_categories_that_look_partly_numeric_stay_text(read, levels):
    assert read("a,b\n" + "".join(f"{level},1\n" for level in levels))["a"].tolist() == levels


def test_one_value_too_many_is_a_row_name_only_as_r_writes_it(read):
    assert read('"x" "y"\n"3" 1 2\n"Fiat 128" 3 4\n')["x"].tolist() == [1, 3]
    with pytest.raises(rd.RDError, match="more values than there are column names"):
        read("id,age,pay\n1,40,100,7\n2,41,200,8\n")


def test_a_sheet_with_a_note_a_bare_formula_or_mixed_percentages(tmp_path):
    rows = [
        ["x", "formula", "share"],
        [1, 2, 0.125, None, "checked"],
        [2, "=A3*2", "12.5%"],
        [3, 6, 0.3],
    ]
    pd.DataFrame([row + [None] * (5 - len(row)) for row in rows]).to_excel(
        tmp_path / "a.xlsx", index=False, header=False
    )
    with pytest.warns(UserWarning, match="row 3 has '=A3"):
        assert rd.read_data(tmp_path / "a.xlsx", ["x", "formula"])["x"].tolist() == [1, 2, 3]
    with pytest.raises(rd.RDError, match="mixes units"):
        rd.read_data(tmp_path / "a.xlsx", "share")
