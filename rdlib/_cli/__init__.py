"""The `rdlib` command."""

from typing import Any

import click

import rdlib
from rdlib._cli.analyze import analyze
from rdlib._cli.collapse import collapse
from rdlib._cli.deposit import archive, lock, new
from rdlib._cli.replicate import external, ledger, replicate
from rdlib._cli.teaching import assignments, grade, merge
from rdlib._data.errors import RDError


class _Commands(click.Group):
    """Turns the errors that a user can mend into a short message instead of a traceback."""

    def main(self, *arguments: Any, **options: Any) -> Any:
        # On Windows click would expand a quoted pattern, which `collapse` must get as it is.
        options["windows_expand_args"] = False
        return super().main(*arguments, **options)

    def invoke(self, context: click.Context) -> Any:
        try:
            return super().invoke(context)
        except (RDError, OSError) as error:
            raise click.ClickException(str(error)) from None
        except MemoryError:
            raise click.ClickException(
                "Out of memory. Use fewer columns, or `rdlib collapse`."
            ) from None


@click.group(
    cls=_Commands,
    commands=[
        replicate,
        external,
        ledger,
        analyze,
        collapse,
        new,
        lock,
        archive,
        assignments,
        grade,
        merge,
    ],
    context_settings={"help_option_names": ["-h", "--help"]},
)
@click.version_option(rdlib.__version__, prog_name="rdlib")
def main() -> None:
    """Regression discontinuity designs: replicate papers and check every printed number."""
