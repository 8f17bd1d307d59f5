import shutil

import pytest
from packages import command, write_notebook

from rdlib._workflow.deposit.zips import write_zip


@pytest.fixture
def paper(root, tmp_path, monkeypatch, no_kernels):
    monkeypatch.chdir(tmp_path)
    write_notebook(tmp_path, "01_main", "import json, numpy")
    shutil.copy(root / "rdlib/_workflow/deposit/template/requirements.lock", tmp_path)
    return tmp_path


def archive(paper, *cells):
    write_notebook(paper, "01_main", *cells)
    assert command("replicate").exit_code == 0
    return command("archive")


@pytest.mark.parametrize(
    ("code", "message"),
    [
        ("import statsmodels.tools", "01_main.ipynb imports statsmodels"),
        ("import importlib; importlib.import_module('patsy')", "`rdlib lock patsy`"),
        ("def later(): from helpers import fit", "code/helpers.py imports pytest"),
        ("from rdlib._data.extras import require; require('duckdb', '', '')", "imports duckdb"),
    ],
)
def test_an_import_that_the_lock_lacks_is_refused(paper, code, message):
    (paper / "code").mkdir()
    (paper / "code/helpers.py").write_text("import pytest")
    assert message in archive(paper, code).stderr


def test_a_pin_needs_its_own_dependencies(paper):
    statsmodels = pytest.importorskip("statsmodels")
    with (paper / "requirements.lock").open("a") as lock:
        lock.write(f"statsmodels=={statsmodels.__version__}  # added by hand\n")
    assert "statsmodels needs patsy" in archive(paper, "import statsmodels").stderr


def test_imports_that_need_no_pin(paper):
    optional = "try:\n import not_there\nexcept ImportError:\n pass"
    assert archive(paper, "import json, yaml, PIL, mpl_toolkits, rdlib", optional).exit_code == 0


@pytest.fixture
def index(tmp_path_factory, monkeypatch):
    """A folder of wheels, in place of PyPI."""
    folder = tmp_path_factory.mktemp("index")
    for name, version, needs in [
        ("top", "1.0", ["middle"]),
        ("middle", "2.0", ["base"]),
        ("base", "1.0", []),
        ("base", "2.0", []),
        ("greedy", "1.0", ["base>=2"]),
    ]:
        lines = ["Metadata-Version: 2.1", f"Name: {name}", f"Version: {version}"]
        lines += [f"Requires-Dist: {each}" for each in needs]
        files = {"METADATA": "\n".join(lines), "WHEEL": "Wheel-Version: 1.0"}
        with (folder / f"{name}-{version}-py3-none-any.whl").open("wb") as wheel:
            info = f"{name}-{version}.dist-info"
            write_zip(wheel, {f"{info}/{file}": text.encode() for file, text in files.items()})
    monkeypatch.setenv("PIP_NO_INDEX", "1")
    monkeypatch.setenv("PIP_FIND_LINKS", str(folder))


@pytest.mark.usefixtures("index")
def test_one_command_adds_a_package_with_all_it_needs_and_moves_no_pin(paper):
    lock = paper / "requirements.lock"
    lock.write_text("# mine\nbase==1.0\nzebra==3 ; os_name == 'nt'\n")
    assert command("lock", "top").exit_code == 0
    expected = "# mine\nbase==1.0\nmiddle==2.0\ntop==1.0\nzebra==3 ; os_name == 'nt'\n"
    assert lock.read_text() == expected
    assert "greedy 1.0 depends on base>=2" in command("lock", "greedy").stderr
    for bad in ("--index-url=x", "top @ file:///top.whl", "rdlib"):
        assert command("lock", "--", bad).exit_code == 1
    assert lock.read_text() == expected
