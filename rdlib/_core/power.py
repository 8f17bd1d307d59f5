"""The power of the test that goes with an interval (Cattaneo, Titiunik and Vazquez-Bare 2019)."""

import math
from dataclasses import dataclass, replace
from numbers import Real

from rdlib._core.intervals import interval, p_value
from rdlib._data.errors import RDError


@dataclass(frozen=True)
class Power:
    """Of a test that rejects when the estimate is further from zero than half the interval."""

    std_error: float
    max_bias: float
    level: float
    degrees_of_freedom: float

    def against(self, effect: float) -> float:
        """With the bias that hides the most of the effect."""
        if isinstance(effect, bool) or not isinstance(effect, Real) or not math.isfinite(effect):
            raise RDError(f"The effect must be a finite number, not {effect!r}.")
        degrees = self.degrees_of_freedom
        half = interval(0, self.std_error, self.level, self.max_bias, degrees)[1]
        seen = max(abs(effect) - self.max_bias, 0)
        return float(p_value(half, self.std_error, seen, None if math.isinf(degrees) else degrees))

    def detectable(self, power: float) -> float:
        from scipy import optimize  # slow to import

        self._check(power)
        most = 2 * self.max_bias + self.std_error
        while self.against(most) < power:
            most *= 2
        return optimize.brentq(lambda e: self.against(e) - power, 0, most, xtol=1e-13 * most)

    def times_the_rows(self, effect: float, power: float) -> float:
        """At the same bandwidth the standard error falls with the root of the rows, and the bias
        stays."""
        from scipy import optimize

        self._check(power)
        self.against(effect)
        if abs(effect) <= 2 * self.max_bias:
            raise RDError(
                f"No number of rows detects an effect of {effect:g} at this bandwidth: it must "
                f"exceed twice the largest bias, which is {2 * self.max_bias:.4g}."
            )

        def shortfall(log_factor: float) -> float:
            smaller = self.std_error * math.exp(-log_factor / 2)
            degrees = max(self.degrees_of_freedom * math.exp(log_factor), 1)
            return (
                replace(self, std_error=smaller, degrees_of_freedom=degrees).against(effect) - power
            )

        return math.exp(optimize.brentq(shortfall, -200, 200))

    def _check(self, power: float) -> None:
        if isinstance(power, bool) or not isinstance(power, Real) or not 1 - self.level < power < 1:
            raise RDError(f"power must lie between {1 - self.level:g} and 1, not {power!r}.")
