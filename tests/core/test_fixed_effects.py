"""The solver behind `absorb=`, against dense indicators."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx

from rdlib._core.absorb import FixedEffects
from rdlib._data.labels import as_labels


@pytest.mark.parametrize("direct", [0, 300])
@pytest.mark.parametrize("sizes", [[7], [4, 40], [40, 30, 3], [60, 60]])
def test_fitted_values_rank_and_leverage(sizes, direct, monkeypatch):
    monkeypatch.setattr("rdlib._core.absorb.SOLVED_DIRECTLY", direct)
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({j: rng.integers(0, size, 120) for j, size in enumerate(sizes)})
    y, weight = rng.normal(size=120), rng.uniform(0.1, 3, 120)
    weighted = pd.get_dummies(frame.astype(str)).to_numpy() * np.sqrt(weight)[:, None]
    hat = weighted @ np.linalg.pinv(weighted, rtol=1e-10)
    factors = tuple(as_labels(frame[j]) for j in frame)
    ours = FixedEffects(factors, weight)
    fitted = sum(effects[f.codes] for f, effects in zip(factors, ours.solve(y), strict=True))
    assert fitted == approx(hat @ (y * np.sqrt(weight)) / np.sqrt(weight), abs=1e-9)
    assert ours.rank == round(np.trace(hat))
    assert ours.leverage * weight == approx(np.diag(hat))
