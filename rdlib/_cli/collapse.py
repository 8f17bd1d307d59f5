"""`rdlib collapse`."""

from pathlib import Path
from typing import Any

import click

from rdlib._cli.options import reading_options
from rdlib._data import collapse as _collapse
from rdlib._data.cell_format import VERSION_COLUMN
from rdlib._data.errors import RDError
from rdlib._data.files import replacing
from rdlib._data.scores import number_or_time
from rdlib._tables.csv_text import inert


@click.command()
@click.argument("file")
@click.option("--outcome", required=True, metavar="COLUMN")
@click.option("--running", required=True, metavar="COLUMN")
@click.option("--treatment", metavar="COLUMN", help="Treatment received, for a fuzzy design.")
@click.option("--weights", metavar="COLUMN", help="Sampling weights.")
@click.option(
    "--by",
    metavar="A,B",
    multiple=True,
    help="Columns to keep as keys, to cluster by or absorb later.",
)
@click.option(
    "--window",
    type=(number_or_time, number_or_time),
    metavar="LOW HIGH",
    help="Keep only these scores.",
)
@click.option("--round", "round_to", type=float, metavar="WIDTH", help="Pool scores into bins.")
@click.option("--cutoff", type=float, metavar="C", help="Where the bins of --round start.")
@click.option(
    "--min-count", type=int, default=1, metavar="N", help="Refuse to write a line with fewer rows."
)
@reading_options
@click.option(
    "--out", required=True, type=click.Path(dir_okay=False, path_type=Path), metavar="CELLS.csv"
)
def collapse(file: str, out: Path, by: tuple[str, ...], **options: Any) -> None:
    """Reduce a large or confidential file to its cell table, which gives the same estimates.

    FILE may be a file, a quoted pattern or a folder of Parquet files. Parquet and large, tidy text
    files are not loaded whole.
    """
    if out.exists():
        with out.open("rb") as existing:
            if (
                VERSION_COLUMN.encode() not in existing.readline(100_000)
                or Path(file).resolve() == out.resolve()
            ):
                raise RDError(f"Writing {out} would destroy a file that is not an earlier result.")
    keys = [name.strip() for names in by for name in names.split(",")]
    table = _collapse.collapse(file, by=keys, **options)
    with replacing(out) as partial:
        stored = table.assign(**{VERSION_COLUMN: table.get(VERSION_COLUMN, 1)})
        for key in table.columns[1 : table.columns.get_loc("n")]:
            stored[key] = table[key].map(inert)
        stored.to_csv(partial, index=False, lineterminator="\n", compression=None)
    for note in table.attrs["notes"]:
        click.echo(note)
    click.echo(f"Wrote {len(table):,} cells for {table['n'].sum():,} rows to {out}")
