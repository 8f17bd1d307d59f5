import io

import by_rows
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from pytest import approx

import rdlib as rd


def dots_of(ax):
    return np.asarray(ax.collections[0].get_offsets()), ax.collections[0].get_sizes()


@pytest.mark.parametrize("column", [None, "took", "z"])
def test_dots_are_weighted_means_sized_by_weight(column):
    data = by_rows.simulate(0, scores=6)
    design = rd.Design(data.assign(x=data["x"] + 50), "y", "x", 50, treatment="took", weights="w")
    given = plt.subplots()[1]
    assert rd.plot.dots(design, column, ax=given) is given
    mass = data.groupby("x")["w"].sum()
    means = (data[column or "y"] * data["w"]).groupby(data["x"]).sum() / mass
    points, areas = dots_of(given)
    assert points == approx(np.column_stack([means.index + 50, means]))
    assert areas / areas.sum() == approx((mass / mass.sum()).to_numpy())


@pytest.mark.parametrize("rule", [">=", ">", "<=", "<"])
@pytest.mark.parametrize("width", [None, 0.07, 0.25, 5])
def test_bins_never_straddle_the_cutoff(rule, width):
    x = np.linspace(-0.5, 1, 301).round(9)
    data = pd.DataFrame({"x": x}).eval(f"y = x {rule} 0.3")
    design = rd.Design(data, "y", "x", 0.3, treated=rule)
    assert set(dots_of(rd.plot.dots(design, bin_width=width))[0][:, 1]) == {0, 1}
    bars = rd.plot.density(design, bin_width=width).patches
    assert sum(bar.get_width() * bar.get_height() for bar in bars) == approx(1)
    assert min(abs(bar.get_x() - 0.3) for bar in bars) == approx(0)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"treated": "<"},
        {"treatment": "took"},
        {"covariates": ["z"], "weights": "w", "donut": 0.1},
    ],
)
@pytest.mark.parametrize("separate", [True, False])
def test_the_drawn_gap_is_the_estimate(options, separate):
    design = rd.Design(by_rows.simulate(1, 3000), "y", "x", 0, **options)
    result = rd.local_poly(design, 0.6, order=2, separate=separate)
    left, right = rd.plot.fit(design, result).lines[-2:]
    assert (left.get_xdata()[[0, -1]].tolist(), right.get_xdata()[-1]) == ([0, -0.6], 0.6)
    gap = (right.get_ydata()[0] - left.get_ydata()[0]) * (-1 if "treated" in options else 1)
    assert gap == approx(result.reduced_form or result.estimate)


def test_with_covariates_the_curves_pass_through_the_dots():
    data = by_rows.simulate(2, scores=5)
    data["z"] += 10 * data["x"] ** 2
    design = rd.Design(data.assign(y=data["x"] + 3 * data["z"]), "y", "x", 0, covariates="z")
    ax = rd.plot.fit(design, rd.local_poly(design, 0.6, kernel="uniform"))
    assert ax.lines[-1].get_ydata()[0] == approx(dots_of(ax)[0][5, 1])


def test_an_estimate_from_another_design_is_refused():
    one, other = (rd.Design(by_rows.simulate(seed), "y", "x", 0) for seed in (3, 4))
    with pytest.raises(rd.RDError, match="does not come from this design"):
        rd.plot.fit(one, rd.local_poly(other, 0.5))


def test_the_density_lines_are_those_that_the_test_compares():
    design = rd.Design(by_rows.simulate(5, 3000), "y", "x", 0)
    test = rd.density_test(design)
    left, right = (line.get_ydata()[0] for line in rd.plot.density(design, test).lines[:2])
    assert np.log(right / left) == approx(test.estimate)


def test_intervals_and_sensitivity_draw_the_limits():
    design = rd.Design(by_rows.simulate(6), "y", "x", 0)
    result = rd.honest(design, 2)
    segment = rd.plot.intervals({"honest": result}).collections[0].get_segments()[0]
    assert segment[:, 0].tolist() == [result.conf_low, result.conf_high]
    lower = rd.plot.sensitivity(rd.sensitivity(design, bounds=[2, 1])).lines[1]
    assert (lower.get_xdata()[1], lower.get_ydata()[1]) == (2, result.conf_low)


