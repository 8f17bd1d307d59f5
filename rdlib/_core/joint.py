"""The covariance of estimates from separate rows, which may share clusters."""

import contextlib
from collections.abc import Iterator, Sequence
from contextvars import ContextVar
from dataclasses import dataclass

import numpy as np
import pandas as pd

from rdlib._core.clusters import corrected_loadings, count_groups
from rdlib._core.jump import Jump, Part
from rdlib._core.variance import LEVERAGE_POWERS, groupings, small_sample_factor
from rdlib._data.columns import Floats


@dataclass(frozen=True)
class Source:
    """What an estimate's standard error came from."""

    jump: Jump
    combination: Floats
    method: str
    variance: float
    degrees_of_freedom: float


# An Estimate does not carry its rows about with it, so they are kept only for those who ask.
_KEPT: ContextVar[list[tuple[object, Source]] | None] = ContextVar("sources", default=None)


def keep_source(estimate: object, source: Source) -> None:
    if (kept := _KEPT.get()) is not None:
        kept.append((estimate, source))


@contextlib.contextmanager
def keeping_sources() -> Iterator[list[tuple[object, Source]]]:
    """A list of the estimates that are made within the block, each with its source."""
    kept: list[tuple[object, Source]] = []
    token = _KEPT.set(kept)
    try:
        yield kept
    finally:
        _KEPT.reset(token)


def covariance(sources: Sequence[Source]) -> Floats:
    """Plain fits with the HC1 error share one small-sample factor, that of the regression in which
    every term is interacted with the group."""
    parts = [part for source in sources for part in source.jump.parts]
    is_one_fit = len(parts) == len(sources) and {source.method for source in sources} == {"hc1"}
    size = sum(p.fit.cells.total_rows for p in parts), sum(p.fit.n_parameters for p in parts)
    ways = len(parts[0].fit.cells.clusters)
    if not ways and is_one_fit:
        plain = [source.jump.variance(source.combination, "hc0").value for source in sources]
        return small_sample_factor(*size) * np.diag(plain)
    if not ways:
        return np.diag([source.variance for source in sources])
    each_way = []
    for way in range(2 * ways - 1):  # two ways also have their intersections
        totals = [_cluster_totals(source, way, scaled=not is_one_fit) for source in sources]
        matrix = pd.concat(totals, axis=1).fillna(0).to_numpy()
        factor = small_sample_factor(*size, len(matrix)) if is_one_fit else 1
        each_way.append(factor * matrix.T @ matrix)
    if ways == 1:
        return each_way[0]
    both = each_way[0] + each_way[1] - each_way[2]
    return both if np.linalg.eigvalsh(both)[0] > 0 else max(each_way[:2], key=np.trace)


def _cluster_totals(source: Source, way: int, scaled: bool) -> pd.Series:
    """Σ a e in each cluster. If the sides are separate parts, a cluster has a total on each."""
    totals = [_totals(part, source, way, scaled) for part in source.jump.parts]
    return pd.concat(totals, keys=range(len(totals)))


def _totals(part: Part, source: Source, way: int, scaled: bool) -> pd.Series:
    fit, cells = part.fit, part.fit.cells
    groups, loadings = groupings(cells)[way], part.loadings
    if source.method in LEVERAGE_POWERS:
        loadings = corrected_loadings(fit, loadings, groups, LEVERAGE_POWERS[source.method])
    values = loadings * fit.residuals.dot(source.combination)
    if source.method == "hc1" and scaled:
        factor = small_sample_factor(cells.total_rows, fit.n_parameters, count_groups(groups))
        values = values * np.sqrt(factor)
    labels = cells.clusters if way == 2 else [cells.clusters[way]]
    return (
        pd.Series(values).groupby([each.levels[each.codes] for each in labels], observed=True).sum()
    )
