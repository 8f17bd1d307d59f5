"""What must not get out: the withheld files, and the rows that were derived from them."""

import re
from collections.abc import Collection, Sequence
from pathlib import Path

import pandas as pd

from rdlib._data.errors import RDError, plural
from rdlib._workflow.deposit.leaks.columns import as_numbers, as_phrases
from rdlib._workflow.deposit.leaks.identifiers import identifiers_of
from rdlib._workflow.deposit.leaks.lines import Passage, phrase_of
from rdlib._workflow.deposit.leaks.passages import PICTURES, passage_of_table
from rdlib._workflow.deposit.leaks.rows import RowSearch
from rdlib._workflow.deposit.leaks.tables import read_tables
from rdlib._workflow.replication import inventory

_DOCUMENTS = {*inventory.CODE, *PICTURES, ".md", ".tex", ".docx", ".html"}
_MOST_CELLS = 30_000_000  # of a table's rows; its identifiers are all kept
_COUNTS = re.compile(r"(?i)n|n_?(obs|rows)|(\w+_)?(count|size)|obs|rows|freq\w*")


class Secret:
    """One table that is withheld, or that holds rows derived from one."""

    def __init__(
        self,
        file: str,
        table: pd.DataFrame,
        harmless: Collection[str],
        public: Collection[str] = (),
    ) -> None:
        self.file, self.table = file, table
        self.searched_rows = min(len(table), _MOST_CELLS // max(table.shape[1], 1))
        self._rows = RowSearch(table[: self.searched_rows], public)
        self._identifiers = [
            each for each in identifiers_of(table, harmless) if each.name not in public
        ]

    def shown_in(self, passage: Passage) -> str:
        """What the passage shows of it, in words that repeat none of its values."""
        if matches := self._rows.find(passage):
            rows = sorted({int(match.rows[0]) + 1 for match in matches})
            listed = ", ".join(map(str, rows[:5])) + (", ..." if len(rows) > 5 else "")
            columns = dict.fromkeys(name for match in matches for name in match.columns)
            noun = "rows" if len(rows) > 1 else "row"
            return f"{noun} {listed} of {self.file} (columns {', '.join(list(columns)[:6])})"
        if copied := self._rows.copied_columns(passage):
            return f"a copy of {self.file} (columns {', '.join(copied[:6])})"
        for each in self._identifiers:
            if count := each.count(passage):
                return f"{plural(count, 'identifier')} from the column {each.name} of {self.file}"
        return ""


class Secrets:
    """`derived` files are secret if they hold rows. `shared` ones are the data that go in."""

    def __init__(
        self, root: Path, withheld: Sequence[str], derived: Sequence[str], shared: Sequence[str]
    ) -> None:
        self._root, self.notes = root, list[str]()
        self.tables: list[Secret] = []
        self.digests = {self._digest(file): file for file in withheld}
        self.digests.pop("", None)
        raw = self._read(withheld)
        made = self._read(derived) if withheld else []
        harmless = {phrase_of(str(name)) for _, table in raw + made for name in table.columns}
        self.tables = [Secret(file, table, harmless) for file, table in raw]
        open_values = _values_by_column(
            [t for _, t in self._read(shared, quietly=True)] if made else []
        )
        for file, table in made:
            own = zip(table.columns, _values_by_column([table]), strict=True)
            public = [str(name) for name, values in own if any(values <= v for v in open_values)]
            if len(public) < table.shape[1] and self._holds_rows(table, self.tables[: len(raw)]):
                self.tables.append(Secret(file, table, harmless, public))
                self.digests[self._digest(file)] = file
        for each in self.tables:
            if each.searched_rows < len(each.table):
                self.notes.append(f"{each.file}: only its first {each.searched_rows:,} rows")

    def _digest(self, file: str) -> str:
        path = self._root / file
        return inventory.digest(path) if path.stat().st_size > 2 else ""

    def _read(self, files: Sequence[str], quietly: bool = False) -> list[tuple[str, pd.DataFrame]]:
        tables = []
        for file in files:
            if Path(file).suffix.lower() in _DOCUMENTS:
                continue
            try:
                tables += [(file, table) for table in read_tables(self._root / file) if len(table)]
            except RDError:
                if not quietly:
                    self.notes.append(f"{file}: only exact copies, as it cannot be read as a table")
                    self.digests.setdefault(self._digest(file) or "-", file)
        return tables

    @staticmethod
    def _holds_rows(table: pd.DataFrame, withheld: Sequence[Secret]) -> bool:
        """Whether a derived table is of individuals, and not of means or estimates."""
        start = passage_of_table(table[:200])
        if any(secret.shown_in(start) for secret in withheld):
            return True
        total = sum(len(secret.table) for secret in withheld)
        if any(
            _COUNTS.fullmatch(str(name)) and _counts_rows(c, total) for name, c in table.items()
        ):
            return False
        fewest = min((len(secret.table) for secret in withheld), default=0)
        return len(table) >= max(30, min(0.2 * fewest, 500))


def _counts_rows(column: pd.Series, total: int) -> bool:
    """As a cell table's n does, and the size of each person's class or firm does not."""
    numbers = as_numbers(column)
    return numbers is not None and bool(numbers.median() >= 3 and numbers.sum() <= total)


def _values_by_column(tables: Sequence[pd.DataFrame]) -> list[set[object]]:
    def values(column: pd.Series) -> set[object]:
        numbers = as_numbers(column)
        return set((as_phrases(column) if numbers is None else numbers.round(9)).dropna())

    return [values(column) for table in tables for _, column in table.items()]
