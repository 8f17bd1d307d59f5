"""The questions that are marked by hand, and a submission as its pages show it."""

from collections.abc import Sequence

from rdlib._workflow.teaching.assembling import Step
from rdlib._workflow.teaching.cells import images_in
from rdlib._workflow.teaching.ids import with_id
from rdlib._workflow.teaching.results import Answer, Question, Shown
from rdlib._workflow.teaching.sets import (
    ProblemSet,
    Versions,
    is_marked_by_hand,
    is_test,
    mark_scheme,
    marks_of,
    without_mark_scheme,
)

_STUBS = ("YOUR ANSWER HERE", "# YOUR CODE HERE", "raise NotImplementedError()")  # nbgrader's


def questions_of(problem_set: ProblemSet) -> list[Question]:
    versions, questions = problem_set.versions(), []
    given = versions.released.cells
    for position, cell in enumerate(versions.solved.cells):
        if is_marked_by_hand(cell):
            marks, text, answer = marks_of(cell), given[position].source, ""
            if marks.get("solution"):
                answer = without_mark_scheme(cell.source)
                if cell.cell_type == "code":
                    answer = f"```\n{answer}\n```"
                prose = (c.source for c in reversed(given[:position]) if c.cell_type == "markdown")
                asked = text.replace(_STUBS[0], "").strip() if cell.cell_type == "markdown" else ""
                text = asked or next(prose, "")
            name, points = marks["grade_id"], float(marks["points"])
            rubric = mark_scheme(cell.source)
            questions.append(Question(problem_set.name, name, points, text, answer, rubric))
    return questions


def _question_for(step: Step, versions: Versions) -> str:
    """An answer may also be typed into the question's cell, or into a new one beside its own."""
    cells = versions.released.cells
    if step.position < 0:
        return ""
    own, following = cells[step.position], cells[step.position + 1 : step.position + 2]
    if is_test(own):
        return "" if step.is_theirs else marks_of(own)["grade_id"]
    if not step.is_theirs:
        return ""
    if is_marked_by_hand(own):
        return marks_of(own)["grade_id"]
    if following and is_marked_by_hand(following[0]) and marks_of(following[0]).get("solution"):
        is_question = own.cell_type == "markdown" and step.is_added
        return marks_of(following[0])["grade_id"] if is_question else ""
    # A task is answered in the cells after it.
    for earlier in reversed(cells[: step.position]):
        if marks_of(earlier).get("task") and not marks_of(own).get("grade_id"):
            return marks_of(earlier)["grade_id"]
        if marks_of(earlier).get("grade_id"):
            break
    return ""


def shown_work(versions: Versions, steps: Sequence[Step], student_id: str) -> list[Shown]:
    """Our cells are as they were released, and a test shows no output."""
    work = []
    for step in steps:
        given, question = versions.released.cells[step.position], _question_for(step, versions)
        if not step.is_theirs and marks_of(given).get("grade_id") == "rdlib_setup":
            continue
        kind = "code" if step.is_code else "text" if step.is_theirs else "prose"
        source = without_mark_scheme(step.source) if step.is_theirs else given.source
        source = with_id(source, student_id) if step.is_code and student_id else source
        shown = Shown(kind, source, images=list(step.images), question=question)
        for output in step.outputs or () if step.is_theirs or not is_test(given) else ():
            data = output.get("data", {})
            shown.images += images_in(data)
            if "ename" in output:
                shown.output += f"{output['ename']}: {output['evalue']}\n"
            elif output.get("name") != "stderr" and not images_in(data):
                shown.output += (output.get("text") or data.get("text/plain", "")).rstrip() + "\n"
        shown.output = shown.output.encode(errors="replace").decode()
        work.append(shown)
    return work


def answers_in(work: Sequence[Shown], versions: Versions) -> list[Answer]:
    given = [cell.source for cell in versions.released.cells]
    answers = []
    for cell in filter(is_marked_by_hand, versions.released.cells):
        name, is_blank = marks_of(cell)["grade_id"], True
        for part in (part for part in work if part.question == name):
            text = "" if part.source.strip() in map(str.strip, given) else part.source
            for stub in _STUBS:
                text = text.replace(stub, "")
            is_blank = is_blank and not text.strip() and not (part.kind == "text" and part.images)
        # A task may be done anywhere, so only the instructor can call it blank.
        has_no_points = is_blank and not marks_of(cell).get("task")
        answers.append(Answer(name, is_blank, 0.0 if has_no_points else None))
    return answers
