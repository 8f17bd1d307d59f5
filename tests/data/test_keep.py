"""Comparisons that choose rows."""

import numpy as np
import pandas as pd
import pytest

import rdlib as rd

ROWS = pd.DataFrame(
    {
        "id": [0, 1, 2, 3],
        "year": [2000, 2001, 2002, None],
        "bac": np.float32([0.079, 0.08, 0.081, 0.3]),
        "state": ["Ohio", "New York", None, "Ohio"],
        "ill": ["yes", "no", "yes", "no"],
        "born": pd.to_datetime(["2001-10-31 23:00", "2001-11-01 00:00", "2002-01-01 00:00", None]),
        "month": ["2001-09", "2001-10", "2001-11", "2002-01"],
    }
)


@pytest.fixture(params=["a.csv", "a.dta"])
def file(request, tmp_path):
    path = tmp_path / request.param
    ROWS.to_csv(path) if path.suffix == ".csv" else ROWS.to_stata(path)
    return path


@pytest.mark.parametrize(
    ("keep", "ids"),
    [
        ("year>=2001", [1, 2]),
        (" YEAR != 2001", [0, 2]),
        (["year>2000", "ill=yes"], [2]),
        ("bac>=0.08", [1, 2, 3]),
        ("bac<=.3", [0, 1, 2, 3]),
        ("state=='New York'", [1]),
        ("state!=Ohio", [1]),
        ("born<=2001-10", [0]),
        ("born==2001", [0, 1]),
        ("born>2001-10-31", [1, 2]),
        ("month>=2001-10", [1, 2, 3]),
    ],
)
def test_a_comparison_keeps_its_rows(file, keep, ids):
    assert rd.read_data(file, "id", keep=keep).to_dict("list") == {"id": ids}


@pytest.mark.parametrize(
    ("keep", "message"),
    [
        ("year", "put quotes round it"),
        ("yaer>1", "Did you mean 'year'"),
        ("year>2000 & id<2", "each comparison by itself"),
        ("2000<year<2002", "There is no column '2000'"),
        ("year>id", "'id' is not one"),
        ("year=>2000", "is not one"),
        ("year>2002", "None of the 4 rows"),
        ("state!=Ohoi", "Did you mean 'Ohio'"),
        ("state>M", "use == or !="),
        ("born>03/04/2001", "like 2001-10-03"),
        ("id==open('made','w')", "is not one"),
    ],
)
def test_anything_else_is_refused(file, keep, message):
    with pytest.raises(rd.RDError, match=message):
        rd.read_data(file, keep=keep)


def test_the_notes_count_the_rows_and_a_name_may_hold_a_sign(tmp_path):
    (tmp_path / "a.csv").write_text("age>65,y\n1,2\n0,3\n,4\n")
    assert rd.read_data(tmp_path / "a.csv", keep="age>65==1").attrs["notes"] == [
        "age>65==1 keeps 1 of 3 rows. Of those left out, 1 had no age>65."
    ]
