"""Designs and columns that are made from another design."""

from collections.abc import Hashable
from dataclasses import replace

import pandas as pd

from rdlib._core.cells import Cells, Side
from rdlib._core.design import Design, cells_of, design_like, roles_of, rows_of, scale_of
from rdlib._core.lines import OUTCOME, Lines
from rdlib._core.pooling import build_cells
from rdlib._core.sample import Sample, read_rows
from rdlib._data.columns import Floats, find_column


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
