import math

import pandas as pd
import pytest

import rdlib as rd


def test_a_table_in_three_forms(tmp_path):
    frame = pd.DataFrame(
        {"b": [-0.12345678], "CI low": [-1.0], "CI high": [-1e-9], "h": [math.inf], "n": [12345]},
        index=["(1)"],
    )
    shown = rd.Exhibits("demo", tmp_path).table("t", frame, digits={"": 1, "b": 3}, transpose=True)
    assert (
        tmp_path / "tables/t.csv"
    ).read_text() == "row,b,CI low,CI high,h,n\n(1),-0.123457,-1,-1e-09,inf,12345\n"
    body = ["b & $-$0.123", "CI & ($-$1.0, 0.0)", r"h & $\infty$", "n & 12,345"]
    assert (tmp_path / "tables/t.tex").read_text().splitlines()[5:9] == [
        rf"{line} \\" for line in body
    ]
    assert "<th>CI</th><td>(−1.0, 0.0)</td>" in shown._repr_html_()


def test_text_stays_text(tmp_path):
    frame = pd.DataFrame({"=SUM(A1)": ["@x", "-2.5"]}, index=[r"50% & \input{x}_$", "<script>"])
    shown = rd.Exhibits("demo", tmp_path).table("t", frame, "two\nlines")
    assert (tmp_path / "tables/t.csv").read_text().splitlines()[::2] == [
        "row,'=SUM(A1)",
        "<script>,-2.5",
    ]
    latex = (tmp_path / "tables/t.tex").read_text()
    assert latex.startswith("% two lines\n")
    assert r"50\% \& \textbackslash{}input\{x\}\_\$ &" in latex
    assert "<script>" not in shown._repr_html_()


def test_in_jupyter_nothing_is_written_and_the_ledger_is_found(tmp_path, monkeypatch):
    (tmp_path / "data/published").mkdir(parents=True)
    (tmp_path / "data/published/demo.csv").write_text(
        "paper,exhibit,entry,printed\nP,T,a,1\nP,T,b,2\n"
    )
    (tmp_path / "notebooks").mkdir()
    monkeypatch.chdir(tmp_path / "notebooks")
    exhibits = rd.Exhibits("demo")
    exhibits.table("t", pd.DataFrame({"a": [1]}))
    exhibits.record("P", "T", {"a": 1, "b": 3})
    assert "1 match, 1 mismatch" in repr(exhibits.compare())
    assert [path.name for path in tmp_path.rglob("*.*")] == ["demo.csv"]


@pytest.mark.parametrize("name", ["../escape", "replication", ""])
def test_bad_names_are_refused(tmp_path, name):
    with pytest.raises(rd.RDError, match="cannot name an exhibit"):
        rd.Exhibits("demo", tmp_path).table(name, pd.DataFrame({"a": [1]}))


def test_everyday_summaries_are_tables_too(tmp_path):
    rows = pd.DataFrame({"year": [1994, 1994, 1995], "pay": [1.0, 3.0, 5.0]})
    exhibits, by_year = rd.Exhibits("demo", tmp_path), rows.groupby("year")
    assert "pay max" in repr(exhibits.table("a", by_year.agg(["mean", "max"])))
    assert "3.000" in repr(exhibits.table("b", rows.mean()))
    assert "1,994" not in repr(exhibits.table("c", by_year[["year", "pay"]].max()))
    estimates = rd.table(
        [rd.local_poly(rd.Design(rd.datasets.load("lee"), "voteshare", "margin", 0), 10)]
    )
    assert repr(exhibits.table("d", {"A": estimates, "B": estimates})).count("5.937") == 2


def test_no_p_value_prints_as_zero():
    frame = pd.DataFrame({"estimate": [1e-9, 1], "p_value": [1e-9, 0.0007], "robust p": [0.0, 0.5]})
    shown = rd.Exhibits("a").table("t", frame).panels[""].to_numpy().tolist()
    assert shown == [["0.000", "<0.001", "<0.001"], ["1.000", "0.001", "0.500"]]
