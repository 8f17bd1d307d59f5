import contextlib
import html
import re
import shlex

import by_rows
import nbformat
import pandas as pd
import pytest
from click.testing import CliRunner
from packages import command, rdlib, run_notebook, snapshot
from pytest import approx

import rdlib as rd
from rdlib._cli import main


def analyze(folder, *arguments):
    with contextlib.chdir(folder):
        result = command("analyze", *arguments)
    assert (result.exit_code, result.stderr) == (0, "")
    page = (folder / result.stdout.rpartition("Report: ")[2].strip()).resolve()
    text = page.read_text(encoding="utf-8")
    assert not re.search(r"<script|<link|src=\"(?!data:)", text)
    out = page.parent.parent
    return out, html.unescape(text), pd.read_csv(out / "tables/estimates.csv", index_col="method")


def test_the_readmes_command(root, tmp_path):
    line = re.search(r"rdlib analyze (.+)", (root / "README.md").read_text(encoding="utf-8"))[1]
    file, *flags = shlex.split(line)
    out, page, estimates = analyze(tmp_path, root / file, *flags)
    expected = rd.robust(rd.Design(rd.datasets.load("lee"), "voteshare", "margin", 0))
    assert estimates.loc["Robust bias-corrected", "conf_low"] == approx(expected.conf_low, rel=1e-5)
    assert out == tmp_path / "lee-rd"
    for phrase in (
        "score is continuous",
        "Report the row “Robust bias-corrected”",
        "Jansson and Ma's",
        "--balance",
    ):
        assert phrase in page
    assert {"figures/outcome.pdf", "figures/density.png", "tables/estimates.tex"} <= snapshot(
        out
    ).keys()


def test_every_option_of_a_design_from_an_untidy_file_with_awkward_names(tmp_path):
    names = {"y": "pay $ <script>", "x": '{x}"; 1/0', "z": "=a_b & c,d"}
    data = by_rows.simulate(0, 4000).assign(kind=lambda rows: rows["g"].map(lambda g: "ab"[g % 2]))
    data.loc[5, "y"] = None
    saved = data.rename(columns=names).assign(
        took=data["took"].map({1: "yes", 0: "no"}), unused="1,234"
    )
    (tmp_path / "my data.csv").write_text(
        "A title\n\n" + saved.to_csv(sep=";", decimal=",", index=False), encoding="utf-16"
    )
    flags = {
        "outcome": names["y"],
        "running": names["x"],
        "cutoff": "-0.001",
        "treatment": "TOOK",
        "covariates": names["z"],
    }
    flags |= {
        "weights": "w",
        "cluster": "g",
        "treated": "<=",
        "donut": 0.01,
        "balance": "kind,w",
        "level": 0.9,
    }
    arguments = [part for name, value in flags.items() for part in (f"--{name}", value)]
    out, page, estimates = analyze(
        tmp_path, "my data.csv", *arguments, "--bound", 2, "--bound", 0.5
    )
    design = rd.Design(
        data,
        "y",
        "x",
        -0.001,
        treatment="took",
        covariates="z",
        weights="w",
        cluster="g",
        treated="<=",
        donut=0.01,
    )
    expected = rd.honest(design, (2, 0.5), level=0.9)
    row = estimates.loc["Honest, given bound", ["conf_low", "first_stage"]]
    assert row.tolist() == approx([expected.conf_low, expected.first_stage], rel=1e-5)
    for phrase in (
        f"Dropped 1 row with a missing value ({names['y']}: 1)",
        "names are in row 3",
        "Treatment jumps by",
        "McCrary",
    ):
        assert phrase in page
    assert r"=a\_b \& c,d" in (out / "tables/balance.tex").read_text()
    assert "'=a_b & c,d" in (out / "tables/balance.csv").read_text()


def test_numbered_categories_become_indicators(tmp_path):
    data = by_rows.simulate(0, 2000).assign(area=lambda rows: rows["g"] % 4)
    data.loc[3, "area"] = None
    data.to_csv(tmp_path / "rows.csv", index=False)
    flags = "--outcome y --running x --cutoff 0 --covariates Area --categorical AREA"
    _, page, estimates = analyze(tmp_path, "rows.csv", *flags.split())
    dummies = pd.get_dummies(data.dropna(subset="area"), columns=["area"], drop_first=True)
    expected = rd.robust(rd.Design(dummies, "y", "x", 0, covariates=dummies.columns[-3:]))
    assert estimates.loc["Robust bias-corrected", "estimate"] == approx(expected.estimate, rel=1e-5)
    assert "Area (all levels)<" in page and "Area=3" not in page


