"""What the paper says of Figures 1 to 3, which illustrate its bounds."""

import math

import numpy as np

from fpstab.experiments.paper.experiments import GMRES, SELECT, TRUNCATED, Runs, restarted
from fpstab.experiments.paper.runs import Run
from fpstab.experiments.paper.verdicts import (
    ABOUT,
    CONSIDERABLY,
    HUGE,
    LESS,
    POOR_ERROR,
    SMALL,
    SMALL_ERROR,
    Claim,
    Evidence,
    U,
    claim,
    condition,
    last_error,
    near,
    quotient,
)

_SKETCHED = TRUNCATED, SELECT
_PLATEAU = 160  # the iteration at which sGMRES-ssa stops improving on torso3


def _largest_tau(
    label: str, run: Run, least: float = -math.inf, most: float = math.inf
) -> Evidence:
    return Evidence(f"largest τ ({label})", float(run.history.tau.max()), least, most)


def _gain(
    label: str, run: Run, since: int, least: float = -math.inf, most: float = math.inf
) -> Evidence:
    name = f"error at iteration {since} over the last ({label})"
    return quotient(name, run.error_at(since), run.error, least, most)


def _theorem_1(run: Run, if_saturated: float) -> float:
    """The bound uκ(B) on the last backward error, which is never above 1."""
    cond = float(run.history.cond_basis[-1])
    return if_saturated if cond > run.history.saturation else min(U * cond, 1.0)


def figure_1(panels: dict[int, Runs]) -> list[Claim]:
    """The worst case is attainable."""
    (runs,) = panels.values()
    truncated, select, gmres = runs[TRUNCATED], runs[SELECT], runs[GMRES]
    return [
        claim(
            "With truncated Arnoldi, κ(B) and τ grow to about 1e16",
            condition(TRUNCATED, truncated, least=HUGE),
            _largest_tau(TRUNCATED, truncated, least=HUGE),
        ),
        claim("Its backward error stays poor", last_error(TRUNCATED, truncated, least=POOR_ERROR)),
        claim(
            "Sketch-and-select ends at a backward error of about 1e-7",
            near(f"last backward error ({SELECT})", select.error, 1e-7, ABOUT),
        ),
        claim(
            "Its κ(B) and τ are not too large",
            condition(SELECT, select, most=HUGE),
            _largest_tau(SELECT, select, most=HUGE),
        ),
        claim(
            "GMRES keeps κ(B) and τ small, and reaches a very small backward error",
            condition(GMRES, gmres, most=SMALL),
            _largest_tau(GMRES, gmres, most=SMALL),
            last_error(GMRES, gmres, most=SMALL_ERROR),
        ),
        claim(
            "The bound of Theorem 1 can be attained",
            quotient(
                f"last error over uκ(B) ({TRUNCATED})",
                truncated.error,
                _theorem_1(truncated, if_saturated=1.0),
                least=1 / SMALL,
                most=SMALL,
            ),
        ),
    ]


def _fall_of_tau(run: Run) -> float:
    """The largest τ from where κ(B) and κ(AB) are both huge, over the last τ."""
    history = run.history
    late = history.tau[np.minimum(history.cond_basis, history.cond_product) >= HUGE]
    return float(late.max()) / run.tau if len(late) else math.nan


def figure_2(panels: dict[int, Runs]) -> list[Claim]:
    """Lemma 2 is sharper than Theorem 1."""
    (runs,) = panels.values()
    truncated, select = runs[TRUNCATED], runs[SELECT]
    return [
        claim(
            "Both bases become ill-conditioned",
            *(condition(label, runs[label], least=HUGE) for label in _SKETCHED),
        ),
        claim(
            f"Sketch-and-select stops improving after about {_PLATEAU} iterations",
            _gain(SELECT, select, _PLATEAU // 2, least=CONSIDERABLY),
            _gain(SELECT, select, _PLATEAU, most=CONSIDERABLY),
        ),
        claim(
            "Truncated Arnoldi goes on to a small backward error",
            _gain(TRUNCATED, truncated, _PLATEAU, least=CONSIDERABLY),
            last_error(TRUNCATED, truncated, most=SMALL_ERROR),
        ),
        claim(
            "The bound of Theorem 1 is far too pessimistic here",
            quotient(
                f"last error over uκ(B) ({TRUNCATED})",
                truncated.error,
                _theorem_1(truncated, if_saturated=U * truncated.history.saturation),
                most=1 / SMALL,
            ),
        ),
        claim(
            "Truncated Arnoldi has the considerably smaller τ, and with it the smaller error",
            quotient("last τ, ssa over trunc", select.tau, truncated.tau, least=CONSIDERABLY),
            quotient("last error, ssa over trunc", select.error, truncated.error, CONSIDERABLY),
        ),
        claim(
            "Lemma 2 anticipates both errors",
            *(
                near(f"last error over uτ ({label})", run.error / (U * run.tau), 1.0, SMALL)
                for label, run in ((TRUNCATED, truncated), (SELECT, select))
            ),
        ),
        claim(
            "τ can fall after κ(B) and κ(AB) have become huge",
            Evidence(
                f"its peak since then over the last ({TRUNCATED})", _fall_of_tau(truncated), 2
            ),
        ),
    ]


def _worst_ratio(errors: np.ndarray, others: np.ndarray) -> float:
    """The largest ratio of two rows of errors, wherever the second is not small yet."""
    ratios = [a / b for a, b in zip(errors, others, strict=False) if not b <= SMALL_ERROR]
    return float(np.max(ratios)) if ratios else math.nan


def figure_3(panels: dict[int, Runs]) -> list[Claim]:
    """Restarting regains stability."""
    ((iterations, runs),) = panels.items()
    single = {label: runs[label] for label in _SKETCHED}.items()
    cycled = {restarted(label): runs[restarted(label)] for label in _SKETCHED}.items()
    truncated, select = (run.cycle_errors for _, run in cycled)
    return [
        claim(
            "Without restarts, κ(B) and κ(AB) grow to about 1e16",
            *(condition(*entry, of, least=HUGE) for entry in single for of in ("B", "AB")),
        ),
        claim(
            "Without restarts, τ grows to about 1e16",
            *(_largest_tau(*entry, least=HUGE) for entry in single),
        ),
        claim(
            "Without restarts, the backward error stagnates",
            *(_gain(*entry, iterations // 2, most=CONSIDERABLY) for entry in single),
            *(last_error(*entry, least=SMALL_ERROR) for entry in single),
        ),
        claim(
            "Each restart reduces the backward error",
            *(
                Evidence(
                    f"weakest reduction ({label})",
                    _worst_ratio(run.cycle_errors[1:], run.cycle_errors),
                    most=LESS,
                )
                for label, run in cycled
            ),
        ),
        claim(
            "With restarts, it reaches O(u)",
            *(last_error(*entry, most=SMALL_ERROR) for entry in cycled),
        ),
        claim(
            "Sketch-and-select is ahead of truncated Arnoldi in each cycle",
            Evidence("error, ssa over trunc, at worst", _worst_ratio(select, truncated), most=LESS),
        ),
        claim(
            "With restarts κ(B) still becomes large, but τ is small",
            *(condition(*entry, least=HUGE) for entry in cycled),
            *(Evidence(f"last τ ({label})", run.tau, most=SMALL) for label, run in cycled),
        ),
    ]
