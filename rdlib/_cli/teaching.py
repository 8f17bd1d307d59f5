"""`rdlib assignments`, `rdlib grade` and `rdlib marks`."""

import itertools
from pathlib import Path

import click

from rdlib._cli.options import FOLDER, jobs_option, timeout_option
from rdlib._data.errors import RDError
from rdlib._data.extras import require
from rdlib._data.files import replacing
from rdlib._workflow.replication.package import Package


@click.command()
@click.option(
    "--student",
    "students",
    multiple=True,
    metavar="ID",
    help="Make a copy with this id filled in. Repeat it for each student.",
)
@click.option("--out", type=FOLDER, default="build/assignments", show_default=True)
@jobs_option
@timeout_option
def assignments(students: tuple[str, ...], out: Path, jobs: int, timeout: int) -> None:
    """Build the problem sets' student versions, and the instructor's key."""
    from rdlib._workflow.teaching.release import release  # nbformat is slow to import

    release(Package.around(Path.cwd()), students, out, jobs, timeout)
    click.echo(f"For students: {out / 'student'}\nFor the instructor only: {out / 'key'}")


@click.command()
@click.argument("folder", type=click.Path(exists=True, path_type=Path), metavar="DIR|ZIP")
@click.option(
    "--set",
    "only",
    multiple=True,
    metavar="NAME",
    help="Grade only this set. The start of its name will do.",
)
@click.option(
    "--out",
    type=click.Path(dir_okay=False, path_type=Path),
    default="grades.csv",
    show_default=True,
)
@jobs_option
@click.option(
    "--timeout",
    type=click.IntRange(min=1),
    default=60,
    show_default=True,
    metavar="SECONDS",
    help="The longest that one cell may run.",
)
def grade(folder: Path, only: tuple[str, ...], out: Path, jobs: int, timeout: int) -> None:
    """Grade a class's submissions into a CSV file, with pages of feedback and of written answers.

    They may be in DIR/STUDENT_ID/, in one folder, or in a zip from Canvas, Moodle or Gradescope.
    This runs the students' code with your own rights. Use a container or a spare account.
    """
    if out.exists():
        raise RDError(f"{out} exists, and may hold marks entered by hand. Choose another --out.")
    require("nbgrader", "teaching", "Grading")
    from rdlib._workflow.teaching import grading, marks, pages, sets  # nbformat is slow to import

    known = sets.problem_sets(Package.around(Path.cwd()))
    for start in only:
        if not any(name.startswith(start) for name in known):
            raise RDError(f"There is no set {start!r}. The sets are {', '.join(known)}.")
    chosen = [name for name in known if name.startswith(only)]
    out.parent.mkdir(parents=True, exist_ok=True)
    results, remarks = grading.grade(known, folder, chosen, jobs, timeout)
    names = (f"{out.stem}-files{f'-{n}' if n > 1 else ''}" for n in itertools.count(1))
    files = next(out.with_name(name) for name in names if not out.with_name(name).exists())
    files.mkdir()
    results.save(files)
    out.write_text(marks.grades_csv(results), encoding="utf-8", newline="\n")
    (files / marks.MARKS).write_text(marks.marks_csv(results), encoding="utf-8", newline="\n")
    pages.write_questions(results, files)
    pages.write_feedback(results, files)
    for each in results.results:
        if each.notes and each.file:
            click.echo(f"{each.student}, {each.assignment or 'no set'}: {' '.join(each.notes)}")
    for remark in remarks:
        click.echo(remark)
    click.echo(f"Wrote {len(results.results)} grades to {out}")
    click.echo(f"Feedback for students: {files / pages.FEEDBACK}")
    if results.questions:
        click.echo(f"Written answers: {files / pages.WRITTEN}")
        click.echo(f"Type their marks into {files / marks.MARKS}, and run `rdlib marks` on it.")


@click.command()
@click.argument("file", type=click.Path(exists=True, path_type=Path), metavar="MARKS.csv")
def marks(file: Path) -> None:
    """Merge your marks for the written answers into totals and the feedback pages."""
    from rdlib._workflow.teaching import pages
    from rdlib._workflow.teaching.marks import MARKS, TOTALS, merge_marks, totals_csv
    from rdlib._workflow.teaching.results import Results

    file = file / MARKS if file.is_dir() else file
    results = Results.load(file.parent)
    merge_marks(results, file)
    results.save(file.parent)  # so that several markers' files add up
    with replacing(file.with_name(TOTALS)) as partial:
        partial.write_text(totals_csv(results), encoding="utf-8", newline="\n")
    pages.write_feedback(results, file.parent)
    answers = (answer for result in results.results for answer in result.answers)
    if unmarked := sum(answer.mark is None for answer in answers):
        click.echo(f"Answers with no mark yet: {unmarked}. Their totals are left empty.")
    click.echo(f"Totals: {file.with_name(TOTALS)}")
    click.echo(f"Feedback for students: {file.with_name(pages.FEEDBACK)}")