def test_a_coarse_binary_cell_table_loses_only_what_cannot_run_and_earlier_results_are_kept(
    tmp_path,
):
    people = rd.datasets.load("social_security").query("age <= 64")
    design = rd.Design(people, "receives", "age", 62)
    design.to_cells().to_csv(tmp_path / "cells.csv", index=False)
    (tmp_path / "out/build").mkdir(parents=True)
    (tmp_path / "out/build/own_data.ipynb").write_text("my edits")
    out, page, estimates = analyze(tmp_path, "cells.csv", "--cutoff", 62, "--out", "out")
    assert estimates.index.tolist() == [
        "Conventional",
        "Honest, logit rule",
        "Bounded misspecification (BME)",
    ]
    assert estimates["conf_low"].iloc[1] == approx(rd.honest(design, "logit").conf_low, rel=1e-5)
    for phrase in (
        "score is discrete",
        "outcome is binary",
        "robust interval could not be computed",
        "Report the row “Honest, logit",
        "Frandsen",
    ):
        assert phrase in page
    assert (out / "earlier/1/build/own_data.ipynb").read_text() == "my edits"
    nbformat.validate(nbformat.read(out / "build/own_data.ipynb", 4))


def test_dates_as_the_score(tmp_path):
    data = by_rows.simulate(1, 1500)
    born = pd.Timestamp("1950-04-03") + pd.to_timedelta((300 * data["x"]).round(), unit="D")
    data.assign(x=born.dt.strftime("%d/%m/%Y")).to_csv(tmp_path / "a.csv", index=False)
    _, page, estimates = analyze(
        tmp_path,
        "a.csv",
        "--outcome",
        "y",
        "--running",
        "x",
        "--cutoff",
        "1950-04-03",
        "--bandwidth",
        150,
    )
    expected = rd.local_poly(rd.Design(data.assign(x=born), "y", "x", "1950-04-03"), 150)
    assert estimates.loc["Conventional", "estimate"] == approx(expected.estimate, rel=1e-5)
    assert "measured in days" in page


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("none.csv --outcome y --running x --cutoff 0", "There is no file none.csv"),
        ("a.csv --outcome yy --running x --cutoff 0", "Did you mean 'y'"),
        ("a.csv --outcome y --running x --cutoff 9", "x runs from -2 to 2"),
        ("a.csv --outcome z --running x --cutoff 0", "row 4 has 'oops'"),
        ("a.csv --outcome y --running x --cutoff 03/04/1950", "a date like 1950-04-03"),
        ("a.csv --outcome y --running x --cutoff 0 --level 95", "between 0 and 1"),
        ("a.csv --outcome y --running x --cutoff 0 --bound 1 --bound 2", "once for a sharp design"),
        ("a.csv --outcome y --running x --cutoff 0 --bandwidth 1.5", "1 distinct value"),
        ("a.csv --outcome y --running x --cutoff 0 --out paper", "replication package's exhibits"),
        ("a.csv --outcome y --running x --cutoff 0 --categorical z", "Add it to --covariates"),
        ("a.csv --outcome y --running x --cutoff zz", "a column of cutoffs. Did you mean 'z'"),
        ("a.csv --outcome y --running x --cutoff 0 --keep x>9", "None of the 4 rows has x>9"),
        ("a.csv --outcome y --running x --cutoff 0 --counts x", "--counts says how many"),
        ("a.csv --outcome y --running x --cutoff 0 --kink --bound 1", "not kinks"),
        ("a.csv --cutoff 0", "--outcome and --running"),
    ],
)
def test_errors_are_short_and_write_nothing(tmp_path, monkeypatch, arguments, message):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "a.csv").write_text("x,y,z\n-2,1,1\n-1,3,2\n1,4,oops\n2,7,3\n")
    (tmp_path / "paper/tables").mkdir(parents=True)
    (tmp_path / "paper/tables/replication.csv").write_text("")
    before = snapshot(tmp_path)
    result = CliRunner().invoke(main, ["analyze", *arguments.split()])
    assert (result.exit_code, len(result.stderr.splitlines())) == (1, 1)
    assert message in result.stderr
    assert snapshot(tmp_path) == before


