"""`rdlib new`, `rdlib lock` and `rdlib archive`."""

from pathlib import Path

import click

from rdlib._cli.options import FOLDER
from rdlib._workflow.deposit.archive import make_archive
from rdlib._workflow.deposit.lock import add_to_lock
from rdlib._workflow.deposit.new import start_package
from rdlib._workflow.replication.package import Package


@click.command()
@click.argument("folder", type=FOLDER, metavar="DIR")
def new(folder: Path) -> None:
    """Start a replication package for your own paper, with a working example in it."""
    start_package(folder)
    click.echo(f"Started {folder}. Run `make` there, then follow its README.md.")


@click.command()
@click.argument("packages", nargs=-1, required=True, metavar="PACKAGE...")
def lock(packages: tuple[str, ...]) -> None:
    """Pin a package in requirements.lock, with all that it needs. Other pins stay as they are."""
    if lines := add_to_lock(Package.own(Path.cwd()).root, packages):
        click.echo("\n  ".join(["Pinned in requirements.lock:", *lines]))
        click.echo("The next `make` installs them.")
    else:
        click.echo("requirements.lock has all of that already.")


@click.command()
@click.option(
    "--out",
    type=click.Path(dir_okay=False, path_type=Path),
    metavar="FILE.zip",
    help="[default: dist/replication.zip]",
)
def archive(out: Path | None) -> None:
    """Make the deposit for a journal, from the last complete and successful run."""
    deposit = make_archive(Package.own(Path.cwd()), out)
    contents = deposit.contents
    for heading, lines in (
        ("Included", deposit.files),
        ("Left out, as not redistributable", contents.withheld),
        ("Left out, as derived", contents.derived),
        ("Left out, as neither code nor in data/manifest.csv", contents.unlisted),
        ("Not fully covered by the search for leaks", deposit.unsearched),
        ("Yet to supply", deposit.to_supply),
    ):
        if lines:
            click.echo("\n  ".join([f"{heading}:", *lines]))
    click.echo(f"Wrote {len(deposit.files)} files to {deposit.path}")
