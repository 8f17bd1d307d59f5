import numpy as np
import pytest

import rdlib as rd
from rdlib._checks.composition import composition_test


def p_value(rng, kind, sorted_share=0.0, n=1500):
    town = np.arange(n) // 10 if kind == "clusters" else np.arange(n)
    x, level = rng.uniform(-1, 1, n)[town], (rng.random(n) ** 2 * 40).astype(int)[town]
    x = (10 * x).round() + 0.5 if kind == "coarse" else 10 * x
    level = np.where((x > 0) & (rng.random(n) < sorted_share), 20, level)
    rows = {"x": x, "y": rng.normal(size=n), "g": level, "t": town, "w": rng.uniform(1, 4, n)}
    options = {"clusters": {"cluster": "t"}, "weights": {"weights": "w"}}.get(kind, {})
    return composition_test(rd.Design(rows, "y", "x", 0, **options), "g", 9, 1, "triangular")[0]


@pytest.mark.parametrize("kind", ["plain", "coarse", "weights", "clusters"])
def test_it_holds_its_size(kind):
    rng = np.random.default_rng(0)
    assert 0.01 <= np.mean([p_value(rng, kind) < 0.05 for _ in range(200)]) <= 0.09


def test_it_finds_one_level_of_forty_that_sorts():
    assert p_value(np.random.default_rng(0), "plain", 0.2, n=4000) < 0.001
