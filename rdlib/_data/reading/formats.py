"""Spreadsheets, Parquet, and the files of Stata, R, SPSS and SAS."""

import itertools
import re
import warnings
import zipfile
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from rdlib._data.extras import require
from rdlib._data.reading.header import with_header
from rdlib._data.reading.raw import Options, Raw, check_size, choose
from rdlib._data.reading.values import BOOLEANS

# A formula saved without its result, as programs other than spreadsheets write it.
_UNCOMPUTED = re.compile(rb'<c (?![^>]*t="str")[^>]*><f[^>]*>[^<]*</f>(?:<v ?/>|<v></v>)?</c>')


def _numbered(frame: pd.DataFrame, notes: Sequence[str] = ()) -> Raw:
    frame = frame.rename(columns=lambda name: " ".join(str(name).split()))
    return Raw(frame.set_axis(range(1, len(frame) + 1)), list(notes))


def _with_labels(
    frame: pd.DataFrame, labels: Mapping[str, Mapping[Any, str]], options: Options
) -> Raw:
    """Labelled values keep their numbers, so that they can be an outcome or a score."""
    notes = []
    declared = {code.strip().casefold() for code in options.missing}
    for name, mapping in labels.items():
        gone = [
            v
            for v, label in mapping.items()
            if {label.strip().casefold(), str(v), str(v).removesuffix(".0")} & declared
        ]
        if gone:
            frame[name] = frame[name].mask(frame[name].isin(gone))
        seen = frame[name].dropna().unique()
        if not len(seen) or not all(value in mapping for value in seen):
            continue
        truth = {value: BOOLEANS.get(mapping[value].strip().lower()) for value in seen}
        if None not in truth.values() and any(value != meant for value, meant in truth.items()):
            frame[name] = frame[name].map(truth)
            notes.append(f"Column {name!r}: the label yes is read as 1, and no as 0.")
        elif len(seen) > 2:
            frame[name] = frame[name].astype("category")
            notes.append(
                f"Column {name!r} has labelled values, so as a covariate it is categorical."
            )
    return _numbered(frame, notes)


def read_stata(path: Path, options: Options, hints: Sequence[str]) -> Raw:
    with pd.read_stata(path, iterator=True, convert_categoricals=False) as reader:
        frame, sets = reader.read(), reader.value_labels()
        # pandas has no public way to tell a variable's format, or which set of labels it uses.
        for name, form in zip(frame.columns, getattr(reader, "_fmtlist", ()), strict=False):
            if form.startswith("%ty"):  # a year is better as a number than as its first of January
                frame[name] = frame[name].dt.year
        used = zip(frame.columns, getattr(reader, "_lbllist", frame.columns), strict=True)
        return _with_labels(
            frame, {name: sets[label] for name, label in used if label in sets}, options
        )


def read_spss_or_sas(path: Path, options: Options, hints: Sequence[str]) -> Raw:
    suffix = path.suffix.lower()
    extra = "sas" if suffix in (".sas7bdat", ".xpt") else "spss"
    module = require("pyreadstat", extra, f"Reading {extra.upper()} files")
    function = {".sas7bdat": "read_sas7bdat", ".xpt": "read_xport", ".por": "read_por"}.get(
        suffix, "read_sav"
    )
    encoding = {"encoding": options.encoding} if options.encoding and suffix != ".por" else {}
    frame, meta = getattr(module, function)(str(path), dates_as_pandas_datetime=True, **encoding)
    return _with_labels(frame, meta.variable_value_labels, options)


def read_parquet(path: Path, options: Options, hints: Sequence[str]) -> Raw:
    with require("pyarrow.parquet", "parquet", "Reading Parquet files").ParquetFile(path) as file:
        check_size(file.metadata.num_rows * file.metadata.num_columns * 2)  # 8 bytes, read twice
        frame = file.read().to_pandas()
    return _numbered(frame.reset_index() if any(frame.index.names) else frame)


def read_r(path: Path, options: Options, hints: Sequence[str]) -> Raw:
    """rdata parses the file's bytes, and never evaluates R code."""
    rdata = require("rdata", "r", "Reading R files")

    def times(unit: str) -> Any:
        return lambda values, attributes: pd.to_datetime(
            np.ma.filled(np.ma.array(values, dtype=float), np.nan), unit=unit
        )

    classes = {**rdata.conversion.DEFAULT_CLASS_MAP, "Date": times("D"), "POSIXct": times("s")}
    with warnings.catch_warnings():
        # A tibble or a labelled vector is read as the data frame or vector that it extends.
        warnings.filterwarnings(
            "ignore", "Missing constructor for R class|Unknown (encoding|file type)|Wrong extension"
        )
        content = rdata.read_rda(
            path, constructor_dict=classes, default_encoding=options.encoding or "utf-8"
        )
    if not isinstance(content, dict):  # an .rds file holds one object without a name
        content = {path.stem: content}
    frames = {str(name): each for name, each in content.items() if isinstance(each, pd.DataFrame)}
    return _numbered(frames[choose(list(frames), options.sheet, "data frame")])


def read_excel(path: Path, options: Options, hints: Sequence[str]) -> Raw:
    sheets = _new_sheets(path) if zipfile.is_zipfile(path) else _old_sheets(path)
    filled = [
        name
        for name, rows in sheets.items()
        if any(c not in (None, "") for row in rows for c in row)
    ]
    rows = sheets[choose(filled, options.sheet, "sheet")]
    grid = pd.DataFrame(dict(enumerate(itertools.zip_longest(*rows))), dtype=object)
    return with_header(grid, options.header_row, hints)


def _new_sheets(path: Path) -> dict[str, list[Sequence[Any]]]:
    """Not through pandas, which would turn an error such as #DIV/0! into a missing value."""
    openpyxl = require("openpyxl", "excel", "Reading Excel files")
    with zipfile.ZipFile(path) as archive:
        check_size(sum(member.file_size for member in archive.infolist()))
        parts = (name for name in archive.namelist() if name.startswith("xl/worksheets/"))
        uncomputed = any(_UNCOMPUTED.search(archive.read(name)) for name in parts)
    with path.open("rb") as file, warnings.catch_warnings():
        warnings.filterwarnings(
            "ignore", module="openpyxl"
        )  # of styles and the like, not of values

        def cells(data_only: bool) -> dict[str, list[Sequence[Any]]]:
            sheets = {}
            for sheet in openpyxl.load_workbook(
                file, read_only=True, data_only=data_only
            ).worksheets:
                sheet.reset_dimensions()  # some programs record a wrong size
                sheets[sheet.title] = list(sheet.iter_rows(values_only=True))
            return sheets

        values = cells(data_only=True)
        if uncomputed:  # show each such formula as text, so that it is reported and not missing
            for name, rows in cells(data_only=False).items():
                pairs = (zip(*both, strict=True) for both in zip(values[name], rows, strict=True))
                values[name] = [
                    [raw if value is None else value for value, raw in row] for row in pairs
                ]
        return values


def _old_sheets(path: Path) -> dict[str, list[Sequence[Any]]]:
    xlrd = require("xlrd", "excel", "Reading .xls files")
    with xlrd.open_workbook(path) as book:

        def value(cell: Any) -> Any:
            if cell.ctype == xlrd.XL_CELL_DATE:
                return xlrd.xldate_as_datetime(cell.value, book.datemode)
            return (
                xlrd.error_text_from_code[cell.value]
                if cell.ctype == xlrd.XL_CELL_ERROR
                else cell.value
            )

        return {s.name: [list(map(value, row)) for row in s.get_rows()] for s in book.sheets()}
