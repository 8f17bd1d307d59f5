"""The error and the warning that rdlib raises, and checks on plain arguments."""

import datetime
import difflib
import inspect
import math
import warnings
from collections.abc import Collection, Iterable
from numbers import Integral, Real

import numpy as np


class RDError(ValueError):
    """Input that rdlib cannot use. The message names the cause and the remedy."""


class OptionError(RDError):
    """An option that no data could make valid, which stops a sweep instead of failing a row."""


class WeakFirstStageWarning(UserWarning):
    """Treatment barely jumps at the cutoff, so a fuzzy design's interval is unreliable."""


def warn(message: str, category: type[Warning]) -> None:
    """Warn at the line that called the library."""
    frame, depth = inspect.currentframe(), 1
    while frame is not None and frame.f_globals.get("__name__", "").startswith("rdlib."):
        frame, depth = frame.f_back, depth + 1
    warnings.warn(message, category, stacklevel=depth)


def suggest(name: object, valid: Iterable[object]) -> str:
    """A sentence that offers the nearest valid name, or nothing if none is near."""
    folded = {str(option).strip().casefold(): option for option in valid}
    near = difflib.get_close_matches(str(name).strip().casefold(), folded, n=1, cutoff=0.5)
    return f" Did you mean {folded[near[0]]!r}?" if near else ""


def check_choice(name: str, value: object, choices: Collection[str]) -> str:
    if not isinstance(value, str) or value not in choices:
        listed = ", ".join(repr(choice) for choice in choices)
        raise OptionError(
            f"{name} must be one of {listed}, not {value!r}.{suggest(value, choices)}"
        )
    return value


def check_number(
    name: str, value: object, *, allow_zero: bool = False, allow_inf: bool = False
) -> float:
    """`value` as a float, if it is a positive number."""
    if isinstance(value, datetime.timedelta | np.timedelta64):
        raise RDError(f"Give {name} as a plain number, in the unit of the score, not {value!r}.")
    number = float(value) if isinstance(value, Real) and not isinstance(value, bool) else math.nan
    if not (number > 0 or (allow_zero and number == 0)) or (math.isinf(number) and not allow_inf):
        kind = ("" if allow_inf else "finite ") + ("non-negative" if allow_zero else "positive")
        raise RDError(f"{name} must be a {kind} number, not {value!r}.")
    return number


def check_integer(name: str, value: object, minimum: int) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < minimum:
        raise OptionError(f"{name} must be a whole number of at least {minimum}, not {value!r}.")
    return int(value)


def check_flag(name: str, value: object) -> bool:
    if isinstance(value, str) or value not in (True, False):
        raise OptionError(f"{name} must be True or False, not {value!r}.")
    return bool(value)


def check_level(level: object) -> float:
    if not isinstance(level, Real) or not 0 < float(level) < 1:
        raise OptionError(f"level must lie strictly between 0 and 1, as 0.95 does; got {level!r}.")
    return float(level)


def plural(count: float, noun: str) -> str:
    return f"{count:,.0f} {noun}{'' if count == 1 else 's'}"
