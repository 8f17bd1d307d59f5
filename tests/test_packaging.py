import re
import shutil
import subprocess
import sys
import sysconfig
import tomllib
import venv
from pathlib import Path

import pytest
import yaml
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name
from packaging.version import Version

import rdlib as rd


def test_importing_rdlib_loads_neither_matplotlib_nor_papermill():
    code = "import sys, rdlib; print({'matplotlib', 'papermill'} & sys.modules.keys())"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"


def test_the_lock_file_pyproject_and_conda_file_are_in_step(root):
    project = tomllib.loads((root / "pyproject.toml").read_text(encoding="utf-8"))["project"]
    lock = (root / "requirements.lock").read_text().splitlines()
    for other in (
        "requirements-engines.lock",
        "rdlib/_workflow/deposit/template/requirements.lock",
    ):
        lock = sorted({*lock, *(root / other).read_text().splitlines()})
    assert len({line.split("==")[0] for line in lock}) == len({line.split()[0] for line in lock})
    assert all(re.fullmatch(r"[\w.-]+==[\w.]+( ; [^:/]+)?", line) for line in lock)
    pins = {canonicalize_name(line.split("==")[0]): line.split("==")[1].split()[0] for line in lock}
    extras = [line for group in project["optional-dependencies"].values() for line in group]
    for wanted in map(Requirement, project["dependencies"] + extras):
        assert pins[canonicalize_name(wanted.name)] in wanted.specifier
    conda = yaml.safe_load((root / "environment.yml").read_text())["dependencies"]
    assert conda == [
        f"python{project['requires-python']},<3.15",
        "pip",
        {"pip": ["-r requirements.lock", "-e ."]},
    ]
    assert yaml.safe_load((root / "CITATION.cff").read_text())["version"] == rd.__version__


def test_the_lowest_lock_pins_each_lower_bound(root):
    project = tomllib.loads((root / "pyproject.toml").read_text(encoding="utf-8"))["project"]
    pins = dict(
        line.split("==") for line in (root / "requirements-lowest.lock").read_text().split()
    )
    extras = project["optional-dependencies"]
    tried = [line for name in extras.keys() - {"dask", "spark", "dev"} for line in extras[name]]
    for wanted in map(Requirement, project["dependencies"] + tried):
        assert Version(pins[wanted.name]) == Version(next(iter(wanted.specifier)).version)


def test_the_data_have_the_documented_sizes_and_columns(root):
    sizes = {"cps": 34348, "head_start": 3127, "lalive": 29371, "lee": 6558}
    sizes |= {
        "lee_moretti_butler": 7130,
        "oreopoulos": 73954,
        "retirement": 30006,
        "senate": 1390,
        "social_security": 42677,
    }
    assert rd.datasets.names() == list(sizes)
    sections = {
        part.split()[0]: part
        for part in (root / "data/README.md").read_text(encoding="utf-8").split("\n## ")
    }
    for name, size in sizes.items():
        data = rd.datasets.load(name)
        assert len(data) == size
        assert f"{size:,}" in sections[name]
        assert not [column for column in data if f"`{column}`" not in sections[name]]


def test_damaged_data_are_refused(root, tmp_path, monkeypatch):
    (tmp_path / "data").mkdir()
    shutil.copy(root / "data/SHA256SUMS", tmp_path / "data")
    (tmp_path / "data/lee.csv").write_bytes((root / "data/lee.csv").read_bytes()[:-30])
    monkeypatch.setattr(rd.datasets, "shipped_folder", lambda: tmp_path)
    with pytest.raises(rd.RDError, match="fails its checksum"):
        rd.datasets.load("lee")


def call(*command, cwd):
    result = subprocess.run(list(map(str, command)), cwd=cwd, capture_output=True, text=True)
    assert result.returncode == 0, result.stdout + result.stderr
    return result.stdout


@pytest.mark.skipif(not shutil.which("git"), reason="needs git")
@pytest.mark.slow
@pytest.mark.parametrize("route", ["wheel", "git"])
def test_installed_outside_the_checkout(root, tmp_path, route):
    source, work = tmp_path / "source", tmp_path / "my work"
    work.mkdir()
    for folder in ("rdlib", "data", "notebooks"):
        shutil.copytree(root / folder, source / folder)
    for file in ("pyproject.toml", "README.md", "LICENSE", ".gitignore", ".gitattributes"):
        shutil.copy(root / file, source)
    # The new environment borrows this one's dependencies, so the test needs no network. A path
    # in a .pth file is not searched for further .pth files, which keeps the checkout out.
    venv.create(tmp_path / "env", symlinks=sys.platform != "win32")
    paths = sysconfig.get_paths("venv", {"base": tmp_path / "env", "platbase": tmp_path / "env"})
    Path(paths["purelib"], "borrowed.pth").write_text(sysconfig.get_path("purelib"))
    shutil.copytree(
        Path(sys.prefix, "share/jupyter/nbconvert"), tmp_path / "env/share/jupyter/nbconvert"
    )
    python = Path(paths["scripts"], "python")
    offline = ["--no-deps", "--no-build-isolation", "--no-index", "--no-cache-dir"]
    if route == "wheel":
        call(python, "-m", "pip", "wheel", *offline, source, cwd=tmp_path)
        (target,) = tmp_path.glob("rd_replication-*.whl")
    else:
        git = [
            "git",
            "-c",
            "user.name=Test",
            "-c",
            "user.email=test@example.org",
            "-c",
            "commit.gpgsign=false",
        ]
        for step in (["init"], ["add", "."], ["commit", "-m", "Test"]):
            call(*git, *step, cwd=source)
        target = f"git+{source.as_uri()}"
    call(python, "-m", "pip", "install", "--ignore-installed", *offline, target, cwd=work)
    shutil.rmtree(source)
    assert str(tmp_path) in call(python, "-c", "import rdlib; print(rdlib.__file__)", cwd=work)
    call(Path(paths["scripts"], "rdlib"), "replicate", "oreopoulos", cwd=work)
    table = "tables/kolesar_rothe_table_2.csv"
    assert (work / table).read_bytes() == (root / table).read_bytes()
