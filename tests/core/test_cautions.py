"""An interval covers, or says why not. Sound data get no caution."""

import by_rows
import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy import stats

import rdlib as rd

ESTIMATORS = {
    "local_poly": lambda d: rd.local_poly(d, 0.6),
    "honest": rd.honest,
    "robust": rd.robust,
}
each_estimator = pytest.mark.parametrize("estimator", ESTIMATORS.values(), ids=ESTIMATORS.keys())
pytestmark = pytest.mark.filterwarnings("ignore::rdlib.WeakFirstStageWarning")


def noise(rng, x, **columns):
    return pd.DataFrame({"x": x, "y": rng.normal(size=len(x)), **columns})


def rates(estimator, draw, effect=0, runs=150):
    """The shares of runs that miss with no caution, and that are cautioned."""
    rng = np.random.default_rng(0)
    results = [estimator(draw(rng)) for _ in range(runs)]
    silent = [not (result.covers(effect) or result.cautions) for result in results]
    return np.mean(silent), np.mean([bool(result.cautions) for result in results])


MOST_MISSES = 0.05 + 3 * np.sqrt(0.05 * 0.95 / 150)


def year_of_days(months):
    days = pd.date_range("2001-01-01", "2001-12-31").repeat(10)
    y = np.random.default_rng(1).normal(size=len(days)) + 2 * days.month.isin([5, 8])
    return pd.DataFrame({"day": days, "y": y, "month": pd.Categorical(months(days))})


@pytest.mark.parametrize("months", [lambda days: days.month, lambda days: days.month_name()])
@pytest.mark.parametrize("dense", [False, True])
def test_covariates_that_span_the_step_are_refused_by_name(months, dense):
    data = year_of_days(months)
    indicators = pd.get_dummies(data[["month"]], drop_first=True)
    covariates = list(indicators) if dense else ["month"]
    design = rd.Design(data.join(indicators), "y", "day", "2001-07-01", covariates=covariates)
    for estimator in (rd.local_poly, rd.robust, lambda d, h: rd.honest(d, 1e-4, h)):
        with pytest.raises(rd.RDError, match="No effect is identified: within this window, month"):
            estimator(design, 55)
    assert rd.local_poly(design.replace(cutoff="2001-07-16"), 55).covers(0)


def test_only_the_covariates_at_fault_are_named():
    data = by_rows.with_groups(2).eval("part = z + 3 * (x >= 0)")
    design = rd.Design(data, "y", "x", 0, covariates=["w", "z", "part"], absorb="b")
    with pytest.raises(rd.RDError, match="window, z, part can reproduce"):
        rd.local_poly(design, 1)


def test_a_covariate_that_spans_the_kink_is_refused_only_for_a_kink():
    design = rd.Design(by_rows.simulate(3).eval("bend = abs(x)"), "y", "x", 0, covariates="bend")
    assert "collinear in the window: bend" in " ".join(rd.robust(design, 0.8).notes)
    with pytest.raises(rd.RDError, match="No effect is identified"):
        rd.robust(design, 0.8, order=2, deriv=1)


@each_estimator
def test_many_groups_get_a_valid_interval(estimator):
    def draw(rng):
        data = noise(rng, rng.uniform(-1, 1, 600), g=rng.integers(0, 100, 600))
        return rd.Design(data, "y", "x", 0, absorb="g")

    silent, cautioned = rates(estimator, draw, runs=400)
    assert silent < 0.07 + 2 * np.sqrt(0.07 * 0.93 / 400)  # what a default is allowed, and noise
    assert cautioned < 0.05


def test_with_many_covariates_robust_is_a_fit_of_one_order_more():
    design = rd.Design(by_rows.simulate(4), "y", "x", 0, absorb="g", weights="w")
    ours, higher = rd.robust(design, 0.9, se="hc2"), rd.local_poly(design, 0.9, 2, se="hc2")
    assert (ours.estimate, ours.std_error) == approx((higher.estimate, higher.std_error))
    assert "hc2 error is used instead" in " ".join(rd.robust(design, 0.9).notes)
    assert "many covariates" in rd.robust(design, 0.9, se="nn").cautions[0]


@pytest.mark.parametrize("widths", [(0.5, 0.9), (0.9, 0.5), ((0.5, 0.9), (0.8, 0.6))])
def test_with_many_covariates_robust_removes_the_quadratic_term_exactly(widths):
    data = by_rows.simulate(5, 800).eval("y = 2 * (x >= 0) + x * abs(x) + 3 * x**2 + sin(g)")
    result = rd.robust(rd.Design(data, "y", "x", 0, absorb="g"), *widths)
    assert result.estimate == approx(2)
    assert result.conventional.estimate != approx(2, abs=0.01)


@pytest.mark.parametrize("se", [None, "nn", "hc0", "crv"])
def test_a_side_fitted_exactly_is_refused_and_a_thin_one_cautioned(se):
    rng = np.random.default_rng(6)

    def fit(rows):
        x = np.append(rng.uniform(-1, 0, rows), rng.uniform(0, 1, 500))
        return rd.local_poly(rd.Design(noise(rng, x), "y", "x", 0), 1, se=se)

    with pytest.raises(rd.RDError, match="2 rows with weight on the left side exactly"):
        fit(2)
    for rows in (3, 5):
        assert "high leverage" in " ".join(fit(rows).cautions)


