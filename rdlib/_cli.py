"""The `rdlib` command."""

import os
import sys
from collections.abc import Callable
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import click

import rdlib
from rdlib._errors import RDError
from rdlib._replication import external as outside
from rdlib._replication import runner
from rdlib._replication.ledger import tally
from rdlib._replication.package import Package

_FOLDER = click.Path(file_okay=False, path_type=Path)
_EXTERNAL_PARAMETER = "external_folder"
_MISMATCHES_SHOWN = 10


class _Commands(click.Group):
    """Turns the errors that a user can mend into a short message instead of a traceback."""

    def invoke(self, context: click.Context) -> Any:
        try:
            return super().invoke(context)
        except (RDError, OSError) as error:
            raise click.ClickException(str(error)) from None


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(rdlib.__version__, prog_name="rdlib")
def main() -> None:
    """Regression discontinuity designs: replicate papers and check every printed number."""


def _run_options(command: Callable[..., None]) -> Callable[..., None]:
    cores = len(os.sched_getaffinity(0)) if sys.platform == "linux" else os.cpu_count() or 1
    jobs = click.option(
        "--jobs",
        type=click.IntRange(min=1),
        default=cores,
        metavar="N",
        help="Notebooks to run at once.  [default: one per core]",
    )
    timeout = click.option(
        "--timeout",
        type=click.IntRange(min=1),
        default=3600,
        metavar="SECONDS",
        help="The longest that one cell may run.  [default: 3600]",
    )
    return jobs(timeout(command))


@main.command()
@click.argument("names", nargs=-1, metavar="[NAME]...")
@click.option(
    "-p",
    "--parameter",
    "settings",
    type=(str, str),
    multiple=True,
    metavar="KEY VALUE",
    help="Change a notebook parameter. The run then goes to a folder of its own.",
)
@click.option("--out", type=_FOLDER, help="Where to write tables/, figures/ and build/.")
@_run_options
def replicate(
    names: tuple[str, ...],
    settings: tuple[tuple[str, str], ...],
    out: Path | None,
    jobs: int,
    timeout: int,
) -> None:
    """Run notebooks, regenerate their exhibits, and check them against the printed numbers.

    NAME is a notebook's name without its number; by default all are run. The notebooks are those
    of the package folder that you are in, or else those that ship with rdlib.
    """
    package = Package.around(Path.cwd())
    _report(runner.replicate(package, names, dict(settings), out, workers=jobs, timeout=timeout))


@main.command()
@click.option("--from", "source", type=_FOLDER, help="Take the files from this folder instead.")
@click.option("--out", type=_FOLDER, help="Where to write.  [default: build/external]")
@_run_options
def external(source: Path | None, out: Path | None, jobs: int, timeout: int) -> None:
    """Download the data that rdlib may not ship, and check the numbers that need it."""
    package = Package.around(Path.cwd())
    home = Path.cwd() if package.shipped else package.root
    sources = outside.read_sources(package.root)
    names = [each.name for each in package.notebooks() if _EXTERNAL_PARAMETER in each.parameters]
    if not names:
        raise RDError(f"No notebook has the parameter {_EXTERNAL_PARAMETER}.")
    if out is not None and out.resolve() == package.root:
        raise RDError("--out cannot be the package itself, whose exhibits use the shipped data.")
    if any(each.file.endswith(".rda") for each in sources) and not find_spec("rdata"):
        raise RDError("Reading R files needs the package rdata: pip install rdata")
    if source is None:
        source = home / "external"
        for each in sources:
            click.echo(f"fetching  {each.file}", err=True)
            outside.download(each, source)
    outside.check_folder(source, sources)
    settings = {_EXTERNAL_PARAMETER: str(source.resolve())}
    out = out or home / "build" / "external"
    _report(
        runner.replicate(
            package, names, settings, out, workers=jobs, timeout=timeout, external=True
        )
    )


def _report(outcome: runner.Outcome) -> None:
    if outcome.changed:
        click.echo("Parameters were changed, so this run is not compared with printed numbers.")
    elif outcome.verdicts:
        click.echo(f"{len(outcome.verdicts)} printed numbers: {tally(outcome.verdicts)}")
    click.echo(f"Report: {outcome.folder / 'build' / 'index.html'}")
    lines = list(outcome.problems)
    for each in outcome.mismatches[:_MISMATCHES_SHOWN]:
        lines.append(
            f"Mismatch: {each.paper}, {each.exhibit}, {each.entry}: printed {each.printed}, "
            f"regenerated {each.regenerated or 'nothing'}. {each.note}"
        )
    if (more := len(outcome.mismatches) - _MISMATCHES_SHOWN) > 0:
        lines.append(f"... and {more} more, all listed in the report.")
    if lines:
        raise click.ClickException("\n".join(lines))
