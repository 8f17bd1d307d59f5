"""`rdlib replicate`, and each trap of papermill's that it must not fall into."""

import json
import math
import os
import shutil
import signal
import subprocess
import sys
import time

import nbformat
import pandas as pd
import pytest
from click.testing import CliRunner
from packages import HEADER, rdlib, snapshot, write_notebook

import rdlib as rd
from rdlib._cli import main
from rdlib._workflow.replication.parameters import Parameter, read_parameters

WORK = """
import matplotlib.pyplot as plt, pandas as pd, rdlib as rd
exhibits = rd.Exhibits("demo")
table = pd.DataFrame({"mean": [scale / 3]}, index=["(1)"])
exhibits.record("Paper", "Table 1", table)
exhibits.table("table_1", table)
exhibits.figure("figure_1", plt.plot([0, scale])[0].axes)
"""


def demo(root, *cells, **options):
    write_notebook(root, "01_demo", WORK, *cells, **options)
    (root / "data/published/demo.csv").write_text(HEADER + "Paper,Table 1,(1) mean,0.33\n")
    (root / "notebooks/exhibits.csv").write_text("notebook,file\ndemo,figures/figure_1.pdf\n")
    return root


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    root = demo(tmp_path_factory.mktemp("finished"), "print(1, flush=True); print(2)")
    before = snapshot(root / "notebooks")
    result = rdlib(root, "replicate")
    assert (result.returncode, result.stdout.splitlines()[0]) == (0, "1 printed numbers: 1 match")
    assert snapshot(root / "notebooks") == before
    return root


@pytest.fixture
def package(finished, tmp_path):
    return shutil.copytree(finished, tmp_path / "package")


def test_an_awkward_folder_and_environment_give_the_same_bytes(finished, tmp_path):
    root = demo(tmp_path / "my {work} é", "print(1, flush=True); print(2)")
    rival = tmp_path / "jupyter/kernels/python3"
    rival.mkdir(parents=True)
    (rival / "kernel.json").write_text(
        json.dumps({"argv": ["false"], "display_name": "", "language": "python"})
    )
    environment = os.environ | {"MPLBACKEND": "Agg", "JUPYTER_PATH": str(tmp_path / "jupyter")}
    result = rdlib(root / "data", "replicate", "-p", "scale", "1", env=environment)
    assert result.returncode == 0, result.stderr
    for folder in ("build", "tables", "figures"):
        timing = {"run.json": None}
        assert snapshot(root / folder) | timing == snapshot(finished / folder) | timing
    assert "image/png" in (root / "build/01_demo.ipynb").read_text()
    assert "<script" not in (root / "build/01_demo.html").read_text()


@pytest.mark.slow
def test_changed_parameters_go_to_a_folder_of_their_own(package):
    before = snapshot(package)
    for extra in ([], ["--out", "."]):
        result = rdlib(package, "replicate", "demo", "-p", "scale", "3", *extra)
        assert result.returncode == 0, result.stderr
    (run,) = (package / "build/runs").iterdir()
    assert (run / "tables/table_1.csv").read_text() == "row,mean\n(1),1\n"
    assert not (run / "tables/replication.csv").exists()
    assert before.items() <= snapshot(package).items()


def test_values_arrive_with_their_declared_types(tmp_path):
    declared = "a: bool = True\nb: list[float] = []\nc: float | None = 1\nd: str = 'x=1'\ne = 2"
    show = "import json; print(json.dumps([a, b, c, d, e]))"
    write_notebook(tmp_path, "01_demo", show, parameters=declared)
    text = "007 \"'; {x} \\ \n é"
    values = {"a": "false", "b": "[3, inf]", "c": "none", "d": text, "e": "-4"}
    flags = [part for pair in values.items() for part in ("-p", *pair)]
    assert rdlib(tmp_path, "replicate", *flags, "--out", "out").returncode == 0
    printed = nbformat.read(tmp_path / "out/build/01_demo.ipynb", 4).cells[-1].outputs[0].text
    assert json.loads(printed) == [False, [3.0, math.inf], None, text, -4]
    assert "holds a run with changed" in rdlib(tmp_path, "replicate", "--out", "out").stderr


@pytest.mark.parametrize(
    ("cell", "reason"),
    [
        ("import sys; sys.exit(0)", "sys.exit"),
        ("import os; os._exit(1)", "the kernel died"),
        pytest.param(
            "import time; time.sleep(600)", "still running after 20 seconds", marks=pytest.mark.slow
        ),
        ("1 / 0", "ZeroDivisionError"),
    ],
)
def test_a_failed_notebook_is_named_and_nothing_looks_fresh(package, cell, reason):
    demo(package, cell, "print('never')", parameters="scale = 30.0")
    exhibits = [package / "tables/table_1.csv", package / "figures/figure_1.pdf"]
    before = [(path.read_bytes(), path.stat().st_mtime_ns) for path in exhibits]
    result = rdlib(package, "replicate", "--timeout", 20)
    assert result.returncode == 1
    assert f"01_demo.ipynb failed: cell 3 ({cell})" in result.stderr
    assert reason in result.stderr
    assert [(path.read_bytes(), path.stat().st_mtime_ns) for path in exhibits] == before
    assert sorted(snapshot(package / "build")) == ["01_demo.failed.ipynb", "index.html"]
    assert pd.read_csv(package / "tables/replication.csv")["status"].tolist() == ["mismatch"]
    assert "The build failed" in (package / "build/index.html").read_text()