def thin_side(rng):
    return rd.Design(
        noise(rng, np.append(rng.uniform(-1, 0, 40), rng.uniform(0, 1, 500))), "y", "x", 0
    )


def few_clusters(rng):
    x, g = rng.uniform(-1, 1, 1000), rng.integers(0, 6, 1000)
    data = noise(rng, x, g=g)
    data["y"] += rng.normal(size=(6, 2))[g, 1 * (x >= 0)]
    return rd.Design(data, "y", "x", 0, cluster="g")


def heavy_weights(rng):
    data = noise(rng, rng.uniform(-1, 1, 1000), w=rng.lognormal(0, 1.3, 1000))
    return rd.Design(data, "y", "x", 0, weights="w")


@pytest.mark.parametrize("draw", [thin_side, few_clusters, heavy_weights])
def test_the_default_is_remedied_where_a_named_error_is_cautioned(draw):
    silent, cautioned = rates(ESTIMATORS["local_poly"], draw)
    assert (silent < MOST_MISSES, cautioned < 0.2) == (True, True)
    silent, cautioned = rates(lambda d: rd.local_poly(d, 0.6, se="hc0"), draw)
    assert (silent < 0.05, cautioned > 0.7) == (True, True)


def test_with_equal_clusters_the_remedy_is_cr2_on_one_fewer_degrees_of_freedom():
    x, g = (each.ravel() for each in np.meshgrid(np.arange(-10, 10) + 0.5, np.arange(7)))
    design = rd.Design(noise(np.random.default_rng(7), x, g=g), "y", "x", 0, cluster="g")
    result = rd.local_poly(design, 8)
    assert result.std_error == rd.local_poly(design, 8, se="hc2").std_error
    assert result.conf_high - result.estimate == approx(stats.t.ppf(0.975, 6) * result.std_error)
    assert "holds 7 clusters" in " ".join(result.notes)


def test_an_honest_interval_with_a_t_critical_value_covers_exactly_at_the_largest_bias():
    result = rd.honest(thin_side(np.random.default_rng(8)), 5, 0.8)
    degrees = float(next(n for n in result.notes if "degrees of freedom" in n).split()[5])
    half, biased = (
        result.conf_high - result.estimate,
        stats.t(degrees, result.max_bias, result.std_error),
    )
    assert biased.cdf(half) - biased.cdf(-half) == approx(0.95, abs=1e-4)


def test_nearest_neighbours_with_heavy_weights_are_cautioned():
    design = heavy_weights(np.random.default_rng(9))
    assert "such unequal weights" in " ".join(rd.local_poly(design, 1, se="nn").cautions)
    assert not rd.honest(design, 0, 1).cautions


@pytest.mark.parametrize("se", [None, "hc1"])
@pytest.mark.parametrize("options", [{}, {"covariates": "z"}, {"weights": "w"}, {"cluster": "g"}])
def test_means_repeated_as_rows_are_cautioned(options, se):
    data = by_rows.simulate(10, 4000, scores=20)
    data["y"] = data.groupby("x")["y"].transform("mean")
    design = rd.Design(data, "y", "x", 0, **options)
    for result in (
        rd.local_poly(design, 0.5, se=se),
        rd.honest(design, 1, se=se),
        rd.robust(design, se=se),
    ):
        assert "cell table" in " ".join(result.cautions)


def test_one_row_for_each_mean_and_repeats_within_a_cluster_are_sound():
    data = by_rows.simulate(11, 1000).reset_index()
    assert not rd.local_poly(
        rd.Design(pd.concat([data] * 6), "y", "x", 0, cluster="index"), 0.6
    ).cautions
    assert rd.local_poly(rd.Design(pd.concat([data] * 6), "y", "x", 0), 0.6).cautions


@each_estimator
@pytest.mark.parametrize("options", [{}, {"cluster": "g"}, {"absorb": "a"}])
def test_a_column_that_is_a_line_in_the_score_has_no_jump(estimator, options):
    data = by_rows.with_groups(12).eval("line = 1947 + 3.1 * x").assign(constant=0.1)
    design = rd.Design(data, "y", "x", 0, **options)
    table = rd.balance(design, ["line", "constant"], estimator=lambda d: estimator(d))
    assert (table["p_value"] > 0.99).all()
    assert table["estimate"].tolist() == approx([0, 0], abs=1e-9)


def test_a_rare_binary_outcome_is_cautioned():
    rng = np.random.default_rng(13)
    data = pd.DataFrame({"x": rng.uniform(-1, 1, 1000), "u": rng.uniform(size=1000)})
    rare, common = (rd.Design(data.assign(y=data["u"] < p), "y", "x", 0) for p in (0.01, 0.3))
    assert "events" in rd.robust(rare).cautions[0]
    assert not rd.robust(common).cautions


