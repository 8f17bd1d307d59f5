"""`Exhibits`: how a notebook hands over its figures, tables and numbers."""

import re
from collections.abc import Mapping
from dataclasses import replace
from numbers import Real
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np
import pandas as pd

from rdlib._data.errors import RDError
from rdlib._data.handover import Handover
from rdlib._report.page import Listing
from rdlib._report.report import Report, exhibits_of
from rdlib._tables import macros
from rdlib._tables.csv_text import as_csv
from rdlib._tables.estimates import EstimateTable, as_table, numbers_of, shown_numbers
from rdlib._tables.table import Digits, Table
from rdlib._workflow.replication.ledger import Key, Regenerated, judge_all, read_ledger, tally
from rdlib._workflow.replication.records import add_records

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

Tabular: TypeAlias = pd.Series | pd.DataFrame | EstimateTable
Numbers: TypeAlias = Mapping[str, float] | Tabular

_NUMBERS_TAKEN = "tables/numbers.tex holds the macros, so give the table another name."


class Exhibits:
    """Saves a notebook's figures and tables, and records its numbers for the ledger.

    Under `rdlib replicate`, the files reach figures/ and tables/ once the notebook has succeeded.
    In Jupyter nothing is written unless `folder` is given, so experiments cannot overwrite a
    paper's exhibits.

    Parameters
    ----------
    notebook
        The notebook's name without its number, which also names its file in data/published/.
    folder
        Where to put figures/ and tables/ when not run by `rdlib replicate`.

    Examples
    --------
    >>> import rdlib as rd
    >>> exhibits = rd.Exhibits("main")
    >>> exhibits.record("Our paper", "Table 1", {"effect": 7.68})
    """

    def __init__(self, notebook: str, folder: str | Path | None = None) -> None:
        self._notebook, self._run = notebook, Handover.current()
        self._records: dict[Key, Regenerated] = {}
        if self._run is None:
            self._folder = None if folder is None else Path(folder)
            ledgers = (root / "data/published" / f"{notebook}.csv" for root in (Path(), Path("..")))
            self._ledger = next((path for path in ledgers if path.is_file()), None)
        else:
            self._folder = Path(self._run.folder)
            self._ledger = None if self._run.ledger is None else Path(self._run.ledger)

    def figure(self, name: str, figure: "Figure | Axes") -> None:
        """Save a figure, or the figure of an Axes, as figures/NAME.pdf and .png.

        Parameters
        ----------
        name
            Letters, digits, "_" and "-".
        figure
            From matplotlib or `rd.plot`.

        Examples
        --------
        >>> import rdlib as rd
        >>> lee = rd.Design(rd.datasets.load("lee"), "voteshare", "margin", cutoff=0)
        >>> rd.Exhibits("main").figure("figure_1", rd.plot.dots(lee))
        """
        root: Any = figure.figure
        for suffix, metadata in (("pdf", {"CreationDate": None}), ("png", {})):
            if path := self._path("figures", name, suffix):
                root.savefig(path, metadata=metadata)

    def table(
        self,
        name: str,
        table: Tabular | Mapping[str, Tabular],
        caption: str = "",
        *,
        digits: Digits | None = None,
        transpose: bool = False,
    ) -> Table:
        """Save a table as tables/NAME.csv and .tex, and return it for display.

        Parameters
        ----------
        name
            Letters, digits, "_" and "-".
        table
            A frame whose index labels its rows, the result of `rd.table`, which has its own
            digits and layout, or a dictionary from panel titles to those.
            Except in the CSV, columns "X low" and "X high" are shown as one interval, X.
        caption
            Plain text.
        digits
            Decimal places, or a dictionary of them by column in which "" sets the default and -1
            means four significant digits. By default, 3. The CSV has six significant digits.
        transpose
            Whether to print the rows as columns, as regression tables do.

        Returns
        -------
        The table, which a notebook displays.

        Examples
        --------
        >>> import rdlib as rd
        >>> lee = rd.Design(rd.datasets.load("lee"), "voteshare", "margin", cutoff=0)
        >>> table = rd.table({"(1)": rd.robust(lee)})
        >>> shown = rd.Exhibits("main").table("table_1", table, "The effect of winning")
        """
        has_panels = isinstance(table, Mapping)
        given = dict(table) if isinstance(table, Mapping) else {"": table}
        panels = {title: _as_frame(each) for title, each in given.items()}
        set_already = {title: t for title, t in given.items() if isinstance(t, EstimateTable)}
        if set_already and (digits is not None or transpose):
            raise RDError("rd.table has set this table's layout. Give digits= to that.")
        shown = Table.of(panels, caption, 3 if digits is None else digits, transpose)
        for title, each in set_already.items():
            own = as_table(each, caption)
            notes = tuple(dict.fromkeys([*shown.notes, *own.notes]))
            shown = Table(caption, shown.panels | {title: own.panels[""]}, notes)
        stacked = pd.concat(
            {title: frame.astype(object) for title, frame in panels.items()}, names=["panel"]
        )
        stacked = stacked if has_panels else stacked.droplevel(0)
        labels = [label or "row" for label in stacked.index.names]
        flat = stacked.reset_index(names=labels, allow_duplicates=True)
        for suffix, text in (("csv", as_csv(flat)), ("tex", shown.latex())):
            self._write(name, suffix, text)
        return shown

    def report(self, report: Report) -> Report:
        """Save every figure and table of an `rd.report`, and return it for display.

        Parameters
        ----------
        report
            Its exhibits keep their own names, such as estimates and outcome.

        Returns
        -------
        The report.

        Examples
        --------
        >>> import rdlib as rd
        >>> lee = rd.Design(rd.datasets.load("lee"), "voteshare", "margin", cutoff=0)
        >>> report = rd.Exhibits("main").report(rd.report(lee))
        """
        for each in exhibits_of(report):
            if isinstance(each, Listing):
                self.table(each.name, each.frame, each.caption, digits=each.digits)
            elif path := self._path("figures", each.name, "png"):
                path.write_bytes(each.png)
                each.figure.savefig(path.with_suffix(".pdf"), metadata={"CreationDate": None})
        return report

    def text(self, filename: str, text: str) -> None:
        """Save a table that was made by other means as tables/FILENAME, exactly as it is given.

        Parameters
        ----------
        filename
            With its ending, as in "table_2.tex".
        text
            The whole content.

        Examples
        --------
        >>> import rdlib as rd
        >>> rd.Exhibits("main").text("table_2.tex", r"\\begin{tabular}{l} 1 \\end{tabular}")
        """
        name, _, suffix = str(filename).removeprefix("tables/").rpartition(".")
        if not name or not re.fullmatch(r"\w+", suffix):
            raise RDError(f"{filename!r} needs a name and an ending, as 'table_2.tex' has.")
        if not isinstance(text, str):
            raise RDError(f"The content of {filename} must be text, not a {type(text).__name__}.")
        self._write(name, suffix, text)

    def number(self, name: str, value: float, digits: int | None = None) -> str:
        """Define the LaTeX macro \\NAME in tables/numbers.tex, and return its digits.

        Parameters
        ----------
        name
            Letters only, as LaTeX demands. All notebooks share the file, so each needs its own.
        value
            A finite number.
        digits
            Decimal places. A whole number needs none.

        Returns
        -------
        The number as the macro prints it.

        Examples
        --------
        >>> import rdlib as rd
        >>> rd.Exhibits("main").number("mainEffect", 7.6789, digits=1)
        '7.7'
        """
        macros.check_name(name)
        text = macros.number_text(name, value, digits)
        if path := self._path("tables", "numbers", "tex"):
            known = macros.read_macros(path)
            if path.exists() and not known:
                raise RDError(_NUMBERS_TAKEN)
            for own in known.values():
                own.pop(name, None)
            known.setdefault(self._notebook, {})[name] = macros.as_latex(text)
            macros.write_macros(path, known)
        return text

    def record(
        self,
        paper: str,
        exhibit: str,
        values: Numbers,
        *,
        errors: Numbers | None = None,
        low: Numbers | None = None,
        high: Numbers | None = None,
    ) -> None:
        """Offer regenerated numbers to the ledger. A frame's entries are named "ROW COLUMN".

        Those of an `rd.table` are named by its labels and the columns of `tidy`: "(1) estimate".

        Parameters
        ----------
        paper, exhibit
            As the ledger names them.
        values
            A mapping from entries to numbers, a Series, a DataFrame or an `rd.table`.
        errors
            Monte Carlo standard errors, named as `values` is.
        low, high
            The range that a rounded printed input allows, named likewise.

        Examples
        --------
        >>> import rdlib as rd
        >>> rd.Exhibits("main").record("Our paper", "Text", {"size": 0.052}, errors={"size": 0.007})
        """
        error, least, most = (
            _flatten({} if each is None else each) for each in (errors, low, high)
        )
        records = {
            entry: Regenerated(value, error.get(entry), least.get(entry), most.get(entry))
            for entry, value in _flatten(values).items()
        }
        if isinstance(values, EstimateTable):
            shown = shown_numbers(values)
            records = {e: replace(found, shown=shown.get(e, "")) for e, found in records.items()}
        self._keep({(paper, exhibit, entry): found for entry, found in records.items()})

    def record_slip(self, paper: str, exhibit: str, values: Numbers) -> None:
        """Offer what a paper's mistake gives, for numbers already recorded.

        An explained number stays explained only if this rounds to the printed digits.

        Parameters
        ----------
        paper, exhibit, values
            As in `record`.

        Examples
        --------
        >>> import rdlib as rd
        >>> exhibits = rd.Exhibits("main")
        >>> exhibits.record("A paper", "Table 1", {"rows": 7370})
        >>> exhibits.record_slip("A paper", "Table 1", {"rows": 8723})
        """
        slips = {(paper, exhibit, entry): value for entry, value in _flatten(values).items()}
        if unknown := slips.keys() - self._records.keys():
            raise RDError(f"Record {min(unknown)} before recording its slip.")
        self._keep({key: replace(self._records[key], slip=slip) for key, slip in slips.items()})

    def compare(self) -> Table:
        """The ledger's verdicts so far: their counts, and every number that is not a match.

        This is for the reader. The build makes its own comparison after the notebook has ended.

        Returns
        -------
        A table, which a notebook displays.

        Examples
        --------
        >>> import rdlib as rd
        >>> rd.Exhibits("main").compare()
        This run is not compared with printed numbers: it has no ledger.
        """
        if self._ledger is None or not self._ledger.is_file():
            changed = self._run is not None and self._ledger is None
            reason = "its parameters were changed" if changed else "it has no ledger"
            return Table(f"This run is not compared with printed numbers: {reason}.", {})
        external = self._run is not None and self._run.external
        verdicts = judge_all(read_ledger(self._ledger), self._records, external=external)
        caption = f"{len(verdicts)} printed numbers: {tally(verdicts)}."
        rest = pd.DataFrame([verdict for verdict in verdicts if verdict.status != "match"])
        if rest.empty:
            return Table(caption, {})
        # A whole exhibit that is unchecked, or within noise, says as much in one line as in many.
        many = rest.groupby(["exhibit", "status"])["entry"].transform("size")
        brief = (many > 20) & rest["status"].isin(["not-checked", "within-noise"])
        rest.loc[brief, ["printed", "regenerated"]] = ""
        rest.loc[brief & (rest["status"] == "within-noise"), "note"] = "See replication.csv."
        rest.loc[brief, "entry"] = many[brief].astype(str) + " numbers"
        return Table(
            caption, {"": rest.drop(columns="paper").drop_duplicates().set_index("exhibit")}
        )

    def _keep(self, records: dict[Key, Regenerated]) -> None:
        self._records |= records
        if self._run is not None:
            add_records(Path(self._run.folder), records)

    def _write(self, name: str, suffix: str, text: str) -> None:
        if path := self._path("tables", name, suffix):
            if path.name == "numbers.tex" and macros.read_macros(path):
                raise RDError(_NUMBERS_TAKEN)
            path.write_text(text, encoding="utf-8", newline="\n")

    def _path(self, kind: str, name: str, suffix: str) -> Path | None:
        if not re.fullmatch(r"\w[\w.-]*", name) or name == "replication":
            raise RDError(
                f"{name!r} cannot name an exhibit. Use letters, digits, '_' and '-', "
                "and not 'replication', which is the ledger's."
            )
        if self._folder is None:
            return None
        (self._folder / kind).mkdir(parents=True, exist_ok=True)
        return self._folder / kind / f"{name}.{suffix}"


def _as_frame(table: Tabular) -> pd.DataFrame:
    if isinstance(table, EstimateTable):
        return numbers_of(table)
    if isinstance(table, pd.Series):
        return table.to_frame("value" if table.name is None else table.name)
    if not isinstance(table, pd.DataFrame):
        raise RDError(
            f"A table must be a pandas frame or an rd.table, not a {type(table).__name__}. "
            "For finished text, use exhibits.text."
        )
    if table.columns.nlevels == 1:
        return table
    return table.set_axis([" ".join(map(str, parts)).strip() for parts in table.columns], axis=1)


def _flatten(numbers: Numbers) -> dict[str, float]:
    """Entries by name. Text and missing values are not numbers that a ledger could check."""
    if isinstance(numbers, EstimateTable):
        numbers = numbers_of(numbers)
    if isinstance(numbers, pd.DataFrame):
        pairs = [
            (f"{row} {column}", value)
            for column in numbers.columns
            for row, value in numbers[column].items()
        ]
    else:
        pairs = [(str(entry), value) for entry, value in numbers.items()]
    return {name: float(v) for name, v in pairs if isinstance(v, Real) and not np.isnan(float(v))}
