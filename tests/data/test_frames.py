"""Tables from other libraries give what the pandas frame gives."""

import by_rows
import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

import rdlib as rd


@pytest.fixture(scope="module")
def rows():
    rows = by_rows.simulate(0, 400)[["x", "y", "g"]]
    return rows.assign(
        y=rows["y"].mask(rows.index == 3),
        g=(2**53 + rows["g"].astype("Int64")).mask(rows.index == 5),
        kind=rows["g"].map(lambda g: "ab"[g % 2]).mask(rows.index == 7),
        day=pd.Timestamp("2020-03-21", tz="Europe/Berlin")
        + pd.to_timedelta((20 * rows["x"]).round(), "D"),
    )


def converted(rows, library):
    if library == "polars":
        return pytest.importorskip("polars", reason="needs `make engines`").from_pandas(rows)
    if library == "arrow":
        return pa.Table.from_pandas(rows).append_column("unused", pa.array([[1]] * len(rows)))
    return {name: column.array for name, column in rows.items()}


@pytest.mark.parametrize("library", ["polars", "arrow", "mapping"])
def test_the_same_cells(rows, library):
    table = converted(rows, library)
    for running, cutoff in (("x", 0), ("day", "2020-03-21")):
        ours, expected = (
            rd.Design(each, "y", running, cutoff, absorb="kind", cluster="g")
            for each in (table, rows)
        )
        pd.testing.assert_frame_equal(ours.to_cells(), expected.to_cells(), check_dtype=False)
        assert ours.notes == expected.notes
    cells = rd.collapse(table, "y", "day")
    pd.testing.assert_frame_equal(cells, rd.collapse(rows, "y", "day"))
    assert rd.Design.from_cells(converted(cells, library), "2020-03-21").n_obs == 399


def test_a_later_change_to_an_array_does_not_reach_the_design():
    table = {"x": np.arange(-5.0, 5), "y": np.arange(10.0)}
    design = rd.Design(table, "y", "x", 0)
    table["y"][:] = 0
    assert design.replace(donut=1).to_cells()["mean"].max() == 9


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ({"x": [1, 2], "y": [1]}, "differ in length"),
        ({"x": [1, 2], "y": 1}, "one value for each row"),
        ({"x": pd.Series([1, 2]), "y": pd.Series([1, 2], [1, 0])}, "different indexes"),
        ([1, 2], "not a list"),
    ],
)
def test_refusals(table, message):
    with pytest.raises(rd.RDError, match=message):
        rd.Design(table, "y", "x", 0)


@pytest.mark.parametrize("role", ["cluster", "absorb", "covariates"])
def test_unicode_forms_are_one_group_and_other_twins_get_a_note(rows, role):
    def design(*names):
        return rd.Design(rows.assign(g=np.resize(names, 400)), "y", "x", 0, **{role: "g"})

    forms = design("Z\u00fcrich", "Zu\u0308rich", "Ohio", "Utah")
    assert forms.to_cells()["g"].nunique() == 3
    assert not any("two groups" in note for note in forms.notes)
    for twin in ("OHIO", "Ohio "):
        assert "count as two groups" in design("Ohio", twin, "Utah").notes[-1]


@pytest.mark.parametrize("form", ["table", "arrays", "pandas with Arrow types"])
def test_arrow_keeps_zones_periods_and_missing_categories(form):
    days = pd.date_range("2020-03-11", periods=21, tz="Europe/Berlin")
    rows = pd.DataFrame({"day": days, "month": pd.period_range("2001-01", periods=21, freq="M")})
    rows = rows.assign(y=10.0 * (rows.index >= 10), g=pd.Categorical([1, 2, 5] * 6 + [1, 2, None]))
    table = pa.table(rows)
    if form == "arrays":
        table = {name: table[name].combine_chunks() for name in rows}
    elif form != "table":
        table = table.to_pandas(types_mapper=pd.ArrowDtype, ignore_metadata=True)
    for running, cutoff in (("day", "2020-03-21"), ("month", "2001-11")):
        design = rd.Design(table, "y", running, cutoff, covariates="g")
        pooled = rd.Design.from_cells(rd.collapse(table, "y", running, by="g"), cutoff)
        assert design.to_cells()["g"].nunique() == 3
        for each in (design, pooled):
            assert (each.n_obs, rd.local_poly(each, 10).estimate) == (20, pytest.approx(10))
