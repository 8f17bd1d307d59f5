import math
from pathlib import Path

import by_rows
import numpy as np
import pandas as pd
import pytest
from pytest import approx

import rdlib as rd

REFERENCE = pd.read_csv(Path(__file__).parents[1] / "reference/anderson_rubin.csv")
INF = math.inf


def retirement(samples, rows="all"):
    data = samples["rcp"] if rows == "all" else samples["rcp"].query(rows)
    return rd.Design(data, "log_cn", "elig_year", 0, treatment="retired")


@pytest.fixture(scope="module")
def shapes(samples):
    design = retirement(samples, "survey_year == 1993")
    bounds = {"interval": (0.004, 0.008), "half-lines": (0, 0.025), "line": (0.004, 0.02)}
    return {shape: rd.anderson_rubin(design, bound, 10) for shape, bound in bounds.items()}


@pytest.mark.parametrize("row", list(REFERENCE.itertuples()), ids=lambda row: str(row.Index))
def test_agrees_with_the_reference(samples, row):
    searched = row.bandwidth.startswith("best")
    ours = rd.anderson_rubin(
        retirement(samples, row.rows),
        (row.bound_outcome, row.bound_treatment),
        None if searched else float(row.bandwidth),
    )
    expected = {
        "interval": [(row.end_1, row.end_2)],
        "two half-lines": [(-INF, row.end_1), (row.end_2, INF)],
        "whole line": [(-INF, INF)],
    }[row.shape]
    if searched:  # by another rule, so ours need only be about as short
        assert np.ptp(ours.pieces) < 1.1 * np.ptp(expected)
    else:
        assert np.array(ours.pieces) == approx(np.array(expected), abs=1e-8)
    assert (ours.conf_low, ours.conf_high) == (ours.pieces[0][0], ours.pieces[-1][1])
    assert ours.covers(ours.estimate)
    assert ours.covers(0) == (ours.p_value >= 0.05)
    assert not ours.cautions


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"weights": "w", "treated": "<"},
        {"covariates": "z", "absorb": "c", "cluster": "g"},
        {"counts": "k", "donut": 0.05},
    ],
    ids=str,
)
@pytest.mark.parametrize("bandwidth", [0.6, (0.5, 0.8)])
def test_at_each_end_the_sharp_honest_interval_just_reaches_zero(bandwidth, options):
    data = by_rows.with_groups(0, 2000)
    design = rd.Design(data, "y", "x", 0, treatment="took", **options)
    ours = rd.anderson_rubin(design, (2, 0.5), bandwidth, se="hc1", level=0.9)
    for c in ours.pieces[0]:
        sharp = rd.Design(data.eval("y = y - @c * took"), "y", "x", 0, **options)
        assert rd.honest(sharp, 2 + abs(c) * 0.5, bandwidth, se="hc1").p_value == approx(0.1)
    reduced_form = rd.honest(design.replace(treatment=None), 2, bandwidth, se="hc1")
    assert ours.p_value == approx(reduced_form.p_value)


def test_without_curvature_it_is_fiellers_set(samples):
    row = REFERENCE.iloc[0]
    z = 1.959963984540054**2
    quadratic = [
        row.first_stage**2 - z * row.var_ww,
        -2 * (row.reduced_form * row.first_stage - z * row.cov_yw),
        row.reduced_form**2 - z * row.var_yy,
    ]
    assert rd.anderson_rubin(retirement(samples), (0, 0), 7).pieces[0] == approx(
        np.sort(np.roots(quadratic))
    )


@pytest.mark.parametrize("jump", [0, 0.1, 0.6])
def test_it_covers_at_every_strength_under_the_worst_curves(jump):
    rng, covered = np.random.default_rng(1), []
    for _ in range(150):
        data = by_rows.endogenous(rng, jump, correlation=0.99)
        data["y"] += 0.1 * data["x"] * data["x"].abs()
        covered.append(
            rd.anderson_rubin(rd.Design(data, "y", "x", 0, treatment="took"), (0.2, 0.2)).covers(1)
        )
    assert np.mean(covered) > 0.95 - 3 * np.sqrt(0.05 * 0.95 / 150)


