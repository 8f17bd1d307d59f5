"""`Design`, and the functions through which the rest of the library reads one."""

from collections.abc import Hashable, Iterable
from typing import Any

import numpy as np
import pandas as pd

from rdlib._core.cell_table import read_table, write_table
from rdlib._core.cells import SIDES, TREATMENT_RULES, Cells, Rule
from rdlib._core.deferred import DeferredCells
from rdlib._core.lines import TREATMENT
from rdlib._core.sample import Roles, Sample, find_cutoffs, find_name, find_names, read_rows
from rdlib._core.window import Bandwidth, both_sides
from rdlib._data.cell_format import is_own_column
from rdlib._data.columns import Integers, find_column
from rdlib._data.errors import RDError, check_choice, check_number, plural
from rdlib._data.frames import as_frame
from rdlib._data.scores import Scale, as_scores

_TABLE_OPTIONS = ("cutoff", "cluster", "absorb", "treated", "donut", "unit")
_ROW_OPTIONS = ("outcome", "running", "treatment", "covariates", "weights", "counts")


class Design:
    """A regression discontinuity design, reduced once to the table that estimators use.

    Parameters
    ----------
    data
        One row per unit: a pandas, Polars or Arrow table, or a mapping of columns. It is never
        changed. Rows with a missing value in a column in use are dropped, and counted in `notes`.
    outcome, running
        Column names. The running variable holds numbers, dates, Periods, durations or times of
        day. With no outcome (None), the design serves density tests and balance checks only.
    cutoff
        A value of the running variable, which for a time may be text such as "1950-04-03",
        "2001-10" or "08:30"; one without a zone is on the data's own clock. Or the name of a
        column that gives each row its own cutoff: the design then pools the distances from those.
    treatment
        The column of treatment received, which makes the design fuzzy.
    covariates
        Columns that enter additively. Text and categorical ones are fixed effects.
    absorb
        Fixed effects: columns of any type, with any number of levels. Results equal those of a
        regression with an indicator for each level.
    weights
        The column of sampling weights. Rows of weight zero are dropped.
    counts
        The column of frequency weights. Results equal those from repeating each row so often.
    cluster
        The column that identifies sampling clusters, or two columns for two-way clustering.
    treated
        Who is treated (or, when fuzzy, eligible): those whose score is ">=", ">", "<=" or "<"
        the cutoff. Effects are treated minus untreated.
    donut
        Rows strictly nearer to the cutoff than this are left out.
    unit
        For a running variable of times: "seconds", "minutes", "hours", "days", "weeks", "months",
        "quarters" or "years". Bandwidths, bins and the donut are in it. The default is days, but
        Periods have their own. Days and longer units follow the calendar.

    Examples
    --------
    >>> import rdlib as rd
    >>> rd.Design(rd.datasets.load("lee"), outcome="voteshare", running="margin", cutoff=0)
    Sharp design: voteshare on margin, treated if margin >= 0
      6,558 rows at 5,815 distinct scores: 2,740 left of the cutoff, 3,818 right
    """

    outcome: Hashable | None
    running: Hashable
    cutoff: Any
    treatment: Hashable | None
    covariates: tuple[Hashable, ...]
    absorb: tuple[Hashable, ...]
    weights: Hashable | None
    counts: Hashable | None
    cluster: Hashable | None  # a pair of names when two-way
    treated: str
    donut: float
    unit: str | None
    notes: tuple[str, ...]
    _roles: Roles
    _cells: DeferredCells
    _scale: Scale
    _source: pd.DataFrame | None  # the rows or the cell table, as given
    _kept: slice | Integers | None  # the rows in use; None if the source is not rows

    def __init__(
        self,
        data: Any,
        outcome: Hashable | None,
        running: Hashable,
        cutoff: Any,
        *,
        treatment: Hashable | None = None,
        covariates: Iterable[Hashable] = (),
        absorb: Iterable[Hashable] = (),
        weights: Hashable | None = None,
        counts: Hashable | None = None,
        cluster: Hashable | Iterable[Hashable] | None = None,
        treated: str = ">=",
        donut: float = 0,
        unit: str | None = None,
    ) -> None:
        data = as_frame(data, "data")
        outcome = find_name(data, outcome, "outcome")
        running = find_name(data, running, "running")
        if running is None:
            raise RDError("running must be the name of a column, not None.")
        roles = Roles(
            outcome=outcome,
            running=running,
            cutoffs=find_cutoffs(data, running, cutoff),
            treatment=find_name(data, treatment, "treatment"),
            covariates=find_names(data, covariates, "covariates"),
            absorb=find_names(data, absorb, "absorb"),
            weights=find_name(data, weights, "weights"),
            counts=find_name(data, counts, "counts"),
            clusters=find_names(data, cluster, "cluster"),
        )
        self._build(data, roles, read_rows(data, roles, cutoff, unit), treated, donut, unit)

    @classmethod
    def from_cells(
        cls,
        table: Any,
        cutoff: Any,
        *,
        cluster: Hashable | Iterable[Hashable] | None = None,
        absorb: Iterable[Hashable] = (),
        treated: str = ">=",
        donut: float = 0,
        unit: str | None = None,
    ) -> "Design":
        """The design behind a table from `to_cells` or `collapse`, with the results of its rows.

        Parameters
        ----------
        table
            A cell table. Its weights, if it has any, are always used. Lines that share a score
            and the keys named here are pooled, so tables from several sites can be stacked.
        cluster, absorb
            Key columns of the table, to use as in `Design`.
        cutoff, treated, donut, unit
            As in `Design`. The table does not store them.

        Returns
        -------
        A `Design`.

        Examples
        --------
        >>> import rdlib as rd
        >>> table = rd.collapse(rd.datasets.load("lalive"), "duration", "age", by="female")
        >>> rd.Design.from_cells(table, 50, absorb="female").n_obs
        29371
        """
        table = as_frame(table, "table")
        score, centre, scale, notes = as_scores(
            find_column(table, "x", "the cell table"), cutoff, unit
        )
        absorb, clusters = (
            find_names(table, absorb, "absorb"),
            find_names(table, cluster, "cluster"),
        )
        lines = read_table(table, score, absorb, clusters)
        roles = Roles(
            outcome="outcome",
            running="x",
            treatment="treatment" if lines.fuzzy else None,
            absorb=absorb,
            weights=None if lines.weight is None else "weight",
            clusters=clusters,
        )
        design = cls.__new__(cls)
        design._build(
            table,
            roles,
            Sample(lines=lines, cutoff=centre, scale=scale, notes=tuple(notes)),
            treated,
            donut,
            unit,
        )
        return design

    def to_cells(self) -> pd.DataFrame:
        """One line per distinct score: `x` on its original scale, `n`, `mean` and `variance`.

        Variances divide by n - 1, and are missing where n is 1. A fuzzy design adds the
        treatment's moments, and a weighted one the sums that its weights need. Clusters, fixed
        effects and categorical covariates become key columns, with a line for each combination.
        With a column of cutoffs, `x` is the distance from them, so the table's cutoff is zero.

        Returns
        -------
        A DataFrame, which `from_cells` turns back into a design.

        Examples
        --------
        >>> import rdlib as rd
        >>> rows = {"x": [-1, -1, 1, 1], "y": [1, 3, 5, 5]}
        >>> rd.Design(rows, "y", "x", cutoff=0).to_cells()["variance"].tolist()
        [2.0, 0.0]
        """
        cells = cells_of(self)
        if cells.covariates is not None:
            raise RDError(
                f"A cell table cannot honour covariates= that are numbers, as "
                f"{cells.covariate_names[0]!r} is. Leave it out, or if it only marks groups, "
                "give it as absorb=."
            )
        return write_table(cells, self._scale)

    def replace(self, **options: Any) -> "Design":
        """The design of the same data with some arguments changed.

        It starts again from all the data, so a row that was dropped only for a column that is no
        longer in use comes back.

        Parameters
        ----------
        **options
            Any arguments of `Design` but the data; of a design from cells, those of `from_cells`.

        Returns
        -------
        A new `Design`.

        Examples
        --------
        >>> import rdlib as rd
        >>> lee = rd.Design(rd.datasets.load("lee"), "voteshare", "margin", cutoff=0)
        >>> lee.replace(donut=1).n_obs
        6452
        """
        for name in options:
            check_choice("An option of a Design", name, (*_ROW_OPTIONS, *_TABLE_OPTIONS))
        if self._source is None:
            raise RDError("A placebo design keeps no data, so its options cannot be replaced.")
        current = {name: getattr(self, name) for name in _TABLE_OPTIONS}
        if self._kept is not None:
            current |= {name: getattr(self, name) for name in _ROW_OPTIONS}
            return type(self)(self._source, **current | options)
        for name in options:
            if name in _ROW_OPTIONS:
                raise RDError(
                    f"{name}= needs the rows, but this design was made from a cell table."
                )
        return self.from_cells(self._source, **current | options)

    @property
    def n_obs(self) -> int:
        """The number of rows in use."""
        return self._cells.total_rows

    def _build(
        self,
        source: pd.DataFrame | None,
        roles: Roles,
        sample: Sample,
        treated: str,
        donut: float,
        unit: str | None,
    ) -> None:
        rule = Rule(
            sample.cutoff,
            check_choice("treated", treated, TREATMENT_RULES),
            check_number("donut", donut, allow_zero=True),
        )
        cells, scale, notes = DeferredCells(sample.lines, rule, sample.precision), sample.scale, []
        if cells.is_sorted:  # otherwise these plainly hold
            _check_both_sides(cells.all(), sample)
            if sample.lines.fuzzy:
                _check_treatment_varies(cells.all(), roles.treatment)
        if rule.donut:
            lost = plural(sample.lines.total_rows - cells.total_rows, "row")
            notes.append(f"The donut leaves out {lost} within {rule.donut:g} of the cutoff.")
        self.__dict__.update(
            {name: getattr(roles, name) for name in (*_ROW_OPTIONS, "absorb")},
            cutoff=scale.original(rule.cutoff) if roles.cutoffs is None else roles.cutoffs,
            cluster=roles.clusters
            if len(roles.clusters) == 2
            else next(iter(roles.clusters), None),
            treated=rule.treated,
            donut=rule.donut,
            unit=unit,
            notes=(*sample.notes, *cells.notes, *notes),
            _roles=roles,
            _cells=cells,
            _scale=scale,
            _source=source,
            _kept=sample.kept,
        )

    def __setattr__(self, name: str, value: object) -> None:
        raise AttributeError(f"A Design cannot be changed. Use design.replace({name}=...).")

    def __copy__(self) -> "Design":
        return self

    def __deepcopy__(self, memo: object) -> "Design":
        return self

    def __getstate__(self) -> dict[str, Any]:
        """A pickle may be passed on, so it holds no column that is not in use, nor row labels."""
        source = None
        if self._source is not None and self._kept is not None:
            source = self._source[self._roles.columns].reset_index(drop=True).copy()
            source.attrs = {}
        elif self._source is not None:
            keys = (*self._roles.absorb, *self._roles.clusters)
            source = self._source[[c for c in self._source if is_own_column(c) or c in keys]].copy()
        return self.__dict__ | {"_source": source}

    def __repr__(self) -> str:
        cells = self._cells.all()
        lines = [
            summary_of(self),
            f"{self.n_obs:,} rows at {cells.score_codes[-1] + 1:,} distinct scores: "
            f"{cells.n_rows('left'):,} left of the cutoff, {cells.n_rows('right'):,} right",
        ]
        for option in ("covariates", "absorb"):
            if names := getattr(self, option):
                lines.append(f"{option}: {', '.join(map(str, names))}")
        for option in ("weights", "counts"):
            if (name := getattr(self, option)) is not None:
                lines.append(f"{option}: {name}")
        if self._roles.clusters:
            lines.append(f"cluster: {' and '.join(map(str, self._roles.clusters))}")
        return "\n  ".join([*lines, *self.notes])


