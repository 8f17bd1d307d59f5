"""Mark the tests of a submission that has been run, with a reason for each lost point."""

import re
from collections.abc import Sequence
from typing import Any

import nbformat
from nbgrader.utils import determine_grade

from rdlib._workflow.teaching.assembling import Step
from rdlib._workflow.teaching.results import Test
from rdlib._workflow.teaching.sets import ProblemSet, Versions, hint_of, is_test, marks_of

_GENERAL_HINT = (
    "Read the question again, and try your code on a small case that you can work by hand."
)


def mark_tests(
    problem_set: ProblemSet, versions: Versions, steps: Sequence[Step], stopped: str
) -> list[Test]:
    tests, earlier = [], list[dict[str, Any]]()
    for step in steps:
        cell = versions.full.cells[step.position]
        if step.is_theirs or not is_test(cell):
            earlier += [output for output in step.outputs or () if "ename" in output]
            continue
        name, most = marks_of(cell)["grade_id"], float(marks_of(cell)["points"])
        if step.outputs is None:
            tests.append(Test(name, 0, most, "Not run.", f"This test was not run. {stopped}"))
            continue
        outputs = step.outputs
        if problem_set.forgives_warnings:
            outputs = [output for output in outputs if output.get("name") != "stderr"]
        try:
            points = float(determine_grade(nbformat.from_dict(cell | {"outputs": outputs}))[0] or 0)
        except (ValueError, KeyError) as error:  # such as more points than the test has
            tests.append(Test(name, 0, most, f"The test is at fault: {error}.", "Ask about this."))
            continue
        reason = advice = ""
        if points < most:
            visible = versions.released.cells[step.position].source
            reason, advice = _why(step.source, visible, outputs, earlier, points)
            advice += f" Hint: {hint_of(cell) or _GENERAL_HINT}"
        tests.append(Test(name, points, most, reason, advice))
        earlier = []
    return tests


def _described(error: dict[str, Any]) -> str:
    message = " ".join(error["evalue"].split())[:200].rstrip(".")
    return f"{error['ename']}: {message}" if message else error["ename"]


def _why(
    source: str,
    visible: str,
    outputs: list[dict[str, Any]],
    earlier: list[dict[str, Any]],
    points: float,
) -> tuple[str, str]:
    """The reason for the instructor, and for the student. `earlier` errors led up to the test."""
    error = next((output for output in outputs if "ename" in output), None)
    warning = next((output["text"] for output in outputs if output.get("name") == "stderr"), "")
    if any(each["ename"] == "NotImplementedError" for each in [*earlier, *filter(None, [error])]):
        both = "Not answered: `raise NotImplementedError()` is still there."
        return both, both
    cause = f" Before it, a cell failed with {_described(earlier[0])}." if earlier else ""
    if error is None and warning and not points:
        return (
            f"It printed a warning, for which nbgrader gives no points: {warning.strip()[:200]}",
            "It printed a warning.",
        )
    if error is None:
        both = f"The test awarded partial credit of {points:g}.{cause}"
        return both, both
    lines = ["", *source.lstrip("\n").splitlines()]
    line = lines[error["line"]].strip() if error["line"] < len(lines) else ""
    reason = f"{_described(error)}{f' at `{line[:100]}`' if line else ''}.{cause}"
    if error["ename"] == "TimeoutError" and not line:
        return reason, reason
    if line and line in visible and error["line"] <= _shared_lines(source, visible):
        return reason, f"A check that you can see failed: {reason}"
    missing = re.fullmatch(r"name '(\w+)' is not defined", error["evalue"])
    if missing and (error["in_function"] or earlier):
        return reason, f"{missing[1]} is not defined.{cause}"
    if error["ename"] == "AssertionError":
        return reason, f"Your result differs from what a further test expects.{cause}"
    where = "Your function raised" if error["in_function"] else "Your result led to"
    return reason, f"{where} {error['ename']} in a further test.{cause}"


def _shared_lines(source: str, visible: str) -> int:
    """How many lines the test has before the first hidden one."""
    pairs = zip(source.lstrip("\n").splitlines(), visible.lstrip("\n").splitlines(), strict=False)
    same = [ours == theirs for ours, theirs in pairs]
    return [*same, False].index(False)
