"""One table gives one result, whatever the format that holds it."""

import io
import shutil
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pyreadstat
import pytest
from pytest import approx

import rdlib as rd

FILES = Path(__file__).parent / "files"
BORN = [pd.Timestamp("1950-04-03"), pd.NaT, pd.Timestamp("2001-10-01")]


def r_vector(values, **attributes):
    """In R's text serialisation: the type, with flags for a class and for attributes."""
    kind = {str: 16, list: 19}.get(type(values[0]), 14)
    flags = 256 * ("class" in attributes) + 512 * bool(attributes)
    words = [kind + flags, len(values)]
    for value in values:
        if kind == 14:
            words.append("NA" if pd.isna(value) else repr(float(value)))
        else:
            words += [262153, len(value), value] if kind == 16 else value
    for name, value in attributes.items():
        encoded = value if isinstance(value, tuple) else r_vector(value)
        words += [1026, 1, 262153, len(name), name, *encoded]
    return words + [254] * bool(attributes)


def write_rds(path, columns):
    frame = r_vector(list(columns.values()), names=list(columns), **{"class": ["data.frame"]})
    path.write_text("\n".join(map(str, ["A", 2, 262658, 131840, *frame])) + "\n")


def of_class(values, name, **attributes):
    return r_vector(list(values), **{"class": [name]}, **attributes)


def table(seed):
    rng = np.random.default_rng(seed)
    rows = pd.DataFrame(
        {
            "born": pd.Timestamp("1959-12-01") + pd.to_timedelta(rng.integers(0, 60, 200), "D"),
            "pay": rng.normal(size=200).round(6),
            "won": rng.integers(0, 2, 200),
            "id": 3_000_000_000 + rng.integers(0, 30, 200),
            "city": rng.choice(["Bern", "none", "Oslo"], 200).astype(object),
        }
    )
    rows["born"] = rows["born"].dt.as_unit("us")
    return rows.mask(rng.random(rows.shape) < [0.05, 0.05, 0.05, 0, 0])


def write(rows, path):
    """Each format with its own way to say missing, and yes or no."""
    coded = rows.assign(won=2 - rows["won"], id=rows["id"].astype(float))
    labels, days = {1: "Yes", 2: "No"}, (rows["born"] - pd.Timestamp("1970-01-01")).dt.days
    if path.suffix == ".dta":
        options = {"convert_dates": {"born": "td"}, "value_labels": {"won": labels}}
        coded.to_stata(path, write_index=False, **options)
    elif path.suffix == ".sav":
        pyreadstat.write_sav(
            coded.assign(born=(days + 141_428) * 86_400.0, pay=rows["pay"].fillna(99)),
            str(path),
            variable_value_labels={"won": labels},
            missing_ranges={"pay": [99]},
            variable_format={"born": "DATE11"},
        )
    elif path.suffix == ".rds":
        named = tuple(r_vector([1, 2], names=["Yes", "No"]))
        columns = {
            "born": of_class(days, "Date"),
            "pay": of_class(rows["pay"].fillna(99), "haven_labelled_spss", na_range=[90, 99]),
            "won": of_class(coded["won"], "haven_labelled", labels=named),
            "id": r_vector(list(rows["id"])),
            "city": r_vector(list(rows["city"])),
        }
        write_rds(path, columns)
    elif path.suffix == ".xlsx":
        rows.assign(won=rows["won"].map({1: True, 0: False})).to_excel(path, index=False)
    elif path.suffix == ".parquet":
        rows.astype({"won": "boolean"}).assign(born=rows["born"].dt.date).to_parquet(path)
    else:
        rows.assign(won=rows["won"].map({1: "yes", 0: "no"})).to_csv(path, index=False, na_rep=".")


@pytest.mark.parametrize("suffix", ["csv", "dta", "sav", "rds", "xlsx", "parquet"])
@pytest.mark.parametrize("seed", range(3))
def test_the_same_frame_and_estimate_from_every_format(tmp_path, suffix, seed):
    rows = table(seed)
    write(rows, path := tmp_path / f"rows.{suffix}")
    read = rd.read_data(path)
    pd.testing.assert_frame_equal(read, rows, check_dtype=False, check_column_type=False)
    options = {"covariates": ["won", "city"], "cluster": "id", "unit": "weeks"}
    ours, expected = (
        rd.local_poly(rd.Design(each, "pay", "born", "1960-01-01", **options), 5)
        for each in (read, rows)
    )
    assert (ours.estimate, ours.conf_low) == approx((expected.estimate, expected.conf_low))


def jump(rows, cutoff=0, outcome="y"):
    return rd.local_poly(rd.Design(rows, outcome, "x", cutoff), 10, se="hc1").estimate


def test_haven_labels_mean_what_they_mean_in_spss():
    rows, spss = (rd.read_data(FILES / f"labelled.{suffix}") for suffix in ("rds", "sav"))
    pd.testing.assert_frame_equal(rows, spss, check_dtype=False)
    assert (jump(rows), jump(rows, outcome="took_part")) == approx((1, 1))
    assert rows["y"].isna().sum() == 2


def test_r_zones_and_64_bit_integers():
    assert jump(rd.read_data(FILES / "berlin.rds"), "2020-03-21") == approx(10)
    assert jump(rd.read_data(FILES / "integer64.rds")) == approx(1_000_000)


@pytest.mark.parametrize("name", ["workspace.RData", ".RData"])
def test_a_workspace_with_a_function_and_a_scaled_column(tmp_path, name):
    rows = rd.read_data(shutil.copy(FILES / "workspace.RData", tmp_path / name))
    assert rows["z"].tolist() == approx(((rows["x"] - rows["x"].mean()) / rows["x"].std()).tolist())