def _check_both_sides(cells: Cells, sample: Sample) -> None:
    for side in SIDES:
        if side not in cells.sides:
            scale, score = sample.scale, sample.lines.score
            hole = f" outside the donut of {cells.donut:g}" if cells.donut else ""
            raise RDError(
                f"No rows lie {side} of the cutoff {scale.show(cells.cutoff)}{hole}: "
                f"{scale.name} runs from {scale.show(score.min())} to "
                f"{scale.show(score.max())}. Check the cutoff and its units."
            )


def _check_treatment_varies(cells: Cells, name: Hashable) -> None:
    treatment = cells.variable(TREATMENT)
    if np.ptp(treatment.mean) == 0 and not treatment.within_squares(np.ones(1)).any():
        raise RDError(
            f"The treatment {name!r} is {treatment.mean[0, 0]:g} in every row, so it "
            "cannot jump at the cutoff. Check the column, or leave treatment= out."
        )


def check_design(design: Design, *, needs_outcome: bool = True) -> None:
    if not isinstance(design, Design):
        raise RDError(
            f"Expected a Design, not a {type(design).__name__}. "
            "Make one with rd.Design(data, outcome=..., running=..., cutoff=...)."
        )
    if needs_outcome and design.outcome is None:
        raise RDError("This design has no outcome. Give it one with design.replace(outcome=...).")


