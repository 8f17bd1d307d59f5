"""Critical values and p-values for an estimate that is normal but may be biased."""

import math

import numpy as np
from scipy import special

from rdlib._data.columns import Floats


def excess_critical_value(ratio: Floats, level: float) -> Floats:
    """cv(r) - r, where cv(r) is the `level` quantile of |N(r, 1)|. It is finite at r = inf."""
    alpha = 1 - level
    # The two tails fall as the excess grows, and are convex in it wherever it is positive, so
    # Newton's method climbs to the root from this lower bound.
    excess = np.maximum(special.ndtri(level), special.ndtri(1 - alpha / 2) - ratio)
    ratio = np.minimum(ratio, 1e3)
    for _ in range(50):
        far = excess + 2 * ratio
        tails = special.ndtr(-excess) + special.ndtr(-far)
        step = (
            (tails - alpha)
            * math.sqrt(2 * math.pi)
            / (np.exp(-(excess**2) / 2) + np.exp(-(far**2) / 2))
        )
        excess = excess + step
        if not (np.abs(step) > 1e-9).any():
            break
    return excess


def half_length(std_error: Floats, max_bias: Floats, level: float) -> Floats:
    """Half the length of the interval that covers at any bias up to `max_bias`."""
    ratio = np.divide(max_bias, std_error, out=np.full_like(max_bias, np.inf), where=std_error > 0)
    return max_bias + std_error * excess_critical_value(ratio, level)


def interval(
    estimate: float,
    std_error: float,
    level: float,
    max_bias: float = 0.0,
    degrees_of_freedom: float = math.inf,
) -> tuple[float, float, float]:
    """The limits, and the p-value for no effect that agrees with them."""
    size = abs(estimate)
    if std_error == 0:
        half, p_value = max_bias, float(size <= max_bias)
    elif max_bias == 0 and math.isinf(degrees_of_freedom):
        half = -std_error * special.ndtri((1 - level) / 2)
        p_value = 2 * special.ndtr(-size / std_error)
    elif math.isfinite(degrees_of_freedom):
        half = std_error * special.stdtrit(degrees_of_freedom, (1 + level) / 2)
        p_value = 2 * special.stdtr(degrees_of_freedom, -size / std_error)
    else:
        half = half_length(np.array([std_error]), np.array([max_bias]), level)[0]
        p_value = special.ndtr((max_bias - size) / std_error) + special.ndtr(
            (-max_bias - size) / std_error
        )
    return float(estimate - half), float(estimate + half), float(p_value)
