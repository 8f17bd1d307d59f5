"""The spreadsheets of a class: automatic grades, the instructor's marks, and totals."""

import math
import re
from collections.abc import Iterator
from pathlib import Path

import pandas as pd

from rdlib._data.errors import RDError
from rdlib._tables.csv_text import as_csv, without_apostrophe
from rdlib._workflow.sheets import read_csv
from rdlib._workflow.teaching.results import Answer, Question, Result, Results

MARKS, TOTALS = "marks.csv", "totals.csv"
_COLUMNS = ["answer", "student", "assignment", "question", "blank", "out_of", "mark", "comment"]


def numbered_answers(results: Results) -> Iterator[tuple[str, Question, Result, Answer]]:
    """Each with a label that no spreadsheet changes, as it would an id like 007."""
    for number, question in enumerate(results.questions, start=1):
        for count, result in enumerate(results.results, start=1):
            for answer in result.answers if result.assignment == question.assignment else ():
                if answer.name == question.name:
                    yield f"Q{number}-{count}", question, result, answer


def grades_csv(results: Results) -> str:
    rows = [
        {
            "student": each.student,
            "assignment": each.assignment,
            "points": each.points,
            "out_of": each.out_of,
            "by_hand": each.by_hand,
            "failed": " ".join(test.name for test in each.tests if test.points < test.out_of),
            "note": " ".join(each.notes),
            "status": each.status,
            "file": each.file,
            "reasons": " ".join(f"{t.name}: {t.reason}" for t in each.tests if t.reason),
        }
        for each in results.results
    ]
    return as_csv(pd.DataFrame(rows))


def marks_csv(results: Results) -> str:
    rows = [
        (label, r.student, q.assignment, q.name, "yes" if a.is_blank else "", q.out_of, a.mark, "")
        for label, q, r, a in numbered_answers(results)
    ]
    return as_csv(pd.DataFrame(rows, columns=_COLUMNS))


def totals_csv(results: Results) -> str:
    rows = [
        {
            "student": each.student,
            "assignment": each.assignment,
            "points": each.points,
            "written": each.written,
            "total": each.total,
            "out_of": None if each.out_of is None else each.out_of + (each.by_hand or 0),
            "unmarked": " ".join(answer.name for answer in each.answers if answer.mark is None),
            "note": " ".join(each.notes),
            "status": each.status,
            "file": each.file,
        }
        for each in results.results
    ]
    return as_csv(pd.DataFrame(rows))


def _is_same_id(saved: str, student: str) -> bool:
    """A spreadsheet drops the zeros of 007, rounds a long number, and may lose an accent."""
    if student.isdecimal() and re.fullmatch(r"\d+([.,]\d+)?(E\+\d+)?", saved):
        tolerance = 1e-2 if "E" in saved else 1e-14
        return math.isclose(float(saved.replace(",", ".")), int(student), rel_tol=tolerance)
    return saved == student.strip() or not student.isascii()


def merge_marks(results: Results, path: Path) -> None:
    """Give the answers the marks and comments in this file. An empty line changes nothing."""
    answers, seen = {each[0]: each for each in numbered_answers(results)}, set()
    for place, row in read_csv(path, ("answer", "mark"), _COLUMNS, allow_others=True):
        label, text = row["answer"], row["mark"].replace(",", ".")
        if label not in answers or label in seen:
            fault = "is listed twice" if label in seen else "is none of this class's answers"
            raise RDError(f"{place}: {label!r} {fault}.")
        seen.add(label)
        _, question, result, answer = answers[label]
        student = without_apostrophe(row.get("student", result.student))
        if not _is_same_id(student, result.student):
            raise RDError(
                f"{place}: {label} is by {result.student}, not {student}. Are these the marks of "
                "another class, or was one column sorted by itself?"
            )
        if text and not (re.fullmatch(r"\d+\.?\d*|\.\d+", text) and float(text) <= question.out_of):
            raise RDError(
                f"{place}: the mark must be a number from 0 to {question.out_of:g}, not {text!r}."
            )
        answer.mark = float(text) if text else answer.mark
        comment = without_apostrophe(row.get("comment", ""))
        if comment or (text and not answer.is_blank and "comment" in row):
            answer.comment = comment
