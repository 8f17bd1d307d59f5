"""What the report advises."""

import re

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import rdlib as rd
from rdlib._core.design import cells_of
from rdlib._core.fit import fit
from rdlib._core.window import Specification
from rdlib._report.dependence import _in_panel
from rdlib._report.flags import in_flags
from rdlib._report.report import exhibits_of


def exhibit(report, name):
    kinds = [each for each in exhibits_of(report) if each.name == name]
    return kinds[-1] if name.startswith("sensitivity") else kinds[0]


def verdicts(report):
    return exhibit(report, "checks").frame["Verdict"].to_dict()


def sample(seed=0, n=3000, effect=1.0, steps=None):
    rng = np.random.default_rng(seed)
    x = rng.uniform(-1, 1, n) if steps is None else rng.integers(-steps, steps, n) / steps
    y = x + effect * (x >= 0) + rng.normal(size=n)
    return pd.DataFrame({"x": x, "y": y, "z": rng.normal(size=n), "g": rng.integers(0, 30, n)})


@pytest.mark.parametrize(
    ("steps", "options", "expected"),
    [
        (None, {}, rd.robust),
        (200, {}, rd.robust),
        (10, {}, rd.honest),
        (None, {"bound": 2}, lambda design: rd.honest(design, 2)),
        (None, {"kink": True}, lambda design: rd.robust(design, order=2, deriv=1)),
    ],
)
def test_the_recommendation_follows_the_guide(steps, options, expected):
    design = rd.Design(sample(steps=steps), "y", "x", 0)
    report = rd.report(design, **options)
    assert report.recommended == expected(design)
    assert repr(report).startswith("The finding")
    assert any("Honest" in row for row in report.estimates) != ("kink" in options)


@pytest.mark.parametrize("stage", [0.6, 0])
def test_a_fuzzy_design_gets_the_set_and_no_other_rows_caution(stage):
    rows = sample(effect=0)
    rows["w"] = np.random.default_rng(1).random(len(rows)) < 0.2 + stage * (rows["x"] >= 0)
    design = rd.Design(rows, "y", "x", 0, treatment="w")
    report = rd.report(design)
    assert (report.recommended, report.cautions) == (rd.anderson_rubin(design), ())
    assert ("do not limit the size" in repr(report)) == (stage == 0)
    assert ("smallest detectable effect" in repr(report)) == (stage > 0)
    assert not re.search(r"rd\.[a-z]|[a-z]=(?![\w=])|nan", repr(report))
    assert "<img" in report.to_html()


def test_the_bound_at_which_the_conclusion_changes():
    design = rd.Design(sample(effect=0.8, steps=10), "y", "x", 0)
    text = repr(rd.report(design, bound=300))
    limit = float(re.search(r"The intervals disagree.* were below ([\d.]+)\.", text)[1])
    assert [rd.honest(design, k * limit).covers(0) for k in (0.98, 1.02)] == [False, True]


def test_a_null_result_gets_its_detectable_effect():
    report = rd.report(rd.Design(sample(effect=0), "y", "x", 0))
    size = float(re.search(r"four times in five, is ([\d.]+)\.", repr(report))[1])
    assert report.recommended.power(size) == approx(0.8, abs=0.005)


@pytest.mark.parametrize(("persistence", "verdict"), [(0, "Passes"), (0.8, "Fails")])
def test_a_series_gets_no_density_test_but_one_of_its_order(persistence, verdict):
    noise = np.random.default_rng(0).normal(size=240)
    for t in range(1, 240):
        noise[t] += persistence * noise[t - 1]
    rows = pd.DataFrame({"t": pd.period_range("2000-01", periods=240, freq="M"), "y": noise})
    design = rd.Design(rows, "y", "t", "2010-01")
    report = rd.report(design, bandwidth=60)
    found = verdicts(report)
    assert (report.density, found["Density of the score"]) == (None, "Does not apply")
    assert (found["Serial correlation"], bool(report.cautions)) == (verdict, persistence > 0)
    assert report.estimates["Conventional, HC3"] == rd.local_poly(design, 60, se="hc3")


def test_failed_checks_reach_the_finding_and_a_fixed_effect_takes_one_row():
    rows = sample(n=8000)
    rows = rows[~rows["x"].between(-0.2, 0) | (rows.index % 2 == 0)].copy()
    rows.loc[(rows["x"] > 0) & (rows.index % 3 == 0), "g"] = 0
    report = rd.report(rd.Design(rows, "y", "x", 0, absorb="g", cluster="z"), balance="z")
    assert [caution.partition(":")[0] for caution in report.cautions] == [
        "Density of the score",
        "Balance",
    ]
    assert exhibit(report, "balance").frame.index.tolist() == ["z", "g (all levels)"]
    assert "two conventions for clustering" in repr(report)


def test_sound_data_seldom_get_a_caution():
    reports = [rd.report(rd.Design(sample(s, 1000), "y", "x", 0, absorb="g")) for s in range(30)]
    assert sum(bool(report.cautions) for report in reports) <= 3


