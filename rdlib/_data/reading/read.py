"""`read_data`: choose the reader for a file, and interpret its columns."""

import warnings
from collections.abc import Callable, Collection, Hashable, Iterable, Sequence
from pathlib import Path

import pandas as pd

from rdlib._data.columns import column_names, find_column
from rdlib._data.errors import RDError, check_choice, check_flag, check_integer
from rdlib._data.reading import formats
from rdlib._data.reading.delimited import read_delimited
from rdlib._data.reading.raw import Options, Raw, check_size
from rdlib._data.reading.values import Interpreter

Reader = Callable[[Path, Options, Sequence[str]], Raw]

_BY_START: dict[bytes, Reader] = {
    b"PAR1": formats.read_parquet,
    b"<stata_dta>": formats.read_stata,
    b"PK\x03\x04": formats.read_excel,
    b"\xd0\xcf\x11\xe0": formats.read_excel,
    b"$FL": formats.read_spss_or_sas,
}
_BY_SUFFIX: dict[str, Reader] = {
    ".dta": formats.read_stata,
    ".parquet": formats.read_parquet,
    **dict.fromkeys((".rda", ".rdata", ".rds"), formats.read_r),
    **dict.fromkeys((".sav", ".zsav", ".por", ".sas7bdat", ".xpt"), formats.read_spss_or_sas),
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
) -> pd.DataFrame:
    """Read a text, Stata, R, Excel, Parquet, SPSS or SAS file as people really save it.

    Whatever the file leaves ambiguous raises an error that names the option to settle it. Text
    among numbers is kept, with a warning that gives its row, and a `Design` then refuses it.
    `attrs["notes"]` of the result lists what was assumed. docs/own-data.md has the rules.

    Parameters
    ----------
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
    """
    codes = [str(code) for code in column_names(missing)]
    options = Options(sheet, decimal, day_first, encoding, separator, header_row, codes)
    wanted = None if columns is None else [str(name) for name in column_names(columns)]
    return interpret(load(Path(path), options, wanted or ()), options, wanted)


def load(path: Path, options: Options, hints: Sequence[str]) -> Raw:
    """The file's table. `hints` are names that its header row is expected to hold."""
    if options.decimal is not None:
        check_choice("decimal", options.decimal, (".", ","))
    if options.day_first is not None:
        check_flag("day_first", options.day_first)
    if options.header_row is not None:
        check_integer("header_row", options.header_row, 1)
    path = path.expanduser()
    if not path.is_file():
        raise RDError(f"There is no file {path}.")
    try:
        check_size(path.stat().st_size)
        raw = _reader(path)(path, options, hints)
    except RDError as error:
        raise RDError(f"Cannot read {path.name}. {error}") from None
    except (MemoryError, Warning):
        raise
    except Exception as error:  # each format's library fails in its own way on a damaged file
        raise RDError(f"Cannot read {path.name}, which may be damaged: {error}") from error
    if raw.frame.empty:
        raise RDError(f"{path.name} has no rows of data.")
    return raw


def _reader(path: Path) -> Reader:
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
    return next(by_start, _BY_SUFFIX.get(path.suffix.lower(), read_delimited))


def interpret(
    raw: Raw, options: Options, columns: Sequence[str] | None, strict: Collection[Hashable] = ()
) -> pd.DataFrame:
    """Convert the columns. Stray text is an error in the `strict` ones, and a warning elsewhere."""
    if columns is None:
        chosen = [column for _, column in raw.frame.items()]
    else:
        chosen = [
            find_column(raw.frame, name, "this analysis").rename(name)
            for name in dict.fromkeys(columns)
        ]
    interpreter = Interpreter(raw, options)
    frame = pd.concat(map(interpreter.convert, chosen), axis=1).reset_index(drop=True)
    for name, message in interpreter.stray.items():
        if name in strict:
            raise RDError(message)
        warnings.warn(message, stacklevel=3)
    frame.attrs["notes"] = [*raw.notes, *interpreter.notes]
    return frame
