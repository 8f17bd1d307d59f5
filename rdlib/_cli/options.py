"""Options that several commands share."""

import os
import sys
from collections.abc import Callable
from pathlib import Path

import click

FOLDER = click.Path(file_okay=False, path_type=Path)

jobs_option = click.option(
    "--jobs",
    type=click.IntRange(min=1),
    default=len(os.sched_getaffinity(0)) if sys.platform == "linux" else os.cpu_count() or 1,
    metavar="N",
    help="Notebooks to run at once.  [default: one per core]",
)
timeout_option = click.option(
    "--timeout",
    type=click.IntRange(min=1),
    default=3600,
    metavar="SECONDS",
    help="The longest that one cell may run.  [default: 3600]",
)


_READING = (
    click.option(
        "--sheet", metavar="NAME", help="The sheet of a workbook, or object of an R file."
    ),
    click.option("--decimal", type=click.Choice([".", ","]), help="The decimal mark."),
    click.option("--day-first/--month-first", default=None, help="How to read 03/04/1950."),
    click.option("--encoding", metavar="NAME", help="Of a text file, such as cp1251."),
    click.option("--separator", metavar="CHARACTER", help="Of a text file; also 'tab' or 'space'."),
    click.option(
        "--header-row", type=int, metavar="N", help="The row that holds the column names."
    ),
    click.option(
        "--missing", multiple=True, metavar="VALUE", help="A further value that means missing."
    ),
)


def reading_options(command: Callable[..., None]) -> Callable[..., None]:
    """The options of `read_data`."""
    for option in reversed(_READING):
        command = option(command)
    return command
