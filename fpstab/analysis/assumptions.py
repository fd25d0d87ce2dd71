"""Checks of the paper's assumptions: the five ε and the embedding. Also the audit's self-check."""

import math
from dataclasses import replace

from fpstab.analysis.a_priori import Bound, bound_for
from fpstab.analysis.measure import EPS_KEYS, Measurements
from fpstab.analysis.range_faults import eps_excuse
from fpstab.analysis.results import Check, Hypothesis, Verdict
from fpstab.analysis.verdicts import exceeds, hypothesis, judge
from fpstab.krylov.maps import Opaque

_STATEMENTS = {
    "W": "‖ΔW‖_F ≤ ε_W ‖M_L⁻¹‖ ‖A‖_F ‖Z‖_F",
    "b": "‖Δb‖ ≤ ε_b ‖M_L⁻¹‖ ‖b‖",
    "S": "‖ΔC_j‖ ≤ ε_S ‖SW_j‖ and ‖Δg‖ ≤ ε_S ‖Sb‖",
    "sls": "y solves the least-squares problem with columns moved by ε_sls",
    "x": "‖Δx‖ ≤ ε_x ‖Z‖ ‖y‖",
}
_NEEDED = {"W": "ZW", "b": "", "S": "WSCg", "sls": "Cgy", "x": "Zyx"}
_LARGEST_DISTORTION = 1e7  # beyond this, ε cannot be told from 1
_CLOSURE = 1e-6


def why_missing(m: Measurements, needed: str = "ZWSCgyx") -> str:
    """Why a figure that needs these arrays, each named by its letter, may be NaN."""
    record = m.record
    if isinstance(record.A, Opaque) or record.left.is_opaque:
        return "an operator has no reference"
    if not m.is_in_range:
        return "the figures lie too near the ends of the range of float64"
    if not record.is_sketched:
        return "GMRES has no sketch"
    arrays = {name: getattr(record, name) for name in "ZWSCgy"} | {"x": record.d}
    absent = [name for name, array in arrays.items() if array is None and name in needed]
    return f"no {', '.join(absent)} to measure" if absent else "a figure overflowed"


def eps_checks(m: Measurements, constants: dict[str, float]) -> list[Check]:
    """Check each ε against the user's constant, if there is one, and its a-priori bound."""
    checks = []
    for key in EPS_KEYS:
        bound = bound_for(key, m)
        if key in constants:
            checks.append(_eps_check(m, key, f"eps_{key}", constants[key] * bound.u, bound))
        name = f"eps_{key}_a_priori" if key in constants else f"eps_{key}"
        checks.append(_eps_check(m, key, name, bound.worst, bound))
    return checks


def _eps_check(m: Measurements, key: str, name: str, limit: float, bound: Bound) -> Check:
    measured = m.eps[key]
    least = m.eps_sls_lower if key == "sls" else measured
    excuse = "the bracket does not decide"
    if exceeds(least, limit):
        excuse = eps_excuse(key, m, least, limit)
    check = judge(
        name,
        measured,
        limit,
        statement=_statement(m, key),
        missing=why_missing(m, _NEEDED[key]),
        trivial=1.0,
        excuse=excuse,
        constant=limit / bound.u,
        observed=measured / bound.u,
        probable=bound.probable / bound.u,
    )
    if least < measured:
        return replace(check, reason=f"{check.reason} (estimated: {least:.2g} to {measured:.2g})")
    return check


def _statement(m: Measurements, key: str) -> str:
    """What was tested, which is half of the assumption on S if arrays are missing."""
    record = m.record
    if key == "S" and record.g is None:
        return "‖ΔC_j‖ ≤ ε_S ‖SW_j‖; Δg is not measured"
    if key == "S" and (record.C is None or record.W is None):
        return "‖Δg‖ ≤ ε_S ‖Sb‖; ΔC is not measured"
    return _STATEMENTS[key]


def embedding_epsilon(m: Measurements) -> float:
    """ε = (σ_max² − σ_min²)/(σ_max² + σ_min²): the least for any multiple of S."""
    if m.span is None or m.record.S is None:
        return math.nan
    return 1 - 2 / (m.span.distortion * m.span.distortion + 1)


def embeds(m: Measurements) -> Hypothesis:
    """The hypothesis that S keeps the rank of [b̂, Ŵ]."""
    distortion = m.span.distortion if m.span and m.record.S else math.nan
    return hypothesis("the sketch keeps rank, σ_max/σ_min", distortion, _LARGEST_DISTORTION)


def embedding_check(m: Measurements, constants: dict[str, float]) -> Check:
    """Check that S embeds the span of b̂ and Ŵ.

    A random sketch may fail without contradicting anything, so only a limit that the user sets
    can be violated.
    """
    gains = f"σ(S) from {m.span.sigma_min:.2g} to {m.span.sigma_max:.2g}" if m.span else ""
    if m.span and m.span.W.is_saturated:
        gains += " (estimated on a nearby span, as κ(W) is saturated)"
    return judge(
        "embedding",
        embedding_epsilon(m),
        constants.get("embedding", 1.0),
        statement=f"S is an ε-embedding of [b, W], with {gains}",
        missing=why_missing(m, "WS"),
        trivial=1.0 if "embedding" in constants else math.inf,
        hypotheses=() if "embedding" in constants else (embeds(m),),
    )


def identity_check(m: Measurements) -> Check:
    """Check that the budget's identities close to six digits of the rounding errors in them."""
    check = judge(
        "identities",
        m.closure if m.is_in_range else math.nan,
        _CLOSURE,
        statement="the identities of the error budget close",
        missing=why_missing(m),
        trivial=math.inf,
    )
    if check.verdict is Verdict.VIOLATED:
        advice = "do not trust this cycle's figures, and try reference 'mpmath'"
        return replace(check, reason=f"the audit's own identities do not close: {advice}")
    return check
