"""Telling from its values that a column was once float32."""

import numpy as np

from rdlib._data.columns import Floats

_PRINTED_SINGLE = 1.2e-7  # a float32's relative error, and that of printing eight digits of it


def was_single_precision(values: Floats) -> bool:
    """Judged by value, not dtype, so that a float32 column keeps its slack through a text file."""
    probe = values[:: max(len(values) // 4096, 1)]
    with np.errstate(over="ignore"):
        if (probe.astype(np.float32) == probe).all():
            return bool((16 * probe % 1).any())  # whole numbers and halves fit a float32 exactly
    return _were_printed_singles(probe) and bool((16 * probe % 1).any())


def _were_printed_singles(values: Floats) -> bool:
    """As 0.079999998 is: the float32 nearest to a short decimal, printed to more places than that.

    Every value must be within a float32's error of six significant digits, some must be further
    than a float64's, and no two that differ may round to the same.
    """
    for some in (values[:8], values):  # a look at a few rules out nearly every other column
        some = np.unique(some[some != 0])
        unit = 10.0 ** (np.floor(np.log10(np.abs(some))) - 5)
        short = np.round(some / unit) * unit
        error = np.abs(some / short - 1)
        if (error > _PRINTED_SINGLE).any():
            return False
    return bool((error > 1e-12).any() and len(np.unique(short)) == len(some))
