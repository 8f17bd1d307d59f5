"""Find what a class handed in: in a folder for each student, in one folder, or in a zip."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from pathlib import Path, PurePosixPath

import yaml

from rdlib._data.errors import RDError
from rdlib._workflow.sheets import read_text
from rdlib._workflow.teaching.cells import Cell, read_cells
from rdlib._workflow.teaching.ids import typed_ids
from rdlib._workflow.teaching.matching import Recogniser
from rdlib._workflow.teaching.unpacking import LARGEST_FILE, unpack

_MOODLE = re.compile(r"(?P<sender>.+?_\d+)_assignsubmission_")
_CANVAS = re.compile(
    r"(?P<name>[^\W\d_][^_]*)_(?:(?i:late)_)?"
    r"(?!20\d\d_[01]\d_|20\d\d[01]\d[0-3]\d_\d{4}(?:\d\d)?_)"  # a date is no user
    r"(?P<user>\d{2,})_(?P<upload>\d{2,})_"
)
_GRADESCOPE = re.compile(r"submission_\d+$")
_ROSTER = "submission_metadata.yml"  # Gradescope's
_NO_ONES = re.compile(r"\..*|__MACOSX|__pycache__|Thumbs\.db|desktop\.ini|rd_replication-.*\.whl")


@dataclass(frozen=True)
class HandIn:
    """One file."""

    file: PurePosixPath  # as the instructor would find it
    path: Path
    cells: list[Cell] = field(default_factory=list)
    problem: str = ""  # why it cannot be graded
    assignment: str = ""
    placeholder: str | None = None  # the id that its set comes with
    sender: str = ""  # who handed it in, as far as its path tells
    known_id: str = ""  # from the name of its folder, or from Gradescope
    is_in_own_folder: bool = False  # whose name is then the id
    group: tuple[str, ...] = ()  # everyone whom Gradescope lists, if there are several

    @property
    def typed_ids(self) -> list[str]:
        return typed_ids("\n".join(cell.source for cell in self.cells if cell.is_code))

    @property
    def own_id(self) -> str:
        """The last that the notebook sets, or "" if it still has the one that it came with."""
        typed = [each for each in self.typed_ids if each.strip() and each != self.placeholder]
        return typed[-1] if typed else ""

    @property
    def age(self) -> tuple[float, ...]:
        """Later uploads sort later: by Canvas's number, by time, and then by a suffix like (2)."""
        canvas = next(filter(None, map(_CANVAS.match, self.file.parts)), None)
        suffix = re.search(r"[-(](\d+)\)?$", self.file.stem)
        modified = self.path.stat().st_mtime // 60
        return int(canvas["upload"]) if canvas else 0, modified, int(suffix[1]) if suffix else 0


def find(source: Path, scratch: Path, recogniser: Recogniser) -> tuple[list[HandIn], list[str]]:
    """Every file, and the ids of the students whose folder is empty."""
    is_zip = source.is_file()
    if is_zip:
        unpack(source, source := scratch / "all")
    files = [_read(*each, recogniser) for each in _walk(source, PurePosixPath(), scratch)]
    roster = _read_roster(next((each.path for each in files if each.file.name == _ROSTER), None))
    files = [each for each in files if each.file.name != _ROSTER]
    depth = 0
    while _is_wrapped(files, depth, is_zip):
        depth += 1
    top = source.joinpath(*files[0].file.parts[:depth]) if files else source
    files = _without_crowds([_with_sender(each, depth, files, roster) for each in files])
    folders = sorted(top.iterdir()) if top.is_dir() else []
    used = {each.file.parts[depth] for each in files}
    empty = [f.name for f in folders if f.is_dir() and not _NO_ONES.fullmatch(f.name)]
    return files, [name for name in empty if name not in used]


def _walk(
    folder: Path, shown: PurePosixPath, scratch: Path, nested: bool = False
) -> Iterator[tuple[PurePosixPath, Path, str]]:
    """Each file with its place, and with the reason if it is a zip that cannot be opened."""
    for path in sorted(folder.iterdir()):
        name = shown / path.name.encode(errors="replace").decode()
        if _NO_ONES.fullmatch(path.name) or not path.exists() or (path / "pyvenv.cfg").exists():
            continue
        if path.is_dir() and len(name.parts) < 12:
            yield from _walk(path, name, scratch, nested)
        elif path.suffix.lower() == ".zip" and not nested:
            inside = scratch / str(len(list(scratch.iterdir())))
            try:
                unpack(path, inside, largest_total=2 * LARGEST_FILE)
            except RDError as reason:
                yield name, path, str(reason).rstrip(".")
            else:
                yield from list(_walk(inside, name, scratch, True)) or [(name, path, "it is empty")]
        elif path.is_file():
            yield name, path, ""


