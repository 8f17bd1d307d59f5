"""The committed notebooks: their parameters work, and their stored outputs are clean."""

import ast
from functools import cache
from pathlib import Path

import nbformat
import pytest
from packages import run_notebook

import rdlib as rd
from rdlib._workflow.replication.package import Package

ROOT = Path(__file__).resolve().parents[2]
NOTEBOOKS = {notebook.name: notebook for notebook in Package.around(ROOT).notebooks()}

TABLE = {"bandwidths": [2.5], "orders": [1], "global_order": 2, "bounds": [0.5], "level": 0.9}
# A value other than the default for every parameter.
CHANGES = {
    "oreopoulos": TABLE | {"bandwidths": [4]},
    "lalive": TABLE,
    "lee_elections": {"widths": [0.2, 0.3, 0.4], "bin_width": 0.1, "bound": 5.0, "level": 0.9},
    "retirement_consumption": {
        "spending": "food",
        "bandwidth": 6.0,
        "kernel": "uniform",
        "covariates": ["education"],
        "bounds": [0.002, 0.004],
        "level": 0.9,
    },
    "binary_outcome_bounds": {
        "size": 3000,
        "runs": 30,
        "knots": [1],
        "criterion": "one-sided",
        "level": 0.8,
        "seed": 1,
    },
    "social_security": {
        "age_column": "older",
        "outcome_column": "large",
        "weight_column": "weight",
        "missing_codes": [14550],
        "cutoff": 60,
        "youngest": 53,
        "oldest": 68,
        "donut": 0,
        "years_after": 4,
        "level": 0.9,
    },
    "cps_placebo": {
        "cutoff": 45,
        "bandwidths": [6],
        "sizes": [300],
        "orders": [2],
        "runs": 30,
        "extra_runs": 5,
        "bound": 0.1,
        "level": 0.5,
        "seed": 1,
    },
    "specification_error": {
        "bandwidth": 8,
        "order": 2,
        "separate": False,
        "scores_per_side": [6],
        "error_sd": 0.01,
        "runs": 7,
        "level": 0.9,
        "seed": 1,
    },
    "series_estimator": {
        "degree": 4,
        "sizes": [500, 900],
        "runs": 3,
        "lee_degrees": [3],
        "lee_range": 30,
        "level": 0.9,
        "seed": 1,
    },
    "which_interval": {"runs": 3, "scenarios": ["Coarse score"], "level": 0.8, "seed": 1},
    "head_start": {"bandwidth": 8, "window": 1.5, "level": 0.9, "seed": 1},
    "senate": {"window": 1.0, "bins": "qsmv", "level": 0.9, "seed": 1},
}
# Smaller simulations, for the runs that only ask whether a parameter matters.
QUICK = {
    "binary_outcome_bounds": {"runs": 20},
    "social_security": {"outcome_column": "benefits"},
    "cps_placebo": {"runs": 20, "bandwidths": [5], "sizes": [200]},
    "specification_error": {"runs": 5, "scores_per_side": [10]},
    "series_estimator": {"runs": 2, "sizes": [500, 1000]},
    "which_interval": {"runs": 2, "scenarios": ["Lee curve", "Weak first stage"]},
}
# These name files, and have tests of their own.
FILES = {"external_folder", "data_file"}


def cells_of(name):
    return [
        cell for cell in nbformat.read(NOTEBOOKS[name].path, 4).cells if cell.cell_type == "code"
    ]


def run(name, **parameters):
    return run_notebook(NOTEBOOKS[name].path, QUICK.get(name, {}) | parameters)[0]


default_run = cache(run)


@pytest.fixture(scope="module")
def own_file(tmp_path_factory):
    people, path = rd.datasets.load("social_security"), tmp_path_factory.mktemp("own") / "cps.dta"
    people = people.assign(older=people["age"] + 1, large=people["benefits"] > 5000)
    people.rename(columns=str.upper).to_stata(path)
    return str(path)


@pytest.mark.parametrize(
    ("name", "parameter"),
    [
        (name, each)
        for name in NOTEBOOKS
        for each in NOTEBOOKS[name].parameters
        if each not in FILES
    ],
)
@pytest.mark.slow
def test_each_parameter_changes_the_output(name, parameter, own_file):
    source = {"data_file": own_file} if name == "social_security" else {}
    changed = run(name, **source, **{parameter: CHANGES[name][parameter]})
    assert changed != default_run(name, **source)


def test_social_security_gives_the_same_from_a_users_file(own_file):
    about_ours = " They cover any kind of benefit, and leave out most married people."
    ours = run("social_security").replace(about_ours, "")
    assert default_run("social_security", data_file=own_file) == ours


@pytest.mark.parametrize("name", NOTEBOOKS)
def test_no_later_cell_overwrites_a_parameter(name):
    def assigned(node):
        if isinstance(node, ast.Name) and isinstance(node.ctx, ast.Store):
            yield node.id
        elif not isinstance(node, ast.FunctionDef | ast.comprehension):
            for child in ast.iter_child_nodes(node):
                yield from assigned(child)

    later = {target for cell in cells_of(name)[1:] for target in assigned(ast.parse(cell.source))}
    assert not later & NOTEBOOKS[name].parameters.keys()


def test_the_runs_above_can_be_equal():
    assert run("lalive") == default_run("lalive")
    assert run("cps_placebo") == default_run("cps_placebo")
    assert rd.Exhibits("lalive")._folder is None  # and they write nothing


@pytest.mark.parametrize("name", NOTEBOOKS)
def test_stored_outputs_hold_figures_and_no_warnings_or_addresses(name):
    outputs = [output for cell in cells_of(name) for output in cell.outputs]
    assert any("image/png" in output.get("data", {}) for output in outputs)
    assert not [o for o in outputs if o.output_type == "error" or o.get("name") == "stderr"]
    assert " at 0x" not in NOTEBOOKS[name].path.read_text(encoding="utf-8")


def test_every_committed_exhibit_traces_to_a_notebook():
    files = {
        f"{kind}/{path.name}"
        for kind in ("figures", "tables")
        for path in (ROOT / kind).glob("[!.]*")
    }
    owed = {file for notebook in NOTEBOOKS.values() for file in notebook.exhibits}
    assert files == owed | {"tables/replication.csv"}
