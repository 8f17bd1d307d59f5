"""Slow, literal calculations on rows, which share no code with rdlib, and data to try them on."""

import itertools

import numpy as np
import pandas as pd
from scipy import linalg, stats


def simulate(seed, n=400, scores=None):
    """A curved, heteroskedastic design with a column for every option."""
    rng = np.random.default_rng(seed)
    x = rng.uniform(-1, 1, n) if scores is None else rng.integers(-scores, scores + 1, n) / scores
    z, group = rng.normal(size=n), rng.integers(0, 40, n)
    took = (rng.uniform(size=n) < 0.15 + 0.65 * (x >= 0)).astype(float)
    noise = rng.normal(size=n) * (0.3 + 0.2 * np.abs(x)) + 0.2 * rng.normal(size=40)[group]
    y = np.sin(2 * x) + x**2 * (x >= 0) + took + 0.5 * z + noise
    return pd.DataFrame(
        {"x": x, "y": y, "took": took, "z": z, "w": rng.uniform(0.5, 3, n), "g": group}
    )


def kernel_weights(x, bandwidth, kernel):
    u = np.abs(np.asarray(x)) / bandwidth
    shape = {"uniform": np.ones_like(u), "triangular": 1 - u, "epanechnikov": 1 - u**2}[kernel]
    return np.where(u <= 1, shape, 0)


def regressors(x, order=1, separate=True):
    """The step at zero comes first."""
    x = np.asarray(x)
    powers, step = np.vander(x, order + 1, increasing=True), (x >= 0)[:, None]
    return np.hstack([step * powers if separate else step, powers]).astype(float)


def estimator_weights(matrix, weight):
    return np.linalg.solve(matrix.T * weight @ matrix, matrix.T * weight)[0]


def cr2(matrix, y, weight, clusters):
    """Bell and McCaffrey's standard error and degrees of freedom, with the n-by-n hat matrix."""
    matrix, y = matrix * np.sqrt(weight)[:, None], y * np.sqrt(weight)
    solver = np.linalg.pinv(matrix)
    annihilator = np.eye(len(y)) - matrix @ solver
    columns = []
    for cluster in np.unique(clusters):
        rows = clusters == cluster
        values, vectors = linalg.eigh(annihilator[np.ix_(rows, rows)])
        roots = np.array([value**-0.5 if value > 1e-9 else 0 for value in values])
        columns.append(annihilator[:, rows] @ (vectors * roots @ vectors.T) @ solver[0, rows])
    g = np.column_stack(columns)
    eigenvalues = linalg.eigvalsh(g.T @ g)
    return np.linalg.norm(y @ g), eigenvalues.sum() ** 2 / (eigenvalues**2).sum()


def neighbour_variances(x, y):
    variances = []
    for i in range(len(x)):
        others = np.flatnonzero(((x >= 0) == (x[i] >= 0)) & (np.arange(len(x)) != i))
        gaps = np.abs(x[others] - x[i])
        near = others[gaps <= np.sort(gaps)[:3][-1] + 1e-12]
        variances.append(len(near) / (len(near) + 1) * (y[i] - y[near].mean()) ** 2)
    return np.array(variances)


def bme(x, y, order, separate, level):
    matrix, support = regressors(x, order, separate), np.unique(x)
    dummies = (x[:, None] == support).astype(float)
    solvers = [np.linalg.pinv(each) for each in (matrix, dummies)]
    residuals = [y - each @ s @ y for each, s in zip((matrix, dummies), solvers, strict=True)]
    covariance = len(y) * np.cov(
        np.vstack([s * r for s, r in zip(solvers, residuals, strict=True)])
    )
    estimates = np.concatenate([s @ y for s in solvers])
    errors = np.hstack([-regressors(support, order, separate), np.eye(len(support))])
    limits = []
    for left, right, a, b in itertools.product(
        errors[support < 0], errors[support >= 0], (-1, 1), (-1, 1)
    ):
        contrast = np.eye(len(estimates))[0] + a * left + b * right
        spread = np.sqrt(contrast @ covariance @ contrast)
        limits += stats.norm.interval(level, contrast @ estimates, spread)
    return min(limits), max(limits)