def test_each_cutoff_gets_an_effect_and_one_that_cannot_is_named():
    rows = sample().assign(c=lambda r: np.where(r.index < 2, 9, r.index % 2 * 4)).eval("x = x + c")
    report = rd.report(rd.Design(rows, "y", "x", "c"))
    own = rd.robust(rd.Design(rows.query("c == 4"), "y", "x", 4))
    assert exhibit(report, "groups").frame["estimate"].to_dict()["4"] == approx(own.estimate)
    assert "The group 9 could not be computed" in repr(report)


def test_the_figure_shows_the_window_closely_and_no_stray_score_sets_its_axis():
    rows = sample()
    rows.loc[0, "x"] = -999
    report = rd.report(rd.Design(rows, "y", "x", 0), bandwidth=0.2)
    close, whole = exhibit(report, "outcome").figure.axes
    assert close.get_xlim() == approx((-0.25, 0.25), abs=0.03)
    assert (np.abs(close.collections[0].get_offsets()[:, 0]) < 0.2).sum() >= 20
    assert whole.get_xlim() == approx((-1, 1), abs=0.15)


@pytest.mark.parametrize(
    ("message", "reworded"),
    [
        ("Drop cluster= and use rd.honest.", "Drop --cluster and use the honest interval."),
        ("Give day_first=True or False (--day-first or --no).", "Give --day-first or --no."),
        ("Widen it, or use se='hc1'.", "Widen it."),
        ("It fails. Use method='auto'. So plot.", "It fails. So plot."),
        ("Take it, with treated='>='.", 'Take it, with --treated ">=".'),
        ("Column unit=kg is odd.", "Column unit=kg is odd."),
    ],
)
def test_advice_names_flags(message, reworded):
    assert in_flags(message) == reworded


def test_no_exploding_interval_sets_an_axis():
    rows = sample().eval("y = y + 300 * (x > 0.95)")
    report = rd.report(rd.Design(rows, "y", "x", 0), bandwidth=0.5)
    assert report.estimates["Honest, quartic rule"].conf_high > 100
    assert max(exhibit(report, "intervals").figure.axes[0].get_xlim()) < 3
    assert max(exhibit(report, "sensitivity_bound").figure.axes[0].get_ylim()) < 6


def test_a_smooth_bend_in_a_covariate_is_no_imbalance_on_a_coarse_score():
    bent = "z = 0.3 * z + x + 2 * x * abs(x)"
    designs = (
        rd.Design(sample(seed, 20000, steps=10).eval(bent), "y", "x", 0) for seed in range(8)
    )
    assert sum(verdicts(rd.report(d, balance="z"))["Balance"] == "Fails" for d in designs) <= 2


def panel(rng, shock, cluster="u"):
    t, u = np.divmod(np.arange(1800), 30)
    y = shock * rng.normal(size=60)[t] + u + 0.3 * rng.normal(size=1800)
    return rd.Design({"t": t, "u": u, "y": y}, "y", "t", 30, absorb="u", cluster=cluster)


@pytest.mark.parametrize(("cluster", "verdict"), [("u", "Fails"), ("t", "Does not apply")])
def test_a_panel_is_checked_for_shocks_by_period(cluster, verdict):
    found = verdicts(rd.report(panel(np.random.default_rng(0), 0.3, cluster)))
    assert (found["Shocks by period"], found["Balance"]) == (verdict, "Does not apply")


def test_that_check_holds_its_size():
    rng = np.random.default_rng(0)
    fits = (fit(cells_of(panel(rng, 0)), Specification(30, 2)) for _ in range(300))
    assert np.mean([_in_panel(each)[1] < 0.05 for each in fits]) == approx(0.05, abs=0.04)


def test_people_by_rank_keep_the_checks_that_apply_to_people():
    rows = sample(n=4000).assign(x=lambda r: r["x"].rank() - 2000)
    rows.loc[(rows["x"] >= 0) & (rows["z"] > 0.8), "y"] = None
    rows["kind"] = (rows["g"] < np.where(rows["x"] >= 0, 24, 6)).astype(str)
    found = verdicts(rd.report(rd.Design(rows, "y", "x", 0, absorb="kind")))
    assert (found["Missing outcomes"], found["Balance"]) == ("Fails", "Fails")


def test_a_skewed_score_still_gets_a_density_test():
    rows = sample(n=2000).eval("x = exp(4 * x) - 1")
    assert rd.report(rd.Design(rows, "y", "x", 0)).density.method == "local-poly"


@pytest.mark.parametrize(
    ("levels", "labels"),
    [
        ([12345678.0, 12345679.0], ["12345678", "12345679"]),
        (np.float32([0.1, 0.3]), ["0.1", "0.3"]),
    ],
)
def test_groups_with_long_or_single_precision_codes_keep_their_own_rows(levels, labels):
    rows = sample().assign(code=np.resize(np.float64(levels), 3000))
    report = rd.report(rd.Design(rows, "y", "x", 0), by="code")
    assert exhibit(report, "groups").frame.index.tolist() == labels
