"""An orthonormal basis of weighted regressors, which is all the linear algebra that a fit needs."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack

from rdlib._data.columns import Floats
from rdlib._data.errors import RDError

_COLLINEAR = 1e-9  # the share of a covariate's length that must survive the other regressors
_MAX_CONDITION = 1e11
_BLOCK = 1 << 14  # lines that fit the processor's cache


@dataclass(frozen=True, eq=False)
class Orthonormal:
    """The basis is U = mixing @ columns, with U W U' = I. Columns are stored as rows."""

    columns: Floats
    mixing: Floats
    expression: Floats  # U = expression @ the regressors
    relations: dict[int, Floats]  # for each regressor left out, a combination that is zero


def for_terms(terms: Floats, weight: Floats, what: str, remedy: str) -> Orthonormal:
    """For regressors that are all needed."""
    if (basis := _from_gram(terms, weight)) is not None:
        return basis
    basis = _gram_schmidt(terms, weight, np.zeros(len(terms)))
    if basis.relations or np.linalg.cond(basis.expression) >= _MAX_CONDITION:
        raise RDError(f"{what} cannot be fitted: the data are too few or too bunched. {remedy}")
    return basis


def for_covariates(regressors: Floats, weight: Floats) -> Orthonormal:
    """For regressors of length at most one. Those that earlier ones span are left out."""
    basis = _from_gram(regressors, weight, scale=1) if len(regressors) else None
    return basis or _gram_schmidt(regressors, weight, np.full(len(regressors), _COLLINEAR))


def solver(regressors: Floats, weight: Floats, what: str, remedy: str) -> Floats:
    """The matrix that takes the lines' means to their weighted least-squares coefficients."""
    basis = for_terms(regressors.T, weight, what, remedy)
    return basis.expression.T @ basis.mixing @ basis.columns * weight


def _from_gram(regressors: Floats, weight: Floats, scale: float = 0) -> Orthonormal | None:
    """By the normal equations, which are fast; None unless they keep eleven digits."""
    gram = (regressors[:, :_BLOCK] * weight[:_BLOCK]) @ regressors[:, :_BLOCK].T
    for start in range(_BLOCK, len(weight), _BLOCK):
        block = regressors[:, start : start + _BLOCK]
        gram += (block * weight[start : start + _BLOCK]) @ block.T
    values, vectors, failed = lapack.dsyev(gram)  # numpy's eigh costs more than a small fit
    if failed or not values[0] > 1e-5 * max(values[-1], scale):
        return None
    mixing = (vectors / np.sqrt(values)).T
    return Orthonormal(regressors, mixing, mixing, {})


def _gram_schmidt(regressors: Floats, weight: Floats, least_lengths: Floats) -> Orthonormal:
    count, size, relations = len(regressors), 0, {}
    basis, expression = np.empty(regressors.shape), np.empty((count, count))
    for index, rest in enumerate(regressors):
        combination = np.eye(count)[index]
        for _ in range(2):  # one pass loses orthogonality; two do not
            along = basis[:size] @ (weight * rest)
            rest = rest - along @ basis[:size]
            combination = combination - along @ expression[:size]
        length = np.sqrt(weight @ rest**2)
        if length > least_lengths[index]:
            basis[size], expression[size] = rest / length, combination / length
            size += 1
        else:
            relations[index] = combination
    return Orthonormal(basis[:size], np.eye(size), expression[:size], relations)
