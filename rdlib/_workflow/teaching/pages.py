"""The pages of a class: one for each student, and one for each written question."""

import itertools
import re
from collections.abc import Iterable
from pathlib import Path

import jinja2
import mistune
from markupsafe import Markup

from rdlib._workflow.teaching.marks import numbered_answers
from rdlib._workflow.teaching.results import Result, Results

FEEDBACK, WRITTEN = "feedback", "written"


def _template(name: str) -> jinja2.Template:
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).with_name("templates")),
        autoescape=True,
        trim_blocks=True,
        lstrip_blocks=True,
        undefined=jinja2.StrictUndefined,
    )
    render = mistune.create_markdown(escape=True, plugins=["table"])
    environment.filters["markdown"] = lambda text: Markup(render(text))  # the instructor's only
    environment.filters["points"] = lambda value: "–" if value is None else f"{value:g}"
    return environment.get_template(name)


def _file_names(labels: Iterable[str]) -> list[str]:
    """Names that stay in their folder, and differ on any file system."""
    names: list[str] = []
    for label in labels:
        stem = re.sub(r"[^\w@.-]+", "_", label).strip("._-")[:60] or "unknown"
        choices = itertools.chain([stem], (f"{stem}-{number}" for number in itertools.count(2)))
        taken = {name.casefold() for name in names}
        names.append(next(f"{c}.html" for c in choices if f"{c}.html".casefold() not in taken))
    return names


def write_feedback(results: Results, folder: Path) -> None:
    people: dict[str, list[Result]] = {}
    for result in results.results:
        people.setdefault(result.person, []).append(result)
    ids = [own[0].student for own in people.values()]
    labels = [
        f"{student} {person}" if ids.count(student) > 1 else student
        for student, person in zip(ids, people, strict=True)
    ]
    out_of = {(each.assignment, each.name): each.out_of for each in results.questions}
    template = _template("feedback.html.j2")
    (folder / FEEDBACK).mkdir(exist_ok=True)
    for name, own in zip(_file_names(labels), people.values(), strict=True):
        page = template.render(results=own, out_of=out_of)
        (folder / FEEDBACK / name).write_text(page, encoding="utf-8")


def write_questions(results: Results, folder: Path) -> None:
    template, answers = _template("question.html.j2"), list(numbered_answers(results))
    names = _file_names(f"{each.assignment}-{each.name}" for each in results.questions)
    (folder / WRITTEN).mkdir(exist_ok=True)
    for name, question in zip(names, results.questions, strict=True):
        own = [(label, r, answer) for label, q, r, answer in answers if q is question]
        page = template.render(question=question, answers=own)
        (folder / WRITTEN / name).write_text(page, encoding="utf-8")
