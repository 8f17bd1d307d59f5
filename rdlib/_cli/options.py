"""Options that several commands share."""

import os
import sys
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
