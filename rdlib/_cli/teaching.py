"""`rdlib assignments` and `rdlib grade`."""

from pathlib import Path

import click

from rdlib._cli.options import FOLDER, jobs_option, timeout_option
from rdlib._data.errors import RDError
from rdlib._tables.csv_text import as_csv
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
@click.argument(
    "folder", type=click.Path(exists=True, file_okay=False, path_type=Path), metavar="DIR"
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
def grade(folder: Path, out: Path, jobs: int, timeout: int) -> None:
    """Grade the submissions in DIR/STUDENT_ID/ into a CSV file.

    This runs the students' code with your own rights. Use a container or a spare account.
    """
    from rdlib._workflow.teaching import grading, release  # nbformat is slow to import

    if out.exists():
        raise RDError(f"{out} exists, and may hold marks entered by hand. Choose another --out.")
    out.parent.mkdir(parents=True, exist_ok=True)
    masters = release.problem_sets(Package.around(Path.cwd()))
    table, strays = grading.grade(masters, folder, jobs, timeout)
    out.write_text(as_csv(table), encoding="utf-8", newline="\n")
    for path in strays:
        click.echo(f"Not graded, since it is not STUDENT_ID/ASSIGNMENT.ipynb: {path}")
    click.echo(f"Wrote {len(table)} grades to {out}")
