"""Curvature bounds and honest bandwidths for many samples, as the library chooses them for one."""

import numpy as np

from rdlib._data.columns import Floats
from rdlib._tuning.bandwidth import ik
from rdlib._tuning.bandwidth.honest_search import criterion_value
from rdlib._tuning.curvature.binary_index import (
    bound_from,
    counts_to_try,
    hats,
    information_criterion,
    is_separated,
)
from rdlib._tuning.curvature.knots import spread_over
from rdlib._tuning.curvature.likelihood import LINKS, log_likelihood, maximise
from rdlib._tuning.curvature.rules import POLYNOMIAL_RULES
from rdlib.simulation._batch_fit import Batch, BatchFit


def polynomial_bounds(batch: Batch, method: str) -> Floats:
    order, margin = POLYNOMIAL_RULES[method]
    polynomials = np.pad(
        BatchFit(batch, order).side_polynomials(), ((0, 0), (0, 0), (0, 4 - order))
    )
    largest = np.zeros(len(batch.count))
    for side, (_, _, b2, b3, b4) in zip(batch.sides, polynomials.mT, strict=True):
        seen = (batch.count > 0) & side
        low = np.where(seen, batch.x, batch.x[-1]).min(axis=1)
        high = np.where(seen, batch.x, batch.x[0]).max(axis=1)
        turning = np.clip(np.divide(-b3, 4 * b4, out=low.copy(), where=b4 != 0), low, high)
        x = np.array([low, high, turning])
        largest = np.maximum(largest, np.abs(2 * b2 + 6 * b3 * x + 12 * b4 * x**2).max(axis=0))
    return margin * largest


def index_bounds(batch: Batch, link: str, knots: int, conservative: bool) -> Floats:
    """For samples in which every score occurs, and the outcome varies on both sides."""
    shapes = [_index(batch, side, link, knots)[:2] for side in batch.sides]
    return bound_from(shapes, LINKS[link], conservative)[2]


def automatic_bounds(batch: Batch, link: str, conservative: bool) -> Floats:
    """The same for knots="auto", where the rows allow a knot at every interior score."""
    fits = [
        [_index(batch, side, link, count) for count in counts_to_try(side.sum() - 2)]
        for side in batch.sides
    ]
    best = [np.argmin([criterion for *_, criterion in side], axis=0) for side in fits]
    bounds = np.empty(len(batch.count))
    for pair in set(zip(*best, strict=True)):
        samples = (best[0] == pair[0]) & (best[1] == pair[1])
        chosen = [side[number] for side, number in zip(fits, pair, strict=True)]
        shapes = [(nodes, index[samples]) for nodes, index, _ in chosen]
        bounds[samples] = bound_from(shapes, LINKS[link], conservative)[2]
    return bounds


def _index(batch: Batch, side: Floats, link: str, knots: int) -> tuple[Floats, Floats, Floats]:
    """One side's nodes; and each sample's index at them, and information criterion."""
    distance, share, count = np.abs(batch.x[side]), batch.mean[:, side], batch.count[:, side]
    outwards = np.sort(distance)
    inner = spread_over(outwards, min(knots, len(outwards) - 2))
    nodes = np.concatenate([outwards[:1], inner, outwards[-1:]])
    basis = hats(distance, nodes)
    index = maximise(basis, share, count, LINKS[link])
    index[is_separated(index, LINKS[link])] = np.nan
    fit = log_likelihood(np.nan_to_num(index) @ basis.T, share, count, LINKS[link])
    criterion = information_criterion(fit, len(inner), count.sum(axis=1))
    return nodes, index, np.where(np.isnan(index).any(axis=1), np.inf, criterion)


def _floors(batch: Batch) -> Floats:
    """On each side, the distance that takes in three scores and four rows, or else all of them."""
    floors = []
    for side, step in zip(batch.sides, (-1, 1), strict=True):
        count, distance = batch.count[:, side][:, ::step], np.abs(batch.x[side])[::step]
        scores, rows = np.cumsum(count > 0, axis=1), np.cumsum(count, axis=1)
        enough = (scores >= np.minimum(scores[:, -1:], 3)) & (rows >= np.minimum(rows[:, -1:], 4))
        floors.append(distance[enough.argmax(axis=1)])
    return np.array(floors)


def _ik_bandwidths(batch: Batch, floors: Floats) -> Floats:
    count, x = batch.count, batch.x
    n, floor = count.sum(axis=1), floors.max(axis=0)
    spread = np.sqrt((count @ x**2 - (count @ x) ** 2 / n) / (n - 1))
    edge = ik.silverman_width(spread, n)
    near = batch.within(*[np.maximum(edge, floor)] * 2)
    edge = np.where(batch.within(edge, edge).count.any(axis=1), edge, floor)
    density = batch.within(edge, edge).count.sum(axis=1) / (2 * n * edge)
    variances = near.by_side(BatchFit(near, 0).squared_residuals) / (near.by_side(near.count) - 1)
    cubic = BatchFit(batch, 3, separate=False)
    third = 6 * cubic.coefficients[:, -1] / cubic.unit**3
    edges = np.maximum(ik.curvature_width(variances, density, third, batch.by_side(count)), floors)
    window = batch.within(*edges)
    left, right = 2 * BatchFit(window, 2).side_polynomials()[..., 2]
    noise = ik.regulariser(variances, window.by_side(window.count), edges)
    return ik.best_width(
        variances.sum(axis=0), (right - left) ** 2 + noise, density * n, "triangular"
    )


def pilot_variances(batch: Batch) -> Floats:
    """Each side's mean squared residual from the triangular fit at the IK bandwidth."""
    floors = _floors(batch)
    with np.errstate(divide="ignore", invalid="ignore"):  # such samples use all their data
        bandwidth = np.maximum(_ik_bandwidths(batch, floors), floors.max(axis=0))
    bandwidth = np.where(np.isnan(bandwidth), np.inf, bandwidth)[:, None]
    kernel = 1 - np.abs(batch.x) / bandwidth
    inside = kernel > 1e-10
    squares = BatchFit(batch, 1, kernel=kernel * inside).squared_residuals
    return batch.by_side(squares * inside) / batch.by_side(batch.count * inside)


def honest_bandwidths(
    batch: Batch, variances: Floats, bound: Floats, criterion: str, level: float
) -> Floats:
    """For the uniform kernel: the best of each sample's own distances from the cutoff."""
    best, chosen = np.full(len(bound), np.inf), np.full(len(bound), np.nan)
    for bandwidth in np.unique(np.abs(batch.x)):
        fit = BatchFit(batch.within(bandwidth, bandwidth), 1)
        deviation = np.sqrt(
            (variances * batch.by_side(fit.loadings**2 * fit.batch.count)).sum(axis=0)
        )
        value = criterion_value(criterion, deviation, bound * fit.unit_bias(), level)
        better = (value <= best) & batch.count[:, np.abs(batch.x) == bandwidth].any(axis=1)
        better &= fit.leaves_residuals
        best[better], chosen[better] = value[better], bandwidth
    return chosen
