"""What the properties draw from, and how often, under each profile."""

from collections import Counter

from hypothesis import settings
from hypothesis import strategies as st

from fpstab import testing
from fpstab.arithmetic.formats import FORMATS

IS_LONG = settings.default.max_examples == settings.get_profile("long").max_examples
VERDICTS = Counter()  # of (check, verdict), over the audits of test_audits.py
AUDITS = Counter()  # of formats
RATIOS = {}  # the largest measured/bound of test_sharpness.py
MODERATE = [name for name in testing.FAMILIES if not name.startswith("near_")]

# Every other rounding, FMA and each accumulator compiles kernels of its own.
PLAIN = {
    "rounding": "nearest",
    "accumulator": None,
    "fma": False,
    "subnormals": True,
    "limit_range": True,
}


def examples(quick, long):
    return settings(max_examples=long if IS_LONG else quick)


def precisions(**chosen):
    if not IS_LONG:
        chosen = {"format": st.sampled_from([*FORMATS, "e6m14"])} | PLAIN | chosen
    return testing.precisions(**chosen)


def cases(**chosen):
    return testing.cases(testing.assignments(precisions()), **chosen)