def test_a_keyed_weighted_cell_table(tmp_path):
    data = by_rows.with_groups(3, 4000, scores=12)
    rd.collapse(data, "y", "x", weights="w", by=["g", "b"]).to_csv(tmp_path / "c.csv", index=False)
    flags = [
        "--cutoff",
        "0",
        "--cluster",
        "g",
        "--covariates",
        "b",
        "--bandwidth",
        "0.6",
        "--out",
        "out",
    ]
    result = rdlib(tmp_path, "analyze", "c.csv", *flags)
    assert result.returncode == 0, result.stderr
    table = pd.read_csv(tmp_path / "out/tables/estimates.csv", index_col="method")
    expected = rd.local_poly(
        rd.Design(data, "y", "x", 0, weights="w", cluster="g", absorb="b"), 0.6
    )
    assert table.loc["Conventional", "conf_low"] == approx(expected.conf_low, rel=1e-5)


def test_one_density_test_whatever_the_clusters_and_a_test_of_missing_outcomes(root, tmp_path):
    data = by_rows.simulate(4, 4000, scores=15)
    data.loc[(data["x"] >= 0) & (data.index % 3 == 0), "y"] = None
    data.to_csv(tmp_path / "rows.csv", index=False)
    expected = rd.density_test(rd.Design(data, None, "x", 0))
    for cluster in (None, "g"):
        settings = {"data_file": str(tmp_path / "rows.csv"), "outcome": "y", "running": "x"}
        scope = run_notebook(root / "notebooks/own_data.ipynb", settings | {"cluster": cluster})[1]
        assert scope["report"].density.p_value == expected.p_value
        rd.Exhibits("own_data", tmp_path).report(scope["report"])
        missing = pd.read_csv(tmp_path / "tables/missing_outcomes.csv").iloc[0]
        assert (missing["column"], missing["p_value"] < 0.01) == ("y is missing", True)


def test_months_that_span_the_step_stop_the_report(root, tmp_path):
    data = by_rows.simulate(5, 59).assign(x=range(-36, 23), month=[f"m{i % 12}" for i in range(59)])
    data.eval("y = y / 10 + sin(x / 4)").to_csv(tmp_path / "rows.csv", index=False)
    settings = {"data_file": str(tmp_path / "rows.csv"), "outcome": "y", "running": "x"}
    with pytest.raises(rd.RDError, match=r"No effect is identified.* month"):
        run_notebook(root / "notebooks/own_data.ipynb", settings | {"covariates": ["month"]})


def test_its_notebook_runs_in_a_package_on_the_users_data(tmp_path, monkeypatch, no_kernels):
    monkeypatch.chdir(tmp_path)
    for folder in ("data/published", "notebooks"):
        (tmp_path / folder).mkdir(parents=True)
    (data := by_rows.simulate(6, 800)).to_csv("data/it's mine.csv", index=False)
    flags = "--outcome y --running x --cutoff 0 --bandwidth inf --out mine"
    analyze(tmp_path, "data/it's mine.csv", *flags.split())
    notebook = nbformat.read(tmp_path / "mine/build/own_data.ipynb", 4)
    assert str(tmp_path) not in nbformat.writes(notebook)
    nbformat.write(notebook, tmp_path / "notebooks/01_mine.ipynb")
    assert command("replicate", "-p", "level", "0.9", "--out", "run").exit_code == 0
    table = pd.read_csv("run/tables/estimates.csv", index_col="method")
    expected = rd.local_poly(rd.Design(data, "y", "x", 0), float("inf"), level=0.9)
    assert table.loc["Conventional", "conf_low"] == approx(expected.conf_low, rel=1e-5)


def test_the_flags_for_a_sample_a_specification_and_groups(tmp_path):
    data = by_rows.simulate(7, 5000).eval("year = 1998 + g % 6").eval("n = 1 + g % 2")
    data.assign(c=data["g"] % 2 * 5).eval("x = x + c").to_csv(tmp_path / "a.csv", index=False)
    flags = "--outcome y --running x --cutoff c --keep year>=1999 --keep year!=2003 --order 2"
    flags += " --selector msetwo --absorb g --counts n --by year>2000"
    out, page, estimates = analyze(tmp_path, "a.csv", *flags.split())
    rows = data.query("1999 <= year < 2003").eval("late = year > 2000")
    design, options = rd.Design(rows, "y", "x", 0, absorb="g", counts="n"), {"order": 2}
    groups = rd.by_group(design, "late", selector="msetwo", **options)
    row = "Robust bias-corrected"
    assert estimates.loc[row, ["conf_low", "bandwidth_left"]].tolist() == approx(
        [groups.pooled().conf_low, groups.pooled().bandwidth[0]], rel=1e-4
    )
    difference = pd.read_csv(out / "tables/difference.csv", index_col="method").loc[row]
    assert difference["conf_low"] == approx(groups.difference(True, False).conf_low, rel=1e-4)
    assert f"year!=2003 keeps {len(rows):,} of" in page
