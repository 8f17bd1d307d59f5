"""What the tests and the docstrings' examples share."""

import gc

import matplotlib
import pytest

matplotlib.use("Agg")
gc.set_threshold(50_000)  # the tests make many small objects, and little garbage


@pytest.fixture(autouse=True)
def close_figures():
    yield
    import matplotlib.pyplot as plt

    plt.close("all")