def test_the_search_counts_both_bounds():
    design = rd.Design(by_rows.simulate(2, 5000), "y", "x", 0, treatment="took")
    lengths = [
        np.ptp(rd.anderson_rubin(design, (0.1, 2), h).pieces)
        for h in (None, *np.arange(0.1, 1, 0.05))
    ]
    assert lengths[0] < 1.1 * min(lengths[1:])
    assert lengths[0] < 0.5 * np.ptp(rd.honest(design, (0.1, 2), criterion="length").pieces)


@pytest.mark.parametrize("kernel", ["uniform", "epanechnikov"])
@pytest.mark.parametrize("scores", [None, 12])
def test_the_searched_set_follows_the_units_of_outcome_and_treatment(scores, kernel):
    data = by_rows.with_groups(3, 2000, scores)
    options = {"treatment": "took", "weights": "w", "absorb": "b", "cluster": "g"}
    one, other = (
        rd.anderson_rubin(rd.Design(rows, "y", "x", 0, **options), kernel=kernel)
        for rows in (data, data.assign(y=1e6 * data["y"] + 7, took=-data["took"] / 10))
    )
    assert (other.conf_high, other.conf_low) == approx(
        (-1e7 * one.conf_low, -1e7 * one.conf_high), rel=1e-5
    )


def test_full_compliance_and_a_sharp_design_give_the_honest_interval():
    data = by_rows.simulate(4).eval("took = x >= 0")
    sharp = rd.Design(data, "y", "x", 0)
    ours = rd.anderson_rubin(sharp.replace(treatment="took"), (2, 0), 0.6)
    assert ours.pieces[0] == approx(rd.honest(sharp, 2, 0.6).pieces[0])
    assert rd.anderson_rubin(sharp, 2) == rd.honest(sharp, 2, criterion="length")


def test_with_no_first_stage_at_all_there_is_a_set_but_no_estimate():
    x, took = (each.ravel() for each in np.meshgrid(np.arange(-5, 5), np.arange(40) % 2))
    data = pd.DataFrame({"x": x, "took": took, "y": np.random.default_rng(5).normal(size=400)})
    result = rd.anderson_rubin(rd.Design(data, "y", "x", 0, treatment="took"), (0.1, 0.01))
    assert math.isnan(result.estimate)
    assert (result.conf_low, result.conf_high) == (-INF, INF)
    assert "unbounded" in repr(result)


def test_each_shape_is_printed(shapes):
    assert "95% interval     (-5.0353, 0.0520)" in repr(shapes["interval"])
    assert "95% set          (-inf, -0.0757) and (0.3990, inf)" in repr(shapes["half-lines"])
    assert "(-inf, inf)" in shapes["line"]._repr_html_()
    assert [result.covers(0.2) for result in shapes.values()] == [False, False, True]


def test_each_shape_is_tabled(shapes, tmp_path):
    frame = pd.concat(result.tidy() for result in shapes.values()).set_axis(list(shapes))
    table = rd.Exhibits("sets", tmp_path).table("sets", frame.filter(regex="^conf|^gap"), digits=2)
    expected = ["(−5.04, 0.05)", "(−∞, −0.08) ∪ (0.40, ∞)", "(−∞, ∞)"]
    assert table.panels[""].to_dict("list") == {"Interval": expected}
    assert r"$\cup$" in (tmp_path / "tables/sets.tex").read_text()


def test_each_shape_is_plotted(shapes):
    ax = rd.plot.intervals(shapes)
    left, right = ax.get_xlim()
    (_, low), (high, _) = shapes["half-lines"].pieces
    drawn = [segment[:, 0].tolist() for segment in ax.collections[0].get_segments()]
    assert drawn == [list(shapes["interval"].pieces[0]), [left, low], [high, right], [left, right]]
    assert left < shapes["interval"].conf_low < high < right


def test_a_sweep_of_sets_is_plotted_to_the_edges(samples):
    design = retirement(samples, "survey_year == 1993")
    table = rd.sensitivity(
        design, estimator=rd.anderson_rubin, bound=(0, 0.02), bandwidths=range(5, 14)
    )
    assert np.isinf(table["conf_low"]).any()
    ax = rd.plot.sensitivity(table)
    shaded = np.vstack([path.vertices for area in ax.collections for path in area.get_paths()])
    assert (shaded[:, 0].min(), shaded[:, 0].max()) == (5, 13)
    assert (shaded[:, 1].min(), shaded[:, 1].max()) == ax.get_ylim()
