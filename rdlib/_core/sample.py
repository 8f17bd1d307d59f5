"""From a user's frame to lines: which column plays which part, and which rows are complete."""

import re
from collections.abc import Hashable, Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from rdlib._core.lines import Lines
from rdlib._core.precision import Precision, precision_of
from rdlib._data.columns import Floats, Integers, as_numbers, column_names, find_column, fold
from rdlib._data.errors import RDError
from rdlib._data.labels import Labels, as_covariate, as_labels
from rdlib._data.rows import as_counts, as_weights, usable_rows
from rdlib._data.scores import Scale, as_scores, elapsed, is_time_text, scale_of_times
from rdlib._data.single_precision import was_single_precision


@dataclass(frozen=True, kw_only=True)
class Roles:
    """The names of the columns in use, as the frame spells them."""

    outcome: Hashable | None
    running: Hashable
    cutoffs: Hashable | None = None  # the column of each row's own cutoff
    treatment: Hashable | None = None
    covariates: tuple[Hashable, ...] = ()
    absorb: tuple[Hashable, ...] = ()
    weights: Hashable | None = None
    counts: Hashable | None = None
    clusters: tuple[Hashable, ...] = ()

    def __post_init__(self) -> None:
        for role, name in (("outcome", self.outcome), ("treatment", self.treatment)):
            if name in self.covariates:
                raise RDError(f"{name!r} is the {role}, so it cannot be a covariate too.")
            if name in self.absorb:
                raise RDError(f"{name!r} is the {role}, so it cannot be absorbed too.")
        if len(self.clusters) > 2:
            raise RDError(f"cluster= takes one column or two, not {len(self.clusters)}.")

    @property
    def columns(self) -> list[Hashable]:
        single = (
            self.outcome,
            self.running,
            self.cutoffs,
            self.treatment,
            self.weights,
            self.counts,
        )
        names = dict.fromkeys((*single, *self.covariates, *self.absorb, *self.clusters))
        return [name for name in names if name is not None]


@dataclass(frozen=True, kw_only=True)
class Sample:
    lines: Lines
    cutoff: float
    scale: Scale
    notes: tuple[str, ...] = ()
    kept: slice | Integers | None = None  # the frame's rows that are in use
    precision: Precision | None = None  # None if the scores themselves show it


def find_name(data: pd.DataFrame, name: Hashable | None, role: str) -> Hashable | None:
    if name is None:
        return None
    is_plain = isinstance(name, str) and data.columns.nlevels == 1 and data.columns.is_unique
    return name if is_plain and name in data.columns else find_column(data, name, role).name


def find_names(data: pd.DataFrame, names: Any, role: str) -> tuple[Hashable, ...]:
    """One column or several."""
    if isinstance(names, pd.Series | pd.DataFrame) and len(names) == len(data):
        raise RDError(f"{role} must be the name of a column, not a {type(names).__name__}.")
    is_one_name = isinstance(names, tuple) and data.columns.nlevels > 1 and names in list(data)
    listed: Iterable[Hashable] = [names] if is_one_name else column_names(names)
    return tuple(dict.fromkeys(find_column(data, name, role).name for name in listed))


def find_cutoffs(data: pd.DataFrame, running: Hashable, cutoff: object) -> Hashable | None:
    """The column that `cutoff` names, if it is a name."""
    if not isinstance(cutoff, str) or is_time_text(cutoff):
        return None
    looks_like_a_value = re.match(r"[-+. ]*\d|[A-Za-z]+\.? \d.*\d{4}$", cutoff)
    if looks_like_a_value and fold(cutoff) not in map(fold, data.columns):
        return None  # reading it as a number or a date gives the better message
    name = find_column(data, cutoff, "cutoff").name
    if name == running:
        raise RDError(f"{name!r} is the running variable, so it cannot be the cutoff too.")
    return name


