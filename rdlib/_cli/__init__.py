"""The `rdlib` command."""

import importlib
from typing import Any

import click

import rdlib

# A command's module is loaded only when it runs, so that `rdlib --help` answers at once.
_COMMANDS = {
    "analyze": ("analyze", "Analyse your own file, into one HTML report."),
    "archive": ("deposit", "Write the zip for a journal."),
    "assignments": ("teaching", "Build the problem sets for students, and the key."),
    "collapse": ("collapse", "Reduce a large file to a cell table."),
    "external": ("replicate", "Check the numbers that need outside data."),
    "grade": ("teaching", "Grade a class's submissions."),
    "ledger": ("replicate", "Draft ledger lines from the last run."),
    "lock": ("deposit", "Add a dependency to a package's lock."),
    "marks": ("teaching", "Merge your marks for the written answers."),
    "new": ("deposit", "Start a replication package."),
    "replicate": ("replicate", "Run notebooks, and check their printed numbers."),
}


class _Commands(click.Group):
    """Turns the errors that a user can mend into a short message instead of a traceback."""

    def list_commands(self, context: click.Context) -> list[str]:
        return list(_COMMANDS)

    def get_command(self, context: click.Context, name: str) -> click.Command | None:
        if name not in _COMMANDS:
            return None
        return getattr(importlib.import_module(f"rdlib._cli.{_COMMANDS[name][0]}"), name)

    def format_commands(self, context: click.Context, formatter: click.HelpFormatter) -> None:
        with formatter.section("Commands"):
            formatter.write_dl([(name, summary) for name, (_, summary) in _COMMANDS.items()])

    def main(self, *arguments: Any, **options: Any) -> Any:
        # On Windows click would expand a quoted pattern, which `collapse` must get as it is.
        options["windows_expand_args"] = False
        return super().main(*arguments, **options)

    def invoke(self, context: click.Context) -> Any:
        from rdlib._data.errors import RDError

        try:
            return super().invoke(context)
        except (RDError, OSError) as error:
            raise click.ClickException(str(error)) from None
        except MemoryError:
            raise click.ClickException(
                "Out of memory. Use fewer columns, or `rdlib collapse`."
            ) from None


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(rdlib.__version__, prog_name="rdlib")
def main() -> None:
    """Regression discontinuity designs: replicate papers and check every printed number."""
