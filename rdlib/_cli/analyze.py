"""`rdlib analyze`."""

import gc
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
from rdlib._report.flags import in_flags
from rdlib._report.settings import prepare
from rdlib._tuning.bandwidth.plug_in import SELECTORS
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
    help="A number, a time like 1950-04-03, 2001-10 or 08:30, or a column of cutoffs.",
)
@click.option(
    "--keep",
    multiple=True,
    metavar="COMPARISON",
    help='Use only the rows that meet this, such as "year>=2001". It may be repeated.',
)
@click.option(
    "--unit", type=click.Choice(UNITS), help="Of a score of dates or times.  [default: days]"
)
@click.option("--treatment", **_COLUMN, help="Treatment received, which makes the design fuzzy.")
@click.option("--covariates", **_COLUMNS, help="Columns to adjust for, and to check for balance.")
@click.option("--absorb", **_COLUMNS, help="Fixed effects.")
@click.option("--weights", **_COLUMN, help="Sampling weights.")
@click.option("--counts", **_COLUMN, help="Frequency weights: the rows that each row stands for.")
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
@click.option("--selector", type=click.Choice(SELECTORS), help="Chooses it.  [default: mserd]")
@click.option(
    "--order", type=click.IntRange(min=0), help="Of the fits.  [default: 1; with --kink, 2]"
)
@click.option("--kink", is_flag=True, help="Estimate a change in slope.")
@click.option(
    "--by", **_COLUMN, help='Compare its groups\' effects. Also a comparison, such as "year>2000".'
)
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
    usual = gc.get_threshold()
    gc.set_threshold(200_000)  # drawing makes many small objects, and few of them are garbage
    try:
        _analyze(file, out, timeout, settings)
    except RDError as error:
        raise RDError(in_flags(str(error))) from None
    finally:
        gc.set_threshold(*usual)


def _analyze(file: Path, out: Path | None, timeout: int, settings: dict[str, Any]) -> None:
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
