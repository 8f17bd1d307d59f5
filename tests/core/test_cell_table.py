"""A keyed, weighted cell table gives the results of its rows, or says that it cannot."""

import io

import by_rows
import numpy as np
import pandas as pd
import pytest
from pytest import approx
from released import grid

import rdlib as rd

OPTIONS = [
    {"weights": "w"},
    {"cluster": "g"},
    {"absorb": ["b", "c"], "treatment": "took"},
    {"weights": "w", "cluster": ["g", "a"], "absorb": "b", "treatment": "took"},
]


@pytest.fixture(scope="module")
def data():
    return by_rows.with_groups(0, 5000, scores=12)


def stored(table):
    return pd.read_csv(io.StringIO(table.sample(frac=1, random_state=0).to_csv(index=False)))


def keys_of(options):
    return {name: options[name] for name in ("cluster", "absorb") if name in options}


@pytest.mark.parametrize("options", OPTIONS, ids=str)
def test_a_table_gives_the_results_of_its_rows(data, options):
    design = rd.Design(data, "y", "x", 0, **options)
    again = rd.Design.from_cells(stored(design.to_cells()), 0, **keys_of(options))
    expected, found = (grid.results_of(each, 0.63) for each in (design, again))
    assert expected.keys() - found.keys() <= {"balance", "unconfounded"}
    weighted_neighbours = {"local_poly nn", "honest"} | {c for c in found if "search honest" in c}
    for call in found.keys() - (weighted_neighbours if options == {"weights": "w"} else set()):
        assert found[call] == approx(expected[call], rel=1e-6, nan_ok=True), call


@pytest.mark.parametrize("se", ["nn", "hc2", "hc3"])
def test_what_needs_each_rows_weight_is_close_and_says_so(data, se):
    for weights, exact in (("w", False), ("by_score", True)):
        design = rd.Design(data.eval("by_score = 2 + x"), "y", "x", 0, weights=weights)
        again = rd.Design.from_cells(stored(design.to_cells()), 0)
        rows, table = (rd.local_poly(each, 0.6, se=se) for each in (design, again))
        assert table.std_error == approx(rows.std_error, rel=1e-9 if exact else 1e-3)
        assert ("is approximate" in " ".join(table.notes)) != exact
        assert "is approximate" not in " ".join(rows.notes)


def test_the_columns_mean_what_the_docs_say(data):
    table = rd.Design(data, "y", "x", 0, weights="w", covariates="b").to_cells()
    line = table.iloc[7]
    rows = data[(data["x"] == line["x"]) & (data["b"] == line["b"])]
    n, w, y = len(rows), rows["w"], rows["y"]
    expected = {"n": n, "unweighted_mean": y.mean(), "cell_table_version": 2}
    expected |= {"weight": w.sum(), "squared_weight": w @ w, "fourth_power_weight": (w**4).sum()}
    for prefix, weight in (("", w), ("squared_weight_", w**2)):
        mean = expected[f"{prefix}mean"] = np.average(y, weights=weight)
        expected[f"{prefix}variance"] = np.average((y - mean) ** 2, weights=weight) * n / (n - 1)
    assert line.drop(["x", "b"]).to_dict() == approx(expected)


def test_keys_that_are_not_named_and_tables_from_two_sites_are_pooled(data):
    options = {"weights": "w", "treatment": "took"}
    sites = [data[:900], data[900:].eval("w = 1000 * w")]
    tables = [rd.Design(rows, "y", "x", 0, cluster="g", **options).to_cells() for rows in sites]
    pd.testing.assert_frame_equal(
        rd.Design.from_cells(pd.concat(tables), 0).to_cells(),
        rd.Design(pd.concat(sites), "y", "x", 0, **options).to_cells(),
    )


def test_a_version_1_table_may_have_its_own_column_named_weight(data):
    table = rd.Design(data, "y", "x", 0).to_cells()
    assert list(table) == ["x", "n", "mean", "variance"]
    assert rd.Design.from_cells(table.assign(weight=np.arange(len(table))), 0).weights is None


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda t: t.drop(columns="squared_weight"), "no column 'squared_weight'"),
        (lambda t: t.assign(weight=-t["weight"]), "weight is -.* must be a positive"),
        (lambda t: t.assign(weight=10 * t["weight"]), "that n and weight allow"),
        (lambda t: t.assign(g=t["g"].mask(t.index == 4)), "row 4 of the cell table, g is nan"),
        (lambda t: pd.concat([t, t[["x", "g", "n", "mean", "variance"]]]), "weight is nan"),
    ],
)
def test_a_damaged_table_is_refused(data, damage, message):
    table = rd.Design(data, "y", "x", 0, weights="w", cluster="g").to_cells()
    with pytest.raises(rd.RDError, match=message):
        rd.Design.from_cells(damage(table), 0, cluster="g")


def test_a_key_cannot_take_the_name_of_a_column_of_the_table(data):
    with pytest.raises(rd.RDError, match="Rename that column"):
        rd.Design(data.assign(N=data["g"]), "y", "x", 0, cluster="N").to_cells()
