"""`rd.table`: estimates side by side, as economics journals print them."""

import math
from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import pandas as pd

from rdlib._core.estimate import Estimate
from rdlib._data.errors import RDError, check_choice, check_flag, check_integer, suggest
from rdlib._tables.estimate_rows import ROWS, STARS, Column, usual_rows
from rdlib._tables.table import Table, show_number


@dataclass(frozen=True, repr=False)
class EstimateTable:
    """What `rd.table` returns. A notebook displays it, and `Exhibits` saves and records it."""

    _columns: tuple[Column, ...]
    _rows: tuple[tuple[str, tuple[str, ...]], ...]  # each with its label
    _names: tuple[str, ...]  # of those rows that are ours
    _notes: tuple[str, ...]
    _extra: Mapping[str, Sequence[object]]

    def to_frame(self) -> pd.DataFrame:
        """The cells as text, with a column for each estimate."""
        return pd.DataFrame(
            [cells for _, cells in self._rows],
            index=[label for label, _ in self._rows],
            columns=[column.label for column in self._columns],
        )

    def to_latex(self) -> str:
        """A fragment for \\input, with its notes. It needs the booktabs package."""
        return as_table(self, "").latex()

    def to_html(self) -> str:
        """An HTML fragment, with its notes."""
        return as_table(self, "").html()

    def _repr_html_(self) -> str:
        return self.to_html()

    def __repr__(self) -> str:
        return repr(as_table(self, ""))


def table(
    estimates: Mapping[Any, Estimate] | Sequence[Estimate],
    stars: bool = False,
    digits: int | Mapping[Any, int] | Sequence[int] | None = None,
    rows: Mapping[str, Any] | Sequence[str] | None = None,
    notes: str | Iterable[str] | None = None,
    *,
    conventional: bool = False,
) -> EstimateTable:
    """Set estimates side by side, with errors in parentheses and intervals in brackets.

    Parameters
    ----------
    estimates
        A mapping from each column's label to its estimate. A list is labelled (1), (2), ...
    stars
        Whether to mark p < 0.10, 0.05 and 0.01. The p-value is the one that goes with the
        interval, so it allows for bias wherever the interval does.
    digits
        Decimal places: one number, one for each column, or a mapping by label. By default there
        are three, and more or fewer where the standard error is very small or large.
    rows
        A mapping adds rows of your own: each is one value, one for each column, or a mapping by
        label. A list chooses among "estimate", "std_error", "bounds", "interval", "p_value",
        "first_stage", "reduced_form", "share", "outcome", "method", "bandwidth", "bias_bandwidth",
        "bound", "n_left", "n_right", "n_obs", "covariates", "fixed_effects", "clusters" and
        "weights". By default those that apply are shown.
    notes
        Text to put under the table, before the notes that explain it and any cautions.
    conventional
        For results of `robust`, show the conventional estimate and its standard error with the
        robust interval and p-value. The table says so.

    Returns
    -------
    A table with `to_latex`, `to_html` and `to_frame`, which `Exhibits.table` and
    `Exhibits.record` take.

    Examples
    --------
    >>> import rdlib as rd
    >>> lee = rd.Design(rd.datasets.load("lee"), "voteshare", "margin", cutoff=0)
    >>> results = {"Narrow": rd.local_poly(lee, 10), "Wide": rd.local_poly(lee, 25)}
    >>> rd.table(results, stars=True, digits=2).to_frame().loc["Estimate"].tolist()
    ['5.94***', '7.71***']
    """
    stars, conventional = check_flag("stars", stars), check_flag("conventional", conventional)
    results = _labelled(estimates)
    places = _by_column("digits", digits, list(results))
    columns = tuple(
        Column.of(label, result, _decimals(result, count), stars, conventional)
        for (label, result), count in zip(results.items(), places, strict=True)
    )
    own = rows if isinstance(rows, Mapping) else {}
    extra = {str(row): _by_column(f"The row {row!r}", own[row], list(results)) for row in own}
    if rows is None or isinstance(rows, Mapping):
        names = usual_rows(columns)
    else:
        chosen = [rows] if isinstance(rows, str) else rows
        names = [check_choice("Each of rows", name, ROWS) for name in chosen]
    lines = {label: tuple(cells) for name in names for label, cells in ROWS[name](columns)}
    for label, values in extra.items():  # one of the user's may take the place of one of ours
        pairs = zip(values, columns, strict=True)
        lines[label] = tuple(show_number(value, column.decimals) for value, column in pairs)
    given = [notes] if isinstance(notes, str) else [str(note) for note in notes or ()]
    remarks = (*given, *_explanations(columns, names, stars))
    return EstimateTable(columns, tuple(lines.items()), tuple(names), remarks, extra)


