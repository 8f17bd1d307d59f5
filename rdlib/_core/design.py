"""`Design`: which columns play which part, and the sample that results."""

import copy
from collections.abc import Hashable, Iterable
from typing import Any

import numpy as np
import pandas as pd

from rdlib._core.cell_table import read_table, write_table
from rdlib._core.cells import RULES, SIDES, Cells, Side, build_cells
from rdlib._data.columns import (
    Floats,
    as_labels,
    as_numbers,
    as_regressors,
    as_scores,
    column_names,
    find_column,
)
from rdlib._data.errors import RDError, check_choice, check_number, plural
from rdlib._data.rows import as_weights, check_frame, usable_rows


class Design:
    """A regression discontinuity design, reduced once to the table that estimators use.

    Parameters
    ----------
    data
        One row per unit. It is never changed. Rows with a missing value in a column in use are
        dropped, and counted in `notes`.
    outcome, running
        Column names. A running variable of dates is measured in days.
    cutoff
        A number, or a date when the running variable holds dates.
    treatment
        The column of treatment received, which makes the design fuzzy.
    covariates
        Columns that enter additively. Text and categorical ones become indicators.
    weights
        The column of sampling weights. Rows of weight zero are dropped.
    cluster
        The column that identifies sampling clusters.
    treated
        Who is treated (or, when fuzzy, eligible): those whose score is ">=", ">", "<=" or "<"
        the cutoff. Effects are treated minus untreated.
    donut
        Rows strictly nearer to the cutoff than this are left out.

    Examples
    --------
    >>> import rdlib as rd
    >>> rd.Design(rd.datasets.load("lee"), outcome="voteshare", running="margin", cutoff=0)
    Sharp design: voteshare on margin, treated if margin >= 0
      6,558 rows at 5,815 distinct scores: 2,740 left of the cutoff, 3,818 right
    """

    outcome: Hashable
    running: Hashable
    cutoff: Any
    treatment: Hashable | None
    covariates: tuple[Hashable, ...]
    weights: Hashable | None
    cluster: Hashable | None
    treated: str
    donut: float
    notes: tuple[str, ...]
    _cells: Cells
    _origin: pd.Timestamp | None
    _rows: pd.DataFrame | None

    def __init__(
        self,
        data: pd.DataFrame,
        outcome: Hashable,
        running: Hashable,
        cutoff: Any,
        *,
        treatment: Hashable | None = None,
        covariates: Iterable[Hashable] = (),
        weights: Hashable | None = None,
        cluster: Hashable | None = None,
        treated: str = ">=",
        donut: float = 0,
    ) -> None:
        check_frame(data, "data")
        # From here on each name is the column's own, whatever the caller's letter case.
        outcome, running = (
            find_column(data, outcome, "outcome").name,
            find_column(data, running, "running").name,
        )
        treatment, weights, cluster = (
            None if name is None else find_column(data, name, role).name
            for role, name in (("treatment", treatment), ("weights", weights), ("cluster", cluster))
        )
        covariates = tuple(
            find_column(data, name, "covariates").name for name in column_names(covariates)
        )
        for role, name in (("outcome", outcome), ("treatment", treatment)):
            if name in covariates:
                raise RDError(f"{name!r} is the {role}, so it cannot be a covariate too.")
        score, centre, origin = as_scores(data[running], cutoff)
        variables = [outcome] if treatment is None else [outcome, treatment]
        values = [as_numbers(data[name]) for name in variables]
        in_use = {running: score} | dict(zip(variables, values, strict=True))
        regressors: dict[str, Floats] = {}
        for name in covariates:
            block = as_regressors(data[name])
            in_use[name] = next(iter(block.values()))
            regressors |= block
        weight = groups = None
        if weights is not None:
            weight = in_use[weights] = as_weights(data[weights])
        if cluster is not None:
            groups = in_use[cluster] = as_labels(data[cluster])[0]

        keep, notes = usable_rows(in_use, weight)
        self._set(
            outcome=outcome,
            running=running,
            treatment=treatment,
            covariates=covariates,
            weights=weights,
            cluster=cluster,
            _rows=data.copy(deep=False) if isinstance(keep, slice) else data[keep],
        )
        self._place(
            score[keep],
            (np.column_stack(values) if len(values) > 1 else values[0][:, None])[keep],
            (centre, origin, treated, donut),
            notes,
            weight=None if weight is None else weight[keep],
            covariates=np.column_stack(list(regressors.values()))[keep] if regressors else None,
            covariate_names=tuple(regressors),
            cluster=None if groups is None else groups[keep].astype(np.intp),
        )

    @classmethod
    def from_cells(
        cls, table: pd.DataFrame, cutoff: Any, *, treated: str = ">=", donut: float = 0
    ) -> "Design":
        """The design behind a table from `to_cells`; it gives the same results as the rows.

        Lines that share a score are pooled, so tables from several sites can be stacked.
        """
        check_frame(table, "table")
        score, centre, origin = as_scores(find_column(table, "x", "the cell table"), cutoff)
        count, mean, scatter = read_table(table)
        design = cls.__new__(cls)
        design._set(
            outcome="outcome",
            running="x",
            treatment="treatment" if mean.shape[1] == 2 else None,
            covariates=(),
            weights=None,
            cluster=None,
            _rows=None,
        )
        rule = (centre, origin, treated, donut)
        design._place(score, mean, rule, [], count=count, scatter=scatter)
        return design

    def to_cells(self) -> pd.DataFrame:
        """One line per distinct score: `x` on its original scale, `n`, `mean` and `variance`.

        A fuzzy design adds `treatment_mean`, `treatment_variance` and `covariance`. Variances
        divide by n - 1, and are missing where n is 1.
        """
        refuse(self, "A cell table", "covariates", "weights", "cluster")
        return write_table(self._cells, self._on_original_scale(self._cells.score))

    @property
    def n_obs(self) -> int:
        """The number of rows in use."""
        return int(self._cells.count.sum())

    def _with_outcome(self, values: Floats, name: Hashable) -> "Design":
        """The sharp design, without covariates, that has these values (one per row) as outcome."""
        rows = self._require_rows("Another column")
        used = [
            c for c in dict.fromkeys((self.running, self.weights, self.cluster)) if c is not None
        ]
        label = f"{name} (as outcome)" if name in used else name
        data = rows[used].copy()
        data[label] = values
        options: dict[str, Any] = {
            "weights": self.weights,
            "cluster": self.cluster,
            "treated": self.treated,
        }
        return Design(data, label, self.running, self.cutoff, donut=self.donut, **options)

    def _one_line_per_row(self, what: str) -> Cells:
        """The cells with nothing pooled, for a method that must tell a score's rows apart."""
        rows, cells = self._require_rows(what), self._cells
        if cells.count.max() == 1:
            return cells
        score = as_scores(rows[self.running], self.cutoff)[0]
        names = (self.outcome, self.treatment)[: 1 + cells.fuzzy]
        values = np.column_stack([as_numbers(rows[name]) for name in names])
        weight = np.ones(len(rows))
        return build_cells(score, values, cells.cutoff, self.treated, self.donut, weight=weight)

    def _placebo(self, side: Side, cutoff: float) -> "Design":
        """The sharp design on one side's lines alone, with the cutoff moved."""
        lines = self._cells.variable(0).take(self._cells.side(side))
        design = copy.copy(self)
        design._set(treatment=None, _rows=None)
        names = ("count", "scatter", "weight", "covariates", "covariate_names", "cluster")
        rule = (cutoff, self._origin, self.treated, self.donut)
        design._place(lines.score, lines.mean, rule, [], **{n: getattr(lines, n) for n in names})
        return design

    def _as_score(self, cutoff: object) -> float:
        """Another cutoff, in the units of the cells."""
        if self._origin is None and isinstance(cutoff, float) and np.isfinite(cutoff):
            return float(cutoff)
        _, centre, date = as_scores(pd.Series([self.cutoff], name=self.running), cutoff)
        return centre if date is None else (date - self._origin) / pd.Timedelta(days=1)

    def _require_rows(self, what: str) -> pd.DataFrame:
        if self._rows is None:
            raise RDError(f"{what} needs the rows, but this design was made from a cell table.")
        return self._rows

    def _set(self, **attributes: object) -> None:
        self.__dict__.update(attributes)

    def __setattr__(self, name: str, value: object) -> None:
        raise AttributeError(f"A Design cannot be changed. Make a new one to set {name}.")

    def _place(
        self,
        score: Floats,
        values: Floats,
        rule: tuple[float, pd.Timestamp | None, str, float],
        notes: list[str],
        **per_line: Any,
    ) -> None:
        """Set the lines around the cutoff, and check that both sides have some."""
        centre, origin, treated, donut = rule
        self._set(
            cutoff=centre if origin is None else origin,
            treated=check_choice("treated", treated, RULES),
            donut=check_number("donut", donut, allow_zero=True),
            _origin=origin,
        )
        cells = build_cells(score, values, centre, treated, self.donut, **per_line)
        for side in SIDES:
            if not cells.n_rows(side):
                hole = f" outside the donut of {self.donut:g}" if self.donut else ""
                raise RDError(
                    f"No rows lie {side} of the cutoff {self._show(centre)}{hole}: "
                    f"{self.running} runs from {self._show(score.min())} to "
                    f"{self._show(score.max())}. Check the cutoff and its units."
                )
        if (
            cells.fuzzy
            and np.ptp(cells.mean[:, 1]) == 0
            and not cells.within_squares(np.array([0, 1.0])).any()
        ):
            raise RDError(
                f"The treatment {self.treatment!r} is {cells.mean[0, 1]:g} in every row, so it "
                "cannot jump at the cutoff. Check the column, or leave treatment= out."
            )
        if self.donut:
            lost = per_line.get("count", np.ones(len(score))).sum() - cells.count.sum()
            notes.append(
                f"The donut leaves out {plural(lost, 'row')} within {donut:g} of the cutoff."
            )
        if origin is not None:
            notes.append(f"{self.running} is measured in days from the cutoff.")
        self._set(_cells=cells, notes=tuple(notes))

    def _on_original_scale(self, score: Any) -> Any:
        if self._origin is None:
            return score
        return self._origin + pd.to_timedelta(np.round(np.asarray(score) * 864e5), unit="ms")

    def _show(self, score: float) -> str:
        if self._origin is None:
            return f"{score:.10g}"
        return str(self._on_original_scale(score)).replace(" 00:00:00", "")

    @property
    def _summary(self) -> str:
        rule = f"{self.running} {self.treated} {self._show(self._cells.cutoff)}"
        if self.treatment is None:
            return f"Sharp design: {self.outcome} on {self.running}, treated if {rule}"
        return f"Fuzzy design: {self.outcome} on {self.treatment}, eligible if {rule}"

    def __repr__(self) -> str:
        cells = self._cells
        lines = [
            f"{self.n_obs:,} rows at {cells.score_codes[-1] + 1:,} distinct scores: "
            f"{cells.n_rows('left'):,} left of the cutoff, {cells.n_rows('right'):,} right"
        ]
        if self.covariates:
            lines.append(f"covariates: {', '.join(map(str, self.covariates))}")
        for option in ("weights", "cluster"):
            if getattr(self, option) is not None:
                lines.append(f"{option}: {getattr(self, option)}")
        return "\n  ".join([self._summary, *lines, *self.notes])


def cells_of(design: Design) -> Cells:
    """The design's cells, with a clear error for the commonest slip: passing the data."""
    if not isinstance(design, Design):
        raise RDError(
            f"Expected a Design, not a {type(design).__name__}. "
            "Make one with rd.Design(data, outcome=..., running=..., cutoff=...)."
        )
    return design._cells


def refuse(design: Design, what: str, *options: str) -> None:
    """Raise if the design uses an option that `what` cannot honour."""
    cells_of(design)
    for option in options:
        value = getattr(design, option)
        if value not in (None, ()) and not (option == "donut" and value == 0):
            raise RDError(f"{what} cannot honour {option}=. Use a Design without it.")
