"""Critical values and p-values for an estimate that may be biased."""

import math
from typing import Any

import numpy as np
from scipy import special

from rdlib._data.columns import Floats


def _tail(t: Any, degrees: Any) -> Any:
    """P(T > t), for Student's T; or for a normal one if `degrees` is None."""
    return special.ndtr(-t) if degrees is None else special.stdtr(degrees, -t)


def _density(t: Any, degrees: Any) -> Any:
    if degrees is None:
        return np.exp(-(t**2) / 2) / math.sqrt(2 * math.pi)
    constant = np.sqrt(degrees) * special.beta(0.5, degrees / 2)
    return (1 + t**2 / degrees) ** (-(degrees + 1) / 2) / constant


def _quantile(probability: float, degrees: Any) -> Any:
    return special.ndtri(probability) if degrees is None else special.stdtrit(degrees, probability)


def excess_critical_value(ratio: Floats, level: float, degrees: Any = None) -> Floats:
    """cv(r) - r, where cv(r) is the `level` quantile of |T + r|. It is finite at r = inf."""
    alpha = 1 - level
    # The two tails fall as the excess grows, and are convex in it wherever it is positive, so
    # Newton's method climbs to the root from this lower bound.
    excess = np.maximum(_quantile(level, degrees), _quantile(1 - alpha / 2, degrees) - ratio)
    ratio = np.minimum(ratio, 1e9)
    for _ in range(50):
        far = excess + 2 * ratio
        tails = _tail(excess, degrees) + _tail(far, degrees)
        step = (tails - alpha) / (_density(excess, degrees) + _density(far, degrees))
        excess = excess + step
        if not (np.abs(step) > 1e-9).any():
            break
    return excess


def half_length(std_error: Floats, max_bias: Floats, level: float, degrees: Any = None) -> Floats:
    """Half the length of the interval that covers at any bias up to `max_bias`."""
    ratio = np.divide(max_bias, std_error, out=np.full_like(max_bias, np.inf), where=std_error > 0)
    return max_bias + std_error * excess_critical_value(ratio, level, degrees)


def p_value(size: Any, std_error: Any, max_bias: Any, degrees: Any = None) -> Any:
    """The chance of an estimate this large in size, with no effect and the largest bias."""
    near, far = (size - max_bias) / std_error, (size + max_bias) / std_error
    return _tail(near, degrees) + _tail(far, degrees)


def interval(
    estimate: float,
    std_error: float,
    level: float,
    max_bias: float = 0.0,
    degrees_of_freedom: float = math.inf,
) -> tuple[float, float, float]:
    """The limits, and the p-value for no effect that agrees with them."""
    size, degrees = abs(estimate), None if math.isinf(degrees_of_freedom) else degrees_of_freedom
    if std_error == 0:
        return float(estimate - max_bias), float(estimate + max_bias), float(size <= max_bias)
    if max_bias == 0:
        half = -std_error * _quantile((1 - level) / 2, degrees)
    else:
        half = half_length(np.array([std_error]), np.array([max_bias]), level, degrees)[0]
    return (
        float(estimate - half),
        float(estimate + half),
        float(p_value(size, std_error, max_bias, degrees)),
    )
