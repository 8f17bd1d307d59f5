"""The default density test on coarse, heaped and calendar scores; and the binomial test."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy import stats

import rdlib as rd

DAYS = pd.date_range("2000-01-01", "2002-12-31")


def default_test(x, cutoff=0, **columns):
    data = pd.DataFrame({"x": x, **columns})
    return rd.density_test(rd.Design(data, None, "x", cutoff, **{name: name for name in columns}))


def heaped(rng, n, share, unit, whole):
    x = rng.normal(50, 15, n)
    x = np.floor(x) if whole else x
    return np.where(rng.uniform(size=n) < share, np.round(x / unit) * unit, x)


def test_the_threefold_jump_among_lalives_women_is_found():
    women = rd.Design(rd.datasets.load("lalive").query("period and female"), None, "age", 50)
    assert rd.density_test(women, "discrete").p_value == approx(0.37, abs=0.005)
    assert rd.density_test(women).p_value < 1e-20


@pytest.mark.parametrize("treated_is_higher", [True, False])
@pytest.mark.parametrize("scores", [6, 20])
def test_a_step_spread_over_two_scores_is_found(scores, treated_is_higher):
    rng = np.random.default_rng(0)
    means = np.array([*[100] * scores, 175, *[250] * (scores - 1)])[
        :: 1 if treated_is_higher else -1
    ]
    draws = (np.repeat(np.arange(-scores, scores), rng.poisson(means)) for _ in range(20))
    assert all(default_test(x).p_value < 0.05 for x in draws)


@pytest.mark.parametrize(
    ("draw", "cutoff"),
    [
        (lambda rng: rng.integers(-30, 30, 6000), 0),
        (lambda rng: np.floor(rng.gamma(3, 4, 20_000)), 8),
        (lambda rng: np.floor(4 * rng.normal(1, 1, 50_000)), 0),
    ],
    ids=["flat", "skewed", "steep"],
)
def test_smooth_coarse_scores_keep_the_size_and_get_no_caution(draw, cutoff):
    rng = np.random.default_rng(1)
    tests = [default_test(draw(rng), cutoff) for _ in range(150)]
    assert np.mean([test.p_value < 0.05 for test in tests]) < 0.05 + 3 * np.sqrt(0.05 * 0.95 / 150)
    assert np.mean([bool(test.cautions) for test in tests]) < 0.05


@pytest.mark.parametrize("cutoff", [50, 51, 60])
@pytest.mark.parametrize(("share", "unit"), [(0.3, 5), (0.05, 10)])
@pytest.mark.parametrize("whole", [True, False])
def test_heaps_are_not_taken_for_manipulation(whole, share, unit, cutoff):
    rng = np.random.default_rng(2)
    tests = [default_test(heaped(rng, 8000, share, unit, whole), cutoff) for _ in range(15)]
    assert sum(test.p_value < 0.05 for test in tests) <= 1
    assert sum("uninformative" in " ".join(test.cautions) for test in tests) >= 13


def test_manipulation_well_beyond_the_heaps_is_still_found():
    rng = np.random.default_rng(3)
    x = heaped(rng, 20_000, 0.1, 5, whole=True)
    test = default_test(
        np.where((x >= 46) & (x < 50) & (rng.uniform(size=len(x)) < 0.8), x + 4, x), 50
    )
    assert test.p_value < 0.05
    assert "stands out from the other heaps" in test.cautions[0]


def test_a_named_test_keeps_its_numbers_on_a_heaped_score_but_is_cautioned():
    x = heaped(np.random.default_rng(4), 8000, 0.3, 5, whole=True)
    test = rd.density_test(rd.Design(pd.DataFrame({"x": x}), None, "x", 50), "discrete")
    assert test.p_value < 1e-10
    assert "Caution: The score is heaped" in repr(test)


@pytest.mark.parametrize("cutoff", ["2001-02-01", "2001-03-01", "2001-04-01"])
@pytest.mark.parametrize("end", ["start", "end"])
def test_months_differ_in_length(end, cutoff):
    months = DAYS.to_period("M").to_timestamp(how=end).normalize()
    even = default_test(months.repeat(300), cutoff)
    assert (even.p_value > 0.5, even.cautions) == (True, ())
    assert default_test(months.repeat(np.where(cutoff <= DAYS, 330, 300)), cutoff).p_value < 1e-4


def test_a_panel_has_as_many_rows_in_a_short_month():
    assert default_test(DAYS[DAYS.day == 1].repeat(9000), "2001-03-01").p_value > 0.5


def test_weekends_leave_a_gap_at_the_cutoff_that_is_nothing_special():
    test = default_test(DAYS[DAYS.day_of_week < 5].repeat(50), "2001-03-05")
    assert test.p_value > 0.05


def test_clusters_do_not_change_the_method_and_count_repeated_rows_once():
    x = np.floor(10 * np.random.default_rng(5).normal(size=3000))
    alone, repeated = default_test(x), default_test(x.repeat(6), cluster=np.arange(3000).repeat(6))
    assert (repeated.method, repeated.p_value) == ("discrete", approx(alone.p_value, rel=0.01))
    assert default_test(x, cluster=x).p_value == alone.p_value


def test_mccrarys_estimate_is_treated_minus_untreated():
    rng = np.random.default_rng(6)
    data = pd.DataFrame({"x": np.append(rng.uniform(-1, 0, 10_000), rng.uniform(0, 1, 20_000))})
    for treated, sign in ((">=", 1), ("<", -1)):
        test = rd.density_test(rd.Design(data, None, "x", 0, treated=treated), "mccrary")
        assert test.estimate == approx(sign * np.log(2), abs=4 * test.std_error)


@pytest.mark.parametrize(
    ("window", "left", "right", "printed"),
    [(0.3, 9, 10, 1.000), (0.5, 18, 16, 0.864), (0.9, 32, 27, 0.603), (1.3, 51, 38, 0.203)],
)
def test_the_binomial_test_gives_the_printed_head_start_table(
    samples, window, left, right, printed
):
    """Table 1 of Cattaneo, Titiunik and Vazquez-Bare (2017)."""
    test = rd.density_test(
        rd.Design(samples["headst"], "mortHS", "povrate", 0), "binomial", window=window
    )
    assert test.windows.loc[0, ["n_left", "n_right"]].tolist() == [left, right]
    assert round(test.p_value, 3) == printed
    assert test.p_value == approx(stats.binomtest(right, left + right).pvalue)


def test_the_default_binomial_windows_start_at_twenty_rows_a_side(samples):
    test = rd.density_test(rd.Design(samples["lee08"], None, "margin", 0), "binomial")
    assert test.windows.loc[0, ["n_left", "n_right"]].min() == 20
    assert test.windows["window"].tolist() == approx(test.window * np.arange(1, 11))


def test_the_binomial_test_is_cautioned_if_one_side_has_more_scores():
    design = rd.Design(pd.DataFrame({"x": np.arange(-9, 10).repeat(50)}), None, "x", 0)
    assert (
        "2 possible scores on the left and 3"
        in rd.density_test(design, "binomial", window=2).cautions[0]
    )
    assert not rd.density_test(design.replace(cutoff=-0.5), "binomial", window=2).cautions


@pytest.mark.parametrize(("name", "score"), [("lee08", "margin"), ("headst", "povrate")])
def test_real_continuous_scores_keep_mccrarys_own_result(samples, name, score):
    design = rd.Design(samples[name], None, score, 0)
    assert rd.density_test(design) == rd.density_test(design, "mccrary")
    assert not rd.density_test(design).cautions


@pytest.mark.parametrize(("items", "cutoff"), [(15, 60), (12, 50), (24, 50), (37, 50), (60, 50)])
def test_a_mark_rounded_to_whole_percent_is_not_manipulated(items, cutoff):
    rng = np.random.default_rng(7)
    marks = (np.round(100 * rng.binomial(items, rng.beta(4, 4, 5000)) / items) for _ in range(20))
    assert sum(default_test(x, cutoff).p_value < 0.05 for x in marks) <= 3


def test_a_continuous_score_shared_by_whole_clusters_gets_mccrarys_test():
    scores = np.random.default_rng(8).normal(size=300)
    test = default_test(scores.repeat(50), cluster=np.arange(300).repeat(50))
    assert (test.method, test.p_value > 0.05) == ("mccrary", True)


def test_the_heap_at_one_half_among_shares_is_not_reported_without_a_caution():
    rng = np.random.default_rng(9)
    voters = rng.integers(5, 60, 5000)
    assert default_test(rng.binomial(voters, rng.beta(4, 4, 5000)) / voters, 0.5).cautions
