"""What the paper says of Figures 4 to 6, on adaptive truncation."""

from fpstab.experiments.paper.experiments import ADAPTIVE, FIXED, GMRES, TOLERANCE, Runs
from fpstab.experiments.paper.verdicts import (
    COMPARABLE,
    CONSIDERABLY,
    LESS,
    SMALL,
    SMALL_ERROR,
    Claim,
    Evidence,
    claim,
    last_error,
    near,
    quotient,
)

_MAIN = GMRES, FIXED, ADAPTIVE


def _over_fixed(m: int, runs: Runs, figure: str, name: str, most: float) -> Evidence:
    figures = getattr(runs[ADAPTIVE], figure), getattr(runs[FIXED], figure)
    return quotient(f"{name}, adaptive over t = 1 (m = {m})", *figures, most=most)


def cost(runs: Runs, label: str) -> float:
    """A method's orthogonalizations over those of GMRES."""
    return runs[label].orthogonalizations / runs[GMRES].orthogonalizations


def figure_4(panels: dict[int, Runs]) -> list[Claim]:
    """On a well-conditioned matrix, a slightly larger t pays."""
    return [
        claim(
            "Restarted GMRES and sGMRES all reach small backward errors",
            *(
                last_error(f"m = {m}, {label}", runs[label], most=SMALL_ERROR)
                for m, runs in panels.items()
                for label in _MAIN
            ),
        ),
        claim(
            "An adaptive t converges faster than t = 1",
            *(_over_fixed(m, runs, "iterations", "iterations", LESS) for m, runs in panels.items()),
        ),
        claim(
            "It needs only a slightly larger t",
            *(
                Evidence(f"t_max (m = {m})", r[ADAPTIVE].t_max, 2, m // 4)
                for m, r in panels.items()
            ),
        ),
    ]


def figure_5(panels: dict[int, Runs]) -> list[Claim]:
    """On an ill-conditioned matrix, both m and t must be large."""
    (short, at_short), (middle, at_middle), (long, at_long) = panels.items()
    stable = {f"m = {short}, {label}": at_short[label] for label in (GMRES, ADAPTIVE)}.items()
    gain = _over_fixed(middle, at_middle, "error", "last error", LESS)

    def key_dimensions(m: int, **limits: float) -> Evidence:
        name = f"cycles in which key_dimension holds (m = {m}, adaptive)"
        return Evidence(name, panels[m][ADAPTIVE].key_dimensions, **limits, is_saturated=False)

    return [
        claim(
            "Restarted sGMRES with t = 1 reaches no small backward error",
            *(last_error(f"m = {m}", r[FIXED], least=SMALL_ERROR) for m, r in panels.items()),
        ),
        claim(f"m = {short} is too small to reach a key dimension", key_dimensions(short, most=0)),
        claim(
            f"At m = {short}, GMRES and an adaptive t keep τ small",
            *(Evidence(f"last τ ({label})", run.tau, most=SMALL) for label, run in stable),
        ),
        claim(
            f"At m = {short}, restarting still does not improve their backward errors",
            *(
                quotient(
                    f"first cycle's error over the last ({label})",
                    run.cycle_errors[0],
                    run.error,
                    most=CONSIDERABLY,
                )
                for label, run in stable
            ),
        ),
        claim(
            f"m = {middle} and m = {long} reach a key dimension (judged with fpstab's constants)",
            *(key_dimensions(m, least=1) for m in (middle, long)),
        ),
        claim(
            f"At m = {middle}, an adaptive t reduces τ and the backward error",
            _over_fixed(middle, at_middle, "tau", "last τ", LESS),
            gain,
        ),
        claim(
            f"At m = {long}, the gain is more pronounced",
            _over_fixed(long, at_long, "error", "last error", LESS * min(gain.value, 1.0)),
        ),
        claim(
            f"At m = {long}, t is doubled up to m, at a cost comparable to that of GMRES",
            Evidence("t_max", at_long[ADAPTIVE].t_max, least=LESS * long),
            near("orthogonalizations over GMRES's", cost(at_long, ADAPTIVE), 1.0, COMPARABLE),
        ),
        claim(
            "GMRES needs a large m too",
            quotient(
                f"its last error, m = {middle} over m = {long}",
                at_middle[GMRES].error,
                at_long[GMRES].error,
                least=CONSIDERABLY,
            ),
        ),
        claim(
            "An adaptive t is about as accurate as GMRES",
            *(
                quotient(
                    f"last error, adaptive over GMRES (m = {m})",
                    runs[ADAPTIVE].error,
                    runs[GMRES].error,
                    most=CONSIDERABLY,
                )
                for m, runs in panels.items()
            ),
        ),
    ]


def figure_6(panels: dict[int, Runs]) -> list[Claim]:
    """With a preconditioner, t = 1 is enough."""
    ((m, runs),) = panels.items()
    iterations = runs[ADAPTIVE].iterations / runs[FIXED].iterations
    return [
        claim(
            f"With ILU(0), m = {m} is enough to converge",
            *(last_error(label, runs[label], most=TOLERANCE) for label in _MAIN),
        ),
        claim(
            "A fixed and an adaptive t behave alike",
            near("iterations, adaptive over t = 1", iterations, 1.0, 1 / LESS),
        ),
        claim(
            "Both need fewer orthogonalizations than GMRES",
            *(
                Evidence(f"orthogonalizations over GMRES's ({label})", cost(runs, label), most=LESS)
                for label in (FIXED, ADAPTIVE)
            ),
        ),
    ]
