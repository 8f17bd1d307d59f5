"""What notebooks derive: the files in data/derived/, and any others that a run created.

None may survive from an earlier run, and none may be lost. So they are moved to build/set-aside/,
and deleted there only once a run has made them again.
"""

import json
import os
import re
import shutil
from collections.abc import Iterable, Sequence
from pathlib import Path, PurePosixPath

import psutil

from rdlib._data.errors import RDError
from rdlib._workflow.replication import inventory
from rdlib._workflow.replication.description import Source

FOLDER = "data/derived"
MARKER = "data/.derived"  # JSON: the files that runs made, and those in FOLDER that are inputs
_SET_ASIDE = "build/set-aside"
_BUSY = "build/running"


def marker_text(made: Iterable[str], given: Iterable[str] = ()) -> str:
    return json.dumps({"made": sorted(made), "given": sorted(given)}, indent=1) + "\n"


class Derived:
    """A package's derived files, as they stand when this is made."""

    def __init__(self, root: Path, sources: Sequence[Source]) -> None:
        self._root, self._sources = root, sources
        self._aside: list[str] = []
        try:
            marker = json.loads((root / MARKER).read_text(encoding="utf-8"))
            made, given = set(marker["made"]), set(marker["given"])
        except (OSError, ValueError, KeyError, TypeError):
            made, given = set(), self._in_folder()
        # A file that the manifest lists and that no run made came from the author: it is an input.
        self.given = {
            file
            for file in self._in_folder() - made
            if any(s.file == file or (file in given and s.covers(file)) for s in sources)
        }
        present = set(inventory.package_files(root))
        self.files = (self._in_folder() | (made & present)) - self.given
        self._known = present
        self._stamps = {file: inventory.stamp(root / file) for file in self.files | self.given}

    def _in_folder(self) -> set[str]:
        return Source(FOLDER, False).files(self._root)

    def let_in(self, file: str) -> bool:
        verdicts = [each.redistribute for each in self._sources if each.covers(file)]
        return bool(verdicts) and all(verdicts)

    def begin(self, *, full: bool, in_place: bool) -> None:
        """A full run starts with none of them. A run into another folder must put them back."""
        if self.files:
            self._claim()
        (self._root / FOLDER).mkdir(parents=True, exist_ok=True)
        if in_place and not full:
            return
        for file in sorted(self.files):
            target = self._root / _SET_ASIDE / file
            target.parent.mkdir(parents=True, exist_ok=True)
            (shutil.move if full else shutil.copy2)(self._root / file, target)
            self._aside.append(file)

    def _claim(self) -> None:
        busy = self._root / _BUSY
        other = busy.read_text(encoding="utf-8").split() if busy.exists() else []
        if other and psutil.pid_exists(int(other[0])) and other == _identity(int(other[0])):
            raise RDError(f"Another run is using {FOLDER}. Wait until it has ended.")
        busy.parent.mkdir(exist_ok=True)
        busy.write_text(" ".join(_identity(os.getpid())), encoding="utf-8")

    def lend_shared(self) -> list[str]:
        """Bring back the files that the authors deposited, for when they cannot be made again."""
        waiting = inventory.package_files(self._root / _SET_ASIDE)  # from a failed run too
        lent = [f for f in waiting if self.let_in(f) and not (self._root / f).exists()]
        for file in lent:
            (self._root / file).parent.mkdir(parents=True, exist_ok=True)
            shutil.copy2(self._root / _SET_ASIDE / file, self._root / file)
        return lent

    def _created(self, code: str) -> set[str]:
        """New files that the notebooks name. Others may have been saved by the author meanwhile."""
        new = set(inventory.input_files(self._root, ())) - self._known
        return {
            file
            for file in new
            if (path := PurePosixPath(file)).suffix.lower() not in inventory.CODE
            and _is_named(path, code)
            and not any((self._root / up / "build").is_dir() for up in path.parents[:-1])
        }

    def end(self, code: str, *, in_place: bool, restore: bool) -> list[str]:
        """Note what the run made, and return a line on each file that it did not make again."""
        root, earlier = self._root, self.files
        self.given = {f for f in self.given if inventory.stamp(root / f) == self._stamps[f]}
        if not in_place:
            for file in self._in_folder() - self._stamps.keys():
                (root / file).unlink()
        notes = []
        for file in self._aside:
            if restore or not in_place:
                (root / file).parent.mkdir(parents=True, exist_ok=True)
                shutil.move(root / _SET_ASIDE / file, root / file)
            elif (root / file).exists():
                (root / _SET_ASIDE / file).unlink()
            else:
                notes.append(f"This run did not make {file}. The old one is in {_SET_ASIDE}.")
        kept = {file for file in earlier if (root / file).is_file()}
        self.files = (kept | self._in_folder() | self._created(code)) - self.given
        if self.files or (root / MARKER).exists():
            (root / MARKER).write_text(marker_text(self.files, self.given), encoding="utf-8")
        if earlier:
            (root / _BUSY).unlink(missing_ok=True)
        return notes


def _is_named(path: PurePosixPath, code: str) -> bool:
    """A name may end in a number that the code works out, as in f"wave_{year}.csv"."""
    stem = re.escape(path.name.partition(".")[0].rstrip("0123456789"))
    return bool(re.search(rf"""["'/]{stem}(\d*\.|[{{%])""", code))


def _identity(process: int) -> list[str]:
    """A process's number may be used again, but not with the same time of birth."""
    return [str(process), str(psutil.Process(process).create_time())]