def read_rows(data: pd.DataFrame, roles: Roles, cutoff: object, unit: str | None) -> Sample:
    """A line for each complete row."""
    in_use: dict[Hashable, Floats | Labels] = {}
    precision: Precision | None = None
    if roles.cutoffs is None:
        score, centre, scale, notes = as_scores(data[roles.running], cutoff, unit)
        in_use[roles.running] = score
    else:
        score, precision, notes = _from_own_cutoffs(data, roles, unit, in_use)
        centre, scale = 0.0, Scale(f"{roles.running} less {roles.cutoffs}")

    def read(name: Hashable, reader: Any) -> Any:
        in_use[name] = reader(data[name])
        return in_use[name]

    variables = [np.zeros(len(data)) if roles.outcome is None else read(roles.outcome, as_numbers)]
    if roles.treatment is not None:
        variables.append(read(roles.treatment, as_numbers))
    covariates = [read(name, as_covariate) for name in roles.covariates]
    numeric = {
        str(name): values
        for name, values in zip(roles.covariates, covariates, strict=True)
        if not isinstance(values, Labels)
    }
    effects = {labels.name: labels for labels in covariates if isinstance(labels, Labels)}
    effects |= {name: read(name, as_labels) for name in roles.absorb}
    weight = None if roles.weights is None else read(roles.weights, as_weights)
    count = None if roles.counts is None else read(roles.counts, as_counts)
    clusters = [read(name, as_labels) for name in roles.clusters]
    kept, dropped = usable_rows(in_use, {"weight": weight, "count": count})

    for labels in (*effects.values(), *clusters):
        notes += labels.twin_notes()
    weight_unit = 1.0
    if weight is not None:
        weight_unit = float(
            np.average(weight[kept], weights=None if count is None else count[kept])
        )
    lines = Lines(
        score=score,
        mean=np.column_stack(variables) if len(variables) > 1 else variables[0][:, None],
        repeats=count,
        weight=None if weight is None else weight / weight_unit,
        weight_unit=weight_unit,
        covariates=np.column_stack(list(numeric.values())) if numeric else None,
        covariate_names=tuple(numeric),
        effects=tuple(effects.values()),
        clusters=tuple(clusters),
    )
    return Sample(
        lines=lines.take(kept),
        cutoff=centre,
        scale=scale,
        notes=(*dropped, *notes),
        kept=kept,
        precision=precision,
    )


def _from_own_cutoffs(
    data: pd.DataFrame, roles: Roles, unit: str | None, in_use: dict[Hashable, Floats | Labels]
) -> tuple[Floats, Precision | None, list[str]]:
    """Each row's distance from its own cutoff. The two columns are added to `in_use`."""
    names = (roles.running, roles.cutoffs)
    own, bars = scale_of_times(data[names[0]], unit), scale_of_times(data[names[1]], None)
    if (
        own is not None
        and bars is not None
        and (own[1].dtype.kind == "m") == (bars[1].dtype.kind == "m")
    ):
        (scale, values), cutoffs = own, bars[1]
        if bars[0].zone is not None and scale.zone is None:
            raise RDError(
                f"Column {names[1]!r} has a time zone and {names[0]!r} has none. Drop it."
            )
        if bars[0].zone is not None:
            cutoffs = cutoffs.dt.tz_convert(scale.zone)
        elif scale.zone is not None:
            cutoffs = cutoffs.dt.start_time if bars[0].kind == "periods" else cutoffs
            summer = np.ones(len(cutoffs), dtype=bool)
            cutoffs = cutoffs.dt.tz_localize(
                scale.zone, ambiguous=summer, nonexistent="shift_forward"
            )
        for name, column in zip(names, (values, cutoffs), strict=True):
            in_use[name] = np.where(column.isna(), np.nan, 0)
        note = f"{roles.running} is measured in {scale.unit} from each row's cutoff."
        return elapsed(values, cutoffs, scale), None, [note]
    if own is not None or bars is not None:
        raise RDError(f"Either both of {names[0]!r} and {names[1]!r} must hold dates, or neither.")
    score, cutoff = (as_numbers(data[name]) for name in names)
    in_use |= {roles.running: score, roles.cutoffs: cutoff}
    distance = score - cutoff
    known = ~np.isnan(distance)
    single = was_single_precision(score[known]) or was_single_precision(cutoff[known])
    distance[np.abs(distance) <= Precision(0, single).rounding(np.abs(cutoff))] = 0
    if not known.any():
        return distance, None, []
    size = float(np.abs(cutoff[known]).max())
    return distance, Precision(size, single, precision_of(distance[known], 0).typical), []
