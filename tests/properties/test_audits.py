"""No audit of fpstab's own solver is violated, crashes, or gives a verdict on NaN."""

import math
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st
from properties.drawn import AUDITS, IS_LONG, MODERATE, VERDICTS, cases, examples, precisions

import fpstab
from fpstab import testing
from fpstab.arithmetic.formats import FORMATS
from fpstab.arithmetic.kernels.general import MODES

KINDS = {name: st.just(name) for name in FORMATS}
if IS_LONG:
    KINDS["custom"] = st.builds("e{}m{}".format, st.integers(2, 11), st.integers(1, 52))
    KINDS["mp"] = st.sampled_from(["mp12", "mp53", "mp113", "mp400"])


@st.composite
def inputs(draw, kind, mode):
    """A case in this format and mode, some of whose steps and options are anything else."""
    usual = draw(precisions(format=KINDS[kind], rounding=mode))
    precision = draw(testing.assignments(precisions())) | {"default": usual}
    case = draw(testing.cases(precision, max_size=8 if kind == "mp" else 24))
    n, rng = len(case.b), np.random.default_rng(case.options.get("seed", 0))
    own = {
        None: None,
        "x0": rng.standard_normal(n),
        "left": np.eye(n) + rng.standard_normal((n, n)) / n,
        "right": [np.eye(n) + np.tril(rng.standard_normal((n, n)), -1) / n],
    }
    name = draw(st.sampled_from([None, None, None, *own]))
    return replace(case, options=case.options | {name: own[name]}) if name else case


@pytest.mark.parametrize("mode", MODES if IS_LONG else ["nearest"])
@pytest.mark.parametrize("kind", KINDS)
@examples(25, 500)
@given(data=st.data())
def test_no_check_is_violated(kind, mode, data):
    report = data.draw(inputs(kind, mode)).audit()
    AUDITS[kind] += 1
    VERDICTS.update((check.name, check.verdict) for check in report.checks)
    if not report.ok:
        testing.assert_stable(report)
    for check in report.checks:
        assert check.reason
        if check.verdict != "not_applicable":
            assert not math.isnan(check.measured) and not math.isnan(check.bound)
        if check.verdict == "holds":
            assert math.isfinite(check.bound)
            assert all(condition.met for condition in check.hypotheses)


@pytest.mark.parametrize("name", ["W", "b", "S", "sls", "x"])
@examples(20, 200)
@given(data=st.data())
def test_each_assumption_holds(name, data):
    left = {"left": st.sampled_from(["jacobi", "ilu0", "ilut"])} if name == "b" else {}
    case = data.draw(cases(method="sgmres", **left))
    testing.assert_holds(case.audit(), f"eps_{name}", undecided="discard")


@pytest.mark.parametrize("name", ["identities", "residual_bound"])
@examples(20, 200)
@given(case=cases())
def test_the_budget_closes_and_bounds_the_residual(name, case):
    testing.assert_holds(case.audit(), name, undecided="discard")


@pytest.mark.parametrize("name", ["lemma_1", "theorem_1", "lemma_2", "theorem_2"])
@examples(15, 200)
@given(data=st.data())
def test_the_theorems_hold_where_they_apply(name, data):
    each = precisions(format=st.sampled_from(["fp64", "fp32"]))
    options = {"method": "sgmres", "basis": st.sampled_from(["mgs", "rgs"]), "restart": 24}
    case = data.draw(testing.cases(testing.assignments(each), cond=10, min_size=3, **options))
    testing.assert_holds(case.audit(), name, undecided="discard")


@examples(25, 500)
@given(cases(method="sgmres"))
def test_lemma_2_is_no_weaker_than_twice_theorem_1(case):
    report = case.audit(constants={"c_tilde": 1}, maxiter=1)
    found = {check.name: check for check in report.checks}
    assume(found and found["lemma_2"].hypotheses)
    (basis,) = (h for h in found["lemma_2"].hypotheses if h.name.startswith("Z has full rank"))
    lemma, theorem = found["lemma_2"].bound, found["theorem_1"].bound
    assume(basis.met and math.isfinite(lemma))
    assume(not any("in units of" in check.reason for check in report.checks))
    assert lemma <= 2 * theorem


@examples(25, 500)
@given(
    # An ILUT drops entries by rules of SuperLU's, and equilibration halves exponents.
    cases(
        families=MODERATE,
        scale=st.sampled_from(["auto", "none"]),
        left=st.sampled_from([None, "jacobi", "ilu0"]),
        right=st.sampled_from([None, "jacobi", "ilu0"]),
    ),
    st.integers(-40, 40),
    st.integers(-40, 40),
)
def test_a_power_of_two_changes_no_digit(case, i, j):
    plain = case.audit()
    scaled = replace(case, A=np.ldexp(case.A, i), b=np.ldexp(case.b, j)).audit()
    cycles = plain.cycles + scaled.cycles
    assume(plain.cycles and not any(cycle.overflow or cycle.underflow for cycle in cycles))
    assume(not any(r.solution.outcome.step for r in (plain, scaled)))
    assume(not any(r.solution.outcome in ("underflow", "precision_limit") for r in (plain, scaled)))
    assert np.array_equal(scaled.solution.x, np.ldexp(plain.solution.x, j - i))
    for ours, theirs in zip(scaled.cycles, plain.cycles, strict=True):
        assert ours.eps == pytest.approx(theirs.eps, rel=1e-6, abs=0, nan_ok=True)


@examples(25, 500)
@given(cases(max_size=12), st.booleans(), st.sampled_from(["auto", "auto", "mpmath"]))
def test_measuring_changes_no_bit(case, keep, reference):
    measured = case.audit(keep=keep, reference=reference).solution
    solved = fpstab.solve(case.A, case.b, **case.options)
    assert measured == solved
    assert measured.x.tobytes() == solved.x.tobytes()
