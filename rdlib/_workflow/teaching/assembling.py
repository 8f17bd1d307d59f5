"""Put a student's work into our copy of the set, so that the tests stay ours."""

import ast
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

from IPython.core.inputtransformer2 import TransformerManager

from rdlib._workflow.teaching.cells import Cell
from rdlib._workflow.teaching.matching import align
from rdlib._workflow.teaching.sets import Versions, is_test, marks_of


@dataclass(eq=False)
class Step:
    """A cell to run or to show."""

    is_code: bool
    source: str
    position: int  # of the set's cell that it is, or that it follows
    is_theirs: bool
    images: tuple[str, ...] = ()
    is_added: bool = False
    visible: str | None = None  # of a test, the part that students have
    unused_edits: list[str] = field(default_factory=list)  # a student's, to our statements
    outputs: list[dict[str, Any]] | None = field(default=None, repr=False)  # None until it has run


def assemble(versions: Versions, cells: Sequence[Cell]) -> list[Step]:
    given = versions.released.cells
    matched = align(given, cells)
    owners = {j: i for i, j in enumerate(matched) if j is not None}
    following: dict[int, list[Step]] = {}
    position = -1
    for j, cell in enumerate(cells):
        position = owners.get(j, position)
        if j not in owners and (cell.source.strip() or cell.images):
            step = Step(cell.is_code, cell.source, position, True, cell.images, is_added=True)
            following.setdefault(position, []).append(step)
    steps = following.get(-1, [])
    for i, (ours, place) in enumerate(zip(versions.full.cells, matched, strict=True)):
        steps += _own_version(i, ours, given[i], None if place is None else cells[place])
        steps += following.get(i, [])
    return steps


def _own_version(position: int, ours: Any, released: Any, theirs: Cell | None) -> list[Step]:
    is_code, marks = ours.cell_type == "code", marks_of(ours)
    if marks.get("solution"):
        source, images = (theirs.source, theirs.images) if theirs else (released.source, ())
        return [Step(is_code, source, position, True, images)]
    step = Step(is_code, ours.source if is_code else released.source, position, False)
    step.visible = released.source if is_test(ours) else None
    if theirs is None or theirs.source == released.source:
        return [step]
    if not is_code:
        added = theirs.source
        for line in ours.source.splitlines():
            added = added.replace(line, "", 1) if len(line) > 3 else added
        extra = Step(False, added.strip(), position, True, theirs.images, is_added=True)
        return [step, extra] if extra.source else [step]
    if not (marks.get("locked") or is_test(ours) or "parameters" in ours.metadata.get("tags", [])):
        return [Step(True, theirs.source, position, True)]  # as nbgrader leaves it to them
    above, below, step.unused_edits = _additions(ours.source, theirs.source)
    if is_test(ours):  # an answer may be typed at the top of its test
        imports = [each for each in below if each.startswith(("import ", "from "))]
        above, below = above + imports, [each for each in below if each not in imports]
    else:
        above, below = [], above + below
    before, after = (
        [Step(True, s, position, True, is_added=True) for s in part] for part in (above, below)
    )
    return [*before, step, *after]


def _statements(code: str) -> list[ast.stmt]:
    return ast.parse(TransformerManager().transform_cell(code)).body


def _defines(statement: ast.stmt) -> set[str]:
    match statement:
        case ast.FunctionDef(name=name) | ast.ClassDef(name=name):
            return {name}
        case ast.Assign(targets=[ast.Name(id=name)]) | ast.AnnAssign(target=ast.Name(id=name)):
            return {name}
    return set()


def _extends(ours: ast.stmt, theirs: ast.stmt) -> bool:
    """As `data = sample().dropna()` does `data = sample()`."""
    assignments = ast.Assign | ast.AnnAssign
    if not (isinstance(ours, assignments) and isinstance(theirs, assignments) and ours.value):
        return False
    return ast.dump(ours.value) in map(ast.dump, ast.walk(theirs))


def _additions(ours: str, theirs: str) -> tuple[list[str], list[str], list[str]]:
    """Their new statements above the first of ours, the other new ones, and their edits.

    Each stands by itself, so that one failure stops no other. An edit takes the place of one of our
    statements, and is given by its first line.
    """
    try:
        given, own = _statements(ours), _statements(theirs)
    except (SyntaxError, ValueError, RecursionError):
        lines = theirs.splitlines()
        return (
            [],
            [line for line in lines if line[:1].strip() and line not in ours.splitlines()],
            [],
        )
    known, kept = set(map(ast.dump, given)), set(map(ast.dump, own))
    gone = {name: each for each in given if ast.dump(each) not in kept for name in _defines(each)}
    above, below, edits = list[str](), list[str](), list[str]()
    additions = above
    for statement in own:
        replaced = next((gone.pop(name) for name in _defines(statement) if name in gone), None)
        if ast.dump(statement) in known or isinstance(statement, ast.Assert):
            additions = below
        elif replaced is None or _extends(replaced, statement):
            additions.append(ast.unparse(statement))
        elif "student_id" not in _defines(statement):  # which is set when the cell runs
            edits.append(ast.unparse(statement).partition("\n")[0][:80])
    return above, below, edits