def _read(file: PurePosixPath, path: Path, problem: str, recogniser: Recogniser) -> HandIn:
    try:
        cells = [] if problem else read_cells(path)
    except RDError as reason:
        cells, problem = [], str(reason)
    assignment = recogniser.by_content(cells) or recogniser.by_name(file.name)
    if not problem and not assignment:
        problem = "it is none of the problem sets"
    if not problem and not any(cell.source.strip() for cell in cells):
        problem = "the notebook is empty"
    return HandIn(file, path, cells, problem, assignment, recogniser.placeholders.get(assignment))


def _read_roster(path: Path | None) -> dict[str, list[tuple[str, str]]]:
    """The names and ids behind each of Gradescope's folders."""
    try:
        listed = yaml.load(read_text(path), Loader=yaml.BaseLoader) if path else {}
        return {
            folder: [(person[":name"], person.get(":sid", "")) for person in each[":submitters"]]
            for folder, each in listed.items()
        }
    except (yaml.YAMLError, RDError, AttributeError, LookupError, TypeError):
        return {}


def _platform_sender(part: str) -> str:
    """Who a name that Canvas, Moodle or Gradescope made belongs to; empty for any other."""
    if moodle := _MOODLE.match(part):
        return moodle["sender"]
    if canvas := _CANVAS.match(part):
        return f"{canvas['name']}_{canvas['user']}"
    return part if _GRADESCOPE.match(part) else ""


def _is_wrapped(files: list[HandIn], depth: int, is_zip: bool) -> bool:
    """Whether one folder holds the whole class, as against being one student's."""
    inside = [each.file.parts[depth:] for each in files]
    if not files or min(map(len, inside)) < 2 or len({parts[0] for parts in inside}) > 1:
        return False
    if _platform_sender(inside[0][0]):
        return False
    graded = [(each, parts) for each, parts in zip(files, inside, strict=True) if not each.problem]
    sets = {each.assignment for each, _ in graded}
    people = {(e.assignment, parts[1:-1][:1], tuple(e.typed_ids)) for e, parts in graded}
    holds_platform = any(_platform_sender(part) for parts in inside for part in parts)
    return holds_platform or len(people) > len(sets) or (is_zip and min(map(len, inside)) > 2)


def _with_sender(
    handin: HandIn, depth: int, files: list[HandIn], roster: dict[str, list[tuple[str, str]]]
) -> HandIn:
    parts = handin.file.parts[depth:]
    sender = next(filter(None, map(_platform_sender, parts)), "")
    is_in_folder = len(parts) > 1 and not parts[0].lower().endswith(".zip")
    if is_in_folder and not _platform_sender(parts[0]):
        beside = (each.file.parts[depth:] for each in files if each.file.parts[depth] == parts[0])
        senders = {_platform_sender(part) for each in beside for part in each} - {""}
        if len(senders) <= 1:  # otherwise it is a whole section's download
            return replace(handin, sender=parts[0], known_id=parts[0], is_in_own_folder=True)
    if not (people := roster.get(sender)):
        return replace(handin, sender=sender or (parts[0] if len(parts) > 1 else ""))
    ids = [student_id for _, student_id in people]
    return replace(
        handin,
        sender=f"{' and '.join(name for name, _ in people)} ({sender})",
        known_id=next((each for each in ids if each in handin.typed_ids), ids[0]),
        group=tuple(map(" ".join, people)) if len(people) > 1 else (),
    )


def _without_crowds(files: list[HandIn]) -> list[HandIn]:
    """A name on the work of several students is not a sender, but a section or a convention."""
    ids: dict[tuple[str, str], set[str]] = {}
    for each in (each for each in files if each.own_id):
        ids.setdefault((each.sender, each.assignment), set()).add(each.own_id.casefold())
    crowds = {sender for (sender, _), typed in ids.items() if len(typed) > 2}
    folders = {each.sender for each in files if each.is_in_own_folder}
    crowds -= {sender for (sender, _), typed in ids.items() if sender.casefold() in typed}
    own = [(sender, typed) for (sender, _), typed in ids.items() if sender in folders]
    shared = {sender for sender, typed in own if len(typed) > 1}
    if 2 * len(shared) >= len(folders) and not any(s.casefold() in t for s, t in own):
        crowds |= folders  # no folder has its student's id, and half or more hold several students
    return [
        replace(each, sender="", known_id="", is_in_own_folder=False)
        if each.sender in crowds
        else each
        for each in files
    ]