def test_names_are_not_read_as_mathematics_and_dates_are_drawn():
    data = by_rows.simulate(7, 1000)
    name = r"pay in $ or \$^{ $"
    born = pd.Timestamp("1950-01-01") + pd.to_timedelta((400 * data["x"]).round(), unit="D")
    design = rd.Design(pd.DataFrame({name: data["y"], "born": born}), name, "born", "1950-01-01")
    for ax in (rd.plot.fit(design, rd.local_poly(design, 200)), rd.plot.density(design)):
        ax.figure.savefig(io.BytesIO())  # malformed mathematics would raise here
        assert any("1950" in label.get_text() for label in ax.get_xticklabels())


def test_bins_and_their_intervals_are_those_of_the_table(samples):
    design = rd.Design(samples["senate"], "vote", "margin", 0)
    table = rd.bins(design, method="qs", window=50)
    estimate = rd.local_poly(design, 20)
    for ax in (
        rd.plot.dots(design, bins="qs", intervals=True, window=50),
        rd.plot.fit(design, estimate, bins="qs", intervals=True, window=50),
    ):
        assert dots_of(ax)[0] == approx(table[["x", "mean"]].to_numpy())
        limits = np.array(ax.collections[1].get_segments())[:, :, 1]
        assert limits == approx(table[["conf_low", "conf_high"]].to_numpy())


def test_the_bands_at_the_cutoff_add_up_to_the_estimates_interval():
    design = rd.Design(by_rows.simulate(8, 2000), "y", "x", 0)
    result = rd.local_poly(design, 0.5, order=2)
    bands = (
        each.get_paths()[0].vertices
        for each in rd.plot.fit(design, result, band=True).collections[1:]
    )
    widths = [np.ptp(band[band[:, 0] == 0, 1]) for band in bands]
    assert np.hypot(*widths) == approx(result.conf_high - result.conf_low)


def test_a_kink_is_the_gap_between_the_drawn_slopes():
    design = rd.Design(by_rows.simulate(9, 2000), "y", "x", 0)
    result = rd.robust(design, 0.6, deriv=1, scale=2).conventional
    left, right = (
        np.polyfit(*line.get_data(), 1)[0] for line in rd.plot.fit(design, result).lines[-2:]
    )
    assert 2 * (right - left) == approx(result.estimate)


def test_the_density_bands_are_centred_on_what_the_test_compares(samples):
    design = rd.Design(samples["senate"], None, "margin", 0)
    test = rd.density_test(design, "local-poly")
    bands = (each.get_paths()[0].vertices for each in rd.plot.density(design, test).collections)
    left, right = (np.unique(band[band[:, 0] == 0, 1]) for band in bands)
    assert right.mean() - left.mean() == approx(test.estimate)
    assert np.hypot(np.ptp(left), np.ptp(right)) == approx(3.92 * test.std_error, rel=1e-3)


@pytest.mark.parametrize("kernel", ["triangular", "optimal"])
def test_the_drawn_weights_give_the_estimate(samples, kernel):
    design = rd.Design(samples["social_security"], "receives", "age", 62)
    result = rd.honest(design, 0.002, kernel=kernel)
    ages, weights = rd.plot.weights(design, {"one": result}).lines[0].get_data()
    assert np.nansum(weights * design.to_cells().set_index("x")["mean"][ages]) == approx(
        result.estimate
    )


def test_the_cutoffs_line_passes_between_the_dots_of_a_discrete_score(samples):
    ax = rd.plot.dots(rd.Design(samples["social_security"], "receives", "age", 62))
    assert ax.lines[0].get_xdata()[0] == 61.5
    assert (ax.collections[0].get_facecolors()[:, 0] == 1).tolist() == [True] * 12 + [False] * 9


def test_no_stray_bin_sets_an_axis():
    x = np.append(np.linspace(-1, 1, 2000), 1.5)
    y = np.append(np.random.default_rng(0).normal(size=2000), 500)
    ax = rd.plot.dots(rd.Design({"x": x, "y": y}, "y", "x", 0))
    assert max(np.abs(ax.get_ylim())) < 1 and len(ax.collections[1].get_offsets()) == 1


def test_densities_that_share_an_axis_both_fit():
    panels = plt.subplots(1, 2, sharey=True)[1]
    for ax, heap in zip(panels, (0, 900), strict=True):
        x = np.append(np.arange(-5, 5).repeat(90), np.zeros(heap))
        rd.plot.density(rd.Design({"x": x}, None, "x", 0), ax=ax)
    assert panels[0].get_ylim()[0] == 0 and panels[0].get_ylim()[1] > 0.55
