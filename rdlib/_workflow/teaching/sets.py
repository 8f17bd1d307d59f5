"""A problem set in nbgrader's format: what students get, and what it is marked against."""

import copy
import re
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

import nbformat

from rdlib._data.errors import RDError
from rdlib._data.extras import require
from rdlib._data.locations import shipped_folder
from rdlib._workflow.replication.inventory import package_files
from rdlib._workflow.replication.package import Package
from rdlib._workflow.teaching.ids import typed_ids, with_id
from rdlib._workflow.teaching.starting import setup_code

_MARK_SCHEME = re.compile(r"(?ms)^[^\n]*BEGIN MARK SCHEME[^\n]*\n(.*?)^[^\n]*END MARK SCHEME[^\n]*")


def marks_of(cell: Any) -> dict[str, Any]:
    return cell.metadata.get("nbgrader", {})


def is_test(cell: Any) -> bool:
    marks = marks_of(cell)
    return cell.cell_type == "code" and bool(marks.get("grade")) and not marks.get("solution")


def is_marked_by_hand(cell: Any) -> bool:
    return bool(marks_of(cell).get("grade") or marks_of(cell).get("task")) and not is_test(cell)


def without_mark_scheme(text: str) -> str:
    return _MARK_SCHEME.sub("", text).strip()


def mark_scheme(text: str) -> str:
    return "\n".join(_MARK_SCHEME.findall(text)).strip()


def hint_of(test: Any) -> str:
    """The comments in a test that start with "Hint:", which are written for students to see."""
    return " ".join(re.findall(r"(?m)^\s*#+ *Hint: *(.*)", test.source))


@dataclass(frozen=True)
class Versions:
    """The same cells three times."""

    solved: Any
    full: Any  # without solutions, but with the hidden tests
    released: Any


@dataclass(frozen=True)
class ProblemSet:
    path: Path
    _versions: dict[str, Versions] = field(default_factory=dict, compare=False)

    @property
    def name(self) -> str:
        return self.path.stem

    @cached_property
    def master(self) -> Any:
        try:
            notebook = nbformat.read(self.path, as_version=4)
        except ValueError:
            raise RDError(f"{self.path} cannot be read as a notebook.") from None
        code = [number for number, cell in enumerate(notebook.cells) if cell.cell_type == "code"]
        if any("rdlib" in notebook.cells[number].source for number in code):
            marks = {"grade": False, "solution": False, "task": False, "locked": True}
            marks |= {"grade_id": "rdlib_setup", "schema_version": 3}  # type: ignore[dict-item]
            setup = nbformat.v4.new_code_cell(setup_code(), metadata={"nbgrader": marks})
            if notebook.nbformat_minor >= 5:
                setup.id = "rdlib-setup"
            else:
                del setup["id"]
            notebook.cells.insert(code[0], setup)
        return notebook

    @cached_property
    def placeholder(self) -> str | None:
        """The id that the set comes with, or None if it asks for none."""
        cells = (cell for cell in self.master.cells if cell.cell_type == "code")
        return next((found for cell in cells for found in typed_ids(cell.source)), None)

    @property
    def forgives_warnings(self) -> bool:
        """nbgrader gives no points for a test that prints a warning."""
        return bool(self.master.metadata.get("rdlib", {}).get("forgive_warnings"))

    def files(self, notebook: Any) -> list[str]:
        """The data and modules beside the set that this version of it names."""
        text = "\n".join(cell.source for cell in notebook.cells)

        def is_named(file: Path) -> bool:
            imported = file.suffix == ".py" and re.search(
                rf"(import|from) {re.escape(file.parts[0].removesuffix('.py'))}\b", text
            )
            in_folder = len(file.parts) > 1 and re.search(
                rf"""["']{re.escape(file.parts[0])}/?["'*{{]""", text
            )
            named = re.search(rf"(?<![\w.-]){re.escape(file.name)}(?![\w-]|\.\w)", text)
            return bool(imported or in_folder or named)

        beside = (Path(file) for file in package_files(self.path.parent))
        return [f.as_posix() for f in beside if f.suffix != ".ipynb" and is_named(f)]

    def versions(self, student_id: str = "") -> Versions:
        """AUTOTEST takes its values from the solution, and so from this student's sample."""
        is_personal = self.placeholder is not None and self._has_autotests
        key = student_id if is_personal else ""
        if key not in self._versions:
            solved = with_id_in(self.master, key)
            full = self._through(solved, "InstantiateTests", "LockCells", "ClearSolutions")
            full = self._through(full, "ClearOutput", "CheckCellMetadata")
            released = self._through(full, "ClearHiddenTests", "ClearMarkScheme")
            self._versions[key] = Versions(solved, full, released)
        return self._versions[key]

    def student_version(self, student_id: str = "") -> Any:
        notebook = with_id_in(self.versions(student_id).released, student_id)
        return self._through(notebook, "ComputeChecksums")

    @property
    def _has_autotests(self) -> bool:
        return any(c.cell_type == "code" and "AUTOTEST" in c.source for c in self.master.cells)

    def _through(self, notebook: Any, *steps: str) -> Any:
        """A copy that has been through these of nbgrader's own steps."""
        nbgrader = require("nbgrader.preprocessors", "teaching", "Working with problem sets")
        notebook = copy.deepcopy(notebook)
        resources = {"nbgrader": {"notebook": self.name}}
        for name in steps:
            try:
                if name != "InstantiateTests":
                    notebook, resources = getattr(nbgrader, name)().preprocess(notebook, resources)
                elif self._has_autotests:
                    from rdlib._workflow.teaching.autotests import instantiate

                    notebook = instantiate(notebook, self.path)
            except Exception as error:  # nbgrader raises many kinds, plain Exception among them
                reason = " ".join(str(error).split()) or type(error).__name__
                raise RDError(f"nbgrader's {name} refuses {self.path.name}: {reason}") from None
        return notebook


def with_id_in(notebook: Any, student_id: str) -> Any:
    notebook = copy.deepcopy(notebook)
    for cell in notebook.cells if student_id else ():
        if cell.cell_type == "code":
            cell.source = with_id(cell.source, student_id)
    return notebook


def problem_sets(package: Package) -> dict[str, ProblemSet]:
    """The package's own, or else those that ship with rdlib."""
    for root in (package.root, shipped_folder()):
        if paths := sorted((root / "notebooks" / "assignments").glob("*.ipynb")):
            return {path.stem: ProblemSet(path) for path in paths}
    raise RDError("There are no problem sets in notebooks/assignments.")
