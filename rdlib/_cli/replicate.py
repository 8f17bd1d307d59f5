"""`rdlib replicate`, `rdlib external` and `rdlib ledger`."""

from pathlib import Path

import click

from rdlib._cli.options import FOLDER, jobs_option, timeout_option
from rdlib._data.errors import RDError
from rdlib._data.extras import require
from rdlib._workflow.replication import drafts, runner
from rdlib._workflow.replication import external as outside
from rdlib._workflow.replication.collecting import Outcome
from rdlib._workflow.replication.ledger import COARSE, tally
from rdlib._workflow.replication.package import Package

_EXTERNAL_PARAMETER = "external_folder"
_MISMATCHES_SHOWN = 10


@click.command()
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
@click.option("--out", type=FOLDER, help="Where to write tables/, figures/ and build/.")
@jobs_option
@timeout_option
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


@click.command()
@click.option("--from", "source", type=FOLDER, help="Take the files from this folder instead.")
@click.option("--out", type=FOLDER, help="Where to write.  [default: build/external]")
@jobs_option
@timeout_option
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
    if any(each.file.endswith(".rda") for each in sources):
        require("rdata", "r", "Reading R files")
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


@click.command()
@click.argument("names", nargs=-1, metavar="[NAME]...")
@click.option("--write", is_flag=True, help="Add the lines to data/published/NAME.csv.")
def ledger(names: tuple[str, ...], write: bool) -> None:
    """Draft ledger lines from what the notebooks recorded in their last run.

    Lines that a ledger already has are left as they are. A draft matches by construction, so check
    each against the paper, and delete those that the paper does not print.
    """
    package = Package.own(Path.cwd())
    new = [(notebook, lines) for notebook, lines in drafts.draft(package, names) if lines]
    for notebook, lines in new:
        file = notebook.ledger.relative_to(package.root).as_posix()
        click.echo(f"{'Added to' if write else 'For'} {file}:", err=True)
        click.echo(drafts.as_ledger(lines), nl=False)
        if write:
            drafts.add_to_ledger(notebook, lines)
    if not new:
        click.echo("Every recorded number is in a ledger.", err=True)
    else:
        advice = "" if write else " `rdlib ledger --write` adds them."
        click.echo(f"These are drafts: check each against the paper.{advice}", err=True)


def _report(outcome: Outcome) -> None:
    if outcome.changed:
        click.echo("Parameters were changed, so this run is not compared with printed numbers.")
    elif outcome.verdicts:
        click.echo(f"{len(outcome.verdicts)} printed numbers: {tally(outcome.verdicts)}")
    click.echo(f"Report: {outcome.folder / 'build' / 'index.html'}")
    for note in outcome.notes:
        click.echo(note)
    for each in outcome.verdicts:
        if each.note.endswith(COARSE):
            click.echo(
                f"Warning: {each.paper}, {each.exhibit}, {each.entry}: printed {each.printed}, "
                f"regenerated {each.regenerated}. {COARSE}",
                err=True,
            )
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
