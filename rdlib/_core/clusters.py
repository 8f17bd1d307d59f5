"""Sums by cluster, and Bell and McCaffrey's (2002) correction for what the fit absorbs of them."""

import numpy as np
from scipy import sparse

from rdlib._core.cells import Cells
from rdlib._core.lines import inflation
from rdlib._core.regression import Regression
from rdlib._data.columns import Floats, Integers
from rdlib._data.errors import RDError

_MOST_WORK = 3e11  # arithmetic operations, which take about a minute


def count_groups(groups: Integers) -> int:
    return int(np.count_nonzero(np.bincount(groups)))


def totals_by(groups: Integers, values: Floats) -> Floats:
    """Sums by group along the last axis."""
    if values.ndim == 1:
        return np.bincount(groups, values)
    return np.array([np.bincount(groups, row) for row in values]).reshape(-1, groups.max() + 1)


def check_clusters(cells: Cells) -> None:
    # Residuals sum to zero on each side, so a lone cluster would hide that side's noise.
    for labels in cells.clusters:
        for side in cells.sides:
            if np.ptp(labels.codes[cells.side(side)]) == 0:
                raise RDError(
                    f"All rows with weight on the {side} side are in one cluster of "
                    f"{labels.name}, so a clustered standard error cannot be estimated. "
                    "Widen the bandwidth or use finer clusters."
                )


def corrected_loadings(fit: Regression, loadings: Floats, groups: Integers, power: float) -> Floats:
    """Loadings that have the effect of multiplying each cluster's residuals by (I - H) ** -power.

    H is the cluster's block of the hat matrix. The power is 1/2 for CR2 and 1 for CR3. With U the
    regressors' orthonormal basis in the cluster, H shares its eigenvalues t with the small matrix
    U W U', and the loadings a become a + W U' φ(U W U') U a, where
    φ(t) = ((1 - t) ** -power - 1) / t.
    """
    n_groups = count_groups(groups)
    if n_groups == len(groups):  # each cluster is one line, and H one number
        return loadings * inflation(fit.leverage, power)
    if fit.absorbed is not None and not fit.absorbed.is_nested_in(groups):
        return _cluster_by_cluster(fit, loadings, groups, power)
    columns = fit.columns
    blocks = np.array([totals_by(groups, columns * (row * fit.weight)) for row in columns])
    values, vectors = np.linalg.eigh(blocks.T)
    rotated = np.einsum("ig,gij->gj", totals_by(groups, columns * loadings), vectors)
    step = np.einsum("gij,gj->ig", vectors, rotated * _phi(values, power))
    return loadings + fit.weight * np.einsum("ij,ij->j", columns, step[:, groups])


def _cluster_by_cluster(
    fit: Regression, loadings: Floats, groups: Integers, power: float
) -> Floats:
    """With fixed effects that cross the clusters, each cluster has regressors of its own."""
    assert fit.absorbed is not None
    order = np.argsort(groups, kind="stable")
    members = np.split(order, np.flatnonzero(np.diff(groups[order])) + 1)
    corrected = loadings.copy()
    for lines in sorted(members, key=len, reverse=True):
        columns = np.vstack([fit.columns[:, lines], fit.absorbed.columns_at(lines)])
        if 10 * min(columns.shape) * columns.size * len(loadings) / len(lines) > _MOST_WORK:
            raise RDError(
                "CR2 and CR3 would take too long with so many fixed effects that cross such large "
                "clusters. Use se='hc1'."
            )
        weight = fit.weight[lines]
        vectors, roots, _ = np.linalg.svd(columns * np.sqrt(weight), full_matrices=False)
        step = vectors @ (columns @ loadings[lines] @ vectors * _phi(roots**2, power))
        corrected[lines] += weight * (step @ columns)
    return corrected


def _phi(t: Floats, power: float) -> Floats:
    small = t < 1e-7  # where the limit is more accurate than the ratio
    return np.where(small, power, (inflation(t, power) - 1) / np.where(small, 1, t))


def through_the_fit(fit: Regression, loadings: Floats, groups: Integers) -> sparse.csr_array:
    """U a in each cluster: how the fitted coefficients enter its weighted sum of residuals."""
    blocks = [sparse.csr_array(totals_by(groups, fit.columns * loadings).T)]
    if fit.absorbed is not None:
        blocks.append(fit.absorbed.totals(groups, loadings))
    return sparse.hstack(blocks, format="csr")


def bell_mccaffrey_degrees(fit: Regression, corrected: Floats, groups: Integers) -> float:
    """Satterthwaite's tr(A)² / tr(A²), where A is the covariance of the clusters' sums if the
    errors are independent with variances inverse to the weights: diag(own) - shared shared'."""
    own = np.bincount(groups, corrected**2 / fit.weight)
    shared = through_the_fit(fit, corrected, groups)
    diagonal = (shared * shared).sum(axis=1)
    gram = shared.T @ shared if shared.shape[0] > shared.shape[1] else shared @ shared.T
    trace_of_square = own @ own - 2 * own @ diagonal + (gram * gram).sum()
    return float((own.sum() - diagonal.sum()) ** 2 / trace_of_square)