@pytest.mark.skipif(os.name != "posix", reason="sends a signal to a process group")
def test_an_interrupt_leaves_earlier_results_alone(package, tmp_path):
    flag = tmp_path / "running"
    demo(package, f"import time; open({str(flag)!r}, 'w').close(); time.sleep(600)")
    before = snapshot(package)
    command = [sys.executable, "-m", "rdlib", "replicate"]
    with subprocess.Popen(
        command,
        cwd=package,
        stderr=subprocess.PIPE,
        text=True,
        start_new_session=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.default_int_handler),
    ) as process:
        while not flag.exists() and process.poll() is None:
            time.sleep(0.1)
        os.killpg(process.pid, signal.SIGINT)
        message = process.communicate(timeout=120)[1]
    assert (process.returncode, "Traceback" in message) == (1, False)
    assert snapshot(package) == before


def test_notebooks_run_side_by_side_and_a_partial_run_keeps_other_verdicts(package, tmp_path):
    def meet(mine, theirs):  # each waits for the other, so running them in turn would time out
        return (
            f"import os, time; open({str(tmp_path / mine)!r}, 'w').close()\n"
            f"while not os.path.exists({str(tmp_path / theirs)!r}): time.sleep(0.05)"
        )

    (package / "deposit.toml").write_text("independent = true")
    write_notebook(package, "02_a", meet("a", "b"))
    write_notebook(package, "03_b", meet("b", "a"))
    verdicts = (package / "tables/replication.csv").read_bytes()
    assert rdlib(package, "replicate", "a", "b", "--jobs", 2, "--timeout", 60).returncode == 0
    assert (package / "tables/replication.csv").read_bytes() == verdicts


@pytest.mark.slow
def test_the_settings_of_an_executed_notebook_are_its_defaults(tmp_path):
    write_notebook(tmp_path, "01_demo", "print(a, b)", parameters="a = 1\nb = 2")
    assert rdlib(tmp_path, "replicate", "-p", "a", 10, "-p", "b", 20, "--out", "x").returncode == 0
    shutil.copy(tmp_path / "x/build/01_demo.ipynb", tmp_path / "notebooks")
    assert rdlib(tmp_path, "replicate", "-p", "b", 2, "--out", "y").returncode == 0
    assert (
        nbformat.read(tmp_path / "y/build/01_demo.ipynb", 4).cells[-1].outputs[0].text == "10 2\n"
    )


@pytest.mark.slow
def test_a_cell_that_displays_8000_things_keeps_them_all(tmp_path):
    write_notebook(tmp_path, "01_demo", "for i in range(8000): display(i)")
    assert rdlib(tmp_path, "replicate").returncode == 0
    executed = json.loads((tmp_path / "build/01_demo.ipynb").read_text())
    assert len(executed["cells"][-1]["outputs"]) == 8000


@pytest.mark.slow
def test_a_file_that_nothing_rebuilds_is_an_error_but_is_kept(package):
    (package / "figures/by_hand.png").write_text("mine")
    result = rdlib(package, "replicate")
    assert (result.returncode, "No notebook rebuilds figures/by_hand.png" in result.stderr) == (
        1,
        True,
    )
    assert (package / "figures/by_hand.png").read_text() == "mine"


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["-p", "scael", "3"], "Did you mean 'scale'? The parameters are: scale."),
        (["-p", "scale", "[3, 6]"], "scale takes float"),
        (["dmeo"], "The notebooks are demo."),
    ],
)
def test_bad_arguments_are_refused_before_anything_runs(tmp_path, monkeypatch, arguments, message):
    monkeypatch.chdir(demo(tmp_path))
    result = CliRunner().invoke(main, ["replicate", *arguments])
    assert (result.exit_code, message in result.stderr) == (1, True)
    assert not (tmp_path / "build").exists()


def test_a_ledger_without_its_notebook_is_refused(tmp_path, monkeypatch):
    monkeypatch.chdir(demo(tmp_path))
    (tmp_path / "notebooks/01_demo.ipynb").rename(tmp_path / "notebooks/01_other.ipynb")
    assert "listed for demo, but there is no such" in CliRunner().invoke(main, ["replicate"]).stderr


@pytest.mark.parametrize(
    ("annotation", "text", "expected"),
    [
        ("float", "3", 3.0),
        ("int", "007", 7),
        ("str", "007", "007"),
        ("str", "none", "none"),
        ("bool", "false", False),
        ("list[int]", "[3, 6]", [3, 6]),
        ("list[float]", "3,6", [3.0, 6.0]),
        ("list[float]", "3", [3.0]),
        ("list[str]", '[007, no, "a, b"]', ["007", "no", "a, b"]),
        ("list[str] | None", "[]", []),
    ],
)
def test_conversion(annotation, text, expected):
    assert repr(Parameter("p", annotation, None).convert(text)) == repr(expected)


@pytest.mark.parametrize(
    ("annotation", "text"),
    [
        ("int", "2.5"),
        ("float", "false"),
        ("float", "nan"),
        ("bool", "3"),
        ("list[int]", "[[3]]"),
        ("list[int]", "[3"),
    ],
)
def test_conversion_refuses(annotation, text):
    with pytest.raises(rd.RDError, match="Parameter p takes"):
        Parameter("p", annotation, None).convert(text)


@pytest.mark.parametrize(
    "source", ["a = 1\nb = 2 * a", "import math", "a = (1, 2)", "a: dict = {}", "%time"]
)
def test_the_parameters_cell_holds_typed_literals_only(source):
    with pytest.raises(rd.RDError, match="of demo"):
        read_parameters([source], "demo")
