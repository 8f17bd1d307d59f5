"""`rdlib grade`: run and mark what a class handed in."""

import shutil
import sys
import tempfile
import threading
from collections.abc import Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from tqdm import tqdm

from rdlib._data.errors import RDError
from rdlib._workflow.teaching import handins, roll, written
from rdlib._workflow.teaching.assembling import assemble
from rdlib._workflow.teaching.cells import Cell
from rdlib._workflow.teaching.handins import HandIn
from rdlib._workflow.teaching.marking import mark_tests
from rdlib._workflow.teaching.matching import Recogniser
from rdlib._workflow.teaching.results import GRADED, MISSING, NOT_GRADED, Result, Results
from rdlib._workflow.teaching.running import Runner
from rdlib._workflow.teaching.sets import ProblemSet, is_marked_by_hand, is_test, marks_of


def grade(
    sets: Mapping[str, ProblemSet], source: Path, only: Sequence[str], workers: int, timeout: int
) -> tuple[Results, list[str]]:
    """The results, and remarks for the instructor. With `only`, other sets are passed over."""
    with tempfile.TemporaryDirectory(prefix="rdlib-") as scratch:
        files, absent = handins.find(source, Path(scratch), Recogniser(sets))
        wanted = [each for each in files if not only or each.assignment in ("", *only)]
        entries = roll.take_roll(wanted, [*absent, *_others(files, wanted)], sets)
        if not any(entry.handins for entry in entries):
            raise RDError(f"{source} has no submissions of {', '.join(only or sets)}.")
        due = [sets[name] for name in sets if any(e.assignment == name for e in entries)]
        grader = _Grader(sets, files, Runner(timeout))
        with ThreadPoolExecutor(workers) as pool:
            try:
                checks = [pool.submit(grader.check_solution, each) for each in due]
                results = list(_with_progress(pool.map(grader.result_of, entries), len(entries)))
                remarks = [remark for check in checks if (remark := check.result())]
            finally:
                grader.runner.stopped.set()
                pool.shutdown(cancel_futures=True)
    listed = {each.file for entry in entries for each in entry.handins}
    remarks += [f"Passed over: {each.file}" for each in wanted if each.file not in listed]
    return Results(results, [q for each in due for q in written.questions_of(each)]), remarks


def _others(files: Sequence[HandIn], wanted: Sequence[HandIn]) -> set[str]:
    """Those who handed in other sets only."""
    return {each.sender for each in files} - {"", *(each.sender for each in wanted)}


def _with_progress(results: Iterator[Result], total: int) -> Iterator[Result]:
    if sys.stderr.isatty():
        yield from tqdm(results, total=total, unit="notebook", leave=False)
        return
    for count, result in enumerate(results, start=1):
        print(f"graded {count}/{total}", file=sys.stderr, flush=True)
        yield result


class _Grader:
    def __init__(
        self, sets: Mapping[str, ProblemSet], files: Sequence[HandIn], runner: Runner
    ) -> None:
        self._sets, self._files, self.runner = sets, files, runner
        self._preparing = threading.Lock()

    def check_solution(self, problem_set: ProblemSet) -> str:
        """If the solution loses points here, the fault is in the set or in this environment."""
        cells = [
            Cell(cell.cell_type == "code", cell.source, marks_of(cell).get("grade_id", ""))
            for cell in problem_set.versions().solved.cells
        ]
        result = Result("", "", problem_set.name, "", GRADED)
        self._run(result, problem_set, cells, "", {})
        lost = "; ".join(f"{test.name}: {test.reason}" for test in result.tests if test.reason)
        return lost and f"Warning: the solution to {problem_set.name} loses points too. {lost}"

    def result_of(self, entry: roll.Entry) -> Result:
        status = GRADED if entry.is_gradable else NOT_GRADED if entry.handins else MISSING
        files = "; ".join(str(each.file) for each in entry.handins)
        result = Result(entry.person, entry.student, entry.assignment, files, status)
        if entry.is_gradable:
            result = self._counted([(h.age, self._graded(entry, h)) for h in entry.handins])
        if entry.assignment:
            cells = self._sets[entry.assignment].master.cells
            result.out_of, result.by_hand = (
                float(sum(marks_of(cell)["points"] for cell in filter(kind, cells)))
                for kind in (is_test, is_marked_by_hand)
            )
        result.notes[:0] = entry.notes
        return result

    @staticmethod
    def _counted(attempts: list[tuple[tuple[float, ...], Result]]) -> Result:
        """The latest submission, unless it is as it was handed out. Of two as late, the better."""

        def rank(attempt: tuple[tuple[float, ...], Result]) -> tuple[object, ...]:
            age, result = attempt
            is_tried = bool(result.points) or not all(each.is_blank for each in result.answers)
            return is_tried, age, result.points

        result = max(reversed(attempts), key=rank)[1]
        for other in (each for _, each in attempts if each is not result):
            result.notes.append(
                f"Second submission: {result.file} is counted, and not {other.file}, which would "
                f"earn {other.points:g}."
            )
        return result

    def _graded(self, entry: roll.Entry, handin: HandIn) -> Result:
        result = Result(entry.person, entry.student, entry.assignment, str(handin.file), GRADED)
        student_id = handin.known_id if handin.is_in_own_folder else handin.own_id
        beside = {
            each.path.name: each.path
            for each in self._files
            if each.problem and handin.sender == each.sender != ""
        }
        self._run(result, self._sets[entry.assignment], handin.cells, student_id, beside)
        return result

    def _run(
        self,
        result: Result,
        problem_set: ProblemSet,
        cells: Sequence[Cell],
        student_id: str,
        own_files: Mapping[str, Path],
    ) -> None:
        """The set's own data take the place of any copy among the student's files."""
        with self._preparing:
            versions = problem_set.versions(student_id)
        steps = assemble(versions, cells)
        given = {f: problem_set.path.parent / f for f in problem_set.files(versions.solved)}
        with tempfile.TemporaryDirectory(prefix="rdlib-", ignore_cleanup_errors=True) as folder:
            for name, path in {**own_files, **given}.items():
                Path(folder, name).parent.mkdir(parents=True, exist_ok=True)
                shutil.copyfile(path, Path(folder, name))
            stopped = self.runner.run(steps, student_id, Path(folder))
        result.notes += [stopped] if stopped else []
        result.tests = mark_tests(problem_set, versions, steps, stopped)
        if edits := [edit for step in steps for edit in step.unused_edits]:
            note = f"An edit to a given cell was not used: `{'`, `'.join(edits)}`."
            result.notes.append(note)
            for test in (test for test in result.tests if test.advice):
                test.advice += f" {note}"
        result.work = written.shown_work(versions, steps, student_id)
        result.answers = written.answers_in(result.work, versions)