def test_an_unknown_r_class_is_named_and_stops_no_other_column(tmp_path):
    columns = {
        "x": r_vector([1, 2]),
        "when": of_class([1, 2], "chron"),
        "list": r_vector([r_vector([1])] * 2),
    }
    write_rds(path := tmp_path / "rows.rds", columns)
    assert list(rows := rd.read_data(path)) == ["x"]
    assert "'chron'" in rows.attrs["notes"][0]
    with pytest.raises(rd.RDError, match="R class 'chron'"):
        rd.read_data(path, ["x", "when"])


def test_r_months_durations_and_times_of_day(tmp_path):
    columns = {
        "month": of_class([2001.75], "yearmon"),
        "wait": of_class([90], "difftime", units=["mins"]),
        "at": of_class([30_600], "hms"),
    }
    write_rds(path := tmp_path / "rows.rds", columns)
    expected = [BORN[2], pd.Timedelta(minutes=90), "08:30:00"]
    assert rd.read_data(path).iloc[0].tolist() == expected


@pytest.mark.parametrize(
    ("writer", "form", "stored"),
    [
        ("dta", "%tm", 501),
        ("dta", "%tq", 167),
        ("dta", "%tdnn/dd/YY", 15_249),
        ("dta", "%tc", 15_249 * 864e5),
        ("sav", "MOYR8", 153_024 * 86_400),
        ("sav", "QYR8", 153_024 * 86_400),
        ("por", "DATE11", 153_024 * 86_400),
        ("xport", "MONYY7", 15_249),
        ("xport", "YYQ6", 15_249),
        ("xport", "DATETIME20", 15_249 * 86_400),
    ],
)
def test_a_format_gives_a_number_its_date(tmp_path, writer, form, stored):
    path = tmp_path / f"rows.{writer.replace('xport', 'xpt')}"
    rows = pd.DataFrame({"X": [float(stored), np.nan], "Y": 1.0})
    getattr(pyreadstat, f"write_{writer}")(rows, str(path), variable_format={"X": form})
    assert rd.read_data(path)["X"].tolist() == [BORN[2], pd.NaT]


def test_an_unknown_stata_format_is_named_and_stops_no_other_column(tmp_path):
    rows, path = pd.DataFrame({"x": [1.0], "day": [5.0]}), tmp_path / "rows.dta"
    pyreadstat.write_dta(rows, str(path), variable_format={"day": "%tbtrading"})
    assert rd.read_data(path, ["x"])["x"].tolist() == [1]
    with pytest.raises(rd.RDError, match="%tbtrading"):
        rd.read_data(path, ["day"])


@pytest.mark.parametrize("name", ["wages.xls", "wages.sas7bdat"])
def test_formats_that_python_cannot_write(name):
    rows = rd.read_data(FILES / name)
    assert rows["score"].tolist() == [-1.5, 0.25, 2]
    assert rows["pay"].tolist() == approx([1200.5, np.nan, -30], nan_ok=True)


def test_an_xls_file_may_hold_a_zipped_theme(tmp_path):
    with zipfile.ZipFile(theme := io.BytesIO(), "w") as archive:
        archive.writestr("theme/theme1.xml", "")
    path = tmp_path / "themed.xls"
    path.write_bytes((FILES / "wages.xls").read_bytes() + theme.getvalue().ljust(512, b"\0"))
    assert zipfile.is_zipfile(path)
    rows = rd.read_data(path)
    assert (rows["won"].tolist(), rows["born"].tolist()) == ([1, 0, 1], BORN)
    assert rows["at"].tolist() == ["08:30:00", "00:00:00", "23:15:00"]


def test_formulas_stored_with_zeros_are_not_zeros():
    path = FILES / "uncomputed_formulas.xlsx"
    assert rd.read_data(path, ["x", "pay"]).shape == (4, 2)
    with pytest.warns(UserWarning, match="never computed"):
        rows = rd.read_data(path)
    with pytest.raises(rd.RDError, match="must be numeric"):
        rd.Design(rows, "logpay", "x", 2.5)


def test_long_whole_numbers_keep_their_digits_beside_missing_ones(tmp_path):
    ids = [2**53 + 1, None, 2**53]
    pq.write_table(pa.table({"id": ids, "y": [1, 2, 3]}), tmp_path / "rows.parquet")
    (tmp_path / "rows.csv").write_text(f"id,y\n{ids[0]},1\n,2\n{ids[2]},3\n")
    for path in tmp_path.iterdir():
        assert rd.read_data(path)["id"].dropna().tolist() == ids[::2]


def test_small_integers_do_not_overflow(tmp_path):
    pd.DataFrame({"age": [65]}, dtype="int8").to_stata(tmp_path / "rows.dta")
    assert (rd.read_data(tmp_path / "rows.dta")["age"] ** 2).tolist() == [4225]


def test_a_sheet_of_notes_is_passed_over(tmp_path):
    with pd.ExcelWriter(path := tmp_path / "rows.xlsx") as book:
        pd.DataFrame({"Read me": ["A note"]}).to_excel(book, sheet_name="notes", index=False)
        pd.DataFrame({"x": [1], "y": [2]}).to_excel(book, sheet_name="data", index=False)
    for columns in (None, ["y"]):
        rows = rd.read_data(path, columns)
        assert (rows["y"][0], rows.attrs["notes"]) == (2, ["Of several sheets, 'data' is read."])


@pytest.mark.parametrize("text", ['{"x":1,"y":2}\n' * 3, '[\n {"x": 1}]', "<html><table>"])
def test_other_text_formats_are_named(tmp_path, text):
    (tmp_path / "rows.xls").write_text(text)
    with pytest.raises(rd.RDError, match="JSON, HTML or XML"):
        rd.read_data(tmp_path / "rows.xls")
