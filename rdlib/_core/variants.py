"""Designs and columns that are made from another design."""

from collections.abc import Hashable
from dataclasses import replace

import numpy as np
import pandas as pd

from rdlib._core.cells import SIDES, Cells, Rule, Side
from rdlib._core.design import Design, cells_of, design_like, roles_of, rows_of, scale_of
from rdlib._core.lines import OUTCOME, Lines
from rdlib._core.pooling import build_cells
from rdlib._core.precision import precision_of
from rdlib._core.sample import Sample, read_rows
from rdlib._core.window import Bandwidth, both_sides
from rdlib._data.columns import Floats, find_column
from rdlib._data.errors import RDError


def column_of(design: Design, name: Hashable, what: str) -> pd.Series:
    """Any column of the data, in the rows that the design uses."""
    data, kept = rows_of(design, what)
    return find_column(data, name, what).iloc[kept]


def unpooled_cells(design: Design, what: str) -> Cells:
    """A line for each row of the data, for a method that must tell a score's rows apart."""
    data, cells = rows_of(design, what)[0], cells_of(design)
    if cells.scatter is None:
        return cells
    lines = read_rows(data, roles_of(design), design.cutoff, design.unit).lines
    return build_cells(lines, cells.rule, cells.precision, pooled=False)


def rows_within(design: Design, window: Bandwidth, what: str, extra: Floats | None = None) -> Cells:
    """A line for each row in the closed window, repeated if the design has counts.

    `extra` has columns for the rows in use, which come back as the lines' covariates.
    """
    data = rows_of(design, what)[0]
    sample = read_rows(data, roles_of(design), design.cutoff, design.unit)
    lines, (left, right) = (
        sample.lines.without_covariates().changed(covariates=extra),
        both_sides(window),
    )
    rule, margin = (
        Rule(sample.cutoff, design.treated, design.donut),
        1e-4 * (abs(sample.cutoff) + max(left, right)),
    )
    x = lines.score - sample.cutoff
    near = np.flatnonzero((x >= -left - margin) & (x <= right + margin))
    if len(near):
        precision = sample.precision or precision_of(lines.score, sample.cutoff)
        rows = build_cells(lines.take(near), rule, precision, pooled=False).within(left, right)
    for side in SIDES:
        if not len(near) or side not in rows.sides:
            raise RDError(f"No rows lie in the window on the {side} side. Widen it.")
    if rows.repeats is None:
        return rows
    return rows.take(np.arange(len(rows)).repeat(rows.repeats.astype(int))).changed(repeats=None)


def with_outcome(design: Design, values: Floats, name: str, *, column: Hashable) -> Design:
    """The sharp design whose outcome is `values`, which come from `column_of(design, column)`.

    It has no covariates, but keeps the fixed effects other than that column.
    """
    data, kept = rows_of(design, "Another column")
    absorb = tuple(each for each in design.absorb if each != column)
    roles = replace(roles_of(design), outcome=None, treatment=None, covariates=(), absorb=absorb)
    label = f"{name} (as outcome)" if name in roles.columns else name
    rows = data[roles.columns].iloc[kept].copy()
    rows[label] = values
    roles = replace(roles, outcome=label)
    return design_like(rows, roles, read_rows(rows, roles, design.cutoff, design.unit), design)


def placebo_design(design: Design, side: Side, cutoff: float) -> Design:
    """The sharp design on one side's lines alone, with the cutoff moved."""
    cells = cells_of(design)
    lines = Lines.of(cells.variable(OUTCOME).take(cells.side(side)))
    roles = replace(roles_of(design), treatment=None, cutoffs=None)
    if roles_of(design).cutoffs is not None:
        roles = replace(roles, running=scale_of(design).name)
    return design_like(
        None, roles, Sample(lines=lines, cutoff=cutoff, scale=scale_of(design)), design
    )
