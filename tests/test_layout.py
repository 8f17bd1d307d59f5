"""The folders are layers, and the public names belong to `rdlib`."""

import ast
import doctest
import inspect
import subprocess
import sys
from importlib import import_module
from pathlib import Path

import click
import pytest

import rdlib as rd
from rdlib._cli import main

SOURCE = Path(rd.__file__).parent
# A module may import from its own folder, and from those on later lines.
LAYERS = [
    ["__main__"],
    ["_cli", "_api"],
    ["_workflow"],
    ["_report"],
    ["plot", "_tables", "simulation"],
    ["_checks"],
    ["_estimators"],
    ["_tuning"],
    ["_core"],
    ["datasets"],
    ["_data"],
]
DEPTH = {folder: depth for depth, folders in enumerate(LAYERS) for folder in folders}
CLASSES = [
    value
    for module in (rd, rd.simulation)
    for name in module.__all__
    if inspect.isclass(value := getattr(module, name))
]


def imports(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert not node.level, f"{path} has a relative import"
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


def test_imports_point_down_the_layers():
    wrong = []
    for path in set(SOURCE.rglob("*.py")) - {SOURCE / "__init__.py"}:
        own = path.relative_to(SOURCE).with_suffix("").parts[0]
        for name in imports(path):
            package, *parts = name.split(".")
            if package != "rdlib":
                continue
            if not parts:  # the package itself, for its version and its place
                allowed = DEPTH[own] <= DEPTH["_workflow"]
            else:
                allowed = parts[0] == own or DEPTH.get(parts[0], -1) > DEPTH[own]
            # A private module or name inside a folder is for that folder alone.
            is_private = any(part.startswith("_") for part in parts[1:])
            if not allowed or (is_private and own not in ("plot", "simulation")):
                wrong.append(f"{path.relative_to(SOURCE)} imports {name}")
    assert wrong == []


@pytest.mark.parametrize("public", CLASSES, ids=lambda public: public.__name__)
def test_public_classes_name_their_public_module_and_their_examples_run(public):
    assert public.__module__ in ("rdlib", "rdlib.simulation")
    # doctest looks for a class in the module that it names, and so would pass these by.
    runner = doctest.DocTestRunner()
    for test in doctest.DocTestFinder().find(public, module=False, globs={}):
        runner.run(test)
    assert runner.failures == 0


def test_help_lists_every_command_and_loads_no_numerical_library():
    code = "import sys, rdlib._cli as c; c.main(['-h'], standalone_mode=False); print(*sys.modules)"
    shown = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout
    assert not {"numpy", "pandas", "matplotlib"} & set(shown.split())
    modules = (import_module(f"rdlib._cli.{path.stem}") for path in SOURCE.glob("_cli/[!_]*.py"))
    found = [v for module in modules for v in vars(module).values() if isinstance(v, click.Command)]
    assert len(found) > 10
    for command in found:
        assert f"\n  {command.name} " in shown and main.get_command(None, command.name) is command


def test_every_public_name_is_listed_and_loads():
    assert {"Design", "plot", "datasets", "robust"} <= set(rd.__all__) <= set(dir(rd))
    assert all(getattr(rd, name) for name in rd.__all__) and not hasattr(rd, "robustt")
