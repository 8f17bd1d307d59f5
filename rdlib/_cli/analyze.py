"""`rdlib analyze`."""

from dataclasses import fields
from pathlib import Path
from typing import Any

import click

from rdlib._cli.options import FOLDER, reading_options, timeout_option
from rdlib._core.cells import TREATMENT_RULES
from rdlib._core.kernels import KERNELS
from rdlib._data.errors import RDError, check_level, check_number
from rdlib._data.reading.raw import Options
from rdlib._data.scores import UNITS
from rdlib._report.settings import prepare
from rdlib._workflow import analysis

_COLUMN: dict[str, Any] = {"metavar": "COLUMN"}
_COLUMNS: dict[str, Any] = {"metavar": "A,B", "multiple": True}


@click.command()
@click.argument("file", type=click.Path(path_type=Path))
@click.option("--outcome", **_COLUMN, help="The outcome. Not needed for a cell table.")
@click.option("--running", **_COLUMN, help="The running variable. Not needed for a cell table.")
@click.option(
    "--cutoff",
    required=True,
    metavar="C",
    help="A number, or a time like 1950-04-03, 2001-10 or 08:30.",
)
@click.option(
    "--unit", type=click.Choice(UNITS), help="Of a score of dates or times.  [default: days]"
)
@click.option("--treatment", **_COLUMN, help="Treatment received, which makes the design fuzzy.")
@click.option("--covariates", **_COLUMNS, help="Columns to adjust for, and to check for balance.")
@click.option("--weights", **_COLUMN, help="Sampling weights.")
@click.option("--cluster", **_COLUMN, help="Sampling clusters.")
@click.option(
    "--treated",
    type=click.Choice(TREATMENT_RULES),
    default=">=",
    show_default=True,
    help="Who is treated. Put quotes round it.",
)
@click.option(
    "--donut", type=float, default=0.0, help="Leave out rows nearer the cutoff than this."
)
@click.option("--balance", **_COLUMNS, help="Further columns to check for balance.")
@click.option("--categorical", **_COLUMNS, help="Those of either whose numbers are only codes.")
@click.option(
    "--bound",
    type=float,
    multiple=True,
    metavar="K",
    help="The bound on the curvature. When fuzzy, give it twice: outcome, then treatment.",
)
@click.option("--bandwidth", type=float, help="Half-width of the window.  [default: chosen]")
@click.option("--kernel", type=click.Choice(list(KERNELS)), default="triangular", show_default=True)
@click.option("--level", type=float, default=0.95, show_default=True, help="Of the intervals.")
@reading_options
@click.option(
    "--out", type=FOLDER, help="Where to write.  [default: a new folder named after FILE]"
)
@timeout_option
def analyze(file: Path, out: Path | None, timeout: int, **settings: Any) -> None:
    """Analyse your own file: one HTML report, with its notebook, tables and figures.

    FILE may be text (CSV, TSV; also compressed), Stata, R, Excel, Parquet, SPSS or SAS, or a cell
    table from `rdlib collapse`.
    """
    options = Options(**{field.name: settings.pop(field.name) for field in fields(Options)})
    check_level(settings["level"])
    if settings["bandwidth"] is not None:
        check_number("--bandwidth", settings["bandwidth"], allow_inf=True)
    settings["bound"] = [check_number("--bound", k, allow_zero=True) for k in settings["bound"]]
    parameters, fuzzy = prepare(file, options, settings)
    if len(settings["bound"]) not in (0, 1 + fuzzy):
        raise RDError("Give --bound once for a sharp design, and twice for a fuzzy one.")
    out = out or analysis.default_folder(file)
    if earlier := analysis.analyze(parameters, out, timeout):
        click.echo(f"The earlier results are now in {earlier}")
    click.echo(f"Report: {out.resolve() / 'build' / 'index.html'}")