def cells_of(design: Design) -> Cells:
    check_design(design)
    return design._cells.all()


def scores_of(design: Design) -> Cells:
    """The cells, for work that needs no outcome."""
    check_design(design, needs_outcome=False)
    return design._cells.all()


def window_of(design: Design, bandwidth: Bandwidth) -> Cells:
    """The cells in the closed window, for work that needs no others."""
    check_design(design)
    return design._cells.within(*both_sides(bandwidth))


def cluster_names(design: Design) -> tuple[Hashable, ...]:
    return design._roles.clusters


def roles_of(design: Design) -> Roles:
    return design._roles


def scale_of(design: Design) -> Scale:
    return design._scale


def summary_of(design: Design) -> str:
    roles = design._roles
    cutoff = (
        design._scale.show(design._cells.rule.cutoff) if roles.cutoffs is None else roles.cutoffs
    )
    rule = f"{design.running} {design.treated} {cutoff}"
    if design.outcome is None:
        return f"Design without an outcome: treated if {rule}"
    if design.treatment is None:
        return f"Sharp design: {design.outcome} on {design.running}, treated if {rule}"
    return f"Fuzzy design: {design.outcome} on {design.treatment}, eligible if {rule}"


def refuse(design: Design, what: str, *options: str) -> None:
    """Raise if the design uses an option that `what` cannot honour."""
    check_design(design, needs_outcome=False)
    for option in options:
        value = getattr(design, option)
        if value not in (None, ()) and not (option == "donut" and value == 0):
            raise RDError(f"{what} cannot honour {option}=. Use a Design without it.")


def source_of(design: Design) -> pd.DataFrame:
    """The rows or the cell table, as given."""
    if design._source is None:
        raise RDError("A placebo design keeps no data, so it cannot be divided.")
    return design._source


def with_source(design: Design, source: pd.DataFrame) -> Design:
    """The same design on other rows, or on other lines of its cell table."""
    copy = Design.__new__(Design)
    copy.__dict__.update(design.__dict__, _source=source)
    return copy.replace()


def all_rows(design: Design) -> pd.DataFrame | None:
    """The data as they were given, dropped rows included; None for a cell table."""
    return None if design._kept is None else design._source


def rows_of(design: Design, what: str) -> tuple[pd.DataFrame, slice | Integers]:
    """The data as they were given, and the rows in use."""
    if design._source is None or design._kept is None:
        raise RDError(f"{what} needs the rows, but this design was made from a cell table.")
    return design._source, design._kept


def design_like(source: pd.DataFrame | None, roles: Roles, sample: Sample, like: Design) -> Design:
    design = Design.__new__(Design)
    design._build(source, roles, sample, like.treated, like.donut, like.unit)
    return design
