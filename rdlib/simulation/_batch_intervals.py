"""Standard errors and BME limits for many samples. Tests hold them equal to the library's own."""

import itertools

import numpy as np
from scipy import special

from rdlib._core.inference import TOLERATED_NN_MISSES
from rdlib._core.intervals import half_length
from rdlib._core.lines import inflation
from rdlib._core.neighbours import NEIGHBOURS
from rdlib._core.support import expected_miss_rate, neighbour_degrees
from rdlib._core.variance import small_sample_factor
from rdlib._data.columns import Floats
from rdlib.simulation._batch_fit import BatchFit

METHODS = ("hc0", "hc1", "nn", "crv", "crv2", "crv-bm")


def standard_errors(fit: BatchFit, method: str) -> tuple[Floats, Floats | None]:
    """The errors, and for "crv-bm" their degrees of freedom."""
    count, k = fit.batch.count, fit.regressors.shape[1]
    n, scores = count.sum(axis=1), (count > 0).sum(axis=1)
    if method == "nn":
        return np.sqrt((fit.loadings**2 * _neighbour_variances(fit)).sum(axis=1)), None
    # Where the fit is exact, the library refuses; here the count and all that follows is missing.
    n = np.where((scores if method.startswith("crv") else n) > k, n, np.nan)
    if method in ("hc0", "hc1"):
        factor = small_sample_factor(n, k) if method == "hc1" else n / n
        return np.sqrt(factor * (fit.loadings**2 * fit.squared_residuals).sum(axis=1)), None
    totals = fit.loadings * count
    if method == "crv":
        factor = small_sample_factor(n, k, np.maximum(scores, 2))
        return np.sqrt(factor * ((totals * fit.residuals) ** 2).sum(axis=1)), None
    root = np.sqrt(count)
    hat = root[:, :, None] * fit.cross_leverage * root[:, None, :]
    annihilator = np.eye(count.shape[1]) - hat
    correction = inflation(np.einsum("rii->ri", hat), 0.5) * (n / n)[:, None]
    errors = np.sqrt(((totals * correction * fit.residuals) ** 2).sum(axis=1))
    if method == "crv2":
        return errors, None
    loading = fit.loadings * root * correction
    form = loading[:, :, None] * annihilator * loading[:, None, :]
    return errors, np.einsum("rii->r", form) ** 2 / (form**2).sum(axis=(1, 2))


def default_half_length(fit: BatchFit, error: Floats, max_bias: Floats, level: float) -> Floats:
    """With the t critical value that the library's default takes when few rows carry the fit."""
    half = half_length(error, max_bias, level)
    squares = fit.loadings**2 * fit.batch.count
    degrees = neighbour_degrees(squares.sum(axis=1), (squares * fit.loadings**2).sum(axis=1))
    few = expected_miss_rate(degrees) > TOLERATED_NN_MISSES
    half[few] = half_length(error[few], max_bias[few], level, np.maximum(degrees[few], 1))
    return half


def _neighbour_variances(fit: BatchFit) -> Floats:
    batch = fit.batch
    count, x = batch.count, batch.x
    rows, total = np.zeros_like(count), np.zeros_like(count)
    for cell in range(len(x)):
        gaps = np.where((x >= 0) == (x[cell] >= 0), np.abs(x - x[cell]), np.inf)
        radii = np.unique(gaps[np.isfinite(gaps)])
        rings = (gaps[:, None] <= radii * (1 + 1e-9)).astype(float)
        reached = count @ rings
        enough = np.minimum((reached <= NEIGHBOURS).sum(axis=1), len(radii) - 1)
        rows[:, cell] = reached[np.arange(len(count)), enough]
        total[:, cell] = (count * batch.mean * rings.T[enough]).sum(axis=1)
    rows = np.where(rows > 1, rows, np.nan)
    variances = (batch.squares + count * (batch.mean - total / rows) ** 2) * rows / (rows - 1)
    return np.where(count > 0, variances, 0)


def bme_limits(fit: BatchFit, level: float) -> tuple[Floats, Floats, Floats]:
    """The standard error and the two limits."""
    batch = fit.batch
    count, size = batch.count, len(batch.x)
    through_fit = np.concatenate([-fit.cross_leverage, fit.loadings[:, None]], axis=1)
    through_both = through_fit + np.eye(size + 1, size) / np.maximum(count, 1)[:, None]
    covariance = through_both * batch.squares[:, None] @ through_both.mT
    covariance += through_fit * (count * fit.residuals**2)[:, None] @ through_fit.mT
    n = count.sum(axis=1)
    covariance *= (n / np.maximum(n - 1, 1))[:, None, None]
    left, right = np.flatnonzero(batch.x < 0)[:, None], np.flatnonzero(batch.x >= 0)[None, :]
    present = (count[:, left] > 0) & (count[:, right] > 0)
    own = covariance[:, -1:, -1:] + covariance[:, left, left] + covariance[:, right, right]
    low, high = np.full(len(n), np.inf), np.full(len(n), -np.inf)
    for a, b in itertools.product((-1, 1), repeat=2):
        centre = fit.jump[:, None, None] + a * fit.residuals[:, left] + b * fit.residuals[:, right]
        cross = a * covariance[:, left, -1] + b * covariance[:, right, -1]
        variance = own + 2 * (cross + a * b * covariance[:, left, right])
        margin = special.ndtri((1 + level) / 2) * np.sqrt(np.maximum(variance, 0))
        low = np.minimum(low, np.where(present, centre - margin, np.inf).min(axis=(1, 2)))
        high = np.maximum(high, np.where(present, centre + margin, -np.inf).max(axis=(1, 2)))
    return np.sqrt(covariance[:, -1, -1]), low, high