def honest_criterion(
    x, variance, bandwidth, bound, kernel, criterion, weight=1, pairs=None, level=0.95
):
    """`variance` is per row; `pairs` is (cluster codes, covariance within a cluster)."""
    w = estimator_weights(regressors(x), kernel_weights(x, bandwidth, kernel) * weight)
    total = w**2 @ variance
    if pairs is not None:
        total += pairs[1] * ((np.bincount(pairs[0], w) ** 2).sum() - w @ w)
    bias, spread = bound / 2 * abs(w @ (x**2 * np.sign(x))), np.sqrt(total)
    if criterion == "mse":
        return bias**2 + total
    if criterion == "length":
        return spread * np.sqrt(stats.ncx2.ppf(level, 1, (bias / spread) ** 2))
    return 2 * bias + spread * (stats.norm.ppf(level) + stats.norm.ppf(0.8))


def pilot_residuals(x, y, bandwidth, weight=1):
    """Residuals of the triangular local linear fit; missing outside its window."""
    matrix, k = regressors(x), kernel_weights(x, bandwidth, "triangular") * weight
    fitted = matrix @ np.linalg.solve(matrix.T * k @ matrix, matrix.T * k @ y)
    return np.where(k > 0, y - fitted, np.nan)


def cross_validation(x, y, weight, bandwidth, kernel, gap=0):
    total = 0
    for side in (x < 0, x >= 0):
        d, v, w = np.abs(x[side]), y[side], weight[side]
        median = np.quantile(d, 0.5, weights=w, method="inverted_cdf")
        for i in np.flatnonzero(d <= median):
            k = kernel_weights(d - d[i], bandwidth * (1 + 1e-12), kernel) * (d > d[i] + gap) * w
            total += w[i] * (v[i] - np.polyfit(d - d[i], v, 1, w=np.sqrt(k))[1]) ** 2
    return total


def with_groups(seed, n=600, scores=None):
    """`simulate`, with columns of groups that shift the outcome, and of counts."""
    data, rng = simulate(seed, n, scores), np.random.default_rng([seed, 1])
    a, b, c = (rng.integers(0, size, n) for size in (12, 5, 3))
    y = data["y"] + rng.normal(size=12)[a] + rng.normal(size=5)[b] + c
    names = np.array(["north", "east", "south", "west", "centre"])
    return data.assign(
        y=y, a=a, b=names[b], c=c, g2=rng.integers(0, 30, n), k=rng.integers(0, 4, n)
    )


def with_indicators(matrix, rows, factors):
    """The regressors, followed by those indicators that earlier columns do not span."""
    for factor in factors:
        for indicator in pd.get_dummies(rows[factor], dtype=float).to_numpy().T:
            wider = np.column_stack([matrix, indicator])
            if np.linalg.matrix_rank(wider) == wider.shape[1]:
                matrix = wider
    return matrix


def leverage_corrected(matrix, y, weight, clusters, power):
    """The variance of CR2 (power 1/2) or CR3 (power 1), with the n-by-n hat matrix."""
    matrix, y = matrix * np.sqrt(weight)[:, None], y * np.sqrt(weight)
    solver = np.linalg.pinv(matrix)
    annihilator = np.eye(len(y)) - matrix @ solver
    residuals, total = annihilator @ y, 0
    for cluster in np.unique(clusters):
        rows = clusters == cluster
        values, vectors = linalg.eigh(annihilator[np.ix_(rows, rows)])
        factors = np.array([value**-power if value > 1e-9 else 0 for value in values])
        total += (solver[0, rows] @ (vectors * factors @ vectors.T) @ residuals[rows]) ** 2
    return total


def endogenous(rng, jump, correlation, n=1000):
    """Take-up jumps from 0.3, and its error is tied to the outcome's. The effect is one."""
    x = rng.uniform(-1, 1, n)
    share = 0.3 + jump * (x >= 0)
    took = (rng.uniform(size=n) < share).astype(float)
    error = correlation * (took - share) / np.sqrt(share * (1 - share))
    error += np.sqrt(1 - correlation**2) * rng.normal(size=n)
    return pd.DataFrame({"x": x, "took": took, "y": took + error})
