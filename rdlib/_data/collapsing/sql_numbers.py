"""The plainest of `read_data`'s rules for numbers, in SQL. Any other text is an error."""

import re
from collections.abc import Hashable

from rdlib._data.collapsing.scans import quoted
from rdlib._data.columns import find_column
from rdlib._data.reading import numbers
from rdlib._data.reading.raw import Options, Raw
from rdlib._data.reading.values import ALWAYS_MISSING, MISSING_NUMBER, Interpreter, is_blank


def as_number_in_sql(stored: str, name: Hashable, sample: Raw, options: Options) -> str | None:
    """None if the sample shows that the column is not written in plain numbers."""
    texts = find_column(sample.frame, name, "collapse").dropna().str.strip().drop_duplicates()
    texts = texts[~texts.map(is_blank).astype(bool) & ~texts.isin(options.missing)]
    if not texts.str.replace(",", ".").str.fullmatch(numbers.PLAIN).all():
        return None
    marks = (
        numbers.evidence(numbers.readings(texts)) or Interpreter(sample, options).marks_elsewhere
    )
    if options.decimal is not None:
        marks = {options.decimal}
    elif not marks and not sample.semicolons:
        marks = {"."}
    # With no one mark known, only whole numbers are safe. DuckDB would also read 1_000.
    refused = {",", ".", "_"} - (marks if len(marks) == 1 else set())
    is_plain = " AND ".join(f"NOT contains({stored}, '{mark}')" for mark in sorted(refused))
    number = stored if "," in refused else f"replace({stored}, ',', '.')"
    text = f"trim({stored})"
    missing = [
        f"{stored} IS NULL",
        f"regexp_full_match({text}, {quoted(ALWAYS_MISSING)})",
        f"regexp_full_match({text}, {quoted(MISSING_NUMBER.pattern)})",
        *(f"{text} = {quoted(code)}" for code in options.missing),
    ]
    complaint = f"error({quoted(f'column {name!r} has the text ')} || {stored})"
    otherwise = f"CASE WHEN {' OR '.join(missing)} THEN NULL ELSE {complaint} END"
    value = f"coalesce(CASE WHEN {is_plain} THEN TRY_CAST({number} AS DOUBLE) END, {otherwise})"
    return without_codes_in_sql(value, options)


def without_codes_in_sql(value: str, options: Options) -> str:
    for code in options.missing:
        if re.fullmatch(numbers.PLAIN, code):
            value = f"nullif({value}, {float(code)!r}::DOUBLE)"
    return value
