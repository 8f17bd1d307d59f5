"""Files that the manifest withholds and that are not here, and the notebooks that they stop."""

import re
from collections.abc import Sequence
from pathlib import Path, PurePosixPath

from rdlib._workflow.replication import derived, inventory
from rdlib._workflow.replication.description import Source
from rdlib._workflow.replication.package import Notebook

_NOT_FOUND = re.compile(
    r"FileNotFound|no such file|there is no file|does not exist|no files? (found|match)"
    r"|No objects to concatenate|unable to open",
    flags=re.IGNORECASE,
)
_BUG = re.compile(r"\): (Name|Syntax|Import|ModuleNotFound|Attribute|Type|ZeroDivision)Error:")


def absent_sources(root: Path, sources: Sequence[Source]) -> list[Source]:
    """But not what the notebooks derive, nor what `rdlib external` fetches."""
    present = list(inventory.package_files(root))
    fetches = (root / "data" / "external.csv").exists()
    return [
        source
        for source in sources
        if not source.redistribute
        and not f"{source.file}/".startswith(f"{derived.FOLDER}/")
        and not (fetches and source.file.startswith("external/"))
        and not any(map(source.covers, present))
        and not source.files(root)
    ]


def how_to_get(source: Source) -> str:
    access = source.access or "The manifest does not say; ask the authors."
    return f"{source.file} is withheld, and is not here. How to get it: {access}"


def _names(text: str, source: Source) -> bool:
    """Whether the text holds the last part of the source's path that is no pattern."""
    parts = [part for part in PurePosixPath(source.file).parts if part not in ("data", "..", "/")]
    plain = [part for part in parts if "*" not in part and "?" not in part][-1:]
    stems = [re.split(r"[*?]", part)[0] for part in parts[-1:] if "*" in part or "?" in part]
    patterns = [re.escape(part) + r"""[/\\'"\s.]""" for part in plain]
    patterns += [re.escape(stem) for stem in stems if len(stem) > 2]
    if not patterns:  # such as data/*.dta
        patterns = [r"[^/]*" + re.escape(PurePosixPath(source.file).suffix)]
    return bool(re.search(rf"""[/\\'"]({"|".join(patterns)})""", text + " ", flags=re.IGNORECASE))


def named_by(notebook: Notebook, absent: Sequence[Source]) -> list[Source]:
    code = re.sub(r"(?m)^\s*#.*", "", "\n".join(notebook.code))
    return [source for source in absent if _names(code, source)]


def stopped_by(
    notebook: Notebook, problem: str, absent: Sequence[Source], upstream: Sequence[Source]
) -> list[Source]:
    """The absent files that account for a failure. Earlier notebooks wanted `upstream`."""
    if _BUG.search(problem):
        return []
    if named := [source for source in absent if _names(problem, source)]:
        return named
    if _NOT_FOUND.search(problem):
        return named_by(notebook, absent) or list(upstream)
    cell = re.match(r"cell (\d+)", problem)
    code = notebook.code[int(cell[1]) - 1] if cell and int(cell[1]) <= notebook.n_cells else ""
    return [source for source in named_by(notebook, absent) if _names(code, source)]
