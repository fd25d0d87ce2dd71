"""A search for each ε's worst case breaks no bound, and shows how sharp the bound is."""

import pytest
from hypothesis import strategies as st
from properties.drawn import IS_LONG, MODERATE, RATIOS, precisions

from fpstab import testing

LARGER = [name for name in MODERATE if name != "entries"]
SPACES = {
    "small": {
        "precision": testing.assignments(precisions(**{"limit_range": False} if IS_LONG else {})),
        "families": MODERATE,
        "max_size": 4,
    },
    "fp32": {"precision": "fp32", "families": LARGER, "min_size": 8, "sketch": "srht"},
}


@pytest.mark.parametrize("space", SPACES)
@pytest.mark.parametrize("key", ["W", "b", "S", "sls", "x"])
def test_the_search_breaks_no_bound(key, space):
    left = st.sampled_from(["jacobi", "ilu0", "ilut"]) if key == "b" else None
    strategy = testing.cases(method="sgmres", maxiter=1, left=left, **SPACES[space])
    worst = testing.worst_case(f"eps_{key}", strategy, max_examples=600 if IS_LONG else 15)
    RATIOS[key, space] = worst.ratio
    assert worst.counterexample is None
    assert worst.ratio <= 1
