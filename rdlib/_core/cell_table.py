"""Cells to and from the table that users see and store."""

from collections.abc import Hashable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from rdlib._core.cells import Cells
from rdlib._core.lines import Lines, WeightSums
from rdlib._core.pooling import pool
from rdlib._data import cell_format
from rdlib._data.cell_format import SQUARED, UNWEIGHTED, VERSION_COLUMN, moments_of
from rdlib._data.columns import Floats, as_numbers, find_column
from rdlib._data.errors import RDError
from rdlib._data.labels import Labels, as_labels
from rdlib._data.scores import Scale


def write_table(cells: Cells, scale: Scale) -> pd.DataFrame:
    lines: Lines = cells
    if cells.effects or cells.clusters:  # a continuous score's few ties may not be pooled yet
        lines = pool(Lines.of(cells), cells.score_codes)[0]
    keys = {labels.name: labels for labels in (*lines.effects, *lines.clusters)}
    cell_format.check_keys(keys)
    table: dict[Any, Any] = {"x": scale.original(lines.score)}
    table |= {name: labels.levels.take(labels.codes) for name, labels in keys.items()}
    table["n"] = lines.count.astype(np.int64)
    table |= _moment_columns("", lines.count, lines.mass, lines.mean, lines.scatter)
    if lines.weight is not None:
        table |= _weight_columns(lines)
    if keys or lines.weight is not None:
        table[VERSION_COLUMN] = 2
    return pd.DataFrame(table)


def _moment_columns(
    prefix: str, count: Floats, mass: Floats, mean: Floats, scatter: Floats | None
) -> dict[str, Floats]:
    divisor = np.where(count > 1, (count - 1) * (mass / count), np.nan)
    columns = {}
    for name, of in moments_of(mean.shape[1]).items():
        if len(of) == 1:
            columns[prefix + name] = mean[:, of[0]]
        else:
            columns[prefix + name] = (0 if scatter is None else scatter[:, of[0], of[1]]) / divisor
    return columns


def _weight_columns(lines: Lines) -> dict[str, Floats]:
    unit, squares = lines.weight_unit, lines.squared_mass
    columns = {
        "weight": unit * lines.mass,
        "squared_weight": unit**2 * squares,
        "fourth_power_weight": unit**4 * squares * lines.typical_weight**2,
    }
    mean, scatter, plain_mean = lines.mean, None, lines.mean
    if (sums := lines.sums) is not None:
        offset = sums.squared_total / squares[:, None]
        mean = lines.mean + offset
        scatter = sums.squared_scatter - sums.squared_total[:, :, None] * offset[:, None, :]
        variables = np.arange(mean.shape[1])
        scatter[:, variables, variables] = np.maximum(scatter[:, variables, variables], 0)
        plain_mean = lines.mean + sums.plain_total / lines.count[:, None]
    columns |= _moment_columns(SQUARED, lines.count, squares, mean, scatter)
    for name, of in moments_of(mean.shape[1]).items():
        if len(of) == 1:
            columns[UNWEIGHTED + name] = plain_mean[:, of[0]]
    return columns


def read_table(
    table: pd.DataFrame, score: Floats, absorb: tuple[Hashable, ...], clusters: tuple[Hashable, ...]
) -> Lines:
    """The lines of a cell table, checked one by one."""
    if (
        VERSION_COLUMN in table
        and not table[VERSION_COLUMN].dropna().isin(cell_format.VERSIONS).all()
    ):
        raise RDError("This rdlib reads cell tables of versions 1 and 2 only. Upgrade it.")
    fuzzy = any(name in table for name in moments_of(2) if name not in moments_of(1))
    _require(table, "x", table["x"].notna().to_numpy(), "given")
    count = _column(table, "n")
    _require(table, "n", (count >= 1) & (count % 1 == 0), "a whole number of at least 1")
    mean, covariance = _read_moments(table, "", count, 1 + fuzzy)
    lines = Lines(
        score=score,
        mean=mean,
        repeats=count,
        scatter=covariance * (count - 1)[:, None, None],
        effects=tuple(_read_key(table, name) for name in absorb),
        clusters=tuple(_read_key(table, name) for name in clusters),
    )
    # A version 1 table may have a user's own column named "weight", which means nothing to us.
    declared = VERSION_COLUMN in table and table[VERSION_COLUMN].eq(2).any()
    if "squared_weight" in table or (declared and "weight" in table):
        return _with_weights(lines, table)
    return lines


