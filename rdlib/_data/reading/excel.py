"""Excel workbooks, new and old."""

import datetime
import io
import itertools
import re
import warnings
import zipfile
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from rdlib._data.columns import fold
from rdlib._data.errors import RDError
from rdlib._data.extras import require
from rdlib._data.reading.header import SAMPLE_ROWS, with_header
from rdlib._data.reading.raw import Options, Raw, check_size, choose

Rows = list[Sequence[Any]]

# A formula saved without its result, as programs other than spreadsheets write it.
_NO_RESULT = re.compile(rb'<c (?![^>]*t="str")[^>]*><f[^>]*>[^<]*</f>(?:<v ?/>|<v></v>)?</c>')
# XlsxWriter stores a result of zero instead, and asks Excel to compute the true ones on opening.
_ASKS_TO_COMPUTE = re.compile(rb'fullCalcOnLoad="(1|true)"')


class _Formula(str):
    """Stands in a cell whose result was never computed."""


def read_excel(path: Path, options: Options, hints: Sequence[str]) -> Raw:
    with path.open("rb") as file:
        is_new = file.read(2) == b"PK"  # not zipfile's test: an .xls file may hold a zipped theme
    sheets = (_new_sheets if is_new else _old_sheets)(path, options.sheet)
    filled = [
        name
        for name, rows in sheets.items()
        if rows is None or any(cell not in (None, "") for row in rows for cell in row)
    ]
    tables = [name for name in filled if _may_be_wanted(sheets[name] or [], hints)]
    is_obvious = options.sheet is None and len(tables) == 1 < len(filled)
    rows = sheets[tables[0] if is_obvious else choose(filled, options.sheet, "sheet")] or []
    grid = pd.DataFrame(dict(enumerate(itertools.zip_longest(*rows))), dtype=object)
    raw = with_header(grid, options.header_row, hints)
    if is_obvious:
        raw.notes.insert(0, f"Of several sheets, {tables[0]!r} is read.")
    for name, column in raw.frame.items():
        formulas = column[column.map(lambda cell: isinstance(cell, _Formula)).astype(bool)]
        if len(formulas):
            raw.faults[name] = (
                f"In column {name!r}, row {formulas.index[0]} has {formulas.iloc[0]!r}, a formula "
                "that was never computed. Open the file in a spreadsheet program and save it."
            )
    if raw.faults:
        plain = raw.frame.map(lambda cell: str(cell) if isinstance(cell, _Formula) else cell)
        raw.frame = plain.astype(object)
    return raw


def _may_be_wanted(rows: Rows, hints: Sequence[str]) -> bool:
    """Whether a row holds the names that were asked for, or else more than a line of notes."""
    cells = ([cell for cell in row if cell not in (None, "")] for row in rows[:SAMPLE_ROWS])
    wanted = set(map(fold, hints))
    return any(wanted <= set(map(fold, row)) if wanted else len(row) > 1 for row in cells)


def _new_sheets(path: Path, wanted: str | None) -> dict[str, Rows | None]:
    """Not through pandas, which would turn an error such as #DIV/0! into a missing value.

    A sheet that was not asked for is not read, and is None.
    """
    openpyxl = require("openpyxl", "excel", "Reading Excel files")
    with zipfile.ZipFile(path) as archive:
        check_size(sum(member.file_size for member in archive.infolist()))
        names = archive.namelist()
        if "xl/workbook.bin" in names or not any(name.startswith("xl") for name in names):
            raise RDError(
                "It is an archive or a binary workbook, not an .xlsx file. Save it as one."
            )
        parts = [archive.read(name) for name in names if name.startswith("xl/worksheets/")]
        stale = "xl/workbook.xml" in names and _ASKS_TO_COMPUTE.search(
            archive.read("xl/workbook.xml")
        )
        suspect = any(_NO_RESULT.search(part) or (stale and b"</f>" in part) for part in parts)
    with path.open("rb") as file, warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="openpyxl")  # of styles and the like, not values

        def cells(data_only: bool) -> dict[str, Rows | None]:
            sheets: dict[str, Rows | None] = {}
            book = openpyxl.load_workbook(file, read_only=True, data_only=data_only)
            for sheet in book.worksheets:
                sheet.reset_dimensions()  # some programs record a wrong size
                is_wanted = wanted in (None, sheet.title)
                sheets[sheet.title] = list(sheet.iter_rows(values_only=True)) if is_wanted else None
            return sheets

        values = cells(data_only=True)
        if suspect:
            for name, written in cells(data_only=False).items():
                values[name] = written and _with_formulas(values[name] or [], written, bool(stale))
        return values


def _with_formulas(values: Rows, written: Rows, stale: bool) -> Rows:
    """Show each uncomputed formula in place of its value, which is lacking or zero throughout."""
    pairs = [list(zip(*both, strict=True)) for both in zip(values, written, strict=True)]
    computed = {
        j for row in pairs for j, (value, cell) in enumerate(row) if value != cell and value
    }

    def shown(column: int, value: Any, cell: Any) -> Any:
        lacking = value is None or (stale and value == 0 and column not in computed)
        return _Formula(getattr(cell, "text", cell)) if value != cell and lacking else value

    return [[shown(j, *pair) for j, pair in enumerate(row)] for row in pairs]


def _old_sheets(path: Path, wanted: str | None) -> dict[str, Rows | None]:
    xlrd = require("xlrd", "excel", "Reading .xls files")
    with xlrd.open_workbook(path, logfile=io.StringIO(), on_demand=True) as book:

        def value(cell: Any) -> Any:
            if cell.ctype == xlrd.XL_CELL_ERROR:
                return xlrd.error_text_from_code[cell.value]
            if cell.ctype != xlrd.XL_CELL_DATE:
                return cell.value
            if not 0 <= cell.value < 2_958_000:  # Excel shows these as ####
                return f"#DATE({cell.value:g})"
            moment: datetime.datetime = xlrd.xldate_as_datetime(cell.value, book.datemode)
            return moment.time() if cell.value < 1 else moment

        def rows(name: str) -> Rows:
            return [list(map(value, row)) for row in book.sheet_by_name(name).get_rows()]

        return {name: rows(name) if wanted in (None, name) else None for name in book.sheet_names()}
