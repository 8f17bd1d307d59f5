"""Maximum likelihood for a binary outcome, P(y = 1) = F(index), on grouped data."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import optimize, special

from rdlib._data.columns import Floats

# A regular problem converges in about seven Newton steps. Under separation the index keeps
# growing, and stopping here sees that before the likelihood has gone numerically flat.
_STEPS = 25
_TOLERANCE = 1e-8


@dataclass(frozen=True)
class Link:
    """A distribution that is symmetric about zero."""

    cdf: Callable[[Floats], Floats]
    log_cdf: Callable[[Floats], Floats]
    log_cdf_derivatives: Callable[[Floats], tuple[Floats, Floats]]  # first, and minus the second
    peak: float  # the largest density
    steepest: float  # the largest slope of the density


def _logit_derivatives(index: Floats) -> tuple[Floats, Floats]:
    first = special.expit(-index)
    return first, first * special.expit(index)


def _probit_derivatives(index: Floats) -> tuple[Floats, Floats]:
    first = math.sqrt(2 / math.pi) / special.erfcx(-index / math.sqrt(2))
    return first, first * (first + index)


LINKS = {
    "logit": Link(
        special.expit,
        special.log_expit,
        _logit_derivatives,
        1 / 4,
        1 / (6 * math.sqrt(3)),
    ),
    "probit": Link(
        special.ndtr,
        special.log_ndtr,
        _probit_derivatives,
        1 / math.sqrt(2 * math.pi),
        1 / math.sqrt(2 * math.pi * math.e),
    ),
}


def log_likelihood(index: Floats, share: Floats, mass: Floats, link: Link) -> Floats:
    terms = share * link.log_cdf(index) + (1 - share) * link.log_cdf(-index)
    return (mass * terms).sum(axis=-1)


def _score(index: Floats, share: Floats, mass: Floats, link: Link) -> tuple[Floats, Floats]:
    """The log likelihood's first derivative in each line's index, and minus its second."""
    (up, up_bend), (down, down_bend) = map(link.log_cdf_derivatives, (index, -index))
    first = mass * (share * up - (1 - share) * down)
    return first, mass * (share * up_bend + (1 - share) * down_bend)


def maximise(regressors: Floats, share: Floats, mass: Floats, link: Link) -> Floats:
    """Coefficients for each sample (the rows of `share` and `mass`); NaN where none exist."""
    coefficients = np.zeros((len(share), regressors.shape[1]))
    ridge = 1e-14 * mass.sum(axis=1)[:, None, None] * np.eye(regressors.shape[1])
    active = np.arange(len(share))
    for _ in range(_STEPS):
        first, second = _score(
            coefficients[active] @ regressors.T, share[active], mass[active], link
        )
        information = regressors.T * second[:, None, :] @ regressors + ridge[active]
        step = np.linalg.solve(information, (first @ regressors)[..., None])[..., 0]
        size = np.abs(step @ regressors.T).max(axis=1)
        coefficients[active] += step / np.maximum(size / 3, 1)[:, None]  # no wild overshoot
        active = active[size > _TOLERANCE]
        if not len(active):
            break
    coefficients[active] = np.nan
    return coefficients


def maximise_non_negative(regressors: Floats, share: Floats, mass: Floats, link: Link) -> Floats:
    """As `maximise` for one sample, with every coefficient but the first at least zero."""
    coefficients = np.zeros(regressors.shape[1])
    lowest = np.append(-np.inf, coefficients[1:])
    for _ in range(_STEPS):
        index = regressors @ coefficients
        first, second = _score(index, share, mass / mass.sum(), link)
        root = np.sqrt(np.maximum(second, 1e-300))
        q, r = np.linalg.qr(regressors * root[:, None])
        target = q.T @ (index * root + first / root)
        solution = optimize.lsq_linear(r, target, (lowest, np.inf), method="bvls", tol=1e-14)
        step = solution.x - coefficients
        size = np.abs(regressors @ step).max()
        coefficients += step / max(size / 3, 1)
        if size <= _TOLERANCE:
            return coefficients
    return np.full_like(coefficients, np.nan)
