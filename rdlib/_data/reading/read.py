"""`read_data`: choose the reader for a file, and interpret its columns."""

import re
import warnings
from collections.abc import Callable, Collection, Hashable, Iterable, Sequence
from pathlib import Path

import pandas as pd

from rdlib._data.columns import column_names, find_column, fold
from rdlib._data.conditions import Condition
from rdlib._data.errors import RDError, check_choice, check_flag, check_integer, plural
from rdlib._data.reading.delimited import open_plain, read_delimited
from rdlib._data.reading.excel import read_excel
from rdlib._data.reading.parquet import read_parquet
from rdlib._data.reading.r import read_r
from rdlib._data.reading.raw import Options, Raw, SeveralTablesError, check_size
from rdlib._data.reading.statistical import read_spss_or_sas, read_stata
from rdlib._data.reading.values import Interpreter

Reader = Callable[[Path, Options, Sequence[str]], Raw]

_BY_START: dict[bytes, Reader] = {
    b"PAR1": read_parquet,
    b"<stata_dta>": read_stata,
    b"PK\x03\x04": read_excel,
    b"\xd0\xcf\x11\xe0": read_excel,
    b"$FL": read_spss_or_sas,
}
_BY_SUFFIX: dict[str, Reader] = {
    ".dta": read_stata,
    ".parquet": read_parquet,
    **dict.fromkeys((".rda", ".rdata", ".rds"), read_r),
    **dict.fromkeys((".sav", ".zsav", ".por", ".sas7bdat", ".xpt"), read_spss_or_sas),
}


def read_data(
    path: str | Path,
    columns: Iterable[str] | None = None,
    *,
    sheet: str | None = None,
    decimal: str | None = None,
    day_first: bool | None = None,
    encoding: str | None = None,
    separator: str | None = None,
    header_row: int | None = None,
    missing: Iterable[str | float] = (),
    keep: Iterable[str] = (),
) -> pd.DataFrame:
    """Read a text, Stata, R, Excel, Parquet, SPSS or SAS file as people really save it.

    Whatever the file leaves ambiguous raises an error that names the option to settle it. Text
    among numbers is kept, with a warning that gives its row, and a `Design` then refuses it.
    `attrs["notes"]` of the result lists what was assumed. docs/own-data.md has the rules.

    Parameters
    ----------
    path
        The file. Its kind is told from its content and its name.
    columns
        Read only these, whatever their letter case in the file. Faults in others do not matter.
    sheet
        The sheet of a workbook, or the object of an R file, if there are several.
    decimal
        "." or ",".
    day_first
        Whether 03/04/1950 is in April.
    encoding, separator, header_row
        For a text file; all are detected by default. Rows count from 1.
    missing
        Further values that mean missing, such as -99 or "refused".
    keep
        Comparisons that a row must meet, such as "year>=2001" or "state!=Ohio". Each has a column,
        one of == != < <= > >=, and a value. A row that lacks that column's value is left out.

    Returns
    -------
    A pandas DataFrame.

    Examples
    --------
    >>> import pathlib, tempfile, rdlib as rd
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "pay.csv")
    ...     _ = path.write_text("year;pay\\n2000;1,5\\n2001;2,5\\n")
    ...     rd.read_data(path, keep="year>=2001")["pay"].tolist()
    [2.5]
    """
    codes = [str(code) for code in column_names(missing)]
    options = Options(sheet, decimal, day_first, encoding, separator, header_row, codes)
    wanted = None if columns is None else [str(name) for name in column_names(columns)]
    raw = load(Path(path), options, wanted or ())
    return kept_rows(interpret(raw, options, wanted), raw, options, column_names(keep))


def kept_rows(
    frame: pd.DataFrame, raw: Raw, options: Options, keep: Sequence[object]
) -> pd.DataFrame:
    """Those of the interpreted frame that meet every comparison, with a note on each."""
    kept, notes = pd.Series(True, frame.index), list(frame.attrs["notes"])
    for text in keep:
        condition = Condition.parse(text, raw.frame.columns)
        column = interpret(raw, options, [condition.column])
        holds, before = condition.holds(column), int(kept.sum())
        lacking = int((kept & holds.isna()).sum())
        kept &= holds.fillna(False).astype(bool)
        if not kept.any():
            raise RDError(f"None of the {plural(before, 'row')} has {condition.text}.")
        unknown = f" Of those left out, {lacking:,} had no {condition.column}." if lacking else ""
        notes += [note for note in column.attrs["notes"] if note not in notes]
        notes.append(f"{condition.text} keeps {kept.sum():,} of {plural(before, 'row')}.{unknown}")
    frame = frame[kept] if keep else frame
    frame.attrs["notes"] = notes
    return frame