def _labelled(estimates: Mapping[Any, Estimate] | Sequence[Estimate]) -> dict[str, Estimate]:
    if isinstance(estimates, list | tuple):
        estimates = {f"({number})": each for number, each in enumerate(estimates, start=1)}
    if not isinstance(estimates, Mapping) or not estimates:
        raise RDError('table needs estimates by label, such as {"(1)": rd.robust(design)}.')
    for label, each in estimates.items():
        if not isinstance(each, Estimate):
            raise RDError(f"The column {label!r} is a {type(each).__name__}, not an Estimate.")
    results = {str(label): each for label, each in estimates.items()}
    if len(results) < len(estimates):
        raise RDError("Two columns would have the same label. Rename one.")
    return results


def _by_column(what: str, given: Any, labels: list[str]) -> list[Any]:
    """A value for each column, from one value, a list of them, or a mapping by label."""
    if isinstance(given, pd.Series):
        given = given.to_dict() if set(map(str, given.index)) & set(labels) else given.tolist()
    if isinstance(given, Mapping):
        values = {str(label): value for label, value in given.items()}
        for label in values.keys() - {*labels, ""}:
            raise RDError(f"{what} names no column {label!r}.{suggest(label, labels)}")
        return [values.get(label, values.get("")) for label in labels]
    if isinstance(given, str) or not isinstance(given, Iterable):
        return [given] * len(labels)
    if len(listed := list(given)) != len(labels):
        raise RDError(f"{what} has {len(listed)} values, for {len(labels)} columns.")
    return listed


def _decimals(result: Estimate, given: object) -> int:
    if given is not None:
        return check_integer("digits", given, 0)
    if not 0 < result.std_error < math.inf:
        return 3
    power = math.floor(math.log10(result.std_error))
    return max(2 - power, 0) if power > 0 else min(max(3, 1 - power), 15)


def _explanations(columns: Sequence[Column], rows: Sequence[str], stars: bool) -> list[str]:
    def grouped(texts: Iterable[tuple[str, str]]) -> dict[str, str]:
        labels: dict[str, list[str]] = {}
        for label, text in texts:
            labels.setdefault(text, []).append(label if label[:1] == "(" else f"“{label}”")
        return {
            text: "all columns" if len(each) == len(columns) > 1 else ", ".join(each)
            for text, each in labels.items()
        }

    def listed(names: Iterable[Hashable]) -> str:
        return ", ".join(map(str, names))

    notes = []
    if "std_error" in rows:
        notes.append("Standard errors are in parentheses.")
    mixed = "the estimate and its standard error are conventional, and the interval and p-value are"
    for text, where in grouped((c.label, mixed) for c in columns if c.is_mixed).items():
        notes.append(f"In {where}, {text} robust bias-corrected.")
    if "covariates" in rows:
        used = ((c.label, listed(c.roles.covariates)) for c in columns if c.roles.covariates)
        notes += [f"Covariates in {where}: {names}." for names, where in grouped(used).items()]
    if stars:
        levels = ", ".join(f"{'*' * n} p < {p:.2f}" for n, p in enumerate(STARS, start=1))
        notes.append(f"{levels}, by the test that goes with the interval.")
    cautions = ((c.label, caution) for c in columns for caution in c.cautions)
    return notes + [f"Caution, for {where}: {text}" for text, where in grouped(cautions).items()]


def as_table(estimates: EstimateTable, caption: str) -> Table:
    frame = estimates.to_frame()
    # Journals give a standard error no label of its own.
    frame = frame.rename(index=lambda row: "" if row.lower().endswith("std. error") else row)
    return Table(caption, {"": frame}, estimates._notes)


def numbers_of(estimates: EstimateTable) -> pd.DataFrame:
    """A row for each estimate, with the columns of `tidy` and the user's own rows."""
    frame = pd.DataFrame(
        [column.numbers for column in estimates._columns],
        index=[column.label for column in estimates._columns],
    )
    for label, values in estimates._extra.items():
        frame[label] = pd.Series(values, index=frame.index, dtype=object)
    return frame


def shown_numbers(estimates: EstimateTable) -> dict[str, str]:
    """The digits of each number that the table displays, under its name in the ledger."""
    shown = {}
    for position, column in enumerate(estimates._columns):
        for name in (name for row in estimates._names for name in column.numbers_in(row)):
            shown[f"{column.label} {name}"] = column.show(name)
        for label, values in estimates._extra.items():
            shown[f"{column.label} {label}"] = show_number(values[position], column.decimals)
    return shown
