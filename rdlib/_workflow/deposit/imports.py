"""Whether the lock has every package that the notebooks import."""

import ast
import re
import sys
from collections.abc import Iterator, Mapping, Sequence
from importlib import metadata
from pathlib import Path, PurePosixPath

from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

from rdlib._data.errors import RDError
from rdlib._workflow.deposit.lock import LOCK, installed_versions, read_pins
from rdlib._workflow.replication.package import Package
from rdlib._workflow.sheets import read_text

_OPTIONAL = re.compile(r"\b(Import|ModuleNotFound)Error\b")
_MAGIC = re.compile(r"(?m)^(\s*)(?:%load_ext\s+([\w.]+)|[%!].*|\w+\s*=\s*[%!].*)")


def check_imports(
    package: Package, included: Sequence[str], on_demand: Mapping[str, str]
) -> list[str]:
    """Refuse what the lock lacks, and return a line on each package that it pins otherwise.

    `on_demand` has the modules that rdlib loaded for a notebook, each with that notebook.
    """
    if not (package.root / LOCK).exists():
        return [f"{LOCK}: the pinned packages"]
    pins, installed = read_pins(package.root), installed_versions()
    wheels = (PurePosixPath(f).name for f in included if f.startswith("wheels/"))
    provided = {*pins, *(canonicalize_name(name.partition("-")[0]) for name in wheels)}
    makers = metadata.packages_distributions()
    lacking, used = {}, {"numpy", "pandas", "scipy", "matplotlib"}
    for module, file in (dict(on_demand) | _imported(package, included)).items():
        names = [str(canonicalize_name(name)) for name in makers.get(module, [module])]
        if provided.isdisjoint(names):
            lacking[names[0]] = f"{file} imports {module}"
        used |= provided.intersection(names)
    queue = sorted(used)
    for name in queue:  # the list grows as it goes
        for needed in _needs(name) if installed.get(name) == pins.get(name, "") else ():
            if needed not in provided:
                lacking.setdefault(needed, f"{name} needs {needed}")
            elif needed not in queue:
                queue.append(needed)
    if lacking:
        raise RDError(
            f"{LOCK} lacks packages, so the deposit would not rebuild: "
            f"{'; '.join(lacking.values())}. Run `rdlib lock {' '.join(lacking)}`, and then `make`."
        )
    return [
        f"{LOCK}: it pins {name} {pins[name]}, but the run used {installed[name]}"
        for name in sorted(used)
        if pins.get(name) and installed.get(name, pins[name]) != pins[name]
    ]


def _needs(name: str) -> list[str]:
    requirements = map(Requirement, metadata.requires(name) or ())
    return [
        str(canonicalize_name(each.name))
        for each in requirements
        if each.marker is None or each.marker.evaluate({"extra": ""})
    ]


def _imported(package: Package, included: Sequence[str]) -> dict[str, str]:
    """Outside modules that the notebooks import, directly or through the package's own code."""
    local: dict[str, list[str]] = {}
    for file in (file for file in included if file.endswith(".py")):
        for name in Path(file).with_suffix("").parts:
            local.setdefault(name, []).append(file)
    queue = [(each.path.name, cell) for each in package.notebooks() for cell in each.code]
    found, seen = {}, {"rdlib", *sys.stdlib_module_names}
    for file, code in queue:  # the list grows as it goes
        for module in sorted(_modules(code) - seen):
            seen.add(module)
            queue += [(own, read_text(package.root / own)) for own in local.get(module, [])]
            if module not in local:
                found[module] = file
    return found


def _modules(code: str) -> set[str]:
    plain = _MAGIC.sub(lambda m: m[1] + (f"import {m[2]}" if m[2] else "pass"), code)
    plain = plain.replace("import autoreload", "pass")  # which is IPython's own
    for text in (code, plain):
        try:
            return {name.partition(".")[0] for name in _imports_in(ast.parse(text))}
        except SyntaxError:
            continue
    return set(re.findall(r"(?m)^\s*(?:import|from(?= \S+ import)) (\w+)", code))


def _imports_in(node: ast.AST) -> Iterator[str]:
    """But not those that the code can do without."""
    match node:
        case ast.Import(names=names):
            yield from (alias.name for alias in names)
        case ast.ImportFrom(module=str(module), level=0):
            yield module
        case ast.Call(func=function, args=[ast.Constant(value=str(module)), *_]):
            if ast.unparse(function).endswith(("import_module", "__import__")):
                yield module
        case ast.Try(handlers=handlers):
            if any(each.type and _OPTIONAL.search(ast.unparse(each.type)) for each in handlers):
                return
        case ast.If(test=test) if ast.unparse(test).endswith("TYPE_CHECKING"):
            return
    for child in ast.iter_child_nodes(node):
        yield from _imports_in(child)
