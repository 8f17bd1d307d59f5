"""How finely scores were stored, which decides whether two that differ are the same."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from rdlib._data.columns import Floats
from rdlib._data.single_precision import was_single_precision


@dataclass(frozen=True)
class Precision:
    """How finely scores were stored."""

    size: float  # of the cutoff, or of the largest if each row has its own
    single: bool = False  # whether they were once float32
    typical: float = 0.0  # a typical distance from the cutoff

    @property
    def noise(self) -> float:
        """What arithmetic may have added to a score."""
        return 1e-14 * self.typical

    def rounding(self, distance: Any) -> Any:
        """The error of storing a score: in float32, or as text with 15 significant digits."""
        if self.single:
            return 0.5001 * np.spacing(np.float32(self.size + distance)).astype(np.float64)
        return 6e-15 * (self.size + distance)


def precision_of(scores: Floats, cutoff: float) -> Precision:
    distances = np.sort(np.abs(scores[:: max(len(scores) // 512, 1)] - cutoff))
    typical = distances[len(distances) // 2]
    return Precision(abs(cutoff), was_single_precision(scores), typical)