def _with_weights(lines: Lines, table: pd.DataFrame) -> Lines:
    count, n_variables = lines.count, lines.mean.shape[1]
    unit = float(np.nansum(_column(table, "weight")) / count.sum())
    totals = []
    for name, power in cell_format.WEIGHT_TOTALS.items():
        total = _column(table, name)
        _require(table, name, total > 0, "a positive number")
        totals.append(total / unit**power)
    mass, squares, fourths = totals
    # The margin lets through a table that was rounded to four significant digits.
    possible = (mass**2 <= 1.01 * count * squares) & (squares <= 1.01 * mass**2)
    _require(table, "squared_weight", possible, "a number that n and weight allow")

    squared_mean, covariance = _read_moments(table, SQUARED, count, n_variables)
    offset = squared_mean - lines.mean
    about_own_mean = covariance * ((count - 1) / count)[:, None, None]
    about_the_mean = about_own_mean + offset[:, :, None] * offset[:, None, :]
    names = [UNWEIGHTED + name for name, of in moments_of(n_variables).items() if len(of) == 1]
    plain_mean = np.column_stack([_read_mean(table, name) for name in names])
    sums = WeightSums(
        squares=squares,
        fourths=fourths,
        squared_total=squares[:, None] * offset,
        squared_scatter=squares[:, None, None] * about_the_mean,
        plain_total=count[:, None] * (plain_mean - lines.mean),
        number=np.arange(len(count)),
        members=None,
    )
    assert lines.scatter is not None
    weight = mass / count
    scatter = lines.scatter * weight[:, None, None]
    return replace(lines, weight=weight, weight_unit=unit, scatter=scatter, sums=sums)


def _read_moments(
    table: pd.DataFrame, prefix: str, count: Floats, n_variables: int
) -> tuple[Floats, Floats]:
    """The means, and the covariance matrices."""
    mean = np.empty((len(table), n_variables))
    covariance = np.empty((len(table), n_variables, n_variables))
    for name, of in moments_of(n_variables).items():
        if len(of) == 1:
            mean[:, of[0]] = _read_mean(table, prefix + name)
            continue
        moment = np.where(count > 1, _column(table, prefix + name), 0)
        if of[0] == of[1]:
            _require(
                table, prefix + name, moment >= 0, "a non-negative number wherever n exceeds 1"
            )
        covariance[:, of[0], of[1]] = covariance[:, of[1], of[0]] = moment
    if n_variables == 2:
        # The margin lets through a table that was rounded to four significant digits.
        largest = 1.01 * covariance[:, 0, 0] * covariance[:, 1, 1] + 1e-20
        possible = covariance[:, 0, 1] ** 2 <= largest
        _require(table, prefix + "covariance", possible, "a number that the two variances allow")
    return mean, covariance


def _read_mean(table: pd.DataFrame, name: str) -> Floats:
    mean = _column(table, name)
    _require(table, name, ~np.isnan(mean), "given")
    return mean


def _read_key(table: pd.DataFrame, name: Hashable) -> Labels:
    if name in cell_format.value_columns(2, weighted=True) and name != "weight":
        raise RDError(f"{name!r} is one of the cell table's own columns, not a key.")
    labels = as_labels(table[name])
    _require(table, name, labels.codes >= 0, "given")
    return labels


def _column(table: pd.DataFrame, name: str) -> Floats:
    return as_numbers(find_column(table, name, "the cell table"))


def _require(table: pd.DataFrame, name: Hashable, holds: Floats, demand: str) -> None:
    if not holds.all():
        line = int(np.argmin(holds))
        value = find_column(table, name, "the cell table").iloc[line]
        raise RDError(
            f"In row {table.index[line]} of the cell table, {name} is {value}; it must be {demand}."
        )