@pytest.mark.parametrize("estimator", [rd.robust, lambda d: rd.honest(d, (0.2, 0.2))])
@pytest.mark.parametrize("jump", [0.1, 0.3])
def test_a_weak_first_stage_does_not_miss_in_silence(jump, estimator):
    def draw(rng):
        return rd.Design(by_rows.endogenous(rng, jump, 0.99), "y", "x", 0, treatment="took")

    assert rates(estimator, draw, effect=1, runs=100)[0] < 0.05
    assert "anderson_rubin" in estimator(draw(np.random.default_rng(14))).cautions[-1]


@pytest.mark.parametrize(("strength", "warns"), [(9.9, True), (10.1, False)])
def test_the_warning_comes_below_an_f_of_ten(strength, warns, recwarn):
    data = by_rows.simulate(15, 2000)
    stage = rd.local_poly(rd.Design(data, "took", "x", 0), 0.5)
    data["took"] += (np.sqrt(strength) * stage.std_error - stage.estimate) * (data["x"] >= 0)
    result = rd.local_poly(rd.Design(data, "y", "x", 0, treatment="took"), 0.5)
    assert (result.first_stage / result.first_stage_std_error) ** 2 == approx(strength)
    assert bool(recwarn) == warns


def test_a_first_stage_whose_bias_matters_is_cautioned(samples):
    design = rd.Design(samples["rcp"], "log_cn", "elig_year", 0, treatment="retired")
    assert "own bias may be 18% of its size" in rd.honest(design).cautions[0]
    assert not rd.honest(design, (0.001, 0.001)).cautions


@each_estimator
@pytest.mark.parametrize("scores", [None, 25])
@pytest.mark.parametrize(
    "options",
    [{}, {"weights": "w", "covariates": "z"}, {"cluster": "g"}, {"treatment": "took"}],
    ids=str,
)
def test_sound_data_get_no_caution(options, scores, estimator):
    designs = (
        rd.Design(by_rows.simulate(seed, 4000, scores), "y", "x", 0, **options) for seed in range(8)
    )
    assert [result.cautions for result in map(estimator, designs)] == [()] * 8


def test_cautions_come_first_and_reach_tables():
    design = thin_side(np.random.default_rng(16))
    result = rd.local_poly(design, 0.3, se="hc0")
    assert result.cautions == result.notes[: len(result.cautions)] != ()
    assert repr(result).splitlines()[2] == f"Caution: {result.cautions[0]}"
    assert result._repr_html_().index("Caution") < result._repr_html_().index("<table")
    assert rd.sensitivity(design, bandwidths=[0.3], se="hc0").loc[0, "cautions"] == " ".join(
        result.cautions
    )
    assert [result.covers(value) for value in (result.conf_low, result.conf_high + 1e-9)] == [
        True,
        False,
    ]
    with pytest.raises(rd.RDError, match="needs a number"):
        result.covers(float("nan"))


def test_the_series_and_the_unconfounded_comparison_are_cautioned_with_few_clusters():
    data = by_rows.with_groups(17, 3000)
    for cluster, is_cautioned in (("b", True), (None, False)):
        design = rd.Design(data, "y", "x", 0, cluster=cluster)
        assert bool(rd.series(design, 3).cautions) == is_cautioned
        comparison = rd.unconfounded(design.replace(treatment="took"), 0.5)
        assert bool(comparison.loc[0, "cautions"]) == is_cautioned


def test_means_by_score_and_group_are_cautioned_even_if_one_row_differs():
    data = by_rows.with_groups(18, 4000, scores=20)
    data["y"] = data.groupby(["x", "c"])["y"].transform("mean")
    data.loc[data["x"].abs().idxmin(), "y"] += 0.001
    assert "cell table" in rd.robust(rd.Design(data, "y", "x", 0, absorb="c")).cautions[0]


@pytest.mark.parametrize("values", [(0, 1), (100, 0), (2, 1)])
@pytest.mark.parametrize("scores", [None, 25])
def test_a_rare_outcome_is_cautioned_in_any_coding_and_design(scores, values):
    data = by_rows.simulate(19, 1000, scores)
    data["y"] = np.array(values)[1 * (data.index % 150 == 0)]
    design = rd.Design(data, "y", "x", 0)
    fuzzy = design.replace(treatment="took")
    results = [rd.robust(design.replace(covariates="z"), 0.6), rd.local_poly(fuzzy, 0.6)]
    for result in [*results, rd.anderson_rubin(fuzzy, (0.1, 0.1), 0.6)]:
        assert "seldom varies" in " ".join(result.cautions)


def test_a_constant_outcome_cautions_the_anderson_rubin_set():
    design = rd.Design(by_rows.simulate(20, 2000).assign(y=3.3), "y", "x", 0, treatment="took")
    assert "does not vary" in rd.anderson_rubin(design, (0, 0), 0.6).cautions[0]


def test_robust_is_cautioned_if_only_its_bias_window_has_events():
    x = np.linspace(-1, 1, 2001)
    design = rd.Design({"x": x, "y": np.isin(np.arange(2001), [700, 1350])}, "y", "x", 0)
    result = rd.robust(design, 0.2, 0.5)
    assert result.std_error > 0 and "one value" in result.cautions[0]
