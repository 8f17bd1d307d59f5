import by_rows
import pandas as pd
import pytest
from pytest import approx
from typesetting import faults, in_a_float, needs_pdflatex

import rdlib as rd


@pytest.fixture(scope="module")
def results():
    design = rd.Design(by_rows.with_groups(0, 3000), "y", "x", 0)
    adjusted = design.replace(covariates="z", absorb="b", cluster="g")
    return {
        "Robust": rd.robust(design),
        "Δ≥65": rd.local_poly(adjusted, (0.5, 0.75)),
        "<b>Fuzzy": rd.honest(design.replace(treatment="took"), (2, 0.5), level=0.9),
    }


def test_the_cells_are_the_estimates(results):
    frame = rd.table(
        results, digits={"": 2, "Δ≥65": 4}, rows={"Men": [True, False, None]}
    ).to_frame()
    robust, local, fuzzy = results.values()
    assert frame["Robust"].iloc[:3].tolist() == [
        f"{robust.estimate:.2f}",
        f"({robust.std_error:.2f})",
        f"[{robust.conf_low:.2f}, {robust.conf_high:.2f}]",
    ]
    expected = {
        "Estimate": f"{local.estimate:.4f}",
        "Its level": "95%",
        "First stage": "",
        "Bandwidth (left / right)": "0.5 / 0.75",
        "Observations, left": f"{local.n_left:,}",
        "Observations, right": f"{local.n_right:,}",
        "Covariates": "Yes",
        "Fixed effects": "b",
        "Clusters": "g",
        "Men": "No",
    }
    assert expected.items() <= frame["Δ≥65"].to_dict().items()
    assert float(frame.loc["First stage", "<b>Fuzzy"]) == approx(fuzzy.first_stage, abs=0.005)
    assert "<b>Fuzzy" not in rd.table(results).to_html()


def test_stars_follow_the_interval_and_not_the_ratio(samples):
    design = rd.Design(samples["lee08"], "voteshare", "margin", 0)
    wide = rd.honest(design, 1, 10)
    assert (wide.estimate / wide.std_error > 3, wide.covers(0)) == (True, True)
    cells = rd.table([wide, rd.local_poly(design, 10)], stars=True).to_frame().loc["Estimate"]
    assert cells.str.count(r"\*").tolist() == [0, 3]


def test_a_conventional_estimate_with_the_robust_interval_is_labelled_and_recorded(
    results, tmp_path
):
    robust = results["Robust"]
    table = rd.table([robust], conventional=True)
    cells = table.to_frame()["(1)"]
    assert cells["Conventional estimate"] == f"{robust.conventional.estimate:.3f}"
    assert cells["Robust 95% interval"] == f"[{robust.conf_low:.3f}, {robust.conf_high:.3f}]"
    assert "In “Robust”, the estimate and its" in repr(rd.table(results, conventional=True))
    exhibits = rd.Exhibits("demo", tmp_path)
    exhibits.table("t", table)
    exhibits.record("P", "T", table)
    saved = pd.read_csv(tmp_path / "tables/t.csv").iloc[0]
    assert [saved["estimate"], saved["conf_low"]] == approx(
        [robust.conventional.estimate, robust.conf_low], rel=1e-5
    )
    assert exhibits._records["P", "T", "(1) estimate"].value == robust.conventional.estimate


def test_cautions_reach_the_notes():
    few = by_rows.simulate(0, 400).assign(y=lambda rows: (rows.index == 7) * 1.0)
    result = rd.local_poly(rd.Design(few, "y", "x", 0), 1)
    assert f"Caution, for (1): {result.cautions[0]}" in repr(rd.table([result], rows=["estimate"]))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"digits": {"Robst": 2}}, "Did you mean 'Robust'"),
        ({"digits": -1}, "at least 0"),
        ({"rows": {"Men": [1, 2]}}, "2 values, for 3 columns"),
        ({"rows": ["pvalue"]}, "Did you mean 'p_value'"),
    ],
)
def test_bad_options_are_refused(results, options, message):
    with pytest.raises(rd.RDError, match=message):
        rd.table(results, **options)


def test_the_maketables_attributes(results):
    _, local, fuzzy = results.values()
    row = local.__maketables_coef_table__.iloc[0]
    assert row[["b", "p", "ci95l"]].tolist() == [local.estimate, local.p_value, local.conf_low]
    assert (local.__maketables_depvar__, local.__maketables_fixef_string__) == ("y", "b")
    assert [local.__maketables_stat__(key) for key in ("N", "r2")] == [local.n_obs, None]
    assert fuzzy.__maketables_coef_table__["ci95l"].isna().all()  # its level is 90%


@needs_pdflatex
@pytest.mark.parametrize("copies", [1, 3])
def test_it_compiles_and_fits(results, tmp_path, copies):
    table = rd.table(list(results.values()) * copies, stars=True, notes="50% of x_1 & more. " * 9)
    (tmp_path / "t.tex").write_text(table.to_latex(), encoding="utf-8")
    assert faults(tmp_path, in_a_float("t") + r"\input{t}") == []
