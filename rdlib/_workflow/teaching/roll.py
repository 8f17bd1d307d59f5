"""Who handed in what, with a flag on every id or submission that needs a look."""

from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field

from rdlib._workflow.teaching.handins import HandIn


@dataclass
class Entry:
    """A line of the results, before anything is run."""

    person: str  # the same in all of one student's entries
    student: str
    assignment: str
    handins: list[HandIn] = field(default_factory=list)  # the latest last
    notes: list[str] = field(default_factory=list)

    @property
    def is_gradable(self) -> bool:
        return bool(self.handins) and not self.handins[-1].problem


def _fold(student_id: str) -> str:
    return student_id.strip().casefold()


def take_roll(
    handins: Sequence[HandIn], absent: Sequence[str], sets: Collection[str]
) -> list[Entry]:
    """An entry for each student and each set that anyone handed in, and for each other notebook."""
    people: dict[str, list[HandIn]] = {name: [] for name in absent}
    loose = Counter((_fold(h.own_id), h.assignment) for h in handins if not h.sender)
    for each in handins:
        # A file of no known sender belongs to its id, unless two such files are of one set.
        typed = _fold(each.own_id)
        by_id = f"id {typed}" if typed and loose[typed, each.assignment] == 1 else ""
        people.setdefault(each.sender or by_id or str(each.file), []).append(each)
    due = [name for name in sets if any(each.assignment == name for each in handins)]
    users: dict[str, list[str]] = {}
    for person, own in people.items():
        for student_id in {_fold(_id_of(each)) for each in own} - {""}:
            users.setdefault(student_id, []).append(person)
    entries = []
    for person, own in people.items():
        for entry in _entries_of(person, own, due):
            if entry.is_gradable:
                others = [p for p in users.get(_fold(entry.student), []) if p != person]
                entry.notes += _flags(entry, own, others)
            entries.append(entry)
    return sorted(entries, key=lambda entry: (entry.student, entry.person))


def _id_of(handin: HandIn) -> str:
    return handin.known_id if handin.is_in_own_folder else handin.own_id.strip()


def _entries_of(person: str, own: list[HandIn], due: list[str]) -> list[Entry]:
    ids = [*(_id_of(each) for each in own), *(each.known_id for each in own)]
    usual = next(filter(None, ids), person)
    unknown = [each for each in own if not each.assignment]
    is_someone = not own or any(each.sender or each.own_id for each in own)
    entries = []
    for name in due:
        files = sorted((each for each in own if each.assignment == name), key=lambda h: h.age)
        if good := [each for each in files if not each.problem]:
            entry = Entry(person, _id_of(good[-1]) or usual, name, good)
            entry.notes += [_why_not(h) for h in files if h.problem and h.file.suffix == ".ipynb"]
            entries.append(entry)
        elif files or (unknown and is_someone):  # one of those may have been meant for this set
            entries.append(Entry(person, usual, name, files or unknown))
        elif is_someone:
            entries.append(Entry(person, usual, name, notes=["No submission."]))
    listed = {each.file for entry in entries for each in entry.handins}
    rest = [
        h for h in unknown if h.file not in listed and (h.file.suffix == ".ipynb" or not entries)
    ]
    if rest:
        entries.append(Entry(person, usual, "", rest))
    for entry in entries:
        entry.notes += [_why_not(each) for each in entry.handins if each.problem]
    return entries


def _why_not(handin: HandIn) -> str:
    return f"Could not grade {handin.file}: {handin.problem}."


def _flags(entry: Entry, own: list[HandIn], others: list[str]) -> list[str]:
    latest, flags = entry.handins[-1], []
    typed, placeholder = latest.own_id, latest.placeholder
    if not typed and placeholder is not None and not latest.is_in_own_folder:
        flags.append("Missing id: the notebook has none.")
    everywhere = [latest] if latest.is_in_own_folder else own
    ids = {latest.known_id, *(each.own_id for each in everywhere)}
    ids |= set(latest.typed_ids) - {placeholder}
    if len({_fold(each) for each in ids} - {""}) > 1:
        listed = " and ".join(repr(each) for each in sorted(ids) if each.strip())
        flags.append(f"Conflicting ids: {listed}. It is graded as {entry.student!r}.")
    if latest.group:
        flags.append(f"Group submission: {', '.join(latest.group)}. They share this row.")
    if others:
        doubt = "" if latest.sender else ", or a second submission"
        flags.append(f"Shared id{doubt}: {', '.join(others[:5])} has it too.")
    return flags
