from pathlib import Path

import by_rows
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from pytest import approx

import rdlib as rd

REFERENCE = Path(__file__).parents[1] / "reference"


def panel(seed, units=600, periods=2):
    """No period has another effect than the rest, and each unit has a large effect of its own."""
    rng = np.random.default_rng(seed)
    x, own = rng.uniform(-1, 1, units), rng.normal(size=units)
    rows = pd.DataFrame({"unit": np.tile(np.arange(units), periods), "x": np.tile(x, periods)})
    rows["period"] = np.repeat(np.arange(periods), units)
    return rows.assign(
        y=rows["x"] + (rows["x"] >= 0) + own[rows["unit"]] + rng.normal(0, 0.3, len(rows))
    )


@pytest.mark.parametrize("cluster", [None, "g", "b"])
@pytest.mark.parametrize("se", ["hc0", "hc1"])
def test_it_equals_the_interacted_regression(cluster, se):
    data = by_rows.simulate(0, 3000).assign(b=lambda rows: "c" + (rows.index // 7).astype(str))
    data["k"] = data.index % 3
    design = rd.Design(data, "y", "x", 0, weights="w", covariates="z", cluster=cluster)
    groups = rd.by_group(design, "k", rd.local_poly, bandwidth=0.7, se=se)

    def regression(levels):
        near = data[(data["x"].abs() < 0.7) & data["k"].isin(levels)]
        terms = np.column_stack([by_rows.regressors(near["x"]), near["z"]])
        matrix = np.hstack([terms, *(terms * (near[["k"]] == k).to_numpy() for k in levels[1:])])
        model = sm.WLS(
            near["y"].to_numpy(), matrix, (near["w"] * (0.7 - near["x"].abs())).to_numpy()
        )
        if cluster is None:
            return model.fit(cov_type=se.upper())
        options = {"groups": pd.factorize(near[cluster])[0], "use_correction": se == "hc1"}
        return model.fit(cov_type="cluster", cov_kwds=options)

    ours, theirs = groups.difference(2, 0), regression([0, 2])
    assert (ours.estimate, ours.std_error) == approx((theirs.params[5], theirs.bse[5]))
    wald = regression([0, 1, 2]).wald_test(np.eye(15)[[5, 10]], scalar=True)
    assert groups.p_equal == approx(wald.pvalue)


@pytest.mark.parametrize("se", ["hc0", "hc3"])
def test_in_a_panel_it_is_the_estimate_for_each_units_change(se):
    rows = panel(0)
    design = rd.Design(rows, "y", "x", 0, cluster="unit")
    ours = rd.by_group(design, "period", bandwidth=0.5, bias_bandwidth=0.8, se=se).difference(1, 0)
    changes = rows.groupby("unit").agg({"x": "first", "y": lambda y: y.iloc[1] - y.iloc[0]})
    theirs = rd.robust(rd.Design(changes, "y", "x", 0), 0.5, 0.8, se=se)
    for one, other in ((ours, theirs), (ours.conventional, theirs.conventional)):
        assert (one.estimate, one.std_error) == approx((other.estimate, other.std_error))


def test_two_ways_of_clustering_and_a_cell_table():
    rows = panel(1).assign(x=lambda r: r["x"].round(1), twin=lambda r: r["unit"] + 0.5)
    table = rd.collapse(rows, "y", "x", by=["unit", "period"])
    designs = [rd.Design(rows, "y", "x", 0, cluster=each) for each in ("unit", ["unit", "twin"])]
    designs.append(rd.Design.from_cells(table, 0, cluster="unit"))
    errors = [
        rd.by_group(d, "period", rd.local_poly, bandwidth=1).difference(1, 0).std_error
        for d in designs
    ]
    assert errors == approx([errors[0]] * 3)


def test_several_cutoffs_agree_with_rdmulti(samples):
    rows = (
        samples["lee08"]
        .assign(cutoff=lambda r: 30 + 30 * (r.index % 2))
        .eval("score = margin + cutoff")
    )
    groups = rd.by_group(rd.Design(rows, "voteshare", "score", "cutoff"), "cutoff")
    ours = [groups[30], groups[60], groups.weighted(), groups.pooled()]
    expected = pd.read_csv(REFERENCE / "rdmulti.csv")[
        ["conventional", "corrected", "robust_variance"]
    ]
    found = [[each.conventional.estimate, each.estimate, each.std_error**2] for each in ours]
    assert np.array(found[:3]) == approx(expected[:3].to_numpy(), rel=2e-3)
    # Their pooled bandwidth is 0.03% from rdrobust's own for the margin, which ours equals.
    assert found[3] == approx(expected.iloc[3].tolist(), rel=5e-3)
    assert ours[3].estimate == approx(rd.robust(rd.Design(rows, "voteshare", "margin", 0)).estimate)


@pytest.mark.parametrize("bandwidth", [None, 9])
def test_subgroups_agree_with_rdhte(samples, bandwidth):
    rows = samples["headst"].dropna(subset="urban").eval("town = urban > 0")
    options = {"bandwidth": bandwidth, "rho": 1, "se": "hc3"}
    groups = rd.by_group(rd.Design(rows, "mortHS", "povrate", 0), "town", **options)
    expected = pd.read_csv(REFERENCE / "rdhte.csv")[2 * bool(bandwidth) :][:2]
    found = [[each.bandwidth, each.estimate, each.std_error] for each in groups.values()]
    assert np.array(found) == approx(expected[["h_used", "corrected", "robust_error"]].to_numpy())
    assert rd.table(groups).to_frame().columns.tolist() == ["False", "True"]


def test_the_fiscal_rules_of_grembi_nannicini_and_troiano(root):
    path = root.parent / "shared/studies/fiscal_aej.dta"
    if not path.exists():
        pytest.skip("needs the authors' data")
    needed = """deficit_pc saldofinanziario_pc spesecor_pc spesecocap_pc expend_interest_pc imposte
        tasse state_transfers entrate_altre_pc aliquota_ordinaria""".split()  # noqa: SIM905
    rows = rd.read_data(path).query("1999 <= anno <= 2004 and 3500 <= popcens <= 7000")
    complete = rows.groupby("id_codente")[needed].transform("count").eq(6).all(axis=1)
    rows = rows[complete].eval("after = anno > 2000")
    design = rd.Design(rows, "deficit_pc", "popcens", 5000, treated="<", cluster="id_codente")
    groups = rd.by_group(design, "after", rd.local_poly, bandwidth=600.05, kernel="uniform")
    result = groups.difference(True, False)
    assert (result.estimate, result.std_error, result.n_obs) == approx((17.49543, 7.737338, 2414))


def test_bias_bounds_add_and_the_tests_have_their_size():
    rejected = []
    for seed in range(100):
        rows = panel(seed, 300, 3)
        rows["y"] += (rows["period"] - 1) * rows["x"] * rows["x"].abs() / 2  # the worst curves
        design = rd.Design(rows, "y", "x", 0, cluster="unit")
        groups = rd.by_group(design, "period", rd.honest, bound=1, bandwidth=1)
        rejected.append([groups.p_equal < 0.05, not groups.difference(2, 0).covers(0)])
    assert groups.difference(2, 0).max_bias == approx(groups[2].max_bias + groups[0].max_bias)
    assert 0.01 <= np.mean(rejected, axis=0).min() <= np.mean(rejected, axis=0).max() <= 0.11


def test_what_cannot_be_done_is_named():
    data = by_rows.simulate(1, scores=6).eval("k = g % 2")
    design = rd.Design(data, "y", "x", 0)
    with pytest.raises(rd.RDError, match="Where right is False: No rows lie right"):
        rd.by_group(rd.Design(data.eval("right = x >= 0"), "y", "x", 0), "right")
    with pytest.raises(rd.RDError, match="compared only with"):
        rd.by_group(design, "k", rd.bme, bandwidth=1).difference(0, 1)
    with pytest.raises(rd.RDError, match="no group 2"):
        rd.by_group(design, "k").difference(2, 1)


def test_groups_print_their_bounds_and_each_sides_bandwidth(samples):
    design = rd.Design(samples["senate"], "vote", "margin", 0)
    bounds = rd.by_group(design, "class", rd.manipulation_bounds, bandwidth=(10, 20), draws=20)
    assert "share" in repr(bounds) and "NaN" not in repr(bounds)
