"""The batched estimators give what the library's own give, sample by sample."""

import math
from functools import partial

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import rdlib as rd
from rdlib.simulation import Samples

COLUMNS = ["estimate", "std_error", "conf_low", "conf_high"]


@pytest.fixture(scope="module", params=["binary", "thin binary", "wages", "thin wages"])
def samples(request):
    rng, thin = np.random.default_rng(0), "thin" in request.param
    if "binary" in request.param:
        x = np.arange(-5, 6)
        return Samples.binary(x, 0.5 + 0.06 * x, 60 if thin else 1100, runs=25, rng=rng)
    men = rd.datasets.load("cps")
    return Samples.draw(
        men["age"], np.log(men["earnings"]), 45 if thin else 2000, runs=25, rng=rng, cutoff=40
    )


def one_by_one(samples, estimator, columns=COLUMNS):
    rows = []
    for run in range(len(samples)):
        try:
            result = estimator(samples.design(run))
            rows.append([getattr(result, name) for name in columns] if columns else result)
        except rd.RDError:
            rows.append([math.nan] * len(columns) if columns else math.nan)
    return approx(np.array(rows), rel=1e-6, abs=1e-7, nan_ok=True)


@pytest.mark.parametrize("se", ["hc0", "hc1", "nn", "crv", "crv2", "crv-bm"])
@pytest.mark.parametrize(("bandwidth", "order"), [(3, 1), (math.inf, 2)])
def test_local_poly(samples, bandwidth, order, se):
    expected = one_by_one(
        samples, lambda d: rd.local_poly(d, bandwidth, order, "uniform", se=se, level=0.9)
    )
    assert samples.local_poly(bandwidth, order, se=se, level=0.9).to_numpy() == expected


@pytest.mark.parametrize(("bandwidth", "order"), [(4, 1), (math.inf, 2)])
def test_bme(samples, bandwidth, order):
    assert samples.bme(bandwidth, order).to_numpy() == one_by_one(
        samples, lambda d: rd.bme(d, bandwidth, order)
    )


@pytest.mark.parametrize(
    ("bound", "options"),
    [
        (0.01, {}),
        (0.03, {"criterion": "length"}),
        (0.02, {"bandwidth": 4}),
        (0.02, {"se": "nn"}),
        ("quartic", {}),
        ("quadratic", {}),
    ],
)
def test_honest(samples, bound, options):
    expected = one_by_one(samples, lambda d: rd.honest(d, bound, kernel="uniform", **options))
    assert samples.honest(bound, **options)[COLUMNS].to_numpy() == expected


@pytest.mark.parametrize("link", ["logit", "probit"])
@pytest.mark.parametrize(
    "options", [{}, {"knots": 1}, {"knots": "auto"}, {"knots": 2, "conservative": True}]
)
@pytest.mark.parametrize("size", [100, 1100])
def test_index_bounds(size, link, options):
    x = np.arange(-5, 6)
    samples = Samples.binary(x, 0.5 + 0.06 * x, size, runs=20, rng=np.random.default_rng(1))
    bounds = samples.curvature_bound(link, **options)
    assert np.isfinite(bounds).any()
    assert bounds == one_by_one(samples, lambda d: rd.curvature_bound(d, link, **options), None)


def test_drawing_everyone_gives_the_population_so_there_is_no_replacement():
    men = rd.datasets.load("cps")[:500]
    drawn = Samples.draw(
        men["age"], men["earnings"], 500, runs=2, rng=np.random.default_rng(2), cutoff=40
    )
    pd.testing.assert_frame_equal(
        drawn[1:].design(0).to_cells(), rd.Design(men, "earnings", "age", 40).to_cells()
    )


def test_results_depend_on_the_seed_and_scenario_only():
    def run(scenarios, **options):
        return rd.simulation.run(lambda _, rng: rng.uniform(), scenarios, **options)

    first = run([("a", 5), ("b", 5), ("a", 6)], seed=1)
    assert len(set(first.values())) == 3
    assert run([("a", 6.0), ("b", 5), ("a", 5)], seed=1, jobs=3) == first
    assert run([("a", 5)], seed=2)["a", 5] != first["a", 5]


def test_monte_carlo_error():
    summary = rd.simulation.mean_with_error(pd.DataFrame({"hit": [1, 0, 0, 0, np.nan]}))
    assert summary.loc["hit"].tolist() == approx([0.25, 0.25, 4])


@pytest.mark.parametrize("far", [300, 1e4, 1e7])
def test_a_far_score_gets_the_librarys_own_answer(far):
    samples = Samples.binary([*range(-5, 6), far], 0.5, 600, runs=4, rng=np.random.default_rng(2))
    for bound in (0.02, "quartic"):
        expected = one_by_one(samples, partial(rd.honest, bound=bound, kernel="uniform"))
        assert samples.honest(bound)[COLUMNS].to_numpy() == expected
    for bandwidth, order in ((3, 1), (math.inf, 2), (math.inf, 4)):
        options = {"bandwidth": bandwidth, "order": order}
        expected = one_by_one(
            samples, partial(rd.local_poly, kernel="uniform", se="hc1", **options)
        )
        assert samples.local_poly(**options).to_numpy() == expected
        assert samples.bme(**options).to_numpy() == one_by_one(samples, partial(rd.bme, **options))
    for rule in ("quartic", "logit"):
        expected = one_by_one(samples, partial(rd.curvature_bound, method=rule), None)
        assert samples.curvature_bound(rule) == expected
