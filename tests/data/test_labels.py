import numpy as np
import pandas as pd
import pytest

import rdlib as rd
from rdlib._data.labels import Labels, as_covariate, as_labels, crossed


@pytest.mark.parametrize("dtype", [object, "string", "category"])
def test_codes_follow_the_sorted_levels_and_mark_what_is_missing(dtype):
    labels = as_labels(pd.Series(["b", None, "a", ".a", "b"], dtype=dtype))
    assert (labels.codes.tolist(), list(labels.levels)) == ([1, -1, 0, -1, 1], ["a", "b"])


@pytest.mark.parametrize(
    ("values", "is_category"),
    [([1, 2], False), (["1", "2"], True), (["1", "2", ".a"], False), (["a", "2", "."], True)],
)
def test_text_is_a_category_unless_only_a_missing_code_made_it_text(values, is_category):
    assert isinstance(as_covariate(pd.Series(values)), Labels) == is_category


def test_values_that_cannot_label_a_group_are_named():
    with pytest.raises(rd.RDError, match="'g' cannot label groups"):
        as_labels(pd.Series([[1], [2]], name="g"))


@pytest.mark.parametrize("size", [5, 10_000])
def test_crossed_codes_rank_the_pairs(size):
    pairs = np.random.default_rng(0).integers(0, size, (300, 2))
    assert (crossed(*pairs.T) == np.unique(pairs, axis=0, return_inverse=True)[1].ravel()).all()