def check_options(options: Options) -> None:
    if options.decimal is not None:
        check_choice("decimal", options.decimal, (".", ","))
    if options.day_first is not None:
        check_flag("day_first", options.day_first)
    if options.header_row is not None:
        check_integer("header_row", options.header_row, 1)


def load(path: Path, options: Options, hints: Sequence[str], may_be_empty: bool = False) -> Raw:
    """The file's table. `hints` are names that its header row is expected to hold."""
    check_options(options)
    path = path.expanduser()
    if not path.is_file():
        raise RDError(f"There is no file {path}.")
    try:
        check_size(path.stat().st_size)
        raw = reader_for(path)(path, options, hints)
    except SeveralTablesError as error:
        raise SeveralTablesError(f"Cannot read {path.name}. {error}", error.names) from None
    except RDError as error:
        raise RDError(f"Cannot read {path.name}. {error}") from None
    except (MemoryError, Warning):
        raise
    except Exception as error:  # each format's library fails in its own way on a damaged file
        raise RDError(f"Cannot read {path.name}, which may be damaged: {error}") from error
    if raw.unreadable and not raw.frame.shape[1]:
        name, reason = next(iter(raw.unreadable.items()))
        raise RDError(f"Cannot read {path.name}. Column {name!r} cannot be read: {reason}.")
    if raw.frame.empty and not may_be_empty:
        raise RDError(f"{path.name} has no rows of data.")
    return raw


def reader_for(path: Path) -> Reader:
    with path.open("rb") as file:
        start = file.read(16)
    suffixes = {suffix.lower() for suffix in path.suffixes[-2:]}
    if suffixes & {".pkl", ".pickle"} or start[:2] in (
        b"\x80\x02",
        b"\x80\x03",
        b"\x80\x04",
        b"\x80\x05",
    ):
        raise RDError("It is a pickle, which can run code when opened. Save it as Parquet or CSV.")
    if suffixes & {".zip", ".ods", ".numbers"}:
        raise RDError(
            "rdlib does not open this kind of archive. Unpack it, or save it as CSV or .xlsx."
        )
    by_start = (reader for magic, reader in _BY_START.items() if start.startswith(magic))
    reader = next(by_start, _BY_SUFFIX.get(path.suffix.lower()))
    if reader is None:  # R's workspace is named .RData, which is no suffix
        with open_plain(path) as file:
            reader = read_r if re.match(rb"RD[XAB][23]\n|X\n\x00", file.read(5)) else read_delimited
    return reader


def interpret(
    raw: Raw, options: Options, columns: Sequence[str] | None, strict: Collection[Hashable] = ()
) -> pd.DataFrame:
    """Convert the columns. Stray text is an error in the `strict` ones, and a warning elsewhere."""
    notes, interpreter = list(raw.notes), Interpreter(raw, options)
    if columns is None:
        chosen = [(name, column) for name, column in raw.frame.items()]
        notes += [f"Column {name!r} is left out: {why}." for name, why in raw.unreadable.items()]
    else:
        chosen = [(name, _find(raw, name)) for name in dict.fromkeys(columns)]
    converted = [interpreter.convert(column.rename(name)) for name, column in chosen]
    frame = pd.concat(converted, axis=1).reset_index(drop=True)
    interpreter.stray |= {name: raw.faults[c.name] for name, c in chosen if c.name in raw.faults}
    for name, message in interpreter.stray.items():
        if name in strict:
            raise RDError(message)
        warnings.warn(message, stacklevel=3)
    frame.attrs["notes"] = [*notes, *interpreter.notes]
    return frame


def _find(raw: Raw, name: str) -> pd.Series:
    for own, reason in raw.unreadable.items():
        if own == name or (fold(own) == fold(name) and name not in raw.frame):
            raise RDError(f"Column {own!r} cannot be read: {reason}.")
    return find_column(raw.frame, name, "this analysis")
