"""What grading found, as it is kept until the written answers have been marked."""

import json
from dataclasses import asdict, dataclass, field
from pathlib import Path

from rdlib._data.errors import RDError
from rdlib._data.files import replacing

FILE, VERSION = "results.json", 1
GRADED, NOT_GRADED, MISSING = "graded", "not graded", "no submission"


@dataclass
class Shown:
    """A cell, as a page shows it."""

    kind: str  # "prose" is the instructor's Markdown; "text" and "code" are shown as they are
    source: str
    output: str = ""
    images: list[str] = field(default_factory=list)
    question: str = ""  # the test that it is, or the written question that it answers


@dataclass
class Test:
    name: str
    points: float
    out_of: float
    reason: str  # for the instructor, who may see the hidden tests
    advice: str  # for the student, who may not


@dataclass
class Answer:
    name: str
    is_blank: bool
    mark: float | None = None
    comment: str = ""


@dataclass
class Question:
    assignment: str
    name: str
    out_of: float
    text: str
    model_answer: str
    rubric: str


@dataclass
class Result:
    person: str
    student: str
    assignment: str
    file: str
    status: str
    out_of: float | None = None
    by_hand: float | None = None
    notes: list[str] = field(default_factory=list)
    tests: list[Test] = field(default_factory=list)
    answers: list[Answer] = field(default_factory=list)
    work: list[Shown] = field(default_factory=list)

    @property
    def points(self) -> float | None:
        return None if self.status == NOT_GRADED else sum(test.points for test in self.tests)

    @property
    def written(self) -> float | None:
        """None until every answer has its mark."""
        marks = [answer.mark for answer in self.answers if answer.mark is not None]
        return None if self.status == NOT_GRADED or len(marks) < len(self.answers) else sum(marks)

    @property
    def total(self) -> float | None:
        return None if self.points is None or self.written is None else self.points + self.written


@dataclass
class Results:
    results: list[Result]
    questions: list[Question]

    def save(self, folder: Path) -> None:
        text = json.dumps({"version": VERSION} | asdict(self))
        with replacing(folder / FILE) as partial:
            partial.write_text(text, encoding="utf-8")

    @classmethod
    def load(cls, folder: Path) -> "Results":
        try:
            stored = json.loads((folder / FILE).read_bytes())
            if stored["version"] > VERSION:
                raise RDError(f"{folder / FILE} needs a later release of rdlib.")
            for each in stored["results"]:
                for name, kind in (("tests", Test), ("answers", Answer), ("work", Shown)):
                    each[name] = [kind(**item) for item in each[name]]
            questions = [Question(**each) for each in stored["questions"]]
            return cls([Result(**each) for each in stored["results"]], questions)
        except (OSError, json.JSONDecodeError, KeyError, TypeError):
            raise RDError(
                f"{folder} has no {FILE} that can be read. Keep the marks in the folder that "
                "`rdlib grade` made."
            ) from None
